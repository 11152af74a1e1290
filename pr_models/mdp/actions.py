"""The actions of one state, as the paper's well-described processes have them.

An action is a vector `a` of `L` coordinates. It earns `a·rewards` and moves by `a @ transitions`,
where `transitions` has a row for each coordinate and a column for each state.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np

from pr_models.errors import InputError
from pr_models.numerics.arrays import Array, csr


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

    `rewards` is one number, or one for each next state.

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
    moves = csr(1, np.arange(len(used)), used, (len(used), len(lower)))
    earned = np.broadcast_to(np.asarray(rewards, float), lower.shape)[used]
    bounds = {"lower": np.maximum(lower[used], 0), "upper": upper[used]}
    return Polytope(moves, earned, A_eq=np.ones((1, len(used))), b_eq=[1.0], **bounds)
