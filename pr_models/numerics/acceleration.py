"""Anderson's method, which speeds up a fixed-point iteration."""

from __future__ import annotations

import numpy as np

from pr_models.numerics.arrays import Array

#: Directions that are this nearly dependent on the others are left out.
_DEPENDENT = 1e-8


class Anderson:
    """Of the latest points, it takes the affine combination whose misfits add up to the least."""

    def __init__(self, memory: int) -> None:
        self.memory = memory
        self.points: list[Array] = []
        self.misfits: list[Array] = []

    def next(self, point: Array, misfit: Array) -> Array:
        """`point` is where the plain iteration would go, and `misfit` is 0 at the fixed point."""
        self.points = [*self.points, point][-self.memory - 1 :]
        self.misfits = [*self.misfits, misfit][-self.memory - 1 :]
        mix = np.linalg.lstsq(np.diff(self.misfits, axis=0).T, misfit, _DEPENDENT)[0]
        return point - mix @ np.diff(self.points, axis=0)
