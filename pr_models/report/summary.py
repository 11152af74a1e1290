"""The summary of a solution that `print` and the command line show."""

import math
from typing import Any

from pr_models.display.formatting import columns, figure, fraction_text, marked_status, printable
from pr_models.errors import plural
from pr_models.language.controls import Menu
from pr_models.language.counting import choice_text
from pr_models.numerics.arrays import by_falling
from pr_models.problems.problem import how_walks_end, model_of
from pr_models.report.constraint_rows import constraint_remarks, constraint_rows
from pr_models.report.overview import change_groups
from pr_models.results.changes import ADD, arrays_of
from pr_models.results.solution import Solution, choices_made, objective_of
from pr_models.web.graph import names_at

#: Each table has at most this many lines, so that the summary fits a screen.
_SHOWN = 10
#: Up to this many changes are listed one by one, and more are summed up.
_SINGLY = 30
_UNCHECKED = {
    "search": "from HiGHS's search, which verify cannot repeat",
    "solver": "from the native model's solver, NOT rechecked",
}


def summary(solution: Solution) -> str:
    objective = objective_of(solution)
    verb = "maximize" if objective.sense > 0 else "minimize"
    relaxed = ", links relaxed" if solution.relaxed else ""
    status = marked_status(solution.status, solution.bound_source)
    lines = [
        f"{status}: {verb} {printable(objective.text)[:200]}  ({solution.method}{relaxed})",
        *columns(value_rows(solution)),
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


def value_rows(solution: Solution) -> list[tuple[str, str, str]]:
    """The objective before and after, its bounds and the gap, each with a remark."""
    before, after = solution.baseline, solution.value
    rows = [] if math.isnan(before) else [("before", figure(before, 10), "")]
    change = ""
    if 0 < abs(before) < math.inf:
        change = f"{round((after - before) / abs(before), 12) + 0.0:+.2%}"
    rows.append(("after", figure(after, 10), change))
    remark = _UNCHECKED.get(solution.bound_source)
    if remark:
        rows.append(("bound", figure(solution.bound, 10), remark))
    if solution.bound_source != "solver" or math.isfinite(solution.checked_bound):
        better = "more" if objective_of(solution).sense > 0 else "less"
        proved = f"proved: no strategy gets {better}"
        rows.append(("checked" if remark else "bound", figure(solution.checked_bound, 10), proved))
    meaning = f"optimal means {solution.requested_gap:.2g} or less"
    return [*rows, ("gap", f"{solution.gap:.2g}", meaning)]


def _table(rows: list[Any], total: int, indent: str = "  ") -> list[str]:
    """The first lines of a table, and one that counts those left out."""
    lines = columns(rows, indent)
    if total > _SHOWN:
        lines.append(f"  … and {total - _SHOWN:,} more")
    return lines


def _changes(solution: Solution) -> list[str]:
    if not solution.changes and model_of(solution.problem).teleport is not None:
        return []
    made = choices_made(solution)
    choices = [(choice_text(c.name), c.edits, f"gain {c.gain + 0.0:+.3g}") for c in made[:_SHOWN]]
    graph, rows = solution.problem.graph, []
    for group in change_groups(solution, _SINGLY):
        links = " → ".join(
            names_at(graph, pages)[0] if len(pages) == 1 else plural(len(pages), "page")
            for pages in (group.sources, group.targets)
        )
        amount = f"{group.links:,} links" if group.links > 1 else group.shares
        rows.append((group.verb, links, amount, f"gain {group.gain + 0.0:+.3g}"))
    return [headline(solution), *_table(choices, len(made)), *columns(rows)]


def headline(solution: Solution) -> str:
    is_menu = [type(control) for control in solution.problem.controls] == [Menu]
    if is_menu and set(arrays_of(solution.changes).action.tolist()) == {ADD}:
        return f"{plural(len(solution.chosen), 'link')} to add to the menu"
    made = f"{plural(len(solution.chosen), 'choice')}: " if solution.chosen else ""
    return f"{made}{solution.changes!r}"


def _constraints(solution: Solution) -> list[str]:
    found = constraint_rows(solution)
    if not found:
        return []
    rows = [(r.label, r.value, r.limit, f"{r.slack:.2g}", r.dual) for r in found[:_SHOWN]]
    header = ("constraint", "value", "limit", "slack", "dual value")
    counts = map(printable, constraint_remarks(solution, found))
    return [*_table([header, *rows], len(found), indent=""), *counts]


def teleport_changes(solution: Solution) -> list[tuple[str, float, float]]:
    """The pages whose share of the teleportation rises, most first, with both shares."""
    before, after = model_of(solution.problem).surfer.teleport, solution.teleport
    risen = by_falling(after - before, after > before * (1 + 1e-9))
    names = solution.problem.graph.names[risen]
    return list(zip(names, before[risen].tolist(), after[risen].tolist(), strict=True))


def _teleport(solution: Solution) -> list[str]:
    if model_of(solution.problem).teleport is None:
        return []
    risen = teleport_changes(solution)
    rows = [(page, f"{before:.3g} → {after:.3g}") for page, before, after in risen[:_SHOWN]]
    heading = f"teleportation rises on {plural(len(risen), 'page')}"
    return [heading, *_table(rows, len(risen))]
