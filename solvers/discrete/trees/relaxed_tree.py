"""Branch and bound for problems that decide weights or teleportation beside a few discrete links.

It fixes one page after another, and bounds each node by the relaxed problem in which the fixed
pages keep their transition rows. Once all are fixed, that is the exact problem.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pr_models.errors import NoStrategyError
from pr_models.results.certificate import Certificate, Leaf, RelaxedLeaf, SplitLink
from pr_models.solvers.certificates.trees.nodes import MADE, OPEN, Node, is_pinned, pinned
from pr_models.solvers.certificates.trees.recheck import TreeData, relaxed_bound
from pr_models.solvers.discrete.candidates import Incumbent, mixed_candidate
from pr_models.solvers.discrete.trees.tree import MARGIN, Branch, Tree
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Outcome, Refuted

#: Solves a model with no counts, in which links are relaxed.
Relaxed = Callable[[DynamicProgramme], Outcome]


class RelaxedTuning(NamedTuple):
    """The cost model of one relaxation, in about seconds."""

    overhead: float = 0.02  # building and loading the programme
    per_link: float = 2e-5  # or page
    concave_factor: int = 3  # concave terms need a conic solver, or several LPs


TUNING = RelaxedTuning()


class RelaxedTree(Tree[Node]):
    def __init__(self, data: TreeData, incumbent: Incumbent, relaxed_by: Relaxed) -> None:
        super().__init__(data.root, incumbent)
        self.relaxed_by = relaxed_by
        self._bound(self.root)

    def advance(self, branch: Branch[Node]) -> bool:
        node, binaries = branch.state, branch.state.binaries
        links = np.flatnonzero(node.link_state == OPEN)
        if not len(links):
            return False
        # The strongest page is fixed first.
        link = links[binaries.model.surfer.present.rank[binaries.source[links]].argmax()]
        branch.steps.append(SplitLink(*binaries.ends(link)))
        branch.children = tuple(map(Branch, node.split_on(binaries.decision[link])))
        for child in branch.children:
            is_alike = (is_pinned(child.state) == is_pinned(node)).all()
            if is_alike and not child.state.is_empty and isinstance(branch.leaf, RelaxedLeaf):
                self._offer(child, branch.leaf.certificate)
            if child.leaf.bound == np.inf:
                self._bound(child)
        return True

    def _bound(self, branch: Branch[Node]) -> None:
        node, run, model = branch.state, self.run, self.incumbent.model
        if node.is_empty:
            branch.offer(Leaf(self.incumbent.cutoff))
            return
        size = model.action_sets.candidates + model.surfer.size
        factor = TUNING.concave_factor if model.nonlinear else 1
        self.work += (TUNING.overhead + TUNING.per_link * size) * factor
        own = pinned(node)
        constant = model.objective.reward.constant
        reward = replace(own.objective.reward, constant=own.objective.reward.constant + constant)
        try:
            with run.stage(gap=run.gap / 10, is_quiet=True):
                own = own.variant(objective=replace(own.objective, reward=reward))
                outcome = self.relaxed_by(DynamicProgramme(own, run))
        except Refuted as refuted:
            if refuted.proof is not None:
                self._offer(branch, refuted.proof.certificate)
        except NoStrategyError:
            pass
        else:
            if not (node.state == OPEN).any():
                # The relaxation holds the discrete rows only to a tolerance.
                strategy = node.binaries.decisions.strategy(node.state == MADE, outcome.strategy)
                self.incumbent.offer(mixed_candidate(model, strategy), outcome.method)
            self._offer(branch, outcome.proof.certificate)

    def _offer(self, branch: Branch[Node], certificate: Certificate) -> None:
        bound = relaxed_bound(pinned(branch.state), certificate)
        bound = bound + MARGIN * abs(bound) if bound > -np.inf else self.incumbent.cutoff
        branch.offer(RelaxedLeaf(bound, certificate))
