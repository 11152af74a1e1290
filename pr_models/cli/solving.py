"""`solve` and `export`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
    problem_path,
)
from pr_models.cli.progress import progress_bar
from pr_models.errors import InfeasibleError, InputError, notices

if TYPE_CHECKING:
    from pr_models import Problem, Solution
    from pr_models.io.result_writer import Statement
    from pr_models.report.view import View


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
    from pr_models.io.result_writer import result_record

    if why and json:
        raise InputError("--why is text: leave out --json, or use pr.why in Python.")
    settings: dict[str, Any] = {"method": method, "via": via, "relax": relax, "exact": exact}
    state = partial(_stated, problem_path(problem))
    solution = solved(state, out, json, time_limit, gap, **settings)
    if json:
        print_json(result_record(solution))
    else:
        print(solution)
    if why:
        print(f"\n{pr.why(solution)}")


def _stated(path: Path, out: Path | None) -> tuple[Problem, Statement | None]:
    from pr_models.io.problem_files import copied, read_with_inputs
    from pr_models.io.result_writer import Statement

    problem, inputs = read_with_inputs(path)
    if out is None or not path.is_file():  # a pipe cannot be read again
        return problem, None
    return problem, Statement(copied(path, inputs.folder, out), inputs)


def solved(
    state: Callable[[Path | None], tuple[Problem, Statement | None]],
    out: Path | None,
    json: bool,
    time_limit: float | None,
    gap: float | None,
    view_of: Callable[[Solution], View] | None = None,
    **settings: Any,
) -> Solution:
    """Solve with a progress bar, and write the result or the proof that there is none.

    `state` gives the problem, and its statement for the result's folder if there is one.
    """
    from pr_models.files.own_files import REPORT
    from pr_models.io import result_writer

    if out is not None:
        result_writer.check_folder(out)
    problem, statement = state(out)
    if out is not None:
        result_writer.check_room_for(problem, out, statement)
    try:
        with progress_bar(gap) as show:
            solution = pr.solve(problem, time_limit=time_limit, gap=gap, progress=show, **settings)
    except InfeasibleError as error:
        if out is not None and error.certificate is not None:
            result_writer.write_refusal(problem, error, out, statement)
        if json:
            print_json(result_writer.refusal_record(error))
        raise
    if out is not None:
        result_writer.write_result(solution, out, statement, view_of=view_of)
        notices.info(f"Wrote the result to {out}. Open {out / REPORT} to read it.")
    return solution


def export(
    problem: ProblemPath,
    file: Annotated[Path | None, Argument(help="The file to write: .lp or .mps.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same as FILE.")] = None,
    whole: Annotated[bool, Option("--whole", help="Add a binary variable for each link.")] = False,
    minimize: Annotated[
        bool,
        Option("--minimize", help="Negate a maximised objective, as CBC and GLPK need in MPS."),
    ] = False,
) -> None:
    """Write the occupation-measure programme as an LP or MPS file."""
    if (file is None) == (out is None):
        raise InputError("name one file to write, such as model.lp or model.mps.")
    pr.export(load_problem(problem), file or out or "", whole=whole, minimize=minimize)
    notices.info(f"Wrote {file or out}.")
