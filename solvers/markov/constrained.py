"""Constraints on costs: by the programme, or else by mixing policies that are generated.

HiGHS's tolerances are absolute. They blur the states of tiny frequency, small rewards beside a huge
one, and limits that are only just attainable. So its answer is only a proposal. If the checker does
not accept it, deterministic policies are evaluated exactly and mixed by a small programme in
rational arithmetic, whose prices give the next policy (Dantzig and Wolfe).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InfeasibleError, NoStrategyError
from pr_models.mdp.chains import markov_chain
from pr_models.mdp.task import MDPSolution, Task
from pr_models.numerics.arrays import Array, Sparse, csr, dot, scale_rows
from pr_models.solvers.certificates.markov.checker import FEASIBILITY, from_start
from pr_models.solvers.exact.simplex import as_rational, maximize
from pr_models.solvers.markov.conclude import Plays, conclude
from pr_models.solvers.markov.lp import solve_process
from pr_models.solvers.markov.unconstrained import exactly
from pr_models.solvers.markov.vertices import Vertices
from pr_models.solvers.markov.witness import Proof
from pr_models.solvers.run import Run

#: A state with a smaller share of all visits takes a policy that is best from there as well.
_RARE = 1e-13
#: The limits are loosened by these parts of their size in turn, while that alone may be in the way.
_ROOMS = (0.0, FEASIBILITY / 1000, FEASIBILITY / 4)


class Flow(NamedTuple):
    """The frequency of each state, and that times the coordinates of its mean action."""

    visits: Array
    coordinates: Sparse


class Column(NamedTuple):
    """A deterministic policy, with its reward and then each cost from the start."""

    coordinates: Sparse
    totals: Array


def solve_constrained(known: Vertices, task: Task, run: Run) -> MDPSolution:
    search = _Search(known, task, run)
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


class _Search:
    def __init__(self, known: Vertices, task: Task, run: Run) -> None:
        self.known = known
        self.task = task
        self.run = run
        self.columns: list[Column] = []
        self.proof: Proof | None = None
        self.refutation: Proof | None = None
        self.best: MDPSolution | None = None

    @property
    def is_done(self) -> bool:
        return self.best is not None and self.best.status == "optimal"

    def by_programme(self) -> None:
        known = self.known
        size = len(self.task.process)
        while (answer := solve_process(known, self.task, self.run)) is not None:
            actions = np.arange(len(known.state))
            spread = [csr(x, known.state, actions, (size, len(x))) for x in answer.frequencies]
            flows = [Flow(x.sum(axis=1), x @ known.coordinates) for x in spread]
            self._price(answer.prices, 1.0)
            self._offer(flows, self.columns[-1].coordinates)
            if self.is_done or len(known.state) == len(actions):
                return

    def by_mixing(self) -> None:
        if not self.columns:
            self._price(np.zeros(len(self.task.limits)), 1.0)
        for room in _ROOMS:
            while not self.run.over:
                weights, prices = self._master(room)
                is_new = self._price(prices, 0.0 if weights is None else 1.0)
                if weights is not None and (not is_new or self._is_tight(weights)):
                    heaviest = self.columns[int(np.argmax(weights))]
                    self._offer(self._mixed(weights), heaviest.coordinates)
                if self.is_done:
                    return
                if not is_new:
                    break

    def _price(self, prices: Array, weight: float) -> bool:
        """Add the best policy at these prices, and keep its bound. Does it earn something new?"""
        task = self.task
        coordinates, proof = exactly(self.known, task, self.run, prices, weight)
        bound = from_start(task, proof.bounds)
        if weight == 0 and bound < 0:
            self.refutation = proof
            # A limit that was copied from a policy's own cost can be just out of reach.
            if bound < -_ROOMS[-1] * np.abs(prices) @ self._sizes():
                raise _refusal(task, proof)
        if weight and (self.proof is None or bound < from_start(task, self.proof.bounds)):
            self.proof = proof
        chain = markov_chain(task.process.moves_of(coordinates), task.discount)
        tables = [task.reward, *(limit.cost for limit in task.limits)]
        totals = np.array([dot(task.start, chain.values(coordinates @ t).values) for t in tables])
        is_new = not any(np.array_equal(totals, column.totals) for column in self.columns)
        self.columns.append(Column(coordinates, totals))
        return is_new

    def _master(self, room: float) -> tuple[Array | None, Array]:
        """The weights of the best mixture, or None if none meets the limits; and the prices."""
        rewards, *costs = np.array([column.totals for column in self.columns]).T
        rows = [np.ones(len(rewards))]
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
        vertex = maximize(as_rational(rewards), exact_rows, as_rational(bounds), equality)
        prices = np.zeros(len(costs))
        for (k, side), dual in zip(owners, vertex.duals[1:], strict=True):
            prices[k] += side * float(dual)
        return (np.array(list(map(float, vertex.point))) if vertex.feasible else None), prices

    def _sizes(self) -> Array:
        return np.abs([limit.bound for limit in self.task.limits])

    def _is_tight(self, weights: Array) -> bool:
        assert self.proof is not None
        rewards = np.array([column.totals[0] for column in self.columns[: len(weights)]])
        distance = from_start(self.task, self.proof.bounds) - weights @ rewards
        return distance <= self.run.gap / 2 * (weights @ np.abs(rewards))

    def _mixed(self, weights: Array) -> list[Flow]:
        """Frequencies are mixed, not policies, so that the mixture earns the mixed totals."""
        task = self.task
        parts = []
        for place in np.flatnonzero(weights):
            coordinates = self.columns[place].coordinates
            chain = markov_chain(task.process.moves_of(coordinates), task.discount)
            visits = [weights[place] * part for part in chain.frequencies(task.start)]
            parts.append([Flow(part, scale_rows(coordinates, part)) for part in visits])
        return [_total(flows) for flows in zip(*parts, strict=True)]

    def _offer(self, flows: list[Flow], otherwise: Sparse) -> None:
        assert self.proof is not None
        for plays in _policies(flows, otherwise):
            try:
                found = conclude(self.task, plays, self.proof, self.run, "lp")
            except NoStrategyError:
                continue
            if self.best is None or found.gap < self.best.gap:
                self.best = found
            if self.is_done:
                return


def _total(flows: tuple[Flow, ...]) -> Flow:
    visits, coordinates = zip(*flows, strict=True)
    return Flow(np.sum(visits, axis=0), sum(coordinates))


def _policies(flows: list[Flow], otherwise: Sparse) -> Iterator[Plays]:
    """Stationary policies that the frequencies suggest, and then one that switches."""
    lasting, *passing = flows
    settled = _policy(lasting, otherwise)
    yield (settled,)
    if passing:
        before = _policy(passing[0], otherwise)
        yield (_policy(lasting, before),)
        total = lasting.visits + passing[0].visits
        chance = np.divide(lasting.visits, total, out=np.ones(len(total)), where=total > 0)
        yield before, settled, chance


def _policy(flow: Flow, otherwise: Sparse) -> Sparse:
    """Each state's mean action; in a rare state, whose frequencies are noise, the other one."""
    common = flow.visits > _RARE * flow.visits.sum()
    factors = np.divide(1, flow.visits, out=np.zeros(len(common)), where=common)
    rows = scale_rows(sp.csr_array(flow.coordinates), factors) + scale_rows(
        otherwise, 1.0 * ~common
    )
    rows.eliminate_zeros()
    return rows


def _refusal(task: Task, proof: Proof) -> InfeasibleError:
    priced = zip(task.limits, proof.witness.prices, strict=True)
    names = tuple(limit.name for limit, price in priced if price)
    message = f"it is proved that no policy meets all of: {', '.join(names)}. Loosen some."
    return InfeasibleError(message, names, certificate=proof.witness)
