"""The Lagrangian relaxation of coupling constraints (Proposition 13 of the paper).

Policy iteration evaluates the dual function

    θ(λ) = max_ρ ⟨r, ρ⟩ − Σ_k λ_k (⟨d_k, ρ⟩ − V_k),

and its maximiser `ρ` gives the subgradient `V − ⟨d, ρ⟩`. The least `θ` so far is an upper bound.
As in Dantzig–Wolfe decomposition, the best feasible mixture of the maximisers is a lower bound, and
the method stops when the two are within the gap. Occupation measures are mixed, not transition
rows, so values mix linearly. The next `λ` minimises the cutting-plane model of `θ` in a box around
the best so far, which stabilises the multipliers: this is the boxstep method.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pr_models.compiled.model import SOLVER_FEASIBILITY
from pr_models.numerics.arrays import Array, Sparse, combined, dot
from pr_models.numerics.threads import both, each
from pr_models.solvers.backends.highs import PRIMAL_SIMPLEX, Highs
from pr_models.solvers.certificates.bound import rounding_noise
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.dynamic.reduction import Split
from pr_models.solvers.lagrangian.master import SCALE, master_programme, mixed_rows
from pr_models.solvers.run import Outcome
from pr_models.solvers.stalling import Patience
from pr_models.web.chain import Chain

#: The L1 error of a PageRank that is evaluated in full.
FULL_ACCURACY = 1e-13
#: HiGHS's options for the master LP. Each is tried if those before it fail.
_MASTER_SETTINGS: tuple[dict[str, Any], ...] = (
    {"presolve": "off"},
    {"simplex_strategy": PRIMAL_SIMPLEX},
    {"solver": "ipm"},
)


class Tuning(NamedTuple):
    """Values are in units of their size on the graph as given, and multipliers are scaled alike."""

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
    remembered: int = 6  # the latest columns keep their PageRank, as they are likely to be refined
    first_error: float = 1e-3  # the first column is rough, as most mixtures do not use it
    slope_error: float = 3e-4  # times √gap: a new column's PageRank gives only a subgradient
    estimate_gap: float = 100.0  # times √gap: an estimated bound is of second order in the bias
    loosest_estimate: float = 1.0  # with a looser gap, the strategy might not improve at all
    max_extrapolation: float = 5.0  # larger weights on recent biases would magnify their errors


TUNING = Tuning()


def solve_lagrangian(dynamic: DynamicProgramme) -> Outcome:
    """The relaxed optimum, with the deterministic strategies that it mixes."""
    dynamic = dynamic.entrywise()
    search = BoxStep(dynamic)
    best = search.best_mixture()
    if best is None:
        raise dynamic.run.no_strategy()
    strategy, chain, parts = search.columns.mix(best)
    value, proof = both(
        lambda: dynamic.model.objective.value(chain),
        lambda: dynamic.proof(search.bias[:-1], search.columns.unscaled(search.centre)),
        chain.system.links,
    )
    return Outcome(strategy, chain, dynamic.tightened(proof, value), parts)


class Mixture(NamedTuple):
    value: float
    weights: Array
    duals: Array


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
                patience.record(improved=True)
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
                self.dynamic.try_to_refute(bias[:-1], columns.unscaled(trial.duals, 0))
            patience.record_gap(violation)

    def _is_closed(self, width: float) -> bool:
        return self._gap(width) <= self.run.gap / 2 or width <= self.noise

    def _gap(self, width: float) -> float:
        return min(max(width, 0) / max(abs(self.bound), self.noise), 1.0)


@dataclass(frozen=True, eq=False)
class Column:
    strategy: Callable[[], Sparse]
    mass: Array  # the PageRank of the controlled pages
    values: Array  # the objective, then each excess
    error: float  # of the PageRank
    duals: Array  # at these multipliers, the Lagrangian is right even if the PageRank is rough
    visits: Array | None  # kept for a while, as a start for later evaluations


class StrategyPool:
    """The columns of the master: strategies, evaluated only as accurately as needed."""

    def __init__(self, dynamic: DynamicProgramme) -> None:
        self.dynamic = dynamic
        self.model = dynamic.model
        surfer = dynamic.model.surfer
        functionals = self.model.functionals
        self.rewards = [functional.reward for functional in functionals]
        self.links = surfer.graph.link_count
        self.splits, rank = both(
            lambda: [dynamic.reduction.split(reward) for reward in self.rewards],
            self.model.prepare_ranks,
            self.links,
        )
        least = [(reward.size.max() or 1) / surfer.size / 100 for reward in self.rewards]
        self.units = np.maximum([own.magnitude(surfer.present) for own in functionals], least)
        self.recent: list[tuple[Array, Array]] = []  # factors of the rewards, and their bias
        jumps = dot(surfer.dampings * rank, surfer.present.fixed.last_column[:-1])
        guess = np.append(rank[dynamic.reduction.core], jumps)
        no_duals = np.zeros(len(functionals) - 1)
        first = self._evaluate(lambda: dynamic.least_change, guess, TUNING.first_error, no_duals)
        self.all = [replace(first, error=1.0)]

    def unscaled(self, duals: Array, weight: float = 1.0) -> Array:
        return duals * (self.units[0] if weight else 1) / self.units[1:]

    def mixture(
        self, weight: float, slack: Array, low: Array, high: Array | float
    ) -> Mixture | None:
        """The best mixture for multipliers in a box, with the constraints loosened by `slack`.

        With `high` infinite the constraints are hard, and there is None if no mixture meets them.
        """
        values = np.array([column.values for column in self.all]).T
        objective, size = weight * values[0], len(self.all)
        high, shift = np.broadcast_to(high, low.shape), float(objective[-1])
        rows = SCALE * np.vstack([objective - shift, values[1:] - slack[:, None]])
        programme = master_programme(rows, size, low, high)
        for settings in _MASTER_SETTINGS:
            answer = Highs(programme, **settings).solve()
            if answer.status == "infeasible":
                break
            if answer.status == "optimal" and answer.point is not None:
                weights = programme.values("weight", answer.point)
                duals = np.clip(answer.duals.get("excess", np.zeros(0)), low, high)
                value = float(programme.costs @ answer.point) / SCALE + shift
                return Mixture(value, weights / weights.sum(), duals)
        return None

    def price(
        self, duals: Array, weight: float, gap: float, near: Mixture | None, estimate: bool = False
    ) -> tuple[float, Array]:
        """Pricing: add the best strategy at these multipliers. Returns the bound and its bias.

        The bias gives the value of the Lagrangian to second order. The PageRank is then needed
        only for the subgradient, and far fewer of its digits will do.

        A bound must allow for the largest residual on any page. The strategy's own value is an
        `estimate` of it, for which half the bias's digits will do as well.
        """
        unscaled = self.unscaled(duals, weight)
        unit = self.units[0] if weight else 1
        factors = np.append(weight, -unscaled)
        reward = self.model.lagrangian(unscaled, weight)
        split = Split.total(factors, self.splits)
        bias_gap = gap / 4
        if estimate:
            bias_gap = max(bias_gap, min(TUNING.estimate_gap * gap**0.5, TUNING.loosest_estimate))
        found = self.dynamic.policy_iteration(reward, bias_gap, self._bias_guess(factors), split)
        assert found.residual is not None
        self.recent = [*self.recent[-len(factors) - 1 :], (factors, found.bias)]
        error = max(TUNING.slope_error * gap**0.5 * weight, FULL_ACCURACY)
        column = self._evaluate(found.recipe(), self._visits_guess(near), error, duals)
        assert column.visits is not None
        lagrangian = (found.centre + dot(column.visits, found.residual)) / unit
        if error > FULL_ACCURACY:
            column.values[0] = lagrangian + duals @ column.values[1:]
        self.all.append(column)
        for place, old in enumerate(self.all[: -TUNING.remembered]):
            if near is not None and place < len(near.weights) and not near.weights[place]:
                self.all[place] = replace(old, visits=None)
        return lagrangian if estimate else found.bound / unit, found.bias

    def refine(self, mixture: Mixture, allowed: float) -> bool:
        """Evaluate again the columns in use whose error may exceed `allowed`. Was there any?"""
        error = max(allowed / 100, FULL_ACCURACY)

        def again(place: int) -> None:
            old = self.all[place]
            self.all[place] = self._evaluate(old.strategy, old.visits, error, old.duals)

        def effective_error(column: Column) -> float:
            """The column's error, which matters less near the multipliers that it was found at."""
            if column.error < 1:
                return column.error * min(np.abs(mixture.duals - column.duals).sum(), 1)
            return column.error

        used = np.flatnonzero(mixture.weights).tolist()
        inexact = [place for place in used if self.all[place].error > FULL_ACCURACY]
        rough = [place for place in inexact if effective_error(self.all[place]) >= allowed]
        each(again, rough, self.links)
        return bool(rough)

    def mix(self, mixture: Mixture) -> tuple[Sparse, Chain, tuple[Sparse, ...]]:
        """The mixed strategy, its chain, and the strategies that it mixes, heaviest first."""
        used = np.argsort(-mixture.weights)[: np.count_nonzero(mixture.weights)]
        parts = [self.all[k].strategy() for k in used]
        masses = [mixture.weights[k] * self.all[k].mass for k in used]
        strategy = mixed_rows(self.model.action_sets, parts, masses)
        guess = self.model.surfer.present.rank.copy()
        guess[self.dynamic.reduction.core] = self._visits_guess(mixture)[:-1]
        return strategy, self.model.chain(strategy, guess), tuple(parts)

    def _evaluate(
        self, recipe: Callable[[], Sparse], start: Array | None, error: float, duals: Array
    ) -> Column:
        reduction, strategy = self.dynamic.reduction, recipe()
        pairs = list(zip(self.rewards, self.splits, strict=True))
        visits, means = both(
            lambda: reduction.visits(strategy, start, error),
            lambda: [reduction.means(*pair, strategy) for pair in pairs],
            self.links,
        )
        constants = [reward.constant + split.offset for reward, split in pairs]
        values = (np.array([dot(visits, mean) for mean in means]) + constants) / self.units
        mass = np.maximum(visits[reduction.controlled], 0)
        return Column(recipe, mass, values, error, duals, visits)

    def _visits_guess(self, near: Mixture | None) -> Array:
        """A start for the next PageRank: the mixture of those that are still kept."""
        pairs = zip(() if near is None else near.weights, self.all, strict=False)
        known = [(weight, c.visits) for weight, c in pairs if weight and c.visits is not None]
        if not known:
            assert self.all[-1].visits is not None
            return self.all[-1].visits
        weights, visits = zip(*known, strict=True)
        return combined(np.array(weights) / sum(weights), visits)

    def _bias_guess(self, factors: Array) -> Array:
        """A strategy's bias is linear in the multipliers, so recent biases are combined."""
        if not self.recent:
            return np.zeros(self.model.surfer.size + 1)
        known = np.array([f for f, _ in self.recent]) * self.units
        wanted = factors * self.units
        distances = np.abs(known - wanted).sum(axis=1) + 1e-300
        trust = distances.min() / distances
        weights = trust * np.linalg.lstsq((known * trust[:, None]).T, wanted, 1e-13)[0]
        if np.abs(weights).sum() > TUNING.max_extrapolation:
            return self.recent[int(np.argmin(distances))][1]
        return combined(weights, [bias for _, bias in self.recent])
