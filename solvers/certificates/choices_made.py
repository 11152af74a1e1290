"""Which choices a list of changes makes, from the definition of each control.

Like `admissibility`, this shares no code with the compiled form.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.files.named import Named
from pr_models.language.controls import (
    Choices,
    Control,
    Links,
    Menu,
    handler_for,
    link_ends,
    lists_links,
)
from pr_models.language.counting import choice_name
from pr_models.language.link_weights import weights_of
from pr_models.numerics.arrays import Array, Sparse, keep_rows, pattern, sample
from pr_models.web.graph import Graph, find_page, matrices_of
from pr_models.web.sets import page_mask


class Touched(NamedTuple):
    """A choice of which some links have changed."""

    name: str | tuple[str, ...]
    changes: Array  # their places among the edits
    is_complete: bool
    weights: Array  # that the control gives those of them that are new


class ChangedLinks:
    """The links that new rows add or remove. A page whose row is empty keeps its links."""

    def __init__(self, graph: Graph, new_rows: Sparse) -> None:
        self.graph = graph
        self._new_rows = new_rows

    @cached_property
    def _changes(self) -> sp.coo_array:
        """They are found only if a control has choices."""
        size = len(self.graph)
        is_given = np.diff(self._new_rows.indptr) > 0
        before = pattern(keep_rows(matrices_of(self.graph).shares, is_given))
        return (pattern(self._new_rows) - before)[:size, :size].tocoo()

    @property
    def source(self) -> Array:
        return self._changes.row

    @property
    def target(self) -> Array:
        return self._changes.col

    @cached_property
    def is_added(self) -> Array:
        return self._changes.data > 0

    @cached_property
    def keys(self) -> Array:
        return _keys(self.graph, self.source, self.target)

    def flags(self, pages: Any) -> Array:
        return page_mask(self.graph, pages, may_be_empty=True)


def touched_choices(controls: Iterable[Control], edits: ChangedLinks) -> Iterator[Touched]:
    handlers: dict[str, Any] = {"choices": _named, "menu": _entries, "links": _edges}
    handlers |= dict.fromkeys(["weights", "teleport"], lambda *_: ())
    for control in controls:
        yield from handler_for(control, handlers, "the checker")(control, edits)


def cost_of(graph: Graph, made: Iterable[Touched], which: Any) -> list[float]:
    """What each of these choices adds to `chosen(which)`."""
    if which is None:
        return [1.0 for _ in made]
    if isinstance(which, Named):
        names = zip(which.sources, which.targets, strict=True) if which.targets else which.sources
        given = dict(zip(map(choice_name, names), which.values.tolist(), strict=True))
    else:
        given = dict.fromkeys(which, 1.0)
    by_pages = {_pages_in(graph, name): cost for name, cost in given.items()}
    by_pages.pop(frozenset([None]), None)
    return [given.get(c.name, by_pages.get(_pages_in(graph, c.name), 0.0)) for c in made]


def _pages_in(graph: Graph, name: str | tuple[str, ...]) -> frozenset[Any]:
    """A page may be spelt in other ways, and an edge's ends come in either order."""
    if isinstance(name, str):
        return frozenset([find_page(graph, name)])
    return frozenset(["edge", *(find_page(graph, end) for end in name)])


def _named(control: Choices, edits: ChangedLinks) -> Iterator[Touched]:
    graph = edits.graph
    place_of = {key: place for place, key in enumerate(edits.keys.tolist())}
    for name, choice in control.choices.items():
        links = [*choice.add, *choice.remove]
        source, target = link_ends(graph, links)
        exists = sample(matrices_of(graph).weights, source, target) > 0
        is_due = exists == (np.arange(len(links)) >= len(choice.add))
        keys = set(_keys(graph, source, target)[is_due].tolist())
        changes = [place_of[key] for key in keys if key in place_of]
        if changes:
            ends = edits.source[changes], edits.target[changes]
            weights = weights_of(graph, choice.add, control.weight, *ends)
            yield Touched(name, np.array(changes), len(changes) == len(keys), weights)


def _entries(control: Menu, edits: ChangedLinks) -> Iterator[Touched]:
    graph, pages = edits.graph, edits.flags(control.pages)
    has = pattern(matrices_of(graph).weights)
    having = pages.astype(float) @ has
    lacks_own_link = pages & (has.diagonal() == 0)
    lacking = pages.sum() - having - lacks_own_link.astype(int)
    is_added = edits.is_added & (edits.source != edits.target)
    weights = weights_of(graph, control.add, control.weight, edits.source, edits.target)
    for offered, changed, due in (
        (control.add, is_added, lacking),
        (control.remove, ~edits.is_added, having),
    ):
        own = np.flatnonzero(changed & pages[edits.source] & edits.flags(offered)[edits.target])
        for target, changes in _grouped(own, edits.target[own]):
            is_complete = len(changes) == due[target]
            yield Touched(graph.names[target], changes, is_complete, weights[changes])


def _edges(control: Links, edits: ChangedLinks) -> Iterator[Touched]:
    if not control.undirected:
        return
    source, target, pages = edits.source, edits.target, edits.flags(control.pages)

    def is_offered(given: Any) -> Array:
        if lists_links(given):
            ends = link_ends(edits.graph, [*given, *(link[::-1] for link in given)])
            return np.isin(edits.keys, _keys(edits.graph, *ends))
        others = edits.flags(given)
        return (pages[source] & others[target]) | (pages[target] & others[source])

    may_add = is_offered(control.add) & (control.self_links | (source != target))
    own = np.flatnonzero(np.where(edits.is_added, may_add, is_offered(control.remove)))
    edges = _keys(edits.graph, np.minimum(source, target), np.maximum(source, target))
    weights = weights_of(edits.graph, control.add, control.weight, source, target, undirected=True)
    for _, changes in _grouped(own, edges[own]):
        name = tuple(edits.graph.names[[source[changes[0]], target[changes[0]]]].tolist())
        yield Touched(name, changes, len(changes) == len(set(name)), weights[changes])


def _keys(graph: Graph, source: Array, target: Array) -> Array:
    return source.astype(np.int64) * len(graph) + target


def _grouped(items: Array, keys: Array) -> Iterator[tuple[int, Array]]:
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(items[order], starts[1:]), strict=False)
