"""The objective and the coupling constraints, on top of the polytope of admissible flows."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.functional import (
    Functional,
    VectorFunctional,
    count_changes,
    weighted_terms,
)
from pr_models.compiled.model import Model
from pr_models.formulations.flow_polytope import Formulation, admissible_flows
from pr_models.formulations.programme import Answer
from pr_models.numerics.arrays import Array, Sparse, sample, scale_rows


def formulate(model: Model, sense: int = 1) -> Formulation:
    """The programme of a linear model, with each links control replaced by its convex hull."""
    return complete(admissible_flows(model), sense)


def complete(formulation: Formulation, sense: int, margins: Array | float = 0.0) -> Formulation:
    """Add the coupling constraints and the objective."""
    programme = formulation.programme
    add_coupling(formulation, margins=margins)
    programme.cost, offset = affine(formulation, formulation.model.objective)
    programme.offset = float(offset[0])
    programme.sense = sense
    return formulation


def affine(
    formulation: Formulation, functional: Functional | VectorFunctional
) -> tuple[Sparse, Array]:
    """A row and a constant for each entry. Counts need the binaries; `reaches` has its own rows."""
    fit = formulation.programme.fit
    if isinstance(functional, VectorFunctional):
        rows, constants = formulation.rows(functional.rewards)
        for weights, term in functional.concave:
            rows += sp.csr_array(weights[:, None]) @ fit(formulation.terms[term])
        for weights, utility in functional.entrywise:
            rows += scale_rows(fit(formulation.pieces[utility]), weights)
    else:
        rows, constant = formulation.linear(functional.reward)
        constants = np.array([constant])
        for weight, term in functional.concave:
            rows = rows + weight * fit(formulation.terms[term])
    if any(count.kind != "stranded" for _, count in functional.tally):
        counted, at_present = _counts(formulation, functional)
        return rows + counted, constants + at_present
    return rows, constants


def _counts(formulation: Formulation, functional: Any) -> tuple[Sparse, Array]:
    """A link that exists is changed by `1 − b`, and any other by `b`."""
    model, programme = formulation.model, formulation.programme
    source, target = programme.variables["link"].keys
    exists = sample(model.present, source, target) > 0
    changes = count_changes(functional, source, target, exists)
    rows = changes @ scale_rows(programme["link"], np.where(exists, -1.0, 1.0))
    present = model.surfer.present
    constants = changes @ (exists.astype(float))
    for weights, count in functional.tally:
        if count.by is not None:
            constants += weights * count.by_page(present)[functional.pages]
        elif count.kind != "stranded":
            constants += weights * count.value(present)
    return rows, constants


def add_coupling(
    formulation: Formulation, elastic: bool = False, margins: Array | float = 0.0
) -> None:
    """`⟨d_k, ρ⟩ ≤ V_k` or `= V_k` for each row of a constraint, scaled to coefficients of about 1.

    If `elastic`, each may be passed, and the objective is to pass them least. `margins` tighten
    the inequalities.
    """
    model, programme = formulation.model, formulation.programme
    if not model.couplings:
        return
    names, scales = _row_names(model), _scales(model)
    if elastic:
        programme.add_variables("above", (names,))
        programme.add_variables("below", (names,))
        programme.cost = -sp.csr_array((programme["above"] + programme["below"]).sum(0)[None, :])
    parts = [affine(formulation, coupling.excess) for coupling in model.couplings]
    rows = scale_rows(sp.vstack([rows for rows, _ in parts], "csr"), scales)
    bounds = -scales * np.concatenate([constants for _, constants in parts])
    bounds -= np.where(model.equalities, 0, scales * margins)
    if elastic:
        rows = rows - programme["above"] + programme["below"]
    for name, sense, which in _blocks(model):
        programme.add_rows(name, (names[which],), rows[which], sense, bounds[which])


def dual_values(model: Model, answer: Answer) -> Array:
    """The duals of the coupling rows, in the units of the constraints."""
    prices = np.zeros(len(model.equalities))
    for name, _, which in _blocks(model):
        if name in answer.duals:
            prices[which] = answer.duals[name] * _scales(model)[which]
    return np.where(model.equalities, prices, np.maximum(prices, 0))


def _blocks(model: Model) -> list[tuple[str, str, Array]]:
    return [("coupling", "<=", ~model.equalities), ("coupling_eq", "==", model.equalities)]


def _row_names(model: Model) -> Array:
    names = []
    for coupling in model.couplings:
        if isinstance(coupling.excess, Functional):
            names.append(np.array([coupling.name], object))
        else:
            names.append(
                f"{coupling.name}[" + model.surfer.graph.names[coupling.excess.pages] + "]"
            )
    return np.concatenate(names)


def _scales(model: Model) -> Array:
    """For each row, the factor that brings its coefficients to about 1."""
    sizes = np.concatenate([_sizes(model, coupling.excess) for coupling in model.couplings])
    return 1 / np.where(sizes > 0, sizes, 1)


def _sizes(model: Model, excess: Functional | VectorFunctional) -> Array:
    if isinstance(excess, Functional):
        linear = excess.reward.size.max(keepdims=True)
    else:
        linear = excess.rewards.largest_coefficients()
    terms = weighted_terms(excess)
    concave = sum(
        np.abs(weights) * min(term.unit(model.surfer.present), 1) for weights, term in terms
    )
    counts = np.max(
        [np.zeros(len(linear)), *(np.abs(w) * np.ones(len(linear)) for w, _ in excess.tally)],
        axis=0,
    )
    return np.maximum(np.maximum(linear, concave) / model.surfer.size, counts)
