"""What is asked of a process, and what is answered."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pr_models.display.formatting import columns, figure, printable
from pr_models.errors import InputError, count, number, one_of, plural, within
from pr_models.mdp.chains import Drift
from pr_models.mdp.goal import Ending, goal_flags
from pr_models.mdp.process import Process, as_vector
from pr_models.numerics.arrays import EPS, Array, Sparse, keep_rows
from pr_models.numerics.memory import check_memory
from pr_models.results.solution import ConstraintResult

#: A printed solution lists so many states, and gives values to so many digits.
_SHOWN_STATES, _SHOWN_DIGITS = 10, 10
#: It rounds the probabilities or coordinates of an action to so many decimals.
_ACTION_DECIMALS = 4
#: A value counts as near 0 once it is this many times smaller than the smallest reward.
_NEAR_ZERO_RATIO = 100


class Limit(NamedTuple):
    """`sign · (cost − bound) ≤ 0`, or `= 0`."""

    name: str
    cost: Array
    bound: float
    sign: int
    equality: bool


@dataclass(frozen=True, eq=False)
class Task:
    """Maximise `reward`, which is the user's times `sense`, from the distribution `start`.

    `discount` is None for the average. It is 1 for a plain total, which needs an `ending` or a
    `horizon`.
    """

    process: Process
    reward: Array
    sense: int
    discount: float | None
    start: Array
    limits: tuple[Limit, ...]
    ending: Ending | None = None
    horizon: int | None = None

    @classmethod
    def of(
        cls,
        process: Process,
        discount: float | None = None,
        constraints: Mapping[str, Any] | None = None,
        start: Any = None,
        minimize: bool | None = None,
        until: Any = None,
        reach: Any = None,
        horizon: int | None = None,
    ) -> Task:
        ends = {"until": until, "reach": reach, "horizon": horizon}
        discount = _discount(process, discount, [k for k, end in ends.items() if end is not None])
        limits = [
            Limit(name, cost, 0.0, 1, equality)
            for name, (cost, equality) in process.constraints.items()
        ]
        for name, given in (constraints or {}).items():
            with within(f'constraint "{name}"'):
                limits.append(_limit(process, name, given))
        if minimize is None:
            minimize = process.minimize
        sense = -1 if minimize else 1
        weights = _distribution(process.initial if start is None else start, len(process))
        task = cls(process, sense * process.rewards, sense, discount, weights, tuple(limits))
        if horizon is not None:
            return replace(task, horizon=_steps(process, horizon))
        if until is not None:
            with within("until"):
                ending = Ending.until(process, goal_flags(process, until))
            ending.check_start(weights)
            return task._ending_in(ending, np.where(ending.at(ending.ended), 0.0, task.reward))
        if reach is not None:
            is_free = np.ones(len(process.state), bool)
            for limit in limits:
                is_free &= limit.cost == 0
            with within("reach"):
                ending = Ending.reach(process, goal_flags(process, reach), is_free)
            return task._ending_in(ending, np.where(ending.at(ending.goal), sense, 0.0))
        return task

    def _ending_in(self, ending: Ending, reward: Array) -> Task:
        goes_on = ~ending.at(ending.ended)
        limits = tuple(
            limit._replace(cost=np.where(goes_on, limit.cost, 0)) for limit in self.limits
        )
        return replace(self, reward=reward, limits=limits, ending=ending)

    @property
    def criterion(self) -> str:
        """What a value is, in words."""
        if self.ending is not None:
            return "total until the goal" if self.ending.is_required else "chance of the goal"
        if self.discount is None:
            return "gain"
        if self.horizon is None:
            return f"value at discount {self.discount:g}"
        discounted = "" if self.discount == 1 else f" at discount {self.discount:g}"
        return f"total over {plural(self.horizon, 'step')}{discounted}"

    def moves_of(self, coordinates: Sparse) -> Sparse:
        """The transitions of a policy. The row of an ended state is empty."""
        moves = self.process.moves_of(coordinates)
        return moves if self.ending is None else keep_rows(moves, ~self.ending.ended)

    def least_size(self, values: Array) -> float:
        """As the function; but a small chance is held to its own size, since nothing cancels."""
        is_chance = self.ending is not None and not self.ending.is_required
        return EPS if is_chance else least_size(self.reward, values)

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


class MDPCertificate(NamedTuple):
    """A certificate for the maximisation: values, or a gain and a bias; and prices.

    Over a horizon, `values` has a row for each step and one for the end. Under `until` and `reach`
    there may be a `bias`, which is added to the values. Kept apart, it keeps more digits.
    """

    values: Array
    bias: Array | None
    prices: Array


class Switching(NamedTuple):
    """Follow `before`; on each arrival in a state, change to `after` for good with its `chance`."""

    before: Any
    chance: Array
    after: Any


class Provenance(NamedTuple):
    """What is needed beside a solution's public parts to check it again."""

    task: Task
    duals: Mapping[tuple[int, str], Any]  # the multipliers of polytopes, by state and purpose
    requested_gap: float


@dataclass(frozen=True, eq=False, repr=False)
class MDPSolution:
    """The result of `solve_mdp`.

    Attributes:
        status: "optimal" if `gap` is within the one asked for, else "feasible".
        method: the method that ran.
        values: of the returned policy from each state: the gain, the total or the chance. Under
            `until` it is infinite where no policy surely ends, or where the total is unbounded.
        policy: an action for each state; under constraints, an `(S, A)` array of probabilities. If
            some states have a polytope or an oracle, a list with their vectors of coordinates. None
            if the value needs `switching`. Over a horizon, one such policy for each step.
        bias: of the policy, under the average reward.
        value: the mean of `values` over the start distribution.
        bound: no policy has a better `value`.
        gap: the proved distance to the optimum, relative to what the policy would earn if no
            rewards cancelled; without constraints, from the state where that ratio is worst.
        constraints: a `ConstraintResult` for each constraint's name.
        switching: a `Switching` where `policy` is None, as can happen with several chains.
        certificate: the values and prices from which `verify` recomputes the bound.
        notes: what else the solver has to say, such as why it stopped.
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
    certificate: MDPCertificate
    notes: tuple[str, ...]
    _provenance: Provenance

    def __repr__(self) -> str:
        kind = self._provenance.task.criterion
        totals = [
            ("from the start", figure(self.value, _SHOWN_DIGITS)),
            ("bound", figure(self.bound, _SHOWN_DIGITS)),
            ("gap", f"{self.gap:.2g}"),
        ]
        lines = [f"{self.status}: {kind}  ({self.method})", *columns(totals)]
        lines += self._state_lines()
        if self.constraints:
            limits = [(name, r.value, r.limit, r.price) for name, r in self.constraints.items()]
            lines += columns([("constraint", "value", "limit", "price"), *limits], "")
        lines += map(printable, self.notes)
        return "\n".join(lines)

    def _state_lines(self) -> list[str]:
        """A table of the first states, with their values and actions."""
        has_steps = self._provenance.task.horizon is not None
        policy = self.policy[0] if has_steps else self.policy
        rows: list[tuple[Any, ...]] = [
            ("state", "value", "first action" if has_steps else "action")
        ]
        for state in range(min(len(self.values), _SHOWN_STATES)):
            action = None
            if policy is not None:
                action = np.round(policy[state], _ACTION_DECIMALS).tolist()
            rows.append((state, figure(float(self.values[state]), _SHOWN_DIGITS), action))
        lines = list(columns(rows, ""))
        hidden = len(self.values) - _SHOWN_STATES
        if hidden > 0:
            lines.append(f"… and {hidden:,} more states")
        return lines


def least_size(reward: Array, values: Array) -> float:
    """The size that stands in for a value near 0. No large reward that goes unused can raise it."""
    sizes = np.abs(reward)
    smallest = sizes.min(where=sizes > 0, initial=sizes.max())
    return float(max(smallest / _NEAR_ZERO_RATIO, EPS * np.abs(values).max()))


def _discount(process: Process, discount: float | None, ends: list[str]) -> float | None:
    """`ends` names the ways of ending that were given."""
    if len(ends) > 1:
        raise InputError(f"{ends[0]} and {ends[1]} are different criteria: give one of them.")
    if discount is not None:
        discount = number("discount", discount, 0, 1)
    if not ends:
        if discount == 1:
            raise InputError(
                "discount is 1, and it must be below that. For the total reward of a task that "
                "ends, give its goal as until, or its number of steps as horizon. For a task that "
                "goes on for ever, give no discount, which means the long-run average."
            )
        return discount
    if process.implicit:
        state = min(process.implicit)
        raise InputError(
            f"{ends[0]} takes listed actions only, and state {state} has a polytope or an oracle: "
            "list its vertices, or give a discount alone."
        )
    if ends != ["horizon"] and discount not in (None, 1):
        raise InputError(
            f"{ends[0]} takes no discount: leave one out. For a discounted total, let the goal's "
            "states stay put and earn nothing."
        )
    return 1.0 if discount is None else discount


def _steps(process: Process, horizon: int) -> int:
    steps = count("horizon", horizon)
    if steps == 0:
        raise InputError("horizon is 0: give the number of steps, 1 or more.")
    what = f"values and a policy for {steps:,} steps of {len(process):,} states"
    check_memory(24 * steps * len(process), what, "Give a shorter horizon, or a discount alone.")
    return steps


def _limit(process: Process, name: str, given: Any) -> Limit:
    """From the user's `(costs, comparison, bound)`."""
    if not isinstance(given, tuple | list) or len(given) != 3:
        raise InputError('give (costs, "<=", bound).')
    costs, comparison, bound = given
    comparison = one_of("comparison", comparison, ["<=", ">=", "=="])
    sign = -1 if comparison == ">=" else 1
    return Limit(name, process.costs(costs), number("the bound", bound), sign, comparison == "==")


def _distribution(start: Any, size: int) -> Array:
    if start is None:
        return np.full(size, 1 / size)
    if isinstance(start, int | np.integer):
        weights = (np.arange(size) == start).astype(float)
    else:
        weights = as_vector(start)
    are_weights = (np.isfinite(weights) & (weights >= 0)).all() and weights.any()
    if weights.shape != (size,) or not are_weights:
        raise InputError(f"start must be a state from 0 to {size - 1}, or a weight for each state.")
    return weights / weights.sum()


def provenance_of(solution: MDPSolution) -> Provenance:
    return solution._provenance
