"""The feasibility check, which both `solve` and `verify` apply to every strategy.

It checks the transition rows against the controls (`admissibility`), and recomputes the objective
and the constraints (`evaluation`).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pr_models.errors import VerificationError
from pr_models.language.controls import Teleport
from pr_models.language.vectors import ByPage, pages_of
from pr_models.numerics.arrays import Array, Sparse, keep_rows
from pr_models.numerics.threads import both
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.solution import ConstraintResult
from pr_models.solvers.certificates.admissibility import violations
from pr_models.solvers.certificates.bound import rounding_noise
from pr_models.solvers.certificates.evaluation import Amount, Evaluation

#: The feasibility tolerance, relative to the size of a constraint's terms.
FEASIBILITY = 1e-9
#: Shares that use their tolerance can lift a value above its bound, but never by this much.
OVERSHOOT = 1e-6


@dataclass(frozen=True)
class ConstraintSides:
    """The two sides of a constraint. `names` are those of the pages of a vector."""

    left: Amount
    sense: str
    right: Amount
    names: Array | None = None

    @property
    def slack(self) -> Array:
        """One for each entry."""
        room = np.atleast_1d(self.right.value - self.left.value)
        return {"<=": room, ">=": -room, "==": -np.abs(room)}[self.sense] + 0.0

    @property
    def size(self) -> Any:
        return self.left.plus(self.right).size

    @property
    def holds(self) -> bool:
        return bool((self.slack >= -FEASIBILITY * self.size).all())

    @property
    def worst(self) -> str:
        """The largest violation, and its page."""
        entry = int(np.argmin(self.slack))
        where = "" if self.names is None else f' on page "{self.names[entry]}"'
        return f"by {-self.slack[entry]:.3g}{where}"

    def result(self, duals: Array) -> ConstraintResult:
        columns = np.broadcast_arrays(self.left.value, self.right.value, self.slack, duals)
        if self.names is None:
            return ConstraintResult(*(float(column[0]) for column in columns))
        return ConstraintResult(*(ByPage(self.names, column) for column in columns))


@dataclass(frozen=True)
class Assessment:
    """What a strategy achieves."""

    objective: Amount
    baseline: Amount
    constraints: dict[str, ConstraintSides]

    @property
    def violated(self) -> list[str]:
        return [name for name, sides in self.constraints.items() if not sides.holds]

    def results(self, duals: Array) -> dict[str, ConstraintResult]:
        """From a dual value for each scalar constraint."""
        ends = np.cumsum([len(sides.slack) for sides in self.constraints.values()])
        pairs = zip(self.constraints.items(), np.split(duals, ends), strict=False)
        return {name: sides.result(own) for (name, sides), own in pairs}


def check_rows(problem: Problem, new_rows: Sparse, relaxed: bool) -> None:
    """Raise for the first page whose row the controls do not allow."""
    first = next(iter(violations(problem, new_rows, relaxed)), None)
    if first is not None:
        page, cause = first
        raise VerificationError(f'page "{problem.graph.names[page]}" is not admissible: {cause}.')


def assess(problem: Problem, new_rows: Sparse, rank: Array) -> Assessment:
    """Pages whose rows are empty keep their present ones. `rank` is checked before it is used."""
    given = surfer = model_of(problem).surfer
    if any(isinstance(control, Teleport) for control in problem.controls):
        teleport = new_rows[[-1]].toarray()[0, :-1]
        dangling = teleport if problem.dangling is None else surfer.dangling
        surfer = replace(surfer, teleport=teleport, dangling=dangling)
        new_rows = keep_rows(new_rows, np.append(np.ones(len(rank), bool), False))
    before, after = both(
        lambda: Evaluation.as_given(given),
        lambda: Evaluation(surfer, new_rows, rank, problem.controls),
        problem.graph.link_count,
    )
    constraints = {}
    for name, rule in problem.constraints.items():
        is_vector = rule.left.is_vector or rule.right.is_vector
        pages = pages_of(problem.graph, rule.left, rule.right) if is_vector else None
        left, right = after.of(rule.left, before, pages), after.of(rule.right, before, pages)
        names = problem.graph.names[pages] if is_vector else None
        constraints[name] = ConstraintSides(left, rule.sense, right, names)
    objective, baseline = (walk.of(problem.objective, before) for walk in (after, before))
    return Assessment(Amount(*map(float, objective)), Amount(*map(float, baseline)), constraints)


def consistent_bound(problem: Problem, found: Assessment, bound: float, duals: Array) -> float:
    """The bound for the maximisation, raised to the value if that exceeds it within tolerance."""
    value = sense_of(problem) * found.objective.value
    excess = np.concatenate([[], *(np.maximum(-s.slack, 0) for s in found.constraints.values())])
    explained = abs(duals) @ excess + rounding_noise(model_of(problem))
    room = explained + OVERSHOOT * found.objective.size
    if not (value <= bound or value - bound <= room < np.inf):
        raise VerificationError(
            f"the value {found.objective.value:.12g} is better than the bound "
            f"{sense_of(problem) * bound:.12g}, so that bound is false."
        )
    return max(bound, value)
