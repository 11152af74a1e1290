"""A bound `ℓ` on the expected length of a walk, from any page and under any allowed strategy.

If `u ≥ 0` and `u_i ≥ 1 + α_i S_a·u` for every allowed row `a`, then no walk from page `i` has more
than `u_i` visits on average. The least such `u` is the value of the strategy that keeps surfers
longest, which policy iteration finds. It is finite unless some strategy has a closed class of
pages whose damping is 1.

The rows are those of the action sets. Constraints, `where` and choices may allow fewer.
"""

from dataclasses import replace

import numpy as np

from pr_models.compiled.bellman import Bellman
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model, with_teleport
from pr_models.errors import InputError
from pr_models.numerics.arrays import EPS
from pr_models.web.chain import Surfer, ending_pages, too_long

#: Up to this damping, `1 / (1 − α)` is a small enough bound.
_SURE_DAMPING = 0.99
#: `ℓ` is a power of 2, since stored trees rest on it. It is found to `_ACCURACY`, and then raised
#: by `_MARGIN`, which keeps a round length such as 4 from lying just where it would double.
_ACCURACY, _MARGIN = 1e-6, 1.0123
#: A smaller share may be what rounding leaves of 1 less the others.
_ROUNDING = 1e-13
#: Policy iteration takes a few steps; this many mean that rounding decides.
_MOST_STEPS = 200


def with_longest_walk(model: Model) -> Surfer:
    """The surfer of the model, with its `longest` as tight as is needed."""
    surfer = model.surfer
    if surfer.has_one_damping or surfer.dampings.max() <= _SURE_DAMPING:
        return surfer
    bellman = Bellman(model.action_sets, Reward.of_number(0, surfer.size))
    _refuse_traps(model, bellman)
    longest = 2.0 ** np.ceil(np.log2(_MARGIN * _longest(model, bellman)))
    is_sure = surfer.dampings.max() < 1
    return replace(surfer, longest=min(longest, surfer.longest) if is_sure else longest)


def _refuse_traps(model: Model, bellman: Bellman) -> None:
    """Find the pages from which every strategy may end the walk, working back from the ends."""
    surfer, action_sets = model.surfer, model.action_sets
    pages, size = action_sets.rules.page, surfer.size
    least_shares = np.where(action_sets.tied, 1, action_sets.entries.lower)
    certain = model.fixed + action_sets.rows(least_shares)
    is_steered = model.teleport is not None and model.teleport.steers_jumps
    landing = model.teleport.lower if model.teleport and is_steered else surfer.dangling
    ends = np.append(surfer.dampings < 1, False)
    while not ends[:size].all():
        found = ending_pages(certain, landing, ends)
        # The best row for these scores is the one that is least likely to lead to a page found.
        scores = model.extend(np.where(found[:size], -1.0, 0.0))
        found[size] |= scores[size] < -_ROUNDING
        found[pages] |= bellman.best(scores).value < -_ROUNDING
        if (found == ends).all():
            # A controlled page of the trap is the one to mend.
            page = np.argmax(np.where(found, 0, np.where(action_sets.controlled, 2, 1))[:size])
            raise InputError(
                f'a walk need not end: the controls allow links that keep a surfer from page "'
                f'{surfer.graph.names[page]}" for ever among pages whose damping is 1. Constraints '
                "and `where` do not count in this. Give a damping below 1, or keep a way out with "
                "a shorter `remove`, less `freedom` or a `min_share`."
            )
        ends = found


def _longest(model: Model, bellman: Bellman) -> float:
    """Policy iteration from the graph as given, whose walks the bound must cover too."""
    surfer, pages = model.surfer, model.action_sets.rules.page
    lengths = present = surfer.present.lengths
    for _ in range(_MOST_STEPS):
        extended = model.extend(lengths)
        best = bellman.best(extended)
        ahead = (surfer.links.shares @ extended)[:-1]
        ahead[pages] = best.ceiling
        rounding = EPS * (np.diff(surfer.links.shares.indptr).max() + 64) * lengths.max()
        # If `1 + α S u − u` is at most `ε`, then `u / (1 − ε)` meets the module's inequality.
        excess = (1 + surfer.dampings * ahead - lengths).max() + rounding
        if excess <= _ACCURACY + 2 * rounding and excess < 1:
            return float(max(lengths.max() / (1 - excess), present.max()))
        rows = best.rows()
        strategy = with_teleport(rows, model.teleport.best(lengths)) if model.teleport else rows
        lengths = model.chain(strategy).lengths
    raise too_long(surfer.graph, lengths)
