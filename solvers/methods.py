"""What each method can take, and which one suits a problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from pr_models.errors import InputError
from pr_models.formulations.occupation import BYTES_PER_COLUMN, check_fits
from pr_models.model import Model
from pr_models.solvers.cuts import solve_concave_programme
from pr_models.solvers.decomposition import solve_by_decomposition, suits_softening
from pr_models.solvers.dynamic import Dynamic
from pr_models.solvers.greedy import MAX_BUDGET
from pr_models.solvers.lagrangian import solve_lagrangian
from pr_models.solvers.lp import solve_lp
from pr_models.solvers.run import Outcome, Run
from pr_models.solvers.uncoupled import solve_by_policies, solve_by_values
from pr_models.solvers.whole import WholeLinks, solve_whole


@dataclass(frozen=True)
class Method:
    linear: Callable[[Dynamic], Outcome] | None  # None if it is for whole links alone
    routed: bool = False  # reaches HiGHS by the route that `via` names
    coupling: bool = True
    concave: Callable[[Dynamic], Outcome] | None = None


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
        and bool(model.requirements or model.combinatorial or model.curved)
    )


def check_applies(name: str, model: Model, relax: bool, via: str = "highspy") -> None:
    """Refuse a method that cannot take the model, naming the part and a method that can."""
    if model.combinatorial and (relax or not model.discrete):
        raise InputError("counts of links and reaches need a links control, and no relax.")
    if name == "auto":
        return
    method = METHODS[name]
    if model.choices.balls and not method.routed:
        raise InputError(f"{name} cannot take {model.choices.balls[0].text}: use lp.")
    if model.terms and method.concave is None and name != "milp":
        raise InputError(f"{name} cannot take {model.terms[0].text}: use lp or lagrangian.")
    if model.combinatorial and not method.coupling:
        raise InputError(f"{name} cannot take counts of links, or reaches: use auto or milp.")
    if model.requirements and not method.coupling:
        raise InputError(
            f'{name} cannot take the coupling constraint "{model.requirements[0].name}": '
            "use lagrangian or lp."
        )
    if method.linear is None and (relax or not model.discrete):
        raise InputError(f"{name} chooses whole links, and none are to be chosen here: use lp.")
    if name == "greedy" and not (model.combinatorial and WholeLinks(model, Run()).suits_greedy):
        raise InputError(
            f"greedy only adds a budget of up to {MAX_BUDGET} links to a graph that meets its "
            "constraints: use auto or milp."
        )
    if method.routed:
        check_fits(model, BYTES_PER_COLUMN * (3 if via == "pyomo" else 1))


def attempt(model: Model, run: Run, name: str, relax: bool) -> Outcome:
    """Run a method that applies. The outcome says which ran."""
    linear = name if name != "auto" and METHODS[name].linear else _choose(model, run.via)
    solve = METHODS[linear].concave if model.curved else METHODS[linear].linear
    assert solve is not None
    if METHODS[linear].routed:
        check_fits(model)
    if needs_rounding(model, relax) or name == "milp":
        return solve_whole(model, run, name, (linear, solve))
    dynamic = Dynamic(model, run)
    outcome = replace(solve(dynamic), method=linear)
    return _unchanged_if_as_good(dynamic, outcome) if model.requirements else outcome


def _unchanged_if_as_good(dynamic: Dynamic, outcome: Outcome) -> Outcome:
    """A tie is no reason to change the graph."""
    model, present = dynamic.model, dynamic.model.surfer.present
    value = model.objective.value(outcome.chain)
    if model.objective.value(present) < value - 1e-12 * abs(value) or model.broken(present):
        return outcome
    return (
        replace(outcome, strategy=model.present, chain=present)
        if dynamic.may_stay.all()
        else outcome
    )


def _choose(model: Model, via: str) -> str:
    """The Lagrangian method needs about ten rounds for each constraint, each the price of a
    PageRank. The programme's cost hardly depends on the constraints, but grows fast with its size.
    """
    if via != "highspy" or model.choices.balls:
        return "lp"
    if model.terms:
        small = model.surfer.size + model.choices.candidates <= 20_000
        return "lp" if small and not suits_softening(model) else "lagrangian"
    if not model.requirements:
        return "policy-iteration"
    coupling = sum(bool(item.excess.reward.size.any()) for item in model.requirements)
    columns = model.surfer.size + model.choices.candidates
    return "lp" if columns <= min(2_000 * coupling, 1_000_000) else "lagrangian"
