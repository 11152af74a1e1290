"""The two-phase tableau simplex method in rational arithmetic, for LPs with few constraints."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat

from pr_models.numerics.arrays import Array

Rational: TypeAlias = Any  # a flint.fmpq


class Vertex(NamedTuple):
    """If not `feasible`, the value and the duals are those of minimising the violation."""

    feasible: bool
    value: Rational
    point: list[Rational]
    duals: list[Rational]


class UnboundedError(ArithmeticError):
    """The programme has feasible points of any value."""


def as_rational(values: Iterable[float]) -> list[Rational]:
    """The exact values of floating-point numbers."""
    return [fmpq(*float(value).as_integer_ratio()) for value in values]


def maximize(
    costs: Sequence[Rational],
    rows: Sequence[Sequence[Rational]],
    bounds: Sequence[Rational],
    equality: Sequence[bool],
) -> Vertex:
    """`max costs·x` over `x ≥ 0` with `rows·x ≤ bounds`, or `=`. Raises `UnboundedError`."""
    height = len(rows)
    width = len(costs)
    signs = np.array([fmpq(-1 if bound < 0 else 1) for bound in bounds])
    # Columns: the variables, a slack for each inequality, an artificial for each row, the bound.
    slacks = np.diag(np.where(equality, 0, 1))
    table = signs[:, None] * np.column_stack([rows, slacks, np.diag(signs), bounds])
    real = width + height
    basis = list(range(real, real + height))
    gains = [fmpq(0)] * real + [fmpq(-1)] * height
    z = _optimise(table, basis, gains, real)
    feasible = z[-1] == 0
    if feasible:
        for i in range(height):
            column = next((j for j in range(real) if table[i][j] != 0), None)
            if basis[i] >= real and column is not None:
                _pivot(table, basis, i, column)
        z = _optimise(table, basis, [*costs, *[fmpq(0)] * (2 * height)], real)
    values = dict(zip(basis, table[:, -1], strict=True))
    duals = list(signs * z[real:-1])
    return Vertex(feasible, z[-1], [values.get(j, fmpq(0)) for j in range(width)], duals)


def maximize_by_sifting(
    costs: Sequence[Rational],
    rows: Sequence[Sequence[Rational]],
    bounds: Sequence[Rational],
    equality: Sequence[bool],
    working: list[int],
) -> Vertex:
    """The same for many columns: solve on the `working` ones, and add those that would improve."""
    while True:
        *some_rows, some_costs = ([row[j] for j in working] for row in [*rows, costs])
        vertex = maximize(some_costs, some_rows, bounds, equality)
        charges = (fmpq_mat([vertex.duals]) * fmpq_mat(rows)).entries()
        gains = costs if vertex.feasible else [0] * len(costs)
        better = [j for j in range(len(costs)) if gains[j] > charges[j]]
        if not better:
            values = dict(zip(working, vertex.point, strict=True))
            return vertex._replace(point=[values.get(j, fmpq(0)) for j in range(len(costs))])
        working = working + sorted(better, key=lambda j: charges[j] - gains[j])[: len(rows)]


def _optimise(table: Array, basis: list[int], gains: list[Rational], real: int) -> Array:
    """Pivot to the optimum, and return `z = c_B B⁻¹ A`, whose last entry is the value.

    Dantzig's rule picks the column, but Bland's after a degenerate pivot, which prevents cycling.
    """
    reached = None
    while True:
        basic = [row * gains[j] for j, row in zip(basis, table, strict=True) if gains[j] != 0]
        z = sum(basic, np.full(table.shape[1], fmpq(0)))
        better = [j for j in range(real) if gains[j] > z[j]]
        if not better:
            return z
        is_degenerate = reached is not None and reached == z[-1]
        reached = z[-1]
        column = better[0] if is_degenerate else max(better, key=lambda j: gains[j] - z[j])
        ratios = [
            (row[-1] / row[column], basis[i], i) for i, row in enumerate(table) if row[column] > 0
        ]
        if not ratios:
            raise UnboundedError
        _pivot(table, basis, min(ratios)[2], column)


def _pivot(table: Array, basis: list[int], at: int, column: int) -> None:
    row = table[at] / table[at, column]
    changed = table[:, column] != 0
    table[changed] -= np.outer(table[changed, column], row)
    table[at] = row
    basis[at] = column
