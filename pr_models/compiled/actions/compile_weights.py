"""The bounds and the local constraints of a weights control."""

from dataclasses import replace
from numbers import Real

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets, Ball, Inequality
from pr_models.compiled.actions.roles import JUMP, OBLIGATORY
from pr_models.errors import InputError, number, within
from pr_models.language.concave import DISTANCES
from pr_models.language.controls import Weights
from pr_models.language.expressions import Constraint
from pr_models.language.vectors import as_listed, check_table, mention_unused, table_on
from pr_models.numerics.arrays import Array, first_flagged, per_run
from pr_models.web.graph import Graph
from pr_models.web.sets import page_mask
from pr_models.web.values import is_table, link_coefficients, link_entries, refuse_link

#: Bounds on shares that conflict by no more than this are taken to differ by rounding alone.
_SHARE_ROUNDING = 1e-13
#: The feasibility tolerance of a ball, relative to its bound.
_BALL_RELATIVE_TOLERANCE = 1e-9
#: An absolute tolerance beside it, so that a ball of radius 0 tolerates rounding too.
_BALL_ABSOLUTE_TOLERANCE = 1e-14


def compile_weights(graph: Graph, action_sets: ActionSets, control: Weights) -> ActionSets:
    tables = {}
    for name in ("min_share", "max_share"):
        given = getattr(control, name)
        if not isinstance(given, Real):
            with within(name):
                tables[name] = link_entries(graph, given)
                action_sets = _listing_table(graph, action_sets, *tables[name])
    lower, upper = _share_bounds(action_sets, control, tables)
    _check_share_bounds(graph, action_sets, lower, upper)
    entries = replace(action_sets.entries, lower=np.minimum(lower, upper), upper=upper)
    action_sets = replace(action_sets, entries=entries)
    if not control.where:
        return action_sets
    with within("where"):
        return _with_local_constraints(graph, action_sets.expanded(), control)


def own_links(graph: Graph, action_sets: ActionSets, sources: Array, targets: Array) -> Array:
    """The links' places among the entries, or -1. They must start on the control's pages."""
    outside = ~action_sets.controlled[sources]
    refuse_link(graph, sources, targets, outside, "starts on a page outside this control")
    return action_sets.find(sources, targets)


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


def _with_local_constraints(graph: Graph, action_sets: ActionSets, control: Weights) -> ActionSets:
    """Each constraint becomes a ball or an inequality. There must be no pools."""
    inequalities = []
    balls = []
    pages = as_listed(graph, control.pages)
    for constraint in control.where:
        if any(atom.kind == "moved" for _, atom in constraint.excess.terms):
            balls.append(_ball(action_sets, constraint))
        else:
            inequalities.append(_inequality(graph, action_sets, pages, constraint))
    return replace(action_sets, inequalities=tuple(inequalities), balls=tuple(balls))


def _ball(action_sets: ActionSets, constraint: Constraint) -> Ball:
    """The ball that a bound on `moved` describes."""
    excess = constraint.excess
    if any(atom.kind == "table" for _, atom in excess.terms):
        raise InputError(f"{constraint} needs one number as its bound: use a control for each.")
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


def _inequality(
    graph: Graph, action_sets: ActionSets, pages: Array, constraint: Constraint
) -> Inequality:
    """`pages` are those of the control, in the order in which it lists them."""
    excess, entries = constraint.excess, action_sets.entries
    coefficients = np.zeros(len(entries.source))
    of_sets = np.zeros(len(graph))
    bound = np.full(len(graph) + 1, -excess.constant)
    for weight, atom in excess.terms:
        given = atom.arguments[0]
        if atom.kind == "table":
            check_table(graph, atom, pages, "this control")
            mention_unused(atom, pages)
            bound[pages] -= weight * table_on(graph, atom, pages)
        elif atom.kind == "share":
            coefficients += weight * link_coefficients(graph, given, entries.source, entries.target)
            if not is_table(given):
                of_sets += weight * page_mask(graph, given)
        else:
            raise InputError(
                f"{atom.text} is not about one page's own row. Use share(…) here, or move "
                "this to the problem's constraints."
            )
    # Each page's inequality is divided by its largest coefficient. Stored dual values rely on a set
    # counting in that even where the page cannot link to it.
    own = action_sets.rules.page
    scale = np.maximum(np.abs(bound), np.abs(of_sets).max())
    largest = per_run(np.maximum, np.abs(coefficients), action_sets.starts, 0)
    scale[own] = np.maximum(scale[own], largest)
    scale[scale == 0] = 1
    matrix = action_sets.rows(coefficients / scale[entries.source])
    return Inequality(own, matrix, bound / scale, constraint.sense == "==", repr(constraint))
