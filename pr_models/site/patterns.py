"""The pages and links that a site's owner names or excludes, as in `blog/* → shop.html`."""

import operator
import os
import re
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pr_models.errors import InputError, within
from pr_models.files.decoding import read_bytes, read_text
from pr_models.files.headers import CHANGE_COLUMNS, names_links
from pr_models.files.lists import read_links
from pr_models.files.safe_csv import unescaped
from pr_models.files.sheets import load_table
from pr_models.io.result_reader import page_places
from pr_models.numerics.arrays import Array, sample
from pr_models.site.eligibility import able_to_share
from pr_models.web.graph import Graph, find_page, main_origins, matrices_of, record_of
from pr_models.web.sets import PageSet, holds_flags, page_mask

_MOST_NEW_LINKS = 20_000_000
_ARROW = re.compile(r"\s*(?:->|→)\s*")


def pages_named(graph: Graph, text: str) -> PageSet:
    """A page's own name; or else "all", a pattern with `*`, or `@FILE`."""
    if find_page(graph, text) is not None or not _is_pattern(text):
        return graph.pages([text])
    if text == "all":
        return graph.pages()
    if text.startswith("@"):
        return graph.pages(file=text[1:])
    record = record_of(graph)
    # A folder's pages are named by their paths, but may be asked for by their addresses.
    path = record.folder.path_of(text) if record and record.folder and "://" in text else None
    pattern = ".*".join(map(re.escape, (text if path is None else path).split("*")))
    origins = main_origins(graph) if text.startswith("/") else []
    if origins:
        pattern = f"(?:{'|'.join(map(re.escape, origins))})?{pattern}"
    return graph.pages(regex=f"^{pattern}$").named(text)


def _is_pattern(text: str) -> bool:
    return text == "all" or "*" in text or text.startswith("@")


def in_site(graph: Graph, source: str, names: list[str]) -> list[str]:
    """A shell turns `site/care/*` into paths, which stand for the pages at or below them."""

    def page(name: str) -> str:
        path = Path(os.path.abspath(name))
        if find_page(graph, name) is not None or not path.is_relative_to(site):
            return name
        inside = path.relative_to(site).as_posix()
        if os.path.isdir(path):
            return "all" if path == site else f"{inside}/*"
        return inside if "*" in inside or find_page(graph, inside) is not None else name

    site = Path(os.path.abspath(source))
    return list(map(page, names)) if os.path.isdir(site) and site != Path.cwd() else names


def named_pages(graph: Graph, source: str, names: list[str]) -> PageSet | list[str]:
    """Pages by name, by a pattern with `*`, or from `@FILE`."""
    names = in_site(graph, source, names)
    for name in names:
        is_list = name.endswith((".txt", ".csv", ".tsv")) and os.path.isfile(name)
        if is_list and find_page(graph, name) is None:
            raise InputError(f'unknown page "{name}". For the pages in that file, write "@{name}".')
    if not any(map(_is_pattern, names)):
        return names
    return reduce(operator.or_, (pages_named(graph, name) for name in names))


def expanded(
    graph: Graph, sources: pl.Series, targets: pl.Series, are_new: Array
) -> tuple[Array, ...]:
    """The source, the target and the line of each change in a table.

    A line with a pattern stands for each change between its pages that is not made yet.
    """
    cells = unescaped(pl.concat([sources, targets]).drop_nulls().unique())
    starred = cells.filter(cells.str.contains("*", literal=True) | (cells == "all"))
    patterns = [cell for cell in starred if find_page(graph, cell) is None]
    has_pattern = (sources.is_in(patterns) | targets.is_in(patterns)).fill_null(False)
    ends = (page_places(column.filter(~has_pattern), graph) for column in (sources, targets))
    parts = [(*ends, np.flatnonzero(~has_pattern))]
    for line in has_pattern.arg_true():
        links = _links_matching(graph, sources[line] or "", targets[line] or "", are_new[line])
        parts.append((*links, np.full(len(links[0]), line)))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _links_matching(graph: Graph, sources: str, targets: str, are_new: bool) -> tuple[Array, Array]:
    """Those that exist; or the new ones, from the pages that could carry a link."""
    weights = matrices_of(graph).weights
    starts, ends = (pages_named(graph, text).mask for text in (sources, targets))
    if not are_new:
        source, target = weights.nonzero()
        matches = starts[source] & ends[target]
        return source[matches], target[matches]
    if find_page(graph, sources) is None:
        starts = able_to_share(graph, starts)
    pairs = int(starts.sum()) * int(ends.sum())
    if pairs > _MOST_NEW_LINKS:
        raise InputError(
            f"{sources} → {targets} stands for {pairs:,} links, and the limit is "
            f"{_MOST_NEW_LINKS:,}: name fewer pages."
        )
    source = np.repeat(np.flatnonzero(starts), ends.sum())
    target = np.tile(np.flatnonzero(ends), starts.sum())
    is_new = (sample(weights, source, target) == 0) & (source != target)
    return source[is_new], target[is_new]


class Exclusions:
    def __init__(self, graph: Graph, given: Any) -> None:
        """From a set, or from names, patterns, pairs, texts like "a -> b", and files of either."""
        self.pages = np.zeros(len(graph), bool)
        self.links: set[tuple[int, int]] = set()
        if holds_flags(given):
            given = PageSet(graph, page_mask(graph, given, may_be_empty=True), "exclude")
        is_one = isinstance(given, str | int | Path | PageSet)
        for item in [given] if is_one else given or ():
            self._add(graph, item)

    def _add(self, graph: Graph, item: Any) -> None:
        if isinstance(item, PageSet):
            self.pages[page_mask(graph, item, may_be_empty=True)] = True
        elif isinstance(item, tuple | list):
            if len(item) < 2:
                raise InputError(f"{item!r} is no link: give (source, target).")
            self.links.add((graph.index(item[0]), graph.index(item[1])))
        elif isinstance(item, Path):
            self._add_file(graph, item)
        elif find_page(graph, str(item)) is not None:
            self.pages[graph.index(item)] = True
        elif str(item).startswith("@"):
            self._add_file(graph, Path(item[1:]))
        elif _ARROW.search(str(item)):
            self._add(graph, _ARROW.split(item, maxsplit=1))
        elif "*" not in str(item) and os.path.isfile(str(item)):
            self._add_file(graph, Path(item))
        else:
            self.pages[pages_named(graph, str(item)).mask] = True

    def _add_file(self, graph: Graph, path: Path) -> None:
        """A table of links, such as a changes.csv; or a page, a pattern or a link on each line."""
        with within(path):
            table = load_table(read_bytes(path), names_links)
        if table.frame.is_empty():
            return
        first = table.first_row()
        are_two_pages = len(first) == 2 and all(find_page(graph, c) is not None for c in first)
        if table.header or are_two_pages:
            for link in read_links(path, CHANGE_COLUMNS):
                self._add(graph, link)
            return
        cells = (cell for row in table.frame.drop("row").rows() for cell in row if cell)
        if not any("*" in cell or _ARROW.search(cell) for cell in cells):
            self._add(graph, graph.pages(file=path))
            return
        with within(path):
            for line in map(str.strip, read_text(path).splitlines()):
                if line and not line.startswith(("#", "@")):
                    self._add(graph, line)
