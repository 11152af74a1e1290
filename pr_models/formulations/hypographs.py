"""Concave terms and balls in a programme: a variable for each piece, held below the function.

For HiGHS, tangents hold it there. For Clarabel, cones do. A ball's function `φ(S_ij)` is lifted
by its perspective `π_i φ(f_ij / π_i)`, whose tangents pass through the origin.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import Ball
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Tangents, Utility
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.linearisation import ball_tangents
from pr_models.errors import InputError
from pr_models.formulations.occupation import Formulation
from pr_models.language.concave import Concave
from pr_models.numerics.arrays import Array, Sparse, csr, scale_rows


@dataclass(frozen=True, eq=False)
class Hypograph:
    """`t ≤ scale · function(arguments)` for each piece. An argument is rows and a constant."""

    formulation: Formulation
    name: str
    function: Concave
    arguments: list[tuple[Sparse, float]]
    scale: float
    ball: Ball | None = None

    def points(self, point: Array) -> Array:
        values = np.column_stack([rows @ point[: rows.shape[1]] + c for rows, c in self.arguments])
        if self.ball is None:
            return values
        action_sets = self.formulation.lifted.action_sets
        present = action_sets.entries.present[self.ball.entries(action_sets)]
        flow, _, mass = values.T
        shares = np.divide(flow, mass, out=present.copy(), where=mass > 0)
        return shares[:, None]

    def cut(self, tangents: Tangents) -> None:
        """Add these tangents as rows."""
        programme, piece = self.formulation.programme, tangents.piece
        rows = [programme.fit(rows)[piece] for rows, _ in self.arguments]
        if self.ball is None:
            slopes, intercepts = self.function.tangents(tangents.points)
            below = sum(scale_rows(part, slope) for part, slope in zip(rows, slopes.T, strict=True))
            bound = intercepts + slopes @ [constant for _, constant in self.arguments]
        else:
            action_sets = self.formulation.lifted.action_sets
            entry = self.ball.entries(action_sets)[piece]
            slopes, intercepts = ball_tangents(action_sets, self.ball, entry, tangents.points[:, 0])
            flow, _, mass = rows
            below = scale_rows(flow, slopes) + scale_rows(mass, intercepts)
            bound = 0 * slopes
        keys = (np.arange(len(piece)).astype(str),)
        excess = programme[self.name][piece] - self.scale * below
        programme.add_rows(f"{self.name}_cuts", keys, excess, "<=", self.scale * bound)

    def cones(self, form: Any) -> list[Any]:
        """The same in cvxpy, on a `CvxpyForm`."""
        value, more = conic_value(self.function, self.arguments, self.scale, form)
        return [form.variables[self.name] <= value, *more]


def conic_value(
    function: Concave, arguments: list[tuple[Sparse, float]], scale: float, form: Any
) -> tuple[Any, list[Any]]:
    """`scale · function(arguments)` in cvxpy, and the constraints that it needs."""
    if function.cvxpy is None:
        raise InputError(f'{function.name} has no cvxpy form: give it one, or use via="highspy".')
    values = [form.linear(scale * rows) + scale * constant for rows, constant in arguments]
    found = function.cvxpy(*values)
    value, more = found if isinstance(found, tuple) else (found, [])
    # Only the entropy has a scale other than 1, which keeps its cones' entries near 1.
    return (value if scale == 1 else value + np.log(scale) * values[0]), more


def arguments_of(
    formulation: Formulation, term: ConcaveTerm
) -> tuple[list[tuple[Sparse, float]], float, Sparse]:
    """A term's arguments over the variables, the scale that suits them, and its linear part."""
    programme, n = formulation.programme, formulation.model.surfer.size
    if isinstance(term, Utility):
        arguments = [(formulation.linear(reward), reward.constant) for reward in term.arguments]
        return arguments, 1.0, sp.csr_array((1, programme.width))
    assert isinstance(term, Entropy)
    cells = term.cells(formulation.lifted.action_sets)
    masses = (cells.on_rank @ programme["mass"] + cells.on_flow @ formulation.lifted.flow) / n
    return [(masses, 0.0)], float(n), sp.csr_array(cells.kappa[None, :]) @ masses


def add_hypographs(formulation: Formulation, margin: float = 0.0) -> list[Hypograph]:
    """One for each term and each ball, in the order of a certificate's tangents."""
    programme = formulation.programme
    lifted = formulation.lifted
    found = []
    for place, term in enumerate(formulation.model.terms, 1):
        arguments, scale, linear = arguments_of(formulation, term)
        name = f"term{place}"
        pieces = arguments[0][0].shape[0]
        programme.add_variables(name, (np.arange(pieces).astype(str),), -np.inf)
        total = sp.csr_array(programme[name].sum(axis=0)[None, :] / scale)
        formulation.terms[term] = programme.fit(linear) + total
        found.append(Hypograph(formulation, name, term.function, arguments, scale))
    for place, ball in enumerate(lifted.action_sets.balls, 1):
        entries = lifted.action_sets.entries
        own = ball.entries(lifted.action_sets)
        name = f"ball{place}"
        programme.add_variables(name, (entries.source[own], entries.target[own]), -np.inf)
        mass = lifted.mass[lifted.action_sets.owner[own]]
        page = np.searchsorted(ball.pages, entries.source[own])
        total = csr(1, page, np.arange(len(own)), (len(ball.pages), len(own))) @ programme[name]
        radius = scale_rows(programme["mass"][ball.pages], ball.bound * (1 - margin))
        programme.add_rows(f"{name}_radius", (ball.pages,), total + radius, ">=")
        arguments = [
            (lifted.flow[own], 0.0),
            (scale_rows(mass, entries.present[own]), 0.0),
            (mass, 0.0),
        ]
        found.append(Hypograph(formulation, name, ball.function, arguments, 1.0, ball))
    return found
