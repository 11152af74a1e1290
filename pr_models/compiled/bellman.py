"""The Bellman operator for a linear reward, which is Proposition 7 of the paper:

    T_i(w) = page_i + α max_s Σ_j s_j (r_ij + w_j),    s in the action set of page i.

`T` is monotone, and a contraction of rate α in the sup-norm. Its fixed point is the optimal value
function, or bias (Remark 8), and the optimum is `(1 − α) z·w`. The maximum is found by the greedy
algorithm in `kernels/greedy_step.c` (Algorithm 1, Propositions 8 and 9).

Local inequalities are left to the caller, who relaxes them with multipliers: see `charges`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_LINKS, ActionSets
from pr_models.compiled.functionals.rewards import Reward
from pr_models.errors import InputError
from pr_models.numerics.arrays import Array, Sparse, highest
from pr_models.numerics.kernels.library import kernels
from pr_models.numerics.memory import check_memory
from pr_models.numerics.threads import PARALLEL_LINKS, each

#: The most links that a strategy is ever written out with.
MAX_STRATEGY_LINKS = 200_000_000
#: The memory that a link of a strategy takes, roughly, while it is evaluated and checked.
BYTES_PER_LINK = 100
#: In deciding whether a second thread pays, a page's greedy step counts as this many more entries.
_ENTRIES_PER_PAGE = 4
#: A smaller cap on a share counts as this one, so that its inverse is finite.
_LEAST_CAP = 1e-9


@dataclass(frozen=True, eq=False)
class BestRows:
    """The greedy action of each controlled page, with links from pools left implicit."""

    action_sets: ActionSets
    value: Array  # Σ_j s_j score_j
    ceiling: Array  # an upper bound on the maximum, which allows for rounding
    cut: Array  # how far down its ranked pool each page goes
    pool_share: Array  # of each link from the pool but the last
    last_share: Array
    shares: Array  # of the entries
    span: Array  # where each page's pool starts in `ranked`, and its length there
    ranked: Array  # the part of each pool that some page takes, best first
    by_target: Array  # for each such part, the order that sorts it

    def rows(self) -> Sparse:
        """The transition rows of the controlled pages; the others are empty."""
        size = self.action_sets.size + 1
        room = int(np.count_nonzero(self.shares) + self.cut.sum())
        need = f"the best strategy adds about {room:,} links"
        remedy = "Set max_added, or make `add` smaller."
        if room > MAX_STRATEGY_LINKS:
            raise InputError(f"{need}, and the limit is {MAX_STRATEGY_LINKS:,}. {remedy}")
        check_memory(BYTES_PER_LINK * room, f"{need}, which", remedy)
        starts = np.zeros(size + 1, np.int32)
        columns, values = np.empty(room, np.int32), np.empty(room)
        used = kernels.expand_rows(
            len(self.cut),
            _rules_record(self.action_sets),
            self.action_sets.entries.target,
            (self.value, self.ceiling, self.cut, self.pool_share, self.last_share, self.shares),
            self.span,
            self.ranked,
            self.by_target,
            np.empty(len(self.ranked) + 1, np.int32),
            (starts, columns, values),
        )
        np.cumsum(starts, out=starts)
        rows = sp.csr_array((values[:used], columns[:used], starts), (size, size))
        rows.has_canonical_format = True
        return rows


class _Group(NamedTuple):
    """Pages that give the same scores to the same pool, and so share one sort."""

    members: Array
    targets: Array  # the pool
    rewards: Array  # of a link to each target
    depth: int  # no member looks at more of the best targets
    work: int  # an estimate, in entries


@dataclass(frozen=True, eq=False)
class Bellman:
    """The maximisation in `T`. Links with a reward of their own must be among the entries."""

    action_sets: ActionSets
    reward: Reward

    def scores(self, bias: Array) -> Array:
        """`r_ij + w_j` for each entry."""
        scores = bias[self.action_sets.entries.target]
        if self.reward.is_on_links:
            scores += self._link_rewards
        return scores

    def best(self, bias: Array, tie: float = 0.0, charges: Array | None = None) -> BestRows:
        """The best rows for an extended bias, with `charges` taken off the entries' scores.

        Of rows whose values are within about `tie`, one close to the present row is chosen.
        """
        action_sets = self.action_sets
        count = len(action_sets.rules.page)
        score = self.scores(bias) if charges is None else self.scores(bias) - charges
        value, ceiling, pool_share, last_share = np.zeros((4, count))
        cut = np.zeros(count, np.int64)
        out = value, ceiling, cut, pool_share, last_share, np.zeros(len(score))
        span = np.zeros((count, 2), np.int64)
        place = np.full(action_sets.size + 1, -1, np.int32)
        records = _rules_record(action_sets), _entries_record(action_sets)
        ranked = []
        offset = 0
        for group in self._groups:
            scores = bias[group.targets] + group.rewards
            order = highest(scores, len(scores) if np.isnan(scores).any() else group.depth)
            targets = group.targets[order]
            place[targets] = np.arange(len(targets))
            _choose_rows(group, *records, score, _pool_record(scores[order], place), tie, out)
            place[targets] = -1
            taken = targets[: cut[group.members].max()]
            ranked.append(taken)
            span[group.members] = offset, len(taken)
            offset += len(taken)
        by_target = np.concatenate([np.argsort(targets) for targets in ranked])
        return BestRows(action_sets, *out, span, np.concatenate(ranked), by_target)

    @cached_property
    def _link_rewards(self) -> Array:
        entries = self.action_sets.entries
        return self.reward.on_links(entries.source, entries.target)

    @cached_property
    def _groups(self) -> list[_Group]:
        action_sets, blocks = self.action_sets, self.reward.blocks
        rules = action_sets.rules
        lengths = np.diff(action_sets.starts)
        group = rules.pool + 1
        for a, _ in blocks:
            factors = np.where(rules.pool >= 0, a[rules.page], 0)
            kinds, kind = np.unique(factors, return_inverse=True)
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
            rewards = sum((a[page] * b[targets] for a, b in blocks), np.zeros(len(targets)))
            work = int(lengths[members].sum()) + _ENTRIES_PER_PAGE * len(members)
            groups.append(_Group(members, targets, rewards, int(most[members].max()), work))
        return groups


def _choose_rows(group: _Group, *arguments: Any) -> None:
    parts = np.array_split(group.members, 1 if group.work < PARALLEL_LINKS else 2)
    each(lambda members: kernels.choose_rows(members, len(members), *arguments), parts, group.work)


def _rules_record(action_sets: ActionSets) -> tuple[Array, ...]:
    rules = action_sets.rules
    return rules.page, rules.discrete, rules.self_links, rules.limits, rules.cap, action_sets.starts


def _entries_record(action_sets: ActionSets) -> tuple[Array, ...]:
    entries, weights = action_sets.entries, action_sets.relative_weights
    return entries.target, entries.role, weights, entries.present, entries.lower, entries.upper


def _pool_record(falling: Array, place: Array) -> tuple[Any, ...]:
    sums = np.concatenate([[0.0], np.cumsum(falling)])
    magnitudes = np.concatenate([[0.0], np.cumsum(np.abs(falling))])
    return len(falling), falling, sums, magnitudes, place
