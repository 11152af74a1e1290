"""Discrete links as binary decisions, each of which flips one link, or all the links of a choice.

A decision is *made* if its links differ from the graph as given. Budgets, costs, counts by page and
the limits of each page are all linear constraints on the decisions.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.roles import REMOVABLE
from pr_models.compiled.facultative import is_facultative
from pr_models.compiled.functionals.functional import Compiled, count_changes, is_on_counts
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

#: The relative feasibility tolerance of a constraint on decisions. It covers rounding of costs.
_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class DecisionConstraints:
    """`matrix @ made ≤ bound`. An equation is two inequalities."""

    matrix: Sparse
    bound: Array
    is_limit: Array  # of one page, rather than a coupling constraint

    @cached_property
    def allowed(self) -> Array:
        return self.bound + _TOLERANCE * (np.abs(self.bound) + self.scale)

    @cached_property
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
        columns = self.decision[by_link.indices].astype(np.int32)
        shape = by_link.shape[0], len(self)
        matrix = sp.csr_array((by_link.data.copy(), columns, by_link.indptr.copy()), shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix.copy()  # which frees the room of the entries that cancelled

    def counts(self, functional: Compiled) -> Sparse:
        """What each decision adds to the counts of each entry."""
        return self.summed(count_changes(functional, self.source, self.target, self.exists))

    @cached_property
    def constraints(self) -> DecisionConstraints:
        """The coupling constraints on counts alone, then the limits that a page could violate."""
        parts = []
        for coupling in self.model.couplings:
            if is_on_counts(coupling.excess):
                matrix = self.counts(coupling.excess)
                slack = -coupling.excess.values(self.model.surfer.present)
                parts.append((matrix, slack))
                if coupling.equality:
                    parts.append((-matrix, -slack))
        couplings = sum(len(slack) for _, slack in parts)
        matrices, bounds = zip(*parts, *self._limits(), strict=True)
        bound = np.concatenate(bounds)
        is_limit = np.arange(len(bound)) >= couplings
        return DecisionConstraints(sp.vstack(matrices, "csr"), bound, is_limit)

    def made_in(self, chain: Chain) -> Array:
        first = self.starts[:-1]
        return sample(chain.edits[0] + chain.edits[1], self.source[first], self.target[first]) > 0

    def strategy(self, made: Array, others: Sparse | None = None) -> Sparse:
        """The strategy with the flagged decisions made. `others` gives its continuous part."""
        links = self.links_of(np.flatnonzero(made))
        rows = with_changes(self.model, self.source[links], self.target[links])
        if others is None or self.model.is_all_discrete:
            return rows
        rules = self.model.action_sets.rules
        return replace_rows(others, rows, rules.page[rules.discrete])

    def _limits(self) -> Iterator[tuple[Sparse, Array]]:
        action_sets = self.model.action_sets
        owner = action_sets.rule_of[self.source]
        least, most, max_added, max_removed, max_changed = action_sets.rules.limits.T
        added, removed = (~self.exists).astype(np.int8), self.exists.astype(np.int8)
        for gains, room in (
            (removed - added, self.model.degrees - least),
            (added - removed, most - self.model.degrees),
            (added, max_added),
            (removed, max_removed),
            (added + removed, max_changed),
        ):
            binds = np.bincount(owner, gains > 0, len(room)) > room
            links = np.flatnonzero(binds[owner] & (gains != 0))
            place = (np.cumsum(binds) - 1)[owner[links]]
            by_link = csr(gains[links], place, links, (int(binds.sum()), len(owner)))
            yield self.summed(by_link), room[binds].astype(float)


def with_changes(model: Model, source: Array, target: Array) -> Sparse:
    """The present strategy, in which each of these links is removed if it exists, or else added."""
    size = model.surfer.size
    pages = np.unique(source)
    weights = keep_rows(matrices_of(model.surfer.graph).weights, mask_of(pages, size))
    weights.resize(model.present.shape)  # type: ignore[arg-type]  # scipy-stubs allows no shape
    before = sample(weights, source, target)
    steps = np.where(before > 0, -before, model.action_sets.weights_of(source, target))
    weights = weights + csr(steps, source, target, weights.shape)
    weights.eliminate_zeros()
    return replace_rows(model.present, rows_of_weights(weights, pages), pages)
