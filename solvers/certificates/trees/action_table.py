"""Discrete actions of pages, and their effects on ranks and linear forms per unit of rank."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.facultative import within_limits
from pr_models.numerics.arrays import EPS, Array, Sparse, csr, dot, pointers, row_of_entries
from pr_models.solvers.certificates.trees.binary_links import BinaryLinks
from pr_models.solvers.certificates.trees.forms import Forms
from pr_models.solvers.certificates.trees.nodes import MADE, UNMADE, Node
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: A limit on memory: the sensitivities take twice this many numbers.
_MOST_NUMBERS = 40_000_000


class Action(NamedTuple):
    page: int
    links: tuple[int, ...] = ()  # those that it flips, as places among the binary links


@dataclass(frozen=True, eq=False)
class ActionTable:
    """Some actions as matrices. `flips` has a column for each binary link."""

    binaries: BinaryLinks
    page: Array
    flips: Sparse

    @classmethod
    def of(cls, binaries: BinaryLinks, actions: list[Action]) -> ActionTable:
        links = np.fromiter(chain.from_iterable(links for _, links in actions), np.int32)
        starts = pointers(np.array([len(links) for _, links in actions], int)).astype(np.int32)
        flips = sp.csr_array((np.ones(len(links)), links, starts), (len(actions), len(binaries)))
        return cls(binaries, np.array([page for page, _ in actions], int), flips)

    def taken(self, actions: Array) -> ActionTable:
        return ActionTable(self.binaries, self.page[actions], self.flips[actions])

    def fits(self, node: Node) -> Array:
        """Which actions agree with a node's decisions and limits."""
        binaries = self.binaries
        rule = binaries.action_sets.rule_of[self.page]
        state = node.link_state[self.flips.indices]
        made = np.bincount(binaries.source[node.link_state == MADE], minlength=len(node.low))
        agrees = self._summed(state == UNMADE) == 0
        agrees &= self._summed(state == MADE) == made[self.page]
        is_within = within_limits(node.limits[rule], *self._counts)
        return agrees & (is_within | (rule < 0))

    @cached_property
    def shares(self) -> Sparse:
        """With a column for each of `BinaryLinks.moves`: `S_a − S⁰ = Σ share (e_target − S⁰)`."""
        binaries, action, link = self.binaries, self._action, self.flips.indices
        links, _, removed = self._counts
        before = binaries.model.surfer.links.totals[self.page]
        # Removing a link that outweighs the rest by 1 / EPS leaves only rounding, which may be 0.
        # The shares are then about 1 / EPS, and the checker's bound on their error grows with them.
        totals = np.maximum(before + self._summed(binaries.weight[link]), EPS * before)
        shares = binaries.weight[link] / np.where(links > 0, totals, np.inf)[action]
        emptied = np.flatnonzero((links == 0) & (removed > 0))
        jumps = len(binaries) + binaries.action_sets.rule_of[self.page[emptied]]
        shape = len(self.page), len(binaries) + len(binaries.pages)
        values = np.append(shares, np.ones(len(emptied)))
        return csr(values, np.append(action, emptied), np.append(link, jumps), shape)

    @cached_property
    def _action(self) -> Array:
        return row_of_entries(self.flips)

    @cached_property
    def _counts(self) -> tuple[Array, Array, Array]:
        """How many links each action has, adds and removes."""
        exists = self.binaries.exists[self.flips.indices]
        added, removed = self._summed(~exists), self._summed(exists)
        degree = np.diff(self.binaries.model.surfer.links.weights.indptr)[self.page]
        return degree + added - removed, added, removed

    def _summed(self, by_entry: Array) -> Array:
        return np.bincount(self._action, by_entry, len(self.page))


class Sensitivities:
    """How ranks and forms respond to flows. Each has a *key*: its page, or `n` plus its place."""

    def __init__(self, forms: Forms, fundamental: FundamentalMatrix) -> None:
        self.forms, self.fundamental = forms, fundamental
        self.surfer = forms.model.surfer
        self.capacity = _MOST_NUMBERS // self.surfer.size
        self._slots: dict[int, int] = {}
        self._values: list[float] = []
        self._errors: list[float] = []
        self._bias, self._ahead = np.empty((2, 0, self.surfer.size + 1))

    def __len__(self) -> int:
        return len(self._slots)

    def of_actions(self, table: ActionTable, pages: Array, forms: Array) -> Array:
        """`α (S_a − S⁰)·score` for each action: on the pages' ranks, then on the forms."""
        slots = self._slots_of(np.append(pages, self.surfer.size + forms))
        shares = table.shares
        ends, end = np.unique(table.binaries.moves[1][shares.indices], return_inverse=True)
        by_end = sp.csr_array((shares.data, end, shares.indptr), (len(table.page), len(ends)))
        effects = by_end @ self._bias[slots[None], ends[:, None]]
        effects -= shares.sum(axis=1)[:, None] * self._ahead[slots[None], table.page[:, None]]
        if self.forms.gains.nnz:
            effects[:, len(pages) :] += (shares @ self.forms.gains[forms].T).toarray()
        return self.surfer.dampings[table.page, None] * effects

    def present(self, pages: Array, forms: Array) -> tuple[Array, Array]:
        """The present ranks and forms; and for each, a bound on the error of any of its scores."""
        slots = self._slots_of(np.append(pages, self.surfer.size + forms))
        constants = np.append(np.zeros(len(pages)), self.forms.constant[forms])
        return np.array(self._values)[slots] + constants, np.array(self._errors)[slots]

    def after(self, flows: Array, made: Array) -> tuple[Array, Array]:
        """All ranks and all forms, with these flows on the moves and weights on the links."""
        surfer, forms = self.surfer, self.forms
        source, target = forms.binaries.moves
        flows = surfer.dampings[source] * flows
        used, size = np.flatnonzero(flows), surfer.size + 1
        moved = np.bincount(target[used], flows[used], size).astype(float)
        moved -= np.bincount(source[used], flows[used], size) @ surfer.present.rows
        rank = surfer.present.rank + self.fundamental.visits(surfer.landed(moved))
        values = forms.mean @ rank + forms.gains @ flows + forms.counts @ made
        return rank, values + forms.constant

    def _slots_of(self, keys: Array) -> Array:
        surfer, size = self.surfer, self.surfer.size
        new = [key for key in keys.tolist() if key not in self._slots]
        if len(self) + len(new) > len(self._bias):
            room = np.empty((len(new) + len(self) // 2, size + 1))
            self._bias, self._ahead = np.vstack([self._bias, room]), np.vstack([self._ahead, room])
        for key in new:
            if key < size:
                reward = (np.arange(size) == key).astype(float)
            else:
                reward = self.forms.mean[[key - size]].toarray()[0]
            slot = self._slots[key] = len(self)
            bias = self._bias[slot] = surfer.extend(self.fundamental.bias(reward)[:-1])
            ahead = self._ahead[slot] = surfer.present.rows @ bias
            residual = np.abs(reward + (surfer.discounts * ahead - bias)[:-1]).max()
            rounding = 4 * self.forms.tolerance[0] * np.abs(bias).max()
            self._errors.append((residual + rounding) * surfer.longest)
            self._values.append(surfer.restart * dot(surfer.teleport, bias[:-1]))
        return np.array([self._slots[key] for key in keys.tolist()], int)
