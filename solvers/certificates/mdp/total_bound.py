"""Bounds on the total of a task that ends.

Let `v` be at least the prize on the ended states, and at least 0 where a policy may stay for ever.
If no usable action has a positive advantage `r + P v − v`, then no policy earns more than `v`. Each
advantage is rounded upwards. On a loop without rewards `v` is constant, and it is exactly 0.

Rewards such as 0.1, 0.2 and −0.3 cancel round a loop, but their floating-point values do not. So a
loop counts as *free* if its mean reward is below 1e-12 of its largest. The witness then has two
parts: `bias` accounts for the rewards on the loop, and `values` is constant on it.
"""

from __future__ import annotations

import numpy as np

from pr_models.mdp.action_graph import ActionGraph, EndComponents
from pr_models.mdp.chains import Drift, drift
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array

#: The rewards of a loop cancel if their mean is below this part of the largest.
LOOP_TIE = 1e-12


def total_ceilings(task: Task, witness: MDPCertificate, reward: Drift) -> Array:
    """For each state, a total that no policy exceeds. A witness may give up a state, by +∞."""
    ending = task.ending
    assert ending is not None
    graph = ending.graph
    given_up = witness.values == np.inf
    values = np.where(given_up, 0, witness.values)
    usable = ending.usable & ~ending.at(given_up)
    totals = values if witness.bias is None else values + witness.bias
    ahead = drift(graph.moves, graph.state, values)
    step = shaped(graph, reward, witness.bias)
    holds = step.mean + ahead.mean + (step.error + ahead.error) <= 0
    if witness.bias is not None:
        is_level = ahead.error == 0
        holds |= free_end_components(graph, usable & is_level, reward, witness.bias).actions
        totals = totals + np.where(witness.bias != 0, EPS * np.abs(totals), 0)
    holds &= graph.moves @ given_up == 0
    prizes = ending.at(ending.ended)
    is_valid = (
        holds[usable].all()
        and (totals[graph.state] >= reward.mean)[prizes].all()
        and (totals >= 0)[ending.havens.states].all()
    )
    bounds = np.where(given_up | ~is_valid, np.inf, totals)
    return np.where(ending.hopeless, -np.inf, bounds)


def has_cancelling_cycle(task: Task, witness: MDPCertificate) -> bool:
    """Whether the bound may rest on the tie."""
    if task.ending is None or witness.bias is None:
        return False
    reward = task.priced(witness.prices)
    loops = free_end_components(task.ending.graph, task.ending.usable, reward, witness.bias)
    return bool(gross_size(reward)[loops.actions].any())


def shaped(graph: ActionGraph, reward: Drift, potential: Array | None) -> Drift:
    """`r + P h − h`, which changes every policy's total from a state by the same amount."""
    error = reward.error + 4 * EPS * np.abs(reward.mean)
    if potential is None:
        return Drift(reward.mean, error)
    ahead = drift(graph.moves, graph.state, potential)
    return Drift(reward.mean + ahead.mean, error + 2 * ahead.error)


def gross_size(reward: Drift) -> Array:
    """About what each reward would be if no priced cost cancelled in it."""
    return np.maximum(np.abs(reward.mean), reward.error / EPS)


def free_end_components(
    graph: ActionGraph, usable: Array, reward: Drift, potential: Array
) -> EndComponents:
    """The loops on which the potential accounts for every reward, to within the tie."""
    step = shaped(graph, reward, potential)
    size = gross_size(reward)
    level = np.abs(potential)
    near = LOOP_TIE * (size + level[graph.state] + graph.moves @ level)
    loops = graph.loops(usable & (step.mean >= -near))
    label = loops.label[graph.state]
    largest = np.zeros(graph.size)
    np.maximum.at(largest, label[loops.actions], size[loops.actions])
    free = loops.actions & (step.mean + step.error <= LOOP_TIE * largest[label])
    return loops if np.array_equal(free, loops.actions) else graph.loops(free)
