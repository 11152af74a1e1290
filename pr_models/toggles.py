"""Single links to add or drop, seen from a strategy of whole links.

If a page changes several links, its mean score moves by `u' Σ ± weight (score − mean)`, where the
mean is that of its old row and `u'` is the share of one unit of weight in the new row. Each toggle
therefore has an effect of its own, which only the page's new flow per link multiplies.
"""

from __future__ import annotations

import numpy as np

from pr_models.arrays import Array, Sparse, csr, per_run, sample, scale_rows
from pr_models.chain import Chain
from pr_models.choices import Choices
from pr_models.counts import Tally, per_link
from pr_models.kernels.greedy import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.rewards import Reward


def optional(choices: Choices) -> Array:
    """The entries that a links control may have or not."""
    role = choices.entries.role
    return choices.rules.discrete[choices.owner] & ((role == NEW) | (role == REMOVABLE))


def whole_rows(choices: Choices, present: Array) -> Sparse:
    """The rows of the pages under links controls that have the flagged optional entries."""
    entries, discrete = choices.entries, choices.rules.discrete
    has = discrete[choices.owner] & (entries.role == OBLIGATORY)
    has[optional(choices)] = present
    return rows_of_weights(choices.rows(entries.weight * has), choices.rules.page[discrete])


def rows_of_weights(weights: Sparse, pages: Array) -> Sparse:
    """Normalise the rows; one of these pages that has no link jumps."""
    totals, jump = weights @ np.ones(weights.shape[0]), weights.shape[0] - 1
    empty = pages[totals[pages] == 0]
    jumps = csr(1, empty, np.full(len(empty), jump), weights.shape)
    return scale_rows(weights, 1 / np.where(totals > 0, totals, 1)) + jumps


def weight_range(choices: Choices) -> tuple[Array, Array]:
    """Bounds on the total weight of each page's links, when it has any. There must be no pools."""
    entries, limits = choices.entries, choices.rules.limits
    is_link = entries.role != JUMP
    lightest = per_run(np.minimum, np.where(is_link, entries.weight, np.inf), choices.starts, 1)
    least = np.maximum(choices.per_page(entries.weight * (entries.role == OBLIGATORY)), lightest)
    new = np.minimum(choices.per_page(entries.role == NEW), limits[:, 2])
    most = choices.per_page(entries.weight * (is_link & (entries.role != NEW))) + new
    least = np.where(np.isfinite(least), least, 1)
    return least, np.maximum(most, least)


class Toggles:
    """The listed optional links, with whether a strategy has them and what toggling them does."""

    def __init__(self, choices: Choices, strategy: Sparse) -> None:
        self.choices, self.strategy, entries = choices, strategy, choices.entries
        which = np.flatnonzero(optional(choices))
        self.source, self.target, self.weight = (
            a[which] for a in (entries.source, entries.target, entries.weight)
        )
        self.owner, self.exists = choices.owner[which], entries.role[which] == REMOVABLE
        self.present = sample(strategy, self.source, self.target) > 0
        self.sign = np.where(self.present, -1.0, 1.0)

    def means(self, reward: Reward, bias: Array) -> Array:
        """The mean score of each page's row."""
        return reward.of_rows(self.strategy) + (self.strategy @ bias)[:-1]

    def effects(self, reward: Reward, bias: Array) -> Array:
        """`± weight (score − mean)`."""
        scores = reward.on_links(self.source, self.target) + bias[self.target]
        return self.sign * self.weight * (scores - self.means(reward, bias)[self.source])

    def counted(self, tally: Tally) -> Array:
        return self.sign * per_link(tally, self.source, self.target, self.exists)

    def tallies(self, chain: Chain) -> tuple[Array, Array, Array, Array]:
        """For each controlled page: the total weight, and the numbers of links, added and
        removed."""
        pages, graph = self.choices.rules.page, chain.surfer.graph
        links = np.append(np.ones(len(graph)), 0)
        added, removed = ((edits @ links)[pages] for edits in chain.edits)
        lost = np.bincount(self.owner, self.weight * (self.exists & ~self.present), len(pages))
        count = np.diff(graph._weights.indptr)[pages] + added - removed
        return (graph._totals[pages] - lost + added) * (count > 0), count, added, removed
