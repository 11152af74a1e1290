"""The optimal policy from every state, for a discounted or an average reward.

The chosen method runs inside the loop of column generation, which ends when no oracle has a new
vertex. If the result is not proved optimal, Howard's method with a safety margin finishes it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pr_models.errors import NoStrategyError
from pr_models.mdp.solution import MDPSolution
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.mdp.certify import (
    PolicyProof,
    certificate_of,
    conclude,
    objectives,
    prove,
    with_safety_margin,
)
from pr_models.solvers.mdp.howard import ValuedPolicy, howard
from pr_models.solvers.mdp.iteration import policy_iteration, value_iteration
from pr_models.solvers.mdp.lp import solve_lp
from pr_models.solvers.mdp.shortest_path import ShortestPath
from pr_models.solvers.mdp.soft import soft_policy_iteration
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run
from pr_models.solvers.stalling import Patience

_NO_MULTIPLIERS = np.zeros(0)


def solve_unconstrained(known: Vertices, task: Task, run: Run, method: str) -> MDPSolution:
    """The method's own policy stands if it is optimal; policy iteration may only help prove it."""

    def iterate(reward: Array, start: Array | None) -> ValuedPolicy:
        if method == "value-iteration":
            return value_iteration(known, reward, task.discount, run)
        return policy_iteration(known, reward, task.discount, run, start)

    own = _lp_policy(known, task, run) if method == "lp" else None
    policy, certificate = _generated(known, task, run, iterate, _NO_MULTIPLIERS, 1.0, own)
    if method == "lp" and known.oracles:
        own = _lp_policy(known, task, run)
    kept = known.coordinates[policy if own is None else own]
    solution = conclude(task, kept, prove(known, task, certificate), run, method)
    if solution.status == "optimal" or run.over:
        return solution
    best, proof = solve_lagrangian(known, task, run, _NO_MULTIPLIERS, start=policy)
    first, second = (conclude(task, rows, proof, run, method) for rows in (kept, best))
    if first.status != "optimal" and second.gap < min(first.gap, solution.gap):
        if method != "policy-iteration":
            run.note(f"The policy from {method} fell short, and policy iteration finished it.")
        return second
    return first if first.gap < solution.gap else solution


def solve_lagrangian(
    known: Vertices,
    task: Task,
    run: Run,
    multipliers: Array,
    weight: float = 1.0,
    start: Array | None = None,
) -> tuple[Sparse, PolicyProof]:
    """The best policy for the Lagrangian, with a proof that is tight on each state's own scale."""
    if task.goal is not None:
        plan = ShortestPath(task, run, multipliers, weight).by_policy_iteration()
        return known.coordinates[plan.policy], prove(known, task, plan.certificate, weight)
    if weight and task.temperature is not None:
        return soft_policy_iteration(known, task, run, multipliers)
    best = []

    def iterate(reward: Array, start: Array | None) -> ValuedPolicy:
        start = known.best(reward) if start is None else start
        found = howard(known, reward, task.discount, run, start)
        best.append(known.coordinates[found.policy])
        raised = with_safety_margin(known, reward, found, task.discount)
        return howard(known, raised, task.discount, run, found.policy)

    certificate = _generated(known, task, run, iterate, multipliers, weight, start)[1]
    return best[-1], prove(known, task, certificate, weight)


def _generated(
    known: Vertices,
    task: Task,
    run: Run,
    iterate: Callable[[Array, Array | None], ValuedPolicy],
    multipliers: Array,
    weight: float,
    start: Array | None,
) -> tuple[Array, MDPCertificate]:
    """Iterate on the known actions, and again for as long as the oracles offer new ones."""
    patience = Patience()
    while True:
        reward = known.of_actions(task.lagrangian(multipliers, weight).value)
        found = iterate(reward, start)
        certificate = certificate_of(known, found, multipliers)
        place = found.policy - known.starts[:-1]
        if run.over or not known.oracles or patience.is_exhausted(found.values, found.bias):
            return found.policy, certificate
        if not known.generate(objectives(known, task, certificate, weight)):
            return found.policy, certificate
        start = known.starts[:-1] + place  # new vertices come after a state's old ones


def _lp_policy(known: Vertices, task: Task, run: Run) -> Array:
    """Every state is a start, so that the policy is optimal from each."""
    everywhere = replace(task, start=np.full(len(task.mdp), 1 / len(task.mdp)))
    run.report("lp", 1.0)
    answer = solve_lp(known, everywhere, run)
    if answer is None and run.over:
        raise NoStrategyError(
            "HiGHS stopped without a solution: allow more time, or use policy-iteration."
        )
    if answer is None:
        run.note("HiGHS failed on the LP, and policy iteration took over.")
        return policy_iteration(known, known.of_actions(task.reward), task.discount, run).policy
    recurrent, transient = answer.frequencies
    visited = np.bincount(known.state, recurrent)[known.state] > 0
    return known.best(np.where(visited, recurrent, transient))
