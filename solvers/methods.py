"""What each method can take, and which one suits a problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pr_models.errors import InputError
from pr_models.formulations.occupation import BYTES_PER_COLUMN, check_fits
from pr_models.model import Model
from pr_models.solvers.dynamic import Dynamic
from pr_models.solvers.lagrangian import solve_lagrangian
from pr_models.solvers.lp import solve_lp
from pr_models.solvers.run import Outcome
from pr_models.solvers.uncoupled import solve_by_policies, solve_by_values


@dataclass(frozen=True)
class Method:
    solve: Callable[[Dynamic], Outcome]
    routed: bool = False  # reaches HiGHS by the route that `via` names
    coupling: bool = False


METHODS = {
    "lp": Method(solve_lp, routed=True, coupling=True),
    "value-iteration": Method(solve_by_values),
    "policy-iteration": Method(solve_by_policies),
    "lagrangian": Method(solve_lagrangian, coupling=True),
}


def check_applies(name: str, model: Model, relax: bool, via: str = "highspy") -> None:
    """Refuse a method that cannot take the model, naming the part and a method that can."""
    if model.requirements and not METHODS[name].coupling:
        raise InputError(
            f'{name} cannot take the coupling constraint "{model.requirements[0].name}": use '
            f"lagrangian or lp."
        )
    if METHODS[name].routed:
        check_fits(model, BYTES_PER_COLUMN * (3 if via == "pyomo" else 1))
    if model.requirements and model.discrete and not relax:
        raise InputError("whole links under coupling constraints need relax.")


def choose(model: Model, via: str) -> str:
    """The Lagrangian method needs about ten rounds for each constraint, each the price of a
    PageRank. The programme's cost hardly depends on the constraints, but grows fast with its size.
    """
    if via != "highspy":
        return "lp"
    if not model.requirements:
        return "policy-iteration"
    columns = model.surfer.size + model.choices.candidates
    return "lp" if columns <= min(2_000 * len(model.requirements), 1_000_000) else "lagrangian"
