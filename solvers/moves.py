"""Other rows that pages could take, from which rounding chooses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse, csr, pattern, row_of_entries, sample, scale_rows
from pr_models.chain import Chain
from pr_models.choices import Choices
from pr_models.counts import Tally, per_link
from pr_models.model import Model
from pr_models.rewards import Reward
from pr_models.toggles import Toggles

_LISTED = 2_000_000
_SWAPS = 3


@dataclass(frozen=True, eq=False)
class Moves:
    """A row of shares for each move, and the page that would take it."""

    page: Array
    rows: Sparse

    @classmethod
    def to(cls, other: Sparse, strategy: Sparse) -> Moves:
        """To the rows of another strategy, where they differ."""
        difference = other - strategy
        pages = np.unique(row_of_entries(difference)[np.abs(difference.data) > 1e-13])
        return cls(pages, other[pages])

    @classmethod
    def distinct(cls, parts: list[Moves]) -> Moves:
        page, rows = (
            np.concatenate([p.page for p in parts]),
            sp.vstack([p.rows for p in parts], "csr"),
        )
        marks = rows @ np.random.default_rng(0).random(rows.shape[1])
        first = np.unique(np.column_stack([page, marks]), axis=0, return_index=True)[1]
        return cls(page[first], rows[first])

    def taken(self, which: Array) -> Moves:
        return Moves(self.page[which], self.rows[which])

    def effects(self, strategy: Sparse, rewards: list[Reward], biases: list[Array]) -> Array:
        """`(s' − s)·(r + v)` for each reward and move."""
        change = self.rows - strategy[self.page]
        move, target = row_of_entries(change), change.indices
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
        move, target = row_of_entries(change), change.indices
        exists = sample(model.present, self.page[move], target) > 0
        signed = (
            change.data * per_link(tally, self.page[move], target, exists) for tally in tallies
        )
        return np.array([np.bincount(move, values, len(self.page)) for values in signed], float)

    def made(self, strategy: Sparse, amounts: Array) -> Sparse:
        """The strategy after the moves; one of a weights control may be made in part."""
        size, chosen = strategy.shape[0], np.flatnonzero(amounts)
        placing = csr(amounts[chosen], self.page[chosen], chosen, (size, len(amounts)))
        left = np.maximum(1 - placing @ np.ones(len(amounts)), 0)
        made = sp.csr_array(scale_rows(strategy, left) + placing @ self.rows)
        made.sort_indices()
        return made


def shortlist(choices: Choices, rankings: Callable[[], list[Array]]) -> Choices:
    """Every candidate link as an entry; if there are too many, those to each pool's best pages."""
    if choices.candidates <= len(choices.owner) + _LISTED:
        return choices.expanded()
    rules, links, biases = choices.rules, [], rankings()
    each = max(_LISTED // (int((rules.pool >= 0).sum()) * len(biases)), 2)
    for place, pool in enumerate(choices.pools):
        best = np.unique([pool[np.argsort(-bias[pool], kind="stable")[:each]] for bias in biases])
        pages = rules.page[rules.pool == place]
        links.append((np.repeat(pages, len(best)), np.tile(best, len(pages))))
    return choices.listing(*map(np.concatenate, zip(*links, strict=True)))


def toggle_moves(toggles: Toggles, chain: Chain, merits: list[Array], each: int) -> Moves:
    """For each ranking of the toggles, the best that are within their page's limits.

    On a page at its limits, swaps of one link for another take their place.
    """
    weight, *counts = toggles.tallies(chain)
    limits, nothing = toggles.choices.rules.limits, len(toggles.sign)
    steps = np.array([toggles.sign, toggles.sign * ~toggles.exists, -toggles.sign * toggles.exists])
    steps = np.column_stack([steps, np.zeros(3)])

    def allowed(first: Array, second: Array) -> Array:
        owner = toggles.owner[first]
        links, added, removed = np.array(counts)[:, owner] + steps[:, first] + steps[:, second]
        least, most, max_added, max_removed = limits[owner].T
        return (least <= links) & (links <= most) & (added <= max_added) & (removed <= max_removed)

    singles, pairs = np.flatnonzero(allowed(np.arange(nothing), np.full(nothing, nothing))), []
    for merit in merits:
        best = singles[np.argsort(-merit[singles], kind="stable")[:each]]
        pairs.append((best, np.full(len(best), nothing)))
        first, second = _swaps(toggles, merit)
        good = np.flatnonzero(allowed(first, second))
        good = good[np.argsort(-(merit[first] + merit[second])[good], kind="stable")[: each // 2]]
        pairs.append((first[good], second[good]))
    return _rows(toggles, weight, *map(np.concatenate, zip(*pairs, strict=True)))


def _swaps(toggles: Toggles, merit: Array) -> tuple[Array, Array]:
    """On each page, the few best links to drop, each with the few best to add."""
    tables = np.full((2, len(toggles.choices.rules.page), _SWAPS), -1)
    dropping = np.bincount(toggles.owner, toggles.present, tables.shape[1]) > 0
    for table, side in zip(tables, (toggles.present, ~toggles.present), strict=True):
        some = np.flatnonzero(side & dropping[toggles.owner])
        some = some[np.lexsort((-merit[some], toggles.owner[some]))]
        place = np.arange(len(some)) - np.searchsorted(toggles.owner[some], toggles.owner[some])
        table[toggles.owner[some[place < _SWAPS]], place[place < _SWAPS]] = some[place < _SWAPS]
    first, second = np.broadcast_arrays(tables[0][dropping, :, None], tables[1][dropping, None, :])
    real = (first >= 0) & (second >= 0)
    return first[real], second[real]


def _rows(toggles: Toggles, weight: Array, first: Array, second: Array) -> Moves:
    page, count, size = toggles.source[first], len(first), toggles.strategy.shape[0]
    weights = scale_rows(toggles.strategy[page], weight[toggles.owner[first]])
    real = second < len(toggles.sign)
    move, which = np.append(np.arange(count), np.flatnonzero(real)), np.append(first, second[real])
    now = sample(weights, move, toggles.target[which])
    step = np.where(toggles.present[which], -now, toggles.weight[which])
    weights = weights + csr(step, move, toggles.target[which], (count, size))
    totals = weights @ np.ones(size)
    jumps = csr(totals == 0, np.arange(count), np.full(count, size - 1), (count, size))
    return Moves(page, scale_rows(weights, 1 / np.where(totals > 0, totals, 1)) + jumps)
