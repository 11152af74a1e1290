"""Gauss–Seidel sweeps with Anderson acceleration for `x = b + c (A + B) x`.

A matrix is its CSR triple with unsigned indices, which spare Numba a test for negative ones.
"""

from __future__ import annotations

import numpy as np

from pr_models.arrays import Array
from pr_models.kernels.jit import Kernel, helper

Triple = tuple[Array, Array, Array]

MEMORY = 6  # iterates that an Anderson step combines
SMALL = 24  # blocks up to this size are solved by elimination


@helper(fastmath=True)
def _sweep(
    a: Triple, b: Triple, c: float, rhs: Array, x: Array, rows: Array, gain: Array, step: Array
) -> tuple[float, float]:
    """One sweep. Returns the L1 norms of the step and of `x` on these rows."""
    a_start, a_column, a_value = a
    b_start, b_column, b_value = b
    has_b = len(b_value) > 0
    moved = size = 0.0
    for k in range(len(rows)):
        i = rows[k]
        total = 0.0
        for e in range(a_start[i], a_start[i + 1]):
            total += a_value[e] * x[a_column[e]]
        if has_b:
            for e in range(b_start[i], b_start[i + 1]):
                total += b_value[e] * x[b_column[e]]
        change = (rhs[i] + c * total - x[i]) * gain[i]
        x[i] += change
        step[k] = change
        moved += abs(change)
        size += abs(x[i])
    return moved, size


@helper()
def _eliminate(matrix: Array, rhs: Array, size: int) -> None:
    """Solve in place without pivoting, which suits M-matrices and positive definite ones."""
    for j in range(size):
        for i in range(j + 1, size):
            factor = matrix[i, j] / matrix[j, j]
            if factor != 0.0:
                rhs[i] -= factor * rhs[j]
                for k in range(j, size):
                    matrix[i, k] -= factor * matrix[j, k]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            rhs[j] -= matrix[j, k] * rhs[k]
        rhs[j] /= matrix[j, j]


@helper()
def _enter(m: Triple, c: float, x: Array, rows: Array, k: int, matrix: Array, rhs: Array) -> None:
    """Add row `k` of a small block to its dense system; `rows` is sorted."""
    start, column, value = m
    for e in range(start[rows[k]], start[rows[k] + 1]):
        j = column[e]
        place = np.searchsorted(rows, j) if rows[0] <= j <= rows[-1] else 0
        if rows[place] == j:
            matrix[k, place] -= c * value[e]
        else:
            rhs[k] += c * value[e] * x[j]


@helper(fastmath=True)
def _extrapolate(
    x: Array, rows: Array, points: Array, steps: Array, gram: Array, newest: int, held: int
) -> None:
    """Move to the affine combination of the held points whose combined step is shortest."""
    length = len(rows)
    for k in range(length):
        points[newest, k] = x[rows[k]]
    for j in range(held):
        product = 0.0
        for k in range(length):
            product += steps[j, k] * steps[newest, k]
        gram[j, newest] = gram[newest, j] = product
    system, weights = gram.copy(), np.ones(held)
    for j in range(held):
        system[j, j] = system[j, j] * (1 + 1e-10) + 1e-290
    _eliminate(system, weights, held)
    weights /= weights.sum()
    for k in range(length):
        total = 0.0
        for j in range(held):
            total += weights[j] * points[j, k]
        x[rows[k]] = total


@Kernel
def solve_blocks(
    a: Triple,
    b: Triple,
    c: float,
    rhs: Array,
    x: Array,
    order: Array,
    starts: Array,
    gain: Array,
    relative: float,
    absolute: float,
    most: int,
) -> bool:
    """Solve block after block, in place. Returns whether each converged within `most` steps.

    A block has converged when a sweep moves it, in L1, by at most `relative` times its norm plus
    `absolute`. `gain` is `1 / (1 − c (A + B)_ii)`.
    """
    longest = int(np.diff(starts).max())
    points, steps = np.empty((MEMORY, longest)), np.empty((MEMORY, longest))
    gram, dense, small = np.zeros((MEMORY, MEMORY)), np.empty((SMALL, SMALL)), np.empty(SMALL)
    converged = True
    for block in range(len(starts) - 1):
        rows = order[starts[block] : starts[block + 1]]
        length = len(rows)
        if length == 1:
            _sweep(a, b, c, rhs, x, rows, gain, steps[0])
        elif length <= SMALL:
            for k in range(length):
                dense[k, :length] = 0.0
                dense[k, k], small[k] = 1.0, rhs[rows[k]]
                _enter(a, c, x, rows, k, dense, small)
                _enter(b, c, x, rows, k, dense, small)
            _eliminate(dense, small, length)
            for k in range(length):
                x[rows[k]] = small[k]
        else:
            least, turn = np.inf, 0
            for _ in range(most):
                newest = turn % MEMORY
                _sweep(a, b, c, rhs, x, rows, gain, steps[newest])
                moved, size = _sweep(a, b, c, rhs, x, rows, gain, steps[newest])
                if moved <= relative * size + absolute:
                    break
                if moved > 10 * least:  # the acceleration misled: forget it
                    turn, least = 0, np.inf
                    continue
                least, turn = min(least, moved), turn + 1
                _extrapolate(x, rows, points, steps, gram, newest, min(turn, MEMORY))
            else:
                converged = False
    return converged
