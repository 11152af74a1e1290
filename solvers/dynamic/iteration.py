"""Dynamic programming for a linear reward with no coupling.

For any `w`, with the residual `R = T(w) − w`, the optimum and the value of the strategy that is
greedy for `w` both lie between `(1 − α) z·w + min R` and `(1 − α) z·w + max R`. Both iterations
stop when that interval is narrow enough. As `T` contracts by α, it gets so within
`log(ε) / log(α)` steps, unless rounding stops it first.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_LINKS, MIN_LINKS
from pr_models.compiled.bellman import Bellman, BestRows
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model, with_teleport
from pr_models.numerics.arrays import EPS, Array, Sparse, dot, replace_rows
from pr_models.numerics.packed import Plan, StandingMatrix
from pr_models.numerics.systems import System
from pr_models.numerics.threads import PARALLEL_LINKS
from pr_models.solvers.dynamic.central_rows import central_shares
from pr_models.solvers.dynamic.reduction import Reduction, Split
from pr_models.solvers.dynamic.row_polytopes import Polytopes
from pr_models.solvers.run import Run

#: The iterations go on to this part of the gap that is asked for.
MARGIN = 0.2
#: Rows whose values differ by this part of the gap are tied.
TIE = 0.025
#: However loose the gap, ties are no wider than for this one.
_LOOSEST_TIE_GAP = 1e-8
#: Gaps are relative to at least this part of the reward's size, as the optimum may be 0.
_LEAST_VALUE = 1e-8
#: An interval within this many roundings of the bias may be unable to narrow further.
_NEAR_ROUNDING = 1e4
#: A strategy is evaluated until its residual is this part of what the last improvement gained,
_PART_OF_GAIN = 0.03
#: or this part of what the stopping rule asks for, whichever comes first.
_PART_OF_GOAL = 0.3


@dataclass(frozen=True, eq=False)
class Iterate:
    """An extended bias, the rows that are greedy for it, and the prices of their inequalities."""

    bias: Array
    best_rows: BestRows
    row_prices: Array
    centre: float = 0.0  # (1 − α) z·w + constant
    residual: Array | None = None  # on the states of the reduction
    rows: Sparse | None = None  # if they are not all those of `best_rows`
    teleport: Array | None = None  # if that is a decision

    @property
    def bound(self) -> float:
        """As policy iteration saw it, with no allowance for rounding."""
        return math.inf if self.residual is None else self.centre + float(self.residual.max())

    @property
    def least_value(self) -> float:
        """Of the strategy, likewise."""
        return -math.inf if self.residual is None else self.centre + float(self.residual.min())

    @cached_property
    def strategy(self) -> Sparse:
        rows = self.best_rows.rows() if self.rows is None else self.rows
        return rows if self.teleport is None else with_teleport(rows, self.teleport)

    def recipe(self) -> Callable[[], Sparse]:
        """The strategy in a form that is usually much smaller to keep."""
        rows = self.rows
        return self.best_rows.rows if rows is None else lambda: rows


class _Evaluated(NamedTuple):
    """The strategy that was evaluated last, with its equations and rewards on the reduced chain."""

    strategy: Sparse
    system: System
    earned: Array


class DynamicProgramme:
    """What the iterations on one model share, whatever the reward."""

    def __init__(self, model: Model, run: Run) -> None:
        self.model = model
        self.run = run
        self.polytopes = Polytopes(model) if model.action_sets.inequalities else None

    def entrywise(self) -> DynamicProgramme:
        """For the model that has a constraint of its own for each entry of a vector."""
        model = self.model.entrywise()
        return self if model is self.model else DynamicProgramme(model, self.run)

    @cached_property
    def reduction(self) -> Reduction:
        return Reduction(self.model)

    @cached_property
    def may_stay(self) -> Array:
        """Which controlled pages have an admissible row already."""
        rules = self.model.action_sets.rules
        if not rules.discrete.all():
            return self.model.inspect(self.model.present).admissible(whole=True)
        # The present links are whole and allowed, so only their number can be at fault.
        links = np.diff(self.model.surfer.links.weights.indptr)[rules.page]
        return (rules.limits[:, MIN_LINKS] <= links) & (links <= rules.limits[:, MAX_LINKS])

    @property
    def may_all_stay(self) -> bool:
        """Whether changing nothing is admissible."""
        teleport = self.model.teleport
        return bool(self.may_stay.all()) and (teleport is None or teleport.holds(teleport.present))

    def greedy(self, bellman: Bellman, bias: Array, tie: float = 0.0) -> Iterate:
        found, allowed = self._greedy_rows(bellman, bias, tie), self.model.teleport
        return found if allowed is None else replace(found, teleport=allowed.best(bias[:-1], tie))

    def _greedy_rows(self, bellman: Bellman, bias: Array, tie: float) -> Iterate:
        best_rows = bellman.best(bias, tie)
        action_sets = bellman.action_sets
        if self.polytopes is None:
            return Iterate(bias, best_rows, np.zeros(0))
        scores = bellman.scores(bias)
        shares = best_rows.shares.copy()
        own = self.polytopes.entries
        shares[own], row_prices = self.polytopes.best(scores[own])
        loss = action_sets.per_page((shares - action_sets.entries.present) * scores)
        stays = (self.may_stay & (loss <= tie))[action_sets.owner] & own
        shares[stays] = action_sets.entries.present[stays]
        value = np.where(
            self.polytopes.pages, action_sets.per_page(shares * scores), best_rows.value
        )
        return Iterate(bias, replace(best_rows, shares=shares, value=value), row_prices)

    def least_change(self) -> Sparse:
        """The present rows where they are admissible, and rows near them elsewhere."""
        return self._least_change

    @cached_property
    def _least_change(self) -> Sparse:
        if self.may_all_stay:
            return self.model.present
        action_sets = self.model.action_sets
        nothing = Bellman(action_sets, Reward.of_number(0, action_sets.size))
        found = self.greedy(nothing, np.zeros(action_sets.size + 1), tie=1.0)
        best_rows = found.best_rows
        must_move = np.zeros(len(self.may_stay), bool)
        for ball in action_sets.balls:
            must_move[action_sets.rule_of[ball.pages]] = True
        must_move &= ~self.may_stay
        if must_move.any():
            central = central_shares(self.model, must_move, best_rows.shares)
            best_rows.shares[must_move[action_sets.owner]] = central
        return found.strategy

    def value_iteration(self, reward: Reward, gap: float) -> Iterate:
        """`w ← T(w)`, from `w = 0`; on a large graph, with fixed pages also updated in place."""
        model, surfer = self.model, self.model.surfer
        bellman = Bellman(model.action_sets, reward)
        pages = model.action_sets.rules.page
        fixed = reward.page + surfer.damping * reward.of_rows(model.fixed)
        bias = np.zeros(surfer.size + 1)
        stopping = _StoppingRule(self, reward, gap, "value iteration")
        patience = 10 + 2 / (1 - surfer.damping)
        swept = np.append(~model.action_sets.controlled[:-1], False)
        others = System(
            StandingMatrix(model.fixed, lambda: Plan.of_one_block(swept)), surfer.damping
        )
        while True:
            step = (model.fixed @ bias)[:-1]
            step[pages] = self._greedy_rows(bellman, bias, 0.0).best_rows.value
            improved = fixed + surfer.damping * step
            start_value = (1 - surfer.damping) * model.start_value(bias[:-1])
            if stopping.done(start_value, bias, improved - bias[:-1], patience):
                return self.greedy(bellman, bias, stopping.tie)
            bias = model.extend(improved)
            if others.links > PARALLEL_LINKS:
                bias = model.extend(others.sweep(np.append(fixed, 0), bias)[:-1])

    def policy_iteration(
        self,
        reward: Reward,
        gap: float,
        start: Array | None = None,
        fixed: Split | None = None,
        cushion: Array | None = None,
        stage: str = "",
    ) -> Iterate:
        """Howard's method, with each strategy evaluated only as far as the last improvement merits.

        `fixed` is `reduction.split(reward)`, if known. A `cushion` is added to each page's
        reward, and half of it is tolerated as residual, so that `T(w) ≤ w` survives rounding.
        Progress is reported if the `stage` has a name.
        """
        if self.model.teleport is not None:
            return self._over_teleports(reward, gap, start, cushion, stage)
        model, reduction, alpha = self.model, self.reduction, self.model.surfer.damping
        if cushion is not None:
            reward = replace(reward, page=reward.page + cushion)
            fixed = None
        bellman = Bellman(model.action_sets, reward)
        controlled = model.action_sets.rules.page
        split = reduction.split(reward) if fixed is None else fixed
        states = reduction.controlled
        spare = None if cushion is None else np.append(cushion[reduction.core] / 2, 0)
        stopping = _StoppingRule(self, reward, gap, stage)
        reduced = split.inside if start is None else reduction.restrict(start)
        held: _Evaluated | None = None
        if start is not None:
            stopping.expect(abs(reduction.start_value(reduced, split) + reward.constant))
        while True:
            bias = reduction.extend_to_targets(reduced, split)
            iterate = self.greedy(bellman, bias, stopping.tie)
            best = reward.page[controlled] + alpha * iterate.best_rows.value
            if held is None:
                residual = reduction.system().step(split.inside, reduced)
            else:
                residual = held.system.step(held.earned, reduced)
            kept = residual[states]
            if held is not None and stopping.setbacks:
                # The greedy step prefers a present row that is worse by a tie or by rounding.
                # Unless better rows stay, that loss grows by 1 / (1 − α) and is undone, in a cycle.
                rows = replace_rows(iterate.strategy, held.strategy, controlled[kept > best])
                iterate = replace(iterate, rows=rows)
                best = np.maximum(best, kept)
            residual[states] = best
            residual -= reduced
            if spare is not None:
                residual -= np.clip(residual, -spare, spare)
            start_value = reduction.start_value(reduced, split)
            if stopping.done(start_value, reduced, residual, patience=3):
                bias = reduction.extend(reduced, split)
                return replace(iterate, bias=bias, centre=stopping.centre, residual=residual)
            size = np.abs(residual)
            gained = size.sum() if held is None else min(size.sum(), np.abs(best - kept).sum())
            strategy = iterate.strategy
            earned = reduction.means(reward, split, strategy)
            held = _Evaluated(strategy, reduction.system(strategy), earned)
            enough = max(
                _PART_OF_GAIN * gained, _PART_OF_GOAL * stopping.goal * size.sum() / size.max()
            )
            reduced = held.system.solve(earned, reduced, 0.0, enough)

    def _over_teleports(
        self, reward: Reward, gap: float, start: Array | None, cushion: Array | None, stage: str
    ) -> Iterate:
        """The teleportation vector is one more action: it is held while the rows are optimised,
        and then improved for their bias."""
        allowed = self.model.teleport
        assert allowed is not None
        first = np.zeros(len(reward.page)) if start is None else start[:-1]
        teleport = allowed.best(first, tie=EPS)
        while True:
            held = DynamicProgramme(self.model.at_teleport(teleport), self.run)
            found = held.policy_iteration(reward, gap, start, cushion=cushion, stage=stage)
            start, bias = found.bias, found.bias[:-1]
            tie = TIE * min(gap, 1e-8) * abs(found.centre) + 8 * EPS * np.abs(bias).max()
            better = allowed.best(bias, tie)
            if dot(better - teleport, bias) <= tie or self.run.over:
                return replace(found, centre=found.centre + 2 * tie, teleport=teleport)
            teleport = better


class _StoppingRule:
    """The stopping rule, and the width of a tie that it affords."""

    def __init__(self, dynamic: DynamicProgramme, reward: Reward, gap: float, stage: str) -> None:
        self.surfer = dynamic.model.surfer
        self.run = dynamic.run
        self.stage = stage
        self.gap = gap
        self.constant = reward.constant
        self.least_value = _LEAST_VALUE * (reward.size.max() + reward.constant_size)
        self.steps_left = 100 + 2 * math.log(EPS) / math.log(self.surfer.damping)
        self.goal = self.tie = 0.0
        self.centre = 0.0
        self.narrowest = math.inf
        self.stalled = 0
        self.last_width = math.inf
        self.setbacks = 0

    def expect(self, size: float) -> None:
        """Set the tie for an optimum of about this size."""
        self.tie = TIE * min(self.gap, _LOOSEST_TIE_GAP) * max(size, self.least_value)

    def done(self, start_value: float, bias: Array, residual: Array, patience: float) -> bool:
        """`start_value` is `(1 − α) z·w`."""
        surfer = self.surfer
        low = float(residual.min())
        high = float(residual.max())
        centre = start_value + self.constant
        value = max(abs(centre + low), abs(centre + high), self.least_value)
        width = high - low
        self.centre = centre
        self.goal = MARGIN * self.gap * value
        self.expect(value - width)
        widened_near_goal = self.last_width < min(width, self.goal / (1 - surfer.damping))
        if widened_near_goal:
            self.setbacks += 1
        self.last_width = width
        if self.stage and value:
            self.run.report(self.stage, min(width / value, 1))
        near_rounding = width <= _NEAR_ROUNDING * EPS * np.abs(bias).max()
        if near_rounding and width > self.narrowest / 2:
            self.stalled += 1
        else:
            self.stalled = 0
            self.narrowest = width
        self.steps_left -= 1
        stuck = self.stalled > patience or self.setbacks > 3 * patience or self.steps_left < 0
        return width <= self.goal or stuck or self.run.over
