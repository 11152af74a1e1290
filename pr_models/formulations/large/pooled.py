"""The variables of hubs and of whole rows, and the way back from them to flows on links."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.formulations.large.columns import Hub, Ladder, RowBatch
from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, Sparse, csr, pointers, ranges, scale_rows


class Carrier(NamedTuple):
    """Expressions that each send flow from a `source` to the `targets` in these proportions.

    For flow that several pages share, the source is any one of them: they earn alike.
    """

    flow: Sparse
    source: Array
    targets: Sparse


def add_hub(programme: Programme, name: str, hub: Hub, sent: Sparse, size: int) -> Carrier:
    """`Σ_i sent_i = Σ_j received_j`.

    Without self-links, the flow can be split up exactly if no page sends and receives more than the
    total together: `sent_i + received_i ≤ total`.
    """
    programme.add_variables(f"{name}_total", ())
    for batch, targets in enumerate(hub.targets):
        programme.add_variables(f"{name}_to{batch}", (targets,))
    blocks = [programme[f"{name}_to{batch}"] for batch in range(len(hub.targets))]
    total, sent = programme[f"{name}_total"], programme.fit(sent)
    received = sp.vstack([total[:0], *blocks], "csr")
    targets = np.concatenate([np.zeros(0, int), *hub.targets])
    programme.add_rows(f"{name}_in", (), _summed(sent) - total, "==")
    programme.add_rows(f"{name}_out", (), _summed(received) - total, "==")
    if not hub.self_links:
        inside = np.flatnonzero(np.isin(targets, hub.pages))
        own = np.searchsorted(hub.pages, targets[inside])
        looped = csr(1, own, inside, (len(hub.pages), len(targets))) @ received
        excess = sent + looped - total[np.zeros(len(hub.pages), int)]
        programme.add_rows(f"{name}_no_loop", (hub.pages,), excess, "<=")
    single = csr(1, np.arange(len(targets)), targets, (len(targets), size + 1))
    return Carrier(received, np.full(len(targets), hub.pages[0]), single)


def add_batch(programme: Programme, name: str, batch: RowBatch) -> list[Carrier]:
    """A variable for each row, which is the flow that its page sends by that row."""
    programme.add_variables(name, (batch.pages,))
    remainder, carriers = batch.rows, []
    for place, ladder in enumerate(batch.ladders):
        members = np.repeat(ladder.members, ladder.cut)
        targets = ladder.ranking[ranges(0 * ladder.cut, ladder.cut)]
        remainder = remainder - csr(
            np.repeat(ladder.shares, ladder.cut), members, targets, remainder.shape
        )
        carriers.append(_add_ladder(programme, name, place, batch, ladder))
    return [Carrier(programme[name], batch.pages, remainder), *carriers]


def hub_flows(hub: Hub, sent: Array, received: Array, shape: tuple[int, int]) -> Sparse:
    """Flows on links that have these totals, with no self-link unless the hub allows them.

    Senders and receivers are laid out around one circle in the order of the pages, and a link
    carries the overlap of its two arcs. Turned far enough, no page's arcs overlap each other.
    """
    targets = np.concatenate([np.zeros(0, int), *hub.targets])
    if not (sent.sum() > 0 and received.sum() > 0):
        return sp.csr_array(shape)
    pages = np.union1d(hub.pages, targets)
    sending, receiving = np.zeros((2, len(pages)))
    sending[np.searchsorted(pages, hub.pages)] = sent / sent.sum()
    receiving[np.searchsorted(pages, targets)] = received / received.sum()
    send_ends, receive_ends = np.cumsum(sending), np.cumsum(receiving)
    turn = float((send_ends - (receive_ends - receiving)).max())
    marks = np.unique(np.concatenate([[0, 1], send_ends.clip(0, 1), (receive_ends + turn) % 1]))
    middles = (marks[:-1] + marks[1:]) / 2
    source = pages[np.searchsorted(send_ends, middles).clip(0, len(pages) - 1)]
    target = pages[np.searchsorted(receive_ends, (middles - turn) % 1).clip(0, len(pages) - 1)]
    # What rounding leaves on a link that is not on offer is dropped.
    offered = np.isin(source, hub.pages) & np.isin(target, targets)
    offered &= hub.self_links | (source != target)
    return csr(sent.sum() * np.diff(marks)[offered], source[offered], target[offered], shape)


def _add_ladder(
    programme: Programme, name: str, place: int, batch: RowBatch, ladder: Ladder
) -> Carrier:
    """A *rung* is the flow to each target between two cuts: that of the next rung, plus that of the
    rows which are cut there."""
    cuts, rung = np.unique(ladder.cut, return_inverse=True)
    keys, count, rungs = (cuts.astype(str),), len(cuts), f"{name}_ladder{place}"
    programme.add_variables(rungs, keys)
    steps = sp.eye_array(count, format="csr") - sp.eye_array(count, k=1, format="csr")
    joining = csr(ladder.shares, rung, ladder.members, (count, len(batch.pages)))
    programme.add_rows(
        f"{rungs}_steps", keys, steps @ programme[rungs] - joining @ programme[name], "=="
    )
    ranking = ladder.ranking[: cuts[-1]]
    starts = pointers(np.diff(cuts, prepend=0))
    targets = sp.csr_array((np.ones(len(ranking)), ranking, starts), (count, batch.rows.shape[1]))
    return Carrier(programme[rungs], np.full(count, batch.pages[ladder.members[0]]), targets)


def batch_flows(batch: RowBatch, amounts: Array, shape: tuple[int, int]) -> Sparse:
    used = np.flatnonzero(amounts > 0)
    placing = csr(1, batch.pages[used], np.arange(len(used)), (shape[0], len(used)))
    return placing @ scale_rows(batch.rows[used], amounts[used])


def _summed(rows: Sparse) -> Sparse:
    return sp.csr_array(np.ones((1, rows.shape[0]))) @ rows
