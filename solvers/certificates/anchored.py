"""A bound that can price counts of links, by measuring every strategy from one, the anchor.

For any `w`, a strategy's value is `(1 − α) z·w + Σ_i π_i (r̄_i + α S_i·w − w_i)`. On each page the
bracket is the anchor's residual plus one term for each link that differs from the anchor
(see `facultative`), times the page's flow per link. With that flow at the kinder end of its
proved range, and the counts priced in, every such term is at most a known number, or 0 if the link
is left alone. The ranges of a few pages, the probes, are first narrowed by the same argument.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.roles import JUMP, OBLIGATORY
from pr_models.compiled.count_limits import largest_tally, total_budget, with_implied_limits
from pr_models.compiled.facultative import (
    FacultativeLinks,
    is_facultative,
    weight_range,
    whole_rows,
)
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.errors import VerificationError
from pr_models.numerics.arrays import EPS, Array, Sparse, dot, mask_of
from pr_models.numerics.threads import both
from pr_models.results.certificate import Anchor, Certificate
from pr_models.solvers.certificates.rank_ranges import rank_ranges

MAX_CANDIDATES = 10_000_000
MAX_PROBES = 200


class Anchored:
    """The candidate links of a model with no weights control, and the ranges of its ranks."""

    def __init__(self, model: Model, column: Callable[[int], Array] | None = None) -> None:
        self.model = model
        self.action_sets = with_implied_limits(model).expanded()
        self.column = column or model.surfer.present.column
        self.low, self.high = self.first_ranges = rank_ranges(model, self.action_sets)
        action_sets, entries = self.action_sets, self.action_sets.entries
        self.least, self.most = weight_range(action_sets)
        self.obligatory = action_sets.per_page(entries.weight * (entries.role == OBLIGATORY))
        self.may_jump = action_sets.per_page((entries.role == JUMP) & (entries.upper > 0)) > 0
        # On the other pages, the limit on new links binds before the candidates run out.
        self.unlimited = (
            self.most > action_sets.per_page(entries.weight * (entries.role != JUMP)) - 0.5
        )
        self.unchanged = FacultativeLinks(action_sets, model.present)
        self.changes = total_budget(model, "added") + total_budget(model, "removed")
        self.roundings = (
            int(np.diff(model.surfer.links.shares.indptr).max() + np.diff(action_sets.starts).max())
            + 64
        )

    @staticmethod
    def applies(model: Model) -> bool:
        return (
            bool(model.action_sets.rules.discrete.all())
            and not model.nonlinear
            and model.action_sets.candidates <= MAX_CANDIDATES
        )

    def probe(self, page: int) -> None:
        """Narrow one page's range: its rank moves by at most the best few effects on it."""
        reward = Reward.of_pages(mask_of(np.array([page]), self.model.surfer.size))
        facultative = self.unchanged
        bias = self.column(page)

        def extreme(sign: int) -> float:
            signed = replace(reward, page=sign * reward.page)
            base, gains = self._terms(facultative, signed, sign * bias, self.first_ranges)
            gains = np.sort(gains[gains > 0])
            return sign * (base + gains[max(len(gains) - self.changes, 0) :].sum() * (1 + 1e-9))

        found = both(lambda: extreme(1), lambda: extreme(-1), self.model.surfer.graph.link_count)
        self.high = self.high.copy()
        self.low = self.low.copy()
        self.high[page] = min(self.high[page], found[0])
        self.low[page] = max(self.low[page], found[1])

    def flows(
        self, facultative: FacultativeLinks, ranges: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """The range of the flow per unit of weight on each toggle's page, once it is toggled."""
        low, high = ranges or (self.low, self.high)
        owner, source, weight = facultative.owner, facultative.source, facultative.weight
        least = np.maximum(
            self.least[owner], np.where(facultative.present, 0, self.obligatory[owner] + weight)
        )
        most = np.maximum(
            self.most[owner] - weight * (facultative.present & self.unlimited[owner]), least
        )
        return low[source] / most * ~(self.may_jump[owner] & facultative.present), high[
            source
        ] / least

    def bound(self, strategy: Sparse, functional: Functional, bias: Array) -> float:
        """On a form, from any bias."""
        facultative = FacultativeLinks(self.action_sets, strategy)
        model = self.model
        base, gains = self._terms(facultative, functional.reward, bias, (self.low, self.high))
        counted = facultative.counted(functional.tally)
        chain = model.chain(strategy)
        stranded = tuple(term for term in functional.tally if term[1].kind == "stranded")
        values = [
            weight * count.value(chain)
            for weight, count in functional.tally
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
        """A bound on the anchor's part, and one on each toggle's."""
        model, surfer, pages = self.model, self.model.surfer, self.action_sets.rules.page
        alpha = surfer.damping
        extended = surfer.extend(bias[: surfer.size])
        n = surfer.size
        error = (
            EPS * (self.roundings + reward.terms) * 4 * (np.abs(extended).max() + reward.size.max())
        )
        means = reward.mean_scores(facultative.strategy, extended)
        step = means + reward.mean_scores(model.fixed, extended)
        residual = reward.page + alpha * step - extended[:n] + error
        jumping = (
            reward.on_links(pages, np.full(len(pages), n)) + extended[n] - means[pages] + error
        )
        on_jumps = alpha * dot(ranges[1][pages] * self.may_jump, np.maximum(jumping, 0))
        # The ranks add up to 1, and each is below its ceiling: either fact bounds the residuals.
        on_residuals = min(residual.max(), dot(ranges[1], np.maximum(residual, 0)))
        base = (1 - alpha) * dot(surfer.teleport, extended[:n]) + on_residuals + on_jumps
        effects = alpha * (facultative.effects(reward, extended) + error * facultative.weight)
        low, high = self.flows(facultative, ranges)
        slack = error + EPS * self.roundings * (reward.constant_size + on_jumps)
        return base + reward.constant + slack, effects * np.where(
            effects > 0, high * (1 + 1e-12), low * (1 - 1e-12)
        )


def anchored_bound(model: Model, certificate: Certificate, known: Anchored | None = None) -> float:
    """`known` saves a solver from probing again what it has probed."""
    anchor = certificate.anchor
    assert anchor is not None
    if not Anchored.applies(model) or len(anchor.probes) > MAX_PROBES:
        raise VerificationError("the certificate has an anchor, which this problem cannot have.")
    if any(
        ((a < 0) | (a >= model.surfer.size)).any()
        for a in (anchor.source, anchor.target, anchor.probes)
    ):
        raise VerificationError("the certificate's anchor names a page that the graph lacks.")
    ranges = known or Anchored(model)
    for page in [] if known else anchor.probes.tolist():
        ranges.probe(page)
    action_sets = ranges.action_sets
    places = (
        action_sets.find(anchor.source, anchor.target)
        if len(anchor.source) == len(anchor.target)
        else np.array([-1])
    )
    if (places < 0).any() or not is_facultative(action_sets)[places].all():
        raise VerificationError("the certificate's anchor changes a link that may not change.")
    toggled = mask_of(places, len(action_sets.owner))[is_facultative(action_sets)]
    strategy = whole_rows(action_sets, ranges.unchanged.present ^ toggled)
    return ranges.bound(
        strategy, model.priced(certificate.prices, certificate.weight), certificate.bias
    )


def anchor_of(facultative: FacultativeLinks, probes: list[int]) -> Anchor:
    changed = facultative.present != facultative.exists
    return Anchor(facultative.source[changed], facultative.target[changed], np.array(probes, int))
