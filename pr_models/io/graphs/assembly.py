"""What every reader shares: its options, its report, and the way from its links to a `Graph`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
import scipy.sparse as sp

from pr_models.errors import InputError, notices, number, one_of, plural
from pr_models.files.headers import SUGGESTIVE
from pr_models.files.tables import Table, column_key
from pr_models.numerics.arrays import Array
from pr_models.web.graph import Graph, check_size, with_record

#: The values of each option that is a choice; the first is the default.
CHOICES = {
    "repeats": ("merge", "count"),
    "self_links": ("keep", "drop"),
    "link_types": ("hyperlinks", "all"),
    "nofollow": ("drop", "keep"),
    "fragments": ("strip", "keep"),
    "redirects": ("follow", "ignore"),
    "external": ("keep", "drop"),
    "canonicals": ("ignore", "follow"),
}
#: What `position_weights = true` stands for. These are conventions, and no measurements.
POSITION_WEIGHTS = {"aside": 0.5, "sidebar": 0.5, "header": 0.25, "navigation": 0.25, "footer": 0.1}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
if TYPE_CHECKING:
    from pr_models.site.crawls.record import CrawlRecord

#: The reading options that apply to crawls alone.
CRAWL_OPTIONS = (
    *("link_types", "nofollow", "fragments", "redirects", "external", "positions"),
    *("canonicals", "position_weights", "pages"),
)


@dataclass(frozen=True)
class ReadOptions:
    """None stands for "not given", so that an option that cannot apply can be refused."""

    format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header: bool | None = None
    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | bool | None = None
    directed: bool | None = None
    repeats: str | None = None
    self_links: str | None = None
    link_types: str | None = None
    nofollow: str | None = None
    fragments: str | None = None
    redirects: str | None = None
    external: str | None = None
    positions: Sequence[str] | None = None
    base_url: str | None = None
    canonicals: str | None = None
    position_weights: Mapping[str, float] | None = None
    pages: str | None = None

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> ReadOptions:
        return cls(**{k: _checked(k, value) for k, value in given.items() if value is not None})

    def choice(self, name: str) -> str:
        return getattr(self, name) or CHOICES[name][0]


def _checked(key: str, value: Any) -> Any:
    one_of("reading option", key, [option.name for option in fields(ReadOptions)])
    if key == "self_links" and isinstance(value, bool):
        return "keep" if value else "drop"
    if key in CHOICES:
        return one_of(key, value, CHOICES[key])
    if key == "positions":
        value = [value] if isinstance(value, str) else value
        if not isinstance(value, list | tuple) or not all(isinstance(v, str) for v in value):
            raise InputError(f'positions is {value!r}: give a list like ["content"].')
        return tuple(value)
    if key == "position_weights":
        return _position_weights(value)
    if key == "pages" and isinstance(value, os.PathLike):
        return os.fspath(value)
    if key in ("header", "directed"):
        if not isinstance(value, bool):
            raise InputError(f"{key} is {value!r}: give true or false.")
    elif not isinstance(value, str | int if key in ("source", "target", "weight") else str):
        raise InputError(f"{key} is {value!r}: give text.")
    return _separator(str(value)) if key == "separator" else value


def _separator(text: str) -> str:
    mark = _SEPARATORS.get(text, text)
    if len(mark.encode()) != 1 or mark in '"\r\n\0':
        raise InputError(f'separator is "{mark}": give one character, "tab" or "space".')
    return mark


def _position_weights(value: Any) -> Mapping[str, float] | None:
    if isinstance(value, bool):
        return POSITION_WEIGHTS if value else None
    if not isinstance(value, Mapping):
        raise InputError(f"position_weights is {value!r}: give true, or weights like footer = 0.1.")
    return {str(k).lower(): number(f"the weight of {k}", weight, 0) for k, weight in value.items()}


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
        say = notices.warning if self.caveats() else notices.info
        say(f"Read {name} as {self.kind}: {size}.{self.caveats()}")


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


def _entries(found: Found, options: ReadOptions, report: ReadReport) -> Any:
    """One entry for each link and direction. Large arrays are copied only if they must change."""
    ends = found.sources.astype(np.int32, copy=False), found.targets.astype(np.int32, copy=False)
    weights = np.ones(len(found.sources)) if found.weights is None else found.weights
    both_ways = found.both_ways if options.directed is None else not options.directed
    kept = np.ones(len(weights), bool)
    if options.weight is False:
        kept = weights != 0  # which still means no link
        weights = np.ones(len(weights))
    if options.choice("self_links") == "drop":
        report.drop(int(np.count_nonzero(kept & (ends[0] == ends[1]))), "self-link")
        kept &= ends[0] != ends[1]
    report.drop(int(np.count_nonzero(weights == 0)), "zero-weight link")
    if np.any(both_ways):
        report.remarks.append("Undirected links go both ways.")
    if np.any(both_ways) or not kept.all():
        sources, targets = ends
        back = kept & both_ways & (sources != targets)
        weights = np.append(weights[kept], weights[back])
        ends = np.append(sources[kept], targets[back]), np.append(targets[kept], sources[back])
    return sp.coo_array((weights, ends), (found.size,) * 2)


def assemble(found: Found, options: ReadOptions, report: ReadReport) -> Graph:
    """Apply the options that hold for every format."""
    if not found.size:
        raise InputError("holds no pages: check that it is the right file.")
    check_size(found.size, len(found.sources))
    entries = _entries(found, options, report)
    if not (entries.data >= 0).all():
        # Repeats could cancel a negative weight, so the graph is shown that one alone.
        at = np.flatnonzero(~(entries.data >= 0))[:1]
        ends = entries.row[at], entries.col[at]
        entries = sp.coo_array((entries.data[at], ends), entries.shape)
    matrix = entries.tocsr()
    repeats = len(entries.data) - matrix.nnz
    is_unweighted = found.weights is None or options.weight is False
    if is_unweighted and options.choice("repeats") == "merge":
        matrix.data[:] = 1
        report.drop(repeats, "repeated link")
    elif repeats:
        report.remarks.append(
            f"{plural(repeats, 'repeated link')} added to the first one's weight."
        )
    return with_record(Graph(matrix, found.names, attributes=found.attributes), found.record)
