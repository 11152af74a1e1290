"""Binaries that make the programme's policy deterministic, where that can be done exactly.

Each state chooses one action, and only that one may have a frequency: `x ≤ M · choice`. This is
exact if `M` is proved to bound every frequency, and if the balance of flows then has one solution.
"""

from __future__ import annotations

import numpy as np

from pr_models.errors import InputError
from pr_models.formulations.programme import Programme
from pr_models.mdp.action_graph import ActionGraph
from pr_models.mdp.process import Process
from pr_models.numerics.arrays import csr, first_flagged

#: A solver takes a binary within 1e-6 of 0 for 0, which lets this many millionths of a visit pass.
_MOST_VISITS = 10_000
#: So many states are tried in the search for one that every policy keeps visiting.
_MOST_TRIALS = 50


def add_choices(programme: Programme, process: Process, visits: float) -> None:
    """No policy visits a state more often than `visits`. A point of a polytope is one action."""
    if not round(visits, 6) <= _MOST_VISITS:
        raise InputError(
            f"whole=True is not exact here: a policy may make {visits:.3g} visits, and beyond "
            f"{_MOST_VISITS:,} a solver's tolerance lets an action that is not chosen be taken. "
            "Leave it out, or give a smaller discount or a horizon."
        )
    listed = np.flatnonzero(~np.isin(process.state, list(process.implicit)))
    keys = tuple(key[listed] for key in programme.variables["x"].keys)
    programme.add_variables("choice", keys, 0, 1, integer=True)
    states, place = np.unique(process.state[listed], return_inverse=True)
    totals = csr(1, place, np.arange(len(listed)), (len(states), len(listed)))
    programme.add_rows("one_choice", (states,), totals @ programme["choice"], "==", 1.0)
    unchosen = programme["x"][listed] - len(process) * visits * programme["choice"]
    programme.add_rows("only_chosen", keys, unchosen, "<=")


def check_one_chain(process: Process) -> None:
    """Under the average reward, a flow could lie in a class of states that the start never gets to.
    It cannot if every policy keeps visiting one and the same state."""
    graph = ActionGraph(process.state, process.transitions)
    candidates = np.full(len(process), not process.implicit)
    for _ in range(_MOST_TRIALS):
        state = first_flagged(candidates)
        if state is None:
            break
        avoiding = graph.loops(process.state != state)
        if not avoiding.states.any():
            return
        one_loop = avoiding.label == avoiding.label[np.argmax(avoiding.states)]
        candidates &= one_loop
    raise InputError(
        "under the average reward, whole=True is exact only for listed actions, and if every "
        "policy keeps visiting one and the same state. No such state was found: give a discount "
        "or a horizon, or leave whole=True out."
    )
