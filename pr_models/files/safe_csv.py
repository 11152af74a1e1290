"""CSV that a spreadsheet cannot mistake for formulas.

A name that starts with `=`, `+`, `-`, `@`, a tab or a carriage return, after any apostrophes, is
written with one more apostrophe in front. Reading takes exactly that one off again.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import IO, Any

import polars as pl

_FORMULA = r"'*[=+\-@\t\r]"


def write_csv(columns: Mapping[str, Any], file: IO[bytes]) -> None:
    """Write text as text, and numbers in full precision."""
    frame = pl.DataFrame([_series(name, values) for name, values in columns.items()])
    frame.with_columns(pl.col(pl.String).str.replace(f"^({_FORMULA})", "'$1")).write_csv(file)


def unescaped(cells: pl.Series) -> pl.Series:
    return cells.str.replace(f"^'({_FORMULA})", "$1")


def _series(name: str, values: Any) -> pl.Series:
    if getattr(values, "dtype", None) == "O":
        return pl.Series(name, values.tolist(), pl.String)
    return pl.Series(name, values)
