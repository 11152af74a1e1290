"""The exact total rewards of an MDP, up to a goal or a horizon, and the slips made there.

If an end component earns nothing, the Bellman equation has many solutions, and a residual of 0
proves nothing.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from pr_models.errors import plural
from pr_models.mdp.chains import AbsorbingChain, drift
from pr_models.mdp.solution import MDPSolution
from pr_models.mdp.task import Task, smallest_reward
from pr_models.numerics.arrays import Array, first_flagged, keep_rows, mask_of
from pr_models.solvers.certificates.mdp.policy import PolicyChain
from pr_models.solvers.studies.diagnosis import Diagnosis, Slip, opposite_sense
from pr_models.solvers.studies.mdp.exact_values import ExactBias, ExactValues, chain_of

#: Rewards cancel around an end component if they do so to this fraction of the smallest reward.
_CANCELLED = 1e-9


def exact_values(task: Task, subject: Any, tolerance: float) -> ExactValues:
    """Of the optimal solution, or of a policy."""
    if task.horizon is not None:
        return ExactHorizon(task, subject, tolerance)
    if task.goal is not None:
        return ExactTotals(task, subject, tolerance)
    return (ExactBias if task.discount is None else ExactValues)(task, subject, tolerance)


class ExactTotals(ExactValues):
    """For `until` and `reach`. In the Bellman operator, a terminal state earns its value once."""

    def __init__(self, task: Task, subject: MDPSolution | Array, tolerance: float) -> None:
        super().__init__(task, subject, tolerance)
        assert task.goal is not None
        self.goal = goal = task.goal
        self.allowed = tolerance * self.size
        self._goes_on = self.is_finite & ~goal.terminal
        self._usable = goal.usable & goal.at(self.is_finite)
        goes_on = goal.at(self._goes_on)
        reward = np.where(self._usable, task.reward, -np.inf)
        self.reward = np.where(goes_on, reward, goal.at(self.values))
        self.transitions = keep_rows(task.transitions, goes_on)
        self.first_iterate = np.where(self._goes_on, 0, self.values)

    def greedy(self, q: Array) -> Array:
        """Where the greedy policy would be improper, a tie is broken towards the goal."""
        graph = self.goal.graph
        weights = super().greedy(q)
        is_avoided = self.task.reward[self.goal.at(self.goal.states)].min() < 0
        if is_avoided or self.weights is not None:
            return weights
        greedy = np.flatnonzero(weights[0])
        may_end = graph.ancestors(self.goal.states, weights[0] > 0)
        least = q[0, greedy] - 2 * self.allowed
        onward = graph.towards(may_end, self._usable & (q[0] >= least[graph.state]))
        return mask_of(np.where(onward >= 0, onward, greedy), q.shape[1])[None].astype(float)

    def cause(self, given: Array, expected: Array, other: Slip) -> str | None:
        values = given[0]
        is_right = np.isclose(values, self.true_values, rtol=0, atol=self.allowed)
        if is_right[self._goes_on].all():
            state = int(np.argmin(is_right))
            right = self.task.sense * self.true_values[state] + 0.0
            name = self.task.mdp.states.phrase(state)
            return f"only the terminal states are off: {name} is worth {right:g}."
        values = np.where(self.is_finite, values, 0)
        diagnosis = self.diagnosis(values, self.values, self.size)
        return self._wrong_fixed_point(diagnosis) or super().cause(values[None], expected, other)

    def cause_of_loss(self, weights: Array, loses: Array) -> str | None:
        own = chain_of(self.task, weights)
        assert isinstance(own, PolicyChain) and isinstance(own.chain, AbsorbingChain)
        is_closed = own.chain.closed & loses
        free = first_flagged(is_closed & self._free_states(weights[0] > 0))
        state = first_flagged(is_closed) if free is None else free
        if state is None:
            return None
        cause = f"the policy never leaves a cycle through {self.task.mdp.states.phrase(state)}"
        if free is None:
            return f"{cause}, so it misses the goal."
        return (
            f"{cause}. A step on a free cycle ties with the best action, so break ties towards the "
            "goal."
        )

    def _wrong_fixed_point(self, diagnosis: Diagnosis) -> str | None:
        """If the values are a fixed point that a free cycle sustains, or are on the way to one."""
        is_free = self._free_states(self._usable)
        if self.weights is not None or not is_free.any():
            return None
        limit = diagnosis.limit(self.operator)
        if limit is None:
            return None
        errors = np.abs(limit - self.values)
        state = first_flagged(is_free & (errors > self.allowed) & (errors >= errors.max() / 2))
        if state is None:
            return None
        if not diagnosis.reproduces(limit, self.tolerance):
            iteration = self.operator, self.first_iterate, self.discount
            stops = [*diagnosis.early_stop(*iteration), *diagnosis.early_stop_in_place(*iteration)]
            if not any(diagnosis.reproduces(slip.values) for slip in stops):
                return None
        return (
            f"the wrong fixed point: a cycle through {self.task.mdp.states.phrase(state)} costs "
            "nothing, so a step keeps any value there. Merge each free end component into one "
            "state, or start from the values of "
            f"{'a proper policy' if self.goal.must_reach else 'a chance of 0'}."
        )

    def _free_states(self, actions: Array) -> Array:
        """Those of the end components of these actions whose rewards are 0, or cancel."""
        graph = self.goal.graph
        reward = self.task.reward
        advantages = reward + drift(graph.transitions, graph.state, self.values).value
        is_optimal = advantages >= -_CANCELLED * smallest_reward(reward)
        usable = actions & self._usable
        earn_nothing = graph.end_components(usable & (reward == 0))
        return earn_nothing.states | graph.end_components(usable & is_optimal).states


class ExactHorizon(ExactValues):
    """For a horizon. A table of values may have one more row for the end, or only the first."""

    def __init__(self, task: Task, subject: MDPSolution | Array, tolerance: float) -> None:
        super().__init__(task, subject, tolerance)
        self.terminal = np.asarray(task.terminal)
        self.table = self.backward_induction()
        policy = self.greedy(self.backed_up(self.table))
        sizes = {"reward": np.abs(self.reward), "terminal": np.abs(self.terminal)}
        gross = self.varied(weights=policy, **sizes).backward_induction()
        self.sizes = np.maximum(gross, task.least_size(gross))

    def expected_q(self, expected: Array) -> Array:
        return self.backed_up(self.table)

    def backed_up(self, given: Array) -> Array:
        """For every step. The exact values stand in for the rows that are not given."""
        ahead = np.vstack([given[1:], self.table[len(given) :]])
        return np.array([self.scores(values) for values in ahead])

    def cause(self, given: Array, expected: Array, other: Slip) -> str | None:
        diagnosis = self.diagnosis(given, expected, self.sizes[: len(given)])
        return diagnosis.cause(chain(self.slips(diagnosis), [other]))

    def slips(self, diagnosis: Diagnosis) -> Iterator[Slip]:
        table = self.table
        rows = len(diagnosis.given)
        steps = len(table) - 1
        cause = "the rows count the steps that are left. Reverse them, so that step 0 leads."
        yield Slip(cause, table[:rows][::-1])
        shorter = np.vstack([table[1:], table[-1]])
        longer = np.vstack([self.operator(table[0]), table])
        for count, other in (steps - 1, shorter), (steps + 1, longer):
            cause = (
                f"the horizon is off by one: these are the values for {plural(count, 'step')}, not "
                f"{steps}. Start from the end, and take exactly {plural(steps, 'step')} back."
            )
            yield Slip(cause, other[:rows])
        yield from diagnosis.conventions(1.0)
        variants = list(self.variants())
        if self.terminal.any():
            cause = "the terminal values are left out: the backward induction starts from 0."
            variants.append((cause, self.varied(terminal=0 * self.terminal)))
        if self.discount != 1:
            variants.append((self.other_discount(1), self.varied(discount=1.0)))
        for cause, variant in variants:
            yield Slip(cause, variant.backward_induction()[:rows])
        opposite = self.varied(reward=-self.reward, terminal=-self.terminal)
        cause = f"{opposite_sense(self.task.sense)} Check `minimize`."
        yield Slip(cause, -opposite.backward_induction()[:rows])

    def backward_induction(self) -> Array:
        values = [self.terminal]
        for step in reversed(range(self.task.horizon or 0)):
            values.append(self.value_of(self.scores(values[-1]), step))
        return np.array(values[::-1])
