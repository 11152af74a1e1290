"""Constraints on counts by source, which the presolve turns into limits of the pages."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import seeds
from crossed.cases import Quantity
from crossed.decisions import DecisionsCase
from crossed.judge import judge
from reference import named, subset

import pr_models as pr
from pr_models.compiled.count_limits import with_page_limits
from pr_models.problems.problem import model_of
from pr_models.solvers import methods
from pr_models.solvers.discrete import stages

SITE = range(150)
LINKS, ADDED, REMOVED = (
    word(SITE, "all", by="source") for word in (pr.links, pr.added, pr.removed)
)
#: A constraint, and the options of `Links` that say the same.
SAME = {
    "rewiring": (ADDED == REMOVED, {"min_links": "current", "max_links": "current"}),
    "degrees": (pr.current(LINKS) >= LINKS, {"max_links": "current"}),
    "no fewer": (ADDED >= REMOVED, {"min_links": "current"}),
    "additions": (0.1 * ADDED <= 0.3, {"max_added": 3}),
    "removals": (REMOVED <= 1.5, {"max_removed": 1}),
    "changes": (ADDED + REMOVED <= 2, {"max_changed": 2}),
}


class BySource(DecisionsCase):
    """A crossed case with one more constraint, on a combination of counts by source."""

    def __init__(self, seed):
        super().__init__(seed)
        random, had, self.relax = self.random, self.weights > 0, False
        sources, targets = (subset(random, self.n) | (random.random() < 0.7) for _ in range(2))
        forms = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1), (0, 1, -1), (1, 0, 2), (0, 2, 1)]
        weights = np.multiply(forms[random.integers(len(forms))], random.choice([1, -1, 0.1]))

        def values(S):
            counted = np.stack([S > 0, (S > 0) & ~had, (S == 0) & had], -1)
            return counted[:, sources][:, :, targets].sum(2) @ weights

        words = zip(weights.tolist(), (pr.links, pr.added, pr.removed), strict=True)
        ends = named(sources), named(targets)
        first, *others = (weight * word(*ends, by="source") for weight, word in words if weight)
        reached = random.choice(values(self.strategies))
        sense = str(random.choice(["<=", ">=", "=="]))
        bound = {"<=": reached.max(), ">=": reached.min(), "==": reached[0]}[sense]
        self.constraints["each"] = Quantity(sum(others, first), values), sense, float(bound)


@pytest.fixture(scope="module")
def web():
    return pr.instances.web_graph(600, 4, 2)


def problem_with(web, *constraints, **limits):
    control = pr.Links(SITE, add="all", remove="all", **limits)
    return pr.Problem(web, control, minimize=pr.rank(SITE), constraints=constraints)


@pytest.mark.parametrize("seed", seeds(12))
def test_no_claim_is_false(seed):
    method, ending = judge(BySource(seed))
    assert method != "auto" or ending.startswith(("optimal", "infeasible"))


@pytest.mark.parametrize("kind", SAME)
def test_the_constraint_is_solved_as_exactly_as_the_limit(web, kind, monkeypatch):
    constraint, limits = SAME[kind]
    best = pr.solve(problem_with(web, **limits))
    monkeypatch.setitem(methods.METHODS, "lp", None)  # the 150 entries must not call for it
    problem = problem_with(web, constraint)
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert (solution.status, solution.method) == ("optimal", "policy-iteration")
    assert solution.value == pytest.approx(best.value, rel=1e-6)


def test_a_budget_of_rewirings_has_the_same_result_in_both_forms(web):
    (constraint, limits), budget = SAME["rewiring"], pr.removed("all", "all") <= 5
    by_limits = pr.solve(problem_with(web, budget, **limits), "greedy")
    problem = problem_with(web, budget, constraint)
    solution = pr.verify(problem, pr.solve(problem, "greedy")).solution
    assert (solution.value, solution.bound) == pytest.approx((by_limits.value, by_limits.bound))
    unmarked = replace(solution.certificate, is_presolved=False)
    with pytest.raises(pr.VerificationError):
        pr.verify(problem, replace(solution, certificate=unmarked))


@pytest.mark.parametrize(
    "constraint",
    [
        pr.added(SITE, range(300), by="source") <= 1,
        pr.added(SITE, "all", by="source", cost=np.full(600, 0.5)) <= 1,
        pr.added("all", SITE, by="target") <= 1,
        2 * ADDED >= REMOVED,
        pr.ranks(SITE) >= ADDED,
    ],
)
def test_other_constraints_imply_no_limit(web, constraint):
    model = model_of(problem_with(web, constraint))
    assert with_page_limits(model) is model


def test_a_conflict_names_the_constraint(nine):
    rules = {"each": pr.added("all", "all", by="source") <= 0, "more": pr.rank("1") >= 0.3}
    problem = pr.Problem(nine.graph, pr.Links("all", add="1"), maximize=pr.rank("2"))
    assert pr.solve(problem.replace(constraints={"more": rules["more"]})).status == "optimal"
    with pytest.raises(pr.InfeasibleError) as refusal:
        pr.solve(problem.replace(constraints=rules))
    assert set(refusal.value.conflict) == set(rules)


def test_a_relaxed_optimum_that_meets_the_counts_is_rounded_at_any_size(web, monkeypatch):
    monkeypatch.setattr(stages, "TUNING", stages.TUNING._replace(rounding_links=0))
    solution = pr.solve(problem_with(web, SAME["additions"][0]))
    assert (solution.status, solution.method) == ("optimal", "policy-iteration")
