"""A programme as the text of an LP or MPS file that HiGHS, CBC and GLPK all read alike.

HiGHS's own files do not serve: CBC takes their short headings for variables and drops the binaries,
and GLPK refuses a constant in the objective. Here a variable that is fixed to 1 carries it.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
import scipy.sparse as sp

from pr_models.formulations.programme import Keys, Programme
from pr_models.numerics.arrays import Array, Sparse, row_of_entries

#: CBC reads names of up to 100 characters, and one name can hold two pages.
_NAME_END = 28
#: A constraint's label shares its name with no page.
_LABEL_END = 64
_TERMS_A_LINE = 3


@dataclass(frozen=True, eq=False)
class Tableau:
    """The whole programme as one matrix, whose first row is the objective."""

    matrix: Sparse
    rows: pl.DataFrame  # name, equality, bound
    columns: pl.DataFrame  # name, lower, upper, integer
    maximize: bool

    @classmethod
    def of(cls, programme: Programme, maximize: bool) -> Self:
        """The objective has the sign that suits the direction."""
        sign = 1 if maximize else -1
        pages = _safe(programme.names)
        blocks = [programme.fit(block.matrix) for block in programme.rows.values()]
        matrix = sp.vstack([sign * programme.fit(programme.cost), *blocks], "csr")
        rows = [_frame(["objective"], equality=False, bound=0.0)]
        for name, row in programme.rows.items():
            names = _names(name, row.keys, pages)
            rows.append(_frame(names, equality=row.equality, bound=row.bound))
        columns = [
            _frame(_names(name, x.keys, pages), lower=x.lower, upper=x.upper, integer=x.integer)
            for name, x in programme.variables.items()
        ]
        if programme.offset:
            constant = sp.csr_array(([sign * programme.offset], ([0], [0])), (matrix.shape[0], 1))
            matrix = sp.hstack([matrix, constant], "csr")
            columns.append(_frame(["constant"], lower=1.0, upper=1.0, integer=False))
        return cls(_with_every_name(matrix), pl.concat(rows), pl.concat(columns), maximize)


def lp_text(tableau: Tableau) -> Iterator[str]:
    matrix, rows, columns = tableau.matrix, tableau.rows, tableau.columns
    row = row_of_entries(matrix)
    place = np.arange(matrix.nnz) - matrix.indptr[row]
    terms = rows[row].with_columns(
        column=columns["name"].gather(matrix.indices),
        value=matrix.data,
        place=place,
        last=place == np.diff(matrix.indptr)[row] - 1,
    )
    value = pl.col("value")
    is_objective = pl.col("name") == "objective"
    opening: Any = pl.when(pl.col("place") == 0).then(pl.format(" {}:", "name"))
    opening = opening.when(pl.col("place") % _TERMS_A_LINE == 0).then(pl.lit("\n   "))
    sign = pl.when(value < 0).then(pl.lit("-")).otherwise(pl.lit("+"))
    comparison = pl.when("equality").then(pl.lit("=")).otherwise(pl.lit("<="))
    closing: Any = pl.when(pl.col("last") & is_objective).then(pl.lit("\nSubject To\n"))
    closing = closing.when("last").then(pl.format(" {} {}\n", comparison, "bound"))
    term = pl.format(" {} {} {}", sign, value.abs(), "column")
    yield "Maximize\n" if tableau.maximize else "Minimize\n"
    yield _joined(terms, pl.concat_str(opening, term, closing, ignore_nulls=True))
    lower, upper = pl.col("lower"), pl.col("upper")
    bounds: Any = pl.when(lower == upper).then(pl.format(" {} = {}\n", "name", lower))
    bounds = bounds.when(upper < np.inf).then(pl.format(" {} <= {} <= {}\n", lower, "name", upper))
    bounds = bounds.when(lower == -np.inf).then(pl.format(" {} free\n", "name"))
    bounds = bounds.when(lower != 0).then(pl.format(" {} >= {}\n", "name", lower))
    yield from _section("Bounds", _joined(columns, bounds))
    yield from _section("Generals", _joined(columns.filter("integer"), pl.format(" {}\n", "name")))
    yield "End\n"


def mps_text(tableau: Tableau) -> Iterator[str]:
    """In the free format. A maximum needs `OBJSENSE`, which not every reader knows."""
    by_column = tableau.matrix.T.tocsr()
    columns = tableau.columns
    rows = tableau.rows[1:]
    yield "NAME pr_models FREE\n"
    if tableau.maximize:
        yield "OBJSENSE\n    MAX\n"
    kind = pl.when("equality").then(pl.lit("E")).otherwise(pl.lit("L"))
    yield "ROWS\n N objective\n" + _joined(rows, pl.format(" {} {}\n", kind, "name"))
    entries = columns[row_of_entries(by_column)].with_columns(
        row=tableau.rows["name"].gather(by_column.indices), value=by_column.data
    )
    line = pl.format(" {} {} {}\n", "name", "row", "value")
    yield "COLUMNS\n" + _joined(entries.filter(~pl.col("integer")), line)
    if integers := _joined(entries.filter("integer"), line):
        yield f" first 'MARKER' 'INTORG'\n{integers} last 'MARKER' 'INTEND'\n"
    sides = rows.filter(pl.col("bound") != 0)
    yield "RHS\n" + _joined(sides, pl.format(" side {} {}\n", "name", "bound"))
    lower, upper = pl.col("lower"), pl.col("upper")
    below: Any = pl.when(lower == upper).then(pl.format(" FX range {} {}\n", "name", lower))
    below = below.when(lower == -np.inf).then(pl.format(" MI range {}\n", "name"))
    below = below.when(lower != 0).then(pl.format(" LO range {} {}\n", "name", lower))
    above = pl.when((lower < upper) & (upper < np.inf)).then(
        pl.format(" UP range {} {}\n", "name", upper)
    )
    yield from _section("BOUNDS", _joined(columns, pl.concat_str(below, above, ignore_nulls=True)))
    yield "ENDATA\n"


def _with_every_name(matrix: Sparse) -> Sparse:
    """With an explicit 0 in each empty row and column, since a file declares a name by using it."""
    entries = matrix.tocoo()
    columns = np.setdiff1d(np.arange(matrix.shape[1]), entries.col)
    rows = np.flatnonzero(np.diff(matrix.indptr) == 0)
    places = (
        np.concatenate([entries.row, 0 * columns, rows]),
        np.concatenate([entries.col, columns, 0 * rows]),
    )
    values = np.append(entries.data, np.zeros(len(rows) + len(columns)))
    return sp.csr_array((values, places), matrix.shape)


def _section(heading: str, text: str) -> list[str]:
    return [f"{heading}\n", text] if text else []


def _joined(frame: pl.DataFrame, text: Any) -> str:
    return frame.select(text.str.join("")).item()


def _frame(names: list[str], **columns: Any) -> pl.DataFrame:
    return pl.DataFrame({"name": pl.Series(names, dtype=pl.String)}).with_columns(**columns)


def _names(block: str, keys: Keys, pages: Array) -> list[str]:
    parts = [_safe(key, _LABEL_END) if key.dtype.kind in "OU" else pages[key] for key in keys]
    return [f"{block}({','.join(row)})" for row in zip(*parts, strict=True)] if keys else [block]


def _safe(texts: Any, length: int = _NAME_END) -> Array:
    """Distinct names that no reader of model files can take for anything else.

    Only those that would be empty or equal get their place.
    """
    ends = [_plain(text)[-length:].strip("_") for text in np.asarray(texts).tolist()]
    uses = Counter(ends)
    names = [end if end and uses[end] == 1 else f"{end}~{place}" for place, end in enumerate(ends)]
    return np.array(names, object)


def _plain(text: str) -> str:
    """In ASCII letters, digits and dots, with accents dropped."""
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return re.sub(r"[^A-Za-z0-9.]+", "_", unaccented)
