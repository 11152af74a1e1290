"""Spatial branch and bound on the hull LP, for problems in which every decision is discrete.

At a node, the hull bound is computed, variables are fixed by their reduced costs, and the rank
ranges with the highest scores get optimisation-based bound tightening. When that stalls, the node
is branched on: on a decision, a rank, or a page's number of new inlinks. A node with few strategies
left is enumerated.

The scores say how much of a bound is due to each rank range and each open decision. They are
first-order estimates, which only choose what to tighten and where to branch.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import Array, by_falling
from pr_models.results import certificate as kinds
from pr_models.results.certificate import SplitCount
from pr_models.solvers.certificates.trees import enumeration
from pr_models.solvers.certificates.trees.hull_bound import HullBound
from pr_models.solvers.certificates.trees.nodes import MADE, OPEN, Node
from pr_models.solvers.certificates.trees.propagation import propagated
from pr_models.solvers.certificates.trees.recheck import TreeData, children_of
from pr_models.solvers.discrete.candidates import Incumbent, evaluated
from pr_models.solvers.discrete.shortlist import first_distinct
from pr_models.solvers.discrete.trees.hull_lp import (
    HullLP,
    HullOptimum,
    HullSolution,
    WarmStart,
    implied_rank_bounds,
)
from pr_models.solvers.discrete.trees.hull_master import Aim
from pr_models.solvers.discrete.trees.tree import MARGIN, Branch, Tree
from pr_models.solvers.discrete.trees.tuning import TUNING

#: A link with less weight in the LP is not in use.
_UNUSED = 1e-6
#: Up to this many strategies, enumeration is quicker than branching.
ENUMERATED = 2_000
#: Up to this many open decisions, branching on them is quicker than any work on the ranges.
FEW_DECISIONS = 20


class BranchingScores(NamedTuple):
    """`on_ranges` has a row for the lower ends and one for the upper. `rank` is the LP's."""

    on_ranges: Array
    rank: Array
    decision: int | None = None  # the open one that gains most
    on_decision: float = 0.0
    count_splits: tuple[SplitCount, ...] = ()  # for pages with a fractional number of new inlinks


def branching_scores(hull: HullBound, optimum: HullOptimum) -> BranchingScores:
    """An end's score is how far the bound would fall if that end moved to the LP's rank."""
    node, table, weights = hull.node, optimum.table, optimum.weights
    surfer = hull.forms.model.surfer
    rank = np.clip(optimum.rank, node.low, node.high)
    terms = hull.residual[table.page] + surfer.dampings[table.page] * (table.shares @ hull.gains)
    on_low, on_high = (np.bincount(table.page, own * terms, len(rank)) for own in weights.T)
    # A range also propagates to the pages that it feeds.
    below = hull.fundamental.bias(np.maximum(-on_low, 0))[:-1]
    above = hull.fundamental.bias(np.maximum(on_high, 0))[:-1]
    on_ranges = np.array([below * (rank - node.low), above * (node.high - rank)])
    links = _used_links(node, optimum)
    if not len(links):
        return BranchingScores(on_ranges, rank)
    ends = np.column_stack([node.low[table.page], node.high[table.page]])
    flows = (weights * ends).sum(axis=1) @ abs(table.shares)
    gains = flows[links] * np.abs(hull.gains[links])
    decision = node.binaries.decision[links[gains.argmax()]]
    counts = _counts_to_split(hull, optimum)
    return BranchingScores(on_ranges, rank, int(decision), float(gains.max()), counts)


def _counts_to_split(hull: HullBound, optimum: HullOptimum) -> tuple[SplitCount, ...]:
    """The pages with a fractional number of new inlinks, by fewest links and then least rank.

    Under a budget, the LP gives a page just the fraction that it needs for a minimum, a utility or
    a lower bound.
    """
    node, binaries = hull.node, hull.binaries
    is_raised = hull.forms.by_page @ np.append(0, hull.multipliers[1:]) > 0
    is_affordable = len(binaries) * node.room.added.max() <= TUNING.pricing_steps_by_target
    if not (is_raised.any() and hull.forms.counts.nnz and is_affordable):
        return ()
    counts = binaries.new_inlinks @ (optimum.weights.sum(axis=1) @ optimum.table.flips)
    integer, fraction = np.divmod(counts, 1)
    is_split = is_raised & (integer < TUNING.split_inlinks)
    is_split &= (fraction > _UNUSED) & (fraction < TUNING.nearly_integer)
    for page, (fewest, most) in node.inlinks.items():
        is_split[page] &= fewest <= integer[page] < most  # the LP's constraints are elastic
    pages = np.flatnonzero(is_split)
    pages = pages[np.lexsort((node.low[pages], integer[pages]))]
    return tuple(SplitCount(int(page), int(integer[page])) for page in pages)


def rounded(node: Node, optimum: HullOptimum) -> Array:
    """Flag the node's decisions, and the LP's from the heaviest down for as long as they fit."""
    binaries = node.binaries
    order = first_distinct(binaries.decision[_used_links(node, optimum)])
    made = node.state == MADE
    costs = binaries.costs[order]
    involved, constraints = np.unique(costs.indices), binaries.constraints
    left = (constraints.allowed - constraints.matrix @ made)[involved]
    fits = (np.cumsum(costs[:, involved].toarray(), axis=0) <= left).all(axis=1)
    made[order[: np.flatnonzero(fits).max(initial=-1) + 1]] = True
    return made


def _used_links(node: Node, optimum: HullOptimum) -> Array:
    """The open ones, from the heaviest down."""
    weights = optimum.weights.sum(axis=1) @ optimum.table.flips
    return by_falling(weights, (weights > _UNUSED) & (node.link_state == OPEN))


@dataclass(eq=False)
class BranchState:
    """`pseudocosts` estimate the fraction of its score that tightening each end would gain."""

    node: Node
    pseudocosts: Array
    warm_starts: dict[Aim, WarmStart]
    rank_splits: int = 0  # in a row, directly above this node
    is_probing: bool = True
    is_tightening: bool = True
    scores: BranchingScores | None = None
    deferred: frozenset[int] = frozenset()  # pages whose counts are split after all others

    def child(self, node: Node, rank_splits: int) -> "BranchState":
        state = BranchState(node, np.sqrt(self.pseudocosts), dict(self.warm_starts), rank_splits)
        return replace(state, is_probing=self.is_probing, deferred=self.deferred)

    @property
    def has_few_decisions(self) -> bool:
        return bool(np.count_nonzero(self.node.state == OPEN) <= FEW_DECISIONS)


class HullTree(Tree[BranchState]):
    def __init__(self, data: TreeData, incumbent: Incumbent) -> None:
        root = BranchState(data.root, np.ones((2, data.model.surfer.size)), {})
        super().__init__(root, incumbent)
        self.data, self.binaries = data, data.root.binaries
        chain = incumbent.point.chain if incumbent.point else data.model.surfer.present
        made = self.binaries.decisions.made_in(chain)[self.binaries.decision]
        self.lp = HullLP(data.sensitivities, self.run, chain.rank, made)
        self._offered: set[bytes] = set()

    def advance(self, branch: Branch[BranchState]) -> bool:
        state, before = branch.state, self.lp.work
        memory = self.width * (8 * len(state.node.low) + len(self.binaries))
        if isinstance(branch.leaf, kinds.Enumerated) or memory > TUNING.memory:
            return False
        if state.scores is None:
            self._bound(branch)
            self._bound(branch)  # again, since the first solve shrinks the root's wide ranges
        elif state.is_tightening and not state.has_few_decisions:
            self._tighten_ranges(branch, state.scores)
        else:
            self._split(branch, state.scores)
        self.work += self.lp.work - before
        return True

    def _bound(self, branch: Branch[BranchState], rounds: int = TUNING.bound_rounds) -> None:
        state, incumbent = branch.state, self.incumbent
        state.scores = BranchingScores(np.zeros_like(state.pseudocosts), state.node.low)
        if incumbent.is_closed_by(branch.leaf.bound) or self._enumerate(branch):
            return
        _record(branch, kinds.Propagate(), propagated(state.node))
        found = self._solve(state, Aim(), rounds)
        if found is not None:
            hull = found.hull
            branch.offer(kinds.HullLeaf(hull.bound(MARGIN), hull.dual))
            if incumbent.is_closed_by(branch.leaf.bound):
                return
            state.scores = branching_scores(hull, found.optimum)
            self._offer(rounded(state.node, found.optimum))
            _fix_variables(branch, hull)
            for page, dual in implied_rank_bounds(hull):
                _tighten(branch, self.data.hull_bound(state.node, dual, page, 1))
        self._enumerate(branch)

    def _solve(self, state: BranchState, aim: Aim, rounds: int) -> HullSolution | None:
        start = state.warm_starts.get(aim)
        cutoff, gap = self.incumbent.cutoff, 0.0
        if self.incumbent.point and cutoff < self.bound < np.inf:
            gap = (self.bound - cutoff) / max(abs(self.bound), abs(cutoff))
        found = self.lp.solve(state.node, aim, cutoff, rounds, start, gap)
        if found is not None:
            state.warm_starts[aim] = found.warm_start
        return found

    def _probe(self, branch: Branch[BranchState]) -> None:
        """Exclude the actions that violate an active constraint, whatever the other pages do."""
        state = branch.state
        state.is_probing = False
        if not isinstance(branch.leaf, kinds.HullLeaf):
            return
        dual = branch.leaf.dual
        for side in np.intersect1d(dual.sides, self.data.forms.on_ranks).tolist():
            if state.node.is_empty or self.run.over:
                return
            hull = self.lp.by_one_constraint(state.node, dual, side)
            state.is_probing |= _fix_variables(branch, hull)

    def _enumerate(self, branch: Branch[BranchState]) -> bool:
        """Close a node by evaluating its strategies. False if they are too many."""
        node, incumbent = branch.state.node, self.incumbent
        if node.is_empty:
            branch.offer(kinds.Leaf(incumbent.cutoff))
            return True
        strategies = enumeration.strategies_of(node, ENUMERATED)
        if strategies is None:
            return False
        self.work += TUNING.listing_work * strategies.shape[0]
        highest = -np.inf
        for bound, made in enumeration.by_falling_bound(self.data.sensitivities, strategies):
            if bound <= max(incumbent.cutoff, highest):
                break
            if self.run.over:
                return True
            found = evaluated(incumbent.model, self.binaries.decisions.strategy(made))
            incumbent.offer(found, "greedy")
            highest = max(highest, enumeration.upper_bound(self.data.model, found.chain))
            links = found.chain.rows.nnz
            self.work += TUNING.evaluation_work + TUNING.evaluation_work_per_link * links
        bound = highest + MARGIN * abs(highest) if highest > incumbent.cutoff else incumbent.cutoff
        branch.leaf, branch.proved_at = kinds.Enumerated(bound), len(branch.steps)
        return True

    def _offer(self, made: Array) -> None:
        key = np.flatnonzero(made).tobytes()
        if key not in self._offered:
            self._offered.add(key)
            self.incumbent.offer_strategy(self.binaries.decisions.strategy(made), "greedy")

    def _tighten_ranges(self, branch: Branch[BranchState], scores: BranchingScores) -> None:
        state, before = branch.state, branch.leaf.bound
        priors = np.array(TUNING.first_pseudocosts)[:, None]
        gains = (scores.on_ranges * state.pseudocosts * priors).ravel()
        state.pseudocosts = state.pseudocosts**TUNING.recovery
        for place in np.sort(by_falling(gains, gains > 0)[: TUNING.tightened]).tolist():
            end, page = divmod(place, len(scores.rank))
            aim = Aim(page, sign=1 if end else -1)
            found = self._solve(state, aim, TUNING.tightening_rounds)
            if found is not None:
                limit = state.node.limit(*aim)
                _tighten(branch, found.hull)
                wanted = max(limit - aim.sign * scores.rank[page], 1e-300)
                achieved = (limit - state.node.limit(*aim)) / wanted
                state.pseudocosts[end, page] = np.clip(achieved / 2, *TUNING.tried_pseudocosts)
        if state.is_probing:
            self._probe(branch)
        self._bound(branch)
        cutoff = self.incumbent.cutoff
        state.is_tightening = branch.leaf.bound - cutoff < (1 - TUNING.progress) * (before - cutoff)

    def _split(self, branch: Branch[BranchState], scores: BranchingScores) -> None:
        state, split = branch.state, self._best_split(branch, scores)
        rank_splits = state.rank_splits + 1 if isinstance(split, kinds.SplitRank) else 0
        first, second = (
            Branch(state.child(node, rank_splits)) for node in children_of(state.node, split)
        )
        self._bound(second)
        if isinstance(split, kinds.SplitCount) and self._should_defer(branch, split.page, second):
            state.deferred |= {split.page}
            return
        # One more inlink hardly moves a range or the bound. That takes many such splits in a row.
        first.state.is_tightening = not isinstance(split, kinds.SplitCount)
        self._bound(first, TUNING.bound_rounds if first.state.is_tightening else 1)
        branch.steps.append(split)
        branch.children = first, second

    def _should_defer(
        self, branch: Branch[BranchState], page: int, fewer: Branch[BranchState]
    ) -> bool:
        """Strong branching: below a hard child, the other splits on counts would be repeated."""
        state, cutoff = branch.state, self.incumbent.cutoff
        if page in state.deferred or len(state.deferred) >= TUNING.deferred_splits:
            return False
        easy = cutoff + TUNING.easy_gap * (branch.leaf.bound - cutoff)
        if fewer.leaf.bound > easy and fewer.state.scores is not None:
            self._tighten_ranges(fewer, fewer.state.scores)
        return fewer.leaf.bound > easy

    def _best_split(self, branch: Branch[BranchState], scores: BranchingScores) -> kinds.Split:
        state, binaries = branch.state, self.binaries
        if scores.count_splits and not state.has_few_decisions:
            return min(scores.count_splits, key=lambda split: split.page in state.deferred)
        node, by_page = state.node, scores.on_ranges.sum(axis=0)
        page = int(by_page.argmax())
        gap = branch.leaf.bound - self.incumbent.cutoff
        may_split_rank = state.rank_splits < TUNING.rank_splits and not state.has_few_decisions
        if may_split_rank and by_page[page] > max(scores.on_decision, TUNING.least_score * gap):
            margin = TUNING.rank_margin * (node.high[page] - node.low[page])
            rank = np.clip(scores.rank[page], node.low[page] + margin, node.high[page] - margin)
            return kinds.SplitRank(page, float(rank))
        decision = scores.decision
        if decision is None or node.state[decision] != OPEN:
            decision = int(np.argmax(node.state == OPEN))
        return kinds.SplitLink(*binaries.ends(binaries.lead[decision]))


def _record(branch: Branch[BranchState], step: kinds.Step, node: Node) -> None:
    branch.steps.append(step)
    branch.state.node = node


def _fix_variables(branch: Branch[BranchState], hull: HullBound) -> bool:
    """Did that achieve enough to be recorded?"""
    before, node = branch.state.node, hull.after_fixing()
    is_tighter = node.high - node.low < (1 - TUNING.least_tightening) * (before.high - before.low)
    has_fixed = (node.state != before.state).any() or (node.limits != before.room.limits).any()
    is_worthwhile = node.is_empty or is_tighter.any() or has_fixed
    if is_worthwhile:
        _record(branch, kinds.FixVariables(hull.dual), node)
    return bool(is_worthwhile)


def _tighten(branch: Branch[BranchState], hull: HullBound) -> None:
    """Record this bound on a rank, if it is tight enough."""
    node, page, sign = branch.state.node, hull.page, hull.sign
    limit = hull.total(MARGIN)
    if limit < node.limit(page, sign) - TUNING.least_tightening * (node.high - node.low)[page]:
        step = kinds.Tighten(page, sign, limit, hull.dual)
        _record(branch, step, node.tightened(page, sign, limit))
