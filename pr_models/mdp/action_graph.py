"""An MDP's listed actions, with reachability, almost-sure reachability and end components.

Those depend only on which transitions are possible, so no rounding enters them.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.numerics.arrays import (
    Array,
    Sparse,
    as_record,
    keep_rows,
    pointers,
    row_of_entries,
    summed_steps,
    with_values,
)
from pr_models.numerics.kernels.library import kernels
from pr_models.numerics.packed import components


class EndComponents(NamedTuple):
    """The maximal end components (MECs): sets of states that some actions never leave, and in which
    those actions can visit every state.

    `actions` and `states` flag their members. The states of one component share a `label`, and
    every other state has its own.
    """

    actions: Array
    states: Array
    label: Array

    def around(self, states: Array) -> Array:
        """Flags for these states, given as flags or numbers, and the rest of their components."""
        return np.isin(self.label, self.label[states])


class ActionGraph:
    """Each row of `transitions` is an action of its `state`; they are sorted by state.

    Sets of states and of actions are given as flags. To choose among actions, each state needs one.
    """

    def __init__(self, state: Array, transitions: Sparse) -> None:
        self.state = state.astype(np.int64, copy=False)
        self.transitions = transitions
        self.size = transitions.shape[1]

    @cached_property
    def starts(self) -> Array:
        """Where each state's actions begin."""
        return pointers(np.bincount(self.state, minlength=self.size))

    def highest(self, scores: Array) -> Array:
        return np.maximum.reduceat(scores, self.starts[:-1])

    def best(self, scores: Array) -> Array:
        """The first action with the highest score in each state. A NaN gives some action."""
        top = np.flatnonzero(~(scores < self.highest(scores)[self.state]))
        return top[np.searchsorted(self.state[top], np.arange(self.size))]

    def owners(self, actions: Array) -> Array:
        """The states that have one of these actions."""
        return np.bincount(self.state[actions], minlength=self.size) > 0

    def steps_to(self, targets: Array, usable: Array) -> Array:
        """The fewest steps in which each state may get to a target, or −1."""
        steps = np.where(targets, 0, -1).astype(np.int32)
        if targets.any():
            kernels.search_back(as_record(self._arrivals), self.state, usable, steps)
        return steps

    def ancestors(self, targets: Array, usable: Array) -> Array:
        """The targets, and the states that may get to one."""
        return self.steps_to(targets, usable) >= 0

    def descendants(self, sources: Array, usable: Array) -> Array:
        """The sources, and the states to which they may lead."""
        backwards = ActionGraph(np.arange(self.size), sp.csr_array(self.links(usable).T))
        return backwards.ancestors(sources, np.ones(self.size, bool))

    def links(self, usable: Array) -> Sparse:
        """The graph on states."""
        rows = keep_rows(self.transitions, usable)
        parts = rows.data, rows.indices, rows.indptr[self.starts]
        links = sp.csr_array(parts, shape=(self.size, self.size))
        links.sum_duplicates()
        return links

    def almost_surely(self, targets: Array, usable: Array) -> Array:
        """The actions that a policy may take and still reach a target with probability 1.

        The targets have none. Each round but the last drops an action, so the rounds end.
        """
        kept = usable & ~targets[self.state]
        while True:
            viable = kept & self.ancestors(targets, kept)[self.state]
            viable = self._without_dead_ends(viable, targets)
            if np.array_equal(viable, kept):
                return kept
            kept = viable

    def end_components(self, usable: Array) -> EndComponents:
        """Split into strongly connected components, drop the actions that cross, and repeat."""
        kept = usable
        label = np.arange(self.size)
        while kept.any():
            kept = self._without_dead_ends(kept, np.zeros(self.size, bool))
            if not (kept & self._may_leave).any():
                label = np.arange(self.size)
                break
            label = components(self.links(kept))
            crossing = kept & self.may_cross(label)
            if not crossing.any():
                break
            kept = kept & ~crossing
        return EndComponents(kept, self.owners(kept), label)

    def may_cross(self, label: Array) -> Array:
        """The actions that may lead to a state with another label than their own state's."""
        _, gross = summed_steps(self.transitions, self.state, label)
        return gross > 0

    def towards(self, targets: Array, usable: Array) -> Array:
        """Each state's usable action with the best chance of coming closer to a target, or −1.

        If no usable action leads to a state without one, these surely get to a target.
        """
        chance = self.chance_of_nearing(targets, usable)
        best = self.best(chance)
        return np.where(chance[best] > 0, best, -1)

    def chance_of_nearing(self, targets: Array, usable: Array) -> Array:
        """For each usable action, the chance that it leaves fewer steps to a target."""
        steps = self.steps_to(targets, usable)
        ahead = steps[self.transitions.indices]
        is_nearer = (ahead >= 0) & (ahead < steps[self.state][row_of_entries(self.transitions)])
        nearing = with_values(self.transitions, np.where(is_nearer, self.transitions.data, 0))
        return np.where(usable, nearing @ np.ones(self.size), 0)

    def _without_dead_ends(self, actions: Array, exempt: Array) -> Array:
        kept = actions.copy()
        ways_out = np.bincount(self.state[kept & self._may_leave], minlength=self.size)
        ways_out[exempt] += 1
        if (ways_out == 0).any():
            kernels.drop_dead_ends(as_record(self._arrivals), self.state, ways_out, kept)
        return kept

    @cached_property
    def _arrivals(self) -> Sparse:
        return sp.csr_array(self.transitions.T)

    @cached_property
    def _may_leave(self) -> Array:
        return self.may_cross(np.arange(self.size))
