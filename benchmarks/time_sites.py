"""Three problems on five sites of cnr-2000. Each run states its problem anew, on the same graph."""

from collections.abc import Callable
from functools import partial

import pr_models as pr
from benchmarks.data import Data
from benchmarks.measuring import Job, Settings, beside, figure, igraph_clock, require, timed
from benchmarks.problems import Site, site_of_cnr

FIRST_PAGES = 20_000, 100_000, 150_000, 200_000, 300_000
COLUMNS = "first page", *(f"{first:,}" for first in FIRST_PAGES)
RUNS = 3


def run(state: Callable[[Site], pr.Problem], site: Site) -> float:
    problem = state(site)
    seconds, solution = timed(partial(pr.solve, problem, relax=bool(problem.constraints)))
    require(solution.status == "optimal", f"the result is only {solution.status}")
    return seconds


def measure(data: Data, state: Callable[[Site], pr.Problem]) -> list[str]:
    site = site_of_cnr(data.graph("cnr-2000"))
    clock = igraph_clock(site.web)
    run(state, site)  # loads the solvers
    runs = [partial(run, state, site.moved_to(first)) for first in FIRST_PAGES]
    return [figure(beside(clock, one, RUNS)[1]) for one in runs]


def rows(settings: Settings) -> dict[str, Job]:
    states = {"links": Site.links, "weights": Site.weights, "coupled, relaxed": Site.coupled}
    return {label: partial(measure, settings.data, state) for label, state in states.items()}
