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
from pr_models.compiled.functionals.counts import per_link
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.formulations.local import Lifted, lift
from pr_models.formulations.programme import Answer, Programme
from pr_models.numerics.arrays import Array, Sparse, csr, sample, scale_rows
from pr_models.numerics.memory import check_memory
from pr_models.web.graph import places_of

JUMP_NAME = "(jump)"
#: About what a column costs with its rows, here and in HiGHS together.
BYTES_PER_COLUMN = 2_000
#: So many links of the graph are reckoned to cost as much as one column.
_LINKS_PER_COLUMN = 10


@dataclass(frozen=True, eq=False)
class Formulation:
    """A model's programme, with the ways between the two."""

    model: Model
    programme: Programme
    lifted: Lifted
    terms: dict[ConcaveTerm, Sparse] = field(default_factory=dict)  # filled in by `add_hypographs`

    def linear(self, reward: Reward) -> Sparse:
        """A reward, less its constant, as one row over the variables."""
        model, entries = self.model, self.lifted.action_sets.entries
        alpha, n = model.surfer.damping, model.surfer.size
        on_mass = reward.page + alpha * reward.of_rows(model.fixed)
        on_flow = alpha * reward.on_links(entries.source, entries.target)
        row = on_mass @ self.programme["mass"] + on_flow @ self.lifted.flow
        return sp.csr_array(row[None, :] / n)

    def affine(self, functional: Functional) -> tuple[Sparse, float]:
        """A functional as a row and a constant.

        Counts need the binaries; `reaches` has its own rows.
        """
        row = self.linear(functional.reward)
        constant = functional.reward.constant
        for weight, term in functional.concave:
            row = row + weight * self.programme.fit(self.terms[term])
        tally = tuple((w, count) for w, count in functional.tally if count.kind != "stranded")
        if tally:
            source, target = self.programme.variables["link"].keys
            exists = sample(self.model.present, source, target) > 0
            costs = per_link(tally, source, target, exists)
            present = self.model.surfer.present
            constant += sum(w * count.value(present) for w, count in tally) - costs[exists].sum()
            row = row + sp.csr_array(costs[None, :]) @ self.programme["link"]
        return row, float(constant)

    def shares(self, point: Array) -> Array:
        """The way back, `S_ij = f_ij / π_i`, for each entry; 0 on a page with no mass."""
        action_sets = self.lifted.action_sets
        flows = np.maximum(self.lifted.flow @ point, 0)
        totals = action_sets.per_page(flows)[action_sets.owner]
        return np.divide(flows, totals, out=np.zeros(len(flows)), where=totals > 0)

    def bias(self, answer: Answer) -> Array:
        """The duals of the balance equations solve the Bellman equation."""
        return answer.duals["balance"] * self.model.surfer.size

    def prices(self, answer: Answer) -> Array:
        prices = np.zeros(len(self.model.couplings))
        scales = _scales(self.model)
        for name, which in _coupling_blocks(self.model):
            if name in answer.duals:
                prices[which] = answer.duals[name] * scales[which]
        return prices


def formulate(model: Model, sense: int = 1) -> Formulation:
    """The programme of a model in which each links control is replaced by its convex hull."""
    return complete(admissible_flows(model), sense)


def complete(formulation: Formulation, sense: int, margins: Array | float = 0.0) -> Formulation:
    """Add the coupling constraints and the objective."""
    programme = formulation.programme
    add_coupling(formulation, margins=margins)
    programme.cost, programme.offset = formulation.affine(formulation.model.objective)
    programme.sense = sense
    return formulation


def admissible_flows(model: Model) -> Formulation:
    """The polytope of the occupation measures that the controls allow."""
    check_fits(model)
    graph = model.surfer.graph
    action_sets = model.action_sets.expanded()
    jump_name = JUMP_NAME
    while jump_name in places_of(graph):
        jump_name += "'"
    programme = Programme(np.append(graph.names, jump_name))
    programme.add_variables("mass", (np.arange(len(graph)),))
    programme.add_variables("dangling", ())
    lifted = lift(programme, action_sets, action_sets.rules.page)
    formulation = Formulation(model, programme, lifted)
    flow_polytope(formulation)
    return formulation


def check_fits(model: Model, bytes_per_column: int = BYTES_PER_COLUMN) -> None:
    """Refuse, before anything is built, a programme that would not fit in memory."""
    columns = model.surfer.size + model.action_sets.candidates
    needed = bytes_per_column * (columns + model.surfer.graph.link_count / _LINKS_PER_COLUMN)
    if model.action_sets.balls:
        remedy = "Control fewer pages, or make `add` smaller."
    else:
        method = "lagrangian" if model.couplings or model.terms else "policy-iteration"
        remedy = f"Use the method {method}, which does not list the candidate links."
    check_memory(needed, f"the linear programme would have {columns:,} columns and", remedy)


def flow_polytope(formulation: Formulation) -> None:
    """`π_j = α Σ_i f_ij + α Z_j d + (1 − α) z_j`, where `d = Σ_i f_i,jump`.

    On a fixed page `f_ij` is `π_i S_ij`. That the masses add up to 1 follows.
    """
    programme, surfer = formulation.programme, formulation.model.surfer
    n, alpha, targets = surfer.size, surfer.damping, formulation.lifted.action_sets.entries.target
    mass = programme["mass"]
    dangling = programme["dangling"]
    arriving = csr(1, targets, np.arange(len(targets)), (n + 1, len(targets)))
    inflow = sp.csr_array(formulation.model.fixed[:n].T @ mass + arriving @ formulation.lifted.flow)
    landing = sp.csr_array(surfer.dangling[:, None]) @ dangling
    balance = mass - alpha * (inflow[:n] + landing)
    teleported = (1 - alpha) * n * surfer.teleport
    programme.add_rows("balance", (np.arange(n),), balance, "==", teleported)
    programme.add_rows("jumps", (), dangling - inflow[[n]], "==")


def add_coupling(
    formulation: Formulation, elastic: bool = False, margins: Array | float = 0.0
) -> None:
    """`⟨d_k, ρ⟩ ≤ V_k` or `= V_k` for each constraint, scaled to coefficients of about 1.

    If `elastic`, each may be passed, and the objective is to pass them least. `margins` tighten
    the inequalities.
    """
    programme, couplings = formulation.programme, formulation.model.couplings
    if not couplings:
        return
    names = np.array([r.name for r in couplings], object)
    scales = _scales(formulation.model)
    if elastic:
        programme.add_variables("above", (names,))
        programme.add_variables("below", (names,))
        programme.cost = -sp.csr_array((programme["above"] + programme["below"]).sum(0)[None, :])
    parts, constants = zip(*(formulation.affine(item.excess) for item in couplings), strict=True)
    rows = scale_rows(sp.vstack(parts, "csr"), scales)
    bounds = -scales * np.array(constants)
    bounds -= scales * margins * ~formulation.model.equalities
    if elastic:
        rows = rows - programme["above"] + programme["below"]
    for name, which in _coupling_blocks(formulation.model):
        sense = "<=" if name == "coupling" else "=="
        programme.add_rows(name, (names[which],), rows[which], sense, bounds[which])


def _coupling_blocks(model: Model) -> list[tuple[str, Array]]:
    equality = model.equalities
    return [("coupling", ~equality), ("coupling_eq", equality)]


def _scales(model: Model) -> Array:
    """For each coupling constraint, the factor that brings its coefficients to about 1."""
    n = model.surfer.size
    excesses = [coupling.excess for coupling in model.couplings]
    linear = [excess.reward.size.max() / n for excess in excesses]
    counts = [max((abs(weight) for weight, _ in excess.tally), default=0) for excess in excesses]
    concave = [sum(abs(weight) for weight, _ in excess.concave) / n for excess in excesses]
    sizes = np.maximum(np.maximum(linear, counts), concave)
    return 1 / np.where(sizes > 0, sizes, 1)
