"""What each method can take, and which one suits a problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pr_models.errors import InputError
from pr_models.model import Model
from pr_models.solvers.dynamic import Dynamic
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
}


def check_applies(name: str, model: Model, relax: bool) -> None:
    """Refuse a method that cannot take the model, naming the part and a method that can."""
    if model.requirements and not METHODS[name].coupling:
        raise InputError(
            f'{name} cannot take the coupling constraint "{model.requirements[0].name}": use lp.'
        )
    if model.requirements and model.discrete and not relax:
        raise InputError("whole links under coupling constraints need relax.")


def choose(model: Model, via: str) -> str:
    return "lp" if model.requirements or via != "highspy" else "policy-iteration"
