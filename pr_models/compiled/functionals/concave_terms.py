"""Concave terms of a functional, and their linear majorants.

A term is a sum over *pieces* of a concave function of arguments that are linear in `ρ`. A convex
term is held as the negative of a concave one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.functionals.rewards import Reward, RewardVector
from pr_models.errors import VerificationError
from pr_models.language import concave
from pr_models.language.concave import DISTANCES, Concave
from pr_models.numerics.arrays import Array, dot, keep_rows, mask_of, row_of_entries, sample
from pr_models.web.chain import Chain, Surfer

#: Tangents of a function that needs positive arguments are taken no nearer to 0 than this.
TINY = 1e-18
#: Roundings allowed for in forming one tangent, beside those of averaging several.
_TANGENT_ROUNDINGS = 8
#: A certificate's tangents must weigh less than this, so that sums of weights cannot overflow.
_MAX_WEIGHT = 1e100


@dataclass(frozen=True, eq=False)
class Tangents:
    """Tangents of one function. A convex combination of those of a piece is a majorant."""

    piece: Array
    points: Array
    weights: Array

    @classmethod
    def at(cls, function: Concave, points: Array) -> Tangents:
        points = np.maximum(points, TINY) if function.positive else points
        return cls(np.arange(len(points)), points, np.ones(len(points)))

    @property
    def roundings(self) -> int:
        return int(np.bincount(self.piece).max()) + _TANGENT_ROUNDINGS

    def check(self, pieces: int, arity: int) -> None:
        """Raise unless every piece has a finite tangent with a positive weight."""
        if not (
            self.points.shape == (len(self.piece), arity)
            and self.weights.shape == self.piece.shape
            and np.isfinite(self.points).all()
            and ((self.weights > 0) & (self.weights < _MAX_WEIGHT)).all()
            and ((self.piece >= 0) & (self.piece < pieces)).all()
            and mask_of(self.piece, pieces).all()
        ):
            raise VerificationError("the certificate's tangents do not fit the problem's terms.")

    def shares(self, pieces: int) -> Array:
        return self.weights / np.bincount(self.piece, self.weights, pieces)[self.piece]

    def mean(self, values: Array, pieces: int) -> Array:
        """For each piece, the weighted mean of a value that each tangent has."""
        return np.bincount(self.piece, self.shares(pieces) * values, pieces)

    def averaged(self, function: Concave, pieces: int, arity: int) -> tuple[Array, Array, Array]:
        """For each piece: the slopes, the intercept, and the size of what went into it."""
        self.check(pieces, arity)
        slopes, intercepts = function.tangents(self.points)
        sizes = np.abs(intercepts) + np.abs(slopes * self.points).sum(axis=1)
        mean_slopes = np.column_stack([self.mean(slope, pieces) for slope in slopes.T])
        return mean_slopes, self.mean(intercepts, pieces), self.mean(sizes, pieces)


class ConcaveTerm(Protocol):
    function: Concave
    text: str
    convex: bool  # whether the user wrote its negative

    def value(self, chain: Chain) -> float: ...

    def magnitude(self, chain: Chain) -> float:
        """The size of its value if nothing cancelled, in its arguments either."""
        return abs(self.value(chain))

    def unit(self, chain: Chain) -> float:
        """The order of magnitude against which its rounding is measured."""
        return 1.0

    def points(self, chain: Chain, action_sets: ActionSets) -> Array:
        """Where its tangents touch it under this chain, with a row for each piece."""

    def majorant(self, tangents: Tangents, action_sets: ActionSets) -> Reward:
        """A linear function of `ρ` that is nowhere below the term."""


@dataclass(frozen=True, eq=False)
class Utility(ConcaveTerm):
    """`Σ_k weights_k function(arguments_k)`, with a piece for each entry and no weight below 0."""

    function: Concave
    arguments: tuple[RewardVector, ...]
    weights: Array
    text: str
    convex: bool = False

    def value(self, chain: Chain) -> float:
        used = self.weights > 0
        return float((self.weights[used] * self.values(chain)[used]).sum())

    def values(self, chain: Chain) -> Array:
        return self.function.at(self.points(chain))

    def magnitude(self, chain: Chain) -> float:
        return float(self.weights @ self.magnitudes(chain))

    def magnitudes(self, chain: Chain) -> Array:
        """For each piece. It inherits its arguments' by its slopes, so that of `log 1` is 1."""
        points = self.points(chain)
        values = self.function.at(points)
        slopes = np.nan_to_num(np.abs(self.function.tangents(points)[0]), posinf=0)
        of_arguments = np.column_stack([argument.magnitudes(chain) for argument in self.arguments])
        inherited = (slopes * of_arguments).sum(axis=1)
        return np.where(np.isfinite(values), np.maximum(np.abs(values), inherited), 1.0)

    def unit(self, chain: Chain) -> float:
        if self.function is concave.NEGATIVE_SQUARE:
            return float(self.weights @ self.arguments[0].magnitudes(chain) ** 2)
        return float(self.weights.max())

    def points(self, chain: Chain, action_sets: ActionSets | None = None) -> Array:
        return np.column_stack([argument.values(chain) for argument in self.arguments])

    def majorant(self, tangents: Tangents, action_sets: ActionSets) -> Reward:
        return _with_roundings(self.majorants(tangents).combined(self.weights), tangents)

    def majorants(self, tangents: Tangents) -> RewardVector:
        """One for each piece, without its weight."""
        shape = len(self.weights), len(self.arguments)
        slopes, intercepts, sizes = tangents.averaged(self.function, *shape)
        level = RewardVector.of_numbers(intercepts, self.arguments[0].page.shape[1])
        parts = map(RewardVector.scaled, self.arguments, slopes.T)
        return sum(parts, replace(level, constant_size=sizes))


@dataclass(frozen=True, eq=False)
class Minimum(ConcaveTerm):
    """The minimum of a vector. It is one piece, and each entry is a tangent of it.

    A tangent is given by the place of its entry, or by a full point at which that entry is least.
    """

    entries: RewardVector
    text: str
    convex: bool = False
    function: Concave = concave.min

    def value(self, chain: Chain) -> float:
        return float(self.entries.values(chain).min())

    def magnitude(self, chain: Chain) -> float:
        least = self.entries.values(chain).argmin()
        return float(self.entries.magnitudes(chain)[least])

    def points(self, chain: Chain, action_sets: ActionSets | None = None) -> Array:
        return self.entries.values(chain)[None, :]

    def majorant(self, tangents: Tangents, action_sets: ActionSets) -> Reward:
        return _with_roundings(self.entries.combined(self.weights(tangents)), tangents)

    def weights(self, tangents: Tangents) -> Array:
        """How much of the majorant each entry makes up."""
        count = len(self.entries)
        is_full_point = tangents.points.shape[1:] == (count,)
        tangents.check(1, count if is_full_point else 1)
        places = tangents.points.argmin(axis=1) if is_full_point else tangents.points[:, 0]
        return np.bincount(np.clip(places, 0, count - 1).astype(int), tangents.shares(1), count)


def _with_roundings(reward: Reward, tangents: Tangents) -> Reward:
    return replace(reward, terms=reward.terms + tangents.roundings)


@dataclass(frozen=True, eq=False)
class Distance(ConcaveTerm):
    """`−Σ_i π_i distance(S_i, present S_i)` over the controlled pages, with a piece for each entry.

    The tangent of a distance in the shares, times `π_i`, is linear in the flows. A Euclidean
    distance is no sum over links, but it is at least `u·(S_i − present S_i)` for any `u` of length
    up to 1, so its tangents hold directions instead of shares.
    """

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
