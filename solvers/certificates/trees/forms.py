"""The objective and the constraints as concave functions of linear forms, held in a few matrices.

The *sides* are the objective, and then each constraint's slack, which must be at least 0. The first
forms are the sides' linear parts, with their counts. The others are the arguments of concave terms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeGuard

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.concave_terms import (
    TINY,
    ConcaveTerm,
    Minimum,
    Tangents,
    Utility,
)
from pr_models.compiled.functionals.functional import Functional, VectorFunctional, as_vector
from pr_models.compiled.functionals.rewards import RewardVector
from pr_models.compiled.model import DISCRETE_FEASIBILITY, SOLVER_FEASIBILITY
from pr_models.numerics.arrays import EPS, Array, Sparse, csr, scale_columns
from pr_models.solvers.certificates.trees.binary_links import BinaryLinks

#: A term with more pieces is replaced by the certificate's own tangents, as an entropy is.
_MOST_PIECES = 400
#: A minimum starts with cuts for this many of its lowest entries, as most others never bind.
_FIRST_ENTRIES = 40
#: Roundings to allow for beside those that grow with the length of a sum.
ROUNDINGS = 64


class Planes(NamedTuple):
    """Tangent planes, each with a slope in a few forms."""

    forms: Array
    slopes: Array
    intercepts: Array


class Curve(NamedTuple):
    """A concave term. `weights` has a row for each side and a column for each piece.

    `arguments` holds places of forms, with a row for each piece. A minimum is one piece.
    """

    term: Utility | Minimum
    weights: Sparse
    arguments: Array

    def tangents_at(self, values: Array) -> Array:
        """The points of the tangents where the pieces' arguments have these values."""
        if isinstance(self.term, Minimum):
            return values.argmin(axis=1)[:, None].astype(float)
        return np.maximum(values, TINY) if self.term.function.positive else values

    def first_tangents(self, values: Array) -> tuple[Array, Array]:
        """Their pieces and points. A minimum starts with several of its lowest entries."""
        if isinstance(self.term, Minimum):
            entries = np.argsort(values[0], kind="stable")[:_FIRST_ENTRIES]
            return np.zeros(len(entries), int), entries[:, None].astype(float)
        return np.arange(len(values)), self.tangents_at(values)

    def planes(self, pieces: Array, points: Array) -> Planes:
        if isinstance(self.term, Minimum):
            entries = np.clip(points, 0, self.arguments.size - 1).astype(int)
            return Planes(self.arguments[0, entries], np.ones(points.shape), np.zeros(len(points)))
        return Planes(self.arguments[pieces], *self.term.function.tangents(points))

    def upper_bounds(self, values: Array, errors: Array) -> Array:
        """For each piece and trial, if each form is within its error of its value."""
        if isinstance(self.term, Minimum):
            return (values + errors)[self.arguments].min(axis=1)
        shape = len(self.arguments), values.shape[1]
        values, errors = (
            part[self.arguments].transpose(0, 2, 1).reshape(-1, self.arguments.shape[1])
            for part in (values, errors)
        )
        points = np.maximum(values + errors, TINY) if self.term.function.positive else values
        slopes, intercepts = self.term.function.tangents(points)
        sizes = np.abs(intercepts) + np.abs(slopes * points).sum(axis=1)
        rises = (slopes * values + np.abs(slopes) * errors).sum(axis=1)
        return (intercepts + rises + ROUNDINGS * EPS * sizes).reshape(shape)


class Forms:
    """A `reaches` constraint is left out. `tangents` has an item for each term.

    Attributes:
        mean: for each form and page, the mean reward of a step under the present links.
        gains: for each form and each of `BinaryLinks.moves`, its reward less the page's mean.
        counts: what each form gains when each link is flipped. A decision's lies on its lead.
        tolerance: for each form, the relative error from rounding and the feasibility tolerance.
    """

    def __init__(self, binaries: BinaryLinks, tangents: Sequence[Tangents]) -> None:
        self.binaries = binaries
        self.model = model = binaries.model
        curved = [term for term in model.terms if _has_few_pieces(term)]
        of_terms = dict(zip(model.terms, tangents, strict=False))
        fixed = {term: own for term, own in of_terms.items() if term not in curved}
        signs = [1, *(-1 for _ in model.couplings)]
        sides = list(map(self._as_vector, model.functionals, signs))
        self.sides = sum(len(side.pages) for side in sides)
        self.is_equation = np.append(False, model.equalities)
        vectors = [self._linear_part(side, fixed) for side in sides]
        self.curves = []
        for term in curved:
            arguments = [term.entries] if isinstance(term, Minimum) else list(term.arguments)
            own = np.arange(sum(map(len, arguments))).reshape(len(arguments), -1)
            places = sum(map(len, vectors)) + own
            weights = sp.vstack([side.weights_of(term) for side in sides], "csr")
            by_piece = places if isinstance(term, Minimum) else places.T
            self.curves.append(Curve(term, weights, by_piece))
            vectors += arguments
        self.mean, self.gains, self.size = (
            sp.vstack(parts, "csr") for parts in zip(*map(self._matrices, vectors), strict=True)
        )
        self.constant, self.constant_size = np.hstack([v.page_part()[2:] for v in vectors])
        self.counts, counted = self._counts(signs)
        self.by_page = self.mean.T.tocsr()
        self.counts_by_link = self.counts.T.tocsr()
        self.constant += counted
        self.constant_size += np.abs(counted)
        self.tolerance = self._tolerances(vectors)

    def __len__(self) -> int:
        return len(self.constant)

    @property
    def on_ranks(self) -> Array:
        """The sides of the constraints that are more than counts."""
        return 1 + np.flatnonzero(np.diff(self.size.indptr)[1 : self.sides])

    def multipliers(self, duals: Array, tangents: Sequence[Tangents]) -> tuple[Array, float]:
        """For each form, and a constant: a linear function that lies above `duals · sides`."""
        multipliers = np.append(duals, np.zeros(len(self) - self.sides))
        constant = 0.0
        for curve, own in zip(self.curves, tangents, strict=True):
            pieces, arity = curve.arguments.shape
            own.check(pieces, 1 if isinstance(curve.term, Minimum) else arity)
            weights = (curve.weights.T @ duals)[own.piece] * own.shares(pieces)
            forms, slopes, intercepts = curve.planes(own.piece, own.points)
            np.add.at(multipliers, forms, weights[:, None] * slopes)
            sizes = np.abs(intercepts) + np.abs(slopes * own.points).sum(axis=1)
            rounding = EPS * (ROUNDINGS + len(weights) + self.sides) * sizes
            constant += weights @ (intercepts + rounding)
        return multipliers, constant

    def side_bounds(self, values: Array, errors: Array) -> Array:
        """For each side and trial, from the values of the forms."""
        bounds = (values + errors)[: self.sides]
        for curve in self.curves:
            bounds += curve.weights @ curve.upper_bounds(values, errors)
        return bounds

    def _as_vector(self, functional: Functional | VectorFunctional, sign: int) -> VectorFunctional:
        if any(count.kind == "stranded" for _, count in functional.count_terms):
            functional = Functional.total([], self.model.surfer.size)
        return as_vector(functional).scaled(sign)

    def _linear_part(
        self, side: VectorFunctional, fixed: Mapping[ConcaveTerm, Tangents]
    ) -> RewardVector:
        concave = tuple(pair for pair in side.concave if pair[1] in fixed)
        entrywise = tuple(pair for pair in side.entrywise if pair[1] in fixed)
        some = replace(side, concave=concave, entrywise=entrywise)
        return some.linearised(fixed, self.model.action_sets).rewards

    def _matrices(self, vector: RewardVector) -> tuple[Sparse, Sparse, Sparse]:
        present, (source, target) = self.model.surfer.present, self.binaries.moves
        own, on_rows = vector.page_part(), vector.of_rows(present.rows)
        gains = vector.on_links(source, target) - on_rows[:, source]
        return own.page + scale_columns(on_rows, present.surfer.dampings), gains, own.size

    def _counts(self, signs: list[int]) -> tuple[Sparse, Array]:
        """By link, and under the present links."""
        binaries, present = self.binaries, self.model.surfer.present
        changes, values = [], []
        for functional, sign in zip(self.model.functionals, signs, strict=True):
            changes.append(sign * binaries.decisions.counts(functional))
            value = np.zeros(changes[-1].shape[0])
            for weight, count in functional.count_terms:
                if isinstance(functional, VectorFunctional):
                    value += weight * count.by_page(present)[functional.pages]
                elif count.kind != "stranded":
                    value += weight * count.value(present)
            values.append(sign * value)
        entries = sp.vstack(changes).tocoo()
        shape = len(self), len(binaries)
        by_link = csr(entries.data, entries.row, binaries.lead[entries.col], shape)
        return by_link, np.concatenate([*values, np.zeros(len(self) - self.sides)])

    def _tolerances(self, vectors: list[RewardVector]) -> Array:
        terms = [vector.terms for vector in vectors]
        longest_row = np.diff(self.model.surfer.links.shares.indptr).max()
        tolerance = EPS * (np.repeat(terms, list(map(len, vectors))) + longest_row + ROUNDINGS)
        tolerance[1 : self.sides] += np.where(
            self.is_equation[1:], SOLVER_FEASIBILITY, DISCRETE_FEASIBILITY
        )
        return tolerance


def _has_few_pieces(term: ConcaveTerm) -> TypeGuard[Utility | Minimum]:
    is_short = isinstance(term, Utility) and len(term.weights) <= _MOST_PIECES
    return is_short or isinstance(term, Minimum)
