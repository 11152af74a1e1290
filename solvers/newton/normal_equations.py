"""Solve `N v = b` for a positive definite `N = K Kᵀ + E − C Cᵀ`, which is given by its parts.

Conjugate gradients need only products, and are quick while `N` is well conditioned. Once they are
not, a factorisation serves as their preconditioner, if the graph allows one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.linalg import spilu

from pr_models.numerics.arrays import Array, Sparse, row_of_entries, scale_columns, with_values
from pr_models.numerics.threads import PARALLEL_LINKS, each
from pr_models.solvers.run import Run

Solve = Callable[[Array], Array]


class Tuning(NamedTuple):
    small_size: int = 2_000  # up to this many equations, dense Cholesky is the quickest
    max_dense_size: int = 5_000  # its memory is affordable if a sparse factorisation fills in
    max_sparse_size: int = 30_000  # beyond this, even the test for fill takes too long
    max_fill: int = 10  # times the entries of the matrix; fuller factors cost more than they save
    long_row: float = 5.0  # times √size entries; such a row makes the ordering slow
    inexact: float = 1e-2  # factors that miss a known solution by this have dropped entries
    long_column: float = 0.2  # above this density, dense products are quicker
    sparse_ridge: float = 1e-9  # keeps the sparse factorisation stable, as it does not pivot
    ridges: tuple[float, ...] = (1e-14, 1e-11, 1e-8, 1e-4)  # added until Cholesky succeeds
    trial_steps: int = 200  # of conjugate gradients; if they fail, a factorisation pays
    factorised_steps: int = 40  # with it, only the error of the ridge is left to remove
    max_steps: int = 3_000  # where no factorisation is possible


TUNING = Tuning()


@dataclass(eq=False)
class History:
    """What the systems so far have shown. The next one is likely to be alike."""

    needs_factors: bool = False
    fills_in: bool | None = None  # None until a sparse factorisation has been tried
    pattern: Array | None = None  # of the matrix that `factors` were last made of
    factors: Any = None


class Tolerance(NamedTuple):
    """On the norm of the residual times the `weights`; `relative` is to that of the right side."""

    weights: Array
    absolute: float
    relative: float


class NormalEquations:
    """`added` is `Kᵀ`, `square` is `E` and `taken` is `Cᵀ`."""

    def __init__(
        self, added: Sparse, square: Sparse, taken: Sparse, history: History, run: Run
    ) -> None:
        self.square, self.history, self.run = square, history, run
        self.size = square.shape[0]
        rows = sp.vstack([added, taken], "csr")
        used = np.flatnonzero(np.diff(rows.indptr))
        starts = rows.indptr[np.append(used, -1)]
        self.rows: Sparse = sp.csr_array((rows.data, rows.indices, starts), (len(used), self.size))
        self.signs = np.where(used < added.shape[0], 1.0, -1.0)
        squares = with_values(self.rows, self.rows.data**2).T
        undiminished = square.diagonal() + squares @ (self.signs > 0)
        least = TUNING.ridges[0] * undiminished
        diagonal = np.maximum(undiminished - squares @ (self.signs < 0), least)
        self.scale = np.where(undiminished > 0, diagonal, 1) ** -0.5

    def solve(self, rhs: Array, tolerance: Tolerance, guess: Array | None) -> Array:
        """The best multiple of the guess is the start."""
        history, start = self.history, np.zeros(self.size)
        if guess is not None and (energy := guess @ self._times(guess)) > 0:
            start = guess * (guess @ rhs) / energy
        iterate = partial(self._iterate, rhs, tolerance)
        by_diagonal = partial(np.multiply, self.scale**2)
        if not history.needs_factors:
            start, is_done = iterate(start, by_diagonal, TUNING.trial_steps)
            if is_done:
                return start
            history.needs_factors = True
        inverse = self._inverse
        if inverse is None:
            return iterate(start, by_diagonal, TUNING.max_steps)[0]
        scale = self.scale
        return iterate(start, lambda r: scale * inverse(scale * r), TUNING.factorised_steps)[0]

    def _times(self, vector: Array) -> Array:
        def product(piece: tuple[Sparse, sp.csc_array, Array]) -> Array:
            rows, columns, signs = piece
            return columns @ (signs * (rows @ vector))

        return sum(each(product, self._pieces, self.rows.nnz), self.square @ vector)

    @cached_property
    def _pieces(self) -> list[tuple[Sparse, sp.csc_array, Array]]:
        """`[K C]ᵀ`, its transpose and its signs; for two threads, in two halves."""
        pieces = [(self.rows, self.signs)]
        if self.rows.nnz >= PARALLEL_LINKS:
            middle = int(np.searchsorted(self.rows.indptr, self.rows.nnz // 2))
            halves = np.s_[:middle], np.s_[middle:]
            pieces = [(self.rows[half], self.signs[half]) for half in halves]
        return [(rows, rows.T, signs) for rows, signs in pieces]

    def _iterate(
        self, rhs: Array, tolerance: Tolerance, start: Array, precondition: Solve, steps: int
    ) -> tuple[Array, bool]:
        """SciPy's conjugate gradients can stop only on the plain norm, which says little here."""
        weights = tolerance.weights
        enough = max(tolerance.absolute, tolerance.relative * np.linalg.norm(weights * rhs))
        found, residual = start.copy(), rhs - self._times(start)
        direction, before = np.zeros(self.size), 1.0
        for _ in range(steps):
            if np.linalg.norm(weights * residual) <= enough or self.run.over:
                return found, True
            wanted = precondition(residual)
            product = wanted @ residual
            direction = wanted + product / before * direction
            image = self._times(direction)
            if not (product > 0 and direction @ image > 0):
                break
            length = product / (direction @ image)
            found += length * direction
            residual -= length * image
            before = product
        return found, False

    @cached_property
    def _inverse(self) -> Solve | None:
        """An approximate inverse of the scaled matrix."""
        history, scale = self.history, self.scale
        if self.size > (TUNING.max_dense_size if history.fills_in else TUNING.max_sparse_size):
            return None
        both_scales = scale[row_of_entries(self.square)] * scale[self.square.indices]
        square = with_values(self.square, self.square.data * both_scales)
        columns = scale_columns(self.rows, scale).T
        if self.size > TUNING.small_size and not history.fills_in:
            inverse = _sparse_inverse(square, columns, self.signs, history)
            if inverse is not None or self.size > TUNING.max_dense_size:
                return inverse
        return _dense_inverse(square, columns, self.signs)


def _dense_inverse(square: Sparse, columns: sp.csc_array, signs: Array) -> Solve | None:
    is_long = np.diff(columns.indptr) > TUNING.long_column * columns.shape[0]
    short, long = columns[:, ~is_long], columns[:, is_long].toarray()
    matrix = (square + short @ sp.diags_array(signs[~is_long]) @ short.T).toarray()
    matrix += long * signs[is_long] @ long.T
    for ridge in TUNING.ridges:
        matrix[np.diag_indices_from(matrix)] += ridge
        factor, failed = dpotrf(matrix, clean=False)
        if not failed:
            break
    return None if failed else lambda rhs: dpotrs(factor, rhs)[0]


def _sparse_inverse(
    square: Sparse, columns: sp.csc_array, signs: Array, history: History
) -> Solve | None:
    """Factorise the augmented system, since the columns' products would be far denser.

    That matrix is quasi-definite, so it needs no pivoting. While its pattern stays the same, the
    factors keep theirs too, and only their numbers are found anew.
    """
    size, extra = columns.shape
    # `E` and `C Cᵀ` may nearly cancel.
    ridge = TUNING.sparse_ridge + TUNING.ridges[0] * square.diagonal()
    corner = sp.triu(square + sp.diags_array(ridge), format="csc")
    corner = sp.csc_array((corner.data, corner.indices, corner.indptr), (size + extra, size))
    border = sp.vstack([columns, sp.diags_array(-signs, format="csc")], "csc")
    upper = sp.hstack([corner, border], "csc")
    upper.sort_indices()
    if history.fills_in is None:
        history.fills_in = _fills_in(upper + sp.triu(upper, 1).T)
    if history.fills_in:
        return None
    before, history.pattern = history.pattern, np.append(upper.indptr, upper.indices)
    try:
        is_alike = before is not None and np.array_equal(before, history.pattern)
        if not (is_alike and _updated(history.factors, upper)):
            history.factors = qdldl.Solver(upper, upper=True)
    except RuntimeError:  # a pivot is 0
        history.pattern = None
        return None
    return lambda rhs: history.factors.solve(np.append(rhs, np.zeros(extra)))[:size]


def _updated(factors: Any, upper: sp.csc_array) -> bool:
    """Did it succeed? At a pivot of 0, qdldl's `update` stops in silence, with wrong factors."""
    factors.update(upper, upper=True)
    return bool(factors.factors()[1].all())


def _fills_in(matrix: sp.csc_array) -> bool:
    """An incomplete factorisation that drops nothing for its size is a complete one with a limit.

    The few long rows are left out: they go last and add little, but make the ordering slow.
    """
    is_short = np.diff(matrix.indptr) <= TUNING.long_row * np.sqrt(matrix.shape[0])
    matrix = matrix[is_short][:, is_short]
    try:
        factors = spilu(
            matrix.tocsc(),
            drop_tol=0.0,
            fill_factor=TUNING.max_fill,
            drop_rule="basic,area",
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            panel_size=1,  # the factors have hardly any dense blocks
            relax=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # a pivot is 0
        return True
    known = np.cos(np.arange(matrix.shape[0]))
    return not np.abs(factors.solve(matrix @ known) - known).mean() < TUNING.inexact
