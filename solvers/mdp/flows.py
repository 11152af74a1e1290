"""From the frequencies of actions to policies that have them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.chains import markov_chain
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, Sparse, csr, scale_rows
from pr_models.solvers.mdp.conclude import Plays
from pr_models.solvers.mdp.vertices import Vertices

#: A state with a smaller share of all visits takes a policy that is best from there as well.
_RARE = 1e-13
#: A flow round a loop that nothing enters gets these shares of a policy that goes everywhere.
_TRICKLES = (1e-10, 1e-11)


class Flow(NamedTuple):
    """The frequency of each state, and that times the coordinates of its mean action."""

    visits: Array
    coordinates: Sparse


def by_state(known: Vertices, frequencies: Array) -> Sparse:
    """A number for each known action, in the row of its state."""
    actions = len(frequencies)
    return csr(frequencies, known.state, np.arange(actions), (len(known.process), actions))


def flows_of(task: Task, coordinates: Sparse, weight: float) -> list[Flow]:
    """Of a stationary policy, times a weight."""
    chain = markov_chain(task.moves_of(coordinates), task.discount)
    visits = [weight * part for part in chain.frequencies(task.start)]
    return [Flow(part, scale_rows(coordinates, part)) for part in visits]


def total(parts: list[list[Flow]]) -> list[Flow]:
    sums = []
    for flows in zip(*parts, strict=True):
        visits, coordinates = zip(*flows, strict=True)
        sums.append(Flow(np.sum(visits, axis=0), sum(coordinates)))
    return sums


def policies(task: Task, flows: list[Flow], otherwise: Sparse) -> Iterator[Plays]:
    """Stationary policies that the frequencies suggest, and then one that switches."""
    if task.ending is not None:
        yield from _ending_policies(task, flows, otherwise)
        return
    lasting, *passing = flows
    settled = _policy(lasting, otherwise)
    yield (settled,)
    if passing:
        before = _policy(passing[0], otherwise)
        yield (_policy(lasting, before),)
        yield before, settled, _chance_of_settling(lasting, passing[0])


def _ending_policies(task: Task, flows: list[Flow], otherwise: Sparse) -> Iterator[Plays]:
    """The best flow may go round a loop that it never enters. No policy has that flow, but one
    comes as near as is wanted: it enters the loop very rarely, and stays there very long."""
    ending = task.ending
    assert ending is not None
    known = Vertices(task.process)
    havens = ending.havens
    way_out = ending.way_out()
    staying = known.coordinates[np.where(havens.states, ending.way_to_stay(), way_out)]

    def suggested(lasting: Flow, passing: Flow) -> Iterator[Plays]:
        stays = havens.around(lasting.visits > 0)
        moving = _policy(passing, _either(stays, staying, otherwise))
        yield (moving,)
        if stays.any():
            chance = _chance_of_settling(lasting, passing, unvisited=0.0)
            yield moving, staying, np.where(stays, chance, 0)

    yield from suggested(*flows)
    anything = by_state(known, (ending.usable | ending.at(ending.ended)).astype(float))
    wandering = flows_of(task, scale_rows(anything, 1 / anything.sum(axis=1)), 1.0)
    length = wandering[1].visits.sum() / max(flows[1].visits.sum(), 1)
    for trickle in _TRICKLES:
        share = trickle / max(length, 1)
        added = [Flow(share * flow.visits, share * flow.coordinates) for flow in wandering]
        yield from suggested(*total([flows, added]))


def _chance_of_settling(lasting: Flow, passing: Flow, unvisited: float = 1.0) -> Array:
    visits = lasting.visits + passing.visits
    return np.divide(lasting.visits, visits, out=np.full(len(visits), unvisited), where=visits > 0)


def _policy(flow: Flow, otherwise: Sparse) -> Sparse:
    """Each state's mean action; in a rare state, whose frequencies are noise, the other one."""
    common = flow.visits > _RARE * flow.visits.sum()
    factors = np.divide(1, flow.visits, out=np.zeros(len(common)), where=common)
    return _either(common, scale_rows(sp.csr_array(flow.coordinates), factors), otherwise)


def _either(states: Array, there: Sparse, elsewhere: Sparse) -> Sparse:
    rows = scale_rows(there, states.astype(float)) + scale_rows(elsewhere, (~states).astype(float))
    rows.eliminate_zeros()
    return rows
