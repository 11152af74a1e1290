"""The Lagrangian relaxation of coupling constraints (Proposition 13 of the paper).

Policy iteration evaluates the dual function

    θ(λ) = max_ρ ⟨r, ρ⟩ − Σ_k λ_k (⟨d_k, ρ⟩ − V_k),

and its maximiser `ρ` gives the subgradient `V − ⟨d, ρ⟩`. The least `θ` so far is an upper bound.
As in Dantzig–Wolfe decomposition, the best feasible mixture of the maximisers is a lower bound, and
the method stops when the two are within the gap. Occupation measures are mixed, not transition
rows, so values mix linearly. The next `λ` minimises the cutting-plane model of `θ` in a box around
the best so far, which stabilises the multipliers: this is the boxstep method.
"""

from typing import NamedTuple

import numpy as np

from pr_models.compiled.model import SOLVER_FEASIBILITY
from pr_models.numerics.threads import both
from pr_models.solvers.certificates.bound import rounding_noise
from pr_models.solvers.dynamic.certify import first_proof, tightened, try_to_refute
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.lagrangian.master import Mixture
from pr_models.solvers.lagrangian.strategy_pool import FULL_ACCURACY, StrategyPool
from pr_models.solvers.run import Outcome
from pr_models.solvers.stalling import Patience


class Tuning(NamedTuple):
    """Multipliers and values are scaled to about 1."""

    max_stalls: int = 30  # a cutting-plane method may take many null steps in a row,
    stalls_per_constraint: int = 5  # and more in higher dimension
    progress: float = 0.99  # the gap or the violation must fall by this factor
    #: With no feasible mixture yet, a box this wide or this many rounds suggest that there is none.
    #: Phase 1 then minimises the violation.
    phase_one_radius: float = 100.0
    phase_one_rounds: int = 5
    refuting_gap: float = 1e-10  # tight, as the bound of phase 1 may have to prove infeasibility
    least_decrease: float = 1e-3  # a box that predicts less of the gap than this is too small
    max_radius: float = 1e9  # ends the widening of such a box


TUNING = Tuning()


def solve_lagrangian(dynamic: DynamicProgramme) -> Outcome:
    """The relaxed optimum, with the deterministic strategies that it mixes."""
    dynamic = dynamic.entrywise()
    model = dynamic.model
    search = BoxStep(dynamic)
    best = search.best_mixture()
    if best is None:
        raise dynamic.run.no_strategy()
    strategy, parts = search.columns.mix(best)
    chain = model.chain(strategy, search.columns.rank_guess(best))
    value, proof = both(
        lambda: model.objective.value(chain),
        lambda: first_proof(dynamic, search.bias[:-1], search.columns.unscaled(search.centre)),
        chain.system.links,
    )
    return Outcome(strategy, chain, tightened(dynamic, proof, value), parts)


class BoxStep:
    """`centre` holds the best multipliers so far, and `radius` is that of the box around them.

    `bound` is at first only estimated, which is much cheaper. Once the search would end on such an
    estimate, it goes on with true bounds. A `width` is an absolute gap.
    """

    def __init__(self, dynamic: DynamicProgramme) -> None:
        self.dynamic, self.run = dynamic, dynamic.run
        self.columns = StrategyPool(dynamic)
        self.floor = np.where(dynamic.model.equalities, -np.inf, 0.0)  # of the multipliers
        self.allowance = np.zeros(len(self.floor))  # the violations that rounding makes unavoidable
        self.noise = rounding_noise(dynamic.model) / self.columns.units[0] / 1e3 + 1e-15
        self.max_stalls = TUNING.max_stalls + TUNING.stalls_per_constraint * len(self.floor)
        self.radius = 1.0
        self.centre = np.zeros(len(self.floor))
        self.is_estimating = True
        self.bound, self.bias = self.columns.price(self.centre, weight=1.0, gap=1.0, near=None)

    def best_mixture(self) -> Mixture | None:
        patience = Patience(self.max_stalls, TUNING.progress)
        while True:
            is_ending = self.run.over or patience.is_exhausted()
            if patience.least_gap == np.inf and (
                self.radius > TUNING.phase_one_radius or patience.stalls > TUNING.phase_one_rounds
            ):
                self._phase_one()
            best, width = self._feasible(is_ending)
            self.run.report("lagrangian", self._gap(width))
            if is_ending or self._is_closed(width):
                if not self.is_estimating or (is_ending and self.run.over):
                    return best
                self.is_estimating = False
                self.bound, self.bias = self.columns.price(self.centre, 1.0, self.run.gap / 2, best)
                patience.reset()
                continue
            trial = self._trial(width)
            if trial is None:
                return self._feasible(is_ending=True)[0]
            self._step(trial)
            patience.record_gap(width)

    def _feasible(self, is_ending: bool) -> tuple[Mixture | None, float]:
        """The best mixture that meets the constraints, and its distance to the bound."""
        while best := self.columns.mixture(1.0, self.allowance, self.floor, np.inf):
            width = self.bound - best.value
            is_final = is_ending or (self._is_closed(width) and not self.is_estimating)
            allowed = 0 if is_final else max(self._gap(width), self.run.gap / 2) / 10
            if not self.columns.refine(best, allowed):
                return best, width
        return None, np.inf

    def _trial(self, width: float) -> Mixture | None:
        """The next multipliers. The box is widened while it predicts almost no decrease of `θ`."""
        worthwhile = TUNING.least_decrease * min(width, TUNING.least_decrease)
        while True:
            low = np.maximum(self.centre - self.radius, self.floor)
            trial = self.columns.mixture(1.0, self.allowance, low, self.centre + self.radius)
            if trial is None:
                return None
            if self.columns.refine(trial, self._gap(width) / 10):
                continue
            if self.bound - trial.value >= worthwhile or self.radius > TUNING.max_radius:
                return trial
            self.radius *= 10

    def _step(self, trial: Mixture) -> None:
        """Evaluate `θ` at the trial multipliers, and resize the box as a trust region."""
        predicted = max(self.bound - trial.value, 0)
        gap = max(2 * self._gap(predicted), min(self.run.gap, 1e-8) / 2)
        bound, bias = self.columns.price(trial.duals, 1.0, gap, trial, self.is_estimating)
        moved = np.abs(trial.duals - self.centre).max(initial=0)
        decrease = self.bound - bound
        if decrease > 0:
            self.bound, self.centre, self.bias = bound, trial.duals, bias
        if decrease > predicted / 2 and moved > 0.9 * self.radius:
            self.radius *= 3
        elif decrease < -predicted / 2:
            self.radius = max(moved / 2, self.radius / 4)

    def _phase_one(self) -> None:
        """Minimise the total violation, until it is 0 or is proved positive."""
        columns = self.columns
        patience = Patience(self.max_stalls - 1, TUNING.progress)
        while not (self.run.over or patience.is_exhausted()):
            trial = columns.mixture(0.0, 0 * self.allowance, np.maximum(self.floor, -1), 1.0)
            if trial is None:
                return
            if columns.refine(trial, 0):
                continue
            violation = -trial.value
            if violation <= FULL_ACCURACY or (
                patience.stalls and violation < SOLVER_FEASIBILITY / 2
            ):
                excess = trial.weights @ np.array([column.values[1:] for column in columns.all])
                self.allowance = np.maximum(excess, self.floor)
                return
            bound, bias = columns.price(trial.duals, 0.0, TUNING.refuting_gap, trial)
            if bound < 0:
                try_to_refute(self.dynamic, bias[:-1], columns.unscaled(trial.duals, 0))
            patience.record_gap(violation)

    def _is_closed(self, width: float) -> bool:
        return self._gap(width) <= self.run.gap / 2 or width <= self.noise

    def _gap(self, width: float) -> float:
        return min(max(width, 0) / max(abs(self.bound), self.noise), 1.0)
