"""What a certificate of any kind proves, and the gap that this leaves."""

from dataclasses import replace

import numpy as np

from pr_models.compiled.count_limits import with_page_limits
from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.linearisation import linearised, tangents_at
from pr_models.compiled.model import Model
from pr_models.errors import VerificationError
from pr_models.numerics.arrays import EPS, Array
from pr_models.results.certificate import Certificate, RatioCertificate, TreeCertificate
from pr_models.solvers.certificates.bellman_bound import LARGEST_NUMBER, Proof, bellman_proof
from pr_models.solvers.certificates.old_formats import old_bounds
from pr_models.solvers.certificates.trees.recheck import tree_bound
from pr_models.web.chain import Chain

#: The part of the largest possible bias that is put down to rounding.
_NOISE_OF_LARGEST = 2e-13
#: The noise is never taken to be more than this part of the smallest coefficient.
_NOISE_OF_LEAST = 1e-8


def prove(model: Model, certificate: Certificate, relaxed: bool = False) -> Proof:
    """The bound is +∞ if the certificate's numbers overflow, and never NaN.

    With `relaxed`, it also holds for the relaxation of binary links.
    """
    if certificate.weight not in (0, 1):
        raise VerificationError("the certificate's weight must be 0 or 1.")
    has_objective = certificate.weight == 1
    bounds_a_ratio = has_objective and bool(model.objective.ratios)
    if certificate.is_presolved and not bounds_a_ratio:  # a ratio's parts have their own flags
        model = with_page_limits(model)
    suits_tree = model.discrete and not relaxed and not bounds_a_ratio
    with np.errstate(all="ignore"):
        if type(certificate) is Certificate:
            _require(not bounds_a_ratio, "an objective that is no ratio")
            proof = bellman_proof(model, certificate)
        elif type(certificate) is RatioCertificate:
            _require(bounds_a_ratio, "a bound on a ratio")
            proof = _prove_ratio(model, certificate, relaxed)
        elif type(certificate) is TreeCertificate:
            _require(suits_tree, "binary links that are not relaxed, and no ratio")
            proof = Proof(certificate, tree_bound(model, certificate))
        elif type(certificate) in old_bounds.KINDS:
            _require(has_objective and suits_tree and old_bounds.applies(model), old_bounds.SCOPE)
            proof = Proof(certificate, old_bounds.bound(model, certificate, prove))
        else:
            raise VerificationError("the certificate is of no known kind.")
    return replace(proof, bound=np.inf) if np.isnan(proof.bound) else proof


def _require(is_valid: bool, scope: str) -> None:
    """On another kind of problem, a checker could run and return a number that is no bound."""
    if not is_valid:
        raise VerificationError(f"a certificate of this kind holds only for {scope}.")


def ratio_bound(level: float, excess: float, floor: float) -> float:
    """If `N − γD ≤ excess` and `D ≥ floor > 0`, then `N / D ≤ γ + max(excess, 0) / floor`."""
    return level + (1 + 4 * EPS) * max(excess, 0) / floor + 2 * EPS * abs(level)


def widened(model: Model, part: Model, certificate: Certificate) -> Certificate:
    """A certificate for a model with only some of the constraints, as one for the full model."""
    given = dict(zip(part.couplings, part.by_coupling(certificate.prices), strict=True))
    duals = np.concatenate([[], *(given.get(c, np.zeros(c.size)) for c in model.couplings)])
    if isinstance(certificate, TreeCertificate):
        seen = certificate.seen(part.couplings)
        left_out = np.flatnonzero([item not in seen for item in model.couplings])
        return replace(certificate, prices=duals, left_out=left_out)
    known = dict(zip(part.terms, certificate.tangents, strict=False))
    usual = zip(model.terms, tangents_at(model, model.surfer.present), strict=True)
    of_terms = [known.get(term, other) for term, other in usual]
    of_balls = certificate.tangents[len(part.terms) :]
    return replace(certificate, prices=duals, tangents=(*of_terms, *of_balls))


def marginal_duals(model: Model, certificate: Certificate, chain: Chain) -> Array:
    """The dual values in units of the objective. Those of a ratio refer to `N − γD`."""
    if not model.objective.ratios:
        return certificate.prices
    return certificate.prices / model.ratio.denominator.value(chain)


def certified_model(model: Model, certificate: Certificate) -> Model:
    """The linear model whose optimum a certificate bounds."""
    if isinstance(certificate, RatioCertificate):
        model = model.at_level(certificate.level)
    return linearised(model, certificate.tangents) if model.nonlinear else model


def relative_gap(model: Model, value: float, bound: float) -> float:
    """`|bound − value| / max(|bound|, |value|)`, and 0 where both are 0 up to rounding."""
    larger = max(abs(bound), abs(value))
    if larger <= rounding_noise(model):
        return 0.0
    return 1.0 if np.isinf(larger) else abs(bound - value) / larger


def rounding_noise(model: Model) -> float:
    """Values of the objective below this cannot be told from 0.

    It is negligible beside the smallest coefficient, so a huge penalty cannot hide the rest.
    """
    reward = model.objective.reward
    present = model.surfer.present
    if model.objective.ratios:
        scale = model.ratio.denominator.magnitude(present) or 1
        reward = Reward.total([(1 / scale, model.ratio.numerator)], model.surfer.size)
    weights = [abs(w) * term.unit(present) for w, term in model.objective.concave]
    largest = reward.size.max() + reward.constant_size + sum(weights)
    least = min([reward.least, *weights, *(abs(w) for w, _ in model.objective.count_terms)])
    return min(_NOISE_OF_LARGEST * largest * model.surfer.longest, _NOISE_OF_LEAST * least)


def _prove_ratio(model: Model, certificate: RatioCertificate, relaxed: bool) -> Proof:
    if not abs(certificate.level) < LARGEST_NUMBER:
        raise VerificationError("the certificate's level for the ratio is too large.")
    lowest = Functional(Reward.total([(-1.0, model.ratio.denominator)], model.surfer.size))
    of_denominator = replace(certificate.denominator, weight=1.0)
    floor = -prove(model.variant(objective=lowest), of_denominator, relaxed).bound
    if not floor > 0:
        raise VerificationError("the certificate does not prove that the denominator is positive.")
    proof = prove(model.at_level(certificate.level), certificate.difference, relaxed)
    bound = ratio_bound(certificate.level, proof.bound, floor)
    return replace(proof, certificate=certificate, bound=bound)
