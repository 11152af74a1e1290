"""For which problems each kind of certificate is a proof. Any other pairing is refused.

A checker for one kind rests on assumptions about the problem. Without them it could still run, and
return a number that bounds nothing.
"""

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
    has_objective = certificate.weight == 1
    bounds_a_ratio = has_objective and bool(model.objective.ratios)
    suits_tree = model.discrete and not relaxed and not bounds_a_ratio
    kind = type(certificate)
    if kind is Certificate:
        _require(not bounds_a_ratio, "an objective that is no ratio")
    elif kind is RatioCertificate:
        _require(bounds_a_ratio, "a bound on a ratio")
    elif kind is TreeCertificate:
        _require(suits_tree, "binary links that are not relaxed, and no ratio")
    elif kind in (PricedCertificate, AnchoredCertificate):
        scope = "a bound on the objective over binary links, in a problem that format 2 can state"
        _require(has_objective and suits_tree and _fits_format_2(model), scope)
    else:
        raise VerificationError("the certificate is of no known kind.")


def _require(is_valid: bool, scope: str) -> None:
    if not is_valid:
        raise VerificationError(f"a certificate of this kind holds only for {scope}.")


def _fits_format_2(model: Model) -> bool:
    """It had no choices, costs, counts by page, `max_changed`, weights of new links or goals."""
    action_sets = model.action_sets
    counting = [functional for functional in model.functionals if functional.count_terms]
    counts = [count for functional in counting for _, count in functional.count_terms]
    return (
        model.ties is None
        and model.surfer.has_one_damping
        and all(isinstance(functional, Functional) for functional in counting)
        and all(count.kind != "chosen" and not count.factors for count in counts)
        and bool((action_sets.rules.limits[:, MAX_CHANGED] >= UNLIMITED).all())
        and action_sets.has_unit_weights
    )
