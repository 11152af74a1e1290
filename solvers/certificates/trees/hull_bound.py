"""The hull bound: the Lagrangian dual of the LP that relaxes each page to its convex hull.

That hull is of the page's discrete actions, times the range of its rank. For any `w`, a strategy is
worth exactly `(1 − α) z·w + Σ_i π_i q_i(a_i)`, where `q_i(a) = r_i(a) + α S_a·w − w_i` for the
action `a`. If each rank lies in `[L_i, U_i]`, and an action is charged `c(a)` for what it uses of
the budgets, the strategy is therefore worth at most

    (1 − α) z·w + constant + Σ_i max_a ( max(L_i q_i(a), U_i q_i(a)) − c(a) ).

This is applied to a Lagrangian: an aim, plus multiples of the constraints' slacks and of the
objective less the cutoff. On a feasible strategy that beats the cutoff, that is at least the aim.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_REMOVED
from pr_models.errors import VerificationError
from pr_models.numerics.arrays import EPS, Array, dot, per_run
from pr_models.numerics.kernels.library import kernels
from pr_models.results.certificate import Dual
from pr_models.solvers.certificates.trees.forms import ROUNDINGS, Forms
from pr_models.solvers.certificates.trees.nodes import MADE, OPEN, UNMADE, Node
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: A dual's numbers must be below this, so that no sum of their products overflows.
_LARGEST_NUMBER = 1e60


class HullBound:
    """The bound on a node. The aim is `sign` times the rank of `page`.

    Attributes:
        terms: each page's maximum, at the lower and the upper end of its range.
        flips: the open links that the maximising actions flip.
        multipliers: the coefficient of each form in the Lagrangian.
        estimate: the bound, before rounding is allowed for.
    """

    def __init__(
        self,
        forms: Forms,
        fundamental: FundamentalMatrix,
        node: Node,
        dual: Dual,
        page: int = 0,
        sign: int = 0,
    ) -> None:
        self.forms, self.fundamental, self.node = forms, fundamental, node
        self.binaries, self.page, self.sign = forms.binaries, page, sign
        duals = spread(dual.sides, dual.prices, forms.sides + len(node.low))
        duals, on_inlinks = np.split(duals, [forms.sides])
        if (duals[~forms.is_equation] < 0).any():
            raise VerificationError("has a negative multiplier on an inequality.")
        if len(dual.tangents) != len(forms.curves) or not abs(dual.cutoff) < _LARGEST_NUMBER:
            raise VerificationError("has tangents or a cutoff that do not fit the problem.")
        self.weight = float(duals[0])
        self.multipliers, self._intercept = forms.multipliers(duals, dual.tangents)
        self._mean = forms.by_page @ self.multipliers
        if not (np.abs(self._mean) < _LARGEST_NUMBER).all():
            raise VerificationError("has tangents that are too steep.")
        self._bonus = self.multipliers @ forms.gains if forms.gains.nnz else 0.0
        self._costs = -(forms.counts_by_link @ self.multipliers)
        self._dualise_inlinks(on_inlinks)
        self._evaluate(dual)

    def shifted(self, pages: Array, shifts: Array) -> HullBound:
        """The bound at the same multipliers, with other shifts."""
        other = copy(self)
        other._evaluate(replace(self.dual, pages=pages, shifts=shifts))  # noqa: SLF001
        return other

    def total(self, margin: float = 0.0) -> float:
        """The bound on the Lagrangian, with rounding allowed for, and a relative safety margin."""
        size, error = self._sizes()
        return self.estimate + error + margin * size

    def bound(self, margin: float = 0.0) -> float:
        """On the objective, if there is no aim. It is never below the cutoff."""
        total = self.total(margin)
        if total < 0:
            return self.dual.cutoff
        if not (self.weight > 0 and total >= 0):
            return np.inf
        excess = total / self.weight
        return self.dual.cutoff + excess + 4 * EPS * (abs(self.dual.cutoff) + excess)

    def after_fixing(self) -> Node:
        """Reduced-cost fixing: drop the actions and ranks that would make the total negative."""
        node, binaries, total = self.node, self.binaries, self.total()
        if total < 0:
            return node.emptied()
        if not total < np.inf:
            return node
        least = self.terms.max(axis=0) - total
        may_flip, may_stay = np.zeros((2, len(binaries)), bool)
        most = np.zeros((2, len(binaries.pages)), np.int64)
        kernels.rows_above(*self._records, least[binaries.pages], may_flip, may_stay, *most)
        state, limits = node.state.copy(), node.limits.copy()
        is_open = node.link_state == OPEN
        state[binaries.decision[is_open & ~may_flip]] = UNMADE
        state[binaries.decision[is_open & ~may_stay]] = MADE
        limits[:, [MAX_ADDED, MAX_REMOVED]] = most.T
        # The term is convex in the rank, so it lies below the chord between its two ends.
        rise = np.abs(self.terms[1] - self.terms[0])
        useless = np.maximum(1 - total / np.maximum(rise, total + 1e-300), 0)
        cuts = np.maximum(useless * (node.high - node.low) - ROUNDINGS * EPS * node.high, 0)
        rises = self.terms[1] > self.terms[0]
        low = node.low + np.where(rises, cuts, 0)
        high = node.high - np.where(rises, 0, cuts)
        fixed = replace(node, state=state, limits=limits, low=low, high=high)
        return fixed.with_implied_decisions()

    def _dualise_inlinks(self, duals: Array) -> None:
        """Dualise the node's limits on the numbers of new inlinks."""
        for page in np.flatnonzero(duals).tolist():
            if page not in self.node.inlinks:
                raise VerificationError("has a multiplier on a count that no step has split.")
            least = min(duals[page] * count for count in self.node.inlinks[page])
            self._intercept += ROUNDINGS * EPS * abs(least) - least
        if duals.any():
            self._costs = self._costs - duals @ self.binaries.new_inlinks

    def _evaluate(self, dual: Dual) -> None:
        node, binaries, surfer = self.node, self.binaries, self.forms.model.surfer
        self.dual = dual
        shifted = self._mean + spread(dual.pages, dual.shifts, surfer.size)
        self.bias = bias = surfer.extend(self.fundamental.bias(shifted)[:-1])
        ahead = (surfer.present.rows @ bias)[:-1]
        self.residual = self._mean + surfer.dampings * ahead - bias[:-1]
        self.residual[self.page] += self.sign
        source, target = binaries.moves
        self.gains = bias.take(target) - ahead.take(source) + self._bonus
        self._charges = self._costs
        if len(binaries.followers):
            self._charges = self._costs + self._linking_charges()
        self.flips = np.zeros((2, len(binaries)), bool)
        best = np.zeros((2, len(binaries.pages)))
        kernels.best_terms(*self._records, *best, *self.flips)
        self.terms = np.array([node.low, node.high]) * self.residual
        self.terms[:, binaries.pages] = best
        constant = dot(self.multipliers, self.forms.constant) + self._intercept
        start = surfer.restart * dot(surfer.teleport, bias[:-1])
        on_pages = float(np.maximum(*self.terms).sum())
        self.estimate = start + constant - self.weight * dual.cutoff + on_pages

    @property
    def _records(self) -> tuple[tuple[Any, ...], tuple[Array, ...]]:
        node, binaries, pages = self.node, self.binaries, self.binaries.pages
        on_links, on_jumps = np.split(self.gains, [len(binaries)])
        rules = binaries.kept, binaries.model.degrees, node.room.limits
        numbers = node.low[pages], node.high[pages], self.residual[pages], on_jumps
        return (
            (len(pages), self.forms.model.surfer.dampings[pages], *rules, *numbers),
            (binaries.starts, binaries.weight, node.link_state, on_links, self._charges),
        )

    def _linking_charges(self) -> Array:
        """The charges from dualising `follower = lead`, which cancel if both flip or neither does.

        Unless the dual lists it, a multiplier is about what the follower alone would gain.
        """
        node, binaries, dual = self.node, self.binaries, self.dual
        links = binaries.followers
        source, weight = binaries.source[links], binaries.weight[links]
        surfer = self.forms.model.surfer
        after = np.maximum(surfer.links.totals[source] + weight, np.abs(weight))
        gains = surfer.dampings[source] * weight * self.gains[links] / after
        duals = gains * np.where(gains > 0, node.high[source], node.low[source])
        is_listed = spread(dual.links, np.ones(len(dual.links)), len(binaries))[links] > 0
        duals[is_listed] = spread(dual.links, dual.tolls, len(binaries))[links[is_listed]]
        leads = binaries.lead[binaries.decision[links]]
        return np.bincount(links, duals, len(binaries)) - np.bincount(leads, duals, len(binaries))

    def _sizes(self) -> tuple[float, float]:
        """The magnitude of the terms, and a bound on the error of their sum."""
        forms, node, binaries = self.forms, self.node, self.binaries
        surfer, pages, room = forms.model.surfer, binaries.pages, node.room
        multipliers, bias = np.abs(self.multipliers), surfer.extend(np.abs(self.bias[:-1]))
        # A removal subtracts from the page's mean, and its rounding grows as the weight shrinks.
        ranks = node.high.copy()
        # New links of unequal weights can be given shares that add up to more than 1.
        lightest, heaviest = binaries.action_sets.new_weights
        surplus = room.added * (heaviest - lightest)
        ranks[pages] *= 1 + 2 * (surfer.links.totals[pages] + surplus) / room.least
        scores = bias[:-1] + (surfer.present.rows @ bias)[:-1] + bias[-1]
        scores[self.page] += abs(self.sign)
        gains = np.abs(self.gains[: len(binaries)])
        scores[pages] += per_run(np.maximum, gains, binaries.starts, 0)
        charges = per_run(np.maximum, np.abs(self._charges), binaries.starts, 0)
        most_flips = room.limits[:, MAX_ADDED] + room.limits[:, MAX_REMOVED]
        flips = np.minimum(np.diff(binaries.starts), most_flips)
        of_forms = multipliers * (2 * (forms.size @ ranks) + forms.constant_size)
        size = dot(ranks, scores) + of_forms.sum() + dot(surfer.teleport, bias[:-1])
        size += dot(charges, flips) + abs(self.weight * self.dual.cutoff) + abs(self._intercept)
        largest_choice = binaries.decisions.sizes.max(initial=0)
        roundings = np.count_nonzero(multipliers) + flips.max(initial=0) + largest_choice
        rounding = EPS * roundings + forms.tolerance[0]
        return size, rounding * size + dot(forms.tolerance, of_forms)


def spread(places: Array, values: Array, size: int) -> Array:
    is_sound = places.shape == values.shape and (np.abs(values) < _LARGEST_NUMBER).all()
    if not (is_sound and (places < size).all()):
        raise VerificationError("has multipliers that do not fit the problem.")
    return np.bincount(places, values, size).astype(float)
