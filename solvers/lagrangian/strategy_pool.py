"""The columns of the Dantzig–Wolfe master: strategies, evaluated only as accurately as needed.

Values are in units of their size on the graph as given, and multipliers are scaled to match.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.inspection import Inspection
from pr_models.numerics.arrays import Array, Sparse, combined, dot, scale_rows
from pr_models.numerics.threads import both, each
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.dynamic.reduction import Split
from pr_models.solvers.lagrangian.master import Mixture, best_mixture

#: The L1 error of a PageRank that is evaluated in full.
FULL_ACCURACY = 1e-13
#: A mixed share below this is a zero that was rounded.
_ZERO_SHARE = 1e-15


class Tuning(NamedTuple):
    remembered: int = 6  # the latest columns keep their PageRank, as they are likely to be refined
    first_error: float = 1e-3  # the first column is rough, as most mixtures do not use it
    slope_error: float = 3e-4  # times √gap: a new column's PageRank gives only a subgradient
    estimate_gap: float = 100.0  # times √gap: an estimated bound is of second order in the bias
    loosest_estimate: float = 1.0  # with a looser gap, the strategy might not improve at all
    max_extrapolation: float = 5.0  # larger weights on recent biases would magnify their errors


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Column:
    strategy: Callable[[], Sparse]
    mass: Array  # the PageRank of the controlled pages
    values: Array  # the objective, then each excess
    error: float  # of the PageRank
    duals: Array  # at these multipliers, the Lagrangian is right even if the PageRank is rough
    visits: Array | None  # kept for a while, as a start for later evaluations


class StrategyPool:
    def __init__(self, dynamic: DynamicProgramme) -> None:
        self.dynamic = dynamic
        self.model = dynamic.model
        surfer = dynamic.model.surfer
        functionals = self.model.functionals
        self.rewards = [functional.reward for functional in functionals]
        self.links = surfer.graph.link_count
        self.splits, _ = both(
            lambda: [dynamic.reduction.split(reward) for reward in self.rewards],
            self.model.prepare_ranks,
            self.links,
        )
        least = [(reward.size.max() or 1) / surfer.size / 100 for reward in self.rewards]
        self.units = np.maximum(
            [functional.magnitude(surfer.present) for functional in functionals], least
        )
        self.recent: list[tuple[Array, Array]] = []  # factors of the rewards, and their bias
        start = dynamic.least_change()
        rank = surfer.present.rank
        jumps = dot(surfer.dampings * rank, surfer.present.fixed.last_column[:-1])
        guess = np.append(rank[dynamic.reduction.core], jumps)
        no_duals = np.zeros(len(functionals) - 1)
        first = self._evaluate(start, lambda: start, guess, TUNING.first_error, no_duals)
        self.all = [replace(first, error=1.0)]

    def unscaled(self, duals: Array, weight: float = 1.0) -> Array:
        return duals * (self.units[0] if weight else 1) / self.units[1:]

    def mixture(
        self, weight: float, slack: Array, low: Array, high: Array | float
    ) -> Mixture | None:
        """The best mixture for multipliers in a box, with the constraints loosened by `slack`."""
        values = np.array([column.values for column in self.all]).T
        limits = low, np.broadcast_to(high, low.shape)
        return best_mixture(weight * values[0], values[1:] - slack[:, None], *limits)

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
        column = self._evaluate(
            found.strategy, found.recipe(), self._visits_guess(near), error, duals
        )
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
            self.all[place] = self._evaluate(
                old.strategy(), old.strategy, old.visits, error, old.duals
            )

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

    def mix(self, mixture: Mixture) -> tuple[Sparse, tuple[Sparse, ...]]:
        """The mixed strategy, and the strategies that it mixes, heaviest first."""
        used = np.argsort(-mixture.weights)[: np.count_nonzero(mixture.weights)]
        parts = [self.all[k].strategy() for k in used]
        masses = [mixture.weights[k] * self.all[k].mass for k in used]
        return mixed_rows(self.model.action_sets, parts, masses), tuple(parts)

    def rank_guess(self, mixture: Mixture) -> Array:
        """The mixture's PageRank on the core, and the present one elsewhere."""
        rank = self.model.surfer.present.rank.copy()
        rank[self.dynamic.reduction.core] = self._visits_guess(mixture)[:-1]
        return rank

    def _evaluate(
        self,
        strategy: Sparse,
        recipe: Callable[[], Sparse],
        start: Array | None,
        error: float,
        duals: Array,
    ) -> Column:
        reduction = self.dynamic.reduction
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


def mixed_rows(action_sets: ActionSets, parts: list[Sparse], masses: list[Array]) -> Sparse:
    """`S_i = Σ_t m_ti S_ti / Σ_t m_ti`, where `m_ti = θ_t π_ti`: this mixes occupation measures."""
    if len(parts) == 1:
        return parts[0]
    shares = np.array(masses)
    shares[0, shares.sum(axis=0) == 0] = 1
    # Mixing differences leaves a row exactly as it is where all parts agree.
    mixed = parts[0].copy()
    factors = np.zeros(action_sets.size + 1)
    for part, share in zip(parts[1:], (shares / shares.sum(axis=0))[1:], strict=True):
        factors[action_sets.rules.page] = share
        mixed = mixed + scale_rows(part - parts[0], factors)
    mixed.data[mixed.data < _ZERO_SHARE] = 0
    mixed.eliminate_zeros()
    return Inspection(action_sets, mixed).snapped() if action_sets.rules.discrete.any() else mixed
