"""From a policy and a proof to a solution, through the checker."""

from __future__ import annotations

from typing import Any

import numpy as np

from pr_models.errors import NoStrategyError
from pr_models.mdp.process import Process
from pr_models.mdp.task import MDPSolution, Provenance, Switching, Task
from pr_models.numerics.arrays import Sparse
from pr_models.numerics.memory import check_memory
from pr_models.solvers.certificates.mdp.checker import assess
from pr_models.solvers.mdp.certify import PolicyProof
from pr_models.solvers.run import Run

#: A stationary policy, as each state's coordinates; or two of them and the chances of switching.
Plays = tuple[Any, ...]


def conclude(task: Task, plays: Plays, proof: PolicyProof, run: Run, method: str) -> MDPSolution:
    """The solution has no notes yet. Raises `NoStrategyError` if a constraint is broken."""
    policies = [_shown(task.process, play, bool(task.limits)) for play in plays[:2]]
    policy = Switching(policies[0], plays[2], policies[1]) if len(plays) > 1 else policies[0]
    return solution_of(task, policy, proof, run, method)


def solution_of(task: Task, policy: Any, proof: PolicyProof, run: Run, method: str) -> MDPSolution:
    """The same for a policy in the form that users see."""
    sense = task.sense
    switching = policy if isinstance(policy, Switching) else None
    precision = min(run.gap, 1e-8) / 10
    found = assess(task, policy, proof.witness, proof.bounds, precision)
    if found.value == -np.inf:
        raise NoStrategyError("the policy may never reach the goal.")
    if found.broken:
        raise NoStrategyError(f'the policy breaks the constraint "{found.broken[0]}".')
    return MDPSolution(
        status="optimal" if found.gap <= run.gap else "feasible",
        method=method,
        values=sense * found.values + 0.0,
        policy=None if switching else policy,
        bias=None if found.bias is None else sense * found.bias + 0.0,
        value=sense * found.value + 0.0,
        bound=sense * found.bound + 0.0,
        gap=found.gap,
        constraints=found.constraints,
        switching=switching,
        certificate=proof.witness,
        notes=(),
        _provenance=Provenance(task, proof.duals, run.gap),
    )


def _shown(process: Process, play: Sparse, randomised: bool) -> Any:
    """The policy in the form that `MDPSolution` describes."""
    if not (randomised or process.implicit):
        return process.action[play.indices]
    weights = np.ones(len(process)) @ play
    if process.implicit:
        parts = zip(process.by_state(weights), process.by_state(process.action), strict=True)
        return [
            own if randomised or state in process.implicit else int(actions[own.argmax()])
            for state, (own, actions) in enumerate(parts)
        ]
    shape = len(process), int(process.action.max()) + 1
    what = f"a randomised policy for {shape[0]:,} states and actions up to {shape[1] - 1:,}"
    check_memory(8 * shape[0] * shape[1], what, "Number each state's actions from 0.")
    table = np.zeros(shape)
    table[process.state, process.action] = weights
    return table
