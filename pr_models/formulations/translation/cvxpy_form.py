"""A programme as cvxpy variables and constraints, and the nonlinear atoms in cvxpy."""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from pr_models.errors import InputError
from pr_models.formulations.programme import Programme, Variables
from pr_models.formulations.translation.translator import LinkFlows
from pr_models.language.concave import DISTANCES
from pr_models.language.expressions import Atom
from pr_models.numerics.arrays import Array, Sparse, scale_columns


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
        self.places = {x: programme.variables[name].places for name, x in self.variables.items()}
        self.blocks: dict[str, Any] = {}
        for name, rows in programme.rows.items():
            left = self.linear(rows.matrix)
            constraint = left == rows.bound if rows.equality else left <= rows.bound
            self.blocks[name] = constraint.set_label(name)
        gain = cp.sum(self.linear(programme.cost)) + programme.offset
        self.objective = cp.Maximize(gain) if programme.sense > 0 else cp.Minimize(-gain)

    def linear(self, matrix: Sparse) -> Any:
        """An expression of the programme as a cvxpy vector."""
        columns = scale_columns(self.programme.fit(matrix), self.units).tocsc()
        parts = [(columns[:, place], x) for x, place in self.places.items()]
        # An expression that is 0 still needs one term, to give it its shape.
        used = [(part, x) for part, x in parts if part.nnz] or parts[:1]
        terms = [part @ x for part, x in used]
        return sum(terms[1:], terms[0])

    def point(self) -> Array | None:
        """The values of the variables, if cvxpy has set them."""
        point = point_of(self.places, self.programme.width)
        return None if point is None else point * self.units

    def duals(self) -> dict[str, Array]:
        """With constants on the right, cvxpy's duals have the programme's sign for either sense."""
        found = {name: block.dual_value for name, block in self.blocks.items()}
        return {name: np.ravel(dual) for name, dual in found.items() if dual is not None}


def point_of(places: Mapping[Any, slice], width: int) -> Array | None:
    """Each variable's value at its place. None if no variable has one."""
    known = [variable for variable in places if variable.value is not None]
    point = np.zeros(width)
    for variable in known:
        point[places[variable]] = np.ravel(variable.value, order="F")
    return point if known else None


def _variable(name: str, block: Variables) -> Any:
    bounds = [block.lower, block.upper]
    return cp.Variable(len(block.lower), name=name, bounds=bounds, integer=block.integer)


class CvxpyFunctions:
    times = staticmethod(cp.multiply)
    total = staticmethod(cp.sum)
    absolute = staticmethod(cp.abs)

    def least(self, parts: Sequence[Any]) -> Any:
        return cp.min(cp.hstack([cp.vec(part, order="C") for part in parts]))

    def concave(self, atom: Atom, arguments: Sequence[Any]) -> Any:
        form = atom.arguments[0].cvxpy
        found = None if form is None else form(*map(in_cvxpy, arguments))
        if found is None or isinstance(found, tuple):
            raise InputError(f"{atom.text} is not one cvxpy expression: give its Concave one.")
        return found

    def distance(self, atom: Atom, moves: LinkFlows) -> Any:
        if atom.arguments[0].value is not DISTANCES["l2"].value:
            return -cp.sum(self.concave(atom, [moves.flow, moves.kept, moves.mass]))
        steps = moves.flow - moves.kept
        rows = [np.flatnonzero(moves.source == page) for page in np.unique(moves.source)]
        return cp.sum(cp.hstack([cp.norm(steps[row]) for row in rows]))


def in_cvxpy(value: Any) -> Any:
    return value if isinstance(value, cp.Expression) else cp.Constant(value)
