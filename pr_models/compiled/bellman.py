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

from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_LINKS, ActionSets
from pr_models.compiled.functionals.rewards import Reward
from pr_models.errors import InputError
from pr_models.numerics.arrays import Array, Sparse, highest, room_for
from pr_models.numerics.kernels.library import kernels
from pr_models.numerics.memory import check_memory
from pr_models.numerics.threads import PARALLEL_LINKS, both

#: The most links that a strategy is ever written out with.
MAX_STRATEGY_LINKS = 200_000_000
#: About what a link of a strategy costs while it is evaluated and checked.
BYTES_PER_LINK = 100
#: In deciding whether a second thread pays, a page's greedy step counts as this many more entries.
_ENTRIES_PER_PAGE = 4
#: A smaller cap on a share counts as this one, so that its inverse is finite.
_LEAST_CAP = 1e-9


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
        starts, columns, values = room_for(size, room)
        used = kernels.expand_rows(
            len(self.cut),
            _rules_record(action_sets),
            action_sets.entries.target,
            (self.value, self.ceiling, self.cut, self.pool_share, self.last_share, self.shares),
            self.span,
            self.ranked,
            self.by_target,
            (starts, columns, values),
        )
        np.cumsum(starts, out=starts)
        rows = sp.csr_array((values[:used], columns[:used], starts), (size, size))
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
        if self.reward.is_on_links:
            scores += self._bonus
        return scores

    def best(self, bias: Array, tie: float = 0.0, charges: Array | None = None) -> BestRows:
        """The best rows for an extended bias, with `charges` taken off the entries' scores.

        Of rows whose values are within about `tie`, one close to the present row is chosen.
        """
        action_sets = self.action_sets
        entries = action_sets.entries
        count = len(action_sets.rules.page)
        score = self.scores(bias) if charges is None else self.scores(bias) - charges
        cut = np.zeros(count, np.int64)
        span = np.zeros((count, 2), np.int64)
        value, ceiling, pool_share, last_share = np.zeros((4, count))
        out = value, ceiling, cut, pool_share, last_share, np.zeros(len(score))
        by_entry = (
            entries.target,
            entries.role,
            action_sets.relative_weights,
            entries.present,
            entries.lower,
            entries.upper,
        )
        place = np.full(action_sets.size + 1, -1, np.int32)
        ranked = []
        offset = 0
        for members, targets, bonus, needed, work in self._groups:
            scores = bias[targets] + bonus
            order = highest(scores, len(scores) if np.isnan(scores).any() else needed)
            targets, falling = targets[order], scores[order]
            place[targets] = np.arange(len(targets))
            pool = (
                len(targets),
                falling,
                _prefix_sums(falling),
                _prefix_sums(np.abs(falling)),
                place,
            )
            shared = _rules_record(action_sets), by_entry, score, pool, tie, out
            if work < PARALLEL_LINKS:
                kernels.choose_rows(members, len(members), *shared)
            else:
                halves = np.array_split(members, 2)
                first, second = (partial(kernels.choose_rows, h, len(h), *shared) for h in halves)
                both(first, second, work)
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
    def _groups(self) -> list[tuple[Array, Array, Array, int, int]]:
        """Pages that give the same scores to the same pool, with that pool, its rewards, how much
        of it they could take, and an estimate of the work."""
        action_sets, blocks = self.action_sets, self.reward.blocks
        rules = action_sets.rules
        lengths = np.diff(action_sets.starts)
        group = rules.pool + 1
        for a, _ in blocks:
            kinds, kind = np.unique(
                np.where(rules.pool >= 0, a[rules.page], 0), return_inverse=True
            )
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
            work = int(lengths[members].sum()) + _ENTRIES_PER_PAGE * len(members)
            groups.append((members, targets, bonus, int(most[members].max()), work))
        return groups


def _rules_record(action_sets: ActionSets) -> tuple[Array, ...]:
    rules = action_sets.rules
    return rules.page, rules.discrete, rules.self_links, rules.limits, rules.cap, action_sets.starts


def _prefix_sums(values: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(values)])
