"""Choose a method, run it, and check what it returns."""

import math
import time
from dataclasses import replace
from functools import partial

from pr_models.compiled.model import Model
from pr_models.errors import number, one_of
from pr_models.problems.problem import Problem, model_of
from pr_models.results.solution import Solution
from pr_models.solvers.backends.routes import ROUTES
from pr_models.solvers.conclude import conclude
from pr_models.solvers.conflict import explain_refusal
from pr_models.solvers.methods import METHODS, attempt, check_applies
from pr_models.solvers.preference import needs_rounding
from pr_models.solvers.run import SECONDS_PER_CONTROLLED_LINK, Progress, Refuted, Run, interruptible

#: About what it takes to check a result, for each link. The search ends that much sooner.
_SECONDS_PER_LINK = 1e-7


def solve(
    problem: Problem,
    method: str = "auto",
    via: str = "highspy",
    relax: bool = False,
    time_limit: float | None = None,
    gap: float | None = None,
    *,
    exact: bool = False,
    progress: Progress | None = None,
) -> Solution:
    """Find the best strategy, with a proof of how good it is.

    Args:
        method: "auto", "lp", "value-iteration", "policy-iteration", "lagrangian", "newton",
            "milp" or "greedy".
        via: the route of a programme to HiGHS: "highspy", "cvxpy" or "pyomo".
        relax: replace each links control by its convex hull.
        time_limit: seconds within which to return the best strategy so far, with its bound.
        gap: the relative gap that counts as optimal. By default 1e-8 for a linear programme, and
            1e-6 for concave problems and for discrete links under constraints.
        exact: also prove the optimum as a fraction, on up to 500 pages.
        progress: called now and then with the name of the stage and its gap.

    Raises:
        InfeasibleError: it is proved that the constraints cannot be met.
        NoStrategyError: the search ended with neither a strategy nor such a proof.

    Example:
        >>> solution = pr.solve(pr.instances.load("nine-pages"), method="lp")
        >>> solution.status, round(solution.value, 6)
        ('optimal', 0.793697)
    """
    model = model_of(problem)
    run = Run(progress=progress, via=one_of("route", via, ROUTES))
    usual = 1e-6 if needs_rounding(model, relax) or model.nonlinear else 1e-8
    run.gap = usual if gap is None else number("gap", gap, 0, 1)
    run.is_gap_asked = gap is not None
    if time_limit is not None:
        seconds = number("time_limit", time_limit, 0, math.inf) - _seconds_to_finish(model)
        run.deadline = time.monotonic() + seconds
    if exact:
        from pr_models.solvers.exact.optimum import check_size, exact_optimum

        check_size(model, relax)
    check_applies(one_of("method", method, ["auto", *METHODS]), model, relax)
    if via != "highspy" and method != "auto" and not METHODS[method].routed:
        run.note(f"{method} builds no programme, so it takes no route through {via}.")
    with interruptible(run):
        try:
            solution = conclude(problem, attempt(model, run, method, relax), run, relax)
        except Refuted as refuted:
            again = partial(attempt, run=run, name=method, relax=relax)
            raise explain_refusal(problem, refuted.proof, again, run) from None
        return replace(solution, exact=exact_optimum(solution, run)) if exact else solution


def _seconds_to_finish(model: Model) -> float:
    """Concave terms and their tangents triple the work on the controlled links."""
    controlled = len(model.action_sets.entries.source) * (3 if model.nonlinear else 1)
    of_graph = _SECONDS_PER_LINK * model.surfer.graph.link_count
    return of_graph + SECONDS_PER_CONTROLLED_LINK * controlled
