"""A node of branch and bound: some fixed decisions, and a range for each rank.

If weights or teleportation are decided too, a node is bounded by its relaxation, `pinned`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pr_models.compiled.actions.action_sets import (
    MAX_ADDED,
    MAX_CHANGED,
    MAX_LINKS,
    MAX_REMOVED,
    MIN_LINKS,
)
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import RewardVector
from pr_models.compiled.model import Coupling, Model
from pr_models.numerics.arrays import Array, sample
from pr_models.solvers.certificates.trees.binary_links import BinaryLinks

#: The state of a decision. `kernels/hull_step.c` has the same numbers.
UNMADE, OPEN, MADE = -1, 0, 1
#: The relative safety margin of sums of costs and of weights, which covers their rounding.
_ROUNDING = 1e-10


class Room(NamedTuple):
    """What is still open to each page. Its links weigh from `least` to `most`, if it has any."""

    limits: Array
    added: Array  # how many more links it can add
    removed: Array
    certain: Array  # the weight of the links that it is sure to have
    least: Array
    most: Array
    may_jump: Array
    flips: int  # how many more links can flip, on all pages
    changes: int  # how many more pages can change


@dataclass(frozen=True, eq=False)
class Node:
    """`limits` are those of the pages' rules, or tighter.

    `inlinks` has the fewest and the most new links to each page on which that number was branched.
    """

    binaries: BinaryLinks
    state: Array
    limits: Array
    low: Array
    high: Array
    inlinks: Mapping[int, tuple[int, int]] = field(default_factory=dict)

    @classmethod
    def root(cls, binaries: BinaryLinks) -> Node:
        size = binaries.model.surfer.size
        state = np.full(len(binaries.decisions), OPEN, np.int8)
        limits = binaries.action_sets.rules.limits
        high = np.full(size, binaries.model.surfer.most_mass)
        return cls(binaries, state, limits, np.zeros(size), high).with_implied_decisions()

    @cached_property
    def is_empty(self) -> bool:
        return bool((self.low > self.high).any() or (self.slack < 0).any())

    @cached_property
    def link_state(self) -> Array:
        return self.state[self.binaries.decision]

    @cached_property
    def slack(self) -> Array:
        """That of each constraint on decisions, if the open ones take their best values for it."""
        binaries = self.binaries
        used = binaries.constraints.matrix @ (self.state == MADE)
        return binaries.constraints.allowed - used - binaries.negative_costs @ (self.state == OPEN)

    def fixed(self, decisions: Array | int, is_made: bool) -> Node:
        wanted = MADE if is_made else UNMADE
        if np.any(self.state[decisions] == -wanted):
            return self.emptied()
        state = self.state.copy()
        state[decisions] = wanted
        return replace(self, state=state).with_implied_decisions()

    def emptied(self) -> Node:
        return replace(self, low=self.high + 1)

    def with_ranges(self, low: Array, high: Array) -> Node:
        other = replace(self, low=np.maximum(self.low, low), high=np.minimum(self.high, high))
        shared = {"link_state", "slack", "room"} & vars(self).keys()
        vars(other).update({name: vars(self)[name] for name in shared})
        return other

    def tightened(self, page: int, sign: int, limit: float) -> Node:
        """With `sign · rank ≤ limit` on one page."""
        low, high = self.low.copy(), self.high.copy()
        ends = high if sign > 0 else low
        ends[page] = sign * limit
        return self.with_ranges(low, high)

    def limit(self, page: int, sign: int) -> float:
        """The most that `sign · rank` can be."""
        return self.high[page] if sign > 0 else -self.low[page]

    def split_on(self, decision: int) -> tuple[Node, Node]:
        return self.fixed(decision, True), self.fixed(decision, False)

    def split_at(self, page: int, rank: float) -> tuple[Node, Node]:
        """Above the rank, and below it."""
        return self.tightened(page, -1, -rank), self.tightened(page, 1, rank)

    def split_count(self, page: int, count: int) -> tuple[Node, Node]:
        """With more new links to the page than that, and with no more."""
        links = self.binaries.new_inlinks[[page]].indices
        fewest, most = self.inlinks.get(page, (0, len(links)))

        def within(fewest: int, most: int) -> Node:
            node = replace(self, inlinks={**self.inlinks, page: (fewest, most)})
            if fewest > most:
                return node.emptied()
            return node.fixed(self.binaries.decision[links], False) if most == 0 else node

        return within(max(fewest, count + 1), most), within(fewest, min(most, count))

    def with_implied_decisions(self) -> Node:
        """Constraint propagation: fix each decision whose other value would be infeasible."""
        matrix, row = self.binaries.constraints.matrix, self.binaries.row_of_entries
        node = self
        while not node.is_empty:
            forced = np.flatnonzero(np.abs(matrix.data) > node.slack[row])
            forced = forced[node.state[matrix.indices[forced]] == OPEN]
            if not len(forced):
                break
            state = node.state.copy()
            state[matrix.indices[forced]] = np.where(matrix.data[forced] > 0, UNMADE, MADE)
            node = replace(node, state=state)
        return node

    @cached_property
    def room(self) -> Room:
        binaries, limits = self.binaries, self.limits.copy()
        exists, weight = binaries.exists, np.abs(binaries.weight)
        is_open, is_made = self.link_state == OPEN, self.link_state == MADE

        def count(flags: Array) -> Array:
            return np.bincount(binaries.owner[flags], minlength=len(limits))

        had_added, had_removed = count(is_made & ~exists), count(is_made & exists)
        links = binaries.model.degrees + had_added - had_removed
        all_added, each_added = self._most_flips(is_open & ~exists)
        all_removed, each_removed = self._most_flips(is_open & exists)
        flips = limits[:, MAX_CHANGED] - had_added - had_removed
        removed = np.minimum(count(is_open & exists), limits[:, MAX_REMOVED] - had_removed)
        removed = np.clip(np.minimum(removed, flips), 0, each_removed)
        spare = limits[:, MAX_LINKS] - links
        added = np.minimum(count(is_open & ~exists), limits[:, MAX_ADDED] - had_added)
        added = np.clip(np.minimum(np.minimum(added, flips), spare + removed), 0, each_added)
        limits[:, MAX_ADDED] = np.minimum(limits[:, MAX_ADDED], had_added + added)
        limits[:, MAX_REMOVED] = np.minimum(limits[:, MAX_REMOVED], had_removed + removed)
        only_adding = min(all_added, int(np.count_nonzero((spare > 0) & (added > 0))))
        all_flips = self._most_flips(is_open)[0]
        changes = min(all_flips, all_removed + only_adding)

        is_certain = ~is_open & (is_made != exists)
        certain = binaries.kept + binaries.per_page(np.where(is_certain, weight, 0))
        removable = binaries.per_page(np.where(is_open & exists, weight, 0))
        staying = removable * (1 - _ROUNDING) - removed * binaries.heaviest
        fewest = np.maximum(links - removed, limits[:, MIN_LINKS])
        least = np.maximum(certain + staying.clip(0), fewest.clip(1) * binaries.lightest)
        most_links = np.minimum(links + added, limits[:, MAX_LINKS])
        gained = added * binaries.action_sets.new_weights[1]
        most = np.minimum(certain + removable + gained, most_links * binaries.heaviest)
        may_jump = (fewest <= 0) & (certain == 0)
        most = np.maximum(most, least)
        return Room(limits, added, removed, certain, least, most, may_jump, all_flips, changes)

    def _most_flips(self, links: Array) -> tuple[int, int]:
        """How many of the flagged links the budgets allow to flip: in all, and on one page."""
        binaries = self.binaries
        sizes = np.bincount(binaries.decision[links], minlength=len(self.state))
        involved = sizes > 0
        decisions = int(np.count_nonzero(involved))
        for row, costs in binaries.budgets:
            cheapest = costs.min(where=involved, initial=np.inf)
            if cheapest > 0:
                affordable = max(self.slack[row], 0) / cheapest * (1 + _ROUNDING)
                decisions = int(min(decisions, affordable))
        return decisions * int(sizes.max(initial=0)), decisions * binaries.overlap


def is_pinned(node: Node) -> Array:
    """Flag the discrete pages that have no open decision."""
    binaries = node.binaries
    open_links = binaries.per_page((node.link_state == OPEN).astype(float))
    return binaries.action_sets.rules.discrete & (open_links == 0)


def pinned(node: Node) -> Model:
    """Pages with no open decision have one action, and each count its most favourable value."""
    binaries, model = node.binaries, node.binaries.model
    action_sets, entries = binaries.action_sets, binaries.action_sets.entries
    strategy = binaries.decisions.strategy(node.state == MADE)
    shares = sample(strategy, entries.source, entries.target)
    pages = is_pinned(node)
    own = pages[action_sets.owner]
    entries = replace(
        entries,
        lower=np.where(own, shares, entries.lower),
        upper=np.where(own, shares, entries.upper),
    )
    rules = replace(action_sets.rules, discrete=action_sets.rules.discrete & ~pages)
    chain, is_open = model.chain(strategy), node.state == OPEN

    def without_counts(functional: Any, sign: int) -> Any:
        """`sign` is 1 where more is better."""
        if not functional.count_terms:
            return functional
        changes = sign * binaries.decisions.counts(functional)
        value = sign * (changes.maximum(0) @ is_open)
        for weight, count in functional.count_terms:
            if not isinstance(functional, Functional):
                value += weight * count.by_page(chain)[functional.pages]
            elif count.kind != "stranded" or not is_open.any():
                value += weight * count.value(chain)
        numbers = RewardVector.of_numbers(value, model.surfer.size)
        # The counts' own size stays, as the constraint's tolerance is relative to it.
        sizes = np.abs(value) + sum(np.abs(weight) for weight, _ in functional.count_terms)
        numbers = replace(numbers, constant_size=sizes)
        if isinstance(functional, Functional):
            parts = (1.0, replace(functional, count_terms=())), (1.0, Functional(numbers.entry(0)))
            return Functional.total(parts, model.surfer.size)
        return replace(functional, rewards=functional.rewards + numbers, count_terms=())

    couplings = []
    for coupling in model.couplings:
        is_fixed = not (abs(binaries.decisions.counts(coupling.excess)) @ is_open).any()
        excess = without_counts(coupling.excess, -1)
        couplings.append(Coupling(coupling.name, excess, coupling.equality and is_fixed))
    action_sets = replace(action_sets, rules=rules, entries=entries)
    return model.variant(action_sets, without_counts(model.objective, 1), tuple(couplings)).untied()
