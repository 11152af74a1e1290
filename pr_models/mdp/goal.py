"""The goal of a task, and the states and actions that it leaves in play.

The process stops in an *ended* state. The task's reward there is a prize, which is earned once: 1
in the goal of `reach`, and 0 otherwise. So both criteria are totals:

    until:  over the policies that surely get to the goal
    reach:  over all policies; one that stays in a loop for ever earns nothing more
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pr_models.errors import InfeasibleError, InputError
from pr_models.mdp.action_graph import ActionGraph, EndComponents
from pr_models.mdp.process import Process
from pr_models.numerics.arrays import Array, first_flagged, mask_of


@dataclass(frozen=True, eq=False)
class Ending:
    """
    Attributes:
        is_required: whether a policy must get to the goal, as under `until`.
        hopeless: the states from which it must, and none surely does.
        ended: those, the goal, and the states from which no path leads to it.
        usable: the actions of the other states that cannot lead to a hopeless one.
        havens: the loops in which a policy may stay for ever. No constraint has a cost there.
    """

    graph: ActionGraph
    goal: Array
    is_required: bool
    hopeless: Array
    ended: Array
    usable: Array
    havens: EndComponents

    @classmethod
    def until(cls, process: Process, goal: Array) -> Ending:
        graph = ActionGraph(process.state, process.transitions)
        every_action = np.ones(len(process.state), bool)
        usable = graph.surely(goal, every_action)
        ended = ~graph.owners(usable)
        return cls(graph, goal, True, ended & ~goal, ended, usable, graph.loops(~every_action))

    @classmethod
    def reach(cls, process: Process, goal: Array, is_free: Array) -> Ending:
        """`is_free` flags the actions on which no constraint has a cost."""
        graph = ActionGraph(process.state, process.transitions)
        ended = goal | ~graph.ancestors(goal, np.ones(len(process.state), bool))
        usable = ~ended[process.state]
        nowhere = np.zeros(len(process), bool)
        return cls(graph, goal, False, nowhere, ended, usable, graph.loops(usable & is_free))

    def check_start(self, start: Array) -> None:
        state = first_flagged(self.hopeless & (start > 0))
        if state is None:
            return
        every_action = np.ones(len(self.usable), bool)
        dead_ends = ~self.graph.ancestors(self.goal, every_action)
        cause = "no path leads there"
        if not dead_ends[state]:
            ahead = self.graph.descendants(np.arange(len(start)) == state, ~self.at(self.goal))
            dead_end = first_flagged(ahead & dead_ends)
            cause = f"each risks a dead end, such as state {dead_end}"
        raise InfeasibleError(
            f"from state {state}, no policy surely reaches the goal: {cause}. Start elsewhere, "
            "add the dead ends to the goal, or ask for the chance of getting there, with reach."
        )

    def at(self, states: Array) -> Array:
        """The actions of the flagged states."""
        return states[self.graph.state]

    def way_out(self) -> Array:
        """A policy that surely ends, as the place of each state's action in the process."""
        policy = self.graph.towards(self.ended, self.usable)
        return np.where(self.ended, self.graph.best(self.at(self.ended)), policy)

    def way_to_stay(self) -> Array:
        """The place of an action that stays in its haven, or −1."""
        return self.graph.best(self.havens.actions)


def goal_flags(process: Process, given: Any) -> Array:
    """From one state, several, or a flag for each."""
    size = len(process)
    remedy = f"give states from 0 to {size - 1}, or True or False for each of the {size:,} states"
    if isinstance(given, str):
        raise InputError(f'{remedy}. For a label, give mdp.labels["{given}"].')
    try:
        items = np.atleast_1d(list(given) if isinstance(given, set | frozenset) else given)
    except ValueError:
        raise InputError(f"{remedy}.") from None
    if items.dtype == bool and items.shape == (size,):
        goal = items.copy()
    elif items.size == 0:
        goal = np.zeros(size, bool)
    elif items.dtype.kind not in "iu" or items.ndim != 1:
        raise InputError(f"{remedy}.")
    elif (outside := first_flagged((items < 0) | (items >= size))) is not None:
        raise InputError(f"there is no state {items[outside]}: {remedy}.")
    elif len(items) == size > len(np.unique(items)) and items.max() <= 1:
        raise InputError(f"these look like flags, but are the numbers 0 and 1: {remedy}.")
    else:
        goal = mask_of(items, size)
    if not goal.any():
        raise InputError(f"the goal has no state: {remedy}.")
    return _with_end_of_episodes(process, goal)


def _with_end_of_episodes(process: Process, goal: Array) -> Array:
    """The state that was added for the end of an episode stands for the states in which it ends."""
    named = goal[process.episode_ends]
    if goal[-1] or not named.any():
        return goal
    if not named.all():
        inside = process.episode_ends[named][0]
        outside = process.episode_ends[~named][0]
        raise InputError(
            f"episodes that end in state {inside} or in state {outside} both go to state "
            f"{len(process) - 1}, so the goal needs both or neither. To tell them apart, let every "
            "action of each stay put and earn nothing."
        )
    goal[-1] = True
    return goal
