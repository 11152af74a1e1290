"""Sets of tangents that hold the concave terms and balls of a programme from above."""

from __future__ import annotations

from typing import Any

import numpy as np

from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, Sparse, sample

#: A function of positive arguments is too steep for HiGHS below this part of a mean rank.
_LEAST_ARGUMENT = 1e-6
#: Steps around a small share are scaled as if it were this large.
_LEAST_SHARE_STEP = 0.05
#: Keeps the tangents around a centre of 0 distinct.
_LEAST_STEP = 1e-9


def tangents_of(model: Model, strategy: Sparse) -> list[Tangents]:
    """At the strategy: for each term, and then for each ball."""
    chain = model.chain(strategy)
    action_sets = model.action_sets
    shares = sample(strategy, action_sets.entries.source, action_sets.entries.target)
    points = [(term.function, term.points(chain, action_sets)) for term in model.terms]
    points += [
        (ball.function, shares[ball.entries(action_sets), None]) for ball in action_sets.balls
    ]
    floor = _LEAST_ARGUMENT / model.surfer.size
    return [Tangents.at(f, np.where(p > 0, p, floor) if f.positive else p) for f, p in points]


def tangents_around(positive: bool, centre: Array, widths: list[Any]) -> Tangents:
    """Tangents at the centre and a step to either side of it, along each argument."""
    pieces, arity = centre.shape
    steps = [np.zeros(arity)]
    steps += [sign * width * axis for width in widths for sign in (1, -1) for axis in np.eye(arity)]
    if positive:
        points = [centre * np.exp(step) for step in steps]
    else:
        # A function of one argument is most often a distance, whose argument is a share.
        least = _LEAST_SHARE_STEP if arity == 1 else 0.0
        size = np.maximum(np.abs(centre).max(axis=1, keepdims=True), least + _LEAST_STEP)
        points = [centre + step * size for step in steps]
    piece = np.tile(np.arange(pieces), len(steps))
    return Tangents(piece, np.vstack(points), np.ones(len(piece)))


def merged(old: Tangents, new: Tangents) -> Tangents:
    """Each distinct tangent once, sorted by piece and then by point."""
    table = np.unique(np.vstack([np.column_stack([t.piece, t.points]) for t in (old, new)]), axis=0)
    return Tangents(table[:, 0].astype(int), table[:, 1:], np.ones(len(table)))
