"""The one gate for a policy: `solve_mdp` passes each answer through it, and so does `verify`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pr_models.errors import InputError, VerificationError
from pr_models.mdp.chains import PRECISION
from pr_models.mdp.process import Process
from pr_models.mdp.task import MDPCertificate, MDPSolution, Switching, Task, provenance_of
from pr_models.numerics.arrays import EPS, Array, dot
from pr_models.results.solution import ConstraintResult
from pr_models.solvers.certificates.mdp.bound import ceilings
from pr_models.solvers.certificates.mdp.policy import policy_chain

#: How far a constraint may be passed, relative to the costs that the policy pays and its limit.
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
    broken: list[str]


def assess(
    task: Task, policy: Any, witness: MDPCertificate, bounds: Array, precision: float = PRECISION
) -> PolicyAssessment:
    """`bounds` are the witness's ceilings."""
    chain = policy_chain(task, policy)
    values, error, bias = chain.values(task.reward, _guess(task, witness), precision)
    gross = chain.gross(task.reward, values)
    floor = task.least_size(gross)
    sizes = np.maximum(gross, floor)
    is_start = task.start > 0
    fails = chain.has_no_total(task.reward)
    value = -np.inf if fails[is_start].any() else dot(task.start, values)
    bound = max(from_start(task, bounds), value)
    if task.limits:
        distance = np.array([bound - value + dot(task.start, error)])
        gap = _largest_ratio(distance, np.array([max(dot(task.start, gross), floor)]))
        values = np.where(fails, -np.inf, values)
    else:
        distance = np.where(fails, np.inf, np.maximum(bounds - values, 0) + error)
        values = np.where(fails, -np.inf, values)
        if task.ending is not None:
            is_unbounded = (witness.values == np.inf) & ~is_start
            distance[task.ending.hopeless | is_unbounded] = 0
            values[is_unbounded] = np.inf
        gap = _largest_ratio(distance, sizes)
    results = {}
    broken = []
    for limit, price in zip(task.limits, witness.prices.tolist(), strict=True):
        costs, doubt, _ = chain.values(limit.cost)
        paid = chain.gross(limit.cost, costs)
        cost = dot(task.start, costs)
        slack = -abs(cost - limit.bound) if limit.equality else limit.sign * (limit.bound - cost)
        results[limit.name] = ConstraintResult(cost, limit.bound, slack, price)
        size = dot(task.start, paid) + abs(limit.bound) + EPS * paid.max()
        is_met = slack - dot(task.start, doubt) >= -FEASIBILITY * size
        if not is_met or chain.has_no_total(limit.cost)[is_start].any():
            broken.append(limit.name)
    return PolicyAssessment(values, bias, sizes, value, bound, gap, results, broken)


def _guess(task: Task, witness: MDPCertificate) -> Array | None:
    """Values that are near the policy's, if the witness is any good."""
    if task.limits or task.discount is None or task.horizon is not None:
        return None
    values = witness.values if witness.bias is None else witness.values + witness.bias
    return np.where(np.isfinite(values), values, 0)


def from_start(task: Task, bounds: Array) -> float:
    """The mean of the bounds over the start distribution, rounded upwards."""
    starts = task.start > 0
    weights = task.start[starts]
    bounds = bounds[starts]
    if len(bounds) == 1:
        return float(bounds[0])
    return dot(weights, bounds) + _ROUNDINGS * EPS * dot(weights, np.abs(bounds))


def verify_solution(process: Process, solution: MDPSolution) -> tuple[str, ...]:
    """What was checked. Raises `VerificationError`."""
    task, duals, requested_gap = provenance_of(solution)
    if not process.is_same_as(task.process):
        raise VerificationError("the solution is of another process.")
    if not isinstance(solution.status, str) or solution.status not in ("optimal", "feasible"):
        raise VerificationError(f"{solution.status!r} is no status of a solution.")
    if (solution.policy is None) == (solution.switching is None):
        raise VerificationError("the solution needs a policy, or else a switching policy.")
    if not isinstance(solution.switching, Switching | None):
        raise VerificationError("the solution's switching policy is no Switching.")
    witness = _checked_witness(task, solution.certificate)
    try:
        with np.errstate(all="ignore"):  # an overflow gives the bound infinity
            bounds = ceilings(task, witness, lambda state, purpose, _: duals.get((state, purpose)))
            found = assess(task, solution.switching or solution.policy, witness, bounds)
    except InputError as error:
        raise VerificationError(str(error)) from None
    if found.broken:
        name = found.broken[0]
        raise VerificationError(f'the policy breaks the constraint "{name}".')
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
        room = AGREEMENT * np.nan_to_num(size, posinf=0)
        with np.errstate(invalid="ignore"):
            if np.all((said == recomputed) | (np.abs(said - recomputed) <= room)):
                return
    raise VerificationError(f"the solution's {name} is not what its policy and certificate give.")


def _is_real(given: Any, shape: tuple[int, ...]) -> bool:
    if not isinstance(given, np.ndarray | float | int):
        return False
    numbers = np.asarray(given)
    return numbers.dtype.kind in "fi" and numbers.shape == shape and not np.isnan(numbers).any()


def _checked_witness(task: Task, witness: Any) -> MDPCertificate:
    if not isinstance(witness, MDPCertificate):
        raise VerificationError("the solution has no certificate.")
    size = len(task.process)
    shape = (size,) if task.horizon is None else (task.horizon + 1, size)
    if witness.bias is None:
        bias_fits = task.discount is not None
    else:
        bias_fits = _is_real(witness.bias, (size,))
    if not (_is_real(witness.values, shape) and bias_fits):
        raise VerificationError("the certificate needs a number for each state.")
    inequality = np.array([not limit.equality for limit in task.limits], bool)
    if not (_is_real(witness.prices, inequality.shape) and (witness.prices[inequality] >= 0).all()):
        raise VerificationError("the certificate needs a price, 0 or more, for each inequality.")
    return witness


def _largest_ratio(distance: Array, size: Array) -> float:
    """A size is 0 only if every reward is, and then so is every distance."""
    ratios = np.divide(distance, size, out=np.zeros(len(size)), where=size != 0)
    return float(np.where(np.isnan(ratios), np.inf, ratios).max())
