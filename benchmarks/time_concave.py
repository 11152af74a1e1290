"""Entropy over a site's pages, by reweighting their existing links."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import pr_models as pr
from benchmarks.time_scale import timed, yardstick


def main(shared: Path) -> None:
    print("| case | method | solve (s) | yardsticks | proved gap |\n" + "| --- " * 5 + "|")
    for name, settings in (
        ("cnr", {"gap": 1e-4}),
        ("hollins", {}),
        ("hollins", {"method": "lp"}),
        ("hollins", {"via": "cvxpy"}),
    ):
        problem = pr.read_problem(shared / "cases" / f"{name}-weights.toml")
        site = next(iter(problem.controls)).pages
        problem = problem.replace(controls=pr.Weights(site, freedom=0.5), maximize=pr.entropy(site))
        seconds, solution = timed(partial(pr.solve, problem, **settings))
        unit = timed(yardstick(problem.graph))[0]
        how = f"{solution.method} via cvxpy" if "via" in settings else solution.method
        print(
            f"| {name} | {how} | {seconds:.1f} | {seconds / unit:.0f} | {solution.gap:.0e} |",
            flush=True,
        )
