"""Problems of few links: a budget of new links into a few pages, to maximise their ranks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_LINKS
from pr_models.compiled.actions.roles import NEW
from pr_models.compiled.actions.ties import Ties
from pr_models.compiled.count_limits import total_budget
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, mask_of
from pr_models.solvers.certificates.trees.binary_links import BinaryLinks
from pr_models.solvers.certificates.trees.nodes import MADE, UNMADE, Node

#: Each target costs two linear solves, and a leaf's work grows with the square of their number.
MAX_TARGETS = 30
#: A leaf lists a page for each link that is left.
MAX_BUDGET = 1_000
#: A leaf goes through the pages once for each undirected edge that is left.
MAX_EDGES = 100


@dataclass(frozen=True, eq=False)
class NewLinks:
    """Maximise `reward·π` on the targets, by at most `budget` links that are `allowed`.

    Every other constraint is left out, which can only raise a bound. So is any constant. In a
    model with choices there is one target, and each link comes with its reverse.
    """

    targets: Array
    reward: Array
    budget: int
    allowed: Array  # for each page and target
    room: Array  # how many links each page may get
    weight: Array  # of each page's present links, in units in which its new links weigh 1

    @classmethod
    def of(cls, model: Model) -> NewLinks | None:
        """None if the model is of another kind."""
        if not (model.is_all_discrete and model.objective.is_on_pages):
            return None
        if model.ties is not None:
            return cls._of_edges(model, model.ties)
        action_sets, size, reward = model.action_sets, model.surfer.size, model.objective.reward
        entries, rules = action_sets.entries, action_sets.rules
        linked = np.concatenate([entries.target[entries.role == NEW], *action_sets.pools])
        is_target = mask_of(linked, size) | (reward.page != 0)
        targets = np.flatnonzero(is_target)
        if not 0 < len(targets) <= MAX_TARGETS or total_budget(model, "removed") > 0:
            return None
        budget = total_budget(model, "added")
        lightest, heaviest = action_sets.new_weights
        if budget > MAX_BUDGET or (lightest != heaviest).any():
            return None
        allowed = np.zeros((size, len(targets)), bool)
        for place, target in enumerate(targets):
            offered = action_sets.in_pool(rules.page, np.full(len(rules.page), target))
            allowed[rules.page, place] = offered
        listed = np.flatnonzero(np.append(is_target, False)[entries.target])
        places = entries.source[listed], np.searchsorted(targets, entries.target[listed])
        allowed[places] = entries.role[listed] == NEW
        room = np.zeros(size, int)
        limit = np.minimum(rules.limits[:, MAX_ADDED], rules.limits[:, MAX_LINKS] - model.degrees)
        room[rules.page] = np.clip(limit, 0, budget)
        allowed &= room[:, None] > 0
        weight = model.surfer.links.totals[:size].copy()
        weight[rules.page] /= heaviest
        return cls(targets, reward.page[targets], budget, allowed, room, weight)

    @classmethod
    def _of_edges(cls, model: Model, ties: Ties) -> NewLinks | None:
        """All decisions must be new edges of one weight, at the one page that has a reward."""
        size, reward = model.surfer.size, model.objective.reward.page
        centre = np.flatnonzero(reward)
        if len(centre) != 1 or reward[centre] < 0 or model.facultative_links != len(ties.source):
            return None
        leaves, enters = ties.source == centre, ties.target == centre
        far = ties.source[enters]
        is_star = (leaves != enters).all() and np.array_equal(far, ties.target[leaves])
        is_paired = np.array_equal(ties.choice[enters], ties.choice[leaves])
        is_new = len(np.unique(ties.weight)) == 1 and not ties.exists.any()
        if not (is_star and is_paired and is_new):
            return None
        root = Node.root(BinaryLinks(model))
        state = root.state[ties.choice[enters]]
        budget = np.sum(state == MADE) + root.room.added[model.action_sets.rule_of[centre[0]]]
        allowed = mask_of(far[state != UNMADE], size)
        weight = model.surfer.links.totals[:size] / ties.weight[0]
        edges = cls(centre, reward[centre], int(budget), allowed[:, None], 1 * allowed, weight)
        return edges if budget <= MAX_EDGES else None
