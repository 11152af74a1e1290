"""State elimination: solve once for the pages whose moves no decision can affect.

The *core* holds the pages with a path of links to a controlled page. From any other page `j`, the
walk is the same under every strategy until it jumps or teleports.
So `w_j = x_j + h_j Z·w`, where `x_j` is the expected reward on the way and `h_j` the expected
discount at the jump. A link to `j` is thus a reward of `x_j` and a jump of weight `h_j`, which
leaves a reduced chain on the core and the jump.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, Sparse, combined, dot, mask_of
from pr_models.numerics.packed import FixedMatrix, LumpedMatrix
from pr_models.numerics.systems import System


class Split(NamedTuple):
    """A reward on the reduced chain, without what the links of controlled pages earn."""

    inside: Array  # the mean reward of each state of the reduced chain
    outside: Array | None  # `x`, on every row and 0 on the core; None if it is 0 everywhere
    offset: float  # (1 − α) z·x

    @classmethod
    def total(cls, weights: Array, splits: Sequence[Self]) -> Self:
        """The split of a weighted sum of rewards."""
        pairs = [
            (w, s.outside) for w, s in zip(weights, splits, strict=True) if s.outside is not None
        ]
        outside = combined(*zip(*pairs, strict=True)) if pairs else None
        inside = combined(weights, [split.inside for split in splits])
        return cls(inside, outside, dot(weights, np.array([split.offset for split in splits])))


class Reduction:
    """The reduced chain. Its last state is the jump, which lands by `Z` with no discount."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.surfer = model.surfer
        self.dampings = model.surfer.dampings[model.action_sets.rules.page]  # of controlled pages
        self.core = np.flatnonzero(model.core)
        outside = model.plan._replace(bounds=model.plan.bounds[:-1])
        self._outside_rows = FixedMatrix(self.surfer.links.shares, lambda: outside, model.core)
        self.factor = self._outside(np.append(np.zeros(self.surfer.size), 1))
        self.factor[self.core] += 1
        landing = self._arriving(self.surfer.dangling)
        self._standing = LumpedMatrix(model.fixed_matrix, self.core, self.factor, landing)
        self._discounts = self.restrict(self.surfer.discounts)
        self.place = self._standing.place
        #: The states of the controlled pages.
        self.controlled = self.place[model.action_sets.rules.page]
        self._teleported = self.surfer.restart * self._arriving(self.surfer.teleport)
        action_sets = model.action_sets
        targets = np.concatenate([action_sets.entries.target, *action_sets.pools])
        self._targets = np.flatnonzero(mask_of(targets, self.surfer.size + 1))

    def system(self, strategy: Sparse | None = None) -> System:
        """The equations of the reduced chain. With no strategy, controlled pages have no links."""
        return System(self._standing, self._discounts, strategy, self.surfer.longest)

    def restrict(self, bias: Array) -> Array:
        return np.append(bias[self.core], bias[-1])

    def extend(self, reduced: Array, split: Split, rows: Array | slice = slice(None)) -> Array:
        """The values of all pages and of the jump, or of these rows."""
        values = reduced.take(self.place[rows])
        values *= self.factor[rows]
        if split.outside is not None:
            values += split.outside[rows]
        return values

    def extend_to_targets(self, reduced: Array, split: Split) -> Array:
        """The same, but only where a controlled page may link to, and 0 elsewhere."""
        if 2 * len(self._targets) > len(self.place):
            return self.extend(reduced, split)
        bias = np.zeros(len(self.place))
        bias[self._targets] = self.extend(reduced, split, self._targets)
        return bias

    def start_value(self, reduced: Array, split: Split) -> float:
        """`(1 − α) z·w`, for the bias `w` that these values extend to."""
        return dot(self._teleported, reduced) + split.offset

    def split(self, reward: Reward) -> Split:
        fixed, alpha = self.model.fixed_matrix, self.surfer.discounts
        mean = np.append(reward.page + alpha[:-1] * reward.of_fixed(fixed), 0)
        outside = self._outside(np.where(self.model.core, 0, mean))
        if not outside.any():
            return Split(self.restrict(mean), None, 0.0)
        inside = self.restrict(mean + alpha * fixed.emptied(fixed.source @ outside))
        inside[-1] = dot(self.surfer.dangling, outside[:-1])
        return Split(inside, outside, self.surfer.restart * dot(self.surfer.teleport, outside[:-1]))

    def means(self, reward: Reward, split: Split, strategy: Sparse) -> Array:
        """The mean reward of each state, with what is gathered outside after a step from it."""
        pages = self.model.action_sets.rules.page
        starts = np.append(strategy.indptr[pages], strategy.indptr[pages[-1] + 1])
        rows = sp.csr_array(
            (strategy.data, strategy.indices, starts), (len(pages), strategy.shape[1])
        )
        earned = reward.of_rows(rows, pages)
        if split.outside is not None:
            earned += rows @ split.outside
        means = split.inside.copy()
        means[self.controlled] += self.dampings * earned
        return means

    def visits(self, strategy: Sparse, start: Array | None, error: float) -> Array:
        """The PageRank of the core, followed by the rate of jumps."""
        tolerance = error / self.surfer.longest
        return self.system(strategy).solve(self._teleported, start, tolerance, transposed=True)

    def _arriving(self, landing: Array) -> Array:
        """A distribution over pages as weights on the states."""
        at_jump = dot(landing, np.where(self.model.core[:-1], 0, self.factor[:-1]))
        return np.append(landing[self.core], at_jump)

    def _outside(self, rhs: Array) -> Array:
        """`x = rhs + α S x` outside the core, and 0 on it."""
        return self.surfer.system(self._outside_rows).solve(rhs)
