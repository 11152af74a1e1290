"""From a relaxed solution to whole links that meet every constraint, and on to better ones.

Moves are chosen on their first-order effects, the result is evaluated exactly, and the search goes
on from there. How many moves may be made at once shrinks when a step disappoints.
"""

from __future__ import annotations

import numpy as np

from pr_models.numerics.arrays import replace_rows
from pr_models.solvers.certificates.bound import relative_gap
from pr_models.solvers.discrete.candidates import Candidate, better, evaluated
from pr_models.solvers.discrete.rounding.knapsack import choose
from pr_models.solvers.discrete.rounding.neighbourhood import Neighbourhood
from pr_models.solvers.discrete.rounding.row_changes import RowChanges
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Outcome

_ROUNDS = 40
#: Within this gap, too little is left to gain by single moves, or by many steps on a large graph.
WELL_ROUNDED = 1e-4
#: Within this gap, the search spends little more effort.
_ACCEPTABLE = 2e-5
#: The first choice of rows gets this effort, since later steps seldom undo a poor one as a whole.
_FIRST_EFFORT = 25
#: Each round that brings little adds 1 to the effort, up to this.
_MOST_EXTRA_EFFORT = 3
#: On a large graph the slopes are found anew once in so many turns, while the gap is this far open.
_TURNS_PER_SLOPE, _FAR = 3, 1e-3
#: The room that is left for the error of the first order is at most this part of a move's effect.
_MOST_CAUTION = 0.2


class Rounding:
    """`relaxed` solves a linear model with the same constraints in the same order."""

    def __init__(self, dynamic: DynamicProgramme, relaxed: Outcome) -> None:
        self.dynamic = dynamic
        self.model = dynamic.model
        self.run = dynamic.run
        self.relaxed = relaxed
        self.near = Neighbourhood(dynamic, relaxed)

    def rounded(self) -> Candidate:
        """The best feasible strategy that is met, or else the nearest to the relaxed one."""
        nearest = self._nearest()
        # A relaxation that ignores budgets can be too far from meeting them.
        if self.model.has_counts and not nearest.feasible and self.near.large:
            return nearest
        return self._improved(nearest) or nearest

    def _nearest(self) -> Candidate:
        """Whole rows on the fractional pages, whose effects together are nearest to nothing."""
        relaxed, model = self.relaxed, self.model
        pages = model.action_sets.rules.page[model.inspect(relaxed.strategy).fractional()]
        rows = relaxed.parts[0] if relaxed.parts else self.near.best_rows(self.near.prices)
        strategy = replace_rows(relaxed.strategy, rows, pages)
        if len(pages) and not model.has_counts:
            values = np.array([functional.value(relaxed.chain) for functional in model.functionals])
            point = Candidate(relaxed.strategy, relaxed.chain, values, False)
            sure = [RowChanges(pages, part[pages]) for part in relaxed.parts or [rows]]
            moves, effects = self.near.options(point, [], 2, RowChanges.distinct(sure))
            amounts = choose(
                self.near,
                point,
                moves,
                effects,
                radius=np.inf,
                gap=1e-3,
                effort=_FIRST_EFFORT,
                forced=pages,
            )
            strategy = moves.made(relaxed.strategy, amounts) if amounts.any() else strategy
        return evaluated(self.dynamic.model, strategy, relaxed.chain.rank)

    def _improved(self, point: Candidate) -> Candidate | None:
        """The best feasible point of a search that starts at `point`."""
        near = self.near
        best = better(point, None)
        radius = np.inf
        idle = 0
        caution = np.zeros(len(near.prices))
        banned = list[float]()
        for turn in range(_ROUNDS):
            gap = (
                1.0
                if best is None
                else relative_gap(self.model, best.values[0], self.relaxed.proof.bound)
            )
            self.run.report("rounding", gap)
            if gap <= self.run.gap or idle >= self._patience(best, gap) or self.run.over:
                break
            is_due = (turn + 1) % _TURNS_PER_SLOPE == 0 and gap > _FAR
            if not near.large or is_due:
                near.linearise(point.chain)
            near.note_traps(point)
            # A search that is stuck far from the bound gets more moves and more nodes.
            effort = 1 + min(idle, _MOST_EXTRA_EFFORT) if gap > _ACCEPTABLE else 1
            moves, effects = near.options(point, banned, effort)
            sizes = np.abs(effects[1:] / near.units[1:, None])[~near.exact].sum(axis=0)
            wary = effects + np.outer(np.append(0, caution) * near.units, sizes)
            amounts = choose(near, point, moves, wary, radius=radius, gap=gap, effort=effort)
            if not amounts.any():
                idle += 2 if effort == 1 else 1
                radius = np.inf
                caution = caution / 10
                continue
            trial = evaluated(
                self.dynamic.model, moves.made(point.strategy, amounts), point.chain.rank
            )
            near.note_traps(trial)
            # The error of the first order grows with the moves, and so does the room left for it.
            errors = (trial.values - point.values - effects @ amounts)[1:] / near.units[1:]
            seen = np.clip(errors / (sizes @ amounts or 1), 0, _MOST_CAUTION)
            seen[near.equality | near.exact] = 0
            caution = caution / 4 if trial.feasible else np.maximum(seen, caution / 2)
            gained = np.inf if best is None else trial.values[0] - best.values[0]
            worthwhile = (0.01 if gap > _ACCEPTABLE else 0.3) * gap * abs(trial.values[0])
            idle = 0 if trial.feasible and gained > worthwhile else idle + 1
            best = better(best, trial)
            made = int(np.count_nonzero(amounts))
            if self._merit(trial) > self._merit(point) or (trial.feasible and not point.feasible):
                halves_violation = self._violation(trial) < self._violation(point) / 2
                if not trial.feasible and halves_violation:
                    idle -= 1
                point = trial
                radius = min(2 * radius, 4 * made + 8)
            else:
                radius = max(made // 2, 1)
                if made == 1:
                    banned.append(float(effects[0] @ amounts))
        return best

    def _patience(self, best: Candidate | None, gap: float) -> int:
        """How many rounds in a row may bring little."""
        if best is None:
            return 12
        if self.near.large:
            return 6 if gap > WELL_ROUNDED else 2
        return 6 if gap > _ACCEPTABLE else 4

    def _violation(self, point: Candidate) -> float:
        return float(self.near.penalties @ self.near.violations(point))

    def _merit(self, point: Candidate) -> float:
        return float(point.values[0] / self.near.units[0]) - self._violation(point)
