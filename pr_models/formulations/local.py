"""Local constraints, lifted to the occupation measure (Proposition 2).

A local constraint restricts the transition probabilities of one page, as in `a·S_i ≤ b`. Multiplied
by `π_i`, it becomes linear in the rank and in the link flows `f_ij = π_i S_ij`:

    a·f_i ≤ b π_i.

So if each page chooses from a polytope, the occupation measures form a polytope too. A page with
discrete links chooses from their convex hull, the polytope of uniform transitions (Theorem 1, and
Propositions 3 and 4). A page with weights keeps a skeleton of its present probabilities.

The paper lifts constraints on `P`. Here they are on `S`, since links with equal probabilities in
`S` have equal ones in `P` only if teleportation is uniform.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.compiled.facultative import is_facultative
from pr_models.formulations.programme import Programme, summed_at
from pr_models.numerics.arrays import Array, Sparse, scale_rows


@dataclass(frozen=True, eq=False)
class LiftedPages:
    """The controlled pages' variables in a programme. The action sets list every link."""

    programme: Programme
    action_sets: ActionSets
    mass_of: Array  # for each rule, the place of its page in the block "mass"

    @property
    def mass(self) -> Sparse:
        """`π_i` for each controlled page."""
        return self.programme["mass"][self.mass_of]

    @property
    def unit(self) -> Sparse:
        """`u_i`, the flow along one link of weight 1; 0 under a weights control."""
        discrete = np.flatnonzero(self.action_sets.rules.discrete)
        return summed_at(discrete, self.programme["unit"], len(self.mass_of))

    @property
    def flow(self) -> Sparse:
        """`f_ij` for each entry. An obligatory link needs no variable: it has `weight_ij u_i`."""
        return self.programme.fit(self._flow)

    @cached_property
    def _flow(self) -> Sparse:
        tied = self.action_sets.tied
        tied_weights = np.where(tied, self.action_sets.entries.weight, 0)
        carried = scale_rows(self.unit[self.action_sets.owner], tied_weights)
        return summed_at(np.flatnonzero(~tied), self.programme["flow"], len(tied)) + carried

    def per_page(self, coefficients: Array | float) -> Sparse:
        """`Σ_j coefficient_ij f_ij` for each controlled page."""
        return summed_at(self.action_sets.owner, self.flow, len(self.mass_of), coefficients)

    def on_pages(self, name: str, which: Array, matrix: Sparse, sense: str) -> None:
        self.programme.add_rows(name, (self.action_sets.rules.page[which],), matrix[which], sense)

    def on_links(self, name: str, which: Array, matrix: Sparse, sense: str) -> None:
        keys = self.action_sets.entries.source[which], self.action_sets.entries.target[which]
        self.programme.add_rows(name, keys, matrix[which], sense)


def add_flows(programme: Programme, action_sets: ActionSets, mass_of: Array) -> LiftedPages:
    """Add `f_ij ≥ 0` for each link that can change, and `u_i ≥ 0` where links are discrete."""
    entries, rules = action_sets.entries, action_sets.rules
    free = ~action_sets.tied
    upper = np.where(entries.upper[free] > 0, np.inf, 0)
    programme.add_variables("flow", (entries.source[free], entries.target[free]), 0, upper)
    programme.add_variables("unit", (rules.page[rules.discrete],), dependent=True)
    return LiftedPages(programme, action_sets, mass_of)


def add_constraints(lifted: LiftedPages, other_flow: Sparse | None = None) -> None:
    """`other_flow` is what each page sends along links that have no variable of their own."""
    outflow(lifted, other_flow)
    uniform_links(lifted)
    link_limits(lifted)
    skeleton(lifted)
    row_polytope(lifted)


def outflow(lifted: LiftedPages, other_flow: Sparse | None) -> None:
    """`Σ_j f_ij = π_i`: a page's probabilities add up to 1."""
    sent = lifted.per_page(1) if other_flow is None else lifted.per_page(1) + other_flow
    lifted.on_pages("outflow", np.ones(len(lifted.mass_of), bool), sent - lifted.mass, "==")


def uniform_links(lifted: LiftedPages) -> None:
    """`0 ≤ f_ij ≤ weight_ij u_i` on facultative links: the polytope of uniform transitions.

    With an obligatory link, `u_i` is that link's flow, and this is the projected hypercube of
    Theorem 1. Without one, `u_i` is free to grow, which leaves the simplex on the facultative links
    and the jump. The jump is a vertex of its own if `Z` reaches a forbidden page (Proposition 3),
    and lies inside the simplex otherwise (Proposition 4).
    """
    action_sets = lifted.action_sets
    facultative = is_facultative(action_sets)
    full = scale_rows(lifted.unit[action_sets.owner], action_sets.entries.weight)
    lifted.on_links("uniform", facultative, lifted.flow - full, "<=")


def link_limits(lifted: LiftedPages) -> None:
    """`Σ_j f_ij / weight_ij ≤ max_links u_i`, and likewise for the other limits.

    The sets that the limits count are nested, so the polytope's vertices remain discrete. For
    `max_changed`, that also needs the limits which it implies. Remark 9 mentions such limits.
    """
    for name, signs, sense, limit, binds in binding_limits(lifted.action_sets):
        links = lifted.per_page(signs / lifted.action_sets.entries.weight)
        lifted.on_pages(name, binds, links - scale_rows(lifted.unit, limit), sense)


def binding_limits(action_sets: ActionSets) -> Iterator[tuple[str, Array, str, Array, Array]]:
    """Each limit as a signed count of a page's links, and the pages on which it can bind."""
    role = action_sets.entries.role
    least, most, max_added, max_removed, max_changed = action_sets.rules.limits.T
    new, removable = role == NEW, role == REMOVABLE
    spare = action_sets.per_page(removable)
    for name, signs, sense, limit in (
        ("min_links", role != JUMP, ">=", least),
        ("max_links", role != JUMP, "<=", most),
        ("max_added", new, "<=", max_added),
        ("max_removed", removable, ">=", spare - max_removed),
        ("max_changed", new.astype(int) - removable, "<=", max_changed - spare),
    ):
        fewest = action_sets.per_page(signs * (role == OBLIGATORY))
        greatest = action_sets.per_page(signs > 0)
        binds = action_sets.rules.discrete & (limit > fewest if sense == ">=" else limit < greatest)
        if binds.any():
            yield name, signs, sense, limit, binds


def skeleton(lifted: LiftedPages) -> None:
    """`lower_ij π_i ≤ f_ij ≤ upper_ij π_i`, where the skeleton is `lower ≥ (1 − freedom) S`."""
    lower, upper = lifted.action_sets.entries.lower, lifted.action_sets.entries.upper
    mass = lifted.mass[lifted.action_sets.owner]
    flow = lifted.flow
    lifted.on_links("skeleton", lower > 0, flow - scale_rows(mass, lower), ">=")
    lifted.on_links("max_share", (upper > 0) & (upper < 1), flow - scale_rows(mass, upper), "<=")


def row_polytope(lifted: LiftedPages) -> None:
    """`a·f_i ≤ b π_i` for each inequality in `where`, and `=` for each equation."""
    local = lifted.action_sets.local
    excess = local.matrix @ lifted.flow - scale_rows(lifted.mass[local.owner], local.bound)
    pages = lifted.action_sets.rules.page[local.owner]
    numbers = np.arange(len(local.owner)).astype(str)
    for name, which, sense in (("row", ~local.equality, "<="), ("row_eq", local.equality, "==")):
        lifted.programme.add_rows(name, (pages[which], numbers[which]), excess[which], sense)


def alone(action_sets: ActionSets) -> LiftedPages:
    """The constraints before lifting: with each `π_i` fixed to 1, the flows are the `S_ij`."""
    programme = Programme()
    programme.add_variables("mass", (action_sets.rules.page,), 1, 1)
    lifted = add_flows(programme, action_sets, np.arange(len(action_sets.rules.page)))
    add_constraints(lifted)
    return lifted
