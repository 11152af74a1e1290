"""Constrained MDPs: by the occupation-measure LP, or else by Dantzig–Wolfe decomposition.

HiGHS's tolerances are absolute. They blur the states of tiny frequency, small rewards beside a huge
one, and bounds that are only just attainable. So its solution is only a candidate, and the bound
comes from the Lagrangian at its multipliers.

If the checker does not find that optimal, column generation takes over. The columns are
deterministic policies, the master LP is solved in rational arithmetic, and pricing is policy
iteration on the Lagrangian. While the master is infeasible, its Farkas multipliers are used. It
stops when the gap is closed or no new column is found.

For a total reward, pricing may find a cycle of positive reward. That enters the master as a ray.
"""

from typing import NamedTuple

import numpy as np

from pr_models.errors import InfeasibleError, NoStrategyError
from pr_models.mdp.chains import markov_chain
from pr_models.mdp.solution import MDPSolution
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, Sparse, dot
from pr_models.solvers.certificates.mdp.checker import FEASIBILITY, from_start
from pr_models.solvers.certificates.mdp.total_bound import CYCLE_TOLERANCE
from pr_models.solvers.exact.simplex import UnboundedError, as_rational, maximize
from pr_models.solvers.mdp.certify import PolicyProof, conclude
from pr_models.solvers.mdp.flows import Flow, Flows, by_state, flows_of, policies, total
from pr_models.solvers.mdp.lp import solve_lp
from pr_models.solvers.mdp.quotient import Unbounded
from pr_models.solvers.mdp.shortest_path import unbounded_total
from pr_models.solvers.mdp.unconstrained import solve_lagrangian
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run
from pr_models.solvers.stalling import Patience

#: The master relaxes the bounds by these fractions in turn, all within the feasibility tolerance.
_RELAXATIONS = (0.0, FEASIBILITY / 1000, FEASIBILITY / 4)


class PolicyColumn(NamedTuple):
    """A deterministic policy, with its expected reward and costs from the start.

    Or a ray: the frequencies of the actions on a cycle, with its mean reward and costs.
    """

    coordinates: Sparse
    reward: float
    costs: tuple[float, ...]
    is_ray: bool = False


class _Master(NamedTuple):
    """If no mixture is feasible, `weights` is None and `value` is minus the least violation."""

    weights: Array | None
    multipliers: Array
    value: float


def solve_constrained(known: Vertices, task: Task, run: Run) -> MDPSolution:
    search = _ConstrainedSearch(known, task, run)
    search.by_lp()
    if not (search.is_done or run.over):
        search.by_column_generation()
        run.note("The LP gave no proved optimum, so policies were generated and mixed.")
    if search.best is None and search.refutation is not None:
        raise _refusal(task, search.refutation)
    if search.best is None:
        raise NoStrategyError(
            f"{run.stop_reason or 'the search ended'} before a policy was found that meets the "
            "constraints. That does not prove that there is none: allow more time, or loosen them."
        )
    return search.best


class _ConstrainedSearch:
    def __init__(self, known: Vertices, task: Task, run: Run) -> None:
        self.known = known
        self.task = task
        self.run = run
        self.columns: list[PolicyColumn] = []
        self.proof: PolicyProof | None = None
        self.refutation: PolicyProof | None = None
        self.best: MDPSolution | None = None
        self.bound = np.inf
        self._tables = [task.reward, *(constraint.cost for constraint in task.constraints)]
        self._sizes = np.abs([constraint.bound for constraint in task.constraints])

    @property
    def is_done(self) -> bool:
        return self.best is not None and self.best.status == "optimal"

    def by_lp(self) -> None:
        known = self.known
        patience = Patience()
        while (answer := solve_lp(known, self.task, self.run)) is not None:
            actions = len(known.state)
            spread = [by_state(known, x) for x in answer.frequencies]
            flows = Flows(*(Flow(x.sum(axis=1), x @ known.coordinates) for x in spread))
            self._price(answer.multipliers, 1.0)
            self._offer(flows, self._policy_columns()[-1].coordinates)
            if self.is_done or len(known.state) == actions:
                return
            if patience.is_exhausted(np.array([-self.bound])):
                return

    def by_column_generation(self) -> None:
        if not self.columns:
            self._price(np.zeros(len(self.task.constraints)), 1.0)
        for relaxation in _RELAXATIONS:
            if not self.is_done:
                self._generate_columns(relaxation)

    def _generate_columns(self, relaxation: float) -> None:
        patience = Patience()
        is_last = False
        while not (is_last or self.is_done or self.run.over):
            weights, multipliers, value = self._master(relaxation)
            weight = 0.0 if weights is None else 1.0
            is_new = self._price(multipliers, weight)
            is_last = not is_new or patience.is_exhausted(np.array([weight]), np.array([value]))
            if weights is not None and (is_last or self._is_tight(weights)):
                is_policy = [not column.is_ray for column in self.columns[: len(weights)]]
                heaviest = self.columns[int(np.argmax(np.where(is_policy, weights, 0)))]
                self._offer(self._mixed(weights), heaviest.coordinates)

    def _policy_columns(self) -> list[PolicyColumn]:
        return [column for column in self.columns if not column.is_ray]

    def _price(self, multipliers: Array, weight: float) -> bool:
        """Add the best policy for these multipliers, and keep its bound. Is the column new?"""
        task = self.task
        try:
            coordinates, proof = solve_lagrangian(self.known, task, self.run, multipliers, weight)
        except Unbounded as ray:
            return self._add_ray(ray.frequencies)
        bound = from_start(task, proof.bounds)
        if weight == 0 and bound < 0:
            self.refutation = proof
            # A bound that was copied from a policy's own cost can be just out of reach.
            if bound < -_RELAXATIONS[-1] * np.abs(multipliers) @ self._sizes:
                raise _refusal(task, proof)
        if weight and (self.proof is None or bound < self.bound):
            self.proof = proof
            self.bound = bound
        return self._add_policy(coordinates)

    def _add_policy(self, coordinates: Sparse) -> bool:
        task = self.task
        chain = markov_chain(task.transitions_of(coordinates), task.discount)
        values = (chain.values(coordinates @ table).values for table in self._tables)
        reward, *costs = (dot(task.start, own) for own in values)
        return self._add(PolicyColumn(coordinates, reward, tuple(costs)))

    def _add_ray(self, frequencies: Array) -> bool:
        assert self.task.goal is not None
        if not self._policy_columns():
            self._add_policy(self.known.coordinates[self.task.goal.proper_policy()])
        means = np.array([dot(frequencies, table) for table in self._tables])
        gross = np.array([dot(frequencies, np.abs(table)) for table in self._tables])
        reward, *costs = np.where(np.abs(means) <= CYCLE_TOLERANCE / 4 * gross, 0, means)
        coordinates = by_state(self.known, frequencies)
        return self._add(PolicyColumn(coordinates, reward, tuple(costs), is_ray=True))

    def _add(self, new: PolicyColumn) -> bool:
        rivals = (column for column in self.columns if column.is_ray == new.is_ray)
        is_new = not any(old.reward == new.reward and old.costs == new.costs for old in rivals)
        self.columns.append(new)
        return is_new

    def _master(self, relaxation: float) -> _Master:
        """The best mixture of the columns. An equation becomes two inequalities."""
        rewards = np.array([column.reward for column in self.columns])
        costs = np.array([column.costs for column in self.columns]).T
        rows = [np.array([not column.is_ray for column in self.columns], float)]
        bounds = [1.0]
        owners = []
        for k, constraint in enumerate(self.task.constraints):
            for side in (1, -1) if constraint.equality else (1,):
                sign = side * constraint.sign
                rows.append(sign * costs[k])
                bounds.append(sign * constraint.bound + relaxation * self._sizes[k])
                owners.append((k, side))
        equality = [True] + [False] * len(owners)
        exact_rows = list(map(as_rational, rows))
        try:
            vertex = maximize(as_rational(rewards), exact_rows, as_rational(bounds), equality)
        except UnboundedError:
            rays = [column for column in self.columns if column.is_ray]
            best = max(rays, key=lambda column: column.reward)
            raise unbounded_total(self.task, best.coordinates.sum(axis=0)) from None
        multipliers = np.zeros(len(costs))
        for (k, side), dual in zip(owners, vertex.duals[1:], strict=True):
            multipliers[k] += side * float(dual)
        weights = np.array(list(map(float, vertex.point))) if vertex.feasible else None
        return _Master(weights, multipliers, float(vertex.value))

    def _is_tight(self, weights: Array) -> bool:
        rewards = np.array([column.reward for column in self.columns[: len(weights)]])
        return self.bound - weights @ rewards <= self.run.gap / 2 * (weights @ np.abs(rewards))

    def _mixed(self, weights: Array) -> Flows:
        """Frequencies are mixed, not policies, so that the mixture earns the mixed totals."""
        parts = []
        for place in np.flatnonzero(weights):
            column = self.columns[place]
            if column.is_ray:
                flow = Flow(column.coordinates.sum(axis=1), column.coordinates)
                parts.append(Flows(flow.times(0), flow.times(weights[place])))
            else:
                parts.append(flows_of(self.task, column.coordinates, weights[place]))
        return total(parts)

    def _offer(self, flows: Flows, otherwise: Sparse) -> None:
        if self.proof is None:
            return
        for policy in policies(self.task, flows, otherwise):
            try:
                found = conclude(self.task, policy, self.proof, self.run, "lp")
            except NoStrategyError:
                continue
            if self.best is None or found.gap < self.best.gap:
                self.best = found
            if self.is_done:
                return


def _refusal(task: Task, proof: PolicyProof) -> InfeasibleError:
    pairs = zip(task.constraints, proof.certificate.prices, strict=True)
    names = tuple(constraint.name for constraint, multiplier in pairs if multiplier)
    message = f"it is proved that no policy meets all of: {', '.join(names)}. Loosen some."
    return InfeasibleError(message, names, certificate=proof.certificate)
