"""What follows from a model's counts without any search: limits, ranges and a linear relaxation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.arrays import Array
from pr_models.choices import Choices
from pr_models.counts import Count, Tally, per_link
from pr_models.errors import InputError
from pr_models.forms import Form
from pr_models.kernels.greedy import JUMP, NEW, REMOVABLE, UNLIMITED
from pr_models.model import Model, Requirement


def check_countable(model: Model, form: Form) -> None:
    """Refuse a count that takes in links which a weights control may create or drop."""
    choices, entries = model.choices, model.choices.entries
    if choices.rules.discrete.all():
        return
    unsure = (entries.lower == 0) & (entries.upper > 0) & (entries.role != JUMP)
    for _, count in form.tally:
        within = ~count.targets if count.kind == "stranded" else count.sources
        relevant = unsure & (count.kind == "stranded" or count.targets[entries.target])
        open_pages = (choices.per_page(relevant) > 0) | (choices.pool_counts > 0)
        pages = choices.rules.page[open_pages & ~choices.rules.discrete]
        for page in pages[within[pages]][:1]:
            raise InputError(
                f'page "{model.surfer.graph.names[page]}" is under a weights control that can '
                "create or drop links, which therefore cannot be counted. Leave it out of the "
                "set, or put it under a links control."
            )


def highest(model: Model, tally: Tally) -> float:
    """No strategy makes the tally larger than this."""
    choices, entries = model.choices, model.choices.entries
    linear = tuple((weight, count) for weight, count in tally if count.kind != "stranded")
    effects = per_link(linear, entries.source, entries.target, entries.role != NEW)
    total = sum(weight * count.value(model.surfer.present) for weight, count in linear)
    total += np.maximum(effects[entries.role == NEW], 0).sum()
    total += np.maximum(-effects[entries.role == REMOVABLE], 0).sum()
    for weight, count in tally:
        if weight > 0 and count.kind in ("links", "added"):
            total += weight * choices.pool_counts[count.sources[choices.rules.page]].sum()
        elif weight > 0 and count.kind == "stranded":
            total += weight * count.sources.sum()
    return float(total)


def forced(choices: Choices, count: Count) -> int:
    """How many of the counted links must be added or removed for the pages to meet their limits."""
    entries, rules = choices.entries, choices.rules
    degree = choices.per_page((entries.present > 0) & (entries.role != JUMP))
    uncounted = ~count.targets[entries.target]
    if count.kind == "removed":
        needed = degree - rules.limits[:, 1]
        needed -= choices.per_page((entries.role == REMOVABLE) & uncounted)
    elif count.kind == "added":
        needed = (rules.limits[:, 0] - degree) * covered(choices, count)
    else:
        return 0
    return int(np.maximum(needed, 0)[rules.discrete & count.sources[rules.page]].sum())


def budgets(model: Model) -> Iterator[tuple[Count, int]]:
    """Counts of added or removed links that a constraint caps, with their caps."""
    for requirement in model.requirements:
        form = requirement.excess
        for sign in (1, -1)[: 1 + requirement.equality]:
            if (
                form.reward.size.any()
                or form.concave
                or not all(sign * w > 0 for w, _ in form.tally)
            ):
                continue
            for weight, count in form.tally:
                if count.kind in ("added", "removed"):
                    cap = -form.reward.constant / weight * (1 + 1e-8)
                    yield count, max(math.floor(min(cap, UNLIMITED)), 0)


def covered(choices: Choices, count: Count) -> Array:
    """The controlled pages on which every link that may be added, or removed, is counted."""
    role, rules = NEW if count.kind == "added" else REMOVABLE, choices.rules
    missed = (
        choices.per_page((choices.entries.role == role) & ~count.targets[choices.entries.target])
        > 0
    )
    if role == NEW:
        missed |= np.array([*(not count.targets[pool].all() for pool in choices.pools), False])[
            rules.pool
        ]
    return rules.discrete & count.sources[rules.page] & ~missed


def total_budget(model: Model, kind: str) -> int:
    """The most links that can be added, or removed, in all."""
    choices = model.choices
    options = choices.per_page(choices.entries.role == (NEW if kind == "added" else REMOVABLE))
    options = np.minimum(
        options + choices.pool_counts * (kind == "added"),
        choices.rules.limits[:, 2 + (kind == "removed")],
    )
    options *= choices.rules.discrete
    caps = [
        cap + options[~covered(choices, c)].sum() for c, cap in budgets(model) if c.kind == kind
    ]
    return int(min([options.sum(), *caps]))


def with_implied_limits(model: Model) -> Choices:
    """No page can add more links than a budget that covers it."""
    choices, limits = model.choices, model.choices.rules.limits.copy()
    for count, cap in budgets(model):
        if count.kind == "added":
            pages = covered(choices, count)
            needed = (
                limits[pages, 0]
                - choices.per_page(choices.entries.present * (choices.entries.role != JUMP) > 0)[
                    pages
                ]
            )
            limits[pages, 2] = np.minimum(limits[pages, 2], np.maximum(cap, needed))
    if np.array_equal(limits, choices.rules.limits):
        return choices
    return replace(choices, rules=replace(choices.rules, limits=limits))


def relaxation(model: Model, with_forced: bool = False) -> Model:
    """A linear model with the same constraints, in which each count takes its kindest value.

    A stored bound must come out as it was written, so only a proof of infeasibility, of which the
    sign alone is stored, may count the changes that the limits force.
    """

    def linear(form: Form, sign: int) -> Form:
        kindest = sign * highest(
            model, tuple((sign * weight, count) for weight, count in form.tally)
        )
        if with_forced:
            unwanted = (term for term in form.tally if sign * term[0] < 0)
            kindest += sum(weight * forced(model.choices, count) for weight, count in unwanted)
        reward = form.reward
        sizes: dict[str, Any] = {
            "constant": reward.constant + kindest,
            "constant_size": reward.constant_size + abs(kindest),
        }
        return replace(form, reward=replace(reward, **sizes), tally=()) if form.tally else form

    requirements = tuple(
        Requirement(item.name, linear(item.excess, -1), item.equality and not item.excess.tally)
        for item in model.requirements
    )
    return model.variant(with_implied_limits(model), linear(model.objective, 1), requirements)
