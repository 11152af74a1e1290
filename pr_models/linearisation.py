"""The linear model whose objective and constraints lie on the safe side of a concave model's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pr_models.arrays import Array
from pr_models.chain import Chain
from pr_models.choices import Ball, Choices, Inequality
from pr_models.entropies import Entropy
from pr_models.errors import InputError, VerificationError
from pr_models.forms import Form
from pr_models.model import Model, Requirement
from pr_models.rewards import Reward
from pr_models.terms import Tangents, Term, majorant


def check_concave(model: Model, form: Form, sign: int, equality: bool) -> None:
    """Refuse a term that makes the problem non-convex. `sign` is that of a harmless weight."""
    entries, names = model.choices.entries, model.surfer.graph.names
    for weight, term in form.concave:
        if equality or sign * weight < 0:
            raise InputError(
                f"{term.text} is concave, so it can be maximised or bounded from below, and no "
                "other way: as it stands, the problem is not convex."
            )
        if isinstance(term, Entropy) and term.forbidden is not None:
            links = (entries.target < len(names)) & (entries.upper > 0)
            source, target = entries.source[links], entries.target[links]
            for at in np.flatnonzero(term.forbidden(source, target))[:1]:
                raise InputError(
                    f'the reference of {term.text} has no mass on "{names[source[at]]}" → '
                    f'"{names[target[at]]}". Let every page be teleported to, or forbid that link.'
                )


def shapes(model: Model) -> list[tuple[int, int]]:
    """How many pieces and arguments each term has, and then each ball."""
    of_terms = [term.points(model.surfer.present, model.choices).shape for term in model.terms]
    return [*of_terms, *((len(ball.entries(model.choices)), 1) for ball in model.choices.balls)]


def tangents_at(model: Model, chain: Chain) -> list[Tangents]:
    return [Tangents.at(term.function, term.points(chain, model.choices)) for term in model.terms]


def linear_form(form: Form, majorants: dict[Term, Reward]) -> Form:
    parts = [(1.0, form.reward), *((weight, majorants[term]) for weight, term in form.concave)]
    return replace(form, reward=Reward.total(parts, len(form.reward.page)), concave=())


def linearised(model: Model, tangents: Sequence[Tangents]) -> Model:
    """There are tangents for each of the model's terms, and then for any number of its balls."""
    choices, terms = model.choices, model.terms
    majorants = {
        term: majorant(term, own, choices) for term, own in zip(terms, tangents, strict=False)
    }
    cuts = (
        _half_space(choices, *pair)
        for pair in zip(choices.balls, tangents[len(terms) :], strict=False)
    )
    objective, *excesses = (linear_form(form, majorants) for form in model.forms)
    requirements = tuple(
        Requirement(r.name, form, r.equality)
        for r, form in zip(model.requirements, excesses, strict=True)
    )
    if choices.balls:
        choices = replace(choices, inequalities=(*choices.inequalities, *cuts), balls=())
    return model.variant(choices, objective, requirements)


def check_tangents(model: Model, tangents: Sequence[Tangents]) -> None:
    wanted = shapes(model)
    if len(tangents) != len(wanted):
        raise VerificationError(f"the certificate needs tangents for {len(wanted)} concave terms.")
    for own, (pieces, arity) in zip(tangents, wanted, strict=True):
        sound = own.points.shape == (len(own.piece), arity) and own.weights.shape == own.piece.shape
        sound &= bool(((own.weights > 0) & (own.weights < 1e100)).all())
        sound &= bool(np.isfinite(own.points).all())
        if not (sound and np.array_equal(np.unique(own.piece), np.arange(pieces))):
            raise VerificationError("the certificate's tangents do not fit the problem's terms.")


def ball_tangents(choices: Choices, ball: Ball, entry: Array, shares: Array) -> tuple[Array, Array]:
    """The slope and intercept of the ball's function in the share of each of these entries."""
    present = choices.entries.present[entry]
    slopes, intercepts = ball.function.tangents(np.column_stack([shares, present]))
    return slopes[:, 0], intercepts + slopes[:, 1] * present


def _half_space(choices: Choices, ball: Ball, tangents: Tangents) -> Inequality:
    """`−Σ_j (slope_j s_j + intercept_j) ≤ bound` holds on the ball, on each of its pages."""
    own, size = ball.entries(choices), choices.size + 1
    entry, shares = own[tangents.piece], tangents.shares(len(own))
    slopes, intercepts = ball_tangents(choices, ball, entry, tangents.points[:, 0])
    slope, source = (
        np.bincount(entry, shares * slopes, len(choices.owner)),
        choices.entries.source[entry],
    )
    scale = 1 + np.bincount(source, shares * (np.abs(slopes) + np.abs(intercepts)), size)
    bounds = np.bincount(source, shares * intercepts, size).astype(float)
    bounds[ball.pages] += ball.bound
    bounds = bounds / scale + 1e-14
    return Inequality(
        ball.pages, choices.rows(-slope / scale[choices.entries.source]), bounds, False, ball.text
    )
