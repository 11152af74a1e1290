"""A finite-horizon MDP as a stochastic shortest path problem, with a copy of each state a step.

State `s` at step `t` has the number `t·S + s`. One last state is the goal. A discount is put into
the rewards and the costs.
"""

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
    assert task.horizon is not None
    mdp = _unrolled_mdp(task.mdp, task.horizon)
    weights = step_weights(task)

    def by_step(values: Array) -> Array:
        return np.append(np.outer(weights, values), 0.0)

    start = np.zeros(len(mdp))
    start[: len(task.start)] = task.start
    constraints = task.constraints_with(by_step)
    goal = Goal.until(mdp, mask_of(np.array([-1]), len(mdp)))
    return Task(mdp, by_step(task.reward), task.sense, 1.0, start, constraints, goal)


def step_weights(task: Task) -> Array:
    """What a reward is worth at each step."""
    assert task.horizon is not None and task.discount is not None
    return task.discount ** np.arange(task.horizon)


def _unrolled_mdp(mdp: CompiledMDP, steps: int) -> CompiledMDP:
    size = len(mdp)
    what = f"a copy of the MDP for each of {steps:,} steps"
    remedy = "Give a shorter horizon. Without constraints, value-iteration needs no copies."
    check_memory(_BYTES_PER_TRANSITION * steps * mdp.transitions.nnz, what, remedy)
    onward = sp.kron(sp.eye_array(steps, k=1), mdp.transitions, format="csr")
    is_last = np.arange(onward.shape[0]) >= (steps - 1) * len(mdp.state)
    to_goal = sp.csr_array(is_last[:, None].astype(float))
    table = sp.block_array([[onward, to_goal], [None, sp.csr_array([[1.0]])]], format="csr")
    state = np.append(np.add.outer(size * np.arange(steps), mdp.state), steps * size)
    action = np.append(np.tile(mdp.action, steps), 0)
    return CompiledMDP(state, action, table, np.zeros(len(state)))
