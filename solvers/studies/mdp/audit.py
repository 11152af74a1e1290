"""`audit` for an MDP, under any criterion.

What was given is read as tables, with a row for each step of a horizon, or with one row. Values are
turned into those of the maximisation, and what is left out is NaN. Some arrays can be read in
several ways, as when there are as many steps as states. The best reading's verdict is returned.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from pr_models.errors import Error, InputError, NoStrategyError, number, within
from pr_models.mdp.compiled import ROW_TOLERANCE, CompiledMDP
from pr_models.mdp.problem import MDP, compiled_of
from pr_models.mdp.solution import MDPSolution, provenance_of
from pr_models.mdp.tables import by_label, by_pair, by_state, policy_by_name
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, first_flagged, mask_of
from pr_models.solvers.mdp.solve import solve_mdp, solve_task
from pr_models.solvers.run import Run
from pr_models.solvers.studies.audit_result import Audit
from pr_models.solvers.studies.mdp.exact_totals import exact_values
from pr_models.solvers.studies.mdp.verdict import Verdict, deciding

T = TypeVar("T")

#: An optimum that is proved to this gap counts as exact, however small the tolerance.
_EXACT_GAP = 1e-9
_BY_PLACE = "the policy's integers are read as places in `mdp.actions`, not as the actions' names."
_OWN = "under constraints, values are read as the policy's own: yours, or else the certified one."
_LAGRANGIAN = "under constraints, values are read as the Lagrangian's, at the optimal dual values."


def audit_mdp(
    mdp: MDP, values: Any, q: Any, policy: Any, optimal: bool, tolerance: float, **criterion: Any
) -> Audit:
    compiled = compiled_of(mdp)
    has_values = values is not None or q is not None
    if compiled.implicit and not (q is None and policy is None):
        raise InputError("a policy or q needs listed actions: give values instead.")
    if not optimal and (policy is None or not has_values):
        raise InputError("optimal=False checks a policy's values: give strategy, and values or q.")
    solution = _certified(mdp, tolerance, criterion) if optimal else None
    task = Task.of(compiled, **criterion) if solution is None else provenance_of(solution).task
    is_from_start = criterion.get("start") is not None or bool(task.constraints)
    best = None
    if solution is not None and not task.constraints:
        best = exact_values(task, solution, tolerance)
    elif solution is not None and policy is None:
        policy = solution.policy
        if policy is None or compiled.implicit:
            raise InputError(
                "under constraints, audit needs a stationary policy of listed actions."
            )
    references = [best]
    if solution is not None and task.constraints and has_values:
        reward = task.lagrangian(solution.certificate.prices).value
        free = replace(task, reward=reward, constraints=())
        with suppress(Error):  # its total may be unbounded from states that no start leads to
            references.append(exact_values(free, solve_task(free, Run(), "auto"), tolerance))

    def judge(values: Any, q: Any, policy: tuple[Array | None, bool], reference: Any) -> Verdict:
        weights, is_by_place = policy
        verdict = Verdict(task, tolerance, solution, best, is_from_start)
        if is_by_place:
            verdict.notes.append(_BY_PLACE)
        if weights is None and q is not None and is_from_start and best:
            later = best.expected_q(best.table)[len(q) :]
            weights = best.greedy(np.vstack([np.fmax(q, -np.inf), later]))
        judged = np.ones(((task.horizon or 0) + 1, len(compiled)), bool)
        if is_from_start and weights is not None:
            judged = _visited(task, weights)
        else:
            judged &= ~verdict.states_left_at_zero(values, q)
        if weights is not None:
            weights = _completed(task, weights, judged)
        if has_values:
            exact = reference or exact_values(task, weights, tolerance)
            verdict.judge_values(exact, values, q, weights, judged)
            if task.constraints:
                verdict.notes.append(_LAGRANGIAN if reference else _OWN)
        if weights is not None:
            verdict.judge_policy(weights, judged)
        return verdict

    steps = task.horizon or 1
    readings = product(
        _values("values", task, values, by_state, (steps, steps + 1)),
        _values("q", task, q, by_pair, (steps,)),
        _policies(task, policy),
        references,
    )
    return min(_successes(judge, readings), key=_preference).audit()


def _certified(mdp: MDP, tolerance: float, criterion: dict[str, Any]) -> MDPSolution:
    gap = min(number("gap", criterion.pop("gap", _EXACT_GAP), 0, 1), _EXACT_GAP)
    solution = solve_mdp(mdp, gap=gap, **criterion)
    if not solution.gap <= max(tolerance, _EXACT_GAP):
        raise NoStrategyError(
            f"the optimum is proved only to a gap of {solution.gap:.2g}, so nothing can be audited "
            f"to {tolerance:.2g}. Allow a larger tolerance, or lift any time_limit."
        )
    return solution


def _preference(verdict: Verdict) -> tuple[Any, ...]:
    is_by_place = _BY_PLACE in verdict.notes
    if verdict.passed:
        return 0, is_by_place
    return 1, is_by_place, not verdict.causes, verdict.least_tolerance, len(verdict.findings)


def _successes(job: Callable[..., T], cases: Iterable[tuple[Any, ...]]) -> list[T]:
    """The results for the arguments that the job accepts; if there are none, its first error."""
    found = []
    failures = []
    for arguments in cases:
        try:
            found.append(job(*arguments))
        except InputError as error:
            failures.append(error)
    if not found:
        raise failures[0] if failures else InputError("its length does not fit.")
    return found


def _values(name: str, task: Task, given: Any, reader: Any, lengths: tuple[int, ...]) -> list[Any]:
    if given is None:
        return [None]
    with within(name):
        return [task.sense * table for table, _ in _tables(task, given, [reader], lengths)]


def _policies(task: Task, given: Any) -> list[tuple[Array | None, bool]]:
    """Each reading, and whether it takes integers for places though they are also names."""
    if given is None:
        return [(None, False)]
    mdp = task.mdp
    steps = task.horizon or 1
    readers: list[Any] = [policy_by_name]
    if not (isinstance(by_label(mdp, given), Mapping) or _has_dicts(given)):
        readers = (
            [_by_place, by_pair] if mdp.actions.are_numbers else [*readers, _by_place, by_pair]
        )
    differ = any(isinstance(a, Integral) and a != k for k, a in enumerate(mdp.actions.listed))
    with within("strategy"):
        return [
            (np.broadcast_to(table, (steps, len(mdp.state))), differ and reader is _by_place)
            for table, reader in _tables(task, given, readers, (steps,))
        ]


def _tables(
    task: Task, given: Any, readers: list[Any], lengths: tuple[int, ...]
) -> list[tuple[Array, Any]]:
    """Each table that a reader makes of a layout, with that reader."""

    def read(rows: Sequence[Any], reader: Any) -> tuple[Array, Any]:
        return np.array([reader(task.mdp, row) for row in rows]), reader

    try:
        return _successes(
            read, product(_layouts(task, by_label(task.mdp, given), lengths), readers)
        )
    except InputError as error:
        if task.horizon is None:
            raise
        hint = f"Over this horizon, give that once, or for each of the {task.horizon:,} steps."
        raise InputError(f"{error} {hint}") from None


def _layouts(task: Task, given: Any, lengths: tuple[int, ...]) -> Iterator[Sequence[Any]]:
    """One item; or over a horizon, one for each step, along the first axis or the last."""
    if task.horizon is None or not _has_dicts(given):
        yield [given]
    if task.horizon is None or isinstance(given, Mapping) or not np.iterable(given):
        return
    array = given if isinstance(given, np.ndarray) else np.fromiter(given, object)
    if len(array) in lengths and np.iterable(array[0]):
        yield list(array)
    with suppress(ValueError):  # a ragged list has no last axis
        array = given if isinstance(given, np.ndarray) else np.array(given, object)
    if array.ndim > 1 and array.shape[-1] in lengths:
        yield list(np.moveaxis(array, -1, 0))


def _has_dicts(given: Any) -> bool:
    return isinstance(given, list | tuple) and any(isinstance(item, Mapping) for item in given)


def _by_place(mdp: CompiledMDP, policy: Any) -> Array:
    return (by_state(mdp, policy)[mdp.state] == mdp.action).astype(float)


def _visited(task: Task, weights: Array) -> Array:
    """Flags for the states that a policy may be in, at each step of a horizon and at its end."""
    state = task.mdp.state
    is_taken = (weights > 0) & deciding(task)[state]
    if task.horizon is None:
        return task.mdp.graph.descendants(task.start > 0, is_taken[0])[None]
    rows = [task.start > 0]
    for taken in is_taken:
        rows.append((taken & rows[-1][state]) @ task.transitions > 0)
    return np.array(rows)


def _completed(task: Task, weights: Array, judged: Array) -> Array:
    """The policy, with the first action wherever it has none and needs none."""
    mdp = task.mdp
    firsts = mdp.starts[:-1]
    weights = np.where(np.isnan(weights), 0, weights)
    totals = np.add.reduceat(np.where(weights < 0, np.nan, weights), firsts, axis=1)
    is_valid = np.abs(totals - 1) <= ROW_TOLERANCE
    state = first_flagged((judged[: len(weights)] & deciding(task) & ~is_valid).any(axis=0))
    if state is not None:
        raise InputError(
            f"in {mdp.states.phrase(state)}, the policy has none of that state's actions, and no "
            f"mixture of them. {mdp.choices_in(state)}"
        )
    first_actions = mask_of(firsts, len(mdp.state))
    return np.where(is_valid[:, mdp.state], weights / totals[:, mdp.state], first_actions)
