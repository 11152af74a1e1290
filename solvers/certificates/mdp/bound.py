"""Upper bounds on an MDP's optimum from any certificate.

The *advantage* of an action is its Bellman residual at the certificate's values, rounded upwards:

    discounted:  r + γ P v − v          average:  r + P h − h − g

Discounted, the optimum is at most `v + max advantage / (1 − γ)`. At a temperature, the soft maximum
of each state's advantages takes their place.

The average rests on the multichain optimality equations, as in the proof of the paper's Theorem 3.
Suppose that `P g ≤ g` for every action. Then `g` is constant on each recurrent class of any policy,
so only *level* actions, whose successors all have their state's `g`, can recur. The optimum is at
most `g + max advantage` over those. If some action may raise `g`, the constant `max g` takes its
place.

Over a horizon, a certificate has values `v_t` for each step and for the end. If `v_T` is at least
the terminal value, and no advantage `r + γ P v_(t+1) − v_t` is positive, then `v_0` is a bound.

Up to a goal, the certificate is an excessive function. Let `v` be at least the terminal reward on
terminal states, and at least 0 where a policy may stay for ever. If no usable action has a positive
advantage `r + P v − v`, then no policy earns more than `v`. On an end component without rewards `v`
is constant, so there the advantage is exactly 0.

Rewards such as 0.1, 0.2 and −0.3 cancel round a cycle, but their floating-point values do not. So
an end component counts as *free* if its mean reward is below 1e-12 of its largest. The certificate
then has two parts: `bias` is a potential that accounts for the rewards on the component, and
`values` is constant on it. No other tolerance enters a bound.
"""

import numpy as np

from pr_models.mdp.action_graph import ActionGraph, EndComponents
from pr_models.mdp.chains import Rounded, drift
from pr_models.mdp.compiled import ROW_TOLERANCE, CompiledMDP
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array, csr, row_of_entries
from pr_models.numerics.packed import components
from pr_models.solvers.certificates.mdp.dual_bounds import ImplicitState, Supplier

#: If plain products could lose more than this over the horizon, differences are summed instead.
_PLAIN_ROUNDING = 2e-11
#: The rewards of an end component cancel if their mean is below this fraction of the largest.
CYCLE_TOLERANCE = 1e-12


def upper_bounds(task: Task, certificate: MDPCertificate, supplier: Supplier) -> Array:
    """For each state, a value of the Lagrangian that no policy exceeds."""
    mdp = task.mdp
    reward = task.lagrangian(certificate.prices)
    implicit = [ImplicitState(mdp, state, supplier) for state in mdp.implicit]
    values, excess = certificate.values, 0.0
    if task.horizon is not None:
        values = _horizon_bounds(task, certificate, reward)
    elif task.goal is not None:
        values = _total_bounds(task, certificate, reward)
    elif task.discount is None:
        values, excess = _gain_and_excess(mdp, certificate, reward, implicit)
    else:
        excess = _largest_discounted(task, certificate, reward, implicit) / (1 - task.discount)
    constants = certificate.prices * [item.sign * item.bound for item in task.constraints]
    gross = np.abs(np.nan_to_num(values)) + abs(excess) + np.abs(constants).sum()
    is_exact = excess == 0 and not constants.any()
    rounding = 0.0 if is_exact else EPS * (len(constants) + 4) * gross
    bounds = values + excess + constants.sum() + rounding
    return np.where(np.isnan(bounds), np.inf, bounds)


def advantages(
    graph: ActionGraph,
    mass: Array | float,
    reward: Rounded,
    certificate: MDPCertificate,
    discount: float | None,
) -> Rounded:
    """Of rows with this total probability, from a reward with its own error."""
    if discount is None:
        assert certificate.bias is not None
        ahead = drift(graph.transitions, graph.state, certificate.bias)
        level = mass * certificate.values[graph.state]
    else:
        change, error = drift(graph.transitions, graph.state, certificate.values)
        ahead = Rounded(discount * change, discount * error)
        level = (1 - discount) * mass * certificate.values[graph.state]
    rounding = 4 * EPS * (np.abs(reward.value) + np.abs(level))
    return Rounded(reward.value + ahead.value - level, reward.error + ahead.error + rounding)


def _largest_discounted(
    task: Task, certificate: MDPCertificate, reward: Rounded, implicit: list[ImplicitState]
) -> float:
    """The largest advantage, or at a temperature the largest soft maximum of a state's."""
    mdp = task.mdp
    if implicit or task.temperature is not None:
        found = advantages(mdp.graph, mdp.mass, reward, certificate, task.discount)
        if implicit:
            return _largest(found, mdp.listed, implicit)
        return upper_maximum(task, found.value + found.error).max()
    # One matrix product rules out most actions.
    values = certificate.values
    rough = reward.value + task.discount * (mdp.transitions @ values) - values[mdp.state]
    gross = np.abs(reward.value).max() + 2 * np.abs(values).max()
    rounding = EPS * (np.diff(mdp.transitions.indptr).max() + 8) * gross + reward.error.max()
    rows = np.flatnonzero(~(rough < rough.max() - 2 * rounding))
    contenders = ActionGraph(mdp.state[rows], mdp.transitions[rows])
    reward = Rounded(reward.value[rows], reward.error[rows])
    found = advantages(contenders, 1.0, reward, certificate, task.discount)
    return (found.value + found.error).max()


def _gain_and_excess(
    mdp: CompiledMDP, certificate: MDPCertificate, reward: Rounded, implicit: list[ImplicitState]
) -> tuple[Array, float]:
    """A gain, and the most by which the optimum exceeds it."""
    rise = drift(mdp.transitions, mdp.state, certificate.values)
    recurring = _recurring(mdp, rise, implicit)
    if recurring is None:
        certificate = certificate._replace(values=np.full(len(mdp), certificate.values.max()))
        rise = drift(mdp.transitions, mdp.state, certificate.values)
        recurring = np.ones(len(mdp.state), bool)
    advantage, error = advantages(mdp.graph, mdp.mass, reward, certificate, None)
    implicit = [own for own in implicit if recurring[own.coordinates[0]]]
    # A polytope's level actions cannot be listed. Any multiple of the drift of `g` may be added
    # instead, since that is 0 on them, and tells against the others.
    for own in implicit:
        rows = own.coordinates
        penalty = own.penalty()
        error[rows] += abs(penalty) * (rise.error[rows] + 2 * EPS * np.abs(rise.value[rows]))
        error[rows] += EPS * np.abs(advantage[rows])
        advantage[rows] += penalty * rise.value[rows]
    return certificate.values, _largest(Rounded(advantage, error), recurring & mdp.listed, implicit)


def _recurring(mdp: CompiledMDP, rise: Rounded, implicit: list[ImplicitState]) -> Array | None:
    """Flags for at least the coordinates that can recur; None if an action may raise `g`."""
    if not ((rise.value + rise.error)[mdp.listed] <= 0).all():
        return None
    level = rise.error == 0
    for own in implicit:
        highest = own.upper_bound("rise", rise)
        if not highest <= 0:
            return None
        level[own.coordinates] = highest == 0
    # Nor can an action recur if it may lead to a state from which level actions do not return.
    row = row_of_entries(mdp.transitions)
    target = mdp.transitions.indices
    used = level[row]
    labels = components(csr(1, mdp.state[row[used]], target[used], (len(mdp),) * 2))
    return level & ~(mdp.graph.may_cross(labels) & mdp.listed)


def _largest(advantage: Rounded, listed: Array, implicit: list[ImplicitState]) -> float:
    """Among the flagged listed actions, and all actions of these states."""
    largest = [(advantage.value + advantage.error).max(where=listed, initial=-np.inf)]
    for own in implicit:
        highest = own.upper_bound("advantage", advantage)
        # An action is scaled to a total probability of 1.
        largest.append(highest + 2 * ROW_TOLERANCE * abs(highest))
    return float(np.max(largest))


class Stage:
    """`r + γ P v` for each action, and a bound on its rounding."""

    def __init__(self, task: Task) -> None:
        assert task.horizon is not None and task.discount is not None
        self.transitions = task.transitions
        self.state = task.mdp.state
        self.discount = task.discount
        self.rounding = 2 * EPS * (np.diff(self.transitions.indptr) + 2)
        self.is_plain = task.horizon * self.rounding.max() <= _PLAIN_ROUNDING

    def scores(self, reward: Rounded, values: Array) -> Rounded:
        if self.is_plain:
            ahead = self.transitions @ values
            has_one_sign = values.min() >= 0 or values.max() <= 0
            gross = np.abs(ahead) if has_one_sign else self.transitions @ np.abs(values)
            error = self.rounding * gross
        else:
            change, error = drift(self.transitions, self.state, values)
            ahead = values[self.state] + change
            error += 2 * EPS * np.abs(ahead)
        error = self.discount * error + reward.error + EPS * np.abs(reward.value)
        return Rounded(reward.value + self.discount * ahead, error)


def upper_maximum(task: Task, scores: Array, safety_factor: float = 1.0) -> Array:
    """The maximum of each state's scores; or their soft maximum, rounded upwards."""
    if task.temperature is None:
        return np.maximum.reduceat(scores, task.mdp.starts[:-1])
    value, error = task.soft_maximum(scores)[0]
    return value + safety_factor * error


def _horizon_bounds(task: Task, certificate: MDPCertificate, reward: Rounded) -> Array:
    stage = Stage(task)
    values = certificate.values
    is_valid = (values[-1] >= task.terminal).all()
    for step in range(len(values) - 1):
        mean, error = stage.scores(reward, values[step + 1])
        is_valid &= (upper_maximum(task, mean + error) <= values[step]).all()
    return np.where(is_valid, values[0], np.inf)


def _total_bounds(task: Task, certificate: MDPCertificate, reward: Rounded) -> Array:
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
    return bool(reward.gross[mecs.actions].any())


def shaped(graph: ActionGraph, reward: Rounded, potential: Array | None) -> Rounded:
    """Potential-based shaping, `r + P h − h`: it changes all totals from a state alike."""
    error = reward.error + 4 * EPS * np.abs(reward.value)
    if potential is None:
        return Rounded(reward.value, error)
    ahead = drift(graph.transitions, graph.state, potential)
    return Rounded(reward.value + ahead.value, error + 2 * ahead.error)


def free_end_components(
    graph: ActionGraph, usable: Array, reward: Rounded, potential: Array
) -> EndComponents:
    """The end components on which the potential accounts for every reward, to the tolerance."""
    step = shaped(graph, reward, potential)
    size = reward.gross
    level = np.abs(potential)
    near = CYCLE_TOLERANCE * (size + level[graph.state] + graph.transitions @ level)
    mecs = graph.end_components(usable & (step.value >= -near))
    label = mecs.label[graph.state]
    largest = np.zeros(graph.size)
    np.maximum.at(largest, label[mecs.actions], size[mecs.actions])
    free = mecs.actions & (step.value + step.error <= CYCLE_TOLERANCE * largest[label])
    return mecs if np.array_equal(free, mecs.actions) else graph.end_components(free)
