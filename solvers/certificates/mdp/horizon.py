"""The total of a policy over a horizon, and bounds on the best one, a step at a time.

A witness has the values `v_t` for each step `t` and for the end. If `v_T ≥ 0`, and no action has
`r + γ P v_(t+1) > v_t` even when rounded upwards, then no policy earns more than `v_0`.
"""

from __future__ import annotations

import numpy as np

from pr_models.mdp.chains import Drift, drift
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array

#: If plain products could lose more than this over the horizon, differences are summed instead.
_PLAIN_ROUNDING = 2e-11


class Stage:
    """`r + γ P v` for each action, and a bound on its rounding."""

    def __init__(self, task: Task) -> None:
        assert task.horizon is not None and task.discount is not None
        self.moves = task.process.transitions
        self.state = task.process.state
        self.discount = task.discount
        self.rounding = 2 * EPS * (np.diff(self.moves.indptr) + 2)
        self.is_plain = task.horizon * self.rounding.max() <= _PLAIN_ROUNDING

    def scores(self, reward: Drift, values: Array) -> Drift:
        if self.is_plain:
            ahead = self.moves @ values
            has_one_sign = values.min() >= 0 or values.max() <= 0
            error = self.rounding * (np.abs(ahead) if has_one_sign else self.moves @ np.abs(values))
        else:
            change, error = drift(self.moves, self.state, values)
            ahead = values[self.state] + change
            error += 2 * EPS * np.abs(ahead)
        error = self.discount * error + reward.error + EPS * np.abs(reward.mean)
        return Drift(reward.mean + self.discount * ahead, error)


def staged_ceilings(task: Task, witness: MDPCertificate, reward: Drift) -> Array:
    stage = Stage(task)
    values = witness.values
    is_valid = (values[-1] >= 0).all()
    for step in range(len(values) - 1):
        mean, error = stage.scores(reward, values[step + 1])
        is_valid &= (mean + error <= values[step][stage.state]).all()
    return np.where(is_valid, values[0], np.inf)
