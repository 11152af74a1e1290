"""The limits on each page's links as numbers, and whether they are feasible."""

from numbers import Real

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_REMOVED, ActionSets
from pr_models.compiled.actions.roles import NEW, OBLIGATORY, REMOVABLE, UNLIMITED
from pr_models.errors import InputError, notices, plural, within
from pr_models.language.controls import LIMITS, Links
from pr_models.numerics.arrays import Array, first_flagged, mask_of
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.values import named_pages, page_values

NO_LIMITS = np.array([0, UNLIMITED, UNLIMITED, UNLIMITED, UNLIMITED])


def limits_of(graph: Graph, control: Links, pages: Array) -> Array:
    """A matrix with a row for each page, and a column for each of `LIMITS`."""
    limits = np.tile(NO_LIMITS, (len(pages), 1))
    degree = np.diff(matrices_of(graph).weights.indptr)[pages]
    for column, name in enumerate(LIMITS):
        given = getattr(control, name)
        if isinstance(given, Real):
            limits[:, column] = min(int(given), UNLIMITED)  # type: ignore[call-overload]
        elif isinstance(given, str):
            limits[:, column] = degree
        elif given is not None:
            with within(name):
                limits[:, column] = _table(graph, given, pages, NO_LIMITS[column])
    return _with_implied(limits, degree)


def _table(graph: Graph, table: object, pages: Array, no_limit: int) -> Array:
    values = page_values(graph, table, missing=no_limit)
    odd = first_flagged((values < 0) | (values != np.floor(values)))
    if odd is not None:
        raise InputError(f'page "{graph.names[odd]}" has {values[odd]:g}: give a whole number.')
    named = named_pages(graph, table)
    is_named = mask_of(named, len(graph))[pages]
    if is_named.sum() < len(named) < len(graph):
        others = plural(len(named) - int(is_named.sum()), "page")
        notices.info(f"A table of limits also names {others} outside its control.")
    return np.minimum(values[pages], UNLIMITED)


def _with_implied(limits: Array, degree: Array) -> Array:
    """Tighten `max_added` and `max_removed` to what `max_changed` implies.

    A page that must keep its number of links can make only one swap with three changes. With these
    roundings, the limits describe the convex hull of the discrete transition rows.
    """
    least, most, _, _, changes = limits.T
    has = changes < UNLIMITED
    for column, spare in ((MAX_ADDED, most - degree), (MAX_REMOVED, degree - least)):
        implied = np.clip((changes + spare) // 2, 0, changes)
        limits[has, column] = np.minimum(limits[:, column], implied)[has]
    return limits


def fewest_links(graph: Graph, action_sets: ActionSets, control: Links) -> Array:
    """The fewest links that each page can be left with. Refuses infeasible limits."""
    role = action_sets.entries.role
    min_links, max_links, max_added, max_removed, _ = action_sets.rules.limits.T
    spare = action_sets.per_page(role == REMOVABLE)
    degree = action_sets.per_page(role == OBLIGATORY) + spare
    new = action_sets.per_page(role == NEW) + action_sets.pool_counts
    fewest = degree - np.minimum(spare, max_removed)
    greatest = degree + np.minimum(new, max_added)
    at = first_flagged(np.maximum(fewest, min_links) > np.minimum(greatest, max_links))
    if at is not None:
        limits = {"min_links": min_links[at], "max_links": max_links[at]}
        given = [name for name in limits if getattr(control, name) is not None]
        named = [name for name in given if limits[name] or name == "max_links"]
        raise InputError(
            f'page "{graph.names[action_sets.rules.page[at]]}" can have from {fewest[at]:.0f} to '
            f"{greatest[at]:.0f} links, so no choice of links meets "
            f"{' and '.join(f'{name} = {limits[name]}' for name in named)}. "
            "Loosen the limits, or let more links be added or removed."
        )
    return fewest
