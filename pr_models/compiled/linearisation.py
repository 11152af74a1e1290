"""The outer approximation of a concave model by tangents, which is a linear relaxation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets, Ball, Inequality
from pr_models.compiled.functionals.concave_terms import Tangents, share_tangents
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, Sparse, sample
from pr_models.web.chain import Chain

#: A ball's half-space is loosened by this, so that rounding cuts off no point of the ball.
_CUT_MARGIN = 1e-14
#: Stands for an argument of 0, in mean ranks. Nearer to 0, tangents are too steep for HiGHS.
_LEAST_ARGUMENT = 1e-6


def tangents_at(model: Model, chain: Chain) -> list[Tangents]:
    return [
        Tangents.at(term.function, term.points(chain, model.action_sets)) for term in model.terms
    ]


def tangents_of(model: Model, strategy: Sparse, chain: Chain | None = None) -> list[Tangents]:
    """At the strategy, with finite slopes: for each term, and then for each ball."""
    chain, action_sets = chain or model.chain(strategy), model.action_sets
    points = [(term.function, term.points(chain, action_sets)) for term in model.terms]
    for ball in action_sets.balls:
        entries, own = action_sets.entries, ball.entries(action_sets)
        shares = sample(strategy, entries.source[own], entries.target[own])
        points.append((ball.function, shares[:, None]))
    floor = _LEAST_ARGUMENT / model.surfer.size
    return [Tangents.at(f, np.where(p > 0, p, floor) if f.positive else p) for f, p in points]


def linearised(model: Model, tangents: Sequence[Tangents]) -> Model:
    """There are tangents for each of the model's terms, and then for any number of its balls."""
    action_sets, terms = model.action_sets, model.terms
    of_terms = dict(zip(terms, tangents, strict=False))
    objective = model.objective.linearised(of_terms, action_sets)
    couplings = tuple(
        replace(coupling, excess=coupling.excess.linearised(of_terms, action_sets))
        for coupling in model.couplings
    )
    if action_sets.balls:
        of_balls = zip(action_sets.balls, tangents[len(terms) :], strict=False)
        cuts = tuple(_half_space(action_sets, ball, own) for ball, own in of_balls)
        action_sets = replace(action_sets, inequalities=action_sets.inequalities + cuts, balls=())
    return model.variant(action_sets, objective, couplings)


def local_reward(model: Model, chain: Chain) -> Reward:
    """The first-order approximation of the objective at this chain.

    For a ratio it is scaled so that it gains over the graph as given just what the ratio does.
    """
    if model.objective.ratios:
        reward = model.at_level(model.objective.value(chain)).objective.reward
        before = model.ratio.denominator.value(model.surfer.present)
        return Reward.total([(1 / (before or 1), reward)], model.surfer.size)
    tangents = dict(zip(model.terms, tangents_at(model, chain), strict=True))
    return model.objective.linearised(tangents, model.action_sets).reward


def ball_tangents(
    action_sets: ActionSets, ball: Ball, entry: Array, shares: Array
) -> tuple[Array, Array]:
    """The slope and intercept of the ball's function in the share of each of these entries."""
    return share_tangents(ball.function, shares, action_sets.entries.present[entry])


def _half_space(action_sets: ActionSets, ball: Ball, tangents: Tangents) -> Inequality:
    """`−Σ_j (slope_j s_j + intercept_j) ≤ bound` holds on the ball, on each of its pages."""
    own = ball.entries(action_sets)
    tangents.check(len(own), 1)
    size = action_sets.size + 1
    entry = own[tangents.piece]
    shares = tangents.shares(len(own))
    slopes, intercepts = ball_tangents(action_sets, ball, entry, tangents.points[:, 0])
    slope = np.bincount(entry, shares * slopes, len(action_sets.owner))
    source = action_sets.entries.source[entry]
    scale = 1 + np.bincount(source, shares * (np.abs(slopes) + np.abs(intercepts)), size)
    bounds = np.bincount(source, shares * intercepts, size).astype(float)
    bounds[ball.pages] += ball.bound
    bounds = bounds / scale + _CUT_MARGIN
    coefficients = action_sets.rows(-slope / scale[action_sets.entries.source])
    return Inequality(ball.pages, coefficients, bounds, equality=False, text=ball.text)
