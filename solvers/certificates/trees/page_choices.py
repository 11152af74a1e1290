"""Choices that each lie on one page: with no coupling constraint, they make a plain MDP.

Let `q_ij = r_i + α_i (r_ij + w_j) − w_i`. An action's Bellman residual is the weighted mean of `q`
over its links. The weighted sum is linear in the choices, so it is largest if just those are made
that raise it. That sum, over the least weight of a link, bounds a positive residual.
"""

import numpy as np

from pr_models.compiled.actions.action_sets import NO_LIMITS
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.compiled.bellman import Bellman
from pr_models.compiled.count_limits import with_implied_limits
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import EPS, Array, mask_of, per_run
from pr_models.results.certificate import Certificate
from pr_models.solvers.certificates.bellman_bound import ROUNDINGS, bellman_proof


def has_page_choices(model: Model) -> bool:
    ties = model.ties
    if ties is None or not model.is_all_discrete or model.objective.concave:
        return False
    # Without its limits, a page that has no damping could keep its surfers for ever.
    if model.surfer.dampings.max() == 1 and (model.action_sets.rules.limits != NO_LIMITS).any():
        return False
    return np.array_equal(ties.source, ties.source[ties.first][ties.choice])


class PageChoices:
    """`is_tied` flags the controlled pages with choices and no pool, whose limits are left out."""

    def __init__(self, model: Model) -> None:
        assert model.ties is not None
        self.model = model.variant(with_implied_limits(model), couplings=())
        action_sets, entries = self.model.action_sets, model.action_sets.entries
        self.bellman = Bellman(action_sets, model.objective.reward)
        self.is_tied = mask_of(model.ties.source, model.surfer.size)[action_sets.rules.page]
        self.is_tied &= action_sets.pool_counts == 0
        choice = model.ties.choice_of(entries.source, entries.target)
        self._decision = np.where(choice < 0, len(model.ties) + np.arange(len(choice)), choice)
        replaces = np.bincount(self._decision, entries.role == REMOVABLE)[self._decision] > 0
        keeps_a_link = action_sets.per_page(replaces & (entries.role == NEW)) > 0
        self._may_jump = (entries.role == JUMP) & ~keeps_a_link[action_sets.owner]

    def best(self, bias: Array) -> tuple[Array, Array, Array]:
        """Each page's bound on its residual, the rounding in that, and the weights of its links.

        The weights are those of an action with a positive residual, if there is one.
        """
        surfer, action_sets, reward = self.model.surfer, self.model.action_sets, self.bellman.reward
        source, role = action_sets.entries.source, action_sets.entries.role
        weight, values = action_sets.entries.weight, surfer.extend(bias)
        q = (reward.page - bias)[source] + surfer.dampings[source] * self.bellman.scores(values)
        steps = np.select([role == NEW, role == REMOVABLE], [weight, -weight])
        is_made = np.bincount(self._decision, steps * q)[self._decision] > 0
        weights = np.where(np.isin(role, (OBLIGATORY, REMOVABLE)), weight, 0) + is_made * steps
        lightest = per_run(np.minimum, weight, action_sets.starts, 1)
        by_links = action_sets.per_page(weights * q) / lightest
        by_jump = action_sets.per_page(np.where(self._may_jump, q, 0))
        weights = np.where((by_jump > by_links)[action_sets.owner], self._may_jump, weights)
        terms = ROUNDINGS + reward.terms + np.diff(action_sets.starts)
        size = 4 * (np.abs(bias).max() + reward.size.max())
        rounding = EPS * terms * size * action_sets.per_page(weight) / lightest
        return np.maximum(by_links, by_jump).clip(0) + rounding, rounding, weights

    def bound(self, bias: Array) -> float:
        """The Bellman bound of `bias`, with the better residuals of the tied pages."""
        proof, total = bellman_proof(self.model, Certificate(bias)), self.model.surfer.most_total
        excess, pages = proof.excess.copy(), self.model.action_sets.rules.page[self.is_tied]
        excess[pages] = np.minimum(excess[pages], self.best(bias)[0][self.is_tied])
        return proof.bound - total(proof.excess.max()) + total(excess.max())
