"""The values of a fixed policy."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab, spsolve

from pr_models.arrays import EPS, Array, Sparse, csr, row_of_entries, with_values
from pr_models.linear import DIRECT_SIZE, Plan, System, components

_PLAIN_STEPS = 150


def discounted(
    moves: Sparse, reward: Array, discount: float, start: Array | None = None, enough: float = 0.0
) -> Array:
    """`v = r + γ P v`, until the residual's spread is at most `enough`, or rounding.

    A residual that is the same everywhere can be removed at once, so a chain that mixes fast needs
    few steps. Any other is left to Gauss–Seidel.
    """
    values = reward if start is None else start
    if discount == 0:
        return reward
    scaled = with_values(moves, discount * moves.data)
    for _ in range(_PLAIN_STEPS // 3 if len(reward) > DIRECT_SIZE else 0):
        for _ in range(3):
            values, before = scaled @ values, values
            values += reward
        residual = values - before
        low, high = residual.min(), residual.max()
        values += discount / (1 - discount) * (low + high) / 2
        if high - low <= max(enough, 64 * EPS * np.abs(values[:1000]).max()):
            return values
    system = System(moves, discount, lambda: Plan.of_labels(components(moves)))
    return system.solve(reward, values, enough=enough * len(reward) / 100)


def average(moves: Sparse, reward: Array) -> tuple[Array, Array]:
    """The gain `P* r`, and the bias `h` with `g + h = r + P h` and `P* h = 0`, for any chain."""
    labels, gain, bias = components(moves), np.zeros(len(reward)), np.zeros(len(reward))
    origins = labels[row_of_entries(moves)]
    passing: Array = np.isin(labels, origins[origins != labels[moves.indices]])
    lasting, passing = np.flatnonzero(~passing), np.flatnonzero(passing)
    _, first, kind = np.unique(labels[lasting], return_index=True, return_inverse=True)
    # In each recurrent class, the first state's bias is set to 0 and its column carries the gain.
    others, size = np.ones(len(lasting)), len(lasting)
    others[first] = 0
    system = _escape(moves, lasting) @ sp.diags_array(others) + csr(
        1, np.arange(size), first[kind], (size, size)
    )
    found, stationary = _solve(system, reward[lasting]), _solve(system.T, 1 - others)
    gain[lasting], found = found[first][kind], found * others
    bias[lasting] = found - np.bincount(kind, stationary * found)[kind]
    if len(passing):
        system, rows = _escape(moves, passing), moves[passing]
        gain[passing] = (
            gain[lasting[0]] if np.ptp(gain[lasting]) == 0 else _solve(system, rows @ gain)
        )
        bias[passing] = _solve(system, reward[passing] - gain[passing] + rows @ bias)
    return gain, bias


def _escape(moves: Sparse, states: Array) -> Sparse:
    """`I − P` on some states. The diagonal is summed from what leaves, which keeps small leaks."""
    away = sp.csr_array(moves - sp.diags_array(moves.diagonal()))[states]
    return sp.diags_array(away @ np.ones(moves.shape[1])) - away[:, states]


def _solve(system: Sparse, rhs: Array) -> Array:
    """Chains that mix fast fill a factorisation in, and those that do not defeat Krylov's
    method."""
    if len(rhs) > 1000:
        with np.errstate(all="ignore"):
            found, _ = bicgstab(
                system,
                rhs,
                np.random.default_rng(0).random(len(rhs)) / len(rhs),
                rtol=1e-14,
                maxiter=500,
            )
            if np.abs(system @ found - rhs).max() <= 1e-12 * np.abs(rhs).max():
                return found
    return np.atleast_1d(spsolve(sp.csc_array(system), rhs)) if rhs.any() else 0 * rhs
