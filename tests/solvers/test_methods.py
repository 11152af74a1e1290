"""Every method and route against enumeration."""

import numpy as np
import pytest
from conftest import close, seeds
from reference import coupled_case, random_case, stationary

import pr_models as pr

ROUTES = ("highspy", "cvxpy", "pyomo")
UNCOUPLED = [("lp", via) for via in ROUTES] + [
    ("value-iteration", "highspy"),
    ("policy-iteration", "highspy"),
]


@pytest.mark.parametrize("seed", seeds(10))
def test_uncoupled_methods_match_enumeration(seed):
    case = random_case(seed)
    problem, optimum = case.problem(), case.optimum()
    for method, via in UNCOUPLED:
        solution = pr.solve(problem, method, via)
        S = case.shares_after(solution)
        assert (solution.status, solution.method) == ("optimal", method)
        assert solution.value == close(optimum)
        assert case.value(case.objective, S) == close(solution.value, 1e-11)
        assert solution.rank == pytest.approx(stationary(case.transitions(S)), abs=1e-12)
        for control in case.controls:
            for page in control.pages if isinstance(control, pr.Links) else ():
                assert any(np.allclose(S[page], row) for row in case.rows[page])


@pytest.mark.parametrize("seed", seeds(8))
def test_coupled_routes_match_the_hull_of_all_strategies(seed):
    case = coupled_case(seed)
    problem, optimum = case.problem(), case.relaxed_optimum()
    for via in ROUTES:
        if optimum is None:
            with pytest.raises(pr.InfeasibleError):
                pr.solve(problem, "lp", via, relax=True)
            continue
        solution = pr.solve(problem, "lp", via, relax=True)
        assert solution.status == "optimal"
        assert solution.value == close(optimum)
        assert case.value(case.objective, case.shares_after(solution)) == close(optimum)


def unique_duals(case, step=1e-6):
    """The slope of the optimum in each bound, where it is the same on both sides."""
    optimum, duals = case.relaxed_optimum(), {}
    for name, shift in zip(case.constraints, step * np.eye(len(case.tests)), strict=True):
        up, down = case.relaxed_optimum(shift), case.relaxed_optimum(-shift)
        if None not in (optimum, up, down) and abs(up + down - 2 * optimum) < 1e-6 * step:
            duals[name] = case.sense * (up - down) / (2 * step)
    return duals


def test_dual_values_are_slopes_and_the_routes_agree_on_them():
    binding = 0
    for seed in seeds(16):
        case = coupled_case(seed)
        slopes = unique_duals(case)
        if not slopes:
            continue
        solutions = [pr.solve(case.problem(), "lp", via, relax=True) for via in ROUTES]
        for name, slope in slopes.items():
            first, *others = (solution.constraints[name].price for solution in solutions)
            assert first == pytest.approx(slope, rel=1e-5, abs=1e-7)
            assert others == [close(first)] * 2
            binding += abs(slope) > 1e-3
    assert binding >= 5


@pytest.mark.parametrize("seed", seeds(10))
def test_gains_add_up_and_the_new_graph_has_the_new_rank(seed):
    case = random_case(seed)
    solution = pr.solve(case.problem())
    gained = case.sense * (solution.value - solution.baseline)
    assert sum(change.gain for change in solution.changes) == close(gained)
    rank = pr.pagerank(solution.graph, case.damping, case.z, case.Z)
    assert rank == pytest.approx(solution.rank, abs=1e-12)
    gains = [change.gain for change in solution.changes if change.action != "weight"]
    assert gains == sorted(gains, reverse=True)


@pytest.mark.parametrize(("method", "via"), UNCOUPLED)
def test_a_tie_is_no_reason_to_change_a_page(method, via):
    web = pr.Graph.from_edges([("a", "b"), ("a", "c"), ("b", "a"), ("c", "a"), ("d", "a")], ["e"])
    controls = [
        pr.Links(["a", "e"], add="all", remove="all"),
        pr.Weights(["b", "c"], add="all", freedom=0.5),
        pr.Weights(["d"], add="all", where=[pr.share("b") <= 0.5]),
    ]
    assert not pr.solve(pr.Problem(web, controls, maximize=pr.rank("all")), method, via).changes
