"""Undirected edges, rewiring, a knapsack and menus, each beside the plain greedy loop."""

from __future__ import annotations

import sys
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

import pr_models as pr
from benchmarks.time_scale import timed

DAMPING = 0.85
SEEDS = range(5)
EDGES, CENTRES = 6, range(10)


class Dense:
    """A graph with its dense inverse `G`, on which links are switched exactly."""

    def __init__(self, web: pr.Graph, reward: np.ndarray) -> None:
        self.has, self.reward = web.to_scipy().toarray() > 0, reward
        self.degree = self.has.sum(axis=1)
        shares = np.where(
            self.degree[:, None], self.has / self.degree.clip(1)[:, None], 1 / len(web)
        )
        self.visits = np.linalg.inv(np.eye(len(web)) - DAMPING * shares)

    @property
    def rank(self) -> np.ndarray:
        return (1 - DAMPING) * self.visits.mean(axis=0)

    @property
    def value(self) -> float:
        return float(self.rank @ self.reward)

    def switch(self, source: int, target: int) -> None:
        """The page must keep a link."""
        sign = -1 if self.has[source, target] else 1
        step = DAMPING * self.visits[target] - self.visits[source]
        step[source] += 1
        step *= sign / (self.degree[source] + sign)
        self.visits += np.outer(self.visits[:, source], step / (1 - step[source]))
        self.has[source, target] ^= True
        self.degree[source] += sign

    def moved(self, source: Any, target: Any, page: Any) -> np.ndarray:
        """What a new link adds to the visits to a page, for each visit to its source."""
        ahead = self.visits[source, page] - (source == page)
        return (DAMPING * self.visits[target, page] - ahead) / (self.degree[source] + 1)

    def gained(self, source: Any, target: Any) -> np.ndarray:
        bias = self.visits @ self.reward
        return (DAMPING * bias[target] - (bias - self.reward)[source]) / (self.degree[source] + 1)


def undirected(web: pr.Graph, random: np.random.Generator) -> tuple[pr.Problem, Any]:
    links = web.to_scipy()
    web = pr.Graph(1.0 * (links + links.T > 0))
    hub = int(random.integers(len(web)))
    control = pr.Links([hub], add="all", undirected=True)

    def greedy() -> float:
        dense = Dense(web, 1.0 * (np.arange(len(web)) == hub))
        for _ in range(EDGES):
            far, rank = np.setdiff1d(np.flatnonzero(~dense.has[hub]), [hub]), dense.rank
            rows = [(hub, far), (far, hub)]
            moved = np.array([[dense.moved(*link, page) for page in (hub, far)] for link in rows])
            before = np.column_stack([np.full(len(far), rank[hub]), rank[far]])
            after = np.linalg.solve(np.eye(2) - moved.T, before[..., None])[..., 0]
            best = far[after[:, 0].argmax()]
            dense.switch(hub, best)
            dense.switch(best, hub)
        return dense.value

    budget = pr.chosen() <= EDGES
    return pr.Problem(web, control, maximize=pr.rank([hub]), constraints=[budget]), greedy


def rewiring(web: pr.Graph, random: np.random.Generator) -> tuple[pr.Problem, Any]:
    """Lower the rank of a camp: a labelled one, or else a run of pages."""
    camp = np.roll(np.arange(len(web)) < len(web) // 3, random.integers(len(web)))
    if "value" in web.attributes:
        camp = (web.attributes["value"] == random.integers(2)) & (random.random(len(web)) < 0.8)
    rules = {"min_links": "current", "max_links": "current"}
    control = pr.Links("all", add="all", remove="all", **rules)

    def greedy() -> float:
        dense = Dense(web, -1.0 * camp)
        for _ in range(10):
            rank, bias, swaps = dense.rank, dense.visits @ dense.reward, []
            for page in np.flatnonzero(dense.degree):
                old = np.flatnonzero(dense.has[page])
                part, back = DAMPING / len(old), dense.visits[:, page]
                gains = part * (bias - bias[old, None]) / (1 - part * (back - back[old, None]))
                gains[:, [page, *old]] = 0
                lost, new = np.unravel_index(gains.argmax(), gains.shape)
                swaps.append((rank[page] * gains[lost, new], page, new, old[lost]))
            _, page, *targets = max(swaps)
            for target in targets:
                dense.switch(page, target)
        return -dense.value

    goal, budget = pr.rank(web.names[camp]), pr.removed("all", "all") <= 10
    return pr.Problem(web, control, minimize=goal, constraints=[budget]), greedy


def knapsack(web: pr.Graph, random: np.random.Generator) -> tuple[pr.Problem, Any]:
    """A link costs more on a stronger page. The loop goes by gain, and by gain for the cost."""
    few, rank = random.choice(len(web), 3, replace=False), pr.pagerank(web)
    price = np.round(np.sqrt(rank / rank.min()) * random.uniform(0.5, 2, len(web)), 1)

    def greedy_by(power: int) -> float:
        dense, left = Dense(web, 1.0 * np.isin(range(len(web)), few)), 30.0
        source, target = np.repeat(range(len(web)), len(few)), np.tile(few, len(web))
        while True:
            gains = dense.gained(source, target) / (1 - dense.moved(source, target, source))
            gains *= dense.rank[source] / price[source] ** power
            gains *= (
                ~dense.has[source, target] & (source != target) & (price[source] <= left + 1e-9)
            )
            if gains.max() <= 0:
                return dense.value
            dense.switch(source[gains.argmax()], target[gains.argmax()])
            left -= price[source[gains.argmax()]]

    targets, budget = web.names[few], pr.added("all", "all", cost=price) <= 30
    problem = pr.Problem(
        web, pr.Links("all", add=targets), maximize=pr.rank(targets), constraints=[budget]
    )
    return problem, lambda: max(greedy_by(0), greedy_by(1))


def menus(seed: int) -> None:
    web, random = pr.instances.load("sqlite-docs").graph, np.random.default_rng(seed)
    pages, goal = random.choice(len(web), 300, replace=False), random.choice(len(web), 20)
    links = web.to_scipy()

    def value(entries: Any) -> float:
        new = links.tolil()
        for target in entries:
            new[pages[pages != target], target] = 1
        return float(pr.pagerank(pr.Graph(new.tocsr()))[np.unique(goal)].sum())

    def solve(targets: Any) -> tuple[float, pr.Solution]:
        menu = pr.Menu(web.names[pages], add=web.names[targets])
        rules = [pr.chosen() <= 3]
        return timed(
            partial(
                pr.solve,
                pr.Problem(web, menu, maximize=pr.rank(web.names[goal]), constraints=rules),
            )
        )

    ten = np.append(goal[:5], random.choice(len(web), 5))
    best = max(value(menu) for size in (1, 2, 3) for menu in combinations(ten, size))
    entries: list[int] = []
    for _ in range(3):
        entries.append(max(range(len(web)), key=lambda target: value([*entries, target])))
    for label, targets, peer in (("10", ten, best), ("all", np.arange(len(web)), value(entries))):
        seconds, solution = solve(targets)
        figures = f"{seconds:.1f} | {solution.value / peer:.4f} | {solution.gap:.2g}"
        print(f"| a menu of 3 from {label} | sqlite-docs | {figures} |", flush=True)


def graphs(shared: Path) -> dict[str, pr.Graph]:
    blogs = pr.read_graph(shared / "data" / "polblogs.gml")
    links = blogs.to_scipy()
    kept = np.flatnonzero(links.sum(axis=0) + links.sum(axis=1))
    blogs = pr.Graph(links[kept][:, kept], attributes={"value": blogs.attributes["value"][kept]})
    return {"polblogs": blogs, "hollins": pr.read_graph(shared / "data" / "hollins.csv")}


def main(shared: Path) -> None:
    print("| case | graph | longest, seconds | least improvement, times greedy's | median gap |")
    print("| --- " * 5 + "|")
    for name, web in graphs(shared).items():
        for kind in (undirected, rewiring, knapsack):
            rows = []
            for seed in CENTRES if kind is undirected else SEEDS:
                problem, greedy = kind(web, np.random.default_rng(seed))
                seconds, solution = timed(partial(pr.solve, problem))
                pr.verify(problem, solution)
                ratio = (solution.value - solution.baseline) / (greedy() - solution.baseline)
                rows.append((seconds, ratio, solution.gap))
                print(rows[-1], file=sys.stderr)
            seconds, ratios, gaps = np.array(rows).T
            figures = f"{seconds.max():.1f} | {ratios.min():.4f} | {np.median(gaps):.2g}"
            print(f"| {kind.__name__} | {name} | {figures} |", flush=True)
    menus(0)
