"""`audit` for an MDP, under any criterion.

Each reading of what was given is held against each set of exact values that it may stand for. The
best verdict is returned, and says which reading it rests on where that is not the plain one.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.errors import Error, InputError, NoStrategyError, number
from pr_models.mdp.compiled import CompiledMDP
from pr_models.mdp.episodes import with_terminal_ends
from pr_models.mdp.problem import MDP, compiled_of, mdp_of
from pr_models.mdp.solution import MDPSolution, provenance_of
from pr_models.mdp.tables import by_pair, distribution
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, first_flagged
from pr_models.solvers.mdp.solve import RUN_KEYWORDS, solve_mdp, solve_task
from pr_models.solvers.run import Run
from pr_models.solvers.studies.audit_result import Audit
from pr_models.solvers.studies.mdp.exact_totals import ExactHorizon, ExactTotals
from pr_models.solvers.studies.mdp.exact_values import ExactBias, ExactValues
from pr_models.solvers.studies.mdp.given import Given, completed, readings, visited
from pr_models.solvers.studies.mdp.verdict import Verdict

#: An optimum that is proved to this gap counts as exact, however small the tolerance.
_EXACT_GAP = 1e-9
_BY_PLACE = "the policy's integers are read as places in `mdp.actions`, not as the actions' names."
_OWN = "under constraints, the values are read as the policy's own."
_CERTIFIED = (
    "under constraints, the values are read as those of the certified policy. If yours is another, "
    "give it as `strategy`."
)
_LAGRANGIAN = (
    "under constraints, the values are read as those of the Lagrangian, which solve the Bellman "
    "equation at the constraints' dual values."
)


def audit_mdp(
    mdp: MDP,
    given: tuple[Any, Any, Any],
    optimal: bool,
    tolerance: float,
    criterion: dict[str, Any],
) -> Audit:
    """`given` holds the values, the Q table and the policy, each of which may be None."""
    values, q, policy = given
    compiled = compiled_of(mdp)
    if compiled.implicit and not (q is None and policy is None):
        raise InputError(
            "a policy or q can be audited on listed actions only: give values instead."
        )
    if not optimal and (policy is None or (values is None and q is None)):
        raise InputError("optimal=False checks a policy's values: give strategy, and values or q.")
    verdicts: list[Verdict] = []
    failures: list[Error] = []
    for model, note in _models(compiled, criterion):
        try:
            auditor = _Auditor(model, optimal, tolerance, criterion)
            for reading in readings(auditor.task, values, q, policy):
                try:
                    verdicts += auditor.verdicts(reading, note)
                except InputError as error:
                    failures.append(error)
        except Error as error:
            failures.append(error)
        if any(verdict.passed for verdict in verdicts):
            break
    if not verdicts:
        raise failures[0]
    return min(verdicts, key=_preference).audit()


def _preference(verdict: Verdict) -> tuple[Any, ...]:
    is_by_place = _BY_PLACE in verdict.notes
    if verdict.passed:
        return 0, is_by_place, len(verdict.notes)
    return 1, is_by_place, not verdict.causes, verdict.least_tolerance, len(verdict.findings)


def _models(mdp: CompiledMDP, criterion: dict[str, Any]) -> Iterator[tuple[CompiledMDP, str]]:
    """Code may or may not back up a state in which episodes only end, and both are right."""
    yield mdp, ""
    starts = np.zeros(len(mdp), bool)
    if criterion.get("start") is not None:
        starts = distribution(mdp, criterion["start"]) > 0
    ended = None if criterion.get("constraints") else with_terminal_ends(mdp, starts)
    if ended is not None:
        state = mdp.states.phrase(first_flagged(ended.is_terminal & ~mdp.is_terminal))
        yield ended, f"a state that is entered only with `done`, as {state} is, counts as terminal."


class _Auditor:
    """Holds the certified solution of one model. Without `optimal`, it may have none."""

    def __init__(
        self, mdp: CompiledMDP, optimal: bool, tolerance: float, criterion: dict[str, Any]
    ) -> None:
        self.optimal = optimal
        self.tolerance = tolerance
        self.solution: MDPSolution | None = None
        try:
            self.solution = _certified(mdp, tolerance, criterion)
            self.task = provenance_of(self.solution).task
        except Error:
            if optimal:
                raise
            self.task = Task.of(
                mdp, **{k: v for k, v in criterion.items() if k not in RUN_KEYWORDS}
            )
        self.is_from_start = criterion.get("start") is not None or bool(self.task.constraints)
        self.best = None
        if self.solution is not None and not self.task.constraints:
            self.best = self._exact(self.task, self.solution)

    def verdicts(self, given: Given, note: str) -> Iterator[Verdict]:
        by_place = _BY_PLACE if given.is_by_place else ""
        weights = given.weights
        if weights is None and given.q is not None and self.is_from_start and self.best:
            known = np.where(np.isnan(given.q), -np.inf, given.q)
            later = self.best.expected_q(self.best.table)[len(known) :]
            weights = self.best.greedy(np.vstack([known, later]))
        weights, judged = self._scope(weights)
        for exact, scope, reading in self._references(given, weights, judged):
            found = Verdict(self.task, self.tolerance, self.solution, self.best, self.is_from_start)
            found.notes = list(filter(None, [note, by_place, reading]))
            if exact is not None:
                found.judge_values(exact, given._replace(weights=weights), scope)
            if weights is not None:
                found.judge_policy(weights, judged, self.optimal)
            yield found

    def _scope(self, weights: Array | None) -> tuple[Array | None, Array]:
        """The policy with an action in every state, and the states that are judged at each step."""
        judged = np.ones(((self.task.horizon or 0) + 1, len(self.task.mdp)), bool)
        if weights is None:
            return None, judged
        if self.is_from_start:
            judged = visited(self.task, weights)
        return completed(self.task, weights, judged), judged

    def _references(
        self, given: Given, weights: Array | None, judged: Array
    ) -> Iterator[tuple[ExactValues | None, Array, str]]:
        """The exact values that the given ones may stand for, where, and that reading in words."""
        task = self.task
        if given.values is None and given.q is None:
            yield None, judged, ""
        elif not self.optimal:
            yield self._exact(task, weights), judged, ""
        elif not task.constraints:
            yield self.best, judged, ""
        else:
            assert self.solution is not None
            policy = self.solution.policy
            if weights is not None:
                yield self._exact(task, weights), judged, _OWN
            elif policy is not None and not task.mdp.implicit:
                rows = policy if task.horizon else [policy]
                own, scope = self._scope(np.array([by_pair(task.mdp, row) for row in rows]))
                yield self._exact(task, own), scope, _CERTIFIED
            reward = task.lagrangian(self.solution.certificate.prices).value
            relaxed = replace(task, reward=reward, constraints=())
            with suppress(Error):  # its total may be unbounded from states that no start leads to
                yield self._exact(relaxed, solve_task(relaxed, Run(), "auto")), judged, _LAGRANGIAN

    def _exact(self, task: Task, subject: Any) -> ExactValues:
        if task.horizon is not None:
            return ExactHorizon(task, subject, self.tolerance)
        if task.goal is not None:
            return ExactTotals(task, subject, self.tolerance)
        if task.discount is None:
            return ExactBias(task, subject, self.tolerance)
        return ExactValues(task, subject, self.tolerance)


def _certified(mdp: CompiledMDP, tolerance: float, criterion: dict[str, Any]) -> MDPSolution:
    gap = min(number("gap", criterion.get("gap", _EXACT_GAP), 0, 1), _EXACT_GAP)
    criterion = criterion | {"gap": gap}
    solution = solve_mdp(mdp_of(mdp), **criterion)
    if not solution.gap <= max(tolerance, _EXACT_GAP):
        raise NoStrategyError(
            f"the optimum is proved only to a gap of {solution.gap:.2g}, so nothing can be audited "
            f"to {tolerance:.2g}. Allow a larger tolerance, or lift any time_limit."
        )
    return solution
