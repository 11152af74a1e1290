"""Concave terms and balls in a programme: a variable for each piece, held below the function.

For HiGHS, tangents hold it there. For Clarabel, cones do. A piecewise linear function has few
tangents, which are all added at once, so that it needs neither cones nor refinement.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import Ball
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Minimum, Tangents, Utility
from pr_models.compiled.functionals.distance import Distance, share_tangents
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.model import Model
from pr_models.errors import InputError
from pr_models.formulations.flow_polytope import Formulation
from pr_models.formulations.programme import Programme
from pr_models.language import concave
from pr_models.language.concave import DISTANCES, Concave
from pr_models.numerics.arrays import Array, Sparse, csr, scale_rows

#: Rows over the variables, and a constant for each.
Affine = tuple[Sparse, Array]

#: The arguments of a distance are shares, for which a smaller step makes nearly the same tangent.
_SHARE_STEP = 0.05
#: Squares are magnified so that HiGHS's tolerance is far below a millionth of a small sum of them.
_SQUARE_SCALE = 1e4


@dataclass(frozen=True, eq=False)
class Hypograph:
    """`t ≤ scale · function(arguments)` for each piece."""

    programme: Programme
    name: str
    function: Concave
    arguments: list[Affine]
    scale: float = 1.0

    @property
    def least_step(self) -> float:
        """Tangents around a point are at least this far from it, times their relative width."""
        return 0.0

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
        value, more = conic_value(self.function, self.arguments, self.scale, form)
        return [form.variables[self.name] <= value, *more]

    def _planes(self, tangents: Tangents) -> Affine:
        slopes, bound = self.function.tangents(tangents.points)
        rows = sp.csr_array((len(bound), self.programme.width))
        for (argument, constant), slope in zip(self.arguments, slopes.T, strict=True):
            rows += scale_rows(self.programme.fit(argument)[tangents.piece], slope)
            bound = bound + slope * constant[tangents.piece]
        return rows, bound


@dataclass(frozen=True, eq=False)
class BelowEach(Hypograph):
    """For a minimum: one variable, below each entry of the one argument."""

    @property
    def exact_tangents(self) -> Tangents:
        count = len(self.arguments[0][1])
        return Tangents(
            np.zeros(count, int), np.arange(count, dtype=float)[:, None], np.ones(count)
        )

    def _planes(self, tangents: Tangents) -> Affine:
        rows, constants = self.arguments[0]
        return self.programme.fit(rows), constants


@dataclass(frozen=True, eq=False, kw_only=True)
class Perspective(Hypograph):
    """`t ≤ m φ(f / m, present)` for each link, whose tangents pass through the origin.

    The arguments are `f`, `present · m` and `m`.
    """

    present: Array

    @property
    def least_step(self) -> float:
        return _SHARE_STEP

    @property
    def exact_tangents(self) -> Tangents | None:
        return _either_side(self.present) if self.function.value is DISTANCES["l1"].value else None

    def points(self, point: Array) -> Array:
        flow, _, mass = super().points(point).T
        return np.divide(flow, mass, out=self.present.copy(), where=mass > 0)[:, None]

    def _planes(self, tangents: Tangents) -> Affine:
        piece = tangents.piece
        slopes, intercepts = share_tangents(
            self.function, tangents.points[:, 0], self.present[piece]
        )
        flow, _, mass = (self.programme.fit(rows)[piece] for rows, _ in self.arguments)
        return scale_rows(flow, slopes) + scale_rows(mass, intercepts), np.zeros(len(piece))


@dataclass(frozen=True, eq=False, kw_only=True)
class Directions(Perspective):
    """For a Euclidean length. The points make up a vector of length at most 1 on each page."""

    owner: Array  # the page of each piece, counted among the controlled ones

    def priced(self, cone_duals: list[Any]) -> Tangents:
        """The tangents that the duals of `cones` stand for.

        A row that has not moved lies on the length's kink, and only they tell which slope holds
        it there. A direction `u` has the slope `−2u / (1 + |u|²)`, which is solved for `u`.
        """
        on_piece, (on_sum, (on_step, on_difference)) = cone_duals
        per_page = partial(np.bincount, self.owner)
        on_norm = per_page(on_piece) / per_page().clip(min=1)
        on_length = (on_norm + per_page(on_sum - on_difference))[self.owner]
        slope = np.divide(2 * on_step, on_length, out=np.zeros(len(on_step)), where=on_length > 0)
        room = np.sqrt((1 - per_page(slope**2)).clip(min=0))[self.owner]
        return Tangents.at(self.function, (-slope / (1 + room))[:, None])


def add_hypographs(formulation: Formulation, margin: float = 0.0) -> list[Hypograph]:
    """One for each term and each ball, in the order of a certificate's tangents."""
    model = formulation.model
    found = [add_term(formulation, f"term{k}", term) for k, term in enumerate(model.terms, 1)]
    for place, ball in enumerate(model.action_sets.balls, 1):
        found.append(_add_ball(formulation, f"ball{place}", ball, margin))
    for hypograph in found:
        if hypograph.exact_tangents is not None:
            hypograph.cut(hypograph.exact_tangents)
    return found


def for_cones(hypographs: list[Hypograph]) -> tuple[list[Hypograph], dict[str, float]]:
    """With the units that undo the magnification of squares, which misleads Clarabel."""
    units = {h.name: h.scale for h in hypographs if h.function is concave.NEGATIVE_SQUARE}
    return [replace(h, scale=1.0) if h.name in units else h for h in hypographs], units


def is_polyhedral(model: Model) -> bool:
    """Whether every concave term and ball is piecewise linear, which leaves a linear programme."""
    functions = [term.function for term in model.terms]
    functions += [ball.function for ball in model.action_sets.balls]
    return all(map(is_piecewise_linear, functions))


def is_piecewise_linear(function: Concave) -> bool:
    return function.value in (concave.min.value, concave.NEGATIVE_ABS.value, DISTANCES["l1"].value)


def add_term(formulation: Formulation, name: str, term: ConcaveTerm) -> Hypograph:
    """Its pieces and its value become expressions of the formulation."""
    programme = formulation.programme
    if isinstance(term, Distance):
        return _add_distance(formulation, name, term)
    arguments, scale, linear = arguments_of(formulation, term)
    is_minimum = isinstance(term, Minimum)
    count = 1 if is_minimum else len(arguments[0][1])
    programme.add_variables(name, (np.arange(count).astype(str),), -np.inf)
    formulation.pieces[term] = programme[name] / scale
    weights = term.weights if isinstance(term, Utility) else np.ones(count)
    formulation.terms[term] = programme.fit(linear) + _weighted(weights, formulation.pieces[term])
    kind = BelowEach if is_minimum else Hypograph
    return kind(programme, name, term.function, arguments, scale)


def arguments_of(formulation: Formulation, term: ConcaveTerm) -> tuple[list[Affine], float, Sparse]:
    """A term's arguments over the variables, the scale that suits them, and its linear part."""
    programme, surfer = formulation.programme, formulation.model.surfer
    nothing, n = sp.csr_array((1, programme.width)), float(surfer.size)
    if isinstance(term, Minimum):
        return [formulation.rows(term.entries)], n, nothing
    if isinstance(term, Utility):
        scale = n if term.function is concave.NEGATIVE_ABS else 1.0
        if term.function is concave.NEGATIVE_SQUARE:
            scale = _SQUARE_SCALE * term.weights.sum() / (term.unit(surfer.present) or 1)
        return list(map(formulation.rows, term.arguments)), scale, nothing
    assert isinstance(term, Entropy)
    cells = term.cells(formulation.lifted.action_sets)
    on_mass = cells.on_rank[:, formulation.network.pages]
    masses = (on_mass @ programme["mass"] + cells.on_flow @ formulation.lifted.flow) / n
    return [(masses, np.zeros(masses.shape[0]))], n, _weighted(cells.kappa, masses)


def conic_value(
    function: Concave, arguments: list[Affine], scale: float, form: Any
) -> tuple[Any, list[Any]]:
    """`scale · function(arguments)` in cvxpy, and the constraints that it needs.

    The scale goes inside the function, which keeps the entries of its cones near 1.
    """
    if function.cvxpy is None:
        raise InputError(f'{function.name} has no cvxpy form: give it one, or use via="highspy".')
    inner = np.sqrt(scale) if function is concave.NEGATIVE_SQUARE else scale
    values = [form.linear(inner * rows) + inner * constant for rows, constant in arguments]
    found = function.cvxpy(*values)
    value, more = found if isinstance(found, tuple) else (found, [])
    return (value + np.log(scale) * values[0] if function is concave.ENTROPY else value), more


def _add_ball(formulation: Formulation, name: str, ball: Ball, margin: float) -> Perspective:
    """`−Σ_j t_ij ≤ bound_i π_i` on each page."""
    lifted = formulation.lifted
    own = ball.entries(lifted.action_sets)
    hypograph = _of_shares(formulation, name, ball.function, own)
    total = _per_page(formulation, name, own)[lifted.action_sets.rule_of[ball.pages]]
    margin = margin if hypograph.exact_tangents is None else 0.0
    radius = scale_rows(formulation.mass(ball.pages), ball.bound * (1 - margin))
    formulation.programme.add_rows(f"{name}_radius", (ball.pages,), total + radius, ">=")
    return hypograph


def _add_distance(formulation: Formulation, name: str, term: Distance) -> Perspective:
    """A Euclidean length `l` of steps `x_j` is `Σ_j x_j² / l ≤ l`, also a sum over links."""
    programme, lifted = formulation.programme, formulation.lifted
    action_sets, size = lifted.action_sets, formulation.model.surfer.size
    own = term.entries(action_sets)
    hypograph = _of_shares(formulation, name, term.function, own)
    if not term.is_euclidean:
        formulation.terms[term] = _weighted(np.full(len(own), 1 / size), programme[name])
        return hypograph
    pages = action_sets.rules.page
    programme.add_variables(f"{name}_length", (pages,), -np.inf)
    length = programme[f"{name}_length"]
    programme.add_rows(f"{name}_norm", (pages,), _per_page(formulation, name, own) + length, ">=")
    formulation.terms[term] = _weighted(np.full(len(pages), -1 / size), length)
    (flow, zeros), (kept, _), _ = hypograph.arguments
    owner = action_sets.owner[own]
    arguments = [(flow - kept, zeros), (0 * flow, zeros), (length[owner], zeros)]
    return Directions(programme, name, term.function, arguments, present=zeros, owner=owner)


def _of_shares(formulation: Formulation, name: str, function: Concave, own: Array) -> Perspective:
    programme, lifted = formulation.programme, formulation.lifted
    entries = lifted.action_sets.entries
    programme.add_variables(name, (entries.source[own], entries.target[own]), -np.inf)
    mass, present, zeros = (
        lifted.mass[lifted.action_sets.owner[own]],
        entries.present[own],
        np.zeros(len(own)),
    )
    arguments = [(lifted.flow[own], zeros), (scale_rows(mass, present), zeros), (mass, zeros)]
    return Perspective(programme, name, function, arguments, present=present)


def _per_page(formulation: Formulation, name: str, own: Array) -> Sparse:
    action_sets = formulation.lifted.action_sets
    shape = len(action_sets.rules.page), len(own)
    return csr(1, action_sets.owner[own], np.arange(len(own)), shape) @ formulation.programme[name]


def _weighted(weights: Array, rows: Sparse) -> Sparse:
    return sp.csr_array(weights[None, :]) @ rows


def _either_side(kinks: Array) -> Tangents:
    piece = np.tile(np.arange(len(kinks)), 2)
    return Tangents(piece, np.append(kinks - 1, kinks + 1)[:, None], np.ones(len(piece)))
