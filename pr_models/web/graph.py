"""A web graph: named pages and weighted links."""

from __future__ import annotations

import bisect
import difflib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, notices, plural
from pr_models.numerics.arrays import Array, Sparse, csr, frozen, row_of_entries
from pr_models.numerics.memory import check_memory

if TYPE_CHECKING:
    from pr_models.site.crawls.record import CrawlRecord
    from pr_models.site.lookup import AddressIndex
    from pr_models.web.sets import PageSet

MAX_PAGES = 100_000_000
MAX_LINKS = 1_000_000_000
#: About what it takes to read a graph, rank it, and name its pages.
BYTES_PER_PAGE, BYTES_PER_LINK = 400, 60
#: The attribute that holds the nodes' ids where a file's labels name most pages, but not all.
FILE_ID = "file_id"
#: Weights stay below this, so that their sums cannot overflow.
WEIGHT_LIMIT = 1e290
#: Comparing texts is slow, so a misspelt name meets only this many on each side in sorted order.
_NEIGHBOURS = 1000
#: For the same reason, names are compared only up to this length.
_COMPARED_LENGTH = 2000
#: A name that is less alike, by `difflib`'s ratio, is not offered as the one meant.
_MIN_SIMILARITY = 0.7


@dataclass(frozen=True, eq=False)
class LinkMatrices:
    """A graph's links as arrays, for the rest of the package."""

    weights: Sparse
    jumps: Array  # the weight of each page's jump
    totals: Array  # of each page's weights and jump
    shares: Sparse  # the rows of `S`, with a last column for the jump


class Graph:
    """Named pages and the links between them. Immutable.

    Args:
        weights: a square matrix, dense or sparse, with a row for each source. Surfers follow a
            page's links in proportion to their weights; 0 means no link.
        names: the pages' names, by default "0", "1", …
        attributes: for each attribute, one value a page.
        jumps: for each page, a weight beside its links' with which surfers jump as they do from a
            dangling page. Only a dangling page that a weights control gave links needs one.

    Example:
        >>> web = pr.Graph([[0, 1], [1, 0]], names=["home", "shop"])
        >>> web.to_edges()
        [('home', 'shop', 1.0), ('shop', 'home', 1.0)]
        >>> list(web.pages(prefix="sh"))
        ['shop']
    """

    def __init__(
        self,
        weights: Any,
        names: Iterable[Any] | None = None,
        *,
        attributes: Mapping[str, Sequence[Any] | Array] | None = None,
        jumps: Sequence[float] | Array | None = None,
    ) -> None:
        given = square_matrix(weights)
        copies = given.data.copy(), given.indices.astype(np.int32), given.indptr.astype(np.int32)
        self._weights = sp.csr_array(copies, shape=given.shape)
        self._names = None if names is None else _unique_names(names, len(self))
        self._check_weights()
        self._weights.sum_duplicates()
        self._weights.eliminate_zeros()
        self.attributes = {key: _column(key, v, len(self)) for key, v in (attributes or {}).items()}
        self._record: CrawlRecord | None = None
        self._jumps = np.zeros(len(self)) if jumps is None else np.array(jumps, float)
        valid = np.isfinite(self._jumps) & (self._jumps >= 0)
        if self._jumps.shape != (len(self),) or not valid.all():
            raise InputError("jumps: give one finite weight, 0 or more, for each page.")
        totals = self._weights @ np.ones(len(self)) + self._jumps
        self._matrices = LinkMatrices(self._weights, self._jumps, totals, self._shares(totals))

    @classmethod
    def from_edges(cls, edges: Iterable[Sequence[Any]], pages: Iterable[Any] = ()) -> Graph:
        """From `(source, target)` or `(source, target, weight)` links, and further pages.

        The pages are sorted by name, or by number if all are numbers, whatever their order here.
        """
        from pr_models.io.graphs.objects import from_edges

        return from_edges(edges, pages)

    def __len__(self) -> int:
        return int(self._weights.shape[0])

    def __repr__(self) -> str:
        return f"<Graph: {plural(len(self), 'page')}, {plural(self.link_count, 'link')}>"

    @property
    def link_count(self) -> int:
        """How many links there are."""
        return int(self._weights.nnz)

    @cached_property
    def names(self) -> Array:
        """The pages' names. Every vector over pages is in this order."""
        if self._names is None:
            return frozen(np.fromiter(map(str, range(len(self))), object, len(self)))
        return self._names

    def index(self, name: Any) -> int:
        """The place of a page in `names`."""
        return int(self.indices([name])[0])

    def indices(self, names: Iterable[Any]) -> Array:
        """The places of several pages in `names`."""

        def place(name: str) -> int:
            found = find_page(self, name)
            if found is None:
                raise InputError(f'unknown page "{name}". {nearest_name(name, self.names)}')
            return found

        texts = list(map(str, names))
        places = list(map(self._places.get, texts))
        return np.array(list(map(place, texts)) if None in places else places, np.int32)

    def pages(
        self,
        names: Iterable[Any] | None = None,
        *,
        contains: str | None = None,
        prefix: str | None = None,
        regex: str | None = None,
        host: str | None = None,
        file: str | Path | None = None,
        where: Mapping[str, Any] | None = None,
        **attributes: Any,
    ) -> PageSet:
        """The pages that pass every given test; all pages if none is given.

        `names` may also be a mask of booleans. `file` lists names, one a line. Other keywords, and
        `where`, test node attributes against a value or a list of values. A set that matches no
        page is an error.
        """
        from pr_models.web.sets import select

        tests = {"contains": contains, "prefix": prefix, "regex": regex, "host": host}
        given = {key: value for key, value in tests.items() if value is not None}
        return select(self, names, file, given, {**(where or {}), **attributes})

    def to_scipy(self) -> Sparse:
        """The weights as a CSR array, with a row for each source."""
        self._mention_jumps()
        return self._weights.copy()

    def to_edges(self) -> list[tuple[str, str, float]]:
        """The links as `(source, target, weight)`."""
        self._mention_jumps()
        sources = row_of_entries(self._weights)
        targets = self._weights.indices
        weights = self._weights.data.tolist()
        return list(zip(self.names[sources], self.names[targets], weights, strict=True))

    def to_networkx(self) -> Any:
        """A NetworkX `DiGraph` with `weight` on the edges and the attributes on the nodes."""
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(self.names)
        graph.add_weighted_edges_from(self.to_edges())
        for key, values in self.attributes.items():
            pairs = zip(self.names, values.tolist(), strict=True)
            nx.set_node_attributes(graph, {k: v for k, v in pairs if v is not None}, key)
        return graph

    @cached_property
    def _places(self) -> Mapping[str, int]:
        if self._names is None:
            return _NumberedPlaces(len(self))
        return dict(zip(self.names.tolist(), range(len(self)), strict=True))

    @cached_property
    def _has_addresses(self) -> bool:
        return self._names is not None and "//" in " ".join(self._names.tolist())

    @cached_property
    def _addresses(self) -> AddressIndex:
        from pr_models.site.lookup import AddressIndex

        return AddressIndex(self)

    @cached_property
    def _places_by_file_id(self) -> dict[str, int]:
        return {str(name): place for place, name in enumerate(self.attributes[FILE_ID])}

    def _shares(self, totals: Array) -> Sparse:
        """The link-following matrix in the form that `pr_models.web.chain` describes."""
        n = len(self)
        weights = self._weights
        values = weights.data / np.repeat(totals, np.diff(weights.indptr))
        starts = np.append(weights.indptr, weights.indptr[-1])
        shares = sp.csr_array((values, weights.indices, starts), shape=(n + 1, n + 1))
        jumps = np.divide(self._jumps, totals, out=np.ones(n), where=totals > 0)
        pages = np.flatnonzero(jumps)
        return shares + csr(jumps[pages], pages, np.full(len(pages), n), shares.shape)

    def _check_weights(self) -> None:
        values = self._weights.data
        bad = np.flatnonzero(~((values >= 0) & (values < WEIGHT_LIMIT)))
        if len(bad):
            source = row_of_entries(self._weights)[bad[0]]
            target = self._weights.indices[bad[0]]
            raise InputError(
                f'the link "{self.names[source]}" → "{self.names[target]}" weighs '
                f"{values[bad[0]]:g}. Weights must be from 0 to {WEIGHT_LIMIT:g}: correct it, or "
                "read the graph with weight = false to ignore weights."
            )

    def _mention_jumps(self) -> None:
        partly = int(np.count_nonzero(self._jumps * np.diff(self._weights.indptr)))
        if partly:
            notices.warning(
                f"On {plural(partly, 'page')}, surfers still jump part of the time. That part is "
                "no link, so it is not exported; the links keep their shares as weights."
            )


def matrices_of(graph: Graph) -> LinkMatrices:
    return graph._matrices


def main_origins(graph: Graph) -> list[str]:
    """The schemes, each with the host, of the host that has the most pages with links."""
    return graph._addresses.main_origins if is_site(graph) else []


def has_links(graph: Graph) -> Array:
    return np.diff(graph._weights.indptr) > 0


def is_site(graph: Graph) -> bool:
    """Whether it is a crawl, or has addresses or titles. Only then is `pr_models.site` needed."""
    return graph._record is not None or "title" in graph.attributes or graph._has_addresses


def places_of(graph: Graph) -> Mapping[str, int]:
    """The place of each page, by its exact name."""
    return graph._places


def find_page(graph: Graph, name: str) -> int | None:
    """The place of the page with this name, or with another spelling of it.

    A page of a web site is also found by its address or path, and a relabelled node by its id.
    """
    places = graph._places
    if name in places:
        return places[name]
    # An accent may be one character or two, depending on the system that saved the name.
    spellings = (unicodedata.normalize(form, name) for form in ("NFC", "NFD"))
    found = next((places[other] for other in spellings if other in places), None)
    if found is None and is_site(graph):
        found = graph._addresses.find(name)
    if found is None and FILE_ID in graph.attributes:
        return graph._places_by_file_id.get(name)
    return found


def record_of(graph: Graph) -> CrawlRecord | None:
    """What the crawl knew beside the graph, if it came from one."""
    return graph._record


def with_record(graph: Graph, record: CrawlRecord | None) -> Graph:
    """For a graph that has just been made."""
    graph._record = record
    return graph


def names_at(graph: Graph, places: Array) -> Array:
    """The names of some pages. If pages are only numbered, few names do not need all to be made."""
    if graph._names is None and len(places) < len(graph):
        return np.fromiter(map(str, places.tolist()), object, len(places))
    return graph.names[places]


def given_names(graph: Graph) -> Array | None:
    """None if the pages are only numbered, which saves making their names."""
    return graph._names


def square_matrix(weights: Any) -> Sparse:
    is_sparse = sp.issparse(weights)
    try:
        matrix: Any = weights if is_sparse else np.asarray(weights)
    except ValueError:
        raise InputError("the rows of the matrix differ in length: give a square one.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(
            f"a graph needs a square matrix with at least one row, not one of shape "
            f"{matrix.shape}. For a list of links use Graph.from_edges."
        )
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"the matrix holds {matrix.dtype} values: link weights must be real.")
    check_size(matrix.shape[0], matrix.nnz if is_sparse else 0)
    return sp.csr_array(matrix if is_sparse else matrix.astype(float), dtype=float)


def check_size(pages: int, links: int) -> None:
    if pages > MAX_PAGES or links > MAX_LINKS:
        raise InputError(
            f"the graph has {pages:,} pages and {links:,} links; the limits are {MAX_PAGES:,} and "
            f"{MAX_LINKS:,}. Use the part of it around the pages that matter."
        )
    check_memory(
        BYTES_PER_PAGE * pages + BYTES_PER_LINK * links,
        f"a graph of {pages:,} pages and {links:,} links",
        "Check the size that the input declares, or use the part around the pages that matter.",
    )


def _unique_names(names: Iterable[Any], size: int) -> Array:
    texts = list(map(str, names))
    if len(texts) != size:
        raise InputError(f"{len(texts):,} names were given for {size:,} pages: give one each.")
    if len(set(texts)) != size:
        values, counts = np.unique(np.array(texts, object), return_counts=True)
        raise InputError(f'two pages are named "{values[counts > 1][0]}": rename one of them.')
    return frozen(np.array(texts, object))


def _column(key: str, values: Sequence[Any] | Array, size: int) -> Array:
    if len(values) != size:
        raise InputError(f'attribute "{key}" has {len(values):,} values for {size:,} pages.')
    is_array = isinstance(values, np.ndarray)
    return frozen(np.array(values) if is_array else np.fromiter(values, object, size))


class _NumberedPlaces(Mapping[str, int]):
    """The indices of pages that are named "0", "1", …, without making those names."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __getitem__(self, name: str) -> int:
        is_number = name.isascii() and name.isdecimal() and len(name) <= len(str(self.size))
        if is_number and str(int(name)) == name and int(name) < self.size:
            return int(name)
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return map(str, range(self.size))

    def __len__(self) -> int:
        return self.size


def nearest_name(name: str, names: Array) -> str:
    """A sentence that offers the page that was most likely meant."""

    def loose(text: str) -> str:
        text = unquote(text.strip()).lower().split("#")[0].split("://")[-1]
        return text.removeprefix("www.").strip("/")

    wanted = loose(name)
    listed = names.tolist()
    near = [other for other in listed if loose(other) == wanted]
    near = near or [other for other in listed if other.rstrip("/").endswith("/" + wanted)]
    # A folder whose address is not known names its pages by their paths alone.
    tails = [other for other in listed if wanted.endswith("/" + loose(other))]
    near = near or sorted(tails, key=len, reverse=True)
    if not near:
        listed.sort()
        at = bisect.bisect(listed, name)
        neighbours = listed[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
        around = [other for other in neighbours if len(other) < _COMPARED_LENGTH]
        start = name[:_COMPARED_LENGTH]
        near = difflib.get_close_matches(start, around, n=1, cutoff=_MIN_SIMILARITY)
    if near:
        return f'Did you mean "{near[0]}"?'
    return f'Pages of this graph have names like "{names[0]}".'
