"""Judge one reading of someone's values, Q table and policy, and put what is wrong into words."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import notices, plural, within
from pr_models.mdp.solution import MDPSolution, provenance_of
from pr_models.mdp.tables import refuse_missing
from pr_models.mdp.task import Task, least_size
from pr_models.numerics.arrays import Array, dot, first_flagged
from pr_models.solvers.certificates.mdp.policy import HorizonChain, PolicyChain
from pr_models.solvers.studies.audit_result import Audit, Finding, without_constant, worst
from pr_models.solvers.studies.diagnosis import TOO_FEW, Slip
from pr_models.solvers.studies.mdp.exact_values import ExactValues, chain_of

#: Puts the entry at a step and a place into words.
_Words = Callable[[int, int], str]
_AVERAGE = "long-run average (gain), as no discount, goal or horizon is given"
_OF_THE_POLICY = (
    "the values are right for the given policy, but that is not optimal. To check only its "
    "evaluation, give optimal=False."
)


class _Tables(NamedTuple):
    """Each has an entry for each state, or for each action. `updated` is one Bellman step on."""

    given: Array
    expected: Array
    updated: Array
    sizes: Array
    judged: Array


@dataclass(eq=False)
class Verdict:
    """Collects the findings. There is no `solution` if the policy need not be optimal.

    `best` holds the optimal values, if there is a solution and no constraint.
    """

    task: Task
    tolerance: float
    solution: MDPSolution | None
    best: ExactValues | None
    is_from_start: bool
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    broken: list[str] = field(default_factory=list)
    least_tolerance: float = 0.0
    error: float = math.nan
    residual: float = math.nan
    distance: float = math.nan
    value: float = math.nan
    _wrong: tuple[ExactValues, Array, Array] | None = None  # the given table, and the expected
    _own: Array | None = None  # the values of the given policy
    _cause_of_loss: str | None = None

    @property
    def passed(self) -> bool:
        return not (self.findings or self.broken)

    def states_left_at_zero(self, values: Array | None, q: Array | None) -> Array:
        """Code may back up a state that is entered only with `done`, or leave it at 0."""
        mdp = self.task.mdp
        states = mdp.only_ends & ~(self.is_from_start & (self.task.start > 0))
        if values is not None:
            states &= ~(np.fmax.reduce(np.abs(values)) > 0)
        if q is not None:
            states &= ~mdp.graph.owners(np.fmax.reduce(np.abs(q)) > 0)
        if states.any():
            name = mdp.states.phrase(first_flagged(states))
            self.notes.append(f"{name} is entered only with `done`, so it counts as terminal.")
        return states

    def judge_values(
        self, exact: ExactValues, values: Any, q: Any, weights: Array | None, judged: Array
    ) -> None:
        if values is not None:
            with within("values"):
                values = self._completed(exact, values, judged)
            tables = _tables_of(exact, values, judged)
            if self._compare(exact, tables):
                self._wrong = exact, values, tables.expected
        if q is not None:
            values = self._compare_q(exact, q, weights, judged)
        if weights is None:
            greedy = exact.greedy(exact.backed_up(values)) @ exact.known.coordinates
            loss = self._loss(chain_of(self.task, greedy).totals().earnings, judged[0])
            if exact.is_bias and self._note_excess(loss, exact.size):
                cause = "from here, the greedy policy loses"
                self._report(loss, exact.size, lambda _, state: f"{cause} {loss[0, state]:.3g}")

    def judge_policy(self, weights: Array, judged: Array) -> None:
        task = self.task
        best = self.best
        chain = chain_of(task, weights)
        totals = chain.totals()
        earned = totals.earnings
        self._own = earned if totals.bias is None else totals.bias
        self._check_constraints(chain)
        loss = self._loss(earned, task.start > 0 if self.is_from_start else judged[0])
        if best is None:
            if self.solution is not None:
                self._against_optimum(self.solution)
            return
        if math.isnan(self.error):
            table = np.where(best.is_finite, self._own, best.true_values)[None]
            self._measure(best, _tables_of(best, table, judged))
        if self._note_excess(loss, best.size):
            is_judged = judged[0] & best.is_finite & deciding(task)
            loss = np.where(is_judged, best.values - earned, 0)[None]
            q = best.expected_q(best.table)[:1]
            advice = partial(self._advice, weights[0], best.greedy(q)[0], q[0], best.size)
            cause = "the policy loses"
            self._report(loss, best.size, lambda _, s: f"{cause} {loss[0, s]:.3g}{advice(s)}")
            self._cause_of_loss = best.cause_of_loss(weights, loss[0] > self.tolerance * best.size)

    @cached_property
    def causes(self) -> list[str]:
        cause = None
        if self._wrong is not None:
            exact, values, expected = self._wrong
            own = self._own if len(values) == 1 else None
            cause = exact.cause(values, expected, Slip(_OF_THE_POLICY, own))
        if cause is not None and cause.startswith(TOO_FEW) and self.least_tolerance < 1:
            cause += (
                f" They are within {_rounded_up(self.error, 2):g} of the exact values, and would "
                f"pass with tolerance={_rounded_up(self.least_tolerance, 1):g}."
            )
        return [text for text in (cause, self._cause_of_loss) if text]

    def audit(self) -> Audit:
        task = self.task
        aim = "greatest" if task.sense > 0 else "least"
        criterion = f"the {aim} {_AVERAGE if task.discount is None else task.criterion}"
        if self.solution is None:
            criterion = f"the given policy's {task.criterion}"
        if self.is_from_start and self._own is not None:
            criterion += ", where the policy goes from the start"
        return Audit(
            passed=self.passed,
            admissible=not (self.broken or math.isinf(self.value)),
            value=task.sense * self.value + 0.0,
            optimum=math.nan if self.solution is None else self.solution.value,
            distance=self.distance,
            residual=self.residual,
            error=self.error,
            broken=tuple(self.broken),
            pages=tuple(self.findings),
            diagnosis=(*self.causes, *self.notes),
            criterion=criterion,
            least_tolerance=_rounded_up(self.least_tolerance, 1),
        )

    def _completed(self, exact: ExactValues, values: Array, judged: Array) -> Array:
        """With exact values where none is needed. An infinite one is not needed in a state that
        cannot be reached, as a wall cannot. At a temperature, code differs on terminal states."""
        task = self.task
        expected = exact.table[: len(values)]
        is_soft = task.temperature is not None
        is_left_out = task.mdp.is_terminal & (np.isnan(values) | is_soft)
        is_left_out |= ~judged[: len(values)] & ~np.isfinite(values)
        if task.goal is not None and not exact.is_finite.all():
            is_cut_off = ~exact.is_finite & ~task.goal.reachable(task.start > 0)
            is_left_out |= is_cut_off
            if (values != expected)[0, is_cut_off].any():
                notices.info(
                    f"The audit leaves out {plural(int(is_cut_off.sum()), 'state')} with no finite "
                    "value, to which no path leads from the start."
                )
        values = np.where(is_left_out, expected, values)
        for row in values:
            refuse_missing(task.mdp, row, exact.is_finite)
        return values

    def _compare_q(self, exact: ExactValues, q: Array, weights: Any, judged: Array) -> Array:
        """Returns the values that the Q table implies. From a start, the actions that the policy
        takes are judged."""
        task = self.task
        mdp = task.mdp
        rows = len(q)
        own = exact.expected_q(exact.table)[:rows]
        decides = deciding(task) & exact.is_finite
        is_judged = (judged[:rows] & decides)[:, mdp.state]
        if self.is_from_start and weights is not None:
            is_judged &= weights[:rows] > 0
        for row, needed in zip(q, is_judged & np.isfinite(own), strict=True):
            with within("q"):
                mdp.refuse(needed & ~np.isfinite(row), "has no finite value: give one")
        values = _values_of(exact, np.where(np.isnan(q) | (own == -np.inf), -np.inf, q))
        values = np.where(decides & np.isfinite(values), values, exact.table[:rows])
        exact_values = exact.expected(values)
        expected = exact.expected_q(exact_values)[:rows]
        # Any number may stand for −∞, if it does not make that action the best.
        is_judged &= (expected > -np.inf) | ((q > values[:, mdp.state]) & (not exact.is_bias))
        sizes = exact.sizes[:rows, mdp.state]
        if not exact.is_bias:
            sizes = np.maximum(sizes, np.abs(np.nan_to_num(expected, neginf=0)))
        tables = _Tables(q, expected, exact.backed_up(values)[:rows], sizes, is_judged)
        is_wrong = self._compare(exact, tables, of_pairs=True)
        if is_wrong and (np.abs(values - exact_values) > self.tolerance * exact.sizes[:rows]).any():
            self._wrong = self._wrong or (exact, values, exact_values)
        return values

    def _compare(self, exact: ExactValues, tables: _Tables, of_pairs: bool = False) -> bool:
        """Was any entry wrong?"""
        mdp = self.task.mdp
        sizes = tables.sizes
        errors, residuals = self._measure(exact, tables)
        self._note_excess(self.error if exact.is_bias else errors, sizes)
        if (errors <= self.tolerance * sizes).all():
            return False

        def its(step: int, place: int) -> str:
            when = f"at step {step}, " if len(errors) > 1 else ""
            which = f"for {mdp.actions.phrase(mdp.action[place])}, " if of_pairs else ""
            return f"{when}{which}its"

        def residual(step: int, place: int) -> str:
            return f"{its(step, place)} Bellman residual is {residuals[step, place]:.3g}"

        def error(step: int, place: int) -> str:
            right = self.task.sense * tables.expected[step, place] + 0.0
            remedy = "" if exact.is_bias else f", and should be {right:.9g}"
            return f"{its(step, place)} value is off by {errors[step, place]:.3g}{remedy}"

        self._report(residuals, sizes, residual, of_pairs)
        self._report(errors, sizes, error, of_pairs)
        return True

    def _measure(self, exact: ExactValues, tables: _Tables) -> tuple[Array, Array]:
        """The error and the Bellman residual of each entry; 0 where it is not judged."""
        given, expected, updated, sizes, judged = tables
        errors = np.where(judged & (given != expected), given - expected, 0)
        errors[np.isnan(errors)] = np.inf
        residuals = np.where(judged & np.isfinite(expected), np.abs(updated - given), 0)
        largest = np.abs(errors).max()
        if exact.is_bias and judged.any():
            largest = np.ptp(errors[judged]) / 2
            errors[judged] = without_constant(errors[judged], self.tolerance * sizes.min())
        self.error = float(np.fmax(self.error, largest))
        self.residual = float(np.fmax(self.residual, residuals.max()))
        return np.abs(errors), residuals

    def _report(self, amounts: Array, sizes: Array, words: _Words, of_pairs: bool = False) -> None:
        """Each column is judged at the step where it is furthest above what is allowed."""
        mdp = self.task.mdp
        allowed = np.broadcast_to(self.tolerance * sizes, amounts.shape)
        steps = (amounts - allowed).argmax(axis=0)
        at = steps, np.arange(amounts.shape[1])
        for place in worst(amounts[at], allowed[at]):
            state = mdp.states.text(mdp.state[place] if of_pairs else place)
            step = steps[place]
            self.findings.append(Finding(state, float(amounts[step, place]), words(step, place)))

    def _note_excess(self, amounts: Any, sizes: Any) -> bool:
        """Raise `least_tolerance` to cover these amounts. Is any beyond the tolerance?"""
        ratios = np.where(amounts <= 0, 0, np.divide(amounts, sizes))
        largest = np.where(np.isnan(ratios), np.inf, ratios).max()
        self.least_tolerance = max(self.least_tolerance, float(largest))
        return not np.all(amounts <= self.tolerance * sizes)

    def _loss(self, earned: Array, judged: Array) -> Array:
        """Of a policy with these earnings, as a table. Also sets `value` and `distance`."""
        task = self.task
        is_start = task.start > 0
        self.value = dot(task.start[is_start], earned[is_start])
        if self.best is None:
            return np.zeros((1, len(earned)))
        is_judged = judged & self.best.is_finite & ~task.mdp.is_terminal
        loss = np.where(is_judged, self.best.values - earned, 0)
        self.distance = float(loss.max())
        return loss[None]

    def _advice(self, weights: Array, wanted: Array, q: Array, size: Array, state: int) -> str:
        """The action on which the policy's first step loses most, and the `wanted` one."""
        mdp = self.task.mdp
        own = mdp.coordinates_of(state)
        excess = weights[own] - wanted[own]
        if self.task.temperature is None:
            shortfall = (q[own].max() - q[own]) / size[state]
            excess = np.where(weights[own] > 0, weights[own] * shortfall, 0)
        if not excess.max() > self.tolerance:
            return " from here"
        pair = own[excess.argmax()]
        taken = mdp.actions.phrase(mdp.action[pair])
        if weights[pair] < 1 or self.task.temperature is not None:
            return f": {taken} has the probability {weights[pair]:.3g}, not {wanted[pair]:.3g}"
        better = mdp.actions.phrase(mdp.action[own[wanted[own].argmax()]])
        return f": it takes {taken}, and {better} is best"

    def _check_constraints(self, chain: PolicyChain | HorizonChain) -> None:
        """Each may be violated by the tolerance, relative to its limit and the costs paid."""
        start = self.task.start
        for constraint in self.task.constraints:
            costs, _, _, paid, fails, _ = chain.totals(constraint.cost)
            excess = constraint.sign * (dot(start, costs) - constraint.bound)
            excess = abs(excess) if constraint.equality else excess
            if fails[start > 0].any():
                excess = math.inf
            size = max(dot(start, paid) + abs(constraint.bound), least_size(constraint.cost, paid))
            if self._note_excess(excess, size):
                self.broken.append(constraint.name)

    def _against_optimum(self, solution: MDPSolution) -> None:
        """Under constraints, only the value from the start is optimised."""
        task = self.task
        self.distance = task.sense * solution.value - self.value
        if self._note_excess(self.distance, provenance_of(solution).size):
            starts = np.flatnonzero(task.start)
            where = task.mdp.states.text(starts[0]) if len(starts) == 1 else "(start)"
            cause = f"the policy loses {self.distance:.3g} from here"
            self.findings.append(Finding(where, self.distance, cause))


def deciding(task: Task) -> Array:
    """Flags for the states in which an action is taken."""
    has_ended = task.mdp.is_terminal
    if task.target is not None:
        has_ended = has_ended | task.target
    if task.goal is not None:
        has_ended = has_ended | task.goal.states | task.goal.infeasible
    return ~has_ended


def _tables_of(exact: ExactValues, values: Array, judged: Array) -> _Tables:
    rows = len(values)
    updated = _values_of(exact, exact.backed_up(values)[:rows])
    updated = np.vstack([updated, values[len(updated) :]])  # no step follows a horizon's end
    return _Tables(values, exact.expected(values), updated, exact.sizes[:rows], judged[:rows])


def _values_of(exact: ExactValues, q: Array) -> Array:
    return np.array([exact.value_of(row, step) for step, row in enumerate(q)])


def _rounded_up(value: float, digits: int) -> float:
    if not 0 < value < math.inf:
        return value
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{(math.floor(value / unit) + 1) * unit:.{digits}g}")
