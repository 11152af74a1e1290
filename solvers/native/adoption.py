"""What the cvxpy and Pyomo models share: the vocabulary going in, and a `Solution` coming out.

A constraint or objective that the user adds is *adopted* if it is linear in the masses and flows:
it becomes part of the solution's problem, and the certificate covers it. Anything else can only
shrink the feasible set, so the bound still holds, but it may be loose.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pr_models.compiled.functionals.compiler import Compiler
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import Reward
from pr_models.errors import InfeasibleError, InputError, NoStrategyError
from pr_models.language.expressions import Atom, Constraint, Expression, as_expression
from pr_models.numerics.arrays import Array, csr, per_run, sample
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.solution import Solution
from pr_models.solvers.certificates.bound import prove
from pr_models.solvers.certificates.checker import assess
from pr_models.solvers.conclude import conclude
from pr_models.solvers.discrete.milp import whole_strategy_at
from pr_models.solvers.discrete.purification import whole_links
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.native.user_programme import formulation_of
from pr_models.solvers.programmes.recovery import strategy_at
from pr_models.solvers.run import Outcome, Run
from pr_models.solvers.solve import solve

#: An objective whose coefficients agree with the programme's to this part is the same one.
_SAME_COST = 1e-12


@dataclass(frozen=True, eq=False)
class Affine:
    """`coefficients @ x + constant`, in the programme's variables."""

    coefficients: Array
    constant: float


@dataclass(frozen=True, eq=False)
class Additions:
    """What the user did to a native model. None stands for what is not linear in its variables."""

    rows: dict[str, tuple[Affine, str] | None]  # each compared with 0
    objective: Affine | None
    maximize: bool


class Native:
    def __init__(self, problem: Problem, whole: bool) -> None:
        self._problem = problem
        (self._formulation, self._hypographs) = formulation_of(problem, whole)
        self._programme = self._formulation.programme
        self._whole = "link" in self._programme.variables

    def _compiled(self, expression: Expression) -> Functional:
        functional = Compiler(model_of(self._problem).surfer).scalar(as_expression(expression))
        if any(count.kind == "stranded" for _, count in functional.tally):
            raise InputError("reaches is many constraints: give it to the Problem instead.")
        if functional.tally and not self._whole:
            raise InputError("counts of links need binaries: ask for the model with whole=True.")
        return functional

    def _refuse(self, status: str, additions: Additions) -> None:
        """Raise for a solve that gave no point, with a proof where one can be had."""
        if status == "infeasible":
            solve(self._adopt(additions, Run()), relax=not self._whole)
            raise InfeasibleError(
                "the solver finds the extended model infeasible. The constraints that pr-models "
                "can check are feasible, so look at the ones with variables or functions of your "
                "own."
            )
        if status == "unbounded":
            raise InputError("the extended model is unbounded: bound the variables that you added.")
        raise NoStrategyError("the solver stopped without a solution: see its log, or use another.")

    def _solution(self, point: Array | None, additions: Additions) -> Solution:
        if point is None:
            raise NoStrategyError("the model's variables have no values: solve it first.")
        run = Run(gap=1e-6 if self._whole or self._hypographs else 1e-8)
        problem = self._adopt(additions, run)
        model = model_of(problem)
        complete = not run.notes
        dynamic = DynamicProgramme(model, run)
        read_strategy = whole_strategy_at if self._whole else strategy_at
        original = DynamicProgramme(model_of(self._problem), run)
        strategy = read_strategy(original, self._formulation, point)
        chain = model.chain(strategy)
        if complete and model.discrete and not (model.couplings or self._whole or model.nonlinear):
            strategy = whole_links(dynamic, strategy, chain)
            chain = model.chain(strategy, chain.rank)
        found = assess(problem, strategy, chain.rank)
        for name in found.broken:
            sides = found.constraints[name]
            raise NoStrategyError(
                f'the solver\'s point passes "{name}" {sides.worst}. '
                "Solve with tighter tolerances, as this model's own solve() does."
            )
        # The user's solver may have given no duals, or inexact ones, so the proof is found anew.
        again = solve(problem, relax=not self._whole)
        searched = sense_of(problem) * again.bound if again.bound_source == "search" else None
        method = "milp" if self._whole else "lp"
        outcome = Outcome(strategy, chain, prove(model, again.certificate), (), searched, method)
        return conclude(problem, outcome, run, bool(model.inspect(strategy).fractional().any()))

    def _adopt(self, additions: Additions, run: Run) -> Problem:
        """The problem with the additions that it can express; the run notes the others."""
        problem = self._problem
        constraints = dict(problem.constraints)
        foreign = []
        for name, row in additions.rows.items():
            left = row and self._expression(row[0], name)
            if row is None or left is None:
                foreign.append(name)
                continue
            while name in constraints:
                name += "'"
            constraints[name] = Constraint(left, row[1], Expression((), -row[0].constant))
        if foreign:
            run.note(
                f"The bound leaves out what you added as {', '.join(foreign[:5])}: it is not "
                f"linear in the masses and flows, so it was left to the solver and not checked."
            )
        changes: dict[str, Any] = {}
        if len(constraints) > len(problem.constraints):
            changes["constraints"] = constraints
        given = additions.objective
        sign = 1 if additions.maximize else -1
        if given is None or not self._is_own_objective(given, sign):
            objective = None if given is None else self._expression(given, "your objective")
            if given is None or objective is None:
                run.note(
                    "Your objective is not linear in the masses and flows. The value and the bound "
                    "here are those of the problem's own objective."
                )
            else:
                changes["maximize" if sign > 0 else "minimize"] = objective + given.constant
        return problem.replace(**changes) if changes else problem

    def _is_own_objective(self, given: Affine, sign: int) -> bool:
        programme = self._programme
        return bool(
            sign == programme.sense
            and np.allclose(sign * given.coefficients, programme.costs, rtol=_SAME_COST, atol=0)
            and np.isclose(sign * given.constant, programme.offset, rtol=_SAME_COST, atol=0)
        )

    def _expression(self, affine: Affine, text: str) -> Expression | None:
        """The same function of `π` and `S`, less its constant, if there is one."""
        model = model_of(self._problem)
        lifted = self._formulation.lifted
        n = model.surfer.size
        action_sets = lifted.action_sets
        entries = action_sets.entries
        parts = {k: n * affine.coefficients[v.places] for k, v in self._programme.variables.items()}
        mass = parts.pop("mass")
        dangling = parts.pop("dangling")[0]
        on_flow = np.zeros(len(lifted.tied))
        on_flow[~lifted.tied] = parts.pop("flow")
        # A unit is the flow of the page's obligatory links over their weight.
        unit = np.zeros(len(action_sets.rules.page))
        tied_weight = action_sets.per_page(entries.weight * lifted.tied)
        unit[action_sets.rules.discrete] = parts.pop("unit")
        if (unit[tied_weight == 0] != 0).any() or any(part.any() for part in parts.values()):
            return None
        owner = action_sets.owner[lifted.tied]
        on_flow[lifted.tied] = unit[owner] / tied_weight[owner]
        on_flow += dangling * (entries.target == n)
        mass = mass + dangling * sample(model.fixed, np.arange(n), np.full(n, n))
        pairs = csr(
            on_flow / model.surfer.damping, entries.source, entries.target, model.fixed.shape
        )
        size = np.abs(mass) + per_run(np.maximum, np.abs(pairs.data), pairs.indptr, 0)[:n]
        return Expression(((1.0, Atom("compiled", (Reward(mass, size, (), pairs),), text)),))
