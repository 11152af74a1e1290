"""The occupation-measure LP of an MDP: the dual of the LP in the proof of the paper's Theorem 3.

`x` holds the frequency of each coordinate, `mass` that of each state, and `Q` is the table of
transitions. Maximise `r·x`, subject to the cost constraints and to

    discounted:    mass − γ x Q = start
    average:       mass − x Q = 0,    mass + transient_mass − y Q = start
    total reward:  mass + stay − x Q = start

A polytope is lifted as a page's is (Proposition 2): `A a ≤ b` becomes `A x ≤ b · mass`.

The average has Puterman's multichain form, in which `y` counts the transient steps. For a total
reward, `Q` has no transitions from terminal states, and `stay` is the chance of remaining for ever
in an end component, where that is allowed. Only actions that are reachable from the start may have
`x > 0`, since no policy has a circulation that nothing enters.
"""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.formulations.programme import Programme, summed_at, total
from pr_models.mdp.actions import Polytope, Region
from pr_models.mdp.compiled import CompiledMDP
from pr_models.mdp.goal import Goal
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, Sparse, first_flagged, keep_rows

#: A solver takes a binary below 1e-6 for 0, so a big-M of this size lets 0.01 visits through.
_MOST_VISITS = 10_000
#: Each trial of a state that is recurrent under every policy costs a MEC decomposition.
_MOST_TRIALS = 50


def formulate_mdp(
    task: Task, state: Array, coordinates: Sparse, polytopes: Mapping[int, Polytope]
) -> Programme:
    """Each row of `coordinates` is one variable of a state: an action, or a polytope's coordinate.

    Frequencies are multiplied by the number of states, which suits absolute tolerances.
    """
    size = len(task.mdp)
    programme = Programme(np.arange(size).astype(str), sense=task.sense)
    _add_frequencies(programme, task, state, polytopes)
    _add_balance(programme, task, sp.csr_array(coordinates @ task.mdp.transitions))
    programme.cost = total(programme["x"], coordinates @ (task.reward / size))
    for k, constraint in enumerate(task.constraints, 1):
        keys = (np.array([constraint.name], object),)
        sense = "==" if constraint.equality else "<="
        bound = size * constraint.sign * constraint.bound
        cost = total(programme["x"], coordinates @ (constraint.sign * constraint.cost))
        programme.add_rows(f"limit{k}", keys, cost, sense, bound)
    return programme


def _add_frequencies(
    programme: Programme, task: Task, state: Array, polytopes: Mapping[int, Polytope]
) -> None:
    """The variables, with `Σ_a x_sa = mass_s` for listed actions, or else the lifted polytope."""
    size = len(task.mdp)
    kinds = {"x": "mass"} if task.discount is not None else {"x": "mass", "y": "transient_mass"}
    keys = state, (np.arange(len(state)) - np.searchsorted(state, state)).astype(str)
    is_lifted = np.isin(state, list(polytopes))
    goal = task.goal
    upper = np.inf if goal is None else np.where(reachable_actions(goal, task.start), np.inf, 0)
    for name, mass in kinds.items():
        programme.add_variables(name, keys, np.where(is_lifted, -np.inf, 0), upper)
        programme.add_variables(mass, (np.arange(size),))
    listed = np.unique(state[~is_lifted])
    for name, mass in kinds.items():
        unaccounted = summed_at(state, programme[name], size) - programme[mass]
        programme.add_rows(f"{name}_total", (listed,), unaccounted[listed], "==")
        for own, polytope in polytopes.items():
            x = programme[name][state == own]
            _lift_polytope(programme, f"{name}_state{own}", polytope, x, programme[mass][[own]])


def _add_balance(programme: Programme, task: Task, transitions: Sparse) -> None:
    size = len(task.mdp)
    states = (np.arange(size),)
    goal = task.goal
    arriving = (transitions if goal is None else keep_rows(transitions, goal.usable)).T
    if task.discount is None:
        programme.add_rows("balance", states, programme["mass"] - arriving @ programme["x"], "==")
        settling = programme["mass"] + programme["transient_mass"] - arriving @ programme["y"]
        programme.add_rows("settling", states, settling, "==", size * task.start)
        return
    outflow = programme["mass"]
    if goal is not None and goal.costless.states.any():
        own = np.flatnonzero(goal.costless.states)
        programme.add_variables("stay", (own,))
        outflow = programme["mass"] + summed_at(own, programme["stay"], size)
    balance = outflow - task.discount * arriving @ programme["x"]
    programme.add_rows("balance", states, balance, "==", size * task.start)


def reachable_actions(goal: Goal, start: Array) -> Array:
    """The actions reachable from the start, with one for the reward of each terminal state."""
    reached = goal.graph.descendants(start > 0, goal.usable)
    is_first = np.diff(goal.graph.state, prepend=-1) > 0
    return goal.at(reached) & (goal.usable | (goal.at(goal.terminal) & is_first))


def _lift_polytope(
    programme: Programme, name: str, polytope: Polytope, x: Sparse, mass: Sparse
) -> None:
    """`A x ≤ b · mass` for each inequality and bound of the polytope, and `=` for its equations."""
    region = Region.of(polytope)
    eye = sp.eye_array(x.shape[0], format="csr")
    equality = region.equality
    for suffix, matrix, sense, bound in (
        ("ub", region.matrix[~equality], "<=", region.bound[~equality]),
        ("eq", region.matrix[equality], "==", region.bound[equality]),
        ("lower", eye, ">=", region.lower),
        ("upper", eye, "<=", region.upper),
    ):
        rows = np.flatnonzero(np.isfinite(bound))
        lifted = matrix[rows] @ x - sp.csr_array(bound[rows, None]) @ mass
        programme.add_rows(f"{name}_{suffix}", (rows.astype(str),), lifted, sense)


def add_choices(programme: Programme, mdp: CompiledMDP, visits: float) -> None:
    """Make the policy deterministic: a binary for each listed action, and `x ≤ M · choice`.

    This is exact if no policy visits a state more often than `visits`, and if the balance equations
    then have one solution. A point of a polytope is one action already.
    """
    if not round(visits, 6) <= _MOST_VISITS:
        raise InputError(
            f"whole=True is not exact here: a policy may make {visits:.3g} visits, and beyond "
            f"{_MOST_VISITS:,} a solver's tolerance lets an action that is not chosen be taken. "
            "Leave it out, or give a smaller discount or a horizon."
        )
    listed = np.flatnonzero(mdp.listed)
    keys = tuple(key[listed] for key in programme.variables["x"].keys)
    programme.add_variables("choice", keys, 0, 1, integer=True)
    states, place = np.unique(mdp.state[listed], return_inverse=True)
    totals = summed_at(place, programme["choice"], len(states))
    programme.add_rows("one_choice", (states,), totals, "==", 1.0)
    unchosen = programme["x"][listed] - len(mdp) * visits * programme["choice"]
    programme.add_rows("only_chosen", keys, unchosen, "<=")


def check_unichain(mdp: CompiledMDP) -> None:
    """Under the average reward, a flow could lie in a recurrent class that the start never reaches.
    It cannot if one state is recurrent under every policy, which makes the MDP unichain."""
    graph = mdp.graph
    candidates = np.full(len(mdp), not mdp.implicit)
    for _ in range(_MOST_TRIALS):
        state = first_flagged(candidates)
        if state is None:
            break
        avoiding = graph.end_components(mdp.state != state)
        if not avoiding.states.any():
            return
        candidates &= avoiding.label == avoiding.label[np.argmax(avoiding.states)]
    raise InputError(
        "under the average reward, whole=True is exact only for listed actions, and if every "
        "policy keeps visiting one and the same state. No such state was found: give a discount "
        "or a horizon, or leave whole=True out."
    )
