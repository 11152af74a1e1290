"""Concave terms, and bounds on `moved(…)`, in the programme.

Proposition 11 allows any concave utility of `ρ`, and Proposition 2 any convex set of transition
probabilities. Each summand gets a variable, which a `Hypograph` holds below its function.
"""

from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.action_sets import Ball
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Distance, Minimum, Utility
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.model import Model
from pr_models.formulations.coupling import linear_vector
from pr_models.formulations.entropy import add_entropy
from pr_models.formulations.flow_polytope import Formulation
from pr_models.formulations.hypographs import BelowEach, Directions, Hypograph, Perspective
from pr_models.formulations.programme import summed_at, total
from pr_models.language import concave
from pr_models.language.concave import DISTANCES, Concave
from pr_models.numerics.arrays import Array, Sparse, scale_rows

#: Squares are magnified so that HiGHS's tolerance is far below a millionth of a small sum of them.
_SQUARE_SCALE = 1e4


def add_hypographs(formulation: Formulation, margin: float = 0.0) -> list[Hypograph]:
    """One for each term and each ball, in the order of a certificate's tangents."""
    model = formulation.model
    found = [add_term(formulation, f"term{k}", term) for k, term in enumerate(model.terms, 1)]
    for place, ball in enumerate(model.action_sets.balls, 1):
        found.append(_add_ball(formulation, f"ball{place}", ball, margin))
    for hypograph in found:
        if hypograph.exact_tangents is not None:
            hypograph.cut(hypograph.exact_tangents)
    return found


def for_cones(hypographs: list[Hypograph]) -> tuple[list[Hypograph], dict[str, float]]:
    """With the units that undo the magnification of squares, which misleads Clarabel."""
    units = {h.name: h.scale for h in hypographs if h.function is concave.NEGATIVE_SQUARE}
    return [replace(h, scale=1.0) if h.name in units else h for h in hypographs], units


def is_polyhedral(model: Model) -> bool:
    """Whether every concave term and ball is piecewise linear, which leaves a linear programme."""
    functions = [term.function for term in model.terms]
    functions += [ball.function for ball in model.action_sets.balls]
    return all(map(is_piecewise_linear, functions))


def is_piecewise_linear(function: Concave) -> bool:
    return function.value in (concave.min.value, concave.NEGATIVE_ABS.value, DISTANCES["l1"].value)


def add_term(formulation: Formulation, name: str, term: ConcaveTerm) -> Hypograph:
    """Its value is recorded in `formulation.terms`."""
    if isinstance(term, Entropy):
        return add_entropy(formulation, name, term)
    if isinstance(term, Distance):
        return _add_distance(formulation, name, term)
    if isinstance(term, Minimum):
        return _add_minimum(formulation, name, term)
    assert isinstance(term, Utility)
    return _add_utility(formulation, name, term)


def _add_minimum(formulation: Formulation, name: str, term: Minimum) -> Hypograph:
    programme, n = formulation.programme, formulation.model.surfer.size
    entries = linear_vector(formulation, term.entries)
    programme.add_variables(name, (np.array(["0"]),), -np.inf)
    formulation.terms[term] = programme[name] * (1 / n)
    return BelowEach(programme, name, term.function, [entries], n)


def _add_utility(formulation: Formulation, name: str, term: Utility) -> Hypograph:
    programme, surfer = formulation.programme, formulation.model.surfer
    arguments = [linear_vector(formulation, rewards) for rewards in term.arguments]
    scale = 1.0
    if term.function is concave.NEGATIVE_ABS:
        scale = surfer.size
    elif term.function is concave.NEGATIVE_SQUARE:
        scale = _SQUARE_SCALE * term.weights.sum() / (term.unit(surfer.present) or 1)
    programme.add_variables(name, (np.arange(len(term.weights)).astype(str),), -np.inf)
    formulation.pieces[term] = programme[name] * (1 / scale)
    formulation.terms[term] = total(formulation.pieces[term], term.weights)
    return Hypograph(programme, name, term.function, arguments, scale)


def _add_ball(formulation: Formulation, name: str, ball: Ball, margin: float) -> Perspective:
    """`−Σ_j t_ij ≤ bound_i π_i` on each page."""
    lifted = formulation.lifted
    own = ball.entries(lifted.action_sets)
    hypograph = _of_shares(formulation, name, ball.function, own)
    summed = _per_page(formulation, name, own)[lifted.action_sets.rule_of[ball.pages]]
    margin = margin if hypograph.exact_tangents is None else 0.0
    radius = scale_rows(formulation.mass(ball.pages), ball.bound * (1 - margin))
    formulation.programme.add_rows(f"{name}_radius", (ball.pages,), summed + radius, ">=")
    return hypograph


def _add_distance(formulation: Formulation, name: str, term: Distance) -> Perspective:
    """A Euclidean length `l` of steps `x_j` is `Σ_j x_j² / l ≤ l`, also a sum over links."""
    programme, lifted = formulation.programme, formulation.lifted
    action_sets, size = lifted.action_sets, formulation.model.surfer.size
    own = term.entries(action_sets)
    hypograph = _of_shares(formulation, name, term.function, own)
    if not term.is_euclidean:
        formulation.terms[term] = total(programme[name], 1 / size)
        return hypograph
    pages = action_sets.rules.page
    programme.add_variables(f"{name}_length", (pages,), -np.inf)
    length = programme[f"{name}_length"]
    programme.add_rows(f"{name}_norm", (pages,), _per_page(formulation, name, own) + length, ">=")
    formulation.terms[term] = total(length, -1 / size)
    (flow, zeros), (kept, _), _ = hypograph.arguments
    owner = action_sets.owner[own]
    arguments = [(flow - kept, zeros), (0 * flow, zeros), (length[owner], zeros)]
    return Directions(programme, name, term.function, arguments, present=zeros, owner=owner)


def _of_shares(formulation: Formulation, name: str, function: Concave, own: Array) -> Perspective:
    programme, lifted = formulation.programme, formulation.lifted
    entries = lifted.action_sets.entries
    programme.add_variables(name, (entries.source[own], entries.target[own]), -np.inf)
    mass = lifted.mass[lifted.action_sets.owner[own]]
    present = entries.present[own]
    zeros = np.zeros(len(own))
    arguments = [(lifted.flow[own], zeros), (scale_rows(mass, present), zeros), (mass, zeros)]
    return Perspective(programme, name, function, arguments, present=present)


def _per_page(formulation: Formulation, name: str, own: Array) -> Sparse:
    action_sets = formulation.lifted.action_sets
    pages = len(action_sets.rules.page)
    return summed_at(action_sets.owner[own], formulation.programme[name], pages)
