"""A tree by the lifted LP, for any problem whose decisions are all whole links.

A branch is bounded, rows are ruled out, and the ranges that cost the bound most are narrowed. When
that no longer pays it is split: on a decision, on a rank, or on how many new links a page gets.
Once few strategies are left, they are evaluated.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pr_models.numerics.arrays import Array, by_falling
from pr_models.results import certificate as kinds
from pr_models.solvers.certificates.trees.enumeration import by_promise, ceiling, strategies_of
from pr_models.solvers.certificates.trees.hull_bound import HullBound
from pr_models.solvers.certificates.trees.nodes import OPEN, Node
from pr_models.solvers.certificates.trees.propagation import carried
from pr_models.solvers.certificates.trees.recheck import TreeData, cases_of
from pr_models.solvers.discrete.candidates import BestKnown, evaluated
from pr_models.solvers.discrete.trees.branching_scores import (
    BranchingScores,
    branching_scores,
    no_scores,
    rounded,
)
from pr_models.solvers.discrete.trees.hull_lp import HullLP, HullSolution, Restart, caps
from pr_models.solvers.discrete.trees.hull_master import Aim
from pr_models.solvers.discrete.trees.tree import MARGIN, Branch, Tree

#: So many strategies are evaluated rather than bounded.
ENUMERATED = 2_000
#: The work of bounding one of them roughly, and of evaluating one for each link of the graph.
_LISTED_WORK, _EVALUATED_WORK, _LINK_WORK = 2e-5, 4e-3, 2e-7
#: Rounds of the LP: for the first wide ranges, for a bound, and for one end of a range.
_FIRST_ROUNDS, _BOUND_ROUNDS, _END_ROUNDS = 4, 4, 3
#: So many ends are narrowed at a time. That goes on while it takes this part off the gap.
_NARROWED, _PROGRESS = 6, 0.01
#: The hope that narrowing a floor, or a ceiling, wins its whole stake.
_FIRST_HOPES = np.array([[0.2], [1.0]])
#: The hope for an end that was just tried lies in this range. Its power then lets it recover.
_LEAST_HOPE, _MOST_HOPE, _RECOVERY = 0.01, 0.3, 0.7
#: A range is split no nearer than this part to an end; and so many times before a decision must be.
_OFF_END, _RANK_SPLITS = 0.2, 4
#: Its stake must be above that of any decision, and above this part of the gap.
_LEAST_STAKE = 0.5
#: With so few decisions open, splitting them is quicker than any work on the ranges.
FEW_DECISIONS = 20
#: A step is kept if it settles a decision, or takes this part off a range.
_WORTH_A_STEP = 0.01
#: The tree stops growing when its open branches hold so many numbers.
_MEMORY = 2e8


@dataclass(eq=False)
class BranchState:
    """`hopes` discount the stakes of the ends that have been tried."""

    node: Node
    hopes: Array
    restarts: dict[Aim, Restart]
    rank_splits: int = 0
    is_screening: bool = True
    is_narrowing: bool = True
    stakes: BranchingScores | None = None

    @property
    def has_few_decisions(self) -> bool:
        return bool(np.count_nonzero(self.node.state == OPEN) <= FEW_DECISIONS)


class HullTree(Tree[BranchState]):
    def __init__(self, ground: TreeData, known: BestKnown) -> None:
        super().__init__(
            BranchState(ground.root, np.ones((2, ground.model.surfer.size)), {}), known
        )
        self.ground, self.switches = ground, ground.root.switches
        chain = known.point.chain if known.point else ground.model.surfer.present
        made = self.switches.decisions.made_in(chain)[self.switches.decision]
        self.lp = HullLP(ground.responses, self.run, chain.rank, made)
        self._offered: set[bytes] = set()

    def advance(self, branch: Branch[BranchState]) -> bool:
        standing, before = branch.place, self.lp.work
        held = self.width * (8 * len(standing.node.low) + len(self.switches))
        if isinstance(branch.leaf, kinds.Enumerated) or held > _MEMORY:
            return False
        if standing.stakes is None:
            self._examine(branch, _FIRST_ROUNDS)
            self._examine(branch)
        elif standing.is_narrowing and not standing.has_few_decisions:
            self._narrow(branch, standing.stakes)
        else:
            self._split(branch, standing.stakes)
        self.work += self.lp.work - before
        return True

    def _examine(self, branch: Branch[BranchState], rounds: int = 0) -> None:
        standing, known = branch.place, self.known
        standing.stakes = no_scores(standing.node)
        if known.is_closed_by(branch.leaf.bound) or self._finish(branch):
            return
        _take(branch, kinds.Propagate(), carried(standing.node))
        found = self._solve(standing, Aim(), rounds or _BOUND_ROUNDS)
        if found is not None:
            lifted, mixture, _ = found
            branch.offer(kinds.HullLeaf(lifted.bound(MARGIN), lifted.dual))
            if known.is_closed_by(branch.leaf.bound):
                return
            standing.stakes = branching_scores(lifted, mixture)
            self._offer(rounded(standing.node, mixture))
            _rule_out(branch, lifted)
            for page, dual in caps(lifted):
                _claim(branch, self.ground.lifted(standing.node, dual, page, 1))
        self._finish(branch)

    def _solve(self, standing: BranchState, aim: Aim, rounds: int) -> HullSolution | None:
        earlier = standing.restarts.get(aim)
        found = self.lp.solve(standing.node, aim, self.known.cutoff, rounds, earlier)
        if found is not None:
            standing.restarts[aim] = found.restart
        return found

    def _screen(self, branch: Branch[BranchState]) -> None:
        """Rule out the rows that would break a binding constraint, whatever the others do."""
        standing = branch.place
        standing.is_screening = False
        if not isinstance(branch.leaf, kinds.HullLeaf):
            return
        dual = branch.leaf.dual
        for side in np.intersect1d(dual.sides, self.ground.forms.on_ranks).tolist():
            if standing.node.is_empty or self.run.over:
                return
            lifted = self.lp.by_one_constraint(standing.node, dual, side)
            standing.is_screening |= _rule_out(branch, lifted)

    def _finish(self, branch: Branch[BranchState]) -> bool:
        """Close a branch that is empty, or whose strategies can be evaluated. Is it such a one?"""
        node, known, model = branch.place.node, self.known, self.ground.model
        if node.is_empty:
            branch.offer(kinds.Leaf(known.cutoff))
            return True
        strategies = strategies_of(node, ENUMERATED)
        if strategies is None:
            return False
        self.work += _LISTED_WORK * strategies.shape[0]
        highest = -np.inf
        for bound, made in by_promise(self.ground.responses, strategies):
            if bound <= max(known.cutoff, highest):
                break
            if self.run.over:
                return True
            found = evaluated(known.model, self.switches.decisions.strategy(made))
            known.offer(found, "greedy")
            highest = max(highest, ceiling(model, found.chain))
            self.work += _EVALUATED_WORK + _LINK_WORK * found.chain.rows.nnz
        bound = highest + MARGIN * abs(highest) if highest > known.cutoff else known.cutoff
        branch.leaf, branch.proved_at = kinds.Enumerated(bound), len(branch.steps)
        return True

    def _offer(self, made: Array) -> None:
        name = np.flatnonzero(made).tobytes()
        if name not in self._offered:
            self._offered.add(name)
            self.known.offer_strategy(self.switches.decisions.strategy(made), "greedy")

    def _narrow(self, branch: Branch[BranchState], stakes: BranchingScores) -> None:
        standing, before = branch.place, branch.leaf.bound
        promises = (stakes.on_ranges * standing.hopes * _FIRST_HOPES).ravel()
        standing.hopes = standing.hopes**_RECOVERY
        for place in np.sort(by_falling(promises, promises > 0)[:_NARROWED]).tolist():
            end, page = divmod(place, len(stakes.rank))
            aim = Aim(page, sign=1 if end else -1)
            found = self._solve(standing, aim, _END_ROUNDS)
            if found is not None:
                limit = standing.node.limit(*aim)
                _claim(branch, found.lifted)
                wanted = max(limit - aim.sign * stakes.rank[page], 1e-300)
                won = (limit - standing.node.limit(*aim)) / wanted
                standing.hopes[end, page] = np.clip(won / 2, _LEAST_HOPE, _MOST_HOPE)
        if standing.is_screening:
            self._screen(branch)
        self._examine(branch)
        cutoff = self.known.cutoff
        standing.is_narrowing = branch.leaf.bound - cutoff < (1 - _PROGRESS) * (before - cutoff)

    def _split(self, branch: Branch[BranchState], stakes: BranchingScores) -> None:
        standing, split = branch.place, self._best_split(branch, stakes)
        branch.steps.append(split)
        rank_splits = standing.rank_splits + 1 if isinstance(split, kinds.SplitRank) else 0
        hopes, restarts = np.sqrt(standing.hopes), standing.restarts
        branch.children = tuple(
            Branch(
                BranchState(own, hopes.copy(), dict(restarts), rank_splits, standing.is_screening)
            )
            for own in cases_of(standing.node, split)
        )
        # One more link to a page hardly narrows a range. It takes many such splits in a row.
        branch.children[0].place.is_narrowing = not isinstance(split, kinds.SplitCount)
        for child in branch.children:
            self._examine(child)

    def _best_split(self, branch: Branch[BranchState], stakes: BranchingScores) -> kinds.Split:
        standing, switches = branch.place, self.switches
        if stakes.count_split is not None and not standing.has_few_decisions:
            return stakes.count_split
        node, by_page = standing.node, stakes.on_ranges.sum(axis=0)
        page = int(by_page.argmax())
        least = max(stakes.on_decision, _LEAST_STAKE * (branch.leaf.bound - self.known.cutoff))
        may_split_rank = standing.rank_splits < _RANK_SPLITS and not standing.has_few_decisions
        if may_split_rank and by_page[page] > least:
            margin = _OFF_END * (node.high[page] - node.low[page])
            rank = np.clip(stakes.rank[page], node.low[page] + margin, node.high[page] - margin)
            return kinds.SplitRank(page, float(rank))
        decision = stakes.decision
        if decision is None or node.state[decision] != OPEN:
            decision = int(np.argmax(node.state == OPEN))
        return kinds.SplitLink(*switches.ends(switches.lead[decision]))


def _take(branch: Branch[BranchState], step: kinds.Step, node: Node) -> None:
    branch.steps.append(step)
    branch.place.node = node


def _rule_out(branch: Branch[BranchState], lifted: HullBound) -> bool:
    """Is it worth a step?"""
    before, node = branch.place.node, lifted.ruled_out()
    is_narrower = node.high - node.low < (1 - _WORTH_A_STEP) * (before.high - before.low)
    has_fewer_rows = (node.state != before.state).any() or (node.limits != before.room.limits).any()
    is_worthwhile = node.is_empty or is_narrower.any() or has_fewer_rows
    if is_worthwhile:
        _take(branch, kinds.FixVariables(lifted.dual), node)
    return bool(is_worthwhile)


def _claim(branch: Branch[BranchState], lifted: HullBound) -> None:
    """Narrow the range that this bounds, if it does."""
    node, page, sign = branch.place.node, lifted.page, lifted.sign
    limit = lifted.total + MARGIN * lifted.size
    if limit < node.limit(page, sign) - _WORTH_A_STEP * (node.high - node.low)[page]:
        _take(
            branch, kinds.Tighten(page, sign, limit, lifted.dual), node.narrowed(page, sign, limit)
        )
