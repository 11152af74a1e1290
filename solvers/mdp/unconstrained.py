"""The optimal policy from every state, for a reward or for the Lagrangian of some constraints.

A method gives ever more accurate candidates, until the checker finds one optimal. For a discounted
or an average reward, it runs inside the loop of column generation, which ends when no oracle has a
new vertex. Howard's method gives the last candidate, with a safety margin on each reward for that
action's own rounding. A bound pays for the largest advantage in every state. At the optimal values
for the raised rewards there is none, so rounding is paid for only as often as an action is taken.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import NoStrategyError
from pr_models.mdp.action_graph import ActionGraph
from pr_models.mdp.chains import drift
from pr_models.mdp.compiled import CompiledMDP
from pr_models.mdp.solution import MDPSolution, action_values
from pr_models.mdp.task import MDPCertificate, Switching, Task
from pr_models.numerics.arrays import EPS, Array, csr, row_of_entries, scale_rows
from pr_models.numerics.packed import components
from pr_models.solvers.certificates.mdp.bound import advantages, upper_bounds
from pr_models.solvers.certificates.mdp.checker import PolicyProof, assess
from pr_models.solvers.certificates.mdp.dual_bounds import Multipliers
from pr_models.solvers.mdp.howard import (
    GAIN_TIE,
    ValuedPolicy,
    gain_drift,
    howard,
    neighbour_sizes,
    rounded_advantages,
    soft_policy_iteration,
    total_policy_iteration,
)
from pr_models.solvers.mdp.iteration import policy_iteration, value_iteration
from pr_models.solvers.mdp.lp import lp_policy
from pr_models.solvers.mdp.quotient import Unbounded
from pr_models.solvers.mdp.shortest_path import Candidate, ShortestPath, unbounded_total
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run
from pr_models.solvers.stalling import Patience, rounding_floor

#: A safety margin is this many times the rounding error that it must absorb.
_SAFETY_FACTOR = 2
#: The bound on a polytope adds up the rounding of all its coordinates and constraints.
_POLYTOPE_SAFETY_FACTOR = 100
#: Multipliers for a slightly raised objective leave reduced costs on the safe side of 0.
_RAISED = 1e-13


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
    """Maximises `task.lagrangian(multipliers)`. For a total reward it may be `Unbounded`.

    A `start` is a known action for each state.
    """

    known: Vertices
    task: Task
    run: Run
    multipliers: Array

    def candidates(self, method: str, start: Array | None = None) -> Iterator[Candidate]:
        """The first is by this method, or by the quickest, and only aims at the run's gap."""
        task = self.task
        if task.goal is not None:
            yield from ShortestPath(task, self.run, self.multipliers).candidates(method)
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
            return ShortestPath(task, self.run, self.multipliers).by_policy_iteration()
        if task.temperature is not None:
            policy, values = soft_policy_iteration(task, self.run, self.multipliers)
            certificate = MDPCertificate(values, None, self.multipliers)
            return Candidate(policy, certificate, "policy-iteration")
        best = []

        def iterate(reward: Array, start: Array | None) -> ValuedPolicy:
            start = known.graph.best(reward) if start is None else start
            found = howard(known.graph, reward, task.discount, self.run, start)
            best.append(known.weights(found.policy))
            noise = rounded_advantages(known.graph, reward, found.values, found.bias, task.discount)
            raised = reward + _safety_factor(known) * noise.error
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
            graph, task.reward, task.discount, self.run, lambda q: task.soft_maximum(q)[0].value
        ).values
        policy = task.soft_maximum(action_values(task, values))[1]
        return Candidate(policy, MDPCertificate(values, None, self.multipliers), "value-iteration")

    def _generated(
        self, iterate: Callable[[Array, Array | None], ValuedPolicy], start: Array | None
    ) -> tuple[Array, MDPCertificate]:
        """Iterate on the known actions, and again for as long as the oracles offer new ones."""
        known = self.known
        reward = self.task.lagrangian(self.multipliers).value
        patience = Patience()
        while True:
            policy, values, bias = iterate(known.of_actions(reward), start)
            is_multichain = bias is not None and np.ptp(values) != 0
            raised = _never_rising(known, values) if is_multichain else values
            certificate = MDPCertificate(raised, bias, self.multipliers)
            place = policy - known.graph.starts[:-1]
            is_last = self.run.over or not known.oracles or patience.is_exhausted(values, bias)
            if is_last or not known.generate(objectives(known, self.task, certificate)):
                return policy, certificate
            start = known.graph.starts[:-1] + place  # new vertices come after a state's old ones


def prove(known: Vertices, task: Task, certificate: MDPCertificate) -> PolicyProof:
    duals: dict[tuple[int, str], Multipliers | None] = {}
    penalties = _penalties(known, task, certificate)

    def supply(state: int, purpose: str, objective: Array) -> Multipliers | None:
        if purpose == "penalty":
            duals[state, purpose] = Multipliers(penalties[[state]])
        else:
            raised = objective + _RAISED * np.abs(objective) if purpose == "rise" else objective
            duals[state, purpose] = known.searches[state].multipliers(raised)
        return duals[state, purpose]

    return PolicyProof(certificate, duals, upper_bounds(task, certificate, supply))


def objectives(known: Vertices, task: Task, certificate: MDPCertificate) -> list[Array]:
    """The pricing objectives: each constraint of the primal LP, as `objective·a ≤ 0`."""
    mdp = task.mdp
    reward = task.lagrangian(certificate.prices)
    advantage = advantages(mdp.graph, mdp.mass, reward, certificate, task.discount)
    if certificate.bias is None:
        return [advantage.value]
    rise = drift(mdp.transitions, mdp.state, certificate.values).value
    return [rise, advantage.value + _penalties(known, task, certificate)[mdp.state] * rise]


def _safety_factor(known: Vertices) -> Array:
    is_implicit = np.isin(known.graph.state, list(known.oracles))
    return np.where(is_implicit, _POLYTOPE_SAFETY_FACTOR, _SAFETY_FACTOR)


def _penalties(known: Vertices, task: Task, certificate: MDPCertificate) -> Array:
    """For each state, a multiplier of `P g − g` at which no vertex that lowers the gain has an
    advantage."""
    if certificate.bias is None or not known.oracles:
        return np.zeros(len(task.mdp))
    reward = known.of_actions(task.lagrangian(certificate.prices).value)
    gain, bias, _ = certificate
    rise, tie = gain_drift(known.graph, gain)
    advantage = np.maximum(rounded_advantages(known.graph, reward, gain, bias, None).value, 0)
    return 2 * known.graph.highest(np.divide(advantage, -rise, out=0 * rise, where=rise < -tie))


def _never_rising(known: Vertices, gain: Array) -> Array:
    """A vector `g` just above the gain with `P g ≤ g` for every action, even after rounding.

    States that communicate at one gain form a group with exactly one value. The actions that leave
    a group must lose a little, which is arranged by solving an optimal stopping problem.
    """
    transitions = known.graph.transitions
    state = known.graph.state
    size = len(gain)
    action = row_of_entries(transitions)
    source = state[action]
    target = transitions.indices
    floor = rounding_floor(gain)
    apart = np.abs(gain[target] - gain[source]) > GAIN_TIE * np.abs(gain[source]) + floor
    level = (np.bincount(action, apart, len(state)) == 0)[action]
    group = components(csr(1, source[level], target[level], (size, size)))
    top = np.full(group.max() + 1, -np.inf)
    np.maximum.at(top, group, gain)
    leaves = group[target] != group[source]
    leaving = np.where(leaves, transitions.data, 0)
    end = len(top)  # one more state, to which each group's first action, stopping, leads
    exits = csr(leaving, action, group[target], (len(state), end + 1))
    chance = exits @ np.ones(end + 1)
    rise = drift(transitions, state, top[group])
    noise = rise.error + EPS * neighbour_sizes(known.graph, top[group], leaves) + floor * chance
    exiting = np.flatnonzero(chance > 0)
    margin = (_safety_factor(known) * noise)[exiting] / chance[exiting]
    owner = np.append(np.arange(end + 1), group[state[exiting]])
    order = np.argsort(owner, kind="stable")
    stops = csr(1, np.arange(end), np.full(end, end), (end + 1, end + 1))
    rows = sp.vstack([stops, scale_rows(exits[exiting], 1 / chance[exiting])], "csr")
    stopping = ActionGraph(owner[order], rows[order])
    reward = np.append(np.zeros(end + 1), rise.value[exiting] / chance[exiting] + margin)[order]
    raised = total_policy_iteration(stopping, reward, 1.0, Run(), stopping.starts[:-1]).values
    return (top + raised[:end])[group]


def conclude(task: Task, policy: Any, proof: PolicyProof, run: Run, method: str) -> MDPSolution:
    """From a policy as users see it. Raises `NoStrategyError` if it is improper or infeasible."""
    precision = min(run.gap, 1e-8) / 10  # the evaluation's error counts towards the gap
    solution = assess(task, policy, proof, run.gap, method, precision)
    run.report(method, min(solution.gap, 1))
    return solution


def shown(mdp: CompiledMDP, weights: Array | Switching, randomised: bool) -> Any:
    """A policy in the form that `MDPSolution` describes, from the weight of each coordinate."""
    if isinstance(weights, Switching):
        before, chance, after = weights
        return Switching(shown(mdp, before, randomised), chance, shown(mdp, after, randomised))
    if mdp.implicit:
        parts = zip(mdp.by_state(weights), mdp.by_state(mdp.action), strict=True)
        return [
            own if randomised or state in mdp.implicit else int(actions[own.argmax()])
            for state, (own, actions) in enumerate(parts)
        ]
    if not randomised:
        return mdp.action[weights > 0]
    table = mdp.zeros()
    table[mdp.state, mdp.action] = weights
    return table
