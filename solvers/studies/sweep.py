"""Solve one problem over a range of one of its numbers."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pr_models.display.formatting import columns, marked_status
from pr_models.errors import InfeasibleError, InputError, NoStrategyError, number, one_of
from pr_models.language.controls import Teleport, Weights
from pr_models.language.expressions import Expression
from pr_models.mdp.problem import MDP, compiled_of
from pr_models.mdp.task import Task
from pr_models.problems.problem import Problem, as_problem
from pr_models.solvers.mdp.solve import RUN_KEYWORDS, solve_mdp
from pr_models.solvers.run import interruptible_series
from pr_models.solvers.solve import solve
from pr_models.web.values import is_one_number

_FIELDS = ("value", "baseline", "bound", "gap")
_FREE = Weights | Teleport
_MDP_PARAMETERS = ["discount", "horizon", "temperature"]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of `sweep`.

    Attributes:
        rows: for each point: `at`, `status`, `value`, `baseline`, `bound`, `gap`, the `price`
            (dual value) of the constraint that is swept, and `bound_source`. A vector's is the sum
            over its entries. The status may be "infeasible" or "no strategy", and the rest is then
            None. An MDP has no `baseline` or `bound_source`.
    """

    over: str
    objective: str
    rows: tuple[dict[str, Any], ...]

    def plot(self) -> Any:
        """The trade-off curve, as a Matplotlib figure."""
        from pr_models.report.figures import curve_figure

        return curve_figure(self.over, self.objective, self.rows)

    def __repr__(self) -> str:
        rows = [dict(row) for row in self.rows]
        for row in rows:
            row["status"] = marked_status(row["status"], row.pop("bound_source"))
        header = [self.over, *list(rows[0])[1:]]
        return "\n".join(columns([header, *(list(row.values()) for row in rows)], ""))


def sweep(
    problem: Problem | MDP,
    over: str,
    values: Iterable[float],
    executor: Executor | None = None,
    **settings: Any,
) -> Sweep:
    """Solve the problem once for each of the `values` of one of its numbers.

    Args:
        over: "damping", "freedom", or the name of a constraint. The value replaces the number on
            its right side: the 3 in `… <= 3`, or the 0.4 in `… >= 0.4 * rank(site)`. For an
            `MDP`: "discount", "horizon", "temperature", or the name of one of its `constraints`.
        executor: any `concurrent.futures` executor, such as Dask's `client.get_executor()`.
        settings: keywords for `solve`, or for `solve_mdp`.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> curve = pr.sweep(nine, "damping", [0.5, 0.85])
        >>> [round(row["value"], 4) for row in curve.rows]
        [0.5888, 0.7937]
    """
    if isinstance(problem, MDP):
        constraints, others = list(settings.get("constraints") or {}), _MDP_PARAMETERS
    else:
        constraints, others = list(as_problem(problem).constraints), ["damping", "freedom"]
    one_of("parameter", over, [*constraints, *others])
    points = [number(f"a value of {over}", value) for value in values]
    if not points:
        raise InputError("there is nothing to sweep: give at least one value.")
    # The extremes are tried first, so that a mistake shows before any work is done.
    extremes = min(points), max(points)
    if isinstance(problem, MDP):
        stated = {name: value for name, value in settings.items() if name not in RUN_KEYWORDS}
        mdp = compiled_of(problem)
        tasks = [Task.of(mdp, **_varied_settings(stated, over, at)) for at in extremes]
        unnumbered = "total" if tasks[0].target is None else "chance of the goal"
        objective = unnumbered if over in _MDP_PARAMETERS else tasks[0].criterion
    else:
        for extreme in extremes:
            _varied(problem, over, extreme)
        objective = repr(problem.objective)
    job = partial(_row, problem, over, over in constraints, settings)
    with interruptible_series():
        rows = tuple(map(job, points) if executor is None else executor.map(job, points))
    return Sweep(over, objective, rows)


def _row(
    problem: Problem | MDP, over: str, has_price: bool, settings: dict[str, Any], at: float
) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys([*_FIELDS, "price"] if has_price else _FIELDS)
    row = {"at": at, "status": "", **row, "bound_source": None}
    try:
        if isinstance(problem, MDP):
            solution: Any = solve_mdp(problem, **_varied_settings(settings, over, at))
        else:
            solution = solve(_varied(problem, over, at), **settings)
    except (InfeasibleError, NoStrategyError) as error:
        row["status"] = "infeasible" if isinstance(error, InfeasibleError) else "no strategy"
        return row
    row |= {name: getattr(solution, name, None) for name in ("status", "bound_source", *_FIELDS)}
    if has_price:
        row["price"] = float(np.sum(np.asarray(solution.constraints[over].price)))
    return row


def _varied_settings(settings: dict[str, Any], over: str, value: float) -> dict[str, Any]:
    constraints = settings.get("constraints") or {}
    if over in constraints:
        rule = constraints[over]
        varied = (*rule[:2], value) if isinstance(rule, tuple | list) else rule
        return settings | {"constraints": {**constraints, over: varied}}
    if settings.get(over) is not None:
        raise InputError(f"{over} is swept, so leave out {over}={settings[over]!r}.")
    return settings | {over: int(value) if over == "horizon" and value.is_integer() else value}


def _varied(problem: Problem, over: str, value: float) -> Problem:
    if over in problem.constraints:
        rule = problem.constraints[over]
        terms = rule.right.terms
        if len(terms) > 1 or (terms and rule.right.constant):
            raise InputError(
                f'"{over}" has several numbers on its right side: move all but one to the left.'
            )
        right = Expression(((value, terms[0][1]),)) if terms else Expression((), value)
        constraints = {**problem.constraints, over: replace(rule, right=right)}
        return problem.replace(constraints=constraints)
    if over == "damping":
        if not is_one_number(problem.damping):
            raise InputError("the damping is a table, which one number cannot vary: give a number.")
        return problem.replace(damping=value)
    if not any(isinstance(control, _FREE) for control in problem.controls):
        raise InputError(
            "only a weights or teleport control has a freedom, and this problem has none."
        )
    controls = [replace(c, freedom=value) if isinstance(c, _FREE) else c for c in problem.controls]
    return problem.replace(controls=controls)
