"""The linear programme in the occupation measure, without its `n²` variables.

    ρ_ij = α f_ij + α Z_j f_i,jump + (1 − α) z_j π_i,    f_ij = π_i S_ij

so `ρ` is known from the masses `π` and the flows `f` of the controlled pages. Masses and flows are
multiplied by `n`, which puts them near 1, where a solver's absolute tolerances make sense.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.concave_terms import ConcaveTerm
from pr_models.compiled.functionals.reward_vectors import RewardVector
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.formulations.large.columns import Columns
from pr_models.formulations.large.elimination import Elimination, arrivals_at
from pr_models.formulations.large.pooled import Carrier, add_batch, add_hub, batch_flows, hub_flows
from pr_models.formulations.local import LiftedPages, lift
from pr_models.formulations.programme import Answer, Programme
from pr_models.numerics.arrays import Array, Sparse, csr, dot, row_of_entries, scale_rows
from pr_models.numerics.memory import check_memory
from pr_models.web.graph import places_of

JUMP_NAME = "(jump)"
#: About what a column costs with its rows, here and in HiGHS together.
BYTES_PER_COLUMN = 2_000
#: So many links of the graph are reckoned to cost as much as one column.
_LINKS_PER_COLUMN = 10


@dataclass(eq=False)
class Formulation:
    """A model's programme, with the ways between the two.

    What reaches the pages, by link, jump or teleportation, is `arriving @ x + teleported`.
    """

    model: Model
    programme: Programme
    network: Elimination
    columns: Columns
    lifted: LiftedPages
    carriers: list[Carrier]
    arriving: Sparse = None
    teleported: Array = field(default_factory=lambda: np.zeros(0))
    pieces: dict[ConcaveTerm, Sparse] = field(default_factory=dict)  # from `add_hypographs`
    terms: dict[ConcaveTerm, Sparse] = field(default_factory=dict)  # likewise, their sums

    def mass(self, pages: Array) -> Sparse:
        """`n π_i` for some kept pages."""
        return self.programme["mass"][self.network.place(pages)]

    def linear(self, reward: Reward) -> tuple[Sparse, float]:
        """A reward as one row over the variables, and a constant."""
        model, programme = self.model, self.programme
        alpha, n = model.surfer.damping, model.surfer.size
        on_mass = reward.page + alpha * reward.of_rows(model.fixed)
        row = on_mass[self.network.pages] @ programme["mass"]
        if reward.blocks or reward.pairs is not None:
            for flow, source, targets in self.carriers:
                own = row_of_entries(targets)
                earned = targets.data * reward.on_links(source[own], targets.indices)
                row += alpha * np.bincount(own, earned, len(source)) @ programme.fit(flow)
        constant = reward.constant
        if not self.network.is_whole:
            gathered = self.network.gathered(reward)
            row += gathered @ programme.fit(self.arriving)
            constant += dot(gathered, self.teleported) / n
        return sp.csr_array(row[None, :] / n), constant

    def rows(self, rewards: RewardVector) -> tuple[Sparse, Array]:
        """A row and a constant for each entry. The pages that they name must be kept."""
        surfer, pages = self.model.surfer, self.network.pages
        rows = rewards.page[:, pages] @ self.programme["mass"] / surfer.size
        for sources, targets in rewards.blocks:
            rows += surfer.damping / surfer.size * sources @ self._flows_into(targets)
        constants = rewards.constant
        if rewards.shared:
            shared, levels = zip(*map(self.linear, rewards.shared), strict=True)
            rows += rewards.mix @ sp.vstack(shared, "csr")
            constants = constants + rewards.mix @ np.array(levels)
        return sp.csr_array(rows), constants

    def pooled_flows(self, point: Array) -> Sparse:
        """The flows that go through hubs and whole rows, link by link."""
        shape = self.model.fixed.shape
        flows = sp.csr_array(shape)
        for place, hub in enumerate(self.columns.hubs):
            sent = np.maximum(self.lifted.sent(hub.pages) @ point, 0)
            batches = [self._values(f"hub{place}_to{k}", point) for k in range(len(hub.targets))]
            flows += hub_flows(hub, sent, np.concatenate([[], *batches]), shape)
        for place, batch in enumerate(self.columns.batches):
            flows += batch_flows(batch, self._values(f"rows{place}", point), shape)
        return flows

    def teleport(self, point: Array) -> Array:
        """The way back for the teleportation vector: `z_j = y_j / Σ y`."""
        allowed = self.model.teleport
        assert allowed is not None
        teleport, restarts = allowed.lower.copy(), self._values("restarts", point)
        for batch, pages in enumerate(self.columns.landings):
            teleport[pages] += self._values(f"landing{batch}", point) / restarts
        return allowed.nearest(teleport)

    def bias(self, answer: Answer, reward: Reward) -> Array:
        """The duals of the balance equations solve the Bellman equation for the priced reward."""
        size = self.model.surfer.size
        return self.network.bias(
            size * answer.duals["balance"], size * answer.duals["jumps"][0], reward
        )

    def _values(self, block: str, point: Array) -> Array:
        return np.maximum(point[self.programme.variables[block].places], 0)

    def _flows_into(self, targets: Array) -> Sparse:
        """`Σ_j f_ij targets_j` for each page that shares no hub or ladder."""
        size, pages = self.model.surfer.size, self.network.pages
        on_mass = (self.model.fixed @ targets)[pages]
        flows = (
            csr(on_mass, pages, np.arange(len(pages)), (size, len(pages))) @ self.programme["mass"]
        )
        for flow, source, shares in self.carriers:
            placing = csr(shares @ targets, source, np.arange(len(source)), (size, len(source)))
            flows += placing @ self.programme.fit(flow)
        return flows


def admissible_flows(
    model: Model, network: Elimination | None = None, columns: Columns | None = None
) -> Formulation:
    """The polytope of the occupation measures that the controls allow.

    By default it has every page and every candidate link.
    """
    if columns is None:
        check_fits(model)
        columns = Columns.listing_all(model)
    network = network or Elimination(model)
    graph, explicit = model.surfer.graph, columns.explicit
    jump_name = JUMP_NAME
    while jump_name in places_of(graph):
        jump_name += "'"
    programme = Programme(np.append(graph.names, jump_name))
    programme.add_variables("mass", (network.pages,))
    programme.add_variables("dangling", ())
    senders = np.sort(np.concatenate([np.zeros(0, int), *(hub.pages for hub in columns.hubs)]))
    lifted = lift(programme, explicit, network.place(explicit.rules.page), senders)
    entries, count = explicit.entries, len(explicit.owner)
    single = csr(1, np.arange(count), entries.target, (count, len(graph) + 1))
    formulation = Formulation(
        model, programme, network, columns, lifted, [Carrier(lifted.flow, entries.source, single)]
    )
    pooled_links(formulation)
    flow_polytope(formulation)
    return formulation


def check_fits(model: Model) -> None:
    """Refuse, before anything is built, a programme with every link that memory cannot hold."""
    columns = model.surfer.size + model.action_sets.candidates
    needed = BYTES_PER_COLUMN * (columns + model.surfer.graph.link_count / _LINKS_PER_COLUMN)
    remedy = "Use the method policy-iteration or lagrangian, control fewer pages, or shorten `add`."
    check_memory(needed, f"the linear programme would have {columns:,} columns and", remedy)


def pooled_links(formulation: Formulation) -> None:
    """Hubs; and `Σ_k x_ik = π_i` for a page that mixes whole rows."""
    programme, columns, size = (
        formulation.programme,
        formulation.columns,
        formulation.model.surfer.size,
    )
    for place, hub in enumerate(columns.hubs):
        sent = formulation.lifted.sent(hub.pages)
        formulation.carriers.append(add_hub(programme, f"hub{place}", hub, sent, size))
    for place, batch in enumerate(columns.batches):
        formulation.carriers += add_batch(programme, f"rows{place}", batch)
    if columns.batches:
        pages = np.concatenate([batch.pages for batch in columns.batches])
        amounts = sp.vstack([programme[f"rows{k}"] for k in range(len(columns.batches))], "csr")
        page = np.searchsorted(columns.mixing, pages)
        total = csr(1, page, np.arange(len(page)), (len(columns.mixing), len(page))) @ amounts
        programme.add_rows(
            "mixture", (columns.mixing,), total - formulation.mass(columns.mixing), "=="
        )


def flow_polytope(formulation: Formulation) -> None:
    """`π_j = α Σ_i f_ij + α Z_j d + (1 − α) z_j`, where `d = Σ_i f_i,jump`.

    On a fixed page `f_ij` is `π_i S_ij`. That the masses add up to 1 follows.
    """
    programme, surfer, network = (
        formulation.programme,
        formulation.model.surfer,
        formulation.network,
    )
    n, alpha = surfer.size, surfer.damping
    if formulation.model.teleport is None:
        landing = alpha * arrivals_at(surfer.dangling) @ programme["dangling"]
        formulation.teleported = (1 - alpha) * n * surfer.teleport
    else:
        landing = restarts(formulation)
        formulation.teleported = np.zeros(n)
    mass = programme["mass"]
    inflow = formulation.model.fixed[network.pages].T @ mass
    for flow, _, targets in formulation.carriers:
        inflow = inflow + targets.T @ programme.fit(flow)
    inflow = sp.csr_array(inflow)
    formulation.arriving = arriving = sp.csr_array(alpha * inflow[:n] + landing)
    teleported = network.first_arrivals(arrivals_at(formulation.teleported)).toarray()[:, 0]
    balance = mass - network.first_arrivals(arriving)
    programme.add_rows("balance", (network.pages,), balance, "==", teleported)
    jumping = inflow[[n]] + sp.csr_array(network.jumps[None, :]) @ arriving
    jumped = dot(network.jumps, formulation.teleported)
    programme.add_rows("jumps", (), programme["dangling"] - jumping, "==", jumped)


def restarts(formulation: Formulation) -> Sparse:
    """Under a `Teleport` control, the flow `y_j = z_j Y` that starts anew at each page.

    `Y = 1 − α`, plus `α d` if jumps land by `z` too. `y_j` is `lower_j Y` plus a variable.
    """
    programme, surfer, allowed = (
        formulation.programme,
        formulation.model.surfer,
        formulation.model.teleport,
    )
    assert allowed is not None
    n, alpha, batches = surfer.size, surfer.damping, formulation.columns.landings
    programme.add_variables("restarts", ())
    for batch, pages in enumerate(batches):
        programme.add_variables(f"landing{batch}", (pages,))
    total, jumps = programme["restarts"], alpha * programme["dangling"]
    free = sp.vstack([programme[f"landing{batch}"] for batch in range(len(batches))], "csr")
    pages = np.concatenate(batches)
    programme.add_rows(
        "restarting", (), total - jumps if allowed.steers_jumps else total, "==", (1 - alpha) * n
    )
    programme.add_rows(
        "landings", (), sp.csr_array(np.ones((1, len(pages)))) @ free - allowed.free * total, "=="
    )
    room = (allowed.upper - allowed.lower)[pages]
    excess = free - scale_rows(total[np.zeros(len(pages), int)], room)
    capped = room < allowed.free
    programme.add_rows("max_landing", (pages[capped],), excess[capped], "<=")
    landing = (
        arrivals_at(allowed.lower) @ total
        + csr(1, pages, np.arange(len(pages)), (n, len(pages))) @ free
    )
    return landing if allowed.steers_jumps else landing + arrivals_at(surfer.dangling) @ jumps
