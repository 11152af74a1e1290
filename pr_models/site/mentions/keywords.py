"""The owner's phrases for each page."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from pr_models.errors import InputError, within
from pr_models.files.headers import PAGE, words
from pr_models.files.lists import mention_unused, read_table
from pr_models.web.graph import Graph, find_page

#: The phrases for the page at each place.
Keywords = dict[int, list[str]]
_PAGE = (*PAGE, *words("targeturl targetpage target landingpage"))
_KEYWORD = words("keyword keywords keyphrase phrase query anchor anchortext term")


def keywords_of(graph: Graph, given: Any) -> Keywords:
    """From a file, or from a mapping to one keyword or several."""
    found = defaultdict(list)
    is_file = isinstance(given, str | Path)
    with within(given if is_file else "keywords"):
        for page, keyword in _of_file(graph, given) if is_file else _pairs(given):
            if not isinstance(keyword, str) or not any(map(str.isalnum, keyword)):
                raise InputError(f'{keyword!r} is no keyword for "{page}": give words.')
            found[graph.index(page)].append(" ".join(keyword.split()))
        if not found:
            raise InputError("is empty: give a page and a keyword.")
    return dict(found)


def _pairs(given: Any) -> Iterator[tuple[Any, Any]]:
    if not isinstance(given, Mapping):
        raise InputError("give a file, or a mapping from pages to phrases.")
    for page, own in given.items():
        is_many = isinstance(own, Iterable) and not isinstance(own, str)
        yield from product([page], own if is_many else [own])


def _is_header(keys: list[str]) -> bool:
    return any(key in _PAGE for key in keys) and any(key in _KEYWORD for key in keys)


def _of_file(graph: Graph, path: str | Path) -> Iterable[tuple[str, str]]:
    table = read_table(path, _is_header)
    page, keyword = table.find(_PAGE), table.find(_KEYWORD)
    if page is None or keyword is None:
        if table.width != 2 or find_page(graph, table.first_row()[0]) is None:
            raise InputError(f'needs the header "page, keyword".{table.shown()}')
        page, keyword = 0, 1
    table.refuse_extra_cells()
    table.refuse(table[page].is_null() | table[keyword].is_null(), "needs a page and a keyword.")
    mention_unused(path, table, [page, keyword])
    return zip(table[page], table[keyword], strict=True)
