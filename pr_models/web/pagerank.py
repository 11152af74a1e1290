"""PageRank, the transition matrix, and the change of variables between `P` and `ρ`.

The occupation measure of a transition matrix is `ρ_ij = π_i P_ij`. By Proposition 1 of the paper,
this is a bijection between irreducible stochastic matrices and irreducible occupation measures,
with the inverse `P_ij = ρ_ij / Σ_k ρ_ik`. Section 2.1 defines `P` and `π`.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from pr_models.errors import InputError, number
from pr_models.numerics.arrays import Array, Sparse, first_flagged, row_of_entries, scale_rows
from pr_models.web.chain import Surfer
from pr_models.web.graph import Graph, matrices_of

MAX_DENSE_PAGES = 5_000
#: A row of a stochastic matrix may miss 1 by this much, to allow for rounding.
_ROW_SUM_TOLERANCE = 1e-9


def pagerank(
    graph: Graph,
    damping: Any = 0.85,
    teleport: Any = None,
    dangling: Any = None,
    *,
    tolerance: float = 1e-12,
) -> Array:
    """The PageRank `π`, in the order of `graph.names`, with an L1 error of about `tolerance`.

    If `damping` is a table of pages, it is each page's share of the visits in a walk.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> pr.pagerank(web).round(4)
        array([0.4865, 0.4635, 0.05  ])
    """
    surfer = Surfer.on(graph, damping, teleport, dangling)
    rank = surfer.present.solved_rank(number("tolerance", tolerance, 0, 1))
    return rank / rank.sum()


def transition_matrix(
    graph: Graph, damping: Any = 0.85, teleport: Any = None, dangling: Any = None
) -> Array:
    """`P = αS + (1 − α) e z` as a dense array, for graphs of up to 5,000 pages.

    Example:
        >>> pr.transition_matrix(pr.Graph([[0, 1], [1, 0]]), damping=0.8).round(4).tolist()
        [[0.1, 0.9], [0.9, 0.1]]
    """
    surfer = Surfer.on(graph, damping, teleport, dangling)
    if len(graph) > MAX_DENSE_PAGES:
        raise InputError(
            f"P is dense, and the graph has {len(graph):,} pages; the limit is "
            f"{MAX_DENSE_PAGES:,}. Use graph.to_scipy(), or evaluate flow(…) on sets."
        )
    rows = matrices_of(graph).shares.toarray()[:-1]
    follow = rows[:, :-1] + np.outer(rows[:, -1], surfer.dangling)
    alpha = surfer.dampings[:, None]
    return alpha * follow + (1 - alpha) * surfer.teleport


def to_occupation(transitions: Any) -> Array | Sparse:
    """`ρ_ij = π_i P_ij` for a stochastic matrix with one recurrent class, dense or sparse.

    Example:
        >>> pr.to_occupation([[0.5, 0.5], [1, 0]]).round(4).tolist()
        [[0.3333, 0.3333], [0.3333, 0.0]]
    """
    matrix = matrices_of(Graph(transitions)).weights
    sums = matrix.sum(axis=1)
    n = matrix.shape[0]
    row = first_flagged(np.abs(sums - 1) > _ROW_SUM_TOLERANCE)
    if row is not None:
        raise InputError(f"row {row} of P adds up to {sums[row]:.12g}: each must add up to 1.")
    count, labels = connected_components(matrix, connection="strong")
    origins = labels[row_of_entries(matrix)]
    closed = np.setdiff1d(np.arange(count), origins[origins != labels[matrix.indices]])
    if len(closed) > 1:
        raise InputError(f"P has {len(closed)} recurrent classes, so π is not unique: damp it.")
    # With π fixed to 1 on one recurrent state, the balance of the others determines the rest.
    anchor = int(np.argmax(labels == closed[0]))
    rank = np.ones(n)
    rest = np.delete(np.arange(n), anchor)
    if n > 1:
        balance = (sp.eye_array(n - 1) - matrix[rest][:, rest]).T.tocsc()
        rank[rest] = spsolve(balance, matrix[[anchor]][:, rest].toarray().ravel())
    occupation = scale_rows(matrix, np.maximum(rank, 0) / rank.sum())
    return occupation if sp.issparse(transitions) else occupation.toarray()


def to_transitions(occupation: Any) -> Array | Sparse:
    """`P_ij = ρ_ij / Σ_k ρ_ik`, the inverse of `to_occupation`.

    Example:
        >>> pr.to_transitions([[0.2, 0.2], [0.2, 0.4]]).round(4).tolist()
        [[0.5, 0.5], [0.3333, 0.6667]]
    """
    matrix = matrices_of(Graph(occupation)).weights
    rank = matrix.sum(axis=1)
    row = first_flagged(rank == 0)
    if row is not None:
        raise InputError(f"row {row} of ρ is 0, so it says nothing of P there: leave the page out.")
    transitions = scale_rows(matrix, 1 / rank)
    return transitions if sp.issparse(occupation) else transitions.toarray()
