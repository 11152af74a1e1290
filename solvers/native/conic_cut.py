"""A linear inequality that a user's convex constraints imply, from their conic dual.

cvxpy writes them as `b − A x − B u ∈ K`, where `x` holds the model's variables and `u` all others.
For any `y` in the dual cone with `Bᵀy = 0`, they imply `(Aᵀy)·x ≤ b·y`. For the optimal `y`, this
one cut gives the same optimum as they do, also at a kink. Clarabel proposes `y`, and both
conditions are enforced here, the second up to rounding. So a poor `y` gives a weak cut, or none.
"""

from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy.sparse.linalg import lsqr
from scipy.special import rel_entr

from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.backends.routes import CLARABEL
from pr_models.solvers.native.additions import Affine, OuterApproximation, UserObjective, listed

#: `Bᵀy` is 0 up to rounding if it is this small beside the terms of `Aᵀy` and `Bᵀy`.
_ROUNDING = 1e-14
#: The most rounds of projecting onto `Bᵀy = 0` and returning to the cone.
_ROUNDS = 200
#: A cut whose terms are this small beside the objective comes from constraints that do not bind.
_NEGLIGIBLE = 1e-8
#: Clarabel's tolerances are absolute below 1, and terms such as squares of ranks can be tiny.
_PRECISE = {"tol_gap_abs": 1e-14, "tol_gap_rel": 1e-14, "tol_feas": 1e-14}


def outer_approximation(
    objective: Any,
    known: list[Any],
    foreign: dict[str, Any],
    goal: UserObjective,
    places: dict[Any, slice],
    seconds: float,
) -> OuterApproximation:
    """One cut for the convex ones among the `foreign` constraints, and for such an objective."""
    convex = {name: rule for name, rule in foreign.items() if _is_convex(rule, places)}
    if not (_is_convex(objective, places) and (convex or goal.stated is None)):
        return None, {}
    known = [*known, *(rule for variable in places for rule in variable.domain)]
    added = list(convex.values())
    # `x` gets two more entries: a slack of 0, to give the cut the constraints' unit, and the cost.
    extra = cp.Variable(2)
    slack, cost = extra
    known.append(slack == 0)
    if all(isinstance(rule, cp.constraints.Inequality) for rule in added):
        added = [rule.expr <= slack for rule in added]
    (added if goal.stated is None else known).append(-goal.sense * objective.expr <= cost)
    width = sum(variable.size for variable in places)
    places = {**places, extra: slice(width, None)}
    forms = [ConicForm.of(rules, places, width + 2) for rules in (known, added)]
    found = _implied_cut(forms[0], forms[1], seconds)
    if found is None:
        return None, {}
    cut = Affine(found.coefficients[:-2], found.constant)
    on_slack, on_cost = found.coefficients[-2:]
    if goal.stated is None:
        is_solved = on_cost < -0.5  # it is −1 at an optimum
        return cut.over(goal.sense * on_cost) if is_solved else None, {}
    return None, {listed(list(convex)): cut.over(abs(on_slack) or 1)}


def _is_convex(part: Any, places: dict[Any, slice]) -> bool:
    others = (variable for variable in part.variables() if variable not in places)
    is_discrete = any(x.attributes["integer"] or x.attributes["boolean"] for x in others)
    return part.is_dcp() and not (is_discrete or isinstance(part, cp.FiniteSet))


class ConicForm(NamedTuple):
    """`b − A x − B u ∈ K`, where `cones` has the dimensions of `K`."""

    A: Sparse
    B: Sparse
    b: Array
    cones: Any

    @classmethod
    def of(cls, constraints: list[Any], places: dict[Any, slice], width: int) -> "ConicForm":
        """The variables in `places` become parts of `x`, and so lose any integrality."""
        x = cp.Variable(width)
        parts = {}
        for variable, place in places.items():
            part = cp.reshape(x[place], variable.shape, order="F")
            parts[id(variable)] = nonneg_wrap(part) if variable.is_nonneg() else part
        problem = cp.Problem(cp.Minimize(x[0]), [rule.tree_copy(parts) for rule in constraints])
        data, _, _ = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True)
        own = data["param_prob"].var_id_to_col[x.id] + np.arange(width)
        matrix = sp.csr_array(data["A"])
        others = np.delete(np.arange(matrix.shape[1]), own)
        return cls(matrix[:, own], matrix[:, others], data["b"], data["dims"])


def _implied_cut(known: ConicForm, added: ConicForm, seconds: float) -> Affine | None:
    """A function that is at most 0 under `added`, and tight where `x[-1]` is least under both."""
    matrix = sp.block_array([[known.A, known.B, None], [added.A, None, added.B]], format="csc")
    width = known.A.shape[1]
    cost = np.zeros(matrix.shape[1])
    cost[width - 1] = 1
    settings = clarabel.DefaultSettings()
    for name, value in {**CLARABEL, **_PRECISE, "verbose": False, "time_limit": seconds}.items():
        setattr(settings, name, value)
    cones = dims_to_solver_cones(known.cones) + dims_to_solver_cones(added.cones)
    no_squares = sp.csc_array((len(cost), len(cost)))
    bounds = np.append(known.b, added.b)
    found = clarabel.DefaultSolver(no_squares, cost, matrix, bounds, cones, settings).solve()
    duals = dual_feasible(np.array(found.z[len(known.b) :]), added)
    if duals is None:
        return None
    cut = Affine(added.A.T @ duals, -float(added.b @ duals))
    sizes = np.abs(found.x[:width])
    return cut if np.abs(cut.coefficients) @ sizes > _NEGLIGIBLE * sizes[-1] else None


def dual_feasible(duals: Array, form: ConicForm) -> Array | None:
    """A point nearby in the dual cone with `Bᵀy = 0`, if alternating between the two finds one."""
    if form.cones.pnd or not np.isfinite(duals).all():
        return None
    largest_term = (abs(sp.hstack([form.A, form.B])).T @ np.abs(duals)).max()
    tolerance = _ROUNDING * largest_term * np.minimum(abs(form.B).sum(axis=0), 1)
    for _ in range(_ROUNDS):
        duals = _in_dual_cone(duals, form.cones)
        residual = form.B.T @ duals
        if (np.abs(residual) <= tolerance).all():
            return duals
        duals = duals - lsqr(form.B.T, residual)[0]
    return None


def _in_dual_cone(duals: Array, cones: Any) -> Array:
    """The order is Clarabel's: zero, non-negative, second-order, PSD, exponential, power."""
    duals = duals.copy()
    triangles = [order * (order + 1) // 2 for order in cones.psd]
    sizes = [cones.zero, cones.nonneg, sum(cones.soc), sum(triangles), 3 * cones.exp]
    _, linear, second_order, semidefinite, exponential, power = np.split(duals, np.cumsum(sizes))
    linear[:] = np.maximum(linear, 0)

    heads = np.cumsum([0, *cones.soc])[:-1]
    squares = second_order**2
    squares[heads] = 0
    second_order[heads] = np.maximum(second_order[heads], np.sqrt(np.add.reduceat(squares, heads)))

    for order, block in zip(cones.psd, np.split(semidefinite, np.cumsum(triangles)), strict=False):
        rows, columns = np.tril_indices(order)
        matrix = np.zeros((order, order))
        matrix[rows, columns] = np.where(rows == columns, block, block / np.sqrt(2))
        block[rows == columns] -= min(np.linalg.eigvalsh(matrix)[0], 0)

    u, v, w = exponential.reshape(-1, 3).T
    u[:] = np.where(w > 0, np.minimum(u, 0), 0)
    w[:] = np.maximum(w, 0)
    v[:] = np.maximum(v, u + rel_entr(-u, w))

    u, v, w = power.reshape(-1, 3).T
    u[:], v[:] = np.maximum(u, 0), np.maximum(v, 0)
    alpha = np.array(cones.p3d, float)
    largest = (u / alpha) ** alpha * (v / (1 - alpha)) ** (1 - alpha)
    w[:] = np.clip(w, -largest, largest)
    return duals
