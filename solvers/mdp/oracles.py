"""The best action of a state that does not list its actions.

HiGHS optimises over a polytope. A separation oracle is made to optimise by generating rows.
"""

from __future__ import annotations

import numpy as np

from pr_models.errors import InputError
from pr_models.formulations.programme import Answer, Programme
from pr_models.mdp.actions import Polytope, Separation
from pr_models.mdp.process import as_vector
from pr_models.mdp.regions import Cut, Region
from pr_models.numerics.arrays import Array
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.certificates.mdp.dual_bounds import Multipliers

MAX_CUTS = 10_000
#: Costs are scaled so that the smaller ones are far above HiGHS's tolerance, within its range.
_TYPICAL_COST, _LARGEST_COST = 1e4, 1e12
#: A cut that is passed by no more than HiGHS's tolerance cannot move its point.
_CUT_TOLERANCE = 1e-10


class RegionSearch:
    def __init__(self, given: Polytope | Separation) -> None:
        self.given = given
        self.region = Region.of(given)
        self.cuts: list[Cut] = []
        region = self.region
        programme = Programme()
        programme.add_variables("a", (np.arange(len(region.lower)),), region.lower, region.upper)
        for sense, rows in ("<=", ~region.equality), ("==", region.equality):
            keys = (np.flatnonzero(rows),)
            programme.add_rows(sense, keys, region.matrix[rows], sense, region.bound[rows])
        self.highs = Highs(programme, presolve="off")

    def maximize(self, objective: Array) -> Array:
        status, point, _ = self._solve(objective)
        if point is None:
            fault = "has no action" if status == "infeasible" else "has unbounded actions"
            raise InputError(f"it {fault}: check its inequalities and bounds.")
        # What is left of a coordinate that should be 0 would count as a possible move.
        return np.where(np.abs(point) > 1e-14 * np.abs(point).max(), point, 0)

    def multipliers(self, objective: Array) -> Multipliers | None:
        """Those that prove the maximum; None if there is none."""
        _, point, scale = self._solve(objective)
        if point is None:
            return None
        duals = np.array(self.highs.solver.getSolution().row_dual) / scale
        is_free = np.append(self.region.equality, np.zeros(len(self.cuts), bool))
        return Multipliers(np.where(is_free, duals, np.maximum(duals, 0)), tuple(self.cuts))

    def _solve(self, objective: Array) -> tuple[str, Array | None, float]:
        sizes = np.abs(objective[objective != 0]) if objective.any() else np.ones(1)
        typical = np.sort(sizes)[(len(sizes) - 1) // 2]
        keen = min(_TYPICAL_COST / typical, _LARGEST_COST / sizes.max())
        # If HiGHS fails on costs so far apart, the smallest are given up.
        for scale in (keen, _TYPICAL_COST / sizes.max()):
            self.highs.set_costs(scale * objective)
            answer = self._with_cuts()
            if answer.status == "optimal":
                return answer.status, answer.point, scale
            self.highs.solver.clearSolver()
        return answer.status, None, scale

    def _with_cuts(self) -> Answer:
        for _ in range(MAX_CUTS):
            answer = self.highs.solve()
            if (
                answer.status != "optimal"
                or answer.point is None
                or not self._cut_off(answer.point)
            ):
                return answer
        raise InputError(
            f"the separation oracle still cuts after {MAX_CUTS:,} rows: is its set a polytope?"
        )

    def _cut_off(self, point: Array) -> bool:
        cut = self.given.separate(point) if isinstance(self.given, Separation) else None
        if cut is None:
            return False
        normal = as_vector(cut[0])
        bound = float(cut[1])
        if normal.shape != point.shape or not normal @ point - bound > -10 * _CUT_TOLERANCE:
            raise InputError(
                "the separation oracle returned an inequality that does not cut the point off."
            )
        if normal @ point - bound <= _CUT_TOLERANCE:
            return False
        self.cuts.append((normal, bound))
        columns = np.arange(len(point), dtype=np.int32)
        self.highs.solver.addRow(-np.inf, bound, len(point), columns, normal)
        return True
