"""The value of an expression under some rows, straight from the definition of each word.

The solvers work from compiled expressions, with which this shares no code. The PageRank may come
from anywhere, because it is put into its own equation before it is used.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from pr_models.errors import Error
from pr_models.language.expressions import Atom, Expression
from pr_models.numerics.arrays import Array, Sparse, keep_rows, pattern, with_values
from pr_models.solvers.certificates.entropy_value import entropy_value
from pr_models.web.chain import Surfer
from pr_models.web.graph import matrices_of
from pr_models.web.sets import page_mask
from pr_models.web.values import is_per_link, link_values, page_values

#: The L1 error that a PageRank may have, and the residual that rounding alone can leave.
RANK_ERROR = 1e-10
RANK_ROUNDING = 1e-13


class Amount(NamedTuple):
    """A value, with the two scales that tolerances refer to.

    `gross` is what the value would be if no terms cancelled. `unit` is what the smallest term
    could be at most: it gives a scale to a value that is 0. A large coefficient on something that
    surfers do not use adds to neither.
    """

    value: float
    gross: float
    unit: float = np.inf

    @property
    def size(self) -> float:
        return max(self.gross, self.unit if self.unit < np.inf else 0)

    def times(self, factor: float) -> Amount:
        if factor == 0:
            return Amount(0.0, 0.0)
        return Amount(factor * self.value, abs(factor) * self.gross, abs(factor) * self.unit)

    def plus(self, other: Amount) -> Amount:
        unit = min(self.unit or np.inf, other.unit or np.inf)
        return Amount(self.value + other.value, self.gross + other.gross, unit)


class Evaluation:
    """The surfer's walk when some pages have new rows. The others' are empty in `new_rows`."""

    def __init__(self, surfer: Surfer, new_rows: Sparse, rank: Array) -> None:
        self.surfer = surfer
        self.graph = surfer.graph
        self.new_rows = new_rows
        self.unchanged = np.diff(new_rows.indptr) == 0
        self.rank = rank
        # `π P − π` is `1 − α` times the error of `π`, or more.
        arriving = self._moves_from(np.ones(len(rank)))
        residual = np.abs(arriving - rank).sum() + abs(rank.sum() - 1)
        # Shares may miss a total of 1 by their tolerance, which loses or makes this much mass.
        residual -= 2 * abs(arriving.sum() - rank.sum())
        if not residual <= RANK_ERROR * (1 - surfer.damping) + RANK_ROUNDING:
            raise Error(f"a PageRank misses its equation by {residual:.2g}: a bug in pr-models.")

    @classmethod
    def as_given(cls, surfer: Surfer) -> Evaluation:
        no_rows = sp.csr_array(surfer.links.shares.shape)
        return cls(surfer, no_rows, surfer.present.rank)

    def of(self, expression: Expression, given: Evaluation) -> Amount:
        """`given` is the walk on the graph as given, to which `current(…)` refers."""
        total = Amount(expression.constant, abs(expression.constant))
        for weight, atom in expression.terms:
            total = total.plus(self._of_atom(atom, given).times(weight))
        return total

    def rows(self) -> Sparse:
        return keep_rows(matrices_of(self.graph).shares, self.unchanged) + self.new_rows

    def _of_atom(self, atom: Atom, given: Evaluation) -> Amount:
        first, *rest = atom.arguments
        if atom.kind == "current":
            value = given.of(first, given).value
            return Amount(value, abs(value))
        if atom.kind in ("times", "over"):
            factor = given.of(rest[0], given).value
            return self.of(first, given).times(factor if atom.kind == "times" else 1 / factor)
        if atom.kind == "concave":
            return _of_function(first, [self.of(argument, given) for argument in rest])
        if atom.kind == "entropy":
            value, gross = entropy_value(self.surfer, self.rows(), self.rank, first, rest[0])
            return Amount(value, gross, gross)
        if atom.kind == "reward":
            return self._reward(first, on_moves=rest[0] == "moves")
        if atom.kind == "compiled":
            return self._page_reward(first.page).plus(self._link_reward(first.pairs, False))
        return self._of_sets(atom.kind, *(page_mask(self.graph, s) for s in atom.arguments))

    def _of_sets(self, kind: str, sources: Array, targets: Any = None) -> Amount:
        if kind in ("rank", "flow", "clicks"):
            mass = float(self.rank[sources].sum())
            if kind == "rank":
                return Amount(mass, mass, mass)
            arriving = self._moves_from(sources) if kind == "flow" else self._clicks_from(sources)
            value = float(arriving[: len(targets)][targets].sum())
            return Amount(value, value, mass)
        if kind == "stranded":
            count = self._stranded(sources, targets)
        else:
            count = self._count(kind, sources, targets)
        return Amount(count, count, 1.0)

    def _clicks_from(self, sources: Array) -> Array:
        """`α Σ_i π_i S_ij` over the sources, for each page `j` and for the jump."""
        mass = np.append(self.surfer.damping * self.rank * sources, 0)
        return (mass * self.unchanged) @ matrices_of(self.graph).shares + mass @ self.new_rows

    def _moves_from(self, sources: Array) -> Array:
        """`Σ_i π_i P_ij` over the sources, for each page `j`."""
        surfer = self.surfer
        clicks = self._clicks_from(sources)
        teleporting = (1 - surfer.damping) * (self.rank * sources).sum()
        return clicks[:-1] + clicks[-1] * surfer.dangling + teleporting * surfer.teleport

    def _count(self, kind: str, sources: Array, targets: Array) -> float:
        before = pattern(keep_rows(matrices_of(self.graph).shares, ~self.unchanged))
        change = pattern(self.new_rows) - before
        counted = {
            "links": lambda: pattern(matrices_of(self.graph).shares) + change,
            "added": lambda: change.maximum(0),
            "removed": lambda: (-change).maximum(0),
        }[kind]()
        return float((counted @ np.append(targets, 0.0))[:-1][sources].sum())

    def _stranded(self, sources: Array, targets: Array) -> float:
        backwards = pattern(self.rows()).T
        steps = dijkstra(backwards, indices=np.flatnonzero(targets), min_only=True)
        return float(np.isinf(steps[:-1][sources]).sum())

    def _reward(self, table: Any, on_moves: bool) -> Amount:
        if is_per_link(table):
            return self._link_reward(link_values(self.graph, table), on_moves)
        return self._page_reward(page_values(self.graph, table))

    def _page_reward(self, values: Array) -> Amount:
        earned = self.rank * values
        gross = float(np.abs(earned).sum())
        return Amount(float(earned.sum()), gross, gross)

    def _link_reward(self, values: Sparse, on_moves: bool) -> Amount:
        surfer = self.surfer
        rows = self.rows()
        ones = np.ones(rows.shape[1])
        jump_share = rows[:, [-1]].toarray()[:, 0]

        def earned(table: Sparse) -> float:
            per_step = surfer.damping * (rows.multiply(table) @ ones)
            if on_moves:
                per_step += surfer.damping * jump_share * (table @ np.append(surfer.dangling, 0))
                per_step += (1 - surfer.damping) * (table @ np.append(surfer.teleport, 0))
            return float((self.rank * per_step[:-1]).sum())

        sizes = with_values(values, np.abs(values.data))
        paying = np.diff(values.indptr)[:-1] > 0
        unit = sizes.data.min() * self.rank[paying].sum() if sizes.nnz else np.inf
        return Amount(earned(values), earned(sizes), unit)


def _of_function(function: Any, arguments: list[Amount]) -> Amount:
    """An error in an argument passes into the value by the function's slope."""
    point = np.array([[argument.value for argument in arguments]])
    value = float(function.at(point)[0])
    if not np.isfinite(value):
        return Amount(value, 1.0)
    slopes = np.nan_to_num(function.tangents(point)[0][0], posinf=0, neginf=0)
    inherited = np.abs(slopes) @ [argument.size for argument in arguments]
    size = max(abs(value), float(inherited))
    return Amount(value, size, size)
