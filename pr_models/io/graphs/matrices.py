"""Matrix Market and SciPy files. A row is a source, and pages are named "0", "1", …"""

from __future__ import annotations

import zipfile
import zlib
from io import BytesIO

import polars as pl
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.io.graphs.assembly import Found, ReadReport
from pr_models.io.graphs.objects import of_matrix
from pr_models.io.graphs.options import ReadOptions
from pr_models.web.graph import check_size


def of_market(text: bytes, options: ReadOptions, account: ReadReport) -> Found:
    import scipy.io

    lines = text.lstrip().replace(b"\r\n", b"\n").rstrip() + b"\n"
    try:
        rows, columns, entries, layout, field, _ = scipy.io.mminfo(BytesIO(lines))
        check_size(max(rows, columns), entries)
        cause = None
        if field == "complex":
            cause = "is complex"
        elif rows != columns:
            cause = "is not square"
        elif entries > 2 * len(lines):
            cause = "is cut short"
        if cause is not None:
            raise InputError(
                f"the matrix {cause}. A graph needs a whole square matrix of real weights."
            )
        index_cells = 2 if layout == "coordinate" else 0
        value_cells = 0 if field == "pattern" else 1
        _check_entries(text, index_cells + value_cells, whole=field == "integer")
        return of_matrix(scipy.io.mmread(BytesIO(lines)), options, account, field != "pattern")
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"is not valid Matrix Market: {error}") from None


def of_npz(data: bytes, options: ReadOptions, account: ReadReport) -> Found:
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
    return of_matrix(matrix, options, account)


def _check_entries(text: bytes, width: int, whole: bool) -> None:
    """SciPy reads a number as far as it can, so it would take 0,5 for 0."""

    lines = pl.Series([text.decode()]).str.split("\n").explode().str.strip_chars()
    places = (~lines.str.starts_with("%") & (lines != "")).arg_true()[1:]
    value = r"[+-]?\d+" if whole else r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
    pattern = {1: value, 2: r"\d+\s+\d+", 3: rf"\d+\s+\d+\s+{value}"}[width]
    malformed = places.filter(~lines.gather(places).str.contains(f"^{pattern}$"))
    if len(malformed):
        at = malformed[0]
        raise InputError(
            f'line {at + 1} ("{lines[at][:80]}") is no entry of this matrix: correct it.'
        )
