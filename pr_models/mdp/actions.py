"""The action set of one state of a well-described MDP (the paper's Definition 3).

An action is a vector `a` of `L` coordinates, and its reward and transition row are linear in it:

    r(i, a) = a·rewards        p(· | i, a) = a @ transitions

Listed actions are the vertices of a simplex. Other action sets are *implicit*: a polytope, given by
its inequalities or by an oracle.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.numerics.arrays import Array, Sparse, csr, first_flagged

#: An inequality `c·a ≤ b` from a separation oracle.
Cut = tuple[Array, float]


@dataclass(frozen=True, eq=False)
class Listed:
    """A finite list of actions, each with a row of `transitions` and one of the `rewards`.

    Example:
        >>> stay_or_go = pr.mdp.Listed([[1, 0], [0, 1]], rewards=[1, 3])
        >>> rest = pr.mdp.Listed([[1, 0]], [0])
        >>> pr.solve_mdp(pr.MDP.from_actions([stay_or_go, rest])).policy
        array([1, 0])
    """

    transitions: Any
    rewards: Any


@dataclass(frozen=True, eq=False)
class Polytope:
    """The actions with `A_ub a ≤ b_ub`, `A_eq a = b_eq` and `lower ≤ a ≤ upper`.

    An action is a vector `a` that earns `a @ rewards`, and moves by `a @ transitions`.

    Example:
        >>> stay_or_go = [[1, 0], [0, 1]]
        >>> busy = pr.mdp.Polytope(stay_or_go, [1, 1], A_eq=[[1, 1]], b_eq=[1], upper=0.75)
        >>> rest = pr.mdp.Listed([[1, 0]], [0])
        >>> round(pr.solve_mdp(pr.MDP.from_actions([busy, rest])).value, 6)
        0.8
    """

    transitions: Any
    rewards: Any
    _: KW_ONLY
    A_ub: Any = None
    b_ub: Any = None
    A_eq: Any = None
    b_eq: Any = None
    lower: Any = 0.0
    upper: Any = np.inf


@dataclass(frozen=True, eq=False)
class Oracle:
    """Actions as in `Polytope`, but known only through a function that finds the best one.

    `maximize(c)` returns an action `a` with the highest `c·a`.

    Example:
        >>> def best(c):
        ...     return [0.75, 0.25] if c[0] > c[1] else [0.25, 0.75]
        >>> busy = pr.mdp.Oracle([[1, 0], [0, 1]], [1, 1], maximize=best)
        >>> rest = pr.mdp.Listed([[1, 0]], [0])
        >>> round(pr.solve_mdp(pr.MDP.from_actions([busy, rest])).value, 6)
        0.8
    """

    transitions: Any
    rewards: Any
    maximize: Callable[[Array], Any]


@dataclass(frozen=True, eq=False)
class Separation:
    """Actions as in `Polytope`, but known only through a function that tests a vector.

    `separate(a)` returns None for an action, or `(c, b)` with `c·x ≤ b < c·a` for all actions x.
    All actions lie between `lower` and `upper`, which must be finite.

    Example:
        >>> def cut(a):
        ...     sign = 1 if sum(a) > 1 else -1
        ...     return ([sign, sign], sign) if abs(sum(a) - 1) > 1e-9 else None
        >>> busy = pr.mdp.Separation([[1, 0], [0, 1]], [1, 1], separate=cut, upper=0.75)
        >>> rest = pr.mdp.Listed([[1, 0]], [0])
        >>> round(pr.solve_mdp(pr.MDP.from_actions([busy, rest])).value, 6)
        0.8
    """

    transitions: Any
    rewards: Any
    separate: Callable[[Array], tuple[Any, float] | None]
    _: KW_ONLY
    lower: Any = 0.0
    upper: Any = 1.0


Implicit: TypeAlias = Polytope | Oracle | Separation


def Intervals(lower: Any, upper: Any, rewards: Any) -> Polytope:
    """Any distribution over the next state between these bounds.

    The policy picks the distribution, so the value is the best case, not the worst case of a robust
    MDP. `rewards` is one number, or one for each next state.

    Example:
        >>> busy = pr.mdp.Intervals([0.2, 0.25], [0.75, 0.8], rewards=1)
        >>> rest = pr.mdp.Listed([[1, 0]], [0])
        >>> round(pr.solve_mdp(pr.MDP.from_actions([busy, rest])).value, 6)
        0.8
    """
    lower = np.asarray(lower, float)
    upper = np.asarray(upper, float)
    if lower.ndim != 1 or lower.shape != upper.shape or np.shape(rewards) not in ((), lower.shape):
        raise InputError("intervals need a lower and an upper bound for each state.")
    used = np.flatnonzero((upper != 0) | (lower != 0))
    transitions = csr(1, np.arange(len(used)), used, (len(used), len(lower)))
    earned = np.broadcast_to(np.asarray(rewards, float), lower.shape)[used]
    bounds = {"lower": np.maximum(lower[used], 0), "upper": upper[used]}
    return Polytope(transitions, earned, A_eq=np.ones((1, len(used))), b_eq=[1.0], **bounds)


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
        if isinstance(given, Separation):
            given = Polytope(given.transitions, given.rewards, lower=given.lower, upper=given.upper)
        A_ub, b_ub = _constraints("ub", given.A_ub, given.b_ub, size)
        A_eq, b_eq = _constraints("eq", given.A_eq, given.b_eq, size)
        equality = np.repeat([False, True], [len(b_ub), len(b_eq)])
        lower = _bounds("lower", -np.inf if given.lower is None else given.lower, size, size)
        upper = _bounds("upper", np.inf if given.upper is None else given.upper, size, size)
        return cls(sp.vstack([A_ub, A_eq], "csr"), np.append(b_ub, b_eq), equality, lower, upper)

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


def _constraints(part: str, matrix: Any, bound: Any, size: int) -> tuple[Sparse, Array]:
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


def as_vector(given: Any) -> Array:
    try:
        dense = given.toarray() if hasattr(given, "toarray") else given
        return np.atleast_1d(np.array(dense, float))
    except (TypeError, ValueError):
        raise InputError("expected numbers in a regular array.") from None


def as_matrix(given: Any) -> Sparse:
    if not sp.issparse(given):
        given = as_vector(given)
    if np.ndim(given) != 2:
        raise InputError(f"expected a matrix, not an array of shape {np.shape(given)}.")
    matrix: Sparse = sp.csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()  # SciPy's search for components never ends on repeated entries
    return matrix
