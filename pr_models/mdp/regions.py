"""The linear description of one state's actions, checked and in one form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.mdp.actions import Polytope, Separation
from pr_models.mdp.process import as_matrix, as_vector
from pr_models.numerics.arrays import Array, Sparse, first_flagged

#: An inequality `c·a ≤ b` from a separation oracle.
Cut = tuple[Array, float]


@dataclass(frozen=True, eq=False)
class Region:
    """`matrix @ a ≤ bound`, with `=` on the flagged rows, and `lower ≤ a ≤ upper`."""

    matrix: Sparse
    bound: Array
    equality: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, given: Polytope | Separation) -> Region:
        """Of a separation oracle only the bounds are known."""
        size = len(as_vector(given.rewards))
        if isinstance(given, Polytope):
            inequalities = _rows("ub", given.A_ub, given.b_ub, size)
            equations = _rows("eq", given.A_eq, given.b_eq, size)
        else:
            inequalities = equations = (sp.csr_array((0, size)), np.zeros(0))
        matrices, bounds = zip(inequalities, equations, strict=True)
        equality = np.repeat([False, True], list(map(len, bounds)))
        lower = _bounds("lower", -np.inf if given.lower is None else given.lower, size, size)
        upper = _bounds("upper", np.inf if given.upper is None else given.upper, size, size)
        return cls(sp.vstack(matrices, "csr"), np.concatenate(bounds), equality, lower, upper)

    def with_cuts(self, cuts: tuple[Cut, ...]) -> Region:
        if not cuts:
            return self
        normals, bounds = zip(*cuts, strict=True)
        return replace(
            self,
            matrix=sp.vstack([self.matrix, sp.csr_array(np.array(normals))], "csr"),
            bound=np.append(self.bound, bounds),
            equality=np.append(self.equality, np.zeros(len(cuts), bool)),
        )


def _rows(part: str, matrix: Any, bound: Any, size: int) -> tuple[Sparse, Array]:
    if matrix is None and bound is None:
        return sp.csr_array((0, size)), np.zeros(0)
    matrix = as_matrix(matrix)
    if matrix.shape[1] != size or not np.isfinite(matrix.data).all():
        raise _malformed(part, size)
    bound = _bounds(part, bound, matrix.shape[0], size)
    # Only an inequality with the bound +∞ always holds, and may be left out.
    impossible = first_flagged(np.isinf(bound) if part == "eq" else np.isneginf(bound))
    if impossible is not None:
        raise InputError(
            f"the polytope's b_{part}[{impossible}] is {bound[impossible]}, which no action can "
            "meet: give a finite number, or leave that row out."
        )
    finite = np.flatnonzero(np.isfinite(bound))
    return matrix[finite], bound[finite]


def _bounds(part: str, given: Any, count: int, size: int) -> Array:
    bound = as_vector(given)
    if bound.shape not in ((1,), (count,)) or np.isnan(bound).any():
        raise _malformed(part, size)
    return np.array(np.broadcast_to(bound, count))


def _malformed(part: str, size: int) -> InputError:
    return InputError(
        f"the polytope's {part} part needs finite numbers, a column for each of the {size} "
        "coordinates, and a bound for each row."
    )
