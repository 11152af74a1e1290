"""Candidate lists: the few links and swaps that rounding and local search consider."""

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.numerics.arrays import Array, highest


def shortlist(action_sets: ActionSets, rank: Array, biases: list[Array], size: int) -> ActionSets:
    """List every link of the pools as an entry, or about `size` of them if there are more.

    Half lead from every page to the targets that are best by some bias. The others lead from the
    pages of highest rank to the next best targets.
    """
    if action_sets.pool_counts.sum() <= size:
        return action_sets.expanded()
    rules = action_sets.rules
    sources, targets = [], []
    for place, pool in enumerate(action_sets.pools):
        pages = rules.page[rules.pool == place]
        half = size * len(pages) // (2 * int((rules.pool >= 0).sum())) + 1
        common = max(half // max(len(pages), 1), 2 * len(biases))
        count = common + int(np.sqrt(half))
        ranked = pool[round_robin([highest(bias[pool], count)[:count] for bias in biases])]
        best, next_best = ranked[:common], ranked[common:count]
        strongest = pages[np.argsort(-rank[pages], kind="stable")[: half // max(len(next_best), 1)]]
        for starts, ends in ((pages, best), (strongest, next_best)):
            sources.append(np.repeat(starts, len(ends)))
            targets.append(np.tile(ends, len(starts)))
    return action_sets.listing(np.concatenate(sources), np.concatenate(targets))


def round_robin(rankings: list[Array]) -> Array:
    """Merge rankings by taking one item from each in turn, without repeats."""
    turns = np.concatenate([np.arange(len(ranking)) for ranking in rankings])
    return first_distinct(np.concatenate(rankings)[np.argsort(turns, kind="stable")])


def first_distinct(values: Array) -> Array:
    return values[np.sort(np.unique(values, return_index=True)[1])]


def best_of_groups(items: Array, merit: Array, group: Array, groups: int, count: int) -> Array:
    """The `count` best items of each group, padded with −1. The last item wins a tie."""
    best = np.full((groups, count), -1)
    left = merit[items]
    for turn in range(count):
        top = np.full(groups, -np.inf)
        np.maximum.at(top, group, left)
        found = np.flatnonzero((left == top[group]) & (left > -np.inf))
        winner = np.full(groups, -1)
        winner[group[found]] = found
        best[winner >= 0, turn] = items[winner[winner >= 0]]
        left[winner[winner >= 0]] = -np.inf
    return best


def all_pairs(firsts: Array, seconds: Array) -> tuple[Array, Array]:
    """Pair each item of a row of `firsts` with each of that row of `seconds`, but for padding."""
    first, second = np.broadcast_arrays(firsts[:, :, None], seconds[:, None, :])
    is_real = (first >= 0) & (second >= 0)
    return first[is_real], second[is_real]
