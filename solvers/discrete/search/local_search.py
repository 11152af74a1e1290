"""Improve a strategy of whole links by flipping decisions, alone and in pairs.

A round puts the most promising decisions into a table, and searches on it. If the table cannot hold
them all, the next round chooses again at the strategy that was reached, until one gains nothing.
The effort is counted in numbers and not in seconds, so that the same problem gives the same answer.
"""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np

from pr_models.compiled.count_limits import budgets, total_budget
from pr_models.compiled.decisions import Decisions
from pr_models.compiled.functionals.concave_terms import Minimum
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array
from pr_models.solvers.discrete.candidates import Candidate, better, evaluated
from pr_models.solvers.discrete.search.descent import Descent, Standing
from pr_models.solvers.discrete.search.merit import HARD, Guide, MeritFunction
from pr_models.solvers.discrete.search.move_table import MoveTable, State
from pr_models.solvers.discrete.search.screening import Screening
from pr_models.solvers.run import Run
from pr_models.web.fundamental_matrix import FundamentalMatrix

_ROUNDS = 6
#: A table has so many pages for each link of the budget and some more, up to a limit.
_PAGES_PER_LINK, _MORE_PAGES, _MOST_PAGES = 3, 40, 1_000
#: The numbers that one climb may work on while it tries pairs: under a second.
_WORK = 1.2e8
#: A climb at prices only leads to the start of a strict one, so it gets fewer.
_PRICED_WORK = 2e7
#: A minimum is approached through ever sharper soft ones, from two beginnings.
_SOFTNESS = (0.3, 0.05, 0.004), (0.002,)
#: Constraints are first enforced by these multiples of their prices, and only then strictly.
_FIRMNESS = 1.2, 3.0, 10.0
#: A constraint with no price is charged this, in units of the objective.
_LEAST_PENALTY = 0.02
#: The objective is differentiated over this part of the size of each form.
_STEP = 1e-6
#: Another round follows a gain of at least this part of the objective.
_WORTHWHILE = 1e-4
#: A kick undoes up to so many decisions, and makes up to so many others.
_UNDONE, _MADE = 8, 3
#: This part of the kicks first climb at prices, scattered by this deviation of their logarithms.
_AT_PRICES, _SCATTER = 0.7, 0.7
#: The numbers that the strict climb may work on; and how many kicks in a row may gain nothing.
_KICK_WORK, _PATIENCE = 1e7, 200


class LocalSearch:
    """`prices` are those of the relaxation, or 0. With `kicks` it goes on from a local optimum."""

    def __init__(self, model: Model, run: Run, prices: Array, kicks: bool = False) -> None:
        self.model = model
        self.run = run
        self.kicks = kicks
        self.merit_function = MeritFunction(model)
        self.prices = prices[self.merit_function.is_held]
        links = total_budget(model, "added") + total_budget(model, "removed")
        choices = [2 * cap for count, cap in budgets(model) if count.kind == "chosen"]
        self.most_pages = min(_PAGES_PER_LINK * min([links, *choices]) + _MORE_PAGES, _MOST_PAGES)

    def improve(self, point: Candidate, fundamental: FundamentalMatrix) -> Candidate | None:
        """The best feasible strategy that is met. `fundamental` is that of the point's chain."""
        best, columns = better(point, None), fundamental.affordable
        for turn in range(_ROUNDS):
            if self.run.over or columns <= 0:
                break
            self.run.report("search", 1.0)
            screening = Screening(self.model, point, fundamental, self._priced_gradient(point))
            most_pages = min(self.most_pages, columns)
            chosen = screening.promising(most_pages, len(self.merit_function.rewards))
            if not len(chosen):
                break
            every = screening.decisions
            table = MoveTable(
                self.merit_function, every, chosen, point, fundamental, screening.is_narrow
            )
            if not fundamental.is_factorised:
                columns -= len(table.pages)
            state = self._searched(table, is_first=turn == 0)
            if (state.made == table.first.made).all():
                break
            point = evaluated(self.model, table.strategy(state.made), point.chain.rank)
            before, best = best, better(best, point)
            needed = -np.inf if before is None else before.values[0]
            has_gained = point.values[0] > needed + _WORTHWHILE * abs(point.values[0])
            is_complete = screening.lists_all and len(chosen) == len(every)
            if is_complete or (before is not None and not (point.feasible and has_gained)):
                break
            fundamental = FundamentalMatrix(point.chain)
        return best

    def _searched(self, table: MoveTable, is_first: bool) -> State:
        """The best state that any schedule of guides ends in.

        A later table has pages that earlier moves made promising. Under costs, no exchange of one
        for one may reach them, so there the search also starts again from the graph as given.
        """
        decisions = table.decisions
        may_flip = np.ones(len(decisions), bool)
        if any(c.kind == "stranded" for part in self.model.functionals for _, c in part.tally):
            # The table cannot tell whether a page is stranded, so no link is dropped.
            is_present = decisions.exists != table.first.made[decisions.decision]
            may_flip[decisions.decision[is_present]] = False
        descent = Descent(table, self.run, may_flip)

        def standing(state: State) -> Standing:
            return descent.standing(state, Guide())

        best = table.first
        if self.kicks:
            return self._kicked(descent, best)
        schedules = self._schedules(table.every)
        starts = [(table.first, guides) for guides in (schedules if is_first else schedules[:1])]
        if not is_first and _has_costs(table.every) and not table.solve_work:
            anew = reduce(
                table.after, np.flatnonzero(table.first.made & may_flip).tolist(), table.first
            )
            starts += [(anew, guides) for guides in schedules]
        for state, guides in starts:
            for guide in [*guides, Guide()]:
                is_strict = np.all(guide.penalties == HARD)
                state = descent.climb(state, guide, _WORK if is_strict else _PRICED_WORK)
                if standing(state).beats(standing(best)):
                    best = state
        return best

    def _kicked(self, descent: Descent, best: State) -> State:
        """Where many constraints are nearly met, no pair of moves gains, but a few together may."""
        random = np.random.default_rng(0)
        failures = 0
        while failures < _PATIENCE and not self.run.over:
            order = random.permutation(np.flatnonzero(descent.may_flip))
            undone = order[best.made[order]][: random.integers(2, _UNDONE + 1)]
            made = order[~best.made[order]][: random.integers(_MADE + 1)]
            state = reduce(descent.table.after, np.append(undone, made).tolist(), best)
            if random.random() < _AT_PRICES:
                scatter = random.lognormal(0, _SCATTER, len(self.prices))
                state = descent.climb(state, Guide(_FIRMNESS[1] * scatter * self._penalties), 0)
            state = descent.climb(state, Guide(), _KICK_WORK)
            if descent.standing(state, Guide()).beats(descent.standing(best, Guide())):
                best, failures = state, 0
            else:
                failures += 1
        return best

    @cached_property
    def _penalties(self) -> Array:
        """The prices, in units of the objective for a unit of each constraint."""
        units = self.merit_function.units
        return np.abs(self.prices) * units[1:] / units[0] + _LEAST_PENALTY

    def _schedules(self, decisions: Decisions) -> list[list[Guide]]:
        """Each ends with the true objective under strict constraints, which is not listed."""
        has_minimum = any(isinstance(term, Minimum) for _, term in self.model.objective.concave)
        softness = _SOFTNESS[0][-1] if has_minimum else 0.0
        schedules: list[list[Guide]] = [[]]
        if has_minimum:
            schedules = [[Guide(HARD, step) for step in steps] for steps in _SOFTNESS]
        if len(self.prices):
            schedules.append([Guide(firm * self._penalties, softness) for firm in _FIRMNESS])
        if _has_costs(decisions):
            schedules.append([Guide(HARD, softness, is_thrifty=True)])
        return schedules

    def _priced_gradient(self, point: Candidate) -> Reward:
        """The objective near this point, less the constraints at their prices."""
        merit_function = self.merit_function
        values = merit_function.values(point.chain)
        sizes = [reward.magnitude(point.chain) or 1 for reward in merit_function.rewards]
        guide = Guide(0.0, _SOFTNESS[0][0])
        slopes = np.zeros(len(values))
        slopes[1 : len(merit_function.functionals)] = -self.prices
        for place in [0, *range(len(merit_function.functionals), len(values))]:
            trials = np.column_stack([values, values])
            trials[place, 1] += _STEP * sizes[place]
            _, (here, there) = merit_function.at(trials, guide)
            slopes[place] = (there - here) * merit_function.units[0] / (_STEP * sizes[place])
        parts = zip(slopes, merit_function.rewards, strict=True)
        return Reward.total(parts, self.model.surfer.size)


def _has_costs(decisions: Decisions) -> bool:
    rows = decisions.rows
    return len(np.unique(np.abs(rows.matrix[rows.origin >= 0].data))) > 1
