"""Dual ascent for the hull LP: improve all pages' shifts at once, at fixed multipliers.

As a function of its own shift, a page's term has a kink where both ends of its range give the same.
If the page's rank lies inside its range, the best shift is at that kink. Moving a shift moves the
bias, and so the other kinks. Anderson acceleration finds that fixed point in a few linear solves.
"""

import numpy as np

from pr_models.numerics.acceleration import Anderson
from pr_models.numerics.arrays import EPS, Array
from pr_models.solvers.certificates.trees.hull_bound import HullBound
from pr_models.solvers.discrete.trees.tuning import TUNING
from pr_models.solvers.stalling import Patience


def at_kinks(hull: HullBound, is_free: Array, tolerance: float) -> tuple[HullBound, int]:
    """The best dual found, and the number of steps. Only the flagged pages' shifts move.

    It stops when the pages' distances from their kinks can cost no more than `tolerance`.
    """
    node, first, best = hull.node, hull, hull
    free = np.flatnonzero(is_free & (node.high - node.low > TUNING.narrow_range * node.high))
    width = (node.high - node.low)[free]
    shifts = np.bincount(hull.dual.pages, hull.dual.shifts, len(node.low)).astype(float)
    anderson = Anderson(TUNING.ascent_memory)
    patience = Patience(TUNING.ascent_stalls - 1)
    steps = 0
    while steps < TUNING.ascent_steps:
        residual = (hull.terms[1] - hull.terms[0])[free]
        if not tolerance < np.abs(residual).sum() < np.inf or patience.is_exhausted():
            break
        damped = shifts[free] + TUNING.ascent_damping * residual / width
        shifts[free] = anderson.next(damped, residual / np.sqrt(width))
        pages = np.flatnonzero(shifts)
        hull = hull.shifted(pages, shifts[pages])
        steps += 1
        patience.record(hull.estimate < best.estimate - tolerance / 4)
        best = min(best, hull, key=lambda own: own.estimate)
    return (best if best is first else _coarse(best, free, tolerance)), steps


def _coarse(hull: HullBound, free: Array, tolerance: float) -> HullBound:
    """Drop and round shifts at a cost of about `tolerance`, since a certificate stores them."""
    node = hull.node
    shifts = np.bincount(hull.dual.pages, hull.dual.shifts, len(node.low))
    width = (node.high - node.low)[free]
    effects = np.abs(shifts[free]) * width
    order = np.argsort(effects)
    is_dropped = np.zeros(len(free), bool)
    is_dropped[order] = np.cumsum(effects[order]) < TUNING.dropping_error * tolerance
    error = TUNING.rounding_error * tolerance / (1 + np.count_nonzero(~is_dropped))
    error = max(error, EPS * effects.max())
    scale = 10 ** np.ceil(np.log10(width / error))
    shifts[free] = np.where(is_dropped, 0, np.rint(shifts[free] * scale) / scale)
    pages = np.flatnonzero(shifts)
    return hull.shifted(pages, shifts[pages])
