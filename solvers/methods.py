"""What each method can take, and which one suits a problem."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from pr_models.compiled.assemble import refuse_infinite_terms
from pr_models.compiled.count_limits import with_page_limits
from pr_models.compiled.model import Model
from pr_models.errors import InputError, NoStrategyError
from pr_models.formulations.flow_polytope import check_fits
from pr_models.numerics.arrays import Sparse, replace_rows
from pr_models.solvers import preference
from pr_models.solvers.certificates.bound import prove, relative_gap, widened
from pr_models.solvers.discrete.rounding.purification import purified
from pr_models.solvers.discrete.search.merit import MeritFunction
from pr_models.solvers.discrete.stages import solve_discrete
from pr_models.solvers.discrete.trees.relaxed_tree import Relaxed
from pr_models.solvers.dynamic.incumbent import Incumbent
from pr_models.solvers.dynamic.iteration import DynamicProgramme, solve_by_policies, solve_by_values
from pr_models.solvers.fractional import solve_ratio
from pr_models.solvers.lagrangian.dantzig_wolfe import solve_lagrangian
from pr_models.solvers.lagrangian.simplicial_decomposition import solve_by_decomposition
from pr_models.solvers.newton import interior_point
from pr_models.solvers.preference import LP, Approach, is_practical
from pr_models.solvers.programmes.cutting_planes import solve_concave_programme
from pr_models.solvers.programmes.lp import solve_lp
from pr_models.solvers.run import Outcome, Refuted, Run

#: An improvement by less than this part of the value is a tie.
_TIE = 1e-12


@dataclass(frozen=True)
class Method:
    linear: Callable[[DynamicProgramme], Outcome] | None  # None if only for discrete links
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


def check_applies(name: str, model: Model, relax: bool) -> None:
    """Refuse a method that cannot take the model, naming the part and a method that can."""
    if model.needs_binaries and (relax or not model.discrete):
        raise InputError("counts of links, reaches and choices need discrete links, and no relax.")
    refuse_infinite_terms(model)
    if name == "auto":
        return
    method, obstacle = METHODS[name], preference.lagrangian_obstacle(model)
    if model.action_sets.balls and not method.routed and name != "newton":
        raise InputError(f"{name} cannot take {model.action_sets.balls[0].text}: use lp.")
    if name == "lagrangian" and obstacle:
        raise InputError(f"{name} cannot take {obstacle}: use lp.")
    if name == "newton" and interior_point.obstacle(model):
        raise InputError(f"{name} cannot take {interior_point.obstacle(model)}: use auto.")
    others = "lp" if obstacle else "lagrangian or lp"
    if model.terms and method.concave is None and method.linear is not None:
        raise InputError(f"{name} cannot take {model.terms[0].text}: use {others}.")
    if model.needs_binaries and not method.coupling:
        raise InputError(f"{name} cannot take counts of links, reaches or choices: use auto.")
    if model.couplings and not method.coupling:
        raise InputError(
            f'{name} cannot take the coupling constraint "{model.couplings[0].name}": use {others}.'
        )
    if method.linear is None and (relax or not model.discrete):
        raise InputError(f"{name} chooses discrete links, and none are to be chosen here: use lp.")
    if name == "greedy" and not MeritFunction.applies(model):
        raise InputError("greedy cannot take entropy, moved, or this many constraints: use auto.")
    if name == "milp" or (name == "lp" and not is_practical(LP, model)):
        check_fits(model)


def attempt(model: Model, run: Run, name: str, relax: bool) -> Outcome:
    """Run a method that applies. The outcome says which ran."""
    is_discrete_only = name != "auto" and METHODS[name].linear is None
    if model.objective.ratios:

        def linear(part: Model, relax: bool) -> Outcome:
            """The bound on a denominator is relaxed even if the method is for discrete links."""
            return attempt(part, run, "auto" if relax and is_discrete_only else name, relax)

        return solve_ratio(model, run, linear, relax)
    is_discrete = preference.needs_rounding(model, relax) or is_discrete_only
    # A relaxation ignores a vector of counts, whose size must not decide the method.
    ignored = {item.name for item in model.vector_couplings if item.excess.count_terms}
    approaches = [Approach(name)]
    if name == "auto" or is_discrete_only:
        approaches = preference.approaches_for(_without(model, ignored), run.via, is_discrete)
    dynamic = DynamicProgramme(model, run)
    if is_discrete:
        outcome = _solve_presolved(model, run, name, partial(_solve_without, ignored, approaches))
    else:
        outcome = _solve_continuous(approaches, dynamic)
    # No surfer follows the links of a page whose damping is 0.
    pages = model.action_sets.rules.page
    ends_walks = model.surfer.dampings[pages] == 0
    if not ends_walks.any():
        return outcome
    fewer = replace_rows(outcome.strategy, model.present, pages[ends_walks & dynamic.may_stay])
    return _unless_worse(model, outcome, fewer)


def _solve_presolved(model: Model, run: Run, name: str, relaxed_by: Relaxed) -> Outcome:
    """Infeasibility is proved for the model as given, so that a conflict names its constraints."""
    if (presolved := with_page_limits(model)) is not model:
        with suppress(Refuted):
            found = solve_discrete(presolved, run, name, relaxed_by)
            certificate = replace(found.proof.certificate, is_presolved=True)
            return replace(found, proof=replace(found.proof, certificate=certificate))
    return solve_discrete(model, run, name, relaxed_by)


def _without(model: Model, names: set[str]) -> Model:
    return model.variant(couplings=tuple(c for c in model.couplings if c.name not in names))


def _solve_without(names: set[str], approaches: list[Approach], given: DynamicProgramme) -> Outcome:
    """Leave out constraints that always hold. Their multipliers are 0."""
    if not names:
        return _solve_with_fallbacks(approaches, given)
    model, part = given.model, _without(given.model, names)
    try:
        found = _solve_with_fallbacks(approaches, DynamicProgramme(part, given.run))
    except Refuted as refuted:
        assert refuted.proof is not None
        raise Refuted(prove(model, widened(model, part, refuted.proof.certificate))) from None
    return replace(found, proof=prove(model, widened(model, part, found.proof.certificate)))


def _solve_continuous(approaches: list[Approach], dynamic: DynamicProgramme) -> Outcome:
    """However early it is stopped, the answer is no worse than the graph as it is."""
    model, run = dynamic.model, dynamic.run
    try:
        outcome = _solve_with_fallbacks(approaches, dynamic)
    except NoStrategyError:
        if not run.over:
            raise
        return replace(Incumbent(dynamic).outcome(), method=approaches[0].method)
    is_plain = not (model.couplings or model.nonlinear)
    if is_plain and outcome.method == "lp":
        outcome = purified(dynamic, outcome)
    if (run.over or not is_plain) and dynamic.may_all_stay:
        outcome = _unless_worse(model, outcome, model.present)
    return outcome


def _solve_with_fallbacks(approaches: list[Approach], dynamic: DynamicProgramme) -> Outcome:
    """Fall back on the next method if one fails or stalls. Keep the best strategy and proof."""
    model, run = dynamic.model, dynamic.run
    run.check()
    best: Outcome | None = None
    failure, setback = NoStrategyError(), ""
    for approach in approaches:
        if setback and not is_practical(approach, model):
            continue
        method = METHODS[approach.method]
        solve = method.concave if model.nonlinear else method.linear
        assert solve is not None
        try:
            with run.stage(via=approach.via):
                found = replace(solve(dynamic), method=approach.method)
        except NoStrategyError as error:
            failure = error
            setback = setback or f"The method {approach} found no strategy"
        else:
            earlier, best = best, found.combined(model, best)
            if setback and (earlier is None or _gap(model, best) < _gap(model, earlier)):
                run.note(f"{setback}, so {approach} went on.")
            if approach == approaches[-1] or _gap(model, best) <= run.gap:
                break
            setback = f"The method {approach} stalled at a gap of {_gap(model, best):.1g}"
        if run.over:
            break
    if best is None:
        raise failure
    return best


def _gap(model: Model, outcome: Outcome) -> float:
    return relative_gap(model, outcome.value(model), outcome.bound)


def _unless_worse(model: Model, outcome: Outcome, strategy: Sparse) -> Outcome:
    """Take an admissible strategy with fewer changes, since a tie is no reason for a change."""
    if strategy is outcome.strategy:
        return outcome
    chain, value = model.chain(strategy, outcome.chain.rank), model.objective.value(outcome.chain)
    is_worse = model.objective.value(chain) < value - _TIE * abs(value)
    if is_worse or model.violated(chain) or model.splits_a_choice(chain):
        return outcome
    return replace(outcome, strategy=strategy, chain=chain)
