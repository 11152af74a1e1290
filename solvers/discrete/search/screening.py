"""Which decisions deserve a place in the table, by their first-order effects."""

from __future__ import annotations

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.decisions import Decisions
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, by_falling, row_of_entries
from pr_models.solvers.discrete.candidates import Candidate
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: About so many links are drawn from pools.
_LISTED = 400_000
#: A table has up to so many links, and so many numbers for its links and forms together.
_MOST_LINKS, _MOST_NUMBERS = 20_000, 4_000_000
#: The same where a move is a solve, beside which a look costs little.
_MOST_WIDE_LINKS = 300_000
#: A decision on more links than this is evaluated by a solve.
_NARROW_LINKS = 16
#: Ranks are foreseen as after one decision for so many pages of the table, to this accuracy.
_FORESEEN, _ROUGH_SOLVE = 4, 1e-4
#: A decision that costs nothing is ranked as if it used this much of a budget.
_LEAST_USAGE = 1e-9
#: If columns are cheap, a problem on so many pages goes into the table whole.
_WHOLE_PAGES = 400


class Screening:
    """`reward` is the linear function that the search is to raise near the point."""

    def __init__(
        self, model: Model, point: Candidate, fundamental: FundamentalMatrix, reward: Reward
    ) -> None:
        chain = point.chain
        bias = fundamental.bias(reward.mean(chain))
        listed = _shortlist(model.action_sets, chain.rank, bias)
        self.lists_all = not listed.pool_counts.any()
        self.decisions = decisions = Decisions.of(model, listed.listing(*chain.edits[0].nonzero()))
        self.is_narrow = bool(decisions.sizes.max(initial=0) <= _NARROW_LINKS)
        self._has_cheap_columns = fundamental.is_factorised
        self._made = decisions.made_in(chain)
        source, target = decisions.source, decisions.target
        is_made = self._made[decisions.decision]
        signed = np.where(decisions.exists != is_made, -decisions.weight, decisions.weight)
        gained = np.bincount(source, np.where(is_made, -signed, 0), model.surfer.size)
        totals = model.surfer.links.totals + gained
        flow = chain.rank[source] / np.maximum(totals[source] + signed, decisions.weight)
        scores = reward.on_links(source, target) + bias[target]
        effects = flow * signed * (scores - reward.mean_scores(point.strategy, bias)[source])
        self._sign = np.where(self._made, -1.0, 1.0)
        self._gains = model.surfer.damping * np.bincount(
            decisions.decision, effects, len(decisions)
        )
        self._gains += self._sign * decisions.counts(model.objective).toarray()[0]
        self._chain, self._inflows = chain, np.maximum(flow * signed, 0)
        self._loses = signed[decisions.starts[:-1]] < 0

    def promising(self, most_pages: int, forms: int) -> Array:
        decisions = self.decisions
        most_links = min(
            _MOST_LINKS if self.is_narrow else _MOST_WIDE_LINKS, _MOST_NUMBERS // forms
        )
        pages = len(np.unique(decisions.source))
        has_room = pages <= most_pages or (self._has_cheap_columns and pages <= _WHOLE_PAGES)
        if len(decisions.source) <= most_links and (has_room or not self.is_narrow):
            return np.arange(len(decisions))
        order = self._in_turns(self._rankings(most_pages))
        if self.is_narrow:
            order = self._on_first_pages(order, most_pages)
        fits = np.cumsum(decisions.sizes[order]) <= most_links
        fits[:1] = True
        return np.sort(order[fits])

    def _rankings(self, most_pages: int) -> list[Array]:
        """Those to undo, the best now, later and for their cost, and those that mend a row."""
        rows, gains = self.decisions.rows, self._gains
        row, decision = row_of_entries(rows.matrix), rows.matrix.indices
        steps = rows.matrix.data * self._sign[decision]
        excess = (rows.matrix @ self._made - rows.allowed)[row]
        is_limit = rows.origin[row] < 0
        blocks = is_limit & (steps > 0) & (excess + steps > 0)
        is_blocked = np.bincount(decision, blocks, len(gains)) > 0
        gains = np.where(is_blocked, gains + self._best_opposite(), gains)
        usage = np.bincount(
            decision, np.where(is_limit, 0, np.maximum(steps, 0)) / rows.scale[row], len(gains)
        )
        rankings = [by_falling(gains, self._made), by_falling(gains, ~self._made)]
        if self.is_narrow:
            gains_later = gains * self._growth(rankings[1][: most_pages // _FORESEEN])
            rankings.append(by_falling(gains_later, ~self._made))
            if len(np.unique(usage[usage > 0])) > 1:
                worth = np.maximum(gains, gains_later) / np.maximum(usage, _LEAST_USAGE)
                rankings.append(by_falling(worth, ~self._made))
        mends = np.flatnonzero((excess > 0) & (steps < 0))
        mends = mends[np.argsort(-gains[decision[mends]], kind="stable")]
        rankings.append(decision[mends[np.argsort(_turns(row[mends]), kind="stable")]])
        return rankings

    def _growth(self, best: Array) -> Array:
        """By what factor the best decisions would raise the rank of each decision's page."""
        decisions, chain = self.decisions, self._chain
        links = decisions.links_of(best)
        inflow = np.bincount(decisions.target[links], self._inflows[links], chain.surfer.size + 1)
        visits = chain.system.solve(inflow.astype(float), None, _ROUGH_SOLVE, transposed=True)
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

    def _in_turns(self, rankings: list[Array]) -> Array:
        """One from each ranking in turn."""
        turns = np.concatenate([np.arange(len(ranking)) for ranking in rankings])
        return _first_distinct(np.concatenate(rankings)[np.argsort(turns, kind="stable")])

    def _on_first_pages(self, order: Array, most_pages: int) -> Array:
        """Those on the first pages to come up. The pages then take turns."""
        decisions = self.decisions
        made = order[self._made[order]]
        kept = _first_distinct(decisions.source[decisions.links_of(made)])[: most_pages // 2]
        others = decisions.source[decisions.links_of(order[~self._made[order]])]
        kept = _first_distinct(np.append(kept, others))[:most_pages]
        is_outside = ~np.isin(decisions.source, kept)
        order = order[np.bincount(decisions.decision, is_outside, len(decisions))[order] == 0]
        # On each page, the decisions that lose a link take turns apart from those that gain one.
        page = decisions.source[decisions.starts[order]]
        side = np.ravel_multi_index((page, self._loses[order]), (decisions.model.surfer.size, 2))
        return order[np.argsort(np.where(self._made[order], 0, _turns(side)), kind="stable")]


def _shortlist(action_sets: ActionSets, rank: Array, bias: Array) -> ActionSets:
    """Every link of the pools as an entry. If they are too many: those from each page to the best
    targets, and from the strongest pages to many more."""
    if action_sets.pool_counts.sum() <= _LISTED:
        return action_sets.expanded()
    rules = action_sets.rules
    links = []
    for place, pool in enumerate(action_sets.pools):
        pages = rules.page[rules.pool == place]
        room = _LISTED * len(pages) // (2 * int((rules.pool >= 0).sum())) + 1
        targets = pool[np.argsort(-bias[pool], kind="stable")]
        few = targets[: max(room // max(len(pages), 1), 2)]
        more = targets[len(few) : len(few) + int(np.sqrt(room))]
        strongest = pages[np.argsort(-rank[pages], kind="stable")[: room // max(len(more), 1)]]
        for sources, ends in ((pages, few), (strongest, more)):
            links.append((np.repeat(sources, len(ends)), np.tile(ends, len(sources))))
    return action_sets.listing(*map(np.concatenate, zip(*links, strict=True)))


def _turns(groups: Array) -> Array:
    """How many earlier items are of the same group."""
    order = np.argsort(groups, kind="stable")
    turns = np.empty(len(groups), int)
    turns[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return turns


def _first_distinct(values: Array) -> Array:
    return values[np.sort(np.unique(values, return_index=True)[1])]
