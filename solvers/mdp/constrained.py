"""Constrained MDPs: by Dantzig–Wolfe decomposition, or by the occupation-measure LP.

The occupation measures form a polytope whose vertices are the deterministic policies. So these are
the columns of a master LP, which has a row for each constraint and is solved in rational
arithmetic. Pricing solves the unconstrained MDP of the Lagrangian, and proves a bound. While the
master is infeasible, its Farkas multipliers are used, and a negative bound proves infeasibility. It
stops when the gap is closed or no new column is found. For a total reward, pricing may find a cycle
of positive reward, which enters the master as a ray. At a temperature the columns are soft-optimal
policies, and a mixture earns at least its columns' mean, since the entropy is concave.

The master's multipliers converge slowly. But the dual function of a large MDP has so many pieces
that it is nearly smooth, so L-BFGS-B chooses the first multipliers. That affects only the speed.

HiGHS's tolerances are absolute. They blur the states of tiny frequency, small rewards beside a huge
one, and bounds that are only just attainable. So its solution is only a candidate, and the bound
comes from pricing at its multipliers. If that leaves a gap, the decomposition closes it.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import InfeasibleError, NoStrategyError
from pr_models.mdp.chains import Frequencies, markov_chain
from pr_models.mdp.solution import MDPSolution
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, Sparse, dot
from pr_models.solvers.certificates.mdp.bound import CYCLE_TOLERANCE
from pr_models.solvers.certificates.mdp.checker import FEASIBILITY, PolicyProof, from_start
from pr_models.solvers.exact.simplex import UnboundedError, as_rational, maximize_by_sifting
from pr_models.solvers.mdp.howard import relative_gap
from pr_models.solvers.mdp.lp import policies, solve_lp
from pr_models.solvers.mdp.quotient import Unbounded
from pr_models.solvers.mdp.shortest_path import unbounded_total
from pr_models.solvers.mdp.unconstrained import Lagrangian, conclude, prove, shown
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run
from pr_models.solvers.stalling import Patience

#: The master relaxes the bounds by these fractions in turn, all within the feasibility tolerance.
_RELAXATIONS = (0.0, FEASIBILITY / 1000, FEASIBILITY / 4)


class _Tuning(NamedTuple):
    lp_states: int = 200  # for each constraint; beyond, the LP is slower, by far if it fills in
    most_constraints: int = 20  # with more, too many columns are needed
    steps: int = 100  # of L-BFGS-B; only a guard, as its line search fails first, at a kink
    line_search: int = 4  # a smooth function needs no more trials
    pricing_gap: float = 1e-3  # relative to the present gap; more accuracy changes few actions


_TUNING = _Tuning()


class PolicyColumn(NamedTuple):
    """A deterministic policy, with its visits to each state, reward and costs from the start.

    Or a ray: the frequencies of the actions on a cycle, with its mean reward and costs.
    """

    coordinates: Sparse
    visits: Frequencies
    reward: float
    costs: tuple[float, ...]
    is_ray: bool = False


class _Master(NamedTuple):
    """If no mixture is feasible, `weights` is None and `value` is minus the least violation."""

    weights: Array | None
    multipliers: Array
    value: float
    gap: float


def solve_constrained(known: Vertices, task: Task, run: Run, method: str) -> MDPSolution:
    """`method` is "lp", "lagrangian" or "auto"."""
    search = _ConstrainedSearch(known, task, run)
    is_soft = task.temperature is not None
    is_large = len(task.mdp) > _TUNING.lp_states * len(task.constraints)
    suits_columns = is_large and len(task.constraints) <= _TUNING.most_constraints
    if method == "lagrangian" or (method == "auto" and (suits_columns or is_soft)):
        search.generate(until_feasible=True)
        if is_large or is_soft:
            search.by_quasi_newton()
        search.by_column_generation()
    else:
        if suits_columns:
            search.generate(until_feasible=True)  # a stopped HiGHS has no policy to give
        search.by_lp()
        if not search.is_done:
            search.by_column_generation()
            run.note("The LP gave no proved optimum, so policies were generated and mixed.")
    if search.best is None and search.refutation is not None:
        raise _refusal(task, search.refutation)
    if search.best is None:
        raise NoStrategyError(
            f"{run.stop_reason or 'the search ended'} before a policy was found that meets the "
            "constraints. That does not prove that there is none: allow more time, or loosen them."
        )
    return search.best if method == "auto" else replace(search.best, method=method)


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
        self._last_policy: Array | None = None
        self._basic: list[int] = []  # the columns of the last mixture

    @property
    def is_done(self) -> bool:
        return self.best is not None and self.best.status == "optimal"

    def by_lp(self) -> None:
        known = self.known
        patience = Patience()
        while (answer := solve_lp(known, self.task, self.run)) is not None:
            frequencies, multipliers = answer
            graph = known.graph
            flows = np.array(frequencies) @ known.coordinates
            self._price(multipliers)
            latest = next(column for column in reversed(self.columns) if not column.is_ray)
            self._offer(flows, latest, "lp")
            if self.is_done or known.graph is graph:  # no oracle had a new vertex
                return
            if patience.is_exhausted(np.array([-self.bound])):
                return

    def by_quasi_newton(self) -> None:
        """Gather columns near the optimum, by minimising the dual function."""
        from scipy.optimize import minimize

        constraints = self.task.constraints
        signs = np.array([constraint.sign for constraint in constraints])
        limits = np.array([constraint.bound for constraint in constraints])
        # The units are those in which the columns so far differ by 1.
        spans = np.ptp([(column.reward, *column.costs) for column in self.columns], axis=0)
        spans[spans == 0] = 1
        units = spans[0] / spans[1:]

        def dual(scaled: Array) -> tuple[float, Array]:
            if scaled.any():
                master = self._master(0.0)
                if master.weights is None or master.gap <= self.run.gap / 2 or self.run.over:
                    raise StopIteration
                self._price(units * scaled, master.gap)
            column = self.columns[-1 if scaled.any() else 0]
            if column.is_ray:
                raise StopIteration
            slack = units * signs * (limits - column.costs)
            return (column.reward + scaled @ slack) / spans[0], slack / spans[0]

        bounds = [(None if constraint.equality else 0, None) for constraint in constraints]
        options: Any = {"maxls": _TUNING.line_search, "maxfun": _TUNING.steps, "gtol": 0, "ftol": 0}
        with suppress(StopIteration):
            minimize(dual, 0 * units, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    def by_column_generation(self) -> None:
        """Pricing is rough at first, and then as accurate as rounding allows."""
        self.generate()
        for relaxation in _RELAXATIONS:
            if not (self.is_done or self.run.over):
                self.generate(relaxation, is_rough=False)

    def generate(
        self, relaxation: float = 0.0, is_rough: bool = True, until_feasible: bool = False
    ) -> None:
        if not self.columns:
            self._price(np.zeros(len(self.task.constraints)), 0.0)
        patience = Patience()
        is_new = True
        while True:
            weights, multipliers, value, gap = self._master(relaxation)
            phase = np.array([0.0 if weights is None else 1.0])
            has_stalled = patience.is_exhausted(phase, np.array([value, -self.bound]))
            is_last = has_stalled or not is_new or self.run.over
            if weights is not None and until_feasible:
                return
            if weights is not None and (is_last or gap <= self.run.gap / 2):
                self._offer_mixture(weights)
            if is_last or self.is_done:
                return
            is_new = self._price(multipliers, gap if is_rough else None, weights is None)

    def _price(self, multipliers: Array, gap: float | None = None, is_farkas: bool = False) -> bool:
        """Add the best policy for these multipliers, and keep its bound. Is the column new?

        If the present `gap` is given, the policy need only be best to a small part of that.
        """
        task = self.task
        if is_farkas:  # the objective, with its entropy, plays no part in feasibility
            task = replace(task, reward=np.zeros(len(task.reward)), temperature=None)
        is_rough = gap is not None and not self.known.oracles and task.temperature is None
        objective = Lagrangian(self.known, task, self.run, multipliers)
        accuracy = None if gap is None else max(_TUNING.pricing_gap * gap, self.run.gap / 10)
        try:
            with self.run.stage(accuracy, is_quiet=True):
                if is_rough:
                    found = next(objective.candidates("auto", self._last_policy))
                    self._last_policy = np.flatnonzero(found.policy)
                else:
                    found = objective.accurate(self._last_policy)
        except Unbounded as ray:
            return self._add_ray(ray.frequencies)
        proof = prove(self.known, task, found.certificate)
        bound = from_start(task, proof.bounds)
        if is_farkas and bound < 0:
            self.refutation = proof
            # A bound that was copied from a policy's own cost can be just out of reach.
            if bound < -_RELAXATIONS[-1] * np.abs(multipliers) @ self._sizes:
                raise _refusal(task, proof)
        if not is_farkas and (self.proof is None or bound < self.bound):
            self.proof = proof
            self.bound = bound
        return self._add_policy(found.policy)

    def _add_policy(self, policy: Array) -> bool:
        task = self.task
        coordinates = task.mdp.rows_of(policy)
        chain = markov_chain(task.transitions_of(coordinates), task.discount)
        frequencies = chain.frequencies(task.start)
        visits = frequencies.recurrent if task.discount is None else frequencies.transient
        tables = task.reward + task.entropy_bonus(policy), *self._tables[1:]
        reward, *costs = (dot(visits, coordinates @ table) for table in tables)
        return self._add(PolicyColumn(coordinates, frequencies, reward, tuple(costs)))

    def _add_ray(self, frequencies: Array) -> bool:
        assert self.task.goal is not None
        if not self.columns:
            self._add_policy(self.known.weights(self.task.goal.proper_policy()))
        means = np.array([dot(frequencies, table) for table in self._tables])
        gross = np.array([dot(frequencies, np.abs(table)) for table in self._tables])
        reward, *costs = np.where(np.abs(means) <= CYCLE_TOLERANCE / 4 * gross, 0, means)
        mdp = self.task.mdp
        once = Frequencies(np.zeros(len(mdp)), np.ones(len(mdp)))
        ray = PolicyColumn(mdp.rows_of(frequencies), once, reward, tuple(costs), is_ray=True)
        return self._add(ray)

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
        exact = as_rational(rewards), list(map(as_rational, rows)), as_rational(bounds)
        working = sorted({*self._basic, len(rewards) - 1})
        try:
            vertex = maximize_by_sifting(*exact, equality, working)
        except UnboundedError:
            rays = [column for column in self.columns if column.is_ray]
            best = max(rays, key=lambda column: column.reward)
            raise unbounded_total(self.task, best.coordinates.sum(axis=0)) from None
        self._basic = [place for place, weight in enumerate(vertex.point) if weight]
        multipliers = np.zeros(len(costs))
        for (k, side), dual in zip(owners, vertex.duals[1:], strict=True):
            multipliers[k] += side * float(dual)
        value = float(vertex.value)
        weights = np.array(list(map(float, vertex.point))) if vertex.feasible else None
        gap = 1.0 if weights is None else relative_gap(self.bound - value, weights @ abs(rewards))
        self.run.report("lagrangian", gap)
        return _Master(weights, multipliers, value, gap)

    def _offer_mixture(self, weights: Array) -> None:
        """Frequencies are mixed, not policies, so that the mixture earns the mixed totals."""
        flows = np.zeros((2, len(self.task.reward)))
        for place in np.flatnonzero(weights):
            column = self.columns[place]
            flows += weights[place] * np.array(column.visits) @ column.coordinates
        is_policy = [not column.is_ray for column in self.columns]
        heaviest = self.columns[int(np.argmax(np.where(is_policy, weights, 0)))]
        self._offer(flows, heaviest, "lagrangian")

    def _offer(self, flows: Array, otherwise: PolicyColumn, method: str) -> None:
        if self.proof is None:
            return
        for weights in policies(self.task, flows, otherwise.coordinates.sum(axis=0)):
            policy = shown(self.task.mdp, weights, randomised=True)
            try:
                found = conclude(self.task, policy, self.proof, self.run, method)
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
