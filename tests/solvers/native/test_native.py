"""Models that users extend in cvxpy and Pyomo."""

import cvxpy as cp
import pyomo.environ as pyo
import pytest
from conftest import close, seeds
from reference import coupled_case

import pr_models as pr


def extended(problem, constraints, library):
    if library == "cvxpy":
        native = pr.to_cvxpy(problem)
        native.constraints += [native.expression(c).set_label(k) for k, c in constraints.items()]
    else:
        native = pr.to_pyomo(problem)
        for name, constraint in constraints.items():
            native.model.add_component(name, pyo.Constraint(expr=native.expression(constraint)))
    return native


@pytest.mark.parametrize("library", ["cvxpy", "pyomo"])
@pytest.mark.parametrize("seed", seeds(7))
def test_added_linear_constraints_are_certified(seed, library):
    case = coupled_case(seed)
    native = extended(case.problem().replace(constraints={}), case.constraints, library)
    if case.relaxed_optimum() is None:
        with pytest.raises(pr.InfeasibleError) as refusal:
            native.solve()
        assert refusal.value.certificate is not None
        return
    solution = native.solve()
    assert (solution.status, solution.value) == ("optimal", close(case.relaxed_optimum()))
    assert list(solution.constraints) == list(case.constraints)


def test_an_objective_of_ones_own(nine):
    wanted = pr.solve(nine.replace(minimize=3 * pr.rank("9") + 1)).value
    native = pr.to_cvxpy(nine)
    native.objective = cp.Minimize(3 * native.rank[nine.graph.index("9")] + 1)
    other = pr.to_pyomo(nine)
    other.model.objective.deactivate()
    other.model.mine = pyo.Objective(expr=other.model.mass["9"] / 3 + 1)
    for solution in (native.solve(), other.solve()):
        assert (solution.status, solution.value, solution.relaxed) == (
            "optimal",
            close(wanted),
            False,
        )


def test_a_variable_of_ones_own_in_pyomo(nine):
    native = pr.to_pyomo(nine)
    model = native.model
    model.least = pyo.Var()
    model.floor = pyo.Constraint(["1", "4"], rule=lambda m, page: m.mass[page] / 9 >= m.least)
    model.objective.deactivate()
    model.fair = pyo.Objective(expr=model.least, sense=pyo.maximize)
    solution = native.solve()
    assert solution.rank[[0, 3]].min() == close(model.least.value)
    assert "your objective" in solution.notes[1]
    wanted = pr.solve(nine.replace(maximize=pr.min(pr.ranks(["1", "4"]))), relax=True).value
    assert (solution.value, solution.bound) == (close(wanted), close(wanted))
    assert (solution.status, solution.bound_source) == ("optimal", "solver")


def test_a_fixed_pyomo_variable_is_a_constraint(nine):
    native = pr.to_pyomo(nine)
    native.model.flow["1", "2"].fix(0)
    wanted = pr.solve(nine.replace(constraints=[pr.clicks("1", "2") <= 0]), relax=True).value
    solution = native.solve()
    assert (solution.status, solution.value) == ("optimal", close(wanted))


def test_an_interior_point_of_ones_own_solver_gives_whole_links():
    web = pr.Graph.from_edges([("home", "out"), ("a", "home"), ("b", "home")])
    control = pr.Links(["home"], add=["a", "b"], max_added=1)
    problem = pr.Problem(web, control, maximize=pr.rank("home"))
    native = pr.to_cvxpy(problem)
    mine = cp.Problem(native.objective, native.constraints)
    mine.solve(solver=cp.CLARABEL)
    flows = dict(zip(native.links, native.link_flow.value, strict=True))
    assert flows["home", "a"] == pytest.approx(flows["home", "out"] / 2, rel=1e-4)
    solution = native.solution(mine)
    assert (solution.status, solution.value) == ("optimal", pytest.approx(mine.value, rel=1e-7))
    assert [change.action for change in solution.changes] == ["add"]


def test_an_unsolved_model_has_no_solution(nine):
    for native in (pr.to_cvxpy(nine), pr.to_pyomo(nine)):
        with pytest.raises(pr.NoStrategyError, match="solve it first"):
            native.solution()
