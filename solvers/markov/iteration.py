"""Value iteration and policy iteration on the known actions. Each returns actions and a witness."""

from __future__ import annotations

import numpy as np

from pr_models.arrays import EPS, Array
from pr_models.kernels.actions import improve
from pr_models.linear import as_triple
from pr_models.mdp.chains import average, discounted
from pr_models.solvers.markov.vertices import Vertices
from pr_models.solvers.run import Run

#: The action of each state; and discounted values, or a gain and a bias.
Found = tuple[Array, Array, Array | None]

_MOST_STEPS = 2**17
TIE = 1e-11


def policy_iteration(
    known: Vertices, reward: Array, discount: float | None, run: Run, start: Array | None = None
) -> Found:
    policy = known.best(reward) if start is None else start
    if discount is None:
        return _multichain_policies(known, reward, policy, run)
    values, spread, rows = (
        reward[policy] / (1 - discount),
        np.ptp(reward[policy]),
        known.rows(policy),
    )
    ahead, drift, idle_until = values, 0.0, np.zeros(len(reward))
    scratch = np.empty(np.diff(known.starts).max())
    for _ in range(_MOST_STEPS):
        goal = _goal(values, discount, run)
        enough = max(0.3 * spread, goal / 2)
        values = discounted(rows, reward[policy], discount, values, enough)
        ahead, drift = discount * values, drift + float(np.ptp(discount * values - ahead))
        old, (top, gains), policy = policy, np.empty((2, len(policy))), policy.copy()
        table = as_triple(known.moves), known.starts, reward
        improve(
            known.moves.nnz,
            *table,
            ahead,
            goal / 10,
            drift,
            idle_until,
            (policy, top, gains, scratch),
        )
        rows = known.rows(policy, old, rows)
        spread = float(np.sqrt(gains @ gains / len(gains)) * (gains.max() > goal / 10))
        settled = np.ptp(top - values) <= goal or (enough <= goal / 2 and not spread)
        values = top
        if settled or run.over:
            break
    return policy, values, None


def value_iteration(known: Vertices, reward: Array, discount: float | None, run: Run) -> Found:
    """Under the average reward, each step is averaged with the last, so that no period survives.

    No stopping rule exists for several chains, so the greedy policy is put to the proof at
    doubling intervals.
    """
    values = np.zeros(len(known.mdp))
    for step in range(1, 8 * _MOST_STEPS):
        scores = reward + (1 if discount is None else discount) * known.expected(values)
        policy, last = known.best(scores), run.over or step == _MOST_STEPS * (4 if discount else 1)
        residual = scores[policy] - values
        if discount is not None:
            if last or np.ptp(residual) <= _goal(
                values + residual.mean() / (1 - discount), discount, run
            ):
                return policy, scores[policy] + discount * residual.mean() / (1 - discount), None
        elif last or step & (step - 1) == 0:
            gain = average(known.moves[policy], reward[policy])[0]
            scale = np.abs(reward).max()
            rising = (known.expected(gain) - gain[known.state]).max() > TIE * scale
            if last or (
                not rising
                and (residual - gain).max() <= run.gap / 4 * max(np.abs(gain).max(), 1e-4 * scale)
            ):
                return policy, gain, values
        values = (
            values + residual if discount is not None else values + (residual - residual[0]) / 2
        )
    raise AssertionError("the last step returns")


def with_gain(known: Vertices, reward: Array, gain: Array, bias: Array) -> Array:
    """The bias plus enough of the gain that actions which lose gain cannot look better."""
    drop = gain[known.state] - known.expected(gain)
    excess = reward + known.expected(bias) - (gain + bias)[known.state]
    loses = (drop > TIE * np.abs(reward).max()) & (excess > 0)
    return bias + (excess[loses] / drop[loses]).max(initial=0) * 1.01 * (gain - gain.mean())


def _multichain_policies(known: Vertices, reward: Array, policy: Array, run: Run) -> Found:
    """Howard's method: improve the gain, or else the bias among the actions that keep the gain."""
    scale = np.abs(reward).max()
    for _ in range(_MOST_STEPS // 100):
        gain, bias = average(known.moves[policy], reward[policy])
        scores = known.expected(gain)
        best = known.best(scores)
        better = scores[best] > scores[policy] + TIE * scale
        if not better.any():
            keeps = scores >= gain[known.state] - TIE * scale
            scores = np.where(keeps, reward + known.expected(bias), -np.inf)
            best = known.best(scores)
            better = scores[best] > scores[policy] + 1e-13 * scale + 100 * EPS * np.abs(bias).max()
        if not better.any() or run.over:
            break
        policy = np.where(better, best, policy)
    return policy, gain, with_gain(known, reward, gain, bias)


def _goal(values: Array, discount: float, run: Run) -> float:
    return float(np.abs(values).max() * max((1 - discount) * run.gap / 2, 200 * EPS))
