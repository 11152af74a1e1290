"""Solve `N v = b` for a positive definite `N = K Kᵀ + E − C Cᵀ`, which is given by its parts.

Conjugate gradients need only products, and are quick while `N` is well conditioned. Once they are
not, a factorisation serves as their preconditioner, if the graph allows one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.linalg import spilu

from pr_models.numerics.arrays import Array, Sparse, row_of_entries, with_values
from pr_models.numerics.threads import PARALLEL_LINKS, both
from pr_models.solvers.run import Run

#: So many equations are factorised as a dense matrix: at once, and if a sparse one fills in.
_FEW, _MOST_DENSE = 2_000, 5_000
#: No factorisation is tried on more.
_MOST_SPARSE = 30_000
#: A sparse factorisation may have so many times the entries of the matrix.
_MOST_FILL = 10
#: A row is long if it has so many times the root of the number of rows as entries.
_LONG_ROW = 5
#: The factorisation has dropped some if it misses a known solution by this part.
_INEXACT = 1e-2
#: It does not pivot, so this part of the diagonal is added to keep it stable.
_SPARSE_RIDGE = 1e-9
#: Dense products are quicker for columns that have more than this part of their entries.
_LONG_COLUMN = 0.2
#: These parts of the diagonal are added in turn, until a dense factorisation succeeds.
_RIDGES = 1e-14, 1e-11, 1e-8, 1e-4
#: The most steps with a factorisation, before one is made, and where none can be.
_FACTORISED_STEPS, _TRIAL_STEPS, _MOST_STEPS = 40, 200, 3_000

Solve = Callable[[Array], Array]


@dataclass(eq=False)
class Experience:
    """What the systems so far have shown. The next one is likely to be alike."""

    needs_factors: bool = False
    fills_in: bool = False
    is_tried: bool = False  # whether a sparse factorisation has been tried for its fill
    pattern: Sparse | None = None  # the matrix that `factors` were last made of
    factors: Any = None


class Tolerance(NamedTuple):
    """On the norm of the residual times the `weights`; `relative` is to that of the right side."""

    weights: Array
    absolute: float
    relative: float


class NormalEquations:
    """`added` is `Kᵀ`, `square` is `E` and `taken` is `Cᵀ`."""

    def __init__(
        self, added: Sparse, square: Sparse, taken: Sparse, experience: Experience, run: Run
    ) -> None:
        self.square, self.experience, self.run = square, experience, run
        self.size = square.shape[0]
        rows = sp.vstack([added, taken], "csr")
        used = np.flatnonzero(np.diff(rows.indptr))
        starts = rows.indptr[np.append(used, -1)]
        self.columns = sp.csc_array((rows.data, rows.indices, starts), (self.size, len(used)))
        self.signs = np.where(used < added.shape[0], 1.0, -1.0)
        squares = with_values(self.columns, self.columns.data**2)
        whole = square.diagonal() + squares @ (self.signs > 0)
        diagonal = np.maximum(whole - squares @ (self.signs < 0), _RIDGES[0] * whole)
        self.scale = np.where(whole > 0, diagonal, 1) ** -0.5

    def solve(self, rhs: Array, tolerance: Tolerance, guess: Array | None) -> Array:
        """The best multiple of the guess is the start."""
        weights, experience = tolerance.weights, self.experience
        enough = max(tolerance.absolute, tolerance.relative * np.linalg.norm(weights * rhs))
        start = np.zeros(self.size)
        if guess is not None and (energy := guess @ self._times(guess)) > 0:
            start = guess * (guess @ rhs) / energy
        iterate = partial(self._iterate, rhs, lambda left: np.linalg.norm(weights * left) <= enough)
        by_diagonal = partial(np.multiply, self.scale**2)
        if not experience.needs_factors:
            start, is_done = iterate(start, by_diagonal, _TRIAL_STEPS)
            if is_done:
                return start
            experience.needs_factors = True
        inverse = self._inverse
        if inverse is None:
            return iterate(start, by_diagonal, _MOST_STEPS)[0]
        return iterate(start, lambda r: self.scale * inverse(self.scale * r), _FACTORISED_STEPS)[0]

    def _times(self, vector: Array) -> Array:
        def part(rows: Sparse, columns: Sparse, signs: Array) -> Array:
            return columns @ (signs * (rows @ vector))

        jobs = [partial(part, *piece) for piece in self._pieces]
        products = both(jobs[0], jobs[1], self.columns.nnz) if len(jobs) > 1 else [jobs[0]()]
        return sum(products, self.square @ vector)

    @cached_property
    def _pieces(self) -> list[tuple[Sparse, Sparse, Array]]:
        """The columns as rows and as they are, with their signs; if many, in two halves."""
        pieces = [(self.columns, self.signs)]
        if self.columns.nnz >= PARALLEL_LINKS:
            middle = np.searchsorted(self.columns.indptr, self.columns.nnz // 2)
            halves = np.s_[:middle], np.s_[middle:]
            pieces = [(self.columns[:, half], self.signs[half]) for half in halves]
        return [(columns.T, columns, signs) for columns, signs in pieces]

    def _iterate(
        self,
        rhs: Array,
        is_small: Callable[[Array], Any],
        start: Array,
        precondition: Solve,
        steps: int,
    ) -> tuple[Array, bool]:
        """SciPy's conjugate gradients can stop only on the plain norm, which says little here."""
        found, residual = start.copy(), rhs - self._times(start)
        direction, before = np.zeros(self.size), 1.0
        for _ in range(steps):
            if is_small(residual) or self.run.over:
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
        """About that of the scaled matrix."""
        experience, scale = self.experience, self.scale
        if self.size > (_MOST_DENSE if experience.fills_in else _MOST_SPARSE):
            return None
        both_scales = scale[row_of_entries(self.square)] * scale[self.square.indices]
        square = with_values(self.square, self.square.data * both_scales)
        columns = with_values(self.columns, self.columns.data * scale[self.columns.indices])
        if self.size > _FEW and not experience.fills_in:
            inverse = _sparse_inverse(square, columns, self.signs, experience)
            if inverse is not None or self.size > _MOST_DENSE:
                return inverse
        return _dense_inverse(square, columns, self.signs)


def _dense_inverse(square: Sparse, columns: Sparse, signs: Array) -> Solve | None:
    is_long = np.diff(columns.indptr) > _LONG_COLUMN * columns.shape[0]
    short, long = columns[:, ~is_long], columns[:, is_long].toarray()
    matrix = (square + short @ sp.diags_array(signs[~is_long]) @ short.T).toarray()
    matrix += long * signs[is_long] @ long.T
    for ridge in _RIDGES:
        matrix[np.diag_indices_from(matrix)] += ridge
        factor, failed = dpotrf(matrix, clean=False)
        if not failed:
            return partial(_by_cholesky, factor)
    return None


def _by_cholesky(factor: Array, rhs: Array) -> Array:
    return dpotrs(factor, rhs)[0]


def _sparse_inverse(
    square: Sparse, columns: Sparse, signs: Array, experience: Experience
) -> Solve | None:
    """Each column gets an equation of its own, since their products would be far denser.

    That matrix is quasi-definite, so it needs no pivoting. While its pattern stays the same, the
    factors keep theirs too, and only their numbers are found anew.
    """
    size, extra = columns.shape
    ridge = _SPARSE_RIDGE + _RIDGES[0] * square.diagonal()  # `E` and `C Cᵀ` may nearly cancel
    corner = sp.triu(square + sp.diags_array(ridge), format="csc")
    corner.resize((size + extra, size))
    border = sp.vstack([columns, sp.diags_array(-signs, format="csc")], "csc")
    upper = sp.hstack([corner, border], "csc")
    upper.sort_indices()
    if not experience.is_tried:
        experience.is_tried = True
        experience.fills_in = _fills_in(upper + sp.triu(upper, 1).T)
    if experience.fills_in:
        return None
    before, experience.pattern = experience.pattern, upper
    try:
        is_alike = before is not None and _has_same_pattern(before, upper)
        if not (is_alike and _updated(experience.factors, upper)):
            experience.factors = qdldl.Solver(upper, upper=True)
    except RuntimeError:  # a pivot is 0
        experience.pattern = None
        return None
    return lambda rhs: experience.factors.solve(np.append(rhs, np.zeros(extra)))[:size]


def _updated(factors: Any, upper: Sparse) -> bool:
    """Did it succeed? At a pivot of 0, qdldl's `update` stops in silence, with wrong factors."""
    factors.update(upper, upper=True)
    return bool(factors.factors()[1].all())


def _fills_in(matrix: Sparse) -> bool:
    """An incomplete factorisation that drops nothing for its size is a complete one with a limit.

    The few long rows are left out: they go last and add little, but make the ordering slow.
    """
    is_short = np.diff(matrix.indptr) <= _LONG_ROW * np.sqrt(matrix.shape[0])
    matrix = matrix[is_short][:, is_short]
    limit = {"drop_tol": 0.0, "fill_factor": _MOST_FILL, "drop_rule": "basic,area"}
    pivots = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
    narrow = {"panel_size": 1, "relax": 1}  # the factors have hardly any dense blocks
    try:
        factors = spilu(
            matrix.tocsc(), **limit, **pivots, **narrow, options={"SymmetricMode": True}
        )
    except RuntimeError:  # a pivot is 0
        return True
    known = np.cos(np.arange(matrix.shape[0]))
    return not np.abs(factors.solve(matrix @ known) - known).mean() < _INEXACT


def _has_same_pattern(one: Sparse, other: Sparse) -> bool:
    return np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)
