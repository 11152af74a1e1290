"""`audit` for an MDP, under any criterion."""

from typing import Any

import numpy as np

from pr_models.errors import InputError, NoStrategyError, number
from pr_models.mdp.actions import as_vector
from pr_models.mdp.problem import MDP, compiled_of
from pr_models.mdp.solution import provenance_of
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array
from pr_models.solvers.mdp.solve import solve_mdp
from pr_models.solvers.studies.audit_result import Audit, Finding, worst
from pr_models.solvers.studies.mdp.exact_totals import ExactHorizon, ExactTotals
from pr_models.solvers.studies.mdp.exact_values import ExactBias, ExactValues, ValueErrors

#: An optimum that is proved to this gap counts as exact, however small the tolerance.
_EXACT_GAP = 1e-9


def audit_mdp(
    mdp: MDP, values: Any, policy: Any, tolerance: float, criterion: dict[str, Any]
) -> Audit:
    if policy is not None and compiled_of(mdp).implicit:
        raise InputError("a policy can be audited on listed actions only: give its values instead.")
    exact = _exact_values(mdp, tolerance, criterion)
    task = exact.task
    given = None if values is None else exact.read(task.sense * as_vector(values))
    if policy is None:
        assert given is not None
        earned = exact.greedy_earnings(given)
    else:
        earned, own = exact.earnings(policy)
    errors = exact.errors(own if given is None else given)
    loss = np.where(exact.is_finite, exact.values - earned, 0)
    findings, causes = _judge_values(exact, given, errors)
    if policy is not None:
        findings += _findings(loss, exact.allowed, "from here, the policy loses")
        causes.append(exact.cause_of_loss(policy, loss))
    elif exact.is_bias:
        findings += _findings(loss, exact.allowed, "from here, the greedy policy loses")
    is_start = task.start > 0
    return Audit(
        passed=not findings,
        admissible=bool(np.isfinite(earned[is_start]).all()),
        value=float(task.sense * task.start[is_start] @ earned[is_start]),
        optimum=exact.solution.value,
        distance=float(loss.max()),
        residual=float(errors.residuals.max()),
        error=errors.largest,
        broken=(),
        pages=tuple(findings),
        diagnosis=tuple(filter(None, causes)),
        criterion=_criterion(task),
    )


def _judge_values(
    exact: ExactValues, given: Array | None, errors: ValueErrors
) -> tuple[list[Finding], list[str | None]]:
    """The states where the given values go wrong, and why."""
    if given is None or not worst(errors.of_values, errors.allowed):
        return [], []
    findings = _findings(errors.residuals, errors.allowed, "its Bellman residual is")
    findings += _findings(errors.of_values, errors.allowed, "its value is off by")
    return findings, [exact.cause(given)]


def _exact_values(mdp: MDP, tolerance: float, criterion: dict[str, Any]) -> ExactValues:
    if criterion.get("constraints") or compiled_of(mdp).constraints:
        raise InputError(
            "audit takes an MDP without constraints: give it the Lagrangian's rewards."
        )
    gap = min(number("gap", criterion.get("gap", _EXACT_GAP), 0, 1), _EXACT_GAP)
    criterion = criterion | {"gap": gap}
    solution = solve_mdp(mdp, **criterion)
    if not solution.gap <= max(tolerance, _EXACT_GAP):
        raise NoStrategyError(
            f"the optimum is proved only to a gap of {solution.gap:.2g}, so nothing can be audited "
            f"to {tolerance:.2g}. Allow a larger tolerance, or lift any time_limit."
        )
    task = provenance_of(solution).task
    if task.horizon is not None:
        return ExactHorizon(mdp, criterion, solution, tolerance)
    if task.goal is not None:
        return ExactTotals(mdp, criterion, solution, tolerance)
    if task.discount is None:
        return ExactBias(mdp, criterion, solution, tolerance)
    return ExactValues(mdp, criterion, solution, tolerance)


def _criterion(task: Task) -> str:
    aim = "greatest" if task.sense > 0 else "least"
    if task.discount is None:
        return f"the {aim} long-run average (gain), as no discount, goal or horizon is given"
    return f"the {aim} {task.criterion}"


def _findings(sizes: Array, allowed: Array | float, cause: str) -> list[Finding]:
    return [
        Finding(str(state), float(sizes[state]), f"{cause} {sizes[state]:.3g}")
        for state in worst(sizes, allowed)
    ]
