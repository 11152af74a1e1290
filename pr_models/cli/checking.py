"""`verify`, `compare` and `audit`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import pr_models as pr
from pr_models.cli.common import Gap, Json, ProblemPath, Relax, TimeLimit, load_problem, print_json
from pr_models.cli.mdp import Stated, Subject, read_by_state, states_mdp
from pr_models.cli.progress import progress_bar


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


@states_mdp
def audit(
    problem: Subject,
    stated: Stated,
    values: Annotated[
        Path | None, Option(metavar="CSV", help="A value for each page, or each state.")
    ] = None,
    strategy: Annotated[
        Path | None,
        Option(metavar="FILE", help="A changes.csv, all links of the new graph, or a policy."),
    ] = None,
    q: Annotated[Path | None, Option(metavar="CSV", help="An MDP's action values.")] = None,
    relax: Relax = False,
    tolerance: Annotated[float, Option(help="The largest relative error that passes.")] = 1e-6,
    json: Json = False,
) -> None:
    """Check the output of your own code: a value vector, a strategy, or both."""
    subject, criterion = stated.subject(problem)
    given: dict[str, Any] = {"values": values, "strategy": strategy, "q": q}
    with progress_bar(None) as show:
        if criterion:
            given = {name: read_by_state(file) for name, file in given.items()}
            criterion["progress"] = show
        found = pr.audit(subject, relax=relax, tolerance=tolerance, **given, **criterion)
    if json:
        pages = [finding._asdict() for finding in found.pages]
        print_json({**asdict(found), "pages": pages})
    else:
        print(found)
    raise Exit(0 if found else 1)
