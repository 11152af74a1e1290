"""The checker of a policy and its certificate. Both `solve_mdp` and `verify` call it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pr_models.errors import InputError, VerificationError
from pr_models.mdp.chains import PRECISION
from pr_models.mdp.compiled import CompiledMDP
from pr_models.mdp.solution import MDPSolution, provenance_of
from pr_models.mdp.task import MDPCertificate, Switching, Task
from pr_models.numerics.arrays import EPS, Array, dot
from pr_models.results.solution import ConstraintResult
from pr_models.solvers.certificates.mdp.bound import upper_bounds
from pr_models.solvers.certificates.mdp.policy import HorizonChain, PolicyChain, policy_chain

#: The feasibility tolerance, relative to a constraint's bound and the costs that the policy pays.
FEASIBILITY = 1e-9
#: How far a reported number may be from the recomputed one, relative to its size.
AGREEMENT = 2e-9
#: Roundings in the mean over the start distribution, which is summed pairwise.
_ROUNDINGS = 64


@dataclass(frozen=True, eq=False)
class PolicyAssessment:
    """What a policy earns in the maximisation, and how far that is proved to be from the best.

    A `size` is what a value would be if no rewards cancelled.
    """

    values: Array
    bias: Array | None
    sizes: Array
    value: float
    bound: float
    gap: float
    constraints: dict[str, ConstraintResult]
    violated: list[str]


def assess(
    task: Task,
    policy: Any,
    certificate: MDPCertificate,
    bounds: Array,
    precision: float = PRECISION,
) -> PolicyAssessment:
    """`bounds` are the certificate's upper bounds."""
    chain = policy_chain(task, policy)
    values, error, bias = chain.earned(_guess(task, certificate), precision)
    gross = chain.gross_earned(values)
    floor = task.least_size(gross)
    sizes = np.maximum(gross, floor)
    is_start = task.start > 0
    fails = chain.has_no_total(task.reward)
    value = -np.inf if fails[is_start].any() else dot(task.start, values)
    bound = max(from_start(task, bounds), value)
    distance = np.where(fails, np.inf, np.maximum(bounds - values, 0) + error)
    values = np.where(fails, -np.inf, values)
    if task.constraints:
        distance = np.array([bound - value + dot(task.start, error)])
        gap = _largest_ratio(distance, np.array([max(dot(task.start, gross), floor)]))
    else:
        if task.goal is not None:
            is_unbounded = (certificate.values == np.inf) & ~is_start
            distance[task.goal.infeasible | is_unbounded] = 0
            values[is_unbounded] = np.inf
        gap = _largest_ratio(distance, sizes)
    results, violated = _assess_constraints(task, chain, certificate.prices)
    return PolicyAssessment(values, bias, sizes, value, bound, gap, results, violated)


def _assess_constraints(
    task: Task, chain: PolicyChain | HorizonChain, multipliers: Array
) -> tuple[dict[str, ConstraintResult], list[str]]:
    """The result of each constraint, and the names of those that are violated."""
    results = {}
    violated = []
    for constraint, multiplier in zip(task.constraints, multipliers.tolist(), strict=True):
        costs, error, _ = chain.values(constraint.cost)
        paid = chain.gross(constraint.cost, costs)
        cost = dot(task.start, costs)
        excess = cost - constraint.bound
        slack = -abs(excess) if constraint.equality else constraint.sign * (constraint.bound - cost)
        results[constraint.name] = ConstraintResult(cost, constraint.bound, slack, multiplier)
        size = dot(task.start, paid) + abs(constraint.bound) + EPS * paid.max()
        is_met = slack - dot(task.start, error) >= -FEASIBILITY * size
        if not is_met or chain.has_no_total(constraint.cost)[task.start > 0].any():
            violated.append(constraint.name)
    return results, violated


def _guess(task: Task, certificate: MDPCertificate) -> Array | None:
    """Values that are near the policy's, if the certificate is any good."""
    if task.constraints or task.discount is None or task.horizon is not None:
        return None
    values, bias, _ = certificate
    values = values if bias is None else values + bias
    return np.where(np.isfinite(values), values, 0)


def from_start(task: Task, bounds: Array) -> float:
    """The mean of the bounds over the start distribution, rounded upwards."""
    starts = task.start > 0
    weights = task.start[starts]
    bounds = bounds[starts]
    if len(bounds) == 1:
        return float(bounds[0])
    return dot(weights, bounds) + _ROUNDINGS * EPS * dot(weights, np.abs(bounds))


def verify_solution(mdp: CompiledMDP, solution: MDPSolution) -> tuple[str, ...]:
    """What was checked. Raises `VerificationError`."""
    task, duals, requested_gap = provenance_of(solution)
    if not mdp.is_same_as(task.mdp):
        raise VerificationError("the solution is of another MDP.")
    if not isinstance(solution.status, str) or solution.status not in ("optimal", "feasible"):
        raise VerificationError(f"{solution.status!r} is no status of a solution.")
    if (solution.policy is None) == (solution.switching is None):
        raise VerificationError("the solution needs a policy, or else a switching policy.")
    if not isinstance(solution.switching, Switching | None):
        raise VerificationError("the solution's switching policy is no Switching.")
    certificate = _checked_certificate(task, solution.certificate)
    try:
        with np.errstate(all="ignore"):  # an overflow gives the bound infinity
            bounds = upper_bounds(
                task, certificate, lambda state, purpose, _: duals.get((state, purpose))
            )
            found = assess(task, solution.switching or solution.policy, certificate, bounds)
    except InputError as error:
        raise VerificationError(str(error)) from None
    if found.violated:
        raise VerificationError(f'the policy violates the constraint "{found.violated[0]}".')
    _check_numbers(task, solution, found)
    if solution.status == "optimal" and not solution.gap <= requested_gap:
        raise VerificationError(f'the status is "optimal", but the gap is {found.gap:.3g}.')
    return (
        f"value {task.sense * found.value:.12g}, recomputed",
        f"bound {task.sense * found.bound:.12g}, proved",
        f"gap {found.gap:.2g}",
    )


def _check_numbers(task: Task, solution: MDPSolution, found: PolicyAssessment) -> None:
    size = dot(task.start, found.sizes)
    bound_size = size + np.nan_to_num(abs(found.bound), posinf=0)
    _check_number("values", solution.values, task.sense * found.values, found.sizes)
    _check_number("value", solution.value, task.sense * found.value, size)
    _check_number("bound", solution.bound, task.sense * found.bound, bound_size)
    _check_number("gap", solution.gap, found.gap, 1 + np.nan_to_num(found.gap, posinf=0))
    if found.bias is not None:
        bias_size = np.abs(found.bias).max() + found.sizes.max()
        _check_number("bias", solution.bias, task.sense * found.bias, bias_size)
    elif solution.bias is not None:
        raise VerificationError("the solution has a bias, which its criterion does not define.")
    stated = solution.constraints
    if not isinstance(stated, Mapping) or stated.keys() != found.constraints.keys():
        raise VerificationError("the solution does not list the constraints that it was given.")
    for name, result in found.constraints.items():
        cost_size = abs(result.value) + abs(result.limit)
        sizes = {"value": cost_size, "limit": 0.0, "slack": cost_size, "price": 0.0}
        for part, part_size in sizes.items():
            said = getattr(stated[name], part, None)
            _check_number(f'{part} for "{name}"', said, getattr(result, part), part_size)


def _check_number(name: str, said: Any, recomputed: Any, size: Any) -> None:
    if _is_real(said, np.shape(recomputed)):
        tolerance = AGREEMENT * np.nan_to_num(size, posinf=0)
        with np.errstate(invalid="ignore"):
            if np.all((said == recomputed) | (np.abs(said - recomputed) <= tolerance)):
                return
    raise VerificationError(f"the solution's {name} is not what its policy and certificate give.")


def _is_real(given: Any, shape: tuple[int, ...]) -> bool:
    if not isinstance(given, np.ndarray | float | int):
        return False
    numbers = np.asarray(given)
    return numbers.dtype.kind in "fi" and numbers.shape == shape and not np.isnan(numbers).any()


def _checked_certificate(task: Task, certificate: Any) -> MDPCertificate:
    if not isinstance(certificate, MDPCertificate):
        raise VerificationError("the solution has no certificate.")
    size = len(task.mdp)
    shape = (size,) if task.horizon is None else (task.horizon + 1, size)
    if certificate.bias is None:
        bias_fits = task.discount is not None
    else:
        bias_fits = _is_real(certificate.bias, (size,))
    if not (_is_real(certificate.values, shape) and bias_fits):
        raise VerificationError("the certificate needs a number for each state.")
    inequality = np.array([not constraint.equality for constraint in task.constraints], bool)
    multipliers = certificate.prices
    if not (_is_real(multipliers, inequality.shape) and (multipliers[inequality] >= 0).all()):
        raise VerificationError("the certificate needs a multiplier ≥ 0 for each inequality.")
    return certificate


def _largest_ratio(distance: Array, size: Array) -> float:
    """A size is 0 only if every reward is, and then so is every distance."""
    ratios = np.divide(distance, size, out=np.zeros(len(size)), where=size != 0)
    return float(np.where(np.isnan(ratios), np.inf, ratios).max())
