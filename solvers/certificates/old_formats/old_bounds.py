"""The bounds of the certificates that saw budgets in formats 1 and 2.

They rest on a range for each page's rank, over all strategies within the budgets.
If `high ≥ α high S + (1 − α) z` for every admissible `S`, then `π ≤ high`. Such a vector is found
by giving every link its largest share, and each page the best new links that the budget allows.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_CHANGED, ActionSets
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, UNLIMITED
from pr_models.compiled.count_limits import (
    largest_tally,
    relaxation,
    total_budget,
    with_implied_limits,
)
from pr_models.compiled.facultative import (
    FacultativeLinks,
    discrete_rows,
    is_facultative,
    weight_range,
)
from pr_models.compiled.functionals.counts import per_link
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Coupling, Model
from pr_models.errors import VerificationError
from pr_models.numerics.arrays import EPS, Array, csr, dot, highest, mask_of
from pr_models.results.certificate import AnchoredCertificate, Certificate, PricedCertificate
from pr_models.solvers.certificates.bellman_bound import (
    Proof,
    bellman_proof,
    check_shape,
    linear_model,
)

KINDS = PricedCertificate, AnchoredCertificate
SCOPE = "a bound on the objective over binary links, in a problem that format 2 can state"
#: Every candidate link is listed one by one, so their number is limited.
MAX_CANDIDATES = 10_000_000
#: Each probe costs the checker a linear solve, so a certificate may ask for no more.
MAX_PROBES = 200
#: The tolerance of that solve.
_PROBE_TOLERANCE = 1e-10
#: Roundings to allow for beside those that grow with a row's length.
_ROUNDINGS = 64
#: A probe's sum of gains is raised by this fraction, to cover its rounding.
_SUM_ROUNDING = 1e-9
#: Quotients, caps and flows are moved to the safe side by this fraction, to cover their rounding.
_ROUNDING = 1e-12
#: Each step overshoots by this times `1 − α`, so that the iteration passes its fixed point.
_MARGIN = 1e-2
#: The steps allowed are twice those in which powers of α fall to this fraction of a mean rank,
_ACCURACY = 1e-4
#: and at most this many. After that every upper bound is 1.
_MOST_STEPS = 1000
#: The relative safety margin of the upper bounds, far above any rounding in one step.
_SPARE = 1e-7
#: Lower bounds are lowered by this fraction, to cover their rounding.
_LOWER_ROUNDING = 1e-12


def applies(model: Model) -> bool:
    """Format 2 had no choices, costs, counts by page, `max_changed`, new weights or goals."""
    action_sets = model.action_sets
    counting = [functional for functional in model.functionals if functional.count_terms]
    counts = [count for functional in counting for _, count in functional.count_terms]
    return (
        model.ties is None
        and model.surfer.has_one_damping
        and all(isinstance(functional, Functional) for functional in counting)
        and all(count.kind != "chosen" and not count.factors for count in counts)
        and bool((action_sets.rules.limits[:, MAX_CHANGED] >= UNLIMITED).all())
        and action_sets.has_unit_weights
    )


def bound(model: Model, certificate: Any, prove: Callable[[Model, Certificate], Proof]) -> float:
    caps: Array = np.ones(model.surfer.size)
    if certificate.earlier is not None:
        caps = _caps(model, prove(model, replace(certificate.earlier, weight=1.0)).bound)
    if isinstance(certificate, PricedCertificate):
        return bellman_proof(_priced_relaxation(model, caps), certificate).bound
    model = linear_model(model, certificate)
    check_shape(model, certificate)
    return _anchored_bound(model, certificate, caps)


def _caps(model: Model, bound: float) -> Array:
    """If the objective adds up ranks with no negative weight, its bound caps each of them."""
    objective, reward = model.objective, model.objective.reward
    if reward.is_on_links or objective.concave or objective.count_terms or (reward.page < 0).any():
        return np.ones(len(reward.page))
    total = bound - reward.constant + 4 * EPS * (abs(bound) + reward.constant_size)
    total = max(total, 0) * (1 + _ROUNDING)
    return np.divide(total, reward.page, out=np.ones(len(reward.page)), where=reward.page > total)


def _priced_relaxation(model: Model, caps: Array) -> Model:
    """A linear relaxation that sees budgets of new links.

    A new link on a page whose obligatory links weigh `d` carries at most `high / (d + 1)`. Its flow
    divided by that is at most 1, so the sum of these quotients is at most the number of new links.
    A budget thus becomes a constraint on flows, which is the tighter the lower the bounds `high`.
    """
    action_sets = model.action_sets.expanded()
    entries, surfer = action_sets.entries, model.surfer
    _, upper = rank_ranges(model, action_sets, caps)
    obligatory = action_sets.per_page(np.where(entries.role == OBLIGATORY, entries.weight, 0))
    is_new = (entries.role == NEW) & action_sets.rules.discrete[action_sets.owner]
    most_flow = np.maximum(upper[entries.source], EPS) / (obligatory[action_sets.owner] + 1)
    per_click = np.where(is_new, 1 - _ROUNDING, 0) / (surfer.damping * most_flow)

    def in_flows(functional: Functional, sign: int) -> Functional:
        """`sign` is that of the weights under which a new link is unwanted."""
        terms = functional.count_terms
        moved = [pair for pair in terms if pair[1].kind == "added" and sign * pair[0] > 0]
        if not moved:
            return functional
        weights = per_link(moved, entries.source, entries.target, ~is_new)
        counted = Reward.of_pairs(surfer, action_sets.rows(weights * per_click), moves=False)
        reward = Reward.total([(1.0, functional.reward), (1.0, counted)], surfer.size)
        kept = tuple(pair for pair in terms if pair not in moved)
        return replace(functional, reward=reward, count_terms=kept)

    couplings = tuple(
        Coupling(item.name, in_flows(item.excess, 1))
        if isinstance(item.excess, Functional) and item.excess.count_terms
        else item
        for item in model.couplings
    )
    limited = relaxation(model).action_sets.expanded()
    return relaxation(model.variant(limited, in_flows(model.objective, -1), couplings))


def _anchored_bound(model: Model, anchor: AnchoredCertificate, caps: Array) -> float:
    """Dualise counts of links, by measuring every strategy from one, the anchor.

    For any `w`, a strategy's value is `(1 − α) z·w + Σ_i π_i (r̄_i + α S_i·w − w_i)`. On each page
    the bracket is the anchor's residual plus one term for each link that differs from the anchor
    (see `facultative`), times the page's flow per link. With that flow at the better end of its
    proved range, and the counts dualised, every such term is at most a known number, or 0 if the
    link is left alone. The same argument first tightens the ranges of a few pages, the probes.
    """
    is_plain = model.action_sets.rules.discrete.all() and model.teleport is None
    is_small = model.action_sets.candidates <= MAX_CANDIDATES and len(anchor.probes) <= MAX_PROBES
    if not (is_plain and is_small):
        raise VerificationError("the certificate has an anchor, which this problem cannot have.")
    named = np.concatenate([anchor.source, anchor.target, anchor.probes], axis=None)
    if ((named < 0) | (named >= model.surfer.size)).any():
        raise VerificationError("the certificate's anchor names a page that the graph lacks.")
    flips = _Flips(model)
    action_sets = flips.action_sets
    is_paired = len(anchor.source) == len(anchor.target)
    places = action_sets.find(anchor.source, anchor.target) if is_paired else np.array([-1])
    if (places < 0).any() or not is_facultative(action_sets)[places].all():
        raise VerificationError("the certificate's anchor changes a link that may not change.")
    ranges = flips.probed(np.array(rank_ranges(model, action_sets, caps)), anchor.probes)
    switched = mask_of(places, len(action_sets.owner))[is_facultative(action_sets)]
    present = FacultativeLinks(action_sets, model.present).present
    links = FacultativeLinks(action_sets, discrete_rows(action_sets, present ^ switched))
    lagrangian = model.full_lagrangian(anchor.prices, anchor.weight)
    base, gains = flips.terms(links, lagrangian.reward, anchor.bias, ranges)
    counts, chain = lagrangian.count_terms, model.chain(links.strategy)
    stranded = tuple(term for term in counts if term[1].kind == "stranded")
    values = [weight * count.value(chain) for weight, count in counts if count.kind != "stranded"]
    counted, rounding = links.counted(counts), flips.roundings * EPS
    total = np.maximum(gains + counted + rounding * np.abs(counted), 0).sum() * (1 + rounding)
    bound = base + total + sum(values) + rounding * np.abs(values).sum()
    return float(bound + largest_tally(model, stranded))


class _Flips:
    """The candidate links of a model with no weights control, and what flipping each one gains."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.action_sets = action_sets = with_implied_limits(model).expanded()
        entries = action_sets.entries
        self.may_jump = action_sets.per_page((entries.role == JUMP) & (entries.upper > 0)) > 0
        longest_row = np.diff(model.surfer.links.shares.indptr).max()
        self.roundings = int(longest_row + np.diff(action_sets.starts).max()) + _ROUNDINGS

    def probed(self, ranges: Array, pages: Array) -> Array:
        """Tighter ranges for these pages: a rank moves by at most the best few effects on it."""
        model, tighter = self.model, ranges.copy()
        links = FacultativeLinks(self.action_sets, model.present)
        changes = total_budget(model, "added") + total_budget(model, "removed")
        for page in pages.tolist():
            reward = Reward.of_pages(mask_of(np.array([page]), model.surfer.size))
            bias = model.surfer.present.bias(reward.page, _PROBE_TOLERANCE)
            for side, sign in enumerate((-1, 1)):
                signed = replace(reward, page=sign * reward.page)
                base, gains = self.terms(links, signed, sign * bias, ranges)
                gains = np.sort(gains[gains > 0])
                most = base + gains[max(len(gains) - changes, 0) :].sum() * (1 + _SUM_ROUNDING)
                tighter[side, page] = sign * min(sign * tighter[side, page], most)
        return tighter

    def _flows(self, links: FacultativeLinks, ranges: Array) -> tuple[Array, Array]:
        """The range of the flow per unit of weight on each link's page, once it is flipped."""
        entries, per_page = self.action_sets.entries, self.action_sets.per_page
        owner, present, weight = links.owner, links.present, links.weight
        least, most = (total[owner] for total in weight_range(self.action_sets))
        obligatory = per_page(np.where(entries.role == OBLIGATORY, entries.weight, 0))[owner]
        least = np.maximum(least, np.where(present, 0, obligatory + weight))
        # A removal lowers the largest weight only where the candidates run out before any limit.
        all_links = per_page(np.where(entries.role != JUMP, entries.weight, 0))[owner]
        most = np.maximum(most - np.where(present & (most > all_links - 0.5), weight, 0), least)
        low, high = ranges[:, links.source]
        return np.where(self.may_jump[owner] & present, 0, low / most), high / least

    def terms(
        self, links: FacultativeLinks, reward: Reward, bias: Array, ranges: Array
    ) -> tuple[float, Array]:
        """A bound on the anchor's part, and one on what flipping each facultative link adds."""
        model, surfer = self.model, self.model.surfer
        n, alpha, pages = surfer.size, surfer.damping, self.action_sets.rules.page
        extended, upper = surfer.extend(bias[:n]), ranges[1]
        magnitude = np.abs(extended).max() + reward.size.max()
        error = EPS * (self.roundings + reward.terms) * 4 * magnitude
        means = reward.mean_scores(links.strategy, extended)
        step = means + reward.mean_scores(model.fixed, extended)
        residual = reward.page + alpha * step - extended[:n] + error
        jump_scores = reward.on_links(pages, np.full(len(pages), n)) + extended[n]
        jumping = jump_scores - means[pages] + error
        on_jumps = alpha * dot(np.where(self.may_jump, upper[pages], 0), np.maximum(jumping, 0))
        # The ranks add up to 1, and each is below its bound: either fact bounds the residuals.
        on_residuals = min(residual.max(), dot(upper, np.maximum(residual, 0)))
        base = (1 - alpha) * dot(surfer.teleport, extended[:n]) + on_residuals + on_jumps
        effects = alpha * (links.effects(reward, extended) + error * links.weight)
        low, high = self._flows(links, ranges)
        slack = error + EPS * self.roundings * (reward.constant_size + on_jumps)
        flow = np.where(effects > 0, high * (1 + _ROUNDING), low * (1 - _ROUNDING))
        return base + reward.constant + slack, effects * flow


def rank_ranges(
    model: Model, action_sets: ActionSets, caps: Array | float = 1.0
) -> tuple[Array, Array]:
    """Lower and upper bounds, given that no rank is above its cap.

    The action sets are the model's, with their pools expanded.
    """
    if model.teleport is not None:
        teleported = (1 - model.surfer.damping) * model.teleport.lower
        return teleported * (1 - _LOWER_ROUNDING), np.ones(len(teleported))
    surfer, entries = model.surfer, action_sets.entries
    n, alpha = surfer.size, surfer.damping
    teleported = (1 - surfer.damping) * surfer.teleport
    largest, new = _largest_shares(action_sets)
    arriving = (model.fixed + action_sets.rows(np.where(new, 0, largest))).T
    gaining = csr(largest[new], entries.target[new], entries.source[new], (n + 1, n + 1))
    widest = gaining.max(axis=0).toarray()
    budget = min(total_budget(model, "added"), n + 1)

    def step(rank: Array) -> Array:
        rank = np.append(rank, 0)
        offers = rank * widest
        best = offers[highest(offers, budget)[:budget]].sum()
        inflow = arriving @ rank + np.minimum(gaining @ rank, best)
        return np.minimum(teleported + alpha * (inflow[:n] + inflow[n] * surfer.dangling), caps)

    high = np.maximum(surfer.present.rank, 1e-300)
    low = teleported * (1 - _LOWER_ROUNDING)
    steps = 2 * int(np.log(_ACCURACY / n) / np.log(alpha))
    for _ in range(min(steps, _MOST_STEPS)):
        after = step(high)
        if (np.minimum(after * (1 + _SPARE), caps) <= high).all():
            return low, high
        high = np.minimum(after * (1 + _MARGIN * (1 - alpha)) + _MARGIN * (1 - alpha) / n, caps)
    return low, caps * np.ones(n)


def _largest_shares(action_sets: ActionSets) -> tuple[Array, Array]:
    """That of each entry, and whether it is a new discrete link."""
    entries, owner = action_sets.entries, action_sets.owner
    discrete = action_sets.rules.discrete[owner]
    least = weight_range(action_sets)[0][owner]
    new = discrete & (entries.role == NEW)
    is_link = discrete & (entries.role != JUMP)
    largest = np.where(is_link, np.minimum(entries.weight / least, 1), entries.upper)
    obligatory = action_sets.per_page(np.where(entries.role == OBLIGATORY, entries.weight, 0))
    largest[new] = 1 / (obligatory[owner[new]] + 1)
    return largest, new
