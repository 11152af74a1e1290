"""Array types, and the few sparse idioms that the package shares."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pr_models.numerics.kernels.library import kernels

Array: TypeAlias = NDArray[Any]
if TYPE_CHECKING:
    Sparse: TypeAlias = sp.csr_array[Any, tuple[int, int]]
else:
    Sparse = sp.csr_array  # SciPy 1.15 cannot subscript it

EPS = float(np.finfo(float).eps)
#: Selecting the top values before sorting pays if they are under a quarter of all.
_SELECTION_RATIO = 4


def csr(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Sparse:
    """A matrix from its entries. Repeats add up and zeros are left out."""
    rows = np.asarray(rows, np.int32)
    columns = np.asarray(columns, np.int32)
    values = np.broadcast_to(np.asarray(values, float), rows.shape)
    matrix = sp.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def diagonal(values: Array) -> Sparse:
    """Several times quicker than `scipy.sparse.diags_array`, which goes through another format."""
    places = np.arange(len(values) + 1, dtype=np.int32)
    return sp.csr_array((values, places[:-1], places), (len(values), len(values)))


def row_of_entries(matrix: Sparse) -> Array:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def with_values(matrix: Sparse, values: Array) -> Sparse:
    return type(matrix)((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def pattern(matrix: Sparse) -> Sparse:
    return with_values(matrix, (matrix.data > 0).astype(float))


def scale_rows(matrix: Sparse, factors: Array) -> Sparse:
    return with_values(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def scale_columns(matrix: Sparse, factors: Array) -> Sparse:
    return with_values(matrix, matrix.data * factors[matrix.indices])


def keep_rows(matrix: Sparse, keep: Array) -> Sparse:
    """The matrix with the other rows emptied."""
    kept = matrix[keep]
    starts = kept.indptr[pointers(keep)]
    return sp.csr_array((kept.data, kept.indices, starts), shape=matrix.shape)


def as_record(matrix: Sparse) -> tuple[int, Array, Array, Array]:
    """A matrix as the kernels take it."""
    assert matrix.format == "csr"
    return matrix.shape[0], matrix.indptr, matrix.indices, matrix.data


def summed_steps(matrix: Sparse, own: Array, values: Array) -> tuple[Array, Array]:
    """For each row, `Σ_j M_j (v_j − v_s)` with `s` its `own` column, and the sum of their sizes."""
    net, gross = np.empty((2, matrix.shape[0]))
    kernels.sum_steps(as_record(matrix), own, values, net, gross)
    return net, gross


def replace_rows(matrix: Sparse, other: Sparse, rows: Array) -> Sparse:
    swap = mask_of(rows, matrix.shape[0])
    return keep_rows(matrix, ~swap) + keep_rows(other, swap) if len(rows) else matrix


def sample(matrix: Sparse, rows: Array, columns: Array) -> Array:
    """The entries at the given places."""
    if not (len(rows) and matrix.nnz):
        return np.zeros(len(rows))
    return np.asarray(matrix[rows, columns]).ravel()


def pointers(lengths: Array) -> Array:
    """Where each of several consecutive runs starts, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def ranges(starts: Array, lengths: Array) -> Array:
    """The runs `start, start + 1, …` of the given lengths, end to end."""
    ends = pointers(lengths)
    return np.repeat(starts - ends[:-1], lengths) + np.arange(ends[-1])


def per_run(reduce: np.ufunc, values: Array, starts: Array, empty: float) -> Array:
    """Reduce each run of values; `starts` is as from `pointers`."""
    result = np.full(len(starts) - 1, float(empty))
    filled = np.diff(starts) > 0
    if filled.any():
        result[filled] = reduce.reduceat(values, starts[:-1][filled])
    return result


def mask_of(indices: Array, size: int) -> Array:
    mask = np.zeros(size, bool)
    mask[indices] = True
    return mask


def first_flagged(flags: Array) -> int | None:
    return int(np.argmax(flags)) if np.any(flags) else None


def by_falling(values: Array, flags: Array) -> Array:
    """The flagged places, from the highest value down."""
    places = np.flatnonzero(flags)
    return places[np.argsort(-values[places], kind="stable")]


def highest(values: Array, count: int) -> Array:
    """The places of at least `count` of the highest values, from the top; ties stay in order."""
    places = np.arange(len(values))
    if 0 < _SELECTION_RATIO * count < len(values):
        lowest = np.sort(values)[-count]
        places = np.append(places[values > lowest], places[values == lowest][:count])
    return places[np.argsort(-values[places], kind="stable")]


def dot(left: Array, right: Array) -> float:
    """A scalar product by pairwise summation, whose rounding error does not grow with length."""
    return float(np.sum(left * right))


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def row_marks(matrix: Sparse) -> Array:
    """A random hash of each row: equal rows share it, and others almost surely do not."""
    return matrix @ np.random.default_rng(0).random(matrix.shape[1])


def combined(weights: Iterable[float], vectors: Sequence[Array]) -> Array:
    """A weighted sum."""
    total = np.zeros(len(vectors[0]))
    for weight, vector in zip(weights, vectors, strict=True):
        if weight:
            total += weight * vector
    return total
