"""Discrete strategies, evaluated exactly, and the incumbent among them."""

from dataclasses import dataclass, replace

import numpy as np

from pr_models.compiled.facultative import link_counts, within_limits
from pr_models.compiled.model import DISCRETE_FEASIBILITY, SOLVER_FEASIBILITY, Model
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.certificates.bound import relative_gap, rounding_noise
from pr_models.solvers.run import Run
from pr_models.web.chain import Chain

#: The cutoff exceeds the incumbent by this fraction of the target gap, so that ties are pruned.
_CUTOFF_MARGIN = 0.25
#: With no incumbent, the cutoff lies just below the 0 that a feasibility problem maximises.
_FEASIBILITY_CUTOFF = -1e-12


@dataclass(frozen=True, eq=False)
class Candidate:
    strategy: Sparse
    chain: Chain
    values: Array  # the objective, then the excess of each constraint
    feasible: bool


def evaluated(model: Model, strategy: Sparse, guess: Array | None = None) -> Candidate:
    return on_chain(model, strategy, model.chain(strategy, guess))


def on_chain(model: Model, strategy: Sparse, chain: Chain) -> Candidate:
    values = np.concatenate([functional.values(chain) for functional in model.functionals])
    limits = [SOLVER_FEASIBILITY if r.equality else DISCRETE_FEASIBILITY for r in model.couplings]
    feasible = values[0] > -np.inf and all(
        r.violation(chain) <= limit for r, limit in zip(model.couplings, limits, strict=True)
    )
    if feasible and model.needs_binaries:
        rules = model.action_sets.rules
        counts = link_counts(chain, rules.page[rules.discrete])
        is_allowed = within_limits(rules.limits[rules.discrete], *counts).all()
        feasible = bool(is_allowed) and not model.splits_a_choice(chain)
    return Candidate(strategy, chain, values, feasible)


def mixed_candidate(model: Model, strategy: Sparse) -> Candidate:
    """With continuous shares, which satisfy an active constraint only to a tolerance."""
    found = evaluated(model, strategy)
    return replace(found, feasible=found.values[0] > -np.inf and not model.violated(found.chain))


def better(one: Candidate | None, other: Candidate | None) -> Candidate | None:
    """The feasible one with the higher value; the first on a tie."""
    feasible = [point for point in (one, other) if point is not None and point.feasible]
    return max(feasible, key=lambda point: point.values[0], default=None)


class Incumbent:
    """The best strategy so far, and the name of the method that found it.

    The cutoff and the bounds leave out the objective's constant, as a tree does.
    """

    def __init__(self, model: Model, run: Run) -> None:
        self.model, self.run = model, run
        self.point: Candidate | None = None
        self.found_by = ""
        self._noise = rounding_noise(model)

    @property
    def value(self) -> float:
        return -np.inf if self.point is None else float(self.point.values[0])

    @property
    def cutoff(self) -> float:
        if self.point is None:
            return _FEASIBILITY_CUTOFF
        allowed = self._noise if self.value == 0 else self.run.gap * abs(self.value)
        margin = _CUTOFF_MARGIN * allowed
        return self.value - self.model.objective.reward.constant + margin

    def is_closed_by(self, bound: float) -> bool:
        if self.point is None or bound <= self.cutoff:
            return bound <= self.cutoff
        gap = relative_gap(self.model, self.value, bound + self.model.objective.reward.constant)
        self.run.report("branching", gap)
        return gap <= self.run.gap / 2

    def offer(self, found: Candidate | None, name: str) -> None:
        best = better(self.point, found)
        if best is not self.point:
            self.point, self.found_by = best, name

    def offer_strategy(self, strategy: Sparse, name: str) -> None:
        guess = (self.point.chain if self.point else self.model.surfer.present).rank
        self.offer(evaluated(self.model, strategy, guess), name)
