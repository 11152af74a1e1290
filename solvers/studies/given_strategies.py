"""A strategy from someone's own code, as the rows of a chain."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from pr_models.compiled.actions.roles import JUMP
from pr_models.compiled.model import Model
from pr_models.errors import InputError
from pr_models.files.decoding import read_bytes
from pr_models.io.graphs.detection import read_graph
from pr_models.io.graphs.objects import is_matrix
from pr_models.io.result_reader import read_edits
from pr_models.numerics.arrays import (
    Sparse,
    csr,
    first_flagged,
    per_run,
    row_of_entries,
    sample,
    with_values,
)
from pr_models.solvers.certificates.edits import edited_rows, with_jumps
from pr_models.web.graph import Graph, matrices_of

#: How far the total of a given row may be off by rounding.
_ROW_TOLERANCE = 1e-9
#: What rounding may leave of a transition once teleportation is subtracted.
_ZERO_SHARE = 1e-13
#: The part of a share that rounding may leave once the jump is subtracted.
_CANCELLED = 1e-12
#: A file's header is looked for within this many bytes.
_HEADER_BYTES = 500


def rows_of_strategy(model: Model, given: Any) -> Sparse:
    """A matrix whose rows add up to at most 1 holds shares; any other holds weights."""
    graph, n = model.surfer.graph, model.surfer.size
    if isinstance(given, str | Path) and _lists_changes(Path(given)):
        edits = read_edits(Path(given), graph)
        return edited_rows(graph, edits.source, edits.target, edits.action, edits.share)
    if is_matrix(given):
        shares = _matrix(given, n)
        if shares.sum(axis=1).max() > 1 + _ROW_TOLERANCE:
            return matrices_of(Graph(shares)).shares
        shares.resize((n + 1, n + 1))
        return with_jumps(_without_jumps(model, shares))
    other = given if isinstance(given, Graph) else read_graph(given)
    places = np.append(graph.indices(other.names), n)
    rows = matrices_of(other).shares
    moved = csr(rows.data, places[row_of_entries(rows)], places[rows.indices], (n + 1, n + 1))
    return with_jumps(moved)


def rows_of_transitions(model: Model, given: Any) -> Sparse:
    surfer = model.surfer
    shares = _matrix(given, surfer.size).toarray() - (1 - surfer.damping) * surfer.teleport
    shares[np.abs(shares) < _ZERO_SHARE] = 0
    negative = (shares < 0).any(axis=1)
    wrong_total = np.abs(shares.sum(1) - surfer.damping) > _ROW_TOLERANCE
    page = first_flagged(negative | wrong_total)
    if page is not None:
        raise InputError(
            f'the row of page "{surfer.graph.names[page]}" is not αS + (1 − α)z for any stochastic '
            f"S. If the matrix is S itself, give it as the strategy."
        )
    return rows_of_strategy(model, shares / surfer.damping)


def _lists_changes(path: Path) -> bool:
    """Whether the file's header has an "action" column, as that of `changes.csv` does."""
    if not path.is_file():
        return False
    opening = read_bytes(path)[:_HEADER_BYTES].replace(b"\0", b"")
    header = opening.lower().split(b"\n")[0]
    return b"action" in header


def _matrix(given: Any, n: int) -> Sparse:
    matrix = matrices_of(Graph(given)).weights
    if matrix.shape != (n, n):
        raise InputError(f"the matrix has shape {matrix.shape}, but there are {n:,} pages.")
    return matrix


def _without_jumps(model: Model, shares: Sparse) -> Sparse:
    """The shares less the multiple of `Z` that stands for a jump, on the pages that may jump."""
    n = model.surfer.size
    entries = model.action_sets.entries
    jump = np.append(model.surfer.dangling, 0)
    landing = jump[shares.indices]
    covers = per_run(np.add, 1.0 * (landing > 0), shares.indptr, 0) == np.count_nonzero(jump)
    ratios = np.divide(shares.data, landing, out=np.full(len(landing), np.inf), where=landing > 0)
    part = np.where(covers, per_run(np.minimum, ratios, shares.indptr, 0), 0)
    most = sample(model.fixed, np.arange(n + 1), np.full(n + 1, n))
    most[entries.source[entries.role == JUMP]] = entries.upper[entries.role == JUMP]
    whole = model.action_sets.rules.page[model.action_sets.rules.discrete]
    most[whole] *= part[whole] > 1 - _ROW_TOLERANCE
    left = shares.data - np.minimum(part, most)[row_of_entries(shares)] * landing
    return with_values(shares, np.where(left > _CANCELLED * shares.data, left, 0))
