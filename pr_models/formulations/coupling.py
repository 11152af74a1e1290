"""Ergodic coupling constraints, and the objective (Proposition 11).

A constraint that ties several pages together is *ergodic* if it bounds a long-run average cost:

    ⟨d^k, ρ⟩ = Σ_ij d^k_ij ρ_ij ≤ V^k.

A floor on a rank is one, and so is a cap on the flow that leaves a site. Such a constraint is not
convex in the transition matrix, but it is linear in `ρ`, as is the income `⟨r, ρ⟩`. Over the
polytope `R` of admissible occupation measures, the problem is therefore the linear programme

    maximise ⟨r, ρ⟩  subject to  ρ ∈ R  and  ⟨d^k, ρ⟩ ≤ V^k for each k.

Its dual values `λ_k` are the multipliers of the Lagrangian scheme (Proposition 13). The objective
and the constraints may also hold concave terms, and counts of links where there are binaries.
"""

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.functional import Compiled, Functional, weighted_terms
from pr_models.compiled.functionals.rewards import Reward, RewardVector
from pr_models.compiled.model import Model
from pr_models.formulations.flow_polytope import Formulation, admissible_flows
from pr_models.formulations.integer import link_counts
from pr_models.formulations.programme import Answer, summed_at, total
from pr_models.numerics.arrays import Array, Sparse, row_of_entries, scale_rows


def formulate(model: Model) -> Formulation:
    """The programme of a linear model, with discrete links relaxed to their convex hull."""
    return complete(admissible_flows(model), 1)


def complete(formulation: Formulation, sense: int, margins: Array | float = 0.0) -> Formulation:
    """Add the coupling constraints and the objective."""
    programme = formulation.programme
    add_coupling(formulation, margins=margins)
    programme.cost, offset = affine(formulation, formulation.model.objective)
    programme.offset = float(offset[0])
    programme.sense = sense
    return formulation


def add_coupling(
    formulation: Formulation, elastic: bool = False, margins: Array | float = 0.0
) -> None:
    """`⟨d_k, ρ⟩ ≤ V_k` or `= V_k` for each `k`, scaled to coefficients of about 1.

    If `elastic`, they may be violated, and the objective is the least total violation. `margins`
    tighten the inequalities.
    """
    model, programme = formulation.model, formulation.programme
    if not model.couplings:
        return
    names, scales = _row_names(model), _scales(model)
    if elastic:
        programme.add_variables("above", (names,))
        programme.add_variables("below", (names,))
        programme.cost = -total(programme["above"] + programme["below"])
    parts = [affine(formulation, coupling.excess) for coupling in model.couplings]
    rows = scale_rows(sp.vstack([rows for rows, _ in parts], "csr"), scales)
    bounds = -scales * np.concatenate([constants for _, constants in parts])
    bounds -= np.where(model.equalities, 0, scales * margins)
    if elastic:
        rows = rows - programme["above"] + programme["below"]
    for name, sense, which in _blocks(model):
        programme.add_rows(name, (names[which],), rows[which], sense, bounds[which])


def linear(formulation: Formulation, reward: Reward) -> tuple[Sparse, float]:
    """`⟨r, ρ⟩`, as one row of coefficients and a constant.

    Rewards on teleports are part of the reward of a page (Remark 3), which leaves
    `Σ_i r_i π_i + α Σ_ij r_ij f_ij`.
    """
    surfer = formulation.model.surfer
    row, constant = formulation.page_reward(reward)
    if reward.is_on_links:
        for flow, source, targets in formulation.arcs:
            arc = row_of_entries(targets)
            earned = targets.data * reward.on_links(source[arc], targets.indices)
            on_arcs = surfer.dampings[source] * np.bincount(arc, earned, len(source))
            row += on_arcs @ formulation.programme.fit(flow)
    return sp.csr_array(row[None, :] / surfer.size), reward.constant + constant / surfer.size


def linear_vector(formulation: Formulation, rewards: RewardVector) -> tuple[Sparse, Array]:
    """As `linear`, for a vector with an entry for each of some `formulation.pages`."""
    surfer = formulation.model.surfer
    rows = rewards.page[:, formulation.pages] @ formulation.programme["mass"] / surfer.size
    for sources, targets in rewards.blocks:
        clicks = scale_rows(_flows_into(formulation, targets), surfer.dampings)
        rows = rows + sources @ clicks / surfer.size
    constants = rewards.constant
    if rewards.shared:
        shared = [linear(formulation, reward) for reward in rewards.shared]
        rows = rows + rewards.mix @ sp.vstack([row for row, _ in shared], "csr")
        constants = constants + rewards.mix @ np.array([constant for _, constant in shared])
    return sp.csr_array(rows), constants


def affine(formulation: Formulation, functional: Compiled) -> tuple[Sparse, Array]:
    """A row and a constant for each entry. Its concave terms and binaries must have been added."""
    fit = formulation.programme.fit
    if isinstance(functional, Functional):
        rows, constant = linear(formulation, functional.reward)
        constants = np.array([constant])
    else:
        rows, constants = linear_vector(formulation, functional.rewards)
    for weights, term in functional.concave:
        rows = rows + sp.csr_array(np.reshape(weights, (-1, 1))) @ fit(formulation.terms[term])
    for weights, utility in functional.entrywise:
        rows = rows + scale_rows(fit(formulation.pieces[utility]), weights)
    if any(count.kind != "stranded" for _, count in functional.count_terms):
        counted, at_present = link_counts(formulation, functional)
        return rows + counted, constants + at_present
    return rows, constants


def dual_values(model: Model, answer: Answer) -> Array:
    """The multipliers `λ_k`, in the units of the constraints as they were written."""
    duals = np.zeros(len(model.equalities))
    for name, _, which in _blocks(model):
        if name in answer.duals:
            duals[which] = answer.duals[name] * _scales(model)[which]
    return np.where(model.equalities, duals, np.maximum(duals, 0))


def _flows_into(formulation: Formulation, targets: Array) -> Sparse:
    """`Σ_j f_ij targets_j` for each page whose arcs are its own."""
    programme, pages = formulation.programme, formulation.pages
    size = formulation.model.surfer.size
    on_mass = (formulation.model.fixed @ targets)[pages]
    flows = summed_at(pages, programme["mass"], size, on_mass)
    for flow, source, shares in formulation.arcs:
        flows = flows + summed_at(source, programme.fit(flow), size, shares @ targets)
    return flows


def _blocks(model: Model) -> list[tuple[str, str, Array]]:
    return [("coupling", "<=", ~model.equalities), ("coupling_eq", "==", model.equalities)]


def _row_names(model: Model) -> Array:
    names = []
    for coupling in model.couplings:
        if isinstance(coupling.excess, Functional):
            names.append(np.array([coupling.name], object))
        else:
            pages = model.surfer.graph.names[coupling.excess.pages]
            names.append(f"{coupling.name}[" + pages + "]")
    return np.concatenate(names)


def _scales(model: Model) -> Array:
    """For each row, the factor that brings its coefficients to about 1."""
    sizes = np.concatenate([_sizes(model, coupling.excess) for coupling in model.couplings])
    return 1 / np.where(sizes > 0, sizes, 1)


def _sizes(model: Model, excess: Compiled) -> Array:
    present, terms = model.surfer.present, weighted_terms(excess)
    concave = sum(np.abs(weights) * min(term.unit(present), 1) for weights, term in terms)
    if isinstance(excess, Functional):
        rewards = excess.reward.size.max(keepdims=True)
    else:
        rewards = excess.rewards.largest_coefficients()
    sizes = np.maximum(rewards, concave) / model.surfer.size
    for weights, _ in excess.count_terms:
        sizes = np.maximum(sizes, np.abs(weights))
    return sizes
