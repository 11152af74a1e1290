"""The summary of a solution that `print` and the command line show."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pr_models.display.formatting import change_from, columns, figure, fraction_text, printable
from pr_models.problems.problem import sense_of

if TYPE_CHECKING:
    from pr_models.results.solution import Solution

SHOWN = 10


def summary(solution: Solution, shown: int = SHOWN) -> str:
    problem = solution.problem
    verb, better = ("maximize", "more") if sense_of(problem) > 0 else ("minimize", "less")
    searched = solution.bound_source == "search"
    relaxed = ", links relaxed" * solution.relaxed
    lines = [
        f"{solution.status}: {verb} {printable(problem.objective)[:200]}  "
        f"({solution.method}{relaxed})",
        *columns(
            [
                ("before", figure(solution.baseline, 10), ""),
                (
                    "after",
                    figure(solution.value, 10),
                    change_from(solution.baseline, solution.value),
                ),
                *[
                    (
                        "bound",
                        figure(solution.bound, 10),
                        "from HiGHS's search, which verify cannot repeat",
                    )
                ]
                * searched,
                (
                    "checked" if searched else "bound",
                    figure(solution.checked_bound, 10),
                    f"proved: no strategy gets {better}",
                ),
                ("gap", f"{solution.gap:.2g}", f"asked for {solution.requested_gap:.2g}"),
            ]
        ),
    ]
    if solution.exact is not None:
        lines.append(f"  exact   {fraction_text(solution.exact, 200)}")
    sections = [
        lines,
        _changes(solution, shown),
        _constraints(solution),
        list(map(printable, solution.notes)),
    ]
    return "\n\n".join("\n".join(section) for section in sections if section)


def _changes(solution: Solution, shown: int) -> list[str]:
    changes = solution.changes
    rows = [
        (
            change.action,
            f"{change.source} → {change.target}",
            f"{change.before:.3g} → {change.share:.3g}" * (change.action == "weight"),
            f"gain {change.gain + 0.0:+.3g}",
        )
        for change in changes[:shown]
    ]
    more = [f"  … and {len(changes) - shown:,} more"] * (len(changes) > shown)
    return [repr(changes), *columns(rows), *more]


def _constraints(solution: Solution) -> list[str]:
    results = sorted(solution.constraints.items(), key=lambda item: -abs(item[1].price))
    rows = [(name, r.value, r.limit, f"{r.slack:.2g}", r.price) for name, r in results[:SHOWN]]
    more = [f"  … and {len(results) - SHOWN:,} more"] * (len(results) > SHOWN)
    header = ("constraint", "value", "limit", "slack", "price")
    return [*columns([header, *rows], ""), *more] if rows else []
