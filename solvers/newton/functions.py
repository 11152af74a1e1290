"""The objective and the constraints, with their first and second derivatives.

The problem is `max g_0` subject to `g_k ≥ 0` or `g_k = 0`, with the Lagrangian `Σ_k λ_k g_k` and
`λ_0 = 1`. In order, the `g_k` are the objective, minus each excess, and the slacks: of each local
constraint, of each ball, and of each entry of a minimum over its level.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.concave_terms import (
    TINY,
    ConcaveTerm,
    Distance,
    Minimum,
    Tangents,
    Utility,
    share_tangents,
)
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.functional import as_vector
from pr_models.language import concave
from pr_models.language.concave import DISTANCES, Concave
from pr_models.numerics.arrays import Array, Sparse, csr, scale_columns
from pr_models.solvers.newton.states import LinearForms, States, padded

#: The curvature of a user's function is taken from slopes at this relative distance.
_DIFFERENCE = 1e-5


class Expansion(NamedTuple):
    """The second-order expansion of the `g_k` at a point.

    The Lagrangian falls short of its tangent by half of `curvatures` times the squared changes of
    the curves' `arguments`, and by half of `on_shares` times the squared changes of the shares.
    The tangent is `direct`, plus each matrix of `slopes` times its forms.
    """

    values: Array
    direct: LinearForms
    slopes: list[tuple[Sparse, LinearForms]]
    curvatures: Array
    on_shares: Array

    def tangent(self) -> LinearForms:
        return sum((forms.mapped(matrix) for matrix, forms in self.slopes), self.direct)

    def gradient(self, duals: Array) -> tuple[Array, Array]:
        """That of the Lagrangian, which needs no product of matrices."""
        parts = [forms.gradient(duals @ matrix) for matrix, forms in self.slopes]
        on_mass, on_flow = zip(self.direct.gradient(duals), *parts, strict=True)
        return np.sum(on_mass, axis=0), np.sum(on_flow, axis=0)


class _Curve(NamedTuple):
    """Each piece is the function of one form; or, if the `arguments` are entries, a page's mass
    times the function of that entry's new and present share. `weights` is by `g_k` and piece."""

    function: Concave
    arguments: Any
    weights: Sparse

    def points(self, states: States, mass: Array, shares: Array) -> Array:
        if isinstance(self.arguments, LinearForms):
            values = self.arguments.at(mass, mass[states.source] * shares)[:, None]
        else:
            values = states.all_shares(shares)[self.arguments, None]
        return np.maximum(values, TINY) if self.function.positive else values


class Functions:
    """`curves` holds the smooth terms and balls, and `above` the constraints of each minimum."""

    def __init__(self, states: States) -> None:
        self.states = states
        model, action_sets = states.model, states.model.action_sets
        functions = [as_vector(model.objective)]
        functions += [as_vector(item.excess).scaled(-1) for item in model.couplings]
        local, links = action_sets.local, len(action_sets.owner)
        parts = [states.forms(g.rewards) for g in functions]
        parts.append(self._slacks(action_sets.rules.page[local.owner], local.bound, local.matrix))
        for ball in action_sets.balls:
            no_terms = sp.csr_array((len(ball.pages), links))
            parts.append(self._slacks(ball.pages, ball.bound, no_terms))
        self.above: dict[Minimum, Array] = {}
        for minimum in states.minima:
            count = len(minimum.entries)
            self.above[minimum] = sum(map(len, parts)) + np.arange(count)
            level = self._level(minimum).mapped(sp.csr_array(-np.ones((count, 1))))
            parts.append(states.forms(minimum.entries) + level)
        self.linear = LinearForms.stacked(parts)
        self.is_equation = np.append(model.equalities, local.equality)
        first_of_ball = 1 + len(self.is_equation)
        self.is_equation = np.pad(self.is_equation, (0, len(self.linear) - first_of_ball))
        self.curves: list[_Curve] = []
        for term in model.terms:
            weights = sp.vstack([g.weights_of(term) for g in functions], "csr")
            self._add(term, padded(weights, len(self.linear), weights.shape[1]))
        for ball in action_sets.balls:
            own = ball.entries(action_sets)
            place = first_of_ball + np.searchsorted(ball.pages, action_sets.entries.source[own])
            weights = csr(1, place, np.arange(len(own)), (len(self.linear), len(own)))
            self.curves.append(_Curve(ball.function, own, weights))
            first_of_ball += len(ball.pages)
        of_forms = [curve for curve in self.curves if isinstance(curve.arguments, LinearForms)]
        positive = [curve.arguments for curve in of_forms if curve.function.positive]
        self.arguments = LinearForms.stacked([self.linear[:0], *(c.arguments for c in of_forms)])
        self.positive = LinearForms.stacked([self.linear[:0], *positive])
        self.has_linear_constraints = not any(curve.weights[1:].nnz for curve in self.curves)

    def near(self, mass: Array, shares: Array, duals: Array) -> Expansion:
        states = self.states
        flow = mass[states.source] * shares
        direct, values, slopes = self.linear, self.linear.at(mass, flow), []
        curvatures, on_shares = [np.zeros(0)], np.zeros(len(shares))
        for curve in self.curves:
            points, factors = curve.points(states, mass, shares), duals @ curve.weights
            if isinstance(curve.arguments, LinearForms):
                of_pieces, _ = curve.function.tangents(points)
                values = values + curve.weights @ curve.function.at(points)
                slopes.append((scale_columns(curve.weights, of_pieces[:, 0]), curve.arguments))
                curvatures.append(factors * _curvature(curve.function, points))
            else:
                own, curvature = self._along_rays(curve, points[:, 0], factors)
                values = values + own.change(mass, flow)
                on_shares += mass[states.source] * curvature
                direct = direct + own
        return Expansion(values, direct, slopes, np.concatenate(curvatures), on_shares)

    def tangents(self, mass: Array, shares: Array, duals: Array) -> list[Tangents]:
        """For a certificate. The entries of a minimum are weighed by their multipliers."""
        found = [Tangents.at(c.function, c.points(self.states, mass, shares)) for c in self.curves]
        for minimum, places in self.above.items():
            entries = np.arange(len(places))
            own = Tangents(0 * entries, entries[:, None].astype(float), duals[places])
            found.insert(self.states.model.terms.index(minimum), own)
        return found

    def _level(self, minimum: Minimum) -> LinearForms:
        states = self.states
        place = states.first_level + states.minima.index(minimum)
        on_mass = csr(1, [0], [place], (1, states.count))
        return LinearForms(on_mass, sp.csr_array((1, len(states.source))), np.zeros(1))

    def _slacks(self, pages: Array, bounds: Array, on_entries: Sparse) -> LinearForms:
        on_rank = csr(bounds, np.arange(len(pages)), pages, (len(pages), self.states.pages))
        return self.states.forms_on_entries(on_rank, -on_entries)

    def _add(self, term: ConcaveTerm, weights: Sparse) -> None:
        """All pieces of a distance or an entropy share the term's one column of weights."""
        action_sets = self.states.model.action_sets
        if isinstance(term, Minimum):
            self.linear += self._level(term).mapped(weights)
        elif isinstance(term, Distance):
            own = term.entries(action_sets)
            self.curves.append(_Curve(term.function, own, weights[:, np.zeros(len(own), int)]))
        elif isinstance(term, Entropy):
            cells = term.cells(action_sets)
            arguments = self.states.forms_on_entries(cells.on_rank, cells.on_flow)
            self.linear += arguments.mapped(weights @ sp.csr_array(cells.kappa[None]))
            weights = weights[:, np.zeros(len(arguments), int)]
            self.curves.append(_Curve(term.function, arguments, weights))
        else:
            assert isinstance(term, Utility)
            arguments = self.states.forms(term.arguments[0])
            self.curves.append(_Curve(term.function, arguments, weights))

    def _along_rays(self, curve: _Curve, at: Array, factors: Array) -> tuple[LinearForms, Array]:
        """The tangent, exact wherever the shares are these; and the Lagrangian's curvature."""
        states, own = self.states, curve.arguments
        entries, pieces = states.model.action_sets.entries, np.arange(len(own))
        slopes, intercepts = share_tangents(curve.function, at, entries.present[own])
        on_rank = csr(intercepts, pieces, entries.source[own], (len(own), states.pages))
        on_entries = csr(slopes, pieces, own, (len(own), len(entries.source)))
        tangent = states.forms_on_entries(curve.weights @ on_rank, curve.weights @ on_entries)
        points = np.column_stack([at, entries.present[own]])
        curvature = factors * _curvature(curve.function, points)
        return tangent, np.bincount(own, curvature, len(states.is_free))[states.is_free]


def _curvature(function: Concave, points: Array) -> Array:
    """Minus the second derivative in the first argument."""
    at = points[:, 0]
    if function.value in (concave.NEGATIVE_SQUARE.value, DISTANCES["l2"].value):
        return np.full(len(at), 2.0)
    if function.value in (concave.ENTROPY.value, DISTANCES["kl"].value):
        return 1 / at
    step = np.zeros(points.shape)
    step[:, 0] = _DIFFERENCE * (at if function.positive else np.abs(at).mean() or 1)
    fall = function.tangents(points - step)[0] - function.tangents(points + step)[0]
    return np.maximum(fall[:, 0], 0) / (2 * step[:, 0])
