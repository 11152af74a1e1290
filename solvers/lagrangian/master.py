"""The restricted master LP of column generation: the best mixture of the strategies so far."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.backends.highs import PRIMAL_SIMPLEX, Highs

#: Constraints and costs of about this size make HiGHS's absolute tolerances a few roundings wide.
SCALE = 1e3


class Mixture(NamedTuple):
    value: float
    weights: Array
    duals: Array


def mixture_programme(size: int) -> Programme:
    """The simplex: `size` weights that add up to 1."""
    programme = Programme()
    programme.add_variables("weight", (np.arange(size),))
    total = sp.csr_array(np.full((1, size), SCALE)) @ programme["weight"]
    programme.add_rows("total", (), total, "==", SCALE)
    return programme


def add_penalised(
    programme: Programme, gain: Sparse, excess: Sparse, low: Array, high: Array
) -> None:
    """Maximise the gain less `λ·excess`, for the worst multipliers `λ` from `low` to `high`."""
    keys = (np.arange(len(low)),)
    programme.add_variables("above", keys, 0, np.where(np.isfinite(high), np.inf, 0))
    programme.add_variables("below", keys, 0, np.where(np.isfinite(low), np.inf, 0))
    above = programme["above"]
    below = programme["below"]
    programme.add_rows("excess", keys, programme.fit(excess) - above + below, "==")
    penalties = np.where(np.isfinite(high), high, 0) @ above
    penalties -= np.where(np.isfinite(low), low, 0) @ below
    programme.cost = programme.fit(gain) - sp.csr_array(penalties[None, :])


def best_mixture(objective: Array, excess: Array, low: Array, high: Array) -> Mixture | None:
    """`max_θ min_λ Σ_t θ_t (objective_t − λ·excess_t)` for `λ` from `low` to `high`.

    `excess` has a row for each constraint. With `high` infinite the constraints are hard, and the
    result is None if no mixture meets them. Finite limits are penalties for violating them.
    """
    size = len(objective)
    programme = mixture_programme(size)
    shift = float(objective[-1])
    weight = programme["weight"]
    gain = sp.csr_array(SCALE * (objective - shift)[None, :]) @ weight
    add_penalised(programme, gain, sp.csr_array(SCALE * excess) @ weight, low, high)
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
