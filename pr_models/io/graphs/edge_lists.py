"""Lists of links: tables, adjacency lists, arrows and NetworkX's lines. Names stay as typed."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from pr_models.errors import InputError
from pr_models.files.decimals import looks_numeric, numbers
from pr_models.files.headers import WEIGHT
from pr_models.files.quoting import lines_of
from pr_models.files.tables import BLANKS, Table, parse_table
from pr_models.io.graphs.assembly import Found, ReadOptions, ReadReport, by_name
from pr_models.io.graphs.column_values import counts_rows
from pr_models.io.graphs.link_columns import Ends, column
from pr_models.io.graphs.objects import weight_key
from pr_models.numerics.arrays import Array

_DENIED = re.compile(
    r"\b(not|non|never|no longer|from)[\s-]+(an? |the )?undirected|undirected\W+(false|no|0)\b"
)
#: A Unix time from 2001 to 2033, in seconds or milliseconds, or one from the 1990s.
_TIME = r"^(1\d{9}(\d{3})?|[6-9]\d{8})(\.\d+)?$"
_KONECT_HEAD = re.compile(r"\s*%\s*(\w+)\s+(\w+)")
_ARROW = r"(?:-?->|=>|→)"


def edge_list(ends: Ends, options: ReadOptions, report: ReadReport) -> Found:
    table, source, target, _ = ends
    table, first_pages = without_first_pages(ends)
    hint = ' For lines of any length, set format = "adjlist".' if table.header is None else ""
    for end, name in ((source, "source"), (target, "target")):
        table.refuse(
            table[end].is_null(), f"the {name} is missing: fill it in or delete the row.{hint}"
        )
    found = by_name(table[source], table[target], first_pages)
    weight = _weight_column(table, source, target, options, report)
    spare = [k for k in range(table.width) if k not in (source, target, weight)]
    direction = table.find(["type"])
    both_ways: Array | bool
    if direction in spare and table[direction].str.contains("(?i)^(un)?directed$").all():
        spare.remove(direction)
        both_ways = table[direction].str.contains("(?i)^un").fill_null(False).to_numpy()
    else:
        both_ways = options.directed is None and _says_undirected(table, report)
    unused = [k for k in spare if table[k].count() and not (k == 0 and counts_rows(table[k]))]
    report.leave_out("column", [table.label(k) for k in unused])
    weights = None if weight is None else weights_in(table, weight, report)
    return replace(found, weights=weights, both_ways=both_ways)


def without_first_pages(ends: Ends) -> tuple[Table, pl.Series]:
    """A list of inlinks has a row with no source for each page where the crawl began."""
    table, source, target, layout = ends
    if layout is None or not layout.lists_first_pages:
        return table, table[target][:0]
    is_first = table[source].fill_null("-") == "-"
    first_pages = table[target].filter(is_first).drop_nulls()
    return replace(table, frame=table.frame.filter(~is_first)), first_pages


def weights_in(table: Table, weight: int, report: ReadReport) -> Array | None:
    """The numbers in the column of weights; None if it is empty."""
    if not table[weight].count():
        report.remarks.append("The column of weights is empty, so every link weighs 1.")
        return None
    weights = numbers(table, weight)
    complaint = 'the weight "{}" is negative. Correct it, or set weight = false to ignore weights.'
    table.refuse(pl.Series(weights < 0), complaint, weight)
    return weights


def of_konect(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    """The first line gives the kind of network. A fourth column holds times."""
    table = parse_table(text, lambda keys: False, BLANKS)
    said = _KONECT_HEAD.match(text[:200].decode(errors="ignore"))
    kind, weights = said.groups() if said else ("asym", "")
    if kind == "bip" or weights == "dynamic":
        cause = "is bipartite" if kind == "bip" else "lists additions and removals over time"
        raise InputError(f"this KONECT network {cause}, so it is no graph of links: use another.")
    if table.width < 2:
        raise InputError("has no links: check that it is the right file.")
    if table.width > 3:
        report.left_out.append("the times")
    plain = Table(table.frame.select("row", *table.frame.drop("row").columns[:3]), None, " ")
    return replace(edge_list(Ends(plain, 0, 1), options, report), both_ways=kind == "sym")


def _weight_column(
    table: Table, source: int, target: int, options: ReadOptions, report: ReadReport
) -> int | None:
    report.applies("weight")
    if options.weight is False:
        return None
    weight = column(table, options.weight, WEIGHT, "weight")
    is_triple = table.header is None and table.width == 3 and {source, target} == {0, 1}
    if weight is not None or not is_triple:
        return weight
    complaint = (
        'the third column is read as weights, but holds "{}". Set weight = false to ignore it, '
        'or format = "adjlist" for a page and its targets on each line.'
    )
    table.refuse(~looks_numeric(table[2]), complaint, 2)
    if table[2][0] is not None and table[2].str.contains(_TIME).all():
        remedy = "If so, set weight = false; if it holds weights, weight = 3."
        report.doubt(f"the third column may hold the times of the links. {remedy}", table)
    report.remarks.append("The third column is taken as weights; weight = false ignores it.")
    return 2


def _says_undirected(table: Table, report: ReadReport) -> bool:
    """Whether the comments above the table state that, as SNAP's do."""
    text = _DENIED.sub("directed", "\n".join(table.preamble).lower())
    said = set(re.findall(r"(?<![\w/-])(?:un)?directed\b(?![-_.]\w)", text))
    stated_first = re.search(r"(?m)^\W*((?:un)?directed) (graph|network)", text)
    if stated_first:
        return stated_first[1] == "undirected"
    if len(said) > 1:
        report.doubt(
            'the comments say both "directed" and "undirected". Set directed = true, or '
            "directed = false to make every link go both ways."
        )
    return "undirected" in said


def of_adjacency(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    """Each line is a page, and then its targets."""
    lines = _lines(text)[0].str.replace(r"\s#.*", "")
    if lines.str.contains(r"^\S+\s\{('.*)?\}$").any():
        report.doubt(
            "is NetworkX's multiline adjacency list. That is not read: use write_edgelist instead."
        )
    if lines.str.contains(r"^\S+:(\s|$)").all():
        lines = lines.str.replace(r"^(\S+):", "$1")
    report.applies("separator")
    separator = options.separator or _adjacency_separator(lines)
    cells = lines.str.extract_all(rf"[^\s\x{{{ord(separator):x}}}]+")
    rows = pl.DataFrame({"source": cells.list.first(), "target": cells.list.slice(1)}).drop_nulls()
    links = rows.filter(pl.col("target").list.len() > 0).explode("target")
    return by_name(links["source"], links["target"], rows["source"])


def of_arrows(text: bytes, _options: ReadOptions, _: ReadReport) -> Found:
    """Each line is `source -> target`."""
    lines = _lines(text)
    parts = lines[0].str.extract_groups(rf"^(.+?)\s*{_ARROW}\s*(.+?);?$").struct.unnest()
    is_one_link = parts["1"].is_not_null() & ~parts["2"].str.contains(rf"{_ARROW}|,\s")
    lines.refuse(~is_one_link, '"{}" is not one link: write it as source -> target.', 0)
    return by_name(parts["1"], parts["2"])


def of_networkx_edges(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    """Each line is `source target {'weight': 2}`. NetworkX would evaluate every line in Python."""
    lines = _lines(text)
    between = r"\s" if lines[0].str.contains(r"^\S+\s+\S+\s+\{").any() else "[,;]"
    name = r"\S+" if between == r"\s" else "[^,;]+"
    pattern = rf"^({name}){between}+({name}){between}+(\{{.*\}})$"
    parts = lines[0].str.extract_groups(pattern).struct.unnest()
    complaint = '"{}" is not two names and their attributes. If a name has a space, use GraphML.'
    lines.refuse(parts["1"].is_null(), complaint, 0)
    keys = parts["3"].unique().str.extract_all(r"'[^']+':").explode().drop_nulls().unique().sort()
    key = weight_key([found[1:-2] for found in keys], options, report)
    if options.directed is None:
        report.remarks.append("The file does not say so, but links are taken as directed.")
    found = by_name(parts["1"], parts["2"])
    given = parts["3"].str.extract(rf"'{re.escape(key)}':\s*(?:np\.\w+\()?'?([^,}})']+)")
    if options.weight is False or not given.count():
        if isinstance(options.weight, str):
            raise InputError(f'no link has the attribute "{key}" to give its weight.')
        return found
    weights = Table(lines.frame.with_columns(given.fill_null("1").alias("0")))
    return replace(found, weights=numbers(weights, 0))


def lists_names_first(text: bytes) -> bool:
    """Whether the text starts with the numbers of pages and links, and has a line for each."""
    head = re.match(rb"\s*(\d{1,12})[ \t]+(\d{1,12})\s*\n\s*[01][ \t]+\S*[^\d\s]", text)
    return bool(head and text.strip().count(b"\n") == int(head[1]) + int(head[2]))


def of_names_then_links(text: bytes, _options: ReadOptions, _: ReadReport) -> Found:
    """After the sizes come a number and a name for each page, and two numbers for each link."""
    lines = _lines(text)
    parts = lines[0].str.extract_groups(r"^(\d+)\s+(.+)$").struct.unnest()
    lines.refuse(parts["1"].is_null(), '"{}" does not start with a page\'s number: correct it.', 0)
    size = int(parts["1"][0])
    pages, links = parts[1 : size + 1], parts[size + 1 :]
    if pages["1"].n_unique() < size:
        raise InputError(f"the first {size:,} pages must each have a number of their own.")
    ends = [links[k].replace_strict(pages["1"], np.arange(size), default=None) for k in "12"]
    complaint = '"{}" is no link between two of the listed pages: correct it.'
    Table(lines.frame[size + 1 :]).refuse(ends[0].is_null() | ends[1].is_null(), complaint, 0)
    return Found(size, pages["2"].to_list(), ends[0].to_numpy(), ends[1].to_numpy())


def _lines(text: bytes) -> Table:
    """A table of one column, without blank lines and comments."""
    lines = lines_of(text).alias("0").str.strip_chars()
    frame = lines.to_frame().with_row_index("row", 1)
    return Table(frame.filter((lines != "") & ~lines.str.starts_with("#")))


def _adjacency_separator(lines: pl.Series) -> str:
    """A comma or semicolon, if that is what follows the page's name wherever there are blanks."""
    spaced = lines.filter(lines.str.contains(r"\s"))
    for mark in ",;":
        ends_a_name = spaced.is_empty() or spaced.str.contains(rf"{mark}(\s|$)").any()
        if ends_a_name and lines.str.contains(mark).any():
            return mark
    return " "
