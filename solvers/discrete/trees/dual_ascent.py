"""Improve a dual of the lifted LP at fixed prices, on all pages at once.

As a function of its own shift, a page's term has a kink where both ends of its range give the same.
If the page's rank lies inside its range, the best shift is at that kink. Moving a shift moves the
bias, and so the other kinks. That is a fixed point, which Anderson's method finds in a few solves.
"""

from __future__ import annotations

import numpy as np

from pr_models.numerics.acceleration import Anderson
from pr_models.numerics.arrays import EPS, Array
from pr_models.solvers.certificates.trees.hull_bound import HullBound

_MOST_STEPS, _MEMORY = 20, 5
#: The part of each step that is taken. A whole one overshoots where many links are added.
_DAMPING = 0.7
#: It stops after so many steps without a new best.
_PATIENCE = 3
#: A range that is narrower than this part of its ceiling has no kink to speak of.
_NARROW = 1e-7
#: The parts of the accuracy that may go to dropping small shifts, and to rounding the others.
_TO_DROPPING, _TO_ROUNDING = 0.1, 0.5


def at_kinks(lifted: HullBound, is_free: Array, enough: float) -> tuple[HullBound, int]:
    """The best dual that is met, and the number of steps. Only the flagged pages' shifts move.

    It stops when the pages' distances from their kinks can cost no more than `enough`.
    """
    node, first, best = lifted.node, lifted, lifted
    free = np.flatnonzero(is_free & (node.high - node.low > _NARROW * node.high))
    width = (node.high - node.low)[free]
    shifts = np.bincount(lifted.dual.pages, lifted.dual.shifts, len(node.low)).astype(float)
    anderson = Anderson(_MEMORY)
    steps = idle = 0
    while steps < _MOST_STEPS:
        misfit = (lifted.terms[1] - lifted.terms[0])[free]
        if not enough < np.abs(misfit).sum() < np.inf or idle >= _PATIENCE:
            break
        shifts[free] = anderson.next(
            shifts[free] + _DAMPING * misfit / width, misfit / np.sqrt(width)
        )
        pages = np.flatnonzero(shifts)
        lifted = lifted.shifted(pages, shifts[pages])
        steps += 1
        idle = 0 if lifted.estimate < best.estimate - enough / 4 else idle + 1
        best = min(best, lifted, key=lambda own: own.estimate)
    return (best if best is first else _coarse(best, free, enough)), steps


def _coarse(lifted: HullBound, free: Array, enough: float) -> HullBound:
    """With as few shifts, and digits in them, as cost about `enough`. A certificate stores them."""
    node = lifted.node
    shifts = np.bincount(lifted.dual.pages, lifted.dual.shifts, len(node.low))
    width = (node.high - node.low)[free]
    stakes = np.abs(shifts[free]) * width
    order = np.argsort(stakes)
    is_dropped = np.zeros(len(free), bool)
    is_dropped[order] = np.cumsum(stakes[order]) < _TO_DROPPING * enough
    error = max(_TO_ROUNDING * enough / (1 + (~is_dropped).sum()), EPS * stakes.max())
    scale = 10 ** np.ceil(np.log10(width / error))
    shifts[free] = np.where(is_dropped, 0, np.rint(shifts[free] * scale) / scale)
    pages = np.flatnonzero(shifts)
    return lifted.shifted(pages, shifts[pages])
