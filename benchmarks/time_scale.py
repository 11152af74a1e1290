"""Time and memory on large graphs, as ratios to igraph's PageRank (PRPACK) in the same run.

Each case runs in a process of its own, so that its peak memory is its own. It is timed on a newly
loaded problem, turn about with the yardstick, and the medians are compared.
"""

from __future__ import annotations

import multiprocessing
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pr_models as pr

CNR_PAGES = 325_557


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def yardstick(graph: pr.Graph) -> Callable[[], Any]:
    """Always at damping 0.85: at 0.99, igraph 1.0 may not return on cnr-2000."""
    import igraph

    links = graph.to_scipy().tocoo()
    peer = igraph.Graph(len(graph), np.column_stack([links.row, links.col]), directed=True)
    return partial(peer.pagerank, implementation="prpack")


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_mib() -> float:
    """Linux counts a parent's peak into its children's, so its own record is read instead."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def case(shared: Path, name: str, damping: float = 0.85) -> pr.Problem:
    """A shared case, or a variant of `cnr-links`."""
    if name.startswith("generated"):
        web = pr.instances.web_graph(CNR_PAGES * int(name.split("x")[1]), seed=0)
        site = web.pages(range(20_000, 21_292))
        control = pr.Links(site, add=site | web.pages(range(0, len(web), len(web) // 500)))
        return pr.Problem(web, control, maximize=pr.rank(site), damping=damping)
    problem = pr.read_problem(shared / "cases" / f"{name.replace('every-page', 'links')}.toml")
    if "every-page" in name:
        problem = problem.replace(controls=pr.Links("all", add="all", max_added=3))
    return problem if damping == 0.85 else problem.replace(damping=damping)


def measure(shared: Path, name: str, damping: float, turns: int, options: dict[str, Any]) -> str:
    problem = case(shared, name, damping)
    pr.solve(problem, **options)
    memory = peak_mib()
    peer = yardstick(problem.graph)
    ours = []
    theirs = []
    for _ in range(turns):
        problem = case(shared, name, damping)
        theirs.append(timed(peer)[0])
        seconds, solution = timed(partial(pr.solve, problem, **options))
        ours.append(seconds)
    seconds = statistics.median(ours)
    unit = statistics.median(theirs)
    links = problem.graph.link_count
    label = name
    if damping != 0.85:
        label += f", damping {damping}"
    if "relax" in options:
        label += ", relaxed"
    return (
        f"| {label} | {solution.method} | {seconds:.2f} | {unit:.3f} | {seconds / unit:.1f} "
        f"| {solution.gap:.0e} | {memory:.0f} | {1e9 * seconds / links:.0f} | "
        f"{2**20 * memory / links:.0f} |"
    )


def measure_pagerank(shared: Path) -> str:
    weights = pr.read_graph(shared / "data" / "cnr-2000.npz").to_scipy()
    reference = pr.pagerank(pr.Graph(weights), tolerance=0)
    peer = yardstick(pr.Graph(weights))
    ours = []
    theirs = []
    for _ in range(9):
        theirs.append(timed(peer)[0])
        seconds, rank = timed(partial(pr.pagerank, pr.Graph(weights), tolerance=1e-10))
        ours.append(seconds)
    seconds = statistics.median(ours)
    unit = statistics.median(theirs)
    errors = " | ".join(f"{np.abs(rank - other).sum():.0e}" for other in (reference, peer()))
    return f"| {seconds:.2f} | {unit:.2f} | {seconds / unit:.2f} | {errors} |"


def main(shared: Path) -> None:
    print(
        "| pagerank (s) | igraph (s) | ratio | L1 error | L1 from igraph |\n" + "| --- " * 5 + "|"
    )
    print(apart(measure_pagerank, shared), flush=True)
    print(
        "\n| case | method | solve (s) | igraph (s) | yardsticks | gap | peak MiB | ns a link | "
        "bytes a link |"
    )
    print("| --- " * 9 + "|")
    relaxed = {"relax": True}
    for name, damping, turns, options in (
        ("cnr-links", 0.85, 9, {}),
        ("cnr-weights", 0.85, 9, {}),
        ("cnr-coupled", 0.85, 3, relaxed),
        ("cnr-every-page", 0.85, 3, {}),
        ("cnr-links", 0.99, 3, {}),
        ("generated x1", 0.85, 3, {}),
        ("generated x10", 0.85, 1, {}),
        ("hollins-links", 0.85, 3, {}),
        ("hollins-links", 0.85, 3, {"method": "lp"}),
        ("hollins-coupled", 0.85, 3, relaxed),
        ("hollins-coupled", 0.85, 1, relaxed | {"method": "lp"}),
    ):
        print(apart(measure, shared, name, damping, turns, options), flush=True)
