"""The exact values of an infinite-horizon MDP, to hold someone's values and policy against.

A value's error is relative to its *size*: what the optimal policy would earn from that state if no
rewards cancelled, as in the gap of a solution. All values here are those of a maximisation.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import Error, InputError
from pr_models.mdp.chains import markov_chain
from pr_models.mdp.problem import MDP
from pr_models.mdp.solution import MDPSolution, provenance_of
from pr_models.mdp.task import MDPCertificate, least_size
from pr_models.numerics.arrays import Array, first_flagged
from pr_models.solvers.certificates.mdp.policy import policy_chain
from pr_models.solvers.mdp.certify import objectives
from pr_models.solvers.mdp.howard import average_policy_iteration, gain_drift
from pr_models.solvers.mdp.solve import solve_mdp
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run
from pr_models.solvers.studies.audit_result import without_constant
from pr_models.solvers.studies.diagnosis import Diagnosis, Slip, bellman, opposite_sense

#: An action counts as lowering the gain only if it does so by this many widths of a tie.
_GAIN_TIES = 1000
#: Oracles are asked for better actions at most this many times.
_MOST_ROUNDS = 1000


class ValueErrors(NamedTuple):
    """For each state, the error of its value, its Bellman residual, and the error allowed."""

    of_values: Array
    residuals: Array
    allowed: Array | float
    largest: float


class ExactValues:
    """For the discounted total. Each other criterion overrides what differs.

    Where the optimum is not finite, `values` holds 0.
    """

    is_bias = False

    def __init__(
        self, mdp: MDP, criterion: dict[str, Any], solution: MDPSolution, tolerance: float
    ) -> None:
        self.mdp = mdp
        self.criterion = criterion
        self.solution = solution
        self.tolerance = tolerance
        self.task = provenance_of(solution).task
        self.discount = 1.0 if self.task.discount is None else self.task.discount
        self.known = Vertices(self.task.mdp)
        self.is_finite = np.isfinite(solution.values)
        self.values = np.where(self.is_finite, self.task.sense * solution.values, 0)
        gross = policy_chain(self.task, solution.policy).gross(self.task.reward, self.values)
        self.size = np.maximum(gross, least_size(self.task.reward, gross))
        self.allowed = tolerance * self.size
        self.operator = partial(bellman, self.step, self.discount)

    def read(self, values: Array) -> Array:
        """The given values, once their shape is checked."""
        wanted = f"give one finite value for each of the {len(self.values):,} states"
        if values.shape != self.values.shape:
            raise InputError(f"{wanted}. These have the shape {values.shape}.")
        state = first_flagged(self.is_finite & ~np.isfinite(values))
        if state is not None:
            raise InputError(f"{wanted}. State {state} has {self.task.sense * values[state]}.")
        return values

    def errors(self, given: Array) -> ValueErrors:
        errors = np.abs(given - self.values)
        residuals = np.abs(self.operator(given) - given)
        return ValueErrors(errors, residuals, self.allowed, float(errors.max()))

    def earnings(self, policy: Any) -> tuple[Array, Array]:
        """What a policy earns from each state, and the values that its own code would report."""
        found = policy_chain(self.task, policy).values(self.task.reward)
        return found.values, found.values if found.bias is None else found.bias

    def greedy_earnings(self, given: Array) -> Array:
        actions = self.greedy(given)
        chain = markov_chain(self.known.transitions[actions], self.task.discount)
        return chain.values(self.rewards[actions]).values

    def greedy(self, values: Array) -> Array:
        """The place of each state's best action among the known ones."""
        return self.known.best(self.scores(values, self.discount))

    def scores(self, values: Array, discount: float) -> Array:
        """`r + γ P v` for each known action, once any oracles have been asked for their best."""
        scores = self.task.reward + discount * (self.task.mdp.transitions @ values)
        self.known.generate([scores])
        return self.known.of_actions(scores)

    def step(self, values: Array, discount: float) -> tuple[Array, Array]:
        best = self.known.best(self.scores(values, discount))
        return self.rewards[best], (self.known.transitions @ values)[best]

    @property
    def rewards(self) -> Array:
        """Of each known action."""
        return self.known.of_actions(self.task.reward)

    def cause(self, given: Array) -> str | None:
        """Why these values are wrong."""
        diagnosis = self.diagnosis(given, self.values, self.size)
        return diagnosis.cause(self.slips(diagnosis))

    def cause_of_loss(self, policy: Any, loss: Array) -> str | None:
        return None

    def diagnosis(
        self, given: Array, exact: Array, size: Array | float, is_bias: bool = False
    ) -> Diagnosis:
        has_oracles = bool(self.known.oracles)
        return Diagnosis(given, exact, size, self.tolerance, self.task.sense, is_bias, has_oracles)

    def slips(self, diagnosis: Diagnosis) -> Iterator[Slip]:
        yield from diagnosis.conventions(self.discount)
        yield from self.early_stops(diagnosis)
        yield from diagnosis.other_discounts(self.step, self.discount, self.other_discount)
        yield from diagnosis.any_factor()
        yield from self.worst_actions()

    def early_stops(self, diagnosis: Diagnosis) -> Iterator[Slip]:
        yield from diagnosis.early_stop(self.operator, self.first_iterate, self.discount)
        yield from diagnosis.early_stop_in_place(self.operator, self.first_iterate, self.discount)

    @property
    def first_iterate(self) -> Array:
        return np.zeros(len(self.values))

    def other_discount(self, used: float) -> str:
        wanted = "the long-run average" if self.task.discount is None else f"{self.discount:g}"
        return f"the values are those for a discount of {used:.9g}, not {wanted}."

    def worst_actions(self) -> Iterator[Slip]:
        """The slip of a forgotten `minimize`, on either side."""
        criterion: dict[str, Any] = self.criterion | {"minimize": self.task.sense > 0}
        try:
            other = solve_mdp(self.mdp, **criterion)
        except Error:  # a total may be unbounded in the other sense
            return
        values = other.values if other.bias is None else other.bias
        values = np.where(self.is_finite, self.task.sense * values, 0)
        if np.isfinite(values).all():
            yield Slip(f"{opposite_sense(self.task.sense)} Check `minimize`.", values)


class ExactBias(ExactValues):
    """For the average reward. `values` holds the gains, and what is given is a bias.

    With several recurrent classes, the optimality equations leave each a constant of its own. So a
    bias is held against the solution that policy iteration finds from it.
    """

    is_bias = True

    def errors(self, given: Array) -> ValueErrors:
        allowed = self.tolerance * self._span
        errors = given - self._nearest_solution(given)
        residuals = self.known.highest(self._advantages(given))
        of_values = np.abs(without_constant(errors, allowed))
        return ValueErrors(of_values, np.abs(residuals), allowed, float(np.ptp(errors)) / 2)

    def greedy(self, values: Array) -> Array:
        return self.known.best(self._advantages(values))

    def cause(self, given: Array) -> str | None:
        exact = self._nearest_solution(given)
        as_total = self.diagnosis(given, exact, self._span)
        gains = Slip("the values are the gains. Give the bias, or relative values.", self.values)
        totals = [gains, *as_total.other_discounts(self.step, 1.0, self.other_discount)]
        as_bias = self.diagnosis(given, exact, self._span, is_bias=True)
        return as_total.cause(totals) or as_bias.cause(self.slips(as_bias))

    def slips(self, diagnosis: Diagnosis) -> Iterator[Slip]:
        yield from diagnosis.conventions(1.0)
        for slip in diagnosis.early_stop(self.operator, self.first_iterate, 1.0):
            # On a periodic chain, or with several gains, more iterations would not help.
            if diagnosis.reproduces(slip.values) and diagnosis.limit(self.operator) is not None:
                yield slip
        yield from self.worst_actions()

    @cached_property
    def _bias(self) -> Array:
        assert self.solution.bias is not None
        return self.task.sense * self.solution.bias

    @cached_property
    def _span(self) -> float:
        """The size of the bias, which is at least that of one step's reward."""
        return float(max(np.ptp(self._bias), self.size.max()))

    def _nearest_solution(self, given: Array) -> Array:
        found = self._solution_from(given)
        if found is None:
            found = self._solution_from(self._bias)
        return self._bias if found is None else found

    def _solution_from(self, bias: Array) -> Array | None:
        """None if policy iteration does not converge."""
        policy = self.greedy(bias)
        for _ in range(_MOST_ROUNDS):
            actions = len(self.known.state)
            found, has_converged = average_policy_iteration(
                self.known, self.rewards, Run(), policy, start=bias
            )
            if found.bias is None or not has_converged:
                return None
            bias = found.bias
            policy = self.greedy(bias)
            if len(self.known.state) == actions:
                return bias
        return None

    def _advantages(self, bias: Array) -> Array:
        """`r + P h − h − g`. As in the optimality equations, an action must keep the gain."""
        known = self.known
        certificate = MDPCertificate(self.values, bias, np.zeros(0))
        known.generate(objectives(known, self.task, certificate))
        advantages = known.of_actions(objectives(known, self.task, certificate)[-1])
        rise, tie = gain_drift(known, self.values)
        return np.where(rise < -_GAIN_TIES * tie, -np.inf, advantages)
