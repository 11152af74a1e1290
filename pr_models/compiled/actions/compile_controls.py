"""Turn the user's controls into `ActionSets`, refusing any that leave a page with no action."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pr_models.compiled.actions.action_sets import (
    MAX_ADDED,
    MAX_REMOVED,
    MIN_LINKS,
    NO_LIMITS,
    ActionSets,
    Ball,
    Entries,
    Inequality,
    PageRules,
    in_order,
    joined,
    taken,
)
from pr_models.compiled.actions.compile_weights import compile_weights, own_links
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE, UNLIMITED
from pr_models.compiled.actions.ties import Offer, Ties, of_choices, of_edges, of_menu
from pr_models.errors import InputError, notices, plural, within
from pr_models.language.controls import (
    LIMITS,
    Control,
    Links,
    Weights,
    handler_for,
    link_list,
    lists_links,
)
from pr_models.language.link_weights import mention_existing, weights_of
from pr_models.numerics.arrays import Array, first_flagged, mask_of, ranges, sample
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import PageSet, page_mask
from pr_models.web.values import named_pages, page_values, refuse_link, refuse_page

#: How each kind of control offers choices. None if it offers none.
_OFFERS: dict[str, Callable[[Graph, Any], Offer | None]] = {
    "links": lambda graph, control: of_edges(graph, control) if control.undirected else None,
    "choices": of_choices,
    "menu": of_menu,
    "weights": lambda *_: None,
    "teleport": lambda *_: None,
}


def compile_ties(graph: Graph, controls: Sequence[Control]) -> Ties | None:
    """None if no control offers choices."""
    offers = {}
    for place, control in enumerate(controls):
        with within(f"control {place + 1}"):
            offer = handler_for(control, _OFFERS, "the compiler")(graph, control)
        if offer is not None:
            offers[place] = offer
    return Ties.of(graph, offers) if offers else None


def _on_pages(
    graph: Graph, controls: Sequence[Control], ties: Ties | None
) -> list[tuple[int, Links | Weights]]:
    """The controls that own pages, with their places.

    To the solvers, a link of a choice is a facultative link. Its page gets a links control, if it
    has none.
    """
    placed: list[tuple[int, Links | Weights]] = []
    is_owned = np.zeros(len(graph), bool)
    for place, control in enumerate(controls):
        if isinstance(control, Links) and control.undirected:
            control = replace(control, add=(), remove=(), weight=1, undirected=False)
            pages = np.flatnonzero(page_mask(graph, control.pages))
            with within(f"control {place + 1}"):
                if (limits_of(graph, control, pages) == NO_LIMITS).all():
                    continue
        if isinstance(control, Links | Weights):
            placed.append((place, control))
            with within(f"control {place + 1}"), within("pages"):
                is_owned |= page_mask(graph, control.pages)
    # Solvers expect a controlled page. Where there is none, the first gets a single action.
    if ties is None:
        return placed or [(0, Weights(graph.names[:1], freedom=0))]
    for place in np.unique(ties.control).tolist():
        others = mask_of(ties.source[ties.control == place], len(graph)) & ~is_owned
        if others.any():
            placed.append((place, Links(PageSet(graph, others, "the pages of choices"))))
            is_owned |= others
    return placed or [(0, Links(graph.names[:1]))]


def compile_controls(graph: Graph, controls: Sequence[Control], ties: Ties | None) -> ActionSets:
    n = len(graph)
    control_of = np.full(n, -1)
    pools: dict[bytes, int] = {}
    inequalities: list[Inequality] = []
    balls: list[Ball] = []
    rules = []
    entries = []
    for place, control in _on_pages(graph, controls, ties):
        with within(f"control {place + 1}"):
            own = _compile_one(graph, control, ties)
            pages = own.rules.page
            at = first_flagged(control_of[pages] >= 0)
            if at is not None:
                page = pages[at]
                raise InputError(
                    f'page "{graph.names[page]}" is under control {control_of[page] + 1} too. '
                    "A page has one control at most: take it out of one of the sets."
                )
        control_of[pages] = place
        pool = pools.setdefault(own.pools[0].tobytes(), len(pools)) if own.pools else -1
        pool_of = np.where(own.rules.pool < 0, -1, pool)
        rules.append(replace(own.rules, control=control_of[pages], pool=pool_of))
        entries.append(own.entries)
        inequalities += own.inequalities
        balls += own.balls
    together = joined(rules)
    return ActionSets(
        n,
        taken(together, np.argsort(together.page)),
        entries[0] if len(entries) == 1 else in_order(joined(entries)),
        tuple(np.frombuffer(pool, np.int32).copy() for pool in pools),
        tuple(inequalities),
        tuple(balls),
    )


def _compile_one(graph: Graph, control: Links | Weights, ties: Ties | None) -> ActionSets:
    pages = np.flatnonzero(page_mask(graph, control.pages)).astype(np.int32)
    action_sets = ActionSets(len(graph), _rules(graph, control, pages), _existing(graph, pages), ())
    with within("add"):
        action_sets = _with_candidates(graph, action_sets, control)
    if isinstance(control, Links):
        return _compile_links(graph, action_sets, control, ties)
    if ties is not None and action_sets.controlled[ties.source].any():
        link = int(action_sets.controlled[ties.source].argmax())
        raise InputError(f"{ties.describe(link)}, so its page cannot be under a weights control.")
    return compile_weights(graph, action_sets, control)


def _rules(graph: Graph, control: Links | Weights, pages: Array) -> PageRules:
    size = len(pages)
    limits = np.tile(NO_LIMITS, (size, 1))
    cap = weight = 1.0
    if isinstance(control, Links):
        weight = float(control.weight)
        limits = limits_of(graph, control, pages)
    elif isinstance(control.max_share, Real):
        cap = float(control.max_share)
    return PageRules(
        page=pages,
        control=np.zeros(size, int),
        discrete=np.full(size, isinstance(control, Links)),
        pool=np.full(size, -1),
        self_links=np.full(size, control.self_links),
        limits=limits,
        cap=np.full(size, cap),
        weight=np.full(size, weight),
    )


def _existing(graph: Graph, pages: Array) -> Entries:
    rows = matrices_of(graph).shares
    lengths = np.diff(rows.indptr)[pages]
    places = ranges(rows.indptr[pages], lengths)
    source = np.repeat(pages, lengths)
    target = rows.indices[places].astype(np.int32)
    is_link = target < len(graph)
    weight = np.ones(len(source))
    weight[is_link] = sample(matrices_of(graph).weights, source[is_link], target[is_link])
    role = np.where(is_link, OBLIGATORY, JUMP).astype(np.int8)
    bounds = np.zeros(len(source)), np.ones(len(source))
    return Entries(source, target, role, rows.data[places], weight, *bounds)


def _with_candidates(graph: Graph, action_sets: ActionSets, control: Links | Weights) -> ActionSets:
    add = control.add
    if not lists_links(add):
        pool = np.flatnonzero(page_mask(graph, add)).astype(np.int32)
        rules = replace(action_sets.rules, pool=np.zeros_like(action_sets.rules.pool))
        return replace(action_sets, rules=rules, pools=(pool,))
    sources, targets = link_list(graph, add)
    new = own_links(graph, action_sets, sources, targets) < 0
    loops = new & (sources == targets) & (not control.self_links)
    refuse_link(graph, sources, targets, loops, "is a self-link: set self_links = true")
    rules = action_sets.rules
    weights = weights_of(graph, add, rules.weight[0], sources, targets)
    mention_existing("add lists", weights[~new])
    added = Entries.new(sources[new], targets[new], weights[new], rules.cap[0])
    return replace(action_sets, entries=in_order(joined([action_sets.entries, added])))


def _compile_links(
    graph: Graph, action_sets: ActionSets, control: Links, ties: Ties | None
) -> ActionSets:
    with within("remove"):
        action_sets = _with_removable(action_sets, _removable(graph, action_sets, control))
    if ties is not None:
        action_sets = _with_tied_links(action_sets, ties)
    entries, rules = action_sets.entries, action_sets.rules
    is_mixed = mask_of(entries.source[(entries.role == JUMP) & (entries.present < 1)], len(graph))
    why = "has links and also jumps, which discrete links cannot express"
    refuse_page(graph, is_mixed, f"{why}. Put it under a weights control")
    # A page may jump exactly if it may be left with no link.
    may_empty = (fewest_links(graph, action_sets, control) == 0) & (rules.limits[:, MIN_LINKS] == 0)
    upper = np.where((entries.role == JUMP) & ~may_empty[action_sets.owner], 0.0, 1.0)
    has_links = action_sets.per_page(entries.role == JUMP) == 0
    entries = replace(entries, upper=upper)
    pages = rules.page[may_empty & has_links]
    if len(pages):
        jumps = Entries.new(pages, np.full(len(pages), len(graph)), 1.0, 1.0, JUMP)
        entries = in_order(joined([entries, jumps]))
    return replace(action_sets, entries=entries)


def _with_removable(action_sets: ActionSets, removable: Array) -> ActionSets:
    role = np.where(removable, REMOVABLE, action_sets.entries.role).astype(np.int8)
    return replace(action_sets, entries=replace(action_sets.entries, role=role))


def _with_tied_links(action_sets: ActionSets, ties: Ties) -> ActionSets:
    own = np.flatnonzero(action_sets.controlled[ties.source])
    source, target, exists = ties.source[own], ties.target[own], ties.exists[own]
    places = action_sets.find(source, target)
    role = np.append(action_sets.entries.role, OBLIGATORY)[places]
    shared = first_flagged((role != OBLIGATORY) | (~exists & action_sets.in_pool(source, target)))
    if shared is not None:
        raise InputError(
            f"{ties.describe(own[shared])}, and this control may change it too: take it out of one."
        )
    is_removable = mask_of(places[exists], len(action_sets.owner))
    entries = _with_removable(action_sets, is_removable).entries
    new = Entries.new(source[~exists], target[~exists], ties.weight[own][~exists], 1.0)
    return replace(action_sets, entries=in_order(joined([entries, new])))


def _removable(graph: Graph, action_sets: ActionSets, control: Links) -> Array:
    """Flags the entries that `remove` makes removable."""
    entries, remove = action_sets.entries, control.remove
    exists = entries.role == OBLIGATORY
    if not lists_links(remove):
        return exists & np.append(page_mask(graph, remove), False)[entries.target]
    sources, targets = link_list(graph, remove)
    places = own_links(graph, action_sets, sources, targets)
    absent = ~np.append(exists, False)[places]
    refuse_link(graph, sources, targets, absent, "is not in the graph: leave it out")
    return mask_of(places, len(exists))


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
    return tightened_limits(limits, degree)


def tightened_limits(limits: Array, degree: Array) -> Array:
    """`max_added` and `max_removed` are lowered, in place, to what `max_changed` implies.

    A page that must keep its number of links can make only one swap with three changes. With these
    roundings, the limits describe the convex hull of the discrete transition rows.
    """
    least, most, _, _, changes = limits.T
    has = changes < UNLIMITED
    for column, spare in ((MAX_ADDED, most - degree), (MAX_REMOVED, degree - least)):
        implied = np.clip((changes + spare) // 2, 0, changes)
        limits[has, column] = np.minimum(limits[:, column], implied)[has]
    return limits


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
