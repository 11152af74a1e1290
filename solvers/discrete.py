"""Whole links from a solution of the relaxed programme, when nothing couples the pages.

Let `v` be the bias of the relaxed strategy. Each of its rows is a mixture of whole rows, so the
best whole row for `v` scores at least as much. Taking that row on every page is a step of policy
improvement, and loses nothing. This needs no vertex: any point of the programme will do.
"""

from __future__ import annotations

import numpy as np

from pr_models.arrays import Sparse, replace_rows
from pr_models.bellman import Bellman
from pr_models.chain import Chain
from pr_models.solvers.dynamic import TIE, Dynamic


def whole_links(dynamic: Dynamic, strategy: Sparse, chain: Chain) -> Sparse:
    """A strategy of whole links that is as good, in which no page changes for a mere tie."""
    model, reward = dynamic.model, dynamic.model.objective.reward
    pages, bias = model.choices.rules.page, reward.bias(chain)
    tie = TIE * min(dynamic.run.gap, 1e-8) * abs(reward.value(chain))
    best = dynamic.greedy(Bellman(model.choices, reward), bias, tie).strategy
    difference = strategy - model.present
    gain = (reward.of_rows(difference) + (difference @ bias)[:-1])[pages]
    strategy = replace_rows(strategy, model.present, pages[dynamic.may_stay & (gain <= tie)])
    return replace_rows(strategy, best, pages[model.choices.rules.discrete])


def without_idle_changes(dynamic: Dynamic, strategy: Sparse, chain: Chain) -> Sparse:
    """The strategy, with the present row on each page that no surfer visits."""
    pages = dynamic.model.choices.rules.page
    idle = chain.rank[pages] == 0
    if not np.any(idle):
        return strategy
    return replace_rows(strategy, dynamic.model.present, pages[idle & dynamic.may_stay])
