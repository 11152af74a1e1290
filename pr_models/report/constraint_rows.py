"""The lines of a table of constraints, in which a vector shows the entries that bind."""

import math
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
    label: str
    value: float
    limit: float
    slack: float
    dual: float | None


def constraint_rows(solution: Solution) -> list[ConstraintRow]:
    """By falling dual value, but with one row of each constraint before a vector's others.

    A vector in which nothing binds shows the entry that comes nearest. A count of links has no
    dual value, so its multiplier in the bound is shown only if it is not 0. Nor has any constraint
    under a native objective without a proof.
    """
    counts = {item.name for item in model_of(solution.problem).couplings if item.excess.count_terms}
    rows = []
    for name, result in solution.constraints.items():
        numbers = result.value, result.limit, result.slack, result.price
        entries = {name: numbers}
        if isinstance(result.value, Mapping):
            tightness, pages = _tightness(result), list(result.value)
            shown = np.flatnonzero(tightness <= _BINDING).tolist() or [int(tightness.argmin())]
            entries = {f"{name}[{pages[k]}]": tuple(v[pages[k]] for v in numbers) for k in shown}
        for label, (value, limit, slack, dual) in entries.items():
            has_dual = not math.isnan(dual) and (dual != 0 or name not in counts)
            rows.append(ConstraintRow(name, label, value, limit, slack, dual if has_dual else None))
    rows.sort(key=lambda row: -abs(row.dual or 0))
    largest = {row.name: row for row in reversed(rows)}
    return sorted(rows, key=lambda row: row is not largest[row.name])


def constraint_remarks(solution: Solution, rows: list[ConstraintRow]) -> list[str]:
    """A sentence for each vector, and one for the counts that bind and show no dual value."""
    sentences = [
        f"{name} binds on {np.count_nonzero(_tightness(result) <= _BINDING):,} of "
        f"{plural(len(result.value), 'page')}."
        for name, result in solution.constraints.items()
        if isinstance(result.value, Mapping)
    ]
    is_proved = math.isfinite(solution.checked_bound)
    if is_proved and any(row.dual is None and row.slack <= _BINDING for row in rows):
        sentences.append(
            "A limit on a count is reached. It has no dual value: loosen it to see the gain."
        )
    return sentences


def _tightness(result: ConstraintResult) -> np.ndarray:
    value, limit = np.abs(np.asarray(result.value)), np.abs(np.asarray(result.limit))
    size = np.where(np.minimum(value, limit) > 0, value + limit, _SIZE_AT_ZERO)
    return np.asarray(result.slack) / size
