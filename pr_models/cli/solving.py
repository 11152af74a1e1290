"""`solve`, `suggest` and `export`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import pr_models as pr
from pr_models.cli.common import (
    Damping,
    Dangling,
    Gap,
    GraphPath,
    Json,
    Method,
    Out,
    ProblemPath,
    Relax,
    Teleport,
    TimeLimit,
    Via,
    load_problem,
    named_pages,
    print_json,
    reads_graph,
)
from pr_models.cli.progress import progress_bar
from pr_models.errors import InfeasibleError, InputError, notices

if TYPE_CHECKING:
    from pr_models import Problem, Solution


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
    if why and json:
        raise InputError("--why is text: leave out --json, or use pr.why in Python.")
    settings = {"method": method, "via": via, "relax": relax, "exact": exact}
    solution = _solved(lambda: load_problem(problem), out, json, time_limit, gap, **settings)
    if json:
        print_json(result_record(solution))
    else:
        print(solution)
    if why:
        print(f"\n{pr.why(solution)}")


def _pages(text: str) -> Any:
    return Option(metavar="PAGE", help=f"{text} Repeat the option, use * in a name, or give @FILE.")


@reads_graph
def suggest(
    graph: GraphPath,
    boost: Annotated[list[str], _pages("A page whose rank is to rise; more may follow it.")],
    more: Annotated[list[str] | None, Argument(metavar="[PAGE…]", hidden=True)] = None,
    links: Annotated[int, Option(min=0, help="How many links to add in all.")] = 10,
    edit: Annotated[
        list[str] | None,
        _pages("Pages that may get links; by default, the crawled pages of the same site."),
    ] = None,
    to: Annotated[
        list[str] | None, _pages("Where new links may lead; by default, to the boosted pages.")
    ] = None,
    per_page: Annotated[int | None, Option(min=0, help="The most new links on one page.")] = None,
    protect: Annotated[list[str] | None, _pages("A page whose rank must not fall.")] = None,
    damping: Damping = 0.85,
    teleport: Teleport = None,
    dangling: Dangling = None,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    json: Json = False,
    out: Out = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Find the few links that raise a page's rank most, with no problem file."""

    def stated() -> Problem:
        web = pr.read_graph(graph, **reading)
        given = {
            "pages": [*boost, *(more or [])],
            "editable": edit,
            "targets": to,
            "protect": protect,
        }
        sets: dict[str, Any] = {
            key: named_pages(web, names) for key, names in given.items() if names
        }
        surfer: dict[str, Any] = {"damping": damping, "teleport": teleport, "dangling": dangling}
        return pr.boost(web, links=links, per_page=per_page, **sets, **surfer)

    from pr_models.report.summary import SHOWN, summary

    solution = _solved(stated, out, json, time_limit, gap)
    if json:
        changes = [change._asdict() for change in solution.changes]
        print_json(result_record(solution) | {"links": changes})
    else:
        print(summary(solution, max(links, SHOWN)))


def result_record(solution: Solution) -> dict[str, Any]:
    from pr_models.io import result_writer

    return result_writer.result_record(solution)


def _solved(
    state: Callable[[], Problem],
    out: Path | None,
    json: bool,
    time_limit: float | None,
    gap: float | None,
    **settings: Any,
) -> Solution:
    """Solve with a progress bar, and write the result or the proof that there is none."""
    from pr_models.io import result_writer

    if out is not None:
        result_writer.check_folder(out)
    problem = state()
    try:
        with progress_bar(gap) as show:
            solution = pr.solve(problem, time_limit=time_limit, gap=gap, progress=show, **settings)
    except InfeasibleError as error:
        if out is not None and error.certificate is not None:
            result_writer.write_refusal(problem, error, out)
        if json:
            print_json(result_writer.refusal_record(error))
        raise
    if out is not None:
        solution.write(out)
        notices.info(f"Wrote the result to {out}.")
    return solution


def export(
    problem: ProblemPath,
    file: Annotated[Path | None, Argument(help="The file to write: .lp or .mps.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same as FILE.")] = None,
    whole: Annotated[bool, Option("--whole", help="Add a binary for each link.")] = False,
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
