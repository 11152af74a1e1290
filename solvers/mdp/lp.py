"""The occupation-measure LP on the known actions, and the way back: `π(a | s) = x_sa / Σ_a x_sa`.

In a multichain MDP no stationary policy need have the optimal frequencies. One that switches once
from the policy of `y` to that of `x`, with the chance `x_s / (x_s + y_s)`, does.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pr_models.errors import Error, NoStrategyError
from pr_models.mdp.chains import Frequencies, markov_chain
from pr_models.mdp.compiled import CompiledMDP
from pr_models.mdp.occupation_lp import formulate_mdp
from pr_models.mdp.task import Switching, Task
from pr_models.numerics.arrays import Array, mask_of
from pr_models.numerics.factorisation import KRYLOV_SIZE
from pr_models.solvers.backends.routes import solve_programme
from pr_models.solvers.mdp.quotient import Quotient
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run

#: Frequencies are about 1 in the LP, and smaller ones than this are HiGHS's rounding.
_NOISE = 1e-12
#: The frequencies of a state with a smaller share of all visits are rounding error.
_RARE = 1e-13
#: Shares of the uniform policy that are mixed in, in turn, to enter a circulation.
_PERTURBATIONS = (1e-10, 1e-11)


def solve_lp(known: Vertices, task: Task, run: Run) -> tuple[Frequencies, Array] | None:
    """The frequencies of the known actions, and the multipliers of the constraints.

    None if HiGHS gives no optimum, which proves nothing.
    """
    run.report("lp", 1.0)
    size = len(task.mdp)
    programme = formulate_mdp(replace(task, sense=1), known.graph.state, known.coordinates, {})
    try:
        answer = solve_programme(programme, run, isolated=size > KRYLOV_SIZE)
    except Error:  # the coefficients differ too much in size for it
        return None
    if answer.status != "optimal" or answer.point is None:
        return None
    x = programme["x"] @ answer.point
    if task.discount is None:
        parts = Frequencies(x, programme["y"] @ answer.point)
    else:
        staying = np.zeros(len(x))
        if task.goal is not None and "stay" in programme.variables:
            costless = task.goal.costless
            actions = known.graph.best(costless.actions)[costless.states]
            staying[actions] = programme["stay"] @ answer.point
        parts = Frequencies(staying, x)
    frequencies = Frequencies(*(np.where(part > _NOISE, part / size, 0) for part in parts))
    names = [f"limit{k + 1}" for k in range(len(task.constraints))]
    duals = size * np.array([answer.duals[name][0] for name in names])
    is_free = np.array([constraint.equality for constraint in task.constraints], bool)
    return frequencies, np.where(is_free, duals, np.maximum(duals, 0))


def lp_policy(known: Vertices, task: Task, run: Run) -> Array | None:
    """Every state with a finite value is a start, so that the policy is optimal from each."""
    graph = known.graph
    goal = task.goal
    is_finite = np.ones(graph.size, bool)
    if goal is not None:
        is_finite = ~(goal.infeasible | Quotient(task, task.lagrangian(np.zeros(0)), run).unbounded)
    answer = solve_lp(known, replace(task, start=is_finite / is_finite.sum()), run)
    if answer is None and run.over and goal is None:
        raise NoStrategyError(
            "HiGHS stopped without a solution: allow more time, or use policy-iteration."
        )
    if answer is None:
        return None
    recurrent, transient = answer[0]
    recurs = graph.owners(recurrent > 0)
    policy = np.where(recurs, graph.best(recurrent), graph.best(transient))
    if goal is None:
        return policy
    return goal.staying_in(recurs, np.where(is_finite, policy, goal.proper_policy()))


def policies(task: Task, flows: Array, otherwise: Array) -> Iterator[Array | Switching]:
    """Stationary policies that an occupation measure suggests, and then one that switches.

    `flows` has two rows, as `Frequencies` has. They and the policies have a column a coordinate.
    """
    mdp = task.mdp
    if task.goal is not None:
        yield from _goal_policies(task, flows, otherwise)
        return
    recurrent, transient = flows
    before = mean_actions(mdp, transient, otherwise)
    if task.discount is not None:
        yield before
        return
    after = mean_actions(mdp, recurrent, otherwise)
    yield after
    yield mean_actions(mdp, recurrent, before)
    yield Switching(before, _switching_chance(mdp, flows, unvisited=1.0), after)


def mean_actions(mdp: CompiledMDP, flow: Array, otherwise: Array, rare: float = _RARE) -> Array:
    """Each state's mean action; in a rare state, whose frequencies are noise, the other one."""
    visits = _visits(mdp, flow)
    is_common = (visits > rare * visits.sum())[mdp.state]
    return np.divide(flow, visits[mdp.state], out=otherwise.astype(float), where=is_common)


def _goal_policies(task: Task, flows: Array, otherwise: Array) -> Iterator[Array | Switching]:
    """The best flow may circulate in an end component that it never enters. No policy has that
    flow, but one comes arbitrarily near: it enters very rarely, and stays very long."""
    mdp = task.mdp
    goal = task.goal
    assert goal is not None
    staying = mask_of(goal.staying_in(goal.costless.states, goal.proper_policy()), len(mdp.state))

    def suggested(flows: Array) -> Iterator[Array | Switching]:
        recurrent, transient = flows
        stays = goal.costless.around(_visits(mdp, recurrent) > 0)
        moving = mean_actions(mdp, transient, np.where(goal.at(stays), staying, otherwise))
        yield moving
        if stays.any():
            chance = _switching_chance(mdp, flows, unvisited=0.0)
            yield Switching(moving, np.where(stays, chance, 0), staying)

    yield from suggested(flows)
    anything = mdp.rows_of(mean_actions(mdp, goal.usable | goal.at(goal.terminal), otherwise))
    visits = markov_chain(task.transitions_of(anything), task.discount).frequencies(task.start)
    uniform = np.array(visits) @ anything
    length = visits.transient.sum() / max(flows[1].sum(), 1)
    for perturbation in _PERTURBATIONS:
        yield from suggested(flows + perturbation / max(length, 1) * uniform)


def _switching_chance(mdp: CompiledMDP, flows: Array, unvisited: float) -> Array:
    recurrent, transient = (_visits(mdp, flow) for flow in flows)
    visits = recurrent + transient
    return np.divide(recurrent, visits, out=np.full(len(mdp), unvisited), where=visits > 0)


def _visits(mdp: CompiledMDP, flow: Array) -> Array:
    return np.bincount(mdp.state, flow * mdp.mass)
