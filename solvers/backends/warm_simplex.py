"""Warm-started simplex, for a sequence of small LPs that share most rows and columns.

Variables and constraints are matched to those of the previous LP by their block's name and their
first key, which must be an integer.
"""

from collections.abc import Mapping
from typing import NamedTuple

import highspy
import numpy as np

from pr_models.formulations.programme import Programme, Rows, Variables
from pr_models.numerics.arrays import Array
from pr_models.solvers.backends.highs import PRIMAL_SIMPLEX, load, set_basis

_SETTINGS = {"output_flag": False, "presolve": "off", "simplex_scale_strategy": 0}
#: HiGHS's strategy that restarts best after cuts. The primal one does after new columns.
DUAL = 1
#: A solve that needs more pivots than this for each constraint is taken to be stalling.
_PIVOTS_PER_CONSTRAINT = 30


class Solved(NamedTuple):
    point: Array
    duals: dict[str, Array]  # by block, with the signs of `Answer.duals`
    value: float
    coefficients: int
    pivots: int


class WarmSimplex:
    def __init__(self, strategy: int = PRIMAL_SIMPLEX) -> None:
        self._solver = highspy.Highs()
        for name, value in {**_SETTINGS, "simplex_strategy": strategy}.items():
            self._solver.setOptionValue(name, value)
        self._blocks: dict[str, int] = {}
        self._basic_columns = self._nonbasic_rows = np.zeros(0)

    def solve(
        self, programme: Programme, seconds: float, crash: tuple[Array, Array] | None = None
    ) -> Solved | None:
        """None unless it is optimal. `crash` has new columns to make basic, and rows to bind."""
        solver = self._solver
        if not load(solver, programme):
            return None
        columns, rows = self._labels(programme.variables), self._labels(programme.rows)
        basic = np.isin(columns, self._basic_columns), ~np.isin(rows, self._nonbasic_rows)
        if crash is not None:
            basic[0][crash[0]], basic[1][crash[1]] = True, False
        set_basis(solver, *basic, is_alien=sum(map(np.count_nonzero, basic)) != len(rows))
        solver.setOptionValue("simplex_iteration_limit", _PIVOTS_PER_CONSTRAINT * len(rows))
        solver.setOptionValue("time_limit", solver.getRunTime() + seconds)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._basic_columns = self._nonbasic_rows = np.zeros(0)
            return None
        _, members = solver.getBasicVariables()
        self._basic_columns = columns[members[members >= 0]]
        self._nonbasic_rows = np.delete(rows, -1 - members[members < 0])
        found = solver.getSolution()
        point = np.array(found.col_value)
        duals = programme.split(programme.sense * np.array(found.row_dual))
        pivots = solver.getInfo().simplex_iteration_count
        return Solved(point, duals, float(programme.costs @ point), solver.getNumNz(), pivots)

    def _labels(self, blocks: Mapping[str, Variables | Rows]) -> Array:
        """An integer for each member: its block's number in the low byte, and its key above."""
        numbers = [self._blocks.setdefault(name, len(self._blocks)) for name in blocks]
        keys = [block.keys[0].astype(np.int64) for block in blocks.values()]
        return np.concatenate([key << 8 | n for key, n in zip(keys, numbers, strict=True)])
