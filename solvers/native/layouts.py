"""The variables of each form that users are handed, and the way back from them to a strategy.

A *point* has a value for each variable, and `places` says where each block lies in it. A strategy
gives a value only to the variables that `follows_strategy` flags.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model, with_teleport
from pr_models.errors import InputError, one_of
from pr_models.formulations.concave import add_hypographs, is_piecewise_linear
from pr_models.formulations.coupling import affine, complete, linear, linear_vector
from pr_models.formulations.flow_polytope import Formulation, admissible_flows, check_fits
from pr_models.formulations.hypographs import Hypograph
from pr_models.formulations.large.columns import Columns
from pr_models.formulations.large.elimination import Elimination
from pr_models.formulations.large.reduced import reduced_flows
from pr_models.formulations.paper.data import DenseData
from pr_models.formulations.programme import Programme, summed_at
from pr_models.formulations.translation.translator import COUNTS, CURVED, LinkFlows, alone, kinds_in
from pr_models.language.expressions import Atom
from pr_models.numerics.arrays import Array, Sparse, csr, per_run, sample, scale_rows
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.solvers.discrete.milp import discrete_strategy_at, formulate_milp
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.programmes.recovery import strategy_at, strategy_of_flows
from pr_models.solvers.run import Run
from pr_models.web.chain import Chain

FORMS = ("sparse", "reduced", "dense")
#: The programme has `2 n²` variables, so it is built for at most this many pages.
MOST_DENSE_PAGES = 200
#: `occupation` has `n²` entries, so it is built for at most this many pages.
MOST_OCCUPATION_PAGES = 500
#: An entry of a vector on an eliminated page costs a linear solve, so there may be this many.
MOST_ELIMINATED_ENTRIES = 100


class SparseLayout:
    """The sparse and the reduced form: `n` times the ranks and the link flows."""

    def __init__(self, formulation: Formulation, hypographs: list[Hypograph]) -> None:
        self.model, self.programme = formulation.model, formulation.programme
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

    def reward(self, coefficients: Array) -> Reward | None:
        """The same linear function, of `π` and `S`, if there is one."""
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
        return _reward(on_rank, csr(on_clicks, entries.source, entries.target, model.fixed.shape))

    def strategy(self, dynamic: DynamicProgramme, point: Array) -> Sparse:
        read = discrete_strategy_at if self.has_binaries else strategy_at
        return read(dynamic, self.formulation, point)

    def point_of(self, chain: Chain, others: Array) -> Array:
        """The chain's point. Variables that do not follow the strategy keep the `others`."""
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
        clicks = summed_at(n * source[link] + target[link], flows[link], n * n)
        jumps = summed_at(source[jump], flows[jump], n)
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
        solved_rows = sp.vstack([row for row, _ in solved], "csr")
        return rows + summed_at(eliminated, solved_rows, len(pages)), constants


class DenseLayout:
    """The paper's form. Its matrices go column by column."""

    has_binaries = False

    def __init__(self, problem: Problem) -> None:
        model = model_of(problem)
        n = len(problem.graph)
        if n > MOST_DENSE_PAGES:
            raise InputError(
                f"the dense form would have {n:,} × {n:,} variables, and the limit is "
                f'{MOST_DENSE_PAGES} pages: use form="sparse".'
            )
        self.programme = Programme()  # empty, so that HiGHS gets its usual options
        self.rules = DenseData(problem)
        self.shapes: dict[str, tuple[int, ...]] = {"flow": (n, n + 1), "unit": (n,), "rank": (n,)}
        self.shapes |= {"occupation": (n, n)} if model.teleport is None else {"restarts": (n,)}
        self.places = {}
        width = 0
        for name, shape in self.shapes.items():
            self.places[name] = slice(width, width + int(np.prod(shape)))
            width = self.places[name].stop
        self.follows_strategy = np.zeros(width, bool)
        for name in self.places.keys() & {"flow", "rank", "occupation"}:
            self.follows_strategy[self.places[name]] = True

    def reward(self, coefficients: Array) -> Reward | None:
        surfer = self.rules.surfer
        on_flow, ends = self._block("flow", coefficients), surfer.dampings == 0
        # A reward is paid on clicks, and a page whose damping is 0 has none.
        if coefficients[~self.follows_strategy].any() or on_flow[ends].any():
            return None
        on_clicks = on_flow / np.where(ends, 1, surfer.dampings)[:, None]
        on_rank = self._block("rank", coefficients).copy()
        if "occupation" in self.places:
            on_moves = self._block("occupation", coefficients)
            on_clicks += np.column_stack([on_moves, on_moves @ surfer.dangling])
            on_rank += (1 - surfer.dampings) * (on_moves @ surfer.teleport)
        return _reward(on_rank, _square(on_clicks))

    def strategy(self, dynamic: DynamicProgramme, point: Array) -> Sparse:
        flows = np.where(self.rules.movable, np.maximum(self._block("flow", point), 0), 0)
        strategy = strategy_of_flows(dynamic, _square(flows))
        if dynamic.model.teleport is None:
            return strategy
        restarts = np.maximum(self._block("restarts", point), 0)
        return with_teleport(strategy, dynamic.model.teleport.nearest(restarts / restarts.sum()))

    def point_of(self, chain: Chain, others: Array) -> Array:
        surfer = chain.surfer
        point = others.copy()
        flow = chain.rank[:, None] * chain.rows[:-1].toarray()
        point[self.places["rank"]] = chain.rank
        point[self.places["flow"]] = flow.ravel("F")
        if "occupation" in self.places:
            followed = flow[:, :-1] + np.outer(flow[:, -1], surfer.dangling)
            teleported = np.outer(chain.rank, surfer.teleport)
            alpha = surfer.dampings[:, None]
            occupation = alpha * followed + (1 - alpha) * teleported
            point[self.places["occupation"]] = occupation.ravel("F")
        return point

    def _block(self, name: str, values: Array) -> Array:
        return values[self.places[name]].reshape(self.shapes[name], order="F")


Layout = SparseLayout | DenseLayout


def layout_of(problem: Problem, whole: bool, form: str) -> Layout:
    """Links controls are relaxed, unless binaries are wanted or needed."""
    model = model_of(problem)
    has_binaries = model.needs_binaries or (whole and model.discrete)
    if has_binaries and form != "sparse":
        raise InputError(
            f"the {form} form has no binaries for discrete links, counts or choices: use "
            'form="sparse".'
        )
    if model.objective.ratios:
        _, ratio = model.objective.ratios[0]
        raise InputError(
            f"{ratio.text} is a ratio, which no one programme holds. Use solve; or take "
            "numerator - level * denominator as the objective, and move level to the ratio that "
            "each solution reaches."
        )
    if has_binaries:
        refuse_curved(model, "a model with binaries")
        return SparseLayout(*formulate_milp(model, Run(), sense_of(problem)))
    if form == "dense":
        return DenseLayout(problem)
    formulation = _reduced(model) if form == "reduced" else admissible_flows(model)
    hypographs = add_hypographs(formulation)
    return SparseLayout(complete(formulation, sense_of(problem)), hypographs)


def refuse_curved(model: Model, user: str) -> None:
    """For something that holds only what is linear or piecewise linear."""
    parts: list[Any] = [*model.terms, *model.action_sets.balls]
    culprit = next((part.text for part in parts if not is_piecewise_linear(part.function)), None)
    if culprit is None:
        return
    raise InputError(
        f"{user} cannot hold concave terms that are not piecewise linear, such as {culprit}. Use "
        "to_cvxpy on the relaxed problem, or solve, which refines tangent cuts by any route."
    )


def check_form(form: str, is_for_mdp: bool) -> None:
    if one_of("form", form, FORMS) != "sparse" and is_for_mdp:
        raise InputError(f'an MDP has one programme: leave out form="{form}".')


def _reduced(model: Model) -> Formulation:
    elimination = Elimination.reduced(model)
    if not (elimination.keeps_all or elimination.is_affordable):
        raise InputError(
            f"{len(elimination.entry_pages):,} of the pages to keep have links from the others, "
            'which would make the reduced form too dense: use form="sparse".'
        )
    check_fits(model)
    return reduced_flows(elimination, Columns.listing_all(model))


def _reward(on_rank: Array, on_clicks: Sparse) -> Reward:
    largest = per_run(np.maximum, np.abs(on_clicks.data), on_clicks.indptr, 0)[: len(on_rank)]
    return Reward(on_rank, np.abs(on_rank) + largest, (), on_clicks)


def _jump_shares(rows: Sparse) -> Array:
    return rows[:-1, [-1]].toarray()[:, 0]


def _square(rows: Array) -> Sparse:
    """With the empty row of the jump."""
    return sp.csr_array(np.vstack([rows, np.zeros(rows.shape[1])]))
