"""The difference between a strategy and the graph as given."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np

from pr_models.arrays import Array, Sparse, keep_rows, mask_of, pattern, row_of_entries, sample
from pr_models.errors import plural
from pr_models.model import Model
from pr_models.rewards import Reward

ACTIONS = np.array(["add", "remove", "weight"], object)
ADD, REMOVE, WEIGHT = range(3)


class Change(NamedTuple):
    """One link to add, remove or reweight.

    `share` is its new `S_ij` and `before` its old one. `gain` is its part of the improvement in
    the objective: for a linear objective, the gains add up to the whole improvement.
    """

    source: str
    target: str
    action: str
    share: float
    before: float
    gain: float


@dataclass(frozen=True, eq=False)
class Changes:
    """A sequence of `Change`: whole links, most valuable first, then reweighted pages."""

    _names: Array
    _source: Array
    _target: Array
    _action: Array
    _share: Array
    _before: Array
    _gain: Array

    def __len__(self) -> int:
        return len(self._source)

    def __iter__(self) -> Iterator[Change]:
        return map(Change, *(column.tolist() for column in self.columns().values()))

    @overload
    def __getitem__(self, which: int) -> Change: ...
    @overload
    def __getitem__(self, which: slice) -> list[Change]: ...
    def __getitem__(self, which: int | slice) -> Change | list[Change]:
        if not isinstance(which, slice):
            return next(iter(self._taken([which])))
        return list(self._taken(which))

    def columns(self) -> dict[str, Array]:
        """The fields of `Change` as arrays, ready for a data frame."""
        ends = self._names[self._source], self._names[self._target]
        values = *ends, ACTIONS[self._action], self._share, self._before, self._gain
        return dict(zip(Change._fields, values, strict=True))

    def __repr__(self) -> str:
        added, removed, _ = np.bincount(self._action, minlength=3).tolist()
        pages = len(np.unique(self._source[self._action == WEIGHT]))
        parts = [
            f"{plural(added, 'link')} to add" * (added > 0),
            f"{plural(removed, 'link')} to remove" * (removed > 0),
            f"{plural(pages, 'page')} to reweight" * (pages > 0),
        ]
        return ", ".join(filter(None, parts)) or "no change"

    def _taken(self, which: Any) -> Changes:
        arrays = self._source, self._target, self._action, self._share, self._before, self._gain
        return Changes(self._names, *(array[which] for array in arrays))


def changed_pages(model: Model, strategy: Sparse) -> Array:
    """A flag for each row that has other links than the present one, or other shares."""
    difference = strategy - model.present
    moved = row_of_entries(difference)[np.abs(difference.data) > 1e-14]
    relinked = row_of_entries(pattern(strategy) - pattern(model.present))
    return mask_of(np.append(moved, relinked), strategy.shape[0])


def list_changes(model: Model, strategy: Sparse, reward: Reward, bias: Array) -> Changes:
    """The changes, with gains from the identity

        value' − value = α Σ_i π_i (S'_i − S_i)·q_i,    q_ij = r_ij + v'_j,

    in which `π` is the old PageRank and `v'` the new bias.
    """
    surfer, choices, n = model.surfer, model.choices, model.surfer.size
    changed = changed_pages(model, strategy)
    source, target = keep_rows(strategy + model.present, changed).nonzero()
    share, before = sample(strategy, source, target), sample(model.present, source, target)
    score = reward.on_links(source, target) + bias[target]
    whole = choices.rules.discrete & ~model.inspect(strategy).fractional()
    whole = whole[choices.rule_of[source]]
    action = np.where(whole, np.where(share > 0, ADD, REMOVE), WEIGHT)

    def by_page(values: Array) -> Array:
        return np.bincount(source, values, n)[source]

    # Measured from the new row's mean score, a whole link counts by its weight on the old page.
    new_mean, old_mean = by_page(share * score), by_page(before * score)
    old_weight = surfer.graph._totals[source]
    one_link = np.where(share > 0, 1 / np.where(old_weight > 0, old_weight, 1), -before)
    by_link = whole & (old_weight > 0)
    gain = np.where(by_link, one_link * (score - new_mean), (share - before) * (score - old_mean))
    gain *= surfer.damping * surfer.present.rank[source]
    listed = np.flatnonzero((target < n) & ~(whole & (share > 0) & (before > 0)))
    page_gain = np.bincount(source[listed], gain[listed], n)[source]
    keys = -gain, np.where(whole, 0, source), np.where(whole, 0, -page_gain), ~whole
    order = listed[np.lexsort([key[listed] for key in keys])]
    columns = source, target, action, share, before, gain
    return Changes(surfer.graph.names, *(column[order] for column in columns))
