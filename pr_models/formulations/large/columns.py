"""The variables that stand for the links of controlled pages, when there are too many to list.

A page is in the programme in one of three ways:

- *Listed*, with a flow for each of its candidate links, as in the paper.
- Through a *hub*, which is a transshipment node. Pages with weights that share their candidates
  send flow to it, and it passes that on. The variables are the pages plus the targets, and not
  their product.
- By its *actions*, as in a Dantzig–Wolfe decomposition. The page mixes some admissible rows of `S`.

Column generation adds the targets of a hub or of teleportation, and the actions, as needed.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.roles import JUMP, NEW
from pr_models.compiled.model import Model
from pr_models.formulations.flow_polytope import Arcs, Formulation
from pr_models.formulations.programme import Programme, summed_at, total
from pr_models.formulations.teleportation import landing_pages
from pr_models.numerics.arrays import Array, Sparse, csr, mask_of, pointers, ranges


@dataclass(eq=False)
class Hub:
    """`targets` holds batches of the pool's pages, in the order in which they were added."""

    pages: Array
    pool: Array
    self_links: bool
    targets: list[Array] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class RowBatch:
    """One action, a row of `S`, for each of some pages."""

    pages: Array
    rows: Sparse
    ladders: tuple[Ladder, ...] = ()


@dataclass(frozen=True, eq=False)
class Ladder:
    """Actions that each link to the first `cut` pages of one `ranking`, with equal shares.

    Their targets are nested, so the programme sends their flows there by cumulative sums, and needs
    a coefficient for each target once.
    """

    members: Array  # places in the batch
    ranking: Array
    cut: Array
    shares: Array


@dataclass(eq=False)
class Columns:
    """`explicit` has the pages that are listed or use a hub, with no pools."""

    explicit: ActionSets
    hubs: list[Hub] = field(default_factory=list)
    mixing: Array = field(default_factory=lambda: np.zeros(0, int))  # the pages that mix actions
    batches: list[RowBatch] = field(default_factory=list)
    landings: list[Array] = field(default_factory=list)  # batches of pages to teleport to

    def copy(self) -> Columns:
        """One that does not grow when this one does."""
        hubs = [replace(hub, targets=list(hub.targets)) for hub in self.hubs]
        return replace(self, hubs=hubs, batches=list(self.batches), landings=list(self.landings))

    @classmethod
    def listing_all(cls, model: Model) -> Columns:
        return cls(model.action_sets.expanded(), landings=[landing_pages(model)])

    @classmethod
    def starting(cls, model: Model, strategy: Sparse) -> Columns:
        """Hubs with no targets, and the rows and the teleportation of an admissible strategy."""
        action_sets, rules = model.action_sets, model.action_sets.rules
        kind = reward_kinds(model)[rules.page]
        pooled = action_sets.pool_counts > 0
        by_hub = pooled & (kind >= 0) & _may_use_hub(action_sets)
        keys = np.column_stack([rules.pool, rules.self_links, kind])
        hubs = []
        for key in np.unique(keys[by_hub], axis=0):
            pages = rules.page[by_hub & (keys == key).all(axis=1)]
            hubs.append(Hub(pages, action_sets.pools[key[0]], bool(key[1])))
        mixing = rules.page[pooled & ~by_hub]
        explicit = action_sets.restricted(~pooled | by_hub).without_pools()
        columns = cls(explicit, hubs, mixing)
        if len(mixing):
            columns.batches.append(RowBatch(mixing, strategy[mixing]))
        if model.teleport is not None:
            teleport = strategy[[-1]].toarray()[0, :-1]
            columns.landings.append(np.flatnonzero(teleport > model.teleport.lower))
        return columns


def reward_kinds(model: Model) -> Array:
    """A number that pages share if they have the same damping and rewards; else −1."""
    size, dampings = model.surfer.size, model.surfer.dampings
    kind = np.zeros(size, int)
    is_special = dampings != np.median(dampings[model.action_sets.rules.page])
    for vector in model.reward_vectors:
        for sources, _ in vector.blocks:
            is_special[sources.indices] = True
        for reward in vector.shared:
            if reward.pairs is not None:
                is_special |= np.diff(reward.pairs.indptr)[:size] > 0
            for factors, _ in reward.blocks:
                levels, level = np.unique(factors, return_inverse=True)
                kind = np.unique(kind * len(levels) + level, return_inverse=True)[1]
    return np.where(is_special, -1, kind)


def _may_use_hub(action_sets: ActionSets) -> Array:
    """A hub cannot tell whose flow a target gets, so no link may have a greatest share.

    Nor may a page need a new link, since a hub starts with none.
    """
    entries, rules = action_sets.entries, action_sets.rules
    capped = (entries.role != JUMP) & (entries.upper < 1)
    has_own_rules = action_sets.per_page(capped | (entries.role == NEW)) > 0
    has_own_rules |= mask_of(action_sets.local.owner, len(rules.page))
    return ~rules.discrete & (rules.cap >= 1) & ~has_own_rules


def add_senders(formulation: Formulation, columns: Columns) -> Sparse | None:
    """Add the flows into hubs. Returns that of each page in `columns.explicit`."""
    if not columns.hubs:
        return None
    senders = np.sort(np.concatenate([hub.pages for hub in columns.hubs]))
    formulation.programme.add_variables("sent", (senders,))
    rule_of, pages = columns.explicit.rule_of, len(columns.explicit.rules.page)
    return summed_at(rule_of[senders], formulation.programme["sent"], pages)


def add_pooled(formulation: Formulation, columns: Columns) -> None:
    """Add the hubs and the actions. A page's actions carry its rank: `Σ_k x_ik = π_i`."""
    programme = formulation.programme
    for place, hub in enumerate(columns.hubs):
        size = formulation.model.surfer.size
        formulation.arcs.append(_add_hub(programme, f"hub{place}", hub, size))
    for place, batch in enumerate(columns.batches):
        formulation.arcs += _add_batch(programme, f"rows{place}", batch, is_first=place == 0)
    if columns.batches:
        pages = np.concatenate([batch.pages for batch in columns.batches])
        amounts = sp.vstack([programme[f"rows{k}"] for k in range(len(columns.batches))], "csr")
        page = np.searchsorted(columns.mixing, pages)
        excess = summed_at(page, amounts, len(columns.mixing)) - formulation.mass(columns.mixing)
        programme.add_rows("mixture", (columns.mixing,), excess, "==")


def pooled_flows(
    programme: Programme, columns: Columns, point: Array, shape: tuple[int, int]
) -> Sparse:
    """The flows through hubs and actions at a point, link by link."""
    flows: Sparse = sp.csr_array(shape)
    for place, hub in enumerate(columns.hubs):
        sent = np.maximum(_sent(programme, hub) @ point, 0)
        received = [programme.values(f"hub{place}_to{k}", point) for k in range(len(hub.targets))]
        flows = flows + hub_flows(hub, sent, np.concatenate([[], *received]), shape)
    for place, batch in enumerate(columns.batches):
        amounts = programme.values(f"rows{place}", point)
        used = np.flatnonzero(amounts > 0)
        flows = flows + summed_at(batch.pages[used], batch.rows[used], shape[0], amounts[used])
    return flows


def _sent(programme: Programme, hub: Hub) -> Sparse:
    (senders,) = programme.variables["sent"].keys
    return programme["sent"][np.searchsorted(senders, hub.pages)]


def _add_hub(programme: Programme, name: str, hub: Hub, size: int) -> Arcs:
    """`Σ_i sent_i = Σ_j received_j`. The senders earn alike, so the first stands for them all.

    Without self-links, the flow can be split up exactly if no page sends and receives more than the
    total together: `sent_i + received_i ≤ total`.
    """
    programme.add_variables(f"{name}_total", (), dependent=True)
    for batch, targets in enumerate(hub.targets):
        programme.add_variables(f"{name}_to{batch}", (targets,))
    blocks = [programme[f"{name}_to{batch}"] for batch in range(len(hub.targets))]
    through, sent = programme[f"{name}_total"], _sent(programme, hub)
    received = sp.vstack([through[:0], *blocks], "csr")
    targets = np.concatenate([np.zeros(0, int), *hub.targets])
    programme.add_rows(f"{name}_in", (), total(sent) - through, "==")
    programme.add_rows(f"{name}_out", (), total(received) - through, "==")
    if not hub.self_links:
        inside = np.flatnonzero(np.isin(targets, hub.pages))
        own = np.searchsorted(hub.pages, targets[inside])
        looped = summed_at(own, received[inside], len(hub.pages))
        excess = sent + looped - through[np.zeros(len(hub.pages), int)]
        programme.add_rows(f"{name}_no_loop", (hub.pages,), excess, "<=")
    single = csr(1, np.arange(len(targets)), targets, (len(targets), size + 1))
    return Arcs(received, np.full(len(targets), hub.pages[0]), single)


def _add_batch(programme: Programme, name: str, batch: RowBatch, is_first: bool) -> list[Arcs]:
    """A variable for each action: the flow that its page sends by it."""
    programme.add_variables(name, (batch.pages,), dependent=is_first)
    remainder, arcs = batch.rows, []
    for place, ladder in enumerate(batch.ladders):
        members = np.repeat(ladder.members, ladder.cut)
        targets = ladder.ranking[ranges(np.zeros_like(ladder.cut), ladder.cut)]
        shares = np.repeat(ladder.shares, ladder.cut)
        remainder = remainder - csr(shares, members, targets, remainder.shape)
        arcs.append(_add_ladder(programme, name, place, batch, ladder))
    return [Arcs(programme[name], batch.pages, remainder), *arcs]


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
) -> Arcs:
    """A variable for the flow to each target between two successive cuts.

    It is the next such variable, plus the flow of the actions that are cut there.
    """
    cuts, rung = np.unique(ladder.cut, return_inverse=True)
    keys, count, rungs = (cuts.astype(str),), len(cuts), f"{name}_ladder{place}"
    programme.add_variables(rungs, keys, dependent=True)
    steps = sp.eye_array(count, format="csr") - sp.eye_array(count, k=1, format="csr")
    joining = summed_at(rung, programme[name][ladder.members], count, ladder.shares)
    programme.add_rows(f"{rungs}_steps", keys, steps @ programme[rungs] - joining, "==")
    ranking = ladder.ranking[: cuts[-1]]
    starts = pointers(np.diff(cuts, prepend=0))
    targets = sp.csr_array((np.ones(len(ranking)), ranking, starts), (count, batch.rows.shape[1]))
    return Arcs(programme[rungs], np.full(count, batch.pages[ladder.members[0]]), targets)
