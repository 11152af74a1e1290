"""A native model's solution reports what its user solved."""

import json
import shutil

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import close

import pr_models as pr

SITE = ["1", "2", "3", "4"]
TARGET = np.array([0.3, 0.05, 0.3, 0.3])
SQUARES = pr.sum((pr.ranks(SITE) - TARGET) ** 2)
LIBRARIES = pytest.mark.parametrize("build", [pr.to_cvxpy, pr.to_pyomo])
FORMS = pytest.mark.parametrize("form", ["sparse", "reduced", "dense"])
NEEDS_GLPK = pytest.mark.skipif(not shutil.which("glpsol"), reason="glpsol is not installed")


def aim(native, value, maximize=False):
    if hasattr(native, "model"):
        native.model.objective.deactivate()
        native.model.mine = pyo.Objective(expr=value, sense=-1 if maximize else 1)
    else:
        native.objective = cp.Maximize(value) if maximize else cp.Minimize(value)


def require(native, name, rule):
    if not hasattr(native, "model"):
        native.constraints.append(rule.set_label(name))
    elif isinstance(rule, dict):
        native.model.add_component(name, pyo.Constraint(list(rule), rule=rule))
    else:
        native.model.add_component(name, pyo.Constraint(expr=rule))


def rank_of(native, page):
    return native.rank[page if hasattr(native, "model") else int(page) - 1]


def own_squares(native):
    return sum((rank_of(native, page) - goal) ** 2 for page, goal in zip(SITE, TARGET, strict=True))


def with_a_choice(nine, **settings):
    """One of two pages must reach a level, which is maximised."""
    native = pr.to_pyomo(nine, **settings)
    model = native.model
    model.level = pyo.Var(bounds=(0, 1))
    model.first = pyo.Var(domain=pyo.Binary)
    model.one = pyo.Constraint(expr=model.level <= native.rank["1"] + 1 - model.first)
    model.other = pyo.Constraint(expr=model.level <= native.rank["4"] + model.first)
    aim(native, 100 * model.level, maximize=True)
    return native, 100 * max(pr.solve(nine.replace(maximize=pr.rank(p))).value for p in "14")


@FORMS
@LIBRARIES
def test_a_sum_of_squares_is_certified_by_its_tangent(nine, build, form):
    wanted = pr.solve(nine.replace(minimize=SQUARES), relax=True)
    native = build(nine, form=form)
    aim(native, own_squares(native))
    found = native.solve()
    assert (found.status, found.bound_source) == ("optimal", "certificate")
    assert (found.value, found.baseline) == (close(wanted.value, 1e-6), close(wanted.baseline))
    assert found.value == close(found.evaluate(SQUARES))
    assert found.bound <= wanted.value + 1e-12
    assert "tangent" not in repr(found).splitlines()[0]
    with pytest.raises(pr.VerificationError, match="cannot be rechecked"):
        pr.verify(found.problem, found)


@LIBRARIES
def test_a_poor_point_gets_a_true_bound_and_is_not_optimal(nine, build):
    native = build(nine)
    native.solve()
    aim(native, own_squares(native))
    found = native.solution()
    optimum = pr.solve(nine.replace(minimize=SQUARES), relax=True).value
    assert (found.status, found.bound_source) == ("feasible", "certificate")
    assert found.bound <= optimum < found.value


def test_a_target_that_is_reached_has_no_gap(nine):
    native = pr.to_cvxpy(nine)
    native.objective = cp.Minimize(cp.square(native.rank[0] - 0.15))
    found = native.solve()
    assert (found.status, found.gap, found.rank[0]) == ("optimal", 0, close(0.15, 1e-6))


def test_an_objective_is_proved_at_a_kink(nine):
    native = pr.to_cvxpy(nine)
    native.objective = cp.Maximize(cp.min(native.rank[:4]))
    found = native.solve()
    wanted = pr.solve(nine.replace(maximize=pr.min(pr.ranks(SITE))), relax=True).value
    assert (found.status, found.bound_source) == ("optimal", "certificate")
    assert (found.value, found.checked_bound) == (close(wanted), close(wanted, 1e-6))


@pytest.mark.parametrize("solver", ["highs", pytest.param("glpk", marks=NEEDS_GLPK)])
def test_the_solvers_word_is_marked_everywhere(nine, tmp_path, solver):
    native, wanted = with_a_choice(nine)
    found = native.solve(solver=solver)
    assert (found.status, found.bound_source, found.checked_bound) == ("optimal", "solver", np.inf)
    assert (found.value, found.bound) == (close(wanted), close(wanted, 1e-6))
    assert native.model.component("dual") is None
    assert "NOT rechecked" in repr(found).splitlines()[0]
    assert "proved:" not in repr(found)
    found.write(tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    assert (record["native_objective"], record["checked_bound"]) == ("maximize mine", None)
    assert "NOT rechecked" in record["warning"]
    page = (tmp_path / "report.html").read_text()
    assert "NOT rechecked" in page
    assert "It is proved" not in page
    with pytest.raises(pr.VerificationError, match="cannot be rechecked"):
        pr.verify(nine, tmp_path)


def test_a_solve_of_ones_own_is_optimal_only_with_its_results(nine):
    native, _ = with_a_choice(nine)
    results = pyo.SolverFactory("highs").solve(native.model)
    assert (native.solution().status, native.solution().bound) == ("feasible", np.inf)
    assert native.solution(results).status == "optimal"


def test_a_quadratic_that_is_not_convex_gets_no_proof(nine):
    native = pr.to_pyomo(nine)
    native.solve()
    first, second = native.rank["1"], native.rank["2"]
    aim(native, first**2 + second**2 - 3 * first * second)
    with pytest.raises(pr.InputError, match="HiGHS cannot take mine"):
        native.solve()
    found = native.solution()
    assert (found.status, found.bound_source, found.bound) == ("feasible", "solver", -np.inf)
    assert found.value == close(pyo.value(native.model.mine))


@FORMS
@LIBRARIES
def test_what_comes_whole_from_the_vocabulary_is_verified(nine, build, form):
    outside = pr.ranks(["5", "9"])
    objective = pr.max(abs(pr.ranks(SITE) - TARGET))
    rules = {"floor": outside >= 0.9 * pr.current(outside), "change": pr.moved() <= 0.1}
    native = build(nine, form=form)
    aim(native, native.expression(objective))
    for name, rule in rules.items():
        require(native, name, native.expression(rule))
    found = native.solve()
    problem = nine.replace(minimize=objective, constraints=rules)
    assert found.value == close(pr.solve(problem, relax=True).value, 1e-6)
    assert list(found.constraints["floor"].slack) == ["5", "9"]
    assert pr.verify(problem, found).status == "optimal"


@LIBRARIES
def test_constraints_are_shown_as_written(nine, build):
    native = build(nine)
    require(native, "floor", rank_of(native, "9") >= 0.045)
    require(native, "order", rank_of(native, "1") <= 2 * rank_of(native, "2"))
    found = native.solve()
    floor, order = found.constraints.values()
    assert found.problem.constraints["floor"].sense == ">="
    assert (floor.value, floor.limit) == (close(found.rank[8]), 0.045)
    assert (order.value, order.limit) == (close(found.rank[0]), close(2 * found.rank[1]))


@pytest.mark.parametrize("solver", ["highs", "ipm", pytest.param("glpk", marks=NEEDS_GLPK)])
def test_pyomos_duals_are_the_prices(nine, solver):
    native = pr.to_pyomo(nine)
    require(native, "cap", native.rank["1"] <= 0.2)
    price = native.solve(solver=solver).constraints["cap"].price
    assert price > 0
    assert native.model.dual[native.model.cap] == close(price, 1e-6)


def test_options_reach_the_solver_and_wrong_ones_are_refused(nine):
    stopping = {"presolve": "off", "simplex_iteration_limit": 0}
    for settings in stopping, {"options": stopping}:
        with pytest.raises(pr.NoStrategyError):
            pr.to_pyomo(nine).solve(**settings)
    for settings, message in (
        ({"presolv": "off"}, 'Did you mean "presolve"'),
        ({"presolve": "never"}, "HiGHS refuses presolve"),
        ({"solver": "glpk", "presolve": "off"}, "no keyword"),
        ({"solver": "no_such_solver"}, "finds no solver"),
    ):
        with pytest.raises(pr.InputError, match=message):
            pr.to_pyomo(nine).solve(**settings)
    with pytest.raises(pr.InputError, match="unknown solver"):
        pr.to_cvxpy(nine).solve(solver="no_such_solver")


@LIBRARIES
@pytest.mark.parametrize("whole", [False, True])
def test_with_no_time_for_a_proof_the_bound_is_loose_but_true(nine, build, whole):
    native = build(nine.replace(constraints=[pr.rank("4") >= 0.2]), whole=whole)
    best = native.solve(time_limit=60)
    found = native.solution(time_limit=0)
    assert (found.status, found.value) == ("feasible", close(best.value))
    assert pr.verify(found.problem, found).solution.bound > best.value


def test_a_use_of_pieces_that_is_not_convex_is_refused(nine):
    native = pr.to_pyomo(nine)
    with pytest.raises(pr.InputError, match="not convex"):
        native.expression(abs(pr.rank("1") - 0.1) >= 0.9)
    require(native, "far", native.expression(abs(pr.rank("1") - 0.1)) >= 0.9)
    with pytest.raises(pr.InputError, match="far does not hold"):
        native.solve()


@LIBRARIES
def test_whole_links_with_piecewise_linear_terms_and_counts(nine, build):
    problem = nine.replace(maximize=pr.min(pr.ranks(SITE)))
    budget = pr.added("all", "all") <= 2
    native = build(problem, whole=True)
    require(native, "budget", native.expression(budget))
    found = native.solve()
    assert found.value == close(pr.solve(problem.replace(constraints=[budget])).value, 1e-6)
    assert (found.status, found.relaxed) == ("optimal", False)
