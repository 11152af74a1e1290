"""A tree for problems that decide weights or teleportation beside a few whole links.

It settles one page after another, and bounds each branch by the relaxation in which the settled
pages have their rows. Where all are settled, that is the exact problem.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pr_models.errors import NoStrategyError
from pr_models.results.certificate import Certificate, Leaf, RelaxedLeaf, SplitLink
from pr_models.solvers.certificates.trees.node_relaxation import is_pinned, pinned
from pr_models.solvers.certificates.trees.nodes import OPEN, Node
from pr_models.solvers.certificates.trees.recheck import TreeData, relaxed_bound
from pr_models.solvers.discrete.candidates import BestKnown, mixed_candidate
from pr_models.solvers.discrete.trees.tree import MARGIN, Branch, Tree
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Outcome, Refuted

#: Solves a model with no counts, in which links are relaxed.
Relaxed = Callable[[DynamicProgramme], Outcome]

#: The work of one relaxation: in any case, for each link and page, and the factor if it is concave.
_NODE_WORK, _LINK_WORK, _CONCAVE = 0.02, 2e-5, 3


class RelaxedTree(Tree[Node]):
    def __init__(self, ground: TreeData, known: BestKnown, relaxed_by: Relaxed) -> None:
        super().__init__(ground.root, known)
        self.relaxed_by = relaxed_by
        self._bound(self.root)

    def advance(self, branch: Branch[Node]) -> bool:
        node, switches = branch.place, branch.place.switches
        links = np.flatnonzero(node.link_state == OPEN)
        if not len(links):
            return False
        # The strongest page is settled first.
        link = links[switches.model.surfer.present.rank[switches.source[links]].argmax()]
        branch.steps.append(SplitLink(*switches.ends(link)))
        branch.children = tuple(map(Branch, node.split_on(switches.decision[link])))
        for child in branch.children:
            is_alike = (
                is_pinned(child.place) == is_pinned(node)
            ).all() and not child.place.is_empty
            if is_alike and isinstance(branch.leaf, RelaxedLeaf):
                self._offer(child, branch.leaf.certificate)
            if child.leaf.bound == np.inf:
                self._bound(child)
        return True

    def _bound(self, branch: Branch[Node]) -> None:
        node, run, model = branch.place, self.run, self.known.model
        if node.is_empty:
            branch.offer(Leaf(self.known.cutoff))
            return
        size = model.action_sets.candidates + model.surfer.size
        self.work += (_NODE_WORK + _LINK_WORK * size) * (_CONCAVE if model.nonlinear else 1)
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
                self.known.offer(mixed_candidate(model, outcome.strategy), outcome.method)
            self._offer(branch, outcome.proof.certificate)

    def _offer(self, branch: Branch[Node], certificate: Certificate) -> None:
        bound = relaxed_bound(pinned(branch.place), certificate)
        bound = bound + MARGIN * abs(bound) if bound > -np.inf else self.known.cutoff
        branch.offer(RelaxedLeaf(bound, certificate))
