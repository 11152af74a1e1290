"""Adjacency matrices in files: Matrix Market, SciPy, MATLAB up to version 7, and plain tables."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np
import polars as pl
import scipy.sparse as sp

from pr_models.errors import InputError, one_of
from pr_models.files.decimals import looks_numeric, numbers
from pr_models.files.decoding import refusing
from pr_models.files.quoting import lines_of
from pr_models.files.tables import Table
from pr_models.io.graphs.assembly import Found, ReadOptions, ReadReport
from pr_models.io.graphs.objects import is_matrix, of_matrix
from pr_models.web.graph import check_size

_INTEGER = r"[+-]?\d+"
_REAL = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"


def of_market(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    import scipy.io

    lines = text.lstrip().replace(b"\r\n", b"\n").rstrip() + b"\n"
    with refusing((ValueError, OverflowError, RuntimeError), "is not valid Matrix Market: {}"):
        rows, columns, entries, layout, field, _ = scipy.io.mminfo(BytesIO(lines))
        check_size(max(rows, columns), entries)
        if field == "complex" or rows != columns:
            cause = "is complex" if field == "complex" else "is not square"
            raise InputError(f"the matrix {cause}. A graph needs a square matrix of real weights.")
        if entries > 2 * len(lines):
            raise InputError("the matrix is cut short: fetch the file again.")
        _check_entries(text, layout, field)
        return of_matrix(scipy.io.mmread(BytesIO(lines)), options, report, field != "pattern")


def of_npz(data: bytes, options: ReadOptions, report: ReadReport) -> Found:
    with refusing(Exception, "holds no sparse matrix: write it with scipy.sparse.save_npz."):
        matrix = sp.load_npz(BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format()
    return of_matrix(matrix, options, report)


def _check_entries(text: bytes, layout: str, field: str) -> None:
    """SciPy reads a number as far as it can, so it would take 0,5 for 0."""
    lines = lines_of(text).str.strip_chars()
    places = (~lines.str.starts_with("%") & (lines != "")).arg_true()[1:]
    cells = [r"\d+", r"\d+"] if layout == "coordinate" else []
    if field != "pattern":
        cells.append(_INTEGER if field == "integer" else _REAL)
    pattern = r"\s+".join(cells)
    malformed = places.filter(~lines.gather(places).str.contains(f"^{pattern}$"))
    if len(malformed):
        at = malformed[0]
        raise InputError(
            f'line {at + 1} ("{lines[at][:80]}") is no entry of this matrix: correct it.'
        )


def of_matlab(data: bytes, options: ReadOptions, report: ReadReport) -> Found:
    """The file's one square matrix. Its one list of as many texts names the pages."""
    variables = _loaded(data)
    squares = [name for name, value in variables.items() if _is_square(value)]
    if not squares:
        raise InputError(
            f"holds no square matrix, only {', '.join(variables)[:200] or 'nothing'}. Save the "
            "links with sparse(source, target, 1, n, n)."
        )
    if options.sheet is None and len(squares) > 1:
        choices = ", or ".join(f'sheet = "{name}"' for name in squares[:8])
        raise InputError(f"holds {len(squares)} square matrices. Choose one with {choices}.")
    name = one_of("matrix", options.sheet or squares[0], squares)
    matrix = variables[name]
    lists = [value for value in variables.values() if _is_names(value, matrix.shape[0])]
    report.kind = f'the MATLAB matrix "{name}"'
    report.applies("sheet")
    # Moler's surfer, which made harvard500.mat, saves G and U, with a column for each source.
    if name == "G" and any(value is variables.get("U") for value in lists) and not options.source:
        options = replace(options, source="columns")
        report.remarks.append(
            'G and U are as the program surfer saves them, so a column is a source; source = "rows"'
            " reverses that."
        )
    found = of_matrix(matrix, options, report)
    return replace(found, names=list(lists[0])) if len(lists) == 1 else found


def _loaded(data: bytes) -> dict[str, Any]:
    import scipy.io

    with refusing(Exception, "is no MATLAB file that can be read ({}): save it again."):
        with warnings.catch_warnings(action="ignore"):
            # scipy-stubs does not know that loadmat takes an open file.
            nested = scipy.io.loadmat(BytesIO(data), simplify_cells=True)  # type: ignore[arg-type]
        variables = dict(_flattened(nested, ""))
        for value in variables.values():
            if isinstance(value, sp.csc_array | sp.csc_matrix):
                value.check_format()
    return variables


def _flattened(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Fields of structures too, such as the Problem.A of the SuiteSparse collection."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _is_square(value: Any) -> bool:
    is_numeric = is_matrix(value) and value.dtype.kind in "biufc"
    return is_numeric and value.ndim == 2 and value.shape[0] == value.shape[1] > 1


def _is_names(value: Any, size: int) -> bool:
    is_list = isinstance(value, np.ndarray) and value.shape == (size,)
    return is_list and all(isinstance(name, str) for name in value) and len(set(value)) == size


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
