"""Sets of pages, and the tests by which `Graph.pages` selects one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pr_models.errors import InputError, did_you_mean, notices, plural
from pr_models.numerics.arrays import Array, frozen, mask_of
from pr_models.web.graph import Graph, find_page, places_of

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


@dataclass(frozen=True, eq=False)
class Mask:
    """A boolean for each page in turn. `is_numbered` if a pandas index labels them 0, 1, …"""

    flags: Array
    is_numbered: bool = False

    def on(self, graph: Graph) -> Array:
        if self.flags.shape != (len(graph),):
            raise InputError(
                f"the mask has shape {self.flags.shape}, but there are {len(graph):,} pages. Give "
                "a boolean for each in the order of graph.names, or a mapping from their names."
            )
        if self.is_numbered:
            places = [places_of(graph).get(str(k)) for k in range(len(graph))]
            if None not in places and (self.flags[np.array(places)] != self.flags).any():
                raise InputError(
                    "the index of the mask could be the pages' names or their places, which "
                    "differ in this graph. Give .to_dict() for names, or .to_numpy() for places."
                )
        return self.flags


#: A set, "all", one page's name, several names, or booleans: for each page in turn, or by name.
Pages: TypeAlias = PageSet | Mask | str | int | Iterable[Any]


def settled(pages: Pages) -> Pages:
    """The pages in a form that later changes to the caller's list cannot reach."""
    if pages is all:
        return "all"
    if isinstance(pages, PageSet | Mask | str):
        return pages
    if isinstance(pages, int | np.integer) and not isinstance(pages, bool):
        return (str(pages),)
    if not isinstance(pages, Iterable):
        raise InputError(f'{pages!r} is no set of pages: give graph.pages(…), "all" or names.')
    if hasattr(pages, "columns"):
        raise InputError(
            "a data frame is no set and no table: give one column, with pages or (source, target) "
            "pairs as its index. For a matrix, that is .stack()."
        )
    if isinstance(pages, Iterator):
        pages = tuple(pages)
    if holds_flags(pages):
        return _flagged(pages)
    if holds_numbers(pages):
        keys = tuple(pages.keys())  # type: ignore[union-attr]
        notices.warning(
            f"A table was given where a set is due, so only its keys {label_of(keys)} count, and "
            "its values are not used. If you mean that, give a list of the keys."
        )
        return keys
    return pages if isinstance(pages, tuple) else tuple(pages)


def holds_flags(given: Any) -> bool:
    """Whether it is a list, an array, a Series or a mapping with booleans among its values."""
    if hasattr(given, "dtype"):
        given = np.asarray(given)
        if given.dtype != object:
            return bool(given.dtype == bool)
        given = given.ravel().tolist()
    values = given.values() if isinstance(given, Mapping) else given
    is_ordered = isinstance(given, Mapping | list | tuple)
    return is_ordered and not {bool, np.bool_}.isdisjoint(map(type, values))


def _flagged(given: Any) -> Mask | tuple[Any, ...]:
    """Flags by name give the names, or the links, that are true."""
    values = list(given.values()) if isinstance(given, Mapping) else given
    flags = np.array(values if hasattr(values, "dtype") else np.fromiter(values, object))
    if flags.dtype != bool:
        for flag in flags.flat:
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"the mask holds {flag!r}: give True or False for each page.")
    flags = frozen(flags.astype(bool))
    if not hasattr(given, "keys"):
        return Mask(flags)
    if hasattr(given, "index") and np.array_equal(given.index, np.arange(len(flags))):
        return Mask(flags, is_numbered=True)
    return tuple(compress(given.keys(), flags))


def holds_numbers(given: Any) -> bool:
    """Whether it is a mapping or a pandas Series of numbers, as opposed to a collection of names.

    A Series of integers under an index of integers is a column of names.
    """
    if isinstance(given, Mapping):
        return any(isinstance(value, Real) for value in given.values())
    if not (hasattr(given, "items") and hasattr(given, "dtype")):
        return False
    kind = given.dtype.kind
    return kind == "f" or (kind in "iu" and given.index.dtype.kind not in "iu")


def page_mask(graph: Graph, pages: Pages, *, may_be_empty: bool = False) -> Array:
    pages = settled(pages)
    if isinstance(pages, PageSet):
        same = pages.graph is graph or np.array_equal(pages.graph.names, graph.names)
        if not same:
            raise InputError(f"the set {pages.label} is of another graph: make it from this one.")
        mask = pages.mask
    elif isinstance(pages, Mask):
        mask = pages.on(graph)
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
    if isinstance(pages, Mask):
        return f"<mask of {plural(pages.flags.sum(), 'page')}>"
    if isinstance(pages, str):
        return pages if pages == "all" else f'"{pages}"'
    names = [f'"{name}"' for name in pages]  # type: ignore[union-attr]
    shown = [*names[:3], "…"] if len(names) > 3 else names
    return f"[{', '.join(shown)}]"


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
    masks = [np.ones(len(graph), bool)]
    labels = []
    if names is not None:
        names = settled(names)  # type: ignore[assignment]
        masks.append(page_mask(graph, names))
        labels.append(label_of(names))
    if file is not None:
        from pr_models.files.lists import read_pages

        masks.append(mask_of(read_pages(file, places_of(graph), graph.indices), len(graph)))
        labels.append(f'file = "{Path(file).name}"')
    for key, text in tests.items():
        masks.append(_by_name(graph.names, key, text))
        labels.append(f'{key} = "{text}"')
    for key, wanted in attributes.items():
        masks.append(_by_attribute(graph, key, wanted))
        labels.append(f"{key} = {wanted!r}")
    mask = np.logical_and.reduce(masks)
    label = ", ".join(labels)
    if not mask.any():
        raise InputError(f"the set matches no page ({label}). {_hint(graph, tests, attributes)}")
    if "=" in label:
        label = f"{{{label}}}"
    return PageSet(graph, frozen(mask), label or "all")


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
    values = graph.attributes[key].astype(object)
    mask = np.zeros(len(graph), bool)
    for choice in choices:
        # Formats differ in whether they keep a number's type, so its text matches too.
        mask |= (values == choice) | (values == str(choice))
    return mask


def _hint(graph: Graph, tests: Mapping[str, str], attributes: Mapping[str, Any]) -> str:
    for key, text in tests.items():
        loose = re.compile(re.escape(text.strip("/")), re.IGNORECASE)
        found = [hit[0] for hit in map(loose.search, graph.names) if hit]
        if found and not _by_name(graph.names, key, text).any():
            spelt, pages = Counter(found).most_common(1)[0]
            return f'"{spelt}" is in {plural(pages, "page")}: did you mean that?'
    if attributes:
        key = next(iter(attributes))
        values = sorted(set(map(str, graph.attributes[key])))
        return f'"{key}" takes the values {", ".join(values[:10])}.'
    return f'Pages of this graph have names like "{graph.names[0]}".'
