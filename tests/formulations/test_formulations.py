"""The lifted polytopes, and whole links from any point."""

import numpy as np
import pytest
from conftest import seeds
from reference import links_control, random_case

from pr_models.formulations.local import alone
from pr_models.problems.problem import model_of
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.discrete.rounding.purification import discrete_strategy
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Run


@pytest.mark.parametrize("seed", seeds(10))
def test_the_lifted_polytope_is_the_hull_of_the_admissible_rows(seed):
    """Two convex sets are equal if they reach equally far in every direction."""
    case, random = random_case(seed), np.random.default_rng(seed)
    action_sets = model_of(case.problem()).action_sets.expanded()
    lifted = alone(action_sets)
    highs, entries = Highs(lifted.programme), action_sets.entries
    for scores in random.normal(size=(10, case.n)):
        jump = case.Z @ scores
        on_entries = np.append(scores, jump)[entries.target]
        highs.set_costs(on_entries @ lifted.flow)
        reached = action_sets.per_page(on_entries * (lifted.flow @ highs.solve().point))
        rows = (np.array(case.rows[page]) for page in action_sets.rules.page)
        assert reached == pytest.approx([max(r @ scores + (1 - r.sum(1)) * jump) for r in rows])


@pytest.mark.parametrize("seed", seeds(10))
def test_whole_links_lose_nothing_from_any_interior_point(seed):
    case, random = random_case(seed, kinds=[links_control]), np.random.default_rng(seed)
    model = model_of(case.problem())
    S = np.array([random.dirichlet(np.ones(len(rows))) @ np.array(rows) for rows in case.rows])
    action_sets = model.action_sets.expanded()
    extended = np.column_stack([S, np.where(1 - S.sum(1) > 1e-12, 1 - S.sum(1), 0)])
    mixed = action_sets.rows(extended[action_sets.entries.source, action_sets.entries.target])
    assert model.inspect(mixed).admissible(discrete=False).all()
    whole = discrete_strategy(DynamicProgramme(model, Run()), mixed, model.chain(mixed))
    assert model.inspect(whole).admissible(discrete=True).all()
    after = case.value(case.objective, whole.toarray()[:-1, :-1] + model.fixed.toarray()[:-1, :-1])
    assert case.sense * after >= case.sense * case.value(case.objective, S) - 1e-11
