"""Sparse linear systems of Markov chains, to be solved for several right-hand sides."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab, splu

from pr_models.numerics.arrays import EPS, Array, Sparse, row_of_entries

#: Up to this many states, a factorisation is quick however much it fills in.
KRYLOV_SIZE = 1000
#: BiCGSTAB aims at this relative residual, and gives up after so many steps.
_KRYLOV_TARGET, _KRYLOV_STEPS = 1e-14, 500
#: Its answer is taken if the true residual, relative to the right-hand side, is within this.
_KRYLOV_ACCEPTED = 1e-10
#: Solutions are clipped to this size, so that the callers' residuals stay finite.
_LARGEST_VALUE = 1e200
#: With no more moves than this for each state, nearly all moves are certain.
_CERTAIN_MOVES_PER_STATE = 1.1


class LinearSolver:
    """Chains that mix fast fill a factorisation in, and those that do not defeat Krylov's method.

    An M-matrix needs no `pivoting`, and without it a solution that should be 0 is exactly 0.
    """

    def __init__(self, system: Sparse, moves: Sparse, pivoting: bool = False) -> None:
        self.system = sp.csc_array(system)
        self.pivoting = pivoting
        self.tries_krylov = system.shape[0] > KRYLOV_SIZE and not _is_local(moves)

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
        return np.clip(np.nan_to_num(found), -_LARGEST_VALUE, _LARGEST_VALUE)

    @cached_property
    def _factors(self) -> Any:
        threshold = 1.0 if self.pivoting else 0.0
        try:
            return splu(self.system, diag_pivot_thresh=threshold)
        except RuntimeError:  # singular up to rounding: some states take for ever to leave
            shift = 4 * EPS * sp.eye_array(self.system.shape[0])
            return splu(sp.csc_array(self.system + shift))


def _is_local(moves: Sparse) -> bool:
    """Whether the moves are nearly all certain, or as short as on a line or a grid."""
    size = moves.shape[0]
    reach = np.median(np.abs(moves.indices - row_of_entries(moves)))
    nearly_certain = moves.nnz <= _CERTAIN_MOVES_PER_STATE * size
    grid_width = np.sqrt(size)
    return bool(nearly_certain or reach <= 2 * grid_width)


def _krylov(system: Sparse, rhs: Array) -> Array | None:
    """BiCGSTAB starts from a fixed pseudo-random point, since from 0 it often breaks down."""
    scale = np.abs(rhs).max()
    start = np.random.default_rng(0).random(len(rhs)) / len(rhs)
    with np.errstate(all="ignore"):
        found, _ = bicgstab(system, rhs / scale, start, rtol=_KRYLOV_TARGET, maxiter=_KRYLOV_STEPS)
        converged = np.abs(system @ found - rhs / scale).max() <= _KRYLOV_ACCEPTED
    return scale * found if converged else None
