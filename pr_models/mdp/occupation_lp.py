"""The occupation-measure programme of a Markov decision process.

`x` holds the frequency of each coordinate of each state's actions, and `mass` that of each state.
A polytope is lifted as a page's is: `A a ≤ b` becomes `A x ≤ b · mass`.

    discounted:  mass − γ x Q = start
    average:     mass − x Q = 0,    mass + transient mass − y Q = start
    ending:      mass + stay − x Q = start

`y` counts the steps taken before the process settles, which the multichain case needs. In a task
that ends, `Q` has no moves from the ended states. `stay` is the chance of staying for ever from a
state on, where that is allowed. Only actions that can be taken from the start may have `x > 0`:
a flow round a loop that nothing enters is no policy's.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from pr_models.formulations.programme import Programme
from pr_models.mdp.actions import Polytope
from pr_models.mdp.goal import Ending
from pr_models.mdp.regions import Region
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, Sparse, csr, keep_rows


def formulate_mdp(
    task: Task,
    state: Array,
    coordinates: Sparse,
    polytopes: Mapping[int, Polytope],
) -> Programme:
    """Each row of `coordinates` is one variable of a state: an action, or a polytope's coordinate.

    Frequencies are multiplied by the number of states.
    """
    size = len(task.process)
    programme = Programme(np.arange(len(task.process)).astype(str), sense=task.sense)
    kinds = {"x": "mass"} if task.discount is not None else {"x": "mass", "y": "transient_mass"}
    keys = state, (np.arange(len(state)) - np.searchsorted(state, state)).astype(str)
    lifted = np.isin(state, list(polytopes))
    names = np.array([limit.name for limit in task.limits], object)
    ending = task.ending
    upper = np.inf if ending is None else np.where(playable(ending, task.start), np.inf, 0)
    for name, mass in kinds.items():
        programme.add_variables(name, keys, np.where(lifted, -np.inf, 0), upper)
        programme.add_variables(mass, (np.arange(size),))
    totals = csr(1, state, np.arange(len(state)), (size, len(state)))
    listed = np.unique(state[~lifted])
    for name, mass in kinds.items():
        unaccounted = totals @ programme[name] - programme[mass]
        programme.add_rows(f"{name}_total", (listed,), unaccounted[listed], "==")
        for own, polytope in polytopes.items():
            frequencies = programme[name][state == own]
            own_mass = programme[mass][[own]]
            lift_polytope(programme, f"{name}_state{own}", polytope, frequencies, own_mass)
    moves = sp.csr_array(coordinates @ task.process.transitions)
    arriving = (moves if ending is None else keep_rows(moves, ending.usable)).T
    states = (np.arange(size),)
    if ending is not None and ending.havens.states.any():
        havens = np.flatnonzero(ending.havens.states)
        programme.add_variables("stay", (havens,))
        staying = csr(1, havens, np.arange(len(havens)), (size, len(havens))) @ programme["stay"]
        balance = programme["mass"] + staying - arriving @ programme["x"]
        programme.add_rows("balance", states, balance, "==", size * task.start)
    elif task.discount is None:
        programme.add_rows("balance", states, programme["mass"] - arriving @ programme["x"], "==")
        settling = programme["mass"] + programme["transient_mass"] - arriving @ programme["y"]
        programme.add_rows("settling", states, settling, "==", size * task.start)
    else:
        balance = programme["mass"] - task.discount * arriving @ programme["x"]
        programme.add_rows("balance", states, balance, "==", size * task.start)

    def total(values: Array) -> Sparse:
        return sp.csr_array((coordinates @ values)[None, :]) @ programme["x"]

    programme.cost = total(task.reward / size)
    for k, limit in enumerate(task.limits):
        row = total(limit.sign * limit.cost)
        sense = "==" if limit.equality else "<="
        bound = size * limit.sign * limit.bound
        programme.add_rows(f"limit{k + 1}", (names[[k]],), row, sense, bound)
    return programme


def playable(ending: Ending, start: Array) -> Array:
    """The actions that a policy may come to take; and one for each ended state, for its prize."""
    reached = ending.graph.descendants(start > 0, ending.usable)
    is_first = np.diff(ending.graph.state, prepend=-1) > 0
    return ending.at(reached) & (ending.usable | (ending.at(ending.ended) & is_first))


def lift_polytope(
    programme: Programme, name: str, polytope: Polytope, x: Sparse, mass: Sparse
) -> None:
    """`A x ≤ b · mass` for each of the polytope's inequalities and bounds, and `=` for its
    equations."""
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
