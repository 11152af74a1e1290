"""What each method can take, and which one suits a problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from pr_models.compiled.model import Model
from pr_models.compiled.unreachable import refuse_infinite_terms
from pr_models.errors import InputError, NoStrategyError
from pr_models.formulations.flow_polytope import check_fits
from pr_models.solvers.certificates.bound import relative_gap
from pr_models.solvers.discrete.rounding.purification import purified
from pr_models.solvers.discrete.search.merit import MeritFunction
from pr_models.solvers.discrete.stages import solve_discrete
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.dynamic.uncoupled import solve_by_policies, solve_by_values
from pr_models.solvers.fractional import solve_ratio
from pr_models.solvers.lagrangian.dantzig_wolfe import solve_lagrangian
from pr_models.solvers.lagrangian.scope import obstacle
from pr_models.solvers.lagrangian.simplicial_decomposition import solve_by_decomposition
from pr_models.solvers.newton import interior_point
from pr_models.solvers.preference import LP, Way, is_practical, ways_for
from pr_models.solvers.programmes.cutting_planes import solve_concave_programme
from pr_models.solvers.programmes.lp import solve_lp
from pr_models.solvers.run import Outcome, Run

#: An improvement by less than this part of the value is a tie.
_TIE = 1e-12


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
    "newton": Method(interior_point.solve_by_newton, concave=interior_point.solve_by_newton),
    "milp": Method(None, routed=True),
    "greedy": Method(None),
}


def needs_rounding(model: Model, relax: bool) -> bool:
    """Whether the relaxed optimum may be out of reach of whole links."""
    return (
        model.discrete
        and not relax
        and bool(model.couplings or model.needs_binaries or model.nonlinear)
    )


def check_applies(name: str, model: Model, relax: bool) -> None:
    """Refuse a method that cannot take the model, naming the part and a method that can."""
    if model.needs_binaries and (relax or not model.discrete):
        raise InputError("counts of links, reaches and choices need whole links, and no relax.")
    refuse_infinite_terms(model)
    if name == "auto":
        return
    method = METHODS[name]
    if model.action_sets.balls and not method.routed and name != "newton":
        raise InputError(f"{name} cannot take {model.action_sets.balls[0].text}: use lp.")
    if name == "lagrangian" and obstacle(model):
        raise InputError(f"{name} cannot take {obstacle(model)}: use lp.")
    if name == "newton" and interior_point.obstacle(model):
        raise InputError(f"{name} cannot take {interior_point.obstacle(model)}: use auto.")
    others = "lp" if obstacle(model) else "lagrangian or lp"
    if model.terms and method.concave is None and method.linear is not None:
        raise InputError(f"{name} cannot take {model.terms[0].text}: use {others}.")
    if model.needs_binaries and not method.coupling:
        raise InputError(f"{name} cannot take counts of links, reaches or choices: use auto.")
    if model.couplings and not method.coupling:
        raise InputError(
            f'{name} cannot take the coupling constraint "{model.couplings[0].name}": use {others}.'
        )
    if method.linear is None and (relax or not model.discrete):
        raise InputError(f"{name} chooses whole links, and none are to be chosen here: use lp.")
    if name == "greedy" and not MeritFunction.applies(model):
        raise InputError("greedy cannot take entropy, moved, or this many rows: use auto.")
    if name == "milp" or (name == "lp" and not is_practical(LP, model)):
        check_fits(model)


def attempt(model: Model, run: Run, name: str, relax: bool) -> Outcome:
    """Run a method that applies. The outcome says which ran."""
    if model.objective.ratios:
        return solve_ratio(model, run, partial(_attempt_for_ratio, run, name), relax)
    is_named = name != "auto" and METHODS[name].linear is not None
    is_whole = needs_rounding(model, relax) or (name != "auto" and not is_named)
    ways = [Way(name)] if is_named else ways_for(model, run.via, is_rough=is_whole)
    if is_whole:
        return solve_discrete(model, run, name, partial(_by_first_that_closes, ways))
    dynamic = DynamicProgramme(model, run)
    outcome = _by_first_that_closes(ways, dynamic)
    if model.couplings or model.nonlinear:
        return _unchanged_if_as_good(dynamic, outcome)
    return purified(dynamic, outcome) if outcome.method == "lp" else outcome


def _attempt_for_ratio(run: Run, name: str, model: Model, relax: bool) -> Outcome:
    """The bound on a denominator is relaxed even if the method is for whole links."""
    is_for_whole_links = name != "auto" and METHODS[name].linear is None
    return attempt(model, run, "auto" if is_for_whole_links and relax else name, relax)


def _by_first_that_closes(ways: list[Way], dynamic: DynamicProgramme) -> Outcome:
    """While a method fails or stalls, the next goes on. The best strategy and proof are kept."""
    model, run = dynamic.model, dynamic.run
    best: Outcome | None = None
    failure, setback = NoStrategyError(), ""
    for way in ways:
        if setback and not is_practical(way, model):
            continue
        try:
            found = _by(way, dynamic)
        except NoStrategyError as error:
            failure = error
            setback = setback or f"The method {way} found no strategy"
        else:
            earlier, best = best, _better(model, best, found)
            if setback and (earlier is None or _gap(model, best) < _gap(model, earlier)):
                run.note(f"{setback}, so {way} went on.")
            if way == ways[-1] or _gap(model, best) <= run.gap:
                break
            setback = f"The method {way} stalled at a gap of {_gap(model, best):.1g}"
        if run.over:
            break
    if best is None:
        raise failure
    return best


def _by(way: Way, dynamic: DynamicProgramme) -> Outcome:
    method = METHODS[way.method]
    solve = method.concave if dynamic.model.nonlinear else method.linear
    assert solve is not None
    with dynamic.run.stage(via=way.via):
        return replace(solve(dynamic), method=way.method)


def _better(model: Model, earlier: Outcome | None, later: Outcome) -> Outcome:
    if earlier is None:
        return later
    proof = min(later.proof, earlier.proof, key=lambda proof: proof.bound)
    return replace(max(later, earlier, key=partial(_worth, model)), proof=proof)


def _gap(model: Model, outcome: Outcome) -> float:
    return relative_gap(model, _worth(model, outcome), outcome.bound)


def _worth(model: Model, outcome: Outcome) -> float:
    return -float("inf") if model.broken(outcome.chain) else model.objective.value(outcome.chain)


def _unchanged_if_as_good(dynamic: DynamicProgramme, outcome: Outcome) -> Outcome:
    """A tie is no reason to change the graph."""
    model, present = dynamic.model, dynamic.model.surfer.present
    value = model.objective.value(outcome.chain)
    if model.objective.value(present) < value - _TIE * abs(value) or model.broken(present):
        return outcome
    if not dynamic.may_all_stay:
        return outcome
    return replace(outcome, strategy=model.present, chain=present)
