"""The flow polytope: the occupation measures of the surfer's Markov chain (Proposition 1).

The occupation measure `ρ_ij = π_i P_ij` is the long-run frequency of the move from page `i` to
page `j`. A matrix is the occupation measure of some chain if and only if

    ρ ≥ 0,    Σ_ij ρ_ij = 1,    Σ_k ρ_ki = Σ_j ρ_ij  for each page i,

and then `π_i = Σ_j ρ_ij` and `P_ij = ρ_ij / π_i`. These constraints are linear, whereas `π` is a
rational function of `P`.

`ρ` has `n²` entries, but teleportation determines most of them. With the damping `α`, the
teleportation vector `z` and the dangling vector `Z`,

    ρ_ij = α f_ij + α Z_j f_i,jump + (1 − α) z_j π_i,    f_ij = π_i S_ij,

where `S` holds the probabilities of the links, and a dangling page puts them all on the *jump*. So
the variables are the ranks `π`, the link flows `f` of the controlled pages, and the total flow `d`
of jumps. Each is multiplied by `n`, since a solver's absolute tolerances suit numbers near 1.

With a damping `α_i` for each page, the same constraints hold for the visits `x` of one walk, if `x`
takes the place of `π`, and the start `z` that of `(1 − α) z`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.functionals.concave_terms import ConcaveTerm
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.formulations import local, teleportation
from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, Sparse, csr, mask_of, scale_rows
from pr_models.numerics.memory import check_memory
from pr_models.web.graph import Graph, places_of

#: The memory that a column takes with its constraints, here and in HiGHS together.
_BYTES_PER_COLUMN = 2_000
#: The memory that a fixed link of the graph takes.
_BYTES_PER_LINK = 200


class Arcs(NamedTuple):
    """Entry `k` of `flow` leaves the page `source[k]`, and is split as row `k` of `targets`."""

    flow: Sparse
    source: Array
    targets: Sparse


class Inflow(NamedTuple):
    """`matrix @ x + constant`: what arrives at each page, and in the last entry at the jump."""

    matrix: Sparse
    constant: Array


@dataclass(eq=False)
class Formulation:
    """A model's programme, and what its variables mean.

    Attributes:
        pages: those that have a rank variable, in the block "mass".
        arcs: the link flows of the controlled pages.
        landings: the pages whose teleportation probability is a variable, block by block.
        terms: the value of each concave term that has been added.
        pieces: for a term that is a sum, its summands.
    """

    model: Model
    programme: Programme
    pages: Array
    lifted: local.LiftedPages
    arcs: list[Arcs]
    landings: Sequence[Array]
    terms: dict[ConcaveTerm, Sparse] = field(default_factory=dict)
    pieces: dict[ConcaveTerm, Sparse] = field(default_factory=dict)

    @property
    def has_rank(self) -> Array:
        """Flags the `pages`."""
        return mask_of(self.pages, self.model.surfer.size)

    def mass(self, pages: Array) -> Sparse:
        """`n π_i` for some of the `pages`."""
        return self.programme["mass"][np.searchsorted(self.pages, pages)]

    def page_reward(self, reward: Reward) -> tuple[Array, float]:
        """`n` times what is earned on pages and on fixed links, as coefficients and a constant."""
        on_mass = reward.page + self.model.surfer.dampings * reward.of_rows(self.model.fixed)
        return on_mass[self.pages] @ self.programme["mass"], 0.0

    def link_flows(self, point: Array) -> Sparse:
        """`n f_ij` on the controlled pages, at a point of the programme."""
        return self.lifted.action_sets.rows(np.maximum(self.lifted.flow @ point, 0))

    def teleport(self, point: Array) -> Array:
        """The vector `z` that a `Teleport` control chooses, at a point of the programme."""
        return teleportation.teleport_at(self.model, self.programme, self.landings, point)


def admissible_flows(model: Model) -> Formulation:
    """The occupation measures that the controls allow: a polytope, by Proposition 2."""
    check_fits(model)
    every_page = np.arange(model.surfer.size)
    landings = [teleportation.landing_pages(model)]
    formulation = variables(model, every_page, model.action_sets.expanded(), landings)
    local.add_constraints(formulation.lifted)
    balance(formulation, inflow(formulation))
    return formulation


def variables(
    model: Model, pages: Array, action_sets: ActionSets, landings: Sequence[Array]
) -> Formulation:
    """`π_i ≥ 0` for each of the pages, `d ≥ 0`, and `f_ij ≥ 0` for each link of the action sets."""
    graph = model.surfer.graph
    programme = Programme(np.append(graph.names, jump_name(graph)))
    programme.add_variables("mass", (pages,), dependent=True)
    programme.add_variables("dangling", (), dependent=True)
    lifted = local.add_flows(programme, action_sets, np.searchsorted(pages, action_sets.rules.page))
    entries = action_sets.entries
    count = len(entries.target)
    targets = csr(1, np.arange(count), entries.target, (count, len(graph) + 1))
    arcs = Arcs(lifted.flow, entries.source, targets)
    return Formulation(model, programme, pages, lifted, [arcs], landings)


def inflow(formulation: Formulation) -> Inflow:
    """`Σ_i ρ_ij = Σ_i α f_ij + Z_j d + (1 − α) z_j` at page `j`, and `Σ_i α f_i,jump` at the jump.

    On a page that is not controlled, `f_ij` is `π_i` times the given `S_ij`.
    """
    model, programme = formulation.model, formulation.programme
    surfer = model.surfer
    n, alpha = surfer.size, surfer.discounts
    if model.teleport is None:
        landed = sp.csr_array(surfer.dangling[:, None]) @ programme["dangling"]
        teleported = surfer.restart * n * surfer.teleport
    else:
        landed = teleportation.add_restarts(model, programme, formulation.landings)
        teleported = np.zeros(n)
    followed = sp.csr_array(scale_rows(model.fixed, alpha)[formulation.pages].T @ programme["mass"])
    for flow, source, targets in formulation.arcs:
        clicks = scale_rows(targets, alpha[source]).T @ programme.fit(flow)
        followed = sp.csr_array(followed + clicks)
    matrix = sp.vstack([followed[:n] + landed, followed[[n]]], "csr")
    return Inflow(matrix, np.append(teleported, 0))


def balance(formulation: Formulation, arriving: Inflow) -> None:
    """`π_j = Σ_i ρ_ij` for each page, and `d = Σ_i α f_i,jump`.

    With `Σ_j f_ij = π_i` from the local constraints, these imply `Σ_ij ρ_ij = 1`. Their dual values
    are the bias `w` of the Bellman equation (Proposition 6).
    """
    programme = formulation.programme
    matrix, constant = arriving
    at_pages = programme["mass"] - matrix[:-1]
    programme.add_rows("balance", (formulation.pages,), at_pages, "==", constant[:-1])
    programme.add_rows("jumps", (), programme["dangling"] - matrix[-1:], "==", constant[-1])


def jump_name(graph: Graph) -> str:
    """The label of the jump, which is no page's name."""
    name = "(jump)"
    while name in places_of(graph):
        name += "'"
    return name


def check_fits(model: Model) -> None:
    """Refuse, before anything is built, a programme that memory cannot hold."""
    columns = model.surfer.size + model.action_sets.candidates
    needed = _BYTES_PER_COLUMN * columns + _BYTES_PER_LINK * model.surfer.graph.link_count
    remedy = "Use the method policy-iteration or lagrangian, control fewer pages, or shorten `add`."
    check_memory(needed, f"the linear programme would have {columns:,} columns and", remedy)
