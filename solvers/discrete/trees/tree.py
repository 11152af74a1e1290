"""Best-first branch and bound, whose recorded steps are the certificate.

A subclass bounds, tightens and branches on a node. The bound is valid whenever the search stops.
"""

from __future__ import annotations

import heapq
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from pr_models.results.certificate import Leaf, Step
from pr_models.solvers.discrete.candidates import Incumbent

State = TypeVar("State")

#: The relative safety margin of a stored bound, since another machine may round differently.
MARGIN = 1e-11


@dataclass(eq=False)
class Branch(Generic[State]):
    """A node of the tree. Its best `leaf` so far holds after the first `proved_at` steps."""

    state: State
    steps: list[Step] = field(default_factory=list)
    leaf: Leaf = field(default_factory=lambda: Leaf(np.inf))
    proved_at: int = 0
    children: tuple[Branch[State], ...] = ()

    def offer(self, leaf: Leaf) -> None:
        if leaf.bound < self.leaf.bound:
            self.leaf, self.proved_at = leaf, len(self.steps)


class Tree(ABC, Generic[State]):
    """`work` is counted so that a unit takes about a second, and the same in every run."""

    def __init__(self, root: State, incumbent: Incumbent) -> None:
        self.incumbent, self.run = incumbent, incumbent.run
        self.root = Branch(root)
        self.work = 0.0
        self._order = count()
        self._open = [(-np.inf, next(self._order), self.root)]

    @abstractmethod
    def advance(self, branch: Branch[State]) -> bool:
        """Tighten the branch, or give it a split as its last step and two children with bounds.

        Is there anything more to be done for it?
        """

    def grow(self, work: float) -> bool:
        """Until the gap is closed, or the total work reaches `work`. Could it go on?"""
        while self.work < work:
            bound, _, branch = self._open[0]
            if self.run.over or self.incumbent.is_closed_by(-bound) or not self.advance(branch):
                return False
            heapq.heappop(self._open)
            for part in branch.children or [branch]:
                heapq.heappush(self._open, (-part.leaf.bound, next(self._order), part))
            if branch.children:
                del branch.state  # it can be large
        return True

    @property
    def bound(self) -> float:
        """That of the best open node."""
        return -self._open[0][0]

    @property
    def width(self) -> int:
        return len(self._open)

    def branches(self) -> list[Branch[State]]:
        """Each before its children."""
        found = [self.root]
        for branch in found:
            found += branch.children
        return found

    def proof(self) -> tuple[float, tuple[Step, ...]]:
        """The best bound, and the fewest steps that prove it."""
        bounds: dict[Branch[State], float] = {}
        for branch in reversed(self.branches()):
            below = max((bounds[child] for child in branch.children), default=np.inf)
            bounds[branch] = min(branch.leaf.bound, below)
        steps: list[Step] = []
        waiting = [self.root]
        while waiting:
            branch = waiting.pop()
            if branch.leaf.bound <= bounds[self.root]:
                steps += [*branch.steps[: branch.proved_at], branch.leaf]
            else:
                steps += branch.steps
                waiting += reversed(branch.children)
        return bounds[self.root], tuple(steps)
