"""Concave problems on large graphs: simplicial decomposition on the dynamic-programming oracle.

The problem is linearised at the best mixture of the strategies found so far. Policy iteration on
that linear reward gives a bound and a new strategy. This is the fully corrective Frank–Wolfe
method. It stops when the bound is within the gap of the mixture. It lists no candidate link, and
suits terms of few pieces.
"""

from typing import NamedTuple

import numpy as np

from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.linearisation import linearised
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, by_falling
from pr_models.solvers.dynamic.incumbent import Incumbent
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.lagrangian.concave_master import ConcaveColumn, ConcaveMaster
from pr_models.solvers.lagrangian.soft_iteration import SoftIteration
from pr_models.solvers.lagrangian.soft_rows import has_soft_rows
from pr_models.solvers.lagrangian.strategy_pool import mixed_rows
from pr_models.solvers.newton import interior_point
from pr_models.solvers.run import Outcome
from pr_models.solvers.stalling import Patience


class Tuning(NamedTuple):
    max_rounds: int = 400  # convergence can be sublinear, and then never counts as a stall
    max_stalls: int = 15  # the gap does not fall monotonically
    progress: float = 0.95  # the gap plus the violation must fall by this factor
    kept_columns: int = 50  # each holds a strategy and a PageRank in memory
    refuting_gap: float = 1e-9  # tight, as that bound may have to prove infeasibility


TUNING = Tuning()


def solve_by_decomposition(dynamic: DynamicProgramme) -> Outcome:
    """Frank–Wolfe converges slowly on an entropy, so second-order methods are tried first."""
    model, best = dynamic.model, Incumbent(dynamic.entrywise())
    if best.is_open and has_soft_rows(model):
        SoftIteration(best).solve()
    has_entropy = any(isinstance(term, Entropy) for term in model.terms)
    if best.is_open and has_entropy and not interior_point.obstacle(model):
        interior_point.follow_path(best)
    if best.is_open and not has_soft_rows(model):
        _decompose(best)
    return best.outcome()


def _decompose(best: Incumbent) -> None:
    dynamic, model, run = best.dynamic, best.model, best.run
    columns = [ConcaveColumn.of(model, dynamic.least_change(), None)]
    master = ConcaveMaster(model, columns[0])
    bias = np.zeros(model.surfer.size + 1)
    patience = Patience(TUNING.max_stalls, TUNING.progress)
    for _ in range(TUNING.max_rounds):
        found, tangents = master.solve(columns, tolerance=run.gap * max(best.gap, run.gap) / 1e3)
        used = by_falling(found.weights, found.weights > 0)
        kept = [columns[k] for k in used]
        mixture = _mixture(model, kept, found.weights[used])
        best.offer(mixture.strategy, mixture.chain)
        linear = linearised(model, tangents)
        reward = linear.lagrangian(found.duals)
        vertex = dynamic.policy_iteration(reward, max(best.gap, run.gap) / 10, bias)
        bias = vertex.bias
        best.prove(tangents, bias[:-1], found.duals, tighten=False)
        if found.violation > 0:
            ray = dynamic.policy_iteration(linear.lagrangian(found.duals, 0), TUNING.refuting_gap)
            best.prove(tangents, ray.bias[:-1], found.duals, weight=0.0, tighten=ray.bound < 0)
        run.report("decomposition", best.gap)
        patience.record_gap(best.gap + found.violation)
        if not best.is_open or patience.is_exhausted():
            return
        if patience.stalls:
            # At a kink, a column of weight 0 still decides the duals. Dropping it would cycle.
            kept += [columns[k] for k in np.flatnonzero(found.weights == 0)]
        new = ConcaveColumn.of(model, vertex.strategy, mixture.chain.rank)
        columns = [mixture, new, *kept[: TUNING.kept_columns]]


def _mixture(model: Model, columns: list[ConcaveColumn], weights: Array) -> ConcaveColumn:
    masses = weights[:, None] * np.array([column.chain.rank for column in columns])
    parts = [column.strategy for column in columns]
    strategy = mixed_rows(model.action_sets, parts, list(masses[:, model.action_sets.rules.page]))
    return ConcaveColumn.of(model, strategy, masses.sum(axis=0))
