"""The surfer's Markov chain `P = αS + (1 − α) e z`: its PageRank and its value function.

`S` is the transition matrix of the links, `α` the damping and `z` the teleportation vector, as in
Section 2.1 of the paper. The PageRank `π` is the stationary distribution of `P`. The bias, or value
function, `v = (I − αS)⁻¹ r̄` is the expected total reward before teleportation (Definition 4).
Both come from sparse linear systems in `I − αS`, so the dense `P` is never formed.

Each page may have its own damping, so that `α` is a diagonal matrix. The solvers then work on `x`,
the expected visits to each page in one walk, in place of `π`. Both solve

    rank = restart · z + rank · αS,

where `restart` is `1 − α` for `π`, and 1 for `x`. Under one damping, `x = π / (1 − α)`.

The rows of `S` are held in a sparse square matrix with one more column than there are pages.
Column `n` is the jump: its entry is the share of a row that follows no link and lands by the
dangling vector `Z`. Row `n` is empty. A vector of values over pages gets `Z·w` as entry `n`, so
that `S w` is one sparse product.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from pr_models.errors import InputError, within
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    csr,
    dot,
    frozen,
    keep_rows,
    mask_of,
    pattern,
    scale_rows,
)
from pr_models.numerics.packed import FixedMatrix, components
from pr_models.numerics.systems import System
from pr_models.numerics.threads import both, once
from pr_models.web.graph import Graph, LinkMatrices, matrices_of
from pr_models.web.sets import Pages
from pr_models.web.values import MAX_DAMPING, dampings_of, distribution

#: The visits of a longer walk could not be computed to seven digits.
MAX_LENGTH = 1e9
#: The L1 error of the PageRank that a chain keeps for reuse.
_RANK_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class Surfer:
    """A graph and the way that surfers move on it.

    Attributes:
        has_one_damping: whether the rank of a chain is `π`, and not `x`.
        longest: at least the expected visits in a walk, from any page and under any strategy.
    """

    graph: Graph
    dampings: Array
    teleport: Array
    dangling: Array
    has_one_damping: bool
    longest: float

    @classmethod
    def on(
        cls, graph: Graph, damping: Any, teleport: Any, dangling: Any, until: Pages | None = None
    ) -> Surfer:
        """Check and normalise the user's values."""
        if not isinstance(graph, Graph):
            raise InputError(f"a {type(graph).__name__} is no Graph: pass it to read_graph first.")
        dampings = frozen(dampings_of(graph, damping, until))
        n = len(graph)
        with within("teleport"):
            z = np.full(n, 1 / n) if teleport is None else distribution(graph, teleport)
        with within("dangling"):
            jump = z if dangling is None else distribution(graph, dangling)
        most = float(dampings.max())
        has_one_damping = bool(0 < dampings.min() == most <= MAX_DAMPING)
        longest = 1 / max(1 - most, 1 / (2 * MAX_LENGTH))
        surfer = cls(graph, dampings, frozen(z), frozen(jump), has_one_damping, longest)
        surfer.present.check_walks_end()
        return surfer

    @property
    def damping(self) -> float:
        """For what is defined under one damping only."""
        assert self.has_one_damping
        return float(self.dampings[0])

    def check_one_damping(self, user: str, remedy: str) -> None:
        if not self.has_one_damping:
            raise InputError(f"{user} needs one damping for all pages, and no `until`. {remedy}")

    @property
    def restart(self) -> float:
        """The rate at which walks start, in the units of a chain's rank."""
        return 1 - self.damping if self.has_one_damping else 1.0

    @property
    def most_mass(self) -> float:
        """Under any strategy, a chain's rank adds up to at least 1, and to at most this."""
        return 1.0 if self.has_one_damping else self.longest

    def most_total(self, highest: float) -> float:
        """The most that `rank · values` can be, if no value is higher than this."""
        return highest * self.most_mass if highest > 0 else highest

    @once
    def discounts(self) -> Array:
        """The dampings, followed by 1 for the jump."""
        return np.append(self.dampings, 1.0)

    def system(self, fixed: FixedMatrix, extra: Sparse | None = None) -> System:
        """`x = b + α S x` for the rows `fixed + extra`, in which a jump ends the walk."""
        return System(fixed, self.discounts, extra, self.longest)

    def landed(self, arriving: Array) -> Array:
        """Flows into the pages and the jump, as flows into the pages."""
        return arriving[:-1] + arriving[-1] * self.dangling

    @property
    def size(self) -> int:
        return len(self.graph)

    @property
    def links(self) -> LinkMatrices:
        return matrices_of(self.graph)

    @once
    def present(self) -> Chain:
        """The chain of the graph as given."""
        return Chain(self, FixedMatrix(self.links.shares))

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
        """`π`, or `x` where the dampings differ."""
        return frozen(self.solved_rank(_RANK_ERROR))

    @property
    def pagerank(self) -> Array:
        """The rank, normalised."""
        return self.rank if self.surfer.has_one_damping else self.rank / self.rank.sum()

    @once
    def lengths(self) -> Array:
        """The expected number of visits in a walk from each page."""
        lengths = self.bias(np.ones(self.surfer.size))[:-1]
        if not ((lengths > 0) & (lengths <= MAX_LENGTH)).all():
            raise too_long(self.surfer.graph, lengths)
        return lengths

    def check_walks_end(self) -> None:
        """Refuse links that keep some surfer for ever or for too long."""
        surfer = self.surfer
        if surfer.dampings.max() <= MAX_DAMPING:
            return
        ends = ending_pages(self.rows, surfer.dangling, np.append(surfer.dampings < 1, False))
        if not ends[:-1].all():
            # No link leaves the component with the lowest label, so that is the trap itself.
            page = np.argmin(np.where(ends, len(ends), components(self.rows))[:-1])
            raise InputError(
                f'a walk need not end: no path leads from page "{surfer.graph.names[page]}" to a '
                f"goal or to a damping below 1 ({np.count_nonzero(~ends[:-1]):,} pages are like "
                "it). Add such pages to `until`, lower the damping, or leave them out of the graph."
            )
        _ = self.lengths

    @once
    def edits(self) -> tuple[Sparse, Sparse]:
        """The entries that the graph as given lacks, and those that only it has."""
        given = self.surfer.links.shares
        if self.chosen is None:
            return sp.csr_array(given.shape), sp.csr_array(given.shape)
        change = pattern(self.chosen) - pattern(keep_rows(given, np.diff(self.chosen.indptr) > 0))
        return change.maximum(0), (-change).maximum(0)

    def solved_rank(self, error: float) -> Array:
        """The rank, to about this relative error in L1.

        Surfers who start by `z`, and those who start by `Z`, are followed until they jump or
        teleport. The rank is the mixture of the two that balances the jumps.
        """
        surfer, n = self.surfer, self.surfer.size
        z, jump = surfer.teleport, surfer.dangling
        tolerance = error / surfer.longest

        def visits_from(start: Array, guess: Array | None = None) -> Array:
            return self.system.solve(np.append(start, 0), guess, tolerance, transposed=True)

        if jump is z or np.array_equal(jump, z):
            visits = visits_from(z, self._first_visits())
            visits /= 1 - visits[n]
        else:
            visits, after = both(
                lambda: visits_from(z), lambda: visits_from(jump), self.system.links
            )
            visits = visits + visits[n] / (1 - after[n]) * after
        rank = np.maximum(visits[:n], 0)
        if not z.all():
            rank[~self._reached()] = 0
        return rank / rank.sum() if surfer.has_one_damping else rank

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
        return self.surfer.system(self.fixed, self.chosen)

    @once
    def _discount_at_jump(self) -> Array:
        return self.system.solve(np.append(np.zeros(self.surfer.size), 1))

    def _first_visits(self) -> Array | None:
        """The warm start: `guess`, scaled to expected visits before a jump or teleportation."""
        if self.guess is None:
            return None
        guess = np.append(self.guess, 0)
        jump_shares = self.fixed.last_column
        if self.chosen is not None:
            jump_shares = jump_shares + self.chosen @ np.append(np.zeros(len(self.guess)), 1)
        guess[-1] = dot(guess * self.surfer.discounts, jump_shares)
        return guess / (self.surfer.restart + guess[-1])

    def _reached(self) -> Array:
        """The pages that surfers get to; the others have a rank of exactly 0."""
        rows = keep_rows(self.rows, self.surfer.discounts > 0)
        reached = reachable(rows, np.append(self.surfer.teleport > 0, False))
        if reached[-1]:
            reached = reachable(rows, reached | np.append(self.surfer.dangling > 0, False))
        return reached[:-1]


def reachable(matrix: Sparse, starts: Array) -> Array:
    """Which rows a path of entries leads to from the flagged ones, themselves included."""
    size = len(starts)
    first = np.flatnonzero(starts).astype(np.int32)
    columns = np.concatenate([matrix.indices, first])
    ends = np.append(matrix.indptr, np.int32(len(columns)))
    rooted = sp.csr_array(
        (np.broadcast_to(1.0, len(columns)), columns, ends), shape=(size + 1, size + 1)
    )
    return mask_of(breadth_first_order(rooted, size, return_predecessors=False), size + 1)[:size]


def ending_pages(rows: Sparse, landing: Array, ends: Array) -> Array:
    """Which rows have a path to the flagged ones. A jump leads wherever `landing` is positive."""
    backwards = sp.csr_array(rows.T)
    backwards.eliminate_zeros()
    found = reachable(backwards, ends)
    found[-1] |= found[:-1][landing > 0].any()
    return reachable(backwards, found)


def too_long(graph: Graph, lengths: Array) -> InputError:
    page = np.argmax(np.where(lengths > 0, lengths, np.inf))
    return InputError(
        f'a walk from page "{graph.names[page]}" can take more than {MAX_LENGTH:g} steps on '
        "average, which is too long to compute. Lower the damping, or allow fewer changes."
    )


def rows_of_weights(weights: Sparse, pages: Array) -> Sparse:
    """Normalise the rows; one of the listed rows that has no link jumps."""
    width = weights.shape[1]
    totals = weights @ np.ones(width)
    empty = pages[totals[pages] == 0]
    jumps = csr(1, empty, np.full(len(empty), width - 1), weights.shape)
    return scale_rows(weights, 1 / np.where(totals > 0, totals, 1)) + jumps
