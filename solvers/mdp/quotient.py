"""The MEC quotient of a total-reward MDP.

In the quotient every cycle loses, which is Bertsekas's condition for a stochastic shortest path:
the Bellman equation has one solution, and policy iteration never leaves the proper policies.

1. The end components with a positive reward are solved for the average. A positive gain makes
   the total unbounded. At a gain of 0, the bias is a *potential* for their rewards.
2. Graph searches settle the states that get the best terminal reward for nothing, and those
   that can get only the worst.
3. Each free end component becomes one state, with the actions that may leave it. Where a policy
   may stay for ever, one more action does that.

State 0 of the quotient is terminal. It stands for all the settled states, whose values go into the
rewards.
"""

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.action_graph import ActionGraph, EndComponents
from pr_models.mdp.chains import AverageChain, Rounded
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array, csr, first_flagged, mask_of
from pr_models.solvers.certificates.mdp.bound import CYCLE_TOLERANCE, free_end_components, shaped
from pr_models.solvers.mdp.howard import howard
from pr_models.solvers.run import Run


class Unbounded(Exception):
    """The start may lead to a cycle of positive gain, with these frequencies of actions."""

    def __init__(self, frequencies: Array) -> None:
        self.frequencies = frequencies


class Quotient:
    """`reduced` is the quotient, with a `reward` and a safety `margin` for each action.

    The margin, and `spread` times the mean distance to the next value, together exceed what the
    checker allows for rounding. An end component that loses no more than `negligible` a step is
    free. If no reward is positive, no total is above `top`, the best terminal reward. States that
    are `at_top` are taken to be worth that, which is of use for a bound only.
    """

    def __init__(
        self,
        task: Task,
        reward: Rounded,
        run: Run,
        negligible: float = 0.0,
        at_top: Array | None = None,
    ) -> None:
        assert task.goal is not None
        self.goal = task.goal
        self.graph = task.goal.graph
        self.spread = 4 * EPS * (int(np.diff(self.graph.transitions.indptr).max()) + 4)
        self.unbounded = np.zeros(self.graph.size, bool)
        self.potential: Array | None = None
        self._settled = self.goal.terminal.copy()
        self._values = np.where(self._settled, reward.value[task.mdp.starts[:-1]], 0.0)
        self._policy = np.where(self._settled, task.mdp.starts[:-1], -1)
        self.top = np.inf
        may_gain = self.goal.usable & (reward.value + reward.error > 0)
        is_zero = self.goal.usable & (reward.value == 0) & (reward.error == 0)
        if may_gain.any():
            self._solve_mecs(task.start, reward, may_gain, run)
        else:
            self._settle_best(is_zero)
        if at_top is not None:
            self._settle(at_top, self.top)
        self._settle_worst(is_zero)
        usable = self.goal.usable & ~self.goal.at(self._settled)
        self._mecs = self._free_mecs(usable, reward, negligible)
        self._reduce(usable, reward)

    def certificate(self, values: Array, multipliers: Array) -> MDPCertificate:
        """From values of the quotient."""
        values = np.where(self._settled, self._values, self.expanded(values))
        values = np.where(self.unbounded, np.inf, np.minimum(values, self.top))
        return MDPCertificate(values, self.potential, multipliers)

    def expanded(self, values: Array) -> Array:
        return values[self._group]

    def policy(self, reduced: Array) -> Array:
        """Each end component is left by the action chosen for it, and its other states go there."""
        chosen = reduced[1:]
        exits = self._origin[chosen]
        exit_states = self._origin_state[chosen]
        policy = self._policy.copy()
        policy[exit_states] = exits
        if (exits < 0).any():
            policy = self.goal.staying_in(exit_states[exits < 0], policy)
        if (policy < 0).any():
            inward = self.graph.towards(policy >= 0, self._mecs.actions)
            policy = np.where(policy < 0, inward, policy)
        return mask_of(policy, len(self.graph.state))

    def _solve_mecs(self, start: Array, reward: Rounded, may_gain: Array, run: Run) -> None:
        """Find the states whose total is unbounded, and the potential."""
        graph = self.graph
        mecs = graph.end_components(self.goal.usable)
        gaining = mecs.label[graph.state[mecs.actions & may_gain]]
        inside = mecs.states & np.isin(mecs.label, gaining)
        if not inside.any():
            return
        states = np.flatnonzero(inside)
        actions = np.flatnonzero(mecs.actions & inside[graph.state])
        owner = np.searchsorted(states, graph.state[actions])
        within = ActionGraph(owner, graph.transitions[actions][:, states])
        earned = reward.value[actions]
        policy, gain, bias = howard(within, earned, None, run, within.best(earned))
        assert bias is not None
        chain = AverageChain(within.transitions[policy])
        tie = CYCLE_TOLERANCE / 2 * chain.values(reward.gross[actions[policy]]).values
        gains = mask_of(states[gain > tie], graph.size)
        self.unbounded = graph.ancestors(gains, self.goal.usable)
        if (start[self.unbounded] > 0).any():
            reached = graph.descendants(start > 0, self.goal.usable)
            entry = first_flagged((reached & gains)[states])
            frequencies = np.zeros(len(graph.state))
            start = np.where(np.arange(len(states)) == entry, 1.0, 0.0)
            frequencies[actions[policy]] = chain.frequencies(start).recurrent
            raise Unbounded(frequencies)
        self._settle(self.unbounded, 0.0)
        cancels = (np.abs(gain) <= tie) & ~self.unbounded[states]
        if cancels.any():
            self.potential = np.zeros(graph.size)
            self.potential[states[cancels]] = bias[cancels]

    def _settle_best(self, is_zero: Array) -> None:
        """If no reward is positive, no total is above the best terminal reward."""
        stays = self.goal.costless.states
        self.top = max(self._terminal_rewards())
        staying = stays & (self.top == 0)
        targets = (self.goal.terminal & (self._values == self.top)) | staying
        sure = self.graph.almost_surely(targets, is_zero) if is_zero.any() else is_zero
        if staying.any():
            self._settle(staying, self.top, self.goal.staying_in(staying, self._policy))
        if sure.any():
            self._settle(self.graph.owners(sure), self.top, self.graph.towards(targets, sure))

    def _settle_worst(self, is_zero: Array) -> None:
        goal = self.goal
        bottom = min(self._terminal_rewards())
        matters = self.graph.owners(goal.usable & ~is_zero)
        matters |= self._settled & (self._values > bottom)
        matters |= goal.costless.states & (bottom < 0)
        if not (matters | self._settled).all():
            self._settle(~self.graph.ancestors(matters, goal.usable), bottom)

    def _terminal_rewards(self) -> list[float]:
        for_staying = [0.0] if self.goal.costless.states.any() else []
        return [*np.unique(self._values[self.goal.terminal]), *for_staying]

    def _settle(self, states: Array, value: float, policy: Array | None = None) -> None:
        """By default, any proper policy will do."""
        new = states & ~self._settled
        if new.any():
            self._settled |= new
            self._values[new] = value
            self._policy[new] = (self.goal.proper_policy() if policy is None else policy)[new]

    def _free_mecs(self, usable: Array, reward: Rounded, negligible: float) -> EndComponents:
        if self.potential is None:
            is_free = (reward.value >= -negligible) & (reward.value <= 0)
            return self.graph.end_components(usable & is_free)
        return free_end_components(self.graph, usable, reward, self.potential)

    def _reduce(self, usable: Array, reward: Rounded) -> None:
        graph = self.graph
        label = np.where(self._settled, -1, self._mecs.label)
        self._group = np.cumsum(np.bincount(label + 1) > 0)[label + 1] - 1
        size = int(self._group.max()) + 1
        exits = np.flatnonzero(usable & graph.may_cross(self._group))
        stays = np.flatnonzero(self.goal.costless.states & ~self._settled)
        step = shaped(graph, reward, self.potential)
        settled_part = graph.transitions @ self._values
        margin = 2 * step.error + self.spread * np.abs(settled_part)
        for_staying = np.zeros(len(stays)) if self.potential is None else -self.potential[stays]
        rows = graph.transitions[exits]
        parts = rows.data, self._group.astype(np.int32)[rows.indices], rows.indptr
        leaving = sp.csr_array(parts, shape=(len(exits), size))
        leaving.sum_duplicates()
        staying = csr(1, np.arange(len(stays)), 0 * stays, (len(stays), size))
        # The terminal state has one action, whose row is empty.
        table = sp.vstack([sp.csr_array((1, size)), leaving, staying], "csr")
        origin_state = np.concatenate([[first_flagged(self._settled)], graph.state[exits], stays])
        order = np.argsort(self._group[origin_state], kind="stable")
        self._origin_state = origin_state[order]
        self._origin = np.concatenate([[-1], exits, np.full(len(stays), -1)])[order]
        self.reduced = ActionGraph(self._group[self._origin_state], table[order])
        self.reward = np.concatenate([[0], (step.value + settled_part)[exits], for_staying])[order]
        self.margin = np.concatenate([[0], margin[exits], EPS * np.abs(for_staying)])[order]
