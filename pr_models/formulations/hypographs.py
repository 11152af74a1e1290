"""The hypograph `t ≤ φ(x)` of a concave function, as tangent cuts for HiGHS or cones for Clarabel.

A piecewise linear function has few tangents. They are all added at once, which is exact.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.concave_terms import Tangents, share_tangents
from pr_models.errors import InputError
from pr_models.formulations.programme import Programme
from pr_models.language import concave
from pr_models.language.concave import DISTANCES, Concave
from pr_models.numerics.arrays import Array, Sparse, scale_rows

#: Rows over the variables, and a constant for each.
Affine = tuple[Sparse, Array]


@dataclass(frozen=True, eq=False)
class Hypograph:
    """`t ≤ scale · function(arguments)` for each piece."""

    programme: Programme
    name: str
    function: Concave
    arguments: list[Affine]
    scale: float = 1.0
    #: Tangents around a point are at least this far from it, times their relative width.
    least_step = 0.0

    @property
    def exact_tangents(self) -> Tangents | None:
        """All the tangents, if the function is piecewise linear."""
        if self.function is not concave.NEGATIVE_ABS:
            return None
        return _either_side(np.zeros(self.arguments[0][0].shape[0]))

    def points(self, point: Array) -> Array:
        return np.column_stack([rows @ point[: rows.shape[1]] + c for rows, c in self.arguments])

    def cut(self, tangents: Tangents) -> None:
        """Add these tangents as rows, in place of any earlier ones."""
        rows, bound = self._planes(tangents)
        excess = self.programme[self.name][tangents.piece] - self.scale * rows
        keys = (np.arange(len(bound)).astype(str),)
        self.programme.add_rows(f"{self.name}_cuts", keys, excess, "<=", self.scale * bound)

    def cones(self, form: Any) -> list[Any]:
        """The same in cvxpy, on a `CvxpyForm`."""
        if self.exact_tangents is not None:
            return []
        value, more = self.conic_value(form)
        return [form.variables[self.name] <= value, *more]

    def conic_value(self, form: Any) -> tuple[Any, list[Any]]:
        """`scale · function(arguments)` in cvxpy, and the constraints that it needs.

        `for_cones` leaves a scale only on positively homogeneous functions, so it can go inside.
        """
        function, scale = self.function, self.scale
        if function.cvxpy is None:
            raise InputError(
                f'{function.name} has no cvxpy form: give it one, or use via="highspy".'
            )
        values = [form.linear(scale * rows) + scale * constant for rows, constant in self.arguments]
        found = function.cvxpy(*values)
        return found if isinstance(found, tuple) else (found, [])

    def _planes(self, tangents: Tangents) -> Affine:
        slopes, bound = self.function.tangents(tangents.points)
        rows = sp.csr_array((len(bound), self.programme.width))
        for (argument, constant), slope in zip(self.arguments, slopes.T, strict=True):
            rows = rows + scale_rows(self.programme.fit(argument)[tangents.piece], slope)
            bound = bound + slope * constant[tangents.piece]
        return rows, bound


@dataclass(frozen=True, eq=False)
class BelowEach(Hypograph):
    """For a minimum: one variable, below each entry of the one argument."""

    @property
    def exact_tangents(self) -> Tangents:
        count = len(self.arguments[0][1])
        entries = np.arange(count, dtype=float)[:, None]
        return Tangents(np.zeros(count, int), entries, np.ones(count))

    def _planes(self, tangents: Tangents) -> Affine:
        rows, constants = self.arguments[0]
        return self.programme.fit(rows), constants


@dataclass(frozen=True, eq=False, kw_only=True)
class Perspective(Hypograph):
    """`t ≤ m φ(f / m, present)` for each link, whose tangents pass through the origin.

    The arguments are `f`, `present · m` and `m`.
    """

    present: Array
    least_step = 0.05  # the points are shares, where a smaller step makes nearly the same tangent

    @property
    def exact_tangents(self) -> Tangents | None:
        return _either_side(self.present) if self.function.value is DISTANCES["l1"].value else None

    def points(self, point: Array) -> Array:
        flow, _, mass = super().points(point).T
        return np.divide(flow, mass, out=self.present.copy(), where=mass > 0)[:, None]

    def _planes(self, tangents: Tangents) -> Affine:
        piece = tangents.piece
        shares = tangents.points[:, 0]
        slopes, intercepts = share_tangents(self.function, shares, self.present[piece])
        flow, _, mass = (self.programme.fit(rows)[piece] for rows, _ in self.arguments)
        return scale_rows(flow, slopes) + scale_rows(mass, intercepts), np.zeros(len(piece))


@dataclass(frozen=True, eq=False, kw_only=True)
class Directions(Perspective):
    """For a Euclidean length. The points make up a vector of length at most 1 on each page."""

    owner: Array  # the page of each piece, counted among the controlled ones

    def priced(self, cone_duals: list[Any]) -> Tangents:
        """The tangents that the duals of `cones` stand for.

        The norm has no gradient at a page that has not moved, and only the duals give the right
        subgradient. A direction `u` has the slope `−2u / (1 + |u|²)`, which is solved for `u`.
        """
        on_piece, (on_sum, (on_step, on_difference)) = cone_duals
        per_page = partial(np.bincount, self.owner)
        on_norm = per_page(on_piece) / per_page().clip(min=1)
        on_length = (on_norm + per_page(on_sum - on_difference))[self.owner]
        slope = np.divide(2 * on_step, on_length, out=np.zeros(len(on_step)), where=on_length > 0)
        room = np.sqrt((1 - per_page(slope**2)).clip(min=0))[self.owner]
        return Tangents.at(self.function, (-slope / (1 + room))[:, None])


def _either_side(kinks: Array) -> Tangents:
    piece = np.tile(np.arange(len(kinks)), 2)
    return Tangents(piece, np.append(kinks - 1, kinks + 1)[:, None], np.ones(len(piece)))
