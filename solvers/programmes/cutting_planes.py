"""The concave programme of Proposition 11: by cones in Clarabel, or by cutting planes in HiGHS.

Tangents lie above a concave function, so the LP with cuts is an outer approximation, and its duals
average them into the linearisation that the certificate needs. Each round adds tangents at and
around the last solution, closer every time, until the gap is proved. After Clarabel the problem is
linearised at its solution, or by its duals where that lies on a kink. The solution is refined if
that does not prove the gap.
"""

from typing import NamedTuple

import numpy as np

from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.compiled.functionals.functional import is_on_flows, weighted_terms
from pr_models.compiled.linearisation import linearised, tangents_of
from pr_models.formulations.concave import add_hypographs, for_cones, is_polyhedral
from pr_models.formulations.coupling import add_coupling, complete
from pr_models.formulations.hypographs import Directions, Hypograph
from pr_models.formulations.large.reduced import ReducedFormulation
from pr_models.formulations.programme import Answer
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.backends.routes import nearest_feasible, solve_conic
from pr_models.solvers.dynamic.incumbent import Incumbent
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.newton import interior_point
from pr_models.solvers.programmes.lp import RestrictedProgramme
from pr_models.solvers.programmes.recovery import feasible_mixture, strategy_at
from pr_models.solvers.programmes.tangents import CutPool
from pr_models.solvers.run import Outcome
from pr_models.solvers.stalling import Patience


class Tuning(NamedTuple):
    """A width is the relative distance of new cuts from the last solution."""

    max_rounds: int = 60  # the width shrinks to rounding well before this
    max_stalls: int = 6  # several rounds of cuts may be needed to move the optimum
    progress: float = 0.9  # a round must reduce the gap by this factor,
    narrow_width: float = 1e-4  # but only once the cuts are this close
    width_after_clarabel: float = 1e-3  # its solution is nearly optimal
    margin: float = 0.01  # of the gap; tightens curved constraints, as cuts lie outside them


TUNING = Tuning()


def solve_concave_programme(dynamic: DynamicProgramme) -> Outcome:
    model, run = dynamic.model, dynamic.run
    search = _CuttingPlanes(dynamic)
    best = search.best
    by_cones = run.via == "cvxpy" and not is_polyhedral(model)
    solved = search.by_clarabel() if by_cones else None
    if by_cones and solved is None and not run.over:
        run.note("Clarabel found no solution, so tangent cuts in HiGHS took over.")
    if solved is not None and best.is_open and not interior_point.obstacle(model):
        interior_point.follow_path(best)
    if best.is_open:
        with run.stage(via="highspy" if by_cones else run.via):
            if solved is None:
                search.refine(dynamic.least_change, width=1.0)
            else:
                search.refine(solved, TUNING.width_after_clarabel)
    if solved is not None:
        error = abs(best.value - model.objective.value(model.chain(solved)))
        if error > run.gap * abs(best.value):
            run.note("Clarabel's solution was not accurate enough, and was refined.")
    return best.outcome()


class _CuttingPlanes:
    def __init__(self, dynamic: DynamicProgramme) -> None:
        self.dynamic, self.model, self.run = dynamic, dynamic.model, dynamic.run
        self.best = Incumbent(dynamic)
        self.restricted = RestrictedProgramme(dynamic)
        self.margin = 0.0 if is_polyhedral(self.model) else TUNING.margin * self.run.gap
        best = self.best
        self.first_feasible = None if best.strategy is None else (best.strategy, best.chain)

    def offer(self, strategy: Sparse) -> None:
        """Cuts approach a curved constraint from outside, so a solution is repaired by mixing."""
        model = self.model
        chain = model.chain(strategy)
        if self.best.offer(strategy, chain):
            self.first_feasible = self.first_feasible or (strategy, chain)
        elif self.first_feasible and model.teleport is None and model.violated(chain):
            self.best.offer(feasible_mixture(model, self.first_feasible, (strategy, chain)))

    def by_clarabel(self) -> Sparse | None:
        formulation, hypographs = self._programme([])
        hypographs, units = for_cones(hypographs)
        answer = solve_conic(formulation.programme, self.run, [h.cones for h in hypographs], units)
        if answer.point is None:
            return None
        strategy = strategy_at(self.dynamic, formulation, answer.point)
        self.offer(strategy)
        if "balance" in answer.duals:
            tangents = tangents_of(self.model, strategy)
            for place, hypograph in enumerate(hypographs):
                if isinstance(hypograph, Directions):
                    tangents[place] = hypograph.priced(answer.cone_duals[place])
            self._prove(formulation, answer, tangents, 1.0)
        if self.best.is_open and self.best.strategy is not strategy:
            point = nearest_feasible(formulation.programme, answer.point, self.run)
            if point is not None:
                self.offer(strategy_at(self.dynamic, formulation, point))
        return strategy

    def refine(self, start: Sparse, width: float) -> None:
        """Solve with cuts, adding new ones at a shrinking `width` around each solution."""
        best, run, patience = self.best, self.run, Patience(TUNING.max_stalls)
        pools = [CutPool(tangents, width) for tangents in tangents_of(self.model, start)]
        for _ in range(TUNING.max_rounds):
            before, weight = best.gap, 1.0
            formulation, hypographs = self._programme(pools)
            answer = self.restricted.solve(formulation)
            if answer.status != "optimal" and self.model.couplings and not run.over:
                self.margin, weight = 0.0, 0.0
                formulation, hypographs = self._programme(pools, elastic=True)
                answer = self.restricted.solve(formulation)
            if answer.status != "optimal" or answer.point is None:
                return
            pairs = list(zip(pools, hypographs, strict=True))
            tangents = [pool.active(answer.duals[f"{own.name}_cuts"]) for pool, own in pairs]
            has_new_columns = self._prove(formulation, answer, tangents, weight)
            if weight and best.gap > run.gap:
                self.offer(strategy_at(self.dynamic, formulation, answer.point))
            run.report("tangent cuts", best.gap)
            is_refined = width < TUNING.narrow_width or is_polyhedral(self.model) or not weight
            has_gained = best.gap < TUNING.progress * before
            patience.record(has_gained or has_new_columns or not is_refined)
            if not best.is_open or patience.is_exhausted():
                return
            width = width if has_new_columns else width / 3
            for pool, hypograph in pairs:
                pool.refine(hypograph, answer.point, width)

    def _programme(
        self, pools: list[CutPool], elastic: bool = False
    ) -> tuple[ReducedFormulation, list[Hypograph]]:
        formulation = self.restricted.flows()
        hypographs = add_hypographs(formulation, self.margin)
        if elastic:
            add_coupling(formulation, elastic=True)
        else:
            complete(formulation, 1, self.margin * self._curved_sizes())
        for pool, hypograph in zip(pools, hypographs, strict=False):
            pool.apply(hypograph)
        return formulation, hypographs

    def _curved_sizes(self) -> Array:
        model, sizes = self.model, [np.zeros(0)]
        for coupling in model.couplings:
            # A count is fixed here, so a margin on one would make the LP infeasible.
            depends_on_balls = model.action_sets.balls and is_on_flows(coupling.excess)
            is_curved = weighted_terms(coupling.excess) or depends_on_balls
            magnitudes = coupling.excess.magnitudes(model.surfer.present)
            sizes.append(magnitudes if is_curved else 0 * magnitudes)
        return np.concatenate(sizes)

    def _prove(
        self, lp: ReducedFormulation, answer: Answer, tangents: list[Tangents], weight: float
    ) -> bool:
        """Keep the bound that the duals give. Did pricing add columns?"""
        linear = linearised(self.model, tangents)
        bias, duals, size, has_new_columns = self.restricted.price(lp, answer, linear, weight)
        cost_of_margin = np.abs(duals) @ self._curved_sizes()
        if weight and cost_of_margin > size:
            self.margin = min(self.margin, TUNING.margin * self.run.gap * size / cost_of_margin)
        self.best.prove(tangents, bias, duals, weight, tighten=not has_new_columns)
        return has_new_columns
