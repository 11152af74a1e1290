"""From links as any reader finds them to a `Graph`, with one notice of what was left out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
import scipy.sparse as sp

from pr_models.errors import InputError, notices, plural
from pr_models.files.headers import SUGGESTIVE
from pr_models.files.tables import Table, column_key
from pr_models.io.graphs.options import ReadOptions
from pr_models.numerics.arrays import Array
from pr_models.web.graph import Graph, check_size, with_record

if TYPE_CHECKING:
    from pr_models.site.crawls.record import CrawlRecord

#: The reading options that apply to crawls alone.
CRAWL_OPTIONS = (
    *("link_types", "nofollow", "fragments", "redirects", "external", "positions"),
    *("canonicals", "position_weights", "pages"),
)


@dataclass(eq=False)
class ReadReport:
    """What was read, left out and assumed, and which options applied. It becomes one notice."""

    kind: str = "links"
    left_out: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    applied: set[str] = field(default_factory=set)
    may_assume: bool = False

    def applies(self, *options: str) -> None:
        self.applied.update(options)

    def drop(self, amount: int, noun: str) -> None:
        if amount:
            self.left_out.append(plural(amount, noun))

    def leave_out(self, noun: str, labels: Sequence[str]) -> None:
        if labels:
            nouns = noun if len(labels) == 1 else f"{noun}s"
            self.left_out.append(f"the {nouns} {', '.join(labels[:8])}")

    def mention_unused(self, fields: Iterable[Any], weight: str, options: ReadOptions) -> None:
        """Name those of the links' fields that look like a weight or a follow flag."""
        names = (str(name) for name in fields if name != weight and options.weight is not False)
        unused = [f'"{name}"' for name in names if SUGGESTIVE.search(column_key(name))]
        self.leave_out("link field", unused)

    def doubt(self, message: str, table: Table | None = None) -> None:
        """Refuse an input that may not be what it is taken for.

        A problem file must go on opening as it did when it was written, so there the reader goes on
        with its assumption, and the notice says so.
        """
        if not self.may_assume:
            raise InputError(message + ("" if table is None else table.shown()))
        self.remarks.append(f"CHECK THIS READING: {message}")

    def caveats(self) -> str:
        lost = [f"Left out: {', '.join(self.left_out)}."] if self.left_out else []
        return "".join(f" {sentence}" for sentence in [*lost, *self.remarks])

    def tell(self, name: str, graph: Graph) -> None:
        size = f"{plural(len(graph), 'page')}, {plural(graph.link_count, 'link')}"
        text = f"Read {name} as {self.kind}: {size}.{self.caveats()}"
        if self.caveats():
            notices.warning(text)
        else:
            notices.info(text)


@dataclass(frozen=True, eq=False)
class Found:
    """Links by the places of their pages. Undirected links are flagged in `both_ways`."""

    size: int
    names: Sequence[Any] | None
    sources: Array
    targets: Array
    weights: Array | None = None
    both_ways: Array | bool = False
    attributes: Mapping[str, Sequence[Any] | Array] = field(default_factory=dict)
    record: CrawlRecord | None = None


def by_name(sources: pl.Series, targets: pl.Series, more: Sequence[str] | pl.Series = ()) -> Found:
    """Links between named pages. Pages are sorted by name, or by value if all are integers."""
    names = pl.concat([sources.unique(), targets.unique(), pl.Series(values=more, dtype=pl.String)])
    names = names.unique().sort()
    values = names.cast(pl.Int64, strict=False)
    if not values.null_count():
        names = names.gather(np.argsort(values.to_numpy(), kind="stable"))
    kind = pl.Enum(names)
    source_places = sources.cast(kind).to_physical().to_numpy()
    target_places = targets.cast(kind).to_physical().to_numpy()
    return Found(len(names), names.to_list(), source_places, target_places)


def _without_weights(found: Found) -> Found:
    """The links with their weights ignored. A weight of 0 still means no link."""
    kept = slice(None) if found.weights is None else found.weights != 0
    both_ways = found.both_ways if isinstance(found.both_ways, bool) else found.both_ways[kept]
    sources = found.sources[kept]
    targets = found.targets[kept]
    return replace(found, sources=sources, targets=targets, weights=None, both_ways=both_ways)


def _entries(found: Found, options: ReadOptions, report: ReadReport) -> Any:
    """One entry for each link and direction. Large arrays are copied only if they must change."""
    sources = found.sources.astype(np.int32, copy=False)
    targets = found.targets.astype(np.int32, copy=False)
    weights = np.ones(len(sources)) if found.weights is None else found.weights
    both_ways = found.both_ways if options.directed is None else not options.directed
    keep = sources != targets if options.choice("self_links") == "drop" else True
    report.drop(int(np.count_nonzero(np.logical_not(keep))), "self-link")
    report.drop(int(np.count_nonzero(weights == 0)), "zero-weight link")
    if np.any(both_ways):
        report.remarks.append("Undirected links go both ways.")
    if np.any(both_ways) or not np.all(keep):
        kept = np.broadcast_to(keep, sources.shape)
        back = both_ways & (sources != targets)
        weights = np.append(weights[kept], weights[back])
        sources, targets = (
            np.append(sources[kept], targets[back]),
            np.append(targets[kept], sources[back]),
        )
    return sp.coo_array((weights, (sources, targets)), (found.size,) * 2)


def assemble(found: Found, options: ReadOptions, report: ReadReport) -> Graph:
    """Apply the options that hold for every format."""
    if not found.size:
        raise InputError("holds no pages: check that it is the right file.")
    check_size(found.size, len(found.sources))
    if options.weight is False:
        found = _without_weights(found)
    entries = _entries(found, options, report)
    if not (entries.data >= 0).all():
        # Repeats could cancel a negative weight, so the graph is shown that one alone.
        at = np.flatnonzero(~(entries.data >= 0))[:1]
        ends = entries.row[at], entries.col[at]
        entries = sp.coo_array((entries.data[at], ends), entries.shape)
    matrix = entries.tocsr()
    repeats = len(entries.data) - matrix.nnz
    if found.weights is None and options.choice("repeats") == "merge":
        matrix.data[:] = 1
        report.drop(repeats, "repeated link")
    elif repeats:
        report.remarks.append(
            f"{plural(repeats, 'repeated link')} added to the first one's weight."
        )
    return with_record(Graph(matrix, found.names, attributes=found.attributes), found.record)
