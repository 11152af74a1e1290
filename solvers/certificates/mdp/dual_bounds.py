"""Upper bounds on a linear function over an implicit action set, by weak duality.

For multipliers `y`, with `y ≥ 0` on inequalities, every action of a polytope has

    c·a ≤ y·b + (c − y A)·a,

and the last term is bounded coordinate by coordinate. Any `y` gives a true bound. An oracle's
answer is taken as the maximum, and the cuts of a separation oracle as valid.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pr_models.errors import VerificationError
from pr_models.mdp.actions import Cut, Oracle, Region, as_vector
from pr_models.mdp.chains import Rounded
from pr_models.mdp.compiled import CompiledMDP
from pr_models.numerics.arrays import EPS, Array, row_of_entries

#: Where a coordinate has no bound, some action must lie within this distance of 0.
_FAR = 1e9


class Multipliers(NamedTuple):
    """One for each constraint of a region, and then one for each cut."""

    values: Array
    cuts: tuple[Cut, ...] = ()


#: Gives multipliers for a state, a purpose and an objective; None if it has none.
Supplier = Callable[[int, str, Array], Multipliers | None]


class ImplicitState:
    def __init__(self, mdp: CompiledMDP, state: int, supplier: Supplier) -> None:
        self.state = state
        self.coordinates = mdp.coordinates_of(state)
        self.given = given = mdp.implicit[state]
        self.supplier = supplier
        if not isinstance(given, Oracle):
            self.region = Region.of(given)
            self.lower, self.upper = self._box()

    def upper_bound(self, purpose: str, given: Rounded) -> float:
        """On `c·a`, for every `c` within the error of what is given for its coordinates."""
        objective, error = (part[self.coordinates] for part in given)
        if not (objective.any() or error.any()):
            return 0.0
        if isinstance(self.given, Oracle):
            action = as_vector(self.given.maximize(objective))
            rounding = error + EPS * (len(action) + 2) * np.abs(objective)
            return float(objective @ action + rounding @ np.abs(action))
        bound = self._dual_bound(purpose, objective, error, self.lower, self.upper)
        never_positive = (objective + error <= 0).all() and (self.lower >= 0).all()
        return min(bound, 0.0) if never_positive else bound

    def penalty(self) -> float:
        """The multiple of the gain's drift that is added to advantages. Any is valid."""
        supplied = self.supplier(self.state, "penalty", np.zeros(0))
        return 0.0 if supplied is None else float(supplied.values[0])

    def _box(self) -> tuple[Array, Array]:
        """Finite bounds on the coordinates, as far as they can be proved.

        If a convex set stays well inside a box where it meets it, then it lies within that box.
        """
        lower = self.region.lower.copy()
        upper = _implied_upper(self.region)
        near = np.maximum(lower, -_FAR), np.minimum(upper, _FAR)
        proved = lower.copy(), upper.copy()
        for sign, bounds in zip((-1, 1), proved, strict=True):
            for k in np.flatnonzero(np.isinf(bounds)):
                axis = np.where(np.arange(len(bounds)) == k, float(sign), 0.0)
                extent = self._dual_bound(f"extent {sign} {k}", axis, 0 * axis, *near)
                if not extent < _FAR / 2:
                    return lower, upper
                bounds[k] = sign * extent
        return proved

    def _dual_bound(
        self, purpose: str, objective: Array, error: Array, lower: Array, upper: Array
    ) -> float:
        supplied = self.supplier(self.state, purpose, objective)
        if supplied is None:
            return np.inf
        region = self.region.with_cuts(supplied.cuts)
        multipliers = supplied.values
        has_shape = multipliers.shape == region.bound.shape
        if not (has_shape and (multipliers[~region.equality] >= 0).all()):
            raise VerificationError(f"the multipliers of state {self.state} are not valid.")
        rounding = EPS * (len(multipliers) + len(objective) + 4)
        reduced = objective - multipliers @ region.matrix
        error = error + rounding * (np.abs(objective) + np.abs(multipliers) @ abs(region.matrix))
        slopes = reduced - error, reduced + error
        corners = [
            slope * np.where(slope == 0, 0, end) for slope in slopes for end in (lower, upper)
        ]
        terms = np.append(np.max(corners, axis=0), multipliers * region.bound)
        return float(terms.sum() + rounding * np.abs(terms).sum())


def _implied_upper(region: Region) -> Array:
    """A constraint with coefficients ≥ 0, on coordinates that are ≥ 0, bounds each of them."""
    matrix = region.matrix
    upper = region.upper.copy()
    row = row_of_entries(matrix)
    unsuited = (matrix.data < 0) | (region.lower[matrix.indices] < 0)
    caps = (np.bincount(row, unsuited, matrix.shape[0]) == 0)[row] & (matrix.data > 0)
    implied = region.bound[row[caps]] / matrix.data[caps] * (1 + 2 * EPS)
    np.minimum.at(upper, matrix.indices[caps], implied)
    return upper
