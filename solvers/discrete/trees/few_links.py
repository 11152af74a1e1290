"""Branch and bound for a few new links into a few pages. It branches on the best open link.

Gains are heavy-tailed, so a bound that is loose at the root closes after a few branchings. A node
needs no LP, and is cheap on a graph of any size. Its bound ignores all constraints but the budget.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pr_models.compiled.decisions import with_changes
from pr_models.numerics.arrays import Array, highest
from pr_models.results.certificate import FewLinks, Leaf, SplitLink, Step, Watch
from pr_models.solvers.certificates.trees.core import CensoredChain
from pr_models.solvers.certificates.trees.few_links import (
    MAX_CORE,
    FewEdgesBound,
    FewLinksBound,
    Link,
    NodeBound,
)
from pr_models.solvers.certificates.trees.new_links import NewLinks
from pr_models.solvers.discrete.candidates import Incumbent
from pr_models.solvers.discrete.trees.tree import Branch, Tree
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: Error bounds are this many times the checker's, whose linear algebra may round differently.
_SAFETY_FACTOR = 4.0


class FewLinksTuning(NamedTuple):
    listed: int = 100  # pages outside the core with bounds of their own, beside twice the budget
    listed_ends: int = 10_000  # likewise for edges, where a dummy page is much looser
    growth: float = 0.15  # the core grows geometrically, since each time it is inverted again
    numbers_per_second: float = 8e6  # the cost model of a node
    node_overhead: int = 5_000  # in numbers, for NumPy's calls
    passes_per_edge: int = 3  # over the listed pages, for both children


TUNING = FewLinksTuning()


class FixedLinks(NamedTuple):
    links: tuple[Link, ...] = ()
    excluded: tuple[Link, ...] = ()


class FewLinksTree(Tree[FixedLinks]):
    def __init__(
        self, new_links: NewLinks, fundamental: FundamentalMatrix, incumbent: Incumbent
    ) -> None:
        super().__init__(FixedLinks(), incumbent)
        self.new_links, self.has_edges = new_links, incumbent.model.ties is not None
        self.most_core = min(fundamental.affordable, MAX_CORE)
        self._value, self._best = -np.inf, FixedLinks()
        self._sources = np.zeros(0, int)
        with self.run.checking():
            self.censored = CensoredChain(new_links, fundamental, _SAFETY_FACTOR)
            self._grow(self._sources)
        fixed = FixedLinks()
        while not self.run.over and (link := self._largest_link(fixed)) is not None:
            fixed = FixedLinks((*fixed.links, link))
        self._offer_best()

    def advance(self, branch: Branch[FixedLinks]) -> bool:
        (links, excluded), before = branch.state, self._value
        link = self._largest_link(branch.state)
        if link is None:
            bound = branch.leaf.bound
            branch.offer(self._leaf(branch.state))
            return branch.leaf.bound < bound
        branch.steps.append(SplitLink(*self.few_links.core.pages[list(link)].tolist()))
        both = FixedLinks((*links, link), excluded), FixedLinks(links, (*excluded, link))
        branch.children = tuple(Branch(fixed, leaf=self._leaf(fixed)) for fixed in both)
        if self._value > before:
            self._offer_best()
        targets, core = len(self.new_links.targets), len(self.few_links.core.pages)
        listed = len(self.few_links.pages) + self.new_links.budget
        passes = TUNING.passes_per_edge * self.new_links.budget if self.has_edges else targets**2
        numbers = TUNING.node_overhead + core**2 / 2 + passes * listed
        self.work += numbers / TUNING.numbers_per_second
        return True

    def proof(self) -> tuple[float, tuple[Step, ...]]:
        """The core has grown, so each leaf is bounded again, as the checker will."""
        for branch in self.branches():
            branch.leaf = Leaf(np.inf) if branch.children else self._leaf(branch.state)
        bound, steps = super().proof()
        listed = self.few_links.pages[len(self.few_links.core.pages) :]
        return bound, (Watch(self._sources, listed), *steps)

    def _offer_best(self) -> None:
        model, pages = self.incumbent.model, self.few_links.core.pages
        source, target = np.array(self._best.links, int).reshape(-1, 2).T
        if self.has_edges:
            source, target = np.append(source, target), np.append(target, source)
        if self._value > self.incumbent.cutoff:
            strategy = with_changes(model, pages[source], pages[target])
            self.incumbent.offer_strategy(strategy, "greedy")

    def _leaf(self, fixed: FixedLinks) -> Leaf:
        return FewLinks(self._bounded(fixed).bound)

    def _bounded(self, fixed: FixedLinks) -> NodeBound:
        open_links = self._open_links(fixed.links)
        if open_links.value > self._value:
            self._value, self._best = open_links.value, fixed
        return open_links.bounded(list(fixed.excluded))

    def _largest_link(self, fixed: FixedLinks) -> Link | None:
        """The best open link. Its page joins the core, if that is affordable."""
        while True:
            found, size = self._bounded(fixed), len(self.few_links.core.pages)
            worth = found.worth[: len(self.few_links.pages)]
            if size >= self.most_core or self.run.over:
                worth = worth[:size]
            page = int(worth.argmax())
            if not worth[page] > 0:
                return None
            if page < size:
                return page, int(found.best_target[page])
            room = max(int(TUNING.growth * size), 2)  # at least a page for each thread
            room = min(room, self.most_core - size)
            best = size + np.argsort(-worth[size:], kind="stable")[:room]
            self._grow(self.few_links.pages[best[worth[best] > 0]])

    def _grow(self, pages: Array) -> None:
        """Add pages to the core, and list the most promising of the others."""
        new_links, outside = self.new_links, self.censored.outside
        self._sources = np.append(self._sources, pages)
        core = self.censored.core(self._sources)
        others = np.flatnonzero(new_links.allowed.any(axis=1))
        others = others[~np.isin(others, core.pages)]
        share = self.censored.surfer.dampings[others] / (new_links.weight[others] + 1)
        inflows = outside.direct[others], outside.feedback[:, others].max(axis=0)
        most = (TUNING.listed_ends if self.has_edges else TUNING.listed) // 2 + new_links.budget
        best = [highest(share * inflow, most)[:most] for inflow in inflows]
        kind = FewEdgesBound if self.has_edges else FewLinksBound
        self.few_links = few_links = kind(self.censored, core, others[np.union1d(*best)])
        self._open_links = lru_cache(maxsize=64)(lambda links: few_links.open_links(list(links)))
