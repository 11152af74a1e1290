"""Whole links under coupling or counts: the stages of the search, and the order they run in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pr_models.compiled.count_limits import relaxation, with_implied_limits
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.functional import Functional, is_on_counts
from pr_models.compiled.model import Model, with_teleport, without_teleport
from pr_models.errors import NoStrategyError
from pr_models.numerics.threads import PARALLEL_LINKS
from pr_models.results.certificate import (
    Certificate,
    Movement,
    Step,
    TreeCertificate,
    shared_fields,
)
from pr_models.solvers.certificates.bellman_bound import Proof
from pr_models.solvers.certificates.bound import prove, relative_gap
from pr_models.solvers.certificates.trees.movement import movement_bound
from pr_models.solvers.certificates.trees.new_links import NewLinks
from pr_models.solvers.certificates.trees.recheck import TreeData, with_constant, without_constant
from pr_models.solvers.discrete import milp
from pr_models.solvers.discrete.candidates import (
    BestKnown,
    Candidate,
    evaluated,
    mixed_candidate,
    on_chain,
)
from pr_models.solvers.discrete.rounding.purification import rounded_at_duals
from pr_models.solvers.discrete.rounding.rounding import WELL_ROUNDED, Rounding
from pr_models.solvers.discrete.search.local_search import LocalSearch
from pr_models.solvers.discrete.search.merit import MeritFunction
from pr_models.solvers.discrete.trees.few_links import FewLinksTree
from pr_models.solvers.discrete.trees.hull_lp import suits_hull_lp
from pr_models.solvers.discrete.trees.hull_tree import HullTree
from pr_models.solvers.discrete.trees.relaxed_tree import Relaxed, RelaxedTree
from pr_models.solvers.discrete.trees.tree import MARGIN, Tree
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.programmes.tangents import tangents_of
from pr_models.solvers.run import Outcome, Refuted, Run
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: `auto` lets HiGHS search on problems with up to so many candidate links, and pages.
_MILP_LINKS, _MILP_PAGES = 300, 2_000
#: With no time limit, it gets this effort: nodes times the coefficients of the programme.
_MILP_EFFORT = 1e7
#: With no strategy yet, it takes problems so many times larger, with so many times the effort.
_LARGER, _LONGER = 30, 6
#: The effort does not count the work at the root, so a clock stands behind it.
_MILP_SECONDS = 60.0
#: Rounding weighs many moves at once by a small MILP, which is slow with more rows than this.
_ROUNDING_ROWS = 40
#: The work of the tree for few links, in about seconds: at first, and where no other tree follows.
_FIRST_WORK, _FEW_LINKS_WORK = 0.4, 4.0
#: If its first work leaves no wider gap than this, it is likely to close it.
_PROMISING = 0.05
#: Under counts, rounding only gives the search another start: not worth it among so many links.
_ROUNDED_LINKS = 500_000
#: With no time limit, the work of the other trees; and that under the method greedy.
_WORK, _GREEDY_WORK = 6.0, 1.5
#: Their work on so few decisions that they should close.
_SMALL_WORK, _SMALL = 120.0, 24
#: Where weights or teleportation are decided too, a tree takes so many decisions.
_MIXED_DECISIONS = 40
#: At most this part of the time that is left goes to kicks out of a local optimum.
_KICKING = 0.3


class DiscreteStages:
    """Each stage may improve the best strategy or the best bound."""

    def __init__(self, model: Model, run: Run, relaxed_by: Relaxed) -> None:
        self.model = model
        self.run = run
        self.relaxed_by = relaxed_by
        self.dynamic = DynamicProgramme(model.variant(with_implied_limits(model)), run)
        self.fundamental = FundamentalMatrix(model.surfer.present)
        self.proof: Proof | None = None
        self.searched: float | None = None
        self.relaxed: Outcome | None = None
        self.few_links: FewLinksTree | None = None
        self.has_kicked = False
        is_tied = model.ties is not None and model.is_all_discrete
        unchanged = model.present if is_tied else self.dynamic.least_change()
        self.unchanged = evaluated(self.dynamic.model, unchanged)
        self.best = BestKnown(self.dynamic.model, run)
        self.best.offer(self.unchanged, "greedy" if model.needs_binaries else "")

    @property
    def gap(self) -> float:
        if self.best.point is None or self.proof is None:
            return 1.0
        return relative_gap(self.model, self.best.value, self.proof.bound)

    @property
    def is_open(self) -> bool:
        return self.gap > self.run.gap or self.best.point is None or self.proof is None

    @property
    def suits_milp(self) -> bool:
        factor = _LARGER if self.best.point is None else 1
        is_small = self.model.facultative_links <= factor * _MILP_LINKS
        is_small &= self.model.surfer.size <= factor * _MILP_PAGES
        # An entropy needs tangents on every link, and then the search rarely ends.
        has_entropy = any(isinstance(term, Entropy) for term in self.model.terms)
        return is_small and (self.best.point is None or not has_entropy)

    def refute_by_counting(self) -> None:
        """Raise `Refuted` if the limits of the pages force a count past a constraint."""
        model = self.model
        for coupling in model.couplings:
            if not coupling.excess.tally or coupling.violation(self.unchanged.chain) == 0:
                continue
            prices = np.concatenate(
                [np.full(c.size, 1.0 if c is coupling else 0.0) for c in model.couplings]
            )
            proof = prove(model, replace(self._blank_certificate(), prices=prices, weight=0.0))
            if proof.bound < 0:
                raise Refuted(proof)

    def branch_on_few_links(self, work: float, part: float) -> None:
        """This tree leaves out all constraints but the budget."""
        if self.few_links is None and self.model.has_counts and self.model.ties is None:
            additions = None if self.run.over else NewLinks.of(self.model)
            if additions is not None:
                self.few_links = FewLinksTree(additions, self.fundamental, self.best)
        if self.few_links is not None and self.is_open:
            with self.run.stage(part=part):
                self.few_links.grow(work)
            self._bound(_tree_proof(self.model, self._blank_certificate(), *self.few_links.proof()))

    def bound_by_movement(self) -> None:
        model = self.model
        if self.is_open and model.has_counts:
            largest = np.abs(model.objective.reward.page).max() / (1 - model.surfer.damping)
            claim = movement_bound(model) + MARGIN * largest
            if claim < np.inf:
                leaf = Movement(claim)
                self._bound(_tree_proof(model, self._first_certificate(), claim, (leaf,)))

    def relax(self) -> None:
        run = self.run
        try:
            with run.stage(gap=run.gap / 10, part=0.6):
                self.relaxed = self.relaxed_by(DynamicProgramme(relaxation(self.model), run))
        except NoStrategyError:
            return  # the search may still find whole links, and `outcome` says so if not
        self._bound(self.relaxed.proof)
        self.best.found_by = self.best.found_by or self.relaxed.method

    def search_from(self, start: Candidate, name: str, kicks: bool = False) -> None:
        """A teleportation vector stays as it is in the start."""
        if not (self.is_open and MeritFunction.applies(self.model)) or self.run.over:
            return
        dynamic, start, restored = self._at_fixed_teleport(start)
        is_present = start.chain is self.fundamental.chain
        fundamental = self.fundamental if is_present else FundamentalMatrix(start.chain)
        with self.run.stage(part=_KICKING if kicks else 0.6):
            model = dynamic.model.variant(self.model.action_sets)
            search = LocalSearch(model, self.run, self._first_certificate().prices, kicks)
            self.best.offer(restored(search.improve(start, fundamental)), name)

    def kick(self) -> None:
        """Once, and only with a time limit. Under counts alone, kicks were not seen to gain."""
        is_on_ranks = not all(is_on_counts(coupling.excess) for coupling in self.model.couplings)
        is_due = is_on_ranks and self.run.deadline < np.inf and not self.has_kicked
        if is_due and self.best.point is not None and self.gap > WELL_ROUNDED:
            self.has_kicked = True
            self.search_from(self.best.point, "greedy", kicks=True)

    def round(self) -> None:
        if self.relaxed is None or not self.is_open or self.model.ties is not None:
            return
        name = self.relaxed.method
        mixed = on_chain(self.dynamic.model, self.relaxed.strategy, self.relaxed.chain)
        dynamic, start, restored = self._at_fixed_teleport(mixed)
        relaxed = replace(self.relaxed, strategy=start.strategy)
        if len(self.model.equalities) > _ROUNDING_ROWS:
            rounded = evaluated(
                dynamic.model, rounded_at_duals(dynamic, relaxed), relaxed.chain.rank
            )
        else:
            rounded = Rounding(dynamic.entrywise(), relaxed).rounded()
        found = restored(rounded)
        assert found is not None
        self.best.offer(found, name)
        # A relaxation that ignores budgets can leave a start that is too far from meeting them.
        is_hopeless = self.model.has_counts and not found.feasible and self.best.point is not None
        if self.gap > WELL_ROUNDED and not is_hopeless:
            self.search_from(found, name)

    @property
    def suits_tree(self) -> bool:
        model = self.model
        if not model.is_all_discrete:
            return model.facultative_links <= _MIXED_DECISIONS
        point = self.best.point
        return suits_hull_lp(self.dynamic.model, None if point is None else point.chain)

    def branch(self, work: float, part: float) -> None:
        """With no strategy yet, a first tree seeks one, or proves that there is none."""
        if not self.is_open or self.run.over or not self.suits_tree:
            return
        model = self.dynamic.model
        with self.run.stage(part=part):
            if self.best.point is None:
                nothing = Functional.total([], model.surfer.size)
                any_one = BestKnown(model.variant(objective=nothing), self.run)
                proof = self._grown(
                    any_one, replace(self._blank_certificate(any_one.model), weight=0.0), _WORK
                )
                if any_one.point is None and proof.bound < 0:
                    raise Refuted(proof)
                if any_one.point is None:
                    return
                self.best.offer(mixed_candidate(model, any_one.point.strategy), any_one.found_by)
            if self.best.point is not None:
                self._bound(self._grown(self.best, self._first_certificate(), work))

    def search_by_highs(self, effort: float = np.inf, part: float = 1.0) -> None:
        run = self.run
        if run.over or not self.is_open:
            return
        with run.stage(part=part, seconds=_MILP_SECONDS if effort < np.inf else np.inf):
            found, self.searched = milp.search(self.dynamic, self.best.point, effort)
            if run.over and effort < np.inf and not run.interrupted:
                run.note("HiGHS's search was cut short by the clock, so another run may differ.")
        self.best.offer(found, "milp")

    def outcome(self, method: str) -> Outcome:
        point = self.best.point
        if point is None:
            more = "" if method == "milp" else "try the method milp, or "
            raise NoStrategyError(
                "no strategy of whole links was found that meets the constraints. That does not "
                f"prove that there is none: {more}allow more time."
            )
        if self.proof is None or self.proof.bound == np.inf:
            bias = self.model.objective.reward.bias(point.chain)[:-1]
            self.proof = prove(self.model, replace(self._blank_certificate(), bias=bias))
        name = (self.best.found_by or "greedy") if method == "auto" else method
        if self.searched is not None and self.is_open:
            name = "milp"
        return Outcome(point.strategy, point.chain, self.proof, (), self.searched, name)

    def _grown(self, known: BestKnown, first: Certificate, most: float) -> Proof:
        model = known.model.variant(self.model.action_sets)
        ground = TreeData(without_constant(model), first.tangents, self.fundamental)
        tree: Tree = (
            HullTree(ground, known)
            if model.is_all_discrete
            else RelaxedTree(ground, known, self.relaxed_by)
        )
        if self.run.deadline < np.inf:
            most = np.inf
        elif len(ground.root.state) <= _SMALL:
            most = _SMALL_WORK
        work = _WORK / 4
        searched = self.best.point
        can_grow = True
        while can_grow and tree.work < most:
            work *= 2
            can_grow = tree.grow(min(work, most))
            if can_grow and known is self.best and known.point not in (None, searched):
                assert known.point is not None
                self.search_from(known.point, "greedy")
                searched = known.point
            if can_grow and known is self.best:
                self.kick()
        return _tree_proof(known.model, first, *tree.proof())

    def _at_fixed_teleport(
        self, point: Candidate
    ) -> tuple[DynamicProgramme, Candidate, Callable[[Candidate | None], Candidate | None]]:
        """The model and the point with the point's teleportation, and the way back."""
        if self.model.teleport is None:
            return self.dynamic, point, lambda found: found
        rows, teleport = without_teleport(point.strategy)
        dynamic = DynamicProgramme(self.dynamic.model.at_teleport(teleport), self.run)

        def restored(found: Candidate | None) -> Candidate | None:
            return found and evaluated(self.dynamic.model, with_teleport(found.strategy, teleport))

        return dynamic, evaluated(dynamic.model, rows), restored

    def _first_certificate(self) -> Certificate:
        return self.relaxed.proof.certificate if self.relaxed else self._blank_certificate()

    def _blank_certificate(self, model: Model | None = None) -> Certificate:
        """One that puts no price on anything."""
        model, action_sets = model or self.model, self.model.action_sets
        strategy = (self.best.point or self.unchanged).strategy
        tangents = tuple(tangents_of(model, strategy)) if model.nonlinear else ()
        rows = len(action_sets.local.bound) + sum(len(ball.pages) for ball in action_sets.balls)
        bias, prices = np.zeros(model.surfer.size), np.zeros(len(model.equalities))
        return Certificate(bias, prices, np.zeros(rows), tangents=tangents)

    def _bound(self, proof: Proof) -> None:
        if self.proof is None or proof.bound < self.proof.bound:
            self.proof = proof


def _tree_proof(model: Model, first: Certificate, bound: float, steps: tuple[Step, ...]) -> Proof:
    shared = shared_fields(replace(first, bias=np.zeros(len(first.bias))))
    certificate = TreeCertificate(**shared, steps=steps, left_out=np.zeros(0, int))
    return Proof(certificate, with_constant(model, bound))


def solve_discrete(model: Model, run: Run, method: str, relaxed_by: Relaxed) -> Outcome:
    """`method` is "auto", "greedy", "milp", or the name of the relaxation's method.

    A stage does nothing once the gap is closed.
    """
    whole = DiscreteStages(model, run, relaxed_by)
    has_deadline = run.deadline < np.inf
    few_links_work = np.inf if has_deadline else _FEW_LINKS_WORK
    whole.refute_by_counting()

    whole.branch_on_few_links(_FIRST_WORK, part=0.1)
    is_promising = whole.gap <= _PROMISING
    if is_promising:
        whole.branch_on_few_links(few_links_work, part=0.5)
    is_few_links = whole.few_links is not None and all(c.excess.tally for c in model.couplings)

    if whole.is_open and not (is_few_links and model.surfer.graph.link_count > PARALLEL_LINKS):
        whole.relax()
    _find_links(whole, may_round=method != "greedy" and not (is_few_links and is_promising))

    if not whole.suits_tree and (has_deadline or not is_promising):
        whole.branch_on_few_links(few_links_work, part=0.5)
    by_highs = method == "milp" or (method == "auto" and whole.suits_milp)
    # Among many links, a few seconds of the lifted bound take nothing off such gaps.
    is_narrow = (
        is_promising if is_few_links else whole.gap <= WELL_ROUNDED and not model.needs_binaries
    )
    if has_deadline or not is_narrow or model.facultative_links <= _MILP_LINKS:
        work = _GREEDY_WORK if method == "greedy" else _WORK
        whole.branch(work, part=0.5 if by_highs else 1.0)

    whole.kick()
    whole.bound_by_movement()

    if method == "milp" or (method == "auto" and whole.suits_milp and has_deadline):
        whole.search_by_highs()
    elif method == "auto" and whole.suits_milp:
        whole.search_by_highs(_MILP_EFFORT * (_LONGER if whole.best.point is None else 1))
    return whole.outcome(method)


def _find_links(whole: DiscreteStages, may_round: bool) -> None:
    """The relaxation knows little of counts, so under them the search comes before rounding."""
    model = whole.model
    if may_round and not model.has_counts:
        whole.round()
    if whole.gap > WELL_ROUNDED or model.needs_binaries:
        by_tree = whole.best.point if whole.few_links else None
        whole.search_from(whole.unchanged, "greedy")
        if by_tree is not None and by_tree is whole.best.point and by_tree is not whole.unchanged:
            whole.search_from(by_tree, "greedy")
    is_affordable = whole.best.point is None or model.facultative_links <= _ROUNDED_LINKS
    if may_round and model.has_counts and is_affordable:
        whole.round()
