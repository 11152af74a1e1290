"""What is asked of a process, and what is answered."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pr_models.display.formatting import columns, figure, printable
from pr_models.errors import InputError, number, one_of, within
from pr_models.mdp.chains import Drift
from pr_models.mdp.process import Process, as_vector
from pr_models.numerics.arrays import EPS, Array
from pr_models.results.solution import ConstraintResult


class Limit(NamedTuple):
    """`sign · (cost − bound) ≤ 0`, or `= 0`."""

    name: str
    cost: Array
    bound: float
    sign: int
    equality: bool


@dataclass(frozen=True, eq=False)
class Task:
    """Maximise `reward`, which is the user's times `sense`, from the distribution `start`."""

    process: Process
    reward: Array
    sense: int
    discount: float | None
    start: Array
    limits: tuple[Limit, ...]

    @classmethod
    def of(
        cls,
        process: Process,
        discount: float | None = None,
        constraints: Mapping[str, Any] | None = None,
        start: Any = None,
        minimize: bool | None = None,
    ) -> Task:
        if discount is not None and number("discount", discount, 0, 1) == 1:
            raise InputError(
                "discount is 1, and it must be below that. For the total reward of a task that "
                "ends, give the discount 0.999999999: a reward after k steps then loses only k "
                "billionths of its worth. For a task that goes on for ever, give none, which "
                "means the long-run average."
            )
        limits = [
            Limit(name, cost, 0.0, 1, equality)
            for name, (cost, equality) in process.constraints.items()
        ]
        for name, given in (constraints or {}).items():
            with within(f'constraint "{name}"'):
                if not isinstance(given, tuple | list) or len(given) != 3:
                    raise InputError('give (costs, "<=", bound).')
                how = one_of("comparison", given[1], ["<=", ">=", "=="])
                limits.append(
                    Limit(
                        name,
                        process.costs(given[0]),
                        number("the bound", given[2]),
                        -1 if how == ">=" else 1,
                        how == "==",
                    )
                )
        sense = -1 if (process.minimize if minimize is None else minimize) else 1
        return cls(
            process,
            sense * process.rewards,
            sense,
            discount,
            _distribution(start, len(process)),
            tuple(limits),
        )

    def priced(self, prices: Array, weight: float = 1.0) -> Drift:
        """The Lagrangian's reward for each coordinate, and a bound on its rounding."""
        reward = self.reward if weight else np.zeros(len(self.reward))
        if not self.limits:
            return Drift(reward, np.broadcast_to(0.0, len(reward)))
        gross = np.abs(reward)
        for price, limit in zip(prices.tolist(), self.limits, strict=True):
            reward = reward - price * limit.sign * limit.cost
            gross += np.abs(price * limit.cost)
        return Drift(reward, EPS * (len(self.limits) + 1) * gross)


class Witness(NamedTuple):
    """A certificate for the maximisation: discounted values, or a gain and a bias; and prices."""

    values: Array
    bias: Array | None
    prices: Array


class Switching(NamedTuple):
    """Follow `before`; on each arrival in a state, change to `after` for good with its `chance`."""

    before: Any
    chance: Array
    after: Any


class Basis(NamedTuple):
    """What is needed beside a solution's public parts to check it again."""

    task: Task
    duals: Mapping[tuple[int, str], Any]  # the multipliers of polytopes, by state and purpose
    requested_gap: float


@dataclass(frozen=True, eq=False, repr=False)
class MDPSolution:
    """The result of `solve_mdp`.

    Attributes:
        values: of the returned policy from each state: the gain, or the discounted total.
        policy: an action for each state; under constraints, an `(S, A)` array of probabilities. If
            some states have a polytope or an oracle, a list with their vectors of coordinates. None
            if the value needs `switching`.
        bias: of the policy, under the average reward.
        value: the mean of `values` over the start distribution.
        bound: no policy has a better `value`.
        gap: the proved distance to the optimum, relative to what the policy would earn if no
            rewards cancelled; without constraints, from the state where that ratio is worst.
    """

    status: str
    method: str
    values: Array
    policy: Any
    bias: Array | None
    value: float
    bound: float
    gap: float
    constraints: Mapping[str, ConstraintResult]
    switching: Switching | None
    certificate: Witness
    notes: tuple[str, ...]
    _basis: Basis

    def __repr__(self) -> str:
        kind = (
            "gain"
            if self._basis.task.discount is None
            else f"value at discount {self._basis.task.discount:g}"
        )
        shown = range(min(len(self.values), 10))
        actions = [
            None if self.policy is None else np.round(self.policy[k], 4).tolist() for k in shown
        ]
        rows = [
            ("state", "value", "action"),
            *((k, figure(float(self.values[k]), 10), actions[k]) for k in shown),
        ]
        limits = [(name, r.value, r.limit, r.price) for name, r in self.constraints.items()]
        return "\n".join(
            [
                f"{self.status}: {kind}  ({self.method})",
                *columns(
                    [
                        ("from the start", figure(self.value, 10)),
                        ("bound", figure(self.bound, 10)),
                        ("gap", f"{self.gap:.2g}"),
                    ]
                ),
                *columns(rows, ""),
                *[f"… and {len(self.values) - 10:,} more states"] * (len(self.values) > 10),
                *columns(
                    [("constraint", "value", "limit", "price"), *limits] if limits else [], ""
                ),
                *map(printable, self.notes),
            ]
        )


def least_size(reward: Array, values: Array) -> float:
    """The size that stands in for a value near 0. No large reward that goes unused can raise it."""
    sizes = np.abs(reward)
    smallest = sizes.min(where=sizes > 0, initial=sizes.max())
    return float(max(smallest / 100, EPS * np.abs(values).max()))


def _distribution(start: Any, size: int) -> Array:
    if start is None:
        return np.full(size, 1 / size)
    weights = (
        1.0 * (np.arange(size) == start)
        if isinstance(start, int | np.integer)
        else as_vector(start)
    )
    if (
        weights.shape != (size,)
        or not (np.isfinite(weights) & (weights >= 0)).all()
        or not weights.any()
    ):
        raise InputError(f"start must be a state from 0 to {size - 1}, or a weight for each state.")
    return weights / weights.sum()


def basis_of(solution: MDPSolution) -> Basis:
    return solution._basis
