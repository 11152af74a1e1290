"""A task over a horizon is a task that ends, on a process with a copy of each state for each step.

State `s` at step `t` has the number `t·S + s`. One last state is the goal. A discount is put into
the rewards and the costs.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.goal import Ending
from pr_models.mdp.process import Process
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, mask_of
from pr_models.numerics.memory import check_memory

#: About so much memory is needed for each move of the unrolled process, by the time it is solved.
_BYTES_PER_MOVE = 400


def unrolled(task: Task) -> Task:
    assert task.horizon is not None
    process = _unrolled_process(task.process, task.horizon)
    weights = step_weights(task)

    def by_step(values: Array) -> Array:
        return np.append(np.outer(weights, values), 0.0)

    start = np.zeros(len(process))
    start[: len(task.start)] = task.start
    limits = tuple(limit._replace(cost=by_step(limit.cost)) for limit in task.limits)
    ending = Ending.until(process, mask_of(np.array([-1]), len(process)))
    return Task(process, by_step(task.reward), task.sense, 1.0, start, limits, ending)


def step_weights(task: Task) -> Array:
    """What a reward is worth at each step."""
    assert task.horizon is not None and task.discount is not None
    return task.discount ** np.arange(task.horizon)


def _unrolled_process(process: Process, steps: int) -> Process:
    size = len(process)
    what = f"a copy of the process for each of {steps:,} steps"
    remedy = "Give a shorter horizon. Without constraints, value-iteration needs no copies."
    check_memory(_BYTES_PER_MOVE * steps * process.transitions.nnz, what, remedy)
    onward = sp.kron(sp.eye_array(steps, k=1), process.transitions, format="csr")
    is_last = np.arange(onward.shape[0]) >= (steps - 1) * len(process.state)
    to_goal = sp.csr_array(is_last[:, None].astype(float))
    table = sp.csr_array(sp.block_array([[onward, to_goal], [None, sp.eye_array(1)]]))
    state = np.append(np.add.outer(size * np.arange(steps), process.state), steps * size)
    action = np.append(np.tile(process.action, steps), 0)
    return Process(state, action, table, np.zeros(len(state)))
