"""The default method, beside the LP in HiGHS by each of the three routes to it."""

import math
from collections.abc import Callable
from functools import partial

import pr_models as pr
from benchmarks.data import Data
from benchmarks.measuring import Job, Settings, figure, median_run, require
from benchmarks.problems import Site, floors, site_of_hollins

COLUMNS = "problem", "default", "highspy", "cvxpy", "Pyomo"
ROUTES = [{}, *({"method": "lp", "via": via} for via in ("highspy", "cvxpy", "pyomo"))]
RUNS = 3


def floors_everywhere(site: Site) -> pr.Problem:
    return site.weights(constraints=[floors("all")])


def measure(data: Data, state: Callable[[Site], pr.Problem], relax: bool = False) -> list[str]:
    site = site_of_hollins(data.graph("hollins"))

    def solve(**options: str) -> pr.Solution:
        return pr.solve(state(site), relax=relax, **options)

    runs = [median_run(partial(solve, **options), RUNS) for options in ROUTES]
    for options, (_, solution) in zip(ROUTES, runs, strict=True):
        agrees = math.isclose(solution.value, runs[0][1].value, rel_tol=2e-8)
        require(agrees and solution.status == "optimal", f"{options} misses the optimum")
    return [figure(seconds) for seconds, _ in runs]


def rows(settings: Settings) -> dict[str, Job]:
    row = partial(partial, measure, settings.data)
    return {
        "links": row(Site.links),
        "coupled, relaxed": row(Site.coupled, relax=True),
        "weights, 6,012 floors": row(floors_everywhere),
    }
