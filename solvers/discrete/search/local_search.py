"""Local search over discrete links: flip decisions, alone and in pairs, while the merit rises.

Each round screens the most promising decisions into a move table, and climbs on it. If the table
cannot hold them all, the next round screens again at the new strategy, until one gains too little.
Under a plain budget, the greedy algorithm gives the start. With perturbation, this is iterated
local search. It gives no bound.
"""

from functools import cached_property, reduce

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_LINKS, MIN_LINKS
from pr_models.compiled.count_limits import budgets, total_budget
from pr_models.compiled.decisions import Decisions
from pr_models.compiled.functionals.concave_terms import Minimum
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.errors import NoStrategyError
from pr_models.numerics.arrays import Array
from pr_models.solvers.discrete.candidates import Candidate, better, evaluated
from pr_models.solvers.discrete.search.descent import Descent
from pr_models.solvers.discrete.search.merit import HARD, STRICTLY, MeritFunction, Penalties
from pr_models.solvers.discrete.search.move_table import MoveTable, State
from pr_models.solvers.discrete.search.screening import Screening, is_plain_budget
from pr_models.solvers.discrete.search.tuning import TUNING
from pr_models.solvers.run import Run
from pr_models.solvers.stalling import Patience
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: The relative step of the finite differences of the objective.
_DIFFERENCE_STEP = 1e-6


class LocalSearch:
    """`multipliers` are the relaxation's, or 0. If it `perturbs`, it starts at a local optimum."""

    def __init__(self, model: Model, run: Run, multipliers: Array, perturbs: bool) -> None:
        self.model = model
        self.run = run
        self.perturbs = perturbs
        self.merit_function = MeritFunction(model)
        self.multipliers = multipliers[self.merit_function.is_penalised]
        self._work, self._holds_all = TUNING.work, False

    def improve(
        self, point: Candidate, fundamental: FundamentalMatrix, is_brief: bool = False
    ) -> Candidate | None:
        """The best feasible strategy found. `fundamental` is that of the point's chain."""
        columns, pages = fundamental.affordable, _pages_for(most_changes(self.model))
        in_time = 1 + self.run.remaining / (TUNING.column_seconds * point.chain.rows.nnz)
        # If a full table may not be ready in time, a small one gives an answer first.
        if in_time < min(pages, columns) and (few := self._table(point, fundamental, int(in_time))):
            made = self._searched(few, is_first=True).made
            point = evaluated(self.model, few.strategy(made), point.chain.rank)
        self._work = TUNING.brief_work if is_brief else TUNING.work
        may_renew = fundamental.is_factorised or columns >= TUNING.renewed_pages * pages
        least_pages = min(TUNING.extra_pages, columns)
        if may_renew and point.feasible and is_plain_budget(self.model):
            point = self._greedy(point, fundamental)
            added, removed = point.chain.edits
            if is_brief and pages > TUNING.brief_pages and removed.nnz <= added.nnz:
                return point
        best = better(point, None)
        for turn in range(1 if is_brief and may_renew else TUNING.rounds):
            size = min(pages, max(columns, least_pages))
            if (table := self._table(point, fundamental, size)) is None:
                break
            if not fundamental.is_factorised:
                columns -= len(table.pages)
            state = self._searched(table, is_first=turn == 0)
            if (state.made == table.first.made).all():
                break
            point = evaluated(self.model, table.strategy(state.made), point.chain.rank)
            before, best = best, better(best, point)
            gain = np.inf if before is None else point.values[0] - before.values[0]
            least_gain = TUNING.least_gain if columns > 0 else TUNING.least_late_gain
            has_gained = point.feasible and gain > least_gain * abs(point.values[0])
            if self._holds_all or (before is not None and not has_gained):
                break
        return best

    def _greedy(self, point: Candidate, fundamental: FundamentalMatrix) -> Candidate:
        """Make the best move while one gains. Each changes the gains, so tables are renewed."""
        made, moves, pages = 0, 1, _pages_for(1)
        while (table := self._table(point, fundamental, pages)) is not None:
            state = Descent(table, self.run).singles(table.first, STRICTLY, moves)
            found = evaluated(self.model, table.strategy(state.made), point.chain.rank)
            if state is table.first or better(point, found) is point:
                break
            point, made = found, made + moves
            moves = 1 + int(TUNING.renewal * made)
            pages = min(_pages_for(moves), fundamental.affordable)
        return point

    def _table(
        self, point: Candidate, fundamental: FundamentalMatrix, pages: int
    ) -> MoveTable | None:
        if self.run.over:
            return None
        self.run.report("search", 1.0)
        screening = Screening(self.model, point, self._lagrangian_gradient(point), pages)
        chosen = screening.promising(len(self.merit_function.rewards), fundamental.is_factorised)
        every, is_narrow = screening.decisions, screening.is_narrow
        self._holds_all = screening.lists_all and len(chosen) == len(every)
        if not len(chosen):
            return None
        try:
            with self.run.checking():
                return MoveTable(self.merit_function, every, chosen, point, fundamental, is_narrow)
        except NoStrategyError:  # the run is over
            return None

    def _searched(self, table: MoveTable, is_first: bool) -> State:
        """The best state that any schedule ends in.

        A later table has pages that earlier moves made promising. Under costs, no one-for-one
        exchange may reach them, so there the search also restarts from the unchanged graph.
        """
        descent = Descent(table, self.run)
        if self.perturbs:
            return self._iterated(descent)
        schedules = self._schedules(table.every)
        starts = [(table.first, own) for own in (schedules if is_first else schedules[:1])]
        if not is_first and _has_costs(table.every) and not table.solve_work:
            made = np.flatnonzero(table.first.made & descent.may_flip).tolist()
            unchanged = reduce(table.after, made, table.first)
            starts += [(unchanged, schedule) for schedule in schedules]
        best = table.first
        for state, schedule in starts:
            for penalties in [*schedule, STRICTLY]:
                work = self._work if np.all(penalties.weights == HARD) else TUNING.penalised_work
                state = descent.climb(state, penalties, work)
                if descent.score(state, STRICTLY).beats(descent.score(best, STRICTLY)):
                    best = state
        return best

    def _iterated(self, descent: Descent) -> State:
        """Where many constraints are nearly active, no pair of moves gains, but several may."""
        best = descent.table.first
        random = np.random.default_rng(0)
        patience = Patience(TUNING.stalls - 1)
        while not (patience.is_exhausted() or self.run.over):
            order = random.permutation(np.flatnonzero(descent.may_flip))
            undone = order[best.made[order]][: random.integers(2, TUNING.most_undone + 1)]
            made = order[~best.made[order]][: random.integers(TUNING.most_made + 1)]
            state = reduce(descent.table.after, np.append(undone, made).tolist(), best)
            if random.random() < TUNING.penalised_chance:
                scatter = random.lognormal(0, TUNING.penalty_scatter, len(self.multipliers))
                weights = TUNING.penalty_factors[1] * scatter * self._weights
                state = descent.climb(state, Penalties(weights), work=0)
            state = descent.climb(state, STRICTLY, TUNING.perturbed_work)
            improved = descent.score(state, STRICTLY).beats(descent.score(best, STRICTLY))
            patience.record(improved)
            if improved:
                best = state
        return best

    @cached_property
    def _weights(self) -> Array:
        """The multipliers, in units of the objective for a unit of each constraint."""
        units = self.merit_function.units
        return np.abs(self.multipliers) * units[1:] / units[0] + TUNING.least_penalty

    def _schedules(self, decisions: Decisions) -> list[list[Penalties]]:
        """The merit functions to climb in turn, before the true objective."""
        schedules: list[list[Penalties]] = [[]]
        smoothing = 0.0
        if any(isinstance(term, Minimum) for _, term in self.model.objective.concave):
            smoothing = TUNING.smoothing[-1]
            continuation = [Penalties(HARD, step) for step in TUNING.smoothing]
            schedules = [continuation, [Penalties(HARD, TUNING.slight_smoothing)]]
        if len(self.multipliers):
            factors = TUNING.penalty_factors
            schedules.append([Penalties(factor * self._weights, smoothing) for factor in factors])
        if _has_costs(decisions):
            schedules.append([Penalties(HARD, smoothing, by_ratio=True)])
        return schedules

    def _lagrangian_gradient(self, point: Candidate) -> Reward:
        merit_function = self.merit_function
        values = merit_function.values(point.chain)
        smoothed = Penalties(0.0, TUNING.smoothing[0])
        slopes = np.zeros(len(values))
        slopes[1 : len(merit_function.functionals)] = -self.multipliers
        for place in [0, *range(len(merit_function.functionals), len(values))]:
            step = _DIFFERENCE_STEP * (merit_function.rewards[place].magnitude(point.chain) or 1)
            trials = np.column_stack([values, values])
            trials[place, 1] += step
            _, (here, there) = merit_function.at(trials, smoothed)
            slopes[place] = (there - here) * merit_function.units[0] / step
        parts = zip(slopes, merit_function.rewards, strict=True)
        return Reward.total(parts, self.model.surfer.size)


def _pages_for(changes: int) -> int:
    return min(TUNING.pages_per_link * changes + TUNING.extra_pages, TUNING.most_pages)


def most_changes(model: Model) -> int:
    """A page that keeps its number of links takes both an addition and a removal."""
    added, removed = total_budget(model, "added"), total_budget(model, "removed")
    choices = [2 * cap for count, cap in budgets(model) if count.kind == "chosen"]
    least, most = model.action_sets.rules.limits[:, [MIN_LINKS, MAX_LINKS]].T
    return min([min(added, removed) if (least == most).all() else added + removed, *choices])


def _has_costs(decisions: Decisions) -> bool:
    constraints = decisions.constraints
    return len(np.unique(np.abs(constraints.matrix[~constraints.is_limit].data))) > 1
