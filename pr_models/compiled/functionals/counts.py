"""Terms that count links or pages, and so are not functions of the occupation measure."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pr_models.compiled.actions.ties import Ties
from pr_models.errors import InputError
from pr_models.files.named import Named
from pr_models.numerics.arrays import Array, Sparse, csr, first_flagged, mask_of, pattern, sample
from pr_models.numerics.packed import components
from pr_models.web.chain import Chain, reachable
from pr_models.web.graph import Graph
from pr_models.web.values import is_per_link, link_entries, page_values

#: Gives a number for each of some links, from their sources and targets.
Factor = Callable[[Array, Array], Array]
#: For each kind of count, what it gains when a link is added, and when one is removed.
GAINS = {
    "links": (1.0, -1.0),
    "added": (1.0, 0.0),
    "removed": (0.0, 1.0),
    "chosen": (1.0, 1.0),
    "stranded": (0.0, 0.0),
}


@dataclass(frozen=True, eq=False)
class Count:
    """Links from the sources to the targets that are present ("links"), "added", "removed", or
    either of the last two ("chosen"); or the sources that are "stranded", with no path to a target.

    Attributes:
        sources: a mask that includes the jump, as `targets` does.
        factors: a link counts as their product.
        by: in a vector, "source" or "target": the end by which a link is put in an entry.
    """

    kind: str
    sources: Array
    targets: Array
    factors: tuple[Factor, ...] = ()
    by: str | None = None

    def value(self, chain: Chain) -> float:
        if self.kind == "stranded":
            return float(np.count_nonzero(self.sources & ~self.arrives(chain.rows)))
        return float(sum(values.sum() for *_, values in self._parts(chain)))

    def by_page(self, chain: Chain) -> Array:
        size = len(self.sources)
        parts = self._parts(chain)
        return np.sum([np.bincount(self.end(*ends), v, size) for *ends, v in parts], axis=0)

    def end(self, source: Array, target: Array) -> Array:
        return target if self.by == "target" else source

    def of_links(self, source: Array, target: Array) -> Array:
        """What each link counts as, if it counts."""
        counted = self.sources[source] & self.targets[target]
        values = counted.astype(float)
        for factor in self.factors:
            values[counted] *= factor(source[counted], target[counted])
        return values

    def of_changes(self, source: Array, target: Array, exists: Array) -> Array:
        """What it gains when each link is removed if it exists, or else added."""
        if_added, if_removed = GAINS[self.kind]
        gains = np.where(exists, if_removed, if_added)
        matters = gains != 0
        gains[matters] *= self.of_links(source[matters], target[matters])
        return gains

    def weighted(self, weights: Array) -> Count:
        """For a count by page: the sum of its entries, with a weight for each page of the graph."""
        counted = weights != 0
        sources = self.sources & counted if self.by == "source" else self.sources
        targets = self.targets & counted if self.by == "target" else self.targets
        is_plain = (weights[counted] == 1).all()
        by_end = () if is_plain else (lambda source, target: weights[self.end(source, target)],)
        return Count(self.kind, sources, targets, self.factors + by_end)

    def _parts(self, chain: Chain) -> Iterator[tuple[Array, Array, Array]]:
        """Sources, targets and values, which add up to the count."""
        if self.kind == "links":
            pages = np.flatnonzero(self.sources)
            row, target = chain.surfer.links.shares[pages].nonzero()
            yield pages[row], target, self.of_links(pages[row], target)
        for exists, edits in zip((False, True), chain.edits, strict=True):
            source, target = edits.nonzero()
            yield source, target, self.of_changes(source, target, np.full(len(source), exists))

    def arrives(self, rows: Sparse) -> Array:
        """The pages with a path of links to a target."""
        return reachable(pattern(rows).T.tocsr(), self.targets)

    def traps(self, rows: Sparse, most: int = 20) -> list[Array]:
        """Some minimal closed sets that stranded sources lead into. Each needs a link out."""
        stranded = self.sources & ~self.arrives(rows)
        found = list[Array]()
        if not stranded.any():
            return found
        # Components are numbered downstream first, and those have the least within reach.
        order = np.argsort(components(rows), kind="stable")
        while stranded.any() and len(found) < most:
            furthest_downstream = order[stranded[order]][:1]
            trap = reachable(rows, mask_of(furthest_downstream, len(stranded)))
            trap[-1] = False  # the jump is no page
            found.append(trap)
            stranded &= ~reachable(rows.T.tocsr(), trap)
        return found


#: A weighted sum of counts.
CountTerms = tuple[tuple[float, Count], ...]


def per_link(
    count_terms: Iterable[tuple[float, Count]], source: Array, target: Array, exists: Array
) -> Array:
    """How much greater the weighted sum of counts is with each link than without it."""
    values = np.zeros(len(source))
    for weight, count in count_terms:
        values += weight * count.of_changes(source, target, exists)
    return np.where(exists, -values, values)


def cost_factor(graph: Graph, table: Any, text: str) -> Factor:
    """From a table of links, or of their sources. An array or a matrix lacks no cost."""
    numbers = None
    if is_per_link(table):
        sources, targets, values = link_entries(graph, table)
        numbers = csr(np.arange(1, len(values) + 1), sources, targets, (len(graph) + 1,) * 2)
        listed = np.append(np.nan if isinstance(table, Named) else 0.0, values)
    else:
        listed = page_values(graph, table, missing=np.nan)

    def costs_of(source: Array, target: Array) -> Array:
        costs = listed[source if numbers is None else sample(numbers, source, target).astype(int)]
        at = first_flagged(np.isnan(costs))
        if at is not None:
            link = '" → "'.join(graph.names[[source[at], target[at]]])
            raise InputError(
                f'{text} has no cost for "{link}". Add it to the table, if only as 0, or leave it '
                "out of the sets."
            )
        return costs

    return costs_of


def choice_factor(ties: Ties, which: Any) -> Factor:
    """A choice's cost is put on its first link."""
    ends = ties.source[ties.first], ties.target[ties.first]
    return partial(sample, csr(ties.costs(which), *ends, (len(ties.graph) + 1,) * 2))
