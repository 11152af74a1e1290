"""What the owner gives to choose links by: keywords, embeddings, or similarities of pairs."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pr_models.errors import InputError, notices, plural, within
from pr_models.files.decimals import looks_numeric, numbers
from pr_models.files.decoding import refusing
from pr_models.files.headers import PAGE, names_links, words
from pr_models.files.lists import link_columns, mention_unused, read_table
from pr_models.files.tables import Table
from pr_models.numerics.arrays import Array, csr, pattern
from pr_models.web.graph import Graph, find_page

#: The phrases for the page at each place.
Keywords = dict[int, list[str]]
_PAGE = (*PAGE, *words("targeturl targetpage target landingpage"))
_KEYWORD = words("keyword keywords keyphrase phrase query anchor anchortext term")
#: Gives the similarity of every page to the page at a place.
Similarity = Callable[[int], Array]
#: With fewer embeddings than this, their mean says little about what all pages share.
_CENTRED_FROM = 10


def keywords_of(graph: Graph, given: Any) -> Keywords:
    """From a file, or from a mapping to one keyword or several."""
    found = defaultdict(list)
    is_file = isinstance(given, str | Path)
    with within(given if is_file else "keywords"):
        for page, keyword in _keyword_rows(graph, given) if is_file else _pairs(given):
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


def _keyword_rows(graph: Graph, path: str | Path) -> Iterable[tuple[str, str]]:
    table = read_table(path, lambda keys: bool({*keys} & {*_PAGE} and {*keys} & {*_KEYWORD}))
    page, keyword = table.find(_PAGE), table.find(_KEYWORD)
    if page is None or keyword is None:
        if table.width != 2 or find_page(graph, table.first_row()[0]) is None:
            raise InputError(f'needs the header "page, keyword".{table.shown()}')
        page, keyword = 0, 1
    table.refuse_extra_cells()
    table.refuse(table[page].is_null() | table[keyword].is_null(), "needs a page and a keyword.")
    mention_unused(path, table, [page, keyword])
    return zip(table[page], table[keyword], strict=True)


def given_similarity(graph: Graph, given: Any) -> Similarity:
    """From a file, or from a mapping of pages to vectors or of pairs of pages to numbers."""
    if isinstance(given, str | Path):
        with within(given):
            return _similarity(graph, *_of_file(graph, given))
    if not isinstance(given, Mapping) or not given:
        raise InputError("related is no table: give true, a file, or a mapping of embeddings.")
    keys = [key if isinstance(key, tuple) else (key,) for key in given]
    with refusing((TypeError, ValueError), "related: give each page a vector of one length."):
        values = np.array(list(given.values()), float).reshape(len(keys), -1)
        names = [list(map(str, column)) for column in zip(*keys, strict=True)]
    return _similarity(graph, names, values)


def _of_file(graph: Graph, path: str | Path) -> tuple[list[list[str]], Array]:
    """The one or two columns of pages, and the numbers of each row."""
    table = read_table(path, lambda keys: names_links(keys) or any(key in PAGE for key in keys))
    if table.header is None and not any(map(_is_numbers, table.first_row())):
        table = table.with_header()
    filled = [k for k in range(table.width) if table[k].count()]
    if table.header is not None and not table.header[0] and table[0].str.contains(r"^\d+$").all():
        filled = filled[1:]  # row numbers, as pandas writes them
    pages = _page_columns(graph, table, filled)
    others = [k for k in filled if k not in pages and _is_numbers(table[k].drop_nulls()[0])]
    if not others:
        raise InputError(
            "has no column of numbers. It needs a page and its embedding, or "
            f'"source, target, similarity".{table.shown()}'
        )
    lists = [k for k in others if not looks_numeric(table[k].drop_nulls()[:1])[0]]
    embedding = lists[-1:] or others
    used = [_similarity_column(table, others)] if len(pages) == 2 else embedding
    mention_unused(path, table, pages + used)
    names = [table[k].fill_null("").to_list() for k in pages]
    if len(pages) == 1 and lists:
        return names, _vectors(table, used[0])
    return names, np.column_stack([numbers(table, k) for k in used])


def _is_numbers(cell: str) -> bool:
    return bool(re.search(r"\d", cell) and re.fullmatch(r"[\d\s.,;@eE+\[\]()%-]+", cell))


def _page_columns(graph: Graph, table: Table, filled: list[int]) -> list[int]:
    source, target = link_columns(table)
    if source is not None and target is not None:
        return [source, target]
    words = [k for k in filled if not _is_numbers(table[k].drop_nulls()[0])]
    # Where pages are numbered, only the position tells them from an embedding.
    numbered = filled[:2] if len(filled) == 3 else filled[:1]

    def names_a_page(k: int) -> bool:
        return any(find_page(graph, name) is not None for name in table[k].drop_nulls())

    found = list(filter(names_a_page, words)) or list(filter(names_a_page, numbered))
    return found[:2] or words[:1] or filled[:1]


def _similarity_column(table: Table, columns: list[int]) -> int:
    named = [k for k in columns if re.search("(?i)similarity|score|cosine", table.label(k))]
    if len(named or columns) > 1:
        labels = ", ".join(map(table.label, named or columns))
        raise InputError(f"any of the columns {labels} may be the similarity: keep only one.")
    return (named or columns)[0]


def _vectors(table: Table, column: int) -> Array:
    items = table[column].str.extract_all(r"[^\s,;@\[\]()]+")
    vectors = items.cast(pl.List(pl.Float64), strict=False)
    lengths = vectors.list.drop_nulls().list.len().fill_null(0)
    is_faulty = (lengths != vectors.list.len().max()) | (lengths == 0)
    table.refuse(is_faulty, "the embedding is not as many numbers as the others: correct it.")
    return vectors.explode().to_numpy().reshape(len(vectors), -1)


def _similarity(graph: Graph, names: list[list[str]], values: Array) -> Similarity:
    if not np.isfinite(values).all():
        raise InputError("related: every number must be finite.")
    found = np.array([[find_page(graph, name) for name in column] for column in names], float)
    is_known = ~np.isnan(found).any(axis=0)
    if not is_known.any():
        raise InputError(f'no row names a page of the graph, such as "{graph.names[0]}".')
    if not is_known.all():
        skipped = plural(int((~is_known).sum()), "row")
        notices.warning(f"Skipped {skipped} of the similarities, for pages that the graph lacks.")
    places, first = np.unique(found[:, is_known].astype(int), axis=1, return_index=True)
    values = values[is_known][first]
    if len(names) == 2:
        # A pair that is given one way only counts both ways.
        pairs = csr(values[:, 0], places[0], places[1], (len(graph), len(graph)))
        both_ways = pairs + pairs.T - pairs.T.multiply(pattern(abs(pairs)))
        return lambda target: both_ways[:, [target]].toarray()[:, 0]
    vectors = np.zeros((len(graph), values.shape[1]))
    vectors[places[0]] = _unit(values)
    if len(values) >= _CENTRED_FROM:
        # All pages of a site point roughly one way, which hides their differences.
        vectors[places[0]] = _unit(_unit(values) - _unit(values).mean(axis=0))
    return lambda target: vectors @ vectors[target]


def _unit(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
