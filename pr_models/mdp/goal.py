"""The goal of a total-reward criterion, and the states and actions that it leaves relevant.

The MDP stops in a *terminal* state, where it earns a terminal reward once: 1 in the goal of
`reach`, and 0 otherwise. So both criteria are expected total rewards:

    until:  a stochastic shortest path problem. Only proper policies count: those that reach the
            goal with probability 1.
    reach:  all policies count. One that stays in an end component for ever earns nothing more.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pr_models.errors import InfeasibleError, InputError, within
from pr_models.mdp.action_graph import ActionGraph, EndComponents
from pr_models.mdp.compiled import CompiledMDP, CostConstraint
from pr_models.mdp.tables import flags
from pr_models.numerics.arrays import Array, first_flagged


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
    def until(cls, mdp: CompiledMDP, goal: Array) -> Self:
        graph = mdp.graph
        every_action = np.ones(len(mdp.state), bool)
        usable = graph.almost_surely(goal, every_action)
        terminal = ~graph.owners(usable)
        nowhere = graph.end_components(~every_action)
        return cls(graph, goal, True, terminal & ~goal, terminal, usable, nowhere)

    @classmethod
    def reach(cls, mdp: CompiledMDP, goal: Array, constraints: tuple[CostConstraint, ...]) -> Self:
        graph = mdp.graph
        terminal = goal | ~graph.ancestors(goal, np.ones(len(mdp.state), bool))
        usable = ~terminal[mdp.state]
        has_cost = np.any([constraint.cost != 0 for constraint in constraints], axis=0)
        costless = graph.end_components(usable & ~has_cost)
        return cls(graph, goal, False, np.zeros(len(mdp), bool), terminal, usable, costless)

    def check_start(self, start: Array, mdp: CompiledMDP) -> None:
        state = first_flagged(self.infeasible & (start > 0))
        if state is None:
            return
        dead_ends = ~self.graph.ancestors(self.states, np.ones(len(self.usable), bool))
        cause = "no path leads there"
        if not dead_ends[state]:
            ahead = self.reachable(np.arange(len(start)) == state)
            dead_end = first_flagged(ahead & dead_ends)
            cause = f"each risks a dead end, such as {mdp.states.phrase(dead_end)}"
        raise InfeasibleError(
            f"from {mdp.states.phrase(state)}, no policy surely reaches the goal: {cause}. Start "
            "elsewhere, add the dead ends to the goal, or ask for its chance, with reach."
        )

    def at(self, states: Array) -> Array:
        """The actions of the flagged states."""
        return states[self.graph.state]

    def proper_policy(self) -> Array:
        """A policy that terminates with probability 1, as a coordinate for each state."""
        policy = self.graph.towards(self.terminal, self.usable)
        return np.where(self.terminal, self.graph.starts[:-1], policy)

    def staying_in(self, states: Array, otherwise: Array) -> Array:
        """A policy that stays for ever in the costless end components of these states."""
        staying = self.graph.best(self.costless.actions)
        return np.where(self.costless.around(states), staying, otherwise)

    def reachable(self, sources: Array) -> Array:
        """The states to which these may lead, up to the goal."""
        return self.graph.descendants(sources, ~self.at(self.states))


def goal_flags(keyword: str, mdp: CompiledMDP, given: Any) -> Array:
    """From one state, several, or a flag for each."""
    with within(keyword):
        goal = flags(mdp, given)
        if not goal.any():
            raise InputError("the goal has no state: give one at least.")
        # The state that was added for the end of an episode stands for those in which it ends.
        named = goal[mdp.episode_ends]
        if named.any() and not (named.all() or goal[-1]):
            inside = mdp.states.phrase(mdp.episode_ends[named][0])
            outside = mdp.states.phrase(mdp.episode_ends[~named][0])
            raise InputError(
                f"episodes that end in {inside} or in {outside} both go to one added state, so the "
                "goal needs both or neither. To tell them apart, make them terminal: give them no "
                "action, or let every action stay put and earn nothing."
            )
    goal[-1] |= named.any()
    return goal
