"""The optimal policy from every state, for a reward or for the Lagrangian of some constraints.

A method gives ever more accurate candidates, until the checker finds one optimal. For a discounted
or an average reward, it runs inside the loop of column generation, which ends when no oracle has a
new vertex. Howard's method with a safety margin gives the last candidate.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pr_models.errors import NoStrategyError
from pr_models.mdp.entropy import soft_maximum
from pr_models.mdp.solution import MDPSolution, action_values
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import Array
from pr_models.solvers.mdp.certify import (
    Candidate,
    certificate_of,
    conclude,
    objectives,
    prove,
    shown,
    with_safety_margin,
)
from pr_models.solvers.mdp.howard import ValuedPolicy, howard
from pr_models.solvers.mdp.iteration import policy_iteration, soft_policy_iteration, value_iteration
from pr_models.solvers.mdp.lp import lp_policy
from pr_models.solvers.mdp.quotient import Unbounded
from pr_models.solvers.mdp.shortest_path import ShortestPath, unbounded_total
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run
from pr_models.solvers.stalling import Patience


def solve_unconstrained(known: Vertices, task: Task, run: Run, method: str) -> MDPSolution:
    """The method's own policy stands if it is optimal; other methods may only help prove it."""
    solutions = []
    try:
        for solution in _solutions(known, task, run, method):
            solutions.append(solution)
            if solution.status == "optimal" or (run.over and np.isfinite(solution.bound)):
                break
    except Unbounded as ray:
        raise unbounded_total(task, ray.frequencies) from None
    best = min(solutions, key=lambda solution: solution.gap)
    if method in ("auto", best.method):
        return best
    run.note(f"The policy from {method} fell short, and {best.method} finished it.")
    return replace(best, method=method)


def _solutions(known: Vertices, task: Task, run: Run, method: str) -> Iterator[MDPSolution]:
    """Each candidate's proof is tried on the method's own policy, and then on the candidate's."""
    objective = Lagrangian(known, task, run, np.zeros(0))
    if method == "lp" and known.oracles:
        next(objective.candidates("policy-iteration"))  # finds the vertices that the LP needs
    start = lp_policy(known, task, run) if method == "lp" else None
    is_soft = task.temperature is not None
    own = None if start is None else shown(task.mdp, known.weights(start), is_soft)
    for candidate in objective.candidates(method, start):
        proof = prove(known, task, candidate.certificate)
        if own is not None:
            with suppress(NoStrategyError):
                yield conclude(task, own, proof, run, method)
        policy = shown(task.mdp, candidate.policy, is_soft)
        yield conclude(task, policy, proof, run, candidate.method)
        if own is None and candidate.method == method:
            own = policy


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """Maximises `task.lagrangian(multipliers, weight)`. For a total reward it may be `Unbounded`.

    A `start` is a known action for each state.
    """

    known: Vertices
    task: Task
    run: Run
    multipliers: Array
    weight: float = 1.0

    def candidates(self, method: str, start: Array | None = None) -> Iterator[Candidate]:
        """The first is by this method, or by the quickest, and only aims at the run's gap."""
        task = self.task
        if task.goal is not None:
            path = ShortestPath(task, self.run, self.multipliers, self.weight)
            yield from path.candidates(method)
            return
        if task.temperature is None:
            name = method if method == "value-iteration" else "policy-iteration"
            start, certificate = self._generated(partial(self._iterate, name), start)
            yield Candidate(self.known.weights(start), certificate, name)
        elif method == "value-iteration":
            yield self._soft_value_iteration()
        yield self.accurate(start)

    def accurate(self, start: Array | None = None) -> Candidate:
        """By policy iteration, with a certificate that is tight on each state's own scale."""
        known = self.known
        task = self.task
        if task.goal is not None:
            return ShortestPath(task, self.run, self.multipliers, self.weight).by_policy_iteration()
        if self.weight and task.temperature is not None:
            policy, values = soft_policy_iteration(task, self.run, self.multipliers)
            return Candidate(
                policy, MDPCertificate(values, None, self.multipliers), "policy-iteration"
            )
        best = []

        def iterate(reward: Array, start: Array | None) -> ValuedPolicy:
            start = known.graph.best(reward) if start is None else start
            found = howard(known.graph, reward, task.discount, self.run, start)
            best.append(known.weights(found.policy))
            raised = with_safety_margin(known, reward, found, task.discount)
            return howard(known.graph, raised, task.discount, self.run, found.policy)

        certificate = self._generated(iterate, start)[1]
        return Candidate(best[-1], certificate, "policy-iteration")

    def _iterate(self, method: str, reward: Array, start: Array | None) -> ValuedPolicy:
        if method == "value-iteration":
            return value_iteration(self.known.graph, reward, self.task.discount, self.run)
        return policy_iteration(self.known.graph, reward, self.task.discount, self.run, start)

    def _soft_value_iteration(self) -> Candidate:
        task = self.task
        graph = self.known.graph
        values = value_iteration(
            graph, task.reward, task.discount, self.run, lambda q: soft_maximum(task, q)[0].value
        ).values
        policy = soft_maximum(task, action_values(task, values))[1]
        return Candidate(policy, MDPCertificate(values, None, self.multipliers), "value-iteration")

    def _generated(
        self, iterate: Callable[[Array, Array | None], ValuedPolicy], start: Array | None
    ) -> tuple[Array, MDPCertificate]:
        """Iterate on the known actions, and again for as long as the oracles offer new ones."""
        known = self.known
        reward = self.task.lagrangian(self.multipliers, self.weight).value
        patience = Patience()
        while True:
            found = iterate(known.of_actions(reward), start)
            certificate = certificate_of(known, found, self.multipliers)
            place = found.policy - known.graph.starts[:-1]
            if (
                self.run.over
                or not known.oracles
                or patience.is_exhausted(found.values, found.bias)
            ):
                return found.policy, certificate
            if not known.generate(objectives(known, self.task, certificate, self.weight)):
                return found.policy, certificate
            start = known.graph.starts[:-1] + place  # new vertices come after a state's old ones
