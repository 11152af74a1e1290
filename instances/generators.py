"""Seeded random graphs that look like crawls."""

import numpy as np

from pr_models.errors import InputError, count, number
from pr_models.numerics.arrays import csr, pointers
from pr_models.web.graph import Graph, check_size

#: Sites' sizes follow a Pareto law from this many pages up, with this exponent on a uniform draw.
_SMALLEST_SITE = 20
_SITE_SIZE_EXPONENT = -0.8
#: Relative out-degrees follow a Pareto law too, cut off so that no page takes most links.
_DEGREE_EXPONENT = -0.5
_MAX_RELATIVE_DEGREE = 50
#: A tenth more links are drawn than are wanted, since repeats merge.
_OVERDRAW = 1.1
#: The share of sites that never link out, which slows PageRank's convergence.
_CLOSED_SITES = 0.2
#: The share of the other sites' links that lead to a site drawn at random.
_OUTWARD_LINKS = 0.1


def web_graph(
    pages: int, links_per_page: float = 10, seed: int = 0, dangling: float = 0.2
) -> Graph:
    """A graph of sites with heavy-tailed sizes and degrees, whose links mostly stay at home.

    Pages are named "0", "1", … site by site, and carry the attribute `site`. Within a site, links
    favour its first pages, as menus do. One site in five never links out, which makes PageRank
    converge as slowly as on real crawls.

    Args:
        pages: how many pages.
        links_per_page: about how many links there are for each page.
        seed: the same seed gives the same graph.
        dangling: about what part of the pages has no link.

    Example:
        >>> len(pr.instances.web_graph(1000, seed=1).names)
        1000
    """
    if count("pages", pages) < 2:
        raise InputError(f"pages is {pages}: a generated graph needs at least 2.")
    check_size(pages, int(pages * number("links_per_page", links_per_page, 0)))
    random = np.random.default_rng(count("seed", seed))
    draws = 1 - random.random(pages // _SMALLEST_SITE + 1)
    sizes = np.minimum(_SMALLEST_SITE * draws**_SITE_SIZE_EXPONENT, max(pages // 4, 2))
    starts = pointers(sizes.astype(int))
    starts = np.append(starts[starts < pages], pages)
    sizes = np.diff(starts)
    site = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    activity = np.minimum((1 - random.random(pages)) ** _DEGREE_EXPONENT, _MAX_RELATIVE_DEGREE)
    is_dangling = random.random(pages) < number("dangling", dangling, 0, 1)
    activity[is_dangling] = 0
    degrees = np.ceil(activity * _OVERDRAW * links_per_page * pages / max(activity.sum(), 1) - 0.5)
    sources = np.repeat(np.arange(pages, dtype=np.int32), degrees.astype(int))
    home = site[sources]
    closed = random.random(len(sizes)) < _CLOSED_SITES
    leaves = (random.random(len(home)) < _OUTWARD_LINKS) & ~closed[home]
    home[leaves] = site[random.integers(pages, size=int(leaves.sum()))]
    depth = random.random(len(home)) ** np.where(leaves, 6, 2)
    targets = starts[home] + (sizes[home] * depth).astype(int)
    matrix = csr(sources != targets, sources, targets, (pages, pages))
    matrix.data[:] = 1
    return Graph(matrix, attributes={"site": site})
