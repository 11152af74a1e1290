"""A tree for a few new links into a few pages, which branches on the largest link.

Gains are heavy-tailed, so a bound that is loose at the root closes after a few branches. Its leaves
cost little on a graph of any size. They see no constraint but the budget.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pr_models.compiled.decisions import with_changes
from pr_models.numerics.arrays import Array, highest
from pr_models.results.certificate import FewLinks, Leaf, SplitLink, Step, Watch
from pr_models.solvers.certificates.trees.core import Surroundings
from pr_models.solvers.certificates.trees.few_links import MAX_CORE, Leaves, Link, NodeBound
from pr_models.solvers.certificates.trees.new_links import NewLinks
from pr_models.solvers.discrete.candidates import BestKnown
from pr_models.solvers.discrete.trees.tree import Branch, Tree
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: Errors are taken so many times larger than the checker takes them.
_CAUTION = 4.0
#: A second's work on nodes, counted in numbers; and what a node costs whatever its size.
_SECOND, _NODE_WORK = 8e6, 5_000
#: So many pages outside the core are bounded one by one, beside twice the budget.
_LISTED = 100
#: The core grows by this part at a time, and by at least two pages, one for each thread.
_GROWTH = 0.15


class Picks(NamedTuple):
    links: tuple[Link, ...] = ()
    out: tuple[Link, ...] = ()


class FewLinksTree(Tree[Picks]):
    def __init__(
        self, additions: NewLinks, fundamental: FundamentalMatrix, known: BestKnown
    ) -> None:
        super().__init__(Picks(), known)
        self.additions = additions
        self.surroundings = Surroundings(additions, fundamental, _CAUTION)
        self.most_core = min(fundamental.affordable, MAX_CORE)
        self._value, self._best = -np.inf, Picks()
        self._sources = np.zeros(0, int)
        self._grow(self._sources)
        picks = Picks()
        while not self.run.over and (link := self._largest_link(picks)) is not None:
            picks = Picks((*picks.links, link))
        self._offer_best()

    def advance(self, branch: Branch[Picks]) -> bool:
        (links, out), before = branch.place, self._value
        link = self._largest_link(branch.place)
        if link is None:
            bound = branch.leaf.bound
            branch.offer(self._leaf(branch.place))
            return branch.leaf.bound < bound
        branch.steps.append(SplitLink(*self.leaves.core.pages[list(link)].tolist()))
        both = Picks((*links, link), out), Picks(links, (*out, link))
        branch.children = tuple(Branch(picks, leaf=self._leaf(picks)) for picks in both)
        if self._value > before:
            self._offer_best()
        targets, core = len(self.additions.targets), len(self.leaves.core.pages)
        listed = len(self.leaves.pages) + self.additions.budget
        self.work += (_NODE_WORK + core**2 / 2 + targets**2 * listed) / _SECOND
        return True

    def proof(self) -> tuple[float, tuple[Step, ...]]:
        """The core has grown, so each leaf is bounded again, as the checker will."""
        for branch in self.branches():
            branch.leaf = Leaf(np.inf) if branch.children else self._leaf(branch.place)
        bound, steps = super().proof()
        listed = self.leaves.pages[len(self.leaves.core.pages) :]
        return bound, (Watch(self._sources, listed), *steps)

    def _offer_best(self) -> None:
        model, pages = self.known.model, self.leaves.core.pages
        source, target = np.array(self._best.links, int).reshape(-1, 2).T
        if self._value > self.known.cutoff:
            self.known.offer_strategy(with_changes(model, pages[source], pages[target]), "greedy")

    def _leaf(self, picks: Picks) -> Leaf:
        return FewLinks(self._bounded(picks).bound)

    def _bounded(self, picks: Picks) -> NodeBound:
        offers = self._offers(picks.links)
        if offers.value > self._value:
            self._value, self._best = offers.value, picks
        return offers.bounded(list(picks.out))

    def _largest_link(self, picks: Picks) -> Link | None:
        """It is brought into the core if that can be afforded."""
        while True:
            found, size = self._bounded(picks), len(self.leaves.core.pages)
            worth = found.worth[: len(self.leaves.pages)]
            if size >= self.most_core or self.run.over:
                worth = worth[:size]
            page = int(worth.argmax())
            if not worth[page] > 0:
                return None
            if page < size:
                return page, int(found.best_target[page])
            room = min(max(int(_GROWTH * size), 2), self.most_core - size)
            best = size + np.argsort(-worth[size:], kind="stable")[:room]
            self._grow(self.leaves.pages[best[worth[best] > 0]])

    def _grow(self, pages: Array) -> None:
        """Add pages to the core, and list the most promising of the others."""
        additions, outside = self.additions, self.surroundings.outside
        self._sources = np.append(self._sources, pages)
        core = self.surroundings.core(self._sources)
        others = np.flatnonzero(additions.allowed.any(axis=1))
        others = others[~np.isin(others, core.pages)]
        share = 1 / (additions.weight[others] + 1)
        promises = outside.unfed[others], outside.feedback[:, others].max(axis=0)
        most = _LISTED // 2 + additions.budget
        best = [highest(share * promise, most)[:most] for promise in promises]
        self.leaves = leaves = Leaves(self.surroundings, core, others[np.union1d(*best)])
        self._offers = lru_cache(maxsize=64)(lambda links: leaves.offers(list(links)))
