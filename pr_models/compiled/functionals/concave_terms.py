"""Concave terms of a functional: a function summed over pieces, of arguments linear in `ρ`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from pr_models.compiled.functionals.rewards import Reward
from pr_models.language.concave import Concave
from pr_models.numerics.arrays import Array
from pr_models.web.chain import Chain

if TYPE_CHECKING:
    from pr_models.compiled.actions.action_sets import ActionSets

#: Tangents of a function that needs positive arguments are taken no nearer to 0 than this.
TINY = 1e-18
#: Roundings allowed for in forming one tangent, beside those of averaging several.
_TANGENT_ROUNDINGS = 8


class ConcaveTerm(Protocol):
    @property
    def function(self) -> Concave: ...

    @property
    def text(self) -> str: ...

    def value(self, chain: Chain) -> float: ...

    def points(self, chain: Chain, action_sets: ActionSets) -> Array:
        """The arguments under this chain, with a row for each piece."""

    def linear(self, slopes: Array, action_sets: ActionSets) -> Reward:
        """The sum of the arguments times these slopes, and whatever else of the term is linear."""


@dataclass(frozen=True, eq=False)
class Utility:
    """One piece: a function of a few linear expressions."""

    function: Concave
    arguments: tuple[Reward, ...]
    text: str

    def value(self, chain: Chain) -> float:
        return float(self.function.at(self.points(chain))[0])

    def points(self, chain: Chain, action_sets: ActionSets | None = None) -> Array:
        return np.array([[argument.value(chain) for argument in self.arguments]])

    def linear(self, slopes: Array, action_sets: ActionSets) -> Reward:
        return Reward.total(zip(slopes[0].tolist(), self.arguments, strict=True), action_sets.size)


@dataclass(frozen=True, eq=False)
class Tangents:
    """Tangents of one function. Those of a piece are averaged, which still lies above it."""

    piece: Array
    points: Array
    weights: Array

    @classmethod
    def at(cls, function: Concave, points: Array) -> Tangents:
        points = np.maximum(points, TINY) if function.positive else points
        return cls(np.arange(len(points)), points, np.ones(len(points)))

    def shares(self, pieces: int) -> Array:
        return self.weights / np.bincount(self.piece, self.weights, pieces)[self.piece]

    def averaged(self, function: Concave, pieces: int) -> tuple[Array, Array, Array]:
        """For each piece: the slopes, the intercept, and the size of what went into it."""
        slopes, intercepts = function.tangents(self.points)
        sizes = np.abs(intercepts) + np.abs(slopes * self.points).sum(axis=1)
        shares = self.shares(pieces)

        def mean(values: Array) -> Array:
            return np.bincount(self.piece, shares * values, pieces)

        return np.column_stack([mean(slope) for slope in slopes.T]), mean(intercepts), mean(sizes)


def majorant(term: ConcaveTerm, tangents: Tangents, action_sets: ActionSets) -> Reward:
    """A linear function of `ρ` that is nowhere below the term."""
    slopes, intercepts, sizes = tangents.averaged(term.function, int(tangents.piece.max()) + 1)
    reward = term.linear(slopes, action_sets)
    constant = reward.constant + float(intercepts.sum())
    size = reward.constant_size + float(sizes.sum())
    return replace(
        reward,
        constant=constant,
        constant_size=size,
        terms=reward.terms + len(tangents.piece) // len(slopes) + _TANGENT_ROUNDINGS,
    )
