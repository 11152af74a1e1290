"""A small MILP that picks at most one move for each page, on their first-order effects."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, csr, pattern
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.backends.supervision import supervised
from pr_models.solvers.discrete.candidates import Candidate
from pr_models.solvers.discrete.rounding.neighbourhood import EXACT_PENALTY, Neighbourhood
from pr_models.solvers.discrete.rounding.row_changes import RowChanges


def choose(
    near: Neighbourhood,
    point: Candidate,
    moves: RowChanges,
    effects: Array,
    *,
    radius: float,
    gap: float,
    effort: int,
    forced: Array | None = None,
) -> Array:
    """How much of each move to make: at most `radius` moves, and one on each `forced` page.

    Constraints may be passed at a penalty, so that an infeasible point can still move closer.
    """
    count = len(moves.page)
    rules = near.model.action_sets.rules
    if not count:
        return np.zeros(0)
    links = pattern(point.chain.rows) if near.cuts else None
    ways_out = [(links @ np.append(~cut[:-1], 0.0))[cut].sum() for cut in near.cuts]
    stranded = np.array(
        [any(c.kind == "stranded" for _, c in f.tally) for f in near.model.functionals[1:]], bool
    )
    table = effects[1:] / near.units[1:, None]
    room = -point.values[1:] / near.units[1:]
    table = np.vstack([table[~stranded], -table[near.equality], -near.escapes(moves, point)])
    room = np.concatenate([room[~stranded], -room[near.equality], np.array(ways_out) - 1])
    for_cuts = np.full(len(near.cuts), EXACT_PENALTY)
    penalties = np.concatenate([near.penalties[~stranded], near.penalties[near.equality], for_cuts])
    is_cut = np.ones(len(near.cuts), bool)
    is_exact = np.concatenate([near.exact[~stranded], near.exact[near.equality], is_cut])
    # Magnified so that the gap that is asked for is about 1. Rows that count links need no more.
    scale = 1 / min(max(near.run.gap, 1e-7), 1e-3)
    sizes = np.where(is_exact, 1.0, scale)
    whole = rules.discrete[near.model.action_sets.rule_of[moves.page]]
    programme = Programme()
    programme.add_variables("whole", (np.flatnonzero(whole),), 0, 1, integer=True)
    programme.add_variables("part", (np.flatnonzero(~whole),), 0, 1)
    programme.add_variables("passed", (np.arange(len(room)),))
    amounts = sp.vstack([programme["whole"], programme["part"]], "csr")[
        np.argsort(np.argsort(~whole, kind="stable"))
    ]
    pages, page = np.unique(moves.page, return_inverse=True)
    on_page = csr(1, page, np.arange(count), (len(pages), count)) @ amounts
    programme.add_rows("one", (pages,), on_page, "<=", 1)
    if forced is not None:
        programme.add_rows("some", (forced,), on_page[np.searchsorted(pages, forced)], ">=", 1)
    programme.add_rows(
        "few", (), sp.csr_array(np.ones((1, count))) @ amounts, "<=", min(radius, count)
    )
    passed = sp.csr_array(table * sizes[:, None]) @ amounts - programme["passed"]
    programme.add_rows("excess", (np.arange(len(room)),), passed, "<=", room * sizes)
    gains = (scale * effects[0] / near.units[0] - 1e-3) @ amounts
    programme.cost = sp.csr_array(
        (gains - (30 * penalties * scale / sizes) @ programme["passed"])[None, :]
    )
    is_near_optimum = gap < 1e-2
    settings = {
        "mip_rel_gap": 1e-3,
        "mip_abs_gap": max(0.3, 0.01 * gap * scale) if is_near_optimum else 0.3,
        "mip_max_nodes": 40 * effort,
        "mip_allow_restart": False,
    }
    with supervised(near.run):
        found = Highs(programme, precise=False, **settings).solve(near.run).point
    chosen = np.zeros(count) if found is None else np.clip(amounts @ found, 0, 1)
    return np.where(whole, np.rint(chosen), np.where(chosen > 1e-14, chosen, 0))
