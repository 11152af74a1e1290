"""The exact values of an infinite-horizon MDP, to hold someone's values and policy against.

They are the optimal values, or those of a given policy. A value's error is relative to its *size*:
what that policy would earn from its state if no rewards cancelled, as in the gap of a solution.

All values here are those of a maximisation. A *table* has a row for each step of a horizon, and one
row otherwise. A policy is a table of `weights`: the probability of each state's each action.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import chain
from typing import Any, Self

import numpy as np

from pr_models.mdp.solution import MDPSolution, action_values, provenance_of
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import Array, mask_of
from pr_models.solvers.certificates.mdp.policy import HorizonChain, PolicyChain, policy_chain
from pr_models.solvers.mdp.howard import average_policy_iteration, gain_drift
from pr_models.solvers.mdp.unconstrained import objectives, shown
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run
from pr_models.solvers.studies.diagnosis import Diagnosis, Slip, opposite_sense

#: An action counts as lowering the gain only if it does so by this many widths of a tie.
_GAIN_TIES = 1000
#: Oracles are asked for better actions at most this many times.
_MOST_ROUNDS = 1000


def chain_of(task: Task, weights: Array) -> PolicyChain | HorizonChain:
    is_mixed = bool(np.count_nonzero(weights) > len(weights) * len(task.mdp))
    policy = [shown(task.mdp, row, is_mixed) for row in weights]
    return policy_chain(task, policy if task.horizon else policy[0])


class ExactValues:
    """For the discounted total. Each other criterion overrides what differs.

    `subject` is the optimal solution, or a policy. Where `true_values` is infinite, `values` is 0.
    `table` is what right code gives: the true values, or else a bias. `sizes` goes with it.
    """

    is_bias = False

    def __init__(self, task: Task, subject: MDPSolution | Array, tolerance: float) -> None:
        self.task = task
        self.tolerance = tolerance
        self.discount = 1.0 if task.discount is None else task.discount
        self.known = Vertices(task.mdp)
        self.weights: Array | None = None
        if isinstance(subject, MDPSolution):
            self.true_values = task.sense * subject.values
            self.size = provenance_of(subject).sizes
            bias = None if subject.bias is None else task.sense * subject.bias
        else:
            self.weights = subject
            totals = chain_of(task, subject).totals()
            self.true_values = totals.earnings
            self.size = np.maximum(totals.gross, task.least_size(totals.gross))
            bias = totals.bias
        self.is_finite = np.isfinite(self.true_values)
        self.values = np.where(self.is_finite, self.true_values, 0)
        self.table = self.true_values[None]
        self.sizes = self.size[None]
        if bias is not None:  # its size is its span, and at least that of one step's reward
            self.table = bias[None]
            self.sizes = np.full(self.table.shape, max(np.ptp(bias), self.size.max()))
        self.reward = task.reward
        self.transitions = task.transitions
        self.first_iterate = np.zeros(len(self.values))

    def expected(self, given: Array) -> Array:
        """The exact table for this table of values."""
        return self.table[: len(given)]

    def expected_q(self, expected: Array) -> Array:
        """The table of action values that goes with such an exact table."""
        return action_values(self.task, expected[0], self.values if self.is_bias else None)[None]

    def backed_up(self, given: Array) -> Array:
        """The table of action values that one Bellman step gives from these values."""
        return self.scores(np.where(self.is_finite, given[0], 0))[None]

    def scores(self, values: Array) -> Array:
        """`r + γ P v` for each known action, once any oracles have been asked for their best."""
        scores = self.reward + self.discount * (self.transitions @ values)
        self.known.generate([scores])
        return self.known.of_actions(scores)

    def choice(self, scores: Array, step: int = 0) -> Array:
        """The weights that the Bellman operator gives to actions with these scores."""
        if self.weights is not None:
            return self.weights[step]
        if self.task.temperature is not None:
            return self.task.soft_maximum(scores)[1]
        return mask_of(self.known.graph.best(np.fmax(scores, -np.inf)), len(scores))

    def value_of(self, scores: Array, step: int = 0) -> Array:
        """Each state's value, from the scores of its actions."""
        if self.weights is None and self.task.temperature is None:
            return self.known.graph.highest(scores)
        weights = self.choice(scores, step)
        earned = np.where(weights > 0, weights * (scores + self.task.entropy_bonus(weights)), 0)
        return np.add.reduceat(earned, self.known.graph.starts[:-1])

    def operator(self, values: Array) -> Array:
        return self.value_of(self.scores(values))

    def greedy(self, q: Array) -> Array:
        """The policy that is greedy for a table of action values."""
        return np.array([self.choice(row, step) for step, row in enumerate(q)], float)

    def cause(self, given: Array, expected: Array, other: Slip) -> str | None:
        """Why this table of values is wrong. The caller knows of one `other` slip."""
        diagnosis = self.diagnosis(given[0], self.values, self.size)
        return diagnosis.cause(chain(self.slips(diagnosis), [other]))

    def cause_of_loss(self, weights: Array, loses: Array) -> str | None:
        return None

    def diagnosis(self, given: Array, exact: Array, size: Array | float) -> Diagnosis:
        is_slow = bool(self.known.oracles)
        return Diagnosis(given, exact, size, self.tolerance, self.task.sense, are_costly=is_slow)

    def slips(self, diagnosis: Diagnosis) -> Iterator[Slip]:
        for cause, variant in self.variants():
            yield Slip(cause, diagnosis.fixed_point(variant.operator))
        yield from diagnosis.conventions(self.discount)
        yield from diagnosis.early_stop(self.operator, self.first_iterate, self.discount)
        yield from self.other_discounts(diagnosis)
        yield from diagnosis.early_stop_in_place(self.operator, self.first_iterate, self.discount)
        yield from diagnosis.any_factor()
        yield self.worst_actions(diagnosis)

    def variants(self) -> Iterator[tuple[str, Self]]:
        """Other Bellman operators that code may have by mistake, each with its slip in words."""
        task = self.task
        if task.mdp.ignoring_done is not None:
            cause = "`done` is ignored. When an episode ends, add the reward and no next value."
            yield cause, self.varied(transitions=task.mdp.ignoring_done)
        if task.temperature is None:
            return
        cause = "the entropy is left out: these are the values for a temperature of 0."
        yield cause, self.varied(task=replace(task, temperature=None))
        wanted = task.temperature[0]
        for used in {1.0, 1 / wanted} - {wanted}:
            cause = f"the values are those for a temperature of {used:.9g}, not {wanted:g}."
            yield cause, self.varied(task=replace(task, temperature=np.full(len(task.mdp), used)))

    def varied(self, **parts: Any) -> Self:
        variant = copy(self)
        vars(variant).update(parts)
        return variant

    def other_discounts(self, diagnosis: Diagnosis) -> Iterator[Slip]:
        return diagnosis.other_discounts(
            lambda used: self.varied(discount=used).operator, self.discount, self.other_discount
        )

    def other_discount(self, used: float) -> str:
        wanted = "the long-run average" if self.task.discount is None else f"{self.discount:g}"
        return f"the values are those for a discount of {used:.9g}, not {wanted}."

    def worst_actions(self, diagnosis: Diagnosis) -> Slip:
        """The slip of a forgotten `minimize`, on either side."""
        opposite = self.varied(reward=np.where(self.reward == -np.inf, -np.inf, -self.reward))
        limit = diagnosis.fixed_point(lambda values: -opposite.operator(-values))
        return Slip(f"{opposite_sense(self.task.sense)} Check `minimize`.", limit)


class ExactBias(ExactValues):
    """For the average reward. `values` holds the gains, and what is given is a bias.

    With several recurrent classes, the optimality equations leave each a constant of its own. So a
    bias is held against the solution that policy iteration finds from it.
    """

    is_bias = True

    def expected(self, given: Array) -> Array:
        found = self._solution_from(given[0])
        if found is None:
            found = self._solution_from(self.table[0])
        return self.table if found is None else found[None]

    def backed_up(self, given: Array) -> Array:
        advantages = self._advantages(given[0])
        return (advantages + given[0, self.known.graph.state])[None]

    def cause(self, given: Array, expected: Array, other: Slip) -> str | None:
        as_total = self.diagnosis(given[0], expected[0], self.sizes[0, 0])
        gains = Slip("the values are the gains. Give the bias, or relative values.", self.values)
        totals = [gains, *self.other_discounts(as_total)]
        as_bias = replace(as_total, is_bias=True)
        return as_total.cause(totals) or as_bias.cause(chain(self.slips(as_bias), [other]))

    def slips(self, diagnosis: Diagnosis) -> Iterator[Slip]:
        yield from diagnosis.conventions(1.0)
        for slip in diagnosis.early_stop(self.operator, self.first_iterate, 1.0):
            # On a periodic chain, or with several gains, more iterations would not help.
            if diagnosis.reproduces(slip.values) and diagnosis.limit(self.operator) is not None:
                yield slip
        yield self.worst_actions(diagnosis)

    def _solution_from(self, bias: Array) -> Array | None:
        """None if policy iteration does not converge."""
        known = self.known
        if self.weights is not None:
            return chain_of(self.task, self.weights).totals(guess=bias).bias
        graph = None
        for _ in range(_MOST_ROUNDS):
            advantages = self._advantages(bias)
            if known.graph is graph:  # no oracle had a new vertex
                return bias
            graph = known.graph
            found, has_converged = average_policy_iteration(
                graph, known.of_actions(self.reward), Run(), graph.best(advantages), start=bias
            )
            if found.bias is None or not has_converged:
                return None
            bias = found.bias
        return None

    def _advantages(self, bias: Array) -> Array:
        """`r + P h − h − g`. As in the optimality equations, an action must keep the gain."""
        known = self.known
        certificate = MDPCertificate(self.values, bias, np.zeros(0))
        task = replace(self.task, constraints=())
        known.generate(objectives(known, task, certificate))
        advantages = known.of_actions(objectives(known, task, certificate)[-1])
        if self.weights is not None:
            return advantages
        rise, tie = gain_drift(known.graph, self.values)
        return np.where(rise < -_GAIN_TIES * tie, -np.inf, np.fmax(advantages, -np.inf))
