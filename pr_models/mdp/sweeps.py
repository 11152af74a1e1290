"""Value iteration for a total reward, in the order in which values become known.

States are taken one strongly connected block at a time, from the end backwards, and within a block
by their distance from the end. A process without loops then needs one pass.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.mdp.action_graph import ActionGraph
from pr_models.numerics.arrays import Array, as_record, pointers, ranges, row_of_entries
from pr_models.numerics.kernels.library import kernels
from pr_models.numerics.packed import components

#: The kernel returns after reading about so many moves, so that it can be stopped.
_MOVES_PER_CALL = 2_000_000
#: Sweeps are given up after so many passes, and so many more for each step of the process's depth.
_PASSES, _PASSES_PER_STEP = 200, 4


class Slack(NamedTuple):
    """`kernels/kernels.h` describes the fields."""

    relative: float
    absolute: float
    spread: float
    is_upper: bool


class Swept(NamedTuple):
    """`policy` is −1 in the ended states, and in those that the sweeps did not get to."""

    values: Array
    policy: Array
    is_settled: bool


class Sweeps:
    """The `ended` states are worth 0. From every other, some path must lead to one."""

    def __init__(self, graph: ActionGraph, ended: Array) -> None:
        usable = ~ended[graph.state]
        steps = graph.steps_to(ended, usable)
        links = graph.links(usable)
        label = components(links)
        if (label[links.indices] > label[row_of_entries(links)]).any():
            label = np.zeros_like(label)
        live = np.flatnonzero(~ended)
        self._order = live[np.lexsort((steps[live], label[live]))]
        # Slot 0 stands for all the ended states.
        self._slot = np.zeros(graph.size, np.int32)
        self._slot[self._order] = 1 + np.arange(len(live))
        block_starts = np.flatnonzero(np.diff(label[self._order], prepend=-1))
        self._bounds = 1 + np.append(block_starts, len(live))
        self._lay_out(graph)
        self.depth, self.blocks = int(steps.max()), len(block_starts)
        self._passes = _PASSES + _PASSES_PER_STEP * min(self.depth, math.isqrt(graph.size))

    def solve(
        self,
        reward: Array,
        slack: Slack,
        effort: float = 1.0,
        must_stop: Callable[[], bool] = lambda: False,
    ) -> Swept:
        """`effort` multiplies the number of passes after which the sweeps are given up."""
        slots = len(self._first) - 1
        actions = slots, self._first, reward[self._actions] / self._leaving
        plan = actions, as_record(self._moves), self._first_reader, self._bounds
        values = np.zeros(slots)
        policy = np.full(slots, -1)
        place = np.zeros(3, np.int64)
        work = max(_MOVES_PER_CALL, self._moves.nnz)
        for _ in range(math.ceil(effort * (1 + self._passes * self._moves.nnz / work))):
            left = kernels.sweep_blocks(*plan, self.blocks, slack, work, place, values, policy)
            if left == 0 or must_stop():
                break
        chosen = np.append(self._actions, -1)[policy]
        is_settled = left == 0 and bool(np.isfinite(values).all())
        return Swept(values[self._slot], chosen[self._slot], is_settled)

    def _lay_out(self, graph: ActionGraph) -> None:
        """Renumber the states by slot. An action is taken until it leaves its state."""
        counts = np.bincount(graph.state, minlength=graph.size)
        self._actions = ranges(pointers(counts)[self._order], counts[self._order])
        self._first = pointers(np.append(0, counts[self._order]))
        rows = graph.moves[self._actions]
        slots = len(self._order) + 1
        source = self._slot[graph.state[self._actions]][row_of_entries(rows)]
        target = self._slot[rows.indices]
        self._first_reader = np.full(slots, slots, np.int32)
        np.minimum.at(self._first_reader, target, source)
        parts = np.where(source != target, rows.data, 0), target, rows.indptr
        self._moves = sp.csr_array(parts, shape=(len(self._actions), slots))
        self._moves.eliminate_zeros()
        self._leaving = self._moves @ np.ones(slots)
        self._moves.data /= np.repeat(self._leaving, np.diff(self._moves.indptr))
