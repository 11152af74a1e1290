"""Branch on the largest link, until no node's bound is above the best links found.

Gains are heavy-tailed, so a bound that is loose at the root closes after a few branches. The node
with the highest bound is split first. The tree is the certificate.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np

from pr_models.numerics.arrays import Array
from pr_models.results.certificate import LEAF, Tree
from pr_models.solvers.certificates.trees.core import Surroundings
from pr_models.solvers.certificates.trees.leaves import Leaves, Link, Verdict
from pr_models.solvers.certificates.trees.new_links import Additions
from pr_models.solvers.certificates.trees.recheck import MAX_CORE, leaf_bounds
from pr_models.solvers.run import Run
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: Errors are taken so many times larger than the checker takes them.
_CAUTION = 4.0
#: Without a time limit, the nodes may cost this much, counted in numbers that they work on.
_WORK = 3e7
#: What a node costs whatever its size, in the same units.
_NODE_WORK = 5_000
#: So many pages outside the core are bounded one by one, beside twice the budget.
_LISTED = 100
#: The core grows by this part at a time, and by at least two pages, one for each thread.
_GROWTH = 0.15


@dataclass(eq=False)
class _Node:
    links: tuple[Link, ...]
    out: tuple[Link, ...]
    split: Link | None = None
    children: tuple[_Node, ...] = ()


class Branching:
    """`links` are the best found, as pairs of pages, and `value` is nearly what they give."""

    def __init__(self, additions: Additions, fundamental: FundamentalMatrix, run: Run) -> None:
        self.additions = additions
        self.run = run
        self.surroundings = Surroundings(additions, fundamental, _CAUTION)
        self.most_core = min(fundamental.affordable, MAX_CORE)
        self.value = -np.inf
        self.links: tuple[Link, ...] = ()
        self._sources = np.zeros(0, int)
        self._grow(self._sources)
        self._root = _Node((), ())
        self._order = count()
        self._open = [(-np.inf, next(self._order), self._root)]

    @property
    def chosen(self) -> tuple[Array, Array]:
        source, target = np.array(self.links, int).reshape(-1, 2).T
        return self.leaves.core.pages[source], self.additions.targets[target]

    def dive(self) -> None:
        """Take the largest link, again and again, for a first set of links."""
        node = self._root
        while not self.run.over and (link := self._largest_link(node)) is not None:
            node = _Node((*node.links, link), ())

    def branch(self, is_closed: Callable[[float], bool], part: float) -> bool:
        """Split nodes while the highest bound leaves a gap, for a part of the usual effort.

        Under a time limit, the whole effort is as much as there is time for. Was any split?
        """
        work = part * _WORK if self.run.deadline == np.inf or part < 1 else np.inf
        before = len(self._open)
        while work > 0 and not self.run.over and not is_closed(-self._open[0][0]):
            _, _, node = self._open[0]
            link = self._largest_link(node)
            if link is None:
                bound = self._verdict(node).bound
                if bound >= -self._open[0][0]:
                    break
                heapq.heapreplace(self._open, (-bound, next(self._order), node))
                continue
            heapq.heappop(self._open)
            node.split = link
            node.children = (
                _Node((*node.links, link), node.out),
                _Node(node.links, (*node.out, link)),
            )
            for child in node.children:
                heapq.heappush(self._open, (-self._verdict(child).bound, next(self._order), child))
            work -= self._node_work
        return len(self._open) > before

    def tree(self) -> Tree:
        """With each leaf bounded again, as the checker will."""
        pages, splits, waiting = self.leaves.core.pages, [], [self._root]
        while waiting:
            node = waiting.pop()
            split = node.split
            splits.append((LEAF, LEAF) if split is None else (pages[split[0]], pages[split[1]]))
            waiting += reversed(node.children)
        source, target = np.array(splits).T
        listed = self.leaves.pages[len(pages) :]
        tree = Tree(self._sources, listed, source, target, np.zeros(0))
        return Tree(self._sources, listed, source, target, leaf_bounds(self.leaves, tree))

    @property
    def _node_work(self) -> float:
        targets, core = len(self.additions.targets), len(self.leaves.core.pages)
        listed = len(self.leaves.pages) + self.additions.budget
        return _NODE_WORK + core**2 / 2 + targets**2 * listed

    def _verdict(self, node: _Node) -> Verdict:
        offers = self._offers(node.links)
        if offers.value > self.value:
            self.value, self.links = offers.value, node.links
        return offers.verdict(list(node.out))

    def _largest_link(self, node: _Node) -> Link | None:
        """It is brought into the core if that can be afforded."""
        while True:
            verdict, size = self._verdict(node), len(self.leaves.core.pages)
            worth = verdict.worth[: len(self.leaves.pages)]
            if size >= self.most_core or self.run.over:
                worth = worth[:size]
            page = int(worth.argmax())
            if not worth[page] > 0:
                return None
            if page < size:
                return page, int(verdict.best_target[page])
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
        best = [np.argsort(-share * promise, kind="stable")[:most] for promise in promises]
        self.leaves = leaves = Leaves(self.surroundings, core, others[np.union1d(*best)])
        self._offers = lru_cache(maxsize=64)(lambda links: leaves.offers(list(links)))
