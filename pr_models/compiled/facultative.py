"""The paper's facultative links, which a page may have or not, and the effect of flipping each.

If a page flips several links, its mean score moves by `u' Σ ± weight (score − mean)`, where the
mean is that of its old transition row and `u'` is the share of one unit of weight in the new one.
So the effects of the flips are additive, but for that common factor.
"""

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_LINKS, MIN_LINKS, ActionSets
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.compiled.functionals.counts import CountTerms, per_link
from pr_models.compiled.functionals.rewards import Reward
from pr_models.numerics.arrays import Array, Sparse, per_run, sample
from pr_models.web.chain import Chain, rows_of_weights


def is_facultative(action_sets: ActionSets) -> Array:
    role = action_sets.entries.role
    return action_sets.rules.discrete[action_sets.owner] & ((role == NEW) | (role == REMOVABLE))


def discrete_rows(action_sets: ActionSets, present: Array) -> Sparse:
    """The transition rows of the discrete pages, if they have the flagged facultative links."""
    entries, discrete = action_sets.entries, action_sets.rules.discrete
    has = discrete[action_sets.owner] & (entries.role == OBLIGATORY)
    has[is_facultative(action_sets)] = present
    weights = action_sets.rows(np.where(has, entries.weight, 0))
    return rows_of_weights(weights, action_sets.rules.page[discrete])


def link_counts(chain: Chain, pages: Array) -> tuple[Array, Array, Array]:
    """How many links each of these pages has, has added, and has removed."""
    is_link = np.append(np.ones(chain.surfer.size), 0)
    added, removed = ((edits @ is_link)[pages] for edits in chain.edits)
    return np.diff(chain.surfer.links.weights.indptr)[pages] + added - removed, added, removed


def within_limits(limits: Array, links: Array, added: Array | int, removed: Array | int) -> Array:
    """Whether each such triple of counts satisfies its page's limits."""
    counts = np.column_stack(np.broadcast_arrays(links, added, removed, added + removed))
    return (limits[:, MIN_LINKS] <= links) & (counts <= limits[:, MAX_LINKS:]).all(axis=1)


def weight_range(action_sets: ActionSets) -> tuple[Array, Array]:
    """Bounds on the total weight of each page's links, when it has any. There must be no pools."""
    entries, limits = action_sets.entries, action_sets.rules.limits
    is_link = entries.role != JUMP
    lightest = per_run(np.minimum, np.where(is_link, entries.weight, np.inf), action_sets.starts, 1)
    obligatory = action_sets.per_page(np.where(entries.role == OBLIGATORY, entries.weight, 0))
    least = np.maximum(obligatory, lightest)
    new = np.minimum(action_sets.per_page(entries.role == NEW), limits[:, MAX_ADDED])
    exists = is_link & (entries.role != NEW)
    _, heaviest_new = action_sets.new_weights
    most = action_sets.per_page(np.where(exists, entries.weight, 0)) + new * heaviest_new
    least = np.where(np.isfinite(least), least, 1)
    return least, np.maximum(most, least)


class FacultativeLinks:
    """The listed facultative links: whether a strategy has each, and what changing it does."""

    def __init__(self, action_sets: ActionSets, strategy: Sparse) -> None:
        self.action_sets = action_sets
        self.strategy = strategy
        entries = action_sets.entries
        which = np.flatnonzero(is_facultative(action_sets))
        self.source = entries.source[which]
        self.target = entries.target[which]
        self.weight = entries.weight[which]
        self.owner = action_sets.owner[which]
        self.exists = entries.role[which] == REMOVABLE
        self.present = sample(strategy, self.source, self.target) > 0
        self.sign = np.where(self.present, -1.0, 1.0)

    def effects(self, reward: Reward, bias: Array) -> Array:
        """`± weight (score − mean)`."""
        scores = reward.on_links(self.source, self.target) + bias[self.target]
        means = reward.mean_scores(self.strategy, bias)[self.source]
        return self.sign * self.weight * (scores - means)

    def counted(self, count_terms: CountTerms) -> Array:
        return self.sign * per_link(count_terms, self.source, self.target, self.exists)

    def total_weights(self, chain: Chain) -> Array:
        """That of the links of each controlled page, under the strategy whose chain this is."""
        pages, surfer = self.action_sets.rules.page, chain.surfer
        is_removed = self.exists & ~self.present
        lost = np.bincount(self.owner, np.where(is_removed, self.weight, 0), len(pages))
        new = chain.edits[0].nonzero()
        gained = np.bincount(new[0], self.action_sets.weights_of(*new), surfer.size)[pages]
        links, _, _ = link_counts(chain, pages)
        return np.where(links > 0, surfer.links.totals[pages] - lost + gained, 0)
