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
from scipy.optimize import lsq_linear

from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.model import SOLVER_FEASIBILITY
from pr_models.numerics.acceleration import Anderson
from pr_models.numerics.arrays import EPS, Array, dot
from pr_models.solvers.certificates.bound import rounding_noise
from pr_models.solvers.dynamic.incumbent import Incumbent
from pr_models.solvers.lagrangian.soft_rows import SoftRows
from pr_models.solvers.stalling import Patience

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
        self.biases: Array = np.zeros((0, 0))
        self.directions: Array = np.zeros((0, 0))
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
        violations = np.where(
            self.model.equalities, np.abs(now.excesses), np.maximum(now.excesses, 0)
        )
        width = gains.max() + np.abs(own.multipliers * now.excesses).sum()
        value = dot(now.chain.rank, now.earned + self.rows.of_ranks(now.chain))
        value += self.model.objective.reward.constant + self.rows.offset(now.chain)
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
            best.prove(
                tangents, -own.multipliers @ self.biases[:, :-1], own.multipliers, weight=0.0
            )

    def _offer(self, now: Round, duals: Duals) -> None:
        """Correct the multipliers alone until the constraints hold, and offer that strategy."""
        for _ in range(TUNING.max_corrections):
            if not self.model.violated(now.chain):
                self.best.offer(now.strategy, now.chain)
                return
            duals = self._moved(duals, self._newton_step(now, duals, now.shares))
            now = Round(self.rows, self._rows_for(duals), now.chain.rank, now.accuracy)
