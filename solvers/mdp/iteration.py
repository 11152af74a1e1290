"""Value iteration, and modified policy iteration for large discounted processes."""

from __future__ import annotations

import numpy as np

from pr_models.mdp.chains import AverageChain, DiscountedChain
from pr_models.mdp.task import least_size
from pr_models.numerics.arrays import EPS, Array, as_record
from pr_models.numerics.factorisation import KRYLOV_SIZE
from pr_models.numerics.kernels.library import kernels
from pr_models.solvers.mdp.howard import ValuedPolicy, gain_drift, howard
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run

#: Value iteration gives up after this many steps.
_MOST_STEPS = 2**17
#: Rough evaluations pay up to this discount, and while no more than so many are needed.
_ROUGH_DISCOUNT, _ROUGH_STEPS = 0.999, 100
#: A residual cannot be trusted to this many roundings of the numbers that it comes from.
_ROUNDINGS = 200


def policy_iteration(
    known: Vertices, reward: Array, discount: float | None, run: Run, start: Array | None = None
) -> ValuedPolicy:
    policy = known.best(reward) if start is None else start
    if discount is not None and 0 < discount <= _ROUGH_DISCOUNT and len(policy) > KRYLOV_SIZE:
        found, settled = _modified_policy_iteration(known, reward, discount, run, policy)
        if settled or run.over:
            return found
        policy = found.policy
    return howard(known, reward, discount, run, policy)


def value_iteration(
    known: Vertices, reward: Array, discount: float | None, run: Run
) -> ValuedPolicy:
    if discount is None:
        return _relative_value_iteration(known, reward, run)
    values = np.zeros(len(known.process))
    floor = least_size(reward, values)
    for _ in range(4 * _MOST_STEPS):
        scores = reward + discount * known.expected(values)
        improved = known.highest(scores)
        rounding = _ROUNDINGS * EPS * (np.abs(improved) + np.abs(values))
        low = (improved - values + rounding).min()
        high = (improved - values - rounding).max()
        values = improved
        # The middle of the residuals, or 0 if rounding explains them, is added for ever.
        middle = 0.0 if high <= 0 <= low else (low + high) / 2
        estimate = values + discount / (1 - discount) * middle
        goal = (1 - discount) * run.gap / 2 * max(np.abs(estimate).min(), floor)
        if high - low <= goal or run.over:
            break
    return ValuedPolicy(known.best(scores), estimate, None)


def _relative_value_iteration(known: Vertices, reward: Array, run: Run) -> ValuedPolicy:
    """Each step is averaged with the last, so that no period survives.

    No stopping rule exists for several chains, so the greedy policy is tested at doubling
    intervals.
    """
    values = np.zeros(len(known.process))
    step = 0
    while True:
        step += 1
        scores = reward + known.expected(values)
        residual = known.highest(scores) - values
        last = run.over or step == _MOST_STEPS
        if last or step.bit_count() == 1:
            policy = known.best(scores)
            gain = AverageChain(known.moves[policy]).values(reward[policy]).values
            rise, tie = gain_drift(known, gain)
            goal = run.gap / 4 * np.maximum(np.abs(gain), least_size(reward, gain))
            goal += _ROUNDINGS * EPS * np.abs(values)
            if last or ((rise <= tie).all() and (residual - gain <= goal).all()):
                return ValuedPolicy(policy, gain, values)
        # Taking off the smallest residual keeps the digits of the states that earn least.
        values = values + (residual - residual[np.argmin(np.abs(residual))]) / 2


def _modified_policy_iteration(
    known: Vertices, reward: Array, discount: float, run: Run, policy: Array
) -> tuple[ValuedPolicy, bool]:
    """Each policy is evaluated only as far as the last improvement merits. Did it settle?"""
    values = reward[policy] / (1 - discount)
    spread = np.ptp(reward[policy])
    rows = known.moves[policy]
    actions = len(policy), known.starts, reward
    moves = as_record(known.moves)
    ahead = values
    drift = 0.0
    idle_until = np.zeros(len(reward))
    for _ in range(_ROUGH_STEPS):
        goal = np.abs(values).max() * max((1 - discount) * run.gap / 2, _ROUNDINGS * EPS)
        enough = max(0.3 * spread, goal / 2)
        values = DiscountedChain(rows, discount).approach(reward[policy], values, enough)
        drift += float(np.ptp(discount * values - ahead))
        ahead = discount * values
        tie = goal / 10
        old = policy
        policy = policy.astype(np.int64)
        top, gains = np.empty((2, len(policy)))
        kernels.improve_policy(actions, moves, ahead, tie, drift, idle_until, policy, top, gains)
        rows = known.rows(policy, old, rows)
        spread = float(np.sqrt(gains @ gains / len(gains))) if gains.max() > tie else 0.0
        settled = np.ptp(top - values) <= goal or (enough <= goal / 2 and spread == 0)
        values = top
        if settled or run.over:
            break
    return ValuedPolicy(policy, values, None), settled
