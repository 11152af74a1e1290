"""Concave problems on large graphs: simplicial decomposition on the dynamic-programming oracle.

The problem is linearised at the best mixture of the strategies found so far. Policy iteration on
that linear reward gives a bound and a new strategy, which alone would make this the fully
corrective Frank–Wolfe method. For entropy that converges slowly, so each round also adds the
*soft* improvement of the mixture: on each page, the row that maximises its own entropy plus the
mean bias of where it leads.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.linearisation import linearised, tangents_at
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, Sparse, mask_of, per_run, replace_rows, sample
from pr_models.numerics.threads import both
from pr_models.solvers.dynamic.incumbent import Incumbent
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.lagrangian.concave_master import Column, ConcaveMaster
from pr_models.solvers.lagrangian.scope import obstacle
from pr_models.solvers.lagrangian.strategy_pool import mixed_rows
from pr_models.solvers.run import Outcome

#: The most rounds, so that the search ends even if it keeps making slow progress.
_ROUNDS = 400
#: Rounds in a row that may make no progress.
_PATIENCE = 15
#: A round makes progress if it brings gap plus violation below this part of the least yet.
_PROGRESS = 0.95
#: Old columns kept, beside one for each constraint, where soft improvement does most of the work.
_KEPT = 4
#: Old columns kept where the optimum has to be mixed from vertices.
_KEPT_VERTICES = 50
#: The gap of policy iteration when its bound may have to prove infeasibility.
_REFUTING_GAP = 1e-9
#: Halvings that narrow the bracket of a row's multiplier to rounding.
_BISECTIONS = 75
#: A share of `exp` of minus this is as good as 0, which closes the bracket from above.
_VANISHING_EXPONENT = 700
#: Exponents are capped here, far above any share, so that they cannot overflow.
_MOST_EXPONENT = 50
#: Keeps logarithms and divisions away from 0.
_TINY = 1e-300


def solve_by_decomposition(dynamic: DynamicProgramme) -> Outcome:
    dynamic = dynamic.entrywise()
    best = Incumbent(dynamic.model, dynamic.run)
    decompose(dynamic, best, [dynamic.least_change()])
    return best.outcome()


def decompose(dynamic: DynamicProgramme, best: Incumbent, starts: list[Sparse]) -> None:
    model, run = dynamic.model, dynamic.run
    columns = [_column(model, start, None) for start in starts]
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
        bias, new = _improvements(dynamic, best, now, tangents, prices, bias)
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
        kept = _KEPT + len(prices) if suits_softening(model) else _KEPT_VERTICES
        vertex, soft = new
        fresh = both(
            partial(_column, model, vertex, now.chain.rank),
            partial(_column, model, soft, now.chain.rank),
            model.fixed.nnz,
        )
        columns = [now, *fresh, *(column for _, column in used[:kept])]


def _mixture(model: Model, used: list[tuple[float, Column]]) -> Column:
    masses = [weight * column.chain.rank for weight, column in used]
    pages = model.action_sets.rules.page
    parts = [column.strategy for _, column in used]
    return _column(
        model,
        mixed_rows(model.action_sets, parts, [mass[pages] for mass in masses]),
        np.sum(masses, axis=0),
    )


def _improvements(
    dynamic: DynamicProgramme,
    best: Incumbent,
    now: Column,
    tangents: list[Tangents],
    prices: Array,
    start: Array,
) -> tuple[Array, tuple[Sparse, Sparse]]:
    """The oracle's bias; and its strategy and the soft one. Each gives a bound on the way."""
    model, entries = dynamic.model, dynamic.model.action_sets.entries
    reward = linearised(model, tangents).lagrangian(prices)
    gap = max(best.gap, dynamic.run.gap) / 10
    vertex, own = both(
        lambda: dynamic.policy_iteration(reward, gap, start),
        lambda: now.chain.bias(reward.mean(now.chain), 1e-13),
        model.fixed.nnz,
    )
    best.prove(tangents, vertex.bias[:-1], prices, tighten=False)
    scores = reward.on_links(entries.source, entries.target) + own[entries.target]
    soft = _softened(model, now.strategy, vertex.strategy, scores, prices)
    if suits_softening(model):
        # Tangents at the soft rows give a bound whose error is of second order, not of first.
        chain = model.chain(soft)
        vars(chain)["rank"] = now.chain.rank
        pairs = zip(model.terms, tangents_at(model, chain), tangents, strict=True)
        best.prove(
            [new if isinstance(term, Entropy) else old for term, new, old in pairs],
            own[:-1],
            prices,
            tighten=False,
        )
    return vertex.bias, (vertex.strategy, soft)


def suits_softening(model: Model) -> bool:
    """Whether every controlled row has entropy in the objective, and only bounds constrain it."""
    action_sets = model.action_sets
    has_entropy = np.zeros(model.surfer.size, bool)
    for _, term in model.objective.concave:
        if isinstance(term, Entropy):
            has_entropy |= term.pages
    if obstacle(model) or model.vector_couplings:
        return False
    simple = not (action_sets.rules.discrete.any() or action_sets.inequalities or action_sets.balls)
    return simple and bool(has_entropy[action_sets.rules.page].all())


def _column(model: Model, strategy: Sparse, guess: Array | None) -> Column:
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
    return Column(strategy, chain, values, points)


def _softened(
    model: Model, strategy: Sparse, otherwise: Sparse, scores: Array, prices: Array
) -> Sparse:
    """`P'_ij = P_ij exp((score_ij − ν_i) / τ_i)` within the bounds, with `ν_i` found by bisection.

    `τ_i` is the weight of entropy on page `i`. Pages with none, or with other constraints than
    bounds, take their rows from `otherwise`.
    """
    surfer, action_sets, entries = model.surfer, model.action_sets, model.action_sets.entries
    temperature = np.zeros(surfer.size)
    alpha = surfer.damping
    owner = action_sets.owner
    for weight, term in model.priced(prices).concave:
        if isinstance(term, Entropy):
            temperature += weight * term.pages
    soft = (
        (temperature[action_sets.rules.page] > 0)
        & ~action_sets.rules.discrete
        & ~mask_of(action_sets.local.owner, len(action_sets.rules.page))
    )
    shares = sample(strategy, entries.source, entries.target)
    jump = entries.target == surfer.size
    jump_shares = action_sets.per_page(shares * jump)
    jumping = jump_shares[owner] * np.append(surfer.dangling, 0)[entries.target]
    base = (1 - alpha) / alpha * np.append(surfer.teleport, 1)[entries.target] + jumping
    divisor = np.where(soft[owner], temperature[entries.source], 1)
    logs = np.log(np.maximum(shares + base, _TINY)) + scores / divisor
    low = per_run(np.minimum, logs, action_sets.starts, 0) - np.log(1 + base.max(initial=0)) - 1
    high = per_run(np.maximum, logs, action_sets.starts, 0) + _VANISHING_EXPONENT
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        exponents = np.minimum(logs - middle[owner], _MOST_EXPONENT)
        shares = np.clip(np.exp(exponents) - base, entries.lower, entries.upper)
        over = action_sets.per_page(shares) > 1
        low = np.where(over, middle, low)
        high = np.where(over, high, middle)
    shares /= np.maximum(action_sets.per_page(shares), _TINY)[owner]
    return replace_rows(action_sets.rows(shares), otherwise, action_sets.rules.page[~soft])
