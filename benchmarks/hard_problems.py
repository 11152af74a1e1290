"""NP-hard problems, each with the greedy loop on a dense inverse that a user would write."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dger

import pr_models as pr
from benchmarks.problems import by_rank, floors, with_links

DAMPING = 0.85


class Case(NamedTuple):
    problem: pr.Problem
    greedy: Callable[[], float]


@cache
def visits_in(web: pr.Graph) -> np.ndarray:
    has = web.to_scipy().toarray() > 0
    degree = has.sum(axis=1, keepdims=True)
    shares = np.where(degree, has / degree.clip(1), 1 / len(web))
    return np.linalg.inv(np.eye(len(web)) - DAMPING * shares)


class Dense:
    """An unweighted graph with `(I − αS)⁻¹`, which follows each change by a rank-one update."""

    def __init__(self, web: pr.Graph) -> None:
        self.has = web.to_scipy().toarray() > 0
        self.degree = self.has.sum(axis=1)
        self.visits = np.array(visits_in(web), order="F")
        self.rank = (1 - DAMPING) * self.visits.mean(axis=0)

    def moved(self, source: Any, target: Any, page: Any) -> np.ndarray:
        """What switching a link adds to the visits to a page, for each visit to its source."""
        sign = np.where(self.has[source, target], -1, 1)
        degree = self.degree[source] + sign
        before = self.visits[source, page] - (source == page)
        by_link = sign * (DAMPING * self.visits[target, page] - before) / degree.clip(1)
        by_jump = DAMPING * self.rank[page] / (1 - DAMPING) - before
        return np.where(degree > 0, by_link, by_jump)

    def step(self, source: Any, target: Any, page: Any) -> np.ndarray:
        """The same, counting the surfers who return to the source."""
        return self.moved(source, target, page) / (1 - self.moved(source, target, source))

    def ranks_after(self, links: np.ndarray, pages: np.ndarray) -> np.ndarray:
        """A row for each link, if it alone is switched."""
        source, target = links.T[..., None]
        return self.rank[pages] + self.rank[source] * self.step(source, target, pages)

    def switch(self, source: int, target: int) -> None:
        step = self.step(source, target, np.arange(len(self.rank)))
        self.rank = self.rank + self.rank[source] * step
        column = self.visits[:, source].copy()
        self.visits = dger(1.0, column, step, a=self.visits, overwrite_a=True)
        self.degree[source] += -1 if self.has[source, target] else 1
        self.has[source, target] ^= True


def new_links(web: pr.Graph, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    is_new = (web.to_scipy()[sources][:, targets].toarray() == 0) & (sources[:, None] != targets)
    row, column = is_new.nonzero()
    return np.column_stack([sources[row], targets[column]])


def total(ranks: np.ndarray) -> np.ndarray:
    return ranks.sum(axis=-1)


def soft_minimum(power: int, ranks: np.ndarray) -> np.ndarray:
    return (ranks**-power).sum(axis=-1) ** (-1 / power)


def greedy(
    web: pr.Graph,
    links: np.ndarray,
    budget: int,
    pages: np.ndarray,
    score: Callable[[np.ndarray], np.ndarray] = total,
    value: Callable[[np.ndarray], np.ndarray] | None = None,
    per_page: float = np.inf,
) -> float:
    """Switch the link that most raises the `score` of the pages' ranks, until none does."""
    dense, switched = Dense(web), np.zeros(len(web))
    for _ in range(budget):
        best = score(np.vstack([dense.ranks_after(links, pages), dense.rank[pages]])).argmax()
        if best == len(links):
            break
        dense.switch(*links[best])
        switched[links[best, 0]] += 1
        links = np.delete(links, best, axis=0)
        links = links[switched[links[:, 0]] < per_page]
    return float((value or score)(dense.rank[pages]))


class Pages(NamedTuple):
    """Positions of pages. Those with links are `crawled`; the next three are drawn from them."""

    crawled: np.ndarray
    five: np.ndarray
    thirty: np.ndarray
    editable: np.ndarray
    hubs: np.ndarray
    top: np.ndarray
    middling: np.ndarray

    @classmethod
    def of(cls, web: pr.Graph) -> "Pages":
        order, random = by_rank(web), np.random.default_rng(1)
        crawled = with_links(web, order)
        drawn = [random.choice(crawled, size, replace=False) for size in (5, 30, 200)]
        return cls(crawled, *drawn, crawled[:100], order[:500], order[600:610])

    def named(self, web: pr.Graph) -> "Pages":
        return Pages(*(web.names[np.sort(positions)] for positions in self))


def many_links(web: pr.Graph, pages: Pages) -> Case:
    named = pages.named(web)
    control, rule = pr.Links(named.crawled, add=named.five), pr.added("all", "all") <= 100
    problem = pr.Problem(web, control, maximize=pr.rank(named.five), constraints=[rule])
    links = new_links(web, pages.crawled, pages.five)
    return Case(problem, partial(greedy, web, links, 100, pages.five))


def changes(web: pr.Graph, pages: Pages) -> Case:
    named = pages.named(web)
    control = pr.Links(named.editable, add=named.five, remove="all")
    rule = pr.added("all", "all") + pr.removed("all", "all") <= 20
    problem = pr.Problem(web, control, maximize=pr.rank(named.five), constraints=[rule])
    row, target = web.to_scipy()[pages.editable].nonzero()
    present = np.column_stack([pages.editable[row], target])
    links = np.vstack([new_links(web, pages.editable, pages.five), present])
    return Case(problem, partial(greedy, web, links, 20, pages.five))


def max_min(web: pr.Graph, pages: Pages) -> Case:
    """Greedy on the minimum itself stalls, so the loop takes the best of three soft minima."""
    named = pages.named(web)
    control, rule = pr.Links(named.editable, add=named.thirty), pr.added("all", "all") <= 20
    problem = pr.Problem(web, control, maximize=pr.min(pr.ranks(named.thirty)), constraints=[rule])
    links = new_links(web, pages.editable, pages.thirty)
    scores = [partial(soft_minimum, power) for power in (2, 4, 8)]
    loop = partial(greedy, web, links, 20, pages.thirty, value=np.min)
    return Case(problem, lambda: max(map(loop, scores)))


def floored(web: pr.Graph, pages: Pages) -> Case:
    named = pages.named(web)
    control, goal = pr.Links(named.hubs, add=named.middling, max_added=3), pr.rank(named.middling)
    problem = pr.Problem(web, control, maximize=goal, constraints=[floors(named.top)])
    least, count = 0.95 * pr.pagerank(web)[pages.top], len(pages.middling)

    def score(ranks: np.ndarray) -> np.ndarray:
        is_feasible = (ranks[..., count:] >= least).all(axis=-1)
        return np.where(is_feasible, total(ranks[..., :count]), 0)

    links, watched = new_links(web, pages.hubs, pages.middling), np.r_[pages.middling, pages.top]
    return Case(problem, partial(greedy, web, links, len(links), watched, score, per_page=3))


def ten_pages(web: pr.Graph, draws: int) -> list[Case]:
    random, cases = np.random.default_rng([10, 10]), []
    for _ in range(draws):
        pages = random.choice(len(web), 10, replace=False)
        problem = pr.boost(web, web.names[pages].tolist(), 10)
        sources = np.flatnonzero(web.pages(problem.controls[0].pages).mask)
        cases.append(Case(problem, partial(greedy, web, new_links(web, sources, pages), 10, pages)))
    return cases


def undirected(web: pr.Graph, seed: int, edges: int = 6) -> Case:
    """Raise the rank of a random page by new edges at it. The graph must be symmetric."""
    hub = int(np.random.default_rng(seed).integers(len(web)))

    def loop() -> float:
        dense = Dense(web)
        for _ in range(edges):
            far = np.setdiff1d(np.flatnonzero(~dense.has[hub]), [hub])
            rows = [(hub, far), (far, hub)]
            moved = np.array([[dense.moved(*link, page) for page in (hub, far)] for link in rows])
            before = np.column_stack([np.full(len(far), dense.rank[hub]), dense.rank[far]])
            after = np.linalg.solve(np.eye(2) - moved.T, before[..., None])[..., 0]
            best = far[after[:, 0].argmax()]
            dense.switch(hub, best)
            dense.switch(best, hub)
        return float(dense.rank[hub])

    control, rule = pr.Links([hub], add="all", undirected=True), pr.chosen() <= edges
    return Case(pr.Problem(web, control, maximize=pr.rank([hub]), constraints=[rule]), loop)


def knapsack(web: pr.Graph, seed: int, budget: float = 30) -> Case:
    """A link costs more on a stronger page. The loop goes by gain, and again by gain per cost."""
    random, rank = np.random.default_rng(seed), pr.pagerank(web)
    few = random.choice(len(web), 3, replace=False)
    cost = np.round(np.sqrt(rank / rank.min()) * random.uniform(0.5, 2, len(web)), 1)

    def loop(power: int) -> float:
        dense, links, left = Dense(web), new_links(web, np.arange(len(web)), few), budget
        while len(links := links[cost[links[:, 0]] <= left + 1e-9]):
            gains = dense.ranks_after(links, few).sum(axis=1) - dense.rank[few].sum()
            best = (gains / cost[links[:, 0]] ** power).argmax()
            if gains[best] <= 0:
                break
            dense.switch(*links[best])
            left -= cost[links[best, 0]]
            links = np.delete(links, best, axis=0)
        return float(dense.rank[few].sum())

    targets = web.names[few]
    control, rule = pr.Links("all", add=targets), pr.added("all", "all", cost=cost) <= budget
    problem = pr.Problem(web, control, maximize=pr.rank(targets), constraints=[rule])
    return Case(problem, lambda: max(loop(0), loop(1)))
