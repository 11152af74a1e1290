"""The best mixture of a few strategies under a concave objective and constraints."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.concave_terms import Tangents, Utility
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.lagrangian.master import MAGNIFY, add_penalised, mixture_programme
from pr_models.web.chain import Chain

#: The most rounds of cutting planes in one solve.
_CUT_ROUNDS = 40
#: While the constraints are violated the penalty grows tenfold, until it reaches this.
_MOST_PENALTY = 1e7
#: Concave constraints are tightened by this, since cuts approach them from outside.
_MARGIN = 1e-10
#: The cuts need not match the objective more closely than this, whatever the tolerance.
_LEAST_TOLERANCE = 2e-13
#: A total violation up to this counts as none.
_NO_VIOLATION = 1e-11
#: Stands for an infinite error of a cut, which a weight of 0 would turn into NaN.
_HUGE = 1e100
#: Tangents of a function of positive arguments stay this part of the largest one away from 0.
_LEAST_PART = 1e-6
#: Keeps that distance positive where every column's argument is 0.
_LEAST_SCALE = 1e-9


@dataclass(frozen=True, eq=False)
class ConcaveColumn:
    strategy: Sparse
    chain: Chain
    values: Array  # the linear part of each functional
    points: list[Array]  # the arguments of each term


class _Cut(NamedTuple):
    """The tangent of one concave term at a point, and its height over each column."""

    term: int
    point: Array
    heights: Array


class ConcaveMaster:
    """The best mixture, by cutting planes in its few weights. Constraints are penalised."""

    def __init__(self, model: Model, first: ConcaveColumn) -> None:
        self.model = model
        self.penalty = 10.0
        self.units = np.array(
            [functional.magnitude(first.chain) or 1.0 for functional in model.functionals]
        )
        weights = [
            [sum(w for w, other in functional.concave if other is term) for term in model.terms]
            for functional in model.functionals
        ]
        self.weights = np.array(weights).reshape(len(model.functionals), -1) / self.units[:, None]
        self.equality = model.equalities
        self.margin = np.array(
            [_MARGIN if functional.concave else 0.0 for functional in model.functionals[1:]]
        )

    def solve(
        self, columns: list[ConcaveColumn], tolerance: float
    ) -> tuple[Array, Array, list[Tangents], float]:
        """The weights, the prices, the tangents, and by how much the constraints are violated."""
        terms = self.model.terms
        size = len(columns)
        stacks = [np.array([column.points[k] for column in columns]) for k in range(len(terms))]
        values = np.array([column.values for column in columns]).T / self.units[:, None]
        cuts: list[_Cut] = []
        for at in [*np.eye(size), np.full(size, 1 / size)]:
            cuts += self._cuts(stacks, at)[0]
        for _ in range(_CUT_ROUNDS):
            weights, heights, prices, duals, violation = self._solve_with_cuts(values, cuts)
            new, true = self._cuts(stacks, weights)
            errors = np.abs(self.weights) @ np.minimum(heights - true, _HUGE)
            objective_is_close = errors[0] <= max(tolerance, _LEAST_TOLERANCE)
            if objective_is_close and (errors[1:] <= self.margin).all():
                break
            cuts += new
        if violation > 0 and self.penalty < _MOST_PENALTY:
            self.penalty *= 10
        tangents = self._active_tangents(cuts, duals, new)
        return weights, prices * self.units[0] / self.units[1:], tangents, violation

    def _active_tangents(
        self, cuts: list[_Cut], duals: Array, latest: list[_Cut]
    ) -> list[Tangents]:
        """Each term's cuts, weighted by their duals. A term of several pieces, or with no priced
        cut, takes its latest tangent instead."""
        tangents = []
        for k, term in enumerate(self.model.terms):
            active = [
                (dual, cut.point)
                for dual, cut in zip(duals, cuts, strict=False)
                if cut.term == k and dual > 0
            ]
            if len(latest[k].point) > 1 or not active:
                tangents.append(Tangents.at(term.function, latest[k].point))
            else:
                points = np.vstack([point for _, point in active])
                weights = np.array([dual for dual, _ in active])
                tangents.append(Tangents(np.zeros(len(active), int), points, weights))
        return tangents

    def _cuts(self, stacks: list[Array], weights: Array) -> tuple[list[_Cut], Array]:
        """Each term's tangent at a mixture, as its height over each column; and its value there."""
        cuts = []
        values = []
        for k, (term, stack) in enumerate(zip(self.model.terms, stacks, strict=True)):
            point = np.tensordot(weights, stack, 1)
            pieces = term.weights if isinstance(term, Utility) else np.ones(len(point))
            values.append(pieces[pieces > 0] @ term.function.at(point)[pieces > 0])
            if term.function.positive:
                floor = _LEAST_PART * np.maximum(stack.max(axis=0), _LEAST_SCALE)
                point = np.maximum(point, floor)
            point = Tangents.at(term.function, point).points
            slopes, intercepts = term.function.tangents(point)
            cuts.append(
                _Cut(
                    k, point, np.tensordot(stack, pieces[:, None] * slopes, 2) + pieces @ intercepts
                )
            )
        return cuts, np.array(values)

    def _solve_with_cuts(
        self, values: Array, cuts: list[_Cut]
    ) -> tuple[Array, Array, Array, Array, float]:
        """The weights, the terms' heights, the prices, the cuts' duals and the violation."""
        programme = mixture_programme(values.shape[1])
        programme.add_variables("height", (np.arange(self.weights.shape[1]),), -np.inf)
        weight = programme["weight"]
        term = np.array([cut.term for cut in cuts], int)
        # Heights are measured from the first column's, and magnified to suit HiGHS's tolerances.
        level = np.array([cuts[k].heights[0] for k in range(self.weights.shape[1])])
        scale = np.abs(self.weights).max(axis=0) * MAGNIFY
        table = np.array([cut.heights for cut in cuts]).reshape(len(cuts), -1) - level[term, None]
        programme.add_rows(
            "cuts",
            (term,),
            programme["height"][term] - sp.csr_array(table * scale[term, None]) @ weight,
            "<=",
        )
        # The objective is shifted to 0 at the first column, and the constraints by their margins.
        first_objective = values[0, 0] + self.weights[0] @ level
        shifts = np.append(-first_objective, self.margin)
        values = values + (self.weights @ level)[:, None] + shifts[:, None]
        functionals = (
            sp.csr_array(MAGNIFY * values) @ weight
            + sp.csr_array(MAGNIFY * self.weights / scale) @ programme["height"]
        )
        high = np.full(len(self.equality), self.penalty)
        low = np.where(self.equality, -high, 0)
        add_penalised(programme, functionals[[0]], functionals[1:], low, high)
        costs = np.ones(len(high)) @ programme["above"]
        costs += np.where(self.equality, 1.0, 0.0) @ programme["below"]
        answer = Highs(programme, presolve="off").solve()
        if answer.point is None:
            answer = Highs(programme, precise=False).solve()
        assert answer.point is not None  # the penalties make the programme feasible
        weights = np.maximum(programme["weight"] @ answer.point, 0)
        violation = float(costs @ answer.point) / MAGNIFY
        heights = programme["height"] @ answer.point / scale + level
        return (
            weights / weights.sum(),
            heights,
            answer.duals.get("excess", np.zeros(0)),
            answer.duals["cuts"],
            violation if violation > _NO_VIOLATION else 0.0,
        )
