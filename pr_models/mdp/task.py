"""A task is an MDP with a criterion, a start and constraints. Its answer is an `MDPSolution`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import InputError, count, number, one_of, plural, within
from pr_models.mdp.chains import Rounded
from pr_models.mdp.compiled import CompiledMDP, CostConstraint
from pr_models.mdp.goal import Goal, goal_flags
from pr_models.mdp.tables import costs_of, distribution, state_values
from pr_models.numerics.arrays import EPS, Array, Sparse, csr, keep_rows
from pr_models.numerics.memory import check_memory

#: A value counts as near 0 once it is this many times smaller than the smallest reward.
_NEAR_ZERO_RATIO = 100
#: Differences and sums of values up to this size do not overflow.
_LARGEST_VALUE = 1e304
#: Roundings for each further action of a state, if `exp` and `log` are good to four of them.
_SOFT_ROUNDINGS = 10


@dataclass(frozen=True, eq=False)
class Task:
    """Maximise `reward`, which is the user's times `sense`, from the distribution `start`.

    `discount` is None for the average. It is 1 for a total reward, up to a `goal` or a `horizon`.

    Attributes:
        terminal: what each state is worth at the end of a horizon, times `sense`.
        target: flags for the states to reach within a horizon. They are absorbing in `transitions`,
            and have the terminal value 1.
        temperature: the weight of the policy's entropy in each state, if it is not 0. It differs
            between states only in an unrolled task.
    """

    mdp: CompiledMDP
    reward: Array
    sense: int
    discount: float | None
    start: Array
    constraints: tuple[CostConstraint, ...]
    goal: Goal | None = None
    horizon: int | None = None
    terminal: Array | None = None
    target: Array | None = None
    temperature: Array | None = None

    @classmethod
    def of(
        cls,
        mdp: CompiledMDP,
        discount: float | None = None,
        constraints: Mapping[str, Any] | None = None,
        start: Any = None,
        minimize: bool | None = None,
        until: Any = None,
        reach: Any = None,
        horizon: int | None = None,
        terminal: Any = None,
        temperature: float | None = None,
    ) -> Task:
        has_no_end = until is None and reach is None and horizon is None
        if has_no_end and mdp.is_terminal.any() and isinstance(discount, Real) and discount == 1:
            until = mdp.is_terminal
        ends = {"until": until, "reach": reach, "horizon": horizon}
        discount = _discount(mdp, discount, [k for k, end in ends.items() if end is not None])
        if terminal is not None and (horizon is None or reach is not None):
            raise InputError("terminal is for the end of a horizon: give one, and no goal.")
        added = (_constraint(mdp, name, given) for name, given in (constraints or {}).items())
        stated = (*mdp.constraints, *added)
        minimize = mdp.minimize if minimize is None else minimize
        sense = -1 if minimize else 1
        weights = distribution(mdp, mdp.initial if start is None else start)
        task = cls(mdp, sense * mdp.rewards, sense, discount, weights, stated)
        if horizon is not None:
            task = task._over(_steps(mdp, horizon), terminal, reach)
        elif until is not None:
            task = task._up_to(Goal.until(mdp, goal_flags("until", mdp, until)))
        elif reach is not None:
            task = task._up_to(Goal.reach(mdp, goal_flags("reach", mdp, reach), stated))
        return task if temperature is None else task._softened(temperature)

    def _over(self, horizon: int, terminal: Any, reach: Any) -> Task:
        if reach is None:
            with within("terminal"):
                at_end = state_values(self.mdp, terminal)
            return replace(self, horizon=horizon, terminal=self.sense * at_end)
        target = goal_flags("reach", self.mdp, reach)
        return replace(
            self,
            reward=np.zeros(len(self.reward)),
            constraints=self.constraints_with(lambda c: np.where(target[self.mdp.state], 0, c)),
            horizon=horizon,
            terminal=np.where(target, float(self.sense), 0),
            target=target,
        )

    def _softened(self, temperature: float) -> Task:
        if number("temperature", temperature, 0) == 0:
            return self
        if self.discount is None or self.goal is not None or self.target is not None:
            raise InputError("temperature needs a discount or a horizon, and no until or reach.")
        _check_listed(self.mdp, "temperature")
        # The soft maximum of values that have overflowed would be no policy at all.
        best = self.mdp.graph.highest(self.reward)
        if max(np.abs(best).max(), temperature) > _LARGEST_VALUE / self.effective_horizon:
            raise InputError(
                "the values could overflow. Divide the rewards and the temperature alike."
            )
        return replace(self, temperature=np.full(len(self.mdp), float(temperature)))

    def _up_to(self, goal: Goal) -> Task:
        """A terminal state pays no cost. It earns nothing, but for 1 in the goal of `reach`."""
        goal.check_start(self.start, self.mdp)
        goes_on = ~goal.at(goal.terminal)
        if goal.must_reach:
            reward = np.where(goes_on, self.reward, 0.0)
        else:
            reward = np.where(goal.at(goal.states), self.sense, 0.0)
        constraints = self.constraints_with(lambda cost: np.where(goes_on, cost, 0))
        return replace(self, reward=reward, constraints=constraints, goal=goal)

    def constraints_with(self, changed: Callable[[Array], Array]) -> tuple[CostConstraint, ...]:
        return tuple(item._replace(cost=changed(item.cost)) for item in self.constraints)

    @property
    def effective_horizon(self) -> float:
        """The number of steps of a soft task, or their discounted number if they never end."""
        assert self.discount is not None
        return self.horizon or 1 / (1 - self.discount)

    @property
    def criterion(self) -> str:
        """What a value is, in words."""
        if self.goal is not None:
            return "total until the goal" if self.goal.must_reach else "chance of the goal"
        if self.discount is None:
            return "gain"
        soft = "" if self.temperature is None else f" and temperature {self.temperature[0]:g}"
        if self.horizon is None:
            return f"value at discount {self.discount:g}{soft}"
        steps = plural(self.horizon, "step")
        if self.target is not None:
            return f"chance of the goal within {steps}"
        discounted = "" if self.discount == 1 and not soft else f" at discount {self.discount:g}"
        return f"total over {steps}{discounted}{soft}"

    @cached_property
    def transitions(self) -> Sparse:
        """Of each action, but that the `target` is never left."""
        table = self.mdp.transitions
        if self.target is None:
            return table
        stays = self.target[self.mdp.state]
        loops = csr(1, np.flatnonzero(stays), self.mdp.state[stays], table.shape)
        return keep_rows(table, ~stays) + loops

    def transitions_of(self, coordinates: Sparse) -> Sparse:
        """The transitions of a policy. The row of a terminal state is empty."""
        transitions = self.mdp.transitions_of(coordinates)
        return transitions if self.goal is None else keep_rows(transitions, ~self.goal.terminal)

    def least_size(self, values: Array) -> float:
        """As the function; but a small chance is held to its own size, since nothing cancels."""
        if self.target is not None or (self.goal is not None and not self.goal.must_reach):
            return EPS
        entropy = 0.0 if self.temperature is None else self.temperature.min() / _NEAR_ZERO_RATIO
        return max(least_size(self.reward, values), entropy)

    def soft_maximum(self, scores: Array) -> tuple[Rounded, Array]:
        """Of the scores `q` of each state's actions, and the policy that attains it:

            max_π (π·q + τ H(π)) = τ log Σ_a exp(q_a / τ),    at  π_a ∝ exp(q_a / τ).

        Like the maximum, it is monotone and commutes with adding a constant, so all bounds hold.
        """
        assert self.temperature is not None
        state = self.mdp.state
        starts = self.mdp.starts
        top = np.maximum.reduceat(scores, starts[:-1])
        with np.errstate(over="ignore"):  # an exponent of −∞ gives the weight 0
            weights = np.exp((scores - top[state]) / self.temperature[state])
        totals = np.add.reduceat(weights, starts[:-1])
        value = top + self.temperature * np.log(totals)
        error = EPS * (_SOFT_ROUNDINGS * (np.diff(starts) - 1) * self.temperature + np.abs(value))
        return Rounded(value, error), weights / totals[state]

    def entropy_bonus(self, policy: Array) -> Array | float:
        """`−τ log π_a` for each action that is taken. Its mean in a state is `τ H(π)`."""
        if self.temperature is None:
            return 0.0
        return -self.temperature[self.mdp.state] * np.log(np.where(policy > 0, policy, 1))

    def lagrangian(self, multipliers: Array) -> Rounded:
        """`r − Σ_k λ_k c_k` for each coordinate."""
        reward = self.reward
        if not self.constraints:
            return Rounded(reward, np.broadcast_to(0.0, len(reward)))
        gross = np.abs(reward)
        for multiplier, constraint in zip(multipliers.tolist(), self.constraints, strict=True):
            reward = reward - multiplier * constraint.sign * constraint.cost
            gross += np.abs(multiplier * constraint.cost)
        return Rounded(reward, EPS * (len(self.constraints) + 1) * gross)


class MDPCertificate(NamedTuple):
    """A certificate for the maximisation: values, or a gain and a bias; and the multipliers of the
    constraints, as `prices`.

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


def least_size(reward: Array, values: Array) -> float:
    """The size that stands in for a value near 0. No large reward that goes unused can raise it."""
    return float(max(smallest_reward(reward) / _NEAR_ZERO_RATIO, EPS * np.abs(values).max()))


def smallest_reward(reward: Array) -> float:
    """The least size of a reward that is not 0, if there is one."""
    sizes = np.abs(reward)
    return float(sizes.min(where=sizes > 0, initial=sizes.max()))


def _discount(mdp: CompiledMDP, discount: float | None, ends: list[str]) -> float | None:
    """`ends` names those of `until`, `reach` and `horizon` that were given."""
    if len(ends) > 1 and ends[0] == "until":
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
    _check_listed(mdp, ends[0])
    if ends != ["horizon"] and discount not in (None, 1):
        raise InputError(
            f"{ends[0]} takes no discount: leave one out. For a discounted total, let the goal's "
            "states stay put and earn nothing."
        )
    return 1.0 if discount is None else discount


def _check_listed(mdp: CompiledMDP, keyword: str) -> None:
    if mdp.implicit:
        state = min(mdp.implicit)
        raise InputError(
            f"{keyword} takes listed actions only, and state {state} has a polytope or an oracle: "
            "list its vertices, or give a discount alone."
        )


def _steps(mdp: CompiledMDP, horizon: int) -> int:
    steps = count("horizon", horizon)
    if steps == 0:
        raise InputError("horizon is 0: give the number of steps, 1 or more.")
    what = f"values and a policy for {steps:,} steps of {len(mdp):,} states"
    check_memory(32 * steps * len(mdp), what, "Give a shorter horizon, or a discount alone.")
    return steps


def _constraint(mdp: CompiledMDP, name: str, given: Any) -> CostConstraint:
    """From the user's `(costs, comparison, bound)`."""
    with within(f'constraint "{name}"'):
        if not isinstance(given, tuple | list) or len(given) != 3:
            raise InputError('give (costs, "<=", bound).')
        costs, comparison, bound = given
        comparison = one_of("comparison", comparison, ["<=", ">=", "=="])
        sign = -1 if comparison == ">=" else 1
        cost = costs_of(mdp, costs)
        return CostConstraint(name, cost, number("the bound", bound), sign, comparison == "==")
