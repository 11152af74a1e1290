"""Soft policy iteration and soft value iteration, for a discounted reward plus entropy.

Soft policy iteration is Newton's method on `v = T v`, where `T` takes the soft maximum. Its values
rise from the first step on, and converge quadratically. Each action also earns a safety margin, so
that at the end `T v ≤ v` holds even after rounding, and the values are their own certificate.
"""

import numpy as np

from pr_models.mdp.chains import DiscountedChain
from pr_models.mdp.entropy import soft_maximum
from pr_models.mdp.solution import MDPSolution
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import Array, Sparse, csr
from pr_models.solvers.mdp.certify import PolicyProof, conclude, prove
from pr_models.solvers.mdp.howard import ValuedPolicy, relative_gap, rounded_advantages
from pr_models.solvers.mdp.iteration import value_iteration
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run
from pr_models.solvers.stalling import Patience

#: Under a constraint the policy must be more accurate than its value, so the gap is undercut.
_GAP_FRACTION = 1e-3


def solve_soft(known: Vertices, task: Task, run: Run, method: str) -> MDPSolution:
    """The method's own policy stands if it is optimal; policy iteration may only help prove it."""
    if method != "value-iteration":
        return conclude(task, *soft_policy_iteration(known, task, run, np.zeros(0)), run, method)
    values = value_iteration(
        known, task.reward, task.discount, run, lambda scores: soft_maximum(task, scores)[0].value
    ).values
    own = _soft_greedy(known, task, task.reward + task.discount * known.expected(values))
    best, proof = soft_policy_iteration(known, task, run, np.zeros(0), values)
    solution = conclude(task, own, proof, run, method)
    if solution.status == "optimal" or run.over:
        return solution
    run.note(f"The policy from {method} fell short, and policy iteration finished it.")
    return conclude(task, best, proof, run, method)


def soft_policy_iteration(
    known: Vertices, task: Task, run: Run, multipliers: Array, start: Array | None = None
) -> tuple[Sparse, PolicyProof]:
    """The best policy for the Lagrangian, from the values `start`."""
    assert task.discount is not None
    leak = 1 - task.discount
    reward, reward_error = task.lagrangian(multipliers)
    values = np.zeros(len(task.mdp)) if start is None else start
    patience = Patience()
    has_stalled = False
    while True:
        found = ValuedPolicy(known.starts[:-1], values, None)
        advantage, noise = rounded_advantages(known, reward, found, task.discount)
        noise += reward_error
        raised = advantage + 2 * noise
        residual, rounding = soft_maximum(task, raised)[0]
        residual += 2 * rounding
        policy = _soft_greedy(known, task, raised)
        excess = np.abs(residual) - rounding - policy @ noise
        size = max(np.abs(values).min(), task.least_size(values))
        run.report("policy-iteration", relative_gap(excess.max(), leak * size))
        has_converged = excess.max() <= _GAP_FRACTION * run.gap * leak * size
        if has_converged or has_stalled or run.over:
            break
        chain = DiscountedChain(task.transitions_of(policy), task.discount)
        # The next step corrects this one's error, so the solution needs no refinement.
        values = values + chain.values(residual, precision=1.0).values
        has_stalled = patience.is_exhausted(values)
    proof = prove(known, task, MDPCertificate(values, None, multipliers))
    return _soft_greedy(known, task, advantage), proof


def _soft_greedy(known: Vertices, task: Task, scores: Array) -> Sparse:
    actions = len(scores)
    probabilities = soft_maximum(task, scores)[1]
    return csr(probabilities, known.state, np.arange(actions), (len(task.mdp), actions))
