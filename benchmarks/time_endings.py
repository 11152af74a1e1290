"""Stochastic shortest paths and reachability, beside the sound method of Storm."""

import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import pr_models as pr
from benchmarks.measuring import (
    Job,
    Settings,
    figure,
    median_run,
    require,
)

COLUMNS = "model", "criterion", "seconds", "time / Storm's"
#: That of Storm's sound method, which is asked of both.
PRECISION = 1e-6

#: Gives the targets by state, action and branch, and the probability of each branch.
Model = Callable[[int, np.random.Generator], tuple[np.ndarray, np.ndarray]]


def grid(states: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Four moves, each of which slips to either side one time in ten. All states form one block."""
    side = math.isqrt(states)
    row, column = np.divmod(np.arange(states), side)
    ways = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
    ends = [
        np.clip(row + down, 0, side - 1) * side + np.clip(column + right, 0, side - 1)
        for down, right in ways
    ]
    targets = [np.column_stack([ends[k], ends[k - 1], ends[k - 3]]) for k in range(4)]
    return np.stack(targets, axis=1), np.array([0.8, 0.1, 0.1])


def rounds(states: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Like a protocol: rounds of 100 states, which retry within a round, go on, or rarely fail."""
    first = np.arange(states)[:, None, None] // 100 * 100
    targets = first + np.array([0, 100, 100]) + random.integers(100, size=(states, 3, 3))
    targets[:, :, 2][random.random((states, 3)) < 0.9] = states - 2  # a failure
    targets[states - 2] = states - 2
    return np.minimum(targets, states - 1), np.array([0.5, 0.4999, 0.0001])


def scattered(states: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Moves go anywhere, and one in thirty to the goal."""
    targets = random.integers(states, size=(states, 3, 3))
    targets[random.random(targets.shape) < 1 / 30] = states - 1
    return targets, np.array([0.5, 0.3, 0.2])


def write(stem: Path, model: Model, states: int) -> None:
    """In Storm's explicit format. The last state is the goal, and each action costs from 1 to 9."""
    random = np.random.default_rng(0)
    targets, chances = model(states, random)
    targets[-1] = states - 1
    state, action, branch = np.indices(targets.shape).reshape(3, -1)
    costs = random.integers(1, 10, targets.shape[:2])[state, action]
    moves = pl.DataFrame(
        {"s": state, "a": action, "t": targets.ravel(), "p": chances[branch], "cost": costs}
    )
    moves = moves.group_by("s", "a", "t").agg(pl.col("p").sum(), pl.col("cost").first())
    moves = moves.sort("s", "a", "t")
    options = {"separator": " ", "include_header": False}
    Path(f"{stem}.tra").write_text("mdp\n" + moves.drop("cost").write_csv(**options))
    Path(f"{stem}.lab").write_text(f"#DECLARATION\ninit goal\n#END\n0 init\n{states - 1} goal\n")
    moves.drop("p").write_csv(f"{stem}.trans.rew", **options)


def measure(model: Model, states: int, criterion: str, runs: int) -> list[str]:
    """`until` asks for the least cost of reaching the goal, and `reach` for the greatest chance."""
    import stormpy

    is_cost = criterion == "until"
    with tempfile.TemporaryDirectory() as folder:
        stem = Path(folder, "model")
        write(stem, model, states)
        transitions, rewards = f"{stem}.tra", f"{stem}.trans.rew" if is_cost else None
        mdp = pr.MDP.from_storm(transitions, rewards)
        peer = stormpy.build_model_from_explicit(
            transitions, f"{stem}.lab", transition_rewards=rewards
        )
    asked = {criterion: mdp.labels["goal"], "minimize": is_cost, "start": 0, "gap": PRECISION}
    seconds, solution = median_run(partial(pr.solve_mdp, mdp, **asked), runs)
    formula = stormpy.parse_property(f'{"Rmin" if is_cost else "Pmax"}=? [F "goal"]')
    sound = stormpy.environments.sound()
    storms, result = median_run(
        partial(stormpy.model_checking, peer, formula, environment=sound), runs
    )
    distance = abs(result.get_value(0) / solution.value - 1)
    require(distance <= 2 * PRECISION, f"Storm's value is {distance:.0e} from ours")
    return [f"`{criterion}`", figure(seconds), figure(seconds / storms)]


def rows(_: Settings) -> dict[str, Job]:
    return {
        "slippery grid": partial(measure, grid, 1_000_000, "until", 1),
        "random moves": partial(measure, scattered, 1_000_000, "until", 3),
        "protocol with retries": partial(measure, rounds, 1_000_000, "reach", 3),
        "the same, 4,000 states": partial(measure, rounds, 4_000, "reach", 3),
    }
