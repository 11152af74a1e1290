"""An MDP from a table of transitions, such as Gymnasium's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.mdp.compiled import CompiledMDP
from pr_models.numerics.arrays import Array, first_flagged

#: The columns of a table of transitions. In a file of rewards, the last holds the reward.
STATE, ACTION, TARGET, VALUE = range(4)


def of_gymnasium(table: Mapping[int, Any]) -> CompiledMDP:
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
    records = np.column_stack([state, action, np.where(ends, size, target), chance])
    if not ends.any():
        return of_records(records, reward, size)
    # Such episodes end in one more state, which stays put and earns nothing.
    staying_put = [size, 0, size, 1]
    mdp = of_records(np.vstack([records, staying_put]), np.append(reward, 0), size + 1)
    mdp.episode_ends = np.unique(target[ends]).astype(int)
    return mdp


def of_records(records: Array, rewards: Array, size: int) -> CompiledMDP:
    """From records of state, action, next state and probability, each with a reward."""
    if records[:, [STATE, ACTION]].min() < 0:
        raise InputError("states and actions are whole numbers from 0.")
    check_states(records, size)
    pair = pair_numbers(records)
    pairs = np.zeros((pair.max() + 1, 2), int)
    pairs[pair] = records[:, [STATE, ACTION]]
    chance = records[:, VALUE]
    table = sp.csr_array((chance, (pair, records[:, TARGET].astype(int))), (len(pairs), size))
    totals = np.bincount(pair, chance)
    earned = np.bincount(pair, chance * rewards)
    means = np.divide(earned, totals, out=0 * totals, where=totals > 0)
    return CompiledMDP(pairs[:, STATE], pairs[:, ACTION], table, np.nan_to_num(means, nan=np.nan))


def pair_numbers(records: Array) -> Array:
    """For each record, the place of its state and action among those that occur."""
    state, action = records[:, [STATE, ACTION]].astype(np.int64).T
    return np.unique(state * (action.max() + 1) + action, return_inverse=True)[1]


def check_states(records: Array, size: int) -> None:
    """Before anything of this size is made: each state needs a line of its own."""
    present = np.unique(records[:, STATE])
    if len(present) < size:
        missing = int(np.argmax(np.append(present, -1) != np.arange(len(present) + 1)))
        raise InputError(
            f"state {missing} has no action, and the states go up to {size - 1:,}: give each one, "
            "such as staying put."
        )
