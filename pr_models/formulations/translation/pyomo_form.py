"""A programme as a Pyomo model whose components are indexed by the user's names."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import EqualityExpression, InequalityExpression, LinearExpression
from pyomo.core.expr.numeric_expr import MonomialTermExpression

from pr_models.formulations.programme import Programme, Rows, Variables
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

    def point(self) -> Array | None:
        """The values of the variables, if a solver has set them."""
        values = [variable.value for variable in self.columns]
        if all(value is None for value in values):
            return None
        return np.array([value or 0.0 for value in values])

    def _add_variables(self, name: str, block: Variables) -> None:
        domain = pyo.Integers if block.integer else pyo.Reals
        index = self._index(block.keys)
        component = pyo.Var(*index, domain=domain)
        self.model.add_component(name, component)
        columns = list(component.values())
        for column, lower, upper in zip(
            columns, block.lower.tolist(), block.upper.tolist(), strict=True
        ):
            column.lower = lower if lower > -np.inf else None
            if upper < np.inf:
                column.upper = upper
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
        if len(keys) == 1:
            return [[label[0] for label in labels]]
        return [labels]
