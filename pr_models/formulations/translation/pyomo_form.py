"""A programme as a Pyomo model that is indexed by the user's names, and the nonlinear atoms.

A vector is a NumPy array of Pyomo expressions.
"""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import EqualityExpression, InequalityExpression, LinearExpression
from pyomo.core.expr.numeric_expr import MonomialTermExpression

from pr_models.errors import InputError
from pr_models.formulations.programme import Programme, Rows, Variables
from pr_models.formulations.translation.translator import LinkFlows, compared
from pr_models.language.concave import DISTANCES
from pr_models.language.expressions import Atom
from pr_models.numerics.arrays import Array, Sparse


class PyomoForm:
    """One `Var` or `Constraint` for each block of the programme, and `objective`."""

    def __init__(self, programme: Programme) -> None:
        self.programme = programme
        self.model = pyo.ConcreteModel("pr_models")
        self.columns: list[Any] = []
        self.rows: list[Any] = []
        with PauseGC():
            for name, variables in programme.variables.items():
                self._add_variables(name, variables)
            for name, rows in programme.rows.items():
                self._add_rows(name, rows)
        sense = programme.sense
        value = self.linear(sense * programme.cost)[0] + sense * programme.offset
        direction = pyo.maximize if sense > 0 else pyo.minimize
        self.model.objective = pyo.Objective(expr=value, sense=direction)

    def linear(self, matrix: Sparse) -> list[Any]:
        """An expression of the programme as one Pyomo expression for each row."""
        variables = map(self.columns.__getitem__, matrix.indices.tolist())
        terms = list(map(MonomialTermExpression, zip(matrix.data.tolist(), variables, strict=True)))
        starts = matrix.indptr.tolist()
        nothing = [MonomialTermExpression((0.0, self.columns[0]))]
        return [LinearExpression(terms[a:b] or nothing) for a, b in pairwise(starts)]

    def _add_variables(self, name: str, block: Variables) -> None:
        domain = pyo.Integers if block.integer else pyo.Reals
        index = self._index(block.keys)
        component = pyo.Var(*index, domain=domain)
        self.model.add_component(name, component)
        columns = list(component.values())
        bounds = zip(block.lower.tolist(), block.upper.tolist(), strict=True)
        for column, (lower, upper) in zip(columns, bounds, strict=True):
            column.bounds = lower, upper
        self.columns += columns

    def _add_rows(self, name: str, block: Rows) -> None:
        sides = zip(self.linear(block.matrix), block.bound.tolist(), strict=True)
        rules = [
            EqualityExpression(pair) if block.equality else InequalityExpression(pair, False)
            for pair in sides
        ]
        index = self._index(block.keys)
        rule = dict(zip(index[0], rules, strict=True)) if index else rules[0]
        component = pyo.Constraint(*index, rule=rule)
        self.model.add_component(name, component)
        self.rows += component.values()

    def _index(self, keys: tuple[Array, ...]) -> list[list[Any]]:
        """The index set of a component, in a list that is empty if the component is a scalar."""
        if not keys:
            return []
        labels = self.programme.labels(keys)
        return [labels if len(keys) > 1 else [label for (label,) in labels]]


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


def point_of(columns: list[Any]) -> Array | None:
    """The values of the variables, if a solver has set them."""
    values = [variable.value for variable in columns]
    if all(value is None for value in values):
        return None
    return np.array([value or 0.0 for value in values])


def refuse(atom: Atom) -> NoReturn:
    raise InputError(
        f"Pyomo cannot hold {atom.text}, which is neither piecewise linear nor a square. Use "
        "to_cvxpy, or solve."
    )


def vector(items: Sequence[Any]) -> Array:
    return np.fromiter(items, object, len(items))


def entries(values: Any) -> list[Any]:
    return values.tolist() if isinstance(values, np.ndarray) else [values]
