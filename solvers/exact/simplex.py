"""The two-phase tableau simplex method in rational arithmetic, for LPs with few constraints."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from flint import fmpq, fmpq_mat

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
    signs = [-1 if bound < 0 else 1 for bound in bounds]
    # Columns: the variables, a slack for each inequality, an artificial for each row, the bound.
    table = [
        [fmpq(sign) * a for a in row]
        + [fmpq(sign if k == i and not equality[i] else 0) for k in range(height)]
        + [fmpq(1 if k == i else 0) for k in range(height)]
        + [fmpq(sign) * bounds[i]]
        for i, (sign, row) in enumerate(zip(signs, rows, strict=True))
    ]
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
    values = {column: row[-1] for column, row in zip(basis, table, strict=True)}
    duals = [sign * dual for sign, dual in zip(signs, z[real:-1], strict=True)]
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


def _optimise(
    table: list[list[Rational]], basis: list[int], gains: list[Rational], real: int
) -> list[Rational]:
    """Pivot to the optimum, and return `z = c_B B⁻¹ A`, whose last entry is the value.

    Dantzig's rule picks the column, but Bland's after a degenerate pivot, which prevents cycling.
    """
    reached = None
    while True:
        basic = [(gains[j], row) for j, row in zip(basis, table, strict=True) if gains[j] != 0]
        z = [sum((c * row[j] for c, row in basic), fmpq(0)) for j in range(len(table[0]))]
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


def _pivot(table: list[list[Rational]], basis: list[int], at: int, column: int) -> None:
    lead = table[at][column]
    table[at] = [entry / lead for entry in table[at]]
    basis[at] = column
    for i, row in enumerate(table):
        factor = row[column]
        if i != at and factor != 0:
            table[i] = [entry - factor * other for entry, other in zip(row, table[at], strict=True)]
