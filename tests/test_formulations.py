"""The lifted polytopes, whole links from any point, and model files."""

import highspy
import numpy as np
import pytest
from conftest import close, seeds
from reference import coupled_case, links_control, random_case

import pr_models as pr
from pr_models.formulations.local import alone
from pr_models.solvers.discrete import whole_links
from pr_models.solvers.dynamic import Dynamic
from pr_models.solvers.highs import Highs
from pr_models.solvers.run import Run


@pytest.mark.parametrize("seed", seeds(40))
def test_the_lifted_polytope_is_the_hull_of_the_admissible_rows(seed):
    """Two convex sets are equal if they reach equally far in every direction."""
    case, random = random_case(seed), np.random.default_rng(seed)
    choices = case.problem()._model.choices.expanded()
    lifted = alone(choices)
    highs, entries = Highs(lifted.programme), choices.entries
    for scores in random.normal(size=(10, case.n)):
        jump = case.Z @ scores
        on_entries = np.append(scores, jump)[entries.target]
        highs.set_costs(on_entries @ lifted.flow)
        reached = choices.per_page(on_entries * (lifted.flow @ highs.solve().point))
        rows = (np.array(case.rows[page]) for page in choices.rules.page)
        assert reached == pytest.approx([max(r @ scores + (1 - r.sum(1)) * jump) for r in rows])


@pytest.mark.parametrize("seed", seeds(40))
def test_whole_links_lose_nothing_from_any_interior_point(seed):
    case, random = random_case(seed, kinds=[links_control]), np.random.default_rng(seed)
    model = case.problem()._model
    S = np.array([random.dirichlet(np.ones(len(rows))) @ np.array(rows) for rows in case.rows])
    choices = model.choices.expanded()
    extended = np.column_stack([S, np.where(1 - S.sum(1) > 1e-12, 1 - S.sum(1), 0)])
    mixed = choices.rows(extended[choices.entries.source, choices.entries.target])
    assert model.inspect(mixed).admissible(whole=False).all()
    whole = whole_links(Dynamic(model, Run()), mixed, model.chain(mixed))
    assert model.inspect(whole).admissible(whole=True).all()
    after = case.value(case.objective, whole.toarray()[:-1, :-1] + model.fixed.toarray()[:-1, :-1])
    assert case.sense * after >= case.sense * case.value(case.objective, S) - 1e-11


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(8))
def test_a_model_file_has_the_problems_optimum(tmp_path, seed, suffix):
    case, file = coupled_case(seed), tmp_path / f"model.{suffix}"
    pr.export(case.problem(), file)
    assert solved(file) == (
        None if case.relaxed_optimum() is None else close(case.relaxed_optimum())
    )


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_names_cannot_break_a_model_file(tmp_path, suffix):
    names = ["a b", "a_b", "end\nmax: 1", "é" * 300, "(jump)"]
    web = pr.Graph(np.roll(np.eye(5), 1, axis=1), names)
    rule = {"st\n1 >= 2": pr.rank([names[1]]) >= 0.1}
    control = pr.Links("all", add="all", remove="all")
    problem = pr.Problem(web, control, maximize=pr.rank([names[0]]) + 2, constraints=rule)
    pr.export(problem, tmp_path / f"model.{suffix}")
    assert solved(tmp_path / f"model.{suffix}") == close(
        pr.solve(problem, via="pyomo", relax=True).value
    )
    assert "mass__0_a_b" in (tmp_path / f"model.{suffix}").read_text()


def solved(file):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(file)) == highspy.HighsStatus.kOk
    highs.run()
    optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() if optimal else None
