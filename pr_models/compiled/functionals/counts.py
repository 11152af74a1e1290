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
from pr_models.web.values import is_per_link, link_entries, named_pages, page_values

#: Gives a number for each of some links, from their sources and targets.
Factor = Callable[[Array, Array], Array]
#: For each kind of count, what it gains when a link is added, and when one is removed.
_GAINS = {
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
        if_added, if_removed = _GAINS[self.kind]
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
        by_end: Factor = partial(self._of_end, weights)
        factors = self.factors if is_plain else (*self.factors, by_end)
        return Count(self.kind, sources, targets, factors)

    def _of_end(self, weights: Array, source: Array, target: Array) -> Array:
        return weights[self.end(source, target)]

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
    is_complete = not isinstance(table, Named)
    if is_per_link(table):
        source, target, values = link_entries(graph, table)
        numbers = csr(np.arange(1, len(values) + 1), source, target, (len(graph) + 1,) * 2)
        costs = np.append(0.0 if is_complete else np.nan, values)
        return partial(_known_costs, graph, text, partial(_on_links, numbers, costs))
    is_named = mask_of(named_pages(graph, table), len(graph))
    costs = np.where(is_named, page_values(graph, table), np.nan)
    return partial(_known_costs, graph, text, partial(_on_sources, costs))


def choice_factor(ties: Ties, costs: Array) -> Factor:
    """A choice's cost is put on its first link."""
    ends = ties.source[ties.first], ties.target[ties.first]
    return partial(sample, csr(costs, *ends, (len(ties.graph) + 1,) * 2))


def _on_links(numbers: Sparse, costs: Array, source: Array, target: Array) -> Array:
    return costs[sample(numbers, source, target).astype(int)]


def _on_sources(costs: Array, source: Array, _: Array) -> Array:
    return costs[source]


def _known_costs(graph: Graph, text: str, factor: Factor, source: Array, target: Array) -> Array:
    costs = factor(source, target)
    at = first_flagged(np.isnan(costs))
    if at is not None:
        raise InputError(
            f'{text} has no cost for "{graph.names[source[at]]}" → "{graph.names[target[at]]}". '
            "Add it to the table, if only as 0, or leave it out of the sets."
        )
    return costs
