"""From a method's outcome to a `Solution`, through the checker."""

import math
from decimal import ROUND_CEILING, Context

from pr_models.compiled.count_limits import budgets, total_budget
from pr_models.compiled.functionals.concave_terms import Utility
from pr_models.compiled.model import Model
from pr_models.errors import Error, VerificationError, plural
from pr_models.language.concave import log
from pr_models.language.controls import are_related, reasons_of
from pr_models.numerics.threads import both
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.solution import Solution
from pr_models.solvers.certificates.bound import marginal_duals, relative_gap
from pr_models.solvers.certificates.checker import assess, check_rows, consistent_bound
from pr_models.solvers.preference import needs_rounding
from pr_models.solvers.run import Outcome, Run

#: A larger gap is stated in the objective's units, as such a percentage says little.
_MAX_PERCENT = 1_000
#: Keeps `exp` from overflowing on a loose bound for a sum of logarithms.
_MAX_EXPONENT = 50


def conclude(problem: Problem, outcome: Outcome, run: Run, relaxed: bool) -> Solution:
    try:
        return _checked(problem, outcome, run, relaxed and model_of(problem).discrete)
    except VerificationError as error:
        raise Error(
            f"the checker rejects the answer of {outcome.method}: {error} This is a bug in "
            "pr-models; another method may avoid it."
        ) from None


def _checked(problem: Problem, outcome: Outcome, run: Run, relaxed: bool) -> Solution:
    model, sense = model_of(problem), sense_of(problem)
    duals = marginal_duals(model, outcome.proof.certificate, outcome.chain)
    _, found = both(
        lambda: check_rows(problem, outcome.strategy, relaxed),
        lambda: assess(problem, outcome.strategy, outcome.chain.rank),
        problem.graph.link_count,
    )
    if found.violated:
        raise run.no_strategy(f'meets "{found.violated[0]}"')
    value = sense * found.objective.value
    checked = consistent_bound(problem, found, outcome.proof.bound, duals)
    bound, source = checked, "certificate"
    leaves_gap = relative_gap(model, value, checked) > run.gap
    if leaves_gap and outcome.searched is not None and outcome.searched < checked:
        bound, source = max(outcome.searched, value), "search"
    gap = relative_gap(model, value, bound)
    if gap > run.gap:
        _note_gap(model, run, value, bound, needs_rounding(model, relaxed))
        if outcome.strategy is model.present and not run.stop_reason:
            run.note("The search found nothing better than the graph as it is.")
    if are_related(problem.controls):
        listed = plural(len(reasons_of(problem.controls)), "candidate link")
        run.note(f"The proof is about the {listed} from related pages, and no others.")
    return Solution(
        problem=problem,
        status="optimal" if gap <= run.gap else "feasible",
        method=outcome.method,
        value=found.objective.value + 0.0,
        baseline=found.baseline.value + 0.0,
        bound=float(sense * bound) + 0.0,
        gap=float(gap),
        bound_source=source,
        checked_bound=float(sense * checked) + 0.0,
        requested_gap=run.gap,
        relaxed=relaxed,
        constraints=found.results(duals),
        certificate=outcome.proof.certificate,
        notes=tuple(run.notes),
        _strategy=outcome.strategy,
        _chain=outcome.chain,
    )


def _note_gap(model: Model, run: Run, value: float, bound: float, is_discrete: bool) -> None:
    """Discrete links under constraints usually leave a gap: it fails only a requested one."""
    if run.stop_reason:
        run.note(f"The search was {run.stop_reason}.")
        if run.reserved and not run.interrupted:
            run.note(f"{run.reserved:.1f} s must be set aside to check a very large strategy.")
    elif run.is_gap_asked or not is_discrete:
        run.note("The gap stopped closing before it reached the one asked for.")
    if not (is_discrete and math.isfinite(bound)):
        return
    others = f"No other {_budget(model)} do" if _budget(model) else "No other choice of links does"
    run.note(f"{others} better than these by more than {_gap_in_words(model, value, bound)}.")


def _budget(model: Model) -> str:
    """What the user allows, if that is a plain number of new links and nothing else."""
    caps = [cap for count, cap in budgets(model) if count.kind == "added" and not count.factors]
    most = total_budget(model, "added")
    is_plain = model.ties is None and total_budget(model, "removed") == 0
    return f"{most:,} new links" if is_plain and most > 1 and most in caps else ""


def _gap_in_words(model: Model, value: float, bound: float) -> str:
    """Rounded up to two digits: in percent, unless that says little."""
    upwards = Context(prec=2, rounding=ROUND_CEILING)
    width, scale, where = bound - value, abs(value), ""
    logarithms = _logarithms(model)
    if logarithms:
        width, scale = math.expm1(min(width / logarithms, _MAX_EXPONENT)), 1.0
        where = " in the geometric mean of the ranks"
    is_signed_utility = not logarithms and bool(model.objective.concave) and value < 0
    if is_signed_utility or width > _MAX_PERCENT / 100 * scale:
        return f"{float(upwards.create_decimal(bound - value)):g} in the objective"
    return f"{upwards.create_decimal(100 * width / scale).normalize():f}%{where}"


def _logarithms(model: Model) -> float:
    """Their total weight, if the objective is a sum of logarithms; else 0."""
    objective = model.objective
    logs = [
        weight * term.weights.sum()
        for weight, term in objective.concave
        if isinstance(term, Utility) and term.function is log
    ]
    is_all = len(logs) == len(objective.concave) and not (
        objective.reward.size.any() or objective.count_terms
    )
    return float(sum(logs)) if is_all else 0.0
