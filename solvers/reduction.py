"""Solve once for the pages that no decision can affect.

From a page with no path of links to a controlled page, surfers wander until they jump or teleport,
whatever the strategy. Its value is `x_j + h_j Z·w`, where `x_j` is the reward gathered on the way
and `h_j` the discount at the jump. Its row is therefore replaced by one entry, a shortcut to the
jump, and sweeps run over the links of the other pages alone.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pr_models.arrays import Array, Sparse, csr, keep_rows
from pr_models.chain import reachable
from pr_models.linear import System
from pr_models.model import Model
from pr_models.rewards import Reward


class Reduction:
    """The chain with shortcuts. Its last row is the jump, which lands by `Z` with no discount."""

    def __init__(self, model: Model) -> None:
        self.model, surfer = model, model.surfer
        n, self.damping = surfer.size, surfer.damping
        self.core = reachable(surfer.present.columns, model.choices.controlled)
        self.outside = System(keep_rows(model.fixed, ~self.core), self.damping)
        self.others = np.flatnonzero(~self.core[:n])
        discount = self.outside.solve(np.append(np.zeros(n), 1))[self.others]
        sources = np.append(self.others, np.full(n, n))
        targets = np.append(np.full(len(self.others), n), np.arange(n))
        values = np.append(discount, surfer.dangling) / self.damping
        shortcuts = csr(values, sources, targets, model.fixed.shape)
        self.matrix = keep_rows(model.fixed, self.core) + shortcuts
        self.diagonal = self.matrix.diagonal()

    def fixed_reward(self, reward: Reward) -> Array:
        """The mean reward of each row, less what the links of controlled pages earn."""
        mean = np.append(reward.page + self.damping * reward.of_rows(self.model.fixed), 0)
        return np.where(self.core, mean, self.outside.solve(mean * ~self.core))

    def chosen_reward(self, reward: Reward, strategy: Sparse) -> Array:
        return np.append(self.damping * reward.of_rows(strategy), 0)

    def backward(self, strategy: Sparse) -> System:
        """The system whose solution, for a mean reward, is the bias."""
        return System(self.matrix, self.damping, strategy, self._order, self.diagonal)

    def visits(self, strategy: Sparse, start: Array | None) -> Array:
        """The PageRank on the core; elsewhere, how often surfers arrive to take a shortcut."""
        system = System(
            self._columns, self.damping, strategy.T.tocsr(), self._order[::-1], self.diagonal
        )
        return system.solve(
            np.append((1 - self.damping) * self.model.surfer.teleport, 0),
            start,
            1e-13 * (1 - self.damping),
        )

    @cached_property
    def _columns(self) -> Sparse:
        return self.matrix.T.tocsr()

    @cached_property
    def _order(self) -> Array:
        return np.concatenate([self.others, np.flatnonzero(self.core), [len(self.core) - 1]])
