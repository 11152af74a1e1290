"""Solve `x = b + c M x` for a non-negative `M` whose powers, times those of `c`, vanish.

Tiny systems are solved directly, middling ones by plain iteration, and large ones by compiled
Gauss–Seidel sweeps over strongly connected components. Each way ends with a residual of at most
`tolerance` times the norm of `x`, in L1, or as near to that as rounding allows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.csgraph import connected_components

from pr_models.arrays import EPS, Array, Sparse, pointers
from pr_models.kernels.sweeps import Triple, solve_blocks

A = TypeVar("A")
B = TypeVar("B")

DIRECT_SIZE = 300
ITERATED_WORK = 5e7  # multiplications that are cheaper than loading a compiled kernel
PARALLEL_LINKS = 200_000


class System:
    """`x = b + scale (matrix + extra) x`.

    With `order`, sweeps take the rows in that order as one block, and components are not sought.
    """

    def __init__(
        self,
        matrix: Sparse,
        scale: float,
        extra: Sparse | None = None,
        order: Array | None = None,
        diagonal: Array | None = None,
    ) -> None:
        self.matrix, self.scale, self.order, self.diagonal = matrix, scale, order, diagonal
        self.extra = sp.csr_array(matrix.shape) if extra is None else extra
        self.links = matrix.nnz + self.extra.nnz

    def solve(
        self, rhs: Array, start: Array | None = None, tolerance: float = 1e-14, enough: float = 0.0
    ) -> Array:
        """The solution; `enough` is an absolute L1 residual that will also do."""
        if not rhs.any():
            return np.zeros(len(rhs))
        if len(rhs) <= DIRECT_SIZE:
            return lu_solve(self._factors, rhs)
        x = np.array(rhs if start is None else start, float)
        tolerance = max(tolerance, 4 * EPS)
        steps = math.ceil(math.log(EPS / 16) / math.log(self.scale)) + 10
        if steps * (self.links + 4 * len(x) + 4000) > ITERATED_WORK:
            parts = _triple(self.matrix), _triple(self.extra)
            limits = tolerance, enough, steps // 2
            if solve_blocks(math.inf, *parts, self.scale, rhs, x, *self._plan, *limits):
                return x
        return self._iterate(rhs, x, tolerance, enough, 2 * steps)

    def sweep(self, rhs: Array, x: Array) -> Array:
        """Two Gauss–Seidel sweeps, in place."""
        parts = _triple(self.matrix), _triple(self.extra)
        solve_blocks(math.inf, *parts, self.scale, rhs, x, *self._plan, 0.0, math.inf, 1)
        return x

    def apply(self, x: Array) -> Array:
        product = self.matrix @ x
        return self.scale * (product + self.extra @ x if self.extra.nnz else product)

    def prepare(self) -> System:
        """Do now the work that several solves share."""
        _ = self._plan if self.links > PARALLEL_LINKS else None
        return self

    def _iterate(self, rhs: Array, x: Array, tolerance: float, enough: float, steps: int) -> Array:
        """Plain iteration, whose error after `steps` steps is below rounding whatever the start."""
        for _ in range(0, steps, 4):
            for _ in range(4):
                x, before = rhs + self.apply(x), x
            if np.abs(x - before).sum() <= tolerance * np.abs(x).sum() + enough:
                break
        return x

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        dense = self.matrix.toarray() + self.extra.toarray()
        return lu_factor(np.eye(len(dense)) - self.scale * dense)

    @cached_property
    def _plan(self) -> tuple[Array, Array, Array]:
        """The order of the rows, the starts of the blocks, and each row's gain."""
        diagonal = self.matrix.diagonal() if self.diagonal is None else self.diagonal
        gain = 1 / (1 - self.scale * (diagonal + self.extra.diagonal()))
        if self.order is not None:
            return self.order.astype(np.uint32), np.array([0, len(self.order)]), gain
        whole = self.matrix + self.extra if self.extra.nnz else self.matrix
        labels = ordered_components(whole)
        order = np.argsort(labels, kind="stable").astype(np.uint32)
        return order, pointers(np.bincount(labels)), gain


def ordered_components(matrix: Sparse) -> Array:
    """Labels such that no entry leads from a row to a column with a higher label."""
    labels = connected_components(matrix, connection="strong")[1]
    # SciPy numbers components in this order but does not promise to, so it is checked.
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if len(filled):
        highest = np.maximum.reduceat(labels[matrix.indices], matrix.indptr[filled])
        if (highest > labels[filled]).any():
            return np.zeros_like(labels)
    return labels


def both(first: Callable[[], A], second: Callable[[], B], links: int) -> tuple[A, B]:
    """The results of two jobs, on two threads if a graph of so many links makes that pay."""
    if links < PARALLEL_LINKS:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(second)
        return first(), later.result()


def _triple(matrix: Sparse) -> Triple:
    starts, columns = (np.asarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
    return starts.view(np.uint32), columns.view(np.uint32), matrix.data
