"""Value iteration, relative value iteration, and modified policy iteration.

With `T` the Bellman operator and `d = T v − v`, MacQueen's bounds on the discounted optimum are

    T v + γ / (1 − γ) · min d  ≤  v*  ≤  T v + γ / (1 − γ) · max d.

So the discounted methods stop when the span of `d` is below `1 − γ` times the gap that is wanted.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pr_models.mdp.action_graph import ActionGraph
from pr_models.mdp.chains import AverageChain, DiscountedChain
from pr_models.mdp.task import least_size
from pr_models.numerics.arrays import EPS, Array, Sparse, as_record, ranges
from pr_models.numerics.factorisation import KRYLOV_SIZE
from pr_models.numerics.kernels.library import kernels
from pr_models.solvers.mdp.howard import ValuedPolicy, gain_drift, howard, relative_gap
from pr_models.solvers.run import Run

#: A residual cannot be trusted to this many roundings of the numbers that it comes from.
_ROUNDINGS = 200


class _Tuning(NamedTuple):
    average_steps: int = 2**17  # relative value iteration need not converge, so it is capped
    discounted_steps: int = 2**19  # enough for nine digits at a discount of 0.9999
    modified_discount: float = 0.999  # above it, partial evaluations cost more than exact ones
    modified_steps: int = 100  # if more are needed, Howard's method takes over
    forcing: float = 0.3  # a partial evaluation's residual, relative to the last improvement


_TUNING = _Tuning()


def policy_iteration(
    graph: ActionGraph, reward: Array, discount: float | None, run: Run, start: Array | None = None
) -> ValuedPolicy:
    """Modified policy iteration on a large discounted MDP, and Howard's if that is not enough."""
    policy = graph.best(reward) if start is None else start
    if discount and discount <= _TUNING.modified_discount and len(policy) > KRYLOV_SIZE:
        found, has_converged = _modified_policy_iteration(graph, reward, discount, run, policy)
        if has_converged or run.over:
            return found
        policy = found.policy
    return howard(graph, reward, discount, run, policy)


def value_iteration(
    graph: ActionGraph,
    reward: Array,
    discount: float | None,
    run: Run,
    maximum: Callable[[Array], Array] | None = None,
) -> ValuedPolicy:
    """Under a discount, a soft `maximum` may replace that over each state's actions."""
    maximum = maximum or graph.highest
    if discount is None:
        return _relative_value_iteration(graph, reward, run)
    values = np.zeros(graph.size)
    floor = least_size(reward, values)
    for _ in range(_TUNING.discounted_steps):
        scores = reward + discount * (graph.transitions @ values)
        improved = maximum(scores)
        rounding = _ROUNDINGS * EPS * (np.abs(improved) + np.abs(values))
        low = (improved - values + rounding).min()
        high = (improved - values - rounding).max()
        values = improved
        # The middle of the residuals, or 0 if rounding explains them, is added for ever.
        middle = 0.0 if high <= 0 <= low else (low + high) / 2
        estimate = values + discount / (1 - discount) * middle
        size = (1 - discount) * max(np.abs(estimate).min(), floor)
        run.report("value-iteration", relative_gap(high - low, size))
        if high - low <= run.gap / 2 * size or run.over:
            break
    return ValuedPolicy(graph.best(scores), estimate, None)


def _relative_value_iteration(graph: ActionGraph, reward: Array, run: Run) -> ValuedPolicy:
    """With the aperiodicity transformation: each step is averaged with the last.

    No stopping rule exists for a multichain MDP, so the greedy policy is tested at doubling
    intervals.
    """
    values = np.zeros(graph.size)
    for step in itertools.count(1):
        scores = reward + graph.transitions @ values
        residual = graph.highest(scores) - values
        last = run.over or step == _TUNING.average_steps
        if last or step.bit_count() == 1:
            run.report("value-iteration", 1.0)
            policy = graph.best(scores)
            gain = AverageChain(graph.transitions[policy]).values(reward[policy]).values
            rise, tie = gain_drift(graph, gain)
            tolerance = run.gap / 4 * np.maximum(np.abs(gain), least_size(reward, gain))
            tolerance += _ROUNDINGS * EPS * np.abs(values)
            if last or ((rise <= tie).all() and (residual - gain <= tolerance).all()):
                break
        # Taking off the smallest residual keeps the digits of the states that earn least.
        values = values + (residual - residual[np.argmin(np.abs(residual))]) / 2
    return ValuedPolicy(policy, gain, values)


def _modified_policy_iteration(
    graph: ActionGraph, reward: Array, discount: float, run: Run, policy: Array
) -> tuple[ValuedPolicy, bool]:
    """Each policy is evaluated only as far as the last improvement merits. Did it converge?"""
    values = reward[policy] / (1 - discount)
    improvement = np.ptp(reward[policy])
    rows = graph.transitions[policy]
    actions = len(policy), graph.starts, reward
    table = as_record(graph.transitions)
    ahead = values
    drift = 0.0
    idle_until = np.zeros(len(reward))
    for _ in range(_TUNING.modified_steps):
        tolerance = np.abs(values).max() * max((1 - discount) * run.gap / 2, _ROUNDINGS * EPS)
        enough = max(_TUNING.forcing * improvement, tolerance / 2)
        values = DiscountedChain(rows, discount).approach(reward[policy], values, enough)
        drift += float(np.ptp(discount * values - ahead))
        ahead = discount * values
        tie = tolerance / 10
        old = policy
        policy = policy.astype(np.int64)
        top, gains = np.empty((2, len(policy)))
        kernels.improve_policy(actions, table, ahead, tie, drift, idle_until, policy, top, gains)
        rows = _rows_of(graph.transitions, policy, old, rows)
        improvement = float(np.sqrt(gains @ gains / len(gains))) if gains.max() > tie else 0.0
        is_stable = enough <= tolerance / 2 and improvement == 0
        has_converged = np.ptp(top - values) <= tolerance or is_stable
        size = (1 - discount) * np.abs(top).max()
        run.report("policy-iteration", relative_gap(np.ptp(top - values), size))
        values = top
        if has_converged or run.over:
            break
    return ValuedPolicy(policy, values, None), has_converged


def _rows_of(transitions: Sparse, policy: Array, old: Array, rows: Sparse) -> Sparse:
    """The policy's transitions; if few states changed, written over the old policy's rows."""
    changed = np.flatnonzero(policy != old)
    starts = transitions.indptr
    lengths = starts[policy[changed] + 1] - starts[policy[changed]]
    fits = np.array_equal(lengths, np.diff(rows.indptr)[changed])
    if 5 * len(changed) >= len(policy) or not fits:
        return transitions[policy]
    into = ranges(rows.indptr[changed], lengths)
    source = ranges(starts[policy[changed]], lengths)
    rows.data[into] = transitions.data[source]
    rows.indices[into] = transitions.indices[source]
    return rows
