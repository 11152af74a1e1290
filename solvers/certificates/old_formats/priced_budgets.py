"""A linear relaxation that sees budgets of new links.

A new link on a page whose obligatory links weigh `d` carries at most `high / (d + 1)`. Its flow
divided by that is at most 1, so the sum of these quotients is at most the number of new links.
A budget thus becomes a constraint on flows, which is the tighter the lower the bounds `high`.
"""

from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.roles import NEW, OBLIGATORY
from pr_models.compiled.count_limits import relaxation
from pr_models.compiled.functionals.counts import per_link
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Coupling, Model
from pr_models.numerics.arrays import EPS, Array
from pr_models.solvers.certificates.old_formats.rank_ranges import rank_ranges

#: Quotients and caps are moved to the safe side by this fraction, to cover their rounding.
_ROUNDING = 1e-12


def caps_from(model: Model, bound: float) -> Array:
    """If the objective adds up ranks with no negative weight, its bound caps each of them."""
    objective, reward = model.objective, model.objective.reward
    has_more = (
        reward.blocks or reward.pairs is not None or objective.concave or objective.count_terms
    )
    if has_more or (reward.page < 0).any():
        return np.ones(len(reward.page))
    total = bound - reward.constant + 4 * EPS * (abs(bound) + reward.constant_size)
    total = max(total, 0) * (1 + _ROUNDING)
    return np.divide(total, reward.page, out=np.ones(len(reward.page)), where=reward.page > total)


def priced_relaxation(model: Model, caps: Array) -> Model:
    action_sets = model.action_sets.expanded()
    entries, surfer = action_sets.entries, model.surfer
    _, upper = rank_ranges(model, action_sets, caps)
    obligatory = action_sets.per_page(np.where(entries.role == OBLIGATORY, entries.weight, 0))
    is_new = (entries.role == NEW) & action_sets.rules.discrete[action_sets.owner]
    most_flow = np.maximum(upper[entries.source], EPS) / (obligatory[action_sets.owner] + 1)
    per_click = np.where(is_new, 1 - _ROUNDING, 0) / (surfer.damping * most_flow)

    def in_flows(functional: Functional, sign: int) -> Functional:
        """`sign` is that of the weights under which a new link is unwanted."""
        moved = [
            pair
            for pair in functional.count_terms
            if pair[1].kind == "added" and sign * pair[0] > 0
        ]
        if not moved:
            return functional
        weights = per_link(moved, entries.source, entries.target, ~is_new)
        counted = Reward.of_pairs(surfer, action_sets.rows(weights * per_click), moves=False)
        reward = Reward.total([(1.0, functional.reward), (1.0, counted)], surfer.size)
        kept = tuple(pair for pair in functional.count_terms if pair not in moved)
        return replace(functional, reward=reward, count_terms=kept)

    couplings = tuple(
        Coupling(item.name, in_flows(item.excess, 1))
        if isinstance(item.excess, Functional) and item.excess.count_terms
        else item
        for item in model.couplings
    )
    limited = relaxation(model).action_sets.expanded()
    return relaxation(model.variant(limited, in_flows(model.objective, -1), couplings))
