"""Lists of links that are no tables: adjacency lists, arrows, and NetworkX's edge lists."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from pr_models.errors import InputError
from pr_models.files.decimals import numbers
from pr_models.files.quoting import lines_of
from pr_models.files.tables import Table
from pr_models.io.graphs.assembly import Found, ReadReport, by_name
from pr_models.io.graphs.objects import weight_key
from pr_models.io.graphs.options import ReadOptions

_ARROW = r"(?:-?->|=>|→)"


def of_adjacency_list(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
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
