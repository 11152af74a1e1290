"""The best mixture of a few strategies under a concave objective and constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.lagrangian.master import MAGNIFY, add_penalised, mixture_programme
from pr_models.web.chain import Chain

_CUTS = 40


@dataclass(frozen=True, eq=False)
class Column:
    strategy: Sparse
    chain: Chain
    values: Array  # the linear part of each form
    points: list[Array]  # the arguments of each term


class ConcaveMaster:
    """The best mixture, by cutting planes in its few weights. Constraints are penalised."""

    def __init__(self, model: Model, first: Column) -> None:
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
        self.margin = 1e-10 * np.array(
            [bool(functional.concave) for functional in model.functionals[1:]]
        )

    def solve(
        self, columns: list[Column], tolerance: float
    ) -> tuple[Array, Array, list[Tangents], float]:
        """The weights, the prices, the tangents, and by how much the constraints are passed."""
        terms = self.model.terms
        size = len(columns)
        stacks = [np.array([column.points[k] for column in columns]) for k in range(len(terms))]
        values = np.array([column.values for column in columns]).T / self.units[:, None]
        cuts: list[tuple[int, Array, Array]] = []
        for at in [*np.eye(size), np.full(size, 1 / size)]:
            cuts += self._cuts(stacks, at)[0]
        for _ in range(_CUTS):
            weights, heights, prices, duals, passed = self._programme(values, cuts)
            new, true = self._cuts(stacks, weights)
            errors = np.abs(self.weights) @ np.minimum(heights - true, 1e100)
            if errors[0] <= max(tolerance, 2e-13) and (errors[1:] <= self.margin).all():
                break
            cuts += new
        self.penalty *= 10 if passed > 0 and self.penalty < 1e7 else 1
        tangents = []
        for k, term in enumerate(terms):
            own = [
                (dual, point)
                for dual, (at, point, _) in zip(duals, cuts, strict=False)
                if at == k and dual > 0
            ]
            if isinstance(term, Entropy) or not own:
                tangents.append(Tangents.at(term.function, new[k][1]))
            else:
                tangents.append(
                    Tangents(
                        np.zeros(len(own), int),
                        np.vstack([p for _, p in own]),
                        np.array([d for d, _ in own]),
                    )
                )
        return weights, prices * self.units[0] / self.units[1:], tangents, passed

    def _cuts(
        self, stacks: list[Array], weights: Array
    ) -> tuple[list[tuple[int, Array, Array]], Array]:
        """Each term's tangent at a mixture, as its height over each column; and its value there."""
        cuts = []
        values = []
        for k, (term, stack) in enumerate(zip(self.model.terms, stacks, strict=True)):
            point = np.tensordot(weights, stack, 1)
            values.append(term.function.at(point).sum())
            floor = 1e-6 * np.maximum(stack.max(axis=0), 1e-9)
            point = Tangents.at(
                term.function, np.maximum(point, floor) if term.function.positive else point
            ).points
            slopes, intercepts = term.function.tangents(point)
            cuts.append((k, point, np.tensordot(stack, slopes, 2) + intercepts.sum()))
        return cuts, np.array(values)

    def _programme(
        self, values: Array, cuts: list[tuple[int, Array, Array]]
    ) -> tuple[Array, Array, Array, Array, float]:
        programme = mixture_programme(values.shape[1])
        programme.add_variables("height", (np.arange(self.weights.shape[1]),), -np.inf)
        weight = programme["weight"]
        term = np.array([cut[0] for cut in cuts], int)
        # Heights are measured from the first column's, and magnified to suit HiGHS's tolerances.
        level = np.array([cuts[k][2][0] for k in range(self.weights.shape[1])])
        scale = np.abs(self.weights).max(axis=0) * MAGNIFY
        table = np.array([cut[2] for cut in cuts]).reshape(len(cuts), -1) - level[term, None]
        programme.add_rows(
            "cuts",
            (term,),
            programme["height"][term] - sp.csr_array(table * scale[term, None]) @ weight,
            "<=",
        )
        values = (
            values
            + (self.weights @ level)[:, None]
            + np.append(-(values[0, 0] + self.weights[0] @ level), self.margin)[:, None]
        )
        functionals = (
            sp.csr_array(MAGNIFY * values) @ weight
            + sp.csr_array(MAGNIFY * self.weights / scale) @ programme["height"]
        )
        high = np.full(len(self.equality), self.penalty)
        add_penalised(programme, functionals[[0]], functionals[1:], -high * self.equality, high)
        costs = np.ones(len(high)) @ programme["above"] + self.equality @ programme["below"]
        answer = Highs(programme, presolve="off").solve()
        answer = answer if answer.point is not None else Highs(programme, precise=False).solve()
        assert answer.point is not None  # the penalties make the programme feasible
        weights = np.maximum(weight @ answer.point, 0)
        passed = float(costs @ answer.point) / MAGNIFY
        heights = programme["height"] @ answer.point / scale + level
        return (
            weights / weights.sum(),
            heights,
            answer.duals.get("excess", np.zeros(0)),
            answer.duals["cuts"],
            passed * (passed > 1e-11),
        )
