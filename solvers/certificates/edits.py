"""The rows of `S` that a list of changes leads to."""

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    csr,
    first_flagged,
    keep_rows,
    mask_of,
    replace_rows,
    sample,
)
from pr_models.results.changes import ADD, REMOVE, WEIGHT
from pr_models.web.chain import rows_of_weights
from pr_models.web.graph import Graph, matrices_of

#: A row that lacks less than this of 1 does so by rounding, and has no jump.
_ROW_ROUNDING = 1e-10


def edited_rows(
    graph: Graph, source: Array, target: Array, action: Array, share: Array, weight: Array
) -> Sparse:
    """All rows, in the form of a chain's.

    A share counts only where the action is to reweight, and a weight only where it is to add.
    """
    n = len(graph)
    shape = matrices_of(graph).shares.shape

    def refuse(bad: Array, cause: str) -> None:
        at = first_flagged(bad)
        if at is not None:
            raise InputError(f'"{graph.names[source[at]]}" → "{graph.names[target[at]]}" {cause}.')

    given = matrices_of(graph).weights
    weights = sp.csr_array((given.data, given.indices, np.pad(given.indptr, (0, 1), "edge")), shape)
    old = sample(weights, source, target)
    discrete = action != WEIGHT
    refuse(sample(csr(1, source, target, shape), source, target) > 1, "is listed twice")
    refuse((action == ADD) & (old > 0), "is to be added, but exists already")
    refuse((action == REMOVE) & (old == 0), "is to be removed, but does not exist")
    refuse(~discrete & ~(share >= 0), "needs a share of 0 or more")
    refuse((action == ADD) & ~(weight > 0), "needs a weight above 0")
    relinked = mask_of(source[discrete], n + 1)
    reweighted = mask_of(source[~discrete], n + 1)
    refuse(discrete & reweighted[source], "is on a page that is also reweighted")
    step = np.where(action == ADD, weight, -old)
    links = keep_rows(weights, relinked) + csr(
        step[discrete], source[discrete], target[discrete], shape
    )
    shares = rows_of_weights(links, np.flatnonzero(relinked))
    shares = shares + csr(share[~discrete], source[~discrete], target[~discrete], shape)
    edited = np.flatnonzero(relinked | reweighted)
    return replace_rows(matrices_of(graph).shares, with_jumps(shares), edited)


def with_jumps(shares: Sparse) -> Sparse:
    """The rows with what their shares lack of 1, beyond rounding, in the last column."""
    n = shares.shape[0] - 1
    lacking = (1 - shares @ np.ones(n + 1))[:n]
    lacking[lacking < _ROW_ROUNDING] = 0
    return shares + csr(lacking, np.arange(n), np.full(n, n), shares.shape)
