"""The explicit files of the model checkers Storm and PRISM.

Both have a line for each transition, and for each reward. Storm's transitions begin with the kind
of model. Each of PRISM's files begins with its sizes, and its labels are numbered.
"""

import os
import re
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import scipy.sparse as sp

from pr_models.errors import InputError, notices, one_of, plural, within
from pr_models.files.decoding import read_text
from pr_models.mdp.compiled import CompiledMDP
from pr_models.numerics.arrays import Array, first_flagged, mask_of

#: The columns of a table of transitions. In a file of rewards, the last holds the reward.
STATE, ACTION, TARGET, VALUE = range(4)
#: The largest number of a state or an action in a file; it fits a 32-bit index.
_MAX_INDEX = 2**30
#: The longest number that is read, which bounds the work of converting a fraction.
_NUMBER_LENGTH = 1000
#: An error quotes no more of a line than this.
_QUOTED_LENGTH = 80
#: If more states than this occur in no line, a state's number is taken to be mistyped.
_MOST_UNMENTIONED = 10_000
_COMMENT = r"^(#|//)"
_PRISM_KIND = re.compile(r"\s*# Transitions \((\w+)\)")
_PRISM_LABEL = re.compile(r'(\d{1,9})="([^"]+)"')
_FORMATS = (
    'the first line must be "mdp" or "dtmc", as in Storm\'s explicit format, or give the numbers '
    "of states, choices and transitions, as in PRISM's. Storm's DRN format and Cassandra's format "
    "(.mdp, .pomdp) are not read: load those with their own tools, and give the arrays to "
    "MDP.from_pairs."
)


class _Dialect(NamedTuple):
    """A Markov chain's lines have no action."""

    size: int
    has_actions: bool
    is_prism: bool


class _Lines:
    """The lines that are not blank, with one space between words."""

    def __init__(self, text: str) -> None:
        lines = pl.Series("text", [text]).str.split("\n").explode()
        words = pl.col("text").str.strip_chars().str.replace_all(r"\s{2,}|[^\S ]", " ")
        numbered = lines.to_frame().with_row_index("number", 1).with_columns(words)
        self.table = numbered.filter(pl.col("text") != "")

    def __len__(self) -> int:
        return len(self.table)

    def drop_comments(self) -> None:
        self.table = self.table.filter(~pl.col("text").str.contains(_COMMENT))

    def first(self) -> list[str]:
        return self.table["text"][0].split(" ") if len(self) else []

    def pop(self) -> list[str]:
        words = self.first()
        self.table = self.table[1:]
        return words

    def numbers(self, width: int) -> Array:
        """Integers and a last value on each line. A name of the action may follow."""
        cells = self.table["text"].str.splitn(" ", width + 1).struct.unnest().get_columns()
        *indices, values, name = cells
        columns = [_as_numbers(cell, is_integer=True) for cell in indices]
        table = np.column_stack([*columns, _as_numbers(values, is_integer=False)])
        has_more = name.str.contains(r"^\d| ").fill_null(False).to_numpy()
        out_of_range = ((table[:, :-1] < 0) | (table[:, :-1] > _MAX_INDEX)).any(axis=1)
        bad = has_more | out_of_range | ~np.isfinite(table).all(axis=1)
        expected = f"expected {width - 1} whole numbers and a finite value with a decimal point"
        self.refuse(bad, expected)
        return table

    def refuse(self, bad: Array, cause: str) -> None:
        at = first_flagged(bad)
        if at is not None:
            number, text = self.table.row(at)
            raise InputError(f'line {number} ("{text[:_QUOTED_LENGTH]}"): {cause}.')


def read_mdp(
    path: Path, rewards: list[Path], labels: str | Path | None, label: str | None
) -> tuple[CompiledMDP, dict[str, Array]]:
    """The MDP, and the states that have each label."""
    with within(path):
        records, dialect = _transitions(read_text(path))
    records = _with_loops_at_deadlocks(path, records, dialect.size)
    earned = np.zeros(len(records))
    distinct = {os.path.realpath(file): file for file in rewards}
    if len(distinct) < len(rewards):
        notices.warning("A file of rewards is given more than once, and counts once.")
    for file in distinct.values():
        with within(file):
            earned += _rewards(_Lines(read_text(file)), records, dialect)
    beside = path.with_suffix(".lab")
    if labels is None and (beside.exists() or label is not None):
        labels = beside
    sets = {}
    if labels is not None:
        with within(labels):
            sets = _labels(_Lines(read_text(Path(labels))), dialect.size)
    if label is not None:
        has_label = sets[one_of("label", label, sets)]
        earned[has_label[records[:, STATE].astype(int)]] += 1
    with within(path):
        mdp = _of_records(records, earned, dialect.size)
    mdp.initial = _initial_states(path, sets, dialect)
    return mdp, sets


def _of_records(records: Array, rewards: Array, size: int) -> CompiledMDP:
    """From records of state, action, next state and probability, each with a reward."""
    pair = _pair_numbers(records)
    pairs = np.zeros((pair.max() + 1, 2), int)
    pairs[pair] = records[:, [STATE, ACTION]]
    chance = records[:, VALUE]
    table = sp.csr_array((chance, (pair, records[:, TARGET].astype(int))), (len(pairs), size))
    totals = np.bincount(pair, chance)
    earned = np.bincount(pair, chance * rewards)
    means = np.divide(earned, totals, out=0 * totals, where=totals > 0)
    return CompiledMDP(pairs[:, STATE], pairs[:, ACTION], table, np.nan_to_num(means, nan=np.nan))


def _pair_numbers(records: Array) -> Array:
    """For each record, the place of its state and action among those that occur."""
    state, action = records[:, [STATE, ACTION]].astype(np.int64).T
    return np.unique(state * (action.max() + 1) + action, return_inverse=True)[1]


def _with_loops_at_deadlocks(path: Path, records: Array, size: int) -> Array:
    """A state with no transition stays put, as it does in both model checkers."""
    deadlocks = np.flatnonzero(~mask_of(records[:, STATE].astype(int), size))
    if not len(deadlocks):
        return records
    notices.warning(
        f"{path} has {plural(len(deadlocks), 'deadlock')}: state {deadlocks[0]} has no transition. "
        "Each such state is given a loop, as in PRISM and Storm."
    )
    loops = np.zeros((len(deadlocks), records.shape[1]))
    loops[:, STATE] = loops[:, TARGET] = deadlocks
    loops[:, VALUE] = 1
    return np.vstack([records, loops])


def _initial_states(path: Path, sets: dict[str, Array], dialect: _Dialect) -> Array | None:
    """None stands for all of them: Storm's format has no start but the label."""
    labelled = int(np.sum(sets.get("init", 0)))
    if labelled > 1:
        notices.warning(f'{path}: the start is uniform over the {labelled:,} states with "init".')
    if labelled:
        return sets["init"].copy()
    start = "state 0, as in PRISM" if dialect.is_prism else "uniform over all states"
    notices.warning(f'{path}: no state has the label "init", so the default start is {start}.')
    return np.arange(dialect.size) == 0 if dialect.is_prism else None


def _transitions(text: str) -> tuple[Array, _Dialect]:
    declared = _PRISM_KIND.match(text)
    if declared and declared[1] not in ("MDP", "DTMC"):
        raise InputError(f"it holds a {declared[1]}, and only an MDP or a DTMC is read.")
    lines = _Lines(text)
    lines.drop_comments()
    heading = lines.pop()
    sizes = _sizes(heading)
    kind = heading[0].lower() if heading else ""
    if kind not in ("mdp", "dtmc") and not sizes:
        raise InputError(_FORMATS)
    if sizes and any(":" in word for word in lines.first()):
        raise InputError("it has a row on each line: export it without PRISM's option rows.")
    has_actions = kind == "mdp" or len(sizes) == 3
    records = _records(lines, has_actions)
    size = int(records[:, [STATE, TARGET]].max()) + 1
    if sizes:
        _check_size("transitions", sizes[-1], len(records))
        _check_size("states", sizes[0], size)
    if size > 2 * len(records) + _MOST_UNMENTIONED:
        present = np.unique(records[:, STATE])
        missing = int(np.argmax(np.append(present, -1) != np.arange(len(present) + 1)))
        raise InputError(
            f"state {missing} has no action, and the states go up to {size - 1:,}: give each one, "
            "such as staying put."
        )
    if len(sizes) == 3:
        _check_size("choices", sizes[1], int(_pair_numbers(records).max()) + 1)
    return records, _Dialect(size, has_actions, bool(sizes))


def _sizes(heading: list[str]) -> list[int]:
    """The numbers of states, perhaps of choices, and of lines; none if it is no such heading."""
    are_numbers = all(word.isdecimal() and len(word) < _NUMBER_LENGTH for word in heading)
    return list(map(int, heading)) if are_numbers and len(heading) in (2, 3) else []


def _check_size(what: str, declared: int, found: int) -> None:
    if declared != found:
        raise InputError(
            f"the first line says that there are {declared:,} {what}, but there are {found:,}. Is "
            "the file whole, and of this model?"
        )


def _records(lines: _Lines, has_actions: bool) -> Array:
    """Records of state, action, next state and value. A Markov chain has only the action 0."""
    if not len(lines):
        raise InputError("has no entries.")
    return lines.numbers(4) if has_actions else np.insert(lines.numbers(3), ACTION, 0, axis=1)


def _rewards(lines: _Lines, records: Array, dialect: _Dialect) -> Array:
    """For each transition, from a file of state rewards or of transition rewards."""
    lines.drop_comments()
    if dialect.is_prism:
        sizes = _sizes(lines.pop())
        if not sizes:
            raise InputError("the first line must give the sizes, as that of the transitions does.")
        _check_size("states", sizes[0], dialect.size)
        _check_size("rewards", sizes[-1], len(lines))
        if not len(lines):
            return np.zeros(len(records))
    if len(lines.first()) == 2:
        rewarded, reward = lines.numbers(2).T
        lines.refuse(rewarded >= dialect.size, "there is no such state")
        of_states = np.bincount(rewarded.astype(int), reward, dialect.size)
        return of_states[records[:, STATE].astype(int)]
    given = _records(lines, dialect.has_actions)
    both = np.vstack([records, given])
    codes = _pair_numbers(both) * (_MAX_INDEX + 1) + both[:, TARGET].astype(np.int64)
    key = np.unique(codes, return_inverse=True)[1]
    record_key, given_key = np.split(key, [len(records)])
    lines.refuse(~np.isin(given_key, record_key), "there is no such transition")
    return np.bincount(given_key, given[:, VALUE], len(key))[record_key]


def _labels(lines: _Lines, size: int) -> dict[str, Array]:
    names = _storm_names(lines) if lines.first()[:1] == ["#DECLARATION"] else _prism_names(lines)
    cells = lines.table["text"].str.splitn(" ", 2).struct.unnest()
    states = _as_numbers(cells.to_series(0).str.strip_suffix(":"), is_integer=True)
    at = first_flagged(~((states >= 0) & (states < size)))
    if at is not None:
        state = cells[at, 0][:_QUOTED_LENGTH]
        raise InputError(f'line {lines.table["number"][at]}: there is no state "{state}".')
    marks = lines.table.select("number", state=states.astype(int), mark=cells.to_series(1))
    marks = marks.drop_nulls().with_columns(pl.col("mark").str.split(" "))
    sets = {name: np.zeros(size, bool) for name in names.values()}
    for (mark,), rows in marks.explode("mark").group_by("mark", maintain_order=True):
        with within(f"line {rows['number'][0]}"):
            sets[names[one_of("label", mark, names)]][rows["state"].to_numpy()] = True
    return sets


def _storm_names(lines: _Lines) -> dict[str, str]:
    """Take the declaration off the lines. Each label is marked by its own name."""
    lines.pop()
    names: list[str] = []
    end = first_flagged(lines.table["text"].str.contains(r"^#END( |$)").to_numpy())
    if end is None:
        raise InputError("labels must be declared between #DECLARATION and #END.")
    for _ in range(end):
        names += lines.pop()
    lines.pop()
    return {name: name for name in names}


def _prism_names(lines: _Lines) -> dict[str, str]:
    """The same, where each label is marked by a number."""
    lines.drop_comments()
    matches = [_PRISM_LABEL.fullmatch(word) for word in lines.pop()]
    if not (matches and all(matches)):
        raise InputError(
            "labels must be declared between #DECLARATION and #END, as Storm does, or in a first "
            'line such as 0="init" 1="goal", as PRISM does.'
        )
    return {match[1]: match[2] for match in matches if match}


def _as_numbers(cells: pl.Series, is_integer: bool) -> Array:
    """NaN where there is none. Each rare form, such as a fraction, is converted once."""
    numbers = cells.cast(pl.Int64 if is_integer else pl.Float64, strict=False).cast(pl.Float64)
    rare = cells.filter(numbers.is_null()).drop_nulls().unique()
    if len(rare):
        meanings = {text: _as_number(text, is_integer) for text in rare}
        numbers = numbers.fill_null(cells.replace_strict(meanings, default=None))
    return numbers.to_numpy()


def _as_number(text: str, is_integer: bool) -> float:
    if len(text) > _NUMBER_LENGTH:
        return np.nan
    try:
        if is_integer:
            return float(int(text))
        return float(Fraction(text) if "/" in text else text)
    except (ValueError, ZeroDivisionError, OverflowError):
        return np.nan
