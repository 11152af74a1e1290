"""Project a nearly feasible point onto the constraints of a programme."""

import numpy as np

from pr_models.formulations.programme import Programme, total
from pr_models.numerics.arrays import Array
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.backends.supervision import supervised
from pr_models.solvers.run import Run

#: The step is scaled so that HiGHS's usual tolerance on it is far below any on the point.
_SCALE = 1e4


def nearest_feasible(
    programme: Programme, point: Array, run: Run, weights: Array | float = 1.0
) -> Array | None:
    """The nearest point in weighted L1, by a programme in the step. None if HiGHS finds none."""
    lower, upper = programme.lower, programme.upper
    point = np.clip(point, lower, upper)
    nearest, keys = Programme(), (np.arange(len(point)),)
    nearest.add_variables("up", keys, upper=_SCALE * (upper - point))
    nearest.add_variables("down", keys, upper=_SCALE * (point - lower))
    nearest.cost = -total(nearest["up"] + nearest["down"], weights)
    step = nearest["up"] - nearest["down"]
    for name, rows in programme.rows.items():
        matrix, sense = programme.fit(rows.matrix), "==" if rows.equality else "<="
        slack = rows.bound - matrix @ point
        nearest.add_rows(name, rows.keys, matrix @ step, sense, _SCALE * slack)
    with supervised(run):
        # Presolve takes the rounding in redundant equations for a conflict.
        found = Highs(nearest, precise=False, presolve="off").solve(run).point
    return None if found is None else point + step @ found / _SCALE
