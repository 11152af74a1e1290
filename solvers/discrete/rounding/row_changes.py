"""The moves of rounding: each replaces the transition row of one page."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.facultative import FacultativeLinks, link_counts, within_limits
from pr_models.compiled.functionals.counts import per_link
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    by_falling,
    csr,
    pattern,
    row_marks,
    row_of_entries,
    sample,
    scale_rows,
)
from pr_models.solvers.discrete.rounding.tuning import TUNING
from pr_models.solvers.discrete.shortlist import all_pairs, best_of_groups
from pr_models.web.chain import Chain, rows_of_weights


@dataclass(frozen=True, eq=False)
class RowChanges:
    """A transition row for each move, and the page that would take it."""

    page: Array
    rows: Sparse

    @classmethod
    def to(cls, other: Sparse, strategy: Sparse) -> RowChanges:
        """To the rows of another strategy, where they differ."""
        difference = other - strategy
        pages = np.unique(row_of_entries(difference)[np.abs(difference.data) > 1e-13])
        return cls(pages, other[pages])

    @classmethod
    def distinct(cls, parts: list[RowChanges]) -> RowChanges:
        page = np.concatenate([part.page for part in parts])
        rows = sp.vstack([part.rows for part in parts], "csr")
        _, firsts = np.unique(np.column_stack([page, row_marks(rows)]), axis=0, return_index=True)
        return cls(page[firsts], rows[firsts])

    def taken(self, which: Array) -> RowChanges:
        return RowChanges(self.page[which], self.rows[which])

    def effects(self, strategy: Sparse, rewards: list[Reward], biases: list[Array]) -> Array:
        """`(s' − s)·(r + v)` for each reward and move."""
        change = self.rows - strategy[self.page]
        move = row_of_entries(change)
        target = change.indices
        scores = (
            r.on_links(self.page[move], target) + v[target]
            for r, v in zip(rewards, biases, strict=True)
        )
        return np.array([np.bincount(move, change.data * q, len(self.page)) for q in scores], float)

    def counted(self, model: Model, strategy: Sparse) -> Array:
        """How each move changes the counts in each of the model's functionals."""
        tallies = [functional.count_terms for functional in model.functionals]
        if not any(tallies):
            return np.zeros((len(tallies), len(self.page)))
        change = pattern(self.rows) - pattern(strategy[self.page])
        move = row_of_entries(change)
        target = change.indices
        exists = sample(model.present, self.page[move], target) > 0
        signed = (
            change.data * per_link(count_terms, self.page[move], target, exists)
            for count_terms in tallies
        )
        return np.array([np.bincount(move, values, len(self.page)) for values in signed], float)

    def made(self, strategy: Sparse, amounts: Array) -> Sparse:
        """The strategy after the moves; one of a weights control may be made in part."""
        size = strategy.shape[0]
        chosen = np.flatnonzero(amounts)
        placing = csr(amounts[chosen], self.page[chosen], chosen, (size, len(amounts)))
        left = np.maximum(1 - placing @ np.ones(len(amounts)), 0)
        made = sp.csr_array(scale_rows(strategy, left) + placing @ self.rows)
        made.sort_indices()
        return made


def flips_and_swaps(links: FacultativeLinks, chain: Chain, merits: list[Array]) -> RowChanges:
    """By each merit, the best flips of one link, and swaps of two, within their page's limits."""
    rules = links.action_sets.rules
    counts = np.array(link_counts(chain, rules.page))
    steps = links.sign * np.array([np.ones(len(links.sign)), ~links.exists, -1.0 * links.exists])

    def is_allowed(link: Array, step: Array) -> Array:
        owner = links.owner[link]
        return within_limits(rules.limits[owner], *(counts[:, owner] + step))

    may_flip = is_allowed(np.arange(len(links.sign)), steps)
    firsts, seconds = [], []
    for merit in merits:
        flips = by_falling(merit, may_flip)[: TUNING.single_links]
        drop, add = _swaps(links, merit)
        may_swap = is_allowed(drop, steps[:, drop] + steps[:, add])
        swaps = by_falling(merit[drop] + merit[add], may_swap)[: TUNING.single_links // 2]
        firsts += [flips, drop[swaps]]
        seconds += [np.full(len(flips), -1), add[swaps]]
    return _flipping(links, np.concatenate(firsts), np.concatenate(seconds))


def _swaps(links: FacultativeLinks, merit: Array) -> tuple[Array, Array]:
    """On each page, the few best links to drop, each with the few best to add."""
    pages = len(links.action_sets.rules.page)
    may_drop = (np.bincount(links.owner, links.present, pages) > 0)[links.owner]

    def best(flags: Array) -> Array:
        some = np.flatnonzero(flags)[::-1]  # so that the first link wins a tie
        return best_of_groups(some, merit, links.owner[some], pages, TUNING.swapped_links)

    return all_pairs(best(links.present), best(may_drop & ~links.present))


def _flipping(links: FacultativeLinks, first: Array, second: Array) -> RowChanges:
    """Each move flips its `first` link, and its `second` unless that is −1."""
    page, moves = links.source[first], np.arange(len(first))
    # Shares times a page's total weight would lose the digits of its light links.
    row, target = links.strategy[page][:, :-1].nonzero()
    shape = len(page), links.strategy.shape[1]
    weights = csr(links.action_sets.weights_of(page[row], target), row, target, shape)
    move = np.append(moves, moves[second >= 0])
    link = np.append(first, second[second >= 0])
    now = sample(weights, move, links.target[link])
    step = np.where(links.present[link], -now, links.weight[link])
    weights = weights + csr(step, move, links.target[link], weights.shape)
    return RowChanges(page, rows_of_weights(weights, moves))
