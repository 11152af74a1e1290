"""Turn the user's controls into `Choices`, refusing those that leave a page no admissible row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pr_models.arrays import Array, csr, mask_of, ranges, sample
from pr_models.choices import Ball, Choices, Entries, Inequality, Rules, in_order, joined, taken
from pr_models.concave import DISTANCES
from pr_models.controls import LIMITS, Control, Links, Targets, Weights, lists_links
from pr_models.errors import InputError, notices, number, plural, within
from pr_models.expressions import Constraint
from pr_models.graph import Graph
from pr_models.kernels.greedy import JUMP, NEW, OBLIGATORY, REMOVABLE, UNLIMITED
from pr_models.sets import page_mask
from pr_models.values import link_entries


def compile_controls(graph: Graph, controls: Sequence[Control]) -> Choices:
    n = len(graph)
    control_of = np.full(n, -1)
    pools: dict[bytes, int] = {}
    inequalities: list[Inequality] = []
    balls: list[Ball] = []
    rules, entries = [], []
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
    return Choices(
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


def _compile_one(graph: Graph, control: Control) -> Choices:
    if not isinstance(control, Links | Weights):
        raise InputError(f"{control!r} is no control: give Links(…) or Weights(…).")
    with within("pages"):
        pages = np.flatnonzero(page_mask(graph, control.pages)).astype(np.int32)
    choices = Choices(len(graph), _rules(control, pages), _existing(graph, pages), ())
    with within("add"):
        choices = _with_candidates(graph, choices, control.add, control.self_links)
    if isinstance(control, Links):
        return _compile_links(graph, choices, control)
    return _compile_weights(graph, choices, control)


def _rules(control: Control, pages: Array) -> Rules:
    size, discrete = len(pages), isinstance(control, Links)
    limits, cap = [0, UNLIMITED, UNLIMITED, UNLIMITED], 1.0
    if isinstance(control, Links):
        given = (getattr(control, name) for name in LIMITS)
        limits = [
            usual if v is None else min(v, UNLIMITED)
            for usual, v in zip(limits, given, strict=True)
        ]
    elif isinstance(control.max_share, Real):
        cap = float(control.max_share)
    return Rules(
        page=pages,
        control=np.zeros(size, int),
        discrete=np.full(size, discrete),
        pool=np.full(size, -1),
        self_links=np.full(size, control.self_links),
        limits=np.tile(np.array(limits, np.int64), (size, 1)),
        cap=np.full(size, cap),
    )


def _existing(graph: Graph, pages: Array) -> Entries:
    rows = graph._rows
    lengths = np.diff(rows.indptr)[pages]
    places = ranges(rows.indptr[pages], lengths)
    source, target = np.repeat(pages, lengths), rows.indices[places].astype(np.int32)
    is_link, weight = target < len(graph), np.ones(len(source))
    weight[is_link] = sample(graph._weights, source[is_link], target[is_link])
    role = np.where(is_link, OBLIGATORY, JUMP).astype(np.int8)
    bounds = np.zeros(len(source)), np.ones(len(source))
    return Entries(source, target, role, rows.data[places], weight, *bounds)


def _own_links(graph: Graph, choices: Choices, sources: Array, targets: Array) -> Array:
    """The links' places among the entries, or -1. They must start on the control's pages."""
    outside = ~choices.controlled[sources]
    _refuse_link(graph, sources, targets, outside, "starts on a page outside this control")
    return choices.find(sources, targets)


def _refuse_link(graph: Graph, sources: Array, targets: Array, bad: Array, why: str) -> None:
    for at in np.flatnonzero(bad)[:1]:
        source, target = graph.names[sources[at]], graph.names[targets[at]]
        raise InputError(f'the link "{source}" → "{target}" {why}.')


def _with_candidates(graph: Graph, choices: Choices, add: Targets, self_links: bool) -> Choices:
    if not lists_links(add):
        pool = np.flatnonzero(page_mask(graph, add)).astype(np.int32)
        rules = replace(choices.rules, pool=np.zeros_like(choices.rules.pool))
        return replace(choices, rules=rules, pools=(pool,))
    sources, targets = link_list(graph, add)
    new = _own_links(graph, choices, sources, targets) < 0
    loops = new & (sources == targets) & (not self_links)
    _refuse_link(graph, sources, targets, loops, "is a self-link: set self_links = true")
    if not new.all():
        notices.info(f"add lists {plural(int((~new).sum()), 'link')} that the graph has already.")
    added = Entries.new(sources[new], targets[new], choices.rules.cap[0])
    return replace(choices, entries=in_order(joined([choices.entries, added])))


def _compile_links(graph: Graph, choices: Choices, control: Links) -> Choices:
    entries, rules, n = choices.entries, choices.rules, len(graph)
    exists = entries.role == OBLIGATORY
    with within("remove"):
        if lists_links(control.remove):
            sources, targets = link_list(graph, control.remove)
            places = _own_links(graph, choices, sources, targets)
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
    degree, spare = choices.per_page(exists), choices.per_page(removable)
    new = choices.per_page(entries.role == NEW) + choices.pool_counts
    least, most, max_added, max_removed = rules.limits.T
    fewest, greatest = degree - np.minimum(spare, max_removed), degree + np.minimum(new, max_added)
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
    upper = np.where((role == JUMP) & ~may_empty[choices.owner], 0.0, 1.0)
    emptied = rules.page[may_empty & (degree > 0)]
    jumps = Entries.new(emptied, np.full(len(emptied), n), 1.0)
    jumps = replace(jumps, role=np.full(len(emptied), JUMP, np.int8))
    entries = replace(entries, role=role, upper=upper)
    return replace(choices, entries=in_order(joined([entries, jumps])) if len(emptied) else entries)


def _compile_weights(graph: Graph, choices: Choices, control: Weights) -> Choices:
    tables = {}
    for name in ("min_share", "max_share"):
        if not isinstance(getattr(control, name), Real):
            with within(name):
                sources, targets, values = tables[name] = link_entries(
                    graph, getattr(control, name)
                )
                choices = choices.listing(sources, targets)
                unknown = _own_links(graph, choices, sources, targets) < 0
                _refuse_link(graph, sources, targets, unknown, "neither exists nor is in `add`")
                outside = (values < 0) | (values > 1)
                _refuse_link(graph, sources, targets, outside, "needs a share from 0 to 1")
    entries = choices.entries
    lower = (1 - control.freedom) * entries.present
    upper = np.where(entries.role == JUMP, entries.present, choices.rules.cap[0])
    if "min_share" in tables:
        np.maximum.at(lower, choices.find(*tables["min_share"][:2]), tables["min_share"][2])
    else:
        lower = np.maximum(lower, (entries.role == OBLIGATORY) * float(control.min_share))
    if "max_share" in tables:
        upper[choices.find(*tables["max_share"][:2])] = tables["max_share"][2]
    crossed = lower > upper + 1e-13
    why = "must keep more than its max_share. Raise freedom or max_share, or lower min_share"
    _refuse_link(graph, entries.source, entries.target, crossed, why)
    choices = replace(
        choices, entries=replace(entries, lower=np.minimum(lower, upper), upper=upper)
    )
    least = choices.per_page(lower)
    most = choices.per_page(upper) + choices.pool_counts * choices.rules.cap
    for at in np.flatnonzero((least > 1 + 1e-13) | (most < 1 - 1e-13))[:1]:
        raise InputError(
            f'the shares of page "{graph.names[choices.rules.page[at]]}" must add up to 1, but '
            f"their bounds allow from {least[at]:g} to {most[at]:g}. Loosen min_share or max_share."
        )
    if not control.where:
        return choices
    with within("where"):
        choices, pages = choices.expanded(), choices.rules.page
        found = [_ball(choices, item) or _inequality(graph, pages, item) for item in control.where]
        rows, balls = (
            tuple(item for item in found if isinstance(item, kind)) for kind in (Inequality, Ball)
        )
        return replace(choices, inequalities=rows, balls=balls)  # type: ignore[arg-type]


def _ball(choices: Choices, constraint: Constraint) -> Ball | None:
    excess = constraint.left - constraint.right
    excess = -excess if constraint.sense == ">=" else excess
    if not any(atom.kind == "moved" for _, atom in excess.terms):
        return None
    (weight, atom), *others = excess.terms
    if others or weight <= 0 or constraint.sense == "==":
        raise InputError(f"{constraint} is not a convex set: write moved(…) <= a number.")
    function, radius = atom.arguments[0], -excess.constant / weight
    if function.value is DISTANCES["kl"].value and (choices.entries.present == 0).any():
        raise InputError(f"{atom.text} is infinite once a link is new: leave out `add`, or use l1.")
    radius = number(f"the bound on {atom.text}", radius, 0)
    power = 2 if function.value is DISTANCES["l2"].value else 1  # its function is the square
    entries = choices.entries
    closed = (entries.upper == 0) & (entries.present > 0)
    spent = np.zeros(len(closed))
    spent[closed] = -function.at(np.column_stack([spent[closed], entries.present[closed]]))
    bound = radius**power - choices.per_page(spent)
    tolerance = 1e-9 * radius**power + 1e-14**power
    return Ball(choices.rules.page, function, bound, tolerance, repr(constraint))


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
    bound, equality = -excess.constant / scale, constraint.sense == "=="
    return Inequality(pages, coefficients / scale, bound, equality, repr(constraint))
