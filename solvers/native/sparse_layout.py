"""The variables of the sparse and the reduced form: `n` times the ranks and the link flows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.rewards import Reward
from pr_models.errors import InputError
from pr_models.formulations.coupling import affine, linear, linear_vector
from pr_models.formulations.flow_polytope import Formulation
from pr_models.formulations.hypographs import Hypograph
from pr_models.formulations.programme import Programme
from pr_models.formulations.translation.translator import COUNTS, CURVED, LinkFlows, alone, kinds_in
from pr_models.language.expressions import Atom
from pr_models.numerics.arrays import Array, Sparse, csr, sample, scale_rows
from pr_models.solvers.discrete.milp import discrete_strategy_at
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.native.additions import Affine, reward_of
from pr_models.solvers.programmes.recovery import strategy_at
from pr_models.web.chain import Chain

#: `occupation` has `n²` entries, so it is built for at most this many pages.
MOST_OCCUPATION_PAGES = 500
#: An entry of a vector on an eliminated page costs a linear solve, so there may be this many.
MOST_ELIMINATED_ENTRIES = 100
#: An objective whose coefficients agree with the programme's to this part is the same one.
_SAME_COST = 1e-12


class SparseLayout:
    def __init__(self, formulation: Formulation, hypographs: list[Hypograph]) -> None:
        self.model = formulation.model
        self.formulation, self.hypographs = formulation, hypographs
        self.places = {name: block.places for name, block in self.programme.variables.items()}
        self.has_binaries = "link" in self.places
        action_sets = self.formulation.lifted.action_sets
        # A unit is the flow of the page's obligatory links over their weight, if it has any.
        tied_weights = np.where(action_sets.tied, action_sets.entries.weight, 0)
        self._tied_weight = action_sets.per_page(tied_weights)
        self.follows_strategy = np.zeros(self.programme.width, bool)
        for name in ("mass", "dangling", "flow"):
            self.follows_strategy[self.places[name]] = True
        has_unit = self._tied_weight[action_sets.rules.discrete] > 0
        self.follows_strategy[self.places["unit"]] = has_unit

    @property
    def programme(self) -> Programme:
        return self.formulation.programme

    def reward(self, coefficients: Array) -> Reward | None:
        if coefficients[~self.follows_strategy].any():
            return None
        model = self.model
        n = model.surfer.size
        action_sets = self.formulation.lifted.action_sets
        entries = action_sets.entries
        tied = action_sets.tied
        parts = {name: n * coefficients[places] for name, places in self.places.items()}
        on_unit = np.zeros(len(action_sets.rules.page))
        on_unit[action_sets.rules.discrete] = parts["unit"]
        alpha = model.surfer.dampings[entries.source]
        on_flow = np.where(entries.target == n, parts["dangling"] * alpha, 0)
        on_flow[~tied] += parts["flow"]
        owner = action_sets.owner[tied]
        on_flow[tied] += on_unit[owner] / self._tied_weight[owner]
        on_rank = parts["dangling"] * model.surfer.dampings * _jump_shares(model.fixed)
        on_rank[self.formulation.pages] += parts["mass"]
        if on_flow[alpha == 0].any():  # a reward is paid on clicks, and these pages have none
            return None
        on_clicks = on_flow / np.where(alpha == 0, 1, alpha)
        return reward_of(on_rank, csr(on_clicks, entries.source, entries.target, model.fixed.shape))

    def strategy(self, dynamic: DynamicProgramme, point: Array) -> Sparse:
        read = discrete_strategy_at if self.has_binaries else strategy_at
        return read(dynamic, self.formulation, point)

    def point_of(self, chain: Chain, others: Array) -> Array:
        action_sets = self.formulation.lifted.action_sets
        entries = action_sets.entries
        mass = self.model.surfer.size * chain.rank
        flow = mass[entries.source] * sample(chain.rows, entries.source, entries.target)
        tied_weight = np.where(self._tied_weight > 0, self._tied_weight, 1)
        unit = action_sets.per_page(np.where(action_sets.tied, flow, 0)) / tied_weight
        point = np.zeros(len(others))
        point[self.places["mass"]] = mass[self.formulation.pages]
        point[self.places["dangling"]] = (mass * chain.surfer.dampings) @ _jump_shares(chain.rows)
        point[self.places["flow"]] = flow[~action_sets.tied]
        point[self.places["unit"]] = unit[action_sets.rules.discrete]
        return np.where(self.follows_strategy, point, others)

    def is_own_objective(self, given: Affine, sense: int) -> bool:
        programme = self.programme
        return bool(
            sense == programme.sense
            and np.allclose(sense * given.coefficients, programme.costs, rtol=_SAME_COST, atol=0)
            and np.isclose(sense * given.constant, programme.offset, rtol=_SAME_COST, atol=0)
        )

    def occupation(self) -> Sparse:
        """`ρ_ij = α f_ij + α Z_j f_i,jump + (1 − α) z_j π_i`, in row `n i + j`."""
        surfer = self.model.surfer
        n = surfer.size
        if not self.formulation.has_rank.all():
            raise InputError('the reduced form has no occupation: use form="sparse", or flow(…).')
        if n > MOST_OCCUPATION_PAGES:
            raise InputError(
                f"occupation would have {n:,} × {n:,} entries, and the limit is "
                f"{MOST_OCCUPATION_PAGES} pages. Use expression(…) with flow, flows or reward."
            )
        lifted = self.formulation.lifted
        mass = self.programme["mass"]
        fixed = self.model.fixed.tocoo()
        source = np.append(fixed.row, lifted.action_sets.entries.source)
        target = np.append(fixed.col, lifted.action_sets.entries.target)
        flows = sp.vstack([scale_rows(mass[fixed.row], fixed.data), lifted.flow], "csr")
        link = np.flatnonzero(target < n)
        jump = np.flatnonzero(target == n)
        clicks = csr(1, n * source[link] + target[link], link, (n * n, len(source))) @ flows
        jumps = csr(1, source[jump], jump, (n, len(source))) @ flows
        followed = clicks + sp.kron(jumps, surfer.dangling[:, None], "csr")
        teleported = sp.kron(mass, surfer.teleport[:, None], "csr")
        return sp.csr_array(surfer.damping * followed + (1 - surfer.damping) * teleported) * (1 / n)


class SparseAtoms:
    """`in_library` turns rows over the variables into a vector of the library's expressions."""

    def __init__(self, layout: SparseLayout, in_library: Callable[[Sparse], Any]) -> None:
        self._layout = layout
        self._formulation = layout.formulation
        self._in_library = in_library
        self._compiler = layout.model.compiler

    def holds(self, atom: Atom) -> bool:
        return not kinds_in(alone(atom)) & CURVED

    def linear(self, atom: Atom, pages: Array | None) -> Any:
        kinds = kinds_in(alone(atom))
        if "stranded" in kinds:
            raise InputError("reaches is many constraints: give it to the Problem instead.")
        if kinds & COUNTS and not self._layout.has_binaries:
            raise InputError("counts of links need binaries: ask for the model with whole=True.")
        if pages is not None:
            rows, constants = self._rows(atom, pages)
            vector = self._in_library(rows)
            return vector + constants if constants.any() else vector
        row, constant = affine(self._formulation, self._compiler.scalar(alone(atom)))
        return self._in_library(row)[0] + float(constant[0])

    def moves(self) -> LinkFlows:
        lifted = self._formulation.lifted
        entries = lifted.action_sets.entries
        n = self._layout.model.surfer.size
        used = (entries.upper > 0) | (entries.present > 0)
        mass = lifted.mass[lifted.action_sets.owner[used]] * (1 / n)
        rows = lifted.flow[used] * (1 / n), scale_rows(mass, entries.present[used]), mass
        flow, kept, masses = map(self._in_library, rows)
        return LinkFlows(flow, kept, masses, entries.source[used])

    def _rows(self, atom: Atom, pages: Array) -> tuple[Sparse, Array]:
        formulation = self._formulation
        vector = self._compiler.vector(alone(atom), pages)
        if vector.count_terms:
            return affine(formulation, vector)
        rewards = vector.rewards
        is_eliminated = rewards.size @ ((~formulation.has_rank).astype(float)) > 0
        eliminated = np.flatnonzero(is_eliminated)
        if len(eliminated) > MOST_ELIMINATED_ENTRIES:
            raise InputError(
                f"{atom.text} has entries for {len(eliminated):,} pages that the reduced form "
                f"eliminates, and the limit is {MOST_ELIMINATED_ENTRIES}. Take fewer pages, or "
                "put the vector in the Problem, which keeps its pages."
            )
        rows, constants = linear_vector(formulation, rewards.scaled((~is_eliminated).astype(float)))
        if not len(eliminated):
            return rows, constants
        solved = [linear(formulation, rewards.entry(place)) for place in eliminated.tolist()]
        constants[eliminated] = [constant for _, constant in solved]
        placing = csr(1, eliminated, np.arange(len(eliminated)), (len(pages), len(eliminated)))
        return rows + placing @ sp.vstack([row for row, _ in solved], "csr"), constants


def _jump_shares(rows: Sparse) -> Array:
    return rows[:-1, [-1]].toarray()[:, 0]
