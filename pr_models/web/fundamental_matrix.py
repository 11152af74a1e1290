"""The fundamental matrix `G = (I − αS)⁻¹` of a chain, by columns and rows, never in full.

`G_ij` is the expected number of visits to page `j`, from page `i`, before teleportation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pr_models.numerics.arrays import Array, dot, scale_rows
from pr_models.numerics.threads import each, once
from pr_models.web.chain import Chain, Surfer


@dataclass(frozen=True)
class _Budget:
    #: With up to this many pages that have links, one sparse LU is cheaper than many solves.
    factorised_pages: int = 4_000
    #: Columns are dense, and this many cached numbers take 320 MB.
    cached_numbers: int = 40_000_000
    #: Without factors a column costs an iterative solve, so columns times links is limited.
    work: int = 400_000_000
    #: A search needs some columns to make any move, however large the graph is.
    min_columns: int = 24


_BUDGET = _Budget()
#: Transition rows that are this near in L1 differ only by rounding.
_SAME_ROW = 1e-14
#: The relative safety margin of `moved_by`, far above its rounding error.
_MOVED_MARGIN = 1e-9


class FundamentalMatrix:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.size = chain.surfer.size
        self.known: dict[int, Array] = {}

    @property
    def is_factorised(self) -> bool:
        """Whether columns are cheap."""
        return self._factors is not None

    @property
    def affordable(self) -> int:
        """How many columns a search may ask for."""
        by_work = _BUDGET.work // self.chain.system.links if self._factors is None else self.size
        return max(min(_BUDGET.cached_numbers // self.size, by_work), _BUDGET.min_columns)

    def columns(self, pages: Array) -> list[Array]:
        """Each is extended by its value after a jump."""
        new = [page for page in dict.fromkeys(pages.tolist()) if page not in self.known]
        self.known.update(zip(new, self._each(self.bias, new), strict=True))
        return [self.known[page] for page in pages.tolist()]

    def block(self, other: Chain, rows: Array, pages: Array) -> Array:
        """A block of the `G` of a chain that differs on a few pages, by Woodbury's identity."""
        moved = scale_rows(other.rows - self.chain.rows, self.chain.surfer.discounts)
        changed = np.flatnonzero(abs(moved).sum(axis=1) > _SAME_ROW)
        moved = moved[changed]
        needed, columns = np.union1d(rows, moved.indices), self.columns(np.append(changed, pages))
        known = np.column_stack([column[needed] for column in columns])
        steps, steps_to_pages = np.hsplit(moved[:, needed] @ known, [len(changed)])
        through, before = np.hsplit(known[np.searchsorted(needed, rows)], [len(changed)])
        return before + through @ np.linalg.solve(np.eye(len(changed)) - steps, steps_to_pages)

    def rows(self, pages: Array) -> Array:
        return np.array(self._each(self.visits, list(pages)))

    def visits(self, start: Array) -> Array:
        """`start · G`. Surfers are followed until they jump, and then start again."""
        before = self._until_jump(start)
        return before[:-1] + before[-1] * self._after_jump

    def bias(self, mean: Array) -> Array:
        """`G r̄`, extended."""
        if self._factors is None or not mean.any():
            return self.chain.bias(mean)
        before = self._factors.solve(np.append(mean, 0))
        dangling, discount = self.chain.surfer.dangling, self._discount_at_jump
        return before + discount * dot(dangling, before[:-1]) / (1 - dot(dangling, discount[:-1]))

    @once
    def _factors(self) -> Any:
        rows = self.chain.rows
        with_links = np.count_nonzero(rows @ np.append(np.ones(self.size), 0))
        if with_links > _BUDGET.factorised_pages:
            return None
        system = sp.eye_array(self.size + 1) - scale_rows(rows, self.chain.surfer.discounts)
        return splu(sp.csc_array(system), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    @once
    def _discount_at_jump(self) -> Array:
        return self._factors.solve(np.append(np.zeros(self.size), 1))

    @once
    def _after_jump(self) -> Array:
        """`Z G`."""
        surfer = self.chain.surfer
        if surfer.dangling is surfer.teleport:
            return self.chain.rank / surfer.restart
        visits = self._until_jump(surfer.dangling)
        return visits[:-1] / (1 - visits[-1])

    def _until_jump(self, start: Array) -> Array:
        if self._factors is None:
            return self.chain.system.solve(np.append(start, 0), transposed=True)
        return self._factors.solve(np.append(start, 0), "T")

    def _each(self, solve: Callable[[Array], Array], pages: list[int]) -> list[Array]:
        """For the unit vector of each page; on two threads, where that pays."""
        links = self.chain.system.links if pages and self._factors is None else 0
        return each(lambda page: solve(np.eye(1, self.size, page)[0]), pages, links)


def moved_by(surfer: Surfer, diverted: float) -> float:
    """How much rank can move, if this much of the present link flow is diverted.

    For the present rank `x`, `π − x = (residual + α x (S − S⁰)) G`. A row of `G` adds up to at most
    `surfer.longest`.
    """
    rank = surfer.present.rank
    arriving = surfer.landed(np.append(surfer.dampings * rank, 0) @ surfer.present.rows)
    residual = np.abs(surfer.restart * surfer.teleport + arriving - rank).sum()
    margin = _MOVED_MARGIN * rank.sum()
    return (surfer.dampings.max() * diverted + residual + margin) * surfer.longest
