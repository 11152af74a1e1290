"""Constrained MDPs, beside the same process without constraints."""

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
    median_run,
    peak_mib,
    require,
)
from benchmarks.time_markov import ACTIONS, DISCOUNT, STATES, SUCCESSORS, process

COLUMNS = "process, constraints", "seconds", "time / unconstrained", "peak MiB"
GAP = 1e-6
#: Each limit is this part of what the best policy without constraints pays, so that all bind.
TIGHTNESS = 0.8
WIDTH = 300


def random_process() -> pr.MDP:
    targets, chances, rewards = process(STATES // 2)
    starts = SUCCESSORS * np.arange(len(rewards) + 1)
    table = sp.csr_array((chances.ravel(), targets.ravel(), starts))
    return pr.MDP.from_pairs(*np.divmod(np.arange(len(rewards)), ACTIONS), table, rewards)


def grid() -> pr.MDP:
    """A move slips to either side with the chance 0.1."""
    cells = np.arange(WIDTH**2)
    row, column = np.divmod(cells, WIDTH)
    moves = []
    for down, right in (0, 1), (1, 0), (0, -1), (-1, 0):
        place = np.ravel_multi_index((row + down, column + right), (WIDTH, WIDTH), mode="clip")
        moves.append(sp.csr_array((np.ones(len(cells)), (cells, place))))
        moves[-1].resize(len(cells), len(cells))
    slipping = [0.8 * moves[k] + 0.1 * (moves[k - 1] + moves[k - 3]) for k in range(4)]
    return pr.MDP(slipping, 1 + np.random.default_rng(0).random((len(cells), 4)))


def measure(build: Callable[[], pr.MDP], count: int, runs: int, **criterion: Any) -> list[str]:
    mdp = build()
    solve = partial(pr.solve_mdp, mdp, gap=GAP, **criterion)
    costs = np.random.default_rng(1).random((count, len(mdp), len(mdp.actions)))
    paid = solve(constraints={f"c{k}": (costs[k], "<=", 1e9) for k in range(count)}).constraints
    limits = {f"c{k}": (costs[k], "<=", TIGHTNESS * paid[f"c{k}"].value) for k in range(count)}
    free = median_run(solve, runs)[0]
    seconds, solution = median_run(partial(solve, constraints=limits), runs)
    require(pr.verify(mdp, solution).status == "optimal", "the optimum is not proved")
    return [figure(seconds), figure(seconds / free), figure(peak_mib())]


def rows(_: Settings) -> dict[str, Job]:
    row = partial(partial, measure)
    return {
        **{f"random, {k}": row(random_process, k, 3, discount=DISCOUNT) for k in (1, 2, 3)},
        "grid, 3": row(grid, 3, 1, until=[WIDTH**2 - 1], minimize=True),
    }
