"""Run every method and route that can take a problem, and hold their answers against each other."""

import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pr_models.display.formatting import columns, figure, marked_status
from pr_models.errors import InfeasibleError, InputError, NoStrategyError
from pr_models.mdp.problem import MDP, compiled_of, is_mdp
from pr_models.mdp.solution import MDPSolution, provenance_of
from pr_models.problems.problem import Problem, as_problem, model_of, sense_of
from pr_models.results.solution import Solution, strategy_of
from pr_models.solvers.backends.routes import CLARABEL, ROUTES, run_cvxpy
from pr_models.solvers.certificates.bound import rounding_noise
from pr_models.solvers.mdp.solve import RUN_KEYWORDS, solve_mdp
from pr_models.solvers.methods import METHODS, check_applies
from pr_models.solvers.native.adoption import optimum_of
from pr_models.solvers.preference import needs_rounding
from pr_models.solvers.solve import solve

#: A strategy within the feasibility tolerance may exceed another's bound by this fraction.
_AGREEMENT = 1e-8
_DIGITS = {"value": 12, "bound": 12, "gap": 2, "difference": 2, "seconds": 2}
#: These are slow to import, which is charged to no method.
_LIBRARIES = {"cvxpy": "cvxpy", "pyomo": "pyomo.environ"}
#: Two strategies are the same if no share differs by more than this.
_SAME_SHARE = 1e-9
#: The dense form is tried on up to this many pages.
_DENSE_PAGES = 30
#: Its solver's optimum has no certificate, and is good to this fraction of `1 + |value|`.
_DENSE_ERROR = 1e-7
#: Clarabel's optimum of an MDP's conic model is good to this fraction of the size of the values,
#: plus the second fraction of the largest reward for each step, even if no policy earns that.
_CONIC_ERROR = 1e-5
_CONIC_RESIDUAL = 1e-9
#: Where Clarabel stalls, its point counts only if it meets these tolerances.
_ALMOST_SOLVED = {f"reduced_tol_{name}": 1e-8 for name in ("gap_abs", "gap_rel", "feas")}


@dataclass(frozen=True, eq=False)
class Trial:
    """One run. `status` is a solution's, or "infeasible", "no strategy" or "skipped".

    For the method "dense", `optimum` is that of the paper's LP, as its solver reports it.
    """

    method: str
    via: str | None
    status: str
    seconds: float = 0.0
    solution: Solution | None = None
    reason: str = ""
    optimum: float | None = None


class _Trials:
    """What the comparisons of a problem and of an MDP share."""

    trials: Any
    agree: Any
    rows: Any

    def __bool__(self) -> bool:
        return bool(self.agree)

    def __repr__(self) -> str:
        return comparison_table(self.rows(), self.agree)

    @property
    def _solutions(self) -> list[Any]:
        return [trial.solution for trial in self.trials if trial.solution is not None]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(_Trials):
    """The result of `compare`, true if the methods agree. `trials` holds each one's outcome."""

    trials: tuple[Trial, ...]

    @property
    def best(self) -> Solution | None:
        """The solution with the best value, if any method found one."""
        methods = [trial.solution for trial in self.trials if trial.method != "dense"]
        solutions = [found for found in methods if found is not None] or self._solutions
        return max(solutions, key=lambda s: sense_of(s.problem) * s.value, default=None)

    @property
    def agree(self) -> bool:
        """Whether no method's value exceeds another's bound, or refutes its infeasibility.

        The optimum of the dense form must also lie between each value and its bound.
        """
        best = self.best
        optima = [trial.optimum for trial in self.trials if trial.optimum is not None]
        is_refused = any(trial.status == "infeasible" for trial in self.trials)
        if best is None:
            return not (optima and is_refused)
        tolerance = _AGREEMENT * abs(best.value) + rounding_noise(model_of(best.problem))
        errors = {optimum: _DENSE_ERROR * (1 + abs(optimum)) for optimum in optima}
        fits = _fit(self._solutions, sense_of(best.problem), tolerance, errors)
        return fits and not is_refused

    def rows(self) -> list[dict[str, Any]]:
        """The table. `strategy` says how each stands to the best: same, tie or worse."""
        best = self.best
        names = "method", "via", "status", "seconds", "reason"
        rows = []
        for trial in self.trials:
            row = {name: getattr(trial, name) for name in names}
            found = trial.solution
            if found is not None and best is not None:
                row |= {"value": found.value, "bound": found.bound, "gap": found.gap}
                row |= {"difference": found.value - best.value, "strategy": _standing(found, best)}
                row["bound_source"] = found.bound_source
            if trial.optimum is not None:
                row["optimum"] = trial.optimum
            rows.append(row)
        return rows


class MDPTrial(NamedTuple):
    """The method "conic" has no `solution`: see `MDPComparison.conic_optimum`."""

    method: str
    via: str | None
    seconds: float
    solution: MDPSolution | None


@dataclass(frozen=True, eq=False, repr=False)
class MDPComparison(_Trials):
    """The result of `compare` for an MDP. It is true if the methods agree."""

    trials: tuple[MDPTrial, ...]
    conic_optimum: float | None = None  # at a temperature, as Clarabel reports it

    @property
    def best(self) -> MDPSolution:
        return max(self._solutions, key=lambda found: provenance_of(found).task.sense * found.value)

    @property
    def agree(self) -> bool:
        task, size = provenance_of(self.best).task, provenance_of(self.best).size
        optima = [] if self.conic_optimum is None else [self.conic_optimum]
        largest = np.abs(task.reward).max() * task.effective_horizon if optima else 0
        errors = dict.fromkeys(optima, _CONIC_ERROR * size + _CONIC_RESIDUAL * largest)
        return _fit(self._solutions, task.sense, _AGREEMENT * size, errors)

    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for method, via, seconds, found in self.trials:
            row: dict[str, Any] = {"method": method, "via": via, "status": "no strategy"}
            if found is not None:
                row |= {name: getattr(found, name) for name in ("status", "value", "bound", "gap")}
            elif self.conic_optimum is not None:
                row |= {"status": "optimal", "value": self.conic_optimum, "bound_source": "solver"}
            if "value" in row:
                row["difference"] = row["value"] - self.best.value
            rows.append(row | {"seconds": round(seconds, 3)})
        return rows


def _compare_mdp(mdp: MDP, **settings: Any) -> MDPComparison:
    is_soft = bool(settings.get("temperature"))
    ways: list[tuple[str, str | None]] = [] if is_soft else [("lp", via) for via in ROUTES]
    if settings.get("constraints") or compiled_of(mdp).constraints:
        ways.append(("lagrangian", None))
    else:
        ways += [("value-iteration", None), ("policy-iteration", None)]
    trials = []
    for method, via in ways:
        start = time.perf_counter()
        solution = solve_mdp(mdp, method=method, via=via or "highspy", **settings)
        trials.append(MDPTrial(method, via, time.perf_counter() - start, solution))
    if not is_soft:
        return MDPComparison(tuple(trials))
    start = time.perf_counter()
    optimum = _conic_optimum(mdp, solution, settings)
    trials.append(MDPTrial("conic", "cvxpy", time.perf_counter() - start, None))
    return MDPComparison(tuple(trials), optimum)


def _conic_optimum(mdp: MDP, solution: MDPSolution, settings: dict[str, Any]) -> float | None:
    """Clarabel's tolerances are partly absolute, so the typical coefficient is scaled to 1."""
    import cvxpy as cp

    from pr_models.solvers.native.cvxpy_model import to_cvxpy

    model = to_cvxpy(mdp, **{k: v for k, v in settings.items() if k not in RUN_KEYWORDS})
    provenance = provenance_of(solution)
    unit = provenance.size / (provenance.task.effective_horizon * len(mdp))
    scaled = cp.Problem(model.objective / unit, model.constraints)
    seconds = np.inf if settings["time_limit"] is None else settings["time_limit"]
    run_cvxpy(scaled, solver=cp.CLARABEL, time_limit=seconds, **CLARABEL, **_ALMOST_SOLVED)
    is_solved = scaled.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return unit * float(scaled.value) if is_solved else None


def compare(
    problem: Problem | MDP,
    relax: bool = False,
    time_limit: float | None = None,
    gap: float | None = None,
    **criterion: Any,
) -> Comparison | MDPComparison:
    """Solve by each method that applies, the programmes over all three routes.

    On up to 30 pages the dense form is solved too, in cvxpy and in Pyomo, as an independent check.
    `relax`, `time_limit` and `gap` are those of `solve`, for each method. For an `MDP`, further
    keywords are those of `solve_mdp`, such as `discount`. At a `temperature`, the conic model of
    `to_cvxpy` takes the place of the LP.

    Example:
        >>> pr.compare(pr.instances.load("two-pages")).agree
        True
    """
    if is_mdp(problem, criterion):
        gap = 1e-9 if gap is None else gap
        return _compare_mdp(problem, time_limit=time_limit, gap=gap, **criterion)
    problem = as_problem(problem)
    trials = []
    _ = model_of(problem).surfer.present.rank  # shared work is charged to none
    for name, method in METHODS.items():
        try:
            check_applies(name, model_of(problem), relax)
            for via in ROUTES if method.routed else [None]:
                trials.append(_trial(problem, name, via, relax, time_limit, gap))
        except InputError as error:
            trials.append(Trial(name, None, "skipped", reason=str(error)))
    if all(trial.status == "skipped" for trial in trials):
        solve(problem, relax=relax)  # the fault is then the problem's, and this names it
    trials += [_dense_trial(problem, via, relax, time_limit) for via in ("cvxpy", "pyomo")]
    return Comparison(tuple(trials))


def _dense_trial(problem: Problem, via: str, relax: bool, time_limit: float | None) -> Trial:
    if len(problem.graph) > _DENSE_PAGES:
        return Trial("dense", via, "skipped", reason=f"dense is for up to {_DENSE_PAGES} pages.")
    if needs_rounding(model_of(problem), relax):
        reason = "dense is the relaxed programme, so it checks this problem only with relax."
        return Trial("dense", via, "skipped", reason=reason)
    library = importlib.import_module(f"pr_models.solvers.native.{via}_model")
    limit = {} if time_limit is None else {"time_limit": time_limit}

    def solved() -> tuple[Solution, float | None]:
        native = getattr(library, f"to_{via}")(problem, form="dense")
        return native.solve(**limit), optimum_of(native)

    try:
        return _timed("dense", via, solved)
    except InputError as error:
        return Trial("dense", via, "skipped", reason=f"dense: {error}")


def _fit(solutions: list[Any], sense: int, tolerance: float, optima: dict[float, float]) -> bool:
    """Whether each bound is beyond every value, and each optimum between them, up to its error."""
    values = np.array([sense * found.value for found in solutions])
    bounds = np.array([sense * found.bound for found in solutions])
    low, high = np.minimum(values, bounds).max(), np.maximum(values, bounds).min()
    is_between = all(low - error <= sense * x <= high + error for x, error in optima.items())
    return bool(is_between and values.max() - bounds.min() <= tolerance)


def _standing(found: Solution, best: Solution) -> str:
    """Whether a solution has the same strategy as the best one, ties with it, or is worse."""
    if abs(strategy_of(found) - strategy_of(best)).max() <= _SAME_SHARE:
        return "same"
    tolerance = found.requested_gap * abs(best.value) + rounding_noise(model_of(best.problem))
    return "tie" if abs(found.value - best.value) <= tolerance else "worse"


def _trial(problem: Problem, method: str, via: str | None, *settings: Any) -> Trial:
    if via in _LIBRARIES:
        importlib.import_module(_LIBRARIES[via])
    return _timed(method, via, lambda: (solve(problem, method, via or "highspy", *settings), None))


def _timed(method: str, via: str | None, job: Callable[[], tuple[Solution, float | None]]) -> Trial:
    """The job gives a solution, and perhaps the optimum that its solver reports."""
    start = time.perf_counter()
    try:
        solution, optimum = job()
    except (InfeasibleError, NoStrategyError) as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "no strategy"
        return Trial(method, via, status, time.perf_counter() - start, reason=str(error))
    seconds = time.perf_counter() - start
    return Trial(method, via, solution.status, seconds, solution, optimum=optimum)


def comparison_table(rows: list[dict[str, Any]], agree: bool) -> str:
    ran = [row for row in rows if row["status"] != "skipped"]
    ran = [row | {"status": marked_status(row["status"], row.get("bound_source"))} for row in ran]
    names = ["method", "via", "status", *_DIGITS]
    if any("strategy" in row for row in ran):
        names.append("strategy")
    table = [[figure(row.get(name), _DIGITS.get(name, 6)) for name in names] for row in ran]
    skipped = dict.fromkeys(f"skipped: {r['reason']}" for r in rows if r["status"] == "skipped")
    verdict = "The methods agree." if agree else "The methods DISAGREE: this is a bug."
    if agree and all(row["status"] == "no strategy" for row in ran):
        verdict = "No method found an answer, so there is nothing to compare."
    if any(row.get("strategy") == "tie" for row in ran):
        verdict += " A tie is another strategy with the same value."
    return "\n".join([*columns([names, *table], ""), *skipped, verdict])
