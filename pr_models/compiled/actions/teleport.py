"""A `Teleport` control as arrays: the set from which the teleportation vector is chosen."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from pr_models.errors import InputError, within
from pr_models.language.controls import Teleport
from pr_models.numerics.arrays import EPS, Array, dot
from pr_models.web.chain import Surfer
from pr_models.web.sets import page_mask
from pr_models.web.values import page_values, refuse_page

#: Bounds that cross by no more than this differ by rounding alone.
_CROSSING = 1e-13


@dataclass(frozen=True, eq=False)
class TeleportSet:
    """`lower ≤ z ≤ upper`. If `steers_jumps`, surfers on dangling pages land by `z` too."""

    present: Array
    lower: Array
    upper: Array
    steers_jumps: bool

    @classmethod
    def of(cls, control: Teleport, surfer: Surfer) -> TeleportSet:
        graph = surfer.graph
        with within("pages"):
            chosen = page_mask(graph, control.pages)
        kept = (1 - control.freedom) * surfer.teleport
        lower = np.maximum(kept, _bounds(control, "min_share", surfer, chosen, 0.0))
        upper = np.where(chosen, _bounds(control, "max_share", surfer, chosen, 1.0), kept)
        why = "must keep more than its max_share of the teleportation"
        remedy = "Raise freedom or max_share, or lower min_share"
        refuse_page(graph, lower > upper + _CROSSING, f"{why}. {remedy}")
        if lower.sum() > 1 + _CROSSING or upper.sum() < 1 - _CROSSING:
            raise InputError(
                f"the teleportation must add up to 1, but its bounds allow from {lower.sum():g} to "
                f"{upper.sum():g}. Loosen min_share or max_share."
            )
        steers_jumps = surfer.dangling is surfer.teleport
        return cls(surfer.teleport, np.minimum(lower, upper), upper, steers_jumps)

    @property
    def free(self) -> float:
        """The probability that is left once every page has its lower bound."""
        return max(1 - float(self.lower.sum()), 0.0)

    def holds(self, teleport: Array) -> bool:
        inside = (teleport >= self.lower - _CROSSING) & (teleport <= self.upper + _CROSSING)
        return bool(inside.all())

    def best(self, values: Array, tie: float = 0.0) -> Array:
        """`argmax z·values`, a continuous knapsack. Within `tie`, present shares come first."""
        size = len(values)
        staying = np.clip(self.present, self.lower, self.upper)
        room = np.append(staying - self.lower, self.upper - staying)
        order = np.argsort(-np.append(values + tie, values - tie), kind="stable")
        before = np.cumsum(room[order]) - room[order]
        given = np.clip(self.free - before, 0, room[order])
        given[given < EPS] = 0
        teleport = self.lower + np.bincount(order % size, given, size)
        return teleport / teleport.sum()

    def ceiling(self, values: Array) -> float:
        """An upper bound on `max z·values`, which allows for rounding.

        For any level `t`, `z·w = t + z·(w − t)`, and each term is largest at one of its bounds.
        """
        raised = self.best(values) > self.lower * (1 + 4 * EPS)
        level = values[raised].min() if raised.any() else values.max()
        above = values - level
        shares = np.where(above > 0, self.upper, self.lower)
        rounding = 64 * EPS * (abs(level) + dot(shares, np.abs(above)))
        return float(level + dot(shares, above) + rounding)

    def nearest(self, teleport: Array) -> Array:
        """An admissible vector from one that is admissible up to a solver's tolerance."""
        teleport = np.clip(teleport, self.lower, self.upper)
        missing = 1 - teleport.sum()
        room = self.upper - teleport if missing > 0 else teleport - self.lower
        # Pages at their lower bound stay there, if the others can take up the difference.
        inside = np.where(teleport > self.lower, room, 0)
        room = inside if inside.sum() >= abs(missing) else room
        return teleport + missing * room / (room.sum() or 1)


def _bounds(control: Teleport, name: str, surfer: Surfer, chosen: Array, usual: float) -> Array:
    given, graph = getattr(control, name), surfer.graph
    if isinstance(given, Real):
        return np.where(chosen, float(given), usual)
    with within(name):
        values = page_values(graph, given, missing=usual)
        refuse_page(graph, ~chosen & (values != usual), "is not among the control's pages")
        refuse_page(graph, (values < 0) | (values > 1), "needs a share from 0 to 1")
    return values
