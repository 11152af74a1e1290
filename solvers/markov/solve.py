"""Solve a process, and check the answer as any other."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.arrays import Sparse, csr
from pr_models.errors import InfeasibleError, InputError, NoStrategyError, number, one_of
from pr_models.formulations.markov import formulate_process
from pr_models.formulations.programme import Answer, Programme
from pr_models.mdp.process import MDP
from pr_models.mdp.task import MDPSolution, Task, Witness
from pr_models.solvers.interrupts import interruptible
from pr_models.solvers.markov.conclude import conclude, holds, policy_values
from pr_models.solvers.markov.iteration import policy_iteration, value_iteration
from pr_models.solvers.markov.proofs import ceilings, objectives
from pr_models.solvers.markov.vertices import Vertices
from pr_models.solvers.routes import ROUTES, solve_programme
from pr_models.solvers.run import Run

METHODS = ("lp", "value-iteration", "policy-iteration")


def solve_mdp(
    mdp: MDP,
    discount: float | None = None,
    *,
    constraints: Mapping[str, Any] | None = None,
    start: Any = None,
    minimize: bool | None = None,
    method: str = "auto",
    via: str = "highspy",
    time_limit: float | None = None,
    gap: float = 1e-9,
) -> MDPSolution:
    """The best policy for the average reward, or for the discounted total, with a proved bound.

    Args:
        constraints: a mapping from names to `(costs, "<=", bound)`, also with ">=" or "==". Costs
            have the shape of rewards, and are averaged or discounted as those are, from `start`.
        start: a state, or a distribution over states; uniform by default.
        minimize: take the rewards as costs.
        method: "auto", "lp", "value-iteration" or "policy-iteration".
    """
    task = Task.of(mdp, discount, constraints, start, minimize)
    run = Run(number("gap", gap, 0, 1), one_of("route", via, ROUTES))
    if time_limit is not None:
        run.deadline = time.monotonic() + number("time_limit", time_limit, 0, math.inf)
    if one_of("method", method, ["auto", *METHODS]) == "auto":
        method = "lp" if task.limits or via != "highspy" else "policy-iteration"
    if task.limits and method != "lp":
        raise InputError(f'{method} cannot take the constraint "{task.limits[0].name}": use lp.')
    with interruptible(run):
        known = Vertices(mdp)
        plays, witness = (
            _constrained(known, task, run)
            if task.limits
            else _free(known, task, run, method, np.zeros(0))
        )
        return conclude(known, task, plays, witness, run, method)


def _free(
    known: Vertices, task: Task, run: Run, method: str, prices: Any, weight: float = 1.0
) -> tuple[tuple[Sparse, ...], Witness]:
    """Solve on the known actions, and again for as long as the oracles offer new ones."""
    while True:
        reward = known.of_actions(task.priced(prices, weight)[0])
        if method == "value-iteration":
            policy, values, bias = value_iteration(known, reward, task.discount, run)
        else:
            start = _programmes_policy(known, task, run) if method == "lp" else None
            policy, values, bias = policy_iteration(known, reward, task.discount, run, start)
            # The programme's policy stands if it is as good; policy iteration only proves that.
            if start is not None and not np.array_equal(start, policy):
                own = policy_values(task, (known.coordinates[start],), task.reward)[0]
                if (values - own).max() <= run.gap / 4 * np.abs(values).max():
                    policy = start
                else:
                    run.note("The programme's policy fell short, and policy iteration finished it.")
        plays, witness = (known.coordinates[policy],), Witness(values, bias, prices)
        if run.over or not (known.oracles and known.generate(objectives(task, witness, weight))):
            return plays, witness


def _programmes_policy(known: Vertices, task: Task, run: Run) -> Any:
    """Every state is a start, so that the policy is optimal from each."""
    everywhere = replace(task, start=np.full(len(task.mdp), 1 / len(task.mdp)))
    programme, answer = _solved(known, everywhere, run)
    if answer.point is None:
        raise NoStrategyError(
            "HiGHS stopped without a solution: allow more time, or use policy-iteration."
        )
    x, *rest = _frequencies(programme, answer)
    lasting = np.bincount(known.state, x)[known.state] > 0
    return known.best(np.where(lasting, x, rest[0]) if rest else x)


def _constrained(known: Vertices, task: Task, run: Run) -> tuple[tuple[Sparse, ...], Witness]:
    while True:
        programme, answer = _solved(known, task, run)
        weight = float(answer.status == "optimal")
        if not weight:
            programme, answer = _solved(known, task, run, elastic=True)
        if answer.point is None:
            raise NoStrategyError("HiGHS stopped without a solution: allow more time.")
        prices = len(task.mdp) * np.array(
            [answer.duals[f"limit{k + 1}"][0] for k in range(len(task.limits))]
        )
        prices = np.where([limit.equality for limit in task.limits], prices, np.maximum(prices, 0))
        plays, before = _plays(known, task, _frequencies(programme, answer)), len(known.state)
        witness = _free(known, task, run, "policy-iteration", prices, weight)[1]
        if not weight and task.start @ ceilings(known, task, witness, 0.0) < 0:
            names = tuple(
                limit.name for limit, price in zip(task.limits, prices, strict=True) if price
            )
            message = f"it is proved that no policy meets all of: {', '.join(names)}. Loosen some."
            raise InfeasibleError(message, names, certificate=witness)
        if len(known.state) == before or run.over:
            if not weight:
                raise NoStrategyError(
                    "no policy was found, though none is proved impossible: loosen the constraints."
                )
            return plays, witness


def _plays(known: Vertices, task: Task, frequencies: list[Any]) -> tuple[Sparse, ...]:
    """The stationary policy that the frequencies suggest; or, if that misses their value, the two
    policies between which one switches. A third matrix then holds the chance of switching."""
    size, (x, *rest) = len(task.mdp), frequencies

    def policy(*tiers: Any) -> Sparse:
        weights = 1.0 * (np.arange(len(x)) == known.starts[known.state])
        for tier in reversed(tiers):
            totals = np.bincount(known.state, tier)[known.state]
            weights = np.divide(tier, totals, out=weights, where=totals > 0)
        return csr(weights, known.state, np.arange(len(x)), (size, len(x))) @ known.coordinates

    stationary = (policy(x, *rest),)
    if not rest:
        return stationary
    promised, scale = known.of_actions(task.reward) @ x / size, np.abs(task.reward).max()
    if (
        holds(task, stationary)
        and task.start @ policy_values(task, stationary, task.reward)[0] >= promised - 1e-10 * scale
    ):
        return stationary
    settled, passing = (np.bincount(known.state, part) for part in frequencies)
    chance = np.divide(settled, settled + passing, out=np.ones(size), where=passing > 0)
    return policy(rest[0]), policy(x), csr(chance, np.arange(size), np.arange(size), (size, size))


def _solved(
    known: Vertices, task: Task, run: Run, elastic: bool = False
) -> tuple[Programme, Answer]:
    programme = formulate_process(
        replace(task, sense=1), known.state, known.coordinates, {}, elastic
    )
    return programme, solve_programme(programme, run)


def _frequencies(programme: Programme, answer: Answer) -> list[Any]:
    found = [programme[name] @ answer.point for name in ("x", "y") if name in programme.variables]
    return [np.where(part > 1e-12, part, 0) for part in found]
