"""The variables of each form that users are handed, and the way back from them to a strategy."""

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
from pr_models.formulations.programme import Programme, summed_at, total
from pr_models.formulations.translation.translator import COUNTS, CURVED, LinkFlows, alone, kinds_in
from pr_models.language.expressions import Atom
from pr_models.numerics.arrays import Array, Sparse, csr, diagonal, per_run, sample, scale_rows
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.solvers.discrete.milp import discrete_strategy_at, formulate_milp
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.programmes.recovery import strategy_at, strategy_of_flows
from pr_models.solvers.run import Run
from pr_models.web.chain import Chain, Surfer

FORMS = ("sparse", "reduced", "dense")
#: The programme has `2 n²` variables, so it is built for at most this many pages.
MOST_DENSE_PAGES = 200
#: `occupation` has `n²` entries, so it is built for at most this many pages.
MOST_OCCUPATION_PAGES = 500
#: An entry of a vector on an eliminated page costs a linear solve, so there may be this many.
MOST_ELIMINATED_ENTRIES = 100


class Layout:
    """A *point* has a value for each variable, and `places` says where each block lies in it.

    The variables that `follows_strategy` flags are linear in the ranks `π` and the flows `π_i S_ij`
    on the `links`. Their map gives a strategy's point, and its transpose turns a linear function of
    a point into a reward.
    """

    def __init__(
        self, model: Model, programme: Programme, links: tuple[Array, Array], blocks: dict[str, Any]
    ) -> None:
        """`blocks` has the rows of the map, which has a column for each page and for each link."""
        self.model, self.programme, self._links = model, programme, links
        self.places = {name: block.places for name, block in programme.variables.items()}
        self.has_binaries = "link" in self.places
        self._map = sum(programme[name].T @ rows for name, rows in blocks.items())
        self.follows_strategy = np.zeros(programme.width, bool)
        for name in blocks:
            self.follows_strategy[self.places[name]] = True

    def point_of(self, chain: Chain, others: Array) -> Array:
        """The chain's point. Variables that do not follow the strategy keep the `others`."""
        flows = chain.rank[self._links[0]] * sample(chain.rows, *self._links)
        return np.where(self.follows_strategy, self._map @ np.append(chain.rank, flows), others)

    def reward(self, coefficients: Array) -> Reward | None:
        """The same linear function, of `π` and `S`, if there is one."""
        n, alpha = self.model.surfer.size, self.model.surfer.dampings[self._links[0]]
        on_rank, on_flow = np.split(coefficients @ self._map, [n])
        # A reward is paid on clicks, and a page whose damping is 0 has none.
        if coefficients[~self.follows_strategy].any() or on_flow[alpha == 0].any():
            return None
        on_clicks = csr(on_flow / np.where(alpha == 0, 1, alpha), *self._links, (n + 1, n + 1))
        largest = per_run(np.maximum, np.abs(on_clicks.data), on_clicks.indptr, 0)[:n]
        return Reward(on_rank, np.abs(on_rank) + largest, (), on_clicks)


class SparseLayout(Layout):
    """The sparse and the reduced form: `n` times the ranks and the link flows."""

    def __init__(self, formulation: Formulation, hypographs: list[Hypograph]) -> None:
        self.formulation, self.hypographs = formulation, hypographs
        model, action_sets = formulation.model, formulation.lifted.action_sets
        entries, tied, n = action_sets.entries, action_sets.tied, model.surfer.size
        columns = diagonal(np.full(n + len(tied), float(n)))
        mass, flow, alpha = columns[:n], columns[n:], model.surfer.dampings
        jumps = total(mass, alpha * model.fixed[:-1, [-1]].toarray()[:, 0])
        jumps = jumps + total(flow, np.where(entries.target == n, alpha[entries.source], 0))
        # A unit is the flow of the page's obligatory links over their weight, if it has any.
        weights = action_sets.per_page(np.where(tied, entries.weight, 0))
        owner, discrete = action_sets.owner[tied], action_sets.rules.discrete
        units = summed_at(owner, flow[tied], len(weights), 1 / weights[owner])[discrete]
        mass, flow = mass[formulation.pages], flow[~tied]
        blocks = {"mass": mass, "dangling": jumps, "flow": flow, "unit": units}
        super().__init__(model, formulation.programme, (entries.source, entries.target), blocks)
        self.follows_strategy[self.places["unit"]] = weights[discrete] > 0

    def strategy(self, dynamic: DynamicProgramme, point: Array) -> Sparse:
        read = discrete_strategy_at if self.has_binaries else strategy_at
        return read(dynamic, self.formulation, point)

    def occupation(self) -> Sparse:
        n, lifted = self.model.surfer.size, self.formulation.lifted
        if not self.formulation.has_rank.all():
            raise InputError('the reduced form has no occupation: use form="sparse", or flow(…).')
        if n > MOST_OCCUPATION_PAGES:
            raise InputError(
                f"occupation would have {n:,} × {n:,} entries, and the limit is "
                f"{MOST_OCCUPATION_PAGES} pages. Use expression(…) with flow, flows or reward."
            )
        mass, fixed = self.programme["mass"], self.model.fixed.tocoo()
        source = np.append(fixed.row, lifted.action_sets.entries.source)
        target = np.append(fixed.col, lifted.action_sets.entries.target)
        flow = sp.vstack([scale_rows(mass[fixed.row], fixed.data), lifted.flow], "csr")
        return _occupation(self.model.surfer, source, target, mass, flow) * (1 / n)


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


class DenseLayout(Layout):
    """The paper's form. Its matrices go column by column, and its programme has only variables."""

    def __init__(self, problem: Problem) -> None:
        model, n = model_of(problem), len(problem.graph)
        if n > MOST_DENSE_PAGES:
            raise InputError(
                f"the dense form would have {n:,} × {n:,} variables, and the limit is "
                f'{MOST_DENSE_PAGES} pages: use form="sparse".'
            )
        self.rules = DenseData(problem)
        target, source = np.divmod(np.arange(n * (n + 1)), n)
        columns = diagonal(np.ones(n + len(source)))
        blocks = {"rank": columns[:n], "flow": columns[n:]}
        sizes = {"flow": len(source), "unit": n, "rank": n}
        sizes |= {"occupation": n * n} if model.teleport is None else {"restarts": n}
        if model.teleport is None:
            occupation = _occupation(model.surfer, source, target, *blocks.values())
            blocks["occupation"] = occupation[(n * source + target)[: n * n]]
        programme = Programme()
        for name, size in sizes.items():
            programme.add_variables(name, (np.arange(size),))
        super().__init__(model, programme, (source, target), blocks)

    def strategy(self, dynamic: DynamicProgramme, point: Array) -> Sparse:
        flows = np.where(self.rules.movable.ravel("F"), self.programme.values("flow", point), 0)
        strategy = strategy_of_flows(dynamic, csr(flows, *self._links, self.model.fixed.shape))
        if dynamic.model.teleport is None:
            return strategy
        restarts = self.programme.values("restarts", point)
        return with_teleport(strategy, dynamic.model.teleport.nearest(restarts / restarts.sum()))


def layout_of(problem: Problem, whole: bool, form: str) -> SparseLayout | DenseLayout:
    """Links controls are relaxed, unless binaries are wanted or needed."""
    model = model_of(problem)
    has_binaries = model.needs_binaries or (whole and model.discrete)
    if has_binaries and form != "sparse":
        raise InputError(
            f"the {form} form has no binaries for discrete links, counts or choices: use "
            'form="sparse".'
        )
    if model.objective.ratios:
        raise InputError(
            f"{model.ratio.text} is a ratio, which no one programme holds. Use solve; or take "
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
    if culprit is not None:
        raise InputError(
            f"{user} cannot hold concave terms that are not piecewise linear, such as {culprit}. "
            "Use to_cvxpy on the relaxed problem, or solve, which refines tangent cuts by any "
            "route."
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


def _occupation(surfer: Surfer, source: Array, target: Array, mass: Sparse, flow: Sparse) -> Sparse:
    """`ρ_ij = α f_ij + α Z_j f_i,jump + (1 − α) z_j π_i`, in row `n i + j`."""
    n, clicks = surfer.size, scale_rows(flow, surfer.dampings[source])
    is_link = target < n
    followed = summed_at((n * source + target)[is_link], clicks[is_link], n * n)
    jumped = sp.kron(summed_at(source[~is_link], clicks[~is_link], n), surfer.dangling[:, None])
    teleported = sp.kron(scale_rows(mass, 1 - surfer.dampings), surfer.teleport[:, None])
    return sp.csr_array(followed + jumped + teleported)
