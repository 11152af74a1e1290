"""For which problems each kind of certificate is a proof. Any other pairing is refused.

A checker for one kind rests on assumptions about the problem. Without them it could still run, and
return a number that bounds nothing.
"""

from __future__ import annotations

from collections.abc import Callable

from pr_models.compiled.actions.action_sets import MAX_CHANGED
from pr_models.compiled.actions.roles import UNLIMITED
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.model import Model
from pr_models.errors import VerificationError
from pr_models.results.certificate import (
    AnchoredCertificate,
    Certificate,
    PricedCertificate,
    RatioCertificate,
    TreeCertificate,
)


def check_validity(model: Model, certificate: Certificate, relaxed: bool) -> None:
    """`relaxed` says that the bound is claimed for the relaxation of binary links."""
    if certificate.weight not in (0, 1):
        raise VerificationError("the certificate's weight must be 0 or 1.")
    if type(certificate) not in _VALID_FOR:
        raise VerificationError("the certificate is of no known kind.")
    is_valid, scope = _VALID_FOR[type(certificate)]
    if not is_valid(model, certificate.weight == 1, relaxed):
        raise VerificationError(f"a certificate of this kind holds only for {scope}.")


def _bellman(model: Model, has_objective: bool, relaxed: bool) -> bool:
    return not (has_objective and model.objective.ratios)


def _ratio(model: Model, has_objective: bool, relaxed: bool) -> bool:
    return has_objective and bool(model.objective.ratios)


def _tree(model: Model, has_objective: bool, relaxed: bool) -> bool:
    return model.discrete and not relaxed and _bellman(model, has_objective, relaxed)


def _old_budget(model: Model, has_objective: bool, relaxed: bool) -> bool:
    return has_objective and _tree(model, has_objective, relaxed) and _fits_format_2(model)


def _fits_format_2(model: Model) -> bool:
    """It had no choices, costs, counts by page, `max_changed` or weights of new links."""
    action_sets = model.action_sets
    counting = [functional for functional in model.functionals if functional.tally]
    counts = [count for functional in counting for _, count in functional.tally]
    return (
        model.ties is None
        and all(isinstance(functional, Functional) for functional in counting)
        and all(count.kind != "chosen" and not count.factors for count in counts)
        and bool((action_sets.rules.limits[:, MAX_CHANGED] >= UNLIMITED).all())
        and action_sets.has_unit_weights
    )


_OLD_SCOPE = "a bound on the objective over binary links, in a problem that format 2 can state"
_VALID_FOR: dict[type, tuple[Callable[[Model, bool, bool], bool], str]] = {
    Certificate: (_bellman, "an objective that is no ratio"),
    RatioCertificate: (_ratio, "a bound on a ratio"),
    TreeCertificate: (_tree, "binary links that are not relaxed, and no ratio"),
    PricedCertificate: (_old_budget, _OLD_SCOPE),
    AnchoredCertificate: (_old_budget, _OLD_SCOPE),
}
