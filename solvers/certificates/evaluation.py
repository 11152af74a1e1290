"""The value of an expression under a strategy, from the definition of each atom.

The solvers work from compiled expressions, with which this shares no code. The PageRank may come
from anywhere, because it is put into its own equation before it is used.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from pr_models.errors import Error
from pr_models.language.atoms import LINK_COUNTS
from pr_models.language.concave import DISTANCES
from pr_models.language.controls import Control
from pr_models.language.expressions import Atom, Expression
from pr_models.language.vectors import pages_of, table_on
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    keep_rows,
    pattern,
    row_of_entries,
    sample,
    with_values,
)
from pr_models.numerics.packed import FixedMatrix
from pr_models.solvers.certificates.choices_made import ChangedLinks, cost_of, touched_choices
from pr_models.web.chain import Chain, Surfer
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import Pages, page_mask
from pr_models.web.values import is_per_link, is_table, link_entries, link_values, page_values

#: The L1 error that a PageRank may have, and the residual that rounding alone can leave.
RANK_ERROR = 1e-10
RANK_ROUNDING = 1e-13


class Amount(NamedTuple):
    """A value, with the two scales that tolerances refer to.

    `gross` is what the value would be if no terms cancelled. `unit` is what the smallest term
    could be at most: it gives a scale to a value that is 0. A large coefficient on something that
    surfers do not use adds to neither. For a vector, all three are arrays.
    """

    value: Any
    gross: Any
    unit: Any = np.inf

    @property
    def size(self) -> Any:
        return np.maximum(self.gross, np.where(self.unit < np.inf, self.unit, 0))

    def times(self, factor: Any) -> Amount:
        used = np.not_equal(factor, 0)
        value, gross, unit = (np.where(used, part, 0) * factor for part in self)
        return Amount(value, np.abs(gross), np.abs(unit))

    def plus(self, other: Amount) -> Amount:
        units = (np.where(part.unit > 0, part.unit, np.inf) for part in (self, other))
        return Amount(self.value + other.value, self.gross + other.gross, np.minimum(*units))

    def summed(self) -> Amount:
        return Amount(self.value.sum(), self.gross.sum(), self.unit.min())

    def at(self, choose: Callable[[Any], Any]) -> Amount:
        """One entry of a vector, chosen by its value."""
        return Amount(*(part[choose(self.value)] for part in self))


def aligned(one: Sparse, other: Sparse) -> tuple[Sparse, Array, Array]:
    """A matrix with the entries that either has, and the values of each at those entries."""
    if np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices):
        return one, one.data, other.data
    both = one + 1j * other
    return both, both.data.real, both.data.imag


def _of_function(atom: Atom, arguments: list[Amount]) -> Amount:
    """Elementwise. An error in an argument propagates to the value by the function's slope."""
    values = np.broadcast_arrays(*(np.asarray(argument.value, float) for argument in arguments))
    with np.errstate(divide="ignore", invalid="ignore"):
        value, slopes = _value_and_slopes(atom, values)
    slopes = np.nan_to_num(np.abs(slopes), posinf=0)
    inherited = sum(slope * part.size for slope, part in zip(slopes, arguments, strict=True))
    size = np.where(np.isfinite(value), np.maximum(np.abs(value), inherited), 1.0)
    return Amount(value, size, size)


def _value_and_slopes(atom: Atom, values: Any) -> tuple[Any, Any]:
    if atom.kind == "square":
        return values[0] ** 2, [2 * values[0]]
    if atom.kind == "abs":
        return np.abs(values[0]), [np.ones_like(values[0])]
    if atom.kind == "ratio":
        above, below = values
        return above / below, [1 / below, above / below**2]
    function, shape = atom.arguments[0], values[0].shape
    points = np.column_stack([np.ravel(value) for value in values])
    slopes = function.tangents(points)[0].T
    return function.at(points).reshape(shape), slopes.reshape(len(values), *shape)


class Evaluation:
    """The surfer's walk when some pages have new rows. The others' are empty in `new_rows`."""

    def __init__(
        self, surfer: Surfer, new_rows: Sparse, rank: Array, controls: Iterable[Control] = ()
    ) -> None:
        self.controls = controls
        self.surfer = surfer
        self.graph = surfer.graph
        self.new_rows = new_rows
        self.unchanged = np.diff(new_rows.indptr) == 0
        mass = 1.0 if surfer.has_one_damping else float(rank.sum())
        self.rank, self.visits = rank / mass, rank / surfer.restart
        leaving = np.append(surfer.dampings * self.rank, 0)
        clicks = np.where(self.unchanged, leaving, 0) @ surfer.links.shares + leaving @ new_rows
        arriving = surfer.landed(clicks) + surfer.restart / mass * surfer.teleport
        residual = np.abs(arriving - self.rank).sum()
        if surfer.has_one_damping:
            # Shares may miss a total of 1 by their tolerance, which loses or makes some mass.
            residual += abs(rank.sum() - 1) - 2 * abs(arriving.sum() - rank.sum())
        # The error of the rank is at most the residual times the length of a walk.
        if not residual <= RANK_ERROR / surfer.longest + RANK_ROUNDING:
            raise Error(f"a PageRank misses its equation by {residual:.2g}: a bug in pr-models.")

    @classmethod
    def as_given(cls, surfer: Surfer) -> Evaluation:
        no_rows = sp.csr_array(surfer.links.shares.shape)
        return cls(surfer, no_rows, surfer.present.rank)

    def of(self, expression: Expression, given: Evaluation, pages: Array | None = None) -> Amount:
        """`current(…)` refers to the walk `given`. A vector needs its `pages`."""
        total = Amount(expression.constant, abs(expression.constant))
        for weight, atom in expression.terms:
            total = total.plus(self._of_atom(atom, given, pages).times(weight))
        return total

    def rows(self) -> Sparse:
        return keep_rows(self.surfer.links.shares, self.unchanged) + self.new_rows

    def _of_atom(self, atom: Atom, given: Evaluation, pages: Any) -> Amount:
        if not atom.subexpressions:
            return self._of_leaf(atom, pages)
        first, inner = atom.arguments[0], atom.subexpressions
        if atom.kind == "current":
            value = given.of(first, given, pages).value
            return Amount(value, abs(value))
        if atom.kind in ("times", "over"):
            factor = given.of(inner[1], given, pages).value
            amount = self.of(first, given, pages)
            return amount.times(factor if atom.kind == "times" else 1 / factor)
        if atom.kind == "sum":
            return self._entries(inner, given).summed()
        if atom.kind == "max":
            return self._entries(inner, given).at(np.argmax)
        if atom.kind == "concave" and first.reduces:
            return self._entries(inner, given).at(np.argmin)
        if atom.kind in ("concave", "square", "abs", "ratio"):
            return _of_function(atom, [self.of(argument, given, pages) for argument in inner])
        raise atom.unsupported_by("the checker")

    def _of_leaf(self, atom: Atom, pages: Any) -> Amount:
        """An atom with no expression among its arguments."""
        first, *rest = atom.arguments
        if atom.kind == "visits":
            return self._visits(first, pages if atom.is_vector else None)
        if atom.kind in ("ranks", "flows", "table"):
            return self._on_pages(atom, pages)
        if atom.kind == "moved":
            return self._moved(first)
        if atom.kind == "entropy":
            value, gross = _entropy(self.surfer, self.rows(), self.rank, first, rest[0])
            return Amount(value, gross, gross)
        if atom.kind == "reward":
            return self._reward(first, on_moves=rest[0] == "moves")
        if atom.kind == "compiled":
            per_step = self._page_reward(first.page).plus(self._link_reward(first.pairs, False))
            return per_step.times(1 if self.surfer.has_one_damping else self.visits.sum())
        if atom.kind in LINK_COUNTS:
            return self._count(atom, pages)
        if atom.kind == "chosen":
            made = touched_choices(self.controls, ChangedLinks(self.graph, self.new_rows))
            costs = np.array(cost_of(self.graph, made, first))
            return Amount(costs.sum(), np.abs(costs).sum(), 1.0 if first is None else np.inf)
        if atom.kind in ("rank", "flow", "clicks", "stranded"):
            return self._of_sets(atom.kind, *(page_mask(self.graph, s) for s in atom.arguments))
        raise atom.unsupported_by("the checker")

    def _visits(self, given: Any, pages: Array | None) -> Amount:
        """A total over one walk is the average per step times the length of the walk."""
        if pages is not None:
            return Amount(*[self.visits[pages]] * 3)
        table = given if is_table(given) else page_mask(self.graph, given).astype(float)
        return self._reward(table, on_moves=False).times(self.visits.sum())

    def _on_pages(self, atom: Atom, pages: Array) -> Amount:
        rank = self.rank[pages]
        if atom.kind == "table":
            values = table_on(self.graph, atom, pages)
            return Amount(values, np.abs(values))
        if atom.kind == "ranks":
            return Amount(rank, rank, rank)
        flows = self._flows(page_mask(self.graph, atom.arguments[1]), on_moves=True)[pages]
        return Amount(flows, flows, rank)

    def _entries(self, expressions: Sequence[Expression], given: Evaluation) -> Amount:
        """The entries of each expression in turn, as one vector."""
        parts = []
        for expression in expressions:
            pages = pages_of(self.graph, expression) if expression.is_vector else None
            amount = self.of(expression, given, pages)
            parts.append(np.broadcast_arrays(*map(np.atleast_1d, amount)))
        return Amount(*np.concatenate(parts, axis=1))

    def _moved(self, function: Any) -> Amount:
        """A row that stays is at distance 0."""
        both, *shares = aligned(self.new_rows, keep_rows(self.surfer.links.shares, ~self.unchanged))
        page = row_of_entries(both)
        terms = -function.at(np.column_stack(shares))
        distances = np.bincount(page, np.where(self.rank[page] > 0, terms, 0), len(self.rank))
        if function.value is DISTANCES["l2"].value:
            distances = np.sqrt(distances)
        value = float((self.rank * distances).sum())
        return Amount(value, abs(value), float(self.rank[~self.unchanged[:-1]].sum()))

    def _of_sets(self, kind: str, sources: Array, targets: Any = None) -> Amount:
        if kind == "stranded":
            backwards = pattern(self.rows()).T
            steps = dijkstra(backwards, indices=np.flatnonzero(targets), min_only=True)
            count = float(np.isinf(steps[:-1][sources]).sum())
            return Amount(count, count, 1.0)
        mass = float(self.rank[sources].sum())
        if kind == "rank":
            return Amount(mass, mass, mass)
        value = float(self._flows(targets, on_moves=kind == "flow")[sources].sum())
        return Amount(value, value, mass)

    def _flows(self, targets: Array, on_moves: bool) -> Array:
        """From each page into the targets: `π_i Σ_j P_ij` on moves, or else `α π_i Σ_j S_ij`."""
        surfer, alpha = self.surfer, self.surfer.dampings
        flags = np.append(targets, surfer.dangling[targets].sum() if on_moves else 0.0)
        followed = np.where(self.unchanged, surfer.links.shares @ flags, self.new_rows @ flags)
        teleported = surfer.teleport[targets].sum() if on_moves else 0.0
        return self.rank * (alpha * followed[:-1] + (1 - alpha) * teleported)

    def _count(self, atom: Atom, pages: Array | None) -> Amount:
        *sets, cost, by = atom.arguments
        sources, targets = (np.append(page_mask(self.graph, given), False) for given in sets)
        before = pattern(keep_rows(matrices_of(self.graph).shares, ~self.unchanged))
        change = pattern(self.new_rows) - before
        if atom.kind == "links":
            counted = pattern(matrices_of(self.graph).shares) + change
        else:
            counted = (change if atom.kind == "added" else -change).maximum(0)
        source, target = counted.nonzero()
        inside = sources[source] & targets[target]
        source, target = source[inside], target[inside]
        if cost is None:
            costs = np.ones(len(source))
        elif is_per_link(cost):
            costs = sample(link_values(self.graph, cost), source, target)
        else:
            costs = page_values(self.graph, cost)[source]
        unit = 1.0 if cost is None else np.inf
        if by is None:
            return Amount(costs.sum(), np.abs(costs).sum(), unit)
        end = source if by == "source" else target
        value, gross = (np.bincount(end, v, len(sources))[pages] for v in (costs, np.abs(costs)))
        return Amount(value, gross, np.full(len(value), unit))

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
        jump_share = np.append(_jump_shares(rows), 0)

        def earned(table: Sparse) -> float:
            per_step = surfer.discounts * (rows.multiply(table) @ ones)
            if on_moves:
                per_step += surfer.discounts * jump_share * (table @ np.append(surfer.dangling, 0))
                per_step += (1 - surfer.discounts) * (table @ np.append(surfer.teleport, 0))
            return float((self.rank * per_step[:-1]).sum())

        sizes = with_values(values, np.abs(values.data))
        paying = np.diff(values.indptr)[:-1] > 0
        unit = sizes.data.min() * self.rank[paying].sum() if sizes.nnz else np.inf
        return Amount(earned(values), earned(sizes), unit)


def _entropy(
    surfer: Surfer, rows: Sparse, rank: Array, pages: Pages, reference: Any
) -> tuple[float, float]:
    """`−Σ ρ_ij log(ρ_ij / μ_ij)` with no `n²` terms, and its size if no logarithms cancelled."""
    mass = np.where(page_mask(surfer.graph, pages), rank, 0)
    own = _mean_log(surfer, rows, mass, rows, rank)
    if isinstance(reference, Graph):
        shares = matrices_of(reference).shares
        other = _mean_log(surfer, rows, mass, shares, Chain(surfer, FixedMatrix(shares)).rank)
    elif not isinstance(reference, str):
        source, target, values = link_entries(surfer.graph, reference)
        other = (mass[source] * _transitions(surfer, rows, source, target) * np.log(values)).sum()
    elif reference == "current":
        other = _mean_log(surfer, rows, mass, surfer.links.shares, surfer.present.rank)
    else:
        other = 0.0
    return float(other - own), float(abs(other) + abs(own))


def _mean_log(
    surfer: Surfer, rows: Sparse, mass: Array, other_rows: Sparse, other_rank: Array
) -> float:
    """`Σ_ij mass_i P_ij log(π'_i P'_ij)`, where `P'` and `π'` belong to the other rows.

    Each row of `P'` is first taken without its links. The links then correct their own terms.
    """
    alpha, size = surfer.damping, surfer.size
    jump = _jump_shares(rows)
    other_jump = _jump_shares(other_rows)
    total = (mass * _log(other_rank)).sum()

    def arrivals(leaving: Array) -> Array:
        landed = alpha * (leaving * jump).sum() * surfer.dangling
        landed += (1 - alpha) * leaving.sum() * surfer.teleport
        return landed + alpha * (np.append(leaving, 0) @ rows)[:size]

    if np.array_equal(surfer.dangling, surfer.teleport):
        # Without its links, every row is then a multiple of z.
        total += (arrivals(mass) * _log(surfer.teleport)).sum()
        log_multiple = np.log(1 - alpha + alpha * other_jump)
        total += arrivals(mass * log_multiple)[surfer.teleport > 0].sum()
    else:
        for share in np.unique(other_jump[mass > 0]):
            unlinked = _without_links(surfer, share, np.arange(size))
            total += (arrivals(np.where(other_jump == share, mass, 0)) * _log(unlinked)).sum()

    links = keep_rows(other_rows, np.append(mass > 0, False))[:, :size]
    source = row_of_entries(links)
    target = links.indices
    unlinked = _without_links(surfer, other_jump[source], target)
    correction = _log(unlinked + alpha * links.data) - _log(unlinked)
    return total + (mass[source] * _transitions(surfer, rows, source, target) * correction).sum()


def _transitions(surfer: Surfer, rows: Sparse, source: Array, target: Array) -> Array:
    unlinked = _without_links(surfer, _jump_shares(rows)[source], target)
    return unlinked + surfer.damping * sample(rows, source, target)


def _without_links(surfer: Surfer, jump_share: Array | float, target: Array) -> Array:
    teleported = (1 - surfer.damping) * surfer.teleport[target]
    return teleported + surfer.damping * jump_share * surfer.dangling[target]


def _jump_shares(rows: Sparse) -> Array:
    return rows[:-1, [-1]].toarray()[:, 0]


def _log(values: Array) -> Array:
    """With 0 for 0, which is always multiplied by a mass of 0."""
    return np.log(np.where(values > 0, values, 1))
