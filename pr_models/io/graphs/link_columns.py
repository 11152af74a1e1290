"""Which row of a table is its header, and which columns hold the ends of its links.

Each is taken on evidence: an option, a known layout, or a convention that the cells bear out. Where
two readings remain, the error gives the options for each.
"""

import re
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import polars as pl

from pr_models.errors import InputError, did_you_mean
from pr_models.files.decimals import looks_numeric
from pr_models.files.headers import SOURCE, TARGET, WEIGHT, Layout, layout_of, names_links, words
from pr_models.files.tables import BLANKS, HeaderTest, Table, column_key
from pr_models.io.graphs import column_values
from pr_models.io.graphs.assembly import ReadOptions, ReadReport
from pr_models.io.graphs.column_values import are_addresses, counts_rows, every, share_a_name, some

#: A word stands over a column of numbers or addresses if more than this part of it are such.
_TYPED_SHARE = 0.9
#: Every pair of columns is compared, so only the first ones of a wide table take part.
_PAIRED_COLUMNS = 12
#: Words in a column's name that show it to hold the sources, or the targets.
_SOURCE_WORDS = {*words("by from source src origin citing incoming inlinks backlinks followers")}
_TARGET_WORDS = {*words("to target destination dest dst cited outgoing")}
_PUNCTUATION = r"^[!-.:-@\[-`{-~→←↔–—]+$"
_BETWEEN_ENDS = (
    "If it stands between the ends of a link, set source = 1, target = 3; for links the other way, "
    "source = 3, target = 1; and for links both ways, source = 1, target = 3, directed = false."
)
#: A cell that is a list as Python or JSON writes it, or an address with another one after it.
_LIST_OF_PAGES = r"""^\[\s*['"].*\]$|^(https?://|/)\S*?(@@|[,;|\s])\s*(https?://|/)"""
_COLUMN_WORD = re.compile(r"page|url|node|link|vertex|addr|site|col|from|source|target|^id|id$")


class Ends(NamedTuple):
    """A table with its header settled, the columns of its links, and its layout if it is known."""

    table: Table
    source: int
    target: int
    layout: Layout | None = None


def header_test(options: ReadOptions) -> HeaderTest:
    named = [column_key(end) for end in (options.source, options.target) if isinstance(end, str)]
    if options.header is False or options.format == "matrix":
        return lambda keys: False
    if not named:
        return names_links
    return lambda keys: all(key in keys for key in named) or names_links(keys)


def find_ends(table: Table, options: ReadOptions, report: ReadReport) -> Ends:
    if table.frame.is_empty():
        raise InputError("has no links: check that it is the right file.")
    if table.width < 2:
        raise InputError(
            f'has one column ("{table[0][0][:80]}"), and links need a source and a target. '
            "If another character separates them, give it as the option separator."
        )
    table = _with_header_settled(table, options, report)
    if options.target is None:
        table = _without_window_names(table)
    layout = layout_of([column_key(name) for name in table.header or ()])
    source = column(table, options.source, layout.source if layout else SOURCE, "source")
    target = column(table, options.target, layout.target if layout else TARGET, "target")
    if source is None or target is None or source == target:
        source, target = _by_position(table, source, target, options, report)
    table.refuse_extra_cells()
    ends = Ends(table, source, target, layout)
    if options.source is None and options.target is None:
        _check_plausible(ends, report)
    return ends


def column(table: Table, given: str | int | None, usual: tuple[str, ...], what: str) -> int | None:
    """The column that an option gives by name or by number from 1, or else one of a usual name."""
    if given is None or isinstance(given, bool):
        return table.find(usual)
    if isinstance(given, int):
        if not 1 <= given <= table.width:
            raise InputError(f"{what} is column {given}, but columns go from 1 to {table.width}.")
        return given - 1
    header = table.header or []
    found = header.index(given) if given in header else table.find([column_key(given)])
    if found is None:
        raise InputError(f'there is no column "{given}" for {what}. {did_you_mean(given, header)}')
    return found


def _without_window_names(table: Table) -> Table:
    """A column "Target" that is empty, or holds `_self` and `_blank`, names no pages."""

    def is_misnamed(k: int, name: str) -> bool:
        if column_key(name) not in TARGET or some(are_addresses, table[k]):
            return False
        return not table[k].count() or some(column_values.are_windows, table[k])

    if table.header is None or table.width < 3:
        return table
    names = ["(window)" if is_misnamed(k, name) else name for k, name in enumerate(table.header)]
    return replace(table, header=names)


def _with_header_settled(table: Table, options: ReadOptions, report: ReadReport) -> Table:
    """Decide whether a first row with none of the known column names is a header."""
    if table.header is not None or options.header is False:
        return table
    named = any(isinstance(end, str) for end in (options.source, options.target, options.weight))
    if not (options.header or named) and _starts_with_title(table):
        report.remarks.append(f'Passed over the title "{" ".join(table.first_row())[:60]}".')
        return replace(table, frame=table.frame[1:])
    if options.header or named or _starts_with_header(table):
        table = table.with_header()
        header = table.header or []
        if table.width > 2 and not header[-1] and header[0] and counts_rows(table[0]):
            return replace(table, header=["", *header[:-1]])  # R names no column of row names
        return table
    first = table.first_row()[:2]
    either = "If it names the columns, set header = true; if it is a link, header = false."
    if _starts_with_sizes(table):
        report.doubt(f"the first row may give the numbers of pages and links. {either}", table)
    elif _first_names_are_unique(table):
        if any(_COLUMN_WORD.search(column_key(cell)) for cell in first) and _rest_is_plain(table):
            report.doubt(f"cannot tell whether the first row is a header. {either}", table)
        else:
            report.remarks.append(
                f'The first row ("{first[0]}", "{first[1]}") is taken as a link; if it names the '
                "columns, set header = true."
            )
    return table


def _starts_with_title(table: Table) -> bool:
    """Blanks split a title into cells too, but an empty line sets it apart from the table."""
    steps = table.frame["row"][:3].diff().to_list()[1:]
    is_apart = len(steps) == 2 and steps[0] > 1 and steps[1] == 1
    return table.separator == BLANKS and is_apart and _starts_with_header(table)


def _starts_with_header(table: Table) -> bool:
    """Whether the first row is words, over a column of numbers, addresses or dates."""
    first = table.first_row()
    is_over_row_numbers = counts_rows(table[0][1:]) and not first[0].isdecimal()
    if table.width > 2 and (is_over_row_numbers or (not first[0] and all(first[1:]))):
        return True
    if not _first_names_are_unique(table):
        return False
    for k in range(table.width):
        cells = table[k].drop_nulls()
        for test in (looks_numeric, are_addresses, column_values.are_dates):
            is_word = first[k] != "" and not test(cells[:1])[0]
            if is_word and test(cells[1:]).sum() > _TYPED_SHARE * (len(cells) - 1):
                return True
    keys = [column_key(cell) for cell in first]
    left, right = keys[:2]
    # As in "node1, node2".
    is_numbered_word = _COLUMN_WORD.search(left) and right == left[:-1] + chr(ord(left[-1]) + 1)
    names_one_end = any(key in (*SOURCE, *TARGET) for key in keys)
    return bool(is_numbered_word or names_one_end) and _rest_is_plain(table)


def _first_names_are_unique(table: Table) -> bool:
    first = pl.Series(table.first_row()[:2])
    rest = table.frame[1:]
    is_word = not looks_numeric(first).any() and not any("/" in cell for cell in first)
    return is_word and len(rest) > 0 and not any(rest[k].is_in(list(first)).any() for k in "01")


def _rest_is_plain(table: Table) -> bool:
    """Whether no name below the first row has a word that columns are called by."""
    below = pl.concat([table[0][1:], table[1][1:]])
    return not some(column_values.matching(f"(?i){_COLUMN_WORD.pattern}"), below)


def _starts_with_sizes(table: Table) -> bool:
    """Whether the first row is "n m", above m links between pages with numbers up to n."""
    pages, links = table.first_row()[:2]
    if len(table.frame) <= column_values.LEAST_COUNTED or links != str(len(table.frame) - 1):
        return False
    numbers = pl.concat([table[0][1:], table[1][1:]]).cast(pl.Int64, strict=False)
    return not numbers.null_count() and pages in map(str, numbers.max() + pl.Series([0, 1]))


def _by_position(
    table: Table, source: int | None, target: int | None, options: ReadOptions, report: ReadReport
) -> tuple[int, int]:
    """Sources come before targets, unless a header may say otherwise."""
    if options.source is not None and options.target is not None:
        raise InputError("source and target are the same column: give each its own.")
    if source == target:
        source, target = (None, target) if options.source is None else (source, None)
    columns = _name_columns(table, report)
    known = target if source is None else source
    other = None if known is None else _other_end(table, columns, known)
    if known is not None and other is not None:
        if len(columns) > 3:
            role = "sources" if source is None else "targets"
            report.remarks.append(f"Column {table.label(other)} is taken for the {role}.")
        return (other, known) if source is None else (known, other)
    if len(columns) > 3 or known is not None:
        names = {k: table[k].drop_nulls().unique() for k in columns[:_PAIRED_COLUMNS]}
        pairs = combinations(names, 2)
        shared = {(i, j): int(names[i].is_in(names[j].implode()).sum()) for i, j in pairs}
        advice = _readings(*max(shared, key=shared.__getitem__))
        if table.header is None and table[0].is_unique().all():
            advice += ' For a page and its targets on each line, set format = "adjlist".'
        raise InputError(
            f"cannot tell which of the {table.width} columns hold the links. Name the columns. "
            f"{advice}{table.shown()}"
        )
    if table.header is not None:
        _remark_on_direction(table, columns[0], columns[1], report)
    return columns[0], columns[1]


def _other_end(table: Table, columns: list[int], known: int) -> int | None:
    """In a wide table, it must be the only column of addresses that shares a name with `known`."""
    others = [k for k in columns if k != known]
    if len(columns) <= 3:
        return next(iter(others), None)
    addresses = (k for k in others if every(are_addresses, table[k].drop_nulls()))
    alike = [k for k in addresses if share_a_name(table[k], table[known])]
    return alike[0] if len(alike) == 1 else None


def _readings(first: int, second: int) -> str:
    return (
        f"If links lead from column {first + 1} to column {second + 1}, set source = {first + 1}, "
        f"target = {second + 1}; the other way, source = {second + 1}, target = {first + 1}."
    )


def _words_of(heading: str) -> set[str]:
    """The words in lower case, whether they are joined as in `from_url` or as in `fromURL`."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", heading)}


def _remark_on_direction(table: Table, source: int, target: int, report: ReadReport) -> None:
    """Under names that are not known, links lead from the first column to the second."""
    first, second = table.heading(source), table.heading(target)
    in_first, in_second = _words_of(first), _words_of(second)
    first_is_target = in_first & _TARGET_WORDS and not in_first & _SOURCE_WORDS
    if first_is_target or (in_second & _SOURCE_WORDS and not in_first & _SOURCE_WORDS):
        cause = f'"{first}" and "{second}" suggest that the links lead backwards.'
        report.doubt(f"{cause} {_readings(source, target)}", table)
    report.remarks.append(
        f'Links are taken to lead from "{first}" to "{second}"; for the other way, set '
        f"source = {target + 1}, target = {source + 1}."
    )


def _name_columns(table: Table, report: ReadReport) -> list[int]:
    """The columns that may hold names: all but one of weights, and first ones of labels."""
    columns = list(range(table.width))
    weight = table.find(WEIGHT)
    if table.width > 2 and weight is not None:
        columns.remove(weight)
    while len(columns) > 2 and _only_labels_rows(table, *columns[:3]):
        report.remarks.append(f"Column {table.label(columns.pop(0))} only labels the rows.")
    return columns


def _only_labels_rows(table: Table, first: int, second: int, third: int) -> bool:
    """Whether the first column holds row numbers, dates or groups, and the next two the links."""
    if table.header is not None and column_key(table.header[first]) in ("", "unnamed0"):
        return True
    ends_in_names = not some(looks_numeric, table[third])
    if ends_in_names and counts_rows(table[first]):
        return True
    may_be_labels = ends_in_names or every(column_values.are_dates, table[first])
    if not may_be_labels or share_a_name(table[first], table[second]):
        return False
    next_two_are_ends = share_a_name(table[second], table[third])
    return next_two_are_ends and not share_a_name(table[first], table[third])


def _check_plausible(ends: Ends, report: ReadReport) -> None:
    """Refuse columns whose cells cannot well be the two ends of links."""
    table, source, target, layout = ends
    anyway = f"If these are links all the same, set source = {source + 1}, target = {target + 1}."
    sources, targets = table[source], table[target]
    for k in (target,) if layout and layout.lists_first_pages else (source, target):
        marks = table[k].str.contains(_PUNCTUATION) & (table[k] != "#")
        if marks.any():
            at = marks.arg_true()[0]
            is_between_ends = k == 1 and table.width > 2 and marks.all()
            remedy = _BETWEEN_ENDS if is_between_ends else f"Delete the row. {anyway}"
            cause = f'row {table.frame["row"][at]}: "{table[k][at][:20]}" is a mark, and no page.'
            report.doubt(f"{cause} {remedy}", table)
    is_numbered = counts_rows(sources) or counts_rows(targets)
    if every(column_values.are_windows, targets) and targets.count():
        cause = f"column {table.label(target)} holds the names of windows, and no pages."
        report.doubt(f"{cause} Export the links' addresses too. {anyway}", table)
    elif _lists_pages(targets, sources):
        cause = "each page has one row, and some cells list several pages."
        report.doubt(f"{cause} Write a row for each link. {anyway}", table)
    elif _describes(targets, sources, layout) or _describes(sources, targets, layout):
        cause = "one column has names and the other has none like them, as in a table of pages."
        report.doubt(f"{cause} Export the links instead. {anyway}", table)
    elif layout is None and is_numbered and not share_a_name(sources, targets):
        cause = "one column only numbers the rows, and shares no name with the other."
        if table.width > 2:
            cause += " For the next two columns, set source = 2, target = 3."
        report.doubt(f"{cause} {anyway}", table)


def _lists_pages(cells: pl.Series, names: pl.Series) -> bool:
    """Whether each name has one row, and a cell that is not a name holds several pages."""
    if not every(pl.Series.is_unique, names):
        return False
    others = cells.filter(~cells.is_in(names.implode()))
    if others.str.contains(_LIST_OF_PAGES).any():
        return True
    known = set(names)
    parts = (re.split(r"\s*[,;|]\s*|\s+", cell) for cell in others)
    return any(known.issuperset(pages) for pages in parts)


def _describes(cells: pl.Series, names: pl.Series, layout: Layout | None) -> bool:
    """Whether the cells look like numbers or titles of the named pages, and not like pages."""
    if layout is None and len(names) > 1:
        if not some(looks_numeric, names) and every(looks_numeric, cells):
            return True
        if every(column_values.matching("/"), names) and not some(are_addresses, cells):
            return True
    return some(are_addresses, names) and every(looks_numeric, cells)
