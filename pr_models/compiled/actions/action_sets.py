"""The controls of a problem as arrays: the action set of each controlled page.

An action is a transition row. A page has *entries*, the links that are stored explicitly, and may
draw new links from a *pool* of targets that it shares with other pages. Dynamic programming never
expands a pool, so "any page may link to any page" costs no more than the existing links. A target
of the pool is no candidate if it is an entry of the page already, or a forbidden self-link.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.roles import NEW, OBLIGATORY, UNLIMITED
from pr_models.errors import InputError
from pr_models.language.concave import Concave
from pr_models.numerics.arrays import Array, Sparse, csr, mask_of, per_run, pointers, ranges, sample
from pr_models.numerics.memory import check_memory

#: The most candidate links that are ever listed one by one.
MAX_LISTED = 50_000_000
#: The memory that each takes, roughly, while they are sorted.
BYTES_PER_LISTED = 150

#: The columns of `PageRules.limits`.
MIN_LINKS, MAX_LINKS, MAX_ADDED, MAX_REMOVED, MAX_CHANGED = range(5)
NO_LIMITS = np.array([0, UNLIMITED, UNLIMITED, UNLIMITED, UNLIMITED])

T = TypeVar("T", "Entries", "PageRules")


@dataclass(frozen=True, eq=False)
class Entries:
    """Links that exist or may be made, and jumps (with the target `n`)."""

    source: Array
    target: Array
    role: Array  # OBLIGATORY, REMOVABLE, NEW or JUMP
    present: Array  # the share now
    weight: Array  # under a links control
    lower: Array  # bounds on the share under a weights control
    upper: Array

    @classmethod
    def new(cls, source: Array, target: Array, weight: Any, upper: Any, role: int = NEW) -> Entries:
        """With no share now. `weight` and `upper` are numbers or arrays."""
        zeros = np.zeros(len(source))
        ones = np.ones(len(source))
        roles = np.full(len(source), role, np.int8)
        ends = source.astype(np.int32), target.astype(np.int32)
        return cls(*ends, roles, zeros, ones * weight, zeros, ones * upper)


@dataclass(frozen=True, eq=False)
class PageRules:
    """One item for each controlled page."""

    page: Array
    control: Array  # which control, counted from 0
    discrete: Array  # a links control, not a weights control
    pool: Array  # which pool, or -1
    self_links: Array
    limits: Array  # min_links, max_links, max_added, max_removed, max_changed
    cap: Array  # the greatest share of a link from the pool
    weight: Array  # of a link from the pool, under a links control


@dataclass(frozen=True, eq=False)
class Inequality:
    """`Σ_j coefficients_j S_ij ≤ bound` (or `=`) on each of some pages, which have no pool.

    The coefficients and the bound have a row for each page of the graph.
    """

    pages: Array
    coefficients: Sparse
    bound: Array
    equality: bool
    text: str


@dataclass(frozen=True, eq=False)
class Ball:
    """`−Σ_j function(S_ij, present share) ≤ bound` on each of some pages, which have no pool.

    The sum leaves out links whose share is fixed at 0. Their terms are subtracted from the bound.
    """

    pages: Array
    function: Concave
    bound: Array
    tolerance: float
    text: str

    def entries(self, action_sets: ActionSets) -> Array:
        """The indices of these pages' entries whose share can be positive."""
        entries = action_sets.entries
        return np.flatnonzero(np.isin(entries.source, self.pages) & (entries.upper > 0))

    def excess(self, action_sets: ActionSets, shares: Array) -> Array:
        """The distance less the bound, for each controlled page; −∞ outside the ball's."""
        own = self.entries(action_sets)
        rules = action_sets.rule_of[self.pages]
        values = self.function.at(np.column_stack([shares[own], action_sets.entries.present[own]]))
        excess = np.full(len(action_sets.rules.page), -np.inf)
        distances = -np.bincount(action_sets.owner[own], values, len(excess))
        excess[rules] = distances[rules] - self.bound
        return excess

    def on(self, pages: Array) -> Ball:
        """The same ball on those of its pages that are listed."""
        kept = np.isin(self.pages, pages)
        return replace(self, pages=self.pages[kept], bound=self.bound[kept])


@dataclass(frozen=True, eq=False)
class LocalConstraints:
    """All inequalities as `matrix @ shares of the entries ≤ bound`; `owner` indexes the rules."""

    matrix: Sparse
    bound: Array
    equality: Array
    owner: Array
    text: Array


@dataclass(frozen=True, eq=False)
class ActionSets:
    """Rules sorted by page, and entries sorted by source and then target."""

    size: int
    rules: PageRules
    entries: Entries
    pools: tuple[Array, ...]
    inequalities: tuple[Inequality, ...] = ()
    balls: tuple[Ball, ...] = ()

    @cached_property
    def controlled(self) -> Array:
        """A flag for each row of a chain."""
        return mask_of(self.rules.page, self.size + 1)

    @cached_property
    def rule_of(self) -> Array:
        """For each page, its place in the rules, or -1."""
        places = np.full(self.size + 1, -1, np.int32)
        places[self.rules.page] = np.arange(len(self.rules.page))
        return places

    @cached_property
    def owner(self) -> Array:
        """For each entry, the place of its page in the rules."""
        return self.rule_of[self.entries.source]

    @cached_property
    def starts(self) -> Array:
        return pointers(np.bincount(self.owner, minlength=len(self.rules.page)))

    @cached_property
    def pool_counts(self) -> Array:
        """How many links each page can draw from its pool."""
        rules = self.rules
        sizes = np.array([*map(len, self.pools), 0])
        listed = self.in_pool(self.entries.source, self.entries.target)
        counts = sizes[rules.pool] - self.per_page(listed).astype(np.int64)
        counts[self._pool_holds(rules.pool, rules.page) & ~rules.self_links] -= 1
        return counts

    @property
    def candidates(self) -> int:
        """How many entries there would be with every pool expanded."""
        return len(self.owner) + int(self.pool_counts.sum())

    @cached_property
    def new_weights(self) -> tuple[Array, Array]:
        """The least and the greatest weight of the links that each page may get."""
        weights = np.where(self.entries.role == NEW, self.entries.weight, np.nan)
        of_pool = np.where(self.pool_counts > 0, self.rules.weight, np.nan)
        least = np.fmin(per_run(np.fmin, weights, self.starts, np.nan), of_pool)
        greatest = np.fmax(per_run(np.fmax, weights, self.starts, np.nan), of_pool)
        return np.nan_to_num(least, nan=1), np.nan_to_num(greatest, nan=1)

    @property
    def has_unit_weights(self) -> bool:
        return all((weights == 1).all() for weights in self.new_weights)

    @cached_property
    def relative_weights(self) -> Array:
        """The entries' weights, relative to that of a link from their page's pool."""
        return self.entries.weight / self.rules.weight[self.owner]

    def weights_of(self, sources: Array, targets: Array) -> Array:
        """The weight that each of these links of controlled pages has, or would have."""
        places = self.find(sources, targets)
        weights = self.rules.weight[self.rule_of[sources]]
        weights[places >= 0] = self.entries.weight[places[places >= 0]]
        return weights

    def per_page(self, values: Array) -> Array:
        """The sum over each page's entries."""
        return per_run(np.add, np.asarray(values, float), self.starts, 0)

    def in_pool(self, sources: Array, targets: Array) -> Array:
        """Whether each link is one that its source's pool offers."""
        rule = self.rule_of[sources]
        offered = self._pool_holds(np.append(self.rules.pool, -1)[rule], targets)
        return offered & ((sources != targets) | np.append(self.rules.self_links, False)[rule])

    def find(self, sources: Array, targets: Array) -> Array:
        """The place of each link among the entries, or -1."""
        keys = np.append(self._keys(self.entries.source, self.entries.target), -1)
        wanted = self._keys(sources, targets)
        places = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[places] == wanted, places, -1)

    def rows(self, shares: Array) -> Sparse:
        """The transition rows in which the entries have these shares."""
        return csr(shares, self.entries.source, self.entries.target, (self.size + 1,) * 2)

    def listing(self, sources: Array, targets: Array) -> ActionSets:
        """The same action sets, with an entry for each of these distinct links in a pool."""
        wanted = self.in_pool(sources, targets) & (self.find(sources, targets) < 0)
        if not wanted.any():
            return self
        sources, targets = sources[wanted], targets[wanted]
        rule = self.rule_of[sources]
        new = Entries.new(sources, targets, self.rules.weight[rule], self.rules.cap[rule])
        return replace(self, entries=in_order(joined([self.entries, new])))

    def expanded(self) -> ActionSets:
        """The same action sets with every candidate link as an entry."""
        return self._expansion if (self.rules.pool >= 0).any() else self

    @cached_property
    def _expansion(self) -> ActionSets:
        rules = self.rules
        which = rules.pool >= 0
        sizes = np.array(list(map(len, self.pools)))
        lengths = sizes[rules.pool[which]]
        check_listable(int(lengths.sum()))
        targets = np.concatenate(self.pools)[ranges(pointers(sizes)[rules.pool[which]], lengths)]
        return self.listing(np.repeat(rules.page[which], lengths), targets).without_pools()

    def without_pools(self) -> ActionSets:
        return replace(self, rules=replace(self.rules, pool=np.full(len(self.rules.page), -1)))

    @property
    def tied(self) -> Array:
        """Obligatory links under a links control: their shares are in fixed proportions."""
        return self.rules.discrete[self.owner] & (self.entries.role == OBLIGATORY)

    def restricted(self, which: Array) -> ActionSets:
        """The action sets of the flagged rules alone, without the balls."""
        rules = taken(self.rules, which)
        entries = taken(self.entries, which[self.owner])
        kept = [replace(q, pages=q.pages[which[self.rule_of[q.pages]]]) for q in self.inequalities]
        return replace(self, rules=rules, entries=entries, inequalities=tuple(kept), balls=())

    @cached_property
    def local(self) -> LocalConstraints:
        """A constraint for each inequality and page. Certificates rely on this order."""
        blocks = [csr([], [], [], (0, len(self.owner)))]
        owners = [np.zeros(0, int)]
        for inequality in self.inequalities:
            owner = self.rule_of[inequality.pages]
            owners.append(owner)
            lengths = np.diff(self.starts)[owner]
            places = ranges(self.starts[owner], lengths)
            ends = self.entries.source[places], self.entries.target[places]
            values = sample(inequality.coefficients, *ends)
            rows = np.repeat(np.arange(len(lengths)), lengths)
            blocks.append(csr(values, rows, places, (len(lengths), len(self.owner))))
        counts = [len(q.pages) for q in self.inequalities]
        return LocalConstraints(
            matrix=sp.vstack(blocks, "csr"),
            bound=np.concatenate([[], *(q.bound[q.pages] for q in self.inequalities)]),
            equality=np.repeat(np.array([q.equality for q in self.inequalities], bool), counts),
            owner=np.concatenate(owners),
            text=np.repeat(np.array([q.text for q in self.inequalities], object), counts),
        )

    def _pool_holds(self, pool: Array, targets: Array) -> Array:
        if not self.pools:
            return np.zeros(len(targets), bool)
        if len(self.pools) == 1:
            return mask_of(self.pools[0], self.size + 1)[targets] & (pool == 0)
        which = np.repeat(np.arange(len(self.pools)), list(map(len, self.pools)))
        return np.isin(self._keys(pool, targets), self._keys(which, np.concatenate(self.pools)))

    def _keys(self, sources: Array, targets: Array) -> Array:
        return sources.astype(np.int64) * (self.size + 1) + targets


def check_listable(links: int) -> None:
    remedy = "Control fewer pages or make `add` smaller."
    if links > MAX_LISTED:
        raise InputError(
            f"this needs {links:,} candidate links listed one by one, and the limit is "
            f"{MAX_LISTED:,}. {remedy}"
        )
    check_memory(BYTES_PER_LISTED * links, f"listing {links:,} candidate links one by one", remedy)


def joined(parts: Sequence[T]) -> T:
    names = [field.name for field in fields(parts[0])]
    return type(parts[0])(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


def taken(table: T, which: Array) -> T:
    return type(table)(*(getattr(table, field.name)[which] for field in fields(table)))


def in_order(entries: Entries) -> Entries:
    keys = entries.source.astype(np.int64) << 32 | entries.target
    return taken(entries, np.argsort(keys, kind="stable"))
