"""`boost` on random pages: the time to state and solve it, and the gap that `verify` rechecks."""

from functools import partial

import numpy as np

import pr_models as pr
from benchmarks.data import Data
from benchmarks.measuring import OPTIMAL, Job, Settings, figure, timed, verified_gap

COLUMNS = "problem", "median seconds", "longest", "optimal"
#: The graph; how many pages are boosted, with how many links; and how many draws.
CASES = {
    "sqlite-docs: one page": ("sqlite-docs", 1, 10, 20),
    "hollins: one page": ("hollins", 1, 10, 20),
    "cnr-2000: one page": ("cnr-2000", 1, 10, 20),
    "hollins: three pages": ("hollins", 3, 10, 11),
}


def boosted(web: pr.Graph, pages: list[str], links: int) -> pr.Solution:
    return pr.solve(pr.boost(web, pages, links))


def measure(data: Data, name: str, count: int, links: int, draws: int) -> list[str]:
    web, random, runs = data.graph(name), np.random.default_rng([count, links]), []
    boosted(web, web.names[:1].tolist(), 1)  # loads the solvers
    for _ in range(draws):
        pages = random.choice(web.names, count, replace=False).tolist()
        seconds, solution = timed(partial(boosted, web, pages, links))
        runs.append((seconds, verified_gap(solution)))
    seconds, gaps = np.transpose(runs)
    optimal = f"{np.count_nonzero(gaps <= OPTIMAL)} of {draws}"
    return [figure(np.median(seconds)), figure(seconds.max()), optimal]


def rows(settings: Settings) -> dict[str, Job]:
    return {label: partial(measure, settings.data, *case) for label, case in CASES.items()}
