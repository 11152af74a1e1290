"""Write out the best rows, whose links from pools the greedy step leaves implicit."""

from __future__ import annotations

import numpy as np

from pr_models.numerics.arrays import Array
from pr_models.numerics.jit import Kernel

_END = 2**31


@Kernel
def expand(
    page: Array,
    self_links: Array,
    starts: Array,
    target: Array,
    best_rows: tuple[Array, Array, Array, Array, Array],
    ranked: Array,
    by_target: Array,
    out: tuple[Array, Array, Array],
) -> None:
    """Write the rows of a `bellman.Choice` as sorted CSR, with each row's length."""
    span, cut, pool_share, last_share, shares = best_rows
    lengths, columns, values = out
    size = 0
    drawn = np.empty(len(ranked) + 1, np.int64)
    for c in range(len(page)):
        first = span[c, 0]
        length = span[c, 1]
        count = 0
        if cut[c] ** 2 < length:  # so few that sorting them beats a pass over the pool
            for j in ranked[first : first + cut[c]]:
                at = count
                count = count + 1
                while at > 0 and drawn[at - 1] > j:
                    drawn[at] = drawn[at - 1]
                    at = at - 1
                drawn[at] = j
        else:
            for k in range(first, first + length):
                drawn[count] = ranked[first + by_target[k]]
                count += by_target[k] < cut[c]
        drawn[count] = _END
        final = ranked[first + cut[c] - 1] if cut[c] else -1
        begin = size
        e = starts[c]
        end = starts[c + 1]
        barred = -1 if self_links[c] else page[c]
        for k in range(count + 1):
            j = drawn[k]
            listed = k == count or j == barred
            while e < end and target[e] <= j:
                listed = listed or target[e] == j
                if shares[e] > 0:
                    columns[size] = target[e]
                    values[size] = shares[e]
                    size += 1
                e += 1
            if not listed:
                columns[size] = j
                values[size] = last_share[c] if j == final else pool_share[c]
                size += 1
        lengths[page[c]] = size - begin
