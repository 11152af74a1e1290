"""A programme as cvxpy variables and constraints."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from pr_models.formulations.programme import Programme, Variables
from pr_models.numerics.arrays import Array, Sparse


class CvxpyForm:
    """One vector variable, and one labelled constraint, for each block of the programme.

    For a block of free variables that has a unit in `units`, the cvxpy variable counts in those.
    """

    def __init__(self, programme: Programme, units: Mapping[str, float] | None = None) -> None:
        self.programme = programme
        self.units = np.ones(programme.width)
        for name, unit in (units or {}).items():
            self.units[programme.variables[name].places] = unit
        filled = ((name, block) for name, block in programme.variables.items() if len(block.lower))
        self.variables = {name: _variable(name, block) for name, block in filled}
        self.blocks: dict[str, Any] = {}
        for name, rows in programme.rows.items():
            left = self.linear(rows.matrix)
            constraint = left == rows.bound if rows.equality else left <= rows.bound
            self.blocks[name] = constraint.set_label(name)
        gain = cp.sum(self.linear(programme.cost)) + programme.offset
        self.objective = cp.Maximize(gain) if programme.sense > 0 else cp.Minimize(-gain)

    def linear(self, matrix: Sparse) -> Any:
        """An expression of the programme as a cvxpy vector."""
        columns = self.programme.fit(matrix).tocsc()
        columns.data = columns.data * np.repeat(self.units, np.diff(columns.indptr))
        blocks = self.programme.variables
        parts = [(columns[:, blocks[name].places], x) for name, x in self.variables.items()]
        # An expression that is 0 still needs one term, to give it its shape.
        used = [(part, x) for part, x in parts if part.nnz] or parts[:1]
        terms = [part @ x for part, x in used]
        return sum(terms[1:], terms[0])

    def point(self) -> Array | None:
        """The values of the variables, if cvxpy has set them."""
        point = np.zeros(self.programme.width)
        for name, variable in self.variables.items():
            if variable.value is not None:
                point[self.programme.variables[name].places] = variable.value
        point *= self.units
        return point if any(x.value is not None for x in self.variables.values()) else None

    def duals(self) -> dict[str, Array]:
        """With constants on the right, cvxpy's duals have the programme's sign for either sense."""
        found = {name: block.dual_value for name, block in self.blocks.items()}
        return {name: np.ravel(dual) for name, dual in found.items() if dual is not None}


def _variable(name: str, block: Variables) -> Any:
    bounds = [block.lower, block.upper]
    return cp.Variable(len(block.lower), name=name, bounds=bounds, integer=block.integer)
