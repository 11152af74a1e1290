"""Walks that end: a conversion on a real click log, a hitting time, and exit rates at size."""

from __future__ import annotations

import statistics
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import pr_models as pr
from benchmarks.time_scale import timed, yardstick


def conversion(shared: Path, article: str) -> pr.Problem:
    """The 20 new links into an article that most raise the chance of reaching Mathematics."""
    pages, links = (
        pl.read_csv(shared / "data" / f"wikispeedia-{name}.csv.gz") for name in ("pages", "links")
    )
    web = pr.Graph.from_edges((a, b, clicks + 0.2) for a, b, clicks in links.iter_rows())
    going_on = 1 - (pages["exits"] + 1) / (pages["views"] + 2)
    return pr.Problem(
        web,
        pr.Links("all", add=[article]),
        maximize=pr.visits("Mathematics"),
        constraints=[pr.added("all", "all") <= 20],
        damping=dict(zip(pages["page"], going_on, strict=True)),
        teleport=dict(zip(pages["page"], pages["entrances"], strict=True)),
        until="Mathematics",
    )


def camps(shared: Path) -> tuple[pr.Graph, np.ndarray]:
    """The largest strongly connected part of polblogs, and which blogs are conservative."""
    from scipy.sparse.csgraph import connected_components

    blogs = pr.read_graph(shared / "data" / "polblogs.gml")
    labels = connected_components(blogs.to_scipy(), connection="strong")[1]
    kept = np.flatnonzero(labels == np.bincount(labels).argmax())
    is_right = np.asarray(blogs.attributes["value"], float)[kept] == 1
    return pr.Graph(blogs.to_scipy()[kept][:, kept]), is_right


def hitting_time(web: pr.Graph, is_goal: np.ndarray, links: int = 20) -> pr.Problem:
    goal = web.pages(np.flatnonzero(is_goal))
    return pr.Problem(
        web,
        pr.Links(~goal, add=goal),
        minimize=pr.visits(~goal),
        constraints=[pr.added("all", "all") <= links],
        damping=1,
        teleport=~goal,
        until=goal,
    )


def exact_greedy(web: pr.Graph, is_goal: np.ndarray, links: int = 20) -> float:
    """The loop that a user would write, with a rank-one formula for each trial."""
    weights = web.to_scipy().toarray()[~is_goal]
    inside, degree = weights[:, ~is_goal], weights.sum(axis=1)
    for step in range(links + 1):
        visits = np.linalg.inv(np.eye(len(inside)) - inside / degree[:, None])
        times, arrivals = visits.sum(axis=1), visits.mean(axis=0)
        if step < links:
            degree[np.argmax(arrivals * (times - 1) / (degree + np.diag(visits)))] += 1
    return float(times.mean())


def with_exit_rates(shared: Path) -> pr.Problem:
    problem = pr.read_problem(shared / "cases" / "cnr-links.toml")
    exits = np.random.default_rng(0).beta(2, 6, len(problem.graph))
    site = problem.controls[0].pages
    return problem.replace(damping=1 - exits, maximize=pr.visits(site))


def main(shared: Path) -> None:
    print("| problem | solve (s) | status | before | after | bound | peer |")
    print("| --- " * 7 + "|")

    def row(name: str, seconds: float, found: pr.Solution, peer: str) -> None:
        pr.verify(found.problem, found)
        values = " | ".join(f"{x:.5g}" for x in (found.baseline, found.value, found.checked_bound))
        print(f"| {name} | {seconds:.2f} | {found.status} | {values} | {peer} |", flush=True)

    for article in ("Mathematics", "Geometry", "Science"):
        row(f"links into {article}", *timed(partial(pr.solve, conversion(shared, article))), "")
    web, is_right = camps(shared)
    for name, is_goal in (("conservative", is_right), ("liberal", ~is_right)):
        seconds, greedy = timed(partial(exact_greedy, web, is_goal))
        solved = timed(partial(pr.solve, hitting_time(web, is_goal)))
        row(f"hitting the {name} camp", *solved, f"greedy: {greedy:.5g} in {seconds:.2f} s")
    peer, runs = yardstick(with_exit_rates(shared).graph), []
    for _ in range(5):
        seconds, found = timed(partial(pr.solve, with_exit_rates(shared)))
        runs.append((seconds, seconds / timed(peer)[0]))
    seconds, ratio = map(statistics.median, zip(*runs, strict=True))
    row("cnr-2000 with exit rates", seconds, found, f"{ratio:.1f} times igraph's PageRank")
