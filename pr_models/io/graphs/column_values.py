"""What the cells of a column look like. Each answer holds for the whole column."""

from collections.abc import Callable

import polars as pl

#: A test runs on the first cells before the whole column, since they mostly settle it.
_FIRST_CELLS = 1000
#: In fewer rows than this, numbers that count up may do so by chance.
LEAST_COUNTED = 3
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
_DATE = (
    r"(?i)^((19|20)\d\d[-/]([01]?\d|w\d\d|q\d)([-/][0-3]?\d([ t][\d:.+z-]+)?)?"
    r"|([0-3]?\d[-/.]){1,2}(19|20)\d\d"
    rf"|(\d+[ -])?({_MONTH})\.?([ ,-]+\d+){{0,2}})$"
)

CellTest = Callable[[pl.Series], pl.Series]


def every(test: CellTest, cells: pl.Series) -> bool:
    return bool(test(cells[:_FIRST_CELLS]).all() and test(cells).all())


def some(test: CellTest, cells: pl.Series) -> bool:
    return bool(test(cells[:_FIRST_CELLS]).any() or test(cells).any())


def matching(pattern: str) -> CellTest:
    """An empty cell neither passes nor fails."""
    return lambda cells: cells.str.contains(pattern)


def are_addresses(cells: pl.Series) -> pl.Series:
    return cells.str.contains(r"/|\.html?$").fill_null(False)


#: The values of HTML's attribute `target`, which exports list under that name.
are_windows = matching(r"(?i)^_(self|blank|parent|top|new)$")
are_dates = matching(_DATE)


def counts_rows(cells: pl.Series) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    if len(cells) < LEAST_COUNTED or cells[0] not in ("0", "1"):
        return False
    return every(lambda part: part.cast(pl.Int64, strict=False).diff()[1:].eq_missing(1), cells)


def share_a_name(first: pl.Series, second: pl.Series) -> bool:
    return some(lambda part: part.is_in(second.drop_nulls().implode()), first)
