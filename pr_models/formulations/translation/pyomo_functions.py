"""The nonlinear atoms in Pyomo. A vector is a NumPy array of Pyomo expressions."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from pyomo.core.expr.numeric_expr import MonomialTermExpression

from pr_models.errors import InputError
from pr_models.formulations.translation.translator import LinkFlows, compared
from pr_models.language.concave import DISTANCES
from pr_models.language.expressions import Atom
from pr_models.numerics.arrays import Array


class PyomoFunctions:
    """A piecewise linear function is a new variable in `model.pr_least`, held below its pieces."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.minima: list[tuple[Any, list[Any]]] = []
        self.rows: list[Any] = []

    def times(self, factors: Any, values: Any) -> Any:
        return factors * values

    def total(self, values: Any) -> Any:
        return pyo.quicksum(entries(values))

    def least(self, parts: Sequence[Any]) -> Any:
        if not self.minima:
            self.model.pr_least = pyo.VarList()
            self.model.pr_below = pyo.ConstraintList()
        pieces = [piece for part in parts for piece in entries(part)]
        variable = self.model.pr_least.add()
        self.rows += [self.model.pr_below.add(variable <= piece) for piece in pieces]
        self.minima.append((variable, pieces))
        return variable

    def absolute(self, values: Any) -> Any:
        found = [-self.least([entry, -entry]) for entry in entries(values)]
        return vector(found) if isinstance(values, np.ndarray) else found[0]

    def concave(self, atom: Atom, arguments: Sequence[Any]) -> Any:
        refuse(atom)

    def distance(self, atom: Atom, moves: LinkFlows) -> Any:
        if atom.arguments[0].value is not DISTANCES["l1"].value:
            refuse(atom)
        return self.total(self.absolute(moves.flow - moves.kept))

    def relations(self, left: Any, sense: str, right: Any) -> list[Any]:
        """One for each entry. Pyomo takes no comparison of two numbers, so one gets a variable."""
        anchor = next(self.model.component_data_objects(pyo.Var))
        found = []
        for one, other in np.broadcast(vector(entries(left)), vector(entries(right))):
            if isinstance(one, Real) and isinstance(other, Real):
                one = LinearExpression([one, MonomialTermExpression((0.0, anchor))])
            found.append(compared(one, sense, other))
        return found

    def tighten(self) -> None:
        """Give each new variable the value of its function, which a solver need not have done."""
        for variable, pieces in self.minima:
            values = [pyo.value(piece, exception=False) for piece in pieces]
            if None not in values:
                variable.set_value(min(values))


def refuse(atom: Atom) -> NoReturn:
    raise InputError(
        f"Pyomo cannot hold {atom.text}, which is neither piecewise linear nor a square. Use "
        "to_cvxpy, or solve."
    )


def vector(items: Sequence[Any]) -> Array:
    return np.fromiter(items, object, len(items))


def entries(values: Any) -> list[Any]:
    return values.tolist() if isinstance(values, np.ndarray) else [values]
