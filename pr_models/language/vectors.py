"""The index set of a vector expression, and its values by page."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pr_models.errors import InputError, notices, plural
from pr_models.files.named import Named
from pr_models.language.expressions import Atom, Expression
from pr_models.numerics.arrays import Array, first_flagged, mask_of
from pr_models.web.graph import Graph
from pr_models.web.sets import Mask, Pages, PageSet, page_mask
from pr_models.web.values import is_per_link, page_values

#: A display lists this many entries.
_SHOWN = 6


class ByPage(Mapping[str, float]):
    """A number for each page of a vector. Look one up by name, or take `numpy.asarray` of all."""

    def __init__(self, names: Array, values: Array) -> None:
        self._values = values
        self._places = {name: place for place, name in enumerate(names.tolist())}

    def __getitem__(self, page: Any) -> float:
        return float(self._values[self._places[str(page)]])

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._values)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self._values, dtype)

    def __repr__(self) -> str:
        shown = [f"{name!r}: {self[name]:.6g}" for name in list(self)[:_SHOWN]]
        rest = [f"… {len(self) - _SHOWN:,} more"] if len(self) > _SHOWN else []
        return f"{{{', '.join(shown + rest)}}}"


def pages_of(graph: Graph, *expressions: Expression) -> Array:
    """The pages of vectors that are combined elementwise, in the order of the first."""
    atoms = [atom for expression in expressions for atom in _sources(expression)]
    sets = [atom for atom in atoms if atom.kind != "table"]
    if not sets:
        raise InputError(
            f"{atoms[0].text} has a value for each page, so it goes with a vector such as "
            "ranks(…). For a weighted sum of ranks, use reward(…)."
        )
    first = page_mask(graph, sets[0].pages)
    for atom in sets[1:]:
        page = first_flagged(page_mask(graph, atom.pages) != first)
        if page is not None:
            raise InputError(
                f"{sets[0].text} and {atom.text} are on different pages: only one has "
                f'"{graph.names[page]}". Use one set for both, or reduce one with sum, min or max.'
            )
    pages = as_listed(graph, sets[0].pages)
    for atom in atoms:
        if atom.kind == "table":
            check_table(graph, atom, pages, sets[0].text)
    return pages


def table_on(graph: Graph, atom: Atom, pages: Array) -> Array:
    """A table's values on the pages that `pages_of` gives for its vector.

    An array has a value for each of those pages in turn, or else for each page of the graph.
    """
    table = atom.arguments[0]
    if not isinstance(table, Named) and table.shape == pages.shape:
        spread = np.zeros(len(graph))
        spread[pages] = table
        table = spread
    return page_values(graph, table)[pages]


def check_table(graph: Graph, atom: Atom, pages: Array, vector: str) -> None:
    table = atom.arguments[0]
    if is_per_link(table):
        raise InputError(f"{atom.text} is for links, and {vector} needs a value for each page.")
    if isinstance(table, Named):
        named = mask_of(graph.indices(table.sources), len(graph))
        missing = first_flagged(~named[pages])
        if missing is not None:
            name = graph.names[pages[missing]]
            raise InputError(f'{atom.text} has no value for "{name}", a page of {vector}.')
    elif table.shape not in (pages.shape, (len(graph),)):
        raise InputError(
            f"{atom.text} has {plural(table.size, 'value')}, and {vector} has "
            f"{plural(len(pages), 'page')}. Give one for each, or a mapping from pages."
        )


def mention_unused(atom: Atom, pages: Array) -> None:
    table = atom.arguments[0]
    if isinstance(table, Named) and len(table.sources) > len(pages):
        unused = plural(len(table.sources) - len(pages), "page")
        notices.info(f"{atom.text} also names {unused} outside its vector, which it leaves alone.")


def _sources(expression: Expression) -> Iterator[Atom]:
    """The innermost vector atoms of an expression, apart from those inside a reduction."""
    for _, atom in expression.terms:
        if atom.is_vector and not atom.subexpressions:
            yield atom
        elif atom.is_vector:
            for argument in atom.subexpressions:
                yield from _sources(argument)


def as_listed(graph: Graph, pages: Pages) -> Array:
    if isinstance(pages, PageSet | Mask | str):
        return np.flatnonzero(page_mask(graph, pages))
    places = graph.indices(pages)  # type: ignore[arg-type]
    return places[np.sort(np.unique(places, return_index=True)[1])]
