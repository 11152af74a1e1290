"""Move and scale the columns of a sparse matrix in one pass."""

from __future__ import annotations

from pr_models.numerics.arrays import Array
from pr_models.numerics.jit import Kernel


@Kernel
def relabel(
    columns: Array,
    values: Array,
    place: Array,
    factor: Array,
    new_columns: Array,
    new_values: Array,
) -> None:
    """Move and scale each column. NumPy would need three temporary arrays of this length."""
    for e in range(len(columns)):
        new_columns[e] = place[columns[e]]
        new_values[e] = values[e] * factor[columns[e]]
