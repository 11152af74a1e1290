"""A table that is an adjacency matrix, with or without the names of its pages."""

from dataclasses import replace

import numpy as np
import polars as pl

from pr_models.errors import InputError
from pr_models.files.decimals import looks_numeric, numbers
from pr_models.files.tables import Table
from pr_models.io.graphs.assembly import Found, ReadReport
from pr_models.io.graphs.objects import of_matrix
from pr_models.io.graphs.options import ReadOptions


def as_matrix(table: Table, options: ReadOptions, report: ReadReport) -> Found | None:
    """The links of the table, if it is a matrix."""
    names_columns = options.target is not None or options.source not in (None, "rows", "columns")
    if options.format != "matrix" and (options.format or table.header or names_columns):
        return None
    square = _square_part(table)
    if square is None and (options.format == "matrix" or _has_labels_twice(table)):
        raise InputError(
            "is no square matrix of numbers. If pages are named, the first row and the first "
            f"column must have the same names.{table.shown()}"
        )
    if square is None or not (options.format or _is_surely_matrix(*square, table, report)):
        return None
    cells, names = square
    filled = replace(cells, frame=cells.frame.fill_null("0"))
    values = np.column_stack([numbers(filled, k) for k in range(cells.width)])
    report.kind = "a matrix"
    return replace(of_matrix(values, options, report), names=names)


def _has_labels_twice(table: Table) -> bool:
    """Whether an empty corner has the same names beside it and below it, as only a matrix has."""
    if table.frame.is_empty() or table[0][0] is not None:
        return False
    labels = pl.Series(table.first_row()[1:], dtype=pl.String)
    return bool((labels.is_in(table[0].implode()) & ~looks_numeric(labels)).sum() > 1)


def _square_part(table: Table) -> tuple[Table, list[str] | None] | None:
    """The numbers, with the columns in the order of the rows, and the names if there are any."""
    height, width = len(table.frame), table.width
    if height not in (width, width + 1) or width < 2:
        return None
    top, side = table.first_row(), table[0].fill_null("").to_list()[1:]
    # R writes no cell above the names of the rows.
    labels = top[:-1] if top[0] and not top[-1] else top[1:]
    if len({name.casefold() for name in side}) == len(side):
        spelling = {name.casefold(): name for name in side}
        labels = [spelling.get(label.casefold(), label) for label in labels]
    has_both = height == width and sorted(labels) == sorted(side) and len(set(side)) == len(side)
    names: list[str] | None
    if has_both and not (top[-1] and looks_numeric(table[0][:1]).all()):
        columns, names = [1 + labels.index(name) for name in side], side
    else:
        columns, names = list(range(width)), top if height > width else None
    if names is not None and not all(names):
        return None
    frame = table.frame if names is None else table.frame[1:]
    cells = [frame[str(k)].alias(str(place)) for place, k in enumerate(columns)]
    # Under two sets of the same names, a stray word is a faulty cell, which will be named.
    are_numbers = looks_numeric(pl.concat(cells).drop_nulls())
    are_mostly_numbers = 2 * are_numbers.sum() > len(are_numbers)
    if not (are_numbers.all() or (len(columns) < width and are_mostly_numbers)):
        return None
    return Table(frame.select("row", *cells), None, table.separator), names


def _is_surely_matrix(
    cells: Table, names: list[str] | None, table: Table, report: ReadReport
) -> bool:
    """Up to three columns of numbers may also be an edge list, and more an adjacency list."""
    if cells.width < table.width:
        return True
    if names is not None and looks_numeric(pl.Series(names)).all():
        return False
    values = pl.concat([cells[k] for k in range(cells.width)])
    has_fractional_names = not pl.concat([cells[0], cells[1]]).str.contains(r"^\d+$").all()
    if values.null_count() or (cells.width == 2 and not has_fractional_names):
        return False
    if has_fractional_names or (cells.width > 3 and (values == "0").sum() > 1):
        return True
    if values.is_in(["0", "1"]).all():
        report.doubt(
            'it may be a matrix or a list of weighted links. Set format = "matrix", or '
            'format = "edges".',
            table,
        )
    return False
