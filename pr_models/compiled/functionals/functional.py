"""A compiled expression: a function of the strategy, or a vector of them indexed by pages."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Tangents, Utility
from pr_models.compiled.functionals.counts import Count, CountTerms
from pr_models.compiled.functionals.rewards import Reward, RewardVector
from pr_models.errors import InputError
from pr_models.numerics.arrays import Array, Sparse, csr, diagonal
from pr_models.web.chain import Chain


class Ratio(NamedTuple):
    numerator: Reward
    denominator: Reward
    text: str

    def value(self, chain: Chain) -> float:
        below = self.denominator.value(chain)
        return self.numerator.value(chain) / below if below else np.nan

    def magnitude(self, chain: Chain) -> float:
        return abs(self.value(chain))


@dataclass(frozen=True, eq=False)
class Functional:
    """A linear part, counts, concave terms and ratios."""

    reward: Reward
    count_terms: CountTerms = ()
    concave: tuple[tuple[float, ConcaveTerm], ...] = ()
    ratios: tuple[tuple[float, Ratio], ...] = ()
    # With these and `rewards`, it can be read as a vector whose one entry is on no page.
    pages = np.array([-1])
    entrywise = ()

    @property
    def rewards(self) -> RewardVector:
        return RewardVector.of_reward(self.reward)

    @classmethod
    def total(cls, parts: Iterable[tuple[float, Functional]], pages: int) -> Functional:
        """A weighted sum. The parts are read one at a time, as each has the size of the graph."""
        counts: list[tuple[float, Count]] = []
        concave: list[tuple[float, ConcaveTerm]] = []
        ratios: list[tuple[float, Ratio]] = []

        def rewards() -> Iterator[tuple[float, Reward]]:
            for weight, part in parts:
                counts.extend((weight * w, count) for w, count in part.count_terms if weight * w)
                concave.extend((weight * w, term) for w, term in part.concave if weight * w)
                ratios.extend((weight * w, ratio) for w, ratio in part.ratios if weight * w)
                yield weight, part.reward

        return cls(Reward.total(rewards(), pages), tuple(counts), tuple(concave), tuple(ratios))

    @property
    def _curved(self) -> list[tuple[float, ConcaveTerm | Ratio]]:
        return [*self.concave, *self.ratios]

    @property
    def is_on_pages(self) -> bool:
        """Whether it is a weighted sum of ranks, and a constant."""
        return not (self.reward.is_on_links or self.count_terms or self._curved)

    def linear(self, user: str) -> Reward:
        """The reward, for something that can take nothing else."""
        refuse_nonlinear(self, user)
        return self.reward

    def value(self, chain: Chain) -> float:
        parts: list[tuple[float, Any]] = [*self.count_terms, *self._curved]
        return self.reward.value(chain) + sum(weight * part.value(chain) for weight, part in parts)

    def magnitude(self, chain: Chain) -> float:
        """What the value would be if no terms cancelled."""
        sizes = (abs(weight) * part.magnitude(chain) for weight, part in self._curved)
        nonlinear = sum(size if size < np.inf else 1.0 for size in sizes)
        counts = sum(abs(weight) for weight, _ in self.count_terms)
        return self.reward.magnitude(chain) + counts + nonlinear

    def values(self, chain: Chain) -> Array:
        return np.array([self.value(chain)])

    def magnitudes(self, chain: Chain) -> Array:
        return np.array([self.magnitude(chain)])

    def linearised(
        self, tangents: Mapping[ConcaveTerm, Tangents], action_sets: ActionSets
    ) -> Functional:
        """With each concave term replaced by the linear function that its tangents give."""
        parts = [(1.0, self.reward)]
        parts += [(w, term.majorant(tangents[term], action_sets)) for w, term in self.concave]
        return replace(self, reward=Reward.total(parts, action_sets.size), concave=())


@dataclass(frozen=True, eq=False)
class VectorFunctional:
    """A functional for each page of a set.

    Entry `k` has `weights_k` times each `concave` term, and `weights_k` times piece `k` of each
    `entrywise` one. Its counts are by page.
    """

    pages: Array
    rewards: RewardVector
    concave: tuple[tuple[Array, ConcaveTerm], ...] = ()
    entrywise: tuple[tuple[Array, Utility], ...] = ()
    count_terms: tuple[tuple[Array, Count], ...] = ()
    ratios = ()

    def __add__(self, other: VectorFunctional) -> VectorFunctional:
        concave, entrywise = self.concave + other.concave, self.entrywise + other.entrywise
        rewards, counts = self.rewards + other.rewards, self.count_terms + other.count_terms
        return VectorFunctional(self.pages, rewards, concave, entrywise, counts)

    def scaled(self, factors: Array | float) -> VectorFunctional:
        return VectorFunctional(
            self.pages,
            self.rewards.scaled(factors),
            tuple((factors * weights, term) for weights, term in self.concave),
            tuple((factors * weights, term) for weights, term in self.entrywise),
            tuple((factors * weights, count) for weights, count in self.count_terms),
        )

    def values(self, chain: Chain) -> Array:
        values = self.rewards.values(chain)
        for weights, term in self.concave:
            values += weights * np.where(weights == 0, 0, term.value(chain))
        for weights, utility in self.entrywise:
            values += weights * np.where(weights == 0, 0, utility.values(chain))
        for weights, count in self.count_terms:
            values += weights * count.by_page(chain)[self.pages]
        return values

    def magnitudes(self, chain: Chain) -> Array:
        sizes = self.rewards.magnitudes(chain)
        for weights, term in self.concave:
            sizes += np.abs(weights) * np.nan_to_num(term.magnitude(chain), posinf=1.0)
        for weights, utility in self.entrywise:
            sizes += np.abs(weights) * utility.magnitudes(chain)
        for weights, count in self.count_terms:
            sizes += np.abs(weights) * (1 + np.abs(count.by_page(chain)[self.pages]))
        return sizes

    def combined(self, weights: Array) -> Functional:
        """The weighted sum of the entries."""
        concave = [
            (float(part.sum()), term)
            for own, term in self.concave
            for part in _by_sign(weights * own)
        ]
        for own, term in self.entrywise:
            for part in _by_sign(weights * own):
                concave.append((float(np.sign(part.sum())), replace(term, weights=np.abs(part))))
        count_terms = []
        for own, count in self.count_terms:
            by_page = np.bincount(self.pages, weights * own, len(count.sources))
            for part in _by_sign(by_page):
                largest = float(part[np.abs(part).argmax()])
                count_terms.append((largest, count.weighted(part / largest)))
        return Functional(self.rewards.combined(weights), tuple(count_terms), tuple(concave))

    def entry(self, place: int) -> Functional:
        return self.combined((np.arange(len(self.pages)) == place).astype(float))

    def linearised(
        self, tangents: Mapping[ConcaveTerm, Tangents], action_sets: ActionSets
    ) -> VectorFunctional:
        rewards = self.rewards
        for weights, term in self.concave:
            majorant = term.majorant(tangents[term], action_sets)
            rewards += RewardVector.of_reward(majorant, len(weights)).scaled(weights)
        for weights, utility in self.entrywise:
            rewards += utility.majorants(tangents[utility]).scaled(weights)
        return VectorFunctional(self.pages, rewards, count_terms=self.count_terms)

    def weights_of(self, term: ConcaveTerm) -> Sparse:
        """For each entry and each piece of a utility. Any other term counts as one piece."""
        of_pieces = term.weights if isinstance(term, Utility) else np.ones(1)
        uses = sum((own for own, other in self.concave if other is term), np.zeros(len(self.pages)))
        weights = sp.csr_array(uses[:, None]) @ sp.csr_array(of_pieces[None])
        for own, other in self.entrywise:
            if other is term:
                weights = weights + diagonal(own)
        return weights


Compiled = Functional | VectorFunctional


def as_vector(functional: Compiled) -> VectorFunctional:
    """A scalar becomes a vector of one entry, without its counts."""
    if isinstance(functional, VectorFunctional):
        return functional
    concave = tuple((np.array([weight]), term) for weight, term in functional.concave)
    return VectorFunctional(functional.pages, functional.rewards, concave)


def is_on_flows(functional: Compiled) -> bool:
    """Whether it depends on the occupation measure."""
    if isinstance(functional, Functional):
        return bool(functional.reward.size.any() or functional.ratios or functional.concave)
    return bool(functional.rewards.largest_coefficients().any() or weighted_terms(functional))


def is_on_counts(functional: Compiled) -> bool:
    """Whether it is a linear function of the decisions, whatever the ranks are."""
    kinds = {count.kind for _, count in functional.count_terms}
    return bool(kinds) and not (is_on_flows(functional) or "stranded" in kinds)


def count_changes(functional: Compiled, source: Array, target: Array, exists: Array) -> Sparse:
    """What each entry gains when each link is removed if it exists, or else added."""
    size = len(functional.pages)
    matrix = csr([], [], [], (size, len(source)))
    for weights, count in functional.count_terms:
        gains = count.of_changes(source, target, exists)
        links = np.flatnonzero(gains)
        entry = np.zeros(len(links), int)
        if isinstance(functional, VectorFunctional):
            entry_of = np.zeros(len(count.sources), int)
            entry_of[functional.pages] = np.arange(size)
            entry = entry_of[count.end(source[links], target[links])]
        values = np.atleast_1d(weights)[entry] * gains[links]
        matrix = matrix + csr(values, entry, links, matrix.shape)
    return matrix


def weighted_terms(functional: Compiled) -> list[tuple[Array, ConcaveTerm]]:
    """Every concave term, with its weight in each entry."""
    terms: list[tuple[Any, ConcaveTerm]] = [*functional.concave, *functional.entrywise]
    return [(np.atleast_1d(weights), term) for weights, term in terms]


def refuse_nonlinear(functional: Compiled, user: str) -> None:
    terms: list[Any] = [*functional.concave, *functional.entrywise, *functional.ratios]
    if terms or functional.count_terms:
        what = terms[0][1].text if terms else "counts of links"
        raise InputError(f"{user} cannot take {what}: give a linear expression.")


def _by_sign(weights: Array) -> list[Array]:
    """The positive and the negative part, where there is one. Only one of them can be convex."""
    return [part for part in (np.maximum(weights, 0), np.minimum(weights, 0)) if part.any()]
