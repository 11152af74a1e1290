"""What follows from a model's counts without any search: limits, ranges and a linear relaxation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.roles import JUMP, NEW, REMOVABLE, UNLIMITED
from pr_models.compiled.functionals.counts import Count, Tally, per_link
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.model import Coupling, Model
from pr_models.errors import InputError
from pr_models.numerics.arrays import Array


def check_countable(model: Model, functional: Functional) -> None:
    """Refuse a count that takes in links which a weights control may create or drop."""
    action_sets, entries = model.action_sets, model.action_sets.entries
    if action_sets.rules.discrete.all():
        return
    unsure = (entries.lower == 0) & (entries.upper > 0) & (entries.role != JUMP)
    for _, count in functional.tally:
        within = ~count.targets if count.kind == "stranded" else count.sources
        relevant = unsure & (count.kind == "stranded" or count.targets[entries.target])
        open_pages = (action_sets.per_page(relevant) > 0) | (action_sets.pool_counts > 0)
        pages = action_sets.rules.page[open_pages & ~action_sets.rules.discrete]
        for page in pages[within[pages]][:1]:
            raise InputError(
                f'page "{model.surfer.graph.names[page]}" is under a weights control that can '
                "create or drop links, which therefore cannot be counted. Leave it out of the "
                "set, or put it under a links control."
            )


def largest_tally(model: Model, tally: Tally) -> float:
    """No strategy makes the tally larger than this."""
    action_sets, entries = model.action_sets, model.action_sets.entries
    linear = tuple((weight, count) for weight, count in tally if count.kind != "stranded")
    effects = per_link(linear, entries.source, entries.target, entries.role != NEW)
    total = sum(weight * count.value(model.surfer.present) for weight, count in linear)
    total += np.maximum(effects[entries.role == NEW], 0).sum()
    total += np.maximum(-effects[entries.role == REMOVABLE], 0).sum()
    for weight, count in tally:
        if weight > 0 and count.kind in ("links", "added"):
            total += weight * action_sets.pool_counts[count.sources[action_sets.rules.page]].sum()
        elif weight > 0 and count.kind == "stranded":
            total += weight * count.sources.sum()
    return float(total)


def forced(action_sets: ActionSets, count: Count) -> int:
    """How many of the counted links must be added or removed for the pages to meet their limits."""
    entries, rules = action_sets.entries, action_sets.rules
    degree = action_sets.per_page((entries.present > 0) & (entries.role != JUMP))
    uncounted = ~count.targets[entries.target]
    if count.kind == "removed":
        needed = degree - rules.limits[:, 1]
        needed -= action_sets.per_page((entries.role == REMOVABLE) & uncounted)
    elif count.kind == "added":
        needed = (rules.limits[:, 0] - degree) * covered(action_sets, count)
    else:
        return 0
    return int(np.maximum(needed, 0)[rules.discrete & count.sources[rules.page]].sum())


def budgets(model: Model) -> Iterator[tuple[Count, int]]:
    """Counts of added or removed links that a constraint caps, with their caps."""
    for coupling in model.couplings:
        functional = coupling.excess
        for sign in (1, -1)[: 1 + coupling.equality]:
            if (
                functional.reward.size.any()
                or functional.concave
                or not all(sign * w > 0 for w, _ in functional.tally)
            ):
                continue
            for weight, count in functional.tally:
                if count.kind in ("added", "removed"):
                    cap = -functional.reward.constant / weight * (1 + 1e-8)
                    yield count, max(math.floor(min(cap, UNLIMITED)), 0)


def covered(action_sets: ActionSets, count: Count) -> Array:
    """The controlled pages on which every link that may be added, or removed, is counted."""
    role = NEW if count.kind == "added" else REMOVABLE
    rules = action_sets.rules
    missed = (
        action_sets.per_page(
            (action_sets.entries.role == role) & ~count.targets[action_sets.entries.target]
        )
        > 0
    )
    if role == NEW:
        missed |= np.array([*(not count.targets[pool].all() for pool in action_sets.pools), False])[
            rules.pool
        ]
    return rules.discrete & count.sources[rules.page] & ~missed


def total_budget(model: Model, kind: str) -> int:
    """The most links that can be added, or removed, in all."""
    action_sets = model.action_sets
    options = action_sets.per_page(
        action_sets.entries.role == (NEW if kind == "added" else REMOVABLE)
    )
    options = np.minimum(
        options + action_sets.pool_counts * (kind == "added"),
        action_sets.rules.limits[:, 2 + (kind == "removed")],
    )
    options *= action_sets.rules.discrete
    caps = [
        cap + options[~covered(action_sets, c)].sum() for c, cap in budgets(model) if c.kind == kind
    ]
    return int(min([options.sum(), *caps]))


def with_implied_limits(model: Model) -> ActionSets:
    """No page can add more links than a budget that covers it."""
    action_sets = model.action_sets
    limits = model.action_sets.rules.limits.copy()
    for count, cap in budgets(model):
        if count.kind == "added":
            pages = covered(action_sets, count)
            needed = (
                limits[pages, 0]
                - action_sets.per_page(
                    action_sets.entries.present * (action_sets.entries.role != JUMP) > 0
                )[pages]
            )
            limits[pages, 2] = np.minimum(limits[pages, 2], np.maximum(cap, needed))
    if np.array_equal(limits, action_sets.rules.limits):
        return action_sets
    return replace(action_sets, rules=replace(action_sets.rules, limits=limits))


def relaxation(model: Model, with_forced: bool = False) -> Model:
    """A linear model with the same constraints, in which each count takes its kindest value.

    A stored bound must come out as it was written, so only a proof of infeasibility, of which the
    sign alone is stored, may count the changes that the limits force.
    """

    def linear(functional: Functional, sign: int) -> Functional:
        kindest = sign * largest_tally(
            model, tuple((sign * weight, count) for weight, count in functional.tally)
        )
        if with_forced:
            unwanted = (term for term in functional.tally if sign * term[0] < 0)
            kindest += sum(weight * forced(model.action_sets, count) for weight, count in unwanted)
        reward = functional.reward
        sizes: dict[str, Any] = {
            "constant": reward.constant + kindest,
            "constant_size": reward.constant_size + abs(kindest),
        }
        return (
            replace(functional, reward=replace(reward, **sizes), tally=())
            if functional.tally
            else functional
        )

    couplings = tuple(
        Coupling(item.name, linear(item.excess, -1), item.equality and not item.excess.tally)
        for item in model.couplings
    )
    return model.variant(with_implied_limits(model), linear(model.objective, 1), couplings)
