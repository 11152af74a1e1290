"""Graphs that are already in memory."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import scipy.sparse as sp

from pr_models.errors import InputError, number
from pr_models.io.graphs.assembly import Found, ReadOptions, ReadReport, assemble, by_name
from pr_models.numerics.arrays import Array
from pr_models.web.graph import Graph, square_matrix


def from_edges(edges: Iterable[Sequence[Any]], pages: Iterable[Any] = ()) -> Graph:
    report = ReadReport("a list of links")
    graph = assemble(of_edges(edges, pages), ReadOptions(), report)
    report.tell("the input", graph)
    return graph


def of_edges(edges: Iterable[Sequence[Any]], pages: Iterable[Any] = ()) -> Found:
    links = list(edges)
    for link in links:
        if not isinstance(link, tuple | list | np.ndarray) or len(link) not in (2, 3):
            raise InputError(
                f"{link!r} is no link: give (source, target) or (source, target, weight)."
            )
    sources = pl.Series([str(link[0]) for link in links], dtype=pl.String)
    targets = pl.Series([str(link[1]) for link in links], dtype=pl.String)
    found = by_name(sources, targets, more=[str(page) for page in pages])
    triples = [link if len(link) == 3 else (*link, None) for link in links]
    return replace(found, weights=weights_of(triples, ReadOptions()))


def of_matrix(
    matrix: Any, options: ReadOptions, report: ReadReport, weighted: bool = True
) -> Found:
    """A row is a source, unless the option says that a column is."""
    entries = square_matrix(matrix).tocoo(copy=False)
    if options.source in ("rows", "columns"):
        report.applies("source")
    ends = (entries.col, entries.row) if options.source == "columns" else (entries.row, entries.col)
    return Found(entries.shape[0], None, *ends, entries.data if weighted else None)


def of_igraph(graph: Any, options: ReadOptions, report: ReadReport) -> Found:
    pairs = graph.get_edgelist()
    ends = np.array(pairs, int).reshape(-1, 2)
    key = weight_key(graph.es.attributes(), options, report)
    attributes = {name: graph.vs[name] for name in graph.vs.attributes()}
    given = graph.es[key] if key in graph.es.attributes() else []
    links = [(*pair, weight) for pair, weight in zip(pairs, given, strict=False)]
    names = attributes.pop("name", None)
    weights = weights_of(links, options)
    both_ways = not graph.is_directed()
    return Found(graph.vcount(), names, ends[:, 0], ends[:, 1], weights, both_ways, attributes)


def of_networkx(graph: Any, options: ReadOptions, report: ReadReport) -> Found:
    keys = dict.fromkeys(key for *_, values in graph.edges(data=True) for key in values)
    places = {node: place for place, node in enumerate(graph)}
    links = list(graph.edges(data=weight_key(keys, options, report), default=None))
    sources = np.fromiter((places[link[0]] for link in links), int, len(links))
    targets = np.fromiter((places[link[1]] for link in links), int, len(links))
    weights = weights_of(links, options)
    attributes = by_attribute([values for _, values in graph.nodes(data=True)])
    both_ways = not graph.is_directed()
    return Found(len(places), list(places), sources, targets, weights, both_ways, attributes)


def weight_key(keys: Collection[Any], options: ReadOptions, report: ReadReport) -> str:
    """Which of the links' attributes is their weight. Others that may be are mentioned."""
    wanted = options.weight if isinstance(options.weight, str) else "weight"
    if isinstance(options.weight, str | bool):
        report.applies("weight")
    in_any_case = (key for key in keys if str(key).casefold() == wanted.casefold())
    key = wanted if wanted in keys else next(in_any_case, wanted)
    report.mention_unused(keys, key, options)
    return key


def weights_of(links: Sequence[Sequence[Any]], options: ReadOptions) -> Array | None:
    """The third items of the links, 1 where one is None; None if all are."""
    if options.weight is False or all(link[2] is None for link in links):
        if isinstance(options.weight, str):
            raise InputError(f'no link has the attribute "{options.weight}" to give its weight.')
        return None
    return np.array([_weight(*link) for link in links])


def by_attribute(nodes: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for node in nodes for key in node)
    return {str(key): [node.get(key) for node in nodes] for key in keys}


def is_matrix(source: Any) -> bool:
    return bool(sp.issparse(source)) or isinstance(source, np.ndarray)


def is_labelled_matrix(source: Any) -> bool:
    """A pandas frame of numbers with the same labels on its rows and columns."""
    if not hasattr(source, "select_dtypes") or len(source) != len(source.columns):
        return False
    is_numeric = source.select_dtypes(["number", "bool"]).shape == source.shape
    is_numbered = type(source.columns).__name__ == "RangeIndex"
    is_labelled = list(source.index) == list(source.columns)
    return bool(is_numeric and is_labelled and not (is_numbered and len(source) <= 3))


def _weight(source: Any, target: Any, weight: Any) -> float:
    return 1.0 if weight is None else number(f'the weight of "{source}" → "{target}"', weight)
