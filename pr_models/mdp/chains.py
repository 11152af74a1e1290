"""The values and the frequencies of a fixed policy.

A linear solver is accurate relative to the largest number in play. So each solution is refined with
residuals that are formed from differences between neighbouring states. A state's value is then
accurate on its own scale, whatever other states earn.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.action_graph import ActionGraph
from pr_models.mdp.sweeps import Slack, Sweeps
from pr_models.numerics.arrays import (
    EPS,
    Array,
    Sparse,
    csr,
    row_of_entries,
    summed_steps,
    with_values,
)
from pr_models.numerics.factorisation import KRYLOV_SIZE, LinearSolver
from pr_models.numerics.packed import StandingMatrix, components
from pr_models.numerics.systems import System

#: The relative accuracy at which refinement stops, and the most rounds that it takes.
PRECISION = 1e-13
_REFINEMENTS = 4
#: Plain steps to try on a large chain, in the hope that it mixes fast.
_PLAIN_STEPS = 150
#: The spread of the residual is measured once in so many plain steps.
_STEPS_PER_CHECK = 3
#: A spread below this, relative to the values, is put down to rounding.
_ROUNDING_SPREAD = 64 * EPS
#: The size of the values is judged from so many states, which saves a pass over them all.
_SAMPLED_STATES = 1000
#: Iteration slows as the discount nears 1, so a guess is iterated on only if `1 − γ` exceeds this.
_LEAST_ITERATED_LEAK = 1e-3
#: Sweeps stop on the mean residual, so it must be this many times below the spread that is wanted.
_SPREAD_MARGIN = 100
#: The residual of a gain is refined to a tenth of the accuracy that is wanted of the gain.
_GAIN_PRECISION = PRECISION / 10


class Drift(NamedTuple):
    """`Σ_j P_j (v_j − v_s)` for rows that belong to states `s`, and a bound on its rounding."""

    mean: Array
    error: Array


class Values(NamedTuple):
    """The discounted totals or the gains; how far each may be off; and the bias of a gain."""

    values: Array
    error: Array
    bias: Array | None = None


def drift(moves: Sparse, state: Array, values: Array) -> Drift:
    """Exactly 0, with no error, for a row whose targets all have its own state's value."""
    mean, gross = summed_steps(moves, state, values)
    return Drift(mean, EPS * (np.diff(moves.indptr) + 4) * gross)


def markov_chain(
    moves: Sparse, discount: float | None
) -> DiscountedChain | AverageChain | EndingChain:
    if discount is None:
        return AverageChain(moves)
    return EndingChain(moves) if discount == 1 else DiscountedChain(moves, discount)


class DiscountedChain:
    """`v = r + γ P v`."""

    def __init__(self, moves: Sparse, discount: float) -> None:
        self.moves = moves
        self.discount = discount
        self.states = np.arange(moves.shape[0])
        self.may_mix_fast = len(self.states) > KRYLOV_SIZE

    def values(
        self, reward: Array, guess: Array | None = None, precision: float = PRECISION
    ) -> Values:
        leak = 1 - self.discount
        if guess is not None and self.may_mix_fast and leak > _LEAST_ITERATED_LEAK:
            values = self.approach(reward, guess, precision * leak * np.abs(guess).max())
        else:
            values = self._solve(reward)
        for _ in range(_REFINEMENTS):
            ahead = drift(self.moves, self.states, values).mean
            residual = reward + self.discount * ahead - leak * values
            error = np.full(len(values), np.abs(residual).max() / leak)
            if error[0] <= precision * np.abs(values).min():
                break
            correction = self._solve(residual)
            values = values + correction
            error = np.abs(correction)
            if _is_negligible(error, values, precision):
                break
        return Values(values, error)

    def approach(self, reward: Array, start: Array, enough: float) -> Array:
        """Values whose residual has a spread of about `enough`, by iteration alone."""
        values, settled = self._plain_steps(reward, start, enough)
        if settled:
            return values
        system = System(StandingMatrix(self.moves), self.discount)
        return system.solve(reward, values, enough=enough * len(reward) / _SPREAD_MARGIN)

    def frequencies(self, start: Array) -> list[Array]:
        """The discounted number of visits to each state."""
        return [np.maximum(self._solver.solve(start, transposed=True), 0)]

    def _solve(self, reward: Array) -> Array:
        if self.may_mix_fast:
            values, self.may_mix_fast = self._plain_steps(reward, reward, 0.0)
            if self.may_mix_fast:
                return values
        return self._solver.solve(reward)

    def _plain_steps(self, reward: Array, values: Array, enough: float) -> tuple[Array, bool]:
        """A residual that is the same everywhere is removed at once, so few steps may do."""
        scaled = with_values(self.moves, self.discount * self.moves.data)
        for _ in range(_PLAIN_STEPS // _STEPS_PER_CHECK):
            for _ in range(_STEPS_PER_CHECK):
                before = values
                values = scaled @ before
                values += reward
            residual = values - before
            low = residual.min()
            high = residual.max()
            values += self.discount / (1 - self.discount) * (low + high) / 2
            rounding = _ROUNDING_SPREAD * np.abs(values[:_SAMPLED_STATES]).max()
            if high - low <= max(enough, rounding):
                return values, True
        return values, False

    @cached_property
    def _solver(self) -> LinearSolver:
        leak = (1 - self.discount) * sp.eye_array(len(self.states))
        return LinearSolver(leak + self.discount * escape(self.moves, self.states), self.moves)


class AverageChain:
    """The gain `g = P* r`, and the bias `h` with `g + h = r + P h` and `P* h = 0`."""

    def __init__(self, moves: Sparse) -> None:
        self.moves = moves
        labels = components(moves)
        origins = labels[row_of_entries(moves)]
        is_transient = np.isin(labels, origins[origins != labels[moves.indices]])
        self.recurrent = np.flatnonzero(~is_transient)
        self.transient = np.flatnonzero(is_transient)
        classes = np.unique(labels[self.recurrent], return_index=True, return_inverse=True)
        _, self.first, self.class_of = classes
        # In each recurrent class, the first state's bias is 0 and its column carries the gain.
        size = len(self.recurrent)
        self.bias_weight = np.ones(size)
        self.bias_weight[self.first] = 0
        on_bias = escape(moves, self.recurrent) @ sp.diags_array(self.bias_weight)
        on_gain = csr(1, np.arange(size), self.first[self.class_of], (size, size))
        self._classes = LinearSolver(on_bias + on_gain, moves, pivoting=True)
        self._passage = LinearSolver(escape(moves, self.transient), moves)
        self._recurrent_rows = moves[self.recurrent]
        self._transient_rows = moves[self.transient]

    def values(
        self, reward: Array, guess: Array | None = None, precision: float = PRECISION
    ) -> Values:
        """With a `guess` at the bias, the classes keep the differences between its means."""
        gain, bias, doubt = self._on_classes(reward)
        error = np.zeros(len(gain))
        error[self.recurrent] = self._gain_error(doubt, gain, precision)
        bias -= self._on_classes(bias)[0]
        if guess is not None and len(self.first) > 1:
            levels = self._on_classes(guess)[0][self.recurrent]
            bias[self.recurrent] += levels - levels[0]
        if len(self.transient):
            self._absorb(gain, error)
            self._extend(bias, (reward - gain)[self.transient])
        return Values(gain, error, bias)

    def frequencies(self, start: Array) -> list[Array]:
        """The long-run frequency `x` of each state, and `y ≥ 0` with `x + y − y P = start`."""
        lasting, passing = np.zeros((2, len(start)))
        passing[self.transient] = self._passage.solve(start[self.transient], transposed=True)
        arriving = (start + passing @ self.moves)[self.recurrent]
        masses = np.zeros(len(arriving))
        masses[self.first] = np.bincount(self.class_of, arriving)
        settled = np.maximum(self._classes.solve(masses, transposed=True), 0)
        surplus = self._classes.solve((arriving - settled) * self.bias_weight, transposed=True)
        # Any multiple of `x` may be added to `y`, and one that is large enough makes it positive.
        needed = np.where(settled > PRECISION, -surplus / np.maximum(settled, PRECISION), 0)
        lasting[self.recurrent] = settled
        passing[self.recurrent] = surplus + self._class_maximum(needed) * settled
        return [lasting, np.maximum(passing, 0)]

    def _on_classes(self, reward: Array) -> tuple[Array, Array, Array]:
        """A gain and a bias that are 0 on transient states, and bounds on their residuals."""
        own = self.recurrent
        gain, bias = np.zeros((2, len(reward)))
        residual = reward[own]
        for _ in range(_REFINEMENTS - 1):
            found = self._classes.solve(residual)
            gain[own] += found[self.first][self.class_of]
            bias[own] += found * self.bias_weight
            ahead = drift(self._recurrent_rows, own, bias)
            residual = reward[own] - gain[own] + ahead.mean
            rounding = ahead.error + 2 * EPS * np.abs(reward[own] - gain[own])
            if (np.abs(residual) <= rounding + _GAIN_PRECISION * np.abs(gain[own])).all():
                break
        return gain, bias, np.abs(residual) + rounding

    def _gain_error(self, doubt: Array, gain: Array, precision: float) -> Array:
        """The long-run mean of the residual is the gain's error. It is bounded as any gain is."""
        largest = self._class_maximum(doubt)
        if (largest <= precision * np.abs(gain[self.recurrent])).all():
            return largest
        reward = np.zeros(len(gain))
        reward[self.recurrent] = doubt
        mean, _, second_doubt = self._on_classes(reward)
        return np.minimum(largest, mean[self.recurrent] + self._class_maximum(second_doubt))

    def _absorb(self, gain: Array, error: Array) -> None:
        """Give each transient state the mean gain of the classes in which it ends."""
        gains = gain[self.recurrent]
        if np.ptp(gains) == 0:
            gain[self.transient] = gains[0]
            error[self.transient] = error.max()
            return
        nothing = np.zeros(len(self.transient))
        unsettled = self._extend(gain, nothing)
        self._extend(error, nothing)
        error[self.transient] = np.abs(error[self.transient]) + unsettled
        np.clip(gain, gains.min(), gains.max(), out=gain)

    def _extend(self, values: Array, reward: Array) -> Array:
        """Solve `v = r + P v` on the transient states, in place. Returns the last correction."""
        own = self.transient
        values[own] = 0
        for _ in range(_REFINEMENTS):
            correction = self._passage.solve(reward + drift(self._transient_rows, own, values).mean)
            values[own] += correction
            if _is_negligible(np.abs(correction), values[own], PRECISION):
                break
        return np.abs(correction)

    def _class_maximum(self, values: Array) -> Array:
        largest = np.zeros(len(self.first))
        np.maximum.at(largest, self.class_of, values)
        return largest[self.class_of]


class EndingChain:
    """`v = r + P v`. A state whose row is empty has ended, and its reward is earned once.

    A state is `stuck` if it is in a closed class, which the chain never leaves. It counts as 0.
    """

    def __init__(self, moves: Sparse) -> None:
        self.moves = moves
        self.states = np.arange(moves.shape[0])
        self.ended = np.diff(moves.indptr) == 0
        self._graph = ActionGraph(self.states, moves)
        self.stuck = self._graph.loops(~self.ancestors(self.ended)).states
        self.passing = ~(self.ended | self.stuck)
        self.tries_sweeps = self.passing.sum() > KRYLOV_SIZE

    def ancestors(self, targets: Array) -> Array:
        return self._graph.ancestors(targets, ~self.ended)

    def values(
        self, reward: Array, guess: Array | None = None, precision: float = PRECISION
    ) -> Values:
        earning = self.passing & self.ancestors(reward != 0)
        values = np.where(self.ended, reward, 0.0)
        if guess is not None:
            values[earning] = guess[earning]
        for _ in range(_REFINEMENTS):
            residual = reward + drift(self.moves, self.states, values).mean
            correction = self._solve(np.where(earning, residual, 0))
            correction[~earning] = 0
            values += correction
            if _is_negligible(np.abs(correction), values, precision):
                break
        return Values(values, np.abs(correction))

    def frequencies(self, start: Array) -> list[Array]:
        """The chance of getting stuck at each state, and the visits to each of the others."""
        visits = np.zeros(len(start))
        visits[self.passing] = self._solver.solve(start[self.passing], transposed=True)
        visits = np.maximum(visits, 0)
        arriving = start + visits @ self.moves
        return [arriving * self.stuck, visits + arriving * self.ended]

    def _solve(self, reward: Array) -> Array:
        if not reward.any():
            return np.zeros(len(reward))
        if self.tries_sweeps:
            slack = Slack(PRECISION, EPS**2 * np.abs(reward).max(), PRECISION, is_upper=False)
            values, _, self.tries_sweeps = self._sweeps.solve(reward, slack)
            if self.tries_sweeps:
                return values
        values = np.zeros(len(reward))
        values[self.passing] = self._solver.solve(reward[self.passing])
        return values

    @cached_property
    def _sweeps(self) -> Sweeps:
        return Sweeps(self._graph, ~self.passing)

    @cached_property
    def _solver(self) -> LinearSolver:
        return LinearSolver(escape(self.moves, np.flatnonzero(self.passing)), self.moves)


def escape(moves: Sparse, states: Array) -> Sparse:
    """`I − P` on some states. The diagonal is summed from what leaves, which keeps small leaks."""
    away = sp.csr_array(moves - sp.diags_array(moves.diagonal()))[states]
    return sp.diags_array(away @ np.ones(moves.shape[1])) - away[:, states]


def _is_negligible(error: Array, values: Array, precision: float) -> bool:
    size = np.abs(values)
    return bool((error <= precision * np.maximum(size, EPS * size.max())).all())
