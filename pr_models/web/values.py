"""Numbers that users attach to pages or links: as arrays, mappings or CSV files."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, number, within
from pr_models.files.named import PICK_A_COLUMN, Named
from pr_models.numerics.arrays import Array, Sparse, csr, first_flagged, sample
from pr_models.web.graph import Graph
from pr_models.web.sets import Pages, PageSet, holds_flags, holds_numbers, page_mask

#: The greatest damping that all pages may share.
MAX_DAMPING = 0.999999


def as_table(given: Any) -> Named | Array | Sparse:
    """A private copy of the user's values that needs no file and no graph."""
    if isinstance(given, Named):
        return given
    if isinstance(given, str | Path):
        from pr_models.files.lists import read_named

        return read_named(given)
    if hasattr(given, "tocsr"):
        return sp.csr_array(given.tocsr(), dtype=float, copy=True)
    if isinstance(given, Mapping) or hasattr(given, "items"):  # a pandas Series too
        return _from_items(list(given.items()))
    try:
        return np.array(given, float)
    except (TypeError, ValueError):
        raise InputError("give numbers as an array, a mapping or the path of a CSV file.") from None


def is_table(given: Any) -> bool:
    """Where a set or a table may stand. Integers in a list are names, and flags are no values."""
    if isinstance(given, Mapping):
        return holds_numbers(given) and not holds_flags(given)
    if isinstance(given, list):
        return any(isinstance(item, float | list) for item in given)
    if hasattr(given, "__array__") and not hasattr(given, "items"):  # a polars Series too
        return np.asarray(given).dtype.kind == "f" or np.ndim(given) == 2
    return isinstance(given, Named | Path) or sp.issparse(given) or holds_numbers(given)


def is_per_link(table: Named | Array | Sparse) -> bool:
    return table.targets is not None if isinstance(table, Named) else table.ndim == 2


def page_values(graph: Graph, given: Any, missing: float = 0.0) -> Array:
    """One value for each page, which is `missing` for a page that is not named."""
    table = as_table(given)
    if is_per_link(table):
        raise InputError(f"these values are for links: give one for each page.{_hint(table)}")
    if isinstance(table, Named):
        try:
            places = graph.indices(table.sources)
        except InputError as error:
            raise InputError(f"{error}{_hint(table)}") from None
        _refuse_repeats(places, table)
        values = np.full(len(graph), float(missing))
        values[places] = table.values
        return values
    values = table if isinstance(table, np.ndarray) else table.toarray()
    if values.shape != (len(graph),):
        raise InputError(f"{values.size:,} values were given for {len(graph):,} pages.")
    page = first_flagged(~np.isfinite(values))
    if page is not None:
        number(f'the value of page "{graph.names[page]}"', float(values[page]))
    return values


def named_pages(graph: Graph, given: Any) -> Array:
    table = as_table(given)
    return graph.indices(table.sources) if isinstance(table, Named) else np.arange(len(graph))


def link_entries(graph: Graph, given: Any) -> tuple[Array, Array, Array]:
    """The sources, targets and values of the links that are given a value."""
    table = as_table(given)
    n = len(graph)
    if not is_per_link(table):
        raise InputError("these values are for pages: give (source, target) pairs.")
    if isinstance(table, Named):
        sources = graph.indices(table.sources)
        targets = graph.indices(table.targets or [])
        _refuse_repeats(sources.astype(np.int64) * n + targets, table)
        return sources, targets, table.values
    if table.shape != (n, n):
        raise InputError(f"the matrix has shape {table.shape}, but there are {n:,} pages.")
    entries = sp.coo_array(table)
    at = first_flagged(~np.isfinite(entries.data))
    if at is not None:
        source = graph.names[entries.row[at]]
        target = graph.names[entries.col[at]]
        number(f'the value of "{source}" → "{target}"', float(entries.data[at]))
    return entries.row, entries.col, entries.data


def link_values(graph: Graph, given: Any) -> Sparse:
    """The values as a matrix of the shape of a chain's rows."""
    sources, targets, values = link_entries(graph, given)
    return csr(values, sources, targets, (len(graph) + 1,) * 2)


def link_coefficients(graph: Graph, given: Any, sources: Array, targets: Array) -> Array:
    """For these links, from a set of targets or a table of targets or links. A jump has 0."""
    if is_table(given) and is_per_link(given):
        return sample(link_values(graph, given), sources, targets)
    by_target = page_values(graph, given) if is_table(given) else page_mask(graph, given)
    return np.append(by_target, 0.0)[targets]


def page_weights(graph: Graph, given: Any) -> Array:
    """As `page_values`, where a set of pages stands for equal weights on it."""
    is_set = isinstance(given, PageSet) or holds_flags(given)
    return page_mask(graph, given).astype(float) if is_set else page_values(graph, given)


def distribution(graph: Graph, given: Any) -> Array:
    """Weights of pages, normalised."""
    weights = page_weights(graph, given)
    refuse_page(graph, weights < 0, "weighs {:g}: weights cannot be negative", weights)
    if not weights.any():
        raise InputError("every weight is 0: give at least one page a positive weight.")
    return weights / math.fsum(weights)


def refuse_page(graph: Graph, bad: Array, why: str, values: Array | None = None) -> None:
    """Name the first flagged page. With `values`, its own fills the braces in `why`."""
    if bad.any():
        shown = why if values is None else why.format(values[bad.argmax()])
        raise InputError(f'page "{graph.names[bad.argmax()]}" {shown}.')


def refuse_link(graph: Graph, sources: Array, targets: Array, bad: Array, why: str) -> None:
    if bad.any():
        source, target = graph.names[[sources[bad][0], targets[bad][0]]]
        raise InputError(f'the link "{source}" → "{target}" {why}.')


def _hint(table: Any) -> str:
    return f" {PICK_A_COLUMN}" if isinstance(table, Named) and table.is_from_file else ""


def _from_items(items: list[tuple[Any, Any]]) -> Named:
    """A key may come twice, as in a Series. That is refused once the graph is known."""
    given = [key for key, _ in items]
    values = np.array([number(f"the value of {key!r}", value) for key, value in items])
    pairs = [isinstance(key, tuple) and len(key) == 2 for key in given]
    if not any(pairs):
        return Named(given, None, values)
    if not all(pairs):
        raise InputError("the mapping mixes pages and links: use one table for each.")
    return Named([key[0] for key in given], [key[1] for key in given], values)


def _refuse_repeats(keys: Array, table: Named) -> None:
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    repeated = first_flagged(counts > 1)
    if repeated is not None:
        at = first[repeated]
        target = "" if table.targets is None else f' → "{table.targets[at]}"'
        raise InputError(f'"{table.sources[at]}"{target} is given twice: keep one value.')


def is_one_number(damping: Any) -> bool:
    """As opposed to a table of pages, or the path of one."""
    is_scalar = np.isscalar(damping) or getattr(damping, "ndim", None) == 0
    return damping is None or (is_scalar and not isinstance(damping, str))


def is_plain(surfer: dict[str, Any]) -> bool:
    """Whether these keywords of `Problem` have no goal and no table of dampings."""
    return surfer.get("until") is None and is_one_number(surfer.get("damping"))


def dampings_of(graph: Graph, damping: Any, until: Pages | None) -> Array:
    """From a number or a table. It is 0 on the pages of `until`, which a table may leave out."""
    with within("until"):
        is_goal = np.zeros(len(graph), bool) if until is None else page_mask(graph, until)
    if not is_one_number(damping):
        with within("damping"):
            return _from_table(graph, damping, is_goal)
    if until is None and not 0 < number("damping", damping) <= MAX_DAMPING:
        raise InputError(
            f"damping is {damping}: it must lie strictly between 0 and 1, and at most at "
            f"{MAX_DAMPING}. The usual value is 0.85. For a walk that ends only at a goal, give "
            "that as `until`."
        )
    return np.where(is_goal, 0.0, number("damping", damping, 0, 1))


def _from_table(graph: Graph, table: Any, is_goal: Array) -> Array:
    values = page_values(graph, table, missing=np.nan)
    page = first_flagged(np.isnan(values) & ~is_goal)
    if page is not None:
        raise InputError(f'the table lacks page "{graph.names[page]}": give each page a damping.')
    remedy = "Give the chance of going on from it, from 0 to 1, which is 1 less its exit rate"
    refuse_page(graph, (values < 0) | (values > 1), "has {:g}. " + remedy, values)
    return np.where(is_goal, 0.0, values)
