"""Column generation: the restricted master LP, and its pricing step.

The duals of the balance equations are a bias `w`, and the Bellman residual `T(w)_i − w_i` is the
best reduced cost at page `i`. Where it is positive, the greedy action or its targets are added.
"""

from typing import NamedTuple

import numpy as np

from pr_models.compiled.bellman import Bellman, BestRows
from pr_models.compiled.functionals.rewards import Reward
from pr_models.formulations.concave import is_polyhedral
from pr_models.formulations.flow_polytope import check_fits
from pr_models.formulations.large.columns import (
    Columns,
    Hub,
    Ladder,
    RowBatch,
    reward_kinds,
)
from pr_models.formulations.large.elimination import Elimination
from pr_models.formulations.large.reduced import ReducedFormulation, reduced_flows
from pr_models.formulations.programme import Answer, Basis
from pr_models.formulations.teleportation import landing_pages
from pr_models.numerics.arrays import Array, row_marks
from pr_models.solvers.backends.routes import solve_with_fallbacks
from pr_models.solvers.dynamic.iteration import DynamicProgramme


class Tuning(NamedTuple):
    few_candidates: int = 20_000  # listing this many links or targets is quicker than pricing them
    first_targets: int = 50  # doubled in each round, so that the rounds are few
    ladder_saving: int = 5_000  # a ladder adds constraints, so it must save this many coefficients
    warm_start_rows: int = 1_000  # an LP with fewer constraints is solved quickly from scratch
    pricing_tolerance: float = 0.1  # of the gap; smaller reduced costs do not endanger the proof


TUNING = Tuning()


class RestrictedProgramme:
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
        if programme.height >= TUNING.warm_start_rows and self._suits_a_basis:
            programme.basis = self._first_basis(formulation)
        answer = solve_with_fallbacks(programme, self.run)
        self._basis = answer.basis or self._basis
        return answer

    def price(self, reward: Reward, bias: Array, size: float) -> bool:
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

    @property
    def _suits_a_basis(self) -> bool:
        """A basis forgoes presolve, which removes most of a programme with discrete links, and
        the interior-point method, which suits many tangent cuts."""
        lists_discrete_links = self.columns.explicit.rules.discrete.any()
        return not self.elimination.keeps_all or (
            is_polyhedral(self.model) and not lists_discrete_links
        )

    def _first_columns(self) -> Columns:
        model = self.model
        action_sets = model.action_sets
        # A link to an eliminated page has a coefficient for each entry page.
        few = TUNING.few_candidates if self.elimination.keeps_all else TUNING.first_targets
        columns = Columns.starting(model, self.dynamic.least_change())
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

    def _first_basis(self, formulation: ReducedFormulation) -> Basis:
        """The last basis, and for what it does not cover, that of the graph as given."""
        basis = _present_basis(formulation)
        for given, last in zip(basis, self._basis or (), strict=False):
            given.update({k: v for k, v in last.items() if k in given and len(v) == len(given[k])})
        return basis


def _present_basis(formulation: ReducedFormulation) -> Basis:
    """Masses follow from the balance equations, and each page's free flow takes its widest link."""
    programme, lifted = formulation.programme, formulation.lifted
    action_sets = lifted.action_sets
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
    variables["flow"] = has_flow[~lifted.action_sets.tied]
    if "skeleton" in rows:
        rows["skeleton"] = is_widest[entries.lower > 0]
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
