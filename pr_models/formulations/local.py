"""Constraints on one page's row, lifted to the occupation measure.

A constraint `a·S_i ≤ b` on the row of page `i`, multiplied by `π_i`, is linear in `π_i` and the
link flows `f_ij = π_i S_ij`: it reads `a·f_i ≤ b π_i`. Constraints are lifted in `S` and not in
`P`, because equal shares in `S` are equal in `P` only when teleportation is uniform.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.compiled.facultative import is_facultative
from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, Sparse, csr, scale_rows


@dataclass(frozen=True, eq=False)
class LiftedPages:
    """The controlled pages' variables in a programme. The action sets have no pools."""

    programme: Programme
    action_sets: ActionSets
    mass_of: Array  # for each rule, the place of its page in the block "mass"

    @property
    def tied(self) -> Array:
        """Obligatory links under a links control: they need no variable."""
        return self.action_sets.tied

    @property
    def mass(self) -> Sparse:
        """`π_i` for each controlled page."""
        return self.programme.fit(self._mass)

    @property
    def unit(self) -> Sparse:
        """`u_i`, the flow along one link of weight 1; 0 under a weights control."""
        return self.programme.fit(self._unit)

    @property
    def flow(self) -> Sparse:
        """`f_ij` for each entry; an obligatory link carries `weight_ij u_i`."""
        return self.programme.fit(self._flow)

    @cached_property
    def _mass(self) -> Sparse:
        return self.programme["mass"][self.mass_of]

    @cached_property
    def _unit(self) -> Sparse:
        return _spread(self.action_sets.rules.discrete) @ self.programme["unit"]

    @cached_property
    def _flow(self) -> Sparse:
        tied_weights = np.where(self.tied, self.action_sets.entries.weight, 0)
        carried = scale_rows(self.unit[self.action_sets.owner], tied_weights)
        return _spread(~self.tied) @ self.programme["flow"] + carried

    def sent(self, pages: Array) -> Sparse:
        """The flow that each of these pages sends to a hub."""
        (senders,) = self.programme.variables["sent"].keys
        return self.programme["sent"][np.searchsorted(senders, pages)]

    def per_page(self, coefficients: Array) -> Sparse:
        """`Σ_j coefficient_ij f_ij` for each controlled page."""
        owner = self.action_sets.owner
        shape = len(self.mass_of), len(owner)
        return csr(coefficients, owner, np.arange(len(owner)), shape) @ self.flow

    def on_pages(self, name: str, which: Array, matrix: Sparse, sense: str) -> None:
        self.programme.add_rows(name, (self.action_sets.rules.page[which],), matrix[which], sense)

    def on_links(self, name: str, which: Array, matrix: Sparse, sense: str) -> None:
        keys = self.action_sets.entries.source[which], self.action_sets.entries.target[which]
        self.programme.add_rows(name, keys, matrix[which], sense)


def lift(
    programme: Programme, action_sets: ActionSets, mass_of: Array, senders: Array | None = None
) -> LiftedPages:
    """Add the variables and the local constraints of the controlled pages.

    The `senders` may also send flow to a hub.
    """
    lifted = LiftedPages(programme, action_sets, mass_of)
    entries = action_sets.entries
    rules = action_sets.rules
    free = ~lifted.tied
    upper = np.where(entries.upper[free] > 0, np.inf, 0)
    programme.add_variables("flow", (entries.source[free], entries.target[free]), 0, upper)
    programme.add_variables("unit", (rules.page[rules.discrete],))
    if senders is not None and len(senders):
        programme.add_variables("sent", (senders,))
    for block in (outflow, uniform_links, link_limits, skeleton, row_polytope):
        block(lifted)
    return lifted


def alone(action_sets: ActionSets) -> LiftedPages:
    """The local constraints with every mass fixed to 1, so that the flows are the shares."""
    programme = Programme()
    programme.add_variables("mass", (action_sets.rules.page,), 1, 1)
    return lift(programme, action_sets, np.arange(len(action_sets.rules.page)))


def outflow(lifted: LiftedPages) -> None:
    """`Σ_j f_ij = π_i`: a row adds up to 1."""
    everything = lifted.per_page(np.ones(len(lifted.tied)))
    if "sent" in lifted.programme.variables:
        sends = np.isin(lifted.action_sets.rules.page, lifted.programme.variables["sent"].keys[0])
        everything = everything + _spread(sends) @ lifted.programme["sent"]
    lifted.on_pages("outflow", np.ones(len(lifted.mass_of), bool), everything - lifted.mass, "==")


def uniform_links(lifted: LiftedPages) -> None:
    """`0 ≤ f_ij ≤ weight_ij u_i` on facultative links: the polytope of uniform transitions.

    With an obligatory link, `u_i` is that link's flow, and this is the paper's projected
    hypercube. Without one, `u_i` is free to grow, which leaves the simplex on the facultative links
    and the jump. The jump is a vertex of its own if `Z` reaches a forbidden page and lies inside
    the simplex otherwise: the paper's other two cases.
    """
    action_sets = lifted.action_sets
    facultative = is_facultative(action_sets)
    full = scale_rows(lifted.unit[action_sets.owner], action_sets.entries.weight)
    lifted.on_links("uniform", facultative, lifted.flow - full, "<=")


def link_limits(lifted: LiftedPages) -> None:
    """`Σ_j f_ij / weight_ij ≤ max_links u_i`, and likewise for the other limits.

    The sets that the limits count are nested, so the hull's vertices remain whole rows. For
    `max_changed` that also takes the limits which it implies.
    """
    action_sets, entries = lifted.action_sets, lifted.action_sets.entries
    least, most, max_added, max_removed, max_changed = action_sets.rules.limits.T
    removable = entries.role == REMOVABLE
    obligatory = entries.role == OBLIGATORY
    per_link = 1 / entries.weight
    for name, counted, sense, limit in (
        ("min_links", entries.role != JUMP, ">=", least),
        ("max_links", entries.role != JUMP, "<=", most),
        ("max_added", entries.role == NEW, "<=", max_added),
        ("max_removed", removable, ">=", action_sets.per_page(removable) - max_removed),
    ):
        fewest = action_sets.per_page(counted & obligatory)
        greatest = action_sets.per_page(counted)
        binds = action_sets.rules.discrete & (limit > fewest if sense == ">=" else limit < greatest)
        if binds.any():
            links = lifted.per_page(np.where(counted, per_link, 0))
            lifted.on_pages(name, binds, links - scale_rows(lifted.unit, limit), sense)
    new = entries.role == NEW
    binds = max_changed < action_sets.per_page(new | removable)
    if binds.any():
        gained = lifted.per_page(np.where(new, per_link, 0) - np.where(removable, per_link, 0))
        spare = max_changed - action_sets.per_page(removable)
        lifted.on_pages("max_changed", binds, gained - scale_rows(lifted.unit, spare), "<=")


def skeleton(lifted: LiftedPages) -> None:
    """`lower_ij π_i ≤ f_ij ≤ upper_ij π_i`, where `lower ≥ (1 − freedom) S` keeps the skeleton."""
    lower, upper = lifted.action_sets.entries.lower, lifted.action_sets.entries.upper
    mass = lifted.mass[lifted.action_sets.owner]
    flow = lifted.flow
    lifted.on_links("skeleton", lower > 0, flow - scale_rows(mass, lower), ">=")
    lifted.on_links("max_share", (upper > 0) & (upper < 1), flow - scale_rows(mass, upper), "<=")


def row_polytope(lifted: LiftedPages) -> None:
    """`a·f_i ≤ b π_i` for each inequality of a page's row, and `=` for each equation."""
    local = lifted.action_sets.local
    excess = local.matrix @ lifted.flow - scale_rows(lifted.mass[local.owner], local.bound)
    pages = lifted.action_sets.rules.page[local.owner]
    numbers = np.arange(len(local.owner)).astype(str)
    for name, which, sense in (("row", ~local.equality, "<="), ("row_eq", local.equality, "==")):
        lifted.programme.add_rows(name, (pages[which], numbers[which]), excess[which], sense)


def _spread(flags: Array) -> Sparse:
    """The matrix that puts the items of a vector at the flagged places."""
    places = np.flatnonzero(flags)
    return csr(1, places, np.arange(len(places)), (len(flags), len(places)))
