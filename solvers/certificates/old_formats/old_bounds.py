"""The bounds of the certificates that saw budgets in formats 1 and 2."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array
from pr_models.results.certificate import (
    AnchoredCertificate,
    Certificate,
    PricedCertificate,
    shared_fields,
)
from pr_models.solvers.certificates.bellman_bound import bellman_proof, check_shape, linear_model
from pr_models.solvers.certificates.old_formats.anchored import anchored_bound
from pr_models.solvers.certificates.old_formats.priced_budgets import caps_from, priced_relaxation


def old_bound(
    model: Model,
    certificate: AnchoredCertificate | PricedCertificate,
    prove: Callable[[Model, Certificate], float],
) -> float:
    caps: Array = np.ones(model.surfer.size)
    if certificate.earlier is not None:
        caps = caps_from(model, prove(model, replace(certificate.earlier, weight=1.0)))
    if isinstance(certificate, PricedCertificate):
        plain = Certificate(**shared_fields(certificate))
        return bellman_proof(priced_relaxation(model, caps), plain).bound
    model = linear_model(model, certificate)
    check_shape(model, certificate)
    return anchored_bound(model, certificate, caps)
