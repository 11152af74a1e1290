"""Whole links as decisions: binaries that each change one link, or all the links of a choice.

A decision is *made* if its links differ from the graph as given. Budgets, costs, counts by page and
the limits of each page are all linear rows on the decisions.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.roles import OBLIGATORY, REMOVABLE
from pr_models.compiled.facultative import is_facultative
from pr_models.compiled.functionals.functional import count_changes, is_on_counts
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    csr,
    keep_rows,
    mask_of,
    pointers,
    ranges,
    replace_rows,
    sample,
)
from pr_models.web.chain import Chain, rows_of_weights
from pr_models.web.graph import matrices_of

#: A row may be passed by this part of the size of its terms, which is rounding of costs.
ROW_ROUNDING = 1e-12


class DecisionRows(NamedTuple):
    """`matrix @ made ≤ bound`. An equation is two rows.

    Attributes:
        origin: the row's place among those of the constraints, or −1 for a page's limit.
        sign: −1 for the second row of an equation, and else 1.
    """

    matrix: Sparse
    bound: Array
    origin: Array
    sign: Array

    @property
    def allowed(self) -> Array:
        """The bound, with room for rounding."""
        return self.bound + ROW_ROUNDING * (np.abs(self.bound) + self.scale)

    @property
    def scale(self) -> Array:
        largest = abs(self.matrix).max(axis=1).toarray() if self.matrix.shape[1] else 0 * self.bound
        return np.where(largest > 0, largest, 1.0)


@dataclass(frozen=True, eq=False)
class Decisions:
    """Links are in the order of their decisions, and then of their sources."""

    model: Model
    source: Array
    target: Array
    weight: Array
    exists: Array
    starts: Array  # of each decision's links

    @classmethod
    def of(cls, model: Model, listed: ActionSets) -> Decisions:
        """On the facultative links among these entries. Choices come first, in their own order."""
        entries, ties = listed.entries, model.ties
        links = np.flatnonzero(is_facultative(listed))
        starts = np.arange(len(links) + 1)
        if ties is not None:
            choice = ties.choice_of(entries.source[links], entries.target[links])
            links = links[np.argsort(np.where(choice < 0, len(ties), choice), kind="stable")]
            starts = pointers(np.append(ties.sizes, np.ones(len(links) - len(ties.source), int)))
        ends = entries.source[links], entries.target[links]
        return cls(model, *ends, entries.weight[links], entries.role[links] == REMOVABLE, starts)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    @cached_property
    def decision(self) -> Array:
        """That of each link."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def links_of(self, decisions: Array) -> Array:
        return ranges(self.starts[decisions], self.sizes[decisions])

    def taken(self, decisions: Array) -> Decisions:
        links = self.links_of(decisions)
        ends = self.source[links], self.target[links]
        starts = pointers(self.sizes[decisions])
        return Decisions(self.model, *ends, self.weight[links], self.exists[links], starts)

    def summed(self, by_link: Sparse) -> Sparse:
        """From a column for each link to one for each decision."""
        entries = by_link.tocoo()
        return csr(
            entries.data, entries.row, self.decision[entries.col], (entries.shape[0], len(self))
        )

    def counts(self, functional: Any) -> Sparse:
        """What each decision adds to the counts of each entry."""
        return self.summed(count_changes(functional, self.source, self.target, self.exists))

    @cached_property
    def rows(self) -> DecisionRows:
        """The constraints on counts alone, and then the limits that some page could pass."""
        model = self.model
        parts = []
        first = 0
        for coupling in model.couplings:
            if is_on_counts(coupling.excess):
                matrix = self.counts(coupling.excess)
                room = -coupling.excess.values(model.surfer.present)
                origin = first + np.arange(coupling.size)
                for sign in (1, -1) if coupling.equality else (1,):
                    parts.append(
                        DecisionRows(sign * matrix, sign * room, origin, np.full(len(room), sign))
                    )
            first += coupling.size
        matrices, *others = zip(*parts, *self._limits(), strict=True)
        return DecisionRows(sp.vstack(matrices, "csr"), *map(np.concatenate, others))

    def made_in(self, chain: Chain) -> Array:
        first = self.starts[:-1]
        return sample(chain.edits[0] + chain.edits[1], self.source[first], self.target[first]) > 0

    def strategy(self, made: Array, others: Sparse | None = None) -> Sparse:
        """The rows with the flagged decisions made. `others` gives what is no whole link."""
        links = self.links_of(np.flatnonzero(made))
        rows = with_changes(self.model, self.source[links], self.target[links])
        if others is None or self.model.is_all_discrete:
            return rows
        rules = self.model.action_sets.rules
        return replace_rows(others, rows, rules.page[rules.discrete])

    def _limits(self) -> list[DecisionRows]:
        action_sets = self.model.action_sets
        owner = action_sets.rule_of[self.source]
        degree = action_sets.per_page(np.isin(action_sets.entries.role, (OBLIGATORY, REMOVABLE)))
        least, most, max_added, max_removed, max_changed = action_sets.rules.limits.T
        added, removed = (~self.exists).astype(float), self.exists.astype(float)
        parts = []
        for gains, room in (
            (removed - added, degree - least),
            (added - removed, most - degree),
            (added, max_added),
            (removed, max_removed),
            (added + removed, max_changed),
        ):
            binds = np.bincount(owner, gains > 0, len(room)) > room
            links = np.flatnonzero(binds[owner])
            count = int(binds.sum())
            by_link = csr(
                gains[links], (np.cumsum(binds) - 1)[owner[links]], links, (count, len(owner))
            )
            parts.append(
                DecisionRows(
                    self.summed(by_link),
                    room[binds].astype(float),
                    np.full(count, -1),
                    np.ones(count),
                )
            )
        return parts


def with_changes(model: Model, source: Array, target: Array) -> Sparse:
    """The present rows, in which each of these links is removed if it exists, or else added."""
    size = model.surfer.size
    pages = np.unique(source)
    weights = keep_rows(matrices_of(model.surfer.graph).weights, mask_of(pages, size))
    weights.resize(model.present.shape)
    before = sample(weights, source, target)
    steps = np.where(before > 0, -before, model.action_sets.weights_of(source, target))
    weights = weights + csr(steps, source, target, weights.shape)
    weights.eliminate_zeros()
    return replace_rows(model.present, rows_of_weights(weights, pages), pages)
