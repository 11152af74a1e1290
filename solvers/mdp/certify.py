"""Turn what a method found into a witness that survives the checker's rounding."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.chains import Drift, drift
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array, csr, keep_rows, row_of_entries, scale_rows
from pr_models.numerics.factorisation import LinearSolver
from pr_models.numerics.packed import components
from pr_models.solvers.certificates.mdp.bound import advantages, ceilings
from pr_models.solvers.certificates.mdp.dual_bounds import Multipliers
from pr_models.solvers.mdp.howard import (
    GAIN_TIE,
    ValuedPolicy,
    gain_drift,
    neighbour_sizes,
    noisy_advantages,
)
from pr_models.solvers.mdp.stalling import dust
from pr_models.solvers.mdp.vertices import Vertices

#: A cushion is this many times the noise that it must absorb.
_CUSHION = 2
#: The bound on a polytope adds up the rounding of all its coordinates and rows.
_POLYTOPE_CUSHION = 100
#: Multipliers for a slightly raised objective leave reduced costs on the safe side of 0.
_RAISED = 1e-13
_MOST_STEPS = 1000


@dataclass(frozen=True, eq=False)
class PolicyProof:
    """A witness, the multipliers of the polytopes, and the ceiling of each state that they give."""

    witness: MDPCertificate
    duals: dict[tuple[int, str], Multipliers | None]
    bounds: Array


def prove(known: Vertices, task: Task, witness: MDPCertificate, weight: float = 1.0) -> PolicyProof:
    duals: dict[tuple[int, str], Multipliers | None] = {}

    penalties = _penalties(known, task, witness, weight)

    def supply(state: int, purpose: str, objective: Array) -> Multipliers | None:
        if purpose == "penalty":
            duals[state, purpose] = Multipliers(penalties[[state]])
        else:
            raised = objective + _RAISED * np.abs(objective) if purpose == "rise" else objective
            duals[state, purpose] = known.searches[state].multipliers(raised)
        return duals[state, purpose]

    return PolicyProof(witness, duals, ceilings(task, witness, supply, weight))


def certificate_of(known: Vertices, found: ValuedPolicy, prices: Array) -> MDPCertificate:
    if found.bias is None or np.ptp(found.values) == 0:
        return MDPCertificate(found.values, found.bias, prices)
    return MDPCertificate(_never_rising(known, found.values), found.bias, prices)


def with_safety_margin(
    known: Vertices, reward: Array, found: ValuedPolicy, discount: float | None
) -> Array:
    """The reward plus room for each action's own rounding.

    A bound pays for the largest advantage in every state. For the values of this reward there is
    none, and an action's rounding is paid for only as often as the action is taken.
    """
    noise = noisy_advantages(known, reward, found, discount).error
    return reward + _factor(known) * noise


def objectives(
    known: Vertices, task: Task, witness: MDPCertificate, weight: float = 1.0
) -> list[Array]:
    """For each coordinate, what an action must not score above 0 on."""
    moves, state = task.process.transitions, task.process.state
    mass = moves @ np.ones(len(task.process))
    reward = task.priced(witness.prices, weight)
    advantage = advantages(moves, state, mass, reward, witness, task.discount).mean
    if witness.bias is None:
        return [advantage]
    rise = drift(moves, state, witness.values).mean
    return [rise, advantage + _penalties(known, task, witness, weight)[state] * rise]


def _factor(known: Vertices) -> Array:
    return np.where(np.isin(known.state, list(known.oracles)), _POLYTOPE_CUSHION, _CUSHION)


def _penalties(known: Vertices, task: Task, witness: MDPCertificate, weight: float) -> Array:
    """For each state, a price on lost gain at which no vertex that loses some has an advantage."""
    if witness.bias is None or not known.oracles:
        return np.zeros(len(task.process))
    reward = known.of_actions(task.priced(witness.prices, weight).mean)
    found = ValuedPolicy(known.starts[:-1], witness.values, witness.bias)
    rise, tie = gain_drift(known, witness.values)
    advantage = np.maximum(noisy_advantages(known, reward, found, None).mean, 0)
    return 2 * known.highest(np.divide(advantage, -rise, out=0 * rise, where=rise < -tie))


def _never_rising(known: Vertices, gain: Array) -> Array:
    """A vector just above the gain whose expectation no action raises, even by rounding.

    States that reach each other at one gain form a group with exactly one value. The actions that
    leave a group must lose a little, which is arranged by solving a problem of optimal stopping.
    """
    moves = known.moves
    size = len(gain)
    action = row_of_entries(moves)
    source = known.state[action]
    target = moves.indices
    apart = np.abs(gain[target] - gain[source]) > GAIN_TIE * np.abs(gain[source]) + dust(gain)
    level = (np.bincount(action, apart, len(known.state)) == 0)[action]
    group = components(csr(1, source[level], target[level], (size, size)))
    top = np.full(group.max() + 1, -np.inf)
    np.maximum.at(top, group, gain)
    leaves = group[target] != group[source]
    leaving = np.where(leaves, moves.data, 0)
    exits = csr(leaving, action, group[target], (len(known.state), len(top)))
    chance = exits @ np.ones(len(top))
    rise = drift(moves, known.state, top[group])
    noise = rise.error + EPS * neighbour_sizes(known, top[group], leaves) + dust(gain) * chance
    real = np.flatnonzero(chance > 0)
    cushion = (_factor(known) * noise)[real] / chance[real]
    needed = Drift(rise.mean[real] / chance[real] + cushion, cushion / 4)
    exits = scale_rows(exits[real], 1 / chance[real])
    return (top + _stopping_values(exits, group[known.state[real]], needed))[group]


def _stopping_values(exits: sp.csr_array, owner: Array, reward: Drift) -> Array:
    """The least `w ≥ 0` with `w ≥ reward + exits @ w` for each exit, by policy iteration."""
    size = exits.shape[1]
    values = np.zeros(size)
    taken = np.full(size, -1)
    for _ in range(_MOST_STEPS):
        margin = reward.mean + exits @ values - values[owner] - reward.error
        better = np.flatnonzero(margin > 0)
        better = better[np.argsort(margin[better], kind="stable")]
        before = taken.copy()
        taken[owner[better]] = better  # the last one, with the largest margin, stays
        if np.array_equal(before, taken):
            break
        rows = keep_rows(exits[np.maximum(taken, 0)], taken >= 0)
        solver = LinearSolver(sp.eye_array(size) - rows, rows)
        values = np.maximum(solver.solve(np.where(taken >= 0, reward.mean[taken], 0)), 0)
    return values
