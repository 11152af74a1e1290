"""The diversion bound: a budget saves at most the regret of the surfers that it diverts.

Let `w` be the value function if each controlled page could send all its surfers to one allowed
target. Each present link then has a *regret*, by which it falls short of its page's best target. A
strategy is worth the Bellman bound of `w`, less the regret that its surfers pay on their way.

A decision only diverts surfers from present links: all those of a link that it removes, and
`m / (d + m)` of a page's if it adds the weight `m` to the page's `d`. If a diverted surfer paid no
more regret, the regret `R(Y)` under the decisions `Y` would be decreasing and supermodular. So for
any set `A` of decisions, called an *anchor*, there is the cut

    R(Y) ≥ R(A) − Σ_{e ∈ Y ∖ A} visits_A(source of e) × share that e diverts × regret to come.

A diverted surfer cannot come back, which lowers the visits. Returns in two steps are allowed for.

`R` is also convex in each page's `ψ = log((d + m) / d)`, with the slope −visits × regret to come.
So a tangent at fractional decisions is a cut too. In it, a removal counts as with no anchor.

The bound is the Lagrangian dual of the LP that has some such cuts and the constraints on counts.
It needs no range of a rank, and is tightest if the objective is spread over many pages.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_LINKS, MIN_LINKS
from pr_models.compiled.actions.roles import NEW, REMOVABLE
from pr_models.compiled.bellman import Bellman
from pr_models.compiled.count_limits import with_implied_limits
from pr_models.compiled.decisions import Decisions
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.model import Model
from pr_models.errors import VerificationError
from pr_models.numerics.arrays import EPS, Array, combined, csr, dot, pointers, ranges, sample
from pr_models.results.certificate import Certificate, DiversionLeaf
from pr_models.solvers.certificates.bellman_bound import ROUNDINGS, bellman_proof
from pr_models.solvers.certificates.trees.hull_bound import spread
from pr_models.web.chain import Chain

#: The most links that the decisions may have, each of which takes about 200 bytes.
_MOST_LINKS = 8_000_000
#: The relative tolerance of a cut's linear solves.
_ACCURACY = 1e-12
#: A greater chance of returning counts as this, so that 1 less it keeps its digits.
_MOST_RETURNING = 0.9
#: No ratio of two floating-point numbers has a greater logarithm.
_MOST_LOG = 1_500


class Cut(NamedTuple):
    """What an anchor's undiverted surfers do, for a unit of surfers at the start."""

    anchor: Array
    amounts: Array  # of the anchor's decisions, for a tangent; else 0
    regret: float  # at most R(A), or the tangent's value with no decision
    error: float  # which has been taken off that
    visits: Array
    to_come: Array  # the regret from each page, and from the jump
    weight: Array  # d + m
    damping: Array  # α d / (d + m)
    intact: Array  # the same, but 0 on a page that has lost a link
    returns: Array  # at most the visits to each page from itself


def free_model(model: Model) -> Model:
    """The model whose value function is `w`. It has no constraints and no counts."""
    action_sets = model.action_sets
    rules = replace(action_sets.rules, discrete=np.zeros_like(action_sets.rules.discrete))
    return Model(
        model.surfer, replace(action_sets, rules=rules), Functional(model.objective.reward)
    )


def diverting_decisions(model: Model) -> Decisions | None:
    """None if the bound does not apply. Stored certificates rely on their order.

    If no count tells a page's new links apart, each stands for any: a page gets its first, second,
    … new link, and one whose number of links is fixed gets one with each removal.
    """
    if not model.is_all_discrete or model.objective.concave:
        return None
    action_sets = with_implied_limits(model)
    entries, rules = action_sets.entries, action_sets.rules
    targets = np.concatenate([entries.target[entries.role == NEW], *action_sets.pools])
    if not _are_alike(model, targets):
        is_listable = action_sets.candidates <= _MOST_LINKS
        return Decisions.of(model, action_sets.expanded()) if is_listable else None
    degree, limits = model.degrees, rules.limits
    is_rewired = (limits[:, MIN_LINKS] >= degree) & (limits[:, MAX_LINKS] <= degree)
    offered = action_sets.per_page(entries.role == NEW).astype(int) + action_sets.pool_counts
    added = np.where(is_rewired, 0, np.minimum(offered, limits[:, MAX_ADDED]))
    removed = np.flatnonzero(entries.role == REMOVABLE)
    sizes = np.where(is_rewired[action_sets.owner[removed]], 2, 1)
    if added.sum() + sizes.sum() > _MOST_LINKS:
        return None
    of_removals = np.repeat(action_sets.owner[removed], sizes)
    owner = np.append(of_removals, np.repeat(np.arange(len(added)), added))
    starts = pointers(np.append(sizes, np.ones(added.sum(), int)))
    exists, target = (
        np.zeros(len(owner), bool),
        np.full(len(owner), targets.max(initial=0), np.int32),
    )
    weight, first = action_sets.new_weights[1][owner], starts[: len(removed)]
    exists[first] = True
    target[first], weight[first] = entries.target[removed], entries.weight[removed]
    return Decisions(model, rules.page[owner], target, weight, exists, starts)


def _are_alike(model: Model, targets: Array) -> bool:
    counts = [count for own in model.functionals for _, count in own.count_terms]
    return model.ties is None and not any(
        count.factors or count.by == "target" or len(np.unique(count.targets[targets])) > 1
        for count in counts
        if count.kind in ("added", "links")
    )


class Diversions:
    """`ceiling` is the bound that `bias` gives if no regret is paid."""

    def __init__(self, decisions: Decisions, bias: Array) -> None:
        self.decisions, self.model = decisions, decisions.model
        model, surfer = decisions.model, decisions.model.surfer
        free, counts = free_model(model), model.objective.count_terms
        self.ceiling = bellman_proof(free, Certificate(bias)).bound
        self.ceiling += sum(weight * count.value(surfer.present) for weight, count in counts)
        self.counted = decisions.counts(model.objective).toarray()[0]
        action_sets, values = free.action_sets, surfer.extend(bias)
        bellman = Bellman(action_sets, free.objective.reward)
        shortfall = bellman.best(values).value[action_sets.owner] - bellman.scores(values)
        regrets = action_sets.rows(action_sets.entries.present * np.maximum(shortfall, 0))
        self._mean = regrets.sum(axis=1)[:-1]
        links = decisions.source, decisions.target
        self._lost = np.where(decisions.exists, sample(surfer.links.shares, *links), 0)
        self._saved = np.where(decisions.exists, sample(regrets, *links), 0)
        self._round_trips = surfer.links.shares.multiply(surfer.links.shares.T).tocsr()
        self._round_trip = np.where(decisions.exists, sample(self._round_trips, *links), 0)
        self._growth, self._earlier = self._growths()
        # What each link adds to ψ. A dangling page has no ψ, and counts as a removal does.
        totals = surfer.links.totals[decisions.source]
        self._logs = np.log1p(self._growth / np.where(totals > 0, totals + self._earlier, np.inf))
        degrees = np.diff(surfer.links.shares.indptr), np.bincount(surfer.links.shares.indices)
        self._rounding = EPS * (ROUNDINGS + max(map(np.max, degrees)) + free.objective.reward.terms)
        self._size = np.abs(values).max() + free.objective.reward.size.max()
        self.first = self.cut(np.zeros(0, int), np.zeros(0))

    def _growths(self) -> tuple[Array, Array]:
        """The weight that each link adds to its page, and that which earlier ones must have added.

        A page that cannot gain links grows only where a heavier link replaces a lighter one.
        """
        decisions, action_sets = self.decisions, self.model.action_sets
        owner = action_sets.rule_of[decisions.source]
        is_full = (action_sets.rules.limits[:, MAX_LINKS] <= self.model.degrees)[owner]
        surplus = np.maximum(action_sets.new_weights[1][owner] - decisions.weight, 0)
        if_full = np.where(decisions.exists, surplus, 0)
        growth = np.where(is_full, if_full, np.where(decisions.exists, 0, decisions.weight))
        # A run of equal links is a page's first, second, … new link.
        keys = decisions.source, decisions.target, decisions.exists.astype(int)
        is_first = np.any([np.diff(key, prepend=-1) != 0 for key in keys], axis=0)
        lengths = np.diff(np.flatnonzero(is_first), append=len(is_first))
        return growth, growth * ranges(np.zeros_like(lengths), lengths)

    def cut(self, anchor: Array, amounts: Array) -> Cut:
        """From two linear solves, whose residuals bound their errors."""
        decisions, surfer = self.decisions, self.model.surfer
        links, size = decisions.links_of(anchor), surfer.size
        source, before = decisions.source[links], surfer.links.totals[:size]
        parts = np.repeat(amounts, decisions.sizes[anchor])
        logs = np.bincount(source, parts * self._logs[links], size)
        if amounts.any():
            links, source = links[:0], source[:0]
        weight = before * np.exp(logs) + np.bincount(source, self._growth[links], size)
        damping = surfer.dampings * np.divide(before, weight, out=np.ones(size), where=weight > 0)
        lost = csr(-self._lost[links], source, decisions.target[links], (size + 1,) * 2)
        lost.eliminate_zeros()
        undiverted = replace(surfer, dampings=damping, has_one_damping=False)
        chain = Chain(undiverted, surfer.present.fixed, lost)
        mean = damping * (self._mean - np.bincount(source, self._saved[links], size))
        to_come = surfer.extend(np.maximum(chain.bias(mean, _ACCURACY)[:-1], 0))
        visits = chain.solved_rank(_ACCURACY * surfer.longest)
        ahead = np.sum([part @ to_come for part in chain.parts], axis=0)[:-1]
        arriving = np.sum([np.append(damping * visits, 0) @ part for part in chain.parts], axis=0)
        unbalanced = np.abs(surfer.teleport + surfer.landed(arriving) - visits).sum()
        missing = surfer.longest * (unbalanced + 4 * self._rounding * visits.sum())
        residual = np.abs(mean + damping * ahead - to_come[:-1]).max()
        residual += 8 * self._rounding * (self._size + to_come.max())
        error = (visits.sum() + 2 * missing) * residual + missing * to_come.max()
        if amounts.any():  # the slopes are no more accurate than the regret to come
            error *= (1 + surfer.longest) * (1 + logs.max() + _MOST_LOG)
        regret = dot(surfer.teleport + logs * visits, to_come[:-1]) - error
        intact = np.append(np.where(np.diff(lost.indptr)[:-1] > 0, 0, damping), 0)
        returns = 1 / (1 - np.minimum(intact * (self._round_trips @ intact), _MOST_RETURNING))
        return Cut(
            anchor, amounts, regret, error, visits, to_come, weight, damping, intact, returns
        )

    def savings(self, cut: Cut, among: Array) -> Array:
        """The coefficient of each of these decisions in the cut."""
        links, sizes = self.decisions.links_of(among), self.decisions.sizes[among]
        owner, source = np.repeat(np.arange(len(among)), sizes), self.decisions.source[links]
        if not cut.amounts.any():
            saved = np.bincount(owner, sum(self._marginals(cut, links)), len(among))
            return np.where(np.isin(among, cut.anchor), 0, saved)
        removing, adding = self._marginals(self.first, links)
        sloping = cut.visits[source] * cut.to_come[source] * self._logs[links]
        return np.bincount(
            owner, removing + np.where(self._logs[links], sloping, adding), len(among)
        )

    def _marginals(self, cut: Cut, links: Array) -> tuple[Array, Array]:
        """The most regret that each link saves beside the anchor: by removal, and by weight."""
        decisions = self.decisions
        source, target = decisions.source[links], decisions.target[links]
        damping, returns, growth = cut.damping[source], cut.returns[source], self._growth[links]
        removing = damping * (self._saved[links] + self._lost[links] * cut.to_come[target])
        removing /= 1 + damping * self._round_trip[links] * cut.intact[target] * returns
        # The weight `m` on a page that weighs `D` saves `m / (D + m · returns)` of its regret.
        at_anchor, totals = cut.weight[source], self.model.surfer.links.totals[source]
        before = at_anchor + returns * np.maximum(totals + self._earlier[links] - at_anchor, 0)
        kept = np.divide(at_anchor, before, out=np.ones(len(links)), where=before > 0)
        share = kept * growth / np.where(growth > 0, before + returns * growth, 1)
        return cut.visits[source] * removing, cut.visits[source] * share * cut.to_come[source]

    def bound(self, leaf: DiversionLeaf, cuts: list[Cut], margin: float = 0.0) -> float:
        """From the cuts of the leaf's anchors. `margin` is relative to the size of the terms."""
        decisions, constraints = self.decisions, self.decisions.constraints
        prices = spread(leaf.sides, leaf.prices, len(constraints.bound))
        if (prices < 0).any() or not (len(cuts) and (leaf.weights > 0).all()):
            raise VerificationError("has a multiplier of the wrong sign.")
        weights = self.model.surfer.restart * leaf.weights / leaf.weights.sum()
        rounding = EPS * (ROUNDINGS + len(cuts) + len(leaf.prices) + decisions.sizes.max())
        gross = np.abs(self.counted) + prices @ abs(constraints.matrix)
        reduced = self.counted - prices @ constraints.matrix + rounding * gross
        # No link saves more than the regret that passes its page, which rules out most at once.
        passing = reduce(np.maximum, (own.visits * own.to_come[:-1] for own in [self.first, *cuts]))
        by_link = (1 + rounding) * weights.sum() * passing[decisions.source] * (1 + self._logs)
        most = np.bincount(decisions.decision, by_link)
        among = np.flatnonzero(~(most + reduced <= 0))
        savings = combined(weights, [self.savings(cut, among) for cut in cuts])
        gained = np.maximum((1 + rounding) * savings + reduced[among], 0).sum()
        # A tangent that takes some coefficients from the first cut takes its error too.
        regret = dot(weights, np.array([cut.regret - self.first.error for cut in cuts]))
        size = abs(self.ceiling) + abs(regret) + gained + dot(prices, np.abs(constraints.allowed))
        bound = self.ceiling - regret + gained + dot(prices, constraints.allowed)
        return float(bound + (rounding + margin) * size)


def diversion_bound(model: Model, leaf: DiversionLeaf) -> float:
    decisions = diverting_decisions(model)
    if not decisions:
        raise VerificationError("is of a kind that this problem cannot have.")
    fits = leaf.cuts.shape == leaf.decisions.shape == leaf.amounts.shape
    if not (fits and np.all((leaf.decisions < len(decisions)) & (abs(leaf.amounts - 0.5) <= 0.5))):
        raise VerificationError("has anchors that do not fit the problem.")
    diversions = Diversions(decisions, leaf.bias)
    cuts = []
    for place in range(len(leaf.weights)):
        anchor, first = np.unique(leaf.decisions[leaf.cuts == place], return_index=True)
        cuts.append(diversions.cut(anchor, leaf.amounts[leaf.cuts == place][first]))
    return diversions.bound(leaf, cuts)
