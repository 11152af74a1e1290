"""A sparse linear programme in named blocks, independent of any solver.

A linear expression in the variables is a sparse matrix with a column for each variable.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.numerics.arrays import Array, Sparse, csr

#: What each variable or row of a block is about: arrays of places in `Programme.names`, or of text.
Keys = tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Variables:
    start: int
    keys: Keys
    lower: Array
    upper: Array
    integer: bool
    dependent: bool  # equations determine them, so they are basic in a starting basis

    @property
    def places(self) -> slice:
        return slice(self.start, self.start + len(self.lower))


@dataclass(frozen=True, eq=False)
class Rows:
    """`matrix @ x ≤ bound`, or `= bound`."""

    matrix: Sparse
    equality: bool
    bound: Array
    keys: Keys


class Basis(NamedTuple):
    """For each block, which variables are basic, and which rows have a basic slack."""

    variables: dict[str, Array]
    rows: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's result. A dual value is the gain in `cost @ x` per unit of a right-hand side."""

    status: str  # "optimal", "infeasible", "unbounded" or "stopped"
    point: Array | None = None
    duals: dict[str, Array] = field(default_factory=dict)
    width: float = np.inf  # the absolute gap that branch and bound leaves
    basis: Basis | None = None
    cone_duals: Sequence[list[Any]] = ()  # cvxpy's, for each group of cones that was added


@dataclass(eq=False)
class Programme:
    """Maximise `cost @ x + offset`. With `sense = -1`, users see it as minimising the opposite."""

    names: Sequence[str] | Array = ()
    variables: dict[str, Variables] = field(default_factory=dict)
    rows: dict[str, Rows] = field(default_factory=dict)
    cost: Sparse = field(default_factory=lambda: sp.csr_array((1, 0)))
    offset: float = 0.0
    sense: int = 1
    width: int = 0
    start: dict[str, Array] = field(default_factory=dict)  # values of some blocks, to begin from
    basis: Basis | None = None  # for the simplex method to begin from
    most_nodes: int | None = None  # of branch and bound

    def add_variables(
        self,
        name: str,
        keys: Keys,
        lower: Any = 0.0,
        upper: Any = np.inf,
        integer: bool = False,
        dependent: bool = False,
    ) -> None:
        size = len(keys[0]) if keys else 1
        lower = np.array(np.broadcast_to(lower, size), float)
        upper = np.array(np.broadcast_to(upper, size), float)
        self.variables[name] = Variables(self.width, keys, lower, upper, integer, dependent)
        self.width += size

    def add_rows(self, name: str, keys: Keys, matrix: Sparse, sense: str, bound: Any = 0.0) -> None:
        if matrix.shape[0]:
            sign = -1 if sense == ">=" else 1
            bound = sign * np.broadcast_to(np.asarray(bound, float), matrix.shape[0]) + 0.0
            matrix = sp.csr_array(sign * matrix)
            matrix.eliminate_zeros()
            matrix.sort_indices()
            self.rows[name] = Rows(matrix, sense == "==", bound, keys)

    def __getitem__(self, name: str) -> Sparse:
        """A block of variables as an expression."""
        columns = np.arange(self.width, dtype=np.int32)[self.variables[name].places]
        starts = np.arange(len(columns) + 1, dtype=np.int32)
        return sp.csr_array((np.ones(len(columns)), columns, starts), (len(columns), self.width))

    def values(self, name: str, point: Array) -> Array:
        """A block of non-negative variables at a point, which a solver may leave just below 0."""
        return np.maximum(point[self.variables[name].places], 0)

    def fit(self, expression: Sparse) -> Sparse:
        """An expression made before later variables were added, at the present width."""
        rows = expression if isinstance(expression, sp.csr_array) else sp.csr_array(expression)
        if rows.shape[1] == self.width:
            return rows
        return sp.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], self.width))

    @property
    def height(self) -> int:
        return sum(len(block.bound) for block in self.rows.values())

    @property
    def costs(self) -> Array:
        return self.fit(self.cost).toarray()[0]

    @property
    def lower(self) -> Array:
        return np.concatenate([block.lower for block in self.variables.values()])

    @property
    def upper(self) -> Array:
        return np.concatenate([block.upper for block in self.variables.values()])

    @property
    def has_integers(self) -> bool:
        return any(block.integer and len(block.lower) for block in self.variables.values())

    def violation(self, point: Array) -> float:
        worst = 0.0
        for block in self.rows.values():
            excess = self.fit(block.matrix) @ point - block.bound
            worst = max(worst, (np.abs(excess) if block.equality else excess).max())
        return worst

    def labels(self, keys: Keys) -> list[tuple[str, ...]]:
        """The keys as the user's names."""
        names = np.asarray(self.names, object)
        columns = [(key if key.dtype.kind in "OU" else names[key]).tolist() for key in keys]
        return list(zip(*columns, strict=True)) if keys else [()]

    def split(self, values: Array) -> dict[str, Array]:
        """One value for each row, by block."""
        ends = np.cumsum([len(block.bound) for block in self.rows.values()])
        return dict(zip(self.rows, np.split(values, ends[:-1]), strict=False))


def summed_at(places: Array, rows: Sparse, height: int, weights: Array | float = 1.0) -> Sparse:
    """An expression with `height` rows, in which each of these is added at its place."""
    return csr(weights, places, np.arange(len(places)), (height, len(places))) @ rows


def total(rows: Sparse, weights: Array | float = 1.0) -> Sparse:
    """The sum of an expression's rows."""
    return summed_at(np.zeros(rows.shape[0], int), rows, 1, weights)
