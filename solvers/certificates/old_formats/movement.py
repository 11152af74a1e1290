"""Format 3's bound by how much rank a budget of changes can move at all.

With the present rank `x`, any strategy has `π − x = α x (S − S⁰) G`, where `G` is its own and has
rows that add up to `1 / (1 − α)`. So a change of a page's links moves at most `α / (1 − α)` times
the link flow that it diverts. That needs no range of a rank, so it holds up where any page can be a
trap. It tells most if the objective covers much of the graph.
"""

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_LINKS
from pr_models.compiled.actions.roles import NEW, REMOVABLE
from pr_models.compiled.count_limits import total_budget
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, dot
from pr_models.web.fundamental_matrix import moved_by


def movement_bound(model: Model) -> float:
    """Without the objective's constant, and infinite unless it is a weighted sum of ranks."""
    if not (model.is_all_discrete and model.objective.is_on_pages):
        return np.inf
    action_sets, surfer, reward = model.action_sets, model.surfer, model.objective.reward.page
    entries, rules, rank = action_sets.entries, action_sets.rules, surfer.present.rank
    totals, is_removable = surfer.links.totals, entries.role == REMOVABLE
    sources = entries.source[is_removable]
    lost = rank[sources] * entries.weight[is_removable] / totals[sources]
    diverted = _most(lost, np.ones(len(lost), int), total_budget(model, "removed"))
    # A new link that takes the place of one as heavy diverts nothing more.
    heaviest = action_sets.new_weights[1]
    is_light = entries.weight < heaviest[action_sets.owner]
    has_light_link = action_sets.per_page(is_removable & is_light) > 0
    may_grow = (rules.limits[:, MAX_LINKS] > model.degrees) | has_light_link
    candidates = action_sets.per_page(entries.role == NEW) + action_sets.pool_counts
    room = np.where(may_grow, np.minimum(candidates, rules.limits[:, MAX_ADDED]), 0)
    drawn = rank[rules.page] * heaviest / (totals[rules.page] + heaviest)
    diverted += _most(drawn, room, total_budget(model, "added"))
    span = reward.max(initial=0) - reward.min(initial=0)
    return dot(reward, rank) + span * moved_by(surfer, diverted)


def _most(flows: Array, counts: Array, budget: int) -> float:
    """The largest sum of `budget` flows, where each may be taken its count of times."""
    order = np.argsort(-flows)
    taken = np.diff(np.minimum(np.cumsum(counts[order]), budget), prepend=0)
    return dot(flows[order], taken)
