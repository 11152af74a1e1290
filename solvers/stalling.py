"""Stall detection: an iteration ends after too many consecutive steps without progress."""

import numpy as np

from pr_models.numerics.arrays import EPS, Array

#: A value has improved only if it exceeds its best so far by this relative margin.
_IMPROVEMENT_TOLERANCE = 1e-13


class Patience:
    """Counts consecutive stalls, and is exhausted once there are more than `limit`.

    Report each step in one of three ways: `record` takes the caller's own verdict, `record_gap` a
    quantity that should fall, and `is_exhausted` the values of a policy iteration. The default
    `limit` suits the last: steps that improve no value still settle ties that a proof needs.
    """

    def __init__(self, limit: float = 50, progress: float = 1.0) -> None:
        self.limit = limit
        self.progress = progress
        self.stalls = 0
        self.least_gap = np.inf
        self._best_values: list[Array] = []

    def record(self, improved: bool) -> None:
        self.stalls = 0 if improved else self.stalls + 1

    def record_gap(self, gap: float) -> None:
        """A step is a stall unless its gap is below `progress` times the least gap so far."""
        self.record(gap < self.progress * self.least_gap)
        self.least_gap = min(self.least_gap, gap)

    def is_exhausted(self, *values: Array | None) -> bool:
        """Must the iteration end? Any `values` are first recorded as one step.

        In floating point, rounding can look like an improvement, and too many policies tie for a
        test of cycling to end the loop. So a step is a stall unless some value exceeds all its
        earlier ones by more than rounding. Values are bounded, so that happens finitely often.
        """
        if values:
            self.record(self._improves([vector for vector in values if vector is not None]))
        return self.stalls > self.limit

    def _improves(self, values: list[Array]) -> bool:
        """The order is lexicographic, as for gain and bias: a rise in one resets those after it."""
        for place, vector in enumerate(values):
            if place == len(self._best_values):
                self._best_values.append(vector)
                continue
            best = self._best_values[place]
            margin = _IMPROVEMENT_TOLERANCE * np.abs(np.nan_to_num(vector)) + rounding_floor(vector)
            if (vector - margin > best).any():
                self._best_values[place:] = [np.maximum(vector, best), *values[place + 1 :]]
                return True
        return False


def rounding_floor(values: Array) -> float:
    """The absolute error that iterative refinement leaves in an entry that should be 0."""
    return float(1e3 * EPS**2 * np.abs(values).max(where=np.isfinite(values), initial=0))
