"""What each method can take, and which one suits a problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from pr_models.compiled.model import Model
from pr_models.errors import InputError
from pr_models.formulations.occupation import BYTES_PER_COLUMN, check_fits
from pr_models.solvers.discrete.purification import purified
from pr_models.solvers.discrete.stages import solve_whole
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.dynamic.uncoupled import solve_by_policies, solve_by_values
from pr_models.solvers.lagrangian.dantzig_wolfe import solve_lagrangian
from pr_models.solvers.lagrangian.simplicial_decomposition import (
    solve_by_decomposition,
    suits_softening,
)
from pr_models.solvers.programmes.cutting_planes import solve_concave_programme
from pr_models.solvers.programmes.lp import solve_lp
from pr_models.solvers.run import Outcome, Run

#: An improvement by less than this part of the value is a tie.
_TIE = 1e-12
#: Up to this many columns, a concave problem is small enough for the programme.
_CONCAVE_LP_COLUMNS = 20_000
#: The programme is preferred up to this many columns for each coupling constraint,
_LP_COLUMNS_PER_COUPLING = 2_000
#: and never beyond this many in all.
_MOST_LP_COLUMNS = 1_000_000


@dataclass(frozen=True)
class Method:
    linear: Callable[[DynamicProgramme], Outcome] | None  # None if it is for whole links alone
    routed: bool = False  # reaches HiGHS by the route that `via` names
    coupling: bool = True
    concave: Callable[[DynamicProgramme], Outcome] | None = None


METHODS = {
    "lp": Method(solve_lp, routed=True, concave=solve_concave_programme),
    "value-iteration": Method(solve_by_values, coupling=False),
    "policy-iteration": Method(solve_by_policies, coupling=False),
    "lagrangian": Method(solve_lagrangian, concave=solve_by_decomposition),
    "milp": Method(None, routed=True),
    "greedy": Method(None),
}


def needs_rounding(model: Model, relax: bool) -> bool:
    """Whether the relaxed optimum may be out of reach of whole links."""
    return (
        model.discrete
        and not relax
        and bool(model.couplings or model.has_counts or model.nonlinear)
    )


def check_applies(name: str, model: Model, relax: bool, via: str = "highspy") -> None:
    """Refuse a method that cannot take the model, naming the part and a method that can."""
    if model.has_counts and (relax or not model.discrete):
        raise InputError("counts of links and reaches need a links control, and no relax.")
    if name == "auto":
        return
    method = METHODS[name]
    if model.action_sets.balls and not method.routed:
        raise InputError(f"{name} cannot take {model.action_sets.balls[0].text}: use lp.")
    if model.terms and method.concave is None and name != "milp":
        raise InputError(f"{name} cannot take {model.terms[0].text}: use lp or lagrangian.")
    if model.has_counts and not method.coupling:
        raise InputError(f"{name} cannot take counts of links, or reaches: use auto or milp.")
    if model.couplings and not method.coupling:
        raise InputError(
            f'{name} cannot take the coupling constraint "{model.couplings[0].name}": '
            "use lagrangian or lp."
        )
    if method.linear is None and (relax or not model.discrete):
        raise InputError(f"{name} chooses whole links, and none are to be chosen here: use lp.")
    if method.routed:
        check_fits(model, BYTES_PER_COLUMN * (3 if via == "pyomo" else 1))


def attempt(model: Model, run: Run, name: str, relax: bool) -> Outcome:
    """Run a method that applies. The outcome says which ran."""
    linear = name if name != "auto" and METHODS[name].linear else _choose(model, run.via)
    solve = METHODS[linear].concave if model.nonlinear else METHODS[linear].linear
    assert solve is not None
    if METHODS[linear].routed:
        check_fits(model)
    if needs_rounding(model, relax) or name == "milp":
        return solve_whole(model, run, name, (linear, solve))
    dynamic = DynamicProgramme(model, run)
    outcome = replace(solve(dynamic), method=linear)
    if model.couplings:
        return _unchanged_if_as_good(dynamic, outcome)
    return purified(dynamic, outcome) if solve is solve_lp else outcome


def _unchanged_if_as_good(dynamic: DynamicProgramme, outcome: Outcome) -> Outcome:
    """A tie is no reason to change the graph."""
    model, present = dynamic.model, dynamic.model.surfer.present
    value = model.objective.value(outcome.chain)
    if model.objective.value(present) < value - _TIE * abs(value) or model.broken(present):
        return outcome
    if not dynamic.may_stay.all():
        return outcome
    return replace(outcome, strategy=model.present, chain=present)


def _choose(model: Model, via: str) -> str:
    """The Lagrangian method needs about ten rounds for each constraint, each the price of a
    PageRank. The programme's cost hardly depends on the constraints, but grows fast with its size.
    """
    if via != "highspy" or model.action_sets.balls:
        return "lp"
    if model.terms:
        small = model.surfer.size + model.action_sets.candidates <= _CONCAVE_LP_COLUMNS
        return "lp" if small and not suits_softening(model) else "lagrangian"
    if not model.couplings:
        return "policy-iteration"
    coupling = sum(bool(item.excess.reward.size.any()) for item in model.couplings)
    columns = model.surfer.size + model.action_sets.candidates
    most_columns = min(_LP_COLUMNS_PER_COUPLING * coupling, _MOST_LP_COLUMNS)
    return "lp" if columns <= most_columns else "lagrangian"
