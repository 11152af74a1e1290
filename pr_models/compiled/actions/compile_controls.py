"""Turn the user's controls into `Choices`, refusing those that leave a page no admissible row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pr_models.compiled.actions.action_sets import (
    ActionSets,
    Ball,
    Entries,
    Inequality,
    PageRules,
    in_order,
    joined,
    taken,
)
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE, UNLIMITED
from pr_models.errors import InputError, notices, number, plural, within
from pr_models.language.concave import DISTANCES
from pr_models.language.controls import LIMITS, Control, Links, Targets, Weights, lists_links
from pr_models.language.expressions import Constraint
from pr_models.numerics.arrays import Array, csr, mask_of, ranges, sample
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import page_mask
from pr_models.web.values import link_entries


def compile_controls(graph: Graph, controls: Sequence[Control]) -> ActionSets:
    n = len(graph)
    control_of = np.full(n, -1)
    pools: dict[bytes, int] = {}
    inequalities: list[Inequality] = []
    balls: list[Ball] = []
    rules = []
    entries = []
    for place, control in enumerate(controls):
        with within(f"control {place + 1}"):
            own = _compile_one(graph, control)
            pages = own.rules.page
            for page in pages[control_of[pages] >= 0][:1]:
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


def link_list(graph: Graph, links: Any) -> tuple[Array, Array]:
    """The distinct `(source, target)` pairs, in order."""
    for link in links:
        if len(link) != 2:
            raise InputError(f"{link!r} is no link: give (source, target).")
    ends = graph.indices(link[0] for link in links), graph.indices(link[1] for link in links)
    return csr(1, *ends, (len(graph),) * 2).nonzero()


def _compile_one(graph: Graph, control: Control) -> ActionSets:
    if not isinstance(control, Links | Weights):
        raise InputError(f"{control!r} is no control: give Links(…) or Weights(…).")
    with within("pages"):
        pages = np.flatnonzero(page_mask(graph, control.pages)).astype(np.int32)
    action_sets = ActionSets(len(graph), _rules(control, pages), _existing(graph, pages), ())
    with within("add"):
        action_sets = _with_candidates(graph, action_sets, control.add, control.self_links)
    if isinstance(control, Links):
        return _compile_links(graph, action_sets, control)
    return _compile_weights(graph, action_sets, control)


def _rules(control: Control, pages: Array) -> PageRules:
    size = len(pages)
    discrete = isinstance(control, Links)
    limits = [0, UNLIMITED, UNLIMITED, UNLIMITED]
    cap = 1.0
    if isinstance(control, Links):
        given = (getattr(control, name) for name in LIMITS)
        limits = [
            usual if v is None else min(v, UNLIMITED)
            for usual, v in zip(limits, given, strict=True)
        ]
    elif isinstance(control.max_share, Real):
        cap = float(control.max_share)
    return PageRules(
        page=pages,
        control=np.zeros(size, int),
        discrete=np.full(size, discrete),
        pool=np.full(size, -1),
        self_links=np.full(size, control.self_links),
        limits=np.tile(np.array(limits, np.int64), (size, 1)),
        cap=np.full(size, cap),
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


def _own_links(graph: Graph, action_sets: ActionSets, sources: Array, targets: Array) -> Array:
    """The links' places among the entries, or -1. They must start on the control's pages."""
    outside = ~action_sets.controlled[sources]
    _refuse_link(graph, sources, targets, outside, "starts on a page outside this control")
    return action_sets.find(sources, targets)


def _refuse_link(graph: Graph, sources: Array, targets: Array, bad: Array, why: str) -> None:
    for at in np.flatnonzero(bad)[:1]:
        source = graph.names[sources[at]]
        target = graph.names[targets[at]]
        raise InputError(f'the link "{source}" → "{target}" {why}.')


def _with_candidates(
    graph: Graph, action_sets: ActionSets, add: Targets, self_links: bool
) -> ActionSets:
    if not lists_links(add):
        pool = np.flatnonzero(page_mask(graph, add)).astype(np.int32)
        rules = replace(action_sets.rules, pool=np.zeros_like(action_sets.rules.pool))
        return replace(action_sets, rules=rules, pools=(pool,))
    sources, targets = link_list(graph, add)
    new = _own_links(graph, action_sets, sources, targets) < 0
    loops = new & (sources == targets) & (not self_links)
    _refuse_link(graph, sources, targets, loops, "is a self-link: set self_links = true")
    if not new.all():
        notices.info(f"add lists {plural(int((~new).sum()), 'link')} that the graph has already.")
    added = Entries.new(sources[new], targets[new], action_sets.rules.cap[0])
    return replace(action_sets, entries=in_order(joined([action_sets.entries, added])))


def _compile_links(graph: Graph, action_sets: ActionSets, control: Links) -> ActionSets:
    entries = action_sets.entries
    rules = action_sets.rules
    n = len(graph)
    exists = entries.role == OBLIGATORY
    with within("remove"):
        if lists_links(control.remove):
            sources, targets = link_list(graph, control.remove)
            places = _own_links(graph, action_sets, sources, targets)
            absent = ~np.append(exists, False)[places]
            _refuse_link(graph, sources, targets, absent, "is not in the graph: leave it out")
            removable = mask_of(places, len(exists))
        else:
            removable = exists & np.append(page_mask(graph, control.remove), False)[entries.target]
    for page in entries.source[(entries.role == JUMP) & (entries.present < 1)][:1]:
        raise InputError(
            f'page "{graph.names[page]}" has links and also jumps, which whole links cannot '
            "express. Put it under a weights control."
        )
    degree = action_sets.per_page(exists)
    spare = action_sets.per_page(removable)
    new = action_sets.per_page(entries.role == NEW) + action_sets.pool_counts
    least, most, max_added, max_removed = rules.limits.T
    fewest = degree - np.minimum(spare, max_removed)
    greatest = degree + np.minimum(new, max_added)
    for at in np.flatnonzero(np.maximum(fewest, least) > np.minimum(greatest, most))[:1]:
        limits = [name for name in LIMITS[:2] if getattr(control, name) not in (None, 0)]
        wanted = " and ".join(
            f"{name} = {getattr(control, name)}" for name in limits or LIMITS[1:2]
        )
        raise InputError(
            f'page "{graph.names[rules.page[at]]}" can have from {fewest[at]:.0f} to '
            f"{greatest[at]:.0f} links, so no choice of links meets {wanted}. Loosen the limits, "
            "or let more links be added or removed."
        )
    # A page may jump exactly if it may be left with no link.
    may_empty = (fewest == 0) & (least == 0)
    role = np.where(removable, REMOVABLE, entries.role).astype(np.int8)
    upper = np.where((role == JUMP) & ~may_empty[action_sets.owner], 0.0, 1.0)
    emptied = rules.page[may_empty & (degree > 0)]
    jumps = Entries.new(emptied, np.full(len(emptied), n), 1.0)
    jumps = replace(jumps, role=np.full(len(emptied), JUMP, np.int8))
    entries = replace(entries, role=role, upper=upper)
    return replace(
        action_sets, entries=in_order(joined([entries, jumps])) if len(emptied) else entries
    )


def _compile_weights(graph: Graph, action_sets: ActionSets, control: Weights) -> ActionSets:
    tables = {}
    for name in ("min_share", "max_share"):
        if not isinstance(getattr(control, name), Real):
            with within(name):
                sources, targets, values = tables[name] = link_entries(
                    graph, getattr(control, name)
                )
                action_sets = action_sets.listing(sources, targets)
                unknown = _own_links(graph, action_sets, sources, targets) < 0
                _refuse_link(graph, sources, targets, unknown, "neither exists nor is in `add`")
                outside = (values < 0) | (values > 1)
                _refuse_link(graph, sources, targets, outside, "needs a share from 0 to 1")
    entries = action_sets.entries
    lower = (1 - control.freedom) * entries.present
    upper = np.where(entries.role == JUMP, entries.present, action_sets.rules.cap[0])
    if "min_share" in tables:
        np.maximum.at(lower, action_sets.find(*tables["min_share"][:2]), tables["min_share"][2])
    else:
        lower = np.maximum(lower, (entries.role == OBLIGATORY) * float(control.min_share))
    if "max_share" in tables:
        upper[action_sets.find(*tables["max_share"][:2])] = tables["max_share"][2]
    crossed = lower > upper + 1e-13
    why = "must keep more than its max_share. Raise freedom or max_share, or lower min_share"
    _refuse_link(graph, entries.source, entries.target, crossed, why)
    action_sets = replace(
        action_sets, entries=replace(entries, lower=np.minimum(lower, upper), upper=upper)
    )
    least = action_sets.per_page(lower)
    most = action_sets.per_page(upper) + action_sets.pool_counts * action_sets.rules.cap
    for at in np.flatnonzero((least > 1 + 1e-13) | (most < 1 - 1e-13))[:1]:
        raise InputError(
            f'the shares of page "{graph.names[action_sets.rules.page[at]]}" must add up to 1, but '
            f"their bounds allow from {least[at]:g} to {most[at]:g}. Loosen min_share or max_share."
        )
    if not control.where:
        return action_sets
    with within("where"):
        action_sets, pages = action_sets.expanded(), action_sets.rules.page
        found = [
            _ball(action_sets, item) or _inequality(graph, pages, item) for item in control.where
        ]
        rows, balls = (
            tuple(item for item in found if isinstance(item, kind)) for kind in (Inequality, Ball)
        )
        return replace(action_sets, inequalities=rows, balls=balls)  # type: ignore[arg-type]


def _ball(action_sets: ActionSets, constraint: Constraint) -> Ball | None:
    excess = constraint.left - constraint.right
    excess = -excess if constraint.sense == ">=" else excess
    if not any(atom.kind == "moved" for _, atom in excess.terms):
        return None
    (weight, atom), *others = excess.terms
    if others or weight <= 0 or constraint.sense == "==":
        raise InputError(f"{constraint} is not a convex set: write moved(…) <= a number.")
    function = atom.arguments[0]
    radius = -excess.constant / weight
    if function.value is DISTANCES["kl"].value and (action_sets.entries.present == 0).any():
        raise InputError(f"{atom.text} is infinite once a link is new: leave out `add`, or use l1.")
    radius = number(f"the bound on {atom.text}", radius, 0)
    power = 2 if function.value is DISTANCES["l2"].value else 1  # its function is the square
    entries = action_sets.entries
    closed = (entries.upper == 0) & (entries.present > 0)
    spent = np.zeros(len(closed))
    spent[closed] = -function.at(np.column_stack([spent[closed], entries.present[closed]]))
    bound = radius**power - action_sets.per_page(spent)
    tolerance = 1e-9 * radius**power + 1e-14**power
    return Ball(action_sets.rules.page, function, bound, tolerance, repr(constraint))


def _inequality(graph: Graph, pages: Array, constraint: Constraint) -> Inequality:
    excess = constraint.left - constraint.right
    excess = -excess if constraint.sense == ">=" else excess
    coefficients = np.zeros(len(graph) + 1)
    for weight, atom in excess.terms:
        if atom.kind != "share":
            raise InputError(
                f"{atom.text} is not about one page's own row. Use share(…) here, or move "
                "this to the problem's constraints."
            )
        coefficients[:-1] += weight * page_mask(graph, atom.arguments[0])
    scale = max(np.abs(coefficients).max(), abs(excess.constant)) or 1.0
    bound = -excess.constant / scale
    equality = constraint.sense == "=="
    return Inequality(pages, coefficients / scale, bound, equality, repr(constraint))
