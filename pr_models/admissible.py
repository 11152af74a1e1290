"""Check rows against the controls, with no solver."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pr_models.arrays import Array, Sparse, mask_of, per_run, row_of_entries, sample
from pr_models.choices import Choices
from pr_models.controls import LIMITS
from pr_models.kernels.greedy import JUMP, NEW, OBLIGATORY, REMOVABLE

#: How far a share may pass its bounds.
SHARE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Fault:
    """Controlled pages, as flags over the rules, that break one rule; `cause` words it for one."""

    pages: Array
    cause: Callable[[int], str]


class Inspection:
    """The rows of the controlled pages, split into entries and links drawn from pools."""

    def __init__(self, choices: Choices, rows: Sparse, names: Callable[[int], str] = str) -> None:
        self.choices, self.names = choices, names
        entries, rules = choices.entries, choices.rules
        self.shares = sample(rows, entries.source, entries.target)
        self.drawn = (rows - choices.rows(self.shares))[rules.page]
        self.drawn_sum = self._over_drawn(np.add, 0)
        self.drawn_most = self._over_drawn(np.maximum, 0)
        self.drawn_least = self._over_drawn(np.minimum, np.inf)
        # Under a links control, the share that each link would have if it weighed 1.
        self.units = np.where(entries.role == JUMP, 0, self.shares / entries.weight)
        self.unit = np.maximum(self._over_entries(np.maximum, self.units, 0), self.drawn_most)

    def admissible(self, whole: bool) -> Array:
        """A flag for each controlled page."""
        return ~np.logical_or.reduce([fault.pages for fault in self.faults(whole)])

    def causes(self, whole: bool) -> Iterator[tuple[int, str]]:
        """Each page that breaks a rule, with the cause."""
        for fault in self.faults(whole):
            for at in np.flatnonzero(fault.pages):
                yield int(self.choices.rules.page[at]), fault.cause(int(at))

    def fractional(self) -> Array:
        """Which pages under a links control have a row that no set of whole links gives."""
        present = np.where(self.units > 0, self.units, np.inf)
        least = np.minimum(self._over_entries(np.minimum, present, np.inf), self.drawn_least)
        jumps = self.choices.per_page(self.shares * (self.choices.entries.role == JUMP)) > 0
        uneven = least < self.unit * (1 - SHARE_TOLERANCE)
        return self.choices.rules.discrete & (uneven | (jumps & (self.unit > 0)))

    def faults(self, whole: bool) -> Iterator[Fault]:
        yield from self._support()
        yield from self._bounds()
        yield from self._limits()
        if whole:
            yield Fault(self.fractional(), lambda _: "its shares are not those of whole links")

    def _support(self) -> Iterator[Fault]:
        choices, drawn = self.choices, self.drawn
        owner = row_of_entries(drawn)
        forbidden = ~choices.in_pool(choices.rules.page[owner], drawn.indices)
        yield self._fault(owner, drawn.indices, forbidden, "is forbidden")
        total = choices.per_page(self.shares) + self.drawn_sum
        wrong = ~(np.abs(total - 1) <= SHARE_TOLERANCE)
        yield Fault(wrong, lambda at: f"its shares add up to {total[at]:.12g}, not to 1")
        yield self._fault(owner, drawn.indices, drawn.data < 0, "has a negative share")
        yield self._entry_fault(self.shares < 0, "has a negative share")

    def _bounds(self) -> Iterator[Fault]:
        choices, entries, shares = self.choices, self.choices.entries, self.shares
        yield self._entry_fault(shares < entries.lower - SHARE_TOLERANCE, "has too small a share")
        yield self._entry_fault(shares > entries.upper + SHARE_TOLERANCE, "has too large a share")
        too_large = self.drawn_most > choices.rules.cap + SHARE_TOLERANCE
        yield Fault(too_large, lambda _: "a new link has more than max_share")
        for ball in choices.balls:
            outside = ball.distances(choices, shares) > ball.bound * (1 + SHARE_TOLERANCE) + 1e-14
            yield Fault(outside, partial(_ball_cause, ball.text))
        local = choices.local
        excess = local.matrix @ shares - local.bound
        broken = np.where(local.equality, np.abs(excess), excess) > SHARE_TOLERANCE
        yield Fault(
            mask_of(local.owner[broken], len(too_large)),
            lambda at: f"its row breaks {local.text[broken & (local.owner == at)][0]}",
        )

    def _limits(self) -> Iterator[Fault]:
        """A row is a mixture of whole rows exactly if some unit `u` satisfies the lifted limits."""
        choices, role = self.choices, self.choices.entries.role
        rules, units = choices.rules, self.units
        slack = SHARE_TOLERANCE * self.unit
        obligatory = (role == OBLIGATORY) & rules.discrete[choices.owner]
        short = obligatory & ((units < (self.unit - slack)[choices.owner]) | (units == 0))
        yield self._entry_fault(short, "is obligatory, and is missing or has too small a share")
        least, most, max_added, max_removed = rules.limits.T
        new = choices.per_page(units * (role == NEW)) + self.drawn_sum
        total = choices.per_page(units) + self.drawn_sum
        must_keep = choices.per_page(role == REMOVABLE) - max_removed
        kept = choices.per_page(units * (role == REMOVABLE))
        with np.errstate(divide="ignore", invalid="ignore"):
            floors = {"max_links": total / most, "max_added": new / max_added}
            ceilings = {
                "min_links": np.where(least > 0, total / least, np.inf),
                "max_removed": np.where(must_keep > 0, kept / must_keep, np.inf),
            }
        ceiling = np.where(choices.per_page(obligatory) > 0, self.unit, np.inf)
        ceiling = np.minimum.reduce([ceiling, *ceilings.values()])
        broken = {name: v > np.maximum(ceiling, self.unit) + slack for name, v in floors.items()}
        broken["max_added"] |= (max_added == 0) & (new > 0)
        broken["max_links"] |= (most == 0) & (total > 0)
        broken |= {name: v < self.unit - slack for name, v in ceilings.items()}
        for name, pages in broken.items():
            limit = rules.limits[:, LIMITS.index(name)]
            yield Fault(pages & rules.discrete, _limit_cause(name, limit))

    def _entry_fault(self, bad: Array, cause: str) -> Fault:
        return self._fault(self.choices.owner, self.choices.entries.target, bad, cause)

    def _fault(self, owner: Array, target: Array, bad: Array, cause: str) -> Fault:
        owner, target = owner[bad], target[bad]

        def word(at: int) -> str:
            j = int(target[np.searchsorted(owner, at)])
            link = "its jump" if j == self.choices.size else f'its link to "{self.names(j)}"'
            return f"{link} {cause}"

        return Fault(mask_of(owner, len(self.unit)), word)

    def _over_drawn(self, reduce: np.ufunc, empty: float) -> Array:
        return per_run(reduce, self.drawn.data, self.drawn.indptr, empty)

    def _over_entries(self, reduce: np.ufunc, values: Array, empty: float) -> Array:
        return per_run(reduce, values, self.choices.starts, empty)


def _ball_cause(text: str, _: int) -> str:
    return f"its row breaks {text}"


def _limit_cause(name: str, limit: Array) -> Callable[[int], str]:
    return lambda at: f"its links break {name} = {limit[at]}"
