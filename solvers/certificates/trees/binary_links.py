"""Every facultative link of a model as a binary variable, page by page."""

from functools import cached_property

import numpy as np

from pr_models.compiled.actions.roles import JUMP, OBLIGATORY
from pr_models.compiled.count_limits import with_implied_limits
from pr_models.compiled.decisions import DecisionConstraints, Decisions
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    by_falling,
    csr,
    per_run,
    pointers,
    row_of_entries,
)

#: Only this many constraints are tried as budgets, since every node visits each. Stored trees rely
#: on it.
_BUDGETS = 20


class BinaryLinks:
    """Links are sorted by source and then target. Certificates rely on this order.

    Attributes:
        weight: what a page gains when the link is flipped, so negative if it exists.
        owner: the place of its page among `pages`.
        lead: for each decision, the link that bears its costs: one on its page with most links.
        followers: the other links of choices, which linking constraints tie to their lead.
        kept: for each page, the weight of its obligatory links.
        overlap: the most links that one decision has on one page.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.action_sets = action_sets = with_implied_limits(model).expanded()
        self.decisions = decisions = Decisions.of(model, action_sets)
        self.pages = action_sets.rules.page
        order = np.lexsort((decisions.target, decisions.source))
        self._place = np.argsort(order)
        self.source = decisions.source[order]
        self.target = decisions.target[order]
        self.exists = decisions.exists[order]
        self.weight = np.where(self.exists, -1, 1) * decisions.weight[order]
        self.decision = decisions.decision[order]
        self.owner = action_sets.rule_of[self.source]
        lengths = np.bincount(self.owner, minlength=len(self.pages))
        self.starts = pointers(lengths)
        self.lead = np.lexsort((-lengths[self.owner], self.decision))[decisions.starts[:-1]]
        self.followers = np.flatnonzero(self.lead[self.decision] != np.arange(len(order)))
        entries = action_sets.entries
        self.kept = action_sets.per_page(np.where(entries.role == OBLIGATORY, entries.weight, 0))
        is_link = entries.role != JUMP
        starts = action_sets.starts
        lightest = per_run(np.minimum, np.where(is_link, entries.weight, np.inf), starts, 1)
        self.lightest = np.nan_to_num(lightest, posinf=1)
        self.heaviest = per_run(np.maximum, np.where(is_link, entries.weight, 0), starts, 1)
        by_page = csr(1, self.decision, self.owner, (len(decisions), len(self.pages)))
        self.overlap = int(by_page.data.max(initial=1))

    def __len__(self) -> int:
        return len(self.source)

    def find(self, source: int, target: int) -> int | None:
        """The place of a link."""
        first, last = np.searchsorted(self.source, [source, source + 1])
        place = first + np.searchsorted(self.target[first:last], target)
        return int(place) if place < last and self.target[place] == target else None

    def ends(self, link: int) -> tuple[int, int]:
        return int(self.source[link]), int(self.target[link])

    def links_of(self, decisions: Array) -> Array:
        return self._place[self.decisions.links_of(decisions)]

    def per_page(self, values: Array) -> Array:
        return per_run(np.add, values, self.starts, 0)

    @cached_property
    def new_inlinks(self) -> Sparse:
        """For each page, flags the links to it that could be added."""
        new = np.flatnonzero(~self.exists)
        return csr(1, self.target[new], new, (self.model.surfer.size, len(self)))

    @cached_property
    def by_decision(self) -> Sparse:
        """Flags each decision's links."""
        return csr(1, self.decision, np.arange(len(self)), (len(self.decisions), len(self)))

    @cached_property
    def moves(self) -> tuple[Array, Array]:
        """The sources and targets of the links, and then of each page's jump."""
        jumps = np.full(len(self.pages), self.model.surfer.size)
        return np.append(self.source, self.pages).astype(np.intp), np.append(self.target, jumps)

    @property
    def constraints(self) -> DecisionConstraints:
        return self.decisions.constraints

    @cached_property
    def costs(self) -> Sparse:
        """What each decision uses of each constraint."""
        return self.constraints.matrix.T.tocsr()

    @cached_property
    def negative_costs(self) -> Sparse:
        return self.constraints.matrix.minimum(0).tocsr()

    @cached_property
    def row_of_entries(self) -> Array:
        return row_of_entries(self.constraints.matrix)

    @cached_property
    def budgets(self) -> list[tuple[int, Array]]:
        """The place of each of the longest constraints on counts, and what each decision uses."""
        matrix = self.constraints.matrix
        lengths = np.where(self.constraints.is_limit, 0, np.diff(matrix.indptr))
        longest = by_falling(lengths, lengths > 0)[:_BUDGETS]
        return [(row, matrix[[row]].toarray()[0]) for row in longest]
