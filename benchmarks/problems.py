"""The problems that several tables share. Every set of pages is given by a rule."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

import pr_models as pr

#: The size of the site in the paper's experiments.
SITE_SIZE = 1_292
#: Ranks that differ by less than this are equal but for rounding.
TIE = 1e-15


def by_rank(web: pr.Graph) -> np.ndarray:
    """Positions of pages, from the highest rank down. Equal ranks go by position on any machine."""
    rank = pr.pagerank(web, tolerance=0)
    order = np.argsort(-rank)
    level = np.cumsum(np.diff(rank[order], prepend=1) < -TIE)
    return order[np.lexsort([order, level])]


def with_links(web: pr.Graph, pages: np.ndarray) -> np.ndarray:
    return pages[np.diff(web.to_scipy().indptr)[pages] > 0]


class Site(NamedTuple):
    """Pages that maximise their own rank.

    New links may lead to the site, to an even sample of the graph, and to `leaders`: the ten pages
    of highest rank outside the graph's first site.
    """

    web: pr.Graph
    pages: Any
    sample: Any
    leaders: Any

    @classmethod
    def of(cls, web: pr.Graph, pages: Any, step: int) -> "Site":
        order = by_rank(web)
        leaders = web.pages(web.names[order[~pages.mask[order]][:10]])
        return cls(web, pages, web.pages(web.names[::step]), leaders)

    def moved_to(self, first: int, size: int = SITE_SIZE) -> "Site":
        return self._replace(pages=self.web.pages(self.web.names[first : first + size]))

    def links(self, **options: Any) -> pr.Problem:
        control = pr.Links(self.pages, add=self.pages | self.sample | self.leaders)
        return pr.Problem(self.web, control, **{"maximize": pr.rank(self.pages), **options})

    def weights(self, **options: Any) -> pr.Problem:
        control = pr.Weights(self.pages, add="all", freedom=0.2)
        return pr.Problem(self.web, control, maximize=pr.rank(self.pages), **options)

    def coupled(self, leaving: float = 0.4) -> pr.Problem:
        rules = {
            "leave": pr.flow(self.pages, ~self.pages) >= leaving * pr.rank(self.pages),
            "home": pr.rank(self.leaders) >= pr.current(pr.rank(self.leaders)),
        }
        return self.links(constraints=rules)

    def entropy(self) -> pr.Problem:
        control = pr.Weights(self.pages, freedom=0.5)
        return pr.Problem(self.web, control, maximize=pr.entropy(self.pages))


def site_of_cnr(web: pr.Graph) -> Site:
    return Site.of(web, web.pages(range(20_000, 20_000 + SITE_SIZE)), 640)


def site_of_hollins(web: pr.Graph) -> Site:
    return Site.of(web, web.pages(contains="admissions"), 100)


def floors(pages: Any) -> Any:
    return pr.ranks(pages) >= 0.95 * pr.current(pr.ranks(pages))


def rewiring(pages: Any) -> pr.Links:
    return pr.Links(pages, add="all", remove="all", min_links="current", max_links="current")


def blogs(web: pr.Graph, kept: np.ndarray) -> tuple[pr.Graph, np.ndarray]:
    """A part of polblogs, and which of its blogs are conservative."""
    is_conservative = np.asarray(web.attributes["value"], float) == 1
    return pr.Graph(web.to_scipy()[kept][:, kept]), is_conservative[kept]


def linked_blogs(web: pr.Graph) -> tuple[pr.Graph, np.ndarray]:
    links = web.to_scipy()
    return blogs(web, np.flatnonzero(links.sum(axis=0) + links.sum(axis=1)))


def connected_blogs(web: pr.Graph) -> tuple[pr.Graph, np.ndarray]:
    """The largest strongly connected component."""
    labels = connected_components(web.to_scipy(), connection="strong")[1]
    return blogs(web, np.flatnonzero(labels == np.bincount(labels).argmax()))
