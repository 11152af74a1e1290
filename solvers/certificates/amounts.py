"""A value for the checker, with the scales that its tolerances refer to."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pr_models.language.expressions import Atom


class Amount(NamedTuple):
    """A value, with the two scales that tolerances refer to.

    `gross` is what the value would be if no terms cancelled. `unit` is what the smallest term
    could be at most: it gives a scale to a value that is 0. A large coefficient on something that
    surfers do not use adds to neither. For a vector, all three are arrays.
    """

    value: Any
    gross: Any
    unit: Any = np.inf

    @property
    def size(self) -> Any:
        return np.maximum(self.gross, np.where(self.unit < np.inf, self.unit, 0))

    def times(self, factor: Any) -> Amount:
        used = np.not_equal(factor, 0)
        value, gross, unit = (np.where(used, part, 0) * factor for part in self)
        return Amount(value, np.abs(gross), np.abs(unit))

    def plus(self, other: Amount) -> Amount:
        units = (np.where(part.unit > 0, part.unit, np.inf) for part in (self, other))
        return Amount(self.value + other.value, self.gross + other.gross, np.minimum(*units))

    def summed(self) -> Amount:
        return Amount(self.value.sum(), self.gross.sum(), self.unit.min())

    def at(self, choose: Callable[[Any], Any]) -> Amount:
        """One entry of a vector, chosen by its value."""
        return Amount(*(part[choose(self.value)] for part in self))


def of_function(atom: Atom, arguments: list[Amount]) -> Amount:
    """Elementwise. An error in an argument propagates to the value by the function's slope."""
    values = np.broadcast_arrays(*(np.asarray(argument.value, float) for argument in arguments))
    with np.errstate(divide="ignore", invalid="ignore"):
        value, slopes = _value_and_slopes(atom, values)
    slopes = np.nan_to_num(np.abs(slopes), posinf=0)
    inherited = sum(slope * part.size for slope, part in zip(slopes, arguments, strict=True))
    size = np.where(np.isfinite(value), np.maximum(np.abs(value), inherited), 1.0)
    return Amount(value, size, size)


def _value_and_slopes(atom: Atom, values: Any) -> tuple[Any, Any]:
    if atom.kind == "square":
        return values[0] ** 2, [2 * values[0]]
    if atom.kind == "abs":
        return np.abs(values[0]), [np.ones_like(values[0])]
    if atom.kind == "ratio":
        above, below = values
        return above / below, [1 / below, above / below**2]
    function, shape = atom.arguments[0], values[0].shape
    points = np.column_stack([np.ravel(value) for value in values])
    slopes = function.tangents(points)[0].T
    return function.at(points).reshape(shape), slopes.reshape(len(values), *shape)
