"""The difference between a strategy and the graph as given."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np

from pr_models.compiled.actions.ties import Name
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.errors import plural
from pr_models.numerics.arrays import Array, Sparse, keep_rows, mask_of, pattern, row_of_entries
from pr_models.web.graph import Graph, names_at

ACTIONS = np.array(["add", "remove", "weight"], object)
ADD, REMOVE, WEIGHT = range(3)
#: A share that moves by no more than this has changed by rounding alone.
_SHARE_ROUNDING = 1e-14


class Change(NamedTuple):
    """One link to add, remove or reweight.

    Attributes:
        source: the page that has the link.
        target: the page that it leads to.
        action: "add", "remove" or "weight".
        share: its new `S_ij`.
        before: its old one.
        gain: its part of the improvement. For a linear objective, the gains add up to the whole
            improvement. For any other, they refer to its gradient at the solution. Under `min`
            that counts only the lowest entry, so a link that another needs can show 0 or less.
    """

    source: str
    target: str
    action: str
    share: float
    before: float
    gain: float


class ChangeArrays(NamedTuple):
    """The fields of `Change` for many changes, with pages and actions as numbers."""

    source: Array
    target: Array
    action: Array
    share: Array
    before: Array
    gain: Array


@dataclass(frozen=True, eq=False)
class Changes:
    """A sequence of `Change`: discrete links, most valuable first, then reweighted pages."""

    _graph: Graph
    _arrays: ChangeArrays

    def __len__(self) -> int:
        return len(self._arrays.source)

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
        arrays = self._arrays
        return arrays._asdict() | {
            "source": names_at(self._graph, arrays.source),
            "target": names_at(self._graph, arrays.target),
            "action": ACTIONS[arrays.action],
        }

    def __repr__(self) -> str:
        source, action = self._arrays.source, self._arrays.action
        added, removed, _ = np.bincount(action, minlength=len(ACTIONS)).tolist()
        reweighted = len(np.unique(source[action == WEIGHT]))
        counts = (
            (added, "link", "add"),
            (removed, "link", "remove"),
            (reweighted, "page", "reweight"),
        )
        parts = [f"{plural(count, noun)} to {verb}" for count, noun, verb in counts if count]
        return ", ".join(parts) or "no change"

    def _taken(self, which: Any) -> Changes:
        return Changes(self._graph, ChangeArrays(*(array[which] for array in self._arrays)))


def arrays_of(changes: Changes) -> ChangeArrays:
    return changes._arrays


class MadeChoice(NamedTuple):
    name: Name
    added: int
    removed: int
    gain: float

    @property
    def edits(self) -> str:
        counts = (self.added, "add"), (self.removed, "remove")
        return ", ".join(f"{verb} {plural(count, 'link')}" for count, verb in counts if count)


def choice_of_changes(model: Model, changes: Changes) -> Array:
    """The choice that each change is part of, or −1."""
    arrays = arrays_of(changes)
    if model.ties is None:
        return np.full(len(changes), -1)
    return model.ties.choice_of(arrays.source, arrays.target)


def list_choices(model: Model, changes: Changes) -> list[MadeChoice]:
    """The choices that the changes make, most valuable first."""
    if model.ties is None:
        return []
    arrays, choice = arrays_of(changes), choice_of_changes(model, changes)
    tied = choice >= 0
    made, place = np.unique(choice[tied], return_inverse=True)
    parts = arrays.action == ADD, arrays.action == REMOVE, arrays.gain
    added, removed, gain = (np.bincount(place, part[tied], len(made)) for part in parts)
    return [
        MadeChoice(model.ties.name(made[k]), int(added[k]), int(removed[k]), float(gain[k]))
        for k in np.argsort(-gain, kind="stable").tolist()
    ]


def changed_pages(model: Model, strategy: Sparse) -> Array:
    """A flag for each row that has other links than the present one, or other shares."""
    difference = strategy - model.present
    moved = row_of_entries(difference)[np.abs(difference.data) > _SHARE_ROUNDING]
    relinked = row_of_entries(pattern(strategy) - pattern(model.present))
    return mask_of(np.append(moved, relinked), strategy.shape[0])


def list_changes(model: Model, strategy: Sparse, reward: Reward, bias: Array) -> Changes:
    """The changes, with gains from the performance difference identity

        value' − value = α Σ_i π_i (S'_i − S_i)·q_i,    q_ij = r_ij + v'_j,

    in which `π` is the old PageRank and `v'` the new bias.
    """
    surfer, action_sets, n = model.surfer, model.action_sets, model.surfer.size
    changed = changed_pages(model, strategy) & model.action_sets.controlled
    # As the two parts of a complex matrix, old and new shares line up link by link.
    both = keep_rows(model.present, changed) + 1j * keep_rows(strategy, changed)
    both.sort_indices()
    source, target = row_of_entries(both), both.indices
    before, share = both.data.real, both.data.imag
    score = reward.on_links(source, target) + bias[target]
    has_discrete_links = action_sets.rules.discrete & ~model.inspect(strategy).fractional()
    discrete = has_discrete_links[action_sets.rule_of[source]]
    action = np.where(share > 0, ADD, REMOVE)
    action[~discrete] = WEIGHT
    gain = _gains(model, both, source, score, discrete)
    # A discrete link that stays is no change, although its share moves. Nor is a jump.
    stays = discrete & (share > 0) & (before > 0)
    listed = np.flatnonzero((target < n) & ~stays)
    order = listed[_listing_order(source[listed], gain[listed], discrete[listed])]
    columns = source, target, action, share, before, gain
    return Changes(surfer.graph, ChangeArrays(*(column[order] for column in columns)))


def _gains(model: Model, both: Sparse, source: Array, score: Array, discrete: Array) -> Array:
    """Each link's part of `α π_i (S'_i − S_i)·q_i`, given all the links of the changed rows."""
    surfer, before, share = model.surfer, both.data.real, both.data.imag
    weight = model.action_sets.weights_of(source, both.indices)
    new_mean = _page_totals(source, share * score)
    old_mean = _page_totals(source, before * score)
    # Measured from the new row's mean score, a discrete link counts by its weight on the old page.
    old_weight = surfer.links.totals[source]
    had_links = old_weight > 0
    on_old_page = weight / np.where(had_links, old_weight, 1)
    as_discrete_link = np.where(share > 0, on_old_page, -before) * (score - new_mean)
    as_share = (share - before) * (score - old_mean)
    gain = np.where(discrete & had_links, as_discrete_link, as_share)
    gain *= surfer.dampings[source] * surfer.present.rank[source]
    return gain


def _listing_order(source: Array, gain: Array, discrete: Array) -> Array:
    """Discrete links by falling gain; then reweighted pages likewise, each with its links."""
    if discrete.all():
        return np.argsort(-gain, kind="stable")
    by_page_gain = np.where(discrete, 0, -_page_totals(source, gain))
    by_page = np.where(discrete, 0, source)
    return np.lexsort([-gain, by_page, by_page_gain, ~discrete])  # the last key counts most


def _page_totals(source: Array, values: Array) -> Array:
    """For each link, the sum of the values over all the links of its source."""
    return np.bincount(source, values)[source]
