"""A progress bar for long runs, shown only on a terminal."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: The gap at which the bar is full, if the user asked for none.
_DEFAULT_GOAL = 1e-8
#: Gaps count as at least this, about the precision of a float, so that 0 has a logarithm.
_SMALLEST_GAP = 1e-16
#: The bar stops short of full while the solver still runs.
_ALMOST_DONE = 0.99


@contextmanager
def progress_bar(goal: float | None) -> Iterator[Callable[[str, float], None] | None]:
    """The bar fills with the digits of the gap that are closed."""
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
