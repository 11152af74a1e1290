"""Discrete links as a mixed-integer linear programme, by HiGHS's branch and bound.

Concave terms are handled by outer approximation: tangents are added at each solution, so that the
MILP cannot overrate the same links twice. Its bound is HiGHS's own, and has no certificate.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.count_limits import relaxation
from pr_models.compiled.facultative import discrete_rows
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.linearisation import tangents_of
from pr_models.compiled.model import Model
from pr_models.errors import Error
from pr_models.formulations import integer
from pr_models.formulations.concave import add_hypographs, is_polyhedral
from pr_models.formulations.coupling import complete
from pr_models.formulations.flow_polytope import Formulation, admissible_flows
from pr_models.formulations.hypographs import Hypograph
from pr_models.formulations.programme import Answer
from pr_models.numerics.arrays import Array, Sparse, mask_of, replace_rows, sample
from pr_models.solvers.backends.routes import solve_programme
from pr_models.solvers.certificates.bound import relative_gap
from pr_models.solvers.certificates.trees.binary_links import BinaryLinks
from pr_models.solvers.certificates.trees.nodes import Node
from pr_models.solvers.certificates.trees.propagation import propagated
from pr_models.solvers.discrete.candidates import Candidate, better, evaluated, mixed_candidate
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.programmes.recovery import strategy_at
from pr_models.solvers.programmes.tangents import CutPool
from pr_models.solvers.run import Refuted, Run


class MilpTuning(NamedTuple):
    tightened_size: int = 1_000_000  # pages times controlled pages: each rank range is two solves
    solves: int = 40  # a backstop, since outer approximation can converge slowly
    least_nodes: int = 50  # so that even a large programme gets beyond its root
    first_tangents: float = 0.3  # their relative distance from the start, to cover its neighbours


TUNING = MilpTuning()

#: HiGHS cannot resolve an objective value that is this much smaller than the largest coefficient.
_RESOLUTION = 1e-6
#: With a rank below this fraction of the mean, HiGHS can cut off the optimum: its bound is ignored.
_TINY_RANK = 1e-3


def formulate_milp(model: Model, run: Run, sense: int = 1) -> tuple[Formulation, list[Hypograph]]:
    formulation = admissible_flows(model)
    integer.add_binaries(formulation, *_ranges(model, formulation, run))
    for place, coupling in enumerate(model.couplings):
        for _, count in coupling.excess.count_terms:
            if count.kind == "stranded":
                integer.reaches(formulation, f"reaches{place + 1}", count)
    hypographs = add_hypographs(formulation)
    return complete(formulation, sense), hypographs


def search(
    dynamic: DynamicProgramme, start: Candidate | None, effort: float = np.inf
) -> tuple[Candidate | None, float | None]:
    """The best strategy found, and the bound that the search has shown.

    Each run of HiGHS may take `effort` divided by the number of coefficients in nodes.
    """
    dynamic.run.report("milp", 1.0)
    tree = _BranchAndBound(dynamic, start)
    if effort < np.inf:
        coefficients = sum(block.matrix.nnz for block in tree.programme.rows.values())
        tree.programme.most_nodes = max(int(effort / coefficients), TUNING.least_nodes)
    for turn in range(TUNING.solves):
        if tree.step(turn) or dynamic.run.over:
            break
    return tree.best, tree.bound if tree.is_credible() else None


class _BranchAndBound:
    def __init__(self, dynamic: DynamicProgramme, start: Candidate | None) -> None:
        self.dynamic = dynamic
        self.model = dynamic.model
        self.run = dynamic.run
        self.best = start
        self.bound = np.inf
        self.formulation, self.hypographs = formulate_milp(self.model, self.run)
        self.programme = programme = self.formulation.programme
        self.links = programme.variables["link"]
        ranks = self.model.surfer.present.rank[self.model.action_sets.rules.page]
        is_tiny = (ranks > 0) & (ranks * self.model.surfer.size < _TINY_RANK)
        self.is_well_scaled = not is_tiny.any()
        self.scale = np.abs(programme.costs).max() or 1.0
        programme.cost = sp.csr_array(programme.cost / self.scale)
        programme.offset = programme.offset / self.scale
        if start is not None and len(self.links.lower):
            programme.start = {"link": sample(start.strategy, *self.links.keys) > 0}
        first = dynamic.least_change if start is None else start.strategy
        self.pools = [CutPool(own, TUNING.first_tangents) for own in self._tangents(first)]

    def step(self, turn: int) -> bool:
        """Run HiGHS once. Is the search over?"""
        for hypograph, pool in zip(self.hypographs, self.pools, strict=True):
            pool.apply(hypograph)
        try:
            answer = solve_programme(self.programme, self.run)
        except Error as refusal:
            self.run.note(f"There was no branch and bound, since {refusal}")
            return True
        if answer.status == "infeasible" and self.best is None and self.is_well_scaled:
            raise Refuted(None)
        if answer.point is None:
            return True
        found = self._evaluated(answer.point)
        self.best = better(self.best, found)
        self.bound = min(self.bound, self._bound_of(answer))
        is_cut_short = answer.status != "optimal"
        if self._is_closed() or is_cut_short or (found.feasible and is_polyhedral(self.model)):
            return True
        if self.model.nonlinear:
            self._add_tangents(found, answer.point)
        if self.model.is_all_discrete and not found.feasible:
            self._add_no_good_cut(answer.point, turn)
            return False
        return is_polyhedral(self.model)

    def is_credible(self) -> bool:
        """A bound below a value that is attained shows that the search went wrong."""
        if self.best is None or self.bound == np.inf or not self.is_well_scaled:
            return False
        value = self.best.values[0]
        reward = self.model.objective.reward
        visible = max(abs(value), reward.least) >= _RESOLUTION * reward.size.max()
        return visible and self.bound >= value - 1e-7 * abs(value) - 1e-12

    def _evaluated(self, point: Array) -> Candidate:
        if self.model.is_all_discrete:
            strategy = discrete_strategy_at(self.dynamic, self.formulation, point)
            return evaluated(self.model, strategy)
        point = self._with_links_fixed(point)
        strategy = discrete_strategy_at(self.dynamic, self.formulation, point)
        return mixed_candidate(self.model, strategy)

    def _with_links_fixed(self, point: Array) -> Array:
        """The flows again, from a linear programme, whose tolerances are tighter."""
        variables = dict(self.programme.variables)
        for name, block in variables.items():
            if block.integer:
                values = np.rint(point[block.places])
                variables[name] = replace(block, lower=values, upper=values, integer=False)
        answer = solve_programme(replace(self.programme, variables=variables, start={}), self.run)
        return point if answer.point is None else answer.point

    def _bound_of(self, answer: Answer) -> float:
        if not self.programme.has_integers:
            return np.inf
        reached = float(self.programme.costs @ answer.point) + self.programme.offset
        return self.scale * (reached + answer.width)

    def _is_closed(self) -> bool:
        if self.best is None:
            return False
        value = self.best.values[0]
        return relative_gap(self.model, value, max(self.bound, value)) <= self.run.gap

    def _tangents(self, strategy: Sparse) -> list:
        return tangents_of(self.model, strategy) if self.model.nonlinear else []

    def _add_tangents(self, found: Candidate, point: Array) -> None:
        at_strategy = self._tangents(found.strategy)
        for hypograph, pool, tangents in zip(self.hypographs, self.pools, at_strategy, strict=True):
            # The strategy has been drawn back into its balls, and the point has not.
            at = hypograph.points(point)
            at = np.where(at > 0, at, tangents.points) if hypograph.function.positive else at
            pool.touch(hypograph, tangents)
            pool.touch(hypograph, replace(tangents, points=at))

    def _add_no_good_cut(self, point: Array, turn: int) -> None:
        """Exclude these links, which are feasible only within HiGHS's tolerance."""
        present = point[self.links.places] > 0.5
        differences = sp.csr_array(np.where(present, -1.0, 1.0)[None, :]) @ self.programme["link"]
        self.programme.add_rows(f"not_{turn}", (), differences, ">=", 1 - present.sum())


def discrete_strategy_at(
    dynamic: DynamicProgramme, formulation: Formulation, point: Array
) -> sp.csr_array:
    """Transition rows from the binaries, or under a weights control from the flows."""
    action_sets = formulation.lifted.action_sets
    is_present = point[formulation.programme.variables["link"].places] > 0.5
    rows = discrete_rows(action_sets, is_present)
    if dynamic.model.is_all_discrete:
        return rows
    pages = action_sets.rules.page[action_sets.rules.discrete]
    return replace_rows(strategy_at(dynamic, formulation, point), rows, pages)


def _ranges(model: Model, formulation: Formulation, run: Run) -> tuple[Array, Array]:
    """The lowest and highest rank of each controlled page, each by dynamic programming if cheap."""
    action_sets, n = formulation.lifted.action_sets, model.surfer.size
    root = Node.root(BinaryLinks(model))
    root = root if root.is_empty else propagated(root)
    low, high = root.low[action_sets.rules.page], root.high[action_sets.rules.page]
    if n * len(low) > TUNING.tightened_size:
        return low, high
    dynamic = DynamicProgramme(relaxation(model), run)
    for rule in np.flatnonzero(action_sets.rules.discrete):
        if run.over:
            break
        rank = mask_of(action_sets.rules.page[[rule]], n).astype(float)
        most, least = (
            dynamic.policy_iteration(Reward.of_pages(sign * rank), 1e-3).bound for sign in (1, -1)
        )
        # A safety margin keeps HiGHS's tolerances from cutting off the extreme strategies.
        low[rule] = max(low[rule], -least) * (1 - 1e-4)
        high[rule] = min(high[rule], most) * (1 + 1e-4) + 1e-9
    return low, high
