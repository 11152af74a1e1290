"""By how much each kind of problem on cnr-2000 overruns a time limit, in a warm process.

The overrun is in multiples of igraph's PageRank. It is 0 if the problem is solved in time.
"""

import statistics
from collections.abc import Callable
from functools import partial

import numpy as np

import pr_models as pr
from benchmarks.data import Data
from benchmarks.measuring import (
    Job,
    Settings,
    igraph_clock,
    note,
    timed,
)

COLUMNS = "limit", "problems", "median overrun", "largest", "on the problem"


def cases(web: pr.Graph) -> dict[str, Callable[[], pr.Problem]]:
    """The graph as it is meets the constraints of each, so a strategy is always due."""
    site, few = web.pages(range(100_000, 101_000)), web.pages(range(100_000, 100_010))
    half = web.pages(range(len(web) // 2))
    exits = np.random.default_rng(0).beta(2, 6, len(web))
    rank, ranks = pr.rank(site), pr.ranks(site)
    added, removed = pr.added("all", "all"), pr.removed("all", "all")
    weights, every_weight = pr.Weights(site, freedom=0.5), pr.Weights("all", freedom=0.5)
    links = pr.Links(site, add=site | web.pages(range(0, len(web), 650)))
    anything = pr.Links("all", add="all", max_added=3)
    leave = pr.flow(site, ~site) >= pr.current(pr.flow(site, ~site))
    floors = ranks >= 0.9 * pr.current(ranks)
    squares = pr.sum((pr.ranks("all") - 1 / len(web)) ** 2)
    short = pr.ranks(few) <= 2 * pr.current(pr.ranks(few))

    def best(control, objective, *rules, **walk):
        return partial(pr.Problem, web, control, maximize=objective, constraints=rules, **walk)

    return {
        "links on every page": best(anything, rank),
        "millions of new links": best(pr.Links(site, add="all"), -rank),
        "coupled links": best(links, rank, leave),
        "coupled weights": best(weights, rank, leave),
        "a floor on each page": best(weights, rank, floors),
        "ten ceilings": best(links, rank, short),
        "ratio": best(weights, pr.rank(few) / rank),
        "moved l1": best(weights, rank - 0.1 * pr.moved("l1")),
        "moved l2": best(weights, rank - 0.1 * pr.moved("l2")),
        "moved kl, every page": best(every_weight, pr.rank(half) - pr.moved("kl")),
        "entropy": best(weights, pr.entropy(site)),
        "logarithms": best(weights, pr.sum(pr.log(ranks))),
        "least rank": best(weights, pr.min(ranks)),
        "squares, every page": best(every_weight, -squares),
        "teleportation": best(pr.Teleport(), rank, short),
        "teleportation, squares": best(pr.Teleport(), -squares),
        "20 new links": best(pr.Links("all", add=few), pr.rank(few), added <= 20),
        "20 removals": best(pr.Links("all", remove="all"), -rank, removed <= 20),
        "20 changes": best(pr.Links(site, add=site, remove="all"), rank, added + removed <= 20),
        "20 rewirings": best(
            pr.Links(site, add="all", remove="all"),
            -rank,
            removed <= 20,
            pr.added(site, "all", by="source") == pr.removed(site, "all", by="source"),
        ),
        "20 links, coupled": best(links, rank, added <= 20, leave),
        "20 links, logarithms": best(
            pr.Links(site, add=few), pr.sum(pr.log(pr.ranks(few))), added <= 20
        ),
        "exit rates": best(links, pr.visits(site), damping=1 - exits),
        "20 links to a goal": best(
            pr.Links(~few, add=few), pr.visits(few), added <= 20, damping=1 - exits, until=few
        ),
    }


def measure(data: Data, limit: float) -> list[str]:
    web = data.graph("cnr-2000")
    clock, made, overruns = igraph_clock(web), cases(web), {}
    pr.solve(made["exit rates"](), time_limit=0)  # loads the solvers
    for name, make in made.items():
        unit = statistics.median(clock() for _ in range(3))
        seconds, solution = timed(partial(pr.solve, make(), time_limit=limit))
        overruns[name] = max(seconds - limit, 0) / unit
        note(f"{name}: {seconds:.1f} s, overrun {overruns[name]:.1f}, gap {solution.gap:.0e}")
    worst = max(overruns, key=overruns.__getitem__)
    median = statistics.median(overruns.values())
    name = worst if overruns[worst] else ""
    return [str(len(made)), f"{median:.1f}", f"{overruns[worst]:.1f}", name]


def rows(settings: Settings) -> dict[str, Job]:
    return {f"{limit:g} s": partial(measure, settings.data, limit) for limit in settings.limits}
