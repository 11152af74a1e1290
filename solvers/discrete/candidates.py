"""Strategies of whole links, evaluated exactly and compared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pr_models.compiled.model import NEARLY_MET, STRICT
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.web.chain import Chain


@dataclass(frozen=True, eq=False)
class Candidate:
    """A strategy of whole links, evaluated exactly."""

    strategy: Sparse
    chain: Chain
    values: Array  # the objective, then the excess of each row
    feasible: bool


def evaluated(dynamic: DynamicProgramme, strategy: Sparse, guess: Array | None = None) -> Candidate:
    model = dynamic.model
    chain = model.chain(strategy, guess)
    values = np.concatenate([functional.values(chain) for functional in model.functionals])
    limits = [NEARLY_MET if r.equality else STRICT for r in model.couplings]
    feasible = values[0] > -np.inf and all(
        r.violation(chain) <= limit for r, limit in zip(model.couplings, limits, strict=True)
    )
    return Candidate(strategy, chain, values, feasible)


def better(one: Candidate | None, other: Candidate | None) -> Candidate | None:
    """The feasible one with the higher value; the first on a tie."""
    feasible = [point for point in (one, other) if point is not None and point.feasible]
    return max(feasible, key=lambda point: point.values[0], default=None)
