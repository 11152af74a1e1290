"""Name the convention or the slip that explains why given values are not the optimal ones.

The values are computed again with each slip, and it is named only if they come out as given. All
values here are those of a maximisation.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import Array

Operator = Callable[[Array], Array]

#: A slip that reproduces the values to this relative error is named without trying the others.
_CLOSE = 1e-6
#: An iteration has reached its fixed point once a step changes the values by this fraction.
_CONVERGED = 1e-13
#: The diagnosis of an early stop begins so.
TOO_FEW = "too few iterations"


class _Tuning(NamedTuple):
    most_digits: int = 9  # numbers with more digits are not taken for rounded
    least_points: int = 3  # with fewer distinct values, a fitted number explains anything
    unexplained: float = 0.05  # a slip must leave less than this fraction of the error
    least_steps: int = 300  # enough for an iteration to converge at a damping of 0.9
    most_steps: int = 30_000  # and this at a discount of 0.999
    most_updates: int = 20_000_000  # of one state each, which limits the steps on a large problem
    updates_in_place: int = 6_000  # far fewer, as each one costs a whole Bellman step
    states_in_place: int = 600  # with more states, those updates make too few sweeps
    misleading_ratio: float = 3  # of the error to the last change, above which that is explained
    discount_rounds: int = 4  # the operator is piecewise linear in the discount, so few are needed
    discount_step: float = 1e-6  # for its derivative, by a finite difference


_TUNING = _Tuning()


class Slip(NamedTuple):
    """A `cause` in words, and the `values` that it leads to, or None if they are not known.

    If it `is_fitted`, one of its numbers was chosen to fit, so only a close fit is evidence.
    """

    cause: str
    values: Array | None
    is_fitted: bool = False


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The `given` values beside the `exact` ones, whose errors are relative to `size`.

    `sense` is −1 if the user minimises. A constant added to a bias does not matter. If steps
    `are_costly`, few are taken.
    """

    given: Array
    exact: Array
    size: Array | float
    tolerance: float
    sense: int
    is_bias: bool = False
    are_costly: bool = False

    def cause(self, slips: Iterable[Slip]) -> str | None:
        """The first slip that fits closely, or else the best that fits within the tolerance."""
        if self._rounding.any() and self._agrees(self.exact, self.tolerance):
            return (
                f"the values are right but rounded, to steps of {self._rounding.max():.1g}. Give "
                "all their digits, or allow a larger tolerance."
            )
        near = []
        for cause, values, is_fitted in slips:
            if self.reproduces(values):
                return cause
            if not is_fitted and self.reproduces(values, self.tolerance):
                near.append((self.norm(self.given - values), cause))
        return min(near)[1] if near else None

    def reproduces(self, values: Array | None, tolerance: float = _CLOSE) -> bool:
        """Whether these are the given values, and are much nearer to them than the exact ones."""
        if values is None:
            return False
        is_explained = self.norm(self.given - values) <= _TUNING.unexplained * self.error
        return is_explained and self._agrees(values, tolerance)

    def norm(self, values: Array) -> float:
        """The span seminorm for a bias, and otherwise the maximum norm."""
        return float(np.ptp(values) if self.is_bias else np.abs(values).max())

    @cached_property
    def error(self) -> float:
        return self.norm(self.given - self.exact)

    def conventions(self, discount: float) -> Iterator[Slip]:
        """The usual factors on the values, and another order."""
        for factor, cause in self._factors(discount):
            yield Slip(cause, factor * self.exact)
        if len(np.unique(self.given)) < _TUNING.least_points:
            return
        places = np.argsort(np.argsort(self.given, axis=None)).reshape(self.given.shape)
        cause = "the values are right, but in another order. Check how they are numbered."
        yield Slip(cause, np.sort(self.exact, axis=None)[places])

    def any_factor(self) -> Iterator[Slip]:
        factor = self._slope(self.exact, self.given) if self._can_fit(self.exact) else 0.0
        # An iteration that converges slowly is nearly a multiple of its limit, but not in its span.
        misfit = np.ptp(self.given - factor * self.exact)
        if factor and misfit <= _TUNING.unexplained * np.ptp(self.given):
            cause = f"the values are scaled by {factor:.9g}. Divide them by that."
            yield Slip(cause, factor * self.exact, is_fitted=True)

    def other_discounts(
        self, operator: Callable[[float], Operator], discount: float, cause: Callable[[float], str]
    ) -> Iterator[Slip]:
        """The best discount by Gauss–Newton steps, as a round number if that will do."""
        if not self._can_fit(self.given):
            return
        used = discount
        for _ in range(_TUNING.discount_rounds):
            updated = operator(used)(self.given)
            change = updated - operator(used - _TUNING.discount_step)(self.given)
            used = min(used + _TUNING.discount_step * self._slope(change, self.given - updated), 1)
            if not used > 0:
                return
        for candidate in dict.fromkeys([round(used, 2), round(used, 3), round(used, 4), used]):
            if candidate != discount:
                values = self.fixed_point(operator(candidate))
                yield Slip(cause(candidate), values, is_fitted=candidate != round(candidate, 3))

    def fixed_point(self, operator: Operator) -> Array | None:
        """That of a nonexpansive operator, if it may be near the given values."""
        allowed = np.max(self._allowed(max(self.tolerance, _CLOSE)))
        if not self.norm(operator(self.given) - self.given) <= 4 * allowed:
            return None
        return self.limit(operator)

    def limit(self, operator: Operator) -> Array | None:
        """Where the iteration leads from the given values, if it is seen to converge."""
        for before, values in pairwise(_iterates(operator, self.given, self._most_steps)):
            if self.norm(values - before) <= _CONVERGED * np.abs(values).max():
                return values
        return None

    def early_stop(self, operator: Operator, start: Array, discount: float) -> Iterator[Slip]:
        """The iterate of value iteration that is nearest to the given values."""
        yield self._nearest(_iterates(operator, start, self._most_steps), discount)

    def early_stop_in_place(
        self, operator: Operator, start: Array, discount: float
    ) -> Iterator[Slip]:
        """The same for Gauss–Seidel sweeps, forwards and backwards."""
        if len(start) > _TUNING.states_in_place:
            return
        sweeps = min(self._most_steps, _TUNING.updates_in_place) // len(start)
        for states in range(len(start)), range(len(start))[::-1]:
            sweep = partial(_sweep, operator, states)
            yield self._nearest(_iterates(sweep, start, sweeps), discount)

    def _nearest(self, iterates: Iterator[Array], discount: float) -> Slip:
        readings = [(1.0, "")]
        if self._can_fit(self.given):
            readings += [(factor, f" Also, {cause}") for factor, cause in self._factors(discount)]
        errors = [self.norm(self.given / factor - self.exact) for factor, _ in readings]
        nearest = Slip("", None)
        least_misfit = np.inf
        for steps, (before, values) in enumerate(pairwise(iterates), 1):
            error = self.norm(values - self.exact)
            if error <= min(errors) / 2:  # later iterates are nearer still to the exact values
                break
            for (factor, also), given_error in zip(readings, errors, strict=True):
                if abs(error - given_error) > _TUNING.unexplained * given_error:
                    continue
                misfit = self.norm(self.given - factor * values)
                if misfit < least_misfit:
                    cause = self._too_few(steps, self.norm(values - before), error)
                    nearest = Slip(cause + also, factor * values, is_fitted=True)
                    least_misfit = misfit
        return nearest

    def _too_few(self, steps: int, change: float, error: float) -> str:
        cause = f"{TOO_FEW}: these are the values after {steps} from 0. Go on."
        if self.is_bias or error <= _TUNING.misleading_ratio * change:
            return cause
        return (
            f"{cause} A small change proves little: the last step moved them by {change:.2g}, and "
            f"their error is still {error:.2g}."
        )

    def _factors(self, discount: float) -> list[tuple[float, str]]:
        wanted, other = _nouns(self.sense)
        negated = f"the values are {other}, the negatives of the {wanted}"
        rest = 1 - discount
        if rest == 0:
            return [(-1, f"{negated}. Change their sign.")]
        scaled = f"scaled by 1 − α = {rest:.3g}"
        return [
            (rest, f"the values are {scaled}. Divide them by that."),
            (1 / rest, f"the values are divided by 1 − α = {rest:.3g}. Multiply them by that."),
            (-1, f"{negated}. Change their sign."),
            (-rest, f"{negated}, and {scaled}. Divide them by {-rest:.3g}."),
        ]

    def _agrees(self, values: Array, tolerance: float) -> bool:
        misfit = self.given - values
        allowed = self._allowed(tolerance)
        if self.is_bias:
            return bool((misfit - allowed).max() <= (misfit + allowed).min())
        return bool((np.abs(misfit) <= allowed).all())

    def _allowed(self, tolerance: float) -> Array:
        """A slip may change the scale, so misfits are relative to the given values."""
        size = self.norm(self.given)
        if not self.is_bias:
            return tolerance * np.clip(self.size, np.abs(self.given), size) + self._rounding / 2
        return tolerance * size + self._rounding / 2

    def _can_fit(self, values: Array) -> bool:
        """Are there enough distinct values to fit a number? A bias has a free constant too."""
        least_points = _TUNING.least_points + 1 if self.is_bias else _TUNING.least_points
        return len(np.unique(values)) >= least_points

    def _slope(self, x: Array, y: Array) -> float:
        """By least squares, with an intercept for a bias; 0 if there is none."""
        if self.is_bias:
            x = x - x.mean()
        slope = float(np.vdot(x, y) / np.vdot(x, x))
        return slope if np.isfinite(slope) else 0.0

    @cached_property
    def _rounding(self) -> Array:
        return rounding_steps(self.given)

    @property
    def _most_steps(self) -> int:
        steps = 0 if self.are_costly else _TUNING.most_updates // self.given.size
        return min(max(steps, _TUNING.least_steps), _TUNING.most_steps)


def opposite_sense(sense: int) -> str:
    """The words for code that picks the worst action."""
    wanted, other = _nouns(sense)
    return f"the {wanted} are taken for {other}: each choice is the worst one, not the best."


def _nouns(sense: int) -> tuple[str, str]:
    return ("rewards", "costs") if sense > 0 else ("costs", "rewards")


def rounding_steps(values: Array) -> Array:
    """The unit of each last digit, if the numbers have few decimals or significant digits, or 0."""
    steps = np.zeros(values.shape)
    is_nonzero = np.abs(values) > np.finfo(float).tiny
    sizes = np.abs(values[is_nonzero])
    if not len(sizes):
        return steps
    leading = 10 ** np.floor(np.log10(sizes))
    for digits in range(2, _TUNING.most_digits + 1):
        units = leading / 10 ** (digits - 1)
        if _are_integers(sizes / units.max()):
            return steps + units.max()
        if _are_integers(sizes / units):
            steps[is_nonzero] = units
            break
    return steps


def _are_integers(counts: Array) -> bool:
    return bool(np.abs(counts - np.rint(counts)).max() <= 1e-14 * counts.max())


def _iterates(operator: Operator, values: Array, most: int) -> Iterator[Array]:
    """From these values on, until they stop changing."""
    yield values
    for _ in range(most):
        before = values
        values = operator(before)
        yield values
        if np.array_equal(values, before):
            return


def _sweep(operator: Operator, states: range, values: Array) -> Array:
    values = values.copy()
    for state in states:
        values[state] = operator(values)[state]
    return values
