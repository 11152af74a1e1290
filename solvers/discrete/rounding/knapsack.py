"""The step of rounding: a multiple-choice knapsack problem with elastic constraints.

    maximise    gain·x − penalty·violation
    subject to  effects x − violation ≤ slack,   Σ x ≤ radius,   Σ x ≤ 1 on each page

`x` is binary, but continuous on a page under a weights control.
"""

import numpy as np
import scipy.sparse as sp

from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, Sparse, csr, pattern
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.backends.supervision import supervised
from pr_models.solvers.discrete.candidates import Candidate
from pr_models.solvers.discrete.rounding.neighbourhood import Neighbourhood
from pr_models.solvers.discrete.rounding.row_changes import RowChanges
from pr_models.solvers.discrete.rounding.tuning import TUNING


def choose(
    near: Neighbourhood,
    point: Candidate,
    moves: RowChanges,
    effects: Array,
    gap: float,
    effort: int,
    radius: float = np.inf,
    forced: Array | None = None,
) -> Array:
    """How much of each move to make: at most `radius` moves, and one on each `forced` page."""
    count = len(moves.page)
    if not count:
        return np.zeros(0)
    action_sets = near.model.action_sets
    is_binary = action_sets.rules.discrete[action_sets.rule_of[moves.page]]
    matrix, slack, penalties, is_exact = _linear_constraints(near, point, moves, effects)
    # HiGHS's tolerances are absolute, so the target gap is scaled to about 1. Counts stay integers.
    scale = 1 / min(max(near.run.gap, 1e-7), 1e-3)
    scales = np.where(is_exact, 1.0, scale)
    programme = Programme()
    programme.add_variables("binary", (np.flatnonzero(is_binary),), 0, 1, integer=True)
    programme.add_variables("continuous", (np.flatnonzero(~is_binary),), 0, 1)
    programme.add_variables("violation", (np.arange(len(slack)),))
    column_of_move = np.argsort(np.argsort(~is_binary, kind="stable"))
    amounts = csr(1, np.arange(count), column_of_move, (count, programme.width))
    _limit_moves(programme, amounts, moves.page, radius, forced)
    excess = sp.csr_array(matrix * scales[:, None]) @ amounts - programme["violation"]
    programme.add_rows("excess", (np.arange(len(slack)),), excess, "<=", slack * scales)
    # A small charge on each move excludes the useless ones.
    gains = (scale * effects[0] / near.units[0] - 1e-3) @ amounts
    losses = (30 * penalties * scale / scales) @ programme["violation"]
    programme.cost = sp.csr_array((gains - losses)[None, :])
    settings = {
        "mip_rel_gap": 1e-3,
        "mip_abs_gap": max(0.3, 0.01 * gap * scale) if gap < 1e-2 else 0.3,
        "mip_max_nodes": TUNING.nodes * effort,
        "mip_allow_restart": False,
    }
    with supervised(near.run):
        found = Highs(programme, precise=False, **settings).solve(near.run).point
    chosen = np.zeros(count) if found is None else np.clip(amounts @ found, 0, 1)
    return np.where(is_binary, np.rint(chosen), np.where(chosen > 1e-14, chosen, 0))


def _limit_moves(
    programme: Programme, amounts: Sparse, page: Array, radius: float, forced: Array | None
) -> None:
    count = len(page)
    pages, place = np.unique(page, return_inverse=True)
    on_page = csr(1, place, np.arange(count), (len(pages), count)) @ amounts
    programme.add_rows("one_move", (pages,), on_page, "<=", 1)
    if forced is not None:
        programme.add_rows("forced", (forced,), on_page[np.searchsorted(pages, forced)], ">=", 1)
    total = sp.csr_array(np.ones((1, count))) @ amounts
    programme.add_rows("radius", (), total, "<=", min(radius, count))


def _linear_constraints(
    near: Neighbourhood, point: Candidate, moves: RowChanges, effects: Array
) -> tuple[Array, Array, Array, Array]:
    """`matrix @ x ≤ slack`, with each constraint's penalty, and whether it is exact.

    An equation is two inequalities. Connectivity cuts replace a `reaches` constraint.
    """
    is_linear = [
        all(c.kind != "stranded" for _, c in f.count_terms) for f in near.model.functionals[1:]
    ]
    upper, lower = np.flatnonzero(is_linear), np.flatnonzero(near.equality)
    matrix = effects[1:] / near.units[1:, None]
    slack = -point.values[1:] / near.units[1:]
    links = pattern(point.chain.rows) if near.cuts else None
    exits = [(links @ np.append(~cut[:-1], 0.0))[cut].sum() for cut in near.cuts]
    places = np.append(upper, lower)
    return (
        np.vstack([matrix[upper], -matrix[lower], -near.new_exits(moves, point)]),
        np.concatenate([slack[upper], -slack[lower], np.array(exits) - 1]),
        np.append(near.penalties[places], np.full(len(exits), TUNING.exact_penalty)),
        np.append(near.is_exact[places], np.ones(len(exits), bool)),
    )
