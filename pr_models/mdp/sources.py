"""A process from a table of moves, such as Gymnasium's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.mdp.process import Process
from pr_models.numerics.arrays import Array, first_flagged

#: The columns of a table of moves. In a file of rewards, the last holds the reward.
STATE, ACTION, TARGET, VALUE = range(4)


def of_gymnasium(table: Mapping[int, Any]) -> Process:
    def items(given: Any) -> Any:
        return given.items() if isinstance(given, Mapping) else enumerate(given)

    try:
        rows = [
            (state, action, *outcome)
            for state, actions in items(table)
            for action, outcomes in items(actions)
            for outcome in outcomes
        ]
        state, action, chance, target, reward, done = np.array(rows, float).T
    except (TypeError, ValueError):
        raise InputError(
            "P[state][action] must list (probability, next state, reward, done)."
        ) from None
    size = len(table)
    in_range = (target >= 0) & (target < size) & (state >= 0) & (state < size)
    at = first_flagged(~in_range)
    if at is not None:
        raise InputError(
            f"state {state[at]:g} leads to {target[at]:g}, but states go from 0 to {size - 1}."
        )
    has_effect = (chance > 0) & ((target != state) | (reward != 0))
    goes_on = np.bincount(state.astype(int), has_effect, size) > 0
    ends = (done != 0) & goes_on[target.astype(int)]
    moves = np.column_stack([state, action, np.where(ends, size, target), chance])
    if not ends.any():
        return of_moves(moves, reward, size)
    # Such episodes end in one more state, which stays put and earns nothing.
    staying_put = [size, 0, size, 1]
    process = of_moves(np.vstack([moves, staying_put]), np.append(reward, 0), size + 1)
    process.episode_ends = np.unique(target[ends]).astype(int)
    return process


def of_moves(moves: Array, rewards: Array, size: int) -> Process:
    """From rows of state, action, next state and probability, each with a reward."""
    if moves[:, [STATE, ACTION]].min() < 0:
        raise InputError("states and actions are whole numbers from 0.")
    check_states(moves, size)
    pair = pair_numbers(moves)
    pairs = np.zeros((pair.max() + 1, 2), int)
    pairs[pair] = moves[:, [STATE, ACTION]]
    chance = moves[:, VALUE]
    table = sp.csr_array((chance, (pair, moves[:, TARGET].astype(int))), (len(pairs), size))
    totals = np.bincount(pair, chance)
    earned = np.bincount(pair, chance * rewards)
    means = np.divide(earned, totals, out=0 * totals, where=totals > 0)
    return Process(pairs[:, STATE], pairs[:, ACTION], table, np.nan_to_num(means, nan=np.nan))


def pair_numbers(moves: Array) -> Array:
    """For each move, the place of its state and action among those that occur."""
    state, action = moves[:, [STATE, ACTION]].astype(np.int64).T
    return np.unique(state * (action.max() + 1) + action, return_inverse=True)[1]


def check_states(moves: Array, size: int) -> None:
    """Before anything of this size is made: each state needs a line of its own."""
    present = np.unique(moves[:, STATE])
    if len(present) < size:
        missing = int(np.argmax(np.append(present, -1) != np.arange(len(present) + 1)))
        raise InputError(
            f"state {missing} has no action, and the states go up to {size - 1:,}: give each one, "
            "such as staying put."
        )
