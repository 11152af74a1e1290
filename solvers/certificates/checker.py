"""The one gate for a strategy: `solve` passes each of its answers through it, and so does `verify`.

It holds the rows against the controls (`admissibility`), and computes the objective and the
constraints anew (`evaluation`).
"""

from __future__ import annotations

from dataclasses import dataclass

from pr_models.errors import VerificationError
from pr_models.numerics.arrays import Array, Sparse
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.solution import ConstraintResult
from pr_models.solvers.certificates.admissibility import faults
from pr_models.solvers.certificates.bound import rounding_noise
from pr_models.solvers.certificates.evaluation import Amount, Evaluation

#: How far a constraint may be passed, relative to the size of its terms.
FEASIBILITY = 1e-9
#: Shares that use their tolerance can lift a value above its bound, but never by this much.
OVERSHOOT = 1e-6


@dataclass(frozen=True)
class Sides:
    """The two sides of a constraint."""

    left: Amount
    sense: str
    right: Amount

    @property
    def slack(self) -> float:
        room = self.right.value - self.left.value
        return {"<=": room, ">=": -room, "==": -abs(room)}[self.sense] + 0.0

    @property
    def size(self) -> float:
        return self.left.plus(self.right).size

    @property
    def holds(self) -> bool:
        return self.slack >= -FEASIBILITY * self.size


@dataclass(frozen=True)
class Assessment:
    """What a strategy achieves."""

    objective: Amount
    baseline: Amount
    constraints: dict[str, Sides]

    @property
    def broken(self) -> list[str]:
        return [name for name, sides in self.constraints.items() if not sides.holds]

    def results(self, prices: Array) -> dict[str, ConstraintResult]:
        priced = zip(self.constraints.items(), prices.tolist(), strict=True)
        return {
            name: ConstraintResult(sides.left.value, sides.right.value, sides.slack, price)
            for (name, sides), price in priced
        }


def check_rows(problem: Problem, new_rows: Sparse, relaxed: bool) -> None:
    """Raise for the first page whose row the controls do not allow."""
    for page, cause in faults(problem, new_rows, relaxed):
        raise VerificationError(f'page "{problem.graph.names[page]}" is not admissible: {cause}.')


def assess(problem: Problem, new_rows: Sparse, rank: Array) -> Assessment:
    """Pages whose rows are empty keep their present ones. `rank` is checked before it is used."""
    surfer = model_of(problem).surfer
    before = Evaluation.as_given(surfer)
    after = Evaluation(surfer, new_rows, rank)
    constraints = {
        name: Sides(after.of(rule.left, before), rule.sense, after.of(rule.right, before))
        for name, rule in problem.constraints.items()
    }
    objective = problem.objective
    return Assessment(after.of(objective, before), before.of(objective, before), constraints)


def consistent_bound(problem: Problem, found: Assessment, bound: float, prices: Array) -> float:
    """A bound on the maximised objective, raised to the value if a tolerance let that pass it."""
    value = sense_of(problem) * found.objective.value
    passed = [max(-sides.slack, 0) for sides in found.constraints.values()]
    explained = abs(prices) @ passed + rounding_noise(model_of(problem))
    if value - bound > explained + OVERSHOOT * found.objective.size:
        raise VerificationError(
            f"the value {found.objective.value:.12g} passes the bound "
            f"{sense_of(problem) * bound:.12g}, so that bound is false."
        )
    return max(bound, value)
