"""Measure the tables of docs/performance.md, and print them in Markdown, row by row."""

import argparse
import importlib
import logging
import re
import time
import traceback
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

from benchmarks.data import Data, MissingDataError
from benchmarks.measuring import Job, Settings, apart, note, single_threaded

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
#: The time limits of the part `limits`, in seconds.
LIMITS = 0, 1, 3
PARTS = (
    *("scale", "sites", "commands", "routes", "convex", "rounding", "budgets", "proofs"),
    *("greedy", "walks", "limits", "markov", "constrained", "endings", "reading", "mentions"),
)


def part_named(name: str) -> ModuleType:
    return importlib.import_module(f"benchmarks.time_{name}")


def line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def quietly(job: Job) -> Sequence[str]:
    logging.getLogger("pr_models").setLevel(logging.ERROR)
    return job()


def measured(job: Job) -> Sequence[str] | None:
    """A row has a process of its own, so its peak memory is its own, and it fails alone."""
    try:
        return apart(quietly, job)
    except MissingDataError as error:
        note(str(error))
    except Exception:
        traceback.print_exc()
    return None


def run(part: ModuleType, jobs: dict[str, Job], page: Path | None) -> list[str]:
    """Print a table, and return the labels of the rows that failed."""
    header, failed = line(part.COLUMNS), []
    print(header, line(["---"] * len(part.COLUMNS)), sep="\n", flush=True)
    workers = getattr(part, "WORKERS", 1)
    with single_threaded(workers > 1), ThreadPoolExecutor(workers) as pool:
        for label, cells in zip(jobs, pool.map(measured, jobs.values()), strict=True):
            print(line([label, *(cells or ["failed"])]), flush=True)
            if cells is None:
                failed.append(label)
            elif page is not None:
                page.write_text(with_row(page.read_text("utf-8"), header, label, cells), "utf-8")
    return failed


def with_row(text: str, header: str, label: str, cells: Sequence[str]) -> str:
    """Replace the row with this label in the table under this header, or else add it there."""
    table = re.search(rf"^{re.escape(header)}\n(\|.*\n)+", text, re.MULTILINE)
    if table is None:
        raise SystemExit(f"The page has no table under the header {header}: restore that line.")
    rows = {row.split(" | ")[0]: row for row in table[0].splitlines()}
    rows[f"| {label}"] = line([label, *cells])
    return text.replace(table[0], "\n".join(rows.values()) + "\n")


def parsed(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    add("--data", type=Path, default=Path("data"), help="the folder of public data (data)")
    add("--only", default="", metavar="TEXT", help="measure the rows whose label has this text")
    add("--write", action="store_true", help="also put each row into docs/performance.md")
    add("--every-budget", action="store_true", help="greedy: compare at each budget up to 100")
    add("--limit", type=float, action="append", help="limits: seconds, in place of 0, 1 and 3")
    given = parser.parse_args(arguments)
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}: choose from {', '.join(PARTS)}")
    given.parts = given.parts or PARTS
    for option, part in (("every_budget", "greedy"), ("limit", "limits")):
        if getattr(given, option) and part not in given.parts:
            parser.error(f"--{option.replace('_', '-')} is for the part {part}: name that part")
    return given


def main(arguments: Sequence[str] | None = None) -> str | None:
    """Returns what went wrong, if anything did."""
    given = parsed(arguments)
    settings = Settings(Data(given.data.resolve()), given.every_budget, given.limit or LIMITS)
    failed, is_measured = [], False
    for name in given.parts:
        part, started = part_named(name), time.perf_counter()
        jobs = {label: job for label, job in part.rows(settings).items() if given.only in label}
        if jobs:
            is_measured = True
            print(f"\n## {name}\n")
            failed += [f"{name}: {row}" for row in run(part, jobs, PAGE if given.write else None)]
            note(f"{name} took {time.perf_counter() - started:.0f} s.")
    if not is_measured:
        return f'No row has "{given.only}" in its label: see the tables of {PAGE}.'
    return "\n  ".join(["These rows failed:", *failed]) if failed else None
