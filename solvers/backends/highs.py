"""HiGHS through highspy, and the options that every route gives it."""

import math
import os
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from pr_models.errors import Error, NoStrategyError
from pr_models.formulations.programme import Answer, Basis, Programme
from pr_models.numerics.arrays import Array, mask_of
from pr_models.solvers.run import Run

_STATUS = highspy.HighsModelStatus
_STATUSES = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnboundedOrInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
}

#: HiGHS's defaults are large beside a PageRank; these are the least that it accepts.
PRECISE = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}

#: HiGHS's `simplex_strategy` for the primal simplex method.
PRIMAL_SIMPLEX = 4
#: Beyond this many columns, the interior-point method is preferred to the simplex method.
_SIMPLEX_COLUMNS = 100_000
#: The same with dense coupling constraints or nearly parallel cuts, which slow simplex more.
_SIMPLEX_COUPLED_COLUMNS = 5_000

# HiGHS keeps its threads between solves. A forked process inherits their queue without them, and
# would wait on it for ever, so they are stopped first. The next solve starts them again.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


def options(
    programme: Programme, run: Run, costs: Array | None = None, has_integers: bool = False
) -> dict[str, Any]:
    """The objective is scaled to coefficients near 1, so that the dual tolerance is relative."""
    largest = np.abs(programme.cost.data if costs is None else costs).max(initial=0) or 1.0
    chosen: dict[str, Any] = {**PRECISE, "user_objective_scale": -round(math.log2(largest))}
    coupled = any(name.startswith("coupling") or name.endswith("_cuts") for name in programme.rows)
    simplex_columns = _SIMPLEX_COUPLED_COLUMNS if coupled else _SIMPLEX_COLUMNS
    if has_integers or programme.has_integers:
        chosen |= {
            "mip_rel_gap": run.gap / 2,
            "mip_abs_gap": 0.0,
            "mip_feasibility_tolerance": 1e-9,
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
            "presolve": "off",  # with coefficients of many sizes, it can cut off the optimum
        }
    elif programme.width > simplex_columns:
        chosen["solver"] = "ipm"
    if programme.most_nodes is not None:
        chosen["mip_max_nodes"] = programme.most_nodes
    if run.remaining < math.inf:
        chosen["time_limit"] = run.remaining
    return chosen


class Highs:
    """A programme loaded into HiGHS, which can be changed and solved again from its last basis."""

    def __init__(self, programme: Programme, precise: bool = True, **settings: Any) -> None:
        self.solver = highspy.Highs()
        self.set(**{"output_flag": False, **(PRECISE if precise else {}), **settings})
        self.programme = programme
        if not load(self.solver, programme):
            raise NoStrategyError(
                "HiGHS refuses the programme: its coefficients differ too much in size."
            )
        for name, values in programme.start.items():
            columns = np.arange(programme.width, dtype=np.int32)[programme.variables[name].places]
            self.solver.setSolution(len(columns), columns, np.asarray(values, float))
        if (basis := programme.basis) is not None:
            columns = np.concatenate([basis.variables[name] for name in programme.variables])
            rows = np.concatenate([basis.rows[name] for name in programme.rows])
            set_basis(self.solver, columns, rows, is_alien=True)

    def set(self, **settings: Any) -> None:
        for name, value in settings.items():
            if self.solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise Error(f"HiGHS refuses {name} = {value}: install highspy 1.16 or later.")

    def set_costs(self, costs: Array) -> None:
        self.solver.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def solve(self, run: Run | None = None) -> Answer:
        solver = self.solver
        if run is not None and run.remaining < math.inf:
            self.set(time_limit=solver.getRunTime() + run.remaining)  # its clock adds up over runs
        solver.run()
        status = _STATUSES.get(solver.getModelStatus(), "stopped")
        found, info = solver.getSolution(), solver.getInfo()
        if status != "optimal" and not has_point(info):
            return Answer(status)
        duals = self.programme.sense * np.array(found.row_dual)
        blocks = self.programme.split(duals) if found.dual_valid else {}
        basis = None if self.programme.basis is None else self._basis()
        return Answer(status, np.array(found.col_value), blocks, search_width(info), basis)

    def _basis(self) -> Basis | None:
        status, members = self.solver.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        programme = self.programme
        columns = mask_of(members[members >= 0], programme.width)
        rows = mask_of(-1 - members[members < 0], programme.height)
        variables = {name: columns[block.places] for name, block in programme.variables.items()}
        return Basis(variables, programme.split(rows))


def has_point(info: Any) -> bool:
    return info.primal_solution_status == highspy.kSolutionStatusFeasible


def search_width(info: Any) -> float:
    """The absolute gap of branch and bound, if the objective was left unscaled."""
    return float(abs(info.mip_dual_bound - info.objective_function_value))


def load(solver: Any, programme: Programme) -> bool:
    """Whether HiGHS takes it. From arrays, since a `HighsLp` converts each number on its own."""
    rows, variables = programme.rows.values(), programme.variables.values()
    blocks = [programme.fit(block.matrix) for block in rows]
    matrix = sp.vstack(blocks, "csr") if blocks else sp.csr_array((0, programme.width))
    upper = np.concatenate([[], *(block.bound for block in rows)])
    lower = np.concatenate([[], *(np.where(b.equality, b.bound, -np.inf) for b in rows)])
    sense = highspy.ObjSense.kMaximize if programme.sense > 0 else highspy.ObjSense.kMinimize
    form = programme.width, len(upper), matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(sense)
    objective = programme.sense * programme.offset, programme.sense * programme.costs
    bounds = programme.lower, programme.upper, lower, upper
    entries = matrix.indptr, matrix.indices, matrix.data
    integers = np.concatenate([np.full(len(x.lower), x.integer, np.int32) for x in variables])
    status = solver.passModel(*form, *objective, *bounds, *entries, integers)
    return status != highspy.HighsStatus.kError


def set_basis(solver: Any, columns: Array, rows: Array, is_alien: bool) -> None:
    """HiGHS completes an "alien" basis that has too few or too many members."""
    kinds, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
    nonbasic = np.array(kinds.kNonbasic, object)
    basis.col_status = np.where(columns, kinds.kBasic, nonbasic).tolist()
    basis.row_status = np.where(rows, kinds.kBasic, nonbasic).tolist()
    basis.alien = is_alien
    solver.setBasis(basis)
