"""The time of the LP over each route, as a ratio to HiGHS's own time in the same call."""

from __future__ import annotations

import statistics
import time
from pathlib import Path
from typing import Any
from unittest import mock

import highspy

import pr_models as pr


def measure(path: Path, via: str) -> tuple[float, float]:
    """Seconds in `solve`, and in HiGHS's `run`."""
    problem = pr.read_problem(path)
    inside = []
    run = highspy.Highs.run

    def timed(solver: Any) -> Any:
        start = time.perf_counter()
        status = run(solver)
        inside.append(time.perf_counter() - start)
        return status

    with mock.patch.object(highspy.Highs, "run", timed):
        start = time.perf_counter()
        pr.solve(problem, "lp", via)
        return time.perf_counter() - start, sum(inside)


def main(shared: Path) -> None:
    print("| route | solve (s) | HiGHS (s) | ratio |\n| --- | --- | --- | --- |")
    for via in ("highspy", "cvxpy", "pyomo"):
        runs = [measure(shared / "cases" / "hollins-links.toml", via) for _ in range(6)][1:]
        total, inside = (statistics.median(column) for column in zip(*runs, strict=True))
        print(f"| {via} | {total:.2f} | {inside:.2f} | {total / inside:.2f} |")
