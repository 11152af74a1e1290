"""A table of values, before a graph says which pages its names stand for."""

from dataclasses import dataclass
from typing import Any

from pr_models.numerics.arrays import Array

PICK_A_COLUMN = (
    'For a table of traffic or backlinks, give the options column and unknown = "skip"; in '
    "Python, to read_values."
)


@dataclass(frozen=True, eq=False)
class Named:
    """Values under the names of pages, or of links when there are `targets`."""

    sources: list[Any]
    targets: list[Any] | None
    values: Array
    is_from_file: bool = False
