"""Run every method and route that can take a problem, and hold their answers against each other."""

from __future__ import annotations

import importlib
import time
from dataclasses import dataclass
from typing import Any

from pr_models.errors import InfeasibleError, InputError, NoStrategyError
from pr_models.mdp.problem import MDP, is_mdp
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.solution import Solution, strategy_of
from pr_models.solvers.backends.routes import ROUTES
from pr_models.solvers.certificates.bound import rounding_noise
from pr_models.solvers.methods import METHODS, check_applies, needs_rounding
from pr_models.solvers.native.adoption import optimum_of
from pr_models.solvers.solve import solve
from pr_models.solvers.studies.comparison_table import AGREEMENT, comparison_table
from pr_models.solvers.studies.mdp.compare import MDPComparison, compare_methods

#: Two strategies are the same if no share differs by more than this.
_SAME_SHARE = 1e-9
#: The dense form is tried on up to this many pages.
_DENSE_PAGES = 30
#: Its solver's own optimum comes with no certificate, and is good to this part of `1 + |value|`.
_DENSE_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Trial:
    """One run. `status` is a solution's, or "infeasible", "no strategy" or "skipped".

    For the method "dense", `optimum` is that of the paper's programme, by its solver's word.
    """

    method: str
    via: str | None
    status: str
    seconds: float = 0.0
    solution: Solution | None = None
    reason: str = ""
    optimum: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. Its `trials` hold each method's status, time and solution."""

    trials: tuple[Trial, ...]

    @property
    def best(self) -> Solution | None:
        """The solution with the best value, if any method found one."""
        methods = [trial.solution for trial in self.trials if trial.method != "dense"]
        solutions = [found for found in methods if found is not None] or self._solutions
        return max(solutions, key=lambda s: sense_of(s.problem) * s.value, default=None)

    @property
    def agree(self) -> bool:
        """Whether no method's value passes another's bound, or refutes its infeasibility.

        The optimum of the dense form must also lie between each value and its bound.
        """
        best = self.best
        optima = [trial.optimum for trial in self.trials if trial.optimum is not None]
        is_refused = any(trial.status == "infeasible" for trial in self.trials)
        if best is None:
            return not (optima and is_refused)
        room = AGREEMENT * abs(best.value) + rounding_noise(model_of(best.problem))
        passed = any(
            sense_of(best.problem) * (best.value - s.bound) > room for s in self._solutions
        )
        fits = all(_brackets(found, optimum) for found in self._solutions for optimum in optima)
        return fits and not (passed or is_refused)

    def rows(self) -> list[dict[str, Any]]:
        """The table. `strategy` says how each stands to the best: same, tie or worse."""
        best = self.best
        rows = []
        for trial in self.trials:
            row = {
                name: getattr(trial, name)
                for name in ("method", "via", "status", "seconds", "reason")
            }
            found = trial.solution
            if found is not None and best is not None:
                difference = found.value - best.value
                strategy = _standing(found, best)
                row |= {"value": found.value, "bound": found.bound, "gap": found.gap}
                row |= {"difference": difference, "strategy": strategy}
                row["bound_source"] = found.bound_source
            if trial.optimum is not None:
                row["optimum"] = trial.optimum
            rows.append(row)
        return rows

    def __repr__(self) -> str:
        return comparison_table(self.rows(), self.agree)

    @property
    def _solutions(self) -> list[Solution]:
        return [trial.solution for trial in self.trials if trial.solution is not None]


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
    keywords are those of `solve_mdp`, such as `discount`.

    Example:
        >>> pr.compare(pr.instances.load("two-pages")).agree
        True
    """
    if is_mdp(problem, criterion):
        return compare_methods(
            problem, time_limit=time_limit, gap=1e-9 if gap is None else gap, **criterion
        )
    assert isinstance(problem, Problem)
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
    start = time.perf_counter()
    try:
        native = getattr(library, f"to_{via}")(problem, form="dense")
        solution = native.solve(**limit)
    except InputError as error:
        return Trial("dense", via, "skipped", reason=f"dense: {error}")
    except (InfeasibleError, NoStrategyError) as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "no strategy"
        return Trial("dense", via, status, time.perf_counter() - start, reason=str(error))
    seconds = time.perf_counter() - start
    return Trial("dense", via, solution.status, seconds, solution, optimum=optimum_of(native))


def _brackets(found: Solution, optimum: float) -> bool:
    """Whether an optimum lies between a solution's value and its bound."""
    low, high = sorted((found.value, found.bound))
    room = _DENSE_ERROR * (1 + abs(optimum))
    return low - room <= optimum <= high + room


def _standing(found: Solution, best: Solution) -> str:
    """Whether a solution has the same strategy as the best one, ties with it, or is worse."""
    if abs(strategy_of(found) - strategy_of(best)).max() <= _SAME_SHARE:
        return "same"
    room = found.requested_gap * abs(best.value) + rounding_noise(model_of(best.problem))
    return "tie" if abs(found.value - best.value) <= room else "worse"


def _trial(problem: Problem, method: str, via: str | None, *settings: Any) -> Trial:
    if via in ("cvxpy", "pyomo"):
        importlib.import_module(f"pr_models.formulations.{via}_form")
    start = time.perf_counter()
    try:
        solution = solve(problem, method, via or "highspy", *settings)
    except (InfeasibleError, NoStrategyError) as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "no strategy"
        return Trial(method, via, status, time.perf_counter() - start, reason=str(error))
    return Trial(method, via, solution.status, time.perf_counter() - start, solution)
