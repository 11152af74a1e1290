"""The checker of a policy and its certificate. Both `solve_mdp` and `verify` call it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import InputError, NoStrategyError, VerificationError
from pr_models.mdp.chains import PRECISION
from pr_models.mdp.compiled import CompiledMDP
from pr_models.mdp.solution import MDPSolution, Provenance, provenance_of
from pr_models.mdp.task import MDPCertificate, Switching, Task
from pr_models.numerics.arrays import EPS, Array, dot
from pr_models.results.solution import ConstraintResult
from pr_models.solvers.certificates.mdp.bound import upper_bounds
from pr_models.solvers.certificates.mdp.dual_bounds import Multipliers
from pr_models.solvers.certificates.mdp.policy import HorizonChain, PolicyChain, policy_chain

#: The feasibility tolerance, relative to a constraint's bound and the costs that the policy pays.
FEASIBILITY = 1e-9
#: How far a reported number may be from the recomputed one, relative to its size.
AGREEMENT = 2e-9
#: Roundings in the mean over the start distribution, which is summed pairwise.
_ROUNDINGS = 64


class PolicyProof(NamedTuple):
    """A certificate, the multipliers of the polytopes, and the bound on each state that follows."""

    certificate: MDPCertificate
    duals: Mapping[tuple[int, str], Multipliers | None]
    bounds: Array


def assess(
    task: Task, policy: Any, proof: PolicyProof, requested_gap: float, method: str, precision: float
) -> MDPSolution:
    """What a policy earns, and how far that is proved to be from the best.

    Raises `NoStrategyError` if it is improper or infeasible.
    """
    certificate, duals, bounds = proof
    chain = policy_chain(task, policy)
    guess = _guess(task, certificate)
    values, error, bias, gross, fails, later = chain.totals(None, guess, precision)
    is_start = task.start > 0
    if fails[is_start].any():
        raise NoStrategyError("the policy may never reach the goal.")
    floor = task.least_size(gross)
    sizes = np.maximum(gross, floor)
    size = max(dot(task.start, gross), floor)
    value = dot(task.start, values)
    bound = max(from_start(task, bounds), value)
    distance = np.where(fails, np.inf, np.maximum(bounds - values, 0) + error)
    values = np.where(fails, -np.inf, values)
    if task.constraints:
        gap = _largest_ratio(np.array([bound - value + dot(task.start, error)]), np.array([size]))
    else:
        if task.goal is not None:
            is_unbounded = (certificate.values == np.inf) & ~is_start
            distance[task.goal.infeasible | is_unbounded] = 0
            values[is_unbounded] = np.inf
        gap = _largest_ratio(distance, sizes)
    switching = policy if isinstance(policy, Switching) else None
    return MDPSolution(
        status="optimal" if gap <= requested_gap else "feasible",
        method=method,
        values=task.sense * values + 0.0,
        policy=None if switching else policy,
        bias=None if bias is None else task.sense * bias + 0.0,
        value=task.sense * value + 0.0,
        bound=task.sense * bound + 0.0,
        gap=gap,
        constraints=_constraint_results(task, chain, certificate.prices),
        switching=switching,
        certificate=certificate,
        notes=(),
        _provenance=Provenance(task, duals, requested_gap, sizes, size, later),
    )


def _constraint_results(
    task: Task, chain: PolicyChain | HorizonChain, multipliers: Array
) -> dict[str, ConstraintResult]:
    results = {}
    for constraint, multiplier in zip(task.constraints, multipliers.tolist(), strict=True):
        costs, error, _, paid, fails, _ = chain.totals(constraint.cost)
        cost = dot(task.start, costs)
        excess = cost - constraint.bound
        slack = -abs(excess) if constraint.equality else constraint.sign * (constraint.bound - cost)
        results[constraint.name] = ConstraintResult(cost, constraint.bound, slack, multiplier)
        size = dot(task.start, paid) + abs(constraint.bound) + EPS * paid.max()
        is_met = slack - dot(task.start, error) >= -FEASIBILITY * size
        if not is_met or fails[task.start > 0].any():
            raise NoStrategyError(f'the policy violates the constraint "{constraint.name}".')
    return results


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
    task, duals, requested_gap, *_ = provenance_of(solution)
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
            proof = PolicyProof(certificate, duals, bounds)
            policy = solution.switching or solution.policy
            found = assess(task, policy, proof, requested_gap, solution.method, PRECISION)
    except (InputError, NoStrategyError) as error:
        raise VerificationError(str(error)) from None
    _check_numbers(solution, found)
    if solution.status == "optimal" and not solution.gap <= requested_gap:
        raise VerificationError(f'the status is "optimal", but the gap is {found.gap:.3g}.')
    return (
        f"value {found.value:.12g}, recomputed",
        f"bound {found.bound:.12g}, proved",
        f"gap {found.gap:.2g}",
    )


def _check_numbers(solution: MDPSolution, found: MDPSolution) -> None:
    task, _, _, sizes, *_ = provenance_of(found)
    size = dot(task.start, sizes)
    _check_number("values", solution.values, found.values, sizes)
    _check_number("value", solution.value, found.value, size)
    bound_size = size + np.nan_to_num(abs(found.bound), posinf=0)
    _check_number("bound", solution.bound, found.bound, bound_size)
    _check_number("gap", solution.gap, found.gap, 1 + np.nan_to_num(found.gap, posinf=0))
    if found.bias is not None:
        _check_number("bias", solution.bias, found.bias, np.abs(found.bias).max() + sizes.max())
    elif solution.bias is not None:
        raise VerificationError("the solution has a bias, which its criterion does not define.")
    stated = solution.constraints
    if not isinstance(stated, Mapping) or stated.keys() != found.constraints.keys():
        raise VerificationError("the solution does not list the constraints that it was given.")
    for name, result in found.constraints.items():
        cost_size = abs(result.value) + abs(result.limit)
        parts = {"value": cost_size, "limit": 0.0, "slack": cost_size, "price": 0.0}
        for part, part_size in parts.items():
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
