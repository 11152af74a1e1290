"""A sparse process of 100,000 states and 10 actions at discount 0.95, beside two other solvers."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import pr_models as pr
from benchmarks.measuring import (
    Job,
    Settings,
    figure,
    require,
    timed,
)

COLUMNS = "successors", "seconds", "time / QuantEcon's", "time / mdpsolver's"
RUNS = 7
STATES = 100_000
ACTIONS = 10
SUCCESSORS = 5
DISCOUNT = 0.95
#: Every solver is asked for values within this error, so that the times compare.
ERROR = 1e-7


def process(reach: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each action leads to five states, at most `reach` ahead or behind."""
    random = np.random.default_rng(0)
    pairs = STATES * ACTIONS
    steps = (
        np.cumsum(random.integers(1, 2 * reach // SUCCESSORS + 1, (pairs, SUCCESSORS)), axis=1)
        - reach // 2
    )
    targets = np.sort((np.arange(pairs)[:, None] // ACTIONS + steps) % STATES, axis=1)
    return targets, random.dirichlet(np.ones(SUCCESSORS), pairs), random.random(pairs)


def contenders(
    targets: np.ndarray, chances: np.ndarray, rewards: np.ndarray
) -> dict[str, Callable[[], Callable[[], Any]]]:
    """Each loads the process, and returns the call that solves it to the same error."""
    import mdpsolver
    from quantecon.markov import DiscreteDP

    states, actions = np.divmod(np.arange(len(rewards)), ACTIONS)
    table = sp.csr_matrix(
        (chances.ravel(), targets.ravel(), SUCCESSORS * np.arange(len(rewards) + 1))
    )
    ours = pr.MDP.from_pairs(states, actions, table, rewards)
    theirs = DiscreteDP(rewards, table, DISCOUNT, states, actions)
    lists = [
        part.reshape(STATES, ACTIONS, *part.shape[1:]).tolist()
        for part in (rewards, chances, targets)
    ]

    def compiled() -> Callable[[], Any]:
        model = mdpsolver.model()
        model.mdp(
            discount=DISCOUNT, rewards=lists[0], tranMatProbs=lists[1], tranMatColumns=lists[2]
        )

        def solve() -> Any:
            model.solve(tolerance=ERROR)
            return model.getValueVector()

        return solve

    def quantecon(method: str, **settings: Any) -> Any:
        return theirs.solve(method, epsilon=ERROR, max_iter=10_000, **settings).v

    found = {
        f"QuantEcon, modified policy iteration, k = {k}": partial(quantecon, "mpi", k=k)
        for k in (5, 20, 50)
    }
    found["pr-models"] = lambda: pr.solve_mdp(ours, DISCOUNT, gap=ERROR * (1 - DISCOUNT)).values
    return {name: (lambda job=job: job) for name, job in found.items()} | {"mdpsolver": compiled}


def measure(reach: int) -> list[str]:
    """The median leaves out the first run, in which QuantEcon compiles its loops."""
    jobs = contenders(*process(reach))
    runs = [{name: timed(load()) for name, load in jobs.items()} for _ in range(RUNS)]
    for name in jobs:
        distance = np.abs(runs[0][name][1] - runs[0]["pr-models"][1]).max()
        require(distance <= 2 * ERROR, f"the values of {name} are {distance:.0e} from ours")
    seconds = {name: statistics.median(run[name][0] for run in runs) for name in jobs}
    ours, mdpsolver = seconds.pop("pr-models"), seconds.pop("mdpsolver")
    return [figure(ours), figure(ours / min(seconds.values())), figure(ours / mdpsolver)]


def rows(_: Settings) -> dict[str, Job]:
    return {"anywhere": partial(measure, STATES // 2), "nearby": partial(measure, 10)}
