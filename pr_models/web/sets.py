"""Sets of pages."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from pr_models.errors import InputError, notices, plural
from pr_models.numerics.arrays import Array, frozen, mask_of
from pr_models.web.graph import Graph, find_page


@dataclass(frozen=True, eq=False)
class PageSet:
    """Some pages of one graph, from `Graph.pages`. Combine sets with `|`, `&`, `-` and `~`."""

    graph: Graph
    mask: Array
    label: str

    def named(self, label: str) -> PageSet:
        """The same set under the name that messages and summaries should use."""
        return PageSet(self.graph, self.mask, label)

    def __len__(self) -> int:
        return int(np.count_nonzero(self.mask))

    def __iter__(self) -> Any:
        return iter(self.graph.names[self.mask].tolist())

    def __contains__(self, name: object) -> bool:
        place = find_page(self.graph, str(name))
        return place is not None and bool(self.mask[place])

    def __invert__(self) -> PageSet:
        return PageSet(self.graph, frozen(~self.mask), f"~{self.label}")

    def __or__(self, other: Pages) -> PageSet:
        return self._combine("|", other, np.logical_or)

    def __and__(self, other: Pages) -> PageSet:
        return self._combine("&", other, np.logical_and)

    def __sub__(self, other: Pages) -> PageSet:
        return self._combine("-", other, lambda ours, theirs: ours & ~theirs)

    def __repr__(self) -> str:
        return f"<PageSet {self.label}: {plural(len(self), 'page')}>"

    def _combine(self, sign: str, other: Pages, join: Callable[[Array, Array], Array]) -> PageSet:
        other = settled(other)
        mask = join(self.mask, page_mask(self.graph, other, may_be_empty=True))
        return PageSet(self.graph, frozen(mask), f"({self.label} {sign} {label_of(other)})")


#: A set, "all", one page's name, or several names.
Pages: TypeAlias = PageSet | str | int | Iterable[Any]


def settled(pages: Pages) -> Pages:
    """The pages in a form that later changes to the caller's list cannot reach."""
    if pages is all:
        return "all"
    if isinstance(pages, PageSet | str | tuple):
        return pages
    if isinstance(pages, int | np.integer) and not isinstance(pages, bool):
        return (str(pages),)
    if not isinstance(pages, Iterable):
        raise InputError(f'{pages!r} is no set of pages: give graph.pages(…), "all" or names.')
    if holds_numbers(pages):
        keys = tuple(pages.keys())  # type: ignore[union-attr]
        notices.warning(
            f"A table was given where a set is due, so only its keys {label_of(keys)} count, and "
            "its values are not used. If you mean that, give a list of the keys."
        )
        return keys
    return tuple(pages)


def holds_numbers(given: Any) -> bool:
    """Whether it is a mapping or a pandas Series of numbers, as opposed to a collection of names.

    A Series of integers under an index of integers is a column of names.
    """
    if isinstance(given, Mapping):
        return any(isinstance(value, Real | np.bool_) for value in given.values())
    if not (hasattr(given, "items") and hasattr(given, "dtype")):
        return False
    kind = given.dtype.kind
    return kind == "f" or (kind in "iu" and given.index.dtype.kind not in "iu")


def page_mask(graph: Graph, pages: Pages, *, may_be_empty: bool = False) -> Array:
    """One flag for each page of the graph."""
    pages = settled(pages)
    if isinstance(pages, PageSet):
        same = pages.graph is graph or np.array_equal(pages.graph.names, graph.names)
        if not same:
            raise InputError(f"the set {pages.label} is of another graph: make it from this one.")
        mask = pages.mask
    elif isinstance(pages, str):
        mask = np.ones(len(graph), bool) if pages == "all" else page_mask(graph, [pages])
    else:
        mask = mask_of(graph.indices(pages), len(graph))  # type: ignore[arg-type]
    if not may_be_empty and not mask.any():
        raise InputError(f"the set {label_of(pages)} is empty: it needs at least one page.")
    return mask


def label_of(pages: Pages) -> str:
    pages = settled(pages)
    if isinstance(pages, PageSet):
        return pages.label
    if isinstance(pages, str):
        return pages if pages == "all" else f'"{pages}"'
    names = [f'"{name}"' for name in pages]  # type: ignore[union-attr]
    shown = [*names[:3], "…"] if len(names) > 3 else names
    return f"[{', '.join(shown)}]"
