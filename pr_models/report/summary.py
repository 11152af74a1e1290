"""The summary of a solution that `print` and the command line show."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pr_models.display.formatting import (
    change_from,
    columns,
    figure,
    fraction_text,
    marked_status,
    printable,
)
from pr_models.errors import plural
from pr_models.language.counting import choice_text
from pr_models.problems.problem import how_walks_end, model_of
from pr_models.report.boosted import extends_menu
from pr_models.report.constraint_rows import constraint_remarks, constraint_rows
from pr_models.results.solution import Solution, choices_made, objective_of, single_changes

#: Each table has at most this many lines, so that the summary fits a screen.
_SHOWN = 10
_UNCHECKED = {
    "search": "from HiGHS's search, which verify cannot repeat",
    "solver": "from the native model's solver, NOT rechecked",
}


def summary(solution: Solution) -> str:
    objective = objective_of(solution)
    verb, better = ("maximize", "more") if objective.sense > 0 else ("minimize", "less")
    relaxed = ", links relaxed" if solution.relaxed else ""
    status = marked_status(solution.status, solution.bound_source)
    lines = [
        f"{status}: {verb} {printable(objective.text)[:200]}  ({solution.method}{relaxed})",
        *columns(_value_rows(solution, better)),
    ]
    if not model_of(solution.problem).surfer.has_one_damping:
        lines.insert(1, f"  {printable(how_walks_end(solution.problem))[:200]}")
    if solution.exact is not None:
        lines.append(f"  exact   {fraction_text(solution.exact, 200)}")
    sections = [
        lines,
        _changes(solution),
        _teleport(solution),
        _constraints(solution),
        list(map(printable, solution.notes)),
    ]
    return "\n\n".join("\n".join(section) for section in sections if section)


def _value_rows(solution: Solution, better: str) -> list[tuple[str, str, str]]:
    """The objective before and after, its bounds and the gap, each with a remark."""
    rows = []
    change = ""
    if not math.isnan(solution.baseline):
        rows.append(("before", figure(solution.baseline, 10), ""))
        change = change_from(solution.baseline, solution.value)
    rows.append(("after", figure(solution.value, 10), change))
    remark = _UNCHECKED.get(solution.bound_source)
    if remark:
        rows.append(("bound", figure(solution.bound, 10), remark))
    if is_proved(solution):
        proved = f"proved: no strategy gets {better}"
        rows.append(("checked" if remark else "bound", figure(solution.checked_bound, 10), proved))
    meaning = f"optimal means {solution.requested_gap:.2g} or less"
    return [*rows, ("gap", f"{solution.gap:.2g}", meaning)]


def is_proved(solution: Solution) -> bool:
    """Whether there is a checked bound to show beside the one that a solver reports."""
    return solution.bound_source != "solver" or math.isfinite(solution.checked_bound)


def _table(rows: Sequence[tuple[Any, ...]], total: int, indent: str = "  ") -> list[str]:
    """The first lines of a table, and one that counts those left out."""
    lines = columns(rows, indent)
    if total > _SHOWN:
        lines.append(f"  … and {total - _SHOWN:,} more")
    return lines


def _changes(solution: Solution) -> list[str]:
    changes = solution.changes
    if not changes and model_of(solution.problem).teleport is not None:
        return []
    made = choices_made(solution)
    of_choices = [
        (choice_text(c.name), c.edits, f"gain {c.gain + 0.0:+.3g}") for c in made[:_SHOWN]
    ]
    single = single_changes(solution)
    rows = [
        (
            change.action,
            f"{change.source} → {change.target}",
            f"{change.before:.3g} → {change.share:.3g}" if change.action == "weight" else "",
            f"gain {change.gain + 0.0:+.3g}",
        )
        for change in single[:_SHOWN]
    ]
    listed = _table(of_choices, len(made)) if made else []
    return [headline(solution), *listed, *_table(rows, len(single))]


def headline(solution: Solution) -> str:
    if extends_menu(solution):
        return f"{plural(len(solution.chosen), 'link')} to add to the menu"
    made = f"{plural(len(solution.chosen), 'choice')}: " if solution.chosen else ""
    return f"{made}{solution.changes!r}"


def _constraints(solution: Solution) -> list[str]:
    found = constraint_rows(solution)
    if not found:
        return []
    rows = [(r.label, r.value, r.limit, f"{r.slack:.2g}", r.price) for r in found[:_SHOWN]]
    header = ("constraint", "value", "limit", "slack", "dual value")
    counts = map(printable, constraint_remarks(solution, found))
    return [*_table([header, *rows], len(found), indent=""), *counts]


def teleport_changes(solution: Solution) -> list[tuple[str, float, float]]:
    """The pages whose share of the teleportation rises, most first, with both shares."""
    before, after = model_of(solution.problem).surfer.teleport, solution.teleport
    risen = np.flatnonzero(after > before * (1 + 1e-9))
    risen = risen[np.argsort((before - after)[risen], kind="stable")]
    names = solution.problem.graph.names[risen]
    return list(zip(names, before[risen].tolist(), after[risen].tolist(), strict=True))


def _teleport(solution: Solution) -> list[str]:
    if model_of(solution.problem).teleport is None:
        return []
    risen = teleport_changes(solution)
    rows = [(page, f"{before:.3g} → {after:.3g}") for page, before, after in risen[:_SHOWN]]
    heading = f"teleportation rises on {plural(len(risen), 'page')}"
    return [heading, *_table(rows, len(risen))]
