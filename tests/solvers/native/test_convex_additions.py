"""The user's own convex constraints are checked, and the proof covers them."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import close, seeds

import pr_models as pr
from pr_models.solvers.native import conic_cut

N = 7
KINDS = [
    *("norm", "quadratic", "cone", "semidefinite", "l1", "largest", "vector"),
    *("log", "exponential", "power", "variable"),
]


def drawn(seed, walk=False):
    """A problem, the vector that is constrained, and its values now and at the free optimum."""
    random = np.random.default_rng(seed)
    weights = (random.random((N, N)) < 0.4) + np.roll(np.eye(N), 1, axis=1)
    graph = pr.Graph(weights)
    control = pr.Weights(range(5), freedom=0.6, add="all")
    vector = pr.visits("all", by="page") if walk else pr.ranks("all")
    surfer = {"damping": random.uniform(0.5, 1, N), "until": 6} if walk else {}
    objective = pr.sum(vector * random.random(N))
    problem = pr.Problem(graph, control, maximize=objective, **surfer)
    free = pr.solve(problem)
    values = (np.asarray(free.evaluate(part)) for part in (pr.current(vector), vector))
    return problem, vector, *values


def both_ways(kind, x, vector, now, free):
    """Constraints that cut the free optimum off, in cvxpy and in the toolkit's own words."""
    step = 0.3 * (free - now)
    radius = np.linalg.norm(step)
    ball = pr.sum((vector - now) ** 2) <= radius**2
    box = pr.max(abs(vector - now)) <= abs(step).max()
    weights = np.maximum(np.log(now / free), 0)
    floor = weights @ np.log(now + step)
    logs = pr.sum(pr.log(vector) * weights) >= floor
    low = np.argsort(free / now)[:2]
    pair = np.isin(range(N), low) * 1.0
    mean = np.sqrt((now + step)[low].prod())
    own = cp.Variable(N)
    return {
        "norm": ([cp.norm(x - now) <= radius], ball),
        "quadratic": ([cp.quad_form(x - now, np.eye(N)) <= radius**2], ball),
        "cone": ([cp.SOC(cp.Constant(radius), x - now)], ball),
        "semidefinite": ([cp.sigma_max(cp.vstack([x - now, 0 * now])) <= radius], ball),
        "l1": (
            [cp.norm1(x - now) <= abs(step).sum()],
            pr.sum(abs(vector - now)) <= abs(step).sum(),
        ),
        "largest": ([cp.norm_inf(x - now) <= abs(step).max()], box),
        "vector": ([cp.square(x - now) <= abs(step).max() ** 2], box),
        "log": ([weights @ cp.log(x) >= floor], logs),
        "exponential": ([cp.ExpCone(own, np.ones(N), x), weights @ own >= floor], logs),
        "power": (
            [cp.PowCone3D(x[low[0]], x[low[1]], mean, 0.5)],
            pr.sum(pr.log(vector) * pair) >= 2 * np.log(mean),
        ),
        "variable": ([own == x - now, cp.norm(own) <= radius], ball),
    }[kind]


def extended(kind, seed, form="sparse", walk=False):
    problem, vector, now, free = drawn(seed, walk)
    native = pr.to_cvxpy(problem, form=form)
    rules, same = both_ways(kind, native.expression(vector), vector, now, free)
    native.constraints += rules
    return native, pr.solve(problem.replace(constraints=[same]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", seeds(1))
def test_a_convex_constraint_is_proved(kind, seed):
    seed = len(KINDS) * seed + KINDS.index(kind)
    native, wanted = extended(kind, seed, ["sparse", "dense", "reduced"][seed % 3], seed % 2 == 1)
    found = native.solve()
    assert (found.status, found.bound_source) == ("optimal", "certificate")
    assert found.value == close(wanted.value, 1e-6)
    assert found.bound >= wanted.value * (1 - 1e-8)
    assert pr.verify(found.problem, found).status == "optimal"


CONES = {
    "linear": lambda x: x >= 0,
    "second-order": lambda x: cp.SOC(x[:3], cp.reshape(x[3:], (3, 3), order="F")),
    "semidefinite": lambda x: cp.reshape(x[:9], (3, 3), order="F") >> 0,
    "exponential": lambda x: cp.ExpCone(x[:4], x[4:8], x[8:]),
    "power": lambda x: cp.PowCone3D(x[:4], x[4:8], x[8:], 0.3),
    "further variables": lambda x: cp.norm1(x[1:]) <= x[0],
}


@pytest.mark.parametrize("cone", CONES)
@pytest.mark.parametrize("seed", seeds(2))
def test_random_duals_give_no_false_cut(cone, seed):
    """The cut must hold even where the constraint lets it be largest."""
    x = cp.Variable(12)
    rule = CONES[cone](x)
    form = conic_cut.ConicForm.of([rule], {x: slice(None)}, 12)
    duals = conic_cut.dual_feasible(np.random.default_rng(seed).normal(size=len(form.b)), form)
    largest = cp.Problem(cp.Maximize(form.A.T @ duals @ x), [rule, cp.norm(x) <= 1])
    assert largest.solve(cp.CLARABEL) <= form.b @ duals + 1e-7


@pytest.mark.parametrize("kind", ["norm", "l1", "log"])
def test_a_poor_point_is_not_optimal_and_gets_the_true_bound(kind):
    native, wanted = extended(kind, 1)
    poor = native.objective.expr <= wanted.value * (1 - 1e-5)
    cp.Problem(native.objective, [*native.constraints, poor]).solve(cp.CLARABEL)
    found = native.solution()
    assert (found.status, found.bound) == ("feasible", close(wanted.value, 1e-6))


def test_a_point_that_violates_the_constraint_is_refused(nine):
    native = pr.to_cvxpy(nine)
    size = np.linalg.norm(native.solve().rank)
    own = list(native.constraints)
    small = 1e-6 * cp.norm(native.rank) <= 1e-6 * 0.99 * size
    not_convex = cp.norm(native.rank) >= 1.01 * size
    for rule in cp.norm(native.rank) <= 0.99 * size, small, not_convex:
        native.constraints = [*own, rule.set_label("mine")]
        with pytest.raises(pr.NoStrategyError, match=r'violates ".*mine"'):
            native.solution()


def test_the_price_is_the_dual_and_the_notes_say_what_verify_covers(nine):
    native = pr.to_cvxpy(nine)
    ball = (cp.norm(native.rank) <= 0.38).set_label("ball")
    native.constraints.append(ball)
    found = native.solve()
    assert found.constraints["the tangent of ball"].price == close(ball.dual_value, 1e-4)
    assert "verify cannot recheck" in found.notes[0]
    assert "takes that implication as given" in found.notes[1]
    with pytest.raises(pr.VerificationError, match="another problem"):
        pr.verify(nine, found)


def test_a_constraint_that_does_not_bind_leaves_the_problem_as_it_is(nine):
    native = pr.to_cvxpy(nine)
    native.constraints.append(cp.norm(native.rank) <= 2)
    assert pr.verify(nine, native.solve()).status == "optimal"


def test_an_objective_and_constraints_that_share_a_variable(nine):
    native, level = pr.to_cvxpy(nine), cp.Variable()
    native.objective = cp.Maximize(level)
    native.constraints += [native.rank[:4] >= level, cp.norm(native.rank) <= 0.37]
    ball = pr.sum(pr.ranks("all") ** 2) <= 0.37**2
    same = nine.replace(maximize=pr.min(pr.ranks([1, 2, 3, 4])), constraints=[ball])
    found = native.solve()
    assert (found.status, found.bound_source) == ("optimal", "certificate")
    assert found.value == close(pr.solve(same, relax=True).value, 1e-6)


def test_with_binaries_the_bound_is_true(nine):
    problem = nine.replace(controls=[pr.Links(["3", "4"], add="1")], maximize=pr.rank("1"))
    now, free = pr.pagerank(nine.graph), pr.solve(problem)
    limit = 0.7 * abs(free.rank - now).sum()
    native = pr.to_cvxpy(problem, whole=True)
    native.constraints.append(cp.norm1(native.rank - now) <= limit)
    wanted = pr.solve(problem.replace(constraints=[pr.sum(abs(pr.ranks("all") - now)) <= limit]))
    found = native.solve()
    assert found.value == close(wanted.value, 1e-6)
    assert found.value <= found.bound < free.value


def test_a_variable_that_is_an_integer_stays_out_of_the_proof(nine):
    native, steps = pr.to_cvxpy(nine), cp.Variable(integer=True)
    native.constraints.append(cp.sum(native.rank[:4]) == 0.3 * steps)
    found = native.solve()
    assert (found.status, found.value) == ("feasible", close(0.6))
    assert found.bound == close(pr.solve(nine).value)
    assert "The proof leaves it out" in found.notes[1]


@pytest.mark.parametrize("seed", seeds(2))
def test_a_quadratic_constraint_in_pyomo(seed):
    """No solver for it is installed, so the point comes from cvxpy."""
    problem, _, now, free = drawn(seed)
    solved, wanted = extended("norm", seed)
    solved.solve()
    native = pr.to_pyomo(problem)
    for name, variable in solved.variables.items():
        for column, value in zip(
            native.model.component(name).values(), variable.value, strict=True
        ):
            column.set_value(value, skip_validation=True)
    squares = sum((native.rank[str(page)] - now[page]) ** 2 for page in range(N))
    limit = 0.09 * np.sum((free - now) ** 2)
    native.model.ball = pyo.Constraint(expr=-squares >= -limit if seed % 2 else squares <= limit)
    found = native.solution()
    assert (found.status, found.value) == ("optimal", close(wanted.value, 1e-6))
    native.model.ball.set_value(squares >= 0.99 * limit)
    assert native.solution().bound == close(pr.solve(problem).value)
    native.model.ball.set_value(squares <= 0.99 * limit)
    with pytest.raises(pr.NoStrategyError, match='violates "ball"'):
        native.solution()
