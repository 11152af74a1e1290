"""The exact total rewards of an MDP, up to a goal or a horizon, and the slips made there.

If an end component earns nothing, the Bellman equation has many solutions, and a residual of 0
proves nothing.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from pr_models.errors import InputError, notices, plural
from pr_models.mdp.chains import AbsorbingChain, drift
from pr_models.mdp.goal import Goal
from pr_models.mdp.task import least_size, smallest_reward
from pr_models.numerics.arrays import Array, first_flagged, mask_of
from pr_models.solvers.certificates.mdp.policy import PolicyChain
from pr_models.solvers.studies.diagnosis import Diagnosis, Slip, opposite_sense
from pr_models.solvers.studies.mdp.exact_values import ExactValues, ValueErrors

#: Rewards cancel around an end component if they do so to this fraction of the smallest reward.
_CANCELLED = 1e-9


class ExactTotals(ExactValues):
    """For `until` and `reach`."""

    @cached_property
    def goal(self) -> Goal:
        assert self.task.goal is not None
        return self.task.goal

    def read(self, values: Array) -> Array:
        """A state with no finite optimum is left out if it cannot be reached, as a wall cannot."""
        values = super().read(values)
        exact = self.task.sense * self.solution.values
        if self.is_finite.all():
            return values
        is_left_out = ~self.is_finite & ~self.goal.reachable(self.task.start > 0)
        if (values != exact)[is_left_out].any():
            notices.info(
                f"The audit leaves out {plural(int(is_left_out.sum()), 'state')} with no finite "
                "value, to which no path leads from the start."
            )
        return np.where(is_left_out, exact, values)

    def errors(self, given: Array) -> ValueErrors:
        found = super().errors(np.where(self.is_finite, given, 0))
        is_false = ~self.is_finite & (given != self.task.sense * self.solution.values)
        errors = np.where(is_false, np.inf, found.of_values)
        return found._replace(of_values=errors, largest=float(errors.max()))

    def earnings(self, policy: Any) -> tuple[Array, Array]:
        chain = PolicyChain(self.task, policy)
        totals = chain.values(self.task.reward).values
        earned = np.where(chain.has_no_total(self.task.reward), -np.inf, totals)
        return earned, np.where(self.is_finite, totals, self.task.sense * self.solution.values)

    def greedy_earnings(self, given: Array) -> Array:
        actions = self.greedy(np.where(self.is_finite, given, 0))
        return self.earnings(self.task.mdp.action[actions])[0]

    def greedy(self, values: Array) -> Array:
        """Where the greedy policy would be improper, a tie is broken towards the goal."""
        graph = self.goal.graph
        advantages = self._advantages(values)
        greedy = self.known.best(advantages)
        if self.task.reward[self.goal.at(self.goal.states)].min() < 0:  # the goal is avoided
            return greedy
        may_end = graph.ancestors(self.goal.states, mask_of(greedy, len(advantages)))
        least = advantages[greedy] - 2 * self.allowed
        onward = graph.towards(may_end, self._usable & (advantages >= least[graph.state]))
        return np.where(onward >= 0, onward, greedy)

    def step(self, values: Array, discount: float) -> tuple[Array, Array]:
        ahead = self.known.transitions @ values
        scores = np.where(self._usable, self.task.reward + discount * ahead, -np.inf)
        best = self.known.best(scores)
        reward = np.where(self._goes_on, self.task.reward[best], self.values)
        return reward, np.where(self._goes_on, ahead[best], 0)

    def cause(self, given: Array) -> str | None:
        is_wrong = ~(self.errors(given).of_values <= self.allowed)
        if not (is_wrong & self._goes_on).any():
            state = int(np.argmax(is_wrong))
            right = self.solution.values[state]
            return f"only the terminal states are off: state {state} is worth {right:g}."
        given = np.where(self.is_finite, given, 0)
        diagnosis = self.diagnosis(given, self.values, self.size)
        return self._wrong_fixed_point(diagnosis) or diagnosis.cause(self.slips(diagnosis))

    def cause_of_loss(self, policy: Any, loss: Array) -> str | None:
        chain = PolicyChain(self.task, policy)
        assert isinstance(chain.chain, AbsorbingChain)
        is_closed = chain.chain.closed[: len(loss)] & (loss > self.allowed)
        is_taken = mask_of(chain.coordinates.indices, len(self.task.reward))
        free = first_flagged(is_closed & self._free_states(is_taken))
        if free is not None:
            return (
                f"the policy never leaves a cycle through state {free}. A step on a free cycle "
                "ties with the best action, so break ties towards the goal."
            )
        state = first_flagged(is_closed)
        if state is None:
            return None
        return f"the policy never leaves a cycle through state {state}, so it misses the goal."

    @property
    def first_iterate(self) -> Array:
        return np.where(self._goes_on, 0, self.values)

    def _wrong_fixed_point(self, diagnosis: Diagnosis) -> str | None:
        """If the values are a fixed point that a free cycle sustains, or are on the way to one."""
        is_free = self._free_states(self._usable)
        limit = diagnosis.limit(self.operator) if is_free.any() else None
        if limit is None:
            return None
        errors = np.abs(limit - self.values)
        state = first_flagged(is_free & (errors > self.allowed) & (errors >= errors.max() / 2))
        if state is None:
            return None
        if not diagnosis.reproduces(limit, self.tolerance):
            iterates = (slip.values for slip in self.early_stops(diagnosis))
            if not any(map(diagnosis.reproduces, iterates)):
                return None
        return (
            f"the wrong fixed point: a cycle through state {state} costs nothing, so a step keeps "
            "any value there. Merge each free end component into one state, or start from the "
            f"values of {'a proper policy' if self.goal.must_reach else 'a chance of 0'}."
        )

    def _free_states(self, actions: Array) -> Array:
        """Those of the end components of these actions whose rewards are 0, or cancel."""
        graph = self.goal.graph
        reward = self.task.reward
        is_optimal = self._advantages(self.values) >= -_CANCELLED * smallest_reward(reward)
        earn_nothing = graph.end_components(actions & self._usable & (reward == 0))
        return earn_nothing.states | graph.end_components(actions & is_optimal).states

    def _advantages(self, values: Array) -> Array:
        ahead = drift(self.known.transitions, self.known.state, values).value
        return np.where(self._usable, self.task.reward + ahead, -np.inf)

    @cached_property
    def _goes_on(self) -> Array:
        return self.is_finite & ~self.goal.terminal

    @cached_property
    def _usable(self) -> Array:
        return self.goal.usable & self.goal.at(self.is_finite)


class ExactHorizon(ExactValues):
    """For a horizon. Values have a row for each step and one for the end, or only the first."""

    def read(self, values: Array) -> Array:
        """pymdptoolbox has a column for each step."""
        rows, states = self._table.shape
        for table in np.atleast_2d(values), values.T:
            has_shape = table.shape in ((1, states), (rows - 1, states), (rows, states))
            if has_shape and np.isfinite(table).all():
                return table
        raise InputError(
            f"give one finite value for each of the {states:,} states, or a row of them for each "
            f"of the {rows - 1:,} steps, and perhaps one for the end. These have the shape "
            f"{values.shape}."
        )

    def errors(self, given: Array) -> ValueErrors:
        """Each state is judged at the step where its relative error is largest."""
        table = np.atleast_2d(given)
        steps = len(table)
        errors = np.abs(table - self._table[:steps])
        ahead = self._ahead(table)[:steps]
        residuals = np.abs(np.array([*map(self.operator, ahead)]) - table[: len(ahead)])
        allowed = self.tolerance * self._sizes[:steps]
        at = (errors - allowed).argmax(axis=0), np.arange(table.shape[1])
        return ValueErrors(errors[at], residuals.max(axis=0), allowed[at], float(errors.max()))

    def earnings(self, policy: Any) -> tuple[Array, Array]:
        """One action for each state is taken at every step."""
        if np.ndim(policy) == 1:
            policy = [policy] * (len(self._table) - 1)
        return super().earnings(policy)

    def greedy_earnings(self, given: Array) -> Array:
        policy = [self.task.mdp.action[self.greedy(row)] for row in self._ahead(given)]
        return self.earnings(policy)[0]

    def cause(self, given: Array) -> str | None:
        steps = len(given)
        diagnosis = self.diagnosis(given, self._table[:steps], self._sizes[:steps])
        return diagnosis.cause(self.slips(diagnosis))

    def slips(self, diagnosis: Diagnosis) -> Iterator[Slip]:
        table = self._table
        rows = len(diagnosis.given)
        steps = len(table) - 1
        cause = (
            "the rows count the steps that are left. Reverse them, so that the first step leads."
        )
        yield Slip(cause, table[:rows][::-1])
        shorter = np.vstack([table[1:], table[-1]])
        longer = np.vstack([self.operator(table[0]), table])
        for count, other in (steps - 1, shorter), (steps + 1, longer):
            cause = (
                f"the horizon is off by one: these are the values for {plural(count, 'step')}, not "
                f"{steps}. Start from 0 at the end, and take exactly {plural(steps, 'step')} back."
            )
            yield Slip(cause, other[:rows])
        yield from diagnosis.conventions(1.0)
        cause = f"{opposite_sense(self.task.sense)} Check `minimize`."
        yield Slip(cause, -self._backward_induction(-self.task.reward)[0][:rows])

    def _ahead(self, given: Array) -> Array:
        """The values after each step: as given, and exact where they are not given."""
        return np.vstack([given[1:], self._table[len(given) :]])

    @cached_property
    def _optimum(self) -> tuple[Array, Array]:
        return self._backward_induction(self.task.reward)

    @property
    def _table(self) -> Array:
        return self._optimum[0]

    @cached_property
    def _sizes(self) -> Array:
        gross = self._optimum[1]
        return np.maximum(gross, least_size(self.task.reward, gross))

    def _backward_induction(self, reward: Array) -> tuple[Array, Array]:
        """The optimal values at each step, and what they would be if no rewards cancelled."""
        assert self.task.horizon is not None
        transitions = self.known.transitions
        values, gross = np.zeros((2, self.task.horizon + 1, len(self.values)))
        for step in reversed(range(self.task.horizon)):
            scores = reward + self.discount * (transitions @ values[step + 1])
            best = self.known.best(scores)
            values[step] = scores[best]
            ahead = transitions @ gross[step + 1]
            gross[step] = np.abs(reward[best]) + self.discount * ahead[best]
        return values, gross
