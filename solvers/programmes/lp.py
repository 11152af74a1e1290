"""The LP in the occupation measure (Proposition 11 of the paper, with a linear utility).

HiGHS solves it by column generation. The duals of the balance equations are a bias `w`, and the
Bellman residual `T(w)_i − w_i` is the best reduced cost at page `i`. Where it is positive, the
greedy action or its targets are added. At the end, `w` and the multipliers of the coupling
constraints certify the bound. If the first columns admit no feasible point, phase 1 minimises the
violation.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pr_models.compiled.bellman import Bellman, BestRows
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import SOLVER_FEASIBILITY, Model
from pr_models.errors import NoStrategyError
from pr_models.formulations.concave import is_polyhedral
from pr_models.formulations.coupling import add_coupling, complete, dual_values
from pr_models.formulations.flow_polytope import check_fits
from pr_models.formulations.large.columns import Columns, Hub, Ladder, RowBatch, reward_kinds
from pr_models.formulations.large.elimination import Elimination
from pr_models.formulations.large.reduced import ReducedFormulation, reduced_flows
from pr_models.formulations.programme import Answer, Basis
from pr_models.formulations.teleportation import landing_pages
from pr_models.numerics.arrays import Array, row_marks
from pr_models.solvers.backends.routes import solve_with_fallbacks
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.programmes.recovery import strategy_at
from pr_models.solvers.run import Outcome

#: In phase 1, a total violation of the scaled constraints below this counts as none.
_NO_VIOLATION = 1e-11


class Tuning(NamedTuple):
    few_candidates: int = 20_000  # listing this many links or targets is quicker than pricing them
    first_targets: int = 50  # doubled in each round, so that the rounds are few
    ladder_saving: int = 5_000  # a ladder adds constraints, so it must save this many coefficients
    warm_start_rows: int = 1_000  # an LP with fewer constraints is solved quickly from scratch
    pricing_tolerance: float = 0.1  # of the gap; smaller reduced costs do not endanger the proof


TUNING = Tuning()


class Pricing(NamedTuple):
    bias: Array
    duals: Array  # of the coupling constraints
    size: float  # of the LP's optimum
    has_new_columns: bool


class RestrictedProgramme:
    """The restricted master LP, and its pricing step."""

    def __init__(self, dynamic: DynamicProgramme) -> None:
        self.dynamic, self.model, self.run = dynamic, dynamic.model, dynamic.run
        self.elimination = Elimination.suited_to(self.model)
        self.columns = self._first_columns()
        self._basis: Basis | None = None
        self._added: set[tuple[int, float]] = set()

    def flows(self) -> ReducedFormulation:
        """The polytope of admissible flows, on the columns so far."""
        with self.run.checking():  # the first call solves for the eliminated pages
            return reduced_flows(self.elimination, self.columns.copy())

    def solve(self, formulation: ReducedFormulation) -> Answer:
        programme = formulation.programme
        # A basis forgoes presolve, which removes most of a programme with discrete links, and the
        # interior-point method, which suits many tangent cuts.
        is_plain = is_polyhedral(self.model) and not self.columns.explicit.rules.discrete.any()
        suits_a_basis = is_plain or not self.elimination.keeps_all
        if suits_a_basis and programme.height >= TUNING.warm_start_rows:
            programme.basis = _starting_basis(formulation, self._basis)
        answer = solve_with_fallbacks(programme, self.run)
        self._basis = answer.basis or self._basis
        return answer

    def price(
        self, formulation: ReducedFormulation, answer: Answer, linear: Model, weight: float = 1.0
    ) -> Pricing:
        """With the duals of an answer for this linear model, whose objective has this weight."""
        programme, duals = formulation.programme, dual_values(self.model, answer)
        reward = linear.lagrangian(duals, weight)
        bias = formulation.bias(answer, reward)
        size = abs(programme.costs @ answer.point + programme.offset)
        size = size if weight else max(size, _NO_VIOLATION)
        return Pricing(bias, duals, size, self._add_columns(reward, bias, size))

    def _add_columns(self, reward: Reward, bias: Array, size: float) -> bool:
        """Add columns of positive reduced cost, for an objective of this size. Was there any?"""
        model, columns = self.model, self.columns
        tolerance = TUNING.pricing_tolerance * self.run.gap * size / model.surfer.most_mass
        found = self._price_landings(bias, tolerance)
        if not (columns.hubs or len(columns.mixing)):
            return found
        extended = model.extend(bias)
        best = Bellman(model.action_sets, reward).best(extended, tolerance / 10)
        pages = model.action_sets.rules.page
        gains = np.zeros(len(bias))
        gains[pages] = reward.page[pages] + model.surfer.dampings[pages] * best.value - bias[pages]
        for hub in columns.hubs:
            if (gains[hub.pages] > tolerance).any():
                found |= _price_targets(hub, reward, bias, tolerance)
        return self._add_actions(best, columns.mixing[gains[columns.mixing] > tolerance]) or found

    def _first_columns(self) -> Columns:
        model = self.model
        action_sets = model.action_sets
        # A link to an eliminated page has a coefficient for each entry page.
        few = TUNING.few_candidates if self.elimination.keeps_all else TUNING.first_targets
        columns = Columns.starting(model, self.dynamic.least_change)
        if action_sets.balls or action_sets.pool_counts.sum() <= few:
            check_fits(model)
            columns = Columns(action_sets.expanded(), landings=columns.landings)
        for hub in columns.hubs:
            if len(hub.pool) <= few:
                hub.targets.append(hub.pool)
        if model.teleport is not None:
            landings = landing_pages(model)
            columns.landings = [landings] if len(landings) <= few else columns.landings
        return columns

    def _price_landings(self, bias: Array, tolerance: float) -> bool:
        allowed = self.model.teleport
        if allowed is None:
            return False
        batches, candidates = self.columns.landings, landing_pages(self.model)
        lacking = allowed.best(bias, tolerance) - allowed.lower
        lacking[np.concatenate(batches)] = 0
        if not (lacking > 0).any():
            return False
        return _extend(batches, candidates, bias[candidates], least=int(np.count_nonzero(lacking)))

    def _add_actions(self, best: BestRows, pages: Array) -> bool:
        """An action that is a column already has a positive reduced cost only by rounding."""
        self.run.reserve(best.cut.sum())
        rows = best.rows()[pages]
        marks = row_marks(rows)
        keys = list(zip(pages.tolist(), marks.tolist(), strict=True))
        is_new = np.array([key not in self._added for key in keys], bool)
        self._added.update(keys)
        if is_new.any():
            pages = pages[is_new]
            self.columns.batches.append(RowBatch(pages, rows[is_new], self._ladders(best, pages)))
        return bool(is_new.any())

    def _ladders(self, best: BestRows, pages: Array) -> tuple[Ladder, ...]:
        rule, kind = self.model.action_sets.rule_of[pages], reward_kinds(self.model)[pages]
        keys = np.column_stack([best.span[rule, 0], kind])
        suits = (kind >= 0) & (best.cut[rule] > 0)
        ladders = []
        for key in np.unique(keys[suits], axis=0):
            members = np.flatnonzero(suits & (keys == key).all(axis=1))
            cut = best.cut[rule[members]]
            if cut.sum() - cut.max() >= TUNING.ladder_saving:
                ranking = best.ranked[key[0] : key[0] + cut.max()]
                ladders.append(Ladder(members, ranking, cut, best.pool_share[rule[members]]))
        return tuple(ladders)


def solve_lp(dynamic: DynamicProgramme) -> Outcome:
    """The relaxed optimum."""
    model, run = dynamic.model, dynamic.run
    restricted = RestrictedProgramme(dynamic)
    last, excesses = None, None
    while True:
        formulation = restricted.flows()
        complete(formulation, 1)
        _loosen(formulation, excesses or {})
        answer = restricted.solve(formulation)
        if answer.status != "optimal" or answer.point is None:
            if excesses is not None or not model.couplings or run.over:
                break
            excesses = _phase_one(dynamic, restricted)
            continue
        pricing = restricted.price(formulation, answer, model)
        last = formulation, answer.point, pricing
        if not pricing.has_new_columns:
            break
    if last is None:
        run.check()
        raise NoStrategyError("HiGHS failed on this programme: try another method or route.")
    formulation, point, pricing = last
    strategy = strategy_at(dynamic, formulation, point)
    chain = model.chain(strategy)
    proof = dynamic.proof(pricing.bias, pricing.duals)
    return Outcome(strategy, chain, dynamic.tightened(proof, model.objective.value(chain)))


def _phase_one(dynamic: DynamicProgramme, restricted: RestrictedProgramme) -> dict[str, Array]:
    """Generate columns until the constraints are met, or prove that they cannot be.

    Returns the violations that rounding leaves, for each block of constraints.
    """
    model = dynamic.model
    while True:
        elastic = restricted.flows()
        add_coupling(elastic, elastic=True)
        programme, answer = elastic.programme, restricted.solve(elastic)
        if (
            answer.status != "optimal"
            or answer.point is None
            or programme.costs @ answer.point >= 0
        ):
            return {}
        pricing = restricted.price(elastic, answer, model, weight=0.0)
        if not pricing.has_new_columns:
            dynamic.try_to_refute(pricing.bias, pricing.duals)
            excess = (programme["above"] - programme["below"]) @ answer.point
            return {"coupling": excess[~model.equalities], "coupling_eq": excess[model.equalities]}


def _loosen(formulation: ReducedFormulation, excesses: dict[str, Array]) -> None:
    """Relax the right-hand sides to admit the point of phase 1, with a margin on inequalities."""
    rows = formulation.programme.rows
    for name in excesses.keys() & rows.keys():
        reached = rows[name].bound + excesses[name]
        if not rows[name].equality:
            margin = SOLVER_FEASIBILITY / 2 * np.abs(reached)
            reached = np.maximum(rows[name].bound, reached + margin)
        rows[name] = replace(rows[name], bound=reached)


def _starting_basis(formulation: ReducedFormulation, last: Basis | None) -> Basis:
    """The last basis, and for the blocks that it does not cover, that of the graph as given.

    Masses follow from the balance equations, and each page's free flow takes its widest link.
    """
    programme, action_sets = formulation.programme, formulation.lifted.action_sets
    entries = action_sets.entries
    variables = {
        name: np.full(len(block.lower), block.dependent)
        for name, block in programme.variables.items()
    }
    rows = {
        name: np.full(len(block.bound), not block.equality)
        for name, block in programme.rows.items()
    }
    widest = np.lexsort((entries.present, action_sets.owner))[action_sets.starts[1:] - 1]
    is_widest = np.isin(np.arange(len(action_sets.owner)), widest)
    is_weighted = ~action_sets.rules.discrete[action_sets.owner]
    has_flow = np.where(is_weighted, is_widest | (entries.lower > 0), entries.present > 0)
    variables["flow"] = has_flow[~action_sets.tied]
    if "skeleton" in rows:
        rows["skeleton"] = is_widest[entries.lower > 0]
    for new, old in zip((variables, rows), last or (), strict=False):
        new.update({k: v for k, v in old.items() if k in new and len(v) == len(new[k])})
    return Basis(variables, rows)


def _price_targets(hub: Hub, reward: Reward, bias: Array, tolerance: float) -> bool:
    """A new target must beat the second best so far, which the best may have to link to."""
    scores = bias[hub.pool] + reward.on_links(np.full(len(hub.pool), hub.pages[0]), hub.pool)
    known = np.sort(scores[np.isin(hub.pool, np.concatenate([[], *hub.targets]))])
    wanted = scores > (known[-2] if len(known) > 1 else -np.inf) + tolerance
    return _extend(hub.targets, hub.pool[wanted], scores[wanted])


def _extend(batches: list[Array], candidates: Array, scores: Array, least: int = 0) -> bool:
    """Add a batch of the best candidates that are not yet in one."""
    is_new = ~np.isin(candidates, np.concatenate([[], *batches]))
    count = max(TUNING.first_targets << len(batches), least)
    best = np.argsort(-scores[is_new], kind="stable")[:count]
    if len(best):
        batches.append(np.sort(candidates[is_new][best]))
    return bool(len(best))
