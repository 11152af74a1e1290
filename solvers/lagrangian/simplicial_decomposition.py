"""Concave problems on large graphs: simplicial decomposition on the dynamic-programming oracle.

The problem is linearised at the best mixture of the strategies found so far. Policy iteration on
that linear reward gives a bound and a new strategy. This is the fully corrective Frank–Wolfe
method. It lists no candidate link, and suits terms of few pieces.
"""

from __future__ import annotations

import numpy as np

from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.linearisation import linearised
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.dynamic.incumbent import Incumbent
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.lagrangian.concave_master import ConcaveColumn, ConcaveMaster
from pr_models.solvers.lagrangian.soft_iteration import SoftIteration
from pr_models.solvers.lagrangian.soft_rows import has_soft_rows
from pr_models.solvers.lagrangian.strategy_pool import mixed_rows
from pr_models.solvers.newton import interior_point
from pr_models.solvers.run import Outcome

#: The most rounds, so that the search ends even if it keeps making slow progress.
_ROUNDS = 400
#: Rounds in a row that may make no progress.
_PATIENCE = 15
#: A round makes progress if it brings gap plus violation below this part of the least yet.
_PROGRESS = 0.95
#: So many old columns are kept.
_KEPT = 50
#: The gap of policy iteration when its bound may have to prove infeasibility.
_REFUTING_GAP = 1e-9


def solve_by_decomposition(dynamic: DynamicProgramme) -> Outcome:
    """Mixtures of vertices approach the optimum of an entropy slowly, so other steps take it."""
    model, run = dynamic.model, dynamic.run
    best = Incumbent(model.entrywise(), run)
    best.offer(dynamic.least_change())
    if has_soft_rows(model):
        SoftIteration(best).solve()
    has_entropy = any(isinstance(term, Entropy) for term in model.terms)
    if best.is_open and has_entropy and not interior_point.obstacle(model):
        interior_point.follow_path(best)
    if best.is_open and not has_soft_rows(model):
        _decompose(DynamicProgramme(best.model, run), best)
    return best.outcome()


def _decompose(dynamic: DynamicProgramme, best: Incumbent) -> None:
    model, run = dynamic.model, dynamic.run
    columns = [_column(model, dynamic.least_change(), None)]
    master = ConcaveMaster(model, columns[0])
    bias = np.zeros(model.surfer.size + 1)
    idle, narrowest = 0, np.inf
    for _ in range(_ROUNDS):
        tolerance = run.gap * max(best.gap, run.gap) / 1e3
        weights, prices, tangents, violation = master.solve(columns, tolerance)
        used = sorted(
            ((w, c) for w, c in zip(weights, columns, strict=True) if w > 0),
            key=lambda pair: -pair[0],
        )
        now = _mixture(model, used)
        best.offer(now.strategy, now.chain)
        reward = linearised(model, tangents).lagrangian(prices)
        vertex = dynamic.policy_iteration(reward, max(best.gap, run.gap) / 10, bias)
        bias = vertex.bias
        best.prove(tangents, bias[:-1], prices, tighten=False)
        if violation > 0:
            reward = linearised(model, tangents).lagrangian(prices, 0)
            refuting = dynamic.policy_iteration(reward, _REFUTING_GAP)
            best.prove(tangents, refuting.bias[:-1], prices, 0.0, tighten=refuting.bound < 0)
        run.report("decomposition", best.gap)
        shortfall = best.gap + violation
        idle = 0 if shortfall < _PROGRESS * narrowest else idle + 1
        narrowest = min(narrowest, shortfall)
        if best.gap <= run.gap or run.over or idle > _PATIENCE:
            return
        new = _column(model, vertex.strategy, now.chain.rank)
        kept = [column for _, column in used]
        if idle:
            # At a kink, a column of weight 0 still decides the duals. Dropping it would cycle.
            kept += [column for w, column in zip(weights, columns, strict=True) if w == 0]
        columns = [now, new, *kept[:_KEPT]]


def _mixture(model: Model, used: list[tuple[float, ConcaveColumn]]) -> ConcaveColumn:
    masses = [weight * column.chain.rank for weight, column in used]
    pages = model.action_sets.rules.page
    parts = [column.strategy for _, column in used]
    return _column(
        model,
        mixed_rows(model.action_sets, parts, [mass[pages] for mass in masses]),
        np.sum(masses, axis=0),
    )


def _column(model: Model, strategy: Sparse, guess: Array | None) -> ConcaveColumn:
    chain = model.chain(strategy, guess)
    points = [term.points(chain, model.action_sets) for term in model.terms]
    values = np.array([functional.reward.value(chain) for functional in model.functionals])
    for term, own in zip(model.terms, points, strict=True):
        if isinstance(term, Entropy):
            weights = [
                sum(w for w, other in functional.concave if other is term)
                for functional in model.functionals
            ]
            values += np.array(weights) * (term.cells(model.action_sets).kappa @ own[:, 0])
    return ConcaveColumn(strategy, chain, values, points)
