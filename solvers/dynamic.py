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

import numpy as np

from pr_models.arrays import EPS, Array, Sparse, dot, replace_rows
from pr_models.bellman import Bellman, Choice
from pr_models.linear import PARALLEL_LINKS, Plan, System
from pr_models.model import Model
from pr_models.rewards import Reward
from pr_models.solvers.balls import central_shares
from pr_models.solvers.polytopes import Polytopes
from pr_models.solvers.reduction import Reduction, Split
from pr_models.solvers.run import Run

#: The iterations go on to this part of the gap that is asked for.
MARGIN = 0.2
#: Rows whose values differ by this part of the gap are tied.
TIE = 0.025


@dataclass(frozen=True, eq=False)
class Iterate:
    """An extended bias, the rows that are greedy for it, and the prices of their inequalities."""

    bias: Array
    choice: Choice
    row_prices: Array
    centre: float = 0.0  # (1 − α) z·w + constant
    residual: Array | None = None  # on the states of the reduction
    rows: Sparse | None = None  # if they are not all the choice's

    @property
    def bound(self) -> float:
        """As policy iteration saw it, with no allowance for rounding."""
        return math.inf if self.residual is None else self.centre + float(self.residual.max())

    @cached_property
    def strategy(self) -> Sparse:
        return self.choice.rows() if self.rows is None else self.rows

    def recipe(self) -> Callable[[], Sparse]:
        """The strategy in a form that is usually much smaller to keep."""
        rows = self.rows
        return self.choice.rows if rows is None else lambda: rows


class Dynamic:
    """What the iterations on one model share, whatever the reward."""

    def __init__(self, model: Model, run: Run) -> None:
        self.model, self.run = model, run
        self.polytopes = Polytopes(model) if model.choices.inequalities else None

    @cached_property
    def reduction(self) -> Reduction:
        return Reduction(self.model)

    @cached_property
    def may_stay(self) -> Array:
        """Which controlled pages have an admissible row already."""
        return self.model.inspect(self.model.present).admissible(whole=True)

    def greedy(self, bellman: Bellman, bias: Array, tie: float = 0.0) -> Iterate:
        choice, choices = bellman.best(bias, tie), bellman.choices
        if self.polytopes is None:
            return Iterate(bias, choice, np.zeros(0))
        scores, shares, own = bellman.scores(bias), choice.shares.copy(), self.polytopes.entries
        shares[own], row_prices = self.polytopes.best(scores[own])
        loss = choices.per_page((shares - choices.entries.present) * scores)
        stays = (self.may_stay & (loss <= tie))[choices.owner] & own
        shares[stays] = choices.entries.present[stays]
        value = np.where(self.polytopes.pages, choices.per_page(shares * scores), choice.value)
        return Iterate(bias, replace(choice, shares=shares, value=value), row_prices)

    def least_change(self) -> Sparse:
        """The present rows where they are admissible, and rows near them elsewhere."""
        return self._least_change

    @cached_property
    def _least_change(self) -> Sparse:
        choices = self.model.choices
        nothing = Bellman(choices, Reward.of_number(0, choices.size))
        choice = self.greedy(nothing, np.zeros(choices.size + 1), tie=1.0).choice
        must_move = np.zeros(len(self.may_stay), bool)
        for ball in choices.balls:
            must_move[choices.rule_of[ball.pages]] = True
        must_move &= ~self.may_stay
        if must_move.any():
            central = central_shares(self.model, must_move, choice.shares)
            choice.shares[must_move[choices.owner]] = central
        return choice.rows()

    def value_iteration(self, reward: Reward, gap: float) -> Iterate:
        """`w ← T(w)`, from `w = 0`; on a large graph, with fixed pages also updated in place."""
        model, surfer = self.model, self.model.surfer
        bellman, pages = Bellman(model.choices, reward), model.choices.rules.page
        fixed = reward.page + surfer.damping * reward.of_rows(model.fixed)
        bias, watch = np.zeros(surfer.size + 1), _Watch(self, reward, gap, "value iteration")
        order = np.flatnonzero(~model.choices.controlled[:-1])
        plan = Plan.of(order, [len(order)], surfer.size + 1)
        others = System(model.fixed, surfer.damping, lambda: plan)
        while True:
            step = (model.fixed @ bias)[:-1]
            step[pages] = self.greedy(bellman, bias).choice.value
            improved = fixed + surfer.damping * step
            if watch.done(bias, improved - bias[:-1], patience=10 + 2 / (1 - surfer.damping)):
                return self.greedy(bellman, bias, watch.tie)
            bias = surfer.extend(improved)
            if others.links > PARALLEL_LINKS:
                bias = surfer.extend(others.sweep(np.append(fixed, 0), bias)[:-1])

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
        model, reduction, alpha = self.model, self.reduction, self.model.surfer.damping
        if cushion is not None:
            reward, fixed = replace(reward, page=reward.page + cushion), None
        bellman, controlled = Bellman(model.choices, reward), model.choices.rules.page
        outside, inside = reduction.split(reward) if fixed is None else fixed
        pages, spare = reduction.place[controlled], np.zeros(len(inside))
        if cushion is not None:
            spare[:-1] = cushion[reduction.core] / 2
        watch = _Watch(self, reward, gap, stage)
        reduced = inside if start is None else reduction.restrict(start)
        held: tuple[Sparse, Array, Sparse] | None = None
        if start is not None:
            watch.expect(abs(watch.value_of(start)))
        while True:
            bias = reduction.extend(reduced, outside)
            iterate = self.greedy(bellman, bias, watch.tie)
            best = reward.page[controlled] + alpha * iterate.choice.value
            kept = None if held is None else (held[1] + alpha * (held[0] @ reduced))[pages]
            if held is not None and kept is not None and watch.setbacks:
                # The greedy step prefers a present row that is worse by a tie or by rounding.
                # Unless better rows stay, that loss grows by 1 / (1 − α) and is undone, in a cycle.
                rows = replace_rows(iterate.strategy, held[2], controlled[kept > best])
                iterate, best = replace(iterate, rows=rows), np.maximum(best, kept)
            residual = inside + alpha * (reduction.matrix @ reduced) - reduced
            residual[pages] = best - reduced[pages]
            residual -= np.clip(residual, -spare, spare)
            if watch.done(bias, residual, patience=3):
                return replace(iterate, centre=watch.centre, residual=residual)
            size = np.abs(residual)
            gained = size.sum() if kept is None else min(size.sum(), np.abs(best - kept).sum())
            rows = reduction.project(iterate.strategy)
            earned = inside + reduction.chosen_reward(reward, outside, iterate.strategy)
            held = rows, earned, iterate.strategy
            enough = max(0.03 * gained, 0.3 * watch.goal * size.sum() / size.max())
            reduced = reduction.system.plus(rows).solve(earned, reduced, 0.0, enough)


class _Watch:
    """The stopping rule, and the width of a tie that it affords."""

    def __init__(self, dynamic: Dynamic, reward: Reward, gap: float, stage: str) -> None:
        self.surfer, self.run, self.stage = dynamic.model.surfer, dynamic.run, stage
        self.gap, self.constant = gap, reward.constant
        self.least_value = 1e-8 * (reward.size.max() + reward.constant_size)
        self.steps_left = 100 + 2 * math.log(EPS) / math.log(self.surfer.damping)
        self.goal = self.tie = 0.0
        self.centre, self.narrowest, self.stalled = 0.0, math.inf, 0
        self.last_width, self.setbacks = math.inf, 0

    def value_of(self, bias: Array) -> float:
        return (1 - self.surfer.damping) * dot(self.surfer.teleport, bias[:-1]) + self.constant

    def expect(self, size: float) -> None:
        """Set the tie for an optimum of about this size."""
        self.tie = TIE * min(self.gap, 1e-8) * max(size, self.least_value)

    def done(self, bias: Array, residual: Array, patience: float) -> bool:
        surfer, low, high = self.surfer, float(residual.min()), float(residual.max())
        centre = self.value_of(bias)
        value, width = max(abs(centre + low), abs(centre + high), self.least_value), high - low
        self.centre, self.goal = centre, MARGIN * self.gap * value
        self.expect(value - width)
        self.setbacks += self.last_width < min(width, self.goal / (1 - surfer.damping))
        self.last_width = width
        if self.stage and value:
            self.run.report(self.stage, min(width / value, 1))
        near_rounding = width <= 1e4 * EPS * np.abs(bias).max()
        self.stalled = self.stalled + 1 if near_rounding and width > self.narrowest / 2 else 0
        self.narrowest = self.narrowest if self.stalled else width
        self.steps_left -= 1
        stuck = self.stalled > patience or self.setbacks > 3 * patience or self.steps_left < 0
        return width <= self.goal or stuck or self.run.over
