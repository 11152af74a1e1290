"""Reduce a task that ends to one in which every loop loses, so that its Bellman equation has one
solution, and policy iteration never leaves the policies that end.

1. The loops with a positive reward are solved for the average. A positive gain makes the total
   unbounded. At a gain of 0, the bias is a *potential* that accounts for their rewards.
2. The graph alone settles the states that can get the best prize for nothing, and those from which
   nothing can be had.
3. Each free loop becomes one state, with the actions that may leave it. In a haven, one more action
   stays for ever.

State 0 of the reduced process is the end. It stands for all the settled states, whose values go
into the rewards.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.action_graph import ActionGraph, EndComponents
from pr_models.mdp.chains import AverageChain, Drift
from pr_models.mdp.process import Process
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array, csr, first_flagged, mask_of
from pr_models.solvers.certificates.mdp.total_bound import (
    LOOP_TIE,
    free_end_components,
    gross_size,
    shaped,
)
from pr_models.solvers.mdp.howard import howard
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run


class Unbounded(Exception):
    """The start may lead to a loop that gains. It has these long-run frequencies of actions."""

    def __init__(self, frequencies: Array) -> None:
        self.frequencies = frequencies


class Collapse:
    """`process` is the reduced process, with a `reward` and a `cushion` for each action.

    The cushion, and `spread` times the mean distance to the next value, together exceed what the
    checker allows for rounding. A loop that loses no more than `negligible` a step is free.
    If no action gains, no total is above `top`. States that are `at_top` are taken to be worth
    that, which is of use for a bound only.
    """

    def __init__(
        self,
        task: Task,
        reward: Drift,
        run: Run,
        negligible: float = 0.0,
        at_top: Array | None = None,
    ) -> None:
        assert task.ending is not None
        self.ending = task.ending
        self.graph = task.ending.graph
        self.spread = 4 * EPS * (int(np.diff(self.graph.moves.indptr).max()) + 4)
        self.unbounded = np.zeros(self.graph.size, bool)
        self.potential: Array | None = None
        self._settled = self.ending.ended.copy()
        self._values = np.where(self._settled, reward.mean[task.process.starts[:-1]], 0.0)
        self._policy = np.where(self._settled, task.process.starts[:-1], -1)
        self.top = np.inf
        may_gain = self.ending.usable & (reward.mean + reward.error > 0)
        is_zero = self.ending.usable & (reward.mean == 0) & (reward.error == 0)
        if may_gain.any():
            self._solve_loops(task.start, reward, may_gain, run)
        else:
            self._settle_best(is_zero)
        if at_top is not None:
            self._settle(at_top, self.top)
        self._settle_worst(is_zero)
        usable = self.ending.usable & ~self.ending.at(self._settled)
        self._loops = self._free_loops(usable, reward, negligible)
        self._reduce(usable, reward)

    def witness(self, values: Array, prices: Array) -> MDPCertificate:
        """From values of the reduced process. If no action gains, none is above the best prize."""
        lifted = np.where(self._settled, self._values, self.lifted(values))
        lifted = np.where(self.unbounded, np.inf, np.minimum(lifted, self.top))
        return MDPCertificate(lifted, self.potential, prices)

    def lifted(self, values: Array) -> Array:
        return values[self._group]

    def policy(self, reduced: Array) -> Array:
        """Each loop is left by the action that was chosen for it. Its other states go there."""
        chosen = reduced[1:]
        exits = self._origin[chosen]
        exit_states = self._origin_state[chosen]
        policy = self._policy.copy()
        policy[exit_states] = exits
        if (exits < 0).any():
            staying = self.ending.havens.around(exit_states[exits < 0])
            policy[staying] = self.ending.way_to_stay()[staying]
        if (policy < 0).any():
            inward = self.graph.towards(policy >= 0, self._loops.actions)
            policy = np.where(policy < 0, inward, policy)
        return policy

    @cached_property
    def reduced_graph(self) -> ActionGraph:
        return ActionGraph(self.process.state, self.process.transitions)

    def _solve_loops(self, start: Array, reward: Drift, may_gain: Array, run: Run) -> None:
        """Find the states whose total is unbounded, and the potential."""
        graph = self.graph
        loops = graph.loops(self.ending.usable)
        gaining = loops.label[graph.state[loops.actions & may_gain]]
        inside = loops.states & np.isin(loops.label, gaining)
        if not inside.any():
            return
        states = np.flatnonzero(inside)
        actions = np.flatnonzero(loops.actions & inside[graph.state])
        owner = np.searchsorted(states, graph.state[actions])
        known = Vertices(Process.derived(owner, graph.moves[actions][:, states]))
        earned = reward.mean[actions]
        policy, gain, bias = howard(known, earned, None, run, known.best(earned))
        assert bias is not None
        chain = AverageChain(known.moves[policy])
        tie = LOOP_TIE / 2 * chain.values(gross_size(reward)[actions[policy]]).values
        gains = mask_of(states[gain > tie], graph.size)
        self.unbounded = graph.ancestors(gains, self.ending.usable)
        if (start[self.unbounded] > 0).any():
            reached = graph.descendants(start > 0, self.ending.usable)
            entry = first_flagged((reached & gains)[states])
            frequencies = np.zeros(len(graph.state))
            start = np.where(np.arange(len(states)) == entry, 1.0, 0.0)
            frequencies[actions[policy]] = chain.frequencies(start)[0]
            raise Unbounded(frequencies)
        self._settle(self.unbounded, 0.0)
        cancels = (np.abs(gain) <= tie) & ~self.unbounded[states]
        if cancels.any():
            self.potential = np.zeros(graph.size)
            self.potential[states[cancels]] = bias[cancels]

    def _settle_best(self, is_zero: Array) -> None:
        """If no action gains, no total is above the best prize."""
        havens = self.ending.havens.states
        self.top = max(self._prizes())
        staying = havens & (self.top == 0)
        targets = (self.ending.ended & (self._values == self.top)) | staying
        sure = self.graph.surely(targets, is_zero) if is_zero.any() else is_zero
        if staying.any():
            self._settle(staying, self.top, self.ending.way_to_stay())
        if sure.any():
            self._settle(self.graph.owners(sure), self.top, self.graph.towards(targets, sure))

    def _settle_worst(self, is_zero: Array) -> None:
        ending = self.ending
        bottom = min(self._prizes())
        matters = self.graph.owners(ending.usable & ~is_zero)
        matters |= (self._settled & (self._values > bottom)) | (ending.havens.states & (bottom < 0))
        if not (matters | self._settled).all():
            self._settle(~self.graph.ancestors(matters, ending.usable), bottom)

    def _prizes(self) -> Sequence[float]:
        for_staying = [0.0] if self.ending.havens.states.any() else []
        return [*np.unique(self._values[self.ending.ended]), *for_staying]

    def _settle(self, states: Array, value: float, policy: Array | None = None) -> None:
        """By default, any policy that ends will do."""
        new = states & ~self._settled
        if new.any():
            self._settled |= new
            self._values[new] = value
            self._policy[new] = (self.ending.way_out() if policy is None else policy)[new]

    def _free_loops(self, usable: Array, reward: Drift, negligible: float) -> EndComponents:
        if self.potential is None:
            return self.graph.loops(usable & (reward.mean >= -negligible) & (reward.mean <= 0))
        return free_end_components(self.graph, usable, reward, self.potential)

    def _reduce(self, usable: Array, reward: Drift) -> None:
        graph = self.graph
        label = np.where(self._settled, -1, self._loops.label)
        self._group = np.cumsum(np.bincount(label + 1) > 0)[label + 1] - 1
        size = int(self._group.max()) + 1
        exits = np.flatnonzero(usable & graph.may_cross(self._group))
        havens = np.flatnonzero(self.ending.havens.states & ~self._settled)
        step = shaped(graph, reward, self.potential)
        prize = graph.moves @ self._values
        cushion = 2 * step.error + self.spread * np.abs(prize)
        for_staying = np.zeros(len(havens)) if self.potential is None else -self.potential[havens]
        rows = graph.moves[exits]
        parts = rows.data, self._group.astype(np.int32)[rows.indices], rows.indptr
        leaving = sp.csr_array(parts, shape=(len(exits), size))
        leaving.sum_duplicates()
        staying = csr(1, np.arange(len(havens)), 0 * havens, (len(havens), size))
        # The end has one action, which has no moves.
        table = sp.vstack([sp.csr_array((1, size)), leaving, staying], "csr")
        origin_state = np.concatenate([[first_flagged(self._settled)], graph.state[exits], havens])
        order = np.argsort(self._group[origin_state], kind="stable")
        self._origin_state = origin_state[order]
        self._origin = np.concatenate([[-1], exits, np.full(len(havens), -1)])[order]
        is_sorted = (np.diff(order) > 0).all()
        moves = table if is_sorted else table[order]
        self.process = Process.derived(self._group[self._origin_state], moves)
        self.reward = np.concatenate([[0], (step.mean + prize)[exits], for_staying])[order]
        self.cushion = np.concatenate([[0], cushion[exits], EPS * np.abs(for_staying)])[order]
