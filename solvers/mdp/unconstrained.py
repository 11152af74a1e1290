"""The best policy for one reward, from every state, with the oracles asked until they are done."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pr_models.errors import NoStrategyError
from pr_models.mdp.task import MDPCertificate, MDPSolution, Task
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.mdp.certify import (
    PolicyProof,
    certificate_of,
    objectives,
    prove,
    with_safety_margin,
)
from pr_models.solvers.mdp.conclude import conclude
from pr_models.solvers.mdp.howard import ValuedPolicy, howard
from pr_models.solvers.mdp.iteration import policy_iteration, value_iteration
from pr_models.solvers.mdp.lp import solve_process
from pr_models.solvers.mdp.shortest_path import Totals
from pr_models.solvers.mdp.stalling import Patience
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run

_NO_PRICES = np.zeros(0)


def solve_unconstrained(known: Vertices, task: Task, run: Run, method: str) -> MDPSolution:
    """The method's own policy stands if it is optimal; policy iteration may only help prove it."""

    def iterate(reward: Array, start: Array | None) -> ValuedPolicy:
        if method == "value-iteration":
            return value_iteration(known, reward, task.discount, run)
        return policy_iteration(known, reward, task.discount, run, start)

    own = _programmes_policy(known, task, run) if method == "lp" else None
    policy, witness = _generated(known, task, run, iterate, _NO_PRICES, 1.0, own)
    if method == "lp" and known.oracles:
        own = _programmes_policy(known, task, run)
    own = policy if own is None else own
    solution = conclude(task, (known.coordinates[own],), prove(known, task, witness), run, method)
    if solution.status == "optimal" or run.over:
        return solution
    kept = known.coordinates[own]
    best, proof = exactly(known, task, run, _NO_PRICES, start=policy)
    first, second = (conclude(task, (rows,), proof, run, method) for rows in (kept, best))
    if first.status != "optimal" and second.gap < min(first.gap, solution.gap):
        if method != "policy-iteration":
            run.note(f"The policy from {method} fell short, and policy iteration finished it.")
        return second
    return first if first.gap < solution.gap else solution


def exactly(
    known: Vertices,
    task: Task,
    run: Run,
    prices: Array,
    weight: float = 1.0,
    start: Array | None = None,
) -> tuple[Sparse, PolicyProof]:
    """The best policy for the Lagrangian, with a proof that is tight on each state's own scale."""
    if task.ending is not None:
        plan = Totals(task, run, prices, weight).by_policy_iteration()
        return known.coordinates[plan.policy], prove(known, task, plan.witness, weight)
    best = []

    def iterate(reward: Array, start: Array | None) -> ValuedPolicy:
        start = known.best(reward) if start is None else start
        found = howard(known, reward, task.discount, run, start)
        best.append(known.coordinates[found.policy])
        raised = with_safety_margin(known, reward, found, task.discount)
        return howard(known, raised, task.discount, run, found.policy)

    witness = _generated(known, task, run, iterate, prices, weight, start)[1]
    return best[-1], prove(known, task, witness, weight)


def _generated(
    known: Vertices,
    task: Task,
    run: Run,
    iterate: Callable[[Array, Array | None], ValuedPolicy],
    prices: Array,
    weight: float,
    start: Array | None,
) -> tuple[Array, MDPCertificate]:
    """Iterate on the known actions, and again for as long as the oracles offer new ones."""
    patience = Patience()
    while True:
        reward = known.of_actions(task.priced(prices, weight).mean)
        found = iterate(reward, start)
        witness = certificate_of(known, found, prices)
        place = found.policy - known.starts[:-1]
        if run.over or not known.oracles or patience.is_exhausted(found.values, found.bias):
            return found.policy, witness
        if not known.generate(objectives(known, task, witness, weight)):
            return found.policy, witness
        start = known.starts[:-1] + place  # new vertices come after a state's old ones


def _programmes_policy(known: Vertices, task: Task, run: Run) -> Array:
    """Every state is a start, so that the policy is optimal from each."""
    everywhere = replace(task, start=np.full(len(task.process), 1 / len(task.process)))
    answer = solve_process(known, everywhere, run)
    if answer is None and run.over:
        raise NoStrategyError(
            "HiGHS stopped without a solution: allow more time, or use policy-iteration."
        )
    if answer is None:
        run.note("HiGHS failed on the programme, and policy iteration took over.")
        return policy_iteration(known, known.of_actions(task.reward), task.discount, run).policy
    lasting, *passing = answer.frequencies
    visited = np.bincount(known.state, lasting)[known.state] > 0
    return known.best(np.where(visited, lasting, passing[0]) if passing else lasting)
