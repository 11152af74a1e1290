"""The paper's dynamic programming operator for a linear reward:

    T_i(w) = page_i + α max_s Σ_j s_j (r_ij + w_j),    s an admissible row of page i.

`T` is monotone and contracts by α. Its fixed point is the mean reward before teleportation of an
optimal strategy, and the optimum is `(1 − α) z·w`.

Inequalities on a page's row are left to the caller, who prices them into the scores.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from pr_models.compiled import greedy_step
from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_LINKS, ActionSets
from pr_models.compiled.expand_rows import expand
from pr_models.compiled.functionals.rewards import Reward
from pr_models.errors import InputError
from pr_models.numerics.arrays import Array, Sparse, pointers
from pr_models.numerics.memory import check_memory
from pr_models.numerics.threads import both

#: The most links that a strategy is ever written out with.
MAX_STRATEGY_LINKS = 200_000_000
#: About what a link of a strategy costs while it is evaluated and checked.
BYTES_PER_LINK = 100
#: The estimated steps of the greedy kernel for each entry, and for each page.
_STEPS_PER_ENTRY, _STEPS_PER_PAGE = 8.0, 40
#: So many of those steps count as one link in deciding whether a second thread pays.
_STEPS_PER_LINK = 10
#: A smaller cap on a share counts as this one, so that its inverse is finite.
_LEAST_CAP = 1e-9
#: The best targets are picked out before sorting if the pool is this many times what is needed.
_SELECTION_RATIO = 4


@dataclass(frozen=True, eq=False)
class BestRows:
    """A row for each controlled page, with links from pools left implicit."""

    action_sets: ActionSets
    value: Array  # Σ_j s_j score_j
    ceiling: Array  # no admissible row has more, even in exact arithmetic
    cut: Array  # how far down its ranked pool each page goes
    pool_share: Array
    last_share: Array
    shares: Array  # of the entries
    span: Array  # where each page's pool starts in `ranked`, and its length there
    ranked: Array  # the part of each pool that some page takes, best first
    by_target: Array  # for each such part, the order that sorts it

    def rows(self) -> Sparse:
        """The rows of the controlled pages; the others are empty."""
        action_sets = self.action_sets
        size = self.action_sets.size + 1
        room = int(np.count_nonzero(self.shares) + self.cut.sum())
        if room > MAX_STRATEGY_LINKS:
            raise InputError(
                f"the best strategy adds about {room:,} links, and the limit is "
                f"{MAX_STRATEGY_LINKS:,}. Set max_added, or make `add` smaller."
            )
        check_memory(
            BYTES_PER_LINK * room,
            f"the best strategy adds about {room:,} links, which",
            "Set max_added, or make `add` smaller.",
        )
        lengths = np.zeros(size, int)
        columns = np.empty(room, np.int32)
        values = np.empty(room)
        best_rows = self.span, self.cut, self.pool_share, self.last_share, self.shares
        layout = (
            action_sets.rules.page,
            action_sets.rules.self_links,
            action_sets.starts,
            action_sets.entries.target,
        )
        work = (room + len(self.shares)) / 2 + 2 * len(self.cut)
        expand(work, *layout, best_rows, self.ranked, self.by_target, (lengths, columns, values))
        starts = pointers(lengths).astype(np.int32)
        rows = sp.csr_array((values[: starts[-1]], columns[: starts[-1]], starts), (size, size))
        rows.has_canonical_format = True
        return rows


@dataclass(frozen=True, eq=False)
class Bellman:
    """The maximisation in `T`. Links with a reward of their own must be among the entries."""

    action_sets: ActionSets
    reward: Reward

    def scores(self, bias: Array) -> Array:
        """`r_ij + w_j` for each entry."""
        scores = bias[self.action_sets.entries.target]
        if self.reward.blocks or self.reward.pairs is not None:
            scores += self._bonus
        return scores

    def best(self, bias: Array, tie: float = 0.0, charges: Array | None = None) -> BestRows:
        """The best rows for an extended bias, with `charges` taken off the entries' scores.

        Of rows whose values are within about `tie`, one close to the present row is chosen.
        """
        action_sets = self.action_sets
        rules = action_sets.rules
        entries = action_sets.entries
        count = len(action_sets.rules.page)
        score = self.scores(bias) if charges is None else self.scores(bias) - charges
        cut = np.zeros(count, np.int64)
        span = np.zeros((count, 2), np.int64)
        value, ceiling, pool_share, last_share = np.zeros((4, count))
        out = value, ceiling, cut, pool_share, last_share, np.zeros(len(score))
        by_page = rules.page, rules.discrete, rules.self_links, rules.limits, rules.cap
        by_entry = (
            entries.target,
            entries.role,
            entries.weight,
            entries.present,
            entries.lower,
            entries.upper,
        )
        place = np.full(action_sets.size + 1, -1, np.int64)
        ranked = []
        offset = 0
        for members, targets, bonus, needed, work in self._groups:
            order, falling = _highest_first(bias[targets] + bonus, needed)
            pool = -falling, _prefix_sums(falling), _prefix_sums(np.abs(falling))
            targets = targets[order]
            place[targets] = np.arange(len(targets))
            shared = by_page, action_sets.starts, by_entry, score, pool, place, tie, out
            halves = np.array_split(members, 2)
            first_half, second_half = (
                partial(greedy_step.choose, work / 2, h, *shared) for h in halves
            )
            both(first_half, second_half, int(work) // _STEPS_PER_LINK)
            place[targets] = -1
            ranked.append(targets[: cut[members].max()])
            span[members] = (offset, len(ranked[-1]))
            offset = offset + len(ranked[-1])
        by_target = np.concatenate([np.argsort(targets) for targets in ranked])
        return BestRows(action_sets, *out, span, np.concatenate(ranked), by_target)

    @cached_property
    def _bonus(self) -> Array:
        return self.reward.on_links(
            self.action_sets.entries.source, self.action_sets.entries.target
        )

    @cached_property
    def _groups(self) -> list[tuple[Array, Array, Array, int, float]]:
        """Pages that give the same scores to the same pool, with that pool, its rewards, how much
        of it they could take, and an estimate of the work."""
        action_sets, blocks = self.action_sets, self.reward.blocks
        rules = action_sets.rules
        lengths = np.diff(action_sets.starts)
        group = rules.pool + 1
        for a, _ in blocks:
            kinds, kind = np.unique(a[rules.page] * (rules.pool >= 0), return_inverse=True)
            group = np.unique(group * len(kinds) + kind, return_inverse=True)[1]
        order = np.argsort(group, kind="stable")
        by_share = np.ceil(1 / np.maximum(rules.cap, _LEAST_CAP))
        by_limits = np.minimum(rules.limits[:, MAX_LINKS], rules.limits[:, MAX_ADDED])
        # A page skips the targets of its own entries and itself, so it may look further.
        most = np.where(rules.discrete, by_limits, by_share) + lengths + 2
        groups = []
        for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            page = rules.page[members[0]]
            pool = rules.pool[members[0]]
            targets = action_sets.pools[pool] if pool >= 0 else np.zeros(0, np.int32)
            bonus = sum((a[page] * b[targets] for a, b in blocks), np.zeros(len(targets)))
            work = _STEPS_PER_ENTRY * lengths[members].sum() + _STEPS_PER_PAGE * len(members)
            groups.append((members, targets, bonus, int(most[members].max()), work))
        return groups


def _highest_first(scores: Array, needed: int) -> tuple[Array, Array]:
    """The places and values of the highest scores: at least `needed`, ties in order of place."""
    places = np.arange(len(scores))
    if _SELECTION_RATIO * needed < len(scores):
        lowest = np.sort(scores)[-needed]  # np.partition is slow on the many ties here
        places = np.append(places[scores > lowest], places[scores == lowest][:needed])
    order = places[np.argsort(-scores[places], kind="stable")]
    return order, scores[order]


def _prefix_sums(values: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(values)])
