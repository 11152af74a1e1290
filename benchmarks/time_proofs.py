"""The gap that `verify` rechecks after a minute, on problems that few links do not describe."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import pr_models as pr
from benchmarks.time_budgets import graph
from benchmarks.time_decisions import graphs, undirected
from benchmarks.time_scale import timed

SECONDS = 60
DRAWS = 5


def cases(shared: Path) -> Iterator[tuple[str, list[pr.Problem]]]:
    for kind in ("budget-100", "changes-20", "max-min", "floors-links"):
        for site in ("sqlite", "hollins"):
            name = f"{site}-{kind}"
            yield name, [pr.read_problem(shared / "cases" / "custom" / f"{name}.toml")]
    for name in ("sqlite-docs", "hollins"):
        web, random = graph(shared, name), np.random.default_rng([10, 10])
        draws = [random.choice(web.names, 10, replace=False).tolist() for _ in range(DRAWS)]
        yield f"{name}, ten links into ten pages", [pr.boost(web, pages, 10) for pages in draws]
    problem, _ = undirected(graphs(shared)["polblogs"], np.random.default_rng(0))
    yield "polblogs, undirected", [problem]


def measure(problem: pr.Problem) -> tuple[float, float, float, float]:
    seconds, solution = timed(partial(pr.solve, problem, time_limit=SECONDS))
    with tempfile.TemporaryDirectory() as folder:
        solution.write(folder)
        checking, _ = timed(partial(pr.verify, problem, folder))
        megabytes = (Path(folder) / "certificate.json").stat().st_size / 1e6
    value, bound = solution.value, solution.checked_bound
    return abs(bound - value) / max(abs(bound), abs(value)), seconds, checking, megabytes


def main(shared: Path) -> None:
    print("| case | proved gap | solve, seconds | verify, seconds | certificate, MB |")
    print("| --- " * 5 + "|")
    for label, problems in cases(shared):
        gap, seconds, checking, megabytes = np.median(list(map(measure, problems)), axis=0)
        figures = f"{gap:.2g} | {seconds:.0f} | {checking:.1f} | {megabytes:.1f}"
        print(f"| {label} | {figures} |", flush=True)
