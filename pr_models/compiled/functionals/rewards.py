"""Linear functions of the occupation measure: one in a form of the size of the graph, or a vector.

    value = constant + Σ_i π_i (page_i + α_i Σ_j S_ij r_ij),    r = Σ_t a_t b_tᵀ + pairs

Here `j` runs over the pages and the jump. What teleportation earns does not depend on the links,
so it is part of `page` (Remark 3 of the paper).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.numerics.arrays import Array, Sparse, csr, diagonal, dot, per_run, sample, scale_rows
from pr_models.numerics.packed import FixedMatrix
from pr_models.web.chain import Chain, Surfer


@dataclass(frozen=True, eq=False)
class Reward:
    """The module's formula, with the scales that tolerances and rounding errors refer to.

    Attributes:
        size: for each page, the sum of the terms' magnitudes before they cancel.
        terms: the number of those terms.
        least: the smallest magnitude of a coefficient that is not 0.
        by_sign: if some terms are on clicks, `size` without their negative coefficients, and
            `size` without their positive ones.
    """

    page: Array
    size: Array
    blocks: tuple[tuple[Array, Array], ...] = ()
    pairs: Sparse | None = None
    constant: float = 0.0
    constant_size: float = 0.0
    terms: int = 1
    least: float = np.inf
    by_sign: tuple[Array, Array] | None = None

    @classmethod
    def of_number(cls, value: float, pages: int) -> Reward:
        nothing = np.broadcast_to(0.0, pages)
        return cls(nothing, nothing, constant=value, constant_size=abs(value))

    @classmethod
    def of_pages(cls, values: Array) -> Reward:
        values = values.astype(float)
        return cls(values, np.abs(values), least=least_coefficient(values))

    @classmethod
    def of_block(cls, surfer: Surfer, sources: Array, targets: Array, moves: bool) -> Reward:
        """`sources_i targets_j` on clicks, or on all moves."""
        a = sources.astype(float)
        b = targets.astype(float)
        size = np.abs(a) * np.abs(b).max()
        least = least_coefficient(a) * least_coefficient(b)
        if not moves:
            b = np.append(b, 0)
            ends = a * b.max(), a * b.min()
            by_sign = np.maximum(*ends), -np.minimum(*ends)
            return cls(np.zeros(len(a)), size, ((a, b),), least=least, by_sign=by_sign)
        page = (1 - surfer.dampings) * dot(surfer.teleport, b) * a
        return cls(page, size, ((a, surfer.extend(b)),), least=least)

    @classmethod
    def of_pairs(cls, surfer: Surfer, pairs: Sparse, moves: bool) -> Reward:
        """`pairs_ij` on clicks, or on all moves."""
        n = surfer.size
        gains = per_run(np.maximum, pairs.data.clip(min=0), pairs.indptr, 0)[:n]
        losses = per_run(np.maximum, -pairs.data.clip(max=0), pairs.indptr, 0)[:n]
        size = np.maximum(gains, losses)
        least = least_coefficient(pairs.data)
        if not moves:
            return cls(np.zeros(n), size, (), pairs, least=least, by_sign=(gains, losses))
        page = (1 - surfer.dampings) * (pairs @ np.append(surfer.teleport, 0))[:n]
        jumps = (pairs @ np.append(surfer.dangling, 0))[:n]
        column = csr(jumps, np.arange(n), np.full(n, n), pairs.shape)
        terms = int(np.diff(pairs.indptr).max()) + 1
        return cls(page, size, (), pairs + column, terms=terms, least=least)

    @classmethod
    def total(cls, parts: Iterable[tuple[float, Reward]], pages: int) -> Reward:
        page = np.zeros(pages)
        size = np.zeros(pages)
        blocks: list[tuple[Array, Array]] = []
        pairs = None
        constant = 0.0
        constant_size = 0.0
        terms = 0
        least = np.inf
        by_sign = None
        for weight, part in parts:
            if weight == 0:
                continue
            if by_sign or part.by_sign:
                gains, losses = by_sign or (size, size)
                by_sign = gains + part.gains_times(weight), losses + part.gains_times(-weight)
            page += weight * part.page
            size += abs(weight) * part.size
            blocks += [(weight * a, b) for a, b in part.blocks]
            if part.pairs is not None:
                pairs = weight * part.pairs if pairs is None else pairs + weight * part.pairs
            constant += weight * part.constant
            constant_size += abs(weight) * part.constant_size
            terms += part.terms
            least = min(least, abs(weight) * part.least)
        return cls(page, size, tuple(blocks), pairs, constant, constant_size, terms, least, by_sign)

    def gains_times(self, weight: float) -> Array:
        """The `size` of this multiple, without its penalties on clicks.

        A penalty counts only where it is paid, and there it shows in the value. So the magnitudes
        of the terms that a row uses add up to at most twice this, less the row's mean reward.
        """
        gains, losses = self.by_sign or (self.size, self.size)
        return weight * gains if weight > 0 else -weight * losses

    def on_links(self, sources: Array, targets: Array) -> Array:
        """`r_ij` for the given links."""
        values = np.zeros(len(sources))
        if self.pairs is not None:
            values += sample(self.pairs, sources, targets)
        for a, b in self.blocks:
            values += a[sources] * b[targets]
        return values

    @property
    def is_on_links(self) -> bool:
        return bool(self.blocks) or self.pairs is not None

    def of_rows(self, rows: Sparse, pages: Array | slice = slice(None)) -> Array:
        """`Σ_j S_ij r_ij` for each page; or for some, if the matrix has their rows alone."""
        values = np.zeros_like(self.page[pages], float)
        if self.pairs is not None:
            values += (rows.multiply(self.pairs[pages]) @ np.ones(rows.shape[1]))[: len(values)]
        for a, b in self.blocks:
            values += a[pages] * (rows @ b)[: len(values)]
        return values

    def of_fixed(self, fixed: FixedMatrix) -> Array:
        """The same for the rows that no strategy changes."""
        return fixed.emptied(self.of_rows(fixed.source))

    def mean_scores(self, rows: Sparse, bias: Array) -> Array:
        """`Σ_j S_ij (r_ij + w_j)` for each page, from an extended bias."""
        return self.of_rows(rows) + (rows @ bias)[:-1]

    def mean(self, chain: Chain) -> Array:
        """`r̄`: the mean reward of one step from each page."""
        on_links = self.of_fixed(chain.fixed)
        if chain.chosen is not None:
            on_links = on_links + self.of_rows(chain.chosen)
        return self.page + chain.surfer.dampings * on_links

    def bias(self, chain: Chain) -> Array:
        """The value function `(I − αS)⁻¹ r̄`, extended by the value of a jump."""
        return chain.bias(self.mean(chain))

    def value(self, chain: Chain) -> float:
        if not self.size.any():
            return self.constant
        return dot(chain.rank, self.mean(chain)) + self.constant

    def magnitude(self, chain: Chain) -> float:
        """What the value would be if no terms cancelled."""
        return dot(chain.rank, self.size) + self.constant_size


def least_coefficient(values: Array) -> float:
    return float(np.abs(values[values != 0]).min(initial=np.inf))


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
    a multiple of. The sizes are as for a `Reward`. An entry on one page is one sparse row.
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
        return replace(cls.of_numbers(np.zeros(len(chosen)), pages), page=picks, size=picks)

    @classmethod
    def of_flows(cls, surfer: Surfer, chosen: Array, targets: Array) -> RewardVector:
        ranks = cls.of_ranks(chosen, surfer.size)
        teleported = (1 - surfer.dampings[chosen]) * np.where(targets, surfer.teleport, 0).sum()
        block = ranks.page, surfer.extend(targets.astype(float))
        return replace(ranks, page=scale_rows(ranks.page, teleported), blocks=(block,))

    @classmethod
    def stacked(cls, parts: Sequence[RewardVector]) -> RewardVector:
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
