"""Cut pools: the tangents that outer-approximate the concave terms and balls of a programme."""

from typing import NamedTuple

import numpy as np

from pr_models.compiled.functionals.concave_terms import TINY, Tangents
from pr_models.formulations.hypographs import Directions, Hypograph
from pr_models.language import concave
from pr_models.numerics.arrays import Array


class Tuning(NamedTuple):
    far_width: float = 3.0  # the first cuts also lie this far out, to keep the LP bounded
    many_pieces: int = 200  # a term with more has its cuts pruned, to keep the LP small
    kept_cuts: int = 8  # for each piece; only those near the solution can be active
    steepest_fall: float = 100.0  # in a round; an LP solution near 0 would give a useless tangent


TUNING = Tuning()


class CutPool:
    """The tangents of one hypograph, from round to round."""

    def __init__(self, start: Tangents, width: float) -> None:
        self.centre, self.width = start.points, width
        self.first = self.cuts = start
        self.is_started = False

    def apply(self, hypograph: Hypograph) -> None:
        """Put the cuts into a programme. A piecewise linear function has all of its own already."""
        if hypograph.exact_tangents is not None:
            self.cuts = hypograph.exact_tangents
            return
        if not self.is_started:
            self.first = _around(hypograph, self.centre, [self.width, TUNING.far_width])
            if hypograph.function is concave.NEGATIVE_SQUARE or isinstance(hypograph, Directions):
                self.first = _merged(self.first, _around(hypograph, 0 * self.centre, []))
            self.cuts, self.is_started = self.first, True
        hypograph.cut(self.cuts)

    def refine(self, hypograph: Hypograph, solution: Array, width: float) -> None:
        """Add tangents at and around a solution of the programme."""
        if hypograph.exact_tangents is not None:
            return
        point = hypograph.points(solution)
        if hypograph.function.positive:
            point = np.maximum(point, np.maximum(self.centre / TUNING.steepest_fall, TINY))
        # A piece that still moves far is bracketed at the distance that it moves.
        step = np.abs(point - self.centre) / (np.abs(point) + np.abs(self.centre) + TINY)
        new = _around(hypograph, point, [np.maximum(step.max(axis=1, keepdims=True), width)])
        self.centre = point
        self.cuts = _merged(self.first, _nearest(_merged(self.cuts, new), point))

    def touch(self, hypograph: Hypograph, tangents: Tangents) -> None:
        """Add these tangents permanently."""
        if hypograph.exact_tangents is None:
            self.first, self.cuts = _merged(self.first, tangents), _merged(self.cuts, tangents)

    def active(self, duals: Array) -> Tangents:
        """The cuts with positive duals, as their weights. A piece with none keeps its first cut."""
        cuts, duals = self.cuts, np.maximum(duals, 0)
        is_inactive = np.bincount(cuts.piece, duals) == 0
        _, first_cuts = np.unique(cuts.piece, return_index=True)
        duals[first_cuts[is_inactive]] = 1
        return Tangents(cuts.piece[duals > 0], cuts.points[duals > 0], duals[duals > 0])


def _around(hypograph: Hypograph, centre: Array, widths: list[Array | float]) -> Tangents:
    """Tangents at the centre and a step to either side of it, along each argument."""
    pieces, arity = centre.shape
    steps = [np.zeros(arity)]
    steps += [sign * width * axis for width in widths for sign in (1, -1) for axis in np.eye(arity)]
    if hypograph.function.positive:
        points = [centre * np.exp(step) for step in steps]
    else:
        least = max(hypograph.least_step, np.abs(centre).mean() / 10, 1e-9)
        size = np.maximum(np.abs(centre).max(axis=1, keepdims=True), least)
        points = [centre + step * size for step in steps]
    piece = np.tile(np.arange(pieces), len(steps))
    return Tangents(piece, np.vstack(points), np.ones(len(piece)))


def _merged(old: Tangents, new: Tangents) -> Tangents:
    """Each distinct tangent once, sorted by piece and then by point."""
    table = np.unique(np.vstack([np.column_stack([t.piece, t.points]) for t in (old, new)]), axis=0)
    return Tangents(table[:, 0].astype(int), table[:, 1:], np.ones(len(table)))


def _nearest(cuts: Tangents, centre: Array) -> Tangents:
    """Of a function of one argument, the cuts next to the centre on either side are enough."""
    if len(centre) < TUNING.many_pieces or centre.shape[1] > 1:
        return cuts
    below = np.bincount(cuts.piece, cuts.points[:, 0] < centre[cuts.piece, 0])
    place = np.arange(len(cuts.piece)) - np.searchsorted(cuts.piece, cuts.piece)
    kept = np.abs(place - below[cuts.piece]) <= TUNING.kept_cuts // 2
    return Tangents(cuts.piece[kept], cuts.points[kept], cuts.weights[kept])
