"""What the cvxpy and Pyomo models share: checking the user's additions, and the `Solution`.

A constraint or an objective that the user adds is *adopted* if it is linear in the masses and
flows, or came unchanged from `expression`: it becomes part of the solution's problem, and the
certificate covers it.

Anything else is evaluated at the recovered strategy. If it is convex, the proof takes a linear
outer approximation in its place, from tangents or from the conic dual. Leaving a constraint out
also keeps the bound true. Where too little is proved about the user's objective, the solver's own
bound is passed on, and marked.
"""

import math
import time
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.compiled.assemble import check_teleport, refuse_ratios
from pr_models.compiled.count_limits import relaxation
from pr_models.compiled.linearisation import linearised, tangents_of
from pr_models.compiled.model import Model
from pr_models.errors import InfeasibleError, InputError, NoStrategyError, number
from pr_models.formulations.coupling import formulate
from pr_models.formulations.translation.translator import COUNTS, CURVED, alone, kinds_in
from pr_models.language.expressions import Constraint, Expression, varying_atoms
from pr_models.numerics.arrays import Array, Sparse
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.certificate import Certificate
from pr_models.results.solution import NativeObjective, Solution
from pr_models.solvers.backends.highs import options
from pr_models.solvers.backends.routes import nearest_feasible
from pr_models.solvers.certificates.bound import prove
from pr_models.solvers.certificates.checker import Assessment, assess
from pr_models.solvers.conclude import conclude
from pr_models.solvers.discrete.rounding.purification import discrete_strategy
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.native.additions import (
    Additions,
    Affine,
    SolverStatus,
    UserObjective,
    listed,
    stated,
    text_of,
)
from pr_models.solvers.native.layouts import SparseLayout, layout_of
from pr_models.solvers.run import Outcome, Run
from pr_models.solvers.solve import solve

#: The gaps that count as optimal, as in `solve`: for a linear programme, and for the rest.
_LINEAR_GAP = 1e-8
_OTHER_GAP = 1e-6
#: An objective below this part of its value on the graph as given is 0 up to rounding.
_ZERO = 1e-12
#: A solver's own value of the objective may be this far from the recomputed one, beside the gap.
_SOLVER_ERROR = 1e-9
#: Rounding may put a tangent on the wrong side of its function by this part of their sizes.
_TANGENT_ERROR = 1e-9
#: A constraint that no `Problem` can state may be violated by this part of its sides' size,
_RELATIVE_VIOLATION = 1e-6
#: and by this much more, which is the usual tolerance of solvers.
_ABSOLUTE_VIOLATION = 1e-7
#: Beyond this part of their sum, a move of the flows gives another solution than the solver's.
_MOST_MOVED = 1e-6
_VERBS = {1: "maximize", -1: "minimize"}
_REMEDY = "Scale your terms to be near 1, tighten the tolerances, or use another solver."


class NativeModel:
    def __init__(self, problem: Problem, whole: bool, form: str) -> None:
        self._problem = problem
        self._layout = layout_of(problem, whole, form)
        # By id, what `expression` has returned, and what for. Holding it keeps the id in use.
        self._written: dict[int, tuple[Any, Any]] = {}
        self._reported = SolverStatus()  # what the solver said of the last solution

    def _holding(self, point: Array) -> AbstractContextManager[None]:
        """The model's variables hold the point for a while."""
        raise NotImplementedError

    def _check(self, given: Expression | Constraint) -> bool:
        """Refuse what no model can hold. Could a `Problem` take the rest as it is?"""
        model = model_of(self._problem)
        is_constraint = isinstance(given, Constraint)
        expression = given.left - given.right if isinstance(given, Constraint) else given
        check_teleport(model.teleport, expression)
        refuse_ratios(model.compiler.any(expression))
        kinds = kinds_in(expression)
        for atom in varying_atoms(expression):
            if atom.kind == "moved":
                self._problem.replace(minimize=alone(atom), constraints={})
        if not (is_constraint and kinds & (CURVED | COUNTS)):
            return True
        try:
            self._problem.replace(constraints={str(given): given})
        except InputError:
            if kinds & CURVED:
                raise
            return False
        return True

    def _check_rank(self, name: str = "rank") -> None:
        remedy = 'For a walk, use expression(…) with visits(pages, by="page") or visits(table).'
        model_of(self._problem).surfer.check_one_damping(name, remedy)

    def _check_occupation(self) -> None:
        self._check_rank("occupation")
        if model_of(self._problem).teleport is not None:
            raise InputError(
                "occupation counts teleports, so it is not linear once a Teleport control chooses "
                "where they land. Use rank, or expression(…) with clicks."
            )

    def _remember(self, native: Any, given: Any) -> None:
        self._written[id(native)] = native, given

    def _recalled(self, native: Any) -> Any:
        return self._written.get(id(native), (None, None))[1]

    def _stated_objective(self, native: Any, affine: Affine | None) -> Expression | None:
        recalled = self._recalled(native)
        return stated(self._layout, affine, "your objective") if recalled is None else recalled

    def _stated_side(self, native: object, affine: Affine | None) -> Expression | None:
        """One side of a constraint, under the library's own text for it if that is short."""
        is_all_varying = affine is not None and affine.constant == 0
        return stated(self._layout, affine, text_of(native, "(…)") if is_all_varying else "(…)")

    def _highs_options(self, objective: Affine | None, has_integers: bool) -> dict[str, Any]:
        """Those that `solve` would use, also where the only integers are the user's."""
        layout, costs = self._layout, np.ones(1)
        # HiGHS does not scale a search's bound back, so one that is passed on is left unscaled.
        if objective and not (has_integers and layout.reward(objective.coefficients) is None):
            costs = objective.coefficients
        return options(layout.programme, Run(), costs, has_integers)

    def _refuse(self, status: str, additions: Additions) -> None:
        """Raise for a solve that gave no point, with a proof where one can be had."""
        if status == "infeasible":
            problem = self._adopt(additions.constraints, additions.goal)
            solve(problem, relax=not self._layout.has_binaries)
            raise InfeasibleError(
                "the solver finds the extended model infeasible. The constraints that pr-models "
                "can check are feasible, so look at the ones with variables or functions of your "
                "own."
            )
        if status == "unbounded":
            raise InputError(
                "the extended model is unbounded: bound the variables that you added, and use "
                "abs, max and moved only to minimise, and min only to maximise."
            )
        raise NoStrategyError("the solver stopped without a solution: see its log, or use another.")

    def _solution(
        self, point: Array | None, added: Additions, reported: SolverStatus, seconds: float | None
    ) -> Solution:
        if point is None:
            raise NoStrategyError("the model's variables have no values: solve it first.")
        self._reported = reported
        layout, goal = self._layout, added.goal
        problem = self._adopt(added.constraints, goal)
        model = model_of(problem)
        foreign = [name for name, rule in added.constraints.items() if rule is None]
        is_adopted = goal.stated is not None and not foreign
        is_linear = is_adopted and not (layout.has_binaries or model.nonlinear)
        run = Run(gap=_LINEAR_GAP if is_linear else _OTHER_GAP)
        if seconds is not None:
            run.deadline = time.monotonic() + number("time_limit", seconds, 0, math.inf)
        strategy = layout.strategy(DynamicProgramme(model_of(self._problem), Run()), point)
        chain = model.chain(strategy)
        if is_linear and model.discrete and not model.couplings:
            strategy = discrete_strategy(DynamicProgramme(model, Run(gap=run.gap)), strategy, chain)
            chain = model.chain(strategy, chain.rank)
        tangent, cuts = None, {}
        if not (is_adopted or run.over):
            tangent, implied = added.approximate(layout.point_of(chain, point), run.remaining)
            cuts = self._stated_cuts(implied)
        if cuts:
            problem = self._adopt(added.constraints | cuts, goal)
            model = model_of(problem)
        if not layout.has_binaries and assess(problem, strategy, chain.rank).violated:
            strategy = _nearest_strategy(model, strategy)
            chain = model.chain(strategy, chain.rank)
            run.note("The solver's point missed a constraint narrowly, and was moved onto it.")
        point = layout.point_of(chain, point)
        with self._holding(point):
            _check_constraints(assess(problem, strategy, chain.rank), added)
        if foreign:
            run.note(
                f"What you added as {listed(foreign)} holds at this solution. It is not linear in "
                "the ranks and link flows, so verify cannot recheck that."
            )
        if cuts:
            run.note(
                f"The proof uses {listed(list(cuts))}, which your constraints imply. verify "
                "rechecks the proof, but takes that implication as given."
            )
        elif foreign and goal.stated is not None:
            run.note("The proof leaves it out: it does not bind, or no tangent of it was found.")
        if goal.stated is None:
            return self._for_native_objective(problem, strategy, point, goal, tangent, run)
        found = self._concluded(problem, strategy, run)
        if foreign and reported.is_optimal and found.status != "optimal":
            word = f"The solver calls {reported.value:.10g} optimal, which is NOT rechecked."
            return replace(found, notes=(*found.notes, word))
        return found

    def _stated_cuts(self, cuts: dict[str, Affine]) -> dict[str, Constraint | None]:
        found: dict[str, Constraint | None] = {}
        for name, cut in cuts.items():
            left = stated(self._layout, replace(cut, constant=0.0), f"tangent({name})")
            if left is not None and left.terms:
                found[f"the tangent of {name}"] = left <= -cut.constant
        return found

    def _adopt(self, added: dict[str, Constraint | None], goal: UserObjective) -> Problem:
        """The problem with the additions that it can express."""
        problem = self._problem
        constraints = dict(problem.constraints)
        for name, rule in added.items():
            while name in constraints:
                name += "'"
            if rule is not None:
                constraints[name] = rule
        changes: dict[str, Any] = {}
        if len(constraints) > len(problem.constraints):
            changes["constraints"] = constraints
        is_own = goal.stated is problem.objective and goal.sense == sense_of(problem)
        if goal.stated is not None and not is_own:
            changes[_VERBS[goal.sense]] = goal.stated
        return problem.replace(**changes) if changes else problem

    def _concluded(
        self, problem: Problem, strategy: Sparse, run: Run, is_crude: bool = False
    ) -> Solution:
        """The user's solver may have given no duals, or inexact ones, so a proof is found anew."""
        model, has_binaries = model_of(problem), self._layout.has_binaries
        time_limit, proved = None if math.isinf(run.deadline) else run.remaining, None
        try:
            if not is_crude:
                proved = solve(problem, relax=not has_binaries, time_limit=time_limit)
        except NoStrategyError:
            run.note("The search for a proof ended early, so the proved bound is a crude one.")
        certificate = _crude_certificate(model, strategy) if proved is None else proved.certificate
        method = "milp" if has_binaries else "lp"
        outcome = Outcome(strategy, model.chain(strategy), prove(model, certificate), method=method)
        if proved is not None and proved.bound_source == "search":
            outcome = replace(outcome, searched=sense_of(problem) * proved.bound)
        return conclude(problem, outcome, run, bool(model.inspect(strategy).fractional().any()))

    def _for_native_objective(
        self,
        problem: Problem,
        strategy: Sparse,
        point: Array,
        goal: UserObjective,
        tangent: Affine | None,
        run: Run,
    ) -> Solution:
        """The user's value, with the bound that its tangent proves, or else an infinite one."""
        layout = self._layout
        present = layout.point_of(model_of(problem).surfer.present, np.full(len(point), np.nan))
        with self._holding(point):
            value = goal.value()
        with self._holding(present):
            baseline = math.nan if goal.has_new_variables else goal.value()
        notes = list(run.notes)
        objective = stated(layout, tangent, f"the tangent of {goal.text}")
        if tangent is not None and objective is not None:
            # Only a point that violates a constraint can do better than the tangent.
            gain = goal.sense * (value - tangent.coefficients @ point - tangent.constant)
            rounding = _TANGENT_ERROR * np.abs(tangent.coefficients) @ np.abs(point)
            if gain > _OTHER_GAP * abs(value) + rounding:
                fault = "the solver's point violates a constraint of yours."
                raise NoStrategyError(f"{fault} {_REMEDY}")
            problem = problem.replace(**{_VERBS[goal.sense]: objective})
            found = self._concluded(problem, strategy, run)
            notes.append("The proof is for a tangent of your objective, under your constraints.")
        else:
            found = _unproved(self._concluded(problem, strategy, run, is_crude=True), goal)
            notes.append(
                "No tangent in the ranks and link flows was found for your objective, so no bound "
                f"on it is proved. Gains and bias refer to {problem.objective}."
            )
        if run.over:
            notes.append(f"The search for a proof was {run.stop_reason}.")
        native = NativeObjective(goal.sense, goal.text)
        found = replace(found, value=value, baseline=baseline, native_objective=native)
        return _with_bounds(replace(found, notes=tuple(notes)), goal, self._reported)


def optimum_of(native: NativeModel) -> float | None:
    """The optimum that the solver last found, unchecked."""
    reported = native._reported  # noqa: SLF001
    return reported.value if reported.is_optimal else None


def _nearest_strategy(model: Model, strategy: Sparse) -> Sparse:
    """Put a strategy that nearly meets the constraints onto them. Any other stays as it is.

    An interior-point solver meets its rows only to a tolerance, so the PageRank of its strategy can
    miss a constraint by more than the checker allows. Over so short a step, tangents are exact.
    """
    linear = linearised(model, tangents_of(model, strategy)) if model.nonlinear else model
    layout = SparseLayout(formulate(linear), [])
    programme, is_measured = layout.programme, layout.follows_strategy
    point = layout.point_of(model.chain(strategy), programme.lower.clip(0))
    moved = nearest_feasible(programme, point, Run(), is_measured)
    if moved is None or abs(moved - point) @ is_measured > _MOST_MOVED * (point @ is_measured):
        return strategy
    return layout.strategy(DynamicProgramme(model, Run()), moved)


def _check_constraints(found: Assessment, added: Additions) -> None:
    foreign = {name: excess() for name, excess in added.excesses.items()}
    faults = [
        f'"{name}" by {excess:.3g}'
        for name, (excess, size) in foreign.items()
        if not excess <= _RELATIVE_VIOLATION * size + _ABSOLUTE_VIOLATION < math.inf
    ]
    faults += [f'"{name}" {found.constraints[name].worst}' for name in found.violated]
    if faults:
        raise NoStrategyError(f"the solver's point violates {faults[0]}. {_REMEDY}")


def _crude_certificate(model: Model, strategy: Sparse) -> Certificate:
    """With no bias and no multipliers, the bound is the best reward of a single step."""
    tangents = tuple(tangents_of(model, strategy)) if model.nonlinear else ()
    linear = linearised(model, tangents) if model.nonlinear else model
    linear = relaxation(linear) if linear.needs_binaries else linear
    prices = np.zeros(len(linear.equalities))
    row_prices = np.zeros(len(linear.action_sets.local.bound))
    return Certificate(np.zeros(model.surfer.size), prices, row_prices, tangents=tangents)


def _unproved(found: Solution, goal: UserObjective) -> Solution:
    """Without the bounds and the dual values, which are not those of the user's objective."""
    constraints = {}
    for name, result in found.constraints.items():
        is_number = isinstance(result.price, float)
        price = math.nan if is_number else dict.fromkeys(result.price, math.nan)
        constraints[name] = replace(result, price=price)
    nothing = goal.sense * math.inf
    return replace(found, bound=nothing, checked_bound=nothing, constraints=constraints)


def _limited(bound: float, value: float, goal: UserObjective) -> float:
    """No worse than the value, and no better than the objective's form allows."""
    if goal.stops_at_zero and math.isfinite(bound) and goal.sense * bound > 0:
        bound = 0.0
    return value if goal.sense * (value - bound) > 0 else bound


def _gap(value: float, bound: float, baseline: float) -> float:
    larger = max(abs(value), abs(bound))
    if not (math.isfinite(value) and math.isfinite(bound)):
        return 1.0
    is_zero = larger == 0 or (math.isfinite(baseline) and larger <= _ZERO * abs(baseline))
    return 0.0 if is_zero else abs(bound - value) / larger


def _with_bounds(found: Solution, goal: UserObjective, reported: SolverStatus) -> Solution:
    """On the user's objective. Where the proof leaves a gap, the solver's status and bound."""
    value, gap, source = found.value, found.requested_gap, found.bound_source
    bound, checked = (_limited(own, value, goal) for own in (found.bound, found.checked_bound))
    is_optimal = _gap(value, bound, found.baseline) <= gap
    is_tighter = goal.sense * (bound - reported.bound) > 0
    if not is_optimal and (is_tighter or not math.isfinite(checked)):
        source, bound = "solver", _limited(reported.bound, value, goal) if is_tighter else bound
        is_solvers_point = abs(value - reported.value) <= gap * abs(value) + _SOLVER_ERROR
        is_optimal = reported.is_optimal and is_solvers_point
    status, gap = "optimal" if is_optimal else "feasible", _gap(value, bound, found.baseline)
    found = replace(found, bound=bound, checked_bound=checked, bound_source=source)
    return replace(found, status=status, gap=gap)
