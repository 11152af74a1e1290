"""`solve` and `export`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import pr_models as pr
from pr_models.cli.common import (
    Gap,
    Json,
    Method,
    Out,
    ProblemPath,
    Relax,
    TimeLimit,
    Via,
    load_problem,
    print_json,
)
from pr_models.cli.progress import progress_bar
from pr_models.errors import InfeasibleError, InputError, notices


def solve(
    problem: ProblemPath,
    method: Method = "auto",
    via: Via = "highspy",
    relax: Relax = False,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    json: Json = False,
    out: Out = None,
    exact: Annotated[bool, Option("--exact", help="Prove the optimum as a fraction.")] = False,
    why: Annotated[bool, Option("--why", help="Say why the strategy is optimal.")] = False,
) -> None:
    """Solve a problem, and print the links to change."""
    from pr_models.io import results

    if why and json:
        raise InputError("--why is text: leave out --json, or use pr.why in Python.")
    if out is not None:
        results.check_folder(out)
    stated = load_problem(problem)
    try:
        with progress_bar(gap) as show:
            solution = pr.solve(
                stated, method, via, relax, time_limit, gap, exact=exact, progress=show
            )
    except InfeasibleError as error:
        if out is not None and error.certificate is not None:
            results.write_refusal(stated, error, out)
        if json:
            print_json(results.refusal_record(error))
        raise
    if out is not None:
        solution.write(out)
        notices.info(f"Wrote the result to {out}.")
    print_json(results.result_record(solution)) if json else print(solution)
    if why:
        print(f"\n{pr.why(solution)}")


def export(
    problem: ProblemPath,
    file: Annotated[Path | None, Argument(help="The file to write: .lp or .mps.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same as FILE.")] = None,
) -> None:
    """Write the occupation-measure programme as an LP or MPS file."""
    if (file is None) == (out is None):
        raise InputError("name one file to write, such as model.lp or model.mps.")
    pr.export(load_problem(problem), file or out or "")
    notices.info(f"Wrote {file or out}.")
