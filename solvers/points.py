"""Strategies of whole links, evaluated exactly and compared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pr_models.arrays import Array, Sparse
from pr_models.chain import Chain
from pr_models.model import NEARLY_MET, STRICT
from pr_models.solvers.dynamic import Dynamic


@dataclass(frozen=True, eq=False)
class Point:
    """A strategy of whole links, evaluated exactly."""

    strategy: Sparse
    chain: Chain
    values: Array  # the objective, then each excess
    feasible: bool


def evaluated(dynamic: Dynamic, strategy: Sparse, guess: Array | None = None) -> Point:
    model = dynamic.model
    chain = model.chain(strategy, guess)
    values = np.array([form.value(chain) for form in model.forms])
    limits = [NEARLY_MET if r.equality else STRICT for r in model.requirements]
    feasible = values[0] > -np.inf and all(
        r.violation(chain) <= limit for r, limit in zip(model.requirements, limits, strict=True)
    )
    return Point(strategy, chain, values, feasible)


def better(one: Point | None, other: Point | None) -> Point | None:
    """The feasible one with the higher value; the first on a tie."""
    feasible = [point for point in (one, other) if point is not None and point.feasible]
    return max(feasible, key=lambda point: point.values[0], default=None)
