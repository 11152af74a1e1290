"""Screening: choose the decisions for a move table by their first-order effects."""

import numpy as np

from pr_models.compiled.actions.roles import NEW, REMOVABLE
from pr_models.compiled.decisions import Decisions
from pr_models.compiled.functionals.functional import is_on_counts
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, by_falling, highest, per_run, row_of_entries
from pr_models.solvers.discrete.candidates import Candidate
from pr_models.solvers.discrete.search.tuning import TUNING
from pr_models.solvers.discrete.shortlist import first_distinct, round_robin, shortlist

#: Keeps the ratio of gain to cost finite for a decision that costs nothing.
_LEAST_USAGE = 1e-9


class Screening:
    """`reward` is the linear function that the search is to raise near the point."""

    def __init__(self, model: Model, point: Candidate, reward: Reward, most_pages: int) -> None:
        chain, action_sets = point.chain, model.action_sets
        bias, strength = reward.bias(chain), chain.rank
        self._most_pages, self._most_links = most_pages, TUNING.most_links
        size = TUNING.listed_links
        if point.feasible and is_plain_budget(model):
            strength = chain.rank * _most_gains(model, reward, bias)
            pages, count = action_sets.rules.page, TUNING.screened_pages * most_pages
            is_kept = (chain.edits[0] + chain.edits[1]).sum(axis=1)[pages] > 0
            is_kept[highest(strength[pages], count)[:count]] = True
            action_sets = action_sets if is_kept.all() else action_sets.restricted(is_kept)
            self._most_links = TUNING.plain_links + TUNING.links_per_page * most_pages
            size = TUNING.screened_links * self._most_links
        listed = shortlist(action_sets, strength, [bias], size)
        self.lists_all = action_sets is model.action_sets and not listed.pool_counts.any()
        self.decisions = decisions = Decisions.of(model, listed.listing(*chain.edits[0].nonzero()))
        self.is_narrow = bool(decisions.sizes.max(initial=0) <= TUNING.narrow_decision)
        self._made = decisions.made_in(chain)
        source, target = decisions.source, decisions.target
        is_made = self._made[decisions.decision]
        signed = np.where(decisions.exists != is_made, -decisions.weight, decisions.weight)
        gained = np.bincount(source, np.where(is_made, -signed, 0), model.surfer.size)
        totals = model.surfer.links.totals + gained
        clicks = model.surfer.dampings[source] * chain.rank[source]
        flow = clicks / np.maximum(totals[source] + signed, decisions.weight)
        scores = reward.on_links(source, target) + bias[target]
        effects = flow * signed * (scores - reward.mean_scores(point.strategy, bias)[source])
        # A page that loses its last link jumps. A loss is left out, since a swap would avoid it.
        by_jump = clicks * np.maximum(bias[-1] - scores, 0)
        effects = np.where(np.isclose(totals[source], -signed, atol=0), by_jump, effects)
        self._sign = np.where(self._made, -1.0, 1.0)
        self._gains = np.bincount(decisions.decision, effects, len(decisions)).astype(float)
        self._gains += self._sign * decisions.counts(model.objective).toarray()[0]
        self._loses = signed[decisions.starts[:-1]] < 0

    def promising(self, forms: int, has_cheap_columns: bool) -> Array:
        decisions, most_pages = self.decisions, self._most_pages
        most_links = self._most_links if self.is_narrow else TUNING.most_wide_links
        most_links = min(most_links, TUNING.most_numbers // forms)
        pages = len(np.unique(decisions.source))
        has_room = pages <= most_pages or (has_cheap_columns and pages <= TUNING.all_pages)
        if len(decisions.source) <= most_links and (has_room or not self.is_narrow):
            return np.arange(len(decisions))
        order = round_robin(self._rankings())
        if self.is_narrow:
            order = self._on_first_pages(order, most_pages)
        fits = np.cumsum(decisions.sizes[order]) <= most_links
        fits[:1] = True
        return np.sort(order[fits])

    def _rankings(self) -> list[Array]:
        """Those to undo; the best, and the best for their cost; and those that repair."""
        constraints, gains = self.decisions.constraints, self._gains
        row, decision = row_of_entries(constraints.matrix), constraints.matrix.indices
        steps = constraints.matrix.data * self._sign[decision]
        excess = (constraints.matrix @ self._made - constraints.allowed)[row]
        is_limit = constraints.is_limit[row]
        blocks = is_limit & (steps > 0) & (excess + steps > 0)
        is_blocked = np.bincount(decision, blocks, len(gains)) > 0
        gains = np.where(is_blocked, gains + self._best_opposite(), gains)
        used = np.where(is_limit, 0, np.maximum(steps, 0)) / constraints.scale[row]
        usage = np.bincount(decision, used, len(gains))
        rankings = [by_falling(gains, self._made), by_falling(gains, ~self._made)]
        if self.is_narrow and len(np.unique(usage[usage > 0])) > 1:
            rankings.append(by_falling(gains / np.maximum(usage, _LEAST_USAGE), ~self._made))
        repairs = np.flatnonzero((excess > 0) & (steps < 0))
        repairs = repairs[np.argsort(-gains[decision[repairs]], kind="stable")]
        rankings.append(decision[repairs[np.argsort(_turns(row[repairs]), kind="stable")]])
        return rankings

    def _best_opposite(self) -> Array:
        """For a decision that loses a link, the best gain of one on its page; and the reverse."""
        page = self.decisions.source[self.decisions.starts[:-1]]
        loses = self._loses
        best_losing, best_gaining = np.full((2, self.decisions.model.surfer.size), -np.inf)
        np.maximum.at(best_losing, page[loses], self._gains[loses])
        np.maximum.at(best_gaining, page[~loses], self._gains[~loses])
        return np.where(loses, best_gaining[page], best_losing[page])

    def _on_first_pages(self, order: Array, most_pages: int) -> Array:
        """Those on the first pages to come up. The pages then take turns."""
        decisions = self.decisions
        made = order[self._made[order]]
        kept = first_distinct(decisions.source[decisions.links_of(made)])[: most_pages // 2]
        others = decisions.source[decisions.links_of(order[~self._made[order]])]
        kept = first_distinct(np.append(kept, others))[:most_pages]
        is_outside = ~np.isin(decisions.source, kept)
        order = order[np.bincount(decisions.decision, is_outside, len(decisions))[order] == 0]
        # On each page, the decisions that lose a link take turns apart from those that gain one.
        page = decisions.source[decisions.starts[order]]
        side = np.ravel_multi_index((page, self._loses[order]), (decisions.model.surfer.size, 2))
        return order[np.argsort(np.where(self._made[order], 0, _turns(side)), kind="stable")]


def is_plain_budget(model: Model) -> bool:
    """Whether many single links compete for a linear objective, under counts with no costs."""
    counts = [count for part in model.functionals for _, count in part.count_terms]
    is_counted = all(is_on_counts(coupling.excess) for coupling in model.couplings)
    is_linear = model.is_all_discrete and model.ties is None and not model.nonlinear
    is_plain = is_linear and is_counted and not any(count.factors for count in counts)
    return is_plain and model.facultative_links > TUNING.plain_links


def _most_gains(model: Model, reward: Reward, bias: Array) -> Array:
    """What a page's best new link and best removal gain for each visit, in the graph as given."""
    action_sets = model.action_sets
    entries, rules, starts = action_sets.entries, action_sets.rules, action_sets.starts
    scores = reward.on_links(entries.source, entries.target) + bias[entries.target]
    mean = action_sets.per_page(entries.present * scores)
    best = per_run(np.maximum, np.where(entries.role == NEW, scores, -np.inf), starts, -np.inf)
    of_pools = np.array([*(bias[pool].max(initial=-np.inf) for pool in action_sets.pools), -np.inf])
    adding = np.maximum(np.maximum(best, of_pools[rules.pool]) - mean, 0)
    adding /= np.maximum(model.surfer.links.totals[rules.page] / action_sets.new_weights[1], 1)
    instead = np.where(entries.present < 1, mean[action_sets.owner], bias[-1])
    removing = np.where(entries.role == REMOVABLE, entries.present * (instead - scores), 0)
    gains = adding + per_run(np.maximum, np.maximum(removing, 0), starts, 0)
    return model.surfer.dampings * np.bincount(rules.page, gains, action_sets.size)


def _turns(groups: Array) -> Array:
    """How many earlier items are of the same group."""
    order = np.argsort(groups, kind="stable")
    turns = np.empty(len(groups), int)
    turns[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return turns
