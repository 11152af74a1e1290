"""Presolve for counts of links: implied limits, budgets, and a linear relaxation."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.action_sets import (
    MAX_ADDED,
    MAX_LINKS,
    MAX_REMOVED,
    MIN_LINKS,
    ActionSets,
)
from pr_models.compiled.actions.compile_controls import tightened_limits
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE, UNLIMITED
from pr_models.compiled.facultative import within_limits
from pr_models.compiled.functionals.counts import GAINS, Count, CountTerms, per_link
from pr_models.compiled.functionals.functional import Compiled, Functional, is_on_counts
from pr_models.compiled.model import Coupling, Model
from pr_models.numerics.arrays import Array, csr, mask_of
from pr_models.web.values import refuse_page

#: A cap is raised by this fraction before it is rounded down, lest rounding cost it a link.
_CAP_MARGIN = 1e-8
#: For each limit of a page, the coefficients of its added and its removed links.
_USES = np.array([(-1, 1), (1, -1), (1, 0), (0, 1), (1, 1)])


def check_countable(model: Model, functional: Compiled) -> None:
    """Refuse a count that lacks a cost, or takes in links that weights may create or drop."""
    action_sets, entries = model.action_sets, model.action_sets.entries
    for _, count in functional.count_terms:
        if count.factors:
            count.value(model.surfer.present)
            _costs(model, count)
    if action_sets.rules.discrete.all():
        return
    unsure = (entries.lower == 0) & (entries.upper > 0) & (entries.role != JUMP)
    for _, count in functional.count_terms:
        if count.kind == "chosen":
            continue
        if count.kind == "stranded":
            counted_pages = ~count.targets
            relevant = unsure
        else:
            counted_pages = count.sources
            relevant = unsure & count.targets[entries.target]
        open_pages = (action_sets.per_page(relevant) > 0) | (action_sets.pool_counts > 0)
        pages = action_sets.rules.page[open_pages & ~action_sets.rules.discrete]
        why = (
            "is under a weights control that can create or drop links, which therefore cannot be "
            "counted. Leave it out of the set, or put it under a links control"
        )
        refuse_page(model.surfer.graph, mask_of(pages, len(counted_pages)) & counted_pages, why)


def _costs(model: Model, count: Count) -> Array:
    """What each change costs, of those that the count takes in."""
    if not count.factors:
        return np.ones(1)
    if count.kind == "chosen":
        assert model.ties is not None
        first = model.ties.first
        return count.of_links(model.ties.source[first], model.ties.target[first])
    entries = model.action_sets.expanded().entries
    roles = {"added": [NEW], "removed": [REMOVABLE], "links": [NEW, REMOVABLE, OBLIGATORY]}
    counted = np.isin(entries.role, roles[count.kind]) & count.sources[entries.source]
    counted &= count.targets[entries.target]
    return count.of_links(entries.source[counted], entries.target[counted])


def largest_tally(model: Model, count_terms: CountTerms) -> float:
    """No strategy makes the sum of counts larger than this."""
    has_costs = any(count.factors and count.kind != "chosen" for _, count in count_terms)
    action_sets = model.action_sets.expanded() if has_costs else model.action_sets
    entries = action_sets.entries
    linear = tuple((weight, count) for weight, count in count_terms if count.kind != "stranded")
    free = (entries.role == NEW) | (entries.role == REMOVABLE)
    role = entries.role[free]
    effects = per_link(linear, entries.source[free], entries.target[free], role != NEW)
    total = sum(weight * count.value(model.surfer.present) for weight, count in linear)
    total += np.maximum(effects[role == NEW], 0).sum()
    total += np.maximum(-effects[role == REMOVABLE], 0).sum()
    for weight, count in count_terms:
        if weight > 0 and count.kind in ("links", "added"):
            total += weight * action_sets.pool_counts[count.sources[action_sets.rules.page]].sum()
        elif weight > 0 and count.kind == "stranded":
            total += weight * count.sources.sum()
    return float(total)


def _forced(model: Model, count: Count) -> int:
    """How many of the counted links must be added or removed for the pages to meet their limits."""
    action_sets = model.action_sets
    entries, rules = action_sets.entries, action_sets.rules
    degree, (least, most, *_) = model.degrees, rules.limits.T
    uncounted = ~count.targets[entries.target]
    if count.factors or count.kind not in ("added", "removed"):
        return 0
    if count.kind == "removed":
        needed = degree - most - action_sets.per_page((entries.role == REMOVABLE) & uncounted)
    else:
        needed = np.where(_covered(action_sets, count), least - degree, 0)
    return int(np.maximum(needed, 0)[rules.discrete & count.sources[rules.page]].sum())


def budgets(model: Model) -> Iterator[tuple[Count, int]]:
    """Counts of added or removed links, or of choices, with the most that a constraint allows."""
    for coupling in model.couplings:
        functional = coupling.excess
        if not (isinstance(functional, Functional) and functional.count_terms):
            continue
        if functional.reward.size.any() or functional.concave:
            continue
        weights, counts = zip(*functional.count_terms, strict=True)
        all_positive = all(weight > 0 for weight in weights)
        all_negative = all(weight < 0 for weight in weights)
        caps_each_count = all_positive or (coupling.equality and all_negative)
        if not caps_each_count:
            continue
        least_costs = [_costs(model, count).min(initial=np.inf) for count in counts]
        has_refunds = any(c.factors and c.kind == "links" for c in counts)
        if has_refunds or min(least_costs) < 0:
            continue
        for weight, count, least in zip(weights, counts, least_costs, strict=True):
            if count.kind in ("added", "removed", "chosen") and least > 0:
                cap = -functional.reward.constant / weight / least * (1 + _CAP_MARGIN)
                yield count, max(math.floor(min(cap, UNLIMITED)), 0)


def _covered(action_sets: ActionSets, count: Count) -> Array:
    """The controlled pages on which every link that may be added, or removed, is counted."""
    role = NEW if count.kind == "added" else REMOVABLE
    entries, rules = action_sets.entries, action_sets.rules
    uncounted = (entries.role == role) & ~count.targets[entries.target]
    missed = action_sets.per_page(uncounted) > 0
    if role == NEW:
        pool_missed = [not count.targets[pool].all() for pool in action_sets.pools]
        missed |= np.array([*pool_missed, False])[rules.pool]  # the last is for "no pool", -1
    return rules.discrete & count.sources[rules.page] & ~missed


def total_budget(model: Model, kind: str) -> int:
    """The most links that can be added, or removed, in all."""
    action_sets = model.action_sets
    role, rules = action_sets.entries.role, action_sets.rules
    if kind == "added":
        candidates = action_sets.per_page(role == NEW) + action_sets.pool_counts
        limit = rules.limits[:, MAX_ADDED]
    else:
        candidates = action_sets.per_page(role == REMOVABLE)
        limit = rules.limits[:, MAX_REMOVED]
    per_page = np.where(rules.discrete, np.minimum(candidates, limit), 0)
    totals = [per_page.sum()]
    for count, cap in budgets(model):
        if count.kind == kind:
            totals.append(cap + per_page[~_covered(action_sets, count)].sum())
        elif count.kind == "chosen":
            totals.append(np.minimum(per_page, _within_choices(model, cap, kind)).sum())
    return int(min(totals))


def _within_choices(model: Model, cap: int, kind: str) -> Array:
    """The most links that each page can have added, or removed, by `cap` choices."""
    action_sets, ties = model.action_sets, model.ties
    assert ties is not None
    own = ties.exists == (kind == "removed")
    shape = len(action_sets.rules.page), max(len(ties), 1)
    tied = csr(1, action_sets.rule_of[ties.source[own]], ties.choice[own], shape)
    free = action_sets.per_page(action_sets.entries.role == (NEW if kind == "added" else REMOVABLE))
    free = free - tied.sum(axis=1) + (action_sets.pool_counts if kind == "added" else 0)
    return (free + cap * tied.max(axis=1).toarray()).astype(np.int64)


def with_implied_limits(model: Model) -> ActionSets:
    """No page can add more links than a budget that covers it."""
    action_sets = model.action_sets
    limits = model.action_sets.rules.limits.copy()
    for count, cap in budgets(model):
        if count.kind == "added":
            caps = np.where(_covered(action_sets, count), cap, UNLIMITED)
        elif count.kind == "chosen":
            most = _within_choices(model, cap, "added")
            caps = np.where(action_sets.rules.discrete, most, UNLIMITED)
        else:
            continue
        needed = limits[:, MIN_LINKS] - model.degrees
        limits[:, MAX_ADDED] = np.minimum(limits[:, MAX_ADDED], np.maximum(caps, needed))
    if np.array_equal(limits, action_sets.rules.limits):
        return action_sets
    return replace(action_sets, rules=replace(action_sets.rules, limits=limits))


def with_page_limits(model: Model) -> Model:
    """Presolve counts by source into limits of pages. Stored certificates rely on exactly these."""
    action_sets, degree = model.action_sets, model.degrees
    rules, entries = action_sets.rules, action_sets.entries
    slack = np.full_like(rules.limits, UNLIMITED)
    for coupling in model.vector_couplings:
        if is_on_counts(coupling.excess) and not action_sets.inequalities:
            _lower_slack(slack, model, coupling)
    limits = np.minimum(rules.limits, slack)
    limits[:, MIN_LINKS] = np.maximum(rules.limits[:, MIN_LINKS], degree - slack[:, MIN_LINKS])
    limits[:, MAX_LINKS] = np.minimum(rules.limits[:, MAX_LINKS], degree + slack[:, MAX_LINKS])
    if np.array_equal(limits, rules.limits):
        return model
    rules = replace(rules, limits=tightened_limits(limits, degree))
    keeps_a_link = (limits[:, MIN_LINKS] > 0) | (limits[:, MAX_REMOVED] < degree)
    upper = np.where((entries.role == JUMP) & keeps_a_link[action_sets.owner], 0, entries.upper)
    return model.variant(replace(action_sets, rules=rules, entries=replace(entries, upper=upper)))


def _lower_slack(slack: Array, model: Model, coupling: Coupling) -> None:
    """Where it reads `_USES[k] · (added, removed) ≤ cap` on a page, lower that page's slack `k`.

    A page that has to change is skipped, so that no action set becomes empty.
    """
    action_sets, excess, present = model.action_sets, coupling.excess, model.surfer.present
    rule, uses = action_sets.rule_of[excess.pages], np.zeros((coupling.size, 2))
    applies = (rule >= 0) & within_limits(action_sets.rules.limits, model.degrees, 0, 0)[rule]
    for weights, count in excess.count_terms:
        applies &= count.by == "source" and count.kind != "chosen" and not count.factors
        for kind, gain in zip(("added", "removed"), GAINS[count.kind], strict=True):
            applies &= (gain == 0) | _covered(action_sets, replace(count, kind=kind))[rule]
        uses += np.outer(weights, GAINS[count.kind])
    unit = np.abs(uses).max(axis=1)
    for sign in (1, -1) if coupling.equality else (1,):
        room = _CAP_MARGIN * excess.magnitudes(present) - sign * excess.values(present)
        is_limit = (sign * uses[:, None] == unit[:, None, None] * _USES).all(axis=2)
        entry, limit = np.nonzero(is_limit & (applies & (room >= 0) & (unit > 0))[:, None])
        cap = room[entry] / unit[entry] * (1 + _CAP_MARGIN)
        slack[rule[entry], limit] = np.floor(np.minimum(slack[rule[entry], limit], cap))


def relaxation(model: Model, with_forced: bool = False) -> Model:
    """The same model without ties and counts: each count is replaced by its most favourable value.

    A stored bound must come out as it was written, so only a proof of infeasibility, of which the
    sign alone is stored, may count the changes that the limits force.
    """
    couplings = []
    for coupling in model.couplings:
        excess = coupling.excess
        if isinstance(excess, Functional):
            excess = _without_counts(model, excess, -1, with_forced)
        elif excess.count_terms:
            # It is emptied and not dropped, so that multipliers and tangents still fit.
            excess = replace(excess.scaled(0.0), count_terms=())
        equality = coupling.equality and not coupling.excess.count_terms
        couplings.append(Coupling(coupling.name, excess, equality))
    objective = _without_counts(model, model.objective, 1, with_forced)
    return model.variant(with_implied_limits(model), objective, tuple(couplings)).untied()


def _without_counts(
    model: Model, functional: Functional, sign: int, with_forced: bool
) -> Functional:
    """Replace the counts by a constant: an upper bound if `sign` is 1, a lower one if it is -1."""
    if not functional.count_terms:
        return functional
    signed = tuple((sign * weight, count) for weight, count in functional.count_terms)
    bound = sign * largest_tally(model, signed)
    if with_forced:
        for weight, count in signed:
            bound += sign * min(weight, 0) * _forced(model, count)
    reward = functional.reward
    constant = reward.constant + bound
    constant_size = reward.constant_size + abs(bound)
    reward = replace(reward, constant=constant, constant_size=constant_size)
    return replace(functional, reward=reward, count_terms=())
