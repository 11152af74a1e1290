"""The master programme of column generation: the best mixture of the strategies found so far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array
from pr_models.formulations.programme import Programme
from pr_models.solvers.highs import Highs

#: Rows and costs of about this size make HiGHS's absolute tolerances a few roundings wide.
_MAGNIFY = 1e3


class Mixture(NamedTuple):
    value: float
    weights: Array
    prices: Array


def best_mixture(objective: Array, excess: Array, low: Array, high: Array) -> Mixture | None:
    """`max_θ min_λ Σ_t θ_t (objective_t − λ·excess_t)` for prices from `low` to `high`.

    `excess` has a row for each constraint. With `high` infinite the constraints are hard, and the
    result is None if no mixture meets them. Finite limits are penalties for passing them.
    """
    count, size = excess.shape
    programme, rows = Programme(), (np.arange(count),)
    programme.add_variables("weight", (np.arange(size),))
    programme.add_variables("above", rows, 0, np.where(np.isfinite(high), np.inf, 0))
    programme.add_variables("below", rows, 0, np.where(np.isfinite(low), np.inf, 0))
    weight, shift = programme["weight"], float(objective[-1])
    passed = sp.csr_array(_MAGNIFY * excess) @ weight - programme["above"] + programme["below"]
    programme.add_rows("excess", rows, passed, "==")
    programme.add_rows(
        "total", (), sp.csr_array(np.full((1, size), _MAGNIFY)) @ weight, "==", _MAGNIFY
    )
    limits = (np.where(np.isfinite(limit), limit, 0) for limit in (-high, low))
    costs = np.concatenate([_MAGNIFY * (objective - shift), *limits])
    programme.cost = sp.csr_array(costs[None, :])
    for settings in ({"presolve": "off"}, {"simplex_strategy": 4}, {"solver": "ipm"}):
        answer = Highs(programme, **settings).solve()
        if answer.status == "infeasible":
            break
        if answer.status == "optimal" and answer.point is not None:
            weights = np.maximum(answer.point[:size], 0)
            prices = np.clip(answer.duals.get("excess", np.zeros(0)), low, high)
            value = float(costs @ answer.point) / _MAGNIFY + shift
            return Mixture(value, weights / weights.sum(), prices)
    return None
