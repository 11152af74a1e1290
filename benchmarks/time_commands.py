"""Whole commands, from the start of Python to the last file written."""

import os
import subprocess
import sysconfig
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.data import Data
from benchmarks.measuring import Job, Settings, figure, median_run
from benchmarks.problems import site_of_cnr

COLUMNS = "command", "seconds"
RUNS = 5
PROBLEM_FILE = """graph = '{graph}'

[sets]
site = {{ file = "site.txt" }}
targets = {{ file = "targets.txt" }}

[[control]]
kind = "links"
pages = "site"
add = "targets"

[objective]
maximize = "rank(site)"
"""


def solve(data: Data, folder: Path) -> list[str | Path]:
    problem = site_of_cnr(data.graph("cnr-2000")).links()
    control = problem.controls[0]
    (folder / "site.txt").write_text("\n".join(control.pages))
    (folder / "targets.txt").write_text("\n".join(control.add))
    (folder / "links.toml").write_text(PROBLEM_FILE.format(graph=data.file("cnr-2000.npz")))
    return ["solve", "links.toml"]


def solve_and_write(data: Data, folder: Path) -> list[str | Path]:
    return [*solve(data, folder), "--out", "result"]


def suggest(data: Data, _: Path) -> list[str | Path]:
    page = "http://www.hollins.edu/admissions/admissions.htm"
    return ["suggest", data.file("hollins.csv"), "--boost", page, "--out", "result"]


def measure(data: Data, arguments: Callable[[Data, Path], list[str | Path]]) -> list[str]:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    program = Path(sysconfig.get_path("scripts"), "pr-models")
    with tempfile.TemporaryDirectory() as folder:
        command = [program, *arguments(data, Path(folder))]
        run = partial(subprocess.run, command, cwd=folder, capture_output=True, check=True)
        return [figure(median_run(run, RUNS)[0])]


def rows(settings: Settings) -> dict[str, Job]:
    commands = {
        "`solve`, links on cnr-2000": solve,
        "the same with `--out`": solve_and_write,
        "`suggest --out` on hollins": suggest,
    }
    return {label: partial(measure, settings.data, make) for label, make in commands.items()}
