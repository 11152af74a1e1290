"""The soft Bellman step: each page's best transition row under entropy regularisation.

With the weight `τ` on that entropy, the best shares for the scores `r_ij + w_j` are

    S_ij = t_i · prior_ij · exp(β · score_ij) − base_ij,    within their bounds,

for the `t_i` at which they add up to 1. For `moved("kl")` the prior is the present share, the
inverse temperature `β` is `α / τ`, and the base is 0. For `entropy` the prior is 1, `β` is `1 / τ`,
and the base is teleportation's part of the transition probability.
"""

import numpy as np

from pr_models.compiled.actions.roles import JUMP
from pr_models.compiled.functionals.concave_terms import TINY, Tangents
from pr_models.compiled.functionals.distance import Distance
from pr_models.compiled.functionals.entropy import Entropy, row_entropies
from pr_models.compiled.functionals.functional import weighted_terms
from pr_models.compiled.model import Model
from pr_models.language.concave import DISTANCES
from pr_models.numerics.arrays import Array, per_run
from pr_models.numerics.special import kl_div
from pr_models.web.chain import Chain

#: Exponents are raised to this, far below any share that matters, so that no row adds up to 0.
_LEAST_EXPONENT = -300.0
#: A row whose total violation of its bounds is at most this is feasible.
_WITHIN = 1e-15


def has_soft_rows(model: Model) -> bool:
    """Whether the only term is such an entropy of all rows, which nothing but bounds constrain."""
    action_sets = model.action_sets
    if len(model.objective.concave) != 1 or any(weighted_terms(c.excess) for c in model.couplings):
        return False
    if model.discrete or model.teleport or action_sets.inequalities or action_sets.balls:
        return False
    ((_, term),) = model.objective.concave
    if isinstance(term, Entropy):
        # A share of jumps that can change enters the entropy of every link of its page.
        is_jump = action_sets.entries.role == JUMP
        has_links = np.diff(action_sets.starts)[action_sets.owner[is_jump]] > 1
        return bool(term.pages[action_sets.rules.page].all() and not has_links.any())
    return isinstance(term, Distance) and term.function.value is DISTANCES["kl"].value


class SoftRows:
    def __init__(self, model: Model) -> None:
        self.model, self.action_sets = model, model.action_sets
        self.entries = entries = model.action_sets.entries
        ((self.weight, self.term),) = model.objective.concave
        surfer, alpha = model.surfer, model.surfer.damping
        self.prior: Array | float = 1.0
        self.base: Array | float = 0.0
        self.beta = 1 / self.weight
        if isinstance(self.term, Entropy):
            self.base = (1 - alpha) / alpha * np.append(surfer.teleport, 0)[entries.target]
        else:
            self.prior, self.beta = np.maximum(entries.present, TINY), alpha / self.weight

    def best(self, scores: Array) -> Array:
        """Variable fixing: in each pass, a page fixes the more violated side of its bounds."""
        entries, owner, total = self.entries, self.action_sets.owner, self.action_sets.per_page
        highest = per_run(np.maximum, scores, self.action_sets.starts, 0)[owner]
        weights = self.prior * np.exp(np.maximum(self.beta * (scores - highest), _LEAST_EXPONENT))
        fixed = -self.base + np.zeros(len(scores))
        while True:
            sums = total(weights)
            factor = np.divide(1 - total(fixed), sums, out=np.zeros(len(sums)), where=sums > 0)
            shares = fixed + factor[owner] * weights
            clipped = np.clip(shares, entries.lower, entries.upper)
            violation = clipped - shares
            balance = total(violation)
            is_fixed = (violation * balance[owner] > 0) & (np.abs(balance) > _WITHIN)[owner]
            if not is_fixed.any():
                return clipped
            fixed[is_fixed], weights[is_fixed] = clipped[is_fixed], 0

    def slopes(self, shares: Array) -> Array:
        """How fast each share would grow with its score, before the row is normalised."""
        is_free = (self.entries.lower < shares) & (shares < self.entries.upper)
        return np.where(is_free, self.beta * (shares + self.base), 0)

    def of_rows(self, shares: Array) -> Array:
        """What each page's row earns from the term, for each visit."""
        model, action_sets = self.model, self.action_sets
        if isinstance(self.term, Entropy):
            rows, controlled = action_sets.rows(shares), action_sets.controlled[:-1]
            return self.weight * row_entropies(model.surfer, rows, controlled)
        distances = action_sets.per_page(kl_div(shares, self.entries.present))
        return np.bincount(action_sets.rules.page, -self.weight * distances, action_sets.size)

    def of_ranks(self, chain: Chain) -> Array | float:
        """The rest of the term's derivative in each rank."""
        if not isinstance(self.term, Entropy):
            return 0.0
        surfer, pages = self.model.surfer, self.term.pages
        fixed = row_entropies(
            surfer, surfer.links.shares, pages & ~self.action_sets.controlled[:-1]
        )
        of_rank = np.log(np.maximum(chain.rank, TINY)) + 1
        return self.weight * (fixed - np.where(pages, of_rank, 0))

    def offset(self, chain: Chain) -> float:
        """The term, less its derivatives times the ranks."""
        if not isinstance(self.term, Entropy):
            return 0.0
        return self.weight * chain.rank[self.term.pages].sum()

    def tangents(self, shares: Array, rank: Array) -> list[Tangents]:
        if isinstance(self.term, Entropy):
            points = self.term.cells(self.action_sets).at(rank, rank[self.entries.source] * shares)
        else:
            assert isinstance(self.term, Distance)
            points = shares[self.term.entries(self.action_sets)]
        return [Tangents.at(self.term.function, points[:, None])]
