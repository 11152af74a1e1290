"""Value iteration and policy iteration, for a linear reward with no coupling constraint.

The optimum `ψ` and the bias `w` solve the ergodic Bellman equation (Proposition 6 of the paper).
The Bellman operator `T` is an α-contraction whose fixed point is such a bias, with
`ψ = (1 − α) z·w` (Proposition 7). For any `w`, with the residual `R = T(w) − w`, both `ψ` and the
value of the greedy strategy for `w` lie in

    [(1 − α) z·w + min R,  (1 − α) z·w + max R].

Both iterations stop when this interval is narrower than the gap. Unless rounding stalls them first,
that takes `O(log ε / log α)` greedy steps (Proposition 9). Where the dampings differ, `z·w` takes
the place of `(1 − α) z·w`, and a residual counts for up to the length of the longest walk.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pr_models.compiled.bellman import Bellman, BestRows
from pr_models.compiled.facultative import within_limits
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model, with_teleport
from pr_models.numerics.arrays import EPS, Array, Sparse, dot, replace_rows
from pr_models.numerics.threads import begin, both
from pr_models.results.certificate import Certificate
from pr_models.solvers.certificates.bellman_bound import Proof
from pr_models.solvers.certificates.bound import prove, relative_gap
from pr_models.solvers.dynamic.reduction import Reduction, Split
from pr_models.solvers.dynamic.row_polytopes import Polytopes, central_shares
from pr_models.solvers.run import Outcome, Refuted, Run
from pr_models.solvers.stalling import Patience
from pr_models.web.chain import Chain

#: Actions whose values differ by this fraction of the gap are tied.
TIE = 0.025


class Tuning(NamedTuple):
    target: float = 0.2  # of the gap; the rest is left for ties and for the proof's rounding
    loosest_gap: float = 1e-8  # for ties and proofs; a loose gap must not hide real improvements
    least_value: float = 1e-8  # of the reward's size; gaps need a floor, as the optimum may be 0
    near_rounding: float = 1e4  # an interval this many roundings wide may be unable to narrow
    policy_stalls: int = 3  # policy iteration converges fast, so a few stalls mean rounding
    #: Evaluating a policy that is about to change is wasted work. So evaluation stops at the larger
    #: of two residuals: a fraction of the last improvement, and a fraction of the target width.
    of_improvement: float = 0.03
    of_target: float = 0.3


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Iterate:
    """An extended bias, its greedy transition rows, and the multipliers of their constraints."""

    bias: Array
    best_rows: BestRows
    row_duals: Array
    centre: float = 0.0  # (1 − α) z·w + constant
    residual: Array | None = None  # on the states of the reduction
    interval: tuple[float, float] = (-math.inf, math.inf)  # around the centre
    rows: Sparse | None = None  # if they are not all those of `best_rows`
    teleport: Array | None = None  # if that is a decision

    @property
    def bound(self) -> float:
        """The upper end of the interval, with no allowance for rounding."""
        return self.centre + self.interval[1]

    @cached_property
    def strategy(self) -> Sparse:
        rows = self.best_rows.rows() if self.rows is None else self.rows
        return rows if self.teleport is None else with_teleport(rows, self.teleport)

    def recipe(self) -> Callable[[], Sparse]:
        """A function that builds the strategy, and usually takes far less memory than it."""
        rows = self.rows
        return self.best_rows.rows if rows is None else lambda: rows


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
            return self.model.inspect(self.model.present).admissible(discrete=True)
        # The present links are discrete and allowed, so only their number can be at fault.
        return within_limits(rules.limits, self.model.degrees, added=0, removed=0)

    @property
    def may_all_stay(self) -> bool:
        """Whether changing nothing is admissible."""
        teleport = self.model.teleport
        return bool(self.may_stay.all()) and (teleport is None or teleport.holds(teleport.present))

    def greedy(self, bellman: Bellman, bias: Array, tie: float = 0.0) -> Iterate:
        found, allowed = self._greedy_rows(bellman, bias, tie), self.model.teleport
        self.run.reserve(found.best_rows.cut.sum() - len(bellman.action_sets.owner))
        return found if allowed is None else replace(found, teleport=allowed.best(bias[:-1], tie))

    def _greedy_rows(self, bellman: Bellman, bias: Array, tie: float) -> Iterate:
        best_rows = bellman.best(bias, tie)
        action_sets = bellman.action_sets
        if self.polytopes is None:
            return Iterate(bias, best_rows, np.zeros(0))
        scores = bellman.scores(bias)
        shares = best_rows.shares.copy()
        own = self.polytopes.entries
        shares[own], row_duals = self.polytopes.best(scores[own])
        loss = action_sets.per_page((shares - action_sets.entries.present) * scores)
        stays = (self.may_stay & (loss <= tie))[action_sets.owner] & own
        shares[stays] = action_sets.entries.present[stays]
        per_page = action_sets.per_page(shares * scores)
        value = np.where(self.polytopes.pages, per_page, best_rows.value)
        return Iterate(bias, replace(best_rows, shares=shares, value=value), row_duals)

    @cached_property
    def least_change(self) -> Sparse:
        """The present rows where they are admissible, and rows near them elsewhere."""
        if self.may_all_stay:
            return self.model.present
        action_sets = self.model.action_sets
        nothing = Bellman(action_sets, Reward.of_number(0, action_sets.size))
        found = self.greedy(nothing, np.zeros(action_sets.size + 1), tie=1.0)
        must_move = np.zeros(len(self.may_stay), bool)
        for ball in action_sets.balls:
            must_move[action_sets.rule_of[ball.pages]] = True
        must_move &= ~self.may_stay
        if must_move.any():
            central = central_shares(self.model, must_move, found.best_rows.shares)
            found.best_rows.shares[must_move[action_sets.owner]] = central
        return found.strategy

    def value_iteration(self, reward: Reward, gap: float) -> Iterate:
        """`w ← T(w)` from `w = 0`."""
        model, surfer, alpha = self.model, self.model.surfer, self.model.surfer.dampings
        bellman = Bellman(model.action_sets, reward)
        fixed = reward.page + alpha * reward.of_rows(model.fixed)
        bias = np.zeros(model.surfer.size + 1)
        # Halving the interval takes up to about 1 / (1 − α) steps.
        stopping = _StoppingRule(self, reward, gap, "value iteration", 10 + 2 * surfer.longest)
        while True:
            step = (model.fixed @ bias)[:-1]
            step[model.action_sets.rules.page] = self._greedy_rows(bellman, bias, 0).best_rows.value
            improved = fixed + alpha * step
            start_value = surfer.restart * model.start_value(bias[:-1])
            if stopping.done(start_value, bias, improved - bias[:-1]):
                return self.greedy(bellman, bias, stopping.tie)
            bias = model.extend(improved)

    def policy_iteration(
        self,
        reward: Reward,
        gap: float,
        start: Array | None = None,
        split: Split | None = None,
        margin: Array | None = None,
        stage: str = "",
    ) -> Iterate:
        """Modified policy iteration: Howard's method with inexact evaluation, on the reduced chain.

        `split` is `reduction.split(reward)`, if known. A safety `margin` is added to each page's
        reward, and half of it is tolerated as residual, so that `T(w) ≤ w` survives rounding.
        Progress is reported if the `stage` has a name.
        """
        if self.model.teleport is not None:
            return self._over_teleports(reward, gap, start, margin, stage)
        reduction, pages = self.reduction, self.model.action_sets.rules.page
        tolerated = None
        if margin is not None:
            reward, split = replace(reward, page=reward.page + margin), None
            tolerated = np.append(margin[reduction.core] / 2, 0)
        split = split or reduction.split(reward)
        stopping = _StoppingRule(self, reward, gap, stage, TUNING.policy_stalls)
        bellman = Bellman(self.model.action_sets, reward)
        values = split.inside
        if start is not None:
            values = reduction.restrict(start)
            stopping.expect(abs(reduction.start_value(values, split) + reward.constant))
        strategy, system, means = None, reduction.system(), split.inside
        while True:
            at_targets = reduction.extend_to_targets(values, split)
            iterate, residual = both(
                partial(self.greedy, bellman, at_targets, stopping.tie),
                partial(system.step, means, values),
                system.links,
            )
            best = reward.page[pages] + reduction.dampings * iterate.best_rows.value
            current = residual[reduction.controlled]
            if strategy is not None and stopping.widenings:
                # The greedy step prefers a present row that is worse by a tie or by rounding.
                # Unless better rows stay, that loss grows by 1 / (1 − α) and is undone, in a cycle.
                rows = replace_rows(iterate.strategy, strategy, pages[current > best])
                iterate = replace(iterate, rows=rows)
                best = np.maximum(best, current)
            residual[reduction.controlled] = best
            residual -= values
            if tolerated is not None:
                residual -= np.clip(residual, -tolerated, tolerated)
            if stopping.done(reduction.start_value(values, split), values, residual):
                iterate = replace(iterate, bias=reduction.extend(values, split), residual=residual)
                return replace(iterate, centre=stopping.centre, interval=stopping.interval)
            improvement = np.inf if strategy is None else np.abs(best - current).sum()
            strategy = iterate.strategy
            system, means = reduction.system(strategy), reduction.means(reward, split, strategy)
            values = system.solve(means, values, 0.0, stopping.accuracy(residual, improvement))

    def proof(self, bias: Array, duals: Array, weight: float = 1.0) -> Proof:
        """What this bias and these multipliers prove. `weight` is that of the objective."""
        model = self.model
        row_duals = np.zeros(0)
        duals = np.where(model.equalities, duals, np.maximum(duals, 0)) + 0.0
        if self.polytopes is not None:
            bellman = Bellman(model.action_sets, model.lagrangian(duals, weight))
            row_duals = self.greedy(bellman, model.extend(bias)).row_duals
        return prove(model, Certificate(bias, duals, row_duals, weight))

    def tightened(self, proof: Proof, value: float) -> Proof:
        """A proof with the same multipliers whose bound is within the gap of `value`, if found.

        The bound includes the largest residual, which on a page with many links can exceed the gap
        by rounding alone. So the bias is solved for again, with each page's rounding allowance
        added to its reward. An allowance then enters the bound in proportion to the page's rank.
        """
        model, run, given = self.model, self.run, proof.certificate
        for _ in range(2):
            is_close = given.weight and relative_gap(model, value, proof.bound) <= run.gap / 2
            if run.over or is_close or proof.bound < value:
                break
            reward = model.lagrangian(given.prices, given.weight)
            start = model.extend(proof.certificate.bias)
            gap = min(run.gap, TUNING.loosest_gap)
            found = self.policy_iteration(reward, gap, start, margin=2 * proof.allowance)
            other = self.proof(found.bias[:-1], given.prices, given.weight)
            if not other.bound < proof.bound:
                break
            proof = other
        return proof

    def try_to_refute(self, bias: Array, duals: Array) -> None:
        """Raise `Refuted` for a Farkas certificate: a negative bound with no objective."""
        proof = self.tightened(self.proof(bias, duals, weight=0.0), 0.0)
        if proof.bound < 0:
            raise Refuted(proof)

    def _over_teleports(
        self, reward: Reward, gap: float, start: Array | None, margin: Array | None, stage: str
    ) -> Iterate:
        """An outer policy iteration, whose one action is the teleportation vector."""
        allowed = self.model.teleport
        assert allowed is not None
        teleport = allowed.best(np.zeros(len(reward.page)) if start is None else start[:-1], EPS)
        while True:
            inner = DynamicProgramme(self.model.at_teleport(teleport), self.run)
            found = inner.policy_iteration(reward, gap, start, margin=margin, stage=stage)
            start, bias = found.bias, found.bias[:-1]
            tie = _tie(gap, abs(found.centre)) + 8 * EPS * np.abs(bias).max()
            better = allowed.best(bias, tie)
            if dot(better - teleport, bias) <= tie or self.run.over:
                return replace(found, centre=found.centre + 2 * tie, teleport=teleport)
            teleport = better


def _tie(gap: float, optimum: float) -> float:
    return TIE * min(gap, TUNING.loosest_gap) * optimum


class _StoppingRule:
    """The test on the span of the residual, and the tolerance for ties that it affords."""

    def __init__(
        self, dynamic: DynamicProgramme, reward: Reward, gap: float, stage: str, stalls: float
    ) -> None:
        self.run, self.gap, self.stage = dynamic.run, gap, stage
        self.surfer = dynamic.model.surfer
        self.constant = reward.constant
        self.least_value = TUNING.least_value * (reward.size.max() + reward.constant_size)
        self.steps_left = 100 - 2 * math.log(EPS) * self.surfer.longest
        self.patience = Patience(stalls)
        self.target_width = self.tie = self.centre = 0.0
        self.interval = -math.inf, math.inf
        self.width_to_halve = self.last_width = math.inf
        self.widenings = 0  # steps that widened the interval near the target, a sign of cycling

    def expect(self, size: float) -> None:
        """Set the tie for an optimum of about this size."""
        self.tie = _tie(self.gap, max(size, self.least_value)) / self.surfer.most_mass

    def accuracy(self, residual: Array, improvement: float) -> float:
        """The L1 residual at which the evaluation of the next policy may stop."""
        size = np.abs(residual)
        total = size.sum()
        target = TUNING.of_target * self.target_width / self.surfer.most_mass
        at_target = target * total / size.max()
        return float(max(TUNING.of_improvement * min(total, improvement), at_target))

    def done(self, start_value: float, bias: Array, residual: Array) -> bool:
        """`start_value` is `(1 − α) z·w`."""
        low = -self.surfer.most_total(-float(residual.min()))
        high = self.surfer.most_total(float(residual.max()))
        self.interval = low, high
        width = high - low
        self.centre = start_value + self.constant
        value = max(abs(self.centre + low), abs(self.centre + high), self.least_value)
        self.target_width = TUNING.target * self.gap * value
        self.expect(value - width)
        if self.stage and value:
            self.run.report(self.stage, min(width / value, 1))
        return self._is_stuck(width, bias) or width <= self.target_width or self.run.over

    def _is_stuck(self, width: float, bias: Array) -> bool:
        if self.last_width < min(width, self.target_width * self.surfer.longest):
            self.widenings += 1
        self.last_width = width
        rounding = EPS * np.abs(bias).max() * self.surfer.most_mass
        is_near_rounding = width <= TUNING.near_rounding * rounding
        is_stall = is_near_rounding and width > self.width_to_halve / 2
        self.patience.record(improved=not is_stall)
        if not is_stall:
            self.width_to_halve = width
        self.steps_left -= 1
        is_cycling = self.widenings > 3 * self.patience.limit
        return self.patience.is_exhausted() or is_cycling or self.steps_left < 0


def solve_by_values(dynamic: DynamicProgramme) -> Outcome:
    model = dynamic.model
    found = dynamic.value_iteration(model.objective.reward, dynamic.run.gap)
    chain = model.chain(found.strategy)
    return _outcome(dynamic, found, chain, model.objective.value(chain))


def solve_by_policies(dynamic: DynamicProgramme) -> Outcome:
    model, gap = dynamic.model, dynamic.run.gap
    reward, links = model.objective.reward, model.surfer.graph.link_count
    iterate = partial(dynamic.policy_iteration, reward, gap, stage="policy iteration")
    found, guess = both(iterate, model.prepare_ranks, links)
    chain = model.chain(found.strategy, guess)
    begin(lambda: chain.rank, links)
    return _outcome(dynamic, found, chain, found.centre + found.interval[0])


def _outcome(dynamic: DynamicProgramme, found: Iterate, chain: Chain, value: float) -> Outcome:
    """`value` is at most that of the strategy."""
    model = dynamic.model
    proof = dynamic.proof(found.bias[:-1], np.zeros(0))
    strategy, pages = found.strategy, model.action_sets.rules.page
    if not chain.surfer.teleport[pages].all():
        # A page that no surfer visits keeps its present row.
        stays = (chain.rank[pages] == 0) & dynamic.may_stay
        strategy = replace_rows(strategy, model.present, pages[stays])
        chain = model.chain(strategy, chain.rank) if stays.any() else chain
    return Outcome(strategy, chain, dynamic.tightened(proof, value))
