"""Constrained MDPs, beside the same process without constraints. Each row has its own process."""

import resource
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import pr_models as pr
from benchmarks.time_markov import ACTIONS, DISCOUNT, STATES, SUCCESSORS, process
from benchmarks.time_scale import timed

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


CASES: list[tuple[str, Any, dict[str, Any], int]] = [
    *(("random, discount 0.95", random_process, {"discount": DISCOUNT}, k) for k in (1, 2, 3)),
    ("grid, until a corner", grid, {"until": [WIDTH**2 - 1], "minimize": True}, 3),
]


def measured(name: str, build: Any, criterion: dict[str, Any], count: int) -> str:
    mdp = build()
    solve = partial(pr.solve_mdp, mdp, gap=GAP, **criterion)
    costs = np.random.default_rng(1).random((count, len(mdp), len(mdp.actions)))
    paid = solve(constraints={f"c{k}": (costs[k], "<=", 1e9) for k in range(count)}).constraints
    limits = {f"c{k}": (costs[k], "<=", TIGHTNESS * paid[f"c{k}"].value) for k in range(count)}
    free, constrained = [], []
    for _ in range(3):
        free.append(timed(solve)[0])
        seconds, solution = timed(partial(solve, constraints=limits))
        constrained.append(seconds)
    pr.verify(mdp, solution)
    seconds = statistics.median(constrained)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return (
        f"| {name} | {count} | {solution.status}, {solution.gap:.0e} | {seconds:.1f} | "
        f"{seconds / statistics.median(free):.1f} | {gigabytes:.2f} |"
    )


def main(_: Path) -> None:
    print("| process | constraints | gap | seconds | times the free solve | peak GB |")
    print("| --- " * 6 + "|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for case in CASES:
            print(pool.submit(measured, *case).result(), flush=True)
