"""Proved ranges for the PageRank of each page, over all strategies within the budgets.

If `high ≥ α high S + (1 − α) z` for every admissible `S`, then `π ≤ high`. Such a vector is found
by giving every link its largest share, and each page the best new links that the budget allows.
"""

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY
from pr_models.compiled.count_limits import total_budget
from pr_models.compiled.facultative import weight_range
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, csr, highest

#: Each step overshoots by this times `1 − α`, so that the iteration passes its fixed point.
_MARGIN = 1e-2
#: The steps allowed are twice those in which powers of α fall to this fraction of a mean rank,
_ACCURACY = 1e-4
#: and at most this many. After that every upper bound is 1.
_MOST_STEPS = 1000
#: The relative safety margin of the upper bounds, far above any rounding in one step.
_SPARE = 1e-7
#: Lower bounds are lowered by this fraction, to cover their rounding.
_LOWER_ROUNDING = 1e-12


def rank_ranges(
    model: Model, action_sets: ActionSets, caps: Array | float = 1.0
) -> tuple[Array, Array]:
    """Lower and upper bounds, given that no rank is above its cap.

    The action sets are the model's, with their pools expanded.
    """
    if model.teleport is not None:
        teleported = (1 - model.surfer.damping) * model.teleport.lower
        return teleported * (1 - _LOWER_ROUNDING), np.ones(len(teleported))
    surfer, entries = model.surfer, action_sets.entries
    n, alpha = surfer.size, surfer.damping
    teleported = (1 - surfer.damping) * surfer.teleport
    largest, new = _largest_shares(action_sets)
    arriving = (model.fixed + action_sets.rows(np.where(new, 0, largest))).T
    gaining = csr(largest[new], entries.target[new], entries.source[new], (n + 1, n + 1))
    widest = gaining.max(axis=0).toarray()
    budget = min(total_budget(model, "added"), n + 1)

    def step(rank: Array) -> Array:
        rank = np.append(rank, 0)
        offers = rank * widest
        best = offers[highest(offers, budget)[:budget]].sum()
        inflow = arriving @ rank + np.minimum(gaining @ rank, best)
        return np.minimum(teleported + alpha * (inflow[:n] + inflow[n] * surfer.dangling), caps)

    high = np.maximum(surfer.present.rank, 1e-300)
    low = teleported * (1 - _LOWER_ROUNDING)
    steps = 2 * int(np.log(_ACCURACY / n) / np.log(alpha))
    for _ in range(min(steps, _MOST_STEPS)):
        after = step(high)
        if (np.minimum(after * (1 + _SPARE), caps) <= high).all():
            return low, high
        high = np.minimum(after * (1 + _MARGIN * (1 - alpha)) + _MARGIN * (1 - alpha) / n, caps)
    return low, caps * np.ones(n)


def _largest_shares(action_sets: ActionSets) -> tuple[Array, Array]:
    """That of each entry, and whether it is a new discrete link."""
    entries, owner = action_sets.entries, action_sets.owner
    discrete = action_sets.rules.discrete[owner]
    least = weight_range(action_sets)[0][owner]
    new = discrete & (entries.role == NEW)
    is_link = discrete & (entries.role != JUMP)
    largest = np.where(is_link, np.minimum(entries.weight / least, 1), entries.upper)
    obligatory = action_sets.per_page(np.where(entries.role == OBLIGATORY, entries.weight, 0))
    largest[new] = 1 / (obligatory[owner[new]] + 1)
    return largest, new
