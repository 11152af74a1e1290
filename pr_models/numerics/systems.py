"""Solve `x = b + c M x`, or its transpose, for a non-negative `M` with `(cM)^k → 0`.

The discount `c` is a number, or a diagonal matrix.

Tiny systems are solved directly, and others by Gauss–Seidel sweeps, one strongly connected
component after another. Each way ends with a residual of at most `tolerance` times the norm of `x`,
in L1, or as near to that as rounding allows.
"""

import math
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pr_models.numerics.arrays import EPS, Array, Sparse, scale_rows
from pr_models.numerics.kernels.library import kernels
from pr_models.numerics.packed import FixedMatrix, Packed
from pr_models.numerics.threads import once

#: Systems of up to this many rows are solved as dense matrices.
DIRECT_SIZE = 300
#: Rounding keeps a relative residual from going much below this.
_LEAST_TOLERANCE = 4 * EPS
#: Called before each solve. By raising, it ends a long series of them.
BEFORE_SOLVE: ContextVar[Callable[[], None]] = ContextVar("before_solve", default=lambda: None)


class _Iteration(NamedTuple):
    contraction: float = EPS / 16  # the step limit shrinks any error by this, to below rounding
    spare_steps: int = 10  # added to that limit, which is very low for a small discount
    most_steps: int = 40_000  # where Jacobi iteration could need more, a sparse LU is sooner done


_ITERATION = _Iteration()


@dataclass(frozen=True, eq=False)
class System:
    """`x = b + discount (fixed + extra) x`. The fixed matrix's plan must suit both.

    `longest` bounds the row sums of the inverse. It is needed if a row's discount can be 1.
    """

    fixed: FixedMatrix
    discount: float | Array
    extra: Sparse | None = None
    longest: float | None = None

    @property
    def discounts(self) -> Array:
        return np.broadcast_to(np.asarray(self.discount, float), self.size)

    @once
    def parts(self) -> list[Sparse]:
        extras = [] if self.extra is None else [self.fixed.converted(self.extra)]
        return [self.fixed.matrix, *extras]

    @property
    def size(self) -> int:
        return self.fixed.size

    @property
    def links(self) -> int:
        """About how many entries it has."""
        return int(self.fixed.source.nnz + (0 if self.extra is None else self.extra.nnz))

    def solve(
        self,
        rhs: Array,
        start: Array | None = None,
        tolerance: float = 1e-14,
        enough: float = 0.0,
        transposed: bool = False,
    ) -> Array:
        """The solution; `enough` is an absolute L1 residual that will also do."""
        BEFORE_SOLVE.get()()
        if not rhs.any():
            return np.zeros(self.size)
        if self.size <= DIRECT_SIZE:
            rows = sum(part.toarray() for part in self.parts)
            dense = np.eye(self.size) - self.discounts[:, None] * rows
            return np.linalg.solve(dense.T if transposed else dense, rhs)
        x = np.array(rhs if start is None else start, float)
        tolerance = max(tolerance, _LEAST_TOLERANCE)
        longest = self.longest or 1 / (1 - np.max(self.discount))
        steps = math.ceil(-math.log(_ITERATION.contraction) * longest) + _ITERATION.spare_steps
        limits = tolerance, enough, min(steps, _ITERATION.most_steps) // 2
        if self._sweeps(rhs, x, transposed, limits):
            return x
        by_rows = scale_rows(sum(self.parts[1:], self.parts[0]), self.discounts)
        matrix = by_rows.T if transposed else by_rows
        if steps > _ITERATION.most_steps:
            return splu(sp.csc_array(sp.eye_array(self.size) - matrix)).solve(rhs)
        if not np.isfinite(x).all():  # the acceleration squares its steps, which may overflow
            x = rhs
        # Jacobi iteration contracts, so the error ends below rounding, whatever the start.
        for _ in range(2 * steps):
            before = x
            x = rhs + matrix @ before
            if np.abs(x - before).sum() <= tolerance * np.abs(x).sum() + enough:
                break
        return x

    def step(self, rhs: Array, x: Array) -> Array:
        """`b + discount (fixed + extra) x`."""
        packed = None if self.size <= DIRECT_SIZE else self._by_rows
        if packed is None:
            return rhs + self.discount * sum(part @ x for part in self.parts)
        result = np.array(rhs, float)
        kernels.add_product(*packed, self.fixed.plan.record, self.discounts, x, result)
        return result

    def _sweeps(self, rhs: Array, x: Array, transposed: bool, limits: tuple[Any, ...]) -> bool:
        """Whether the plan suits the matrices, and every block met the `Limits` of `kernels.h`."""
        packed = self._by_columns if transposed else self._by_rows
        if packed is None:
            return False
        plan = self.fixed.plan.record
        return bool(kernels.solve_blocks(*packed, plan, transposed, self.discounts, rhs, x, limits))

    @once
    def _by_rows(self) -> tuple[Packed, Packed] | None:
        return self._with_extra(self.fixed.by_rows, transposed=False)

    @once
    def _by_columns(self) -> tuple[Packed, Packed] | None:
        return self._with_extra(self.fixed.by_columns, transposed=True)

    def _with_extra(self, packed: Packed | None, transposed: bool) -> tuple[Packed, Packed] | None:
        if packed is None:
            return None
        if self.extra is None:
            return packed, Packed.empty(packed.scale)
        extra = self.fixed.pack_extra(self.extra, transposed, packed.scale)
        return None if extra is None else (packed, extra)
