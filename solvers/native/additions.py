"""What a user did to a native model, in terms that belong to neither library."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pr_models.language.expressions import Atom, Constraint, Expression
from pr_models.numerics.arrays import Array
from pr_models.solvers.native.layouts import Layout

#: A library's own text for an expression is shown if it is no longer than this.
_LONGEST_TEXT = 80
#: A note names this many constraints.
_NAMED = 5
_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}


@dataclass(frozen=True, eq=False)
class Affine:
    """`coefficients @ x + constant`, in the model's variables."""

    coefficients: Array
    constant: float

    def over(self, divisor: float) -> "Affine":
        return Affine(self.coefficients / divisor, float(self.constant / divisor))


@dataclass(frozen=True, eq=False)
class UserObjective:
    """The active objective.

    Attributes:
        sense: 1 to maximise, and −1 to minimise.
        stated: the same as an `Expression`, if there is one.
        value: its value at the point that the model's variables hold.
        has_new_variables: whether it has variables beside those that the model came with.
        stops_at_zero: whether its form shows that it can be no better than 0.
    """

    sense: int
    text: str
    stated: Expression | None
    value: Callable[[], float]
    has_new_variables: bool
    stops_at_zero: bool = False


#: Linear functions that stand in a proof for what no `Problem` can state. Wherever the user's
#: constraints hold, the first is no worse than the user's objective, and each of the others is at
#: most 0. Those cuts are named by the constraints that imply them.
OuterApproximation = tuple[Affine | None, dict[str, Affine]]


@dataclass(frozen=True, eq=False)
class Additions:
    """The user's constraints and objective.

    Attributes:
        constraints: None stands for one that no `Constraint` can state.
        excesses: for each of those, its present violation, and the size of its sides.
        approximate: from the solver's point, and the seconds that may be spent.
    """

    constraints: dict[str, Constraint | None]
    goal: UserObjective
    excesses: Mapping[str, Callable[[], tuple[float, float]]]
    approximate: Callable[[Array, float], OuterApproximation]


@dataclass(frozen=True)
class SolverStatus:
    """What the user's solver says of its own point. NaN stands for a number it did not give."""

    is_optimal: bool = False
    value: float = math.nan
    bound: float = math.nan


def stated(layout: Layout, affine: Affine | None, text: str) -> Expression | None:
    """The same function as an `Expression`, where `text` names all but its constant."""
    if affine is None:
        return None
    if not affine.coefficients.any():
        return Expression((), affine.constant)
    reward = layout.reward(affine.coefficients)
    if reward is None:
        return None
    return Expression(((1.0, Atom("compiled", (reward,), text)),), affine.constant)


def as_written(left: Expression | None, sense: str, right: Expression | None) -> Constraint | None:
    """Both libraries store `x >= 1` as `1 <= x`, so a lone number goes back to the right."""
    if left is None or right is None:
        return None
    if right.terms and not left.terms:
        return Constraint(right, _MIRRORED[sense], left)
    return Constraint(left, sense, right)


def listed(names: list[str]) -> str:
    return ", ".join([*names[:_NAMED], "…"] if len(names) > _NAMED else names)


def text_of(native: object, otherwise: str) -> str:
    text = str(native)
    return text if len(text) <= _LONGEST_TEXT and "\n" not in text else otherwise
