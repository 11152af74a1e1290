"""From an occupation measure back to a policy: `π(a | s) = x_sa / Σ_a x_sa`.

In a multichain MDP no stationary policy need have the optimal frequencies. One that switches once
from the policy of `y` to that of `x`, with the chance `x_s / (x_s + y_s)`, does.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from pr_models.mdp.chains import markov_chain
from pr_models.mdp.task import Switching, Task
from pr_models.numerics.arrays import Array, Sparse, csr, scale_rows
from pr_models.solvers.mdp.vertices import Vertices

#: The frequencies of a state with a smaller share of all visits are rounding error.
_RARE = 1e-13
#: Shares of the uniform policy that are mixed in, in turn, to enter a circulation.
_PERTURBATIONS = (1e-10, 1e-11)


class Flow(NamedTuple):
    """The frequency of each state, and that times the coordinates of its mean action."""

    visits: Array
    coordinates: Sparse

    def times(self, factor: float) -> Flow:
        return Flow(factor * self.visits, factor * self.coordinates)


class Flows(NamedTuple):
    """The two parts of an occupation measure, as in `Frequencies`."""

    recurrent: Flow
    transient: Flow


def by_state(known: Vertices, frequencies: Array) -> Sparse:
    """A number for each known action, in the row of its state."""
    actions = len(frequencies)
    return csr(frequencies, known.state, np.arange(actions), (len(known.mdp), actions))


def flows_of(task: Task, coordinates: Sparse, weight: float) -> Flows:
    """Of a stationary policy, times a weight."""
    chain = markov_chain(task.transitions_of(coordinates), task.discount)
    visits = [weight * part for part in chain.frequencies(task.start)]
    return Flows(*(Flow(part, scale_rows(coordinates, part)) for part in visits))


def total(parts: list[Flows]) -> Flows:
    sums = []
    for flows in zip(*parts, strict=True):
        visits, coordinates = zip(*flows, strict=True)
        sums.append(Flow(np.sum(visits, axis=0), reduce(add, coordinates)))
    return Flows(*sums)


def policies(task: Task, flows: Flows, otherwise: Sparse) -> Iterator[Sparse | Switching]:
    """Stationary policies that the frequencies suggest, and then one that switches."""
    if task.goal is not None:
        yield from _goal_policies(task, flows, otherwise)
        return
    before = _policy(flows.transient, otherwise)
    if task.discount is not None:
        yield before
        return
    after = _policy(flows.recurrent, otherwise)
    yield after
    yield _policy(flows.recurrent, before)
    yield Switching(before, _switching_chance(*flows), after)


def _goal_policies(task: Task, flows: Flows, otherwise: Sparse) -> Iterator[Sparse | Switching]:
    """The best flow may circulate in an end component that it never enters. No policy has that
    flow, but one comes arbitrarily near: it enters very rarely, and stays very long."""
    goal = task.goal
    assert goal is not None
    known = Vertices(task.mdp)
    costless = goal.costless
    staying = known.coordinates[goal.staying_in(costless.states, goal.proper_policy())]

    def suggested(recurrent: Flow, transient: Flow) -> Iterator[Sparse | Switching]:
        stays = costless.around(recurrent.visits > 0)
        moving = _policy(transient, _either(stays, staying, otherwise))
        yield moving
        if stays.any():
            chance = _switching_chance(recurrent, transient, unvisited=0.0)
            yield Switching(moving, np.where(stays, chance, 0), staying)

    yield from suggested(*flows)
    anything = by_state(known, goal.usable | goal.at(goal.terminal))
    uniform = flows_of(task, scale_rows(anything, 1 / anything.sum(axis=1)), 1.0)
    length = uniform.transient.visits.sum() / max(flows.transient.visits.sum(), 1)
    for perturbation in _PERTURBATIONS:
        share = perturbation / max(length, 1)
        added = Flows(*(flow.times(share) for flow in uniform))
        yield from suggested(*total([flows, added]))


def _switching_chance(recurrent: Flow, transient: Flow, unvisited: float = 1.0) -> Array:
    visits = recurrent.visits + transient.visits
    chance = np.full(len(visits), unvisited)
    return np.divide(recurrent.visits, visits, out=chance, where=visits > 0)


def _policy(flow: Flow, otherwise: Sparse) -> Sparse:
    """Each state's mean action; in a rare state, whose frequencies are noise, the other one."""
    common = flow.visits > _RARE * flow.visits.sum()
    factors = np.divide(1, flow.visits, out=np.zeros(len(common)), where=common)
    return _either(common, scale_rows(flow.coordinates, factors), otherwise)


def _either(states: Array, there: Sparse, elsewhere: Sparse) -> Sparse:
    rows = scale_rows(there, states.astype(float)) + scale_rows(elsewhere, (~states).astype(float))
    rows.eliminate_zeros()
    return rows
