"""The links that a pair of patterns stands for, as in `blog/* → shop.html`."""

from __future__ import annotations

import numpy as np

from pr_models.errors import InputError
from pr_models.numerics.arrays import Array, sample
from pr_models.site.eligibility import able_to_share
from pr_models.web.graph import Graph, find_page, matrices_of
from pr_models.web.selection import pages_named

_MOST_NEW_LINKS = 20_000_000


def links_matching(graph: Graph, sources: str, targets: str, are_new: bool) -> tuple[Array, Array]:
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
