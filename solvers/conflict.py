"""Why a problem is infeasible: a minimal set of constraints that conflict, and by how much."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pr_models.errors import InfeasibleError, NoStrategyError
from pr_models.forms import Form
from pr_models.model import Model, Requirement
from pr_models.problem import Problem
from pr_models.report.text import columns
from pr_models.solvers.certificates.bound import Proof, prove
from pr_models.solvers.run import Outcome, Refuted, Run

#: Solves a model, or raises `Refuted`.
Method = Callable[[Model], Outcome]


def explain_refusal(problem: Problem, proof: Proof, method: Method, run: Run) -> InfeasibleError:
    """Drop each constraint in turn, and leave it out if the others are still refuted."""
    model, names = problem._model, list(problem.constraints)
    nothing = Form.total([], model.surfer.size)
    conflict, minimal = _used(model.requirements, proof), True
    prices = dict(zip(names, proof.certificate.prices, strict=True))
    for suspect in list(conflict):
        others = tuple(item for item in conflict if item is not suspect)
        if suspect not in conflict or not others:
            continue
        try:
            tried = replace(model, objective=nothing, requirements=others)
            minimal &= not run.over and not tried.broken(method(tried).chain)
        except Refuted as refuted:
            assert refuted.proof is not None
            proof, conflict = refuted.proof, _used(others, refuted.proof)
            prices = dict(
                zip((item.name for item in others), proof.certificate.prices, strict=True)
            )
        except NoStrategyError:
            minimal = False
    certificate = replace(
        proof.certificate, prices=np.array([prices.get(name, 0) for name in names])
    )
    if not prove(model, certificate).bound < 0:
        raise AssertionError("a proof that a few constraints conflict must hold for the problem")
    shortfall = {
        item.name: _shortfall(model, conflict, item, prices[item.name], method)
        for item in (conflict if minimal and not run.over else ())
    }
    found = tuple(item.name for item in conflict)
    return InfeasibleError(_message(problem, found, shortfall), found, shortfall, certificate)


def _used(requirements: Sequence[Requirement], proof: Proof) -> list[Requirement]:
    return [
        item for item, price in zip(requirements, proof.certificate.prices, strict=True) if price
    ]


def _shortfall(
    model: Model, conflict: list[Requirement], item: Requirement, price: float, method: Method
) -> float:
    """The least excess of one constraint while the rest of the conflict holds."""
    objective = Form.total([(-np.sign(price), item.excess)], model.surfer.size)
    others = tuple(other for other in conflict if other is not item)
    return -objective.value(method(replace(model, objective=objective, requirements=others)).chain)


def _message(problem: Problem, conflict: tuple[str, ...], shortfall: dict[str, float]) -> str:
    rows = [
        (
            name,
            repr(problem.constraints[name])[:120],
            f"misses by {shortfall[name]:.6g}" if shortfall else "",
        )
        for name in conflict
    ]
    what = "this constraint" if len(conflict) == 1 else "these constraints together"
    remedy = "Loosen it by that much" if len(conflict) == 1 else "Loosen any one by that much"
    remedy = remedy if shortfall else "Not all of them need be at fault; loosen some"
    head = f"the problem is infeasible. It is proved that no strategy meets {what}:"
    return "\n".join([head, *columns(rows), f"{remedy}, or let the controls change more."])
