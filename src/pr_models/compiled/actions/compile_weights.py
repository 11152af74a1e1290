"""The bounds and the row constraints of a weights control."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from pr_models.compiled.actions.action_sets import (
    ActionSets,
    Ball,
    Inequality,
)
from pr_models.compiled.actions.named_links import own_links, refuse_link
from pr_models.compiled.actions.roles import JUMP, OBLIGATORY
from pr_models.errors import InputError, number, within
from pr_models.language.concave import DISTANCES
from pr_models.language.controls import (
    Weights,
)
from pr_models.language.expressions import Constraint, Expression
from pr_models.numerics.arrays import Array, first_flagged
from pr_models.web.graph import Graph
from pr_models.web.sets import page_mask
from pr_models.web.values import link_entries

#: Bounds on shares that conflict by no more than this are taken to differ by rounding alone.
_SHARE_ROUNDING = 1e-13
#: How far a row may lie outside a ball, relative to the ball's bound.
_BALL_RELATIVE_TOLERANCE = 1e-9
#: A distance that is allowed beyond that, so that a ball of radius 0 tolerates rounding too.
_BALL_ABSOLUTE_TOLERANCE = 1e-14


def compile_weights(graph: Graph, action_sets: ActionSets, control: Weights) -> ActionSets:
    tables = {}
    for name in ("min_share", "max_share"):
        given = getattr(control, name)
        if not isinstance(given, Real):
            with within(name):
                tables[name] = link_entries(graph, given)
                action_sets = _listing_table(graph, action_sets, *tables[name])
    entries = action_sets.entries
    lower, upper = _share_bounds(action_sets, control, tables)
    _check_share_bounds(graph, action_sets, lower, upper)
    entries = replace(entries, lower=np.minimum(lower, upper), upper=upper)
    action_sets = replace(action_sets, entries=entries)
    if not control.where:
        return action_sets
    with within("where"):
        return _with_row_constraints(graph, action_sets.expanded(), control.where)


def _listing_table(
    graph: Graph, action_sets: ActionSets, sources: Array, targets: Array, shares: Array
) -> ActionSets:
    """Check a table of shares, and make each of its links an entry."""
    action_sets = action_sets.listing(sources, targets)
    unknown = own_links(graph, action_sets, sources, targets) < 0
    refuse_link(graph, sources, targets, unknown, "neither exists nor is in `add`")
    outside = (shares < 0) | (shares > 1)
    refuse_link(graph, sources, targets, outside, "needs a share from 0 to 1")
    return action_sets


def _share_bounds(
    action_sets: ActionSets, control: Weights, tables: dict[str, tuple[Array, Array, Array]]
) -> tuple[Array, Array]:
    """The least and the greatest share of each entry."""
    entries = action_sets.entries
    lower = (1 - control.freedom) * entries.present
    upper = np.where(entries.role == JUMP, entries.present, action_sets.rules.cap[0])
    if "min_share" in tables:
        sources, targets, shares = tables["min_share"]
        np.maximum.at(lower, action_sets.find(sources, targets), shares)
    else:
        lower = np.maximum(lower, np.where(entries.role == OBLIGATORY, float(control.min_share), 0))
    if "max_share" in tables:
        sources, targets, shares = tables["max_share"]
        upper[action_sets.find(sources, targets)] = shares
    return lower, upper


def _check_share_bounds(graph: Graph, action_sets: ActionSets, lower: Array, upper: Array) -> None:
    """Refuse bounds that cross, or that keep a page's shares from adding up to 1."""
    entries = action_sets.entries
    crossed = lower > upper + _SHARE_ROUNDING
    why = "must keep more than its max_share. Raise freedom or max_share, or lower min_share"
    refuse_link(graph, entries.source, entries.target, crossed, why)
    least = action_sets.per_page(lower)
    most = action_sets.per_page(upper) + action_sets.pool_counts * action_sets.rules.cap
    at = first_flagged((least > 1 + _SHARE_ROUNDING) | (most < 1 - _SHARE_ROUNDING))
    if at is not None:
        raise InputError(
            f'the shares of page "{graph.names[action_sets.rules.page[at]]}" must add up to 1, but '
            f"their bounds allow from {least[at]:g} to {most[at]:g}. Loosen min_share or max_share."
        )


def _with_row_constraints(
    graph: Graph, action_sets: ActionSets, where: Sequence[Constraint]
) -> ActionSets:
    """Each constraint becomes a ball or an inequality. There must be no pools."""
    inequalities = []
    balls = []
    for constraint in where:
        ball = _ball(action_sets, constraint)
        if ball is None:
            inequalities.append(_inequality(graph, action_sets.rules.page, constraint))
        else:
            balls.append(ball)
    return replace(action_sets, inequalities=tuple(inequalities), balls=tuple(balls))


def _excess(constraint: Constraint) -> Expression:
    """The expression that the constraint holds at or below 0."""
    difference = constraint.left - constraint.right
    return -difference if constraint.sense == ">=" else difference


def _ball(action_sets: ActionSets, constraint: Constraint) -> Ball | None:
    """The ball that a bound on `moved` describes; None for any other constraint."""
    excess = _excess(constraint)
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
    # A link that must lose its whole share uses up a fixed part of the radius.
    closed = (entries.upper == 0) & (entries.present > 0)
    spent = np.zeros(len(closed))
    spent[closed] = -function.at(np.column_stack([spent[closed], entries.present[closed]]))
    bound = radius**power - action_sets.per_page(spent)
    tolerance = _BALL_RELATIVE_TOLERANCE * radius**power + _BALL_ABSOLUTE_TOLERANCE**power
    return Ball(action_sets.rules.page, function, bound, tolerance, repr(constraint))


def _inequality(graph: Graph, pages: Array, constraint: Constraint) -> Inequality:
    excess = _excess(constraint)
    coefficients = np.zeros(len(graph) + 1)
    for weight, atom in excess.terms:
        if atom.kind != "share":
            raise InputError(
                f"{atom.text} is not about one page's own row. Use share(…) here, or move "
                "this to the problem's constraints."
            )
        coefficients[:-1] += np.where(page_mask(graph, atom.arguments[0]), weight, 0)
    scale = max(np.abs(coefficients).max(), abs(excess.constant)) or 1.0
    bound = -excess.constant / scale
    equality = constraint.sense == "=="
    return Inequality(pages, coefficients / scale, bound, equality, repr(constraint))
