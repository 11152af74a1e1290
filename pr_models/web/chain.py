"""The surfer's Markov chain `P = αS + (1 − α) e z`: its PageRank and its value function.

`S` is the transition matrix of the links, `α` the damping and `z` the teleportation vector, as in
Section 2.1 of the paper. The PageRank `π` is the stationary distribution of `P`. The bias, or value
function, `v = (I − αS)⁻¹ r̄` is the expected total reward before teleportation (Definition 4).
Both come from sparse linear systems in `I − αS`, so the dense `P` is never formed.

The rows of `S` are held in a sparse square matrix with one more column than there are pages.
Column `n` is the jump: its entry is the share of a row that follows no link and lands by the
dangling vector `Z`. Row `n` is empty. A vector of values over pages gets `Z·w` as entry `n`, so
that `S w` is one sparse product.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from pr_models.errors import InputError, number, within
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    csr,
    dot,
    frozen,
    keep_rows,
    pattern,
    scale_rows,
)
from pr_models.numerics.caching import once
from pr_models.numerics.packed import FixedMatrix, Plan, components
from pr_models.numerics.systems import System
from pr_models.numerics.threads import both
from pr_models.web.graph import Graph, LinkMatrices, matrices_of
from pr_models.web.values import distribution

MAX_DAMPING = 0.999999
#: The L1 error of the PageRank that a chain keeps for reuse.
_RANK_ERROR = 1e-12
#: The tolerance of the linear solve behind `Chain.column`.
_COLUMN_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Surfer:
    """A graph and the way that surfers move on it."""

    graph: Graph
    damping: float
    teleport: Array
    dangling: Array

    @classmethod
    def on(cls, graph: Graph, damping: float, teleport: Any, dangling: Any) -> Surfer:
        """Check and normalise the user's values."""
        if not isinstance(graph, Graph):
            raise InputError(f"a {type(graph).__name__} is no Graph: pass it to read_graph first.")
        if not 0 < number("damping", damping) <= MAX_DAMPING:
            raise InputError(
                f"damping is {damping}: it must lie strictly between 0 and 1, and at most at "
                f"{MAX_DAMPING}. The usual value is 0.85."
            )
        n = len(graph)
        with within("teleport"):
            z = np.full(n, 1 / n) if teleport is None else distribution(graph, teleport)
        with within("dangling"):
            jump = z if dangling is None else distribution(graph, dangling)
        return cls(graph, float(damping), frozen(z), frozen(jump))

    @property
    def size(self) -> int:
        return len(self.graph)

    @property
    def links(self) -> LinkMatrices:
        return matrices_of(self.graph)

    @once
    def present(self) -> Chain:
        """The chain of the graph as given."""
        return Chain(self, FixedMatrix(self.links.shares, partial(getattr, self, "plan")))

    @once
    def labels(self) -> Array:
        """The strongly connected component of each row, in the graph as given."""
        return components(self.links.shares)

    @once
    def plan(self) -> Plan:
        return Plan.of_labels(self.labels)

    def extend(self, values: Array) -> Array:
        """Values of pages, followed by the value of a jump."""
        return np.append(values, dot(self.dangling, values))


@dataclass(frozen=True, eq=False)
class Chain:
    """The chain whose rows are `fixed + chosen`. `guess` is a vector near its PageRank."""

    surfer: Surfer
    fixed: FixedMatrix
    chosen: Sparse | None = None
    guess: Array | None = None

    @property
    def parts(self) -> list[Sparse]:
        return self.system.parts

    @once
    def rows(self) -> Sparse:
        return sum(self.parts[1:], self.fixed.matrix)

    @once
    def rank(self) -> Array:
        return frozen(self.pagerank(_RANK_ERROR))

    @once
    def edits(self) -> tuple[Sparse, Sparse]:
        """The entries that the graph as given lacks, and those that only it has."""
        given = self.surfer.links.shares
        if self.chosen is None:
            return sp.csr_array(given.shape), sp.csr_array(given.shape)
        change = pattern(self.chosen) - pattern(keep_rows(given, np.diff(self.chosen.indptr) > 0))
        return change.maximum(0), (-change).maximum(0)

    def column(self, page: int) -> Array:
        """A column of `(I − αS)⁻¹`: how often surfers from each page visit this one."""
        indicator = (np.arange(self.surfer.size) == page).astype(float)
        return self.bias(indicator, _COLUMN_TOLERANCE)

    def pagerank(self, error: float) -> Array:
        """`π = α π S + (1 − α) z`, to about this error in L1.

        Surfers who start by `z`, and those who start by `Z`, are followed until they jump or
        teleport. `π` is the mixture of the two that balances the jumps.
        """
        surfer, n = self.surfer, self.surfer.size
        z = surfer.teleport
        jump = surfer.dangling
        tolerance = error * (1 - surfer.damping)

        def visits_from(start: Array, guess: Array | None = None) -> Array:
            return self.system.solve(np.append(start, 0), guess, tolerance, transposed=True)

        if jump is z or np.array_equal(jump, z):
            visits = visits_from(z, self._first_visits())
        else:
            visits, after = both(
                lambda: visits_from(z), lambda: visits_from(jump), self.system.links
            )
            visits = visits + visits[n] / (1 - after[n]) * after
        rank = np.maximum(visits[:n], 0)
        if not z.all():
            rank[~self._reached()] = 0
        return rank / rank.sum()

    def bias(self, reward: Array, tolerance: float = 1e-14) -> Array:
        """The value function `v = (I − αS)⁻¹ r̄` of Definition 4, extended by `Z·v`.

        It is the reward until the first jump, plus the expected discount at that jump times `Z·v`.
        """
        surfer, n = self.surfer, self.surfer.size
        if not reward.any():
            return np.zeros(n + 1)
        system = self.system
        before, discount = both(
            lambda: system.solve(np.append(reward, 0), None, tolerance),
            lambda: self._discount_at_jump,
            system.links,
        )
        jump = dot(surfer.dangling, before[:n]) / (1 - dot(surfer.dangling, discount[:n]))
        return before + jump * discount

    @property
    def system(self) -> System:
        """`x = b + α S x`, in which a jump ends the walk."""
        return System(self.fixed, self.surfer.damping, self.chosen)

    @once
    def _discount_at_jump(self) -> Array:
        return self.system.solve(np.append(np.zeros(self.surfer.size), 1))

    def _first_visits(self) -> Array | None:
        """The warm start: `guess`, scaled to expected visits before a jump or teleportation."""
        if self.guess is None:
            return None
        alpha = self.surfer.damping
        guess = np.append(self.guess, 0)
        jump_shares = self.fixed.last_column
        if self.chosen is not None:
            jump_shares = jump_shares + self.chosen @ np.append(np.zeros(len(self.guess)), 1)
        guess[-1] = alpha * dot(guess, jump_shares)
        return guess / (1 - alpha + guess[-1])

    def _reached(self) -> Array:
        """The pages that surfers get to; the others have a rank of exactly 0."""
        reached = reachable(self.rows, np.append(self.surfer.teleport > 0, False))
        if reached[-1]:
            reached = reachable(self.rows, reached | np.append(self.surfer.dangling > 0, False))
        return reached[:-1]


def reachable(matrix: Sparse, starts: Array) -> Array:
    """Which rows a path of entries leads to from the flagged ones, themselves included."""
    size = len(starts)
    first = np.flatnonzero(starts).astype(np.int32)
    columns = np.concatenate([matrix.indices, first])
    ends = np.append(matrix.indptr, np.int32(len(columns)))
    rooted = sp.csr_array((np.ones(len(columns)), columns, ends), shape=(size + 1, size + 1))
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(rooted, size, return_predecessors=False)] = True
    return found[:size]


def rows_of_weights(weights: Sparse, pages: Array) -> Sparse:
    """Normalise the rows; one of the listed rows that has no link jumps."""
    width = weights.shape[1]
    totals = weights @ np.ones(width)
    empty = pages[totals[pages] == 0]
    jumps = csr(1, empty, np.full(len(empty), width - 1), weights.shape)
    return scale_rows(weights, 1 / np.where(totals > 0, totals, 1)) + jumps
