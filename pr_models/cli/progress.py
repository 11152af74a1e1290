"""A progress bar for long runs, shown only on a terminal."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(goal: float | None) -> Iterator[Callable[[str, float], None] | None]:
    """The bar fills with the digits of the gap that are closed."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    digits = max(-math.log10(max(1e-8 if goal is None else goal, 1e-16)), 1)
    parts = TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[gap]}")
    with Progress(*parts, TimeElapsedColumn(), console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("solving", total=1, gap="")

        def show(stage: str, gap: float) -> None:
            done = min(-math.log10(max(gap, 1e-16)) / digits, 0.99)
            bar.update(task, description=stage, completed=done, gap=f"gap {gap:.1e} (Ctrl-C stops)")

        yield show
