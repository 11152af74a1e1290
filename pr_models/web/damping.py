"""The damping of each page, which is the chance that a surfer goes on from it."""

from typing import Any

import numpy as np

from pr_models.errors import InputError, number, within
from pr_models.numerics.arrays import Array, first_flagged
from pr_models.web.graph import Graph
from pr_models.web.sets import Pages, page_mask
from pr_models.web.values import page_values

#: The greatest damping that all pages may share.
MAX_DAMPING = 0.999999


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
    page = first_flagged((values < 0) | (values > 1))
    if page is not None:
        raise InputError(
            f'page "{graph.names[page]}" has {values[page]:g}. Give the chance of going on from '
            "it, from 0 to 1, which is 1 less its exit rate."
        )
    return np.where(is_goal, 0.0, values)
