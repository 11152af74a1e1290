"""What a site's owner asks first of a crawl: depth, orphans, dead ends and broken links."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from pr_models.display.formatting import columns, printable
from pr_models.errors import notices, plural
from pr_models.numerics.arrays import Array, by_falling, row_of_entries
from pr_models.site.eligibility import faults
from pr_models.site.pages import crawled, fact, flags, is_html, own_pages, shared_origin
from pr_models.web.graph import Graph, find_page, matrices_of, record_of

#: From this status on, the server refused the page or failed.
_FIRST_ERROR = 400
_HOW_TO_LIST = "To see them: --list orphans, dead-ends or broken."
_LEFT_OUT = "The orphans leave out copies and pages that are not indexable: {}."


class Health:
    """The arrays have an item for each page of the graph."""

    def __init__(self, graph: Graph, rank: Array, home: str | None) -> None:
        """Without a home page, it is the site's root, or else its page of highest rank."""
        self.graph = graph
        self.rank = rank
        self.own = own_pages(graph, None if home is None else [graph.names[graph.index(home)]])
        self.home = _home(graph, self.own, rank) if home is None else graph.index(home)
        weights, record = matrices_of(graph).weights, record_of(graph)
        sources, targets = row_of_entries(weights), weights.indices
        elsewhere = sources != targets
        self.inlinks = np.bincount(targets[elsewhere], minlength=len(graph))
        outlinks = np.bincount(sources[elsewhere], minlength=len(graph))
        status = fact(graph, "status")
        has_failed = np.array([isinstance(code, int) and code >= _FIRST_ERROR for code in status])
        pages = self.own & is_html(graph) & ~has_failed
        unlinked = pages & (self.inlinks == 0)
        unlinked[self.home] = False
        self.orphans = unlinked & ~np.logical_or.reduce(list(faults(graph).values()))
        others = int((unlinked & ~self.orphans).sum())
        self.left_out = _LEFT_OUT.format(plural(others, "unlinked page")) if others else ""
        self.dead_ends = pages & (outlinks == 0)
        if "crawled" in graph.attributes:
            self.dead_ends &= crawled(graph) | (status == 200)
        is_broken = has_failed[targets]
        broken = zip(graph.names[sources[is_broken]], graph.names[targets[is_broken]], strict=True)
        self.broken = list(dict.fromkeys([*broken, *(record.missing if record else ())]))
        self.knows_broken = "status" in graph.attributes or bool(record and record.folder)

    def listed(self, kind: str) -> dict[str, Any]:
        """The columns of a table of "orphans", "dead-ends" or "broken" links."""
        if kind == "orphans" and self.left_out:
            notices.warning(self.left_out)
        if kind != "broken":
            return {"page": self.graph.names[self.orphans if kind == "orphans" else self.dead_ends]}
        if not self.knows_broken:
            notices.warning("This input gives no statuses, so its broken links are not known.")
        return {
            "source": [source for source, _ in self.broken],
            "target": [target for _, target in self.broken],
        }

    def overview(self, top: int) -> str:
        """The site's pages of highest rank, and the counts of its faults."""
        names = self.graph.names
        own = by_falling(self.rank, self.own)
        score = _scores(self.rank, self.own)
        clicks = shortest_path(matrices_of(self.graph).weights, unweighted=True, indices=self.home)
        origin = shared_origin(names[own[:top]])
        rows = [
            (
                score[page],
                f"{self.rank[page]:.3g}",
                f"{self.inlinks[page]:,}",
                f"{clicks[page]:.0f}" if np.isfinite(clicks[page]) else "-",
                names[page].removeprefix(origin),
            )
            for page in own[:top]
        ]
        lines = columns([("score", "rank", "inlinks", "clicks", f"page {origin}"), *rows], "")
        if len(own) > top:
            lines.append(f"… and {len(own) - top:,} more of the site's pages: use --top.")
        outside = len(names) - len(own)
        if outside:
            lines.append(f"{plural(outside, 'page')} of other hosts are in the CSV only.")
        legend = (
            "The score is the rank on a logarithmic scale from 0 to 100. Clicks are from "
            f"{printable(names[self.home])}."
        )
        orphans = plural(int(self.orphans.sum()), "orphan")
        dead_ends = plural(int(self.dead_ends.sum()), "dead end")
        if "crawled" not in self.graph.attributes:
            dead_ends += " or uncrawled"
        broken = "broken links not known"
        if self.knows_broken:
            broken = plural(len(self.broken), "broken link")
        counts = f"{orphans}, {dead_ends}, {broken}. {_HOW_TO_LIST}"
        return "\n".join([*lines, "", legend, counts, self.left_out]).rstrip()


def _scores(rank: Array, among: Array) -> Array:
    """From 0 for the lowest positive rank among the flagged pages to 100 for the highest.

    The scale is logarithmic, since ranks spread over several powers of ten.
    """
    positive = rank[among & (rank > 0)]
    if not len(positive) or np.isclose(positive.min(), positive.max(), rtol=1e-9, atol=0):
        return np.where(rank > 0, 100, 0)
    lowest, highest = positive.min(), positive.max()
    parts = np.log(np.clip(rank, lowest, highest) / lowest) / np.log(highest / lowest)
    return np.rint(100 * parts).astype(int)


def _home(graph: Graph, own: Array, rank: Array) -> int:
    roots = own & flags(graph, lambda name: "://" in name and "/" not in name.split("//")[1][:-1])
    named = [find_page(graph, name) for name in ("/", "index.html")]
    roots[[place for place in named if place is not None]] = True
    return int(np.argmax(np.where(roots if roots.any() else own, rank, -1)))
