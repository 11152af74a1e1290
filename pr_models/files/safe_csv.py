"""CSV that a spreadsheet cannot mistake for formulas.

A name that starts with `=`, `+`, `-`, `@`, a tab or a carriage return, after any apostrophes, is
written with one more apostrophe in front. Reading takes exactly that one off again.
"""

import codecs
from collections.abc import Mapping
from io import BytesIO
from typing import IO, Any, NamedTuple

import polars as pl

_FORMULA = r"'*[=+\-@\t\r]"


class Coded(NamedTuple):
    """A dictionary-encoded column: its cells are `texts[codes]`."""

    texts: Any
    codes: Any


def write_csv(columns: Mapping[str, Any], file: IO[bytes]) -> None:
    """Write text as text, and numbers in full precision."""
    file.write(as_csv(columns))  # Polars would hide the kind of an OSError


def for_spreadsheets(columns: Mapping[str, Any]) -> bytes:
    """The same, with the byte-order mark without which Excel misreads all that is not ASCII."""
    data = as_csv(columns)
    return data if data.isascii() else codecs.BOM_UTF8 + data


def unescaped(cells: pl.Series) -> pl.Series:
    return cells.str.replace(f"^'({_FORMULA})", "$1")


def as_csv(columns: Mapping[str, Any]) -> bytes:
    file = BytesIO()
    pl.DataFrame([_series(name, values) for name, values in columns.items()]).write_csv(file)
    return file.getvalue()


def _series(name: str, values: Any) -> pl.Series:
    if isinstance(values, Coded):
        return _series(name, values.texts).gather(values.codes)
    if getattr(values, "dtype", None) == "O":
        cells = pl.Series(name, values.tolist(), pl.String)
    else:
        cells = pl.Series(name, values)
    return cells.str.replace(f"^({_FORMULA})", "'$1") if cells.dtype == pl.String else cells
