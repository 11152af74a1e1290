"""Sets of pages, and the tests that select them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pr_models.arrays import Array, frozen, mask_of
from pr_models.errors import InputError, did_you_mean, plural

if TYPE_CHECKING:
    from pr_models.graph import Graph

_HOST = re.compile(r"(?:[A-Za-z][A-Za-z0-9+.-]*:)?//(?:[^/?#@]*@)?(\[[^\]]*\]|[^/?#:]*)")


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
        place = self.graph._places.get(str(name))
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
        mask = join(self.mask, page_mask(self.graph, other, may_be_empty=True))
        return PageSet(self.graph, frozen(mask), f"({self.label} {sign} {label_of(other)})")


#: A set, "all", one page's name, or several names.
Pages: TypeAlias = PageSet | str | int | Iterable[Any]


def settled(pages: Pages) -> Pages:
    """The pages in a form that later changes to the caller's list cannot reach."""
    if pages is all:
        return "all"
    if isinstance(pages, PageSet | str):
        return pages
    if isinstance(pages, int | np.integer) and not isinstance(pages, bool):
        return (str(pages),)
    if not isinstance(pages, Iterable):
        raise InputError(f'{pages!r} is no set of pages: give graph.pages(…), "all" or names.')
    return tuple(pages)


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
    return f"[{', '.join(names[:3])}{', …' * (len(names) > 3)}]"


def host_of(name: str) -> str:
    """The host of a URL in lower case; empty for a name that is no URL."""
    found = _HOST.match(name)
    return found[1].lower() if found else ""


def select(
    graph: Graph,
    names: Iterable[Any] | None,
    file: str | Path | None,
    tests: Mapping[str, str],
    attributes: Mapping[str, Any],
) -> PageSet:
    """The work of `Graph.pages`."""
    masks, labels = [np.ones(len(graph), bool)], []
    if names is not None:
        names = settled(names)  # type: ignore[assignment]
        masks.append(page_mask(graph, names))
        labels.append(label_of(names))
    if file is not None:
        from pr_models.io.lists import read_pages

        masks.append(mask_of(read_pages(file, graph), len(graph)))
        labels.append(f'file = "{Path(file).name}"')
    for key, text in tests.items():
        masks.append(_by_name(graph.names, key, text))
        labels.append(f'{key} = "{text}"')
    for key, wanted in attributes.items():
        masks.append(_by_attribute(graph, key, wanted))
        labels.append(f"{key} = {wanted!r}")
    mask, label = np.logical_and.reduce(masks), ", ".join(labels)
    if not mask.any():
        raise InputError(f"the set matches no page ({label}). {_hint(graph, tests, attributes)}")
    return PageSet(graph, frozen(mask), f"{{{label}}}" if "=" in label else label or "all")


def _by_name(names: Array, key: str, text: str) -> Array:
    if not isinstance(text, str):
        raise InputError(f"{key} is {text!r}: give text in quotes.")
    if key == "host":
        host = host_of(text) or text.lower()
        return np.fromiter((host_of(name) == host for name in names), bool, len(names))
    try:
        pattern = re.compile(text if key == "regex" else re.escape(text))
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f'regex "{text}" is malformed: {error}.') from None
    test = pattern.match if key == "prefix" else pattern.search
    return np.fromiter(map(bool, map(test, names)), bool, len(names))


def _by_attribute(graph: Graph, key: str, wanted: Any) -> Array:
    if key not in graph.attributes:
        known = ["contains", "prefix", "regex", "host", "file", *graph.attributes]
        raise InputError(f'"{key}" is no test and no node attribute. {did_you_mean(key, known)}')
    choices = wanted if isinstance(wanted, list | tuple | set) else [wanted]
    values, mask = graph.attributes[key].astype(object), np.zeros(len(graph), bool)
    for choice in choices:
        # Formats differ in whether they keep a number's type, so its text matches too.
        mask |= (values == choice) | (values == str(choice))
    return mask


def _hint(graph: Graph, tests: Mapping[str, str], attributes: Mapping[str, Any]) -> str:
    for key, text in tests.items():
        loose = re.compile(re.escape(text.strip("/")), re.IGNORECASE)
        found = [hit[0] for hit in map(loose.search, graph.names) if hit]
        if found and not _by_name(graph.names, key, text).any():
            spelt = max(set(found), key=found.count)
            return f'"{spelt}" is in {plural(found.count(spelt), "page")}: did you mean that?'
    for key in attributes:
        values = sorted(set(map(str, graph.attributes[key])))
        return f'"{key}" takes the values {", ".join(values[:10])}.'
    return f'Pages of this graph have names like "{graph.names[0]}".'
