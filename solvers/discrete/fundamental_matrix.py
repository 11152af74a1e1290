"""Columns of `(I − αS)⁻¹` on the graph as given, kept for those who need them again."""

from __future__ import annotations

from pr_models.numerics.arrays import Array
from pr_models.numerics.threads import both
from pr_models.web.chain import Chain


class FundamentalColumns:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.known: dict[int, Array] = {}

    def column(self, page: int) -> Array:
        self.prepare([page])
        return self.known[page]

    def prepare(self, pages: list[int]) -> None:
        """Compute several columns, on two threads."""
        new = [page for page in pages if page not in self.known]

        def compute(some: list[int]) -> None:
            self.known.update({page: self.chain.column(page) for page in some})

        both(
            lambda: compute(new[::2]),
            lambda: compute(new[1::2]),
            self.chain.system.links * len(new[1:2]),
        )
