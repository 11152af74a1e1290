"""Matrix Market and SciPy files. A row is a source, and pages are named "0", "1", …"""

from io import BytesIO

import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.files.quoting import lines_of
from pr_models.io.graphs.assembly import Found, ReadReport
from pr_models.io.graphs.objects import of_matrix
from pr_models.io.graphs.options import ReadOptions
from pr_models.web.graph import check_size

_INTEGER = r"[+-]?\d+"
_REAL = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"


def of_market(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    import scipy.io

    lines = text.lstrip().replace(b"\r\n", b"\n").rstrip() + b"\n"
    try:
        rows, columns, entries, layout, field, _ = scipy.io.mminfo(BytesIO(lines))
        check_size(max(rows, columns), entries)
        if field == "complex" or rows != columns:
            cause = "is complex" if field == "complex" else "is not square"
            raise InputError(f"the matrix {cause}. A graph needs a square matrix of real weights.")
        if entries > 2 * len(lines):
            raise InputError("the matrix is cut short: fetch the file again.")
        _check_entries(text, layout, field)
        return of_matrix(scipy.io.mmread(BytesIO(lines)), options, report, field != "pattern")
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"is not valid Matrix Market: {error}") from None


def of_npz(data: bytes, options: ReadOptions, report: ReadReport) -> Found:
    try:
        matrix = sp.load_npz(BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format()
    except MemoryError:
        raise
    except Exception:  # NumPy, SciPy, zipfile and zlib each report damage in their own ways
        raise InputError("holds no sparse matrix: write it with scipy.sparse.save_npz.") from None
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
