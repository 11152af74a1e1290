"""Arguments that several commands share."""

from __future__ import annotations

import functools
import inspect
import operator
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from pr_models.problems.problem import Problem
    from pr_models.web.graph import Graph
    from pr_models.web.sets import PageSet

ProblemPath = Annotated[
    str, Argument(metavar="PROBLEM", help="A problem file, or the name of a shipped instance.")
]
GraphPath = Annotated[
    str, Argument(metavar="GRAPH", help="A file of links, or a folder of HTML files.")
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
Via = Annotated[str, Option(metavar="V", help="The route to HiGHS: highspy, cvxpy or pyomo.")]
Damping = Annotated[float, Option(help="The probability of following a link.")]
Teleport = Annotated[Path | None, Option(metavar="CSV", help="Where teleporting surfers land.")]
Dangling = Annotated[Path | None, Option(metavar="CSV", help="Where dangling pages lead.")]

_READING = {
    "format": "The file's format, if it is not told from its content.",
    "encoding": "The text's encoding, such as cp1251.",
    "separator": "One character, tab or space.",
    "sheet": "The sheet of a workbook.",
    "header": "Whether the first row names the columns: true or false.",
    "source": "The column of sources, by name or number.",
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
}


def reads_graph(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading options, which reach it as the dictionary `reading`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {key: arguments.pop(key) for key in _READING}
        reading = {key: _typed(key, text) for key, text in given.items() if text is not None}
        command(**arguments, reading=reading)

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [parameter for name, parameter in own.items() if name != "reading"]
    for key, text in _READING.items():
        option = Option(help=text, metavar="TEXT", rich_help_panel="Reading the graph")
        kind = inspect.Parameter.KEYWORD_ONLY
        annotation = Annotated[str | None, option]
        parameters.append(inspect.Parameter(key, kind, default=None, annotation=annotation))
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    del wrapper.__wrapped__
    return wrapper


def _typed(key: str, text: str) -> Any:
    if key in ("header", "directed", "weight", "self_links") and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if key in ("source", "target", "weight") and text.isdecimal():
        return int(text)
    return [part.strip() for part in text.split(",")] if key == "positions" else text


def load_problem(name: str) -> Problem:
    from pr_models import instances, read_problem

    shipped = not Path(name).is_file() and name in instances.names()
    return instances.load(name) if shipped else read_problem(name)


def named_pages(graph: Graph, names: list[str]) -> PageSet:
    """Pages by name, by a pattern with `*`, or from `@FILE`. A page's own name comes first."""
    from pr_models.web.graph import places_of

    def one(name: str) -> PageSet:
        if name in places_of(graph) or not (name == "all" or "*" in name or name.startswith("@")):
            return graph.pages([name])
        if name.startswith("@"):
            return graph.pages(file=name[1:])
        pattern = ".*".join(map(re.escape, name.split("*")))
        return graph.pages() if name == "all" else graph.pages(regex=f"^{pattern}$").named(name)

    return functools.reduce(operator.or_, map(one, names))


def print_json(record: Any) -> None:
    from pr_models.io.result_writer import to_json

    sys.stdout.write(to_json(record))
