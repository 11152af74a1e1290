"""Solve once for the pages that no decision can affect.

From a page with no path of links to a controlled page, surfers wander until they jump or teleport,
whatever the strategy. Its value is `x_j + h_j Z·w`, where `x_j` is the reward gathered on the way
and `h_j` the discount at the jump. A link to such a page is therefore a reward of `x_j` and a jump
of weight `h_j`, and what is left is a smaller chain on the core and the jump.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, Sparse, dot, keep_rows
from pr_models.numerics.relabel import relabel
from pr_models.numerics.systems import Plan, StandingSystem, System
from pr_models.numerics.threads import PARALLEL_LINKS


class Split(NamedTuple):
    """A reward, less what the links of controlled pages earn."""

    outside: Array  # `x`, on every row; 0 on the core
    inside: Array  # the mean reward of each state of the smaller chain


class Reduction:
    """The smaller chain. Its last state is the jump, which lands by `Z` with no discount."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.surfer = model.surfer
        self.damping = model.surfer.damping
        n = self.surfer.size
        self.core = np.flatnonzero(model.core)
        self.place = np.full(n + 1, len(self.core), np.int32)
        self.place[self.core] = np.arange(len(self.core))
        self.factor = self._outside(np.append(np.zeros(n), 1)) + model.core
        inside = self.project(keep_rows(model.fixed, model.core))
        landing = self._arriving(self.surfer.dangling)
        columns = np.append(inside.indices, np.arange(len(landing), dtype=np.int32))
        starts = np.append(inside.indptr[:-1], np.int32(len(columns)))
        self.matrix = sp.csr_array(
            (np.append(inside.data, landing / self.damping), columns, starts), inside.shape
        )
        self.system = StandingSystem(self.matrix, self.damping)

    def project(self, rows: Sparse) -> Sparse:
        """Rows of core pages as rows of the smaller chain. Entries may repeat."""
        starts = np.append(rows.indptr[self.core], [rows.indptr[-1]] * 2)
        size = len(self.core) + 1
        columns = np.empty(rows.nnz, np.int32)
        values = np.empty(rows.nnz)
        if rows.nnz > PARALLEL_LINKS:
            relabel(np.inf, rows.indices, rows.data, self.place, self.factor, columns, values)
        else:
            columns = self.place[rows.indices]
            values = rows.data * self.factor[rows.indices]
        return sp.csr_array((values, columns, starts), (size, size))

    def restrict(self, bias: Array) -> Array:
        return np.append(bias[self.core], bias[-1])

    def extend(self, reduced: Array, outside: Array) -> Array:
        return outside + self.factor * reduced.take(self.place)

    def split(self, reward: Reward) -> Split:
        fixed, alpha = self.model.fixed, self.damping
        mean = np.append(reward.page + alpha * reward.of_rows(fixed), 0)
        outside = self._outside(mean * ~self.model.core)
        inside = self.restrict(mean + alpha * (fixed @ outside) if outside.any() else mean)
        inside[-1] = dot(self.surfer.dangling, outside[:-1])
        return Split(outside, inside)

    def chosen_reward(self, reward: Reward, outside: Array, strategy: Sparse) -> Array:
        """What the links of controlled pages earn, with what is gathered outside after them."""
        earned = np.append(reward.of_rows(strategy), 0)
        return self.damping * self.restrict(
            earned + strategy @ outside if outside.any() else earned
        )

    def visits(self, strategy: Sparse, start: Array | None, error: float) -> Array:
        """The PageRank of the core, followed by the rate of jumps."""
        system = self.system.plus(self.project(strategy))
        teleported = self._arriving(self.surfer.teleport)
        return system.solve(
            (1 - self.damping) * teleported, start, error * (1 - self.damping), 0, True
        )

    def value(self, visits: Array, reward: Reward, split: Split, strategy: Sparse) -> float:
        at_first = (1 - self.damping) * dot(self.surfer.teleport, split.outside[:-1])
        means = split.inside + self.chosen_reward(reward, split.outside, strategy)
        return dot(visits, means) + at_first + reward.constant

    def _arriving(self, landing: Array) -> Array:
        """A distribution over pages as weights on the states."""
        at_jump = dot(landing, self.factor[:-1] * ~self.model.core[:-1])
        return np.append(landing[self.core], at_jump)

    def _outside(self, rhs: Array) -> Array:
        """`x = rhs + α S x` outside the core, and 0 on it."""

        def plan() -> Plan:
            order, bounds, place = self.model.plan
            return Plan(order, bounds[:-1], place)

        return System(self.model.fixed, self.damping, plan).solve(rhs) * ~self.model.core
