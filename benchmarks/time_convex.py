"""Fair and inverse PageRank, each beside the same problem written plainly in cvxpy."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import pr_models as pr
from benchmarks.time_budgets import graph
from benchmarks.time_decisions import graphs
from benchmarks.time_scale import timed, yardstick

KINDS = "teleport", "weights", "kl", "every rank"
DAMPING, RAISED, FREEDOM = 0.85, 1.1, 0.5
RUNS = 5


class Magnified(cp.Problem):
    """Clarabel's tolerances are absolute, and would swallow a sum of squared ranks."""

    magnified = 1.0


def reweighted_ranks(web: pr.Graph) -> np.ndarray:
    weights = web.to_scipy().copy()
    weights.data = weights.data * np.random.default_rng(0).lognormal(0, 0.5, weights.nnz)
    return pr.pagerank(pr.Graph(weights))


def stated(kind: str, web: pr.Graph, camp: np.ndarray) -> pr.Problem:
    share = pr.rank(web.names[camp])
    rule = share == RAISED * pr.current(share)
    squares = pr.sum((pr.ranks("all") - pr.pagerank(web)) ** 2)
    if kind == "every rank":
        rule = pr.ranks("all") == reweighted_ranks(web)
    control, objective = {
        "teleport": (pr.Teleport(), squares),
        "weights": (pr.Weights("all", freedom=FREEDOM), squares),
    }.get(kind, (pr.Weights("all"), pr.moved("kl")))
    return pr.Problem(web, control, minimize=objective, constraints=[rule])


def in_plain_cvxpy(kind: str, web: pr.Graph, camp: np.ndarray) -> Magnified:
    """Ranks are multiplied by `n`."""
    n, links = len(web), web.to_scipy().tocoo()
    totals, before = links.sum(axis=1), n * pr.pagerank(web)
    shares, places = links.data / totals[links.row], np.arange(links.nnz)
    leaving, arriving = (
        sp.csr_array((np.ones(links.nnz), (ends, places)), (n, links.nnz))
        for ends in (links.row, links.col)
    )
    rank, restarts = cp.Variable(n), cp.Variable()
    present = cp.multiply(shares, rank[links.row])
    rules = [cp.sum(rank) == n]
    if kind == "teleport":
        rules.append(rank >= DAMPING * arriving @ present)
    else:
        flow = cp.Variable(links.nnz, nonneg=True)
        rules.append(rank == DAMPING * arriving @ flow + restarts)
        rules.append((leaving @ flow - rank)[totals > 0] == 0)
        rules += [flow >= (1 - FREEDOM) * present] if kind == "weights" else []
    if kind == "every rank":
        rules.append(rank == n * reweighted_ranks(web))
    else:
        rules.append(cp.sum(rank[camp]) == RAISED * before[camp].sum())
    is_square = kind in ("teleport", "weights")
    objective = cp.sum_squares(rank - before) if is_square else cp.sum(cp.kl_div(flow, present))
    problem = Magnified(cp.Minimize(objective), rules)
    problem.magnified = n**2 if is_square else n
    return problem


def by_us(kind: str, web: pr.Graph, camp: np.ndarray) -> pr.Solution:
    return pr.solve(stated(kind, web, camp))


def by_peer(kind: str, web: pr.Graph, camp: np.ndarray) -> float:
    problem = in_plain_cvxpy(kind, web, camp)
    try:
        return problem.solve(cp.CLARABEL, time_limit=100) / problem.magnified
    except cp.SolverError:
        return np.nan


def median_run(job: Callable[[], Any]) -> tuple[float, Any]:
    runs = sorted((timed(job) for _ in range(RUNS)), key=lambda run: run[0])
    return runs[RUNS // 2]


def main(shared: Path) -> None:
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    print("| graph | problem | seconds | proved gap | cvxpy, times that | its error |")
    print("| --- " * 6 + "|")
    for name, web in graphs(shared).items():
        camp = np.arange(len(web)) < len(web) // 2
        camp = web.attributes["value"] == 0 if name == "polblogs" else camp
        for kind in KINDS:
            pr.solve(stated(kind, web, camp), gap=0.1)  # the imports are charged to neither
            seconds, solution = median_run(partial(by_us, kind, web, camp))
            pr.verify(solution.problem, solution)
            peer, value = median_run(partial(by_peer, kind, web, camp))
            error = abs(value / solution.value - 1)
            figures = f"{seconds:.2f} | {solution.gap:.0e} | {peer / seconds:.1f} | {error:.0e}"
            print(f"| {name} | {kind} | {figures} |", flush=True)
    web = graph(shared, "cnr")
    for kind in ("teleport", "kl"):
        problem = stated(kind, web, np.arange(len(web)) < len(web) // 2)
        seconds, solution = timed(partial(pr.solve, problem, gap=1e-4))
        units = seconds / timed(yardstick(web))[0]
        print(f"| cnr | {kind} | {seconds:.0f} ({units:.0f} yardsticks) | {solution.gap:.0e} | | |")
