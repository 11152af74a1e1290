"""A bound that dualises counts of links, by measuring every strategy from one, the anchor.

For any `w`, a strategy's value is `(1 − α) z·w + Σ_i π_i (r̄_i + α S_i·w − w_i)`. On each page the
bracket is the anchor's residual plus one term for each link that differs from the anchor
(see `facultative`), times the page's flow per link. With that flow at the better end of its
proved range, and the counts dualised, every such term is at most a known number, or 0 if the link
is left alone. The ranges of a few pages, the probes, are first tightened by the same argument.
"""

from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.roles import JUMP, OBLIGATORY
from pr_models.compiled.count_limits import largest_tally, total_budget, with_implied_limits
from pr_models.compiled.facultative import (
    FacultativeLinks,
    discrete_rows,
    is_facultative,
    weight_range,
)
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.errors import VerificationError
from pr_models.numerics.arrays import EPS, Array, Sparse, dot, mask_of
from pr_models.numerics.threads import both
from pr_models.results.certificate import AnchoredCertificate
from pr_models.solvers.certificates.old_formats.rank_ranges import rank_ranges

#: Every candidate link is listed one by one, so their number is limited.
MAX_CANDIDATES = 10_000_000
#: Each probe costs the checker a linear solve, so a certificate may ask for no more.
MAX_PROBES = 200
#: Roundings to allow for beside those that grow with a row's length.
_ROUNDINGS = 64
#: A probe's sum of gains is raised by this fraction, to cover its rounding.
_SUM_ROUNDING = 1e-9
#: The range of a flow is widened by this fraction, to cover its rounding.
_FLOW_ROUNDING = 1e-12


class Anchored:
    """The candidate links of a model with no weights control, and the ranges of its ranks."""

    def __init__(self, model: Model, caps: Array) -> None:
        self.model = model
        self.action_sets = with_implied_limits(model).expanded()
        self.low, self.high = self.first_ranges = rank_ranges(model, self.action_sets, caps)
        action_sets, entries = self.action_sets, self.action_sets.entries
        self.least, self.most = weight_range(action_sets)
        self.obligatory = action_sets.per_page(
            np.where(entries.role == OBLIGATORY, entries.weight, 0)
        )
        self.may_jump = action_sets.per_page((entries.role == JUMP) & (entries.upper > 0)) > 0
        # On the other pages, the limit on new links binds before the candidates run out.
        all_links = action_sets.per_page(np.where(entries.role != JUMP, entries.weight, 0))
        self.unlimited = self.most > all_links - 0.5
        self.unchanged = FacultativeLinks(action_sets, model.present)
        self.changes = total_budget(model, "added") + total_budget(model, "removed")
        longest_row = np.diff(model.surfer.links.shares.indptr).max()
        most_entries = np.diff(action_sets.starts).max()
        self.roundings = int(longest_row + most_entries) + _ROUNDINGS

    @staticmethod
    def applies(model: Model) -> bool:
        return (
            bool(model.action_sets.rules.discrete.all())
            and not model.nonlinear
            and model.teleport is None
            and model.action_sets.candidates <= MAX_CANDIDATES
        )

    def probe(self, page: int) -> None:
        """Tighten one page's range: its rank moves by at most the best few effects on it."""
        reward = Reward.of_pages(mask_of(np.array([page]), self.model.surfer.size))
        facultative = self.unchanged
        bias = self.model.surfer.present.column(page)

        def extreme(sign: int) -> float:
            signed = replace(reward, page=sign * reward.page)
            base, gains = self._terms(facultative, signed, sign * bias, self.first_ranges)
            gains = np.sort(gains[gains > 0])
            largest = gains[max(len(gains) - self.changes, 0) :]
            return sign * (base + largest.sum() * (1 + _SUM_ROUNDING))

        highest, lowest = both(
            lambda: extreme(1), lambda: extreme(-1), self.model.surfer.graph.link_count
        )
        self.high = self.high.copy()
        self.low = self.low.copy()
        self.high[page] = min(self.high[page], highest)
        self.low[page] = max(self.low[page], lowest)

    def flows(
        self, facultative: FacultativeLinks, ranges: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """The range of the flow per unit of weight on each link's page, once it is flipped."""
        low, high = ranges
        owner = facultative.owner
        present = facultative.present
        weight = facultative.weight
        least_once_added = np.where(present, 0, self.obligatory[owner] + weight)
        least = np.maximum(self.least[owner], least_once_added)
        lost_by_removal = np.where(present & self.unlimited[owner], weight, 0)
        most = np.maximum(self.most[owner] - lost_by_removal, least)
        may_be_emptied = self.may_jump[owner] & present
        least_flow = np.where(may_be_emptied, 0, low[facultative.source] / most)
        most_flow = high[facultative.source] / least
        return least_flow, most_flow

    def bound(self, strategy: Sparse, functional: Functional, bias: Array) -> float:
        """An upper bound on the functional, from any bias, with `strategy` as the anchor."""
        facultative = FacultativeLinks(self.action_sets, strategy)
        model = self.model
        base, gains = self._terms(facultative, functional.reward, bias, (self.low, self.high))
        counted = facultative.counted(functional.count_terms)
        chain = model.chain(strategy)
        stranded = tuple(term for term in functional.count_terms if term[1].kind == "stranded")
        values = [
            weight * count.value(chain)
            for weight, count in functional.count_terms
            if count.kind != "stranded"
        ]
        rounding = self.roundings * EPS
        total = np.maximum(gains + counted + rounding * np.abs(counted), 0).sum() * (1 + rounding)
        return float(
            base
            + total
            + sum(values)
            + rounding * np.abs(values).sum()
            + largest_tally(model, stranded)
        )

    def _terms(
        self,
        facultative: FacultativeLinks,
        reward: Reward,
        bias: Array,
        ranges: tuple[Array, Array],
    ) -> tuple[float, Array]:
        """A bound on the anchor's part, and one on what flipping each facultative link adds."""
        model = self.model
        surfer = model.surfer
        pages = self.action_sets.rules.page
        _, upper = ranges
        alpha = surfer.damping
        extended = surfer.extend(bias[: surfer.size])
        n = surfer.size
        magnitude = np.abs(extended).max() + reward.size.max()
        error = EPS * (self.roundings + reward.terms) * 4 * magnitude
        means = reward.mean_scores(facultative.strategy, extended)
        step = means + reward.mean_scores(model.fixed, extended)
        residual = reward.page + alpha * step - extended[:n] + error
        jump_scores = reward.on_links(pages, np.full(len(pages), n)) + extended[n]
        jumping = jump_scores - means[pages] + error
        on_jumps = alpha * dot(np.where(self.may_jump, upper[pages], 0), np.maximum(jumping, 0))
        # The ranks add up to 1, and each is below its bound: either fact bounds the residuals.
        on_residuals = min(residual.max(), dot(upper, np.maximum(residual, 0)))
        base = (1 - alpha) * dot(surfer.teleport, extended[:n]) + on_residuals + on_jumps
        effects = alpha * (facultative.effects(reward, extended) + error * facultative.weight)
        low, high = self.flows(facultative, ranges)
        slack = error + EPS * self.roundings * (reward.constant_size + on_jumps)
        flow = np.where(effects > 0, high * (1 + _FLOW_ROUNDING), low * (1 - _FLOW_ROUNDING))
        return base + reward.constant + slack, effects * flow


def anchored_bound(model: Model, anchor: AnchoredCertificate, caps: Array) -> float:
    if not Anchored.applies(model) or len(anchor.probes) > MAX_PROBES:
        raise VerificationError("the certificate has an anchor, which this problem cannot have.")
    named = np.concatenate([anchor.source, anchor.target, anchor.probes], axis=None)
    if ((named < 0) | (named >= model.surfer.size)).any():
        raise VerificationError("the certificate's anchor names a page that the graph lacks.")
    ranges = Anchored(model, caps)
    for page in anchor.probes.tolist():
        ranges.probe(page)
    action_sets = ranges.action_sets
    if len(anchor.source) == len(anchor.target):
        places = action_sets.find(anchor.source, anchor.target)
    else:
        places = np.array([-1])  # as for a link that is not found
    if (places < 0).any() or not is_facultative(action_sets)[places].all():
        raise VerificationError("the certificate's anchor changes a link that may not change.")
    switched = mask_of(places, len(action_sets.owner))[is_facultative(action_sets)]
    strategy = discrete_rows(action_sets, ranges.unchanged.present ^ switched)
    lagrangian = model.full_lagrangian(anchor.prices, anchor.weight)
    return ranges.bound(strategy, lagrangian, anchor.bias)
