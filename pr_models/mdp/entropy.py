"""Entropy regularisation: a step earns `r + τ H(π)`, where `H(π) = −Σ_a π_a log π_a`.

The maximum over the actions in the Bellman operator then becomes the *soft maximum*

    max_π (π·q + τ H(π)) = τ log Σ_a exp(q_a / τ),    attained by  π_a ∝ exp(q_a / τ).

Like the maximum, it is monotone and commutes with adding a constant, so the same bounds hold.
"""

import numpy as np

from pr_models.mdp.chains import Rounded
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import EPS, Array

#: Roundings for each further action of a state, if `exp` and `log` are good to four of them.
_ROUNDINGS = 10


def soft_maximum(task: Task, scores: Array) -> tuple[Rounded, Array]:
    """Of the scores of each state's actions; and the probability of each action that attains it."""
    assert task.temperature is not None
    state = task.mdp.state
    starts = task.mdp.starts
    top = np.maximum.reduceat(scores, starts[:-1])
    with np.errstate(over="ignore"):  # an exponent of −∞ gives the weight 0
        weights = np.exp((scores - top[state]) / task.temperature[state])
    totals = np.add.reduceat(weights, starts[:-1])
    value = top + task.temperature * np.log(totals)
    error = EPS * (_ROUNDINGS * (np.diff(starts) - 1) * task.temperature + np.abs(value))
    return Rounded(value, error), weights / totals[state]


def entropy_bonus(task: Task, probabilities: Array) -> Array:
    """`−τ log π_a` for each action that is taken. Its mean in a state is `τ H(π)`."""
    assert task.temperature is not None
    logarithms = np.log(np.where(probabilities > 0, probabilities, 1))
    return -task.temperature[task.mdp.state] * logarithms
