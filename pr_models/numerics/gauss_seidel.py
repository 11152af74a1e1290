"""Block Gauss–Seidel with Anderson acceleration for `x = b + c (A + B) x`, or its transpose.

Each block is first copied into a compact matrix of its own, with what other blocks contribute
folded into the right-hand side, so that its sweeps stay in cache. Its rows are padded with zeros to
multiples of four, which saves mispredicted branches. A matrix is its CSR triple with
unsigned indices, which spare Numba a test for negative ones.
"""

from __future__ import annotations

import numpy as np

from pr_models.numerics.arrays import Array
from pr_models.numerics.jit import Kernel, helper

Triple = tuple[Array, Array, Array]

MEMORY = 6  # iterates that an Anderson step combines
SMALL = 24  # blocks up to this size are solved by elimination
_1, _2, _3, _4 = map(np.uint64, (1, 2, 3, 4))


@helper()
def _singles(
    parts: tuple[Triple, Triple], c: float, transposed: bool, rhs: Array, x: Array,
    plan: tuple[Array, Array, Array], low: int, high: int,
) -> bool:  # fmt: skip
    """Solve a run of blocks of one row each. Returns whether none refers to a later row."""
    (a_start, a_column, a_value), (b_start, b_column, b_value) = parts
    order, _, place = plan
    ordered = True
    for turn in range(high - low):
        k = high - 1 - turn if transposed else low + turn
        i = order[k]
        total = diagonal = 0.0
        for e in range(a_start[i], a_start[i + 1]):
            j = a_column[e]
            diagonal += a_value[e] if j == i else 0.0
            total += 0.0 if j == i or transposed else a_value[e] * x[j]
            ordered &= place[j] <= k
        for e in range(b_start[i], b_start[i + 1]):
            j = b_column[e]
            diagonal += b_value[e] if j == i else 0.0
            total += 0.0 if j == i or transposed else b_value[e] * x[j]
            ordered &= place[j] <= k
        x[i] = (rhs[i] + c * total) / (1 - c * diagonal)
        if transposed:
            for e in range(a_start[i], a_start[i + 1]):
                rhs[a_column[e]] += c * x[i] * a_value[e]
            for e in range(b_start[i], b_start[i + 1]):
                rhs[b_column[e]] += c * x[i] * b_value[e]
    return ordered


@helper()
def _count(m: Triple, transposed: bool, rows: Array, place: Array, low: int, counts: Array) -> int:
    """Count the block's entries off the diagonal, two places on. Returns the latest place used."""
    start, column, _ = m
    length = len(rows)
    latest = 0
    for k in range(length):
        inside = 0
        for e in range(start[rows[k]], start[rows[k] + 1]):
            at = place[column[e]] - low
            latest = max(latest, at)
            if 0 <= at < length and at != k:
                if transposed:
                    counts[np.uint32(at + 2)] += 1
                else:
                    inside += 1
        counts[k + 2] += inside
    return latest + low


@helper()
def _copy(
    m: Triple, c: float, transposed: bool, x: Array, rows: Array, place: Array, low: int,
    block: Triple, rhs: Array, diagonal: Array,
) -> None:  # fmt: skip
    """Add the entries to `block`, whose starts, one place on, move from beginning to end."""
    start, column, value = m
    starts, columns, values = block
    length = len(rows)
    for k in range(length):
        slot = starts[k + 1]
        for e in range(start[rows[k]], start[rows[k] + 1]):
            at = place[column[e]] - low
            if at == k:
                diagonal[k] += c * value[e]
            elif not 0 <= at < length:
                rhs[k] += 0.0 if transposed else c * value[e] * x[column[e]]
            elif transposed:
                row = np.uint32(at + 1)
                columns[starts[row]] = k
                values[starts[row]] = c * value[e]
                starts[row] += 1
            else:
                columns[slot] = at
                values[slot] = c * value[e]
                slot += np.uint32(1)
        if not transposed:
            starts[k + 1] = slot


@helper()
def _compact(
    parts: tuple[Triple, Triple], c: float, transposed: bool, x: Array, rows: Array, place: Array,
    low: int, block: Triple, rhs: Array, diagonal: Array,
) -> int:  # fmt: skip
    """Copy the rows that start at place `low` into `block`. Returns the latest place they use."""
    starts, columns, values = block
    length = len(rows)
    latest = 0
    for k in range(length + 2):
        starts[k] = 0
    for part in parts:
        latest = max(latest, _count(part, transposed, rows, place, low, starts))
    for k in range(length):
        starts[k + 2] = starts[k + 1] + (starts[k + 2] + 3) // 4 * 4
    for part in parts:
        _copy(part, c, transposed, x, rows, place, low, block, rhs, diagonal)
    for k in range(1, length + 1):
        while starts[k] % 4:
            columns[starts[k]] = k - 1
            values[starts[k]] = 0.0
            starts[k] += 1
    return latest


@helper()
def _push(m: Triple, c: float, rows: Array, y: Array, rhs: Array) -> None:
    """In the transposed system, a solved block adds to the right-hand sides of the others."""
    start, column, value = m
    for k in range(len(rows)):
        for e in range(start[rows[k]], start[rows[k] + 1]):
            rhs[column[e]] += c * y[k] * value[e]


@helper(fastmath={"contract"})
def _sweep(
    block: Triple, extra: Triple, rhs: Array, gain: Array, y: Array, step: Array
) -> tuple[float, float]:
    """One sweep. Returns the L1 norms of the step and of the result."""
    starts, columns, values = block
    extra_starts, extra_columns, extra_values = extra
    moved = size = 0.0
    for k in range(len(y)):
        first = rhs[k]
        second = 0.0
        third = 0.0
        fourth = 0.0
        e = np.uint64(starts[k])
        end = np.uint64(starts[k + 1])
        while e < end:
            first += values[e] * y[columns[e]]
            second += values[e + _1] * y[columns[e + _1]]
            third += values[e + _2] * y[columns[e + _2]]
            fourth += values[e + _3] * y[columns[e + _3]]
            e += _4
        if len(extra_values):
            e = np.uint64(extra_starts[k])
            end = np.uint64(extra_starts[k + 1])
            while e + _3 < end:
                first += extra_values[e] * y[extra_columns[e]]
                second += extra_values[e + _1] * y[extra_columns[e + _1]]
                third += extra_values[e + _2] * y[extra_columns[e + _2]]
                fourth += extra_values[e + _3] * y[extra_columns[e + _3]]
                e += _4
            while e < end:
                first += extra_values[e] * y[extra_columns[e]]
                e += _1
        total = ((first + second) + (third + fourth)) * gain[k]
        step[k] = total - y[k]
        y[k] = total
        moved += abs(step[k])
        size += abs(total)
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


@helper(fastmath=True)
def _extrapolate(y: Array, points: Array, steps: Array, gram: Array, turn: int) -> None:
    """Move to the affine combination of the held points whose combined step is shortest."""
    length = len(y)
    newest = turn % MEMORY
    held = min(turn + 1, MEMORY)
    system = gram[1]
    weights = gram[2, 0]
    total = 0.0
    for j in range(held):
        product = 0.0
        for k in range(length):
            product += steps[j, k] * steps[newest, k]
        gram[0, j, newest] = gram[0, newest, j] = product
    for j in range(held):
        for k in range(held):
            system[j, k] = gram[0, j, k]
        system[j, j] = system[j, j] * (1 + 1e-10) + 1e-290
        weights[j] = 1.0
    _eliminate(system, weights, held)
    for j in range(held):
        total += weights[j]
    for k in range(length):
        points[newest, k] = y[k]
    # Combining differences from the newest point keeps its digits when the weights are large.
    for j in range(held):
        weight = weights[j] / total
        for k in range(length if j != newest else 0):
            y[k] += weight * (points[j, k] - points[newest, k])


@helper()
def _iterate(
    block: Triple, extra: Triple, rhs: Array, gain: Array, y: Array,
    memory: tuple[Array, Array, Array], limits: tuple[float, float, int],
) -> bool:  # fmt: skip
    points, steps, gram = memory
    relative, absolute, most = limits
    least, turn = np.inf, 0
    for _ in range(most):
        _sweep(block, extra, rhs, gain, y, steps[turn % MEMORY])
        moved, size = _sweep(block, extra, rhs, gain, y, steps[turn % MEMORY])
        if moved <= relative * size + absolute:
            return True
        if moved > 10 * least:  # the acceleration misled: forget it
            least, turn = np.inf, 0
        else:
            _extrapolate(y, points, steps, gram, turn)
            least = min(least, moved)
            turn = turn + 1
    return False


@Kernel
def solve_blocks(
    parts: tuple[Triple, Triple], c: float, transposed: bool, rhs: Array, x: Array,
    plan: tuple[Array, Array, Array], work: tuple[Triple, Array, Array, Array, Array],
    limits: tuple[float, float, int],
) -> bool:  # fmt: skip
    """Solve in place, using `rhs` up. Returns whether every block converged.

    `plan` is the rows in order, where each block starts, and each row's place in the order. No row
    may refer to a later block; if one does, the result is False. `limits` are a relative and an
    absolute bound on the L1 length of a block's last sweep, and the most steps to take.
    """
    order, bounds, place = plan
    block, vectors, points, steps, dense = work
    starts, columns, values = block
    gram = np.zeros((3, MEMORY, MEMORY))
    count = len(bounds) - 1
    converged = True
    nothing = starts[:0], columns[:0], values[:0]
    at, onward = (count - 1, -1) if transposed else (0, 1)
    while 0 <= at < count:
        low = bounds[at]
        high = bounds[at + 1]
        rows = order[low:high]
        length = high - low
        at = at + onward
        if length == 1:
            while 0 <= at < count and bounds[at + 1] - bounds[at] == 1:
                low = min(low, bounds[at])
                high = max(high, bounds[at + 1])
                at = at + onward
            converged &= _singles(parts, c, transposed, rhs, x, plan, low, high)
            continue
        local = vectors[0, :length]
        gain = vectors[1, :length]
        y = vectors[2, :length]
        for k in range(length):
            local[k] = rhs[rows[k]]
            gain[k] = 0.0
            y[k] = x[rows[k]]
        converged &= _compact(parts, c, transposed, x, rows, place, low, block, local, gain) < high
        if length <= SMALL:
            for k in range(length):
                dense[k, :length] = 0.0
                dense[k, k] = 1 - gain[k]
                y[k] = local[k]
                for e in range(starts[k], starts[k + 1]):
                    dense[k, columns[e]] -= values[e]
            _eliminate(dense, y, length)
        else:
            for k in range(length):
                gain[k] = 1 / (1 - gain[k])
            converged &= _iterate(block, nothing, local, gain, y, (points, steps, gram), limits)
        for k in range(length):
            x[rows[k]] = y[k]
        if transposed:
            for part in parts:
                _push(part, c, rows, y, rhs)
    return converged


# For a matrix that is one block and is solved with many times, the two halves on their own.
compact, iterate = Kernel(_compact), Kernel(_iterate)
