"""Clocks, the usual peer, and the way in which figures are written."""

import multiprocessing
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import pr_models as pr
from benchmarks.data import Data

#: Measures one row of a table, and returns its cells after the first.
Job = Callable[[], Sequence[str]]
#: The gap up to which `solve` calls discrete links optimal.
OPTIMAL = 1e-6


class Settings(NamedTuple):
    data: Data
    every_budget: bool
    limits: Sequence[float]


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def median_run(job: Callable[[], Any], runs: int) -> tuple[float, Any]:
    return sorted((timed(job) for _ in range(runs)), key=lambda run: run[0])[runs // 2]


def igraph_clock(graph: pr.Graph) -> Callable[[], float]:
    """Each call times one PageRank, at damping 0.85: at 0.99, igraph 1.0 may not return."""
    import igraph

    links = graph.to_scipy().tocoo()
    peer = igraph.Graph(len(graph), np.column_stack([links.row, links.col]), directed=True)
    return lambda: timed(partial(peer.pagerank, implementation="prpack"))[0]


def beside(clock: Callable[[], float], run: Callable[[], float], runs: int) -> tuple[float, float]:
    """The median seconds of `run`, and their ratio to the peer's. The two take turns."""
    turns = [(run(), clock()) for _ in range(runs)]
    ours, theirs = map(statistics.median, zip(*turns, strict=True))
    return ours, ours / theirs


def processes(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with processes(1) as pool:
        return pool.submit(function, *arguments).result()


@contextmanager
def single_threaded(is_wanted: bool = True) -> Iterator[None]:
    """Processes that start inside get one thread for linear algebra, so that two can share."""
    limits = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")
    with mock.patch.dict(os.environ, limits if is_wanted else {}):
        yield


def peak_mib() -> float:
    """Linux counts a parent's peak into its children's, so its own record is read instead."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def verified_gap(solution: pr.Solution) -> float:
    """The relative gap to the bound that `verify` rechecks."""
    checked = pr.verify(solution.problem, solution).solution
    value, bound = checked.value, checked.checked_bound
    return abs(bound - value) / max(abs(bound), abs(value)) if np.isfinite(bound) else 1.0


def require(holds: bool, complaint: str) -> None:
    """A time means nothing if the answer is wrong."""
    if not holds:
        raise RuntimeError(complaint)


def note(text: str) -> None:
    """Details go to standard error, so that standard output holds only the tables."""
    print(text, file=sys.stderr, flush=True)


def figure(number: float) -> str:
    """Two significant digits, or a whole number."""
    return f"{number:,.0f}" if number >= 9.95 else f"{number:#.2g}"


def gap_text(gap: float) -> str:
    if gap >= 1e-3:
        return f"{figure(100 * gap)}%"
    return f"{gap:.0e}".replace("e-0", "e-") if gap else "0"


def gap_or_optimal(gap: float) -> str:
    return "optimal" if gap <= OPTIMAL else gap_text(gap)
