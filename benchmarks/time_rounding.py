"""Discrete links under two coupling constraints, beside the paper's heuristic."""

from functools import partial

import pr_models as pr
from benchmarks.data import Data
from benchmarks.measuring import Job, Settings, figure, gap_text, timed, verified_gap
from benchmarks.problems import site_of_cnr, site_of_hollins

COLUMNS = "site", "seconds", "gap", "the heuristic's gap"
#: Other sites: the first page, the size, and the share of the site's clicks that must leave it.
OTHERS = {
    "cnr-2000": [(150_000, 1_000, 0.5), (60_000, 500, 0.3)],
    "hollins": [(2_000, 150, 0.5), (5_200, 200, 0.6)],
}


def heuristics_gap(problem: pr.Problem) -> float:
    """The paper keeps the best feasible strategy that the Lagrangian method meets.

    No public function gives those strategies, so this takes them from the solver.
    """
    from pr_models.problems.problem import model_of
    from pr_models.solvers.dynamic.iteration import DynamicProgramme
    from pr_models.solvers.lagrangian.dantzig_wolfe import BoxStep
    from pr_models.solvers.run import Run

    search = BoxStep(DynamicProgramme(model_of(problem), Run(gap=1e-7)))
    search.best_mixture()
    values = [c.values[0] for c in search.columns.all if (c.values[1:] <= 0).all()]
    return 1 - max(values, default=0) / search.bound


def measure(data: Data, name: str, other: tuple[int, int, float] | None = None) -> list[str]:
    site = (site_of_hollins if name == "hollins" else site_of_cnr)(data.graph(name))
    pr.solve(site.coupled(), relax=True, gap=0.1)  # loads the solvers
    problem = site.coupled() if other is None else site.moved_to(*other[:2]).coupled(other[2])
    seconds, solution = timed(partial(pr.solve, problem))
    return [figure(seconds), gap_text(verified_gap(solution)), gap_text(heuristics_gap(problem))]


def rows(settings: Settings) -> dict[str, Job]:
    jobs = {}
    for name, others in OTHERS.items():
        jobs[name] = partial(measure, settings.data, name)
        for other in others:
            jobs[f"{name}, {other[1]:,} others"] = partial(jobs[name], other)
    return jobs
