"""Time and memory on large graphs. Each run has a newly loaded graph."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pr_models as pr
from benchmarks.data import Data
from benchmarks.measuring import (
    Job,
    Settings,
    beside,
    figure,
    gap_text,
    igraph_clock,
    peak_mib,
    require,
    timed,
    verified_gap,
)
from benchmarks.problems import Site, rewiring, site_of_cnr

COLUMNS = "problem", "runs", "seconds", "time / igraph's", "peak MiB", "gap"
L1_ERROR = 1e-10


def every_page(site: Site) -> pr.Problem:
    return site.links().replace(controls=pr.Links("all", add="all", max_added=3))


def exit_rates(site: Site) -> pr.Problem:
    exits = np.random.default_rng(0).beta(2, 6, len(site.web))
    return site.links(damping=1 - exits, maximize=pr.visits(site.pages))


def rewired(site: Site, everywhere: bool = False) -> pr.Problem:
    control, rule = rewiring("all" if everywhere else site.pages), pr.added("all", "all") <= 20
    return pr.Problem(site.web, control, minimize=pr.rank(site.pages), constraints=[rule])


def cnr(data: Data) -> pr.Graph:
    return data.graph("cnr-2000")


def generated(_: Data) -> pr.Graph:
    return pr.instances.web_graph(3_255_570, seed=0)


def unused(site: Site) -> Site:
    """The same site on a copy of the graph, for which nothing has been computed yet."""
    web = pr.Graph(site.web.to_scipy())
    return Site(web, *(web.pages(pages.mask) for pages in site[1:]))


def measure(
    data: Data,
    state: Callable[[Site], pr.Problem],
    runs: int,
    load: Callable[[Data], pr.Graph] = cnr,
    **options: Any,
) -> list[str]:
    site = unused(site_of_cnr(load(data)))
    seconds, solution = timed(partial(pr.solve, state(site), **options))
    memory, clock = peak_mib(), igraph_clock(site.web)
    ours, theirs = [seconds], [clock() for _ in range(3)]
    for _ in range(runs - 1):
        ours.append(timed(partial(pr.solve, state(unused(site)), **options))[0])
        theirs.append(clock())
    seconds = statistics.median(ours)
    figures = map(figure, (seconds, seconds / statistics.median(theirs), memory))
    return [str(runs), *figures, gap_text(verified_gap(solution))]


def pagerank(data: Data, runs: int = 9) -> list[str]:
    web = cnr(data)
    rank, memory = pr.pagerank(web, tolerance=L1_ERROR), peak_mib()
    error = np.abs(rank - pr.pagerank(web, tolerance=0)).sum()
    require(error <= L1_ERROR, f"PageRank has an L1 error of {error:.0e}")

    def run() -> float:
        return timed(partial(pr.pagerank, pr.Graph(web.to_scipy()), tolerance=L1_ERROR))[0]

    return [str(runs), *map(figure, (*beside(igraph_clock(web), run, runs), memory)), ""]


def rows(settings: Settings) -> dict[str, Job]:
    row = partial(partial, measure, settings.data)
    return {
        "PageRank alone": partial(pagerank, settings.data),
        "links": row(Site.links, 5),
        "links, damping 0.99": row(partial(Site.links, damping=0.99), 3),
        "links, random damping by page": row(exit_rates, 5),
        'links, `method="lp"`': row(Site.links, 1, method="lp"),
        "links, 3.3 million generated pages": row(Site.links, 1, generated),
        "3 links on every page": row(every_page, 3),
        "entropy, `gap=1e-4`": row(Site.entropy, 1, gap=1e-4),
        "20 rewirings in the site": row(rewired, 1),
        "20 rewirings anywhere": row(partial(rewired, everywhere=True), 1),
    }
