"""What a user gives to `audit`, as tables with a row for each step of a horizon, or with one row.

Some arrays can be read in several ways, as when there are as many steps as states. Each reading is
audited. Values are turned into those of the maximisation, and what is left out is NaN.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import InputError, within
from pr_models.mdp.compiled import ROW_TOLERANCE, CompiledMDP
from pr_models.mdp.tables import by_label, by_pair, by_state, policy_by_name
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, first_flagged, mask_of


class Given(NamedTuple):
    """`weights` is the policy. It `is_by_place` if integers are not read as the actions' names."""

    values: Array | None
    q: Array | None
    weights: Array | None
    is_by_place: bool


def readings(task: Task, values: Any, q: Any, policy: Any) -> list[Given]:
    mdp = task.mdp
    values, q, policy = (by_label(mdp, given) for given in (values, q, policy))
    steps = task.horizon or 1
    all_values: Sequence[Array | None] = [None]
    all_q: Sequence[Array | None] = [None]
    policies: Sequence[tuple[Array | None, bool]] = [(None, False)]
    if values is not None:
        with within("values"):
            found = _tables(task, values, [partial(by_state, mdp)], (steps, steps + 1))
        all_values = [task.sense * table for table, _ in found]
    if q is not None:
        with within("q"):
            found = _tables(task, q, [partial(by_pair, mdp)], (steps,))
        all_q = [task.sense * table for table, _ in found]
    if policy is not None:
        by_place = partial(_by_place, mdp)
        readers = [partial(policy_by_name, mdp)]
        if not (isinstance(policy, Mapping) or _has_dicts(policy)):
            in_arrays = [by_place, partial(by_pair, mdp)]
            readers = in_arrays if mdp.actions.are_numbers else readers + in_arrays
        with within("strategy"):
            found = _tables(task, policy, readers, (steps,))
        names = () if mdp.actions.are_numbers else mdp.actions.listed
        differ = any(isinstance(name, Integral) and name != k for k, name in enumerate(names))
        policies = [
            (np.broadcast_to(table, (steps, len(mdp.state))), differ and reader is by_place)
            for table, reader in found
        ]
    return [Given(one, other, *rest) for one, other, rest in product(all_values, all_q, policies)]


def _tables(
    task: Task, given: Any, readers: Sequence[Callable[[Any], Array]], lengths: tuple[int, ...]
) -> list[tuple[Array, Any]]:
    """Each table that a reader makes of a layout, with that reader."""
    found = []
    failures = []
    for rows, reader in product(_layouts(task, given, lengths), readers):
        try:
            found.append((np.array([reader(row) for row in rows]), reader))
        except InputError as error:
            failures.append(error)
    if found:
        return found
    if task.horizon is None:
        raise failures[0]
    hint = f"Over this horizon, give that once, or for each of the {task.horizon:,} steps."
    raise InputError(f"{failures[0]} {hint}" if failures else hint)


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


def deciding(task: Task) -> Array:
    """Flags for the states in which an action is taken."""
    has_ended = task.mdp.is_terminal
    if task.target is not None:
        has_ended = has_ended | task.target
    if task.goal is not None:
        has_ended = has_ended | task.goal.states | task.goal.infeasible
    return ~has_ended


def visited(task: Task, weights: Array) -> Array:
    """Flags for the states that a policy may be in, at each step of a horizon and at its end."""
    state = task.mdp.state
    is_taken = (weights > 0) & deciding(task)[state]
    if task.horizon is None:
        return task.mdp.graph.descendants(task.start > 0, is_taken[0])[None]
    rows = [task.start > 0]
    for taken in is_taken:
        rows.append((taken & rows[-1][state]) @ task.transitions > 0)
    return np.array(rows)


def completed(task: Task, weights: Array, judged: Array) -> Array:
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
