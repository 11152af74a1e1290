"""Topological value iteration for a total reward, with Gauss–Seidel updates.

The strongly connected blocks are solved one at a time, from the terminal states backwards, and the
states of a block are swept in order of their distance from those. A block is done when a sweep
changes no value by more than the `Slack`. An acyclic MDP needs one pass.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.action_graph import ActionGraph
from pr_models.numerics.arrays import Array, Sparse, as_record, pointers, ranges, row_of_entries
from pr_models.numerics.kernels.library import kernels
from pr_models.numerics.packed import components


class _Tuning(NamedTuple):
    work_per_call: int = 2_000_000  # transitions read before the kernel returns, to allow Ctrl-C
    passes: int = 200  # after these, policy iteration is likely to be quicker
    passes_per_depth: int = 4  # a deep MDP needs more, as values spread a step at a time


_TUNING = _Tuning()


class Slack(NamedTuple):
    """`kernels/kernels.h` describes the fields."""

    relative: float
    absolute: float
    spread: float
    is_upper: bool


class Sweeps:
    """The `terminal` states are worth 0. From every other, some path must lead to one."""

    def __init__(self, graph: ActionGraph, terminal: Array) -> None:
        usable = ~terminal[graph.state]
        steps = graph.steps_to(terminal, usable)
        links = graph.links(usable)
        label = components(links)
        if (label[links.indices] > label[row_of_entries(links)]).any():
            label = np.zeros_like(label)
        live = np.flatnonzero(~terminal)
        self._order = live[np.lexsort((steps[live], label[live]))]
        # Slot 0 stands for all the terminal states.
        self._slot = np.zeros(graph.size, np.int32)
        self._slot[self._order] = 1 + np.arange(len(live))
        block_starts = np.flatnonzero(np.diff(label[self._order], prepend=-1))
        self._bounds = 1 + np.append(block_starts, len(live))
        self._lay_out(graph)
        self.depth = int(steps.max())
        self.blocks = len(block_starts)
        depth = min(self.depth, math.isqrt(graph.size))
        self._passes = _TUNING.passes + _TUNING.passes_per_depth * depth

    def solve(
        self,
        reward: Array,
        slack: Slack,
        effort: float = 1.0,
        must_stop: Callable[[], bool] = lambda: False,
    ) -> tuple[Array, Array, bool]:
        """The values; a policy, which is −1 where no sweep came; and whether they converged.

        `effort` multiplies the number of passes after which the sweeps are given up.
        """
        slots = len(self._first) - 1
        actions = slots, self._first, reward[self._actions] / self._leaving
        plan = actions, as_record(self._transitions), self._first_reader, self._bounds
        values = np.zeros(slots)
        policy = np.full(slots, -1)
        place = np.zeros(3, np.int64)
        work = max(_TUNING.work_per_call, self._transitions.nnz)
        for _ in range(math.ceil(effort * (1 + self._passes * self._transitions.nnz / work))):
            left = kernels.sweep_blocks(*plan, self.blocks, slack, work, place, values, policy)
            if left == 0 or must_stop():
                break
        chosen = np.append(self._actions, -1)[policy]
        has_converged = left == 0 and bool(np.isfinite(values).all())
        return values[self._slot], chosen[self._slot], has_converged

    def _lay_out(self, graph: ActionGraph) -> None:
        """Renumber the states by slot. An action is taken until it leaves its state."""
        counts = np.diff(graph.starts)[self._order]
        self._actions = ranges(graph.starts[self._order], counts)
        self._first = pointers(np.append(0, counts))
        rows = graph.transitions[self._actions]
        slots = len(self._order) + 1
        source = self._slot[graph.state[self._actions]][row_of_entries(rows)]
        target = self._slot[rows.indices]
        self._first_reader = np.full(slots, slots, np.int32)
        np.minimum.at(self._first_reader, target, source)
        parts = np.where(source != target, rows.data, 0), target, rows.indptr
        self._transitions: Sparse = sp.csr_array(parts, shape=(len(self._actions), slots))
        self._transitions.eliminate_zeros()
        self._leaving: Array = self._transitions @ np.ones(slots)
        self._transitions.data /= np.repeat(self._leaving, np.diff(self._transitions.indptr))
