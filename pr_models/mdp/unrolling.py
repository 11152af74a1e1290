"""A finite-horizon MDP as a stochastic shortest path problem, with a copy of each state a step.

State `s` at step `t` has the number `t·S + s`. One last state is the goal. A discount is put into
the rewards and the costs, and the last step earns the terminal values too.

The soft methods need a discount below 1. So at a temperature the unrolled task has one, `β`, in
place of a goal, and the terms of step `t` are divided by `β^t`.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.compiled import CompiledMDP
from pr_models.mdp.goal import Goal
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, mask_of
from pr_models.numerics.memory import check_memory

#: The peak memory of a solve, for each transition of the unrolled MDP.
_BYTES_PER_TRANSITION = 400


def unrolled(task: Task) -> Task:
    assert task.horizon is not None and task.discount is not None and task.terminal is not None
    mdp = _unrolled_mdp(task, task.horizon)
    discount = 1.0
    weights = step_weights(task)
    if task.temperature is not None and task.discount < 1:
        discount = task.discount
        weights = np.ones(task.horizon)
    elif task.temperature is not None:
        discount = task.horizon / (task.horizon + 1)  # no term then grows by more than e
        weights /= discount ** np.arange(task.horizon)

    def by_step(values: Array, in_goal: float = 0.0) -> Array:
        return np.append(np.outer(weights, values), in_goal)

    reward = by_step(task.reward)
    at_end = weights[-1] * task.discount * (task.transitions @ task.terminal)
    reward[-1 - len(at_end) : -1] += at_end
    start = np.pad(task.start, (0, len(mdp) - len(task.start)))
    constraints = task.constraints_with(by_step)
    copied = Task(mdp, reward, task.sense, discount, start, constraints)
    if task.temperature is not None:
        return replace(copied, temperature=by_step(task.temperature, task.temperature[0]))
    return replace(copied, goal=Goal.until(mdp, mask_of(np.array([-1]), len(mdp))))


def step_weights(task: Task) -> Array:
    """What a reward is worth at each step."""
    assert task.horizon is not None and task.discount is not None
    return task.discount ** np.arange(task.horizon)


def _unrolled_mdp(task: Task, steps: int) -> CompiledMDP:
    mdp = task.mdp
    size = len(mdp)
    what = f"a copy of the MDP for each of {steps:,} steps"
    remedy = "Give a shorter horizon. Without constraints, value-iteration needs no copies."
    check_memory(_BYTES_PER_TRANSITION * steps * mdp.transitions.nnz, what, remedy)
    onward = sp.kron(sp.eye_array(steps, k=1), task.transitions, format="csr")
    is_last = np.arange(onward.shape[0]) >= (steps - 1) * len(mdp.state)
    to_goal = sp.csr_array(is_last[:, None].astype(float))
    table = sp.block_array([[onward, to_goal], [None, sp.csr_array([[1.0]])]], format="csr")
    state = np.append(np.add.outer(size * np.arange(steps), mdp.state), steps * size)
    action = np.append(np.tile(mdp.action, steps), 0)
    return CompiledMDP(state, action, table, np.zeros(len(state)))
