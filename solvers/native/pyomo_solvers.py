"""Hand a user's Pyomo model to HiGHS or to another solver, and read what it says."""

import logging
import math
from typing import Any

import highspy
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from pr_models.errors import InputError, did_you_mean
from pr_models.solvers.backends.routes import pyomo_status, run_pyomo
from pr_models.solvers.backends.supervision import supervised_for_user
from pr_models.solvers.native.additions import SolverStatus

#: HiGHS has an option that is also called `solver`, and these are its values.
HIGHS_METHODS = ("choose", "simplex", "ipm", "ipx", "hipo", "pdlp")
_KEYWORDS = ("solver", "options", "time_limit", "tee")


def has_integers(model: Any) -> bool:
    variables = model.component_data_objects(pyo.Var)
    return any(not (variable.is_continuous() or variable.fixed) for variable in variables)


def check_highs_options(settings: dict[str, Any]) -> None:
    """Pyomo would pass over a wrong one in silence."""
    highs = highspy.Highs()
    highs.silent()
    for name, value in settings.items():
        if highs.getOptionType(name)[0] != highspy.HighsStatus.kOk:
            known = [word for word in dir(highspy.HighsOptions) if not word.startswith("_")]
            raise InputError(
                f'"{name}" is no keyword of solve and no option of HiGHS. '
                f"{did_you_mean(name, [*_KEYWORDS, *known])}"
            )
        is_for_the_log = name in ("output_flag", "log_file")
        if not is_for_the_log and highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS refuses {name} = {value!r}: see its list of options.")


def by_highs(model: Any, settings: dict[str, Any], tee: bool) -> tuple[str, SolverStatus]:
    """The status is "optimal" whenever a point was loaded. `SolverStatus` has the details."""
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if row.body.polynomial_degree() not in (0, 1):
            raise InputError(
                f"HiGHS cannot take {row.name}, which is not linear: name another solver, as in "
                'solve(solver="ipopt"), or use to_cvxpy.'
            )
    duals = _emptied_duals(model)
    with supervised_for_user():
        status, results = run_pyomo(model, settings, tee=tee)
    if results.incumbent_objective is None:
        return ("stopped" if status == "optimal" else status), SolverStatus()
    if status == "optimal" and duals is not None:
        duals.update(results.solution_loader.get_duals())
    return ("optimal" if status == "stopped" else status), status_of(results, model)


def by_another(
    model: Any, solver: Any, options: dict[str, Any], time_limit: float | None, tee: bool
) -> tuple[str, SolverStatus]:
    """`solver` is a name for `SolverFactory`, or what that returns."""
    chosen = solver
    if isinstance(solver, str):
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            chosen = pyo.SolverFactory(solver)
            if not chosen.available(exception_flag=False):
                raise InputError(f'Pyomo finds no solver "{solver}": install it, or name another.')
    _emptied_duals(model)
    limit = {} if time_limit is None else {"timelimit": max(math.ceil(time_limit), 1)}
    with supervised_for_user():
        results = chosen.solve(model, load_solutions=False, options=options, tee=tee, **limit)
    status = pyomo_status(results)
    if status in ("infeasible", "unbounded"):
        return status, SolverStatus()
    if not len(results.solution):
        return "stopped", SolverStatus()
    model.solutions.load_from(results)
    return "optimal", status_of(results, model)


def status_of(results: Any, model: Any) -> SolverStatus:
    """From the results of either of Pyomo's interfaces, whose point the model holds."""
    if results is None:
        return SolverStatus()
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    value = pyo.value(objective, exception=False)
    if value is None:
        return SolverStatus()
    if hasattr(results, "objective_bound"):
        bound = results.objective_bound
    elif objective.is_minimizing():
        bound = results.problem.lower_bound
    else:
        bound = results.problem.upper_bound
    is_optimal = pyomo_status(results) == "optimal"
    is_given = isinstance(bound, int | float) and math.isfinite(bound)
    if not (is_given and has_integers(model)):
        bound = value if is_optimal else math.nan
    return SolverStatus(is_optimal, float(value), float(bound))


def _emptied_duals(model: Any) -> Any:
    """The suffix `dual`, made if need be; or None for a MIP, which has no duals."""
    duals = model.component("dual")
    if isinstance(duals, pyo.Suffix):
        duals.clear()
    if has_integers(model):
        return None
    if duals is None:
        model.dual = duals = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return duals if isinstance(duals, pyo.Suffix) else None
