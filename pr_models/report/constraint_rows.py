"""The lines of a table of constraints, in which a vector shows the entries that bind."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pr_models.errors import plural
from pr_models.problems.problem import model_of
from pr_models.results.solution import ConstraintResult, Solution

#: An entry binds if its slack is below this, relative to its two sides.
_BINDING = 1e-7
#: An entry that is compared with 0 has no size of its own, so it is given that of a small rank.
_SIZE_AT_ZERO = 1e-5


class ConstraintRow(NamedTuple):
    name: str
    page: str | None
    value: float
    limit: float
    slack: float
    price: float | None

    @property
    def label(self) -> str:
        return self.name if self.page is None else f"{self.name}[{self.page}]"


def constraint_rows(solution: Solution) -> list[ConstraintRow]:
    """By falling dual value. A vector in which nothing binds shows the entry that comes nearest.

    A count of links has no dual value. Its multiplier in the bound is shown only if it is not 0.
    """
    rows = []
    for name, result in solution.constraints.items():
        numbers = result.value, result.limit, result.slack, result.price
        if not isinstance(result.value, Mapping):
            rows.append(ConstraintRow(name, None, *numbers))
            continue
        tightness, pages = _tightness(result), list(result.value)
        shown = np.flatnonzero(tightness <= _BINDING).tolist() or [int(tightness.argmin())]
        rows += [ConstraintRow(name, pages[k], *(v[pages[k]] for v in numbers)) for k in shown]
    counts = {item.name for item in model_of(solution.problem).couplings if item.excess.count_terms}
    rows.sort(key=lambda row: -abs(row.price or 0))
    return [r._replace(price=r.price or None) if r.name in counts else r for r in rows]


def constraint_remarks(solution: Solution, rows: list[ConstraintRow]) -> list[str]:
    """A sentence for each vector, and one for the counts that bind and show no dual value."""
    sentences = [
        f"{name} binds on {np.count_nonzero(_tightness(result) <= _BINDING):,} of "
        f"{plural(len(result.value), 'page')}."
        for name, result in solution.constraints.items()
        if isinstance(result.value, Mapping)
    ]
    if any(row.price is None and row.slack <= _BINDING for row in rows):
        sentences.append(
            "A limit on a count is reached. It has no dual value: loosen it to see the gain."
        )
    return sentences


def _tightness(result: ConstraintResult) -> np.ndarray:
    value, limit = np.abs(np.asarray(result.value)), np.abs(np.asarray(result.limit))
    size = np.where(np.minimum(value, limit) > 0, value + limit, _SIZE_AT_ZERO)
    return np.asarray(result.slack) / size
