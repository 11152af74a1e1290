"""Upper bounds on a total reward, from an excessive function.

Let `v` be at least the terminal reward on terminal states, and at least 0 where a policy may stay
for ever. If no usable action has a positive advantage `r + P v − v`, then no policy earns more than
`v`. Each advantage is rounded upwards. On an end component without rewards `v` is constant, so
there the advantage is exactly 0.

Rewards such as 0.1, 0.2 and −0.3 cancel round a cycle, but their floating-point values do not. So
an end component counts as *free* if its mean reward is below 1e-12 of its largest. The certificate
then has two parts: `bias` is a potential that accounts for the rewards on the component, and
`values` is constant on it.
"""

import numpy as np

from pr_models.mdp.action_graph import ActionGraph, EndComponents
from pr_models.mdp.chains import Rounded, drift
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array

#: The rewards of an end component cancel if their mean is below this fraction of the largest.
CYCLE_TOLERANCE = 1e-12


def total_bounds(task: Task, certificate: MDPCertificate, reward: Rounded) -> Array:
    """For each state, a total that no policy exceeds. A value of +∞ claims nothing."""
    goal = task.goal
    assert goal is not None
    graph = goal.graph
    given_up = certificate.values == np.inf
    values = np.where(given_up, 0, certificate.values)
    usable = goal.usable & ~goal.at(given_up)
    totals = values if certificate.bias is None else values + certificate.bias
    ahead = drift(graph.transitions, graph.state, values)
    step = shaped(graph, reward, certificate.bias)
    holds = step.value + ahead.value + (step.error + ahead.error) <= 0
    if certificate.bias is not None:
        is_level = ahead.error == 0
        holds |= free_end_components(graph, usable & is_level, reward, certificate.bias).actions
        totals = totals + np.where(certificate.bias != 0, EPS * np.abs(totals), 0)
    holds &= graph.transitions @ given_up == 0
    at_terminal = goal.at(goal.terminal)
    is_valid = (
        holds[usable].all()
        and (totals[graph.state] >= reward.value)[at_terminal].all()
        and (totals >= 0)[goal.costless.states].all()
    )
    bounds = np.where(given_up | ~is_valid, np.inf, totals)
    return np.where(goal.infeasible, -np.inf, bounds)


def has_cancelling_cycle(task: Task, certificate: MDPCertificate) -> bool:
    """Whether the bound may rest on `CYCLE_TOLERANCE`."""
    if task.goal is None or certificate.bias is None:
        return False
    reward = task.lagrangian(certificate.prices)
    mecs = free_end_components(task.goal.graph, task.goal.usable, reward, certificate.bias)
    return bool(gross_size(reward)[mecs.actions].any())


def shaped(graph: ActionGraph, reward: Rounded, potential: Array | None) -> Rounded:
    """Potential-based shaping, `r + P h − h`: it changes all totals from a state alike."""
    error = reward.error + 4 * EPS * np.abs(reward.value)
    if potential is None:
        return Rounded(reward.value, error)
    ahead = drift(graph.transitions, graph.state, potential)
    return Rounded(reward.value + ahead.value, error + 2 * ahead.error)


def gross_size(reward: Rounded) -> Array:
    """About what each reward would be if no term of the Lagrangian cancelled in it."""
    return np.maximum(np.abs(reward.value), reward.error / EPS)


def free_end_components(
    graph: ActionGraph, usable: Array, reward: Rounded, potential: Array
) -> EndComponents:
    """The end components on which the potential accounts for every reward, to the tolerance."""
    step = shaped(graph, reward, potential)
    size = gross_size(reward)
    level = np.abs(potential)
    near = CYCLE_TOLERANCE * (size + level[graph.state] + graph.transitions @ level)
    mecs = graph.end_components(usable & (step.value >= -near))
    label = mecs.label[graph.state]
    largest = np.zeros(graph.size)
    np.maximum.at(largest, label[mecs.actions], size[mecs.actions])
    free = mecs.actions & (step.value + step.error <= CYCLE_TOLERANCE * largest[label])
    return mecs if np.array_equal(free, mecs.actions) else graph.end_components(free)
