"""Sparse linear systems of Markov chains, to be solved for several right-hand sides."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab, splu

from pr_models.numerics.arrays import EPS, Array, Sparse, row_of_entries

#: Up to this many states, a factorisation is quick however much it fills in.
KRYLOV_SIZE = 1000
#: Solutions are clipped to this size, so that the callers' residuals stay finite.
_LARGEST_VALUE = 1e200
#: A right-hand side above 1 raises that size in proportion, by at most this factor.
_LARGEST_SCALE = 1e105


class _Krylov(NamedTuple):
    target: float = 1e-14  # the relative residual aimed at, which is near the limit of rounding
    accepted: float = 1e-10  # the true residual may lag behind BiCGSTAB's recurrence for it
    max_steps: int = 500  # a chain that needs more mixes slowly, and so suits a factorisation
    min_moves_per_state: float = 1.1  # below, the chain is nearly deterministic: LU has no fill-in


_KRYLOV = _Krylov()


class LinearSolver:
    """BiCGSTAB, or sparse LU. LU fills in on chains that mix fast; BiCGSTAB stalls on the others.

    An M-matrix needs no `pivoting`, and without it a solution that should be 0 is exactly 0.
    """

    def __init__(self, system: Sparse, moves: Sparse, pivoting: bool = False) -> None:
        self.system = sp.csc_array(system)
        self.pivoting = pivoting
        is_large = system.shape[0] > KRYLOV_SIZE
        # As over a horizon. In its own order, a triangular matrix has no fill-in.
        self.is_triangular = is_large and bool((moves.indices >= row_of_entries(moves)).all())
        self.tries_krylov = is_large and not (self.is_triangular or _is_local(moves))

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        if not rhs.any():
            return np.zeros(len(rhs))
        if self.tries_krylov:
            found = _krylov(self.system.T if transposed else self.system, rhs)
            if found is not None:
                return found
            self.tries_krylov = False
        # An overflow shows in the residuals, which every caller checks.
        found = self._factors.solve(rhs, "T" if transposed else "N")
        largest = _LARGEST_VALUE * np.clip(np.abs(rhs).max(), 1, _LARGEST_SCALE)
        return np.clip(np.nan_to_num(found), -largest, largest)

    @cached_property
    def _factors(self) -> Any:
        threshold = 1.0 if self.pivoting else 0.0
        try:
            return splu(self.system, "NATURAL" if self.is_triangular else "COLAMD", threshold)
        except RuntimeError:  # singular up to rounding: some states take for ever to leave
            shift = 4 * EPS * sp.eye_array(self.system.shape[0])
            return splu(sp.csc_array(self.system + shift))


def _is_local(moves: Sparse) -> bool:
    """Whether the moves are nearly all deterministic, or as short as on a line or a grid."""
    size = moves.shape[0]
    reach = np.median(np.abs(moves.indices - row_of_entries(moves)))
    nearly_deterministic = moves.nnz <= _KRYLOV.min_moves_per_state * size
    return bool(nearly_deterministic or reach <= 2 * np.sqrt(size))  # twice the width of a grid


def _krylov(system: Sparse | sp.csc_array, rhs: Array) -> Array | None:
    """BiCGSTAB starts from a fixed pseudo-random point, since from 0 it often breaks down."""
    scale = np.abs(rhs).max()
    rhs = rhs / scale
    start = np.random.default_rng(0).random(len(rhs)) / len(rhs)
    with np.errstate(all="ignore"):
        found, _ = bicgstab(system, rhs, start, rtol=_KRYLOV.target, maxiter=_KRYLOV.max_steps)
        converged = np.abs(system @ found - rhs).max() <= _KRYLOV.accepted
    return scale * found if converged else None
