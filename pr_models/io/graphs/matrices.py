"""Matrix Market and SciPy files. A row is a source, and pages are named "0", "1", …"""

from __future__ import annotations

import zipfile
import zlib
from io import BytesIO

import polars as pl
import scipy.io
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.io.graphs.assembly import Found
from pr_models.io.graphs.objects import of_matrix
from pr_models.web.graph import check_size


def of_matrix_market(text: bytes) -> Found:
    lines = text.lstrip().replace(b"\r\n", b"\n").rstrip() + b"\n"
    try:
        rows, columns, entries, layout, field, _ = scipy.io.mminfo(BytesIO(lines))
        check_size(max(rows, columns), entries)
        if field == "complex" or rows != columns or entries > 2 * len(lines):
            cause = (
                "is complex"
                if field == "complex"
                else "is not square"
                if rows != columns
                else "is cut short"
            )
            raise InputError(
                f"the matrix {cause}. A graph needs a whole square matrix of real weights."
            )
        _check_entries(
            lines, (layout == "coordinate") * 2 + (field != "pattern"), field == "integer"
        )
        return of_matrix(scipy.io.mmread(BytesIO(lines)), weighted=field != "pattern")
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"is not valid Matrix Market: {error}") from None


def of_npz(data: bytes) -> Found:
    try:
        matrix = sp.load_npz(BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format()
    except (
        ValueError,
        KeyError,
        TypeError,
        OSError,
        EOFError,
        NotImplementedError,
        zipfile.BadZipFile,
        zlib.error,
    ):
        raise InputError("holds no sparse matrix: write it with scipy.sparse.save_npz.") from None
    return of_matrix(matrix)


def _check_entries(text: bytes, width: int, whole: bool) -> None:
    """SciPy reads a number as far as it can, so it would take 0,5 for 0."""

    lines = pl.Series([text.decode()]).str.split("\n").explode().str.strip_chars()
    places = (~lines.str.starts_with("%") & (lines != "")).arg_true()[1:]
    value = r"[+-]?\d+" if whole else r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
    pattern = {1: value, 2: r"\d+\s+\d+", 3: rf"\d+\s+\d+\s+{value}"}[width]
    for at in places.filter(~lines.gather(places).str.contains(f"^{pattern}$"))[:1]:
        raise InputError(
            f'line {at + 1} ("{lines[at][:80]}") is no entry of this matrix: correct it.'
        )
