"""Passes over the rows of a strategy."""

from __future__ import annotations

import numpy as np

from pr_models.arrays import Array
from pr_models.kernels.jit import Kernel

_END = 2**31


@Kernel
def expand(
    page: Array,
    self_links: Array,
    starts: Array,
    target: Array,
    choice: tuple[Array, Array, Array, Array, Array],
    ranked: Array,
    by_target: Array,
    out: tuple[Array, Array, Array],
) -> None:
    """Write the rows of a `bellman.Choice` as sorted CSR, with each row's length."""
    span, cut, pool_share, last_share, shares = choice
    lengths, columns, values = out
    size, drawn = 0, np.empty(len(ranked) + 1, np.int64)
    for c in range(len(page)):
        first, length, count = span[c, 0], span[c, 1], 0
        if cut[c] ** 2 < length:  # so few that sorting them beats a pass over the pool
            for j in ranked[first : first + cut[c]]:
                at, count = count, count + 1
                while at > 0 and drawn[at - 1] > j:
                    drawn[at], at = drawn[at - 1], at - 1
                drawn[at] = j
        else:
            for k in range(first, first + length):
                drawn[count] = ranked[first + by_target[k]]
                count += by_target[k] < cut[c]
        drawn[count] = _END
        final = ranked[first + cut[c] - 1] if cut[c] else -1
        begin, e, end = size, starts[c], starts[c + 1]
        barred = -1 if self_links[c] else page[c]
        for k in range(count + 1):
            j = drawn[k]
            listed = k == count or j == barred
            while e < end and target[e] <= j:
                listed = listed or target[e] == j
                if shares[e] > 0:
                    columns[size], values[size] = target[e], shares[e]
                    size += 1
                e += 1
            if not listed:
                columns[size], values[size] = j, last_share[c] if j == final else pool_share[c]
                size += 1
        lengths[page[c]] = size - begin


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
        new_columns[e], new_values[e] = place[columns[e]], values[e] * factor[columns[e]]
