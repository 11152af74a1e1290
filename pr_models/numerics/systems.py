"""Solve `x = b + c M x`, or its transpose, for a non-negative `M` with `(cM)^k → 0`.

Tiny systems are solved directly, and others by Gauss–Seidel sweeps, one strongly connected
component after another. Each way ends with a residual of at most `tolerance` times the norm of `x`,
in L1, or as near to that as rounding allows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pr_models.numerics.arrays import EPS, Array, Sparse
from pr_models.numerics.caching import once
from pr_models.numerics.kernels.library import kernels
from pr_models.numerics.packed import Packed, StandingMatrix

#: Systems of up to this many rows are solved as dense matrices.
DIRECT_SIZE = 300
#: Rounding keeps a relative residual from going much below this.
_LEAST_TOLERANCE = 4 * EPS
#: Plain iteration is given the steps that shrink an error by this factor, and a few spare ones.
_CONTRACTION, _SPARE_STEPS = EPS / 16, 10
#: Measuring the residual takes passes over the vector, so it is done once in so many steps.
_STEPS_PER_CHECK = 4


@dataclass(frozen=True, eq=False)
class System:
    """`x = b + discount (standing + extra) x`. The standing matrix's plan must suit both."""

    standing: StandingMatrix
    discount: float
    extra: Sparse | None = None

    @once
    def parts(self) -> list[Sparse]:
        extras = [] if self.extra is None else [self.standing.converted(self.extra)]
        return [self.standing.matrix, *extras]

    @property
    def size(self) -> int:
        return self.standing.size

    @property
    def links(self) -> int:
        """About how many entries it has."""
        return int(self.standing.source.nnz + (0 if self.extra is None else self.extra.nnz))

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
            dense = np.eye(self.size) - self.discount * sum(part.toarray() for part in self.parts)
            return np.linalg.solve(dense.T if transposed else dense, rhs)
        x = np.array(rhs if start is None else start, float)
        tolerance = max(tolerance, _LEAST_TOLERANCE)
        steps = math.ceil(math.log(_CONTRACTION) / math.log(self.discount)) + _SPARE_STEPS
        if self._sweeps(rhs, x, transposed, (tolerance, enough, steps // 2)):
            return x
        if not np.isfinite(x).all():  # the acceleration squares its steps, which may overflow
            x = rhs
        # After so many plain steps the error is below rounding, whatever the start.
        parts = [part.T if transposed else part for part in self.parts]
        for step in range(1, 2 * steps + 1):
            before = x
            x = rhs + self.discount * sum(part @ before for part in parts)
            is_checked = step % _STEPS_PER_CHECK == 0
            if is_checked and np.abs(x - before).sum() <= tolerance * np.abs(x).sum() + enough:
                break
        return x

    def sweep(self, rhs: Array, x: Array) -> Array:
        """Two Gauss–Seidel sweeps, in place."""
        self._sweeps(rhs, x, False, (0.0, math.inf, 1))
        return x

    def step(self, rhs: Array, x: Array) -> Array:
        """`b + discount (standing + extra) x`."""
        packed = None if self.size <= DIRECT_SIZE else self._by_rows
        if packed is None:
            return rhs + self.discount * sum(part @ x for part in self.parts)
        result = np.array(rhs, float)
        kernels.add_product(*packed, self.standing.plan.record, self.discount, x, result)
        return result

    def _sweeps(
        self, rhs: Array, x: Array, transposed: bool, limits: tuple[float, float, int]
    ) -> bool:
        """Whether the plan suits the matrices, and every block met the limits."""
        packed = self._by_columns if transposed else self._by_rows
        if packed is None:
            return False
        plan = self.standing.plan.record
        return bool(kernels.solve_blocks(*packed, plan, transposed, self.discount, rhs, x, limits))

    @once
    def _by_rows(self) -> tuple[Packed, Packed] | None:
        return self._with_extra(self.standing.by_rows, transposed=False)

    @once
    def _by_columns(self) -> tuple[Packed, Packed] | None:
        return self._with_extra(self.standing.by_columns, transposed=True)

    def _with_extra(self, packed: Packed | None, transposed: bool) -> tuple[Packed, Packed] | None:
        if packed is None:
            return None
        if self.extra is None:
            return packed, Packed.empty(packed.scale)
        extra = self.standing.pack_extra(self.extra, transposed, packed.scale)
        return None if extra is None else (packed, extra)
