"""Whole links under coupling or combinatorial constraints: relax, round, and close the gap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pr_models.compiled.count_limits import relaxation, total_budget, with_implied_limits
from pr_models.compiled.facultative import is_facultative
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.model import Model, with_teleport, without_teleport
from pr_models.errors import InputError, NoStrategyError
from pr_models.numerics.arrays import Array, Sparse
from pr_models.numerics.caching import once
from pr_models.numerics.threads import PARALLEL_LINKS, both
from pr_models.results.certificate import Certificate
from pr_models.solvers.certificates.anchored import Anchored
from pr_models.solvers.certificates.bound import Proof, prove, relative_gap
from pr_models.solvers.discrete import milp
from pr_models.solvers.discrete.budget_bound import anchored_proof
from pr_models.solvers.discrete.candidates import Candidate, better, evaluated
from pr_models.solvers.discrete.fundamental_matrix import FundamentalColumns
from pr_models.solvers.discrete.greedy import MAX_BUDGET, Greedy
from pr_models.solvers.discrete.rounding import Rounding
from pr_models.solvers.discrete.row_changes import shortlist
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.programmes.tangents import tangents_of
from pr_models.solvers.run import Outcome, Refuted, Run

#: Solves a linear model.
Relaxed = Callable[[DynamicProgramme], Outcome]

#: Without a time limit, `auto` gives branch and bound this long, on problems up to this size.
AUTO_SECONDS, AUTO_LINKS, AUTO_PAGES = 10.0, 300, 2_000


class WholeLinks:
    """The stages of the search. Each may improve the best strategy or the best bound."""

    def __init__(self, model: Model, run: Run) -> None:
        self.model = model
        self.run = run
        self.dynamic = DynamicProgramme(model.variant(with_implied_limits(model)), run)
        self.visits = FundamentalColumns(model.surfer.present)
        self.proof: Proof | None = None
        self.searched: float | None = None
        self.relaxed_by = "lp"
        unchanged = model.present if self.dynamic.may_all_stay else self.dynamic.least_change()
        self.unchanged = evaluated(self.dynamic, unchanged)
        self.best = better(self.unchanged, None)

    @property
    def closed(self) -> bool:
        if self.best is None or self.proof is None:
            return False
        return relative_gap(self.model, self.best.values[0], self.proof.bound) <= self.run.gap

    @property
    def suits_greedy(self) -> bool:
        """Whether a few links are to be added to an admissible graph, and none removed."""
        model = self.model
        plain = (
            not model.nonlinear and model.is_all_whole and self.unchanged.strategy is model.present
        )
        plain &= self.unchanged.feasible and not any(item.equality for item in model.couplings)
        return (
            bool(plain)
            and total_budget(model, "removed") == 0
            and total_budget(model, "added") <= MAX_BUDGET
        )

    @property
    def suits_milp(self) -> bool:
        """A search is worth more while there is no strategy at all."""
        action_sets = self.model.action_sets
        factor = 30 if self.best is None else 1
        links = int(is_facultative(action_sets).sum()) + int(action_sets.pool_counts.sum())
        small = links <= factor * AUTO_LINKS and self.model.surfer.size <= factor * AUTO_PAGES
        # An entropy needs tangents on every link, and then the search rarely ends.
        has_entropy = any(isinstance(term, Entropy) for term in self.model.terms)
        return small and (self.best is None or not has_entropy)

    def spend_budget(self) -> None:
        model, present = self.model.entrywise(), self.model.surfer.present
        self.run.report("greedy", 1.0)
        biases = [functional.reward.bias(present) for functional in model.functionals]
        listed = shortlist(self.dynamic.model.action_sets, lambda: biases[:1])
        if listed.pool_counts.any():
            self.run.note("There are many candidate links, so greedy weighed the most promising.")
        strategy = Greedy(model, listed, biases, self.visits, self.run).spend(
            total_budget(model, "added")
        )
        self.best = better(self.best, evaluated(self.dynamic, strategy, present.rank))

    def relax_and_round(self, method: Relaxed, rounding: bool = True) -> None:
        model, run = self.model, self.run
        try:
            with run.stage(gap=run.gap / 10, part=0.6):
                relaxed = method(DynamicProgramme(relaxation(model), run))
        except NoStrategyError:
            return  # the search may still find whole links, and `outcome` says so if not
        self._bound(relaxed.proof)
        self.relaxed_by = relaxed.method
        if rounding and not self.closed:
            self._round(relaxed)

    def _round(self, relaxed: Outcome) -> None:
        """A teleportation vector stays as the relaxation has chosen it."""
        dynamic, best, unchanged = self.dynamic.entrywise(), self.best, self.unchanged
        teleport = None
        if self.model.teleport is not None:
            rows, teleport = without_teleport(relaxed.strategy)
            dynamic = DynamicProgramme(dynamic.model.at_teleport(teleport), self.run)
            relaxed = replace(relaxed, strategy=rows)
            unchanged = evaluated(dynamic, dynamic.least_change())
            best = better(unchanged, None)
        search = Rounding(dynamic, relaxed)
        # A relaxation that ignores budgets is a poor start, and the graph as given a good one.
        nearest = search.nearest()
        starts: list[Candidate] = [nearest]
        if self.model.has_counts and not nearest.feasible:
            starts = [best or unchanged, *starts[: not search.near.large]]
        for start in starts:
            best = search.improve(start, best)
        if best is not None and teleport is not None:
            best = evaluated(self.dynamic, with_teleport(best.strategy, teleport))
        self.best = better(self.best, best)

    @once
    def anchored(self) -> Anchored | None:
        applies = self.model.has_counts and Anchored.applies(self.model)
        return Anchored(self.dynamic.model.entrywise(), self.visits.column) if applies else None

    def price_counts(self) -> None:
        if self.best is not None and not self.closed and self.anchored is not None:
            strategy, chain = self.best.strategy, self.best.chain
            self._bound(anchored_proof(self.anchored, strategy, chain, self.visits, self.run))

    def branch(self, seconds: float = np.inf) -> None:
        if not self.run.over:
            with self.run.stage(seconds=seconds):
                self.best, self.searched = milp.search(self.dynamic, self.best)

    def outcome(self, method: str) -> Outcome:
        if self.best is None:
            more = (
                "allow more time" if method == "milp" else "try the method milp, or allow more time"
            )
            raise NoStrategyError(
                "no strategy of whole links was found that meets the constraints. That does not "
                f"prove that there is none: {more}."
            )
        if self.proof is None:
            bias = self.model.objective.reward.bias(self.best.chain)[:-1]
            prices = np.zeros(len(self.model.equalities))
            self.proof = prove(
                self.model, self._plain_certificate(self.best.strategy, bias, prices)
            )
        return Outcome(
            self.best.strategy, self.best.chain, self.proof, searched=self.searched, method=method
        )

    def refute_by_counting(self) -> None:
        """Raise `Refuted` if the limits of the pages force a count past a constraint."""
        model = self.model
        for coupling in model.couplings:
            if not coupling.excess.tally or coupling.violation(self.unchanged.chain) == 0:
                continue
            prices = np.concatenate(
                [np.full(c.size, float(c is coupling)) for c in model.couplings]
            )
            bias = np.zeros(model.surfer.size)
            certificate = self._plain_certificate(self.unchanged.strategy, bias, prices)
            proof = prove(model, replace(certificate, weight=0.0))
            if proof.bound < 0:
                raise Refuted(proof)

    def _plain_certificate(self, strategy: Sparse, bias: Array, prices: Array) -> Certificate:
        """One that puts no price on any page's own constraints."""
        model = self.model
        tangents = tuple(tangents_of(model, strategy)) if model.nonlinear else ()
        rows = len(model.action_sets.local.bound) + sum(
            len(b.pages) for b in model.action_sets.balls
        )
        return Certificate(bias, prices, np.zeros(rows), tangents=tangents)

    def _bound(self, proof: Proof) -> None:
        if self.proof is None or proof.bound < self.proof.bound:
            self.proof = proof


def solve_whole(model: Model, run: Run, method: str, relaxed: Relaxed) -> Outcome:
    """`method` is "auto", "greedy", "milp", or the name of the relaxation's method."""
    whole = WholeLinks(model, run)
    name = method
    greedy = method in ("auto", "greedy", "milp") and model.has_counts and whole.suits_greedy
    if method == "greedy" and not greedy:
        raise InputError(
            f"greedy only adds a budget of up to {MAX_BUDGET} links to a graph that meets its "
            "constraints: use auto or milp."
        )
    whole.refute_by_counting()
    if greedy:
        both(whole.spend_budget, lambda: whole.anchored, model.surfer.graph.link_count)
        whole.price_counts()
    if whole.proof is None or not (whole.closed or model.surfer.graph.link_count > PARALLEL_LINKS):
        whole.relax_and_round(relaxed, rounding=not greedy)
    if not greedy:
        whole.price_counts()
    if method == "auto":
        name = "greedy" if greedy else whole.relaxed_by
    if method == "milp" and not whole.closed:
        whole.branch()
    elif method == "auto" and not whole.closed and whole.suits_milp:
        patience = AUTO_SECONDS * (6 if whole.best is None else 1)
        whole.branch(patience if run.remaining == np.inf else np.inf)
        name = "milp"
    return whole.outcome(name)
