"""Small linear programmes over the rows of single pages, solved side by side as one."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.model import Model
from pr_models.errors import Error, InputError
from pr_models.formulations.local import alone
from pr_models.numerics.arrays import Array, mask_of
from pr_models.solvers.backends.highs import Highs

#: Scores are scaled to this size, which makes HiGHS's dual tolerance negligible.
_COST = 1e4
#: A share up to this is what HiGHS's rounding leaves of 0.
_ZERO_SHARE = 1e-14


class Polytopes:
    """The best rows of the pages that have inequalities, for which no greedy step exists."""

    def __init__(self, model: Model) -> None:
        action_sets = model.action_sets
        self.pages = mask_of(action_sets.local.owner, len(action_sets.rules.page))
        self.entries = self.pages[action_sets.owner]
        self.action_sets = action_sets.restricted(self.pages)
        lifted = alone(self.action_sets)
        self.flow = lifted.flow
        self.highs = Highs(lifted.programme)
        if self.highs.solve().status == "infeasible":
            raise _empty_polytope(model, self.action_sets)

    def best(self, scores: Array) -> tuple[Array, Array]:
        """The shares of the pages' entries, and the prices of their inequalities."""
        scale = _COST / (np.abs(scores).max() or 1.0)
        self.highs.set_costs(scale * scores @ self.flow)
        answer = self.highs.solve()
        if answer.point is None:
            self.highs.solver.clearSolver()
            answer = self.highs.solve()
        if answer.point is None:
            raise Error("HiGHS failed on the rows under `where`: simplify those constraints.")
        equality = self.action_sets.local.equality
        prices = np.zeros(len(equality))
        prices[~equality] = np.maximum(answer.duals.get("row", 0), 0)
        prices[equality] = answer.duals.get("row_eq", 0)
        shares = self.flow @ answer.point
        return np.where(shares > _ZERO_SHARE, shares, 0), prices / scale


def nearest_rows(action_sets: ActionSets, shares: Array) -> Array:
    """The admissible shares of the entries that are nearest to these, in L1."""
    lifted = alone(action_sets)
    programme = lifted.programme
    keys = (action_sets.entries.source, action_sets.entries.target)
    # Rows add up to 1, so what they gain is half of how far they move.
    programme.add_variables("gained", keys)
    programme.add_rows("gain", keys, lifted.flow - programme["gained"], "<=", shares)
    programme.cost = -sp.csr_array(programme["gained"].sum(axis=0)[None, :])
    point = Highs(programme).solve().point
    if point is None:
        raise Error("HiGHS found no admissible row near the solver's: check the controls' bounds.")
    nearest = lifted.flow @ point
    nearest = np.where(nearest > _ZERO_SHARE, nearest, 0)
    return nearest / action_sets.per_page(nearest)[action_sets.owner]


def _empty_polytope(model: Model, action_sets: ActionSets) -> InputError:
    """Find by bisection a page whose constraints contradict each other."""
    while len(action_sets.rules.page) > 1:
        first = np.arange(len(action_sets.rules.page)) < len(action_sets.rules.page) // 2
        empty = Highs(alone(action_sets.restricted(first)).programme).solve().status == "infeasible"
        action_sets = action_sets.restricted(first if empty else ~first)
    name = model.surfer.graph.names[action_sets.rules.page[0]]
    return InputError(
        f'control {action_sets.rules.control[0] + 1}: no row of page "{name}" meets '
        f"{' and '.join(dict.fromkeys(action_sets.local.text))} within its bounds. Loosen `where`, "
        "or raise freedom."
    )
