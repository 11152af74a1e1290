"""The lines of a table of constraints, in which a vector shows the entries that bind."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pr_models.errors import plural
from pr_models.results.solution import ConstraintResult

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
    price: float

    @property
    def label(self) -> str:
        return self.name if self.page is None else f"{self.name}[{self.page}]"


def constraint_rows(constraints: Mapping[str, ConstraintResult]) -> list[ConstraintRow]:
    """By falling dual value. A vector in which nothing binds shows the entry that comes nearest."""
    rows = []
    for name, result in constraints.items():
        numbers = result.value, result.limit, result.slack, result.price
        if not isinstance(result.value, Mapping):
            rows.append(ConstraintRow(name, None, *numbers))
            continue
        tightness, pages = _tightness(result), list(result.value)
        shown = np.flatnonzero(tightness <= _BINDING).tolist() or [int(tightness.argmin())]
        rows += [ConstraintRow(name, pages[k], *(v[pages[k]] for v in numbers)) for k in shown]
    return sorted(rows, key=lambda row: -abs(row.price))


def binding_counts(constraints: Mapping[str, ConstraintResult]) -> list[str]:
    """A sentence for each vector."""
    return [
        f"{name} binds on {np.count_nonzero(_tightness(result) <= _BINDING):,} of "
        f"{plural(len(result.value), 'page')}."
        for name, result in constraints.items()
        if isinstance(result.value, Mapping)
    ]


def _tightness(result: ConstraintResult) -> np.ndarray:
    value, limit = np.abs(np.asarray(result.value)), np.abs(np.asarray(result.limit))
    size = np.where(np.minimum(value, limit) > 0, value + limit, _SIZE_AT_ZERO)
    return np.asarray(result.slack) / size
