"""`Σ_i π_i distance(S_i, present S_i)` over the controlled pages, negated to be a concave term.

It has a piece for each entry. The tangent of a distance in the shares, times `π_i`, is linear in
the flows. A Euclidean distance is no sum over links, but it is at least `u·(S_i − present S_i)` for
any `u` of length up to 1, so its tangents hold directions instead of shares.
"""

from dataclasses import dataclass

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Tangents
from pr_models.compiled.functionals.rewards import Reward
from pr_models.language.concave import DISTANCES, Concave
from pr_models.numerics.arrays import Array, dot, keep_rows, row_of_entries, sample
from pr_models.web.chain import Chain, Surfer


@dataclass(frozen=True, eq=False)
class Distance(ConcaveTerm):
    surfer: Surfer
    controlled: Array
    function: Concave
    text: str
    convex: bool = True

    @property
    def is_euclidean(self) -> bool:
        return self.function.value is DISTANCES["l2"].value

    def value(self, chain: Chain) -> float:
        if chain is self.surfer.present and self.function in DISTANCES.values():
            return 0.0
        new = keep_rows(chain.parts[-1], self.controlled)
        old = keep_rows(self.surfer.links.shares, self.controlled)
        either = new + old
        ends = row_of_entries(either), either.indices
        terms = -self.function.at(np.column_stack([sample(new, *ends), sample(old, *ends)]))
        visited = chain.rank[ends[0]] > 0
        distances = np.bincount(ends[0][visited], terms[visited], self.surfer.size)
        return -dot(chain.rank, np.sqrt(distances) if self.is_euclidean else distances)

    def entries(self, action_sets: ActionSets) -> Array:
        """The places of the entries that have a share or may get one. There must be no pools."""
        entries = action_sets.entries
        return np.flatnonzero((entries.upper > 0) | (entries.present > 0))

    def points(self, chain: Chain, action_sets: ActionSets) -> Array:
        entries, own = action_sets.entries, self.entries(action_sets)
        shares = sample(chain.parts[-1], entries.source, entries.target)
        if not self.is_euclidean:
            return shares[own, None]
        step = shares - entries.present
        length = np.sqrt(action_sets.per_page(step**2))[action_sets.owner]
        return np.divide(step, length, out=np.zeros(len(step)), where=length > 0)[own, None]

    def majorant(self, tangents: Tangents, action_sets: ActionSets) -> Reward:
        entries, own = action_sets.entries, self.entries(action_sets)
        tangents.check(len(own), 1)
        source, present, at = entries.source[own], entries.present[own], tangents.points[:, 0]
        size, alpha = self.surfer.size, self.surfer.damping
        if self.is_euclidean:
            # Whatever the points, this direction has a length of at most 1.
            squares = np.bincount(source, tangents.mean(at**2, len(own)), size)
            slopes = -2 * tangents.mean(at, len(own)) / (1 + squares[source])
            intercepts = -slopes * present
        elif self.function in DISTANCES.values() and np.array_equal(at, present[tangents.piece]):
            return Reward.of_number(0, size)  # a built-in distance is 0 there, and nowhere less
        else:
            found = share_tangents(self.function, at, present[tangents.piece])
            slopes, intercepts = (tangents.mean(part, len(own)) for part in found)
        on_links = np.zeros(len(entries.source))
        on_links[own] = slopes / alpha
        largest = np.zeros(size)
        np.maximum.at(largest, source, np.abs(slopes) / alpha)
        return Reward(
            np.bincount(source, intercepts, size).astype(float),
            np.bincount(source, np.abs(intercepts), size) + largest,
            pairs=action_sets.rows(on_links),
            terms=int(np.diff(action_sets.starts).max()) + tangents.roundings,
        )


def share_tangents(function: Concave, shares: Array, present: Array) -> tuple[Array, Array]:
    """The slope and the intercept of a function of a link's new and old share, in the new one."""
    slopes, intercepts = function.tangents(np.column_stack([shares, present]))
    return slopes[:, 0], intercepts + slopes[:, 1] * present
