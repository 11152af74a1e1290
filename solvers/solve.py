"""Choose a method, run it, and check what it returns."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from pr_models.errors import number, one_of
from pr_models.problem import Problem
from pr_models.solution import Solution
from pr_models.solvers.conclude import conclude
from pr_models.solvers.conflict import explain_refusal
from pr_models.solvers.dynamic import Dynamic
from pr_models.solvers.methods import METHODS, check_applies, choose
from pr_models.solvers.routes import ROUTES
from pr_models.solvers.run import Refuted, Run


def solve(
    problem: Problem,
    method: str = "auto",
    via: str = "highspy",
    relax: bool = False,
    time_limit: float | None = None,
    gap: float | None = None,
    *,
    exact: bool = False,
) -> Solution:
    """Find the best strategy, with a proof of how good it is."""
    model = problem._model
    one_of("method", method, ["auto", *METHODS])
    run = Run(1e-8 if gap is None else number("gap", gap, 0, 1), one_of("route", via, ROUTES))
    if time_limit is not None:
        run.deadline = time.monotonic() + number("time_limit", time_limit, 0, math.inf)
    if exact:
        from pr_models.solvers.exact.optimum import check_size, exact_optimum

        check_size(model, relax)
    method = choose(model, via) if method == "auto" else method
    check_applies(method, model, relax)
    try:
        outcome = METHODS[method].solve(Dynamic(model, run))
    except Refuted as refuted:
        assert refuted.proof is not None
        again = METHODS[method].solve
        raise explain_refusal(
            problem, refuted.proof, lambda m: again(Dynamic(m, run)), run
        ) from None
    solution = conclude(problem, outcome, run, method, relax)
    return replace(solution, exact=exact_optimum(solution, run)) if exact else solution
