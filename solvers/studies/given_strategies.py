"""A strategy from someone's own code, as transition rows."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.roles import JUMP
from pr_models.compiled.model import Model
from pr_models.errors import InputError, within
from pr_models.files.decoding import read_bytes
from pr_models.io.graphs.detection import read_graph
from pr_models.io.graphs.objects import is_matrix
from pr_models.io.result_reader import read_edits
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    csr,
    first_flagged,
    per_run,
    row_of_entries,
    sample,
    scale_rows,
    with_values,
)
from pr_models.solvers.certificates.admissibility import TOLERANCE
from pr_models.solvers.certificates.edits import edited_rows, with_jumps
from pr_models.solvers.studies.diagnosis import rounding_steps
from pr_models.web.graph import Graph, matrices_of, square_matrix

#: How far the total of a given row may be off by rounding.
_ROW_TOLERANCE = 1e-9
#: What rounding may leave of a transition once teleportation is subtracted.
_ZERO_SHARE = 1e-13
#: The part of a share that rounding may leave once the jump is subtracted.
_CANCELLED = 1e-12
#: A file's header is looked for within this many bytes.
_HEADER_BYTES = 500


def given_rows(model: Model, strategy: Any, transitions: Any) -> Sparse | None:
    """From whichever of the two is given."""
    with within("strategy"):
        if transitions is not None:
            return rows_of_transitions(model, transitions)
        return None if strategy is None else rows_of_strategy(model, strategy)


def rows_of_strategy(model: Model, given: Any) -> Sparse:
    """A matrix whose rows add up to at most 1 holds shares; any other holds weights."""
    graph = model.surfer.graph
    n = model.surfer.size
    if isinstance(given, str | Path) and _lists_changes(Path(given)):
        return edited_rows(graph, *read_edits(Path(given), graph))
    if is_matrix(given):
        shares = _matrix(given, n)
        if shares.sum(axis=1).max() > 1 + _ROW_TOLERANCE:
            return _without_noise(model, matrices_of(Graph(shares)).shares)
        shares = csr(shares.data, row_of_entries(shares), shares.indices, (n + 1, n + 1))
        return _without_noise(model, with_jumps(_without_jumps(model, shares)))
    other = given if isinstance(given, Graph) else read_graph(given)
    places = np.append(graph.indices(other.names), n)
    rows = matrices_of(other).shares
    moved = csr(rows.data, places[row_of_entries(rows)], places[rows.indices], (n + 1, n + 1))
    return _without_noise(model, with_jumps(moved))


def rows_of_transitions(model: Model, given: Any) -> Sparse:
    surfer = model.surfer
    surfer.check_one_damping("a matrix of transitions", "Give the shares S as the strategy.")
    matrix = _matrix(given, surfer.size).toarray()
    shares = _link_part(model, matrix, surfer.damping)
    page = first_flagged((shares < 0).any(axis=1) | (np.abs(shares.sum(1) - 1) > _ROW_TOLERANCE))
    if page is not None:
        raise InputError(
            f'the row of page "{surfer.graph.names[page]}" is not αS + (1 − α)z for any stochastic '
            f"S. {_why_no_transitions(model, matrix)}"
        )
    return rows_of_strategy(model, shares)


def cause_of_rows(
    model: Model, strategy: Any, transitions: Any, is_admissible: Callable[[Sparse], bool]
) -> str | None:
    """The usual slip without which an inadmissible matrix would be admissible."""
    given = strategy if transitions is None else transitions
    if not is_matrix(given):
        return None
    matrix = _matrix(given, model.surfer.size)
    used = _damping_in(model, matrix) if model.surfer.has_one_damping else None
    if used is not None:
        alpha = model.surfer.damping
        shares = _link_part(model, matrix.toarray(), used)
        if is_admissible(rows_of_strategy(model, shares)):
            if abs(used - alpha) > _ROW_TOLERANCE:
                return f"the matrix is a P with the damping {used:.6g}, not {alpha:g}."
            return "P is given as S: the matrix includes teleportation. Give it as transitions."
    if transitions is None and is_admissible(rows_of_strategy(model, matrix.T)):
        return "the matrix is transposed: a row, not a column, must hold a page's links."
    step = rounding_steps(matrix.data).max(initial=0)
    rescaled = with_values(matrix, matrix.data / matrix.sum(axis=1)[row_of_entries(matrix)])
    is_near = step and np.abs(rescaled.data - matrix.data).max(initial=0) <= step
    if transitions is None and is_near and is_admissible(rows_of_strategy(model, rescaled)):
        return f"the shares are rounded to steps of {step:.1g}. Give all their digits."
    return None


def _link_part(model: Model, transitions: Array, damping: float) -> Array:
    """`S`, from `P = αS + (1 − α) e z`."""
    shares = transitions - (1 - damping) * model.surfer.teleport
    return np.where(np.abs(shares) < _ZERO_SHARE, 0, shares) / damping


def _damping_in(model: Model, matrix: Sparse) -> float | None:
    """If every row holds a multiple of `z`, the damping that leaves the least such multiple."""
    teleport = model.surfer.teleport
    is_full = matrix.nnz >= len(teleport) * np.count_nonzero(teleport)
    if not is_full or np.abs(matrix.sum(axis=1) - 1).max() > _ROW_TOLERANCE:
        return None
    least = (matrix.toarray()[:, teleport > 0] / teleport[teleport > 0]).min()
    return float(1 - least) if _ROW_TOLERANCE < least < 1 else None


def _why_no_transitions(model: Model, matrix: Array) -> str:
    damping = model.surfer.damping
    step = rounding_steps(matrix).max()
    # Rounded entries hide a stochastic S if their lower limits leave room for one, and their upper
    # limits fill it.
    lower = _link_part(model, matrix - step / 2, damping)
    upper = _link_part(model, matrix + step / 2, damping)
    can_fit = (np.maximum(lower, 0).sum(axis=1) <= 1).all()
    if step and can_fit and (upper >= 0).all() and (upper.sum(axis=1) >= 1).all():
        return f"Its entries are rounded to steps of {step:.1g}: give all their digits."
    used = _damping_in(model, sp.csr_array(matrix))
    if used is not None:
        return f"It is one with the damping {used:.6g}, not {damping:g}."
    has_stochastic_columns = np.abs(matrix.sum(axis=0) - 1).max() <= _ROW_TOLERANCE
    if has_stochastic_columns and (_link_part(model, matrix.T, damping) >= 0).all():
        return "Its columns add up to 1, so it is transposed."
    return "If the matrix is S itself, give it as the strategy."


def _without_noise(model: Model, rows: Sparse) -> Sparse:
    """Solvers leave shares like 4e-18 where they mean none. A link that is as small now stays."""
    is_tiny = rows.data < TOLERANCE
    if not is_tiny.any():
        return rows
    present = sample(model.surfer.links.shares, row_of_entries(rows), rows.indices)
    is_noise = is_tiny & ~np.isclose(rows.data, present, rtol=0.5, atol=0)
    kept = csr(np.where(is_noise, 0, rows.data), row_of_entries(rows), rows.indices, rows.shape)
    totals = kept.sum(axis=1)
    return scale_rows(kept, rows.sum(axis=1) / np.where(totals > 0, totals, 1))


def _lists_changes(path: Path) -> bool:
    """Whether the file's header has an "action" column, as that of `changes.csv` does."""
    if not path.is_file():
        return False
    opening = read_bytes(path)[:_HEADER_BYTES].replace(b"\0", b"")
    header = opening.lower().split(b"\n")[0]
    return b"action" in header


def _matrix(given: Any, n: int) -> Sparse:
    matrix = square_matrix(given).copy()
    matrix.data[(matrix.data < 0) & (matrix.data > -TOLERANCE)] = 0
    matrix = matrices_of(Graph(matrix)).weights
    if matrix.shape != (n, n):
        raise InputError(f"the matrix has shape {matrix.shape}, but there are {n:,} pages.")
    return matrix


def _without_jumps(model: Model, shares: Sparse) -> Sparse:
    """The shares less the multiple of `Z` that stands for a jump, on the pages that may jump."""
    n = model.surfer.size
    entries = model.action_sets.entries
    jump = np.append(model.surfer.dangling, 0)
    landing = jump[shares.indices]
    covered = per_run(np.add, (landing > 0).astype(float), shares.indptr, 0)
    covers = covered == np.count_nonzero(jump)
    ratios = np.divide(shares.data, landing, out=np.full(len(landing), np.inf), where=landing > 0)
    part = np.where(covers, per_run(np.minimum, ratios, shares.indptr, 0), 0)
    most = sample(model.fixed, np.arange(n + 1), np.full(n + 1, n))
    most[entries.source[entries.role == JUMP]] = entries.upper[entries.role == JUMP]
    discrete = model.action_sets.rules.page[model.action_sets.rules.discrete]
    most[discrete] = np.where(part[discrete] > 1 - _ROW_TOLERANCE, most[discrete], 0)
    left = shares.data - np.minimum(part, most)[row_of_entries(shares)] * landing
    return with_values(shares, np.where(left > _CANCELLED * shares.data, left, 0))
