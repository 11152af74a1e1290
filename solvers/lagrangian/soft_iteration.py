"""Soft policy iteration, with Newton's method on the multipliers of a few linear constraints.

A round evaluates the strategy for the objective and for each constraint. A change of multipliers
moves the bias by the constraints' own biases, and so the soft rows and the excesses by known
amounts. The multipliers are set so that the constraints hold to first order, and each page takes
its soft row. The method stops once a certificate proves the gap.

For `moved("kl")` it converges quadratically. An entropy is also nonlinear in the ranks, so its
steps are damped, with Anderson acceleration.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy.optimize import lsq_linear

from pr_models.compiled.actions.roles import JUMP
from pr_models.compiled.functionals.concave_terms import TINY, Distance, Tangents
from pr_models.compiled.functionals.entropy import Entropy, row_entropies
from pr_models.compiled.functionals.functional import weighted_terms
from pr_models.compiled.model import SOLVER_FEASIBILITY, Model
from pr_models.language.concave import DISTANCES
from pr_models.numerics.acceleration import Anderson
from pr_models.numerics.arrays import EPS, Array, dot, per_run
from pr_models.solvers.certificates.bound import rounding_noise
from pr_models.solvers.dynamic.incumbent import Incumbent
from pr_models.solvers.stalling import Patience
from pr_models.web.chain import Chain

#: Exponents are raised to this, far below any share that matters, so that no row adds up to 0.
_LEAST_EXPONENT = -300.0
#: A row whose total violation of its bounds is at most this is feasible.
_WITHIN = 1e-15
#: Keeps divisions away from 0.
_TINY = 1e-300


class Tuning(NamedTuple):
    max_rounds: int = 300  # damped steps converge only linearly
    max_stalls: int = 20  # accelerated steps are not monotone
    progress: float = 0.9  # the estimated gap must fall by this factor
    target: float = 0.5  # of the gap; below it, the estimate is worth the cost of a proof
    max_proofs: int = 3  # if this many fall short, rounding is the obstacle
    max_corrections: int = 8  # each squares the violation of the constraints
    trust_radius: float = 0.7  # on the root mean square change of the logarithms of the shares
    max_halvings: int = 20  # of a step that overshoots; it is then negligible
    ridge: float = 1e-10  # keeps the Hessian of the dual function definite
    step_length: float = 0.3  # for an entropy, on which full steps overshoot
    anderson_memory: int = 10  # makes up for that short step
    bias_accuracy: float = 1e-2  # times the gap per page, as a residual may all lie on one page
    roughest_bias: float = 1e-6  # the Newton step needs some digits, however large the gap


TUNING = Tuning()


def has_soft_rows(model: Model) -> bool:
    """Whether the only term is such an entropy of all rows, which nothing but bounds constrain."""
    action_sets = model.action_sets
    if len(model.objective.concave) != 1 or any(weighted_terms(c.excess) for c in model.couplings):
        return False
    if model.discrete or model.teleport or action_sets.inequalities or action_sets.balls:
        return False
    ((_, term),) = model.objective.concave
    if isinstance(term, Entropy):
        # A share of jumps that can change enters the entropy of every link of its page.
        is_jump = action_sets.entries.role == JUMP
        has_links = np.diff(action_sets.starts)[action_sets.owner[is_jump]] > 1
        return bool(term.pages[action_sets.rules.page].all() and not has_links.any())
    return isinstance(term, Distance) and term.function.value is DISTANCES["kl"].value


class SoftRows:
    """The soft Bellman step: each page's best transition row under entropy regularisation.

    With the weight `τ` on that entropy, the best shares for the scores `r_ij + w_j` are

        S_ij = t_i · prior_ij · exp(β · score_ij) − base_ij,    within their bounds,

    for the `t_i` at which they add up to 1. For `moved("kl")` the prior is the present share, the
    inverse temperature `β` is `α / τ`, and the base is 0. For `entropy` the prior is 1, `β` is
    `1 / τ`, and the base is teleportation's part of the transition probability.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.action_sets = model, model.action_sets
        self.entries = entries = model.action_sets.entries
        ((self.weight, self.term),) = model.objective.concave
        surfer, alpha = model.surfer, model.surfer.damping
        self.prior: Array | float = 1.0
        self.base: Array | float = 0.0
        self.beta = 1 / self.weight
        if isinstance(self.term, Entropy):
            self.base = (1 - alpha) / alpha * np.append(surfer.teleport, 0)[entries.target]
        else:
            self.prior, self.beta = np.maximum(entries.present, TINY), alpha / self.weight

    def best(self, scores: Array) -> Array:
        """Variable fixing: in each pass, a page fixes the more violated side of its bounds."""
        entries, owner, total = self.entries, self.action_sets.owner, self.action_sets.per_page
        highest = per_run(np.maximum, scores, self.action_sets.starts, 0)[owner]
        weights = self.prior * np.exp(np.maximum(self.beta * (scores - highest), _LEAST_EXPONENT))
        fixed = -self.base + np.zeros(len(scores))
        while True:
            sums = total(weights)
            factor = np.divide(1 - total(fixed), sums, out=np.zeros(len(sums)), where=sums > 0)
            shares = fixed + factor[owner] * weights
            clipped = np.clip(shares, entries.lower, entries.upper)
            violation = clipped - shares
            balance = total(violation)
            is_fixed = (violation * balance[owner] > 0) & (np.abs(balance) > _WITHIN)[owner]
            if not is_fixed.any():
                return clipped
            fixed[is_fixed], weights[is_fixed] = clipped[is_fixed], 0

    def slopes(self, shares: Array) -> Array:
        """How fast each share would grow with its score, before the row is normalised."""
        is_free = (self.entries.lower < shares) & (shares < self.entries.upper)
        return np.where(is_free, self.beta * (shares + self.base), 0)

    def of_rows(self, shares: Array) -> Array:
        """What each page's row earns from the term, for each visit."""
        model, action_sets = self.model, self.action_sets
        if isinstance(self.term, Entropy):
            rows, controlled = action_sets.rows(shares), action_sets.controlled[:-1]
            return self.weight * row_entropies(model.surfer, rows, controlled)
        distances = action_sets.per_page(scipy.special.kl_div(shares, self.entries.present))
        return np.bincount(action_sets.rules.page, -self.weight * distances, action_sets.size)

    def of_ranks(self, chain: Chain) -> Array | float:
        """The rest of the term's derivative in each rank."""
        if not isinstance(self.term, Entropy):
            return 0.0
        surfer, pages = self.model.surfer, self.term.pages
        uncontrolled = pages & ~self.action_sets.controlled[:-1]
        fixed = row_entropies(surfer, surfer.links.shares, uncontrolled)
        of_rank = np.log(np.maximum(chain.rank, TINY)) + 1
        return self.weight * (fixed - np.where(pages, of_rank, 0))

    def tangents(self, shares: Array, rank: Array) -> list[Tangents]:
        if isinstance(self.term, Entropy):
            points = self.term.cells(self.action_sets).at(rank, rank[self.entries.source] * shares)
        else:
            assert isinstance(self.term, Distance)
            points = shares[self.term.entries(self.action_sets)]
        return [Tangents.at(self.term.function, points[:, None])]


class Duals(NamedTuple):
    bias: Array  # extended
    multipliers: Array


class Round:
    """A strategy of soft rows, and its evaluation."""

    def __init__(self, rows: SoftRows, shares: Array, guess: Array | None, accuracy: float) -> None:
        self.rows, self.model, self.shares, self.accuracy = rows, rows.model, shares, accuracy
        self.strategy = self.model.action_sets.rows(shares)
        self.chain = self.model.chain(self.strategy, guess)

    @cached_property
    def excesses(self) -> Array:
        return np.array([item.excess.values(self.chain)[0] for item in self.model.couplings])

    @cached_property
    def earned(self) -> Array:
        """The objective's reward for each visit, without the entropy of the ranks."""
        return self.model.objective.reward.mean(self.chain) + self.rows.of_rows(self.shares)

    @cached_property
    def biases(self) -> Array:
        """Of the objective's tangent, and then of each excess."""
        chain, rewards = self.chain, [side.reward for side in self.model.functionals[1:]]
        first = self.earned + self.rows.of_ranks(chain)
        means = [first, *(reward.mean(chain) for reward in rewards)]
        return np.array([chain.bias(mean, self.accuracy) for mean in means])

    def bias_at(self, multipliers: Array) -> Array:
        return np.append(1, -multipliers) @ self.biases


class SoftIteration:
    def __init__(self, best: Incumbent) -> None:
        self.best, self.run = best, best.run
        self.model = model = best.model
        self.rows, self.entries = SoftRows(model), model.action_sets.entries
        ends = self.entries.source, self.entries.target
        rewards = [side.reward for side in model.functionals]
        self.on_links = [r.on_links(*ends) if r.is_on_links else 0.0 for r in rewards]
        self.sizes = np.array([r.magnitude(model.surfer.present) or 1 for r in rewards[1:]])

    def solve(self) -> None:
        model, run, best = self.model, self.run, self.best
        duals = Duals(np.zeros(model.surfer.size + 1), np.zeros(len(model.couplings)))
        is_damped = isinstance(self.rows.term, Entropy)
        anderson = Anderson(TUNING.anderson_memory if is_damped else 0)
        length = TUNING.step_length if is_damped else 1.0
        patience, proofs = Patience(TUNING.max_stalls, TUNING.progress), 0
        rank, accuracy = model.surfer.present.rank, TUNING.roughest_bias
        for turn in range(1, TUNING.max_rounds + 1):
            now = Round(self.rows, self._rows_for(duals), rank, accuracy)
            self._linearise_constraints(now)
            own = Duals(now.bias_at(duals.multipliers), duals.multipliers)
            improved = self._rows_for(own)
            gap = self._gap(now, own, improved)
            run.report("soft policy iteration", min(gap, 1))
            patience.record_gap(gap)
            is_last = run.over or patience.is_exhausted() or turn == TUNING.max_rounds
            if is_last or gap <= TUNING.target * run.gap:
                self._offer(now, duals)
                self._prove(now, own, improved)
                proofs += 1
                if is_last or best.gap <= run.gap or proofs == TUNING.max_proofs:
                    return
            multipliers = duals.multipliers + self._newton_step(now, own, improved)
            state, rank = np.append(*duals), now.chain.rank
            step = np.append(now.bias_at(multipliers), multipliers) - state
            residual = step * np.append(np.sqrt(rank), [0, *self.sizes])
            bias, signed = np.split(anderson.next(state + length * step, residual), [len(own.bias)])
            duals = Duals(bias, np.where(model.equalities, signed, np.maximum(signed, 0)))
            accuracy = TUNING.bias_accuracy * max(gap**2, run.gap) / model.surfer.size
            accuracy = min(accuracy, TUNING.roughest_bias)

    def _scores(self, duals: Duals) -> Array:
        rewards = zip(np.append(1, -duals.multipliers), self.on_links, strict=True)
        return duals.bias[self.entries.target] + sum(factor * own for factor, own in rewards)

    def _rows_for(self, duals: Duals) -> Array:
        return self.rows.best(self._scores(duals))

    def _gap(self, now: Round, own: Duals, improved: Array) -> float:
        """An estimate: the Bellman residual, the complementarity error and the violation."""
        action_sets, alpha = self.model.action_sets, self.model.surfer.damping
        gains = alpha * action_sets.per_page((improved - now.shares) * self._scores(own))
        from_entropy = self.rows.of_rows(improved) - self.rows.of_rows(now.shares)
        gains += from_entropy[action_sets.rules.page]
        excesses = now.excesses
        violations = np.where(self.model.equalities, np.abs(excesses), np.maximum(excesses, 0))
        width = gains.max() + np.abs(own.multipliers * excesses).sum()
        value = dot(now.chain.rank, now.earned + self.rows.of_ranks(now.chain))
        value += self.model.objective.reward.constant
        if isinstance(self.rows.term, Entropy):  # it exceeds its derivatives times the ranks
            value += self.rows.weight * now.chain.rank[self.rows.term.pages].sum()
        least = rounding_noise(self.model) / self.run.gap if self.run.gap else 0.0
        return float(width / max(abs(value), least, _TINY) + (violations / self.sizes).sum())

    def _linearise_constraints(self, now: Round) -> None:
        """The constraints' biases, and by how much a click on each link raises their excesses."""
        self.biases = now.biases[1:]
        self.directions = self.biases[:, self.entries.target]
        for direction, on_links in zip(self.directions, self.on_links[1:], strict=True):
            direction += on_links

    def _newton_step(self, now: Round, duals: Duals, shares: Array) -> Array:
        """Towards the multipliers that make the constraints hold. `shares` are the duals' rows."""
        model, rows = self.model, self.rows
        if not model.couplings:
            return duals.multipliers
        clicks = model.surfer.damping * now.chain.rank[self.entries.source]
        centred = np.array([self._centred(own, rows.slopes(shares)) for own in self.directions])
        hessian = centred * (clicks * rows.slopes(shares)) @ centred.T
        floor = rows.beta * self.sizes**2 * TUNING.ridge**0.5
        hessian += np.diag(TUNING.ridge * (np.diag(hessian) + floor))
        root, excesses = np.linalg.cholesky(hessian), self._predicted(now, shares)
        least = np.where(model.equalities, -np.inf, -duals.multipliers)
        step = lsq_linear(root.T, np.linalg.solve(root, excesses), (least, np.inf), "bvls", EPS).x
        changes = rows.beta * self._centred(step @ self.directions, shares + rows.base)
        spread = np.sqrt(dot(clicks * shares, changes**2) / (dot(clicks, shares) or 1))
        step *= TUNING.trust_radius / max(spread, TUNING.trust_radius)
        # Shares that leave their bounds move the excesses further than the slopes predict.
        for _ in range(TUNING.max_halvings):
            after = self._predicted(now, self._rows_for(self._moved(duals, step)))
            if step @ after >= -abs(step @ excesses) / 2:
                break
            step /= 2
        return step

    def _moved(self, duals: Duals, step: Array) -> Duals:
        return Duals(duals.bias - step @ self.biases, duals.multipliers + step)

    def _centred(self, scores: Array, weights: Array) -> Array:
        """Less their weighted mean on each page."""
        action_sets = self.model.action_sets
        total = np.maximum(action_sets.per_page(weights), _TINY)
        return scores - (action_sets.per_page(weights * scores) / total)[action_sets.owner]

    def _predicted(self, now: Round, shares: Array) -> Array:
        """The excesses under other shares, to first order. Inequalities keep a margin."""
        clicks = self.model.surfer.damping * now.chain.rank[self.entries.source]
        margin = np.where(self.model.equalities, 0, SOLVER_FEASIBILITY / 2 * self.sizes)
        return now.excesses + margin + self.directions @ (clicks * (shares - now.shares))

    def _prove(self, now: Round, own: Duals, improved: Array) -> None:
        """Prove a bound; and with no feasible strategy, try to prove that there is none."""
        best, tangents = self.best, self.rows.tangents(improved, now.chain.rank)
        is_met = best.strategy is not None
        best.prove(tangents, own.bias[:-1], own.multipliers, tighten=is_met)
        if not (is_met or self.run.over):
            bias = -own.multipliers @ self.biases[:, :-1]
            best.prove(tangents, bias, own.multipliers, weight=0.0)

    def _offer(self, now: Round, duals: Duals) -> None:
        """Correct the multipliers alone until the constraints hold, and offer that strategy."""
        for _ in range(TUNING.max_corrections):
            if not self.model.violated(now.chain):
                self.best.offer(now.strategy, now.chain)
                return
            duals = self._moved(duals, self._newton_step(now, duals, now.shares))
            now = Round(self.rows, self._rows_for(duals), now.chain.rank, now.accuracy)
