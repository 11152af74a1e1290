"""Translate expressions into cvxpy or Pyomo.

The form, sparse or dense, writes the linear atoms in its variables. The library has the functions.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from pr_models.language.atoms import Nature, kinds_of
from pr_models.language.expressions import Atom, Constraint, Expression, varying_atoms
from pr_models.language.vectors import pages_of
from pr_models.numerics.arrays import Array
from pr_models.problems.problem import Problem, model_of

CURVED = kinds_of(Nature.CURVED)
COUNTS = kinds_of(Nature.COUNT)


class LinkFlows(NamedTuple):
    """For some links: `π_i S_ij`, the same at the present share, `π_i`, and the page `i`."""

    flow: Any
    kept: Any
    mass: Any
    source: Array


class Functions(Protocol):
    """One library's functions. Each raises an error that names the atom if it has no such one."""

    def times(self, factors: Any, values: Any) -> Any: ...

    def total(self, values: Any) -> Any: ...

    def least(self, parts: Sequence[Any]) -> Any: ...

    def absolute(self, values: Any) -> Any: ...

    def concave(self, atom: Atom, arguments: Sequence[Any]) -> Any: ...

    def distance(self, atom: Atom, moves: LinkFlows) -> Any: ...


class Atoms(Protocol):
    def holds(self, atom: Atom) -> bool: ...

    def linear(self, atom: Atom, pages: Array | None) -> Any: ...

    def moves(self) -> LinkFlows:
        """All that the controlled pages have or may get."""


class Translator:
    """`entropy` translates that atom, which needs both the form and the library."""

    def __init__(self, problem: Problem, atoms: Atoms, functions: Functions, entropy: Any) -> None:
        self._problem = problem
        self._atoms = atoms
        self._functions = functions
        self._entropy = entropy

    def pages(self, *expressions: Expression) -> Array | None:
        """Those of the entries, if any of the expressions is a vector."""
        is_vector = any(expression.is_vector for expression in expressions)
        return pages_of(self._problem.graph, *expressions) if is_vector else None

    def translate(self, expression: Expression) -> Any:
        return self._expression(expression, self.pages(expression))

    def sides(self, constraint: Constraint) -> tuple[Any, Any]:
        pages = self.pages(constraint.left, constraint.right)
        return self._expression(constraint.left, pages), self._expression(constraint.right, pages)

    def _expression(self, expression: Expression, pages: Array | None) -> Any:
        parts = []
        for weight, atom in expression.terms:
            part = self._atom(atom, pages if atom.is_vector else None)
            parts.append(part if weight == 1 else float(weight) * part)
        if expression.constant or not parts:
            parts.append(float(expression.constant))
        return sum(parts[1:], parts[0])

    def _atom(self, atom: Atom, pages: Array | None) -> Any:
        functions = self._functions
        first, *rest = atom.arguments
        if not kinds_in(alone(atom)):
            return self._number(alone(atom), pages)
        if self._atoms.holds(atom):
            return self._atoms.linear(atom, pages)
        if atom.kind in ("times", "over"):
            number = self._number(rest[0], pages)
            factor = number if atom.kind == "times" else 1 / number
            return functions.times(factor, self._expression(first, pages))
        if atom.kind == "sum":
            return functions.total(self.translate(first))
        if atom.kind == "square":
            return self._expression(first, pages) ** 2
        if atom.kind == "abs":
            return functions.absolute(self._expression(first, pages))
        if atom.kind == "max":
            return -functions.least([-self.translate(part) for part in atom.arguments])
        if atom.kind == "moved":
            return functions.distance(atom, self._atoms.moves())
        if atom.kind == "entropy":
            return self._entropy(atom)
        if atom.kind != "concave":
            raise atom.unsupported_by("a native model")
        if first.reduces:
            return functions.least([self.translate(part) for part in rest])
        return functions.concave(atom, [self._expression(part, pages) for part in rest])

    def _number(self, expression: Expression, pages: Array | None) -> Any:
        """The value of an expression that no strategy changes."""
        model = model_of(self._problem)
        if pages is not None and expression.is_vector:
            return model.compiler.vector(expression, pages).values(model.surfer.present)
        return float(model.compiler.scalar(expression).value(model.surfer.present))


def alone(atom: Atom) -> Expression:
    return Expression(((1.0, atom),))


def kinds_in(expression: Expression) -> set[str]:
    """The kinds of the atoms, at any depth, whose value a strategy can change."""
    return {atom.kind for atom in varying_atoms(expression)}


def compared(left: Any, sense: str, right: Any) -> Any:
    if sense == "==":
        return left == right
    return left <= right if sense == "<=" else left >= right
