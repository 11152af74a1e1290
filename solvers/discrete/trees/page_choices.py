"""Policy iteration for choices that each lie on one page, with the constraints left out."""

import numpy as np

from pr_models.compiled.model import Model
from pr_models.numerics.arrays import replace_rows
from pr_models.results.certificate import ChoicesLeaf
from pr_models.solvers.certificates.trees.page_choices import PageChoices
from pr_models.solvers.discrete.candidates import Incumbent
from pr_models.solvers.discrete.trees.tree import MARGIN
from pr_models.web.chain import rows_of_weights

#: It ends in far fewer steps, unless rounding makes it cycle among tied actions.
_MOST_STEPS = 50


def choices_leaf(model: Model, incumbent: Incumbent) -> ChoicesLeaf:
    """The incumbent is offered the optimal strategy. The objective must have no constant."""
    choices, strategy, pages = PageChoices(model), model.present, model.action_sets.rules.page
    for _ in range(_MOST_STEPS):
        before, bias = strategy, model.objective.reward.bias(model.chain(strategy))
        residual, rounding, weights = choices.best(bias[:-1])
        improved = pages[choices.is_tied & (residual > 2 * rounding)]
        greedy = choices.bellman.best(bias, MARGIN * np.abs(bias).max()).rows()
        tied = rows_of_weights(model.action_sets.rows(weights), improved)
        strategy = replace_rows(before, greedy, pages[~choices.is_tied])
        strategy = replace_rows(strategy, tied, improved)
        if incumbent.run.over or not (strategy - before).count_nonzero():
            break
    incumbent.offer_strategy(strategy, "policy-iteration")
    bound = choices.bound(bias[:-1])
    return ChoicesLeaf(bound + MARGIN * abs(bound), bias[:-1])
