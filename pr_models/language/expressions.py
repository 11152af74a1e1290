"""Expressions and constraints, and the linear atoms.

An expression is an affine combination of atoms: a scalar, or a vector indexed by a set of pages. It
is symbolic, until `compiled.functionals.compiler` turns it into arrays for a graph.
"""

from __future__ import annotations

import builtins
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from pr_models.errors import Error, InputError, number, one_of, within
from pr_models.files.named import Named
from pr_models.language.atoms import ATOMS, LINK_COUNTS, Nature
from pr_models.web.sets import Pages, PageSet, label_of, settled
from pr_models.web.values import as_table, is_table


@dataclass(frozen=True, eq=False)
class Atom:
    """A built-in function applied to its arguments, such as `rank(site)`."""

    kind: str
    arguments: tuple[Any, ...]
    text: str

    def __post_init__(self) -> None:
        if self.kind not in ATOMS:
            raise Error(f'the atom "{self.kind}" is not declared: add it to ATOMS.')

    @property
    def nature(self) -> Nature:
        return ATOMS[self.kind].nature

    @cached_property
    def is_vector(self) -> bool:
        return ATOMS[self.kind].is_vector(self.arguments)

    @property
    def counts_teleports(self) -> bool:
        return ATOMS[self.kind].counts_teleports(self.arguments)

    @property
    def pages(self) -> Pages:
        """The index set of a vector atom that has no expression among its arguments."""
        is_by_target = self.kind in LINK_COUNTS and self.arguments[-1] == "target"
        return self.arguments[1] if is_by_target else self.arguments[0]

    @property
    def subexpressions(self) -> list[Expression]:
        return [part for part in self.arguments if isinstance(part, Expression)]

    def unsupported_by(self, back_end: str) -> InputError:
        return InputError(f"{back_end} does not support {self.text}: leave it out.")


@dataclass(frozen=True, eq=False)
class Expression:
    """A quantity to maximise, minimise or constrain. Add, subtract, scale and compare them."""

    terms: tuple[tuple[float, Atom], ...] = ()
    constant: float = 0.0

    __array_ufunc__ = None  # makes NumPy's scalars defer to the operators below
    __pandas_priority__ = 5000  # and a pandas Series

    @property
    def is_vector(self) -> bool:
        """Whether it has an entry for each page of a set, as `ranks` has."""
        return any(atom.is_vector for _, atom in self.terms)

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
        if not (self._is_constant or other._is_constant):
            raise InputError(
                f"({self}) * ({other}) is not linear: multiply by a number or by current(…) only."
            )
        inner, factor = (self, other) if other._is_constant else (other, self)
        return of_atom("times", inner, factor, text=f"{_operand(self)} * {_operand(other)}")

    __rmul__ = __mul__

    def __truediv__(self, other: Expression | float) -> Expression:
        other = as_expression(other)
        text = f"{_operand(self)} / {_operand(other)}"
        if not other._is_constant:
            if self.is_vector or other.is_vector:
                raise InputError(
                    f"{text} is a ratio for each page. Write a bound on it as a product, "
                    "as in flows(a, b) >= 0.4 * ranks(a)."
                )
            return of_atom("ratio", self, other, text=text)
        if other.terms:
            return of_atom("over", self, other, text=text)
        if other.constant == 0:
            raise InputError(f"({self}) is divided by 0.")
        terms = tuple((weight / other.constant, atom) for weight, atom in self.terms)
        return Expression(terms, self.constant / other.constant)

    def __rtruediv__(self, other: float) -> Expression:
        return as_expression(other) / self

    def __pow__(self, power: float) -> Expression:
        if not (isinstance(power, Real) and power == 2):
            raise InputError(f"({self}) ** {power}: the only power is 2. For others, see Concave.")
        return of_atom("square", self, text=f"{_operand(self)} ** 2")

    def __abs__(self) -> Expression:
        return of_atom("abs", self, text=f"abs({self})")

    def __iter__(self) -> NoReturn:
        raise InputError(f"Python cannot loop over {self}: use pr.sum, pr.min or pr.max on it.")

    def __le__(self, other: Expression | float) -> Constraint:
        return Constraint(self, "<=", as_expression(other))

    def __ge__(self, other: Expression | float) -> Constraint:
        return Constraint(self, ">=", as_expression(other))

    def __eq__(self, other: Expression | float) -> Constraint:  # type: ignore[override]
        return Constraint(self, "==", as_expression(other))

    def __lt__(self, other: Any) -> Constraint:
        raise InputError(
            "a strict inequality has no optimum: use <= or >=. For the least or the greatest of "
            "some expressions, use pr.min or pr.max."
        )

    __gt__ = __lt__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        parts = [(w, a.text if abs(w) == 1 else f"{abs(w):g} * {a.text}") for w, a in self.terms]
        if self.constant or not parts:
            parts.append((self.constant, f"{abs(self.constant):g}"))
        text = " ".join(f"{'-' if weight < 0 else '+'} {part}" for weight, part in parts)
        return text[2:] if text[0] == "+" else "-" + text[2:]

    @property
    def _is_constant(self) -> bool:
        """Whether the value is the same under every strategy."""
        return all(_is_constant_atom(atom) for _, atom in self.terms)


@dataclass(frozen=True, eq=False)
class Constraint:
    """Two expressions compared by `<=`, `>=` or `==`."""

    left: Expression
    sense: str
    right: Expression

    @property
    def excess(self) -> Expression:
        """The expression `g` of the standard form, `g ≤ 0` or `g = 0`."""
        difference = self.left - self.right
        return -difference if self.sense == ">=" else difference

    def __bool__(self) -> bool:
        raise InputError(f"{self} has no truth value. Write a <= b <= c as two constraints.")

    def __repr__(self) -> str:
        if [atom.kind for _, atom in self.left.terms] == ["stranded"]:
            return repr(self.left).replace("stranded", "reaches", 1)
        return f"{self.left} {self.sense} {self.right}"


def _operand(expression: Expression) -> str:
    """Its text, in brackets unless it is a single atom or a non-negative number."""
    if not expression.terms:
        is_plain = expression.constant >= 0
    else:
        (weight, atom), *others = expression.terms
        is_alone = weight == 1 and not others and not expression.constant
        is_plain = is_alone and atom.kind not in ("times", "over", "ratio", "square")
    return repr(expression) if is_plain else f"({expression})"


def _is_constant_atom(atom: Atom) -> bool:
    inner = atom.subexpressions
    has_constant_arguments = bool(inner) and all(part._is_constant for part in inner)
    return atom.nature is Nature.CONSTANT or has_constant_arguments


def varying_atoms(expression: Expression) -> Iterator[Atom]:
    """Every atom, at any depth, whose value a strategy can change."""
    for _, atom in expression.terms:
        if not _is_constant_atom(atom):
            yield atom
            for part in atom.subexpressions:
                yield from varying_atoms(part)


def as_expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, PageSet):
        raise InputError(f"{value.label} is a set, not a quantity: use rank({value.label}).")
    if isinstance(value, Named | Mapping | Path | list) or np.ndim(value) == 1:
        return table_atom(value, "the table")
    if not isinstance(value, Real):
        raise InputError(f"{value!r} is no expression and no number.")
    return Expression((), number("a number in an expression", value))


def table_atom(values: Any, name: str) -> Expression:
    """A value for each page of a vector, which messages call by this name."""
    return of_atom("table", as_table(values), text=name)


def operands(name: str, arguments: tuple[Any, ...], reduces: bool) -> tuple[Expression, ...]:
    """A function's arguments. One that `reduces` also takes one list, like Python's `max`."""
    if reduces and len(arguments) == 1 and isinstance(arguments[0], list | tuple | Iterator):
        arguments = tuple(arguments[0])
    if not arguments:
        raise InputError(f"{name}() needs at least one expression.")
    return tuple(map(as_expression, arguments))


def rank(pages: Pages) -> Expression:
    """The total PageRank of the pages, `Σ_{i ∈ pages} π_i`.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> round(pr.evaluate(web, pr.rank(["a", "b"])), 6)
        0.95
    """
    return of_sets("rank", pages)


def ranks(pages: Pages) -> Expression:
    """A vector with the PageRank of each of the pages.

    Arithmetic and comparisons are elementwise, with a scalar, a vector on the same pages, or a
    table of pages. `sum`, `min` and `max` reduce a vector to a scalar.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> others = pr.ranks(["5", "9"])
        >>> floors = {"floor": others >= 0.9 * pr.current(others)}
        >>> solution = pr.solve(nine.replace(constraints=floors), relax=True)
        >>> round(solution.constraints["floor"].price["9"], 3)
        2.573
    """
    return of_sets("ranks", pages)


def flows(sources: Pages, targets: Pages) -> Expression:
    """A vector with `flow(page, targets)` for each of the sources.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> round(pr.evaluate(web, pr.flows("all", "a"))["c"], 6)
        0.045
    """
    return of_sets("flows", sources, targets)


def sum(vector: Expression) -> Expression:
    """The sum of a vector's entries.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> round(pr.evaluate(web, pr.sum(pr.ranks("all"))), 6)
        1.0
    """
    if isinstance(vector, list | tuple | Iterator):
        parts: list[Any] = list(vector)
        totals = (sum(part) if part.is_vector else part for part in map(as_expression, parts))
        return as_expression(builtins.sum(totals))
    vector = as_expression(vector)
    if vector.is_vector:
        return of_atom("sum", vector, text=f"sum({vector})")
    for _, atom in vector.terms:
        if _looks_entrywise(atom):
            raise InputError(
                f"{atom.text} is one number, taken over all entries, so it has no sum. To add up "
                "the positive entries of a vector v, write sum(v + abs(v)) / 2."
            )
    return vector


def _looks_entrywise(atom: Atom) -> bool:
    """Whether it is like `max(0, vector)`, which other libraries take entry by entry."""
    inner = atom.subexpressions
    is_extreme = atom.kind == "max" or getattr(atom.arguments[0], "reduces", False)
    return is_extreme and len(inner) > 1 and any(part.is_vector for part in inner)


def max(*arguments: Expression | float) -> Expression:
    """The maximum of the arguments, taken over all the entries of any vector among them.

    It is convex: minimise it, or bound it from above.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> round(pr.evaluate(web, pr.max(pr.ranks("all"))), 4)
        0.4865
    """
    inner = operands("max", arguments, reduces=True)
    return of_atom("max", *inner, text=f"max({', '.join(map(repr, inner))})")


def flow(sources: Pages, targets: Pages) -> Expression:
    """The stationary flow `Σ ρ_ij` from the sources to the targets, where `ρ_ij = π_i P_ij`.

    It counts every move: by a link, by a jump from a dangling page, or by teleportation.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> round(pr.evaluate(web, pr.flow("c", "a") / pr.rank("c")), 6)  # 0.85 + 0.15 / 3
        0.9
    """
    return of_sets("flow", sources, targets)


def clicks(sources: Pages, targets: Pages) -> Expression:
    """The part of `flow(sources, targets)` that follows links, `α Σ π_i S_ij`.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> round(pr.evaluate(web, pr.clicks("c", "a") / pr.rank("c")), 6)  # the damping
        0.85
    """
    return of_sets("clicks", sources, targets)


def reward(table: Any, on: str = "clicks") -> Expression:
    """The long-run average reward per step, for a reward on each page or on each link.

    Args:
        table: a vector over pages or a matrix over links; a mapping from pages or from
            `(source, target)` pairs; or a CSV file with two or three columns.
        on: "clicks" earns a link's reward when it is followed; "moves" also on a jump or a
            teleportation from its source to its target.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> round(pr.evaluate(web, pr.reward({"c": 100})), 6)  # 100 for each visit to c
        5.0
    """
    with within("reward"):
        return of_atom("reward", as_table(table), one_of("on", on, ["clicks", "moves"]))


def visits(pages: Any, by: str | None = None) -> Expression:
    """The expected number of visits to the pages in one walk, its first and last page included.

    A walk starts by `teleport`. It ends on a page of `until`, or elsewhere with 1 less the damping.
    With `until=B`, `visits(B)` is the chance of reaching `B`, and `visits(~B)` the hitting time.

    Args:
        pages: a set. Or a table as for `reward`, for the expected total of a value that is earned
            on each page visited, or on each link followed. A file is given as a `Path`.
        by: "page" gives a vector, with the visits to each page of the set.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("b", "c")])
        >>> round(pr.evaluate(web, pr.visits(["a", "b"]), 1, teleport={"a": 1}, until="c"), 6)
        4.0
    """
    with within("visits"):
        if by is not None:
            one_of("by", by, ["page"])
        if is_table(pages) and by is not None:
            raise InputError('by="page" takes a set. Multiply that vector by the table.')
        if is_table(pages):
            return of_atom("visits", as_table(pages), None)
    pages = settled(pages)
    text = f"visits({label_of(pages)}" + (")" if by is None else ', by="page")')
    return of_atom("visits", pages, by, text=text)


def current(expression: Expression) -> Expression:
    """The value of the expression on the graph as given, as a constant scalar or vector.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> keep = pr.rank("9") >= 0.9 * pr.current(pr.rank("9"))
        >>> round(pr.solve(nine.replace(constraints=[keep]), relax=True).value, 4)
        0.4891
    """
    expression = as_expression(expression)
    return of_atom("current", expression, text=f"current({expression})")


def share(targets: Any) -> Expression:
    """The probability `Σ_j S_ij` that page `i`'s links lead to the targets; see `Weights.where`.

    Args:
        targets: a set. Or a table with a coefficient `c` for each target or each link, for
            `Σ_j c_ij S_ij`; a missing one is 0. A file is given as a `Path`.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> control = pr.Weights("2", where=[pr.share("1") <= 0.6])
        >>> solution = pr.solve(pr.Problem(web, [control], maximize=pr.rank("1")))
        >>> [(change.target, round(change.share, 6)) for change in solution.changes]
        [('1', 0.6), ('3', 0.4)]
        >>> control = pr.Weights("2", where=[pr.share({"1": 0.1, "3": 0.9}) >= 0.3])
        >>> solution = pr.solve(pr.Problem(web, [control], maximize=pr.rank("1")))
        >>> [(change.target, round(change.share, 6)) for change in solution.changes]
        [('1', 0.75), ('3', 0.25)]
    """
    if is_table(targets):
        with within("share"):
            return of_atom("share", as_table(targets))
    return of_sets("share", targets)


def of_sets(kind: str, *sets: Pages) -> Expression:
    sets = tuple(map(settled, sets))
    return of_atom(kind, *sets, text=f"{kind}({', '.join(map(label_of, sets))})")


def of_atom(kind: str, *arguments: Any, text: str = "") -> Expression:
    return Expression(((1.0, Atom(kind, arguments, text or f"{kind}(…)")),))
