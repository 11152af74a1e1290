"""Gymnasium's tables and Storm's explicit files."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, one_of, within
from pr_models.files.decoding import read_text
from pr_models.mdp.process import Process
from pr_models.numerics.arrays import Array


def of_gymnasium(table: Mapping[int, Any]) -> Process:
    def items(given: Any) -> Any:
        return given.items() if isinstance(given, Mapping) else enumerate(given)

    try:
        rows = [
            (s, a, *outcome)
            for s, own in items(table)
            for a, all_ in items(own)
            for outcome in all_
        ]
        state, action, chance, target, reward, done = np.array(rows, float).T
    except (TypeError, ValueError):
        raise InputError(
            "P[state][action] must list (probability, next state, reward, done)."
        ) from None
    size = len(table)
    for at in np.flatnonzero(~((target >= 0) & (target < size) & (state >= 0) & (state < size)))[
        :1
    ]:
        raise InputError(
            f"state {state[at]:g} leads to {target[at]:g}, but states go from 0 to {size - 1}."
        )
    goes_on = (
        np.bincount(state.astype(int), (chance > 0) & ((target != state) | (reward != 0)), size) > 0
    )
    ends = (done != 0) & goes_on[target.astype(int)]
    columns = [state, action, np.where(ends, size, target), chance, reward]
    if ends.any():
        columns = [np.append(c, v) for c, v in zip(columns, (size, 0, size, 1, 0), strict=True)]
    return _of_moves(np.column_stack(columns[:4]), columns[4], size + bool(ends.any()))


def of_storm(
    path: Path, rewards: str | Path | None, labels: str | Path | None, label: str | None
) -> tuple[Process, dict[str, Array]]:
    """The process, and the states that have each label."""
    with within(path):
        lines = _lines(path)
        kind = lines.pop(0)[1][0].lower() if lines and not lines[0][1][0].isdigit() else ""
        if kind not in ("mdp", "dtmc"):
            raise InputError(
                'the first line must be "mdp" or "dtmc", as in Storm\'s explicit format.'
            )
        moves = _numbers(lines, 4 if kind == "mdp" else 3)
        moves = moves if kind == "mdp" else np.insert(moves, 1, 0, axis=1)
        size = int(moves[:, [0, 2]].max()) + 1
        _check_states(moves, size)
    earned = np.zeros(len(moves)) if rewards is None else _rewards(Path(rewards), moves, size, kind)
    beside = path.with_suffix(".lab")
    labels = beside if labels is None and (beside.exists() or label is not None) else labels
    sets = {} if labels is None else _labels(Path(labels), size)
    if label is not None:
        earned += sets[one_of("label", label, sets)][moves[:, 0].astype(int)]
    with within(path):
        return _of_moves(moves, earned, size), sets


def _of_moves(moves: Array, rewards: Array, size: int) -> Process:
    """From rows of state, action, next state and probability, each with a reward."""
    pairs, pair = np.unique(moves[:, :2].astype(int), axis=0, return_inverse=True)
    _check_states(moves, size)
    table = sp.csr_array((moves[:, 3], (pair, moves[:, 2].astype(int))), (len(pairs), size))
    totals = np.bincount(pair, moves[:, 3])
    means = np.divide(
        np.bincount(pair, moves[:, 3] * rewards), totals, out=0 * totals, where=totals > 0
    )
    if pairs.min() < 0:
        raise InputError("states and actions are whole numbers from 0.")
    return Process(pairs[:, 0], pairs[:, 1], table, np.nan_to_num(means, nan=np.nan))


def _check_states(moves: Array, size: int) -> None:
    """Before anything of this size is made: each state needs a line of its own."""
    present = np.unique(moves[:, 0])
    if len(present) < size:
        missing = int(np.argmax(np.append(present, -1) != np.arange(len(present) + 1)))
        raise InputError(
            f"state {missing} has no action, and the states go up to {size - 1:,}: give each one, "
            "such as staying put."
        )


def _rewards(path: Path, moves: Array, size: int, kind: str) -> Array:
    """For each move, from a file of state rewards or of transition rewards."""
    with within(path):
        lines = _lines(path)
        state = moves[:, 0].astype(int)
        if lines and len(lines[0][1]) == 2:
            given = _numbers(lines, 2)
            _refuse(lines, given[:, 0] >= size, "there is no such state")
            return np.bincount(given[:, 0].astype(int), given[:, 1], size)[state]
        given = _numbers(lines, 4) if kind == "mdp" else np.insert(_numbers(lines, 3), 1, 0, axis=1)
        _, key = np.unique(np.vstack([moves[:, :3], given[:, :3]]), axis=0, return_inverse=True)
        _refuse(
            lines, ~np.isin(key[len(moves) :], key[: len(moves)]), "there is no such transition"
        )
        return np.bincount(key[len(moves) :], given[:, 3], len(key))[key[: len(moves)]]


def _labels(path: Path, size: int) -> dict[str, Array]:
    with within(path):
        lines = [
            (k + 1, line.split())
            for k, line in enumerate(read_text(path).split("\n"))
            if line.strip()
        ]
        marks = [cells[0] for _, cells in lines]
        if marks[:1] != ["#DECLARATION"] or "#END" not in marks:
            raise InputError("labels must be declared between #DECLARATION and #END.")
        end = marks.index("#END")
        sets = {name: np.zeros(size, bool) for _, cells in lines[1:end] for name in cells}
        for number, (state, *names) in lines[end + 1 :]:
            with within(f"line {number}"):
                if not (state.isdecimal() and len(state) < 12 and int(state) < size):
                    raise InputError(f'there is no state "{state}".')
                for name in names:
                    sets[one_of("label", name, sets)][int(state)] = True
        return sets


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    numbered = enumerate(read_text(path).split("\n"), 1)
    return [
        (k, cells)
        for k, line in numbered
        if (cells := line.split()) and not cells[0].startswith(("#", "//"))
    ]


def _numbers(lines: list[tuple[int, list[str]]], width: int) -> Array:
    """Whole numbers and a last value on each line. A name of the action may follow."""

    def row(cells: list[str]) -> list[float]:
        try:
            last = cells[width - 1]
            named = len(cells) == width or (len(cells) == width + 1 and not cells[-1][0].isdigit())
            return [
                *map(int, cells[: width - 1]),
                float(Fraction(last) if "/" in last else last) if named else np.nan,
            ]
        except (ValueError, IndexError, ZeroDivisionError, OverflowError):
            return [np.nan] * width

    if not lines:
        raise InputError("has no entries.")
    table = np.array([row([cell[:40] for cell in cells]) for _, cells in lines], float)
    bad = ~np.isfinite(table).all(axis=1) | ((table[:, :-1] < 0) | (table[:, :-1] > 2**30)).any(
        axis=1
    )
    _refuse(
        lines, bad, f"expected {width - 1} whole numbers and a finite value with a decimal point"
    )
    return table


def _refuse(lines: list[tuple[int, list[str]]], bad: Array, cause: str) -> None:
    for at in np.flatnonzero(bad)[:1]:
        raise InputError(f'line {lines[at][0]} ("{" ".join(lines[at][1])[:80]}"): {cause}.')
