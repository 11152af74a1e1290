"""Mixtures of strategies: the restricted master LP that weighs them, and their transition rows."""

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.inspection import Inspection
from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, Sparse, scale_rows

#: Constraints and costs of about this size make HiGHS's absolute tolerances a few roundings wide.
SCALE = 1e3
#: A mixed share below this is a zero that was rounded.
_ZERO_SHARE = 1e-15


def master_programme(values: Array, size: int, low: Array, high: Array) -> Programme:
    """Maximise `objective − λ·excess`, for the worst multipliers `λ` from `low` to `high`.

    `values` has a row for the objective and one for each excess. Its first `size` columns are
    those of the weights, which add up to 1. Any others are those of free variables.
    """
    programme, count = Programme(), len(low)
    programme.add_variables("weight", (np.arange(size),))
    programme.add_variables("free", (np.arange(values.shape[1] - size),), -np.inf)
    # The excesses above 0, and then those below 0.
    penalties = np.append(high, -low)
    is_soft = np.isfinite(penalties)
    programme.add_variables("beyond", (np.arange(2 * count),), 0, np.where(is_soft, np.inf, 0))
    programme.add_rows("total", (), sp.csr_array(np.full((1, size), SCALE)), "==", SCALE)
    excess = np.hstack([values[1:], -np.eye(count), np.eye(count)])
    programme.add_rows("excess", (np.arange(count),), sp.csr_array(excess), "==")
    programme.cost = sp.csr_array(np.append(values[0], np.where(is_soft, -penalties, 0))[None, :])
    return programme


def mixed_rows(action_sets: ActionSets, parts: list[Sparse], masses: list[Array]) -> Sparse:
    """`S_i = Σ_t m_ti S_ti / Σ_t m_ti`, where `m_ti = θ_t π_ti`: this mixes occupation measures."""
    if len(parts) == 1:
        return parts[0]
    shares = np.array(masses)
    shares[0, shares.sum(axis=0) == 0] = 1
    # Mixing differences leaves a row exactly as it is where all parts agree.
    mixed = parts[0].copy()
    factors = np.zeros(action_sets.size + 1)
    for part, share in zip(parts[1:], (shares / shares.sum(axis=0))[1:], strict=True):
        factors[action_sets.rules.page] = share
        mixed = mixed + scale_rows(part - parts[0], factors)
    mixed.data[mixed.data < _ZERO_SHARE] = 0
    mixed.eliminate_zeros()
    return Inspection(action_sets, mixed).snapped() if action_sets.rules.discrete.any() else mixed
