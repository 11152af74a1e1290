"""`solve_mdp`: choose a method for the criterion, and add notes to its checked solution."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.errors import InputError, number, one_of, plural
from pr_models.mdp.goal import Goal
from pr_models.mdp.problem import MDP, compiled_of
from pr_models.mdp.solution import MDPSolution
from pr_models.mdp.task import Task
from pr_models.mdp.unrolling import unrolled
from pr_models.numerics.arrays import Array, first_flagged
from pr_models.solvers.backends.routes import ROUTES
from pr_models.solvers.certificates.mdp.bound import has_cancelling_cycle
from pr_models.solvers.mdp.constrained import solve_constrained
from pr_models.solvers.mdp.shortest_path import by_backward_induction
from pr_models.solvers.mdp.unconstrained import conclude, prove, solve_unconstrained
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Progress, Run, interruptible

MDP_METHODS = ("lp", "value-iteration", "policy-iteration", "lagrangian")
#: These keywords of `solve_mdp` say how to solve, and the others what.
RUN_KEYWORDS = ("method", "via", "time_limit", "gap", "progress")


def solve_mdp(
    mdp: MDP,
    discount: float | None = None,
    *,
    until: Any = None,
    reach: Any = None,
    horizon: int | None = None,
    terminal: Any = None,
    temperature: float | None = None,
    constraints: Mapping[str, Any] | None = None,
    start: Any = None,
    minimize: bool | None = None,
    method: str = "auto",
    via: str = "highspy",
    time_limit: float | None = None,
    gap: float = 1e-9,
    progress: Progress | None = None,
) -> MDPSolution:
    """The best policy, with a proved bound. By default, for the long-run average reward.

    Args:
        discount: from 0 to below 1, for the discounted total.
        until: states, as a list or as flags, for the total reward until one of them is reached,
            over the proper policies, which surely reach one: a stochastic shortest path.
        reach: states, for the chance of reaching one, ever or within a `horizon`. The rewards are
            not used.
        horizon: a number of steps, for the total over them. It may be discounted.
        terminal: the value of each state at the end of the horizon. By default it is 0.
        temperature: each step also earns this times the entropy of the policy, in nats. It needs a
            discount or a horizon, and the policy is then randomised.
        constraints: a mapping from names to `(costs, "<=", bound)`, also with ">=" or "==". Costs
            have the shape of rewards, and are averaged or added up as those are, from `start`.
        start: a state, or a distribution over states. By default it is uniform, or for an MDP
            from `MDP.from_storm` that of its files.
        minimize: take the rewards as costs.
        method: "auto", "lp", "value-iteration" or "policy-iteration"; under constraints, "auto",
            "lp" or "lagrangian".
        via: the route of an LP to HiGHS: "highspy", "cvxpy" or "pyomo".
        time_limit: seconds after which the best policy so far is returned with its bound.
        gap: the relative gap that counts as optimal.
        progress: called now and then with the name of the stage and its gap, 1 if not yet known.

    Example:
        >>> grow, cut = [[0.1, 0.9], [0.1, 0.9]], [[1, 0], [1, 0]]
        >>> forest = pr.MDP([grow, cut], rewards=[[0, 0], [1, 3]])
        >>> pr.solve_mdp(forest, discount=0.9).values.round(3)
        array([13.425, 15.083])
        >>> pr.solve_mdp(forest, horizon=3).policy
        array([[0, 1],
               [0, 0],
               [0, 1]])
    """
    criterion = until, reach, horizon, terminal, temperature
    task = Task.of(compiled_of(mdp), discount, constraints, start, minimize, *criterion)
    run = Run(number("gap", gap, 0, 1), one_of("route", via, ROUTES), progress=progress)
    if time_limit is not None:
        run.deadline = time.monotonic() + number("time_limit", time_limit, 0, math.inf)
    one_of("method", method, ["auto", *MDP_METHODS])
    if task.temperature is not None and (method == "lp" or via != "highspy"):
        raise InputError(
            "with a temperature the programme is not linear: leave out method and via, or take "
            "the conic model from to_cvxpy."
        )
    if method == "auto" and via != "highspy":
        method = "lp"
    if task.constraints and method not in ("auto", "lp", "lagrangian"):
        name = task.constraints[0].name
        raise InputError(f'{method} cannot take the constraint "{name}": use lp or lagrangian.')
    if method == "lagrangian" and not task.constraints:
        raise InputError("lagrangian is for constraints, and there is none: use policy-iteration.")
    with interruptible(run):
        solution = solve_task(task, run, method)
    _add_notes(task, solution, run)
    return replace(solution, notes=tuple(run.notes))


def _add_notes(task: Task, solution: MDPSolution, run: Run) -> None:
    if task.goal is not None and not task.constraints:
        _note_states(task, solution.certificate.values == np.inf, "the total is unbounded", run)
        _note_states(task, task.goal.infeasible, "no policy surely reaches the goal", run)
    if solution.switching:
        run.note(
            "The stationary policy that the optimal frequencies suggest misses the value, as can "
            "happen in a multichain MDP. The optimum is reached by switching once: see `switching`."
        )
    if has_cancelling_cycle(task, solution.certificate):
        run.note("A cycle whose rewards cancel to 12 digits counts as free.")
    if task.goal is not None and task.goal.must_reach and task.sense > 0:
        _note_improper_policies(task.goal, task, run)
    if solution.status != "optimal":
        run.note("The search was stopped." if run.over else "The gap stopped closing.")


def _note_states(task: Task, states: Array, fact: str, run: Run) -> None:
    if states.any():
        example = task.mdp.states.phrase(first_flagged(states))
        which = f"{plural(int(states.sum()), 'state')}, such as {example}"
        run.note(f"From {which}, {fact}. The value there is infinite. The start is not affected.")


def _note_improper_policies(goal: Goal, task: Task, run: Run) -> None:
    """A policy can miss the goal exactly if the start leads to an end component outside it."""
    goes_on = ~goal.at(goal.states)
    is_reached = goal.at(goal.reachable(task.start > 0))
    state = first_flagged(goal.graph.end_components(goes_on & is_reached).states)
    if state is not None:
        name = task.mdp.states.phrase(state)
        run.note(
            f"A policy can miss the goal, by staying in a cycle through {name}. Only those that "
            "surely reach it count here; PRISM and Storm give infinity as the greatest total."
        )


def solve_task(task: Task, run: Run, method: str) -> MDPSolution:
    """By the method for its criterion, without the notes."""
    known = Vertices(task.mdp)
    if task.horizon is not None:
        return _over_horizon(known, task, run, method)
    if task.constraints:
        return solve_constrained(known, task, run, method)
    return solve_unconstrained(known, task, run, method)


def _over_horizon(known: Vertices, task: Task, run: Run, method: str) -> MDPSolution:
    """Value iteration is backward induction. The other methods solve the unrolled task, and
    backward induction at their multipliers gives the proof."""
    if method in ("auto", "value-iteration") and not task.constraints:
        policy, certificate = by_backward_induction(task, np.zeros(0), run)
        method = "value-iteration"
    else:
        found = solve_task(unrolled(task), run, method)
        method = found.method
        steps = found.policy[:-1]
        policy = steps.reshape(task.horizon, len(task.mdp), *steps.shape[1:])
        certificate = by_backward_induction(task, found.certificate.prices, Run())[1]
    return conclude(task, policy, prove(known, task, certificate), run, method)
