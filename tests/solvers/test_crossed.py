import pytest
from conftest import seeds
from crossed.cases import Case
from crossed.decisions import DecisionsCase
from crossed.judge import judge
from crossed.walks import walk_case
from crossed.wide import wide_case
from crossed.words import WordsCase

import pr_models as pr


@pytest.mark.parametrize("seed", seeds(14))
def test_no_claim_is_false_when_the_options_are_crossed(seed):
    """Each objective with each kind of constraint."""
    method, ending = judge(Case(seed))
    assert ending != "none found" or method not in ("auto", "milp")


@pytest.mark.parametrize(("method", "rules"), [("lp", {}), ("auto", {"all": pr.rank("all") <= 1})])
def test_a_constraint_with_no_slack_does_not_hide_the_best_weights(method, rules):
    """This case has a ball, and a count that is met exactly."""
    case = Case(20199)
    problem = case.problem()
    solution = pr.solve(problem.replace(constraints={**problem.constraints, **rules}), method)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(case.optimum(), rel=1e-6)


@pytest.mark.parametrize("seed", seeds(9))
def test_vectors_convex_terms_ratios_and_teleportation(seed):
    method, ending = judge(WordsCase(seed))
    assert method not in ("auto", "milp") or ending.startswith(("optimal", "infeasible", "no row"))


@pytest.mark.parametrize("seed", seeds(15))
def test_choices_limits_by_page_and_costs(seed):
    method, ending = judge(DecisionsCase(seed))
    assert method != "auto" or ending.startswith(("optimal", "infeasible"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [*seeds(18), 1515, 1641])
def test_walks_that_end(seed):
    """In the last two, a trial move that breaks a page's limits makes a trap."""
    method, ending = judge(walk_case(seed))
    assert method != "auto" or ending.startswith(("optimal", "infeasible", "no row"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [*seeds(6), 479, 605, 1763, 30039, 30382, 30680, 40916])
def test_weights_of_every_size_and_zeros_in_the_teleportation(seed):
    """In the listed ones, numbers beyond the solvers' tolerances decide the answer."""
    _, ending = judge(wide_case(seed))
    assert "not rechecked" not in ending
