"""How a written result shows its pages and links. `pr_models.site.view` adds to it for a site."""

from collections.abc import Iterable
from typing import Any

from pr_models.numerics.arrays import Array
from pr_models.results.solution import Solution


class View:
    """That of a plain graph, whose pages have only names, for a modeller."""

    template = "modeller.jinja"

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.graph = solution.problem.graph

    def contents(self) -> dict[str, Any]:
        """Further values for the template. `details` has HTML for some of the changes."""
        return {"details": {}}

    def title(self, page: str) -> str:
        return ""

    def address(self, page: str) -> str | None:
        return None

    def origin(self, pages: Iterable[str]) -> str:
        """A start of all these names, which the report states once."""
        return ""

    def columns(self) -> dict[str, Array]:
        """Further columns of `changes.csv`."""
        return {}

    def files(self) -> dict[str, bytes]:
        """Further files of the result."""
        return {}
