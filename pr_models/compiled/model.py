"""A problem as the solvers see it: arrays, and an objective that is always maximised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.inspection import Inspection
from pr_models.compiled.actions.teleport import TeleportSet
from pr_models.compiled.actions.ties import Ties
from pr_models.compiled.facultative import is_facultative
from pr_models.compiled.functionals.compiler import Compiler
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Distance, Minimum, Utility
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.functional import Compiled, Functional, Ratio, weighted_terms
from pr_models.compiled.functionals.rewards import Reward, RewardVector
from pr_models.errors import InputError
from pr_models.numerics.arrays import Array, Sparse, csr, dot, keep_rows
from pr_models.numerics.packed import FixedMatrix, Plan
from pr_models.numerics.systems import DIRECT_SIZE
from pr_models.numerics.threads import once
from pr_models.web.chain import Chain, Surfer

#: The solvers' feasibility tolerance, relative to the magnitude of a constraint's terms. It is
#: well inside the tolerance of the checker, which measures that magnitude more narrowly.
SOLVER_FEASIBILITY = 1.5e-10
#: The same for discrete links, which are held to an inequality as exactly as it can be evaluated.
DISCRETE_FEASIBILITY = 2e-12


@dataclass(frozen=True, eq=False)
class Coupling:
    """A named constraint, as `excess ≤ 0` or `excess = 0`."""

    name: str
    excess: Compiled
    equality: bool = False

    @property
    def size(self) -> int:
        """How many scalar constraints it holds: one for each page of a vector."""
        return len(self.excess.pages)

    def violations(self, chain: Chain) -> Array:
        """The violation of each entry, relative to the magnitude of its terms."""
        excess = self.excess.values(chain)
        excess = np.abs(excess) if self.equality else np.maximum(excess, 0)
        if not excess.any():
            return excess
        sizes = self.excess.magnitudes(chain)
        return excess / np.where(sizes > 0, sizes, 1)

    def violation(self, chain: Chain) -> float:
        return float(self.violations(chain).max())

    def weighted(self, multipliers: Array) -> tuple[float, Functional]:
        """`multipliers · excess`, as a factor and a functional."""
        if isinstance(self.excess, Functional):
            return float(multipliers[0]), self.excess
        return 1.0, self.excess.combined(multipliers)


@dataclass(frozen=True, eq=False)
class Model:
    """Maximise `objective` over the action sets, subject to the coupling constraints.

    A *strategy* is a matrix with the transition rows of the controlled pages. Where `teleport` is
    a decision, its last row, that of the jump, holds the teleportation vector. The action sets let
    each link of a choice change on its own; only `ties` says that they change together.
    """

    surfer: Surfer
    action_sets: ActionSets
    objective: Functional
    couplings: tuple[Coupling, ...] = ()
    teleport: TeleportSet | None = None
    ties: Ties | None = None

    def listed(self) -> Model:
        """The same model, in which each candidate link with a reward of its own is an entry."""
        counts = (count for functional in self.functionals for _, count in functional.count_terms)
        has_costs = any(count.factors and count.kind != "chosen" for count in counts)
        if has_costs or any(isinstance(term, Entropy | Distance) for term in self.terms):
            return replace(self, action_sets=self.action_sets.expanded())
        rewards = [reward for vector in self.reward_vectors for reward in vector.shared]
        pairs = [abs(reward.pairs) for reward in rewards if reward.pairs is not None]
        if not pairs:
            return self
        sources, targets = sum(pairs[1:], pairs[0]).nonzero()
        return replace(self, action_sets=self.action_sets.listing(sources, targets))

    @property
    def reward_vectors(self) -> list[RewardVector]:
        """Everything linear that the objective and the constraints are made of."""
        vectors = []
        for functional in self.functionals:
            vectors.append(functional.rewards)
            for _, ratio in functional.ratios:
                vectors += map(RewardVector.of_reward, (ratio.numerator, ratio.denominator))
        return vectors + self.arguments

    @property
    def arguments(self) -> list[RewardVector]:
        """The distinct linear vectors that concave terms are functions of."""
        vectors: list[RewardVector] = []
        for term in self.terms:
            if isinstance(term, Utility):
                vectors += term.arguments
            elif isinstance(term, Minimum):
                vectors.append(term.entries)
        return list(dict.fromkeys(vectors))

    @once
    def degrees(self) -> Array:
        """How many links each controlled page has now."""
        return np.diff(self.surfer.links.weights.indptr)[self.action_sets.rules.page]

    @property
    def fixed(self) -> Sparse:
        """The rows of the pages that no control changes; the others are empty."""
        return self.fixed_matrix.matrix

    @once
    def present(self) -> Sparse:
        """The present rows of the controlled pages: the strategy that changes nothing."""
        rows = self.action_sets.rows(self.action_sets.entries.present)
        return rows if self.teleport is None else with_teleport(rows, self.surfer.teleport)

    def variant(
        self,
        action_sets: ActionSets | None = None,
        objective: Functional | None = None,
        couplings: tuple[Coupling, ...] | None = None,
    ) -> Model:
        """Another model on the same controlled pages, which shares what depends on them alone."""
        couplings = self.couplings if couplings is None else couplings
        action_sets, objective = action_sets or self.action_sets, objective or self.objective
        other = Model(self.surfer, action_sets, objective, couplings, self.teleport, self.ties)
        return self._sharing(other, "present", "core", "plan", "fixed_matrix")

    def untied(self) -> Model:
        """The model in which each link of a choice may change on its own."""
        return self._sharing(replace(self, ties=None), "present", "core", "plan", "fixed_matrix")

    def at_teleport(self, teleport: Array) -> Model:
        """The model in which the teleportation vector is no longer a decision, but this one."""
        other = replace(self, surfer=self._surfer_with(teleport), teleport=None)
        return self._sharing(other, "core", "plan", "fixed_matrix")

    def at_level(self, level: float) -> Model:
        """For a ratio `N / D` as the objective, the model that maximises `N − level · D`."""
        numerator, denominator, _ = self.ratio
        reward = Reward.total([(1.0, numerator), (-level, denominator)], self.surfer.size)
        return self.variant(objective=Functional(reward))

    def entrywise(self) -> Model:
        """The same model with a constraint of its own for each entry of a vector.

        Each then costs memory of the size of the graph, so this is for few entries.
        """
        if not self.vector_couplings:
            return self
        couplings = []
        for coupling in self.couplings:
            if isinstance(coupling.excess, Functional):
                couplings.append(coupling)
            else:
                entries = map(coupling.excess.entry, range(coupling.size))
                couplings += [replace(coupling, excess=entry) for entry in entries]
        return self.variant(couplings=tuple(couplings))

    @once
    def ratio(self) -> Ratio:
        """The whole objective as one ratio. It must have one, beside a constant."""
        ((weight, ratio),) = self.objective.ratios
        parts = (weight, ratio.numerator), (self.objective.reward.constant, ratio.denominator)
        return ratio._replace(numerator=Reward.total(parts, self.surfer.size))

    @property
    def functionals(self) -> list[Any]:
        """The objective, and then each excess: a `Functional` or a `VectorFunctional`."""
        return [self.objective, *(item.excess for item in self.couplings)]

    @property
    def vector_couplings(self) -> list[Coupling]:
        return [item for item in self.couplings if not isinstance(item.excess, Functional)]

    @property
    def equalities(self) -> Array:
        """Which scalar constraints are equations, whose multipliers may be negative."""
        flags = np.array([item.equality for item in self.couplings], bool)
        return np.repeat(flags, [item.size for item in self.couplings])

    def by_coupling(self, values: Array) -> list[Array]:
        """One value for each scalar constraint, split by named constraint."""
        return np.split(values, np.cumsum([item.size for item in self.couplings]))[:-1]

    @property
    def terms(self) -> list[ConcaveTerm]:
        """The distinct concave terms, in the order in which they first appear."""
        terms = (term for functional in self.functionals for _, term in weighted_terms(functional))
        return list(dict.fromkeys(terms))

    @property
    def nonlinear(self) -> bool:
        """Whether the relaxed problem is more than a linear programme."""
        return bool(self.terms or self.action_sets.balls)

    @property
    def has_counts(self) -> bool:
        return any(functional.count_terms for functional in self.functionals)

    @property
    def needs_binaries(self) -> bool:
        """Whether the problem has no meaning once links are relaxed."""
        return self.has_counts or self.ties is not None

    @property
    def compiler(self) -> Compiler:
        """For more expressions about the same problem."""
        return Compiler(self.surfer, self.action_sets.controlled, self.surfer, self.ties)

    @property
    def discrete(self) -> bool:
        return bool(self.action_sets.rules.discrete.any())

    @property
    def facultative_links(self) -> int:
        action_sets = self.action_sets
        pooled = action_sets.pool_counts[action_sets.rules.discrete].sum()
        return int(is_facultative(action_sets).sum() + pooled)

    @property
    def is_all_discrete(self) -> bool:
        """Whether discrete links are the only decisions."""
        return bool(self.action_sets.rules.discrete.all()) and self.teleport is None

    def refuse_beyond_the_paper(self, user: str) -> None:
        """For something that takes neither a ratio, nor a vector, nor a choice of teleportation."""
        parts = [ratio.text for _, ratio in self.objective.ratios]
        parts += [f'the vector constraint "{item.name}"' for item in self.vector_couplings]
        if self.teleport is not None:
            parts.append("a Teleport control")
        if parts:
            raise InputError(f"{user} cannot take {parts[0]}: leave it out, or use plain solve.")

    def chain(self, strategy: Sparse, guess: Array | None = None) -> Chain:
        """The chain in which the controlled pages have the rows of the strategy."""
        if strategy is self.present:
            return self.surfer.present
        surfer = self.surfer
        if self.teleport is not None:
            strategy, teleport = without_teleport(strategy)
            surfer = self._surfer_with(teleport)
        return Chain(surfer, self.fixed_matrix, strategy, guess)

    def prepare_ranks(self) -> Array:
        """Do now what the PageRank of any strategy needs. Returns the present PageRank."""
        rank = self.surfer.present.rank
        if self.surfer.size > DIRECT_SIZE:
            _ = self.fixed_matrix.by_columns, self.fixed_matrix.last_column
        return rank

    def start_value(self, bias: Array) -> float:
        """`z·w`, for the best teleportation vector if that is a decision."""
        teleport = self.surfer.teleport if self.teleport is None else self.teleport.best(bias)
        return dot(teleport, bias)

    def extend(self, bias: Array) -> Array:
        """Values of pages, followed by the best value of a jump."""
        if self.teleport is not None and self.teleport.steers_jumps:
            return np.append(bias, self.start_value(bias))
        return self.surfer.extend(bias)

    @once
    def core(self) -> Array:
        """The rows with a path of links to a controlled page, whatever the strategy."""
        return self.surfer.present.fixed.ancestors(self.action_sets.controlled)

    @once
    def plan(self) -> Plan:
        """Blocks that suit every strategy: the core is one, and no other page leads into it."""
        labels = self.surfer.present.fixed.labels
        return Plan.of_labels(np.where(self.core, labels.max() + 1, labels))

    @once
    def fixed_matrix(self) -> FixedMatrix:
        """The fixed rows, in the form that the chains of all strategies share."""
        plan = partial(getattr, self, "plan")
        return FixedMatrix(self.surfer.links.shares, plan, without=self.action_sets.controlled)

    def splits_a_choice(self, chain: Chain) -> bool:
        if self.ties is None:
            return False
        choice = self.ties.choice_of(*(chain.edits[0] + chain.edits[1]).nonzero())
        changed = np.bincount(choice[choice >= 0], minlength=len(self.ties))
        return bool(((changed > 0) & (changed < self.ties.sizes)).any())

    def inspect(self, strategy: Sparse) -> Inspection:
        return Inspection(self.action_sets, strategy)

    def violated(self, chain: Chain) -> list[Coupling]:
        return [item for item in self.couplings if not item.violation(chain) <= SOLVER_FEASIBILITY]

    def full_lagrangian(self, duals: Sequence[float] | Array, weight: float = 1.0) -> Functional:
        """The Lagrangian `weight · objective − Σ_k duals_k excess_k`."""
        by_coupling = self.by_coupling(-np.asarray(duals, float))
        penalties = map(Coupling.weighted, self.couplings, by_coupling)
        return Functional.total([(weight, self.objective), *penalties], self.surfer.size)

    def lagrangian(self, duals: Sequence[float] | Array, weight: float = 1.0) -> Reward:
        """Its linear part."""
        return self.full_lagrangian(duals, weight).reward

    def _surfer_with(self, teleport: Array) -> Surfer:
        assert self.teleport is not None
        dangling = teleport if self.teleport.steers_jumps else self.surfer.dangling
        return replace(self.surfer, teleport=teleport, dangling=dangling)

    def _sharing(self, other: Model, *names: str) -> Model:
        vars(other).update({name: getattr(self, name) for name in names})
        return other


def with_teleport(rows: Sparse, teleport: Array) -> Sparse:
    """A strategy from the rows of the pages and a teleportation vector."""
    size = len(teleport)
    return rows + csr(teleport, np.full(size, size), np.arange(size), rows.shape)


def without_teleport(strategy: Sparse) -> tuple[Sparse, Array]:
    size = strategy.shape[0] - 1
    return keep_rows(strategy, np.arange(size + 1) < size), strategy[[size]].toarray()[0, :size]
