"""Feasibility-based bound tightening: propagate rank ranges through `π = (1 − α) z + α π S`.

If all ranks are below their upper bounds, then each is below what its page gets when every link has
its largest share. Likewise for lower bounds. So the ranges are valid after any number of sweeps.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.roles import OBLIGATORY
from pr_models.numerics.arrays import Array, per_run
from pr_models.solvers.certificates.trees.nodes import MADE, OPEN, Node
from pr_models.web.fundamental_matrix import moved_by

#: The relative safety margin of each sweep, far above its rounding error.
_MARGIN = 1e-9
#: The stopping rule, on which the later steps of a stored tree rely: no range shrinks by this
#: fraction of its upper bound, or the sweeps run out.
_CONVERGED = 2e-4
_MOST_SWEEPS = 300


class Shares(NamedTuple):
    """Those of the controlled pages, with a row for each target and one for the jump.

    `extra` is what a link can gain on `usual`, its share if no open decision is made.
    """

    least: sp.csc_array
    usual: sp.csc_array
    extra: sp.csc_array
    widest: Array  # each page's largest extra


def propagated(node: Node) -> Node:
    model = node.binaries.model
    surfer, pages = model.surfer, node.binaries.pages
    if not model.is_all_discrete:
        teleport = surfer.teleport if model.teleport is None else model.teleport.lower
        return node.with_ranges(surfer.restart * teleport * (1 - _MARGIN), node.high)
    shares, fixed, alpha = _shares(node), model.fixed.T, surfer.dampings
    unchanging = max(len(pages) - node.room.changes, 0)

    def ranks_from(ranks: Array, controlled: Array) -> Array:
        inflow = fixed @ np.append(alpha * ranks, 0) + controlled
        return surfer.restart * surfer.teleport + surfer.landed(inflow)

    present, moved = surfer.present.rank, _most_moved(node)
    low, high = np.maximum(node.low, present - moved), np.minimum(node.high, present + moved)
    for _ in range(_MOST_SWEEPS):
        least_sent, most_sent = alpha[pages] * low[pages], alpha[pages] * high[pages]
        most_extra = np.sort(most_sent * shares.widest)[unchanging:].sum()
        most = shares.usual @ most_sent + np.minimum(shares.extra @ most_sent, most_extra)
        width = high - low
        high = np.minimum(high, ranks_from(high, most) * (1 + _MARGIN))
        low = np.maximum(low, ranks_from(low, shares.least @ least_sent) * (1 - _MARGIN))
        if (width - (high - low) <= _CONVERGED * high).all() or (low > high).any():
            break
    return node.with_ranges(low, high)


def _most_moved(node: Node) -> float:
    """A flip diverts at most the link's own share of its page's flow."""
    binaries, surfer = node.binaries, node.binaries.model.surfer
    rank, totals = surfer.present.rank, surfer.links.totals[binaries.source]
    totals_with_link = np.where(binaries.exists, totals, totals + binaries.weight)
    flows = np.abs(rank[binaries.source] * binaries.weight) / totals_with_link
    open_flows = np.sort(flows[node.link_state == OPEN])[::-1]
    diverted = flows[node.link_state == MADE].sum() + open_flows[: node.room.flips].sum()
    return moved_by(surfer, diverted)


def _shares(node: Node) -> Shares:
    binaries, room = node.binaries, node.room
    action_sets, entries = binaries.action_sets, binaries.action_sets.entries
    is_open, is_made = node.link_state == OPEN, node.link_state == MADE
    has = binaries.exists != is_made
    total = binaries.kept + binaries.per_page(np.where(has, np.abs(binaries.weight), 0))
    obligatory = np.flatnonzero(entries.role == OBLIGATORY)
    possible = np.flatnonzero(has | (is_open & (room.added > 0)[binaries.owner]))
    owner = np.append(action_sets.owner[obligatory], binaries.owner[possible])
    target = np.append(entries.target[obligatory], binaries.target[possible])
    weight = np.append(entries.weight[obligatory], np.abs(binaries.weight[possible]))
    is_usual = np.append(np.ones(len(obligatory), bool), has[possible])
    is_fixed = np.append(np.ones(len(obligatory), bool), ~is_open[possible])

    may_go = ~is_fixed & (room.removed > 0)[owner]
    least = np.where(is_usual & ~may_go, weight, 0) / room.most[owner]
    usual = np.where(is_usual, weight, 0) / np.where(total > 0, total, 1)[owner]
    with_link = room.certain[owner] + np.where(is_fixed, 0, weight)
    lightest_row = np.maximum(room.least[owner], with_link)
    extra = np.maximum(np.minimum(weight / lightest_row, 1) - usual, 0)

    jumps = total == 0
    every = np.arange(len(jumps))
    places = np.append(target, np.full(len(jumps), action_sets.size)), np.append(owner, every)

    def matrix(on_links: Array, on_jumps: Array) -> sp.csc_array:
        values = np.append(on_links, on_jumps)
        used = np.flatnonzero(values)
        ends = places[0][used], places[1][used]
        return sp.csc_array((values[used], ends), (action_sets.size + 1, len(jumps)))

    extras = matrix(extra, room.may_jump & ~jumps)
    widest = per_run(np.maximum, extras.data, extras.indptr, 0)
    return Shares(matrix(least, jumps & (room.added == 0)), matrix(usual, jumps), extras, widest)
