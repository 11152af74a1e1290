"""A vector of linear functions of the occupation measure, stored as sparse matrices.

A constraint on one page is one sparse row here, and never a vector of the size of the graph.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.rewards import Reward, least_coefficient
from pr_models.numerics.arrays import Array, Sparse, csr, diagonal, dot, scale_rows
from pr_models.web.chain import Chain, Surfer


class PagePart(NamedTuple):
    """What the entries of a vector earn apart from links, with the shared rewards written out."""

    page: Sparse
    size: Sparse
    constant: Array
    constant_size: Array


@dataclass(frozen=True, eq=False)
class RewardVector:
    """Entry `k` is `constant_k + page_k·π + α Σ_t Σ_i A_tki π_i S_i·b_t + Σ_m mix_km shared_m`.

    `blocks` holds the pairs `(A_t, b_t)`, and `shared` holds scalar rewards that entries take
    a multiple of. The sizes are as for a `Reward`.
    """

    page: Sparse
    size: Sparse
    blocks: tuple[tuple[Sparse, Array], ...]
    shared: tuple[Reward, ...]
    mix: Sparse
    constant: Array
    constant_size: Array

    @classmethod
    def of_numbers(cls, values: Array, pages: int) -> RewardVector:
        nothing = sp.csr_array((len(values), pages))
        return cls(nothing, nothing, (), (), sp.csr_array((len(values), 0)), values, np.abs(values))

    @classmethod
    def of_reward(cls, reward: Reward, count: int = 1) -> RewardVector:
        """The same reward in each entry."""
        pages = len(reward.page)
        if not reward.size.any():
            return cls.of_numbers(np.full(count, reward.constant), pages)
        nothing, zeros = sp.csr_array((count, pages)), np.zeros(count)
        return cls(nothing, nothing, (), (reward,), sp.csr_array(np.ones((count, 1))), zeros, zeros)

    @classmethod
    def of_ranks(cls, chosen: Array, pages: int) -> RewardVector:
        picks = csr(1, np.arange(len(chosen)), chosen, (len(chosen), pages))
        zeros = np.zeros(len(chosen))
        return cls(picks, picks, (), (), sp.csr_array((len(chosen), 0)), zeros, zeros)

    @classmethod
    def of_flows(cls, surfer: Surfer, chosen: Array, targets: Array) -> RewardVector:
        ranks = cls.of_ranks(chosen, surfer.size)
        teleported = (1 - surfer.dampings[chosen]) * np.where(targets, surfer.teleport, 0).sum()
        block = ranks.page, surfer.extend(targets.astype(float))
        return replace(ranks, page=scale_rows(ranks.page, teleported), blocks=(block,))

    @classmethod
    def stacked(cls, parts: Sequence[RewardVector]) -> RewardVector:
        """The entries of each part in turn."""
        count = sum(map(len, parts))
        starts = np.cumsum([0, *map(len, parts)])
        placed = [
            part.mapped(sp.eye_array(count, len(part), k=-start, format="csr"))
            for part, start in zip(parts, starts.tolist(), strict=False)
        ]
        return sum(placed[1:], placed[0])

    def __len__(self) -> int:
        return len(self.constant)

    @property
    def terms(self) -> int:
        """An upper bound on the number of terms in an entry, for the bounds on rounding."""
        return sum(reward.terms for reward in self.shared) + len(self.blocks)

    def __add__(self, other: RewardVector) -> RewardVector:
        return RewardVector(
            self.page + other.page,
            self.size + other.size,
            self.blocks + other.blocks,
            self.shared + other.shared,
            sp.hstack([self.mix, other.mix], "csr"),
            self.constant + other.constant,
            self.constant_size + other.constant_size,
        )

    def mapped(self, matrix: Sparse) -> RewardVector:
        """The matrix times this vector."""
        gross = abs(matrix)
        return RewardVector(
            matrix @ self.page,
            gross @ self.size,
            tuple((matrix @ sources, targets) for sources, targets in self.blocks),
            self.shared,
            matrix @ self.mix,
            matrix @ self.constant,
            gross @ self.constant_size,
        )

    def scaled(self, factors: Array | float) -> RewardVector:
        if np.all(factors == 1):
            return self
        return self.mapped(diagonal(factors * np.ones(len(self))))

    def taken(self, entries: Array) -> RewardVector:
        return self.mapped(csr(1, np.arange(len(entries)), entries, (len(entries), len(self))))

    def values(self, chain: Chain) -> Array:
        values = self.page @ chain.rank + self.constant
        for sources, targets in self.blocks:
            ahead = np.sum([part @ targets for part in chain.parts], axis=0)[:-1]
            values += sources @ (chain.surfer.dampings * chain.rank * ahead)
        return values + self.mix @ np.array([reward.value(chain) for reward in self.shared])

    def magnitudes(self, chain: Chain) -> Array:
        shared = np.array([reward.magnitude(chain) for reward in self.shared])
        return self.size @ chain.rank + self.constant_size + abs(self.mix) @ shared

    def largest_coefficients(self) -> Array:
        shared = np.array([reward.size.max() for reward in self.shared])
        return self.size.max(axis=1).toarray() + abs(self.mix) @ shared

    def combined(self, weights: Array) -> Reward:
        """The weighted sum of the entries."""
        size = np.abs(weights) @ self.size
        own = Reward(
            weights @ self.page,
            size,
            tuple((weights @ sources, targets) for sources, targets in self.blocks),
            constant=dot(weights, self.constant),
            constant_size=dot(np.abs(weights), self.constant_size),
            terms=1 + int(np.bincount(self.size.indices, minlength=1).max()),
            least=least_coefficient(size),
        )
        parts = [(1.0, own)]
        for column, reward in enumerate(self.shared):
            multiples = weights * self.mix[:, [column]].toarray()[:, 0]
            # Added up apart, so that the size shows what cancels.
            parts.append((float(multiples[multiples > 0].sum()), reward))
            parts.append((float(multiples[multiples < 0].sum()), reward))
        return Reward.total(parts, len(size))

    def entry(self, place: int) -> Reward:
        return self.combined((np.arange(len(self)) == place).astype(float))

    def page_part(self) -> PagePart:
        page, size = self.page, self.size
        constant, constant_size = self.constant, self.constant_size
        for place, reward in enumerate(self.shared):
            mix = self.mix[:, [place]]
            multiples = mix.toarray()[:, 0]
            page = page + mix @ sp.csr_array(reward.page[None])
            size = size + abs(mix) @ sp.csr_array(reward.size[None])
            constant = constant + multiples * reward.constant
            constant_size = constant_size + np.abs(multiples) * reward.constant_size
        return PagePart(page, size, constant, constant_size)

    def of_rows(self, rows: Sparse) -> Sparse:
        """`Σ_j S_ij r_ij`, for each entry and page."""
        values = sp.csr_array(self.page.shape)
        for sources, targets in self.blocks:
            values += sources @ sp.diags_array((rows @ targets)[:-1])
        for place, reward in enumerate(self.shared):
            if reward.is_on_links:
                values += self.mix[:, [place]] @ sp.csr_array(reward.of_rows(rows)[None])
        return values

    def on_links(self, source: Array, target: Array) -> Sparse:
        """`r_ij`, for each entry and each of the given links."""
        values = sp.csr_array((len(self), len(source)))
        for sources, targets in self.blocks:
            values += sources[:, source] @ sp.diags_array(targets[target].astype(float))
        for place, reward in enumerate(self.shared):
            if reward.is_on_links:
                values += self.mix[:, [place]] @ sp.csr_array(reward.on_links(source, target)[None])
        return values
