"""Round the relaxed LP under coupling constraints, by sequential linearisation in a trust region.

The paper's heuristic (its experiments on coupling linear constraints) keeps the best feasible
strategy among the discrete iterates of the Lagrangian scheme of Proposition 13, and the dual value
bounds its gap. None of those iterates need be feasible, so here they are mixed page by page: a
small MILP picks moves by their first-order effects, the result is evaluated exactly, and the step
is repeated. The trust region is the number of moves, and an exact penalty is the merit function.

It stops when the gap is closed or progress stalls. It may find no feasible strategy.

Each step is a multiple-choice knapsack problem with elastic constraints.

    maximise    gain·x − penalty·violation
    subject to  effects x − violation ≤ slack,   Σ x ≤ radius,   Σ x ≤ 1 on each page

`x` is binary, but continuous on a page under a weights control.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from pr_models.errors import NoStrategyError
from pr_models.formulations.programme import Programme, total
from pr_models.numerics.arrays import Array, Sparse, csr, pattern, replace_rows
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.backends.supervision import supervised
from pr_models.solvers.certificates.bound import relative_gap
from pr_models.solvers.discrete.candidates import Candidate, better, evaluated
from pr_models.solvers.discrete.rounding.neighbourhood import Neighbourhood
from pr_models.solvers.discrete.rounding.row_changes import RowChanges
from pr_models.solvers.discrete.rounding.tuning import TUNING
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Outcome


class Rounding:
    """`relaxed` solves a linear model with the same constraints in the same order."""

    def __init__(self, dynamic: DynamicProgramme, relaxed: Outcome) -> None:
        self.model = dynamic.model
        self.run = dynamic.run
        self.relaxed = relaxed
        with self.run.checking():
            self.near = Neighbourhood(dynamic, relaxed)
        self.point = self._nearest()
        self.best = better(self.point, None)
        self.radius = np.inf
        self.stalls = 0
        self.margins = np.zeros(len(self.near.multipliers))  # per unit of a move's size
        self.tabu: list[float] = []  # single moves that failed, by their effect on the objective

    def rounded(self) -> Candidate:
        """The best feasible strategy found, or else the one nearest to the relaxed solution."""
        nearest = self.point
        # A relaxation that ignores budgets can be too far from satisfying them.
        if self.model.has_counts and not nearest.feasible and self.near.is_large:
            return nearest
        for turn in range(1, TUNING.steps + 1):
            gap = 1.0
            if self.best is not None:
                gap = relative_gap(self.model, self.best.values[0], self.relaxed.proof.bound)
            self.run.report("rounding", gap)
            if gap <= self.run.gap or self.stalls >= self._stall_limit(gap) or self.run.over:
                break
            is_due = turn % TUNING.steps_per_gradient == 0 and gap > TUNING.wide_gap
            with suppress(NoStrategyError), self.run.checking():
                if not self.near.is_large or is_due:
                    self.near.linearise(self.point.chain)
                self._step(gap)
        return self.best or nearest

    def _nearest(self) -> Candidate:
        """Give the fractional pages discrete actions whose effects cancel as far as possible."""
        relaxed, model, near = self.relaxed, self.model, self.near
        pages = model.action_sets.rules.page[model.inspect(relaxed.strategy).fractional()]
        vertices = relaxed.parts or [near.best_rows(near.multipliers)]
        strategy = replace_rows(relaxed.strategy, vertices[0], pages)
        if len(pages) and not model.has_counts:
            values = np.array([functional.value(relaxed.chain) for functional in model.functionals])
            point = Candidate(relaxed.strategy, relaxed.chain, values, feasible=False)
            required = RowChanges.distinct([RowChanges(pages, rows[pages]) for rows in vertices])
            moves, effects = near.moves(point, tabu=[], effort=2, required=required)
            amounts = choose(
                near, point, moves, effects, TUNING.wide_gap, TUNING.first_effort, forced=pages
            )
            if amounts.any():
                strategy = moves.made(relaxed.strategy, amounts)
        return evaluated(model, strategy, relaxed.chain.rank)

    def _step(self, gap: float) -> None:
        near, point = self.near, self.point
        near.add_connectivity_cuts(point)
        effort = min(1 + self.stalls, TUNING.most_effort) if gap > TUNING.acceptable_gap else 1
        moves, effects = near.moves(point, self.tabu, effort)
        sizes = np.abs(effects[1:] / near.units[1:, None])[~near.is_exact].sum(axis=0)
        padded = effects + np.outer(np.append(0, self.margins) * near.units, sizes)
        amounts = choose(near, point, moves, padded, gap, effort, self.radius)
        if not amounts.any():
            self.stalls += 2 if effort == 1 else 1
            self.radius = np.inf
            self.margins = self.margins / 10
            return
        trial = evaluated(self.model, moves.made(point.strategy, amounts), point.chain.rank)
        near.add_connectivity_cuts(trial)
        self._update_margins(trial, effects @ amounts, sizes @ amounts)
        self._update_best(trial, gap)
        self._accept_or_reject(trial, int(np.count_nonzero(amounts)), float(effects[0] @ amounts))

    def _update_margins(self, trial: Candidate, predicted: Array, size: float) -> None:
        """The linearisation error grows with a step's size, so the safety margins do too."""
        near = self.near
        errors = (trial.values - self.point.values - predicted)[1:] / near.units[1:]
        needed = np.clip(errors / (size or 1), 0, TUNING.most_margin)
        needed[near.equality | near.is_exact] = 0
        self.margins = self.margins / 4 if trial.feasible else np.maximum(needed, self.margins / 2)

    def _update_best(self, trial: Candidate, gap: float) -> None:
        gain = np.inf if self.best is None else trial.values[0] - self.best.values[0]
        progress = TUNING.progress if gap > TUNING.acceptable_gap else TUNING.late_progress
        has_progressed = trial.feasible and gain > progress * gap * abs(trial.values[0])
        self.stalls = 0 if has_progressed else self.stalls + 1
        self.best = better(self.best, trial)

    def _accept_or_reject(self, trial: Candidate, moves: int, predicted_gain: float) -> None:
        point = self.point
        if self._merit(trial) > self._merit(point) or (trial.feasible and not point.feasible):
            if not trial.feasible and self._penalty(trial) < self._penalty(point) / 2:
                self.stalls -= 1  # halving the violation is no stall
            self.point = trial
            self.radius = min(2 * self.radius, 4 * moves + 8)
        else:
            self.radius = max(moves // 2, 1)
            if moves == 1:
                self.tabu.append(predicted_gain)

    def _stall_limit(self, gap: float) -> int:
        if self.best is None:
            return TUNING.stalls_if_infeasible
        if self.near.is_large:
            return TUNING.stalls if gap > TUNING.small_gap else TUNING.late_stalls_if_large
        return TUNING.stalls if gap > TUNING.acceptable_gap else TUNING.late_stalls

    def _penalty(self, point: Candidate) -> float:
        return float(self.near.penalties @ self.near.violations(point))

    def _merit(self, point: Candidate) -> float:
        return float(point.values[0] / self.near.units[0]) - self._penalty(point)


def choose(
    near: Neighbourhood,
    point: Candidate,
    moves: RowChanges,
    effects: Array,
    gap: float,
    effort: int,
    radius: float = np.inf,
    forced: Array | None = None,
) -> Array:
    """How much of each move to make: at most `radius` moves, and one on each `forced` page."""
    count = len(moves.page)
    if not count:
        return np.zeros(0)
    action_sets = near.model.action_sets
    is_binary = action_sets.rules.discrete[action_sets.rule_of[moves.page]]
    matrix, slack, penalties, is_exact = _linear_constraints(near, point, moves, effects)
    # HiGHS's tolerances are absolute, so the target gap is scaled to about 1. Counts stay integers.
    scale = 1 / min(max(near.run.gap, 1e-7), 1e-3)
    scales = np.where(is_exact, 1.0, scale)
    programme = Programme()
    programme.add_variables("binary", (np.flatnonzero(is_binary),), 0, 1, integer=True)
    programme.add_variables("continuous", (np.flatnonzero(~is_binary),), 0, 1)
    programme.add_variables("violation", (np.arange(len(slack)),))
    column_of_move = np.argsort(np.argsort(~is_binary, kind="stable"))
    amounts = csr(1, np.arange(count), column_of_move, (count, programme.width))
    _limit_moves(programme, amounts, moves.page, radius, forced)
    excess = sp.csr_array(matrix * scales[:, None]) @ amounts - programme["violation"]
    programme.add_rows("excess", (np.arange(len(slack)),), excess, "<=", slack * scales)
    # A small charge on each move excludes the useless ones.
    gains = (scale * effects[0] / near.units[0] - 1e-3) @ amounts
    losses = (30 * penalties * scale / scales) @ programme["violation"]
    programme.cost = sp.csr_array((gains - losses)[None, :])
    settings = {
        "mip_rel_gap": 1e-3,
        "mip_abs_gap": max(0.3, 0.01 * gap * scale) if gap < 1e-2 else 0.3,
        "mip_max_nodes": TUNING.nodes * effort,
        "mip_allow_restart": False,
    }
    with supervised(near.run):
        found = Highs(programme, precise=False, **settings).solve(near.run).point
    chosen = np.zeros(count) if found is None else np.clip(amounts @ found, 0, 1)
    return np.where(is_binary, np.rint(chosen), np.where(chosen > 1e-14, chosen, 0))


def _limit_moves(
    programme: Programme, amounts: Sparse, page: Array, radius: float, forced: Array | None
) -> None:
    count = len(page)
    pages, place = np.unique(page, return_inverse=True)
    on_page = csr(1, place, np.arange(count), (len(pages), count)) @ amounts
    programme.add_rows("one_move", (pages,), on_page, "<=", 1)
    if forced is not None:
        programme.add_rows("forced", (forced,), on_page[np.searchsorted(pages, forced)], ">=", 1)
    programme.add_rows("radius", (), total(amounts), "<=", min(radius, count))


def _linear_constraints(
    near: Neighbourhood, point: Candidate, moves: RowChanges, effects: Array
) -> tuple[Array, Array, Array, Array]:
    """`matrix @ x ≤ slack`, with each constraint's penalty, and whether it is exact.

    An equation is two inequalities. Connectivity cuts replace a `reaches` constraint.
    """
    is_linear = [
        all(c.kind != "stranded" for _, c in f.count_terms) for f in near.model.functionals[1:]
    ]
    upper, lower = np.flatnonzero(is_linear), np.flatnonzero(near.equality)
    matrix = effects[1:] / near.units[1:, None]
    slack = -point.values[1:] / near.units[1:]
    links = pattern(point.chain.rows) if near.cuts else None
    exits = [(links @ np.append(~cut[:-1], 0.0))[cut].sum() for cut in near.cuts]
    places = np.append(upper, lower)
    return (
        np.vstack([matrix[upper], -matrix[lower], -near.new_exits(moves, point)]),
        np.concatenate([slack[upper], -slack[lower], np.array(exits) - 1]),
        np.append(near.penalties[places], np.full(len(exits), TUNING.exact_penalty)),
        np.append(near.is_exact[places], np.ones(len(exits), bool)),
    )
