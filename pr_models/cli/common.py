"""Arguments that several commands share."""

from __future__ import annotations

import functools
import inspect
import os
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, BadParameter, Option

import pr_models as pr
from pr_models.errors import InputError, notices


def _number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        if not os.path.exists(text):
            raise BadParameter("give a number such as 0.85, or a file.") from None
        return text


_DAMPING = "The probability of following a link, or a table with one for each page."
Damping = Annotated[Any, Option(metavar="D|CSV", parser=_number_or_file, help=_DAMPING)]
ProblemPath = Annotated[
    str, Argument(metavar="PROBLEM", help="A problem file, or the name of a shipped instance.")
]
GraphPath = Annotated[
    str, Argument(metavar="GRAPH", help="A file of links, a folder of HTML files, or an instance.")
]
Relax = Annotated[bool, Option("--relax", help="Replace each links control by its convex hull.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Stop with the best strategy so far.")
]
Gap = Annotated[float | None, Option(metavar="G", help="The relative gap that counts as optimal.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a summary.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the result into this folder.")]
Method = Annotated[
    str,
    Option(
        metavar="M", help="auto, lp, value-iteration, policy-iteration, lagrangian, milp or greedy."
    ),
]
Via = Annotated[str, Option(metavar="V", help="The interface to HiGHS: highspy, cvxpy or pyomo.")]
Teleport = Annotated[Path | None, Option(metavar="CSV", help="Where teleporting surfers land.")]
Dangling = Annotated[Path | None, Option(metavar="CSV", help="Where dangling pages lead.")]
Column = Annotated[
    str | None, Option(metavar="NAME", help="The column of numbers in the --teleport table.")
]
Unknown = Annotated[
    str | None, Option(metavar="TEXT", help="refuse (default) or skip its rows for unknown pages.")
]

_READING = {
    "format": "The file's format, if it is not told from its content.",
    "encoding": "The text's encoding, such as cp1251.",
    "separator": "One character, tab or space.",
    "sheet": "The sheet of a workbook, or the matrix of a MATLAB file.",
    "header": "Whether the first row names the columns: true or false.",
    "source": "The column of sources, by name or number; for a matrix, rows or columns.",
    "target": "The column of targets, by name or number.",
    "weight": "The column or attribute of weights, or false.",
    "directed": "false makes every link go both ways.",
    "repeats": "merge (default) or count.",
    "self_links": "keep (default) or drop.",
    "link_types": "hyperlinks (default) or all.",
    "nofollow": "drop (default) or keep.",
    "fragments": "strip (default) or keep.",
    "redirects": "follow (default) or ignore.",
    "external": "keep (default) or drop.",
    "positions": "Keep links in these positions only, such as content,aside.",
    "base_url": "The address at which a folder of HTML files is served.",
    "canonicals": "ignore (default), or follow to merge a page with its canonical one.",
    "position_weights": "true, or weights such as navigation=0.25,footer=0.1.",
    "pages": "A crawler's table of pages, with their status, indexability and titles.",
}


def with_options(
    name: str, collect: Callable[..., Any], options: Collection[inspect.Parameter]
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command more options. What `collect` makes of them reaches it as `name`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {option.name: arguments.pop(option.name) for option in options}
            command(**arguments, **{name: collect(**given)})

        own = inspect.signature(command, eval_str=True).parameters
        parameters = [parameter for key, parameter in own.items() if key != name]
        parameters += [option.replace(kind=option.KEYWORD_ONLY) for option in options]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        del wrapper.__wrapped__
        return wrapper

    return decorate


def _reading_option(key: str) -> inspect.Parameter:
    option = Option(help=_READING[key], metavar="TEXT", rich_help_panel="Reading the graph")
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(key, kind, default=None, annotation=Annotated[str | None, option])


def _reading(**given: str | None) -> dict[str, Any]:
    return {key: _typed(key, text) for key, text in _given(given).items()}


reads_graph = with_options("reading", _reading, list(map(_reading_option, _READING)))


def _typed(key: str, text: str) -> Any:
    flags = ("header", "directed", "weight", "self_links", "position_weights")
    if key in flags and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if key in ("source", "target", "weight") and text.isdecimal():
        return int(text)
    parts = [part.strip() for part in text.split(",")]
    if key == "position_weights":
        try:
            return {name.strip(): float(weight) for name, weight in (p.split("=") for p in parts)}
        except ValueError:
            raise InputError(f'--position-weights is "{text}": give {_READING[key]}') from None
    return parts if key == "positions" else text


class JumpTables(NamedTuple):
    """The files of --teleport and --dangling, and the options that say how to read them."""

    files: dict[str, Path]
    options: dict[str, Any]

    @classmethod
    def of(
        cls,
        teleport: Path | None,
        dangling: Path | None,
        column: str | None,
        unknown: str | None,
        has_other_table: bool = False,
    ) -> JumpTables:
        files = {"teleport": teleport, "dangling": dangling}
        options = {
            "column": int(column) if column and column.isdecimal() else column,
            "unknown": unknown,
        }
        if not (teleport or dangling or has_other_table):
            mention_idle(options, "without --teleport or --dangling")
        return cls(_given(files), _given(options))

    def read(self, graph: pr.Graph) -> dict[str, Any]:
        tables: dict[str, Any] = {"teleport": None, "dangling": None}
        for key, file in self.files.items():
            tables[key] = pr.read_values(file, graph, **self.options) if self.options else file
        return tables


def mention_idle(options: dict[str, Any], circumstance: str) -> None:
    """Name those of the options that were given, since they do nothing."""
    for name in _given(options):
        notices.warning(f"--{name} has no effect {circumstance}.")


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def problem_path(name: str) -> Path:
    """A file, or else a shipped instance."""
    is_shipped = not Path(name).is_file() and name in pr.instances.names()
    return pr.instances.path(name) if is_shipped else Path(name)


def load_problem(name: str) -> pr.Problem:
    return pr.read_problem(problem_path(name))


def graph_path(name: str) -> Path | str:
    """A file or folder, or else the graph of a shipped instance."""
    from pr_models.io.problem_files import stated_in

    if os.path.exists(name) or name not in pr.instances.names():
        return name
    document, base = stated_in(pr.instances.path(name))
    return base / document["graph"]


def print_json(record: Any) -> None:
    from pr_models.io.result_writer import to_json

    sys.stdout.write(to_json(record))
