"""Improve a strategy of whole links by additions, removals and swaps, each weighed exactly.

A round puts the most promising links into a table, and searches on it. If the table cannot hold
them all, the next round chooses again at the strategy that was reached. The effort is counted in
numbers and not in seconds, so that the same problem gives the same answer.
"""

from __future__ import annotations

import numpy as np

from pr_models.compiled.count_limits import total_budget
from pr_models.compiled.facultative import FacultativeLinks
from pr_models.compiled.functionals.concave_terms import Minimum
from pr_models.compiled.functionals.rewards import Reward
from pr_models.numerics.arrays import Array, mask_of
from pr_models.solvers.discrete.candidates import Candidate, better, evaluated
from pr_models.solvers.discrete.descent import Descent
from pr_models.solvers.discrete.link_table import LinkTable
from pr_models.solvers.discrete.merit import HARD, Guide, MeritFunction
from pr_models.solvers.discrete.row_changes import shortlist
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.web.fundamental_matrix import FundamentalMatrix

_ROUNDS = 6
#: The most numbers in a table, and the most pages.
_TABLE, _MOST_PAGES = 4_000_000, 1_000
#: A table has so many pages for each link of the budget, and some more.
_PAGES_PER_LINK, _MORE_PAGES = 3, 20
#: The numbers that one climb may work on while it tries pairs: about a second.
_WORK = 2.5e8
#: A minimum is approached through ever sharper soft ones, from two beginnings.
_SOFTNESS = (0.1, 0.02, 0.004), (0.002,)
#: Constraints are first enforced by these multiples of their prices, and only then strictly.
_FIRMNESS = 1.2, 3.0, 10.0
#: A constraint with no price is charged this, in units of the objective.
_LEAST_PENALTY = 0.02
#: A constraint on counts alone is never worth passing.
_COUNT_PENALTY = 1e3
#: The objective is differentiated over this part of the size of each form.
_STEP = 1e-6
#: Another round follows a gain of at least this part of the objective.
_WORTHWHILE = 1e-9


class Search:
    """`prices` are those of the relaxation, or 0."""

    def __init__(self, dynamic: DynamicProgramme, prices: Array) -> None:
        self.dynamic = dynamic
        self.model = model = dynamic.model
        self.run = dynamic.run
        self.merit_function = merit_function = MeritFunction(model)
        self.is_count = np.array(
            [
                not (part.reward.size.any() or part.concave)
                for part in merit_function.functionals[1:]
            ],
            bool,
        )
        self.prices = prices * ~self.is_count
        budget = total_budget(model, "added") + total_budget(model, "removed")
        self.most_pages = min(_PAGES_PER_LINK * budget + _MORE_PAGES, _MOST_PAGES)

    def improve(self, point: Candidate, fundamental: FundamentalMatrix) -> Candidate | None:
        """The best feasible strategy that is met. `fundamental` is that of the point's chain."""
        best, columns = better(point, None), fundamental.affordable
        for turn in range(_ROUNDS):
            if self.run.over or columns <= 0:
                break
            self.run.report("search", 1.0)
            facultative, chosen, is_complete = self._promising(point, fundamental, columns)
            if not len(chosen):
                break
            table = LinkTable(self.merit_function, facultative, chosen, fundamental)
            columns -= 0 if fundamental.is_factorised else len(table.pages)
            present = self._searched(table, self._schedules()[: None if turn == 0 else 1])
            point = evaluated(self.dynamic, table.rows(present), point.chain.rank)
            before, best = best, better(best, point)
            needed = -np.inf if before is None else before.values[0]
            has_gained = point.values[0] > needed + _WORTHWHILE * abs(point.values[0])
            if is_complete or not (point.feasible and has_gained):
                break
            fundamental = FundamentalMatrix(point.chain)
        return best

    def _searched(self, table: LinkTable, schedules: list[list[Guide]]) -> Array:
        """The links of the best state that any schedule of guides ends in."""
        tallies = [count for part in self.merit_function.functionals for _, count in part.tally]
        # The table cannot tell whether a page is stranded, so under `reaches` no link is dropped.
        may_drop = not any(count.kind == "stranded" for count in tallies)
        descent = Descent(table, self.merit_function, self.run, may_drop | ~table.first.present)
        best, highest = table.first.present, descent.merit(Guide())
        for guides in schedules:
            table.restart()
            for guide in [*guides, Guide()]:
                descent.climb(guide, _WORK)
                if descent.merit(Guide()) > highest:
                    best, highest = table.state.present, descent.merit(Guide())
        return best

    def _schedules(self) -> list[list[Guide]]:
        """Each ends with the true objective under strict constraints, which is not listed."""
        has_minimum = any(isinstance(term, Minimum) for _, term in self.model.objective.concave)
        schedules = [[Guide(HARD, s) for s in steps] for steps in _SOFTNESS if has_minimum] or [[]]
        if not self.is_count.all():
            units = self.merit_function.units
            penalties = np.abs(self.prices) * units[1:] / units[0] + _LEAST_PENALTY
            penalties[self.is_count] = _COUNT_PENALTY
            softness = _SOFTNESS[0][-1] if has_minimum else 0.0
            schedules.append([Guide(firmness * penalties, softness) for firmness in _FIRMNESS])
        return schedules

    def _promising(
        self, point: Candidate, fundamental: FundamentalMatrix, columns: int
    ) -> tuple[FacultativeLinks, Array, bool]:
        """The facultative links, those for the table, and whether these are all."""
        chain, reward = point.chain, self._priced_gradient(point)
        bias = fundamental.bias(reward.mean(chain))
        listed = shortlist(self.model.action_sets, lambda: [bias])
        facultative = FacultativeLinks(listed.listing(*chain.edits[0].nonzero()), point.strategy)
        owner, rewards = facultative.owner, len(self.merit_function.rewards)
        pages = len(np.unique(owner))
        fits = pages <= min(columns, _MOST_PAGES) and len(owner) * (pages + rewards) <= _TABLE
        if fits and (fundamental.is_factorised or pages <= self.most_pages):
            return facultative, np.arange(len(owner)), not listed.pool_counts.any()
        weight = facultative.tallies(chain)[0][owner] + facultative.sign * facultative.weight
        flow = chain.rank[facultative.source] / np.maximum(weight, facultative.weight)
        gains = flow * facultative.effects(reward, bias)
        gains += facultative.counted(self.model.objective.tally)
        count = min(self.most_pages, columns)
        undoes = facultative.present != facultative.exists
        rankings = [_by_gain(gains, undoes), _by_gain(gains, ~undoes)]
        kept = _first_distinct(owner[rankings[0]], count // 2)
        kept = _first_distinct(np.append(kept, owner[rankings[1]]), count)
        links = np.concatenate(rankings)
        links = links[mask_of(kept, len(listed.rules.page))[owner[links]]]
        return facultative, np.sort(links[: _TABLE // (count + rewards)]), False

    def _priced_gradient(self, point: Candidate) -> Reward:
        """The objective near this point, less the constraints at their prices."""
        merit_function = self.merit_function
        values = merit_function.values(point.chain)
        steps = _STEP * np.array(
            [reward.magnitude(point.chain) or 1 for reward in merit_function.rewards]
        )
        guide = Guide(0.0, _SOFTNESS[0][0])
        slopes = np.zeros(len(values))
        slopes[1 : len(merit_function.functionals)] = -self.prices
        for place in [0, *range(len(merit_function.functionals), len(values))]:
            trials = np.column_stack([values, values])
            trials[place, 1] += steps[place]
            slopes[place] = (
                np.diff(merit_function.at(trials, guide))[0]
                * merit_function.units[0]
                / steps[place]
            )
        return Reward.total(
            zip(slopes, merit_function.rewards, strict=True), self.model.surfer.size
        )


def _by_gain(gains: Array, flags: Array) -> Array:
    places = np.flatnonzero(flags)
    return places[np.argsort(-gains[places], kind="stable")]


def _first_distinct(values: Array, count: int) -> Array:
    return values[np.sort(np.unique(values, return_index=True)[1])[:count]]
