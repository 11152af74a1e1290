"""Edge lists: a source, a target and perhaps a weight on each row. Names stay as typed."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from pr_models.errors import InputError, did_you_mean
from pr_models.files.decimals import looks_numeric, numbers
from pr_models.files.headers import SOURCE, TARGET, WEIGHT, names_links
from pr_models.files.tables import HeaderTest, Table, column_key
from pr_models.io.graphs.assembly import Account, Found, by_name
from pr_models.io.graphs.options import ReadOptions
from pr_models.numerics.arrays import Array

_NAME_THEM = "Name the columns with the options source and target."
#: A header is told from the data by this many first rows, so that large files take no longer.
_HEADER_SAMPLE_ROWS = 1000


def header_test(options: ReadOptions) -> HeaderTest:
    named = [column_key(end) for end in (options.source, options.target) if isinstance(end, str)]
    if options.header is False:
        return lambda keys: False
    if not named:
        return names_links
    return lambda keys: all(key in keys for key in named) or names_links(keys)


def with_ends(table: Table, options: ReadOptions, account: Account) -> tuple[Table, int, int]:
    """The table with its header settled, and the columns of the sources and the targets."""
    if table.preamble and not any(line.startswith(("#", "%")) for line in table.preamble):
        account.remarks.append(f'Passed over the title "{table.preamble[0][:60]}".')
    if table.frame.is_empty():
        raise InputError("has no links: check that it is the right file.")
    if table.width < 2:
        raise InputError(
            f'has one column ("{table[0][0][:80]}"), and links need a source and a target. '
            "If another character separates them, give it as the option separator."
        )
    table = _with_header_settled(table, options, account)
    source = column(table, options.source, SOURCE, "source")
    target = column(table, options.target, TARGET, "target")
    if source is None or target is None:
        source, target = _default_ends(table, source, target, account)
    if source == target:
        raise InputError(f"source and target are the same column. {_NAME_THEM}")
    if table.header is not None and table.width > len(table.header):
        complaint = "has more cells than the header. Put a name that holds the separator in quotes."
        table.refuse(table[table.width - 1].is_not_null(), complaint)
    return table, source, target


def _with_header_settled(table: Table, options: ReadOptions, account: Account) -> Table:
    """Decide whether a first row with none of the usual column names is a header."""
    if table.header is not None or options.header is False:
        return table
    named = any(isinstance(end, str) for end in (options.source, options.target, options.weight))
    if options.header or named or _starts_with_header(table):
        return table.with_header()
    if _first_names_are_unique(table):
        account.remarks.append(
            f'The first row ("{table[0][0]}", "{table[1][0]}") is taken as a link; if it '
            "names the columns, set header = true."
        )
    return table


def _default_ends(
    table: Table, source: int | None, target: int | None, account: Account
) -> tuple[int, int]:
    """Unless they are named, sources are in the first column and targets in the second."""
    if table.width > 3 or source == 1 or target == 0:
        message = (
            f"cannot tell which of the {table.width} columns hold the links "
            f"({', '.join(table.header or table.first_row())[:200]}). {_NAME_THEM}"
        )
        if table.header is None:
            message += ' For a page and its targets on each line, set format = "adjlist".'
        raise InputError(message)
    source = source or 0
    target = 1 if target is None else target
    if table.header is not None:
        source_name = table.header[source]
        target_name = table.header[min(target, len(table.header) - 1)]
        account.remarks.append(f'Links are taken to lead from "{source_name}" to "{target_name}".')
    return source, target


def column(table: Table, given: str | int | None, usual: tuple[str, ...], what: str) -> int | None:
    """The column that an option gives by name or by number from 1, or else one of a usual name."""
    if given is None or isinstance(given, bool):
        return table.find(usual)
    if isinstance(given, int):
        if not 1 <= given <= table.width:
            raise InputError(f"{what} is column {given}, but columns go from 1 to {table.width}.")
        return given - 1
    header = table.header or []
    found = header.index(given) if given in header else table.find([column_key(given)])
    if found is None:
        raise InputError(f'there is no column "{given}" for {what}. {did_you_mean(given, header)}')
    return found


def edge_list(
    table: Table, source: int, target: int, options: ReadOptions, account: Account
) -> Found:
    hint = ' For lines of any length, set format = "adjlist".' if table.header is None else ""
    for end, name in ((source, "source"), (target, "target")):
        table.refuse(
            table[end].is_null(), f"the {name} is missing: fill it in or delete the row.{hint}"
        )
    found = by_name(table[source], table[target])
    weight = None if options.weight is False else column(table, options.weight, WEIGHT, "weight")
    spare = [k for k in range(table.width) if k not in (source, target, weight)]
    if options.weight is not False and weight is None and table.header is None and len(spare) == 1:
        weight = spare.pop()
        complaint = (
            'the third column is read as weights, but holds "{}". Set weight = false to ignore it, '
            'or format = "adjlist" for a page and its targets on each line.'
        )
        table.refuse(~looks_numeric(table[weight]), complaint, weight)
        account.remarks.append("The third column is taken as weights; weight = false ignores it.")
    direction = table.find(["type"])
    both_ways: Array | bool = any(
        "undirected" in line.lower() or line.startswith("% sym") for line in table.preamble
    )
    if direction in spare and table[direction].str.contains("(?i)^(un)?directed$").all():
        spare.remove(direction)
        both_ways = table[direction].str.contains("(?i)^un").fill_null(False).to_numpy()
    unused = [f'"{table.header[k]}"' for k in spare if table.header and table[k].count()]
    if unused:
        noun = "columns" if len(unused) > 1 else "column"
        account.left_out.append(f"the {noun} {', '.join(unused[:8])}")
    weights = None if weight is None else _weights(table, weight, account)
    return replace(found, weights=weights, both_ways=both_ways)


def _weights(table: Table, weight: int, account: Account) -> Array | None:
    """The numbers in the column of weights; None if it is empty."""
    if not table[weight].count():
        account.remarks.append("The column of weights is empty, so every link weighs 1.")
        return None
    weights = numbers(table, weight)
    complaint = 'the weight "{}" is negative. Correct it, or set weight = false to ignore weights.'
    table.refuse(pl.Series(weights < 0), complaint, weight)
    return weights


def _first_names_are_unique(table: Table) -> bool:
    first = table.first_row()[:2]
    rest = table.frame[1:]
    is_word = not looks_numeric(pl.Series(first)).any() and not any("/" in cell for cell in first)
    return is_word and len(rest) > 0 and not any(rest[end].is_in(first).any() for end in "01")


def _starts_with_header(table: Table) -> bool:
    """Whether the first row is words, over a column of nothing but numbers or addresses."""
    if not _first_names_are_unique(table):
        return False
    for k in range(table.width):
        cells = table[k][:_HEADER_SAMPLE_ROWS]
        for typed in (looks_numeric(cells), cells.str.contains("/", literal=True).fill_null(False)):
            if cells[0] is not None and not typed[0] and typed[1:].all():
                return True
    return False
