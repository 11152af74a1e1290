"""Column generation in rational arithmetic.

A mixture of strategies that meets the constraints attains the value that is returned. The search
ends only with multipliers `λ` and a bias for which `T_λ(w) = w` holds exactly and whose bound is
that value. Floating-point policy iteration proposes the strategies, which saves most of the work.
"""

import math
from fractions import Fraction

import numpy as np
from flint import fmpq

from pr_models.compiled.model import Model
from pr_models.errors import InfeasibleError, InputError, NoStrategyError
from pr_models.numerics.arrays import Array
from pr_models.problems.problem import model_of, sense_of
from pr_models.results.solution import Solution
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.exact.rationals import ExactReward, ExactSurfer, Row, mean
from pr_models.solvers.exact.simplex import Rational, as_rational, maximize
from pr_models.solvers.run import Run

#: Each strategy costs a dense rational solve, so the graph must be small.
MAX_PAGES = 500
#: The first columns are for multipliers this fraction to either side of the floating-point ones.
_DUAL_STEP = 1e-5
#: The gap of the floating-point policy iteration that proposes strategies.
_PROPOSAL_GAP = 1e-12


def check_size(model: Model, relax: bool) -> None:
    if model.surfer.size > MAX_PAGES:
        raise InputError(
            f"exact mode takes up to {MAX_PAGES} pages, and the graph has {model.surfer.size:,}. "
            "Solve without it: the bound is still a true bound."
        )
    if model.nonlinear:
        raise InputError("exact mode cannot take concave terms or moved(…): solve without it.")
    model.refuse_beyond_the_paper("exact mode")
    if model.needs_binaries:
        raise InputError("exact mode cannot take counts, reaches or choices: solve without it.")
    if model.couplings and model.discrete and not relax:
        raise InputError(
            "under coupling constraints, exact mode gives the relaxed optimum: add relax."
        )


def exact_optimum(solution: Solution, run: Run) -> Fraction:
    search = _ExactSolver(solution, run)
    duals = solution.certificate.prices
    # Strategies for multipliers around the floating-point ones nearly span the optimal mixture.
    steps = np.diag(_DUAL_STEP * duals)
    columns = [search.values(search.proposal(1, duals + step)) for step in [0, *steps, *-steps]]
    equality = [True] + [item.equality for item in model_of(solution.problem).couplings]
    while True:
        costs, *excesses = zip(*columns, strict=True)
        bounds = [fmpq(1)] + [fmpq(0)] * len(excesses)
        master = maximize(costs, [[1] * len(costs), *excesses], bounds, equality)
        column = search.improving(int(master.feasible), master.duals[1:], master.duals[0])
        if column is not None:
            columns.append(column)
        elif master.feasible:
            return sense_of(solution.problem) * Fraction(int(master.value.p), int(master.value.q))
        else:
            pairs = zip(solution.constraints, master.duals[1:], strict=True)
            raise InfeasibleError(
                "the constraints can be met up to rounding, but not in exact arithmetic: loosen "
                "them.",
                tuple(name for name, dual in pairs if dual != 0),
            )


class _ExactSolver:
    def __init__(self, solution: Solution, run: Run) -> None:
        problem = solution.problem
        self.model = model_of(solution.problem)
        self.run = run
        self.surfer = ExactSurfer(problem)
        self.dynamic = DynamicProgramme(self.model, Run())
        self.rewards = [self.surfer.compile(sense_of(problem) * problem.objective)]
        self.rewards += [self.surfer.compile(rule.excess) for rule in problem.constraints.values()]

    def values(self, rows: list[Row]) -> list[Rational]:
        """The objective and each excess."""
        if self.run.over:
            raise NoStrategyError("stopped before the exact optimum was proved: allow more time.")
        return self.surfer.values(self.rewards, rows)

    def proposal(self, weight: int, duals: Array) -> list[Row]:
        """The rows that are exactly greedy for the floating-point bias at these multipliers."""
        found = self.dynamic.policy_iteration(self.model.lagrangian(duals, weight), _PROPOSAL_GAP)
        reward = self._lagrangian(weight, as_rational(duals))
        return self._greedy(reward, as_rational(found.bias), None)

    def improving(
        self, weight: int, duals: list[Rational], level: Rational
    ) -> list[Rational] | None:
        """Pricing: the values of a strategy whose Lagrangian is above the level, if any is."""
        rows = self.proposal(weight, np.array([float(dual) for dual in duals]))
        scale = math.lcm(*(int(dual.q) for dual in duals))  # keeps denominators short
        reward = self._lagrangian(weight * scale, [dual * scale for dual in duals])
        while True:
            values = self.values(rows)
            objective, *excesses = values
            penalty = sum(dual * excess for dual, excess in zip(duals, excesses, strict=True))
            if weight * objective - penalty > level:
                return values
            better = self._greedy(reward, self.surfer.bias(reward, rows), rows)
            if better == rows:
                return None
            rows = better

    def _lagrangian(self, weight: int, duals: list[Rational]) -> ExactReward:
        total = self.surfer.nothing.plus(fmpq(weight), self.rewards[0])
        for dual, excess in zip(duals, self.rewards[1:], strict=True):
            if dual != 0:
                total = total.plus(-dual, excess)
        return total

    def _greedy(
        self, reward: ExactReward, bias: list[Rational], current: list[Row] | None
    ) -> list[Row]:
        """The best rows; a current row is kept unless another is strictly better."""
        scale = math.lcm(*(int(value.q) for value in bias))
        integers = np.array([value * scale for value in bias], object)
        rows = list(current or self.surfer.present)
        for page, action_set in self.surfer.choices.items():
            scaled = integers
            if reward.links is not None:
                scaled = integers + reward.links[page] * fmpq(scale)
            score = scaled.tolist()
            best = action_set.best(score)
            if current is None or mean(best, score) > mean(current[page], score):
                rows[page] = best
        return rows
