"""Read a solution of the lifted LP: what its bound owes to each range, and to open decisions.

These are estimates. They only guide a tree in what to narrow and where to split.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import Array, by_falling
from pr_models.results.certificate import SplitCount
from pr_models.solvers.certificates.trees.hull_bound import HullBound
from pr_models.solvers.certificates.trees.nodes import MADE, OPEN, Node
from pr_models.solvers.discrete.trees.hull_lp import MOST_LOOKS_BY_TARGET, HullOptimum

#: A link with less weight in the LP is not in use.
_UNUSED = 1e-6
#: A split on a page's number of new links pays below so many, unless the last is nearly whole.
_FEW_LINKS, _NEARLY_WHOLE = 3, 0.9


class BranchingScores(NamedTuple):
    """`on_ranges` has a row for the floors and one for the ceilings, and `rank` is the LP's."""

    on_ranges: Array
    rank: Array
    decision: int | None = None  # the open one that gains most
    on_decision: float = 0.0
    count_split: SplitCount | None = None  # for a page that gets by with a part of a link


def no_scores(node: Node) -> BranchingScores:
    return BranchingScores(np.zeros((2, len(node.low))), node.low)


def branching_scores(lifted: HullBound, mixture: HullOptimum) -> BranchingScores:
    """An end's stake is what the bound would lose, to first order, if it moved to the rank."""
    node, table, weights = lifted.node, mixture.table, mixture.weights
    surfer = lifted.forms.model.surfer
    rank = np.clip(mixture.rank, node.low, node.high)
    terms = lifted.residual[table.page] + surfer.damping * (table.shares @ lifted.gains)
    on_floors, on_ceilings = (np.bincount(table.page, own * terms, len(rank)) for own in weights.T)
    # A range is also carried to the pages that it feeds.
    floors = lifted.fundamental.bias(np.maximum(-on_floors, 0))[:-1]
    ceilings = lifted.fundamental.bias(np.maximum(on_ceilings, 0))[:-1]
    on_ranges = np.array([floors * (rank - node.low), ceilings * (node.high - rank)])
    links = _used_links(node, mixture)
    if not len(links):
        return BranchingScores(on_ranges, rank)
    ends = np.column_stack([node.low[table.page], node.high[table.page]])
    flows = (weights * ends).sum(axis=1) @ abs(table.shares)
    gains = flows[links] * np.abs(lifted.gains[links])
    decision = node.switches.decision[links[gains.argmax()]]
    count = _count_to_split(lifted, mixture)
    return BranchingScores(on_ranges, rank, int(decision), float(gains.max()), count)


def _count_to_split(lifted: HullBound, mixture: HullOptimum) -> SplitCount | None:
    """Where links count, the LP gives a page just the part of a link that it needs for a minimum, a
    utility or a floor. Of such pages, this is the poorest among those with the fewest links."""
    node, switches = lifted.node, lifted.switches
    is_raised = lifted.forms.by_page @ np.append(0, lifted.multipliers[1:]) > 0
    is_affordable = len(switches) * node.room.added.max() <= MOST_LOOKS_BY_TARGET
    if not (is_raised.any() and lifted.forms.counts.nnz and is_affordable):
        return None
    counts = switches.new_inlinks @ (mixture.weights.sum(axis=1) @ mixture.table.flips)
    whole, part = np.divmod(counts, 1)
    is_split = is_raised & (whole < _FEW_LINKS) & (part > _UNUSED) & (part < _NEARLY_WHOLE)
    for page, (fewest, most) in node.inlinks.items():
        is_split[page] &= fewest <= whole[page] < most  # the LP's rows are elastic
    pages = np.flatnonzero(is_split)
    if not len(pages):
        return None
    page = pages[np.lexsort((node.low[pages], whole[pages]))[0]]
    return SplitCount(int(page), int(whole[page]))


def rounded(node: Node, mixture: HullOptimum) -> Array:
    """Flag the node's decisions, and the LP's from the heaviest down for as long as they fit."""
    switches = node.switches
    order = switches.decision[_used_links(node, mixture)]
    _, firsts = np.unique(order, return_index=True)
    order = order[np.sort(firsts)]
    made = node.state == MADE
    costs = switches.costs[order]
    rows = np.unique(costs.indices)
    left = (switches.allowed - switches.decisions.rows.matrix @ made)[rows]
    fits = (np.cumsum(costs[:, rows].toarray(), axis=0) <= left).all(axis=1)
    made[order[: np.flatnonzero(fits).max(initial=-1) + 1]] = True
    return made


def _used_links(node: Node, mixture: HullOptimum) -> Array:
    """The open ones, from the heaviest down."""
    weights = mixture.weights.sum(axis=1) @ mixture.table.flips
    return by_falling(weights, (weights > _UNUSED) & (node.link_state == OPEN))
