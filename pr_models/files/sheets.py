"""Tables that are not text: workbooks, Parquet files and data frames."""

from io import BytesIO
from typing import Any

import polars as pl

from pr_models.errors import InputError, one_of
from pr_models.files.decoding import as_utf8, check_archive, refusing
from pr_models.files.tables import HeaderTest, Table, parse_table, table_of_rows, tidy

#: Stands between the items of a cell that holds a list, as in the files of advertools.
LIST_MARK = "@@"
_PARQUET = b"PAR1"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
#: The first bytes of every table that is not text.
BINARY_TABLES = (_PARQUET, *_WORKBOOKS)


def load_table(
    data: bytes, is_header: HeaderTest, separator: str | None = None, sheet: str | None = None
) -> Table:
    """A table in any of the forms that it is saved in."""
    if data.startswith(_PARQUET):
        errors = pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError
        with refusing(errors, "the Parquet file is damaged or cut short: write it again."):
            return of_frame(pl.read_parquet(BytesIO(data)))
    if data.startswith(_WORKBOOKS):
        return _of_workbook(data, is_header, sheet)
    return parse_table(as_utf8(data), is_header, separator)


def of_frame(frame: Any) -> Table:
    """From Polars or pandas."""
    header = list(map(str, frame.columns))
    if isinstance(frame, pl.DataFrame):
        columns = [_as_text(column) for column in frame]
    else:
        columns = [_of_pandas(column) for _, column in frame.items()]
    if not columns:
        raise InputError("has no columns.")
    cells = pl.DataFrame({str(k): column for k, column in enumerate(columns)})
    return tidy(Table(cells.with_row_index("row", 1), header))


def _of_pandas(column: Any) -> pl.Series:
    filled = column.dropna()
    if len(filled) and isinstance(filled.iloc[0], list):
        column = column.map(lambda items: LIST_MARK.join(map(str, items)), na_action="ignore")
    cells = column.astype(str).astype(object).where(column.notna(), None)
    return pl.Series(cells.tolist(), dtype=pl.String)


def _as_text(column: pl.Series) -> pl.Series:
    """The column as text; empty if its type has no text form."""
    if isinstance(column.dtype, pl.List | pl.Array) and not column.dtype.inner.is_nested():
        return column.cast(pl.List(pl.String)).list.join(LIST_MARK)
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
        return pl.Series([None] * len(column), dtype=pl.String)
    return column.cast(pl.String)


def _of_workbook(data: bytes, is_header: HeaderTest, sheet: str | None) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    if data.startswith(b"PK"):
        check_archive(data)
    complaint = "is no workbook that can be read. If it is an archive, unpack it first."
    with refusing(CalamineError, complaint):
        book = CalamineWorkbook.from_filelike(BytesIO(data))
        names = book.sheet_names if sheet is None else [one_of("sheet", sheet, book.sheet_names)]
        sheets = {name: book.get_sheet_by_name(name, load_merged_cells=False) for name in names}
        cells = {name: own.to_python(skip_empty_area=False) for name, own in sheets.items()}
    texts = {name: [list(map(_cell, row)) for row in rows] for name, rows in cells.items()}
    tables = {name: table_of_rows(rows, is_header) for name, rows in texts.items() if rows}
    tables = {name: table for name, table in tables.items() if table.header} or tables
    if len(tables) != 1:
        raise InputError(
            f"{len(tables)} sheets could hold the table ({', '.join(tables)}): name one with the "
            f"option sheet."
        )
    return next(iter(tables.values()))


def _cell(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
