"""Strategies of whole links, evaluated exactly and compared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pr_models.compiled.model import NEARLY_MET, STRICT, Model
from pr_models.numerics.arrays import Array, Sparse, csr, replace_rows, scale_rows
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.web.chain import Chain, rows_of_weights


@dataclass(frozen=True, eq=False)
class Candidate:
    """A strategy of whole links, evaluated exactly."""

    strategy: Sparse
    chain: Chain
    values: Array  # the objective, then the excess of each row
    feasible: bool


def evaluated(dynamic: DynamicProgramme, strategy: Sparse, guess: Array | None = None) -> Candidate:
    return on_chain(dynamic.model, strategy, dynamic.model.chain(strategy, guess))


def on_chain(model: Model, strategy: Sparse, chain: Chain) -> Candidate:
    """For a strategy whose chain is known."""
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


def with_links(model: Model, source: Array, target: Array) -> Sparse:
    """The present rows with some new links."""
    pages = np.unique(source)
    totals = np.zeros(model.surfer.size + 1)
    totals[pages] = model.surfer.links.totals[pages]
    weights = scale_rows(model.present, totals) + csr(1, source, target, model.present.shape)
    weights.eliminate_zeros()
    return replace_rows(model.present, rows_of_weights(weights, pages), pages)
