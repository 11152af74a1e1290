"""The arguments and the output that several commands share."""

import functools
import inspect
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pr_models as pr
from pr_models.errors import notices

#: The gap at which the bar is full, if the user asked for none.
_DEFAULT_GOAL = 1e-8
#: Gaps count as at least this, about the precision of a float, so that 0 has a logarithm.
_SMALLEST_GAP = 1e-16
#: The bar stops short of full while the solver still runs.
_ALMOST_DONE = 0.99


ProblemPath = Annotated[
    str, Argument(metavar="PROBLEM", help="A problem file, or the name of a shipped instance.")
]
Relax = Annotated[bool, Option("--relax", help="Replace each links control by its convex hull.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Stop with the best strategy so far.")
]
Gap = Annotated[float | None, Option(metavar="G", help="The relative gap that counts as optimal.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a summary.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the result into this folder.")]
Via = Annotated[str, Option(metavar="V", help="The interface to HiGHS: highspy, cvxpy or pyomo.")]


def csv_option(text: str) -> Any:
    return Option(metavar="CSV", help=text)


def with_options(name: str, group: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command an option for each field of a dataclass, which reaches it as `name`."""
    options = inspect.signature(group, eval_str=True).parameters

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


def mention_idle(options: dict[str, Any], circumstance: str) -> None:
    """Name those of the options that were given, since they do nothing."""
    for name in without_none(options):
        notices.warning(f"--{name} has no effect {circumstance}.")


def without_none(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def problem_path(name: str) -> Path:
    """A file, or else a shipped instance."""
    is_shipped = not Path(name).is_file() and name in pr.instances.names()
    return pr.instances.path(name) if is_shipped else Path(name)


def load_problem(name: str) -> "pr.Problem":
    return pr.read_problem(problem_path(name))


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
