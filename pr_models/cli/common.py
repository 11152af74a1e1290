"""The arguments and the output that several commands share."""

import functools
import inspect
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, make_dataclass
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

import pr_models as pr
from pr_models.errors import InputError, notices

#: The gap at which the bar is full, if the user asked for none.
_DEFAULT_GOAL = 1e-8
#: Gaps count as at least this, about the precision of a float, so that 0 has a logarithm.
_SMALLEST_GAP = 1e-16
#: The bar stops short of full while the solver still runs.
_ALMOST_DONE = 0.99


def _number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        if not os.path.exists(text):
            raise BadParameter("give a number such as 0.85, or a file.") from None
        return text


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
Via = Annotated[str, Option(metavar="V", help="The interface to HiGHS: highspy, cvxpy or pyomo.")]
_DAMPING = "The probability of following a link, or a table with one for each page."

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


def csv_option(text: str) -> Any:
    return Option(metavar="CSV", help=text)


def with_options(name: str, group: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command an option for each field of a dataclass, which reaches it as `name`."""
    options = inspect.signature(group).parameters

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {key: arguments.pop(key) for key in options}
            command(**arguments, **{name: group(**given)})

        own = inspect.signature(command, eval_str=True).parameters
        listed = (options.values() if key == name else [own[key]] for key in own)
        parameters = [option.replace(kind=option.KEYWORD_ONLY) for option in chain(*listed)]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        del wrapper.__wrapped__
        return wrapper

    return decorate


def _reading_field(key: str) -> tuple[str, Any, None]:
    option = Option(help=_READING[key], metavar="TEXT", rich_help_panel="Reading the graph")
    return key, Annotated[str | None, option], None


reads_graph = with_options("reading", make_dataclass("Reading", map(_reading_field, _READING)))


def reading_options(reading: Any) -> dict[str, Any]:
    return {key: _typed(key, text) for key, text in _given(vars(reading)).items()}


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


@dataclass(frozen=True)
class Surfer:
    """The options that state the surfer, and how to read its tables."""

    damping: Annotated[Any, Option(metavar="D|CSV", parser=_number_or_file, help=_DAMPING)] = 0.85
    teleport: Annotated[Path | None, csv_option("Where teleporting surfers land.")] = None
    dangling: Annotated[Path | None, csv_option("Where dangling pages lead.")] = None
    column: Annotated[
        str | None, Option(metavar="NAME", help="The column of numbers in the --teleport table.")
    ] = None
    unknown: Annotated[
        str | None,
        Option(metavar="TEXT", help="refuse (default) or skip its rows for unknown pages."),
    ] = None

    @property
    def files(self) -> dict[str, Path]:
        return _given({"teleport": self.teleport, "dangling": self.dangling})

    @property
    def options(self) -> dict[str, Any]:
        """Those of `read_values`."""
        column = int(self.column) if self.column and self.column.isdecimal() else self.column
        return _given({"column": column, "unknown": self.unknown})

    def read(self, graph: "pr.Graph", has_other_table: bool = False) -> dict[str, Any]:
        """The keywords of a `Problem`."""
        if not (self.files or has_other_table):
            mention_idle(self.options, "without --teleport or --dangling")
        keywords = {"damping": self.damping, "teleport": None, "dangling": None}
        for key, file in self.files.items():
            keywords[key] = pr.read_values(file, graph, **self.options) if self.options else file
        return keywords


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


def load_problem(name: str) -> "pr.Problem":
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


@contextmanager
def progress_bar(goal: float | None) -> Iterator[Callable[[str, float], None] | None]:
    """Shown only on a terminal. It fills with the digits of the gap that are closed."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    goal = _DEFAULT_GOAL if goal is None else goal
    digits = max(-math.log10(max(goal, _SMALLEST_GAP)), 1)
    parts = TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[gap]}")
    with Progress(*parts, TimeElapsedColumn(), console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("solving", total=1, gap="")

        def show(stage: str, gap: float) -> None:
            done = min(-math.log10(max(gap, _SMALLEST_GAP)) / digits, _ALMOST_DONE)
            bar.update(task, description=stage, completed=done, gap=f"gap {gap:.1e} (Ctrl-C stops)")

        yield show
