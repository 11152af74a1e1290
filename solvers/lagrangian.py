"""Coupling constraints by Lagrangian relaxation, in its Dantzig–Wolfe form.

The dual function `θ(λ) = max_ρ ⟨r, ρ⟩ − Σ λ_k (⟨d_k, ρ⟩ − V_k)` is evaluated by policy iteration,
which also yields a strategy; `V − ⟨d, ρ⟩` is a subgradient. The best mixture of these strategies
that meets the constraints is a lower bound, and the least `θ` an upper bound. The next prices
minimise the cutting-plane model of `θ` within a box around the best so far, which keeps them from
swinging. Occupation measures are mixed, not rows, so the mixture's values are the mixed values.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pr_models.arrays import Array, Sparse, dot, scale_rows
from pr_models.errors import NoStrategyError
from pr_models.linear import both
from pr_models.model import FEASIBILITY_TOLERANCE
from pr_models.solvers.certificates.bound import rounding_noise
from pr_models.solvers.certify import first_proof, tightened
from pr_models.solvers.dynamic import Dynamic, Iterate
from pr_models.solvers.master import Mixture, best_mixture
from pr_models.solvers.run import Outcome, Refuted

#: Prices this large, with no feasible mixture yet, suggest that there is none.
_HOPELESS = 100.0
_PATIENCE = 30
_REMEMBERED = 6


@dataclass(eq=False)
class Column:
    """A strategy, the ranks that it gives the controlled pages, and its scaled values."""

    strategy: Callable[[], Sparse]
    mass: Array
    values: Array  # the objective, then each excess
    visits: Array | None  # kept for a while, as a start for later evaluations


def solve_lagrangian(dynamic: Dynamic) -> Outcome:
    """The relaxed optimum, with the whole strategies that it mixes."""
    model, search = dynamic.model, _Search(dynamic)
    search.run_to_the_end()
    if search.feasible is None:
        raise NoStrategyError(
            "stopped before any strategy met the constraints. That does not prove that there is "
            "none: allow more time, or loosen them."
        )
    used = [(w, c) for w, c in zip(search.feasible.weights, search.columns, strict=False) if w > 0]
    parts = tuple(column.strategy() for _, column in used)
    strategy = _mix(dynamic, parts, [(weight, column.mass) for weight, column in used])
    chain = model.chain(strategy, model.surfer.present.rank)
    value, proof = both(
        lambda: model.objective.value(chain),
        lambda: first_proof(dynamic, search.bias[:-1], search.unscaled(search.best_prices)),
        chain.rows.nnz,
    )
    return Outcome(strategy, chain, tightened(dynamic, proof, value), parts)


class _Search:
    """Values are in units of their size on the graph as given, and prices accordingly."""

    def __init__(self, dynamic: Dynamic) -> None:
        self.dynamic, self.model, self.run = dynamic, dynamic.model, dynamic.run
        model, surfer = self.model, self.model.surfer
        forms = [model.objective, *(item.excess for item in model.requirements)]
        self.rewards = [form.reward for form in forms]
        self.fixed, _ = both(
            lambda: [dynamic.reduction.fixed_reward(reward) for reward in self.rewards],
            lambda: surfer.present.rank,
            surfer.graph.link_count,
        )
        least = [(reward.size.max() or 1) / surfer.size / 100 for reward in self.rewards]
        self.units = np.maximum([form.magnitude(surfer.present) for form in forms], least)
        self.floor = np.array([-np.inf if item.equality else 0.0 for item in model.requirements])
        self.room = np.zeros(len(self.floor))  # by how much rounding makes a constraint be passed
        self.columns: list[Column] = []
        self.priced: list[tuple[Array, Array]] = []  # recent multipliers of the rewards, and biases
        self.feasible: Mixture | None = None
        self.bound, self.best_prices, self.bias = np.inf, self.room, self.fixed[0]
        start = dynamic.least_change()
        self._add(start, lambda: start, None)

    def unscaled(self, prices: Array, weight: float = 1.0) -> Array:
        return prices * (self.units[0] if weight else 1) / self.units[1:]

    def run_to_the_end(self) -> None:
        radius, promised, stalled, narrowest = 1.0, np.inf, 0, np.inf
        trial: Mixture | None = None
        prices = self.best_prices
        while True:
            found = self._price(prices, 1.0, self._gap(promised), trial)
            moved, gained = np.abs(prices - self.best_prices).max(initial=0), self.bound - found
            if gained > 0:
                self.bound, self.best_prices, self.bias = found, prices, self.priced[-1][1]
            if gained > promised / 2 and moved > 0.9 * radius:
                radius *= 3
            elif gained < -promised / 2:
                radius = max(moved / 2, radius / 4)
            self.feasible = self._master(self.floor, np.inf) or self.feasible
            if self.feasible is None and (radius > _HOPELESS or stalled > 3):
                self._reach_feasibility()
            width = self.bound - self.feasible.value if self.feasible else np.inf
            self.run.report("lagrangian", self._gap(width))
            settled = self._gap(width) <= self.run.gap / 4 or width <= self._noise
            trial, radius = self._next_trial(radius, width)
            if settled or self.run.over or trial is None or stalled > _PATIENCE + 5 * len(prices):
                return
            prices, promised = trial.prices, max(self.bound - trial.value, 0)
            shortfall = min(width, 1e3 * promised) if self.feasible is None else width
            stalled = 0 if shortfall < 0.99 * narrowest else stalled + 1
            narrowest = min(narrowest, shortfall)

    def _next_trial(self, radius: float, width: float) -> tuple[Mixture | None, float]:
        """The box is widened while it hides nearly all that there is to gain."""
        while True:
            low, high = np.maximum(self.best_prices - radius, self.floor), self.best_prices + radius
            trial = self._master(low, high)
            hidden = trial is not None and self.bound - trial.value < 1e-3 * min(width, 1e-3)
            if not hidden or radius > 1e9:
                return trial, radius
            radius *= 10

    def _reach_feasibility(self) -> None:
        """Minimise the total violation, until it is 0 or is proved positive."""
        low, high, stalled, least = np.maximum(self.floor, -1), np.ones(len(self.floor)), 0, np.inf
        while not self.run.over and stalled < _PATIENCE:
            excess = np.array([column.values[1:] for column in self.columns]).T
            trial = best_mixture(np.zeros(len(self.columns)), excess, low, high)
            if trial is None:
                return
            violation = -trial.value
            if violation > 1e-13:
                found = self._price(trial.prices, 0.0, 1e-10, trial)
                if found < 0:
                    prices, bias = self.unscaled(trial.prices, 0), self.priced[-1][1][:-1]
                    proof = tightened(self.dynamic, first_proof(self.dynamic, bias, prices, 0.0), 0)
                    if proof.bound < 0:
                        raise Refuted(proof)
                stalled, least = (
                    0 if violation < 0.99 * least else stalled + 1,
                    min(least, violation),
                )
            if violation <= 1e-13 or (stalled and violation < FEASIBILITY_TOLERANCE / 10):
                self.room = np.maximum(excess @ trial.weights, self.floor)
                self.feasible = self._master(self.floor, np.inf)
                return

    def _master(self, low: Array, high: Array | float) -> Mixture | None:
        values = np.array([column.values for column in self.columns]).T
        excess = values[1:] - self.room[:, None]
        return best_mixture(values[0], excess, low, np.broadcast_to(high, low.shape))

    def _price(self, prices: Array, weight: float, gap: float, near: Mixture | None) -> float:
        """Add the best strategy at these prices. Returns about the bound that they give."""
        unscaled = self.unscaled(prices, weight)
        factors, reward = np.append(weight, -unscaled), self.model.lagrangian(unscaled, weight)
        fixed = sum(factor * part for factor, part in zip(factors, self.fixed, strict=True))
        gap = max(gap, min(self.run.gap, 1e-8) / 10)
        found: Iterate = self.dynamic.policy_iteration(reward, gap, self._start(factors), fixed)
        self.priced = [*self.priced[-len(factors) - 1 :], (factors, found.bias)]
        self._add(found.strategy, found.choice.rows, near)
        return found.bound / (self.units[0] if weight else 1)

    def _start(self, factors: Array) -> Array:
        """A strategy's bias is linear in the prices, so recent biases are combined likewise."""
        if not self.priced:
            return sum(f * part for f, part in zip(factors, self.fixed, strict=True))
        known = np.array([f for f, _ in self.priced]) * self.units
        distances = np.abs(known - factors * self.units).sum(axis=1) + 1e-300
        trust = distances.min() / distances
        weights = (
            trust * np.linalg.lstsq((known * trust[:, None]).T, factors * self.units, 1e-13)[0]
        )
        if np.abs(weights).sum() > 5:
            return self.priced[int(np.argmin(distances))][1]
        return sum(w * bias for w, (_, bias) in zip(weights, self.priced, strict=True))

    def _add(self, strategy: Sparse, again: Callable[[], Sparse], near: Mixture | None) -> None:
        reduction, weights = self.dynamic.reduction, np.zeros(0) if near is None else near.weights
        known = [
            (w, c.visits)
            for w, c in zip(weights, self.columns, strict=False)
            if w and c.visits is not None
        ]
        start = (
            self.columns[-1].visits
            if self.columns
            else np.append(self.model.surfer.present.rank, 0)
        )
        if known:
            start = sum(w * visits for w, visits in known) / sum(w for w, _ in known)
        visits = reduction.visits(strategy, start)
        values = [
            dot(visits, fixed + reduction.chosen_reward(reward, strategy)) + reward.constant
            for fixed, reward in zip(self.fixed, self.rewards, strict=True)
        ]
        mass = np.maximum(visits[self.model.choices.rules.page], 0)
        self.columns.append(Column(again, mass, np.array(values) / self.units, visits))
        for place, column in enumerate(self.columns[:-_REMEMBERED]):
            if place >= len(weights) or not weights[place]:
                column.visits = None

    def _gap(self, width: float) -> float:
        return min(width / max(abs(self.bound), self._noise), 1.0) if width < np.inf else 1.0

    @property
    def _noise(self) -> float:
        return rounding_noise(self.model) / self.units[0] / 1e3 + 1e-15


def _mix(dynamic: Dynamic, parts: tuple[Sparse, ...], masses: list[tuple[float, Array]]) -> Sparse:
    """`S_i = Σ_t θ_t π_ti S_ti / Σ_t θ_t π_ti`; on a page that none visits, the first part's row."""
    choices = dynamic.model.choices
    shares = np.array([weight * mass for weight, mass in masses])
    shares[0, shares.sum(axis=0) == 0] = 1
    # Mixing differences leaves a row exactly as it is where all parts agree.
    mixed, factors = parts[0], np.zeros(choices.size + 1)
    for part, share in zip(parts[1:], (shares / shares.sum(axis=0))[1:], strict=True):
        factors[choices.rules.page] = share
        mixed = mixed + scale_rows(part - parts[0], factors)
    mixed = mixed.copy()
    mixed.data[mixed.data < 1e-15] = 0
    mixed.eliminate_zeros()
    return mixed
