"""Budgets for a whole group of pages, beside the NumPy loop that a user would write."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pr_models as pr
from benchmarks.time_scale import timed, yardstick
from benchmarks.time_walks import camps

BUDGETS = 1, 3, 10, 40, 100
CONTROLS = {
    "add": {"add": "all"},
    "remove": {"remove": "all"},
    "rewire": {"add": "all", "remove": "all", "min_links": "current", "max_links": "current"},
}


class Case(NamedTuple):
    """Lower the visits to a group. With no damping, a walk ends once it leaves the group."""

    web: pr.Graph
    group: np.ndarray
    kind: str
    damping: float = 0.85

    def problem(self, budget: int) -> pr.Problem:
        group = self.web.pages(self.web.names[self.group])
        count = (pr.removed if self.kind == "remove" else pr.added)("all", "all")
        if self.damping < 1:
            control, goal = pr.Links("all", **CONTROLS[self.kind]), pr.rank(group)
            walk = {}
        else:
            control, goal = pr.Links(group, add=~group), pr.visits(group)
            walk = {"teleport": group, "until": ~group}
        rules = [count <= budget]
        return pr.Problem(
            self.web, control, minimize=goal, constraints=rules, damping=self.damping, **walk
        )

    def plain_greedy(self) -> Iterator[float]:
        """The value after each change, by exact gains and rank-one updates of a dense inverse.

        A page's new link leads to its best free target. Pages keep at least one link.
        """
        has, n, cost = self.web.to_scipy().toarray() > 0, len(self.web), 1.0 * self.group
        degree, pages, (source, target) = has.sum(axis=1), np.arange(n), has.nonzero()
        damping = np.full(n, self.damping) if self.damping < 1 else cost
        start = np.full(n, (1 - self.damping) / n) if self.damping < 1 else cost / cost.sum()
        shares = np.where(degree[:, None], has / degree.clip(1)[:, None], 1 / n)
        visits = np.linalg.inv(np.eye(n) - damping[:, None] * shares)
        rank, bias = start @ visits, visits @ cost
        has[pages, pages] = True
        while True:
            best = np.argsort(bias)[: degree.max() + 2]
            free = best[has[:, best].argmin(axis=1)]
            page, end = (pages, free) if self.kind == "add" else (source, target)
            if self.kind == "rewire":
                share = damping[page] / degree[page]
                gain = share * (bias[free[page]] - bias[end])
                back = share * (visits[free[page], page] - visits[end, page])
            else:
                sign = 1 if self.kind == "add" else -1
                share = sign * (degree[page] + sign > 0) / (degree[page] + sign).clip(1)
                gain = share * (damping[page] * bias[end] - (bias - cost)[page])
                back = share * (damping[page] * visits[end, page] - visits[page, page] + 1)
            move = np.argmin(rank[page] * gain / (1 - back))
            p = page[move]
            if self.kind == "rewire":
                step = visits[free[p]] - visits[end[move]]
                has[p, end[move]], target[move] = end[move] == p, free[p]
            else:
                step = damping[p] * visits[end[move]] - visits[p] + (pages == p)
                degree[p] += sign
            if self.kind == "remove":
                source, target = np.delete(source, move), np.delete(target, move)
            else:
                has[p, free[p]] = True
            step *= share[move] / (1 - back[move])
            rank, bias = rank + rank[p] * step, bias + visits[:, p] * (step @ cost)
            visits += np.outer(visits[:, p], step)
            yield float(rank @ cost)


def recommendations(items: int = 3_000, seed: int = 0) -> Case:
    """Each item recommends ten similar or popular ones. A quarter of the items are harmful."""
    random = np.random.default_rng(seed)
    topics = random.normal(size=(items, 8))
    topics /= np.linalg.norm(topics, axis=1, keepdims=True)
    scores = topics @ topics.T + random.normal(0, 0.05, items)
    np.fill_diagonal(scores, -np.inf)
    links = scores >= np.partition(scores, -10, axis=1)[:, [-10]]
    return Case(pr.Graph(1.0 * links), topics[:, 0] > 0.25, "rewire", 0.95)


def cases(shared: Path) -> dict[str, Case]:
    blogs = pr.read_graph(shared / "data" / "polblogs.gml")
    (core, is_right), docs = camps(shared), pr.instances.load("sqlite-docs").graph
    is_liberal = np.asarray(blogs.attributes["value"], float) == 0
    is_interface = np.array([name.startswith("c3ref/") for name in docs.names])
    groups = {
        "polblogs, liberal": (blogs, is_liberal),
        "polblogs, conservative": (blogs, ~is_liberal),
        "sqlite-docs": (docs, is_interface),
    }
    return {
        **{f"{name}, {kind}": Case(*groups[name], kind) for name in groups for kind in CONTROLS},
        "hitting the liberal camp": Case(core, is_right, "add", 1),
        "hitting the conservative camp": Case(core, ~is_right, "add", 1),
        "recommendations, rewire": recommendations(),
    }


def against_the_loop(case: Case) -> str:
    started = time.perf_counter()
    loop = [(value, time.perf_counter() - started) for value in islice(case.plain_greedy(), 100)]
    gains, slowness = [], []
    for budget in BUDGETS:
        seconds, found = timed(partial(pr.solve, case.problem(budget), "greedy"))
        value, loop_seconds = loop[budget - 1]
        gains.append((found.baseline - found.value) / (found.baseline - value))
        slowness.append(seconds / max(2 * loop_seconds, 1))
    cells = [f"{min(gains):.4f}", f"{seconds:.1f} ({loop_seconds:.1f})", f"{max(slowness):.2f}"]
    return " | ".join(cells + [proved(case.problem(budget))[1] for budget in (10, 100)])


def proved(problem: pr.Problem) -> tuple[float, str]:
    seconds, found = timed(partial(pr.solve, problem))
    pr.verify(problem, found)
    return seconds, f"{found.gap:.1%} in {seconds:.1f} s"


def main(shared: Path) -> None:
    print("| case | least gain | seconds (loop) | most of the time allowed | 10 links | 100 |")
    print("| --- " * 6 + "|")
    for name, case in cases(shared).items():
        print(f"| {name} | {against_the_loop(case)} |", flush=True)
    crawl = pr.read_problem(shared / "cases" / "cnr-links.toml")
    site, peer = crawl.controls[0].pages, yardstick(crawl.graph)
    for name, pages in (("the site's pages", site), ("all pages", "all")):
        control, rules = pr.Links(pages, **CONTROLS["rewire"]), [pr.added("all", "all") <= 20]
        seconds, text = proved(
            pr.Problem(crawl.graph, control, minimize=pr.rank(site), constraints=rules)
        )
        print(
            f"\ncnr, 20 rewirings on {name}: {text}, or {seconds / timed(peer)[0]:.0f} yardsticks"
        )
