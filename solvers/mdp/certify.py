"""From what a method found to a certificate that survives rounding, and to a checked solution."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.chains import Rounded, drift
from pr_models.mdp.compiled import CompiledMDP
from pr_models.mdp.solution import MDPSolution
from pr_models.mdp.task import MDPCertificate, Switching, Task
from pr_models.numerics.arrays import EPS, Array, Sparse, csr, keep_rows, row_of_entries, scale_rows
from pr_models.numerics.factorisation import LinearSolver
from pr_models.numerics.packed import components
from pr_models.solvers.certificates.mdp.bound import advantages, upper_bounds
from pr_models.solvers.certificates.mdp.checker import PolicyProof, assess
from pr_models.solvers.certificates.mdp.dual_bounds import Multipliers
from pr_models.solvers.mdp.howard import (
    GAIN_TIE,
    ValuedPolicy,
    gain_drift,
    neighbour_sizes,
    rounded_advantages,
)
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run
from pr_models.solvers.stalling import rounding_floor

#: A safety margin is this many times the rounding error that it must absorb.
_SAFETY_FACTOR = 2
#: The bound on a polytope adds up the rounding of all its coordinates and constraints.
_POLYTOPE_SAFETY_FACTOR = 100
#: Multipliers for a slightly raised objective leave reduced costs on the safe side of 0.
_RAISED = 1e-13
#: Only a guard: policy iteration for optimal stopping ends in a few steps.
_MOST_STEPS = 1000


class Candidate(NamedTuple):
    """A policy as the weight of each coordinate, a certificate, and the method that gave them."""

    policy: Array
    certificate: MDPCertificate
    method: str


def prove(
    known: Vertices, task: Task, certificate: MDPCertificate, weight: float = 1.0
) -> PolicyProof:
    duals: dict[tuple[int, str], Multipliers | None] = {}
    penalties = _penalties(known, task, certificate, weight)

    def supply(state: int, purpose: str, objective: Array) -> Multipliers | None:
        if purpose == "penalty":
            duals[state, purpose] = Multipliers(penalties[[state]])
        else:
            raised = objective + _RAISED * np.abs(objective) if purpose == "rise" else objective
            duals[state, purpose] = known.searches[state].multipliers(raised)
        return duals[state, purpose]

    return PolicyProof(certificate, duals, upper_bounds(task, certificate, supply, weight))


def certificate_of(known: Vertices, found: ValuedPolicy, multipliers: Array) -> MDPCertificate:
    if found.bias is None or np.ptp(found.values) == 0:
        return MDPCertificate(found.values, found.bias, multipliers)
    return MDPCertificate(_never_rising(known, found.values), found.bias, multipliers)


def with_safety_margin(
    known: Vertices, reward: Array, found: ValuedPolicy, discount: float | None
) -> Array:
    """The reward plus a margin for each action's own rounding.

    A bound pays for the largest advantage in every state. At the optimal values for this reward
    there is none, and an action's rounding is paid for only as often as the action is taken.
    """
    noise = rounded_advantages(known.graph, reward, found.values, found.bias, discount).error
    return reward + _safety_factor(known) * noise


def objectives(
    known: Vertices, task: Task, certificate: MDPCertificate, weight: float = 1.0
) -> list[Array]:
    """The pricing objectives: each constraint of the primal LP, as `objective·a ≤ 0`."""
    mdp = task.mdp
    reward = task.lagrangian(certificate.prices, weight)
    advantage = advantages(mdp.graph, mdp.mass, reward, certificate, task.discount)
    if certificate.bias is None:
        return [advantage.value]
    rise = drift(mdp.transitions, mdp.state, certificate.values).value
    return [rise, advantage.value + _penalties(known, task, certificate, weight)[mdp.state] * rise]


def _safety_factor(known: Vertices) -> Array:
    is_implicit = np.isin(known.graph.state, list(known.oracles))
    return np.where(is_implicit, _POLYTOPE_SAFETY_FACTOR, _SAFETY_FACTOR)


def _penalties(known: Vertices, task: Task, certificate: MDPCertificate, weight: float) -> Array:
    """For each state, a multiplier of `P g − g` at which no vertex that lowers the gain has an
    advantage."""
    if certificate.bias is None or not known.oracles:
        return np.zeros(len(task.mdp))
    reward = known.of_actions(task.lagrangian(certificate.prices, weight).value)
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
    exits = csr(leaving, action, group[target], (len(state), len(top)))
    chance = exits @ np.ones(len(top))
    rise = drift(transitions, state, top[group])
    noise = rise.error + EPS * neighbour_sizes(known.graph, top[group], leaves) + floor * chance
    exiting = np.flatnonzero(chance > 0)
    margin = (_safety_factor(known) * noise)[exiting] / chance[exiting]
    needed = Rounded(rise.value[exiting] / chance[exiting] + margin, margin / 4)
    exits = scale_rows(exits[exiting], 1 / chance[exiting])
    return (top + _stopping_values(exits, group[state[exiting]], needed))[group]


def _stopping_values(exits: Sparse, owner: Array, reward: Rounded) -> Array:
    """The least `w ≥ 0` with `w ≥ reward + exits @ w` for each exit, by policy iteration."""
    size = exits.shape[1]
    values = np.zeros(size)
    taken = np.full(size, -1)
    for _ in range(_MOST_STEPS):
        excess = reward.value + exits @ values - values[owner] - reward.error
        better = np.flatnonzero(excess > 0)
        better = better[np.argsort(excess[better], kind="stable")]
        before = taken.copy()
        taken[owner[better]] = better  # the last one, with the largest excess, stays
        if np.array_equal(before, taken):
            break
        rows = keep_rows(exits[np.maximum(taken, 0)], taken >= 0)
        solver = LinearSolver(sp.eye_array(size, format="csr") - rows, rows)
        values = np.maximum(solver.solve(np.where(taken >= 0, reward.value[taken], 0)), 0)
    return values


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
