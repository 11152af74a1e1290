"""Why a problem is infeasible: an irreducible infeasible subset, and each member's violation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pr_models.compiled.functionals.concave_terms import Minimum
from pr_models.compiled.functionals.functional import Functional, weighted_terms
from pr_models.compiled.functionals.rewards import Reward, RewardVector
from pr_models.compiled.model import Coupling, Model
from pr_models.display.formatting import columns
from pr_models.errors import InfeasibleError, NoStrategyError
from pr_models.numerics.arrays import by_falling
from pr_models.problems.problem import Problem, model_of
from pr_models.results.certificate import Certificate, TreeCertificate
from pr_models.solvers.certificates.bellman_bound import Proof
from pr_models.solvers.certificates.bound import prove, widened
from pr_models.solvers.preference import LP, MOST_ENTRIES, is_practical
from pr_models.solvers.run import Outcome, Refuted, Run

#: Solves a model, or raises `Refuted`.
Method = Callable[[Model], Outcome]
#: A constraint's text is cut to this many characters in the message.
_SHOWN_CHARACTERS = 120
#: The message names at most this many pages of a vector.
_SHOWN_PAGES = 10
#: A smaller weight is a zero that the solver has rounded.
_LEAST_WEIGHT = 1e-9


class Violation(NamedTuple):
    amount: float
    culprits: tuple[tuple[int, bool], ...]  # pages of a vector, and whether their excess is above 0


def explain_refusal(
    problem: Problem, proof: Proof | None, method: Method, run: Run
) -> InfeasibleError:
    """The deletion filter: drop each constraint without which the others are still infeasible."""
    model = model_of(problem)
    minimal = True
    nothing = Functional.total([], model.surfer.size)
    conflict = _used(model, proof)
    certificate = proof.certificate if proof else None
    for suspect in list(conflict):
        others = tuple(item for item in conflict if item is not suspect)
        if suspect not in conflict or not others:
            continue
        tried = model.variant(None, nothing, others)
        try:
            minimal &= not run.over and not tried.violated(method(tried).chain)
        except Refuted as refuted:
            # A proof that can be checked is worth more than a smaller conflict without one.
            if refuted.proof is None and certificate is not None:
                continue
            conflict = _used(tried, refuted.proof)
            if refuted.proof is not None:
                certificate = widened(model, tried, refuted.proof.certificate)
        except NoStrategyError:
            minimal = False
    if certificate is not None and not prove(model, certificate).bound < 0:
        raise AssertionError("a proof that a few constraints conflict must hold for the problem")
    found = {
        item.name: _shortfall(model, conflict, item, method)
        for item in conflict
        if minimal and not run.over
    }
    misses = {name: miss for name, miss in found.items() if miss is not None and not run.over}
    names = tuple(item.name for item in conflict)
    message = _message(problem, names, misses, certificate is not None)
    shortfall = {name: miss.amount for name, miss in misses.items()}
    return InfeasibleError(message, names, shortfall, certificate)


def _used(model: Model, proof: Proof | None) -> list[Coupling]:
    """The constraints that a proof may use. A budget can act with multiplier 0, by page limits."""
    if proof is None:
        return list(model.couplings)
    if isinstance(proof.certificate, TreeCertificate):
        return list(proof.certificate.seen(model.couplings))
    pairs = zip(model.couplings, model.by_coupling(proof.certificate.prices), strict=True)
    return [item for item, duals in pairs if duals.any() or item.excess.count_terms]


def _shortfall(
    model: Model, conflict: list[Coupling], item: Coupling, method: Method
) -> Violation | None:
    """The least excess of one constraint while the rest of the conflict holds.

    For a vector, that is the excess of its worst entry.
    """
    others = tuple(other for other in conflict if other is not item)
    for objective in _slacks(model, item):
        tried = model.variant(None, objective, others)
        if item.size > MOST_ENTRIES and not is_practical(LP, tried):
            return None
        try:
            outcome = method(tried)
        except (NoStrategyError, Refuted):
            return None
        least = -objective.value(outcome.chain)
        if least > 0:
            return Violation(least, _culprits(item, objective, outcome.proof))
    return None


def _culprits(item: Coupling, slack: Functional, proof: Proof) -> tuple[tuple[int, bool], ...]:
    """A proof that the least slack is below 0 weighs some entries, and needs no others."""
    is_proved = type(proof.certificate) is Certificate and proof.bound < 0
    if isinstance(item.excess, Functional) or not is_proved:
        return ()
    ((_, least),) = slack.concave
    assert isinstance(least, Minimum)
    weights = least.weights(proof.certificate.tangents[0])
    sides, entries = np.divmod(by_falling(weights, weights > _LEAST_WEIGHT), item.size)
    return tuple(zip(item.excess.pages[entries].tolist(), (sides == 0).tolist(), strict=True))


def _slacks(model: Model, item: Coupling) -> list[Functional]:
    """The objectives that make a constraint's slack largest, from each side that it has."""
    excess, size = item.excess, model.surfer.size
    signs = (-1, 1) if item.equality else (-1,)
    if isinstance(excess, Functional):
        has_size = not any(count.kind == "stranded" for _, count in excess.count_terms)
        return [Functional.total([(sign, excess)], size) for sign in signs if has_size]
    if weighted_terms(excess):
        return []
    sides = RewardVector.stacked([excess.rewards.scaled(sign) for sign in signs])
    return [Functional(Reward.of_number(0, size), concave=((1.0, Minimum(sides, item.name)),))]


def _message(
    problem: Problem, conflict: tuple[str, ...], shortfall: dict[str, Violation], checked: bool
) -> str:
    rows = [
        (
            name,
            repr(problem.constraints[name])[:_SHOWN_CHARACTERS],
            f"misses by {shortfall[name].amount:.6g}" if name in shortfall else "",
        )
        for name in conflict
    ]
    what = "this constraint" if len(conflict) == 1 else "these constraints together"
    how = "It is proved" if checked else "HiGHS's search, which verify cannot repeat, shows"
    if len(conflict) == 1:
        remedy = "Loosen it by that much" if shortfall else "Loosen it"
    else:
        remedy = "Loosen any one by that much" if shortfall else "Loosen some"
    head = f"the problem is infeasible. {how} that no strategy meets {what}:"
    tail = f"{remedy}, or let the controls change more."
    causes = [_cause(problem, name, miss) for name, miss in shortfall.items() if miss.culprits]
    return "\n".join([head, *columns(rows), *causes, tail])


def _cause(problem: Problem, name: str, miss: Violation) -> str:
    is_floor = problem.constraints[name].sense == ">="
    sides: dict[str, list[str]] = {}
    for page, is_over in miss.culprits:
        side = "too high" if is_over != is_floor else "too low"
        sides.setdefault(side, []).append(f'"{problem.graph.names[page]}"')
    if len(miss.culprits) == 1:
        ((side, (page_name,)),) = sides.items()
        return f'In "{name}", the page {page_name} stays {side}.'
    lines = [f'In "{name}", {len(miss.culprits):,} pages conflict. One of them at least stays']
    for side, pages in sorted(sides.items()):
        more = f" and {len(pages) - _SHOWN_PAGES:,} more" if len(pages) > _SHOWN_PAGES else ""
        lines.append(f"  {side}: {', '.join(pages[:_SHOWN_PAGES])}{more}")
    return "\n".join(lines)
