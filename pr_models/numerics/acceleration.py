"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from pr_models.numerics.arrays import Array

#: Relative singular values below this are dropped, as the residuals become nearly dependent.
_RCOND = 1e-8


class Anderson:
    """The affine combination of the last `memory + 1` iterates with the least residual norm."""

    def __init__(self, memory: int) -> None:
        self.memory = memory
        self.points: list[Array] = []
        self.residuals: list[Array] = []

    def next(self, point: Array, residual: Array) -> Array:
        """`point` is where the plain iteration would go, and `residual` is 0 at the fixed point."""
        self.points = [*self.points, point][-self.memory - 1 :]
        self.residuals = [*self.residuals, residual][-self.memory - 1 :]
        mix = np.linalg.lstsq(np.diff(self.residuals, axis=0).T, residual, _RCOND)[0]
        return point - mix @ np.diff(self.points, axis=0)
