"""The exact method for whole links: branch and bound in HiGHS.

Concave terms are held from above by tangents. More are added at each answer that HiGHS gives, so
that it cannot overrate the same links twice (outer approximation).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.count_limits import relaxation
from pr_models.compiled.facultative import discrete_rows
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.errors import Error
from pr_models.formulations import integer
from pr_models.formulations.coupling import complete
from pr_models.formulations.flow_polytope import Formulation, admissible_flows
from pr_models.formulations.hypographs import Hypograph, add_hypographs, is_polyhedral
from pr_models.formulations.programme import Answer
from pr_models.numerics.arrays import Array, Sparse, mask_of, replace_rows, sample
from pr_models.solvers.backends.routes import solve_programme
from pr_models.solvers.certificates.bound import relative_gap
from pr_models.solvers.certificates.trees.binary_links import BinaryLinks
from pr_models.solvers.certificates.trees.nodes import Node
from pr_models.solvers.certificates.trees.propagation import carried
from pr_models.solvers.discrete.candidates import Candidate, better, evaluated, mixed_candidate
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.programmes.recovery import strategy_at
from pr_models.solvers.programmes.tangents import CutPool, tangents_of
from pr_models.solvers.run import Refuted, Run

#: Ranges come from dynamic programming if pages times controlled pages is at most this.
_TIGHT = 1_000_000
#: How often HiGHS is run again, with more tangents or with its last answer ruled out.
_RETRIES = 40
#: HiGHS cannot see a term of the objective that is this much smaller than the largest.
_VISIBLE = 1e-6
#: With ranks below this part of the mean, HiGHS can cut off the optimum, so its word is not taken.
_TINY = 1e-3
#: However large the programme, the search may take so many nodes.
_LEAST_NODES = 50
#: The relative distance of the first tangents from the start.
_FIRST_WIDTH = 0.3


def formulate_milp(model: Model, run: Run, sense: int = 1) -> tuple[Formulation, list[Hypograph]]:
    """The mixed-integer programme."""
    formulation = admissible_flows(model)
    integer.discrete_strategy(formulation, *_ranges(model, formulation, run))
    for place, coupling in enumerate(model.couplings):
        for _, count in coupling.excess.tally:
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
        tree.programme.most_nodes = max(int(effort / coefficients), _LEAST_NODES)
    for turn in range(_RETRIES):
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
        self.has_fair_numbers = not ((ranks > 0) & (ranks * self.model.surfer.size < _TINY)).any()
        self.scale = np.abs(programme.costs).max() or 1.0
        programme.cost = programme.cost / self.scale
        programme.offset = programme.offset / self.scale
        if start is not None and len(self.links.lower):
            programme.start = {"link": sample(start.strategy, *self.links.keys) > 0}
        first = dynamic.least_change() if start is None else start.strategy
        self.pools = [CutPool(tangents, _FIRST_WIDTH) for tangents in self._tangents(first)]

    def step(self, turn: int) -> bool:
        """Run HiGHS once. Is the search over?"""
        for hypograph, pool in zip(self.hypographs, self.pools, strict=True):
            pool.apply(hypograph)
        try:
            answer = solve_programme(self.programme, self.run)
        except Error as refusal:
            self.run.note(f"There was no branch and bound, since {refusal}")
            return True
        if answer.status == "infeasible" and self.best is None and self.has_fair_numbers:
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
            self._rule_out(answer.point, turn)
            return False
        return is_polyhedral(self.model)

    def is_credible(self) -> bool:
        """A bound below a value that is attained shows that the search went wrong."""
        if self.best is None or self.bound == np.inf or not self.has_fair_numbers:
            return False
        value = self.best.values[0]
        reward = self.model.objective.reward
        visible = max(abs(value), reward.least) >= _VISIBLE * reward.size.max()
        return visible and self.bound >= value - 1e-7 * abs(value) - 1e-12

    def _evaluated(self, point: Array) -> Candidate:
        whole = self.model.is_all_discrete
        point = point if whole else self._with_links_fixed(point)
        strategy = discrete_strategy_at(self.dynamic, self.formulation, point)
        return (evaluated if whole else mixed_candidate)(self.model, strategy)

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

    def _rule_out(self, point: Array, turn: int) -> None:
        """Links that passed only by HiGHS's tolerance must differ in at least one place."""
        present = point[self.links.places] > 0.5
        differences = sp.csr_array(np.where(present, -1.0, 1.0)[None, :]) @ self.programme["link"]
        self.programme.add_rows(f"not_{turn}", (), differences, ">=", 1 - present.sum())


def discrete_strategy_at(
    dynamic: DynamicProgramme, formulation: Formulation, point: Array
) -> sp.csr_array:
    """Whole rows from the binaries, and the rows of weights controls from the flows."""
    action_sets = formulation.lifted.action_sets
    whole = discrete_rows(action_sets, point[formulation.programme.variables["link"].places] > 0.5)
    if dynamic.model.is_all_discrete:
        return whole
    return replace_rows(
        strategy_at(dynamic, formulation, point),
        whole,
        action_sets.rules.page[action_sets.rules.discrete],
    )


def _ranges(model: Model, formulation: Formulation, run: Run) -> tuple[Array, Array]:
    """The lowest and highest rank of each controlled page, each by dynamic programming if cheap."""
    action_sets, n = formulation.lifted.action_sets, model.surfer.size
    root = Node.root(BinaryLinks(model))
    root = root if root.is_empty else carried(root)
    low, high = root.low[action_sets.rules.page], root.high[action_sets.rules.page]
    if n * len(low) > _TIGHT:
        return low, high
    dynamic = DynamicProgramme(relaxation(model), run)
    for rule in np.flatnonzero(action_sets.rules.discrete):
        if run.over:
            break
        rank = mask_of(action_sets.rules.page[[rule]], n).astype(float)
        most, least = (
            dynamic.policy_iteration(Reward.of_pages(sign * rank), 1e-3).bound for sign in (1, -1)
        )
        # A little room keeps HiGHS's tolerances from cutting off the extreme strategies.
        low[rule] = max(low[rule], -least) * (1 - 1e-4)
        high[rule] = min(high[rule], most) * (1 + 1e-4) + 1e-9
    return low, high
