"""The linear model whose objective and constraints lie on the safe side of a concave model's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets, Ball, Inequality
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Tangents, majorant
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.errors import InputError, VerificationError
from pr_models.numerics.arrays import Array, first_flagged
from pr_models.web.chain import Chain

#: A certificate's tangents must weigh less than this, so that sums of weights cannot overflow.
_MAX_TANGENT_WEIGHT = 1e100
#: A ball's half-space is loosened by this, so that rounding cuts off no point of the ball.
_CUT_MARGIN = 1e-14


def check_concave(model: Model, functional: Functional, sign: int, equality: bool) -> None:
    """Refuse a term that makes the problem non-convex. `sign` is that of a harmless weight."""
    entries, names = model.action_sets.entries, model.surfer.graph.names
    for weight, term in functional.concave:
        if equality or sign * weight < 0:
            raise InputError(
                f"{term.text} is concave, so it can be maximised or bounded from below, and no "
                "other way: as it stands, the problem is not convex."
            )
        if isinstance(term, Entropy) and term.forbidden is not None:
            links = (entries.target < len(names)) & (entries.upper > 0)
            source = entries.source[links]
            target = entries.target[links]
            at = first_flagged(term.forbidden(source, target))
            if at is not None:
                raise InputError(
                    f'the reference of {term.text} has no mass on "{names[source[at]]}" → '
                    f'"{names[target[at]]}". Let every page be teleported to, or forbid that link.'
                )


def shapes(model: Model) -> list[tuple[int, int]]:
    """How many pieces and arguments each term has, and then each ball."""
    of_terms = [term.points(model.surfer.present, model.action_sets).shape for term in model.terms]
    of_balls = [(len(ball.entries(model.action_sets)), 1) for ball in model.action_sets.balls]
    return [*of_terms, *of_balls]


def tangents_at(model: Model, chain: Chain) -> list[Tangents]:
    return [
        Tangents.at(term.function, term.points(chain, model.action_sets)) for term in model.terms
    ]


def linear_functional(functional: Functional, majorants: dict[ConcaveTerm, Reward]) -> Functional:
    parts = [
        (1.0, functional.reward),
        *((weight, majorants[term]) for weight, term in functional.concave),
    ]
    return replace(functional, reward=Reward.total(parts, len(functional.reward.page)), concave=())


def linearised(model: Model, tangents: Sequence[Tangents]) -> Model:
    """There are tangents for each of the model's terms, and then for any number of its balls."""
    action_sets, terms = model.action_sets, model.terms
    majorants = {
        term: majorant(term, own, action_sets) for term, own in zip(terms, tangents, strict=False)
    }
    objective = linear_functional(model.objective, majorants)
    couplings = tuple(
        replace(coupling, excess=linear_functional(coupling.excess, majorants))
        for coupling in model.couplings
    )
    if action_sets.balls:
        of_balls = zip(action_sets.balls, tangents[len(terms) :], strict=False)
        cuts = tuple(_half_space(action_sets, ball, own) for ball, own in of_balls)
        action_sets = replace(action_sets, inequalities=action_sets.inequalities + cuts, balls=())
    return model.variant(action_sets, objective, couplings)


def check_tangents(model: Model, tangents: Sequence[Tangents]) -> None:
    wanted = shapes(model)
    if len(tangents) != len(wanted):
        raise VerificationError(f"the certificate needs tangents for {len(wanted)} concave terms.")
    for own, (pieces, arity) in zip(tangents, wanted, strict=True):
        sound = own.points.shape == (len(own.piece), arity) and own.weights.shape == own.piece.shape
        sound &= bool(((own.weights > 0) & (own.weights < _MAX_TANGENT_WEIGHT)).all())
        sound &= bool(np.isfinite(own.points).all())
        if not (sound and np.array_equal(np.unique(own.piece), np.arange(pieces))):
            raise VerificationError("the certificate's tangents do not fit the problem's terms.")


def ball_tangents(
    action_sets: ActionSets, ball: Ball, entry: Array, shares: Array
) -> tuple[Array, Array]:
    """The slope and intercept of the ball's function in the share of each of these entries."""
    present = action_sets.entries.present[entry]
    slopes, intercepts = ball.function.tangents(np.column_stack([shares, present]))
    return slopes[:, 0], intercepts + slopes[:, 1] * present


def _half_space(action_sets: ActionSets, ball: Ball, tangents: Tangents) -> Inequality:
    """`−Σ_j (slope_j s_j + intercept_j) ≤ bound` holds on the ball, on each of its pages."""
    own = ball.entries(action_sets)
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
