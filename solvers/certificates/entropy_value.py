"""`−Σ ρ_ij log(ρ_ij / μ_ij)` for the checker, with `ρ_ij = π_i P_ij` and no `n²` terms."""

from typing import Any

import numpy as np

from pr_models.numerics.arrays import Array, Sparse, keep_rows, row_of_entries, sample
from pr_models.numerics.packed import FixedMatrix
from pr_models.web.chain import Chain, Surfer
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import Pages, page_mask
from pr_models.web.values import link_entries


def entropy_value(
    surfer: Surfer, rows: Sparse, rank: Array, pages: Pages, reference: Any
) -> tuple[float, float]:
    """The value, and what it would be if its two logarithms did not cancel."""
    mass = np.where(page_mask(surfer.graph, pages), rank, 0)
    own = _mean_log(surfer, rows, mass, rows, rank)
    if isinstance(reference, Graph):
        shares = matrices_of(reference).shares
        other = _mean_log(surfer, rows, mass, shares, Chain(surfer, FixedMatrix(shares)).rank)
    elif not isinstance(reference, str):
        source, target, values = link_entries(surfer.graph, reference)
        other = (mass[source] * _transitions(surfer, rows, source, target) * np.log(values)).sum()
    elif reference == "current":
        other = _mean_log(surfer, rows, mass, surfer.links.shares, surfer.present.rank)
    else:
        other = 0.0
    return float(other - own), float(abs(other) + abs(own))


def _mean_log(
    surfer: Surfer, rows: Sparse, mass: Array, other_rows: Sparse, other_rank: Array
) -> float:
    """`Σ_ij mass_i P_ij log(π'_i P'_ij)`, where `P'` and `π'` belong to the other rows.

    Each row of `P'` is first taken without its links. The links then correct their own terms.
    """
    alpha, size = surfer.damping, surfer.size
    jump = _jump_shares(rows)
    other_jump = _jump_shares(other_rows)
    total = (mass * _log(other_rank)).sum()

    def arrivals(leaving: Array) -> Array:
        landed = alpha * (leaving * jump).sum() * surfer.dangling
        landed += (1 - alpha) * leaving.sum() * surfer.teleport
        return landed + alpha * (np.append(leaving, 0) @ rows)[:size]

    if np.array_equal(surfer.dangling, surfer.teleport):
        # Without its links, every row is then a multiple of z.
        total += (arrivals(mass) * _log(surfer.teleport)).sum()
        log_multiple = np.log(1 - alpha + alpha * other_jump)
        total += arrivals(mass * log_multiple)[surfer.teleport > 0].sum()
    else:
        for share in np.unique(other_jump[mass > 0]):
            unlinked = _without_links(surfer, share, np.arange(size))
            total += (arrivals(np.where(other_jump == share, mass, 0)) * _log(unlinked)).sum()

    links = keep_rows(other_rows, np.append(mass > 0, False))[:, :size]
    source = row_of_entries(links)
    target = links.indices
    unlinked = _without_links(surfer, other_jump[source], target)
    correction = _log(unlinked + alpha * links.data) - _log(unlinked)
    return total + (mass[source] * _transitions(surfer, rows, source, target) * correction).sum()


def _transitions(surfer: Surfer, rows: Sparse, source: Array, target: Array) -> Array:
    unlinked = _without_links(surfer, _jump_shares(rows)[source], target)
    return unlinked + surfer.damping * sample(rows, source, target)


def _without_links(surfer: Surfer, jump_share: Array | float, target: Array) -> Array:
    teleported = (1 - surfer.damping) * surfer.teleport[target]
    return teleported + surfer.damping * jump_share * surfer.dangling[target]


def _jump_shares(rows: Sparse) -> Array:
    return rows[:-1, [-1]].toarray()[:, 0]


def _log(values: Array) -> Array:
    """With 0 for 0, which is always multiplied by a mass of 0."""
    return np.log(np.where(values > 0, values, 1))
