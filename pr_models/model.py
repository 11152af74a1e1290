"""A problem as the solvers see it: arrays, and an objective that is always maximised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pr_models.admissible import Inspection
from pr_models.arrays import Array, Sparse, csr, keep_rows, mask_of
from pr_models.caching import once
from pr_models.chain import Chain, Surfer, reachable
from pr_models.choices import Choices
from pr_models.entropies import Entropy
from pr_models.forms import Form
from pr_models.linear import Plan
from pr_models.rewards import Reward
from pr_models.terms import Term, Utility

#: How far a solver lets a constraint be passed, relative to the magnitude of its terms. It is
#: well inside the tolerance of the checker, which measures that magnitude more narrowly.
NEARLY_MET = 1.5e-10
#: The same for whole links, which are held to an inequality as exactly as it can be evaluated.
STRICT = 2e-12


@dataclass(frozen=True, eq=False)
class Requirement:
    """A named constraint, as `excess ≤ 0` or `excess = 0`."""

    name: str
    excess: Form
    equality: bool = False

    def violation(self, chain: Chain) -> float:
        """By how much the constraint is passed, relative to the magnitude of its terms."""
        excess = self.excess.value(chain)
        excess = abs(excess) if self.equality else excess
        return 0.0 if excess <= 0 else excess / (self.excess.magnitude(chain) or 1.0)


@dataclass(frozen=True, eq=False)
class Model:
    """Maximise `objective` over the choices, subject to the requirements."""

    surfer: Surfer
    choices: Choices
    objective: Form
    requirements: tuple[Requirement, ...] = ()

    def listed(self) -> Model:
        """The same model, in which each candidate link with a reward of its own is an entry."""
        if any(isinstance(term, Entropy) for term in self.terms):
            return replace(self, choices=self.choices.expanded())
        rewards = [form.reward for form in self.forms]
        rewards += [
            part for term in self.terms if isinstance(term, Utility) for part in term.arguments
        ]
        pairs = [abs(reward.pairs) for reward in rewards if reward.pairs is not None]
        if not pairs:
            return self
        return replace(self, choices=self.choices.listing(*sum(pairs[1:], pairs[0]).nonzero()))

    @once
    def fixed(self) -> Sparse:
        """The rows of the pages that no control changes; the others are empty."""
        return keep_rows(self.surfer.graph._rows, ~self.choices.controlled)

    @once
    def present(self) -> Sparse:
        """The present rows of the controlled pages: the strategy that changes nothing."""
        return self.choices.rows(self.choices.entries.present)

    def variant(
        self,
        choices: Choices | None = None,
        objective: Form | None = None,
        requirements: tuple[Requirement, ...] | None = None,
    ) -> Model:
        """Another model on the same controlled pages, which shares what depends on them alone."""
        requirements = self.requirements if requirements is None else requirements
        other = Model(
            self.surfer, choices or self.choices, objective or self.objective, requirements
        )
        shared = ("fixed", "present", "core", "plan")
        vars(other).update({name: getattr(self, name) for name in shared})
        return other

    @property
    def forms(self) -> list[Form]:
        return [self.objective, *(item.excess for item in self.requirements)]

    @property
    def equalities(self) -> Array:
        """Which constraints are equations, whose prices may be negative."""
        return np.array([item.equality for item in self.requirements], bool)

    @property
    def terms(self) -> list[Term]:
        return list(dict.fromkeys(term for form in self.forms for _, term in form.concave))

    @property
    def curved(self) -> bool:
        """Whether the relaxed problem is more than a linear programme."""
        return bool(self.terms or self.choices.balls)

    @property
    def combinatorial(self) -> bool:
        return any(form.tally for form in self.forms)

    @property
    def discrete(self) -> bool:
        return bool(self.choices.rules.discrete.any())

    def chain(self, strategy: Sparse, guess: Array | None = None) -> Chain:
        """The chain in which the controlled pages have the rows of the strategy."""
        if strategy is self.present:
            return self.surfer.present
        return Chain(self.surfer, self.fixed, strategy, guess, lambda: self.plan)

    @once
    def core(self) -> Array:
        """The rows with a path of links to a controlled page, whatever the strategy."""
        present, controlled = self.surfer.present, self.choices.controlled
        labels, rows = present.labels, present.rows
        # The search runs backwards over the few links that join different components.
        origins, ends = np.repeat(labels, np.diff(rows.indptr)), labels[rows.indices]
        joins, count = np.flatnonzero(origins != ends), int(labels.max()) + 1
        backwards = csr(1, ends[joins], origins[joins], (count, count))
        return reachable(backwards, mask_of(labels[controlled], count))[labels]

    @once
    def plan(self) -> Plan:
        """Blocks that suit every strategy: the core is one, and no other page leads into it."""
        labels = self.surfer.present.labels
        return Plan.of_labels(np.where(self.core, labels.max() + 1, labels))

    def inspect(self, strategy: Sparse) -> Inspection:
        return Inspection(self.choices, strategy)

    def broken(self, chain: Chain) -> list[Requirement]:
        return [r for r in self.requirements if not r.violation(chain) <= NEARLY_MET]

    def priced(self, prices: Sequence[float] | Array, weight: float = 1.0) -> Form:
        """`weight · objective − Σ_k price_k excess_k`."""
        factors = np.append(weight, -np.asarray(prices)).tolist()
        return Form.total(zip(factors, self.forms, strict=True), self.surfer.size)

    def lagrangian(self, prices: Sequence[float] | Array, weight: float = 1.0) -> Reward:
        """Its linear part."""
        return self.priced(prices, weight).reward
