"""Branching scores: how much of a hull bound is due to each rank range and each open decision.

They are first-order estimates, which only choose what to tighten and where to branch.
"""

from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import Array, by_falling
from pr_models.results.certificate import SplitCount
from pr_models.solvers.certificates.trees.hull_bound import HullBound
from pr_models.solvers.certificates.trees.nodes import MADE, OPEN, Node
from pr_models.solvers.discrete.shortlist import first_distinct
from pr_models.solvers.discrete.trees.hull_lp import HullOptimum
from pr_models.solvers.discrete.trees.tuning import TUNING

#: A link with less weight in the LP is not in use.
_UNUSED = 1e-6


class BranchingScores(NamedTuple):
    """`on_ranges` has a row for the lower ends and one for the upper. `rank` is the LP's."""

    on_ranges: Array
    rank: Array
    decision: int | None = None  # the open one that gains most
    on_decision: float = 0.0
    count_splits: tuple[SplitCount, ...] = ()  # for pages with a fractional number of new inlinks


def branching_scores(hull: HullBound, optimum: HullOptimum) -> BranchingScores:
    """An end's score is how far the bound would fall if that end moved to the LP's rank."""
    node, table, weights = hull.node, optimum.table, optimum.weights
    surfer = hull.forms.model.surfer
    rank = np.clip(optimum.rank, node.low, node.high)
    terms = hull.residual[table.page] + surfer.dampings[table.page] * (table.shares @ hull.gains)
    on_low, on_high = (np.bincount(table.page, own * terms, len(rank)) for own in weights.T)
    # A range also propagates to the pages that it feeds.
    below = hull.fundamental.bias(np.maximum(-on_low, 0))[:-1]
    above = hull.fundamental.bias(np.maximum(on_high, 0))[:-1]
    on_ranges = np.array([below * (rank - node.low), above * (node.high - rank)])
    links = _used_links(node, optimum)
    if not len(links):
        return BranchingScores(on_ranges, rank)
    ends = np.column_stack([node.low[table.page], node.high[table.page]])
    flows = (weights * ends).sum(axis=1) @ abs(table.shares)
    gains = flows[links] * np.abs(hull.gains[links])
    decision = node.binaries.decision[links[gains.argmax()]]
    counts = _counts_to_split(hull, optimum)
    return BranchingScores(on_ranges, rank, int(decision), float(gains.max()), counts)


def _counts_to_split(hull: HullBound, optimum: HullOptimum) -> tuple[SplitCount, ...]:
    """The pages with a fractional number of new inlinks, by fewest links and then least rank.

    Under a budget, the LP gives a page just the fraction that it needs for a minimum, a utility or
    a lower bound.
    """
    node, binaries = hull.node, hull.binaries
    is_raised = hull.forms.by_page @ np.append(0, hull.multipliers[1:]) > 0
    is_affordable = len(binaries) * node.room.added.max() <= TUNING.pricing_steps_by_target
    if not (is_raised.any() and hull.forms.counts.nnz and is_affordable):
        return ()
    counts = binaries.new_inlinks @ (optimum.weights.sum(axis=1) @ optimum.table.flips)
    integer, fraction = np.divmod(counts, 1)
    is_split = is_raised & (integer < TUNING.split_inlinks)
    is_split &= (fraction > _UNUSED) & (fraction < TUNING.nearly_integer)
    for page, (fewest, most) in node.inlinks.items():
        is_split[page] &= fewest <= integer[page] < most  # the LP's constraints are elastic
    pages = np.flatnonzero(is_split)
    pages = pages[np.lexsort((node.low[pages], integer[pages]))]
    return tuple(SplitCount(int(page), int(integer[page])) for page in pages)


def rounded(node: Node, optimum: HullOptimum) -> Array:
    """Flag the node's decisions, and the LP's from the heaviest down for as long as they fit."""
    binaries = node.binaries
    order = first_distinct(binaries.decision[_used_links(node, optimum)])
    made = node.state == MADE
    costs = binaries.costs[order]
    involved, constraints = np.unique(costs.indices), binaries.constraints
    left = (constraints.allowed - constraints.matrix @ made)[involved]
    fits = (np.cumsum(costs[:, involved].toarray(), axis=0) <= left).all(axis=1)
    made[order[: np.flatnonzero(fits).max(initial=-1) + 1]] = True
    return made


def _used_links(node: Node, optimum: HullOptimum) -> Array:
    """The open ones, from the heaviest down."""
    weights = optimum.weights.sum(axis=1) @ optimum.table.flips
    return by_falling(weights, (weights > _UNUSED) & (node.link_state == OPEN))
