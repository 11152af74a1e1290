"""Budgets for a whole group of pages, beside the NumPy loop that a user would write."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

import pr_models as pr
from benchmarks.data import Data
from benchmarks.measuring import (
    Job,
    Settings,
    figure,
    gap_text,
    note,
    processes,
    single_threaded,
    timed,
    verified_gap,
)
from benchmarks.problems import connected_blogs

COLUMNS = (
    "problem",
    "gain / loop's",
    "`greedy`, seconds",
    "loop",
    "default",
    "gap, 10",
    "gap, 100",
)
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

        A page's new link leads to its best free target. A page that loses its last link jumps.
        """
        has, n, cost = self.web.to_scipy().toarray() > 0, len(self.web), 1.0 * self.group
        degree, pages, (source, target) = has.sum(axis=1), np.arange(n), has.nonzero()
        damping = np.full(n, self.damping) if self.damping < 1 else cost
        start = np.full(n, (1 - self.damping) / n) if self.damping < 1 else cost / cost.sum()
        shares = np.where(degree[:, None], has / degree.clip(1)[:, None], 1 / n)
        visits = np.linalg.inv(np.eye(n) - damping[:, None] * shares)
        rank, bias, after_jump = start @ visits, visits @ cost, visits.mean(axis=0)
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
                jumps = degree[page] + sign == 0
                share = np.where(jumps, 1, sign / (degree[page] + sign).clip(1))
                ahead = np.where(jumps, bias.mean(), bias[end])
                returns = np.where(jumps, after_jump[page], visits[end, page])
                gain = share * (damping[page] * ahead - (bias - cost)[page])
                back = share * (damping[page] * returns - visits[page, page] + 1)
            move = np.argmin(rank[page] * gain / (1 - back))
            p = page[move]
            if self.kind == "rewire":
                step = visits[free[p]] - visits[end[move]]
                has[p, end[move]], target[move] = end[move] == p, free[p]
            else:
                arriving = after_jump if jumps[move] else visits[end[move]]
                step = damping[p] * arriving - visits[p] + (pages == p)
                degree[p] += sign
            if self.kind == "remove":
                source, target = np.delete(source, move), np.delete(target, move)
            else:
                has[p, free[p]] = True
            step *= share[move] / (1 - back[move])
            rank, bias = rank + rank[p] * step, bias + visits[:, p] * (step @ cost)
            after_jump = after_jump + after_jump[p] * step
            visits += np.outer(visits[:, p], step)
            yield float(rank @ cost)


Cases = Callable[[], list[Case]]


def recommendations(items: int = 3_000, seed: int = 0) -> Case:
    """Each item recommends ten similar or popular ones. A quarter of the items are harmful."""
    random = np.random.default_rng(seed)
    topics = random.normal(size=(items, 8))
    topics /= np.linalg.norm(topics, axis=1, keepdims=True)
    scores = topics @ topics.T + random.normal(0, 0.05, items)
    np.fill_diagonal(scores, -np.inf)
    links = scores >= np.partition(scores, -10, axis=1)[:, [-10]]
    return Case(pr.Graph(1.0 * links), topics[:, 0] > 0.25, "rewire", 0.95)


def camps(kind: str, data: Data) -> list[Case]:
    web = data.graph("polblogs")
    is_liberal = np.asarray(web.attributes["value"], float) == 0
    return [Case(web, is_liberal, kind), Case(web, ~is_liberal, kind)]


def hitting_times(data: Data) -> list[Case]:
    """The time to reach the liberal camp from the conservative one, and the reverse."""
    web, is_conservative = connected_blogs(data.graph("polblogs"))
    return [Case(web, is_conservative, "add", 1), Case(web, ~is_conservative, "add", 1)]


def interface(kind: str, data: Data) -> list[Case]:
    web = data.graph("sqlite-docs")
    return [Case(web, web.pages(prefix="c3ref/").mask, kind)]


def generated(_: Data) -> list[Case]:
    return [recommendations()]


def greedy_values(cases: Cases, place: int, budgets: range) -> dict[int, float]:
    case = cases()[place]
    return {budget: pr.solve(case.problem(budget), "greedy").value for budget in budgets}


def at_every_budget(cases: Cases, place: int) -> dict[int, float]:
    """These runs are not timed, so two processes share them."""
    halves = range(1, 101, 2), range(2, 101, 2)
    with single_threaded(), processes(2) as pool:
        odd, even = pool.map(partial(greedy_values, cases, place), halves)
    return odd | even


def against_the_loop(label: str, case: Case, values: dict[int, float]) -> tuple[float, ...]:
    """`values` are those of `method="greedy"` at any further budgets."""
    started = time.perf_counter()
    loop = [(value, time.perf_counter() - started) for value in islice(case.plain_greedy(), 100)]
    baseline = pr.solve(case.problem(1), "greedy").baseline  # also loads the solvers
    answers, longest, gaps = list(values.items()), 0.0, []
    for budget in BUDGETS:
        seconds, found = timed(partial(pr.solve, case.problem(budget), "greedy"))
        note(f"{label}: {budget} changes in {seconds:.2f} s; the loop, {loop[budget - 1][1]:.2f} s")
        answers.append((budget, found.value))
    for budget in 10, 100:
        used, found = timed(partial(pr.solve, case.problem(budget)))
        answers.append((budget, found.value))
        longest = max(longest, used)
        gaps.append(verified_gap(found))
    gain, budget = min(((baseline - v) / (baseline - loop[k - 1][0]), k) for k, v in answers)
    note(f"{label}: over {len(dict(answers))} budgets, the least gain is {gain:.7f}, at {budget}")
    return gain, seconds, loop[-1][1], longest, *gaps


def measure(label: str, cases: Cases, every_budget: bool) -> list[str]:
    """With two camps, each figure is the worse one."""
    runs = [
        against_the_loop(label, case, at_every_budget(cases, place) if every_budget else {})
        for place, case in enumerate(cases())
    ]
    gains, ours, loops, longest, *gaps = np.transpose(runs)
    times = ours.max(), loops[ours.argmax()], longest.max()
    return [f"{gains.min():.4f}", *map(figure, times), *(gap_text(gap.max()) for gap in gaps)]


def rows(settings: Settings) -> dict[str, Job]:
    kinds = {"additions": "add", "removals": "remove", "rewiring": "rewire"}
    cases = {
        **{f"polblogs: {text}": partial(camps, kind) for text, kind in kinds.items()},
        "polblogs: hitting time": hitting_times,
        **{f"sqlite-docs: {text}": partial(interface, kind) for text, kind in kinds.items()},
        "3,000 generated: rewiring": generated,
    }
    return {
        label: partial(measure, label, partial(make, settings.data), settings.every_budget)
        for label, make in cases.items()
    }
