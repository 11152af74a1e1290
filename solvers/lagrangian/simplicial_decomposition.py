"""Concave problems on large graphs: simplicial decomposition on the dynamic-programming oracle.

The problem is linearised at the best mixture of the strategies found so far. Policy iteration on
that linear reward gives a bound and a new strategy. This is the fully corrective Frank–Wolfe
method. It stops when the bound is within the gap of the mixture. It lists no candidate link, and
suits terms of few pieces. Kelley's cutting planes solve the master problem in the few weights, with
an exact penalty for the constraints.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.concave_terms import Tangents, Utility
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.linearisation import linearised
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, Sparse, by_falling
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.dynamic.incumbent import Incumbent
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.lagrangian.master import SCALE, master_programme, mixed_rows
from pr_models.solvers.lagrangian.soft_iteration import SoftIteration, has_soft_rows
from pr_models.solvers.newton import interior_point
from pr_models.solvers.run import Outcome
from pr_models.solvers.stalling import Patience
from pr_models.web.chain import Chain

#: A total violation up to this counts as none.
_NO_VIOLATION = 1e-11
#: Stands for an infinite error of a cut, which a weight of 0 would turn into NaN.
_HUGE = 1e100


class Tuning(NamedTuple):
    max_rounds: int = 400  # convergence can be sublinear, and then never counts as a stall
    max_stalls: int = 15  # the gap does not fall monotonically
    progress: float = 0.95  # the gap plus the violation must fall by this factor
    kept_columns: int = 50  # each holds a strategy and a PageRank in memory
    refuting_gap: float = 1e-9  # tight, as that bound may have to prove infeasibility
    max_cut_rounds: int = 40  # an inexact master only slows the outer iteration
    first_penalty: float = 10.0  # above most scaled multipliers; it grows tenfold while violated,
    max_penalty: float = 1e7  # but not so far that the objective is lost in HiGHS's tolerances
    margin: float = 1e-10  # tightens concave constraints, which cuts approach from outside
    least_tolerance: float = 2e-13  # rounding keeps the cuts from matching the objective better
    #: Tangents grow too steep near 0. So a positive argument stays above this fraction of its
    #: largest value over the columns, and that value counts as at least `least_scale`.
    least_fraction: float = 1e-6
    least_scale: float = 1e-9


TUNING = Tuning()


def solve_by_decomposition(dynamic: DynamicProgramme) -> Outcome:
    """Frank–Wolfe converges slowly on an entropy, so second-order methods are tried first."""
    model, best = dynamic.model, Incumbent(dynamic.entrywise())
    if best.is_open and has_soft_rows(model):
        SoftIteration(best).solve()
    has_entropy = any(isinstance(term, Entropy) for term in model.terms)
    if best.is_open and has_entropy and not interior_point.obstacle(model):
        interior_point.follow_path(best)
    if best.is_open and not has_soft_rows(model):
        _decompose(best)
    return best.outcome()


def _decompose(best: Incumbent) -> None:
    dynamic, model, run = best.dynamic, best.model, best.run
    columns = [ConcaveColumn.of(model, dynamic.least_change, None)]
    master = ConcaveMaster(model, columns[0])
    bias = np.zeros(model.surfer.size + 1)
    patience = Patience(TUNING.max_stalls, TUNING.progress)
    for _ in range(TUNING.max_rounds):
        found, tangents = master.solve(columns, tolerance=run.gap * max(best.gap, run.gap) / 1e3)
        used = by_falling(found.weights, found.weights > 0)
        kept = [columns[k] for k in used]
        masses = found.weights[used, None] * np.array([column.chain.rank for column in kept])
        controlled = list(masses[:, model.action_sets.rules.page])
        strategy = mixed_rows(model.action_sets, [column.strategy for column in kept], controlled)
        mixture = ConcaveColumn.of(model, strategy, masses.sum(axis=0))
        best.offer(mixture.strategy, mixture.chain)
        linear = linearised(model, tangents)
        reward = linear.lagrangian(found.duals)
        vertex = dynamic.policy_iteration(reward, max(best.gap, run.gap) / 10, bias)
        bias = vertex.bias
        best.prove(tangents, bias[:-1], found.duals, tighten=False)
        if found.violation > 0:
            ray = dynamic.policy_iteration(linear.lagrangian(found.duals, 0), TUNING.refuting_gap)
            best.prove(tangents, ray.bias[:-1], found.duals, weight=0.0, tighten=ray.bound < 0)
        run.report("decomposition", best.gap)
        patience.record_gap(best.gap + found.violation)
        if not best.is_open or patience.is_exhausted():
            return
        if patience.stalls:
            # At a kink, a column of weight 0 still decides the duals. Dropping it would cycle.
            kept += [columns[k] for k in np.flatnonzero(found.weights == 0)]
        new = ConcaveColumn.of(model, vertex.strategy, mixture.chain.rank)
        columns = [mixture, new, *kept[: TUNING.kept_columns]]


@dataclass(frozen=True, eq=False)
class ConcaveColumn:
    strategy: Sparse
    chain: Chain
    values: Array  # the linear part of each functional
    points: list[Array]  # the arguments of each term

    @classmethod
    def of(cls, model: Model, strategy: Sparse, guess: Array | None) -> Self:
        chain = model.chain(strategy, guess)
        points = [term.points(chain, model.action_sets) for term in model.terms]
        values = np.array([functional.reward.value(chain) for functional in model.functionals])
        for term, own, weights in zip(model.terms, points, _term_weights(model).T, strict=True):
            if isinstance(term, Entropy):
                values += weights * (term.cells(model.action_sets).kappa @ own[:, 0])
        return cls(strategy, chain, values, points)


def _term_weights(model: Model) -> Array:
    """The weight of each concave term, by functional and term."""
    terms = model.terms
    weights = np.zeros((len(model.functionals), len(terms)))
    for place, functional in enumerate(model.functionals):
        for weight, term in functional.concave:
            weights[place, terms.index(term)] += weight
    return weights


class _Cut(NamedTuple):
    """The tangent of one concave term at a point, and its height over each column."""

    term: int
    point: Array
    heights: Array


class MasterSolution(NamedTuple):
    weights: Array  # of the columns
    duals: Array  # of the coupling constraints
    violation: float
    heights: Array  # of the terms, as the cuts overestimate them
    cut_duals: Array


class ConcaveMaster:
    def __init__(self, model: Model, first: ConcaveColumn) -> None:
        self.model = model
        self.penalty = TUNING.first_penalty
        self.units = np.array([f.magnitude(first.chain) or 1.0 for f in model.functionals])
        self.term_weights = _term_weights(model) / self.units[:, None]
        self.margin = np.array([TUNING.margin if f.concave else 0.0 for f in model.functionals[1:]])

    def solve(
        self, columns: list[ConcaveColumn], tolerance: float
    ) -> tuple[MasterSolution, list[Tangents]]:
        """The best mixture, and the linearisation of each term there."""
        size = len(columns)
        stacks = [np.array(points) for points in zip(*(c.points for c in columns), strict=True)]
        values = np.array([column.values for column in columns]).T / self.units[:, None]
        cuts: list[_Cut] = []
        for at in [*np.eye(size), np.full(size, 1 / size)]:
            cuts += self._cuts(stacks, at)[0]
        for _ in range(TUNING.max_cut_rounds):
            found = self._solve_with_cuts(values, cuts)
            new, true_heights = self._cuts(stacks, found.weights)
            errors = np.abs(self.term_weights) @ np.minimum(found.heights - true_heights, _HUGE)
            if (errors <= np.append(max(tolerance, TUNING.least_tolerance), self.margin)).all():
                break
            cuts += new
        if found.violation > 0 and self.penalty < TUNING.max_penalty:
            self.penalty *= 10
        return found, [self._linearisation(latest, cuts, found.cut_duals) for latest in new]

    def _linearisation(self, latest: _Cut, cuts: list[_Cut], duals: Array) -> Tangents:
        """A term's cuts, weighted by their duals. A term of several pieces, or with no active cut,
        takes its latest tangent instead."""
        active = [k for k, dual in enumerate(duals) if cuts[k].term == latest.term and dual > 0]
        if len(latest.point) > 1 or not active:
            return Tangents.at(self.model.terms[latest.term].function, latest.point)
        points = np.vstack([cuts[k].point for k in active])
        return Tangents(np.zeros(len(active), int), points, duals[active])

    def _cuts(self, stacks: list[Array], weights: Array) -> tuple[list[_Cut], Array]:
        """Each term's tangent at a mixture, and its value there."""
        cuts, values = [], []
        for k, (term, stack) in enumerate(zip(self.model.terms, stacks, strict=True)):
            point = np.tensordot(weights, stack, 1)
            pieces = term.weights if isinstance(term, Utility) else np.ones(len(point))
            values.append(pieces[pieces > 0] @ term.function.at(point)[pieces > 0])
            if term.function.positive:
                scale = np.maximum(stack.max(axis=0), TUNING.least_scale)
                point = np.maximum(point, TUNING.least_fraction * scale)
            point = Tangents.at(term.function, point).points
            slopes, intercepts = term.function.tangents(point)
            heights = np.tensordot(stack, pieces[:, None] * slopes, 2) + pieces @ intercepts
            cuts.append(_Cut(k, point, heights))
        return cuts, np.array(values)

    def _solve_with_cuts(self, values: Array, cuts: list[_Cut]) -> MasterSolution:
        term_weights, equality = self.term_weights, self.model.equalities
        term = np.array([cut.term for cut in cuts], int)
        # Heights are measured from the first column's, and scaled to suit HiGHS's tolerances.
        level = np.array([cut.heights[0] for cut in cuts[: term_weights.shape[1]]])
        scale = np.abs(term_weights).max(axis=0) * SCALE
        table = np.array([cut.heights for cut in cuts]).reshape(len(cuts), -1) - level[term, None]
        # The objective is shifted to 0 at the first column, and the constraints by their margins.
        shifts = np.append(-(values[0, 0] + term_weights[0] @ level), self.margin)
        values = values + (term_weights @ level)[:, None] + shifts[:, None]
        functionals = SCALE * np.hstack([values, term_weights / scale])
        high = np.full(len(equality), self.penalty)
        low = np.where(equality, -high, 0)
        programme = master_programme(functionals, values.shape[1], low, high)
        tangents = programme.fit(sp.csr_array(table * scale[term, None]))
        programme.add_rows("cuts", (term,), programme["free"][term] - tangents, "<=")
        answer = Highs(programme, presolve="off").solve()
        if answer.point is None:
            answer = Highs(programme, precise=False).solve()
        assert answer.point is not None  # the penalties make the programme feasible
        weights = programme.values("weight", answer.point)
        above, below = np.split(programme["beyond"] @ answer.point, 2)
        violation = float(above.sum() + below[equality].sum()) / SCALE
        return MasterSolution(
            weights=weights / weights.sum(),
            duals=answer.duals.get("excess", np.zeros(0)) * self.units[0] / self.units[1:],
            violation=violation if violation > _NO_VIOLATION else 0.0,
            heights=programme["free"] @ answer.point / scale + level,
            cut_duals=answer.duals["cuts"],
        )
