"""Solve `x = b + c M x`, or its transpose, for a non-negative `M` with `(cM)^k → 0`.

Tiny systems are solved directly, middling ones by plain iteration, and large ones by compiled
Gauss–Seidel sweeps, one strongly connected component after another. Each way ends with a residual
of at most `tolerance` times the norm of `x`, in L1, or as near to that as rounding allows.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pr_models.numerics.arrays import EPS, Array, Sparse, pointers
from pr_models.numerics.gauss_seidel import MEMORY, SMALL, Triple, compact, iterate, solve_blocks

#: Systems of up to this many rows are solved as dense matrices.
DIRECT_SIZE = 300
#: So many multiplications are cheaper than loading a compiled kernel.
ITERATED_WORK = 5e7
#: What a plain step costs beside its links, in multiplications: for each row, and once.
_WORK_PER_ROW, _WORK_PER_STEP = 4, 4000
#: Rounding keeps a relative residual from going much below this.
_LEAST_TOLERANCE = 4 * EPS
#: Plain iteration is given the steps that shrink an error by this factor, and a few spare ones.
_CONTRACTION, _SPARE_STEPS = EPS / 16, 10
#: Measuring the residual takes passes over the vector, so it is done once in so many steps.
_STEPS_PER_CHECK = 4


class Plan(NamedTuple):
    """Rows in blocks, such that no row refers to a later block. Rows left out are held fixed."""

    order: Array
    bounds: Array
    place: Array

    @classmethod
    def of(cls, order: Array, lengths: Array | list[int], size: int) -> Plan:
        place = np.full(size, -1, np.int32)
        place[order] = np.arange(len(order), dtype=np.int32)
        lengths = np.asarray(lengths)
        return cls(order.astype(np.uint32), pointers(lengths[lengths > 0]), place)

    @classmethod
    def of_labels(cls, labels: Array) -> Plan:
        return cls.of(np.argsort(labels, kind="stable"), np.bincount(labels), len(labels))


def components(matrix: Sparse) -> Array:
    """Labels of the strongly connected components, none of which leads to a higher one.

    SciPy numbers them so without promising to. The kernel notices if the order fails, and the
    system is then solved by plain iteration.
    """
    return connected_components(matrix, connection="strong")[1]


class System:
    """`x = b + scale (matrix + extra) x`. `plan` is asked only if the system is large."""

    def __init__(
        self, matrix: Sparse, scale: float, plan: Callable[[], Plan], extra: Sparse | None = None
    ) -> None:
        self.parts = [matrix, sp.csr_array(matrix.shape) if extra is None else extra]
        self.scale = scale
        self.plan = plan
        self.size = matrix.shape[0]
        self.links = sum(part.nnz for part in self.parts)

    def solve(
        self,
        rhs: Array,
        start: Array | None = None,
        tolerance: float = 1e-14,
        enough: float = 0.0,
        transposed: bool = False,
    ) -> Array:
        """The solution; `enough` is an absolute L1 residual that will also do."""
        if not rhs.any():
            return np.zeros(self.size)
        if self.size <= DIRECT_SIZE:
            dense = np.eye(self.size) - self.scale * sum(part.toarray() for part in self.parts)
            return np.linalg.solve(dense.T if transposed else dense, rhs)
        x = np.array(rhs if start is None else start, float)
        tolerance = max(tolerance, _LEAST_TOLERANCE)
        steps = math.ceil(math.log(_CONTRACTION) / math.log(self.scale)) + _SPARE_STEPS
        step_work = self.links + _WORK_PER_ROW * self.size + _WORK_PER_STEP
        is_large = steps * step_work > ITERATED_WORK
        if is_large and self._sweeps(rhs, x, transposed, (tolerance, enough, steps // 2)):
            return x
        # After so many plain steps the error is below rounding, whatever the start.
        parts = [part.T if transposed else part for part in self.parts if part.nnz]
        for step in range(1, 2 * steps + 1):
            before = x
            x = rhs + self.scale * sum(part @ before for part in parts)
            is_checked = step % _STEPS_PER_CHECK == 0
            if is_checked and np.abs(x - before).sum() <= tolerance * np.abs(x).sum() + enough:
                break
        return x

    def sweep(self, rhs: Array, x: Array) -> Array:
        """Two Gauss–Seidel sweeps, in place."""
        self._sweeps(rhs, x, False, (0.0, math.inf, 1))
        return x

    def _sweeps(
        self, rhs: Array, x: Array, transposed: bool, limits: tuple[float, float, int]
    ) -> bool:
        plan = self.plan()
        parts = tuple(map(as_triple, self.parts))
        work = _workspace(int(np.diff(plan.bounds).max(initial=0)), self.links)
        arguments = parts, self.scale, transposed, rhs.copy(), x, tuple(plan), work, limits
        return bool(solve_blocks(math.inf, *arguments))


class StandingSystem(System):
    """A matrix that is swept as one block, and kept in the kernel's form for many `extra`s."""

    def __init__(self, matrix: Sparse, scale: float) -> None:
        size = matrix.shape[0]
        super().__init__(matrix, scale, lambda: Plan.of(np.arange(size), [size], size))
        self._blocks: dict[bool, tuple[Triple, Array]] = {}

    def plus(self, extra: Sparse) -> StandingSystem:
        other = copy.copy(self)
        other.parts = [self.parts[0], extra]
        other.links = self.parts[0].nnz + extra.nnz
        return other

    def _sweeps(
        self, rhs: Array, x: Array, transposed: bool, limits: tuple[float, float, int]
    ) -> bool:
        if transposed not in self._blocks:
            order, _, place = self.plan()
            diagonal, unused = np.zeros((2, self.size))
            block = _workspace(self.size, self.parts[0].nnz)[0]
            parts = as_triple(self.parts[0]), as_triple(sp.csr_array(self.parts[0].shape))
            compact(
                math.inf, parts, self.scale, transposed, x, order, place, 0, block, unused, diagonal
            )
            self._blocks[transposed] = block, 1 / (1 - diagonal)
        block, gain = self._blocks[transposed]
        extra_rows = self.parts[1].T.tocsr() if transposed else self.parts[1]
        starts, columns, values = as_triple(extra_rows)
        memory = *np.empty((2, MEMORY, self.size)), np.zeros((3, MEMORY, MEMORY))
        extra = starts, columns, np.multiply(values, self.scale, out=values if transposed else None)
        return bool(iterate(math.inf, block, extra, rhs, gain, x, memory, limits))


def _workspace(rows: int, links: int) -> tuple[Any, ...]:
    links += 3 * rows
    block = np.empty(rows + 2, np.uint32), np.empty(links, np.uint32), np.empty(links)
    vectors, points, steps = (np.empty((count, rows)) for count in (3, MEMORY, MEMORY))
    return block, vectors, points, steps, np.empty((SMALL, SMALL))


def as_triple(matrix: Sparse) -> Triple:
    starts, columns = (np.asarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
    return starts.view(np.uint32), columns.view(np.uint32), matrix.data
