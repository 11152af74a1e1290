"""Why a problem is infeasible: a minimal set of constraints that conflict, and by how much."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.linearisation import tangents_at
from pr_models.compiled.model import Coupling, Model
from pr_models.display.formatting import columns
from pr_models.errors import InfeasibleError, NoStrategyError
from pr_models.problems.problem import Problem, model_of
from pr_models.results.certificate import Certificate
from pr_models.solvers.certificates.bound import Proof, prove
from pr_models.solvers.run import Outcome, Refuted, Run

#: Solves a model, or raises `Refuted`.
Method = Callable[[Model], Outcome]
#: A constraint's text is cut to this many characters in the message.
_SHOWN_CHARACTERS = 120


def explain_refusal(
    problem: Problem, proof: Proof | None, method: Method, run: Run
) -> InfeasibleError:
    """Drop each constraint in turn, and leave it out if the others are still refuted."""
    model = model_of(problem)
    minimal = True
    nothing = Functional.total([], model.surfer.size)
    conflict = _used(model.couplings, proof)
    certificate = proof.certificate if proof else None
    for suspect in list(conflict):
        others = tuple(item for item in conflict if item is not suspect)
        if suspect not in conflict or not others:
            continue
        try:
            tried = model.variant(None, nothing, others)
            minimal &= not run.over and not tried.broken(method(tried).chain)
        except Refuted as refuted:
            # A proof that can be checked is worth more than a smaller conflict without one.
            if refuted.proof is None and certificate is not None:
                continue
            conflict = _used(others, refuted.proof)
            certificate = (
                _for_all(model, others, refuted.proof.certificate) if refuted.proof else None
            )
        except NoStrategyError:
            minimal = False
    if certificate is not None and not prove(model, certificate).bound < 0:
        raise AssertionError("a proof that a few constraints conflict must hold for the problem")
    found = {
        item.name: _shortfall(model, conflict, item, method)
        for item in conflict
        if minimal and not run.over
    }
    shortfall = {name: amount for name, amount in found.items() if amount is not None}
    names = tuple(item.name for item in conflict)
    message = _message(problem, names, shortfall, certificate is not None)
    return InfeasibleError(message, names, shortfall, certificate)


def _used(couplings: Sequence[Coupling], proof: Proof | None) -> list[Coupling]:
    """Those that the proof may rest on. A budget can act without a price, by limiting pages."""
    prices = np.ones(len(couplings)) if proof is None else proof.certificate.prices
    return [
        item for item, price in zip(couplings, prices, strict=True) if price or item.excess.tally
    ]


def _for_all(model: Model, some: Sequence[Coupling], certificate: Certificate) -> Certificate:
    """A certificate for some of the couplings as one for the model, with the others unpriced."""
    own = model.variant(None, Functional.total([], model.surfer.size), tuple(some)).terms
    known = dict(zip(own, certificate.tangents, strict=False))
    usual = zip(model.terms, tangents_at(model, model.surfer.present), strict=True)
    of_terms = [known.get(term, other) for term, other in usual]
    of_balls = certificate.tangents[len(own) :]
    certificate = replace(certificate, tangents=(*of_terms, *of_balls))
    prices = dict(zip((item.name for item in some), certificate.prices, strict=True))
    return replace(certificate, prices=np.array([prices.get(r.name, 0.0) for r in model.couplings]))


def _shortfall(
    model: Model, conflict: list[Coupling], item: Coupling, method: Method
) -> float | None:
    """The least excess of one constraint while the rest of the conflict holds."""
    if any(count.kind == "stranded" for _, count in item.excess.tally):
        return None
    others = tuple(other for other in conflict if other is not item)
    signs = (1, -1) if item.equality else (1,)
    for sign in signs:
        objective = Functional.total([(-sign, item.excess)], model.surfer.size)
        try:
            least = -objective.value(method(model.variant(None, objective, others)).chain)
        except (NoStrategyError, Refuted):
            return None
        if least > 0:
            return least
    return None


def _message(
    problem: Problem, conflict: tuple[str, ...], shortfall: dict[str, float], checked: bool
) -> str:
    rows = [
        (
            name,
            repr(problem.constraints[name])[:_SHOWN_CHARACTERS],
            f"misses by {shortfall[name]:.6g}" if name in shortfall else "",
        )
        for name in conflict
    ]
    what = "this constraint" if len(conflict) == 1 else "these constraints together"
    how = "It is proved" if checked else "HiGHS's search, which verify cannot repeat, shows"
    if len(conflict) == 1:
        remedy = "Loosen it"
    elif shortfall:
        remedy = "Loosen any one"
    else:
        remedy = "Loosen some"
    if shortfall:
        remedy += " by that much"
    head = f"the problem is infeasible. {how} that no strategy meets {what}:"
    tail = f"{remedy}, or let the controls change more."
    return "\n".join([head, *columns(rows), tail])
