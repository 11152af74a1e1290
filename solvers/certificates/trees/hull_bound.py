"""One bound for whole links: the dual of the LP in which each page is lifted to its convex hull.

For any `w`, a strategy is worth exactly `(1 − α) z·w + Σ_i π_i q_i(a_i)`, where
`q_i(a) = r_i(a) + α S_a·w − w_i` for the row `a`. If each rank lies in `[L_i, U_i]`, and rows are
charged `c(a)` for what they use of the budgets, it is therefore worth at most

    (1 − α) z·w + constant + Σ_i max_a ( max(L_i q_i(a), U_i q_i(a)) − c(a) ).

The function that is bounded is an aim, plus the priced sides of the constraints, plus a price on
the objective less the cutoff. On a strategy that beats the cutoff, it is at least the aim.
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
        terms: each page's best, at the floor and at the ceiling of its rank.
        flips: the open links that those rows flip.
        multipliers: what each form counts for in the priced function.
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
        self.switches, self.page, self.sign = forms.switches, page, sign
        prices = _spread(dual.sides, dual.prices, forms.sides + len(node.low))
        prices, on_inlinks = np.split(prices, [forms.sides])
        if (prices[~forms.is_equation] < 0).any():
            raise VerificationError("has a negative price on an inequality.")
        if len(dual.tangents) != len(forms.curves) or not abs(dual.cutoff) < _LARGEST_NUMBER:
            raise VerificationError("has tangents or a cutoff that do not fit the problem.")
        self.weight = float(prices[0])
        self.multipliers, self._intercept = forms.multipliers(prices, dual.tangents)
        self._mean = forms.by_page @ self.multipliers
        if not (np.abs(self._mean) < _LARGEST_NUMBER).all():
            raise VerificationError("has tangents that are too steep.")
        self._bonus = self.multipliers @ forms.gains if forms.gains.nnz else 0.0
        self._costs = -(forms.counts_by_link @ self.multipliers)
        self._price_inlinks(on_inlinks)
        self._evaluate(dual)

    def shifted(self, pages: Array, shifts: Array) -> HullBound:
        """The bound at the same prices, with other shifts."""
        other = copy(self)
        other._evaluate(replace(self.dual, pages=pages, shifts=shifts))  # noqa: SLF001
        return other

    @property
    def total(self) -> float:
        """The bound on the priced function, with every rounding allowed for."""
        return self.estimate + self._sizes()[1]

    @property
    def size(self) -> float:
        """What that would be if nothing cancelled."""
        return self._sizes()[0]

    def bound(self, margin: float = 0.0) -> float:
        """On the objective, if there is no aim. It is never below the cutoff."""
        size, error = self._sizes()
        total = self.estimate + error + margin * size
        if total < 0:
            return self.dual.cutoff
        if not (self.weight > 0 and total >= 0):
            return np.inf
        excess = total / self.weight
        return self.dual.cutoff + excess + 4 * EPS * (abs(self.dual.cutoff) + excess)

    def ruled_out(self) -> Node:
        """The node without the rows and ranks whose terms fall short by more than the total."""
        node, switches, total = self.node, self.switches, self.total
        if total < 0:
            return node.emptied()
        if not total < np.inf:
            return node
        least = self.terms.max(axis=0) - total
        may_flip, may_stay = np.zeros((2, len(switches)), bool)
        most = np.zeros((2, len(switches.pages)), np.int64)
        kernels.rows_above(*self._records, least[switches.pages], may_flip, may_stay, *most)
        state, limits = node.state.copy(), node.limits.copy()
        is_open = node.link_state == OPEN
        state[switches.decision[is_open & ~may_flip]] = UNMADE
        state[switches.decision[is_open & ~may_stay]] = MADE
        limits[:, [MAX_ADDED, MAX_REMOVED]] = most.T
        # The term is convex in the rank, so it lies below the chord between its two ends.
        rise = np.abs(self.terms[1] - self.terms[0])
        useless = np.maximum(1 - total / np.maximum(rise, total + 1e-300), 0)
        cuts = np.maximum(useless * (node.high - node.low) - ROUNDINGS * EPS * node.high, 0)
        rises = self.terms[1] > self.terms[0]
        low = node.low + np.where(rises, cuts, 0)
        high = node.high - np.where(rises, 0, cuts)
        return replace(node, state=state, limits=limits, low=low, high=high).settled()

    def _price_inlinks(self, prices: Array) -> None:
        """Each new link earns its target's price, and the most that all can owe is paid back."""
        for page in np.flatnonzero(prices).tolist():
            if page not in self.node.inlinks:
                raise VerificationError("has a price on a number of links that no step has split.")
            owed = min(prices[page] * count for count in self.node.inlinks[page])
            self._intercept += ROUNDINGS * EPS * abs(owed) - owed
        if prices.any():
            self._costs = self._costs - prices @ self.switches.new_inlinks

    def _evaluate(self, dual: Dual) -> None:
        node, switches, surfer = self.node, self.switches, self.forms.model.surfer
        self.dual = dual
        shifted = self._mean + _spread(dual.pages, dual.shifts, surfer.size)
        self.bias = bias = surfer.extend(self.fundamental.bias(shifted)[:-1])
        ahead = (surfer.present.rows @ bias)[:-1]
        self.residual = self._mean + surfer.damping * ahead - bias[:-1]
        self.residual[self.page] += self.sign
        source, target = switches.moves
        self.gains = bias.take(target) - ahead.take(source) + self._bonus
        self._charges = self._costs + self._tolls() if len(switches.followers) else self._costs
        self.flips = np.zeros((2, len(switches)), bool)
        best = np.zeros((2, len(switches.pages)))
        kernels.best_terms(*self._records, *best, *self.flips)
        self.terms = np.array([node.low, node.high]) * self.residual
        self.terms[:, switches.pages] = best
        constant = dot(self.multipliers, self.forms.constant) + self._intercept
        start = (1 - surfer.damping) * dot(surfer.teleport, bias[:-1])
        on_pages = float(np.maximum(*self.terms).sum())
        self.estimate = start + constant - self.weight * dual.cutoff + on_pages

    @property
    def _records(self) -> tuple[tuple[Any, ...], tuple[Array, ...]]:
        node, switches, pages = self.node, self.switches, self.switches.pages
        on_links, on_jumps = np.split(self.gains, [len(switches)])
        rules = switches.kept, switches.degree, node.room.limits
        numbers = node.low[pages], node.high[pages], self.residual[pages], on_jumps
        return (
            (len(pages), self.forms.model.surfer.damping, *rules, *numbers),
            (switches.starts, switches.weight, node.link_state, on_links, self._charges),
        )

    def _tolls(self) -> Array:
        """A link that follows another pays it a toll, which cancels if both flip or neither does.

        Unless the dual lists it, the toll is about what the link alone would gain.
        """
        node, switches, dual = self.node, self.switches, self.dual
        links = switches.followers
        source, weight = switches.source[links], switches.weight[links]
        surfer = self.forms.model.surfer
        after = np.maximum(surfer.links.totals[source] + weight, np.abs(weight))
        gains = surfer.damping * weight * self.gains[links] / after
        tolls = gains * np.where(gains > 0, node.high[source], node.low[source])
        is_listed = _spread(dual.links, np.ones(len(dual.links)), len(switches))[links] > 0
        tolls[is_listed] = _spread(dual.links, dual.tolls, len(switches))[links[is_listed]]
        leads = switches.lead[switches.decision[links]]
        return np.bincount(links, tolls, len(switches)) - np.bincount(leads, tolls, len(switches))

    def _sizes(self) -> tuple[float, float]:
        """The magnitude of the terms, and a bound on the error of their sum."""
        forms, node, switches = self.forms, self.node, self.switches
        surfer, pages, room = forms.model.surfer, switches.pages, node.room
        multipliers, bias = np.abs(self.multipliers), surfer.extend(np.abs(self.bias[:-1]))
        # A removal subtracts from the row's mean, and its rounding grows as the row shrinks.
        ranks = node.high.copy()
        # New links of unequal weights can be given shares that add up to more than 1.
        lightest, heaviest = switches.action_sets.new_weights
        surplus = room.added * (heaviest - lightest)
        ranks[pages] *= 1 + 2 * (surfer.links.totals[pages] + surplus) / room.least
        scores = bias[:-1] + (surfer.present.rows @ bias)[:-1] + bias[-1]
        scores[self.page] += abs(self.sign)
        scores[pages] += per_run(
            np.maximum, np.abs(self.gains[: len(switches)]), switches.starts, 0
        )
        dearest = per_run(np.maximum, np.abs(self._charges), switches.starts, 0)
        flips = np.minimum(
            np.diff(switches.starts), room.limits[:, [MAX_ADDED, MAX_REMOVED]].sum(1)
        )
        of_forms = multipliers * (2 * (forms.size @ ranks) + forms.constant_size)
        size = dot(ranks, scores) + of_forms.sum() + dot(surfer.teleport, bias[:-1])
        size += dot(dearest, flips) + abs(self.weight * self.dual.cutoff) + abs(self._intercept)
        widest_tie = switches.decisions.sizes.max(initial=0)
        roundings = np.count_nonzero(multipliers) + flips.max(initial=0) + widest_tie
        rounding = EPS * roundings + forms.doubt[0]
        return size, rounding * size + dot(forms.doubt, of_forms)


def _spread(places: Array, values: Array, size: int) -> Array:
    is_sound = places.shape == values.shape and (np.abs(values) < _LARGEST_NUMBER).all()
    if not (is_sound and (places < size).all()):
        raise VerificationError("has multipliers that do not fit the problem.")
    return np.bincount(places, values, size).astype(float)
