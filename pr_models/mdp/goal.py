"""The goal of a total-reward criterion, and the states and actions that it leaves relevant.

The MDP stops in a *terminal* state, where it earns a terminal reward once: 1 in the goal of
`reach`, and 0 otherwise. So both criteria are expected total rewards:

    until:  a stochastic shortest path problem. Only proper policies count: those that reach the
            goal with probability 1.
    reach:  all policies count. One that stays in an end component for ever earns nothing more.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pr_models.errors import InfeasibleError, InputError
from pr_models.mdp.action_graph import ActionGraph, EndComponents
from pr_models.mdp.compiled import CompiledMDP
from pr_models.numerics.arrays import Array, first_flagged, mask_of


@dataclass(frozen=True, eq=False)
class Goal:
    """The goal's `states`, and where else the MDP terminates.

    Attributes:
        must_reach: whether a policy must be proper, as under `until`.
        infeasible: the states from which it must, and none is.
        terminal: those, the goal, and the states from which no path leads to it.
        usable: the actions of the other states that cannot lead to an infeasible one.
        costless: the end components in which a policy may stay for ever, as no constraint has a
            cost there.
    """

    graph: ActionGraph
    states: Array
    must_reach: bool
    infeasible: Array
    terminal: Array
    usable: Array
    costless: EndComponents

    @classmethod
    def until(cls, mdp: CompiledMDP, goal: Array) -> Goal:
        graph = ActionGraph(mdp.state, mdp.transitions)
        every_action = np.ones(len(mdp.state), bool)
        usable = graph.almost_surely(goal, every_action)
        terminal = ~graph.owners(usable)
        nowhere = graph.end_components(~every_action)
        return cls(graph, goal, True, terminal & ~goal, terminal, usable, nowhere)

    @classmethod
    def reach(cls, mdp: CompiledMDP, goal: Array, is_free: Array) -> Goal:
        """`is_free` flags the actions on which no constraint has a cost."""
        graph = ActionGraph(mdp.state, mdp.transitions)
        terminal = goal | ~graph.ancestors(goal, np.ones(len(mdp.state), bool))
        usable = ~terminal[mdp.state]
        costless = graph.end_components(usable & is_free)
        return cls(graph, goal, False, np.zeros(len(mdp), bool), terminal, usable, costless)

    def check_start(self, start: Array) -> None:
        state = first_flagged(self.infeasible & (start > 0))
        if state is None:
            return
        every_action = np.ones(len(self.usable), bool)
        dead_ends = ~self.graph.ancestors(self.states, every_action)
        cause = "no path leads there"
        if not dead_ends[state]:
            ahead = self.reachable(np.arange(len(start)) == state)
            dead_end = first_flagged(ahead & dead_ends)
            cause = f"each risks a dead end, such as state {dead_end}"
        raise InfeasibleError(
            f"from state {state}, no policy surely reaches the goal: {cause}. Start elsewhere, "
            "add the dead ends to the goal, or ask for the chance of getting there, with reach."
        )

    def at(self, states: Array) -> Array:
        """The actions of the flagged states."""
        return states[self.graph.state]

    def proper_policy(self) -> Array:
        """A policy that terminates with probability 1, as a coordinate for each state."""
        policy = self.graph.towards(self.terminal, self.usable)
        return np.where(self.terminal, self.graph.best(self.at(self.terminal)), policy)

    def staying_in(self, states: Array, otherwise: Array) -> Array:
        """A policy that stays for ever in the costless end components of these states."""
        staying = self.graph.best(self.costless.actions)
        return np.where(self.costless.around(states), staying, otherwise)

    def reachable(self, sources: Array) -> Array:
        """The states to which these may lead, up to the goal."""
        return self.graph.descendants(sources, ~self.at(self.states))


def goal_flags(mdp: CompiledMDP, given: Any) -> Array:
    """From one state, several, or a flag for each."""
    size = len(mdp)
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
    return _with_end_of_episodes(mdp, goal)


def _with_end_of_episodes(mdp: CompiledMDP, goal: Array) -> Array:
    """The state that was added for the end of an episode stands for the states in which it ends."""
    named = goal[mdp.episode_ends]
    if goal[-1] or not named.any():
        return goal
    if not named.all():
        inside = mdp.episode_ends[named][0]
        outside = mdp.episode_ends[~named][0]
        raise InputError(
            f"episodes that end in state {inside} or in state {outside} both go to state "
            f"{len(mdp) - 1}, so the goal needs both or neither. To tell them apart, let every "
            "action of each stay put and earn nothing."
        )
    goal[-1] = True
    return goal
