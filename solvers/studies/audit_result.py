"""The result of `audit`, for a PageRank problem or an MDP."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pr_models.display.formatting import columns, figure
from pr_models.errors import plural
from pr_models.numerics.arrays import Array, by_falling

#: Each finding is put into words, so at most this many of each kind are reported.
MOST_FINDINGS = 1000
#: A printed audit lists this many.
_SHOWN_FINDINGS = 10


class Finding(NamedTuple):
    """A `page`, or a state, that goes wrong, and the `cause` in words.

    `size` is its residual, error or loss, and is infinite if its links are not allowed.
    """

    page: str
    size: float
    cause: str


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """The result of `audit`. It is true if it passed, so `assert pr.audit(…)` is a test.

    For values alone, the strategy is the one that is greedy for them. For a strategy alone, the
    values are its own. A number that is not defined, as under an MDP's constraints, is NaN.

    Attributes:
        passed: whether what was given is admissible, and within the tolerance of the optimum.
        admissible: whether the strategy obeys the controls and meets the constraints.
        value: the strategy's true value; NaN for walks that end, if it breaks a control.
        optimum: the value of the certified solution.
        distance: how much worse than the optimum the strategy is; in an MDP, from the worst state
            that is a start, or of all if none is given.
        residual: the largest Bellman residual `|T(w) − w|`. It shows where an update is wrong,
            but can be far smaller than the error.
        error: the largest difference of the values from the exact ones. For a bias, both this and
            the residual are taken after the best constant is subtracted.
        broken: the names of the constraints that the strategy violates.
        pages: the pages or states where it goes wrong, worst first; at most 1,000 of each kind.
        diagnosis: the convention or slip that reproduces what was given, if one does; and under
            coupling constraints, which bias was given.
        criterion: for an MDP, what was optimised, in words.
        least_tolerance: for an MDP, a `tolerance` at which it passes: the largest relative error,
            rounded up to one digit.
    """

    passed: bool
    admissible: bool
    value: float = np.nan
    optimum: float = np.nan
    distance: float = np.nan
    residual: float = np.nan
    error: float = np.nan
    broken: tuple[str, ...] = ()
    pages: tuple[Finding, ...] = ()
    diagnosis: tuple[str, ...] = ()
    criterion: str | None = None
    least_tolerance: float | None = None

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "failed"
        rows = [("admissible", "yes" if self.admissible else "no")]
        for name in "value", "optimum":
            rows.append((name, figure(getattr(self, name), 12)))
        for name in "distance", "residual", "error":
            rows.append((name, figure(getattr(self, name), 3)))
        rows = [row for row in rows if row[1] != "nan"]
        if not self.passed and self.least_tolerance is not None and self.least_tolerance < 1:
            rows.append(("would pass", f"with tolerance={self.least_tolerance:g}"))
        rows += [("violates", name) for name in self.broken]
        lines = [f"{verdict}: {self.criterion}" if self.criterion else verdict, *columns(rows)]
        lines += [f"diagnosis: {cause}" for cause in self.diagnosis]
        if self.pages:
            noun = "state" if self.criterion else "page"
            wrong = plural(len({found.page for found in self.pages}), noun)
            lines.append(f"wrong on {wrong}, worst first:")
            lines += columns((found.page, found.cause) for found in self.pages[:_SHOWN_FINDINGS])
        return "\n".join(lines)


def worst(sizes: Array, allowed: Array | float) -> list[int]:
    """The places whose size is above what is allowed, or is NaN, largest first."""
    return by_falling(sizes, ~(sizes <= allowed))[:MOST_FINDINGS].tolist()


def without_constant(errors: Array, allowed: float) -> Array:
    """The errors of a bias, less a constant that brings them all within what is allowed.

    If none does, it is their median, so that the few that are wrong stand out.
    """
    if np.ptp(errors) <= 2 * allowed:
        return errors - (errors.max() + errors.min()) / 2
    return errors - np.sort(errors)[len(errors) // 2]
