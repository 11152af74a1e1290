"""An MDP from a table of transitions, as a model checker's files have it."""

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.mdp.compiled import CompiledMDP
from pr_models.numerics.arrays import Array

#: The columns of a table of transitions. In a file of rewards, the last holds the reward.
STATE, ACTION, TARGET, VALUE = range(4)


def of_records(records: Array, rewards: Array, size: int) -> CompiledMDP:
    """From records of state, action, next state and probability, each with a reward."""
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
