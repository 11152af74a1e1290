"""A problem as the solvers see it: arrays, and an objective that is always maximised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.inspection import Inspection
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Utility
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import Reward
from pr_models.numerics.arrays import Array, Sparse, csr, keep_rows, mask_of
from pr_models.numerics.caching import once
from pr_models.numerics.systems import Plan
from pr_models.web.chain import Chain, Surfer, reachable

#: How far a solver lets a constraint be passed, relative to the magnitude of its terms. It is
#: well inside the tolerance of the checker, which measures that magnitude more narrowly.
NEARLY_MET = 1.5e-10
#: The same for whole links, which are held to an inequality as exactly as it can be evaluated.
STRICT = 2e-12


@dataclass(frozen=True, eq=False)
class Coupling:
    """A named constraint, as `excess ≤ 0` or `excess = 0`."""

    name: str
    excess: Functional
    equality: bool = False

    def violation(self, chain: Chain) -> float:
        """By how much the constraint is passed, relative to the magnitude of its terms."""
        excess = self.excess.value(chain)
        excess = abs(excess) if self.equality else excess
        return 0.0 if excess <= 0 else excess / (self.excess.magnitude(chain) or 1.0)


@dataclass(frozen=True, eq=False)
class Model:
    """Maximise `objective` over the action sets, subject to the coupling constraints."""

    surfer: Surfer
    action_sets: ActionSets
    objective: Functional
    couplings: tuple[Coupling, ...] = ()

    def listed(self) -> Model:
        """The same model, in which each candidate link with a reward of its own is an entry."""
        if any(isinstance(term, Entropy) for term in self.terms):
            return replace(self, action_sets=self.action_sets.expanded())
        rewards = [functional.reward for functional in self.functionals]
        rewards += [
            part for term in self.terms if isinstance(term, Utility) for part in term.arguments
        ]
        pairs = [abs(reward.pairs) for reward in rewards if reward.pairs is not None]
        if not pairs:
            return self
        sources, targets = sum(pairs[1:], pairs[0]).nonzero()
        return replace(self, action_sets=self.action_sets.listing(sources, targets))

    @once
    def fixed(self) -> Sparse:
        """The rows of the pages that no control changes; the others are empty."""
        return keep_rows(self.surfer.links.shares, ~self.action_sets.controlled)

    @once
    def present(self) -> Sparse:
        """The present rows of the controlled pages: the strategy that changes nothing."""
        return self.action_sets.rows(self.action_sets.entries.present)

    def variant(
        self,
        action_sets: ActionSets | None = None,
        objective: Functional | None = None,
        couplings: tuple[Coupling, ...] | None = None,
    ) -> Model:
        """Another model on the same controlled pages, which shares what depends on them alone."""
        couplings = self.couplings if couplings is None else couplings
        other = Model(
            self.surfer, action_sets or self.action_sets, objective or self.objective, couplings
        )
        shared = ("fixed", "present", "core", "plan")
        vars(other).update({name: getattr(self, name) for name in shared})
        return other

    @property
    def functionals(self) -> list[Functional]:
        return [self.objective, *(item.excess for item in self.couplings)]

    @property
    def equalities(self) -> Array:
        """Which constraints are equations, whose prices may be negative."""
        return np.array([item.equality for item in self.couplings], bool)

    @property
    def terms(self) -> list[ConcaveTerm]:
        """The distinct concave terms, in the order in which they first appear."""
        terms = (term for functional in self.functionals for _, term in functional.concave)
        return list(dict.fromkeys(terms))

    @property
    def nonlinear(self) -> bool:
        """Whether the relaxed problem is more than a linear programme."""
        return bool(self.terms or self.action_sets.balls)

    @property
    def has_counts(self) -> bool:
        return any(functional.tally for functional in self.functionals)

    @property
    def discrete(self) -> bool:
        return bool(self.action_sets.rules.discrete.any())

    def chain(self, strategy: Sparse, guess: Array | None = None) -> Chain:
        """The chain in which the controlled pages have the rows of the strategy."""
        if strategy is self.present:
            return self.surfer.present
        return Chain(self.surfer, self.fixed, strategy, guess, lambda: self.plan)

    @once
    def core(self) -> Array:
        """The rows with a path of links to a controlled page, whatever the strategy."""
        present, controlled = self.surfer.present, self.action_sets.controlled
        labels, rows = present.labels, present.rows
        # The search runs backwards over the few links that join different components.
        origins = np.repeat(labels, np.diff(rows.indptr))
        ends = labels[rows.indices]
        joins = np.flatnonzero(origins != ends)
        count = int(labels.max()) + 1
        backwards = csr(1, ends[joins], origins[joins], (count, count))
        return reachable(backwards, mask_of(labels[controlled], count))[labels]

    @once
    def plan(self) -> Plan:
        """Blocks that suit every strategy: the core is one, and no other page leads into it."""
        labels = self.surfer.present.labels
        return Plan.of_labels(np.where(self.core, labels.max() + 1, labels))

    def inspect(self, strategy: Sparse) -> Inspection:
        return Inspection(self.action_sets, strategy)

    def broken(self, chain: Chain) -> list[Coupling]:
        return [r for r in self.couplings if not r.violation(chain) <= NEARLY_MET]

    def priced(self, prices: Sequence[float] | Array, weight: float = 1.0) -> Functional:
        """`weight · objective − Σ_k price_k excess_k`."""
        factors = np.append(weight, -np.asarray(prices)).tolist()
        return Functional.total(zip(factors, self.functionals, strict=True), self.surfer.size)

    def lagrangian(self, prices: Sequence[float] | Array, weight: float = 1.0) -> Reward:
        """Its linear part."""
        return self.priced(prices, weight).reward
