"""What a site's owner asks first of a crawl: depth, orphans, dead ends and broken links."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from pr_models.numerics.arrays import Array, row_of_entries
from pr_models.site.pages import crawled, fact, flags, is_html, own_pages
from pr_models.web.graph import Graph, find_page, matrices_of, record_of

#: From this status on, the server refused the page or failed.
_FIRST_ERROR = 400


@dataclass(frozen=True, eq=False)
class Health:
    """The arrays have an item for each page of the graph."""

    own: Array
    home: int
    inlinks: Array  # from other pages
    depth: Array  # clicks from the home page; infinite if there is no way
    orphans: Array
    dead_ends: Array
    broken: list[tuple[str, str]]

    @classmethod
    def of(cls, graph: Graph, rank: Array, home: str | None = None) -> Health:
        """Without a home page, it is the site's root, or else its page of highest rank."""
        own = own_pages(graph, None if home is None else [graph.names[graph.index(home)]])
        weights = matrices_of(graph).weights
        sources, targets = row_of_entries(weights), weights.indices
        elsewhere = sources != targets
        inlinks = np.bincount(targets[elsewhere], minlength=len(graph))
        outlinks = np.bincount(sources[elsewhere], minlength=len(graph))
        start = _home(graph, own, rank) if home is None else graph.index(home)
        has_failed = np.array([_is_error(status) for status in fact(graph, "status")])
        pages = own & is_html(graph) & ~has_failed
        is_known = crawled(graph) if "crawled" in graph.attributes else True
        return cls(
            own=own,
            home=start,
            inlinks=inlinks,
            depth=shortest_path(weights, unweighted=True, indices=start),
            orphans=pages & (inlinks == 0) & (np.arange(len(graph)) != start),
            dead_ends=pages & (outlinks == 0) & (is_known | (fact(graph, "status") == 200)),
            broken=_broken(graph, sources, targets, has_failed),
        )


def scores(rank: Array, among: Array) -> Array:
    """From 0 for the lowest positive rank among the flagged pages to 100 for the highest.

    The scale is logarithmic, since ranks spread over several powers of ten.
    """
    positive = rank[among & (rank > 0)]
    if not len(positive) or np.isclose(positive.min(), positive.max(), rtol=1e-9, atol=0):
        return np.where(rank > 0, 100, 0)
    lowest, highest = positive.min(), positive.max()
    parts = np.log(np.clip(rank, lowest, highest) / lowest) / np.log(highest / lowest)
    return np.rint(100 * parts).astype(int)


def _is_error(status: object) -> bool:
    return isinstance(status, int) and status >= _FIRST_ERROR


def _home(graph: Graph, own: Array, rank: Array) -> int:
    roots = own & flags(graph, lambda name: "://" in name and "/" not in name.split("//")[1][:-1])
    named = [find_page(graph, name) for name in ("/", "index.html")]
    roots[[place for place in named if place is not None]] = True
    return int(np.argmax(np.where(roots if roots.any() else own, rank, -1)))


def _broken(graph: Graph, sources: Array, targets: Array, failed: Array) -> list[tuple[str, str]]:
    record = record_of(graph)
    is_broken = failed[targets]
    found = zip(graph.names[sources[is_broken]], graph.names[targets[is_broken]], strict=True)
    return list(dict.fromkeys([*found, *(record.missing if record else ())]))
