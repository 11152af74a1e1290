"""The incumbent and the best bound of a method for concave problems, or of one that was stopped."""

from dataclasses import replace

import numpy as np

from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.compiled.linearisation import linearised, tangents_of
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.certificates.bellman_bound import Proof
from pr_models.solvers.certificates.bound import relative_gap
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Outcome, Refuted
from pr_models.web.chain import Chain


class Incumbent:
    """The best admissible strategy and the best proof so far. It starts from the least change."""

    def __init__(self, dynamic: DynamicProgramme) -> None:
        self.dynamic, self.model, self.run = dynamic, dynamic.model, dynamic.run
        self.value = -np.inf
        self.strategy: Sparse | None = None
        self.proof: Proof | None = None
        self.offer(dynamic.least_change)

    @property
    def gap(self) -> float:
        if self.strategy is None or self.proof is None or self.value == -np.inf:
            return 1.0
        return relative_gap(self.model, self.value, max(self.proof.bound, self.value))

    @property
    def is_open(self) -> bool:
        return (self.proof is None or self.gap > self.run.gap) and not self.run.over

    def offer(self, strategy: Sparse, chain: Chain | None = None) -> bool:
        """Keep the strategy if it is better, feasible and admissible. Returns whether it was."""
        model = self.model
        chain = chain or model.chain(strategy)
        value = model.objective.value(chain)
        if value <= self.value or model.violated(chain):
            return False
        is_known = strategy is self.dynamic.least_change
        if not (is_known or model.inspect(strategy).admissible(discrete=False).all()):
            return False
        self.strategy = strategy
        self.chain = chain
        self.value = value
        return True

    def prove(
        self,
        tangents: list[Tangents],
        bias: Array,
        duals: Array,
        weight: float = 1.0,
        tighten: bool = True,
    ) -> None:
        """Keep the bound of this linearisation. At weight 0, a negative one raises `Refuted`."""
        dynamic = DynamicProgramme(linearised(self.model, tangents), self.run)
        proof = dynamic.proof(bias, duals, weight)
        if tighten:
            target = self.value if weight and self.value > -np.inf else 0.0
            proof = dynamic.tightened(proof, target)
        proof = replace(proof, certificate=replace(proof.certificate, tangents=tuple(tangents)))
        if not weight and proof.bound < 0:
            raise Refuted(proof)
        if weight and (self.proof is None or proof.bound < self.proof.bound):
            self.proof = proof

    def outcome(self) -> Outcome:
        """With no proof so far, each page's own reward serves as its bias."""
        if self.strategy is None:
            raise self.run.no_strategy("meets the constraints and gives the objective a value")
        if self.proof is None:
            model = self.model
            tangents = tangents_of(model, self.strategy, self.chain)
            no_duals = np.zeros(len(model.equalities))
            self.prove(tangents, np.array(model.objective.reward.page), no_duals, tighten=False)
        assert self.proof is not None
        return Outcome(self.strategy, self.chain, self.proof)
