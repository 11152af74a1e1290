"""`explain` and `sweep`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import pr_models as pr
from pr_models.cli.common import (
    Gap,
    Json,
    Method,
    ProblemPath,
    Relax,
    TimeLimit,
    Via,
    load_problem,
    print_json,
)
from pr_models.cli.mdp import Stated, Subject, states_mdp
from pr_models.errors import InputError, notices

MAX_POINTS = 10_000


@states_mdp
def explain(
    problem: Subject,
    stated: Stated,
    format: Annotated[str, Option(metavar="F", help="text, markdown or latex.")] = "text",
) -> None:
    """Write out the reformulation of a small problem, with its own pages and numbers."""
    subject, criterion = stated.subject(problem)
    print(pr.explain(subject, format, **criterion), end="")


def sweep(
    problem: ProblemPath,
    over: Annotated[str, Option(metavar="NAME", help="damping, freedom, or a constraint's name.")],
    values: Annotated[str, Option(metavar="LIST", help="Such as 0.1,0.2,0.5; or FROM:TO:COUNT.")],
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the curve: .png, .svg or .pdf.")
    ] = None,
    jobs: Annotated[int, Option(min=1, help="How many points to solve at once.")] = 1,
    method: Method = "auto",
    via: Via = "highspy",
    relax: Relax = False,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    json: Json = False,
) -> None:
    """Solve over a range of one number, and print the trade-off; to a pipe, as CSV."""
    from concurrent.futures import ProcessPoolExecutor
    from contextlib import nullcontext
    from multiprocessing import get_context

    from pr_models.files.own_files import SIGNATURE, is_own_picture
    from pr_models.files.safe_csv import write_csv
    from pr_models.files.writing import check_file, replacing

    if plot is not None:
        if plot.suffix not in (".png", ".svg", ".pdf"):
            raise InputError(f"{plot}: name a .png, .svg or .pdf file.")
        check_file(plot)
    settings = {"method": method, "via": via, "relax": relax, "time_limit": time_limit, "gap": gap}
    with ProcessPoolExecutor(jobs, get_context("spawn")) if jobs > 1 else nullcontext() as executor:
        found = pr.sweep(load_problem(problem), over, _points(values), executor, **settings)
    if json:
        print_json(found.rows)
    elif sys.stdout.isatty():
        print(found)
    else:
        table = {name: [row[name] for row in found.rows] for name in found.rows[0]}
        write_csv(table, sys.stdout.buffer)
    if plot is not None:
        with replacing(plot, is_own_picture) as file:
            credit = {"Software" if plot.suffix == ".png" else "Creator": SIGNATURE}
            found.plot().savefig(file, format=plot.suffix[1:], metadata=credit)
        notices.info(f"Wrote {plot}.")
    if all(row["value"] is None for row in found.rows):
        raise Exit(1)


def _points(text: str) -> list[float]:
    try:
        if ":" not in text:
            return list(map(float, text.split(",")))
        first_text, last_text, count_text = text.split(":")
        first = float(first_text)
        last = float(last_text)
        count = int(count_text)
    except ValueError:
        raise InputError(f'--values is "{text}": write 0.1,0.2,0.5 or 0.1:0.5:5.') from None
    if not 2 <= count <= MAX_POINTS:
        raise InputError(f"a range has from 2 to {MAX_POINTS:,} points, not {count:,}.")
    return [float(f"{first + (last - first) * k / (count - 1):.12g}") for k in range(count)]
