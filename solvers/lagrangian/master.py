"""The restricted master LP of column generation: the best mixture of the strategies so far."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array
from pr_models.solvers.backends.highs import PRIMAL_SIMPLEX, Highs

#: Constraints and costs of about this size make HiGHS's absolute tolerances a few roundings wide.
SCALE = 1e3


class Mixture(NamedTuple):
    value: float
    weights: Array
    duals: Array


def master_programme(values: Array, size: int, low: Array, high: Array) -> Programme:
    """Maximise `objective − λ·excess`, for the worst multipliers `λ` from `low` to `high`.

    `values` has a row for the objective and one for each excess. Its first `size` columns are
    those of the weights, which add up to 1. Any others are those of free variables.
    """
    programme, count = Programme(), len(low)
    programme.add_variables("weight", (np.arange(size),))
    programme.add_variables("free", (np.arange(values.shape[1] - size),), -np.inf)
    # The excesses above 0, and then those below 0.
    penalties = np.append(high, -low)
    is_soft = np.isfinite(penalties)
    programme.add_variables("beyond", (np.arange(2 * count),), 0, np.where(is_soft, np.inf, 0))
    programme.add_rows("total", (), sp.csr_array(np.full((1, size), SCALE)), "==", SCALE)
    excess = np.hstack([values[1:], -np.eye(count), np.eye(count)])
    programme.add_rows("excess", (np.arange(count),), sp.csr_array(excess), "==")
    programme.cost = sp.csr_array(np.append(values[0], np.where(is_soft, -penalties, 0))[None, :])
    return programme


def best_mixture(objective: Array, excess: Array, low: Array, high: Array) -> Mixture | None:
    """`max_θ min_λ Σ_t θ_t (objective_t − λ·excess_t)` for `λ` from `low` to `high`.

    `excess` has a row for each constraint. With `high` infinite the constraints are hard, and the
    result is None if no mixture meets them. Finite limits are penalties for violating them.
    """
    size, shift = len(objective), float(objective[-1])
    programme = master_programme(SCALE * np.vstack([objective - shift, excess]), size, low, high)
    for settings in ({"presolve": "off"}, {"simplex_strategy": PRIMAL_SIMPLEX}, {"solver": "ipm"}):
        answer = Highs(programme, **settings).solve()
        if answer.status == "infeasible":
            break
        if answer.status == "optimal" and answer.point is not None:
            weights = np.maximum(answer.point[:size], 0)
            duals = np.clip(answer.duals.get("excess", np.zeros(0)), low, high)
            value = float(programme.costs @ answer.point) / SCALE + shift
            return Mixture(value, weights / weights.sum(), duals)
    return None
