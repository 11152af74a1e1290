"""Constraints on costs: by the programme, or else by mixing policies that are generated.

HiGHS's tolerances are absolute. They blur the states of tiny frequency, small rewards beside a huge
one, and limits that are only just attainable. So its answer is only a proposal. If the checker does
not accept it, deterministic policies are evaluated exactly and mixed by a small programme in
rational arithmetic, whose prices give the next policy (Dantzig and Wolfe).

In a task that ends, a loop may gain at some prices. It is then mixed in as well, at any weight.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pr_models.errors import InfeasibleError, NoStrategyError
from pr_models.mdp.chains import markov_chain
from pr_models.mdp.task import MDPSolution, Task
from pr_models.numerics.arrays import Array, Sparse, dot
from pr_models.solvers.certificates.mdp.checker import FEASIBILITY, from_start
from pr_models.solvers.certificates.mdp.total_bound import LOOP_TIE
from pr_models.solvers.exact.simplex import UnboundedError, as_rational, maximize
from pr_models.solvers.mdp.certify import PolicyProof
from pr_models.solvers.mdp.conclude import conclude
from pr_models.solvers.mdp.flows import Flow, by_state, flows_of, policies, total
from pr_models.solvers.mdp.lp import solve_process
from pr_models.solvers.mdp.quotient import Unbounded
from pr_models.solvers.mdp.shortest_path import unbounded_total
from pr_models.solvers.mdp.stalling import Patience
from pr_models.solvers.mdp.unconstrained import exactly
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run

#: The limits are loosened by these parts of their size in turn, while that alone may be in the way.
_ROOMS = (0.0, FEASIBILITY / 1000, FEASIBILITY / 4)


class PolicyColumn(NamedTuple):
    """A deterministic policy, with its reward and then each cost from the start.

    Or a loop, with the frequencies of its actions, and its mean reward and costs.
    """

    coordinates: Sparse
    totals: Array
    is_loop: bool = False


def solve_constrained(known: Vertices, task: Task, run: Run) -> MDPSolution:
    search = _PolicyMixer(known, task, run)
    search.by_programme()
    if not (search.is_done or run.over):
        search.by_mixing()
        run.note("The programme gave no proved optimum, so policies were generated and mixed.")
    if search.best is None and search.refutation is not None:
        raise _refusal(task, search.refutation)
    if search.best is None:
        raise NoStrategyError(
            f"{run.stop_reason or 'the search ended'} before a policy was found that meets the "
            "constraints. That does not prove that there is none: allow more time, or loosen them."
        )
    return search.best


class _PolicyMixer:
    def __init__(self, known: Vertices, task: Task, run: Run) -> None:
        self.known = known
        self.task = task
        self.run = run
        self.columns: list[PolicyColumn] = []
        self.proof: PolicyProof | None = None
        self.refutation: PolicyProof | None = None
        self.best: MDPSolution | None = None

    @property
    def is_done(self) -> bool:
        return self.best is not None and self.best.status == "optimal"

    def by_programme(self) -> None:
        known = self.known
        patience = Patience()
        while (answer := solve_process(known, self.task, self.run)) is not None:
            actions = len(known.state)
            spread = [by_state(known, x) for x in answer.frequencies]
            flows = [Flow(x.sum(axis=1), x @ known.coordinates) for x in spread]
            self._price(answer.prices, 1.0)
            self._offer(flows, self._policy_columns()[-1].coordinates)
            has_new_actions = len(known.state) > actions
            if self.is_done or not has_new_actions or patience.is_exhausted(self._bound_reached()):
                return

    def by_mixing(self) -> None:
        if not self.columns:
            self._price(np.zeros(len(self.task.limits)), 1.0)
        for room in _ROOMS:
            patience = Patience()
            while not self.run.over:
                weights, prices, reached = self._master(room)
                is_new = self._price(prices, 0.0 if weights is None else 1.0)
                is_last = not is_new or patience.is_exhausted(
                    np.array([weights is not None], float), reached
                )
                if weights is not None and (is_last or self._is_tight(weights)):
                    is_policy = [not column.is_loop for column in self.columns[: len(weights)]]
                    heaviest = self.columns[int(np.argmax(np.where(is_policy, weights, 0)))]
                    self._offer(self._mixed(weights), heaviest.coordinates)
                if self.is_done:
                    return
                if is_last:
                    break

    def _policy_columns(self) -> list[PolicyColumn]:
        return [column for column in self.columns if not column.is_loop]

    def _bound_reached(self) -> Array:
        return np.array(
            [-np.inf if self.proof is None else -from_start(self.task, self.proof.bounds)]
        )

    def _price(self, prices: Array, weight: float) -> bool:
        """Add the best policy at these prices, and keep its bound. Does it earn something new?"""
        task = self.task
        try:
            coordinates, proof = exactly(self.known, task, self.run, prices, weight)
        except Unbounded as loop:
            return self._add_loop(loop.frequencies)
        bound = from_start(task, proof.bounds)
        if weight == 0 and bound < 0:
            self.refutation = proof
            # A limit that was copied from a policy's own cost can be just out of reach.
            if bound < -_ROOMS[-1] * np.abs(prices) @ self._sizes():
                raise _refusal(task, proof)
        if weight and (self.proof is None or bound < from_start(task, self.proof.bounds)):
            self.proof = proof
        return self._add_policy(coordinates)

    def _add_policy(self, coordinates: Sparse) -> bool:
        task = self.task
        chain = markov_chain(task.moves_of(coordinates), task.discount)
        totals = [dot(task.start, chain.values(coordinates @ t).values) for t in self._tables()]
        return self._add(PolicyColumn(coordinates, np.array(totals)))

    def _add_loop(self, frequencies: Array) -> bool:
        task = self.task
        assert task.ending is not None
        if not self._policy_columns():
            self._add_policy(self.known.coordinates[task.ending.way_out()])
        totals = np.array([dot(frequencies, table) for table in self._tables()])
        gross = np.array([dot(frequencies, np.abs(table)) for table in self._tables()])
        totals[np.abs(totals) <= LOOP_TIE / 4 * gross] = 0
        return self._add(PolicyColumn(by_state(self.known, frequencies), totals, is_loop=True))

    def _add(self, new: PolicyColumn) -> bool:
        rivals = (column for column in self.columns if column.is_loop == new.is_loop)
        is_new = not any(np.array_equal(new.totals, column.totals) for column in rivals)
        self.columns.append(new)
        return is_new

    def _tables(self) -> list[Array]:
        return [self.task.reward, *(limit.cost for limit in self.task.limits)]

    def _master(self, room: float) -> tuple[Array | None, Array, Array]:
        """The weights of the best mixture, or None if none meets the limits; the prices; and its
        reward, or else minus its violation."""
        rewards, *costs = np.array([column.totals for column in self.columns]).T
        rows = [np.array([not column.is_loop for column in self.columns], float)]
        bounds = [1.0]
        owners = []
        limits = zip(self.task.limits, costs, self._sizes(), strict=True)
        for k, (limit, cost, size) in enumerate(limits):
            for side in (1, -1) if limit.equality else (1,):
                rows.append(side * limit.sign * cost)
                bounds.append(side * limit.sign * limit.bound + room * size)
                owners.append((k, side))
        equality = [True] + [False] * len(owners)
        exact_rows = list(map(as_rational, rows))
        try:
            vertex = maximize(as_rational(rewards), exact_rows, as_rational(bounds), equality)
        except UnboundedError:
            loops = [column for column in self.columns if column.is_loop]
            best = max(loops, key=lambda column: column.totals[0])
            raise unbounded_total(self.task, best.coordinates.sum(axis=0)) from None
        prices = np.zeros(len(costs))
        for (k, side), dual in zip(owners, vertex.duals[1:], strict=True):
            prices[k] += side * float(dual)
        weights = np.array(list(map(float, vertex.point))) if vertex.feasible else None
        return weights, prices, np.array([float(vertex.value)])

    def _sizes(self) -> Array:
        return np.abs([limit.bound for limit in self.task.limits])

    def _is_tight(self, weights: Array) -> bool:
        if self.proof is None:
            return False
        rewards = np.array([column.totals[0] for column in self.columns[: len(weights)]])
        distance = from_start(self.task, self.proof.bounds) - weights @ rewards
        return distance <= self.run.gap / 2 * (weights @ np.abs(rewards))

    def _mixed(self, weights: Array) -> list[Flow]:
        """Frequencies are mixed, not policies, so that the mixture earns the mixed totals."""
        parts = []
        for place in np.flatnonzero(weights):
            coordinates = self.columns[place].coordinates
            if self.columns[place].is_loop:
                flows = (0 * coordinates, weights[place] * coordinates)
                parts.append([Flow(flow.sum(axis=1), flow) for flow in flows])
            else:
                parts.append(flows_of(self.task, coordinates, weights[place]))
        return total(parts)

    def _offer(self, flows: list[Flow], otherwise: Sparse) -> None:
        if self.proof is None:
            return
        for plays in policies(self.task, flows, otherwise):
            try:
                found = conclude(self.task, plays, self.proof, self.run, "lp")
            except NoStrategyError:
                continue
            if self.best is None or found.gap < self.best.gap:
                self.best = found
            if self.is_done:
                return


def _refusal(task: Task, proof: PolicyProof) -> InfeasibleError:
    priced = zip(task.limits, proof.witness.prices, strict=True)
    names = tuple(limit.name for limit, price in priced if price)
    message = f"it is proved that no policy meets all of: {', '.join(names)}. Loosen some."
    return InfeasibleError(message, names, certificate=proof.witness)
