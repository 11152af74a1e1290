"""Screening: choose the decisions for a move table by their first-order effects."""

import numpy as np

from pr_models.compiled.decisions import Decisions
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, by_falling, row_of_entries
from pr_models.solvers.discrete.candidates import Candidate
from pr_models.solvers.discrete.search.tuning import TUNING
from pr_models.solvers.discrete.shortlist import first_distinct, round_robin, shortlist
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: The accuracy of the predicted ranks, which only order the decisions.
_PREDICTION_ACCURACY = 1e-4
#: Keeps the ratio of gain to cost finite for a decision that costs nothing.
_LEAST_USAGE = 1e-9


class Screening:
    """`reward` is the linear function that the search is to raise near the point."""

    def __init__(
        self, model: Model, point: Candidate, fundamental: FundamentalMatrix, reward: Reward
    ) -> None:
        chain = point.chain
        bias = fundamental.bias(reward.mean(chain))
        listed = shortlist(model.action_sets, chain.rank, [bias], TUNING.listed_links)
        self.lists_all = not listed.pool_counts.any()
        self.decisions = decisions = Decisions.of(model, listed.listing(*chain.edits[0].nonzero()))
        self.is_narrow = bool(decisions.sizes.max(initial=0) <= TUNING.narrow_decision)
        self._has_cheap_columns = fundamental.is_factorised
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
        self._sign = np.where(self._made, -1.0, 1.0)
        self._gains = np.bincount(decisions.decision, effects, len(decisions)).astype(float)
        self._gains += self._sign * decisions.counts(model.objective).toarray()[0]
        self._chain, self._inflows = chain, np.maximum(flow * signed, 0)
        self._loses = signed[decisions.starts[:-1]] < 0

    def promising(self, most_pages: int, forms: int) -> Array:
        decisions = self.decisions
        most_links = TUNING.most_links if self.is_narrow else TUNING.most_wide_links
        most_links = min(most_links, TUNING.most_numbers // forms)
        pages = len(np.unique(decisions.source))
        has_room = pages <= most_pages or (self._has_cheap_columns and pages <= TUNING.all_pages)
        if len(decisions.source) <= most_links and (has_room or not self.is_narrow):
            return np.arange(len(decisions))
        order = round_robin(self._rankings(most_pages))
        if self.is_narrow:
            order = self._on_first_pages(order, most_pages)
        fits = np.cumsum(decisions.sizes[order]) <= most_links
        fits[:1] = True
        return np.sort(order[fits])

    def _rankings(self, most_pages: int) -> list[Array]:
        """Those to undo; the best now, after others, and for their cost; and those that repair."""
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
        if self.is_narrow:
            best = rankings[1][: most_pages // TUNING.pages_per_lookahead]
            gains_later = gains * self._growth(best)
            rankings.append(by_falling(gains_later, ~self._made))
            if len(np.unique(usage[usage > 0])) > 1:
                worth = np.maximum(gains, gains_later) / np.maximum(usage, _LEAST_USAGE)
                rankings.append(by_falling(worth, ~self._made))
        repairs = np.flatnonzero((excess > 0) & (steps < 0))
        repairs = repairs[np.argsort(-gains[decision[repairs]], kind="stable")]
        rankings.append(decision[repairs[np.argsort(_turns(row[repairs]), kind="stable")]])
        return rankings

    def _growth(self, best: Array) -> Array:
        """By what factor the best decisions would raise the rank of each decision's page."""
        decisions, chain = self.decisions, self._chain
        links = decisions.links_of(best)
        inflow = np.bincount(decisions.target[links], self._inflows[links], chain.surfer.size + 1)
        inflow = inflow.astype(float)
        visits = chain.system.solve(inflow, None, _PREDICTION_ACCURACY, transposed=True)
        pages = decisions.source[decisions.starts[:-1]]
        return 1 + visits[pages] / np.where(chain.rank[pages] > 0, chain.rank[pages], np.inf)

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


def _turns(groups: Array) -> Array:
    """How many earlier items are of the same group."""
    order = np.argsort(groups, kind="stable")
    turns = np.empty(len(groups), int)
    turns[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return turns
