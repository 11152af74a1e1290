"""Discrete links under coupling constraints or counts: primal heuristics and dual bounds in turn.

Theorem 2 no longer holds there, and the paper notes that mutual exclusions alone make the problem
NP-complete. `solve_discrete` gives the order of the stages. Each may improve the incumbent or the
bound, and does nothing once the gap is closed.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pr_models.compiled.count_limits import budgets, relaxation, with_implied_limits
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.functional import Functional, is_on_counts
from pr_models.compiled.linearisation import tangents_of
from pr_models.compiled.model import Model, with_teleport, without_teleport
from pr_models.errors import NoStrategyError
from pr_models.results.certificate import Certificate, Step, TreeCertificate, shared_fields
from pr_models.solvers.certificates.bellman_bound import Proof
from pr_models.solvers.certificates.bound import prove, relative_gap
from pr_models.solvers.certificates.trees.new_links import NewLinks
from pr_models.solvers.certificates.trees.page_choices import has_page_choices
from pr_models.solvers.certificates.trees.recheck import TreeData, with_constant, without_constant
from pr_models.solvers.discrete import milp
from pr_models.solvers.discrete.candidates import (
    Candidate,
    Incumbent,
    evaluated,
    mixed_candidate,
    on_chain,
)
from pr_models.solvers.discrete.rounding.purification import rounded_at_duals
from pr_models.solvers.discrete.rounding.rounding import Rounding
from pr_models.solvers.discrete.rounding.tuning import TUNING as ROUNDING
from pr_models.solvers.discrete.search.local_search import LocalSearch, most_changes
from pr_models.solvers.discrete.search.merit import MeritFunction
from pr_models.solvers.discrete.search.screening import is_plain_budget
from pr_models.solvers.discrete.trees.diversion_lp import diversion_leaf
from pr_models.solvers.discrete.trees.few_links import FewLinksTree
from pr_models.solvers.discrete.trees.hull_lp import suits_hull_lp
from pr_models.solvers.discrete.trees.hull_tree import HullTree
from pr_models.solvers.discrete.trees.page_choices import choices_leaf
from pr_models.solvers.discrete.trees.relaxed_tree import Relaxed, RelaxedTree
from pr_models.solvers.discrete.trees.tree import Tree
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Outcome, Refuted, Run
from pr_models.web.fundamental_matrix import FundamentalMatrix


class StageTuning(NamedTuple):
    """*Work* is counted, not timed, so that runs repeat. A unit takes about a second."""

    milp_links: int = 300  # HiGHS seldom closes a gap on more candidate links
    milp_pages: int = 2_000  # or on more pages, which slow the LP of every node
    milp_effort: float = 1e7  # nodes times coefficients, if there is no time limit
    milp_seconds: float = 60.0  # a backstop, since the effort leaves out the work at the root
    last_resort_size: int = 30  # with no incumbent, HiGHS takes problems this many times larger
    last_resort_effort: int = 6  # and this many times the effort
    rounding_constraints: int = 40  # with more, the MILP of a rounding step is too slow
    rounding_links: int = 500_000  # a second start for the search is not worth more
    rounded_changes: int = 3  # times the budget: a relaxation with more is no guide
    large_graph: int = 200_000  # links, beyond which a relaxation blind to the budget comes last
    probing_work: float = 0.4  # shows whether the tree for few links is likely to close
    promising_gap: float = 0.05  # it is, if it leaves no wider gap than this
    poor_gap: float = 0.5  # above it, one Bellman sweep may give a better bound
    few_links_work: float = 4.0  # it then goes on, as it does where no other tree applies
    tree_work: float = 6.0  # keeps a solve with no time limit to seconds
    first_work: float = 0.75  # a tree's trial; each further spell is as long as all before it
    least_progress: float = 0.03  # of the gap, in a spell, without which a tree is stopped
    diversion_time: float = 0.5  # of what is left: it usually stalls much sooner
    final_time: float = 0.9  # of what is left, for that bound where no tree follows it
    diverted_gap: float = 0.35  # of the gap before it
    slow_root_links: int = 50_000  # candidates, with which a trial of the hull LP takes seconds
    greedy_work: float = 1.5  # the method greedy is chosen for speed
    small_tree: int = 24  # decisions, few enough for a tree to close
    small_tree_work: float = 120.0  # so such a tree may take much longer
    mixed_decisions: int = 40  # beside weights or teleportation, each node is a full solve
    perturbation_time: float = 0.6  # of what is left: under many floors the bound hardly moves


TUNING = StageTuning()


class DiscreteStages:
    def __init__(self, model: Model, run: Run, relaxed_by: Relaxed) -> None:
        self.model = model
        self.run = run
        self.relaxed_by = relaxed_by
        self.dynamic = DynamicProgramme(model.variant(with_implied_limits(model)), run)
        self.fundamental = FundamentalMatrix(model.surfer.present)
        self.proof: Proof | None = None
        self.milp_bound: float | None = None
        self.relaxed: Outcome | None = None
        self.few_links: FewLinksTree | None = None
        self.has_perturbed = False
        self.is_brief = False  # a quick answer is wanted, so search and bound get little work
        is_tied = model.ties is not None and model.is_all_discrete
        unchanged = model.present if is_tied else self.dynamic.least_change
        self.unchanged = evaluated(self.dynamic.model, unchanged)
        self.incumbent = Incumbent(self.dynamic.model, run)
        self.incumbent.offer(self.unchanged, "greedy" if model.needs_binaries else "")

    @property
    def gap(self) -> float:
        if self.incumbent.point is None or self.proof is None:
            return 1.0
        return relative_gap(self.model, self.incumbent.value, self.proof.bound)

    @property
    def is_open(self) -> bool:
        is_unproved = self.gap > self.run.gap or self.proof is None
        return self.incumbent.point is None or (is_unproved and not self.run.over)

    @property
    def suits_milp(self) -> bool:
        factor = TUNING.last_resort_size if self.incumbent.point is None else 1
        is_small = self.model.facultative_links <= factor * TUNING.milp_links
        is_small &= self.model.surfer.size <= factor * TUNING.milp_pages
        # An entropy needs tangents on every link, and then the search rarely ends.
        has_entropy = any(isinstance(term, Entropy) for term in self.model.terms)
        return is_small and (self.incumbent.point is None or not has_entropy)

    def refute_by_counting(self) -> None:
        """Raise `Refuted` if the limits of the pages force a count to violate a constraint."""
        model = self.model
        for coupling in model.couplings:
            if not coupling.excess.count_terms or coupling.violation(self.unchanged.chain) == 0:
                continue
            multipliers = np.concatenate(
                [np.full(c.size, 1.0 if c is coupling else 0.0) for c in model.couplings]
            )
            farkas = replace(self._blank_certificate(), prices=multipliers, weight=0.0)
            proof = prove(model, farkas)
            if proof.bound < 0:
                raise Refuted(proof)

    def solve_page_choices(self) -> None:
        """Their optimum with no constraint is a bound, and the answer if it is feasible."""
        if has_page_choices(self.model) and not self.run.over:
            with self.run.stage(part=0.5):
                leaf = choices_leaf(without_constant(self.model), self.incumbent)
            proof = _tree_proof(self.model, self._blank_certificate(), leaf.bound, (leaf,))
            self._offer_bound(proof)

    def branch_on_few_links(self, work: float, part: float) -> None:
        """This tree leaves out all constraints but the budget."""
        if self.few_links is None and self.model.needs_binaries:
            new_links = None if self.run.over else NewLinks.of(self.model)
            if new_links is not None:
                with suppress(NoStrategyError):  # the run is over
                    self.few_links = FewLinksTree(new_links, self.fundamental, self.incumbent)
        if self.few_links is not None and self.is_open:
            with self.run.stage(part=part):
                self.few_links.grow(work)
            bound, steps = self.few_links.proof()
            self._offer_bound(_tree_proof(self.model, self._blank_certificate(), bound, steps))

    def bound_by_diversion(self) -> None:
        if not (self.is_open and self.model.has_counts and self.incumbent.point):
            return
        if self.few_links is None and not self.fundamental.is_factorised:
            self.fundamental.known.clear()  # the bound needs the memory of the search's columns
        model = self.incumbent.model.variant(self.model.action_sets)
        with self.run.stage(part=TUNING.diversion_time if self.suits_tree else TUNING.final_time):
            to_beat = self.proof.bound - model.objective.reward.constant if self.proof else np.inf
            leaf = diversion_leaf(without_constant(model), self.incumbent, to_beat, self.is_brief)
        if leaf is not None:
            self._offer_bound(_tree_proof(model, self._first_certificate(), leaf.bound, (leaf,)))

    def relax(self) -> None:
        run, reserved = self.run, self.run.reserved
        try:
            with run.stage(gap=run.gap / 10, part=0.6):
                self.relaxed = self.relaxed_by(DynamicProgramme(relaxation(self.model), run))
        except NoStrategyError:
            return  # the search may still find a strategy, and `outcome` says so if not
        finally:
            run.reserved = reserved  # the relaxation's strategy is not the one to be checked
        self._offer_bound(self.relaxed.proof)
        self.incumbent.found_by = self.incumbent.found_by or self.relaxed.method

    def search_from(self, start: Candidate, name: str, perturbs: bool = False) -> None:
        """Local search, with the teleportation vector of the start."""
        if not (self.is_open and MeritFunction.applies(self.model)) or self.run.over:
            return
        dynamic, start, restored = self._at_fixed_teleport(start)
        is_present = start.chain is self.fundamental.chain
        fundamental = self.fundamental if is_present else FundamentalMatrix(start.chain)
        with self.run.stage(part=TUNING.perturbation_time if perturbs else 0.6):
            model = dynamic.model.variant(self.model.action_sets)
            search = LocalSearch(model, self.run, self._first_certificate().prices, perturbs)
            if (found := search.improve(start, fundamental, self.is_brief)) is not None:
                self.incumbent.offer(restored(found), name)

    def perturb(self) -> None:
        """Iterated local search, once, given a time limit. Under counts alone it was no help."""
        is_on_ranks = not all(is_on_counts(coupling.excess) for coupling in self.model.couplings)
        is_due = is_on_ranks and self.run.deadline < np.inf and not self.has_perturbed
        if is_due and self.incumbent.point is not None and self.gap > ROUNDING.small_gap:
            self.has_perturbed = True
            self.search_from(self.incumbent.point, "greedy", perturbs=True)

    def round(self) -> None:
        if self.relaxed is None or not self.is_open or self.model.ties is not None:
            return
        is_optional = self.incumbent.point is not None and self.model.has_counts
        if is_optional and self.model.violated(self.relaxed.chain):
            # Under counts, rounding is only a second start for the search.
            wanted = sum(edits.nnz for edits in self.relaxed.chain.edits)
            is_far = wanted > TUNING.rounded_changes * most_changes(self.model)
            is_slow = self.model.facultative_links > TUNING.rounding_links
            if is_slow or (is_far and is_plain_budget(self.model)):
                return
        name = self.relaxed.method
        mixed = on_chain(self.dynamic.model, self.relaxed.strategy, self.relaxed.chain)
        dynamic, start, restored = self._at_fixed_teleport(mixed)
        relaxed = replace(self.relaxed, strategy=start.strategy)
        try:
            if len(self.model.equalities) > TUNING.rounding_constraints:
                strategy = rounded_at_duals(dynamic, relaxed)
                rounded = evaluated(dynamic.model, strategy, relaxed.chain.rank)
            else:
                rounded = Rounding(dynamic.entrywise(), relaxed).rounded()
        except NoStrategyError:  # the run is over
            return
        found = restored(rounded)
        self.incumbent.offer(found, name)
        # A relaxation that ignores budgets can leave a start that is too far from meeting them.
        has_incumbent = self.incumbent.point is not None
        is_hopeless = self.model.has_counts and not found.feasible and has_incumbent
        if self.gap > ROUNDING.small_gap and not is_hopeless:
            self.search_from(found, name)

    @property
    def suits_tree(self) -> bool:
        model = self.model
        if not model.is_all_discrete:
            return model.facultative_links <= TUNING.mixed_decisions
        point = self.incumbent.point
        return suits_hull_lp(self.dynamic.model, None if point is None else point.chain)

    def branch(self, work: float, part: float) -> None:
        if not self.is_open or self.run.over or not self.suits_tree:
            return
        with self.run.stage(part=part):
            if self.incumbent.point is None:
                self._seek_feasible()
            if self.incumbent.point is not None:
                self._offer_bound(self._grown(self.incumbent, self._first_certificate(), work))

    def _seek_feasible(self) -> None:
        """A tree with no objective finds a strategy, or proves that there is none."""
        model = self.dynamic.model
        feasibility = model.variant(objective=Functional.total([], model.surfer.size))
        found = Incumbent(feasibility, self.run)
        farkas = replace(self._blank_certificate(feasibility), weight=0.0)
        proof = self._grown(found, farkas, TUNING.tree_work)
        if found.point is not None:
            self.incumbent.offer(mixed_candidate(model, found.point.strategy), found.found_by)
        elif proof.bound < 0:
            raise Refuted(proof)

    def solve_milp(self, is_limited: bool) -> None:
        run, start = self.run, self.incumbent.point
        if run.over or not self.is_open:
            return
        effort = TUNING.milp_effort if is_limited else np.inf
        if start is None:
            effort *= TUNING.last_resort_effort
        with run.stage(part=1.0, seconds=TUNING.milp_seconds if is_limited else np.inf):
            found, self.milp_bound = milp.search(self.dynamic, start, effort)
            if run.over and is_limited and not run.interrupted:
                run.note("HiGHS's search was cut short by the clock, so another run may differ.")
        self.incumbent.offer(found, "milp")

    def outcome(self, method: str) -> Outcome:
        point = self.incumbent.point
        if point is None:
            more = "" if method == "milp" else "try the method milp, or "
            raise NoStrategyError(
                "no strategy of discrete links was found that meets the constraints. That does "
                f"not prove that there is none: {more}allow more time."
            )
        # A stage that was cut short may prove less than each page's reward does, as its bias.
        if self.proof is None or not self.gap <= TUNING.poor_gap:
            bias = np.array(self.model.objective.reward.page)
            self._offer_bound(prove(self.model, replace(self._blank_certificate(), bias=bias)))
        assert self.proof is not None
        name = (self.incumbent.found_by or "greedy") if method == "auto" else method
        if self.milp_bound is not None and self.gap > self.run.gap:
            name = "milp"
        return Outcome(point.strategy, point.chain, self.proof, (), self.milp_bound, name)

    def _grown(self, incumbent: Incumbent, first: Certificate, most_work: float) -> Proof:
        """Grow a tree in doubling spells of work, with local search from each new incumbent."""
        model = incumbent.model.variant(self.model.action_sets)
        data = TreeData(without_constant(model), first.tangents, self.fundamental)
        tree: Tree
        if model.is_all_discrete:
            tree = HullTree(data, incumbent)
        else:
            tree = RelaxedTree(data, incumbent, self.relaxed_by)
        is_patient = self.run.deadline < np.inf or len(data.root.state) <= TUNING.small_tree
        if is_patient:
            most_work = np.inf if self.run.deadline < np.inf else TUNING.small_tree_work
        work = TUNING.tree_work / 2 if is_patient else TUNING.first_work
        searched, last_bound = self.incumbent.point, np.inf
        while tree.work < most_work and tree.grow(min(work, most_work)):
            work *= 2
            if incumbent is not self.incumbent:
                continue
            # Even at twice its last pace, would the tree lower the best bound enough?
            best = self.proof.bound - self.model.objective.reward.constant if self.proof else np.inf
            best, hoped = min(best, tree.bound), tree.bound - 2 * (last_bound - tree.bound)
            if not is_patient and best - hoped < TUNING.least_progress * (best - incumbent.cutoff):
                break
            last_bound = tree.bound
            if incumbent.point is not None and incumbent.point is not searched:
                self.search_from(incumbent.point, "greedy")
                searched = incumbent.point
            self.perturb()
        return _tree_proof(incumbent.model, first, *tree.proof())

    def _at_fixed_teleport(
        self, point: Candidate
    ) -> tuple[DynamicProgramme, Candidate, Callable[[Candidate], Candidate]]:
        """The model and the point with the point's teleportation, and the way back."""
        if self.model.teleport is None:
            return self.dynamic, point, lambda found: found
        rows, teleport = without_teleport(point.strategy)
        dynamic = DynamicProgramme(self.dynamic.model.at_teleport(teleport), self.run)

        def restored(found: Candidate) -> Candidate:
            return evaluated(self.dynamic.model, with_teleport(found.strategy, teleport))

        return dynamic, evaluated(dynamic.model, rows), restored

    def _first_certificate(self) -> Certificate:
        return self.relaxed.proof.certificate if self.relaxed else self._blank_certificate()

    def _blank_certificate(self, model: Model | None = None) -> Certificate:
        """One whose multipliers are all 0."""
        model, action_sets = model or self.model, self.model.action_sets
        strategy = (self.incumbent.point or self.unchanged).strategy
        tangents = tuple(tangents_of(model, strategy)) if model.nonlinear else ()
        local = len(action_sets.local.bound) + sum(len(ball.pages) for ball in action_sets.balls)
        bias, multipliers = np.zeros(model.surfer.size), np.zeros(len(model.equalities))
        return Certificate(bias, multipliers, np.zeros(local), tangents=tangents)

    def _offer_bound(self, proof: Proof) -> None:
        if self.proof is None or proof.bound < self.proof.bound:
            self.proof = proof


def _tree_proof(model: Model, first: Certificate, bound: float, steps: tuple[Step, ...]) -> Proof:
    shared = shared_fields(replace(first, bias=np.zeros(len(first.bias))))
    certificate = TreeCertificate(**shared, steps=steps, left_out=np.zeros(0, int))
    return Proof(certificate, with_constant(model, bound))


def solve_discrete(model: Model, run: Run, method: str, relaxed_by: Relaxed) -> Outcome:
    """`method` is "auto", "greedy", "milp", or the name of the relaxation's method."""
    stages = DiscreteStages(model, run, relaxed_by)
    has_deadline = run.deadline < np.inf
    few_links_work = np.inf if has_deadline else TUNING.few_links_work
    is_plain = is_plain_budget(model)
    stages.is_brief = is_plain and method == "greedy" and not has_deadline
    stages.refute_by_counting()
    stages.solve_page_choices()

    stages.branch_on_few_links(TUNING.probing_work, part=0.1)
    is_promising = stages.gap <= TUNING.promising_gap
    if is_promising and not stages.is_brief:
        stages.branch_on_few_links(few_links_work, part=0.5)
    is_few_links = stages.few_links is not None and all(
        c.excess.count_terms for c in model.couplings
    )

    is_large = model.surfer.graph.link_count > TUNING.large_graph
    relaxes_late = is_large and (is_few_links or is_plain) and any(budgets(model))
    may_round = method != "greedy" and not (is_few_links and is_promising)
    if stages.is_open and not relaxes_late:
        stages.relax()
    _run_heuristics(stages, may_round)

    gap_before = stages.gap
    stages.bound_by_diversion()
    if relaxes_late and stages.gap > TUNING.promising_gap:
        stages.relax()
        if may_round:
            stages.round()
    if stages.is_brief and stages.incumbent.point:
        return stages.outcome(method)
    # Where that has closed most of the gap, the hull LP seldom does better.
    is_diverted = stages.gap < TUNING.diverted_gap * gap_before
    is_outdone = is_diverted and model.facultative_links > TUNING.slow_root_links

    if stages.is_open and not stages.suits_tree and (has_deadline or not is_promising):
        stages.branch_on_few_links(few_links_work, part=0.5)
    # Among many links, a few seconds of the hull LP take nothing off a small gap.
    is_rounded = stages.gap <= ROUNDING.small_gap and not model.needs_binaries
    is_gap_small = is_outdone or (is_promising if is_few_links else is_rounded)
    if has_deadline or not is_gap_small or model.facultative_links <= TUNING.milp_links:
        milp_follows = method == "milp" or (method == "auto" and stages.suits_milp)
        work = TUNING.greedy_work if method == "greedy" else TUNING.tree_work
        stages.branch(work, part=0.5 if milp_follows else 1.0)

    stages.perturb()

    if method == "milp" or (method == "auto" and stages.suits_milp):
        stages.solve_milp(is_limited=method == "auto" and not has_deadline)
    return stages.outcome(method)


def _run_heuristics(stages: DiscreteStages, may_round: bool) -> None:
    """The relaxation nearly ignores counts, so under them local search precedes rounding."""
    model, incumbent = stages.model, stages.incumbent
    # A plain budget is rounded only if it is nearly slack, and that may then close the gap.
    rounds_first = not model.has_counts or is_plain_budget(model)
    if may_round and rounds_first:
        stages.round()
    if stages.gap > ROUNDING.small_gap or model.needs_binaries:
        by_tree = incumbent.point if stages.few_links else None
        stages.search_from(stages.unchanged, "greedy")
        if by_tree is not None and by_tree is incumbent.point and by_tree is not stages.unchanged:
            stages.search_from(by_tree, "greedy")
    if may_round and not rounds_first:
        stages.round()
