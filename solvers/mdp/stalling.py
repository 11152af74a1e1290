"""The reason why a loop of improvements must stop.

In exact arithmetic each step raises some value, and there are finitely many policies. In floating
point, rounding can pass for an improvement, and the policies that tie are too many to run out. So a
step counts only if it sets a record: some value passes all its earlier ones by more than rounding.
The values are bounded, so records are finitely many, and a loop ends soon after the last.
"""

from __future__ import annotations

import numpy as np

from pr_models.numerics.arrays import EPS, Array

#: A record passes the last one by this part of its size.
_MARGIN = 1e-13
#: Steps without a record still settle the ties that a proof needs, so this many in a row may pass.
_MOST_IDLE_STEPS = 50


class Patience:
    def __init__(self) -> None:
        self._records: list[Array] = []
        self._idle_steps = 0

    def is_exhausted(self, *measures: Array | None) -> bool:
        """Take one step's measures, such as a gain and then a bias. Must the loop end?

        A measure may fall when one before it rises, so its records then start anew.
        """
        present = [measure for measure in measures if measure is not None]
        self._idle_steps += 1
        for place, measure in enumerate(present):
            if place == len(self._records):
                self._records.append(measure)
                continue
            record = self._records[place]
            if _passes(measure, record):
                self._records[place:] = [np.maximum(measure, record), *present[place + 1 :]]
                self._idle_steps = 0
                break
        return self._idle_steps > _MOST_IDLE_STEPS


def dust(values: Array) -> float:
    """What refinement leaves of a value that should be 0."""
    return float(1e3 * EPS**2 * np.abs(values).max(where=np.isfinite(values), initial=0))


def _passes(measure: Array, record: Array) -> bool:
    margin = _MARGIN * np.abs(np.nan_to_num(measure)) + dust(measure)
    return bool((measure - margin > record).any())
