"""Policy evaluation: the values and the state frequencies of a policy's Markov chain.

A linear solver is accurate relative to the largest value. So each solution gets iterative
refinement, with residuals that are formed from differences between neighbouring states. A state's
value is then accurate on its own scale, whatever other states earn.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.action_graph import ActionGraph
from pr_models.mdp.sweeps import Slack, Sweeps
from pr_models.numerics.arrays import EPS, Array, Sparse, csr, keep_rows, summed_steps, with_values
from pr_models.numerics.factorisation import KRYLOV_SIZE, LinearSolver
from pr_models.numerics.packed import FixedMatrix, components
from pr_models.numerics.systems import System

#: The relative accuracy at which refinement stops.
PRECISION = 1e-13
#: The residual of a gain is refined to a tenth of the accuracy that is wanted of the gain.
_GAIN_PRECISION = PRECISION / 10
#: A span of the residual below this, relative to the values, is rounding error.
_ROUNDING_SPAN = 64 * EPS


class _Tuning(NamedTuple):
    refinements: int = 4  # each round gains most of the solver's digits, so a few suffice
    plain_steps: int = 150  # enough for a chain that mixes fast, and cheap beside a linear solver
    steps_per_check: int = 3  # measuring the residual costs about as much as a step
    sampled_states: int = 1000  # a sample gives the size of the values without a full pass
    least_leak: float = 1e-3  # for a smaller 1 − γ, iterating from a guess is too slow
    span_ratio: float = 100  # Gauss–Seidel stops on the mean residual, which is below the span


_TUNING = _Tuning()


class Rounded(NamedTuple):
    """Computed numbers, and a bound on the rounding error of each."""

    value: Array
    error: Array

    @property
    def gross(self) -> Array:
        """About what each number would be if no terms cancelled in it."""
        return np.maximum(np.abs(self.value), self.error / EPS)


class Evaluation(NamedTuple):
    """The discounted totals or the gains; how far each may be off; and the bias of a gain."""

    values: Array
    error: Array
    bias: Array | None = None


class Frequencies(NamedTuple):
    """The long-run frequencies `x`, and the expected visits `y` before the chain settles.

    Under a discount, `x` is 0 and `y` counts the discounted visits.
    """

    recurrent: Array
    transient: Array


def drift(transitions: Sparse, state: Array, values: Array) -> Rounded:
    """`Σ_j P_j (v_j − v_s)` for each row, with `s` its state. Exact if all differences are 0."""
    mean, gross = summed_steps(transitions, state, values)
    return Rounded(mean, EPS * (np.diff(transitions.indptr) + 4) * gross)


def markov_chain(
    transitions: Sparse, discount: float | None
) -> DiscountedChain | AverageChain | AbsorbingChain:
    if discount is None:
        return AverageChain(transitions)
    return AbsorbingChain(transitions) if discount == 1 else DiscountedChain(transitions, discount)


class DiscountedChain:
    """`v = r + γ P v`."""

    def __init__(self, transitions: Sparse, discount: float) -> None:
        self.transitions = transitions
        self.discount = discount
        self.states = np.arange(transitions.shape[0])
        self.may_mix_fast = len(self.states) > KRYLOV_SIZE

    def values(
        self, reward: Array, guess: Array | None = None, precision: float = PRECISION
    ) -> Evaluation:
        leak = 1 - self.discount
        if guess is not None and self.may_mix_fast and leak > _TUNING.least_leak:
            values = self.approach(reward, guess, precision * leak * np.abs(guess).max())
        else:
            values = self._solve(reward)
        for _ in range(_TUNING.refinements):
            ahead = drift(self.transitions, self.states, values).value
            residual = reward + self.discount * ahead - leak * values
            error = np.full(len(values), np.abs(residual).max() / leak)
            if error[0] <= precision * np.abs(values).min():
                break
            correction = self._solve(residual)
            values = values + correction
            error = np.abs(correction)
            if _is_negligible(error, values, precision):
                break
        return Evaluation(values, error)

    def approach(self, reward: Array, start: Array, enough: float) -> Array:
        """Values whose residual has a span of about `enough`, by iteration alone."""
        values, settled = self._plain_steps(reward, start, enough)
        if settled:
            return values
        system = System(FixedMatrix(self.transitions), self.discount)
        return system.solve(reward, values, enough=enough * len(reward) / _TUNING.span_ratio)

    def frequencies(self, start: Array) -> Frequencies:
        visits = self._iterated_visits(start) if self.may_mix_fast else None
        if visits is None:
            visits = np.maximum(self._solver.solve(start, transposed=True), 0)
        return Frequencies(np.zeros(len(start)), visits)

    def _iterated_visits(self, start: Array) -> Array | None:
        """From the right total, the power method converges as fast as the chain mixes."""
        arriving = self.discount * self.transitions.T
        visits = start / (1 - self.discount)
        for _ in range(_TUNING.plain_steps // _TUNING.steps_per_check):
            for _ in range(_TUNING.steps_per_check):
                before = visits
                visits = arriving @ before + start
            if np.abs(visits - before).sum() <= PRECISION * visits.sum():
                return visits
        return None

    def _solve(self, reward: Array) -> Array:
        if self.may_mix_fast:
            values, self.may_mix_fast = self._plain_steps(reward, reward, 0.0)
            if self.may_mix_fast:
                return values
        return self._solver.solve(reward)

    def _plain_steps(self, reward: Array, values: Array, enough: float) -> tuple[Array, bool]:
        """Successive approximation, with MacQueen's extrapolation. Did it converge?"""
        scaled = with_values(self.transitions, self.discount * self.transitions.data)
        for _ in range(_TUNING.plain_steps // _TUNING.steps_per_check):
            for _ in range(_TUNING.steps_per_check):
                before = values
                values = scaled @ before
                values += reward
            residual = values - before
            low = residual.min()
            high = residual.max()
            values += self.discount / (1 - self.discount) * (low + high) / 2
            rounding = _ROUNDING_SPAN * np.abs(values[: _TUNING.sampled_states]).max()
            if high - low <= max(enough, rounding):
                return values, True
        return values, False

    @cached_property
    def _solver(self) -> LinearSolver:
        leak = (1 - self.discount) * sp.eye_array(len(self.states), format="csr")
        matrix = leak + self.discount * laplacian(self.transitions, self.states)
        return LinearSolver(matrix, self.transitions)


class AverageChain:
    """The gain `g = P* r`, and the bias `h` with `g + h = r + P h` and `P* h = 0`.

    `P*` is the limiting matrix. The chain may be periodic and multichain.
    """

    def __init__(self, transitions: Sparse) -> None:
        labels = components(transitions)
        may_leave = ActionGraph(np.arange(len(labels)), transitions).may_cross(labels)
        self.transient = np.isin(labels, labels[may_leave])
        self.recurrent = np.flatnonzero(~self.transient)
        classes = np.unique(labels[self.recurrent], return_index=True, return_inverse=True)
        _, self.first, self.class_of = classes
        # In each recurrent class, the first state's bias is 0 and its column carries the gain.
        size = len(self.recurrent)
        self.bias_weight = np.ones(size)
        self.bias_weight[self.first] = 0
        on_bias = laplacian(transitions, self.recurrent) @ sp.diags_array(self.bias_weight)
        on_gain = csr(1, np.arange(size), self.first[self.class_of], (size, size))
        self._classes = LinearSolver(on_bias + on_gain, transitions, pivoting=True)
        self._recurrent_rows = transitions[self.recurrent]
        # Up to its arrival in a recurrent class, the chain is an absorbing one.
        self._passage = AbsorbingChain(keep_rows(transitions, self.transient), tries_sweeps=False)

    def values(
        self, reward: Array, guess: Array | None = None, precision: float = PRECISION
    ) -> Evaluation:
        """With a `guess` at the bias, the classes keep the differences between its means."""
        gain, bias, residual_bound = self._on_classes(reward)
        error = np.zeros(len(gain))
        error[self.recurrent] = self._gain_error(residual_bound, gain, precision)
        bias -= self._on_classes(bias)[0]
        if guess is not None and len(self.first) > 1:
            levels = self._on_classes(guess)[0][self.recurrent]
            bias[self.recurrent] += levels - levels[0]
        if self.transient.any():
            gain, error = self._absorbed(gain, error)
            bias = self._passage.values(np.where(self.transient, reward - gain, bias)).values
        return Evaluation(gain, error, bias)

    def frequencies(self, start: Array) -> Frequencies:
        """The long-run frequency `x` of each state, and `y ≥ 0` with `x + y − y P = start`."""
        recurrent, transient = self._passage.frequencies(start)
        arriving = transient[self.recurrent]
        masses = np.zeros(len(arriving))
        masses[self.first] = np.bincount(self.class_of, arriving)
        settled = np.maximum(self._classes.solve(masses, transposed=True), 0)
        surplus = self._classes.solve((arriving - settled) * self.bias_weight, transposed=True)
        # Any multiple of `x` may be added to `y`, and one that is large enough makes it positive.
        needed = np.where(settled > PRECISION, -surplus / np.maximum(settled, PRECISION), 0)
        recurrent[self.recurrent] = settled
        transient[self.recurrent] = surplus + self._class_maximum(needed) * settled
        return Frequencies(recurrent, np.maximum(transient, 0))

    def _on_classes(self, reward: Array) -> tuple[Array, Array, Array]:
        """A gain and a bias that are 0 on transient states, and bounds on their residuals."""
        own = self.recurrent
        gain, bias = np.zeros((2, len(reward)))
        residual = reward[own]
        for _ in range(_TUNING.refinements - 1):
            found = self._classes.solve(residual)
            gain[own] += found[self.first][self.class_of]
            bias[own] += found * self.bias_weight
            ahead = drift(self._recurrent_rows, own, bias)
            residual = reward[own] - gain[own] + ahead.value
            rounding = ahead.error + 2 * EPS * np.abs(reward[own] - gain[own])
            if (np.abs(residual) <= rounding + _GAIN_PRECISION * np.abs(gain[own])).all():
                break
        return gain, bias, np.abs(residual) + rounding

    def _gain_error(self, residual_bound: Array, gain: Array, precision: float) -> Array:
        """The long-run mean of the residual is the gain's error. It is bounded as any gain is."""
        largest = self._class_maximum(residual_bound)
        if (largest <= precision * np.abs(gain[self.recurrent])).all():
            return largest
        reward = np.zeros(len(gain))
        reward[self.recurrent] = residual_bound
        mean, _, second_bound = self._on_classes(reward)
        return np.minimum(largest, mean[self.recurrent] + self._class_maximum(second_bound))

    def _absorbed(self, gain: Array, error: Array) -> Rounded:
        """Each transient state has the mean gain of the classes in which it ends."""
        gains = gain[self.recurrent]
        if np.ptp(gains) == 0:
            error = np.where(self.transient, error.max(), error)
            return Rounded(np.full_like(gain, gains[0]), error)
        mean, unsettled, _ = self._passage.values(gain)
        error = np.abs(self._passage.values(error).values) + unsettled
        return Rounded(np.clip(mean, gains.min(), gains.max()), error)

    def _class_maximum(self, values: Array) -> Array:
        largest = np.zeros(len(self.first))
        np.maximum.at(largest, self.class_of, values)
        return largest[self.class_of]


class AbsorbingChain:
    """`v = r + P v`. A state whose row is empty is terminal, and its reward is earned once.

    The `closed` states lie in closed classes, from which the chain never terminates. They count as
    0.
    """

    def __init__(self, transitions: Sparse, tries_sweeps: bool = True) -> None:
        self.transitions = transitions
        self.states = np.arange(transitions.shape[0])
        self.terminal = np.diff(transitions.indptr) == 0
        self._graph = ActionGraph(self.states, transitions)
        self.closed = self._graph.end_components(~self.ancestors(self.terminal)).states
        self.transient = ~(self.terminal | self.closed)
        self.tries_sweeps = tries_sweeps and self.transient.sum() > KRYLOV_SIZE

    def ancestors(self, targets: Array) -> Array:
        return self._graph.ancestors(targets, ~self.terminal)

    def values(
        self, reward: Array, guess: Array | None = None, precision: float = PRECISION
    ) -> Evaluation:
        earning = self.transient & self.ancestors(reward != 0)
        values = np.where(self.terminal, reward, 0.0)
        if guess is not None:
            values[earning] = guess[earning]
        for _ in range(_TUNING.refinements):
            residual = reward + drift(self.transitions, self.states, values).value
            correction = self._solve(np.where(earning, residual, 0))
            correction[~earning] = 0
            values += correction
            if _is_negligible(np.abs(correction), values, precision):
                break
        return Evaluation(values, np.abs(correction))

    def frequencies(self, start: Array) -> Frequencies:
        """The chance of entering a closed class at each state, and the visits to the others."""
        visits = np.zeros(len(start))
        visits[self.transient] = self._solver.solve(start[self.transient], transposed=True)
        visits = np.maximum(visits, 0)
        arriving = start + visits @ self.transitions
        return Frequencies(arriving * self.closed, visits + arriving * self.terminal)

    def _solve(self, reward: Array) -> Array:
        if not reward.any():
            return np.zeros(len(reward))
        if self.tries_sweeps:
            slack = Slack(PRECISION, EPS**2 * np.abs(reward).max(), PRECISION, is_upper=False)
            values, _, self.tries_sweeps = self._sweeps.solve(reward, slack)
            if self.tries_sweeps:
                return values
        values = np.zeros(len(reward))
        values[self.transient] = self._solver.solve(reward[self.transient])
        return values

    @cached_property
    def _sweeps(self) -> Sweeps:
        return Sweeps(self._graph, ~self.transient)

    @cached_property
    def _solver(self) -> LinearSolver:
        matrix = laplacian(self.transitions, np.flatnonzero(self.transient))
        return LinearSolver(matrix, self.transitions)


def laplacian(transitions: Sparse, states: Array) -> Sparse:
    """`I − P` on some states. The diagonal is summed from what leaves, which keeps small leaks."""
    away = sp.csr_array(transitions - sp.diags_array(transitions.diagonal()))[states]
    return sp.diags_array(away @ np.ones(transitions.shape[1])) - away[:, states]


def _is_negligible(error: Array, values: Array, precision: float) -> bool:
    size = np.abs(values)
    return bool((error <= precision * np.maximum(size, EPS * size.max())).all())
