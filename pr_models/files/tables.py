"""Tables as people save them: any common separator, with or without header, titles and blanks."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import polars as pl

from pr_models.errors import InputError
from pr_models.files.quoting import is_standard, lines_of, with_plain_quotes_escaped

BLANKS = " "  # as a separator: any run of spaces and tabs
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_COMMENT = re.compile(r"[#%]([\s#%]|$)|//\s")
_LEADING_COMMENTS = re.compile(rb"(?:(?:[#%][ \t#%][^\n]*|[#%][^\t,;|\n]*|\r)?\n)*+")
_BLANK_SEPARATED_CELL = r'"[^"]*"[^ \t\r]*|[^ \t\r]+'
MAX_COLUMNS = 2_000
#: The standard library's own limit on a cell is too low for a page's text or list of links.
_MAX_CELL_LENGTH = 2**24
#: Neo4j's names for the ends of a link, and the types that it writes after a property's name.
_NEO4J_END = re.compile(r"(?i)^(?:\w*:(START|END)_ID\b.*|_(start|end))$")
_NEO4J_TYPE = re.compile(r"(?i):(int|long|float|double|boolean|string)$")

#: Whether a row, as from `column_key`, names the columns.
HeaderTest = Callable[[list[str]], bool]


@dataclass(frozen=True)
class _Sampling:
    #: The separator and the header are told from the start, so a large file takes no longer.
    max_bytes: int = 2**18
    #: Enough for the rows of data to outnumber any title rows.
    max_rows: int = 300
    #: Titles and export details come before a header, but no more than a screenful.
    title_rows: int = 30
    #: After more rows of several cells, the data have begun, and no header can follow.
    max_full_rows: int = 10
    #: A header that is written as a comment, as SNAP's is, stands among the last comments.
    header_comments: int = 5


_SAMPLE = _Sampling()


@dataclass(frozen=True, eq=False)
class Table:
    """Trimmed text cells in columns "0", "1", …, null where empty, with row numbers in "row"."""

    frame: pl.DataFrame
    header: list[str] | None = None
    separator: str = ","
    preamble: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return self.frame.width - 1

    def __getitem__(self, column: int) -> pl.Series:
        return self.frame[str(column)]

    def find(self, keys: Iterable[str]) -> int | None:
        """The column with the first of these names that the header has."""
        names = [column_key(name) for name in self.header or ()]
        return next((names.index(key) for key in keys if key in names), None)

    def first_row(self) -> list[str]:
        return [cell or "" for cell in self.frame.drop("row").row(0)]

    def heading(self, column: int) -> str:
        """The column's name in the header, or "" if it has none."""
        return self.header[column] if self.header and column < len(self.header) else ""

    def label(self, column: int) -> str:
        """A column's name in quotes, or else its number."""
        name = self.heading(column)
        return f'"{name}"' if name else str(column + 1)

    def shown(self) -> str:
        """The first rows, to follow the text of an error."""
        rows = [*([self.header] if self.header else []), *self.frame[:3].drop("row").rows()]
        lines = (" | ".join((cell or "")[:60] for cell in row)[:200] for row in rows)
        return " The table starts:" + "".join(f"\n  {line}" for line in lines)

    def with_header(self) -> Table:
        """The table with its first row taken as the header."""
        return replace(self, frame=self.frame[1:], header=self.first_row())

    def refuse(self, bad: pl.Series, complaint: str, column: int | None = None) -> None:
        """Raise for the first flagged row. `{}` in the complaint stands for its cell."""
        if bad.any():
            at = bad.arg_true()[0]
            cell = "" if column is None else (self[column][at] or "")[:200]
            raise InputError(f"row {self.frame['row'][at]}: {complaint.replace('{}', cell)}")

    def refuse_extra_cells(self) -> None:
        if self.header is not None and self.width > len(self.header):
            complaint = "has more cells than the header: quote any cell that holds the separator."
            self.refuse(self[self.width - 1].is_not_null(), complaint)


def column_key(name: str) -> str:
    """A column's name without case, spaces and punctuation."""
    name = _NEO4J_TYPE.sub("", _NEO4J_END.sub(r"\1\2 id", name.strip()))
    return re.sub(r"[\W_]+", "", name.casefold())


def parse_table(data: bytes, is_header: HeaderTest, separator: str | None = None) -> Table:
    """Read UTF-8 text. Rows above the header, or above the first full row, are the preamble."""
    declared = re.match(rb'"?sep=(.)"?\r?\n', data)
    if declared and declared[1].isascii():
        data = b"\n" + data[declared.end() :]
        separator = separator or declared[1].decode()
    if separator in (None, "\t"):
        data = with_plain_quotes_escaped(data)
    comments = leading_comments(data).split(b"\n")[: -1 - _SAMPLE.header_comments]
    start = sum(len(line) + 1 for line in comments)
    head = data[start : start + _SAMPLE.max_bytes].decode(errors="ignore")
    if len(data) > start + _SAMPLE.max_bytes:
        head = head.rpartition("\n")[0] or head  # drop the line that was cut
    separator = separator or _separator(head, is_header)
    rows, line_ends = _sample(head, separator)
    titles, header = _titles_and_header(rows, is_header, separator)
    preamble = [line.decode().strip() for line in comments] + titles
    skipped_lines = len(comments) + (line_ends[len(titles) - 1] if titles else 0)
    if separator == BLANKS:
        return _table(_blank_separated(data, skipped_lines), header, separator, preamble)
    frame = _standard_rows(data, separator, skipped_lines, len(preamble) + 1)
    if frame is None:
        frame = _loose_rows(data, separator, skipped_lines, len(preamble) + 1)
    return _table(frame, header, separator, preamble)


def table_of_rows(rows: list[list[str]], is_header: HeaderTest) -> Table:
    """As `parse_table`, for cells that are already split."""
    titles, header = _titles_and_header(rows[: _SAMPLE.max_rows], is_header, ",")
    return _table(frame_of(rows[len(titles) :], len(titles) + 1), header, ",", titles)


def _table(
    frame: pl.DataFrame, header: list[str] | None, separator: str, preamble: list[str]
) -> Table:
    """The frame still has the header as its first row, which has set the number of columns."""
    body = frame if header is None else frame[1:]
    return tidy(Table(body, header, separator, list(filter(None, preamble))))


def leading_comments(data: bytes) -> bytes:
    """The comments and empty lines with which the text starts."""
    found = _LEADING_COMMENTS.match(data)
    return found[0] if found else b""


def _titles_and_header(
    rows: list[list[str]], is_header: HeaderTest, separator: str
) -> tuple[list[str], list[str] | None]:
    """The text of each row above the table, and the header if the table starts with one."""
    start = _header_row(rows, is_header, separator)
    header = None if start is None else [cell.strip() for cell in rows[start]]
    if start is None:
        width, _ = _usual_width(rows, separator)
        full = (at for at, cells in enumerate(rows) if _width(cells) >= min(width, 2))
        start = next((at for at in full if not _is_remark(rows[at], separator)), len(rows))
    return [" ".join(cells).strip() for cells in rows[:start]], header


def tidy(table: Table) -> Table:
    """Trim cells, and drop empty rows, comments, repeated headers and empty last columns."""
    cells = pl.exclude("row")
    frame = table.frame.with_columns(_trimmed(table[k]) for k in range(table.width))
    width = max((k + 1 for k in range(table.width) if frame[str(k)].count()), default=0)
    width = max(width, _width(table.header or []), 1)
    frame = frame.with_columns(
        pl.lit(None, pl.String).alias(str(k)) for k in range(table.width, width)
    ).select("row", *map(str, range(width)))
    first = pl.col("0").fill_null("")
    keep = pl.any_horizontal(cells.is_not_null())
    keep &= ~first.str.contains(r"^[#%](\s|$)")
    if table.header and width > 1:
        named = [pl.col(str(k)).eq_missing(name) for k, name in enumerate(table.header) if name]
        keep &= ~pl.all_horizontal(named)
    return replace(table, frame=frame.filter(keep), header=table.header and table.header[:width])


def _trimmed(cells: pl.Series) -> pl.Series:
    """Most columns need no trimming, and are then not copied."""
    if cells.str.contains(r"^\s").any() or cells.str.contains(r"\s$").any():
        cells = cells.str.strip_chars()
    return cells.set(cells == "", None) if (cells == "").any() else cells


def frame_of(rows: list[list[str]] | pl.Series, first_row: int) -> pl.DataFrame:
    """Rows of any lengths as the frame of a `Table`."""
    lists = pl.Series("cells", rows, pl.List(pl.String))
    width = max(lists.list.len().to_numpy().max(initial=0), 1)
    _check_width(width)
    frame = pl.DataFrame({str(k): lists.list.get(k, null_on_oob=True) for k in range(width)})
    return frame.with_row_index("row", first_row)


def _check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"a row has {width:,} cells, and the limit is {MAX_COLUMNS:,}. If each line lists a "
            'page and then its targets, set format = "adjlist".'
        )


def _standard_rows(data: bytes, separator: str, lines: int, first_row: int) -> pl.DataFrame | None:
    """By Polars, which is fast. None where it could read otherwise than `_loose_rows`."""
    stream = io.BytesIO(data)
    start = sum(map(len, islice(stream, lines)))
    if not is_standard(data, separator, start):
        return None
    _check_width(len(next(_records([stream.readline().decode()], separator, strict=False), [])))
    try:
        frame = pl.read_csv(
            data, has_header=False, separator=separator, skip_lines=lines, infer_schema=False
        )
    except (pl.exceptions.PolarsError, OSError):
        return None  # a row is longer than the first
    _check_width(frame.width)
    frame.columns = list(map(str, range(frame.width)))
    return frame.with_row_index("row", first_row)


def _loose_rows(data: bytes, separator: str, lines: int, first_row: int) -> pl.DataFrame:
    """By the standard library, which takes ragged rows and loose quotes."""
    stream = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    rows: list[list[str]] = []
    try:
        rows.extend(_records(islice(stream, lines, None), separator, strict=True))
    except csv.Error as error:
        raise InputError(
            f"row {first_row + len(rows)}: the quotes do not pair up ({error}). Close the quote, "
            "or double it if it is part of a name."
        ) from None
    return frame_of(rows, first_row)


def _blank_separated(data: bytes, lines: int) -> pl.DataFrame:
    text = lines_of(data)[lines:].str.strip_chars()
    text = text.str.replace(r"^[#%].*|\s#\s.*", "")
    frame = frame_of(text.str.extract_all(_BLANK_SEPARATED_CELL), lines + 1)
    unquoted = pl.exclude("row").str.replace(r'^"(.*)"$', "$1")
    return frame.with_columns(unquoted) if b'"' in data else frame


def _records(lines: Iterable[str], separator: str, strict: bool) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_LENGTH))
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _sample(head: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends: a quoted cell may span several."""
    if separator == BLANKS:
        lines = head.split("\n")[: _SAMPLE.max_rows]
        split = (re.findall(_BLANK_SEPARATED_CELL, re.sub(r"\s#\s.*", "", line)) for line in lines)
        rows = [[re.sub(r'^"(.*)"$', r"\1", cell) for cell in cells] for cells in split]
        return rows, list(range(1, len(rows) + 1))
    reader = _records(io.StringIO(head, newline=""), separator, strict=False)
    rows, line_ends = [], []
    for cells in islice(reader, _SAMPLE.max_rows):
        rows.append(cells)
        line_ends.append(reader.line_num)  # type: ignore[attr-defined]
    return rows, line_ends


def _separator(head: str, is_header: HeaderTest) -> str:
    """The one that shows a header, or else the one that gives the most rows the same width.

    `csv.Sniffer` cannot do this: comments, title rows and blank lines mislead it.
    """
    samples = {mark: _sample(head, mark)[0] for mark in _SEPARATORS}
    for mark, rows in samples.items():
        at = _header_row(rows, is_header, mark)
        if at is not None and _width(rows[at]) > 1:
            return mark
    shapes = {mark: _usual_width(rows, mark) for mark, rows in samples.items()}
    alike_rows = {mark: count if width > 1 else 0 for mark, (width, count) in shapes.items()}
    best = max(_SEPARATORS, key=lambda mark: alike_rows[mark])
    _, comma_rows = shapes[","]
    if best == "," and shapes[BLANKS] == (3, comma_rows) and _has_decimal_commas(samples[BLANKS]):
        return BLANKS
    return best


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    """In "a b 0,5" the comma is a decimal mark, whereas in "a, b, 5" it separates."""
    data = [cells for cells in rows if not _is_remark(cells, BLANKS)]
    return all(re.fullmatch(r"\d+(,\d+)?", cells[-1]) and cells[0][-1:] != "," for cells in data)


def _header_row(rows: list[list[str]], is_header: HeaderTest, separator: str) -> int | None:
    """A header counts only above the data: no two full rows may come before it."""
    full = 0
    for at, cells in enumerate(rows[: _SAMPLE.title_rows]):
        commented = separator == BLANKS and _is_remark(cells, separator)
        if not commented and is_header([column_key(cell) for cell in cells]):
            alike = [r for r in rows[:at] if _width(r) == _width(cells) > 1]
            return at if len(alike) < 2 or not _width(rows[at - 1]) else None
        if _width(cells) > 1 and not _is_remark(cells, separator):
            full += 1
        if full > _SAMPLE.max_full_rows:
            break
    return None


def _usual_width(rows: list[list[str]], separator: str) -> tuple[int, int]:
    """The commonest number of cells, and how many rows have it."""
    widths = Counter(_width(cells) for cells in rows if not _is_remark(cells, separator))
    return max(widths.items(), key=lambda item: (item[1], item[0]), default=(0, 0))


def _is_remark(cells: list[str], separator: str) -> bool:
    if not _width(cells):
        return True
    first = cells[0].strip()
    marked = first[:1] in ("#", "%") and (separator == BLANKS or _width(cells) == 1)
    return marked or bool(_COMMENT.match(first))


def _width(cells: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell.strip()), default=0)
