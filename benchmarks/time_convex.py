"""Fair and inverse PageRank, each beside the same problem written plainly in cvxpy."""

import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import pr_models as pr
from benchmarks.data import Data
from benchmarks.measuring import (
    OPTIMAL,
    Job,
    Settings,
    figure,
    median_run,
    note,
    require,
    verified_gap,
)
from benchmarks.problems import linked_blogs

COLUMNS = "problem", "polblogs, seconds", "time / cvxpy's", "hollins, seconds", "time / cvxpy's"
KINDS = "teleport", "weights", "kl", "every rank"
DAMPING, RAISED, FREEDOM = 0.85, 1.1, 0.5
RUNS = 3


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


def cells(kind: str, web: pr.Graph, camp: np.ndarray) -> list[str]:
    seconds, solution = median_run(partial(by_us, kind, web, camp), RUNS)
    require(verified_gap(solution) <= OPTIMAL, "the optimum is not proved")
    peer, value = median_run(partial(by_peer, kind, web, camp), RUNS)
    error = abs(value / solution.value - 1)
    note(f"{kind}: cvxpy takes {peer:.2f} s, and has a relative error of {error:.0e}")
    return [figure(seconds), figure(seconds / peer) if np.isfinite(value) else "cvxpy fails"]


def measure(data: Data, kind: str) -> list[str]:
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    blogs, is_conservative = linked_blogs(data.graph("polblogs"))
    site = data.graph("hollins")
    first_half = np.arange(len(site)) < len(site) // 2
    return cells(kind, blogs, ~is_conservative) + cells(kind, site, first_half)


def rows(settings: Settings) -> dict[str, Job]:
    labels = "squares, by teleportation", "squares, by weights", "relative entropy", "inverse"
    return {
        label: partial(measure, settings.data, kind)
        for label, kind in zip(labels, KINDS, strict=True)
    }
