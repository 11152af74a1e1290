"""Lists of pages and links, and tables of their values."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from pr_models.errors import InputError, notices, within
from pr_models.files.decimals import looks_numeric, numbers, numeric_columns, optional_numbers
from pr_models.files.decoding import as_utf8, read_bytes
from pr_models.files.headers import PAGE, VALUE, layout_of, names_links
from pr_models.files.named import PICK_A_COLUMN, Named
from pr_models.files.sheets import BINARY_TABLES, load_table
from pr_models.files.tables import HeaderTest, Table, column_key, parse_table
from pr_models.numerics.arrays import Array

_PAGE_COLUMNS = f'"page, value" or "source, target, value". {PICK_A_COLUMN}'


def read_table(path: str | Path, is_header: HeaderTest) -> Table:
    table = load_table(read_bytes(path), is_header)
    if table.frame.is_empty():
        raise InputError("has no rows: check that it is the right file.")
    if table.preamble:
        notices.info(f'{Path(path).name}: passed over the title "{table.preamble[0][:60]}".')
    return table


def mention_unused(path: str | Path, table: Table, used: Collection[int | None]) -> None:
    """Name the other columns that hold anything."""
    unused = [table.label(k) for k in range(table.width) if k not in used and table[k].count()]
    if unused:
        columns = "column" if len(unused) == 1 else "columns"
        notices.warning(f"{Path(path).name}: left out the {columns} {', '.join(unused[:8])}.")


def read_named(path: str | Path, remedy: str = _PAGE_COLUMNS) -> Named:
    """A table of `page, value` or of `source, target, value`."""
    with within(path):
        table = _with_unknown_header(read_table(path, _names_values))
        keys, value = _value_columns(table, remedy)
        table.refuse_extra_cells()
        mention_unused(path, table, [*keys, value])
        names = [_names(table, key) for key in keys]
        targets = names[1] if len(names) > 1 else None
        return Named(names[0], targets, numbers(table, value), is_from_file=True)


def _with_unknown_header(table: Table) -> Table:
    """Take the first row as the header if it has a word above the last column of numbers."""
    last = max(numeric_columns(table.with_header(), range(table.width)), default=table.width - 1)
    if table.header is not None or any(map(str.isdigit, table.first_row()[last])):
        return table
    top = table[last][:1]
    is_word = top.count() and not top.cast(pl.Float64, strict=False).count()
    return table.with_header() if is_word and looks_numeric(table[last]).any() else table


def link_columns(table: Table) -> tuple[int | None, int | None]:
    layout = layout_of([column_key(name) for name in table.header or ()])
    return (table.find(layout.source), table.find(layout.target)) if layout else (None, None)


def _value_columns(table: Table, remedy: str) -> tuple[list[int], int]:
    """The columns that name a page or a link, and the column of values."""
    keys = list(link_columns(table))
    if None in keys or table.width == 2:
        keys = [table.find(PAGE)]
    others = [k for k in range(table.width) if k not in keys]
    value = others[0] if len(others) == 1 else table.find(VALUE)
    numeric = numeric_columns(table, others)
    if value is None and len(numeric) == 1:
        value = numeric[0]
    if None in keys and value in (1, 2) and value < table.width - 1 and numeric == [value]:
        keys = list(range(value))  # remarks follow the numbers
    elif None in keys and table.width in (2, 3):
        value = table.width - 1 if table.find(VALUE) is None else table.find(VALUE)
        keys = [k for k in range(table.width) if k != value]
    if None in keys or value is None:
        raise InputError(f"needs the columns {remedy}")
    return [key for key in keys if key is not None], value


def read_links(
    path: str | Path, expected: Collection[str] = (), weighted: bool = False
) -> list[tuple[Any, ...]]:
    """A table of `source, target`. Other columns are mentioned, unless they are expected.

    If it may be `weighted`, a row that has a cell under `weight` gives a triple.
    """
    with within(path):
        table = read_table(path, names_links)
        source, target = link_columns(table)
        if table.header is None and table.width != 2:
            raise InputError('needs the columns "source, target".')
        if source is None or target is None:
            source, target = 0, 1
        weight = table.find(["weight"]) if weighted else None
        known = (table.find([key]) for key in expected)
        mention_unused(path, table, [source, target, weight, *known])
        links = zip(_names(table, source), _names(table, target), strict=True)
        return _with_weights(links, table, weight)


def read_choices(path: str | Path) -> list[tuple[Any, ...]]:
    """A table of `choice, source, target, action, weight`. With no action, a link is added."""
    with within(path):
        table = read_table(path, names_links)
        choice, action = table.find(["choice", "name"]), table.find(["action"])
        source, target = link_columns(table)
        if choice is None or source is None or target is None:
            raise InputError('needs the columns "choice, source, target, action".')
        weight = table.find(["weight"])
        mention_unused(path, table, [choice, source, target, action, weight])
        table.refuse(table[choice].is_null(), "the choice's name is missing: fill it in.")
        actions = ["add"] * len(table.frame)
        if action is not None:
            given = table[action].str.to_lowercase().fill_null("")
            complaint = 'the action is "{}": write add or remove.'
            table.refuse(~given.is_in(["add", "remove"]), complaint, action)
            actions = given.to_list()
        rows = zip(*(_names(table, k) for k in (choice, source, target)), actions, strict=True)
        return _with_weights(rows, table, weight)


def _with_weights(
    rows: Iterable[tuple[Any, ...]], table: Table, column: int | None
) -> list[tuple[Any, ...]]:
    """Each row, followed by its number in that column if it has one."""
    pairs = zip(rows, optional_numbers(table, column).tolist(), strict=True)
    return [row if math.isnan(weight) else (*row, weight) for row, weight in pairs]


def as_choices(rows: Iterable[Sequence[Any]]) -> dict[str, dict[str, list[tuple[Any, ...]]]]:
    choices: dict[str, dict[str, list[tuple[Any, ...]]]] = {}
    for name, source, target, action, *weight in rows:
        choices.setdefault(name, {}).setdefault(action, []).append((source, target, *weight))
    return choices


def read_pages(
    path: str | Path, known: Mapping[str, int], places: Callable[[list[str]], Array]
) -> Array:
    """The indices of the pages that a file names: one a line, or in a column called "page"."""

    def is_header(keys: list[str]) -> bool:
        return any(key in PAGE and key not in known for key in keys)

    with within(path):
        data = read_bytes(path)
        if data.startswith(BINARY_TABLES):
            table = load_table(data, is_header)
            column = table.find(PAGE) or 0
            mention_unused(path, table, [column])
            return places(_names(table, column))
        data = as_utf8(data)
        lines = [_cell(line, known) for line in data.decode().split("\n")]
        lines = [line for line in lines if line in known or (line and line[0] != "#")]
        first = next((k for k, line in enumerate(lines) if line in known), len(lines))
        if first and first < len(lines) and _is_heading(lines[:first], known):
            notices.info(f'{Path(path).name}: passed over the heading "{lines[0][:60]}".')
            lines = lines[first:]
        elif first:
            table = parse_table(data, is_header)
            named = table.find(PAGE)
            if named is not None and table.width != 1:
                mention_unused(path, table, [named])
                lines = _names(table, named)
            if lines and is_header([column_key(lines[0])]):
                lines = lines[1:]
        if not lines:
            raise InputError("names no page: list one a line.")
        return places(lines)


def _is_heading(lines: list[str], known: Mapping[str, int]) -> bool:
    """A column's name, or words that no page's name could be."""
    are_words = all(" " in line for line in lines) and not any(" " in name for name in known)
    return are_words or column_key(lines[-1]) in PAGE


def _cell(line: str, known: Mapping[str, int]) -> str:
    """A line of a one-column file, which a spreadsheet may have quoted or padded."""
    for name in (line.rstrip("\r"), line.strip()):
        if name in known:
            return name
    line = line.strip().rstrip(",;\t ")
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"', line)
    return quoted[1].replace('""', '"').strip() if quoted else line


def _names(table: Table, column: int) -> list[str]:
    table.refuse(table[column].is_null(), "a page's name is missing: fill it in or delete the row.")
    return table[column].to_list()


def _names_values(keys: list[str]) -> bool:
    return names_links(keys) or (any(k in PAGE for k in keys) and sum(map(bool, keys)) > 1)
