"""Pages and links that the user excludes from `boost`."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import InputError, within
from pr_models.files.decoding import read_bytes, read_text
from pr_models.files.headers import CHANGE_COLUMNS, names_links
from pr_models.files.lists import read_links
from pr_models.files.sheets import load_table
from pr_models.numerics.arrays import Array
from pr_models.site.patterns import pages_named
from pr_models.web.graph import Graph, find_page
from pr_models.web.sets import PageSet, holds_flags, page_mask

_ARROW = re.compile(r"\s*(?:->|→)\s*")


class Exclusions(NamedTuple):
    pages: Array
    links: set[tuple[int, int]]

    @classmethod
    def of(cls, graph: Graph, given: Any) -> Exclusions:
        """From a set, or from names, patterns, pairs, texts like "a -> b", and files of either."""
        found = cls(np.zeros(len(graph), bool), set())
        if holds_flags(given):
            given = PageSet(graph, page_mask(graph, given, may_be_empty=True), "exclude")
        is_one = isinstance(given, str | int | Path | PageSet)
        for item in [given] if is_one else given or ():
            found._add(graph, item)
        return found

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
