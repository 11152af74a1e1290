"""`verify`, `compare` and `audit`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import pr_models as pr
from pr_models.cli.common import Gap, Json, ProblemPath, Relax, TimeLimit, load_problem, print_json


def verify(
    problem: Annotated[
        str, Argument(metavar="[PROBLEM]", help="By default, the problem.toml in the folder.")
    ],
    folder: Annotated[Path | None, Argument(metavar="DIR", help="What --out wrote.")] = None,
) -> None:
    """Recheck a written result from the problem alone, using no solver."""
    print(pr.verify(problem) if folder is None else pr.verify(load_problem(problem), folder))


def compare(
    problem: ProblemPath,
    relax: Relax = False,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    json: Json = False,
) -> None:
    """Run each method and back end that applies, and tabulate the answers."""
    found = pr.compare(load_problem(problem), relax, time_limit, gap)
    if json:
        print_json({"agree": found.agree, "trials": found.rows()})
    else:
        print(found)
    raise Exit(0 if found.agree and found.best is not None else 1)


def audit(
    problem: ProblemPath,
    values: Annotated[Path | None, Option(metavar="CSV", help="A value for each page.")] = None,
    strategy: Annotated[
        Path | None, Option(metavar="FILE", help="A changes.csv, or all links of the new graph.")
    ] = None,
    relax: Relax = False,
    tolerance: Annotated[float, Option(help="The largest relative error that passes.")] = 1e-6,
    json: Json = False,
) -> None:
    """Check the output of your own code: a value vector, a strategy, or both."""
    found = pr.audit(load_problem(problem), values, strategy, relax=relax, tolerance=tolerance)
    if json:
        pages = [finding._asdict() for finding in found.pages]
        print_json({**asdict(found), "pages": pages})
    else:
        print(found)
    raise Exit(0 if found else 1)
