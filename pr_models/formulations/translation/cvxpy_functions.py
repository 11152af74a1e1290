"""The nonlinear atoms in cvxpy."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from pr_models.errors import InputError
from pr_models.formulations.translation.translator import LinkFlows
from pr_models.language.concave import DISTANCES
from pr_models.language.expressions import Atom


class CvxpyFunctions:
    def times(self, factors: Any, values: Any) -> Any:
        return cp.multiply(factors, values)

    def total(self, values: Any) -> Any:
        return cp.sum(values)

    def least(self, parts: Sequence[Any]) -> Any:
        return cp.min(cp.hstack([cp.vec(part, order="C") for part in parts]))

    def absolute(self, values: Any) -> Any:
        return cp.abs(values)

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
