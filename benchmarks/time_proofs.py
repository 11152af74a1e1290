"""NP-hard problems: the value beside greedy's, and the gap with and without a time limit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pr_models as pr
from benchmarks import hard_problems
from benchmarks.data import Data
from benchmarks.hard_problems import Case, Pages
from benchmarks.measuring import Job, Settings, figure, gap_or_optimal, note, timed, verified_gap
from benchmarks.problems import linked_blogs

COLUMNS = "problem", "value / greedy's", "seconds", "gap", "gap at 60 s", "`verify`, seconds"
#: The search uses one core.
WORKERS = 2
SECONDS = 60
KINDS = {
    "five pages, 100 links": hard_problems.many_links,
    "five pages, 20 changes": hard_problems.changes,
    "max-min, 20 links": hard_problems.max_min,
    "500 floors": hard_problems.floored,
}


def single(kind: Callable[[pr.Graph, Pages], Case], name: str, data: Data) -> list[Case]:
    web = data.graph(name)
    return [kind(web, Pages.of(web))]


def ten_pages(name: str, data: Data) -> list[Case]:
    return hard_problems.ten_pages(data.graph(name), 5)


def undirected(data: Data) -> list[Case]:
    links = linked_blogs(data.graph("polblogs"))[0].to_scipy()
    web = pr.Graph(1.0 * (links + links.T > 0))
    return [hard_problems.undirected(web, seed) for seed in range(10)]


def knapsack(data: Data) -> list[Case]:
    web = linked_blogs(data.graph("polblogs"))[0]
    return [hard_problems.knapsack(web, seed) for seed in range(3)]


def one_draw(label: str, case: Case, limit: float) -> tuple[float, ...]:
    seconds, found = timed(partial(pr.solve, case.problem))
    used, longer = timed(partial(pr.solve, case.problem.replace(), time_limit=limit))
    checking, last_gap = timed(partial(verified_gap, longer))
    gap = verified_gap(found)
    note(f"{label}: {gap:.2g} in {seconds:.1f} s, and {last_gap:.2g} in {used:.1f} s")
    return found.value / case.greedy(), seconds, gap, last_gap, checking


def median_and_worst(values: np.ndarray, worst: float, text: Callable[[Any], str]) -> str:
    median = text(np.median(values))
    return median if median == text(worst) else f"{median} ({text(worst)})"


def measure(label: str, cases: Callable[[], list[Case]], limit: float = SECONDS) -> list[str]:
    draws = [one_draw(label, case, limit) for case in cases()]
    ratios, seconds, *gaps, checking = np.transpose(draws)
    return [
        median_and_worst(ratios, ratios.min(), "{:.3f}".format),
        figure(np.median(seconds)),
        *(median_and_worst(gap, gap.max(), gap_or_optimal) for gap in gaps),
        figure(np.median(checking)),
    ]


def rows(settings: Settings) -> dict[str, Job]:
    cases = {}
    for name in "hollins", "sqlite-docs":
        cases[f"{name}: ten pages, ten links"] = partial(ten_pages, name)
        cases |= {f"{name}: {text}": partial(single, kind, name) for text, kind in KINDS.items()}
    cases |= {"polblogs: six undirected edges": undirected, "polblogs: links with costs": knapsack}
    return {
        label: partial(measure, label, partial(make, settings.data))
        for label, make in cases.items()
    }
