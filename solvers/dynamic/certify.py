"""Certificates from a method's bias and multipliers."""

import numpy as np

from pr_models.compiled.bellman import Bellman
from pr_models.numerics.arrays import Array
from pr_models.results.certificate import Certificate
from pr_models.solvers.certificates.bellman_bound import Proof
from pr_models.solvers.certificates.bound import prove, relative_gap
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Refuted

#: The bias is solved for to at least this gap, however loose the run's is.
_LOOSEST_GAP = 1e-8


def first_proof(dynamic: DynamicProgramme, bias: Array, duals: Array, weight: float = 1.0) -> Proof:
    """The bound that this bias and these multipliers prove. `weight` is that of the objective."""
    model = dynamic.model
    row_duals = np.zeros(0)
    duals = np.where(model.equalities, duals, np.maximum(duals, 0)) + 0.0
    if dynamic.polytopes is not None:
        bellman = Bellman(model.action_sets, model.lagrangian(duals, weight))
        row_duals = dynamic.greedy(bellman, model.extend(bias)).row_duals
    return prove(model, Certificate(bias, duals, row_duals, weight))


def tightened(dynamic: DynamicProgramme, proof: Proof, value: float) -> Proof:
    """A proof with the same multipliers whose bound is within the gap of `value`, if one is found.

    The bound includes the largest residual, and on a page with many links rounding alone can make
    that exceed the gap. So the bias is solved for again, with each page's rounding allowance added
    to its reward. An allowance then enters the bound only in proportion to the page's rank.
    """
    model, run, given = dynamic.model, dynamic.run, proof.certificate
    for _ in range(2):
        is_close = given.weight and relative_gap(model, value, proof.bound) <= run.gap / 2
        if run.over or is_close or proof.bound < value:
            break
        reward = model.lagrangian(given.prices, given.weight)
        start = model.extend(proof.certificate.bias)
        gap = min(run.gap, _LOOSEST_GAP)
        found = dynamic.policy_iteration(reward, gap, start, margin=2 * proof.allowance)
        other = first_proof(dynamic, found.bias[:-1], given.prices, given.weight)
        if not other.bound < proof.bound:
            break
        proof = other
    return proof


def try_to_refute(dynamic: DynamicProgramme, bias: Array, duals: Array) -> None:
    """Raise `Refuted` if these give a Farkas certificate: a negative bound with no objective."""
    proof = tightened(dynamic, first_proof(dynamic, bias, duals, weight=0.0), 0.0)
    if proof.bound < 0:
        raise Refuted(proof)
