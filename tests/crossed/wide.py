"""The same crossings with weights from 1e-9 to 1e9, and zeros in the teleportation."""

from contextlib import suppress

import numpy as np
from reference import shares, subset

from crossed.cases import Case
from crossed.decisions import DecisionsCase
from crossed.pages import WeightedPage
from crossed.words import WordsCase

#: The sum of a walk's first 2¹⁶ steps leaves out nothing that a float could hold.
DOUBLINGS = 16
#: A row of shares may miss 1 by this much, and still have no jump.
ROUNDING = 1e-14


class Redraw(Exception):
    pass


class Wide:
    """Ranks go down to 0, so the reference finds them with no subtraction."""

    slack, has_near_misses = 0.0, True

    def weighted(self, links):
        return links * 10 ** self.random.uniform(-9, 9, links.shape)

    def teleportation(self, usual):
        sizes = 10 ** self.random.uniform(self.random.choice([-1, -9]), 0, self.n)
        return shares(subset(self.random, self.n) * sizes)

    def occupation(self, S):
        jumps = 1 - S.sum(-1, keepdims=True)
        follows = self.damping * (S + np.where(jumps > ROUNDING, jumps, 0) * self.Z)
        rank, power = (1 - self.damping) * self.z[None], follows
        for _ in range(DOUBLINGS):
            rank, power = rank + rank @ power, power @ power
        return np.swapaxes(rank, -1, -2) * (follows + (1 - self.damping) * self.z)

    def optimum(self):
        """Clarabel cannot judge such numbers, so only an enumeration is sure."""
        return super().optimum() if self.enumerated else np.nan

    def _some_rows(self, page):
        """The row that Clarabel finds for a page of weights is used only if it is admissible."""
        rows = super()._some_rows(page)
        if isinstance(page, WeightedPage) and not (rows and page.allows(rows[0], True)):
            raise Redraw
        if isinstance(page, WeightedPage) and page.lower.sum() > 1 - ROUNDING:
            return [page.lower[:-1]]  # the only row, from which Clarabel's differs in tiny shares
        return rows

    def _draw_controls(self, *arguments):
        while True:
            with suppress(Redraw):
                return super()._draw_controls(*arguments)


class WideCase(Wide, Case):
    pass


class WideWords(Wide, WordsCase):
    def vector(self, kind="ranks"):
        """No rank is relative to one that is 0."""
        has_zeros = not self.ranks(shares(self.weights)[None]).all()
        return super().vector("ranks" if kind == "relative" and has_zeros else kind)


class WideDecisions(Wide, DecisionsCase):
    def __init__(self, seed):
        super().__init__(seed, most=13)


def wide_case(seed):
    kinds = WideCase, WideDecisions, WideWords
    return kinds[seed % len(kinds)](seed // len(kinds))
