"""A bound on the optimum from any vector, by weak duality and the Bellman residual.

Let `T` be the Bellman operator (Proposition 7) for the Lagrangian `objective − Σ λ_k excess_k`
(Proposition 13), with `λ_k ≥ 0` on inequalities. A feasible strategy has a PageRank `π` and

    objective ≤ π·r̄ + constant ≤ π·(T(w) − α S w) + constant
              = (1 − α) z·w + π·(T(w) − w) + constant,

so the optimum is at most `(1 − α) z·w + max_i (T(w) − w)_i + constant`, whatever `w` is. Where the
dampings differ, `x` takes the place of `π`. The bound is then `z·w + ℓ max_i (T(w) − w)_i`, with
`ℓ` the longest expected walk if that residual is positive, and 1 if not.

Every term is rounded upwards by a bound on its floating-point error: a sum of `k` terms errs by
less than `k` times half the machine epsilon times the sum of their magnitudes.
"""

from dataclasses import dataclass, field

import numpy as np

from pr_models.compiled.bellman import Bellman
from pr_models.compiled.count_limits import relaxation
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.linearisation import linearised
from pr_models.compiled.model import Model
from pr_models.errors import VerificationError
from pr_models.numerics.arrays import EPS, Array
from pr_models.results.certificate import Certificate

#: Roundings to allow for beside those that grow with a row's length. NumPy's pairwise sums, which
#: `dot` uses, pass through fewer than 45 additions for any vector that fits in memory.
ROUNDINGS = 64
#: A certificate's numbers must be below this, so that a product of two is finite.
LARGEST_NUMBER = 1e150


@dataclass(frozen=True, eq=False)
class Proof:
    """A certificate and what it proves.

    Attributes:
        excess: for a Bellman step, at least `T(w) − w`.
        allowance: the part of that which is due to rounding.
    """

    certificate: Certificate
    bound: float
    excess: Array = field(default_factory=lambda: np.zeros(0))
    allowance: Array = field(default_factory=lambda: np.zeros(0))


def linear_model(model: Model, certificate: Certificate) -> Model:
    if not model.nonlinear:
        return model
    wanted = len(model.terms) + len(model.action_sets.balls)
    if len(certificate.tangents) != wanted:
        raise VerificationError(f"the certificate needs tangents for {wanted} concave terms.")
    return linearised(model, certificate.tangents)


def bellman_proof(model: Model, certificate: Certificate) -> Proof:
    """In one sweep over the links."""
    model = linear_model(model, certificate)
    if model.needs_binaries:
        model = relaxation(model, with_forced=certificate.weight == 0)
    check_shape(model, certificate)
    surfer, bias = model.surfer, certificate.bias
    reward = model.lagrangian(certificate.prices, certificate.weight)
    with np.errstate(over="ignore", invalid="ignore"):
        excess, allowance = _bellman_excess(model, reward, bias, certificate.row_prices)
        highest = surfer.most_total(float(excess.max()))
        start = model.start_value(bias) if model.teleport is None else model.teleport.ceiling(bias)
        sizes = model.start_value(np.abs(bias)) + reward.constant_size + abs(highest)
        bound = surfer.restart * start + highest + reward.constant
    bound += EPS * (ROUNDINGS + reward.terms) * sizes
    return Proof(certificate, np.inf if np.isnan(bound) else bound, excess, allowance)


def _bellman_excess(
    model: Model, reward: Reward, bias: Array, local_duals: Array
) -> tuple[Array, Array]:
    """An upper bound on `T(w) − w` for each page, and the part of it that allows for rounding."""
    surfer = model.surfer
    action_sets = model.action_sets
    n = surfer.size
    pages, local = action_sets.rules.page, action_sets.local
    size = model.extend(np.abs(bias))
    raised = surfer.extend(bias) + ROUNDINGS * EPS * size
    if model.teleport is not None and model.teleport.steers_jumps:
        raised[n] = model.teleport.ceiling(bias)
    # Relaxing the local inequalities with multipliers can only raise a page's maximum.
    charges = local_duals @ local.matrix if len(local_duals) else None
    best_rows = Bellman(action_sets, reward).best(raised, 0.0, charges)
    step = reward.mean_scores(surfer.links.shares, raised)
    step[pages] = best_rows.ceiling + np.bincount(
        local.owner, local_duals * local.bound, len(pages)
    )
    spread = (surfer.links.shares @ size)[:n]
    spread[pages] = np.abs(step[pages])
    spread[pages] += 2 * np.bincount(local.owner, np.abs(local_duals), len(pages))
    terms = np.diff(surfer.links.shares.indptr)[:n] + reward.terms + ROUNDINGS
    terms[pages] += np.bincount(local.owner, minlength=len(pages))
    used = reward.size
    if reward.by_sign is not None:
        used = np.minimum(used, 2 * reward.gains_times(1) + np.abs(step) + size.max())
    allowance = EPS * terms * (2 * used + size[:n] + spread)
    excess = reward.page + surfer.dampings * step - bias + allowance
    allowance += ROUNDINGS * EPS * spread
    allowance[pages] += np.abs(best_rows.ceiling - best_rows.value)
    return excess, allowance


def check_shape(model: Model, certificate: Certificate) -> None:
    for name, free in (
        ("bias", np.ones(model.surfer.size, bool)),
        ("prices", model.equalities),
        ("row_prices", model.action_sets.local.equality),
    ):
        values = getattr(certificate, name)
        if values.shape != free.shape or not (np.abs(values) < LARGEST_NUMBER).all():
            raise VerificationError(
                f"the certificate needs {len(free):,} finite numbers as {name}."
            )
        if (values[~free] < 0).any():
            raise VerificationError(f"the certificate has negative {name} on an inequality.")
