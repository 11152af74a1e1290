"""Read what users give for each state, or for each state and action: arrays, grids and dicts.

An array may leave out the state that was added for the end of an episode, and a dict any terminal
state. What is left out is read as NaN.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, within
from pr_models.mdp.actions import as_matrix, as_vector
from pr_models.mdp.compiled import CompiledMDP, has_matrix_per_action, pair_values, quoted
from pr_models.numerics.arrays import Array, first_flagged, mask_of


def by_label(mdp: CompiledMDP, given: Any) -> Any:
    """Where states have names, a pandas Series or DataFrame is read as a dict, by its index."""
    if mdp.states.are_numbers or not hasattr(given, "iloc"):
        return given
    return given.to_dict() if given.ndim == 1 else given.to_dict("index")


def by_state(mdp: CompiledMDP, given: Any, left_out: float = np.nan) -> Array:
    """A number for each state."""
    if not isinstance(given, Mapping):
        return _padded(mdp, _flattened(mdp, as_vector(given)), left_out)
    values = np.full(len(mdp), left_out, float)
    for state, entry in _entries(mdp, given):
        values[state] = _number(mdp.states.phrase(state), entry)
    return values


def by_pair(mdp: CompiledMDP, given: Any) -> Array:
    """A number for each state and action. Those of actions that a state lacks are dropped."""
    if not isinstance(given, Mapping):
        table = as_vector(given)
        # A solution has no columns for last actions that are ruled out everywhere.
        is_narrow = table.shape[-1] == mdp.action.max() + 1
        width = table.shape[-1] if is_narrow else len(mdp.actions.listed)
        return _padded(mdp, _flattened(mdp, table, width))[mdp.state, mdp.action]
    values = np.full(len(mdp.state), np.nan)
    for state, entry in _entries(mdp, _nested(mdp, given)):
        with within(mdp.states.phrase(state)):
            values[mdp.coordinates_of(state)] = _row(mdp, state, entry)
    return values


def state_values(mdp: CompiledMDP, given: Any) -> Array:
    """A finite number for each state. It is 0 by default, and in a terminal state left out."""
    values = np.zeros(len(mdp)) if given is None else by_state(mdp, by_label(mdp, given))
    values[mdp.is_terminal & np.isnan(values)] = 0
    refuse_missing(mdp, values, np.ones(len(mdp), bool))
    return values


def refuse_missing(mdp: CompiledMDP, values: Array, needed: Array) -> None:
    state = first_flagged(needed & ~np.isfinite(values))
    if state is not None:
        raise InputError(
            f"{mdp.states.phrase(state)} has no finite value: give one for each of the "
            f"{len(mdp.states.listed):,} states."
        )


def costs_of(mdp: CompiledMDP, given: Any) -> Array:
    """Values in any shape that rewards may have, or a grid or a dict, for each coordinate."""
    given = by_label(mdp, given)
    if isinstance(given, Mapping):
        nested = _nested(mdp, given)
        has_rows = any(np.iterable(entry) for _, entry in _entries(mdp, nested))
        values = by_pair(mdp, nested) if has_rows else by_state(mdp, nested)[mdp.state] * mdp.mass
    elif isinstance(given, list | tuple) and mdp.implicit and len(given) == len(mdp):
        values = _costs_by_state(mdp, given)
    else:
        values = _costs_in_array(mdp, given)
    values[mdp.is_terminal[mdp.state] & np.isnan(values)] = 0
    mdp.refuse(np.isnan(values), "has no cost: give a finite one")
    mdp.refuse(np.isinf(values), "has the cost {}: give a finite one", values)
    return values


def distribution(mdp: CompiledMDP, start: Any) -> Array:
    """From a state, or from weights. A dict needs only those that are not 0."""
    if start is None:
        return np.full(len(mdp), 1 / len(mdp))
    with within("start"):
        start = by_label(mdp, start)
        weights = by_state(mdp, {start: 1.0} if _is_name(mdp, start) else start, left_out=0)
        if not ((np.isfinite(weights) & (weights >= 0)).all() and weights.any()):
            raise InputError("give a state, or a weight for each state: 0 or more, and not all 0.")
    return weights / weights.sum()


def flags(mdp: CompiledMDP, given: Any) -> Array:
    """From one state, several, or True or False for each."""
    remedy = f"give states, or True or False for each of the {len(mdp.states.listed):,} states"
    if isinstance(given, str) and mdp.states.are_numbers:
        raise InputError(f'{remedy}. For a label, give mdp.labels["{given}"].')
    given = by_label(mdp, given)
    if isinstance(given, Mapping):
        given = [key for key, flag in given.items() if flag is not False and flag is not np.False_]
    if _is_name(mdp, given):
        given = [given]
    items = given if isinstance(given, np.ndarray) else np.fromiter(given, object)
    table = items
    if items.dtype == object:
        with suppress(ValueError):  # names need not form an array
            table = np.array(items.tolist())
    if table.dtype == bool:
        return _padded(mdp, _flattened(mdp, table)) == 1
    are_numbers = mdp.states.are_numbers and table.dtype.kind in "iu" and table.ndim == 1
    if are_numbers and ((table >= 0) & (table < len(mdp))).all():
        numbers = table
    else:
        numbers = np.array([*map(mdp.states.number, items)], int)
    has_repeats = len(numbers) > len(np.unique(numbers))
    if has_repeats and len(numbers) >= len(mdp.states.listed) and set(items) <= {0, 1}:
        raise InputError(f"these look like flags, but are the numbers 0 and 1: {remedy}.")
    return mask_of(numbers, len(mdp))


def policy_by_name(mdp: CompiledMDP, given: Any) -> Array:
    """The probability of each state's each action, from a dict, or a list or grid of names."""
    if not isinstance(given, Mapping):
        items = np.fromiter(given if np.iterable(given) else [], object)
        if len(items) != len(mdp.states.listed):
            # Its cells may be tuples, which NumPy would take for one more axis.
            rows = [row if isinstance(row, list | np.ndarray) else [row] for row in items]
            grid = [np.fromiter(row, object) for row in rows]
            is_grid = len(set(map(len, grid))) == 1
            items = _flattened(mdp, np.array(grid) if is_grid else items)
        given = dict(zip(mdp.states.listed, items, strict=False))
    weights = np.zeros(len(mdp.state))
    for state, entry in _entries(mdp, _nested(mdp, given)):
        own = mdp.coordinates_of(state)
        if mdp.is_terminal[state]:
            continue
        with within(mdp.states.phrase(state)):
            if isinstance(entry, Mapping | list | np.ndarray):
                weights[own] = _row(mdp, state, entry)
            elif entry is not None or mdp.actions.find(None) is not None:
                weights[own] = mdp.action[own] == mdp.actions.find(entry)
                if not weights[own].any():
                    raise InputError(f"it has no action {quoted(entry)}. {mdp.choices_in(state)}")
    return weights


def _is_name(mdp: CompiledMDP, given: Any) -> bool:
    """Whether this is meant as one state, though it may be mistyped, and not as a collection."""
    if isinstance(given, str) or not np.iterable(given) or mdp.states.find(given) is not None:
        return True
    looks_like_one = isinstance(given, tuple) and isinstance(mdp.states.listed[0], tuple)
    return looks_like_one and all(mdp.states.find(item) is None for item in given)


def _entries(mdp: CompiledMDP, given: Mapping[Any, Any]) -> Iterator[tuple[int, Any]]:
    """Each state's number and its entry. A `defaultdict` has one for every state."""
    for name, entry in given.items():
        yield mdp.states.number(name), entry
    if default := getattr(given, "default_factory", None):
        missing = (name not in given for name in mdp.states.listed)
        yield from ((state, default()) for state, is_missing in enumerate(missing) if is_missing)


def _nested(mdp: CompiledMDP, given: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """A dict by state, from one that may be by `(state, action)`."""
    is_pair = (isinstance(key, tuple) and len(key) == 2 for key in given)
    if not all(is_pair) or all(mdp.states.find(key) is not None for key in given):
        return given
    if all(mdp.states.find(state) is None for state, _ in given):
        return given
    default = getattr(given, "default_factory", None)
    row = dict.fromkeys(mdp.actions.listed, default()) if default else {}
    nested = {name: dict(row) for name in mdp.states.listed}
    for (state, action), entry in given.items():
        nested.setdefault(state, {})[action] = entry
    return nested


def _row(mdp: CompiledMDP, state: int, entry: Any) -> Array:
    """The numbers of one state's actions, from a dict by action or a list for all the actions."""
    own = mdp.action[mdp.coordinates_of(state)]
    width = len(mdp.actions.listed)
    if isinstance(entry, Mapping):
        default = getattr(entry, "default_factory", None)
        row = np.full(width, default() if default else np.nan, float)
        for name, value in entry.items():
            action = mdp.actions.number(name)
            row[action] = _number(mdp.actions.phrase(action), value)
        return row[own]
    if mdp.is_terminal[state]:
        return np.full(len(own), np.nan)
    row = as_vector(entry)
    if row.shape != (width,):
        raise InputError(f"give a dict by action, or a number for each of the {width} actions.")
    return row[own]


def _number(owner: str, entry: Any) -> float:
    try:
        return np.nan if entry is None else float(entry)
    except (TypeError, ValueError):
        raise InputError(f"{owner} has {entry!r}: give a number.") from None


def _flattened(mdp: CompiledMDP, array: Array, *width: int) -> Array:
    """A row for each state, from a grid with a cell for each, in their order.

    A grid with more cells, such as walls, is indexed by the states, which must be its coordinates.
    """
    states = mdp.states.listed
    depth = array.ndim - len(width)
    grid = array.shape[:depth]
    if depth > 0 and array.shape[depth:] == width:
        if math.prod(grid) in (len(states), len(mdp)):
            return array.reshape(-1, *width)
        if isinstance(states[0], tuple):
            with suppress(ValueError):
                cells = np.array(states)
                if cells.dtype.kind == "i" and cells.min() >= 0 and grid == (*cells.max(0) + 1,):
                    return array[*cells.T]
    wanted = f"a row of {width[0]} actions" if width else "one item"
    raise InputError(
        f"give {wanted} for each of the {len(states):,} states. These have the shape {array.shape}."
    )


def _padded(mdp: CompiledMDP, rows: Array, filler: float = np.nan) -> Array:
    return np.concatenate([rows, np.full((len(mdp) - len(rows), *rows.shape[1:]), filler)])


def _costs_in_array(mdp: CompiledMDP, given: Any) -> Array:
    size = len(mdp.states.listed)
    if has_matrix_per_action(given, len(mdp.actions.listed)):
        if mdp.ignoring_done is not None and np.shape(given[0]) == (size, size):
            padded = [sp.block_diag([as_matrix(matrix), [[0]]]) for matrix in given]
            return pair_values("costs", padded, mdp.state, mdp.action, mdp.ignoring_done)
        if np.shape(given[0]) == (len(mdp), len(mdp)):
            return pair_values("costs", given, mdp.state, mdp.action, mdp.transitions)
    table = as_vector(given)
    if table.shape == (mdp.given_pairs,) and mdp.given_pairs != len(mdp):
        return table[mdp.order]
    if table.ndim > 1 and table.shape[-1] >= len(mdp.actions.listed):
        with suppress(InputError):
            table = _padded(mdp, _flattened(mdp, table, table.shape[-1]))
            return table[mdp.state, mdp.action]
    with suppress(InputError):
        table = by_state(mdp, table)
    return pair_values("costs", table, mdp.state, mdp.action, mdp.transitions)


def _costs_by_state(mdp: CompiledMDP, given: Any) -> Array:
    """From one item for each state: a cost for each coordinate, or one cost for a step."""
    parts = list(zip(given, mdp.by_state(mdp.mass), strict=True))
    if any(np.shape(part) not in ((), mass.shape) for part, mass in parts):
        raise InputError("give each state one cost, or one for each of its coordinates.")
    costs = [np.array(part, float) * (1 if np.ndim(part) else mass) for part, mass in parts]
    return np.concatenate(costs)
