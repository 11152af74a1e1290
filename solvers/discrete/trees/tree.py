"""Grow a proof by cases: always work on the branch with the highest bound.

A subclass says how a branch is bounded, tightened and split. The tree is the certificate.
"""

from __future__ import annotations

import heapq
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from pr_models.results.certificate import Leaf, Step
from pr_models.solvers.discrete.candidates import BestKnown

Place = TypeVar("Place")

#: A claim exceeds what was computed by this part of its terms, for another machine's rounding.
MARGIN = 1e-11


@dataclass(eq=False)
class Branch(Generic[Place]):
    """`steps` lead to its `place`. Its best `leaf` so far holds after the first `proved_at`."""

    place: Place
    steps: list[Step] = field(default_factory=list)
    leaf: Leaf = field(default_factory=lambda: Leaf(np.inf))
    proved_at: int = 0
    children: tuple[Branch[Place], ...] = ()

    def offer(self, leaf: Leaf) -> None:
        if leaf.bound < self.leaf.bound:
            self.leaf, self.proved_at = leaf, len(self.steps)


class Tree(ABC, Generic[Place]):
    """`work` is counted so that a unit takes about a second, and the same in every run."""

    def __init__(self, root: Place, known: BestKnown) -> None:
        self.known, self.run = known, known.run
        self.root = Branch(root)
        self.work = 0.0
        self._order = count()
        self._open = [(-np.inf, next(self._order), self.root)]

    @abstractmethod
    def advance(self, branch: Branch[Place]) -> bool:
        """Tighten the branch, or give it a split as its last step and two children with bounds.

        Is there anything more to be done for it?
        """

    def grow(self, work: float) -> bool:
        """Until the gap is closed, or so much work has been done in all. Could it go on?"""
        while self.work < work:
            bound, _, branch = self._open[0]
            if self.run.over or self.known.is_closed_by(-bound) or not self.advance(branch):
                return False
            heapq.heappop(self._open)
            for part in branch.children or [branch]:
                heapq.heappush(self._open, (-part.leaf.bound, next(self._order), part))
            if branch.children:
                del branch.place  # it can be large
        return True

    @property
    def bound(self) -> float:
        return -self._open[0][0]

    @property
    def width(self) -> int:
        return len(self._open)

    def branches(self) -> list[Branch[Place]]:
        """Each before its children."""
        found = [self.root]
        for branch in found:
            found += branch.children
        return found

    def proof(self) -> tuple[float, tuple[Step, ...]]:
        """The best bound, and the fewest steps that prove it."""
        bounds: dict[Branch[Place], float] = {}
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
