"""The vocabulary of objectives and constraints.

An expression is a sum of terms that only records what the user wrote. It gets its numbers when a
problem compiles it for a graph and a surfer (`pr_models.compiled.functionals.functional`).
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

from pr_models.errors import InputError, number, one_of, within
from pr_models.web.sets import Pages, PageSet, label_of, settled
from pr_models.web.values import as_table


@dataclass(frozen=True, eq=False)
class Atom:
    """One word of the vocabulary, with its arguments."""

    kind: str
    arguments: tuple[Any, ...]
    text: str


@dataclass(frozen=True, eq=False)
class Expression:
    """A quantity to maximise, minimise or constrain. Add, subtract, scale and compare them."""

    terms: tuple[tuple[float, Atom], ...] = ()
    constant: float = 0.0

    __array_ufunc__ = None  # makes NumPy's scalars defer to the operators below

    def __add__(self, other: Expression | float) -> Expression:
        other = as_expression(other)
        return Expression(self.terms + other.terms, self.constant + other.constant)

    __radd__ = __add__

    def __neg__(self) -> Expression:
        return self * -1

    def __sub__(self, other: Expression | float) -> Expression:
        return self + -as_expression(other)

    def __rsub__(self, other: float) -> Expression:
        return as_expression(other) + -self

    def __mul__(self, other: Expression | float) -> Expression:
        other = as_expression(other)
        if not other.terms:
            terms = tuple((weight * other.constant, atom) for weight, atom in self.terms)
            return Expression(terms, self.constant * other.constant)
        if not self.terms:
            return other * self
        if not (self._is_number or other._is_number):
            raise InputError(
                f"({self}) * ({other}) is not linear: multiply by a number or by current(…) only."
            )
        inner, factor = (self, other) if other._is_number else (other, self)
        return _word("times", inner, factor, text=f"({self}) * ({other})")

    __rmul__ = __mul__

    def __truediv__(self, other: Expression | float) -> Expression:
        other = as_expression(other)
        if not other._is_number:
            raise InputError(
                f"({self}) / ({other}) is not linear. Write a bound on a ratio as a product, "
                "as in flow(a, b) >= 0.4 * rank(a)."
            )
        if other.terms:
            return _word("over", self, other, text=f"({self}) / ({other})")
        if other.constant == 0:
            raise InputError(f"({self}) is divided by 0.")
        terms = tuple((weight / other.constant, atom) for weight, atom in self.terms)
        return Expression(terms, self.constant / other.constant)

    def __rtruediv__(self, other: float) -> Expression:
        return as_expression(other) / self

    def __le__(self, other: Expression | float) -> Constraint:
        return Constraint(self, "<=", as_expression(other))

    def __ge__(self, other: Expression | float) -> Constraint:
        return Constraint(self, ">=", as_expression(other))

    def __eq__(self, other: Expression | float) -> Constraint:  # type: ignore[override]
        return Constraint(self, "==", as_expression(other))

    def __lt__(self, other: Any) -> Constraint:
        raise InputError("a strict inequality has no optimum: use <= or >=.")

    __gt__ = __lt__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        parts = [(w, a.text if abs(w) == 1 else f"{abs(w):g} * {a.text}") for w, a in self.terms]
        if self.constant or not parts:
            parts.append((self.constant, f"{abs(self.constant):g}"))
        text = " ".join(f"{'-' if weight < 0 else '+'} {part}" for weight, part in parts)
        return text[2:] if text[0] == "+" else "-" + text[2:]

    @property
    def _is_number(self) -> bool:
        """Whether no strategy can change the value."""
        return all(
            atom.kind == "current"
            or (atom.kind in ("times", "over") and atom.arguments[0]._is_number)
            for _, atom in self.terms
        )


@dataclass(frozen=True, eq=False)
class Constraint:
    """Two expressions compared by `<=`, `>=` or `==`."""

    left: Expression
    sense: str
    right: Expression

    def __bool__(self) -> bool:
        raise InputError(f"{self} has no truth value. Write a <= b <= c as two constraints.")

    def __repr__(self) -> str:
        if [atom.kind for _, atom in self.left.terms] == ["stranded"]:
            return repr(self.left).replace("stranded", "reaches", 1)
        return f"{self.left} {self.sense} {self.right}"


def as_expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, PageSet):
        raise InputError(f"{value.label} is a set, not a quantity: use rank({value.label}).")
    if not isinstance(value, Real):
        raise InputError(f"{value!r} is no expression and no number.")
    return Expression((), number("a number in an expression", value))


def rank(pages: Pages) -> Expression:
    """The total PageRank of the pages."""
    return _of_sets("rank", pages)


def flow(sources: Pages, targets: Pages) -> Expression:
    """How often surfers move from the sources to the targets, by link, jump or teleportation."""
    return _of_sets("flow", sources, targets)


def clicks(sources: Pages, targets: Pages) -> Expression:
    """The part of `flow(sources, targets)` that follows a link."""
    return _of_sets("clicks", sources, targets)


def reward(table: Any, on: str = "clicks") -> Expression:
    """The mean reward per step, for a value on each page or on each link.

    Args:
        table: a vector over pages or a matrix over links; a mapping from pages or from
            `(source, target)` pairs; or a CSV file with two or three columns.
        on: "clicks" pays a link's value when it is followed; "moves" also when surfers jump or
            teleport from its source to its target.
    """
    with within("reward"):
        return _word("reward", as_table(table), one_of("on", on, ["clicks", "moves"]))


def current(expression: Expression) -> Expression:
    """The value of the expression on the graph as given: a number."""
    expression = as_expression(expression)
    return _word("current", expression, text=f"current({expression})")


def links(sources: Pages, targets: Pages) -> Expression:
    """How many links lead from the sources to the targets."""
    return _of_sets("links", sources, targets)


def added(sources: Pages, targets: Pages) -> Expression:
    """How many new links lead from the sources to the targets."""
    return _of_sets("added", sources, targets)


def removed(sources: Pages, targets: Pages) -> Expression:
    """How many links from the sources to the targets are gone."""
    return _of_sets("removed", sources, targets)


def reaches(sources: Pages, targets: Pages) -> Constraint:
    """Each source is a target, or has a path of links to one. Its value counts those that fail."""
    return _of_sets("stranded", sources, targets) <= 0


def share(targets: Pages) -> Expression:
    """The share of one page's surfers that its links send to the targets; see `Weights.where`."""
    return _of_sets("share", targets)


def _of_sets(kind: str, *sets: Pages) -> Expression:
    sets = tuple(map(settled, sets))
    return _word(kind, *sets, text=f"{kind}({', '.join(map(label_of, sets))})")


def _word(kind: str, *arguments: Any, text: str = "") -> Expression:
    return Expression(((1.0, Atom(kind, arguments, text or f"{kind}(…)")),))
