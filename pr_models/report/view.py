"""How a written result shows its pages and links. `pr_models.site.view` adds to it for a site."""

from collections.abc import Iterable, Sequence

import numpy as np

from pr_models.numerics.arrays import Array
from pr_models.problems.problem import model_of
from pr_models.report.boosted import PageEffect, boosted_pages, page_effects
from pr_models.results.changes import Change
from pr_models.results.solution import Solution


class View:
    """That of a plain graph, whose pages have only names."""

    #: The report spells out this many changes, about a screen or two. A table has the rest.
    first_changes = 30

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.graph = solution.problem.graph

    def boosted_effects(self) -> tuple[list[PageEffect], int]:
        """The effect on each boosted page, and the number of pages that positions are among."""
        pages = boosted_pages(self.solution.problem)
        if pages is None or self.solution.native_objective is not None:
            return [], 0
        before, peers = model_of(self.solution.problem).surfer.present.rank, self.peers(pages)
        return page_effects(self.graph, before, self.solution.rank, pages, peers), int(peers.sum())

    def peers(self, pages: Array) -> Array:
        """Flags the pages with which these are compared."""
        return np.ones(len(self.graph), bool)

    def title(self, page: str) -> str:
        return ""

    def address(self, page: str) -> str | None:
        return None

    def origin(self, pages: Iterable[str]) -> str:
        """A start of all these names, which the report states once."""
        return ""

    def preface(self) -> str:
        """HTML that stands before the changes."""
        return ""

    def details(self, changes: Sequence[Change]) -> dict[Change, str]:
        """HTML that stands under a change."""
        return {}

    def columns(self) -> dict[str, Array]:
        """Further columns of `changes.csv`."""
        return {}

    def files(self) -> dict[str, bytes]:
        """Further files of the result."""
        return {}
