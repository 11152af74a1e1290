"""`boost` on random pages: the time of the whole call, and the gap that `verify` rechecks."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

import pr_models as pr
from benchmarks.time_scale import timed, yardstick

#: The graph; how many pages are boosted, with how many links; and how many draws.
CASES = [
    ("hollins", 1, 10, 20),
    ("sqlite-docs", 1, 10, 20),
    ("cnr", 1, 10, 20),
    ("hollins", 3, 10, 11),
    ("sqlite-docs", 3, 10, 11),
    ("cnr", 3, 10, 3),
    ("hollins", 10, 10, 3),
    ("hollins", 1, 100, 3),
]


def graph(shared: Path, name: str) -> pr.Graph:
    if name == "sqlite-docs":
        return pr.instances.load(name).graph
    return pr.read_graph(shared / "data" / {"hollins": "hollins.csv", "cnr": "cnr-2000.npz"}[name])


def boosted(web: pr.Graph, pages: list[str], links: int) -> pr.Solution:
    return pr.solve(pr.boost(web, pages, links))


def measure(shared: Path, name: str, count: int, links: int, draws: int) -> str:
    web, random = graph(shared, name), np.random.default_rng([count, links])
    peer, runs = yardstick(web), []
    boosted(web, web.names[:1].tolist(), 1)
    for _ in range(draws):
        pages = random.choice(web.names, count, replace=False).tolist()
        seconds, solution = timed(partial(boosted, web, pages, links))
        checked = pr.verify(solution.problem, solution).solution
        assert checked is not None
        runs.append((seconds, 1 - checked.value / checked.checked_bound, timed(peer)[0]))
    seconds, gaps, units = np.array(runs).T
    times = f"{np.median(seconds):.2f} | {seconds.max():.2f} | {np.median(seconds / units):.0f}"
    proved = f"{np.count_nonzero(gaps <= 1e-6)} of {draws}"
    return f"| {name} | {count} | {links} | {times} | {proved} | {np.median(gaps):.1g} |"


def main(shared: Path) -> None:
    print("| graph | pages | links | median (s) | longest | yardsticks | optimal | median gap |")
    print("| --- " * 8 + "|")
    for case in CASES:
        print(measure(shared, *case), flush=True)
