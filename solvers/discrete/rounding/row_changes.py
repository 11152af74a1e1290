"""Other rows that pages could take, from which rounding chooses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.facultative import FacultativeLinks
from pr_models.compiled.functionals.counts import Tally, per_link
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    csr,
    pattern,
    row_marks,
    row_of_entries,
    sample,
    scale_rows,
)
from pr_models.web.chain import Chain, rows_of_weights

_LISTED = 2_000_000
_SWAPS = 3


@dataclass(frozen=True, eq=False)
class RowChanges:
    """A row of shares for each move, and the page that would take it."""

    page: Array
    rows: Sparse

    @classmethod
    def to(cls, other: Sparse, strategy: Sparse) -> RowChanges:
        """To the rows of another strategy, where they differ."""
        difference = other - strategy
        pages = np.unique(row_of_entries(difference)[np.abs(difference.data) > 1e-13])
        return cls(pages, other[pages])

    @classmethod
    def joined(cls, parts: list[RowChanges]) -> RowChanges:
        page = np.concatenate([part.page for part in parts])
        return cls(page, sp.vstack([part.rows for part in parts], "csr"))

    @classmethod
    def distinct(cls, parts: list[RowChanges]) -> RowChanges:
        moves = cls.joined(parts)
        return moves.taken(_firsts(moves.page, row_marks(moves.rows)))

    def without(self, known: RowChanges) -> RowChanges:
        marks = np.append(row_marks(known.rows), row_marks(self.rows))
        firsts = _firsts(np.append(known.page, self.page), marks) - len(known.page)
        return self.taken(firsts[firsts >= 0])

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

    def counted(self, model: Model, strategy: Sparse, tallies: list[Tally]) -> Array:
        """How each move changes each tally."""
        if not any(tallies):
            return np.zeros((len(tallies), len(self.page)))
        change = pattern(self.rows) - pattern(strategy[self.page])
        move = row_of_entries(change)
        target = change.indices
        exists = sample(model.present, self.page[move], target) > 0
        signed = (
            change.data * per_link(tally, self.page[move], target, exists) for tally in tallies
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


def _firsts(pages: Array, marks: Array) -> Array:
    """The first place of each different move."""
    return np.unique(np.column_stack([pages, marks]), axis=0, return_index=True)[1]


def shortlist(action_sets: ActionSets, rankings: Callable[[], list[Array]]) -> ActionSets:
    """Every candidate link as an entry; if there are too many, those to each pool's best pages."""
    if action_sets.candidates <= len(action_sets.owner) + _LISTED:
        return action_sets.expanded()
    rules = action_sets.rules
    links = []
    biases = rankings()
    each = max(_LISTED // (int((rules.pool >= 0).sum()) * len(biases)), 2)
    for place, pool in enumerate(action_sets.pools):
        best = np.unique([pool[np.argsort(-bias[pool], kind="stable")[:each]] for bias in biases])
        pages = rules.page[rules.pool == place]
        links.append((np.repeat(pages, len(best)), np.tile(best, len(pages))))
    return action_sets.listing(*map(np.concatenate, zip(*links, strict=True)))


def toggle_moves(
    facultative: FacultativeLinks, chain: Chain, merits: list[Array], each: int
) -> RowChanges:
    """For each ranking of the toggles, the best that are within their page's limits.

    On a page at its limits, swaps of one link for another take their place.
    """
    weight, *counts = facultative.tallies(chain)
    limits = facultative.action_sets.rules.limits
    nothing = len(facultative.sign)
    steps = np.array(
        [
            facultative.sign,
            np.where(facultative.exists, 0, facultative.sign),
            np.where(facultative.exists, -facultative.sign, 0),
        ]
    )
    steps = np.column_stack([steps, np.zeros(3)])

    def allowed(first: Array, second: Array) -> Array:
        owner = facultative.owner[first]
        links, added, removed = np.array(counts)[:, owner] + steps[:, first] + steps[:, second]
        least, most, max_added, max_removed, max_changed = limits[owner].T
        is_few = (added <= max_added) & (removed <= max_removed) & (added + removed <= max_changed)
        return (least <= links) & (links <= most) & is_few

    singles = np.flatnonzero(allowed(np.arange(nothing), np.full(nothing, nothing)))
    pairs = []
    for merit in merits:
        best = singles[np.argsort(-merit[singles], kind="stable")[:each]]
        pairs.append((best, np.full(len(best), nothing)))
        first, second = _swaps(facultative, merit)
        good = np.flatnonzero(allowed(first, second))
        good = good[np.argsort(-(merit[first] + merit[second])[good], kind="stable")[: each // 2]]
        pairs.append((first[good], second[good]))
    return _rows(facultative, weight, *map(np.concatenate, zip(*pairs, strict=True)))


def _swaps(facultative: FacultativeLinks, merit: Array) -> tuple[Array, Array]:
    """On each page, the few best links to drop, each with the few best to add."""
    tables = np.full((2, len(facultative.action_sets.rules.page), _SWAPS), -1)
    dropping = np.bincount(facultative.owner, facultative.present, tables.shape[1]) > 0
    for table, side in zip(tables, (facultative.present, ~facultative.present), strict=True):
        some = np.flatnonzero(side & dropping[facultative.owner])
        some = some[np.lexsort((-merit[some], facultative.owner[some]))]
        place = np.arange(len(some)) - np.searchsorted(
            facultative.owner[some], facultative.owner[some]
        )
        table[facultative.owner[some[place < _SWAPS]], place[place < _SWAPS]] = some[place < _SWAPS]
    first, second = np.broadcast_arrays(tables[0][dropping, :, None], tables[1][dropping, None, :])
    real = (first >= 0) & (second >= 0)
    return first[real], second[real]


def _rows(facultative: FacultativeLinks, weight: Array, first: Array, second: Array) -> RowChanges:
    page = facultative.source[first]
    count = len(first)
    size = facultative.strategy.shape[0]
    weights = scale_rows(facultative.strategy[page], weight[facultative.owner[first]])
    real = second < len(facultative.sign)
    move = np.append(np.arange(count), np.flatnonzero(real))
    which = np.append(first, second[real])
    now = sample(weights, move, facultative.target[which])
    step = np.where(facultative.present[which], -now, facultative.weight[which])
    weights = weights + csr(step, move, facultative.target[which], (count, size))
    return RowChanges(page, rows_of_weights(weights, np.arange(count)))
