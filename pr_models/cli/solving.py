"""The commands that take a problem: to solve it, to check a result, and to study it."""

from __future__ import annotations

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import pr_models as pr
from pr_models.cli.common import (
    Gap,
    Json,
    Out,
    ProblemPath,
    Relax,
    TimeLimit,
    Via,
    csv_option,
    load_problem,
    print_json,
    problem_path,
    progress_bar,
)
from pr_models.cli.mdp import Stated, Subject, read_by_state, states_mdp
from pr_models.errors import InfeasibleError, InputError, notices

if TYPE_CHECKING:
    from pr_models.io.inputs import Inputs

MAX_POINTS = 10_000
_METHODS = "auto, lp, value-iteration, policy-iteration, lagrangian, milp or greedy."
Method = Annotated[str, Option(metavar="M", help=_METHODS)]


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
    from pr_models.io.problem_files import copied, read_with_inputs
    from pr_models.io.result_writer import check_folder, result_record

    if why and json:
        raise InputError("--why is text: leave out --json, or use pr.why in Python.")
    if out is not None:
        check_folder(out)
    path = problem_path(problem)
    stated, inputs = read_with_inputs(path)
    if out is not None and path.is_file():  # a pipe cannot be read again
        inputs.statement = copied(path, inputs.folder, out)
    settings: dict[str, Any] = {"method": method, "via": via, "relax": relax, "exact": exact}
    solution = solved(stated, inputs, out, json, time_limit=time_limit, gap=gap, **settings)
    if json:
        print_json(result_record(solution))
    else:
        print(solution)
    if why:
        print(f"\n{pr.why(solution)}")


def solved(
    problem: pr.Problem,
    inputs: Inputs | None,
    out: Path | None,
    json: bool,
    view_of: Any = None,
    **settings: Any,
) -> pr.Solution:
    """Solve with a progress bar, and write the result or the proof that there is none."""
    from pr_models.files.own_files import REPORT
    from pr_models.io import result_writer

    if out is not None:
        result_writer.check_room_for(problem, out, inputs)
    try:
        with progress_bar(settings["gap"]) as show:
            solution = pr.solve(problem, progress=show, **settings)
    except InfeasibleError as error:
        if out is not None and error.certificate is not None:
            result_writer.write_refusal(problem, error, out, inputs)
        if json:
            print_json(result_writer.refusal_record(error))
        raise
    if out is not None:
        result_writer.write_result(solution, out, inputs, view_of=view_of)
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
    values: Annotated[Path | None, csv_option("A value for each page, or each state.")] = None,
    strategy: Annotated[
        Path | None,
        Option(metavar="FILE", help="A changes.csv, all links of the new graph, or a policy."),
    ] = None,
    q: Annotated[Path | None, csv_option("An MDP's action values.")] = None,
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
        first, last, count = float(first_text), float(last_text), int(count_text)
    except ValueError:
        raise InputError(f'--values is "{text}": write 0.1,0.2,0.5 or 0.1:0.5:5.') from None
    if not 2 <= count <= MAX_POINTS:
        raise InputError(f"a range has from 2 to {MAX_POINTS:,} points, not {count:,}.")
    return [float(f"{first + (last - first) * k / (count - 1):.12g}") for k in range(count)]
