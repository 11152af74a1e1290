"""From a method's outcome to a `Solution`, taking nothing on the method's word."""

from __future__ import annotations

from pr_models.errors import Error, NoStrategyError
from pr_models.problem import Problem
from pr_models.solution import Solution, constraint_results
from pr_models.solvers.certificates.bound import relative_gap
from pr_models.solvers.run import Outcome, Run


def conclude(problem: Problem, outcome: Outcome, run: Run, relaxed: bool) -> Solution:
    model, chain, sense = problem._model, outcome.chain, problem._sense
    method, relaxed = outcome.method, relaxed and model.discrete
    for page, cause in model.inspect(outcome.strategy).causes(whole=not relaxed):
        raise Error(
            f'{method} gave page "{problem.graph.names[page]}" a row that is not admissible: '
            f"{cause}. This is a bug in pr-models; another method may avoid it."
        )
    stop = "interrupted" if run.interrupted else "stopped by the time limit" if run.over else ""
    for requirement in model.broken(chain):
        raise NoStrategyError(
            f"{stop or 'the search ended'} before a strategy was found that meets "
            f'"{requirement.name}". '
            "That does not prove that there is none: allow more time, or loosen the constraints."
        )
    value = model.objective.value(chain)
    # A strategy may pass a constraint by rounding, and the bound with it.
    checked = max(outcome.proof.bound, value)
    searched = (
        outcome.searched is not None
        and outcome.searched < checked
        and relative_gap(model, value, checked) > run.gap
    )
    bound = max(outcome.searched or 0.0, value) if searched else checked
    gap = relative_gap(model, value, bound)
    if stop and gap > run.gap:
        run.note(f"The search was {stop}.")
    elif gap > run.gap:
        run.note("The gap stopped closing before it reached the one asked for.")
    return Solution(
        problem=problem,
        status="optimal" if gap <= run.gap else "feasible",
        method=method,
        value=sense * value + 0.0,
        baseline=sense * model.objective.value(model.surfer.present) + 0.0,
        bound=sense * bound + 0.0,
        gap=gap,
        bound_source="search" if searched else "certificate",
        checked_bound=sense * checked + 0.0,
        requested_gap=run.gap,
        relaxed=relaxed,
        constraints=constraint_results(problem, chain, outcome.proof.certificate.prices.tolist()),
        certificate=outcome.proof.certificate,
        notes=tuple(run.notes),
        _strategy=outcome.strategy,
        _chain=chain,
    )
