"""Upper bounds over a finite horizon, by backward induction.

A certificate has the values `v_t` for each step `t` and for the end. If `v_T` is at least the
terminal value, and `v_t` at least the maximum of `r + γ P v_(t+1)` when rounded upwards, then no
policy earns more than `v_0`. At a temperature, the soft maximum takes the place of the maximum.
"""

import numpy as np

from pr_models.mdp.chains import Rounded, drift
from pr_models.mdp.entropy import soft_maximum
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array

#: If plain products could lose more than this over the horizon, differences are summed instead.
_PLAIN_ROUNDING = 2e-11


class Stage:
    """`r + γ P v` for each action, and a bound on its rounding."""

    def __init__(self, task: Task) -> None:
        assert task.horizon is not None and task.discount is not None
        self.transitions = task.transitions
        self.state = task.mdp.state
        self.discount = task.discount
        self.rounding = 2 * EPS * (np.diff(self.transitions.indptr) + 2)
        self.is_plain = task.horizon * self.rounding.max() <= _PLAIN_ROUNDING

    def scores(self, reward: Rounded, values: Array) -> Rounded:
        if self.is_plain:
            ahead = self.transitions @ values
            has_one_sign = values.min() >= 0 or values.max() <= 0
            gross = np.abs(ahead) if has_one_sign else self.transitions @ np.abs(values)
            error = self.rounding * gross
        else:
            change, error = drift(self.transitions, self.state, values)
            ahead = values[self.state] + change
            error += 2 * EPS * np.abs(ahead)
        error = self.discount * error + reward.error + EPS * np.abs(reward.value)
        return Rounded(reward.value + self.discount * ahead, error)


def upper_maximum(task: Task, scores: Array, safety_factor: float = 1.0) -> Array:
    """The maximum of each state's scores; or their soft maximum, rounded upwards."""
    if task.temperature is None:
        return np.maximum.reduceat(scores, task.mdp.starts[:-1])
    value, error = soft_maximum(task, scores)[0]
    return value + safety_factor * error


def horizon_bounds(task: Task, certificate: MDPCertificate, reward: Rounded) -> Array:
    stage = Stage(task)
    values = certificate.values
    is_valid = (values[-1] >= task.terminal).all()
    for step in range(len(values) - 1):
        mean, error = stage.scores(reward, values[step + 1])
        is_valid &= (upper_maximum(task, mean + error) <= values[step]).all()
    return np.where(is_valid, values[0], np.inf)
