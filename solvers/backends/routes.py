"""Three routes from a programme to HiGHS. Each returns the same `Answer`."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.formulations.programme import Answer, Programme, total
from pr_models.numerics.arrays import Array
from pr_models.solvers.backends.highs import PRIMAL_SIMPLEX, Highs, has_point, options, search_width
from pr_models.solvers.backends.supervision import supervised
from pr_models.solvers.run import Run

ROUTES = ("highspy", "cvxpy", "pyomo")
CLARABEL = {
    "tol_gap_abs": 1e-11,
    "tol_gap_rel": 1e-11,
    "tol_feas": 1e-11,
    # On logarithms it often recovers from short steps, at which it would give up by default.
    "min_switch_step_length": 1e-3,
    "min_terminate_step_length": 1e-6,
}
#: New columns leave a basis feasible, which suits the primal simplex method. The programme is
#: scaled already, and HiGHS's own scaling is misled by the tiny probabilities of elimination.
_FROM_A_BASIS: dict[str, Any] = {"solver": "simplex", "simplex_strategy": PRIMAL_SIMPLEX}
#: A point that violates a constraint by more than this is computed again from its basis.
_DRIFT = 1e-9
#: The `simplex_scale_strategy` of each start: no scaling, and at last equilibration.
_SCALINGS = 0, 0, 2
#: If the violation still exceeds HiGHS's default tolerance, the point is refused.
_UNUSABLE_DRIFT = 1e-7
#: The step of a projection is scaled, so that HiGHS's tolerance is far below any on the point.
_STEP_SCALE = 1e4
_FALLBACKS = {
    "by the interior-point method without presolve": {"solver": "ipm", "presolve": "off"},
    "by the simplex method without presolve": {"solver": "simplex", "presolve": "off"},
}


def solve_programme(programme: Programme, run: Run, isolated: bool = False) -> Answer:
    route = {"highspy": _by_highspy, "cvxpy": _by_cvxpy, "pyomo": _by_pyomo}[run.via]
    if run.over:
        return Answer("stopped")
    with supervised(run, isolated):
        return route(programme, run)


def solve_with_fallbacks(programme: Programme, run: Run) -> Answer:
    """An LP. Where HiGHS fails, other algorithms are tried, and the run notes which."""
    answer = solve_programme(programme, run)
    if answer.status != "stopped" or run.over:
        return answer
    for way, settings in _FALLBACKS.items():
        with supervised(run):
            chosen: dict[str, Any] = options(programme, run) | settings
            answer = Highs(replace(programme, basis=None), **chosen).solve(run)
        if answer.status != "stopped" or run.over:
            run.note(f"HiGHS failed on the programme at first, and then solved it {way}.")
            return answer
    run.note("HiGHS failed on the programme, so Clarabel was given it.")
    answer = solve_conic(programme, run, [], {})
    return answer if answer.point is None or not answer.duals else replace(answer, status="optimal")


def solve_conic(
    programme: Programme, run: Run, cones: list[Callable[[Any], list[Any]]], units: dict[str, float]
) -> Answer:
    """By Clarabel, with more constraints on the programme's cvxpy form.

    It can stop for lack of progress at a good point, so any point is returned, to be checked.
    """
    import cvxpy as cp

    from pr_models.formulations.translation.cvxpy_form import CvxpyForm

    form = CvxpyForm(programme, units)
    groups = [make(form) for make in cones]
    more = [constraint for group in groups for constraint in group]
    scale = 1 / (np.abs(programme.costs * form.units).max() or 1)
    problem = cp.Problem(scale * form.objective, [*form.blocks.values(), *more])
    settings = {"time_limit": run.remaining, "accept_unknown": True, **CLARABEL}
    status = run_cvxpy(problem, solver=cp.CLARABEL, **settings)
    point = form.point()
    if status not in ("optimal", "stopped") or point is None or not np.isfinite(point).all():
        return Answer(status)
    duals = {name: dual / scale for name, dual in form.duals().items()}
    cone_duals = [[constraint.dual_value for constraint in group] for group in groups]
    return Answer(status, point, duals, cone_duals=cone_duals)


def nearest_feasible(
    programme: Programme, point: Array, run: Run, weights: Array | float = 1.0
) -> Array | None:
    """The projection of a point in weighted L1, by an LP in the step. None if HiGHS finds none."""
    lower, upper = programme.lower, programme.upper
    point = np.clip(point, lower, upper)
    nearest, keys = Programme(), (np.arange(len(point)),)
    nearest.add_variables("up", keys, upper=_STEP_SCALE * (upper - point))
    nearest.add_variables("down", keys, upper=_STEP_SCALE * (point - lower))
    nearest.cost = -total(nearest["up"] + nearest["down"], weights)
    step = nearest["up"] - nearest["down"]
    for name, rows in programme.rows.items():
        matrix, sense = programme.fit(rows.matrix), "==" if rows.equality else "<="
        slack = rows.bound - matrix @ point
        nearest.add_rows(name, rows.keys, matrix @ step, sense, _STEP_SCALE * slack)
    with supervised(run):
        # Presolve takes the rounding in redundant equations for a conflict.
        found = Highs(nearest, precise=False, presolve="off").solve(run).point
    return None if found is None else point + step @ found / _STEP_SCALE


def _by_highspy(programme: Programme, run: Run) -> Answer:
    settings = options(programme, run)
    if programme.basis is None:
        return Highs(programme, **settings).solve(run)
    # After many steps HiGHS's point can drift from its basis unnoticed. A new start mends that.
    for scaling in _SCALINGS:
        settings |= _FROM_A_BASIS | {"simplex_scale_strategy": scaling}
        answer = Highs(programme, **settings).solve(run)
        drift = 0.0 if answer.point is None else programme.violation(answer.point)
        if drift <= _DRIFT or answer.basis is None:
            break
        programme = replace(programme, basis=answer.basis)
    return Answer("stopped") if drift > _UNUSABLE_DRIFT else answer


def _by_cvxpy(programme: Programme, run: Run) -> Answer:
    import cvxpy as cp

    from pr_models.formulations.translation.cvxpy_form import CvxpyForm

    form = CvxpyForm(programme)
    constraints = list(form.blocks.values())
    # cvxpy starts only from its own last solution, so it first solves with the start held fixed.
    free = cp.Parameter(nonneg=True, value=0.0)
    for name, values in programme.start.items():
        start = np.asarray(values, float)
        constraints += [form.variables[name] <= start + free, form.variables[name] >= start - free]
    problem = cp.Problem(form.objective, constraints)
    if programme.start:
        run_cvxpy(problem, solver=cp.HIGHS, highs_options=options(programme, run))
        free.value = 1.0
    settings = options(programme, run)
    status = run_cvxpy(problem, solver=cp.HIGHS, highs_options=settings, warm_start=True)
    info = problem.solver_stats and problem.solver_stats.extra_stats
    # After a time-out cvxpy can hand back zeros that are no solution.
    if not (status == "optimal" or (problem.status == cp.USER_LIMIT and has_point(info))):
        return Answer(status)
    return Answer(status, form.point(), form.duals(), search_width(info))


def run_cvxpy(problem: Any, **settings: Any) -> str:
    """Solve, and return the status as `Answer` names it."""
    import cvxpy as cp

    with warnings.catch_warnings():
        # Every answer is checked by a certificate, so cvxpy's doubts add nothing.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        warnings.filterwarnings("ignore", r"\s*The problem is either infeasible or unbounded")
        # Its search for bounds on an expression multiplies infinite ones by 0.
        warnings.filterwarnings("ignore", "invalid value", module="cvxpy.utilities.bounds")
        try:
            problem.solve(**settings)
        except cp.SolverError:
            return "stopped"
        except ValueError as error:
            if "invalid solution" not in str(error):  # how cvxpy reports an interruption
                raise
            return "stopped"
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, "infeasible_or_unbounded"):
        return "infeasible"
    if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        return "unbounded"
    return "optimal" if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else "stopped"


def _by_pyomo(programme: Programme, run: Run) -> Answer:
    from pr_models.formulations.translation.pyomo_form import PyomoForm, point_of

    form = PyomoForm(programme)
    for name, values in programme.start.items():
        columns = form.columns[programme.variables[name].places]
        for column, value in zip(columns, values, strict=True):
            column.value = int(value)
    status, results = run_pyomo(form.model, options(programme, run), bool(programme.start))
    if programme.has_integers and results.incumbent_objective is not None:
        bound = np.inf if results.objective_bound is None else results.objective_bound
        return Answer(status, point_of(form.columns), {}, abs(bound - results.incumbent_objective))
    if status != "optimal":
        return Answer(status)
    try:
        found = results.solution_loader.get_duals()
    except IndexError:  # HiGHS refused some rows, and Pyomo went on without them
        return Answer("stopped")
    duals = programme.sense * np.array([found[row] for row in form.rows])
    return Answer(status, point_of(form.columns), programme.split(duals))


def run_pyomo(
    model: Any, settings: dict[str, Any], warm: bool = False, tee: bool = False
) -> tuple[str, Any]:
    """Solve with HiGHS and load any solution. Return the status, and Pyomo's results."""
    from pyomo.common.gc_manager import PauseGC
    from pyomo.contrib.solver.solvers.highs import Highs as Interface

    with PauseGC():
        results = Interface().solve(
            model,
            load_solutions=False,
            warmstart_discrete_vars=warm,
            raise_exception_on_nonoptimal_result=False,
            tee=tee,
            solver_options={**settings, "output_flag": tee},
        )
        if results.incumbent_objective is not None:
            results.solution_loader.load_vars()
    return pyomo_status(results), results


def pyomo_status(results: Any) -> str:
    """As `Answer` names it, from either of Pyomo's interfaces."""
    holder = results if hasattr(results, "objective_bound") else results.solver
    condition = holder.termination_condition.name
    if condition in ("optimal", "globallyOptimal", "convergenceCriteriaSatisfied"):
        return "optimal"
    if condition in ("infeasible", "provenInfeasible", "infeasibleOrUnbounded"):
        return "infeasible"
    return "unbounded" if condition == "unbounded" else "stopped"
