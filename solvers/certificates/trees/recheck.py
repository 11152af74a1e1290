"""Check a stored branch-and-bound tree: it must cover every strategy, and each step must hold.

A solver builds its tree by the same calls, so it claims nothing that has not been checked.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.model import Model
from pr_models.errors import VerificationError
from pr_models.numerics.arrays import EPS, Sparse
from pr_models.results import certificate as kinds
from pr_models.results.certificate import Certificate, Dual, Leaf, Step, TreeCertificate
from pr_models.solvers.certificates.bellman_bound import bellman_proof
from pr_models.solvers.certificates.old_formats.movement import movement_bound
from pr_models.solvers.certificates.trees import enumeration
from pr_models.solvers.certificates.trees.action_table import Sensitivities
from pr_models.solvers.certificates.trees.binary_links import BinaryLinks
from pr_models.solvers.certificates.trees.diversion import diversion_bound
from pr_models.solvers.certificates.trees.few_links import FewEdgesBound, FewLinksBound
from pr_models.solvers.certificates.trees.forms import Forms
from pr_models.solvers.certificates.trees.hull_bound import HullBound
from pr_models.solvers.certificates.trees.nodes import Node, pinned
from pr_models.solvers.certificates.trees.page_choices import PageChoices, has_page_choices
from pr_models.solvers.certificates.trees.propagation import propagated
from pr_models.web.fundamental_matrix import FundamentalMatrix

_OnPage = kinds.Tighten | kinds.SplitRank | kinds.SplitCount


def without_constant(model: Model) -> Model:
    """The model that a tree's bounds are about."""
    reward = replace(model.objective.reward, constant=0.0, constant_size=0.0)
    return model.variant(objective=replace(model.objective, reward=reward))


def with_constant(model: Model, bound: float) -> float:
    reward = model.objective.reward
    return bound + reward.constant + 2 * EPS * (abs(bound) + reward.terms * reward.constant_size)


class TreeData:
    """What the steps of a tree are checked on. Each part is made when it is first needed."""

    def __init__(
        self, model: Model, tangents: Sequence[Tangents], fundamental: FundamentalMatrix
    ) -> None:
        self.model, self.tangents, self.fundamental = model, tangents, fundamental

    @cached_property
    def root(self) -> Node:
        return Node.root(BinaryLinks(self.model))

    @cached_property
    def forms(self) -> Forms:
        if not self.model.is_all_discrete or len(self.tangents) != len(self.model.terms):
            raise VerificationError("is of a kind that this problem cannot have.")
        return Forms(self.root.binaries, self.tangents)

    @cached_property
    def sensitivities(self) -> Sensitivities:
        return Sensitivities(self.forms, self.fundamental)

    def hull_bound(self, node: Node, dual: Dual, page: int = 0, sign: int = 0) -> HullBound:
        return HullBound(self.forms, self.fundamental, node, dual, page, sign)

    def enumerated(self, strategies: Sparse, claim: float) -> float:
        """A bound on these strategies, of which those below the claim need no exact evaluation."""
        decisions, highest = self.root.binaries.decisions, -np.inf
        for bound, made in enumeration.by_falling_bound(self.sensitivities, strategies):
            if bound <= claim:
                break
            chain = self.model.chain(decisions.strategy(made))
            highest = max(highest, enumeration.upper_bound(self.model, chain))
        return highest


class Case(NamedTuple):
    """An open branch. `node` is None at first, and has yet to take in the last `pending` splits."""

    splits: tuple[tuple[kinds.SplitLink, bool], ...] = ()
    node: Node | None = None
    pending: int = 0


def tree_bound(model: Model, tree: TreeCertificate) -> float:
    if tree.prices.shape != model.equalities.shape or not np.isfinite(tree.prices).all():
        raise VerificationError(f"the certificate needs {len(model.equalities):,} finite prices.")
    objective = model.objective if tree.weight else Functional.total([], model.surfer.size)
    seen = model.variant(None, objective, tree.seen(model.couplings))
    fundamental = FundamentalMatrix(model.surfer.present)
    data = TreeData(without_constant(seen), tree.tangents, fundamental)
    return with_constant(seen, TreeChecker(data).through(tree.steps))


class TreeChecker:
    def __init__(self, data: TreeData) -> None:
        self.data = data
        self.few_links: FewLinksBound | None = None

    def through(self, steps: Sequence[Step]) -> float:
        """The highest bound of a leaf, or cutoff of a step."""
        waiting, highest = [Case()], -np.inf
        for number, step in enumerate(steps, 1):
            if not waiting:
                raise VerificationError("the certificate's tree goes on after its last leaf.")
            try:
                waiting += self.after(waiting.pop(), step)
            except VerificationError as error:
                message = f"step {number:,} of the certificate's tree {error}"
                raise VerificationError(message) from None
            if isinstance(step, Leaf):
                highest = max(highest, step.bound)
            elif isinstance(step, kinds.Tighten | kinds.FixVariables):
                highest = max(highest, step.dual.cutoff)
        if waiting:
            raise VerificationError("the certificate's tree lacks a branch.")
        return highest

    def after(self, case: Case, step: Step) -> list[Case]:
        """The cases that are left, the first one last."""
        if isinstance(step, kinds.SplitLink):
            splits = ((*case.splits, (step, is_made)) for is_made in (False, True))
            return [Case(own, case.node, case.pending + 1) for own in splits]
        if isinstance(step, kinds.Watch):
            kind = FewLinksBound if self.data.model.ties is None else FewEdgesBound
            self.few_links = kind.stored(self.data.model, self.data.fundamental, step)
            return [case]
        if isinstance(step, Leaf):
            _require(self._bound(case, step), step.bound)
            return []
        node = self.node(case)
        if isinstance(step, _OnPage) and step.page >= len(node.low):
            raise VerificationError("names a page that the graph lacks.")
        if isinstance(step, kinds.SplitRank | kinds.SplitCount):
            return [Case(case.splits, own) for own in reversed(children_of(node, step))]
        return [Case(case.splits, node if node.is_empty else self._tightened(node, step))]

    def _tightened(
        self, node: Node, step: kinds.Tighten | kinds.FixVariables | kinds.Propagate
    ) -> Node:
        if isinstance(step, kinds.Tighten):
            if abs(step.sign) != 1:
                raise VerificationError("tightens a range at neither end.")
            _require(
                self.data.hull_bound(node, step.dual, step.page, step.sign).total(), step.limit
            )
            return node.tightened(step.page, step.sign, step.limit)
        if isinstance(step, kinds.FixVariables):
            return self.data.hull_bound(node, step.dual).after_fixing()
        return propagated(node)

    def _bound(self, case: Case, leaf: Leaf) -> float:
        if isinstance(leaf, kinds.FewLinks):
            if self.few_links is None:
                raise VerificationError("needs pages that no step has named.")
            return self.few_links.bound(case.splits)
        if isinstance(leaf, kinds.Movement):
            return movement_bound(self.data.model)
        if isinstance(leaf, kinds.DiversionLeaf):
            return diversion_bound(self.data.model, leaf)
        if isinstance(leaf, kinds.ChoicesLeaf) and has_page_choices(self.data.model):
            return PageChoices(self.data.model).bound(leaf.bias)
        node = self.node(case)
        if node.is_empty:
            return -np.inf
        if isinstance(leaf, kinds.HullLeaf):
            return self.data.hull_bound(node, leaf.dual).bound()
        if isinstance(leaf, kinds.RelaxedLeaf):
            return relaxed_bound(pinned(node), leaf.certificate)
        strategies = enumeration.strategies_of(node) if isinstance(leaf, kinds.Enumerated) else None
        return np.inf if strategies is None else self.data.enumerated(strategies, leaf.bound)

    def node(self, case: Case) -> Node:
        node = case.node or self.data.root
        for split, is_made in case.splits[len(case.splits) - case.pending :]:
            made, unmade = children_of(node, split)
            node = made if is_made else unmade
        return node


def children_of(node: Node, split: kinds.Split) -> tuple[Node, Node]:
    if isinstance(split, kinds.SplitRank):
        return node.split_at(split.page, split.rank)
    if isinstance(split, kinds.SplitCount):
        return node.split_count(split.page, split.count)
    link = node.binaries.find(split.source, split.target)
    if link is None:
        raise VerificationError("follows a split on a link that cannot change.")
    return node.split_on(node.binaries.decision[link])


def relaxed_bound(model: Model, certificate: Certificate) -> float:
    """A certificate that leaves out the objective says all or nothing."""
    bound = bellman_proof(model, certificate).bound
    if certificate.weight == 1:
        return bound
    return -np.inf if certificate.weight == 0 and bound < 0 else np.inf


def _require(proved: float, claim: float) -> None:
    if not proved <= claim:
        raise VerificationError(f"claims the bound {claim:.12g}, but only {proved:.12g} is proved.")
