"""Which variables stand for the links of controlled pages, when there are too many to list.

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

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.roles import JUMP, NEW
from pr_models.compiled.model import Model
from pr_models.formulations.teleportation import landing_pages
from pr_models.numerics.arrays import Array, Sparse, mask_of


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
