"""Small linear programmes over the rows of single pages, solved side by side as one."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, mask_of
from pr_models.choices import Choices
from pr_models.errors import Error, InputError
from pr_models.formulations.local import alone
from pr_models.model import Model
from pr_models.solvers.highs import Highs

#: Scores are scaled to this size, which makes HiGHS's dual tolerance negligible.
_COST = 1e4


class Polytopes:
    """The best rows of the pages that have inequalities, for which no greedy step exists."""

    def __init__(self, model: Model) -> None:
        choices = model.choices
        self.pages = mask_of(choices.local.owner, len(choices.rules.page))
        self.entries = self.pages[choices.owner]
        self.choices = choices.restricted(self.pages)
        lifted = alone(self.choices)
        self.flow, self.highs = lifted.flow, Highs(lifted.programme)
        if self.highs.solve().status == "infeasible":
            raise _empty_polytope(model, self.choices)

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
        equality = self.choices.local.equality
        prices = np.zeros(len(equality))
        prices[~equality] = np.maximum(answer.duals.get("row", 0), 0)
        prices[equality] = answer.duals.get("row_eq", 0)
        shares = self.flow @ answer.point
        return np.where(shares > 1e-14, shares, 0), prices / scale


def nearest_rows(choices: Choices, shares: Array) -> Array:
    """The admissible shares of the entries that are nearest to these, in L1."""
    lifted = alone(choices)
    programme, keys = lifted.programme, (choices.entries.source, choices.entries.target)
    # Rows add up to 1, so what they gain is half of how far they move.
    programme.add_variables("gained", keys)
    programme.add_rows("gain", keys, lifted.flow - programme["gained"], "<=", shares)
    programme.cost = -sp.csr_array(programme["gained"].sum(axis=0)[None, :])
    point = Highs(programme).solve().point
    if point is None:
        raise Error("HiGHS found no admissible row near the solver's: check the controls' bounds.")
    nearest = lifted.flow @ point
    nearest = np.where(nearest > 1e-14, nearest, 0)
    return nearest / choices.per_page(nearest)[choices.owner]


def _empty_polytope(model: Model, choices: Choices) -> InputError:
    """Find by bisection a page whose constraints contradict each other."""
    while len(choices.rules.page) > 1:
        first = np.arange(len(choices.rules.page)) < len(choices.rules.page) // 2
        empty = Highs(alone(choices.restricted(first)).programme).solve().status == "infeasible"
        choices = choices.restricted(first if empty else ~first)
    name = model.surfer.graph.names[choices.rules.page[0]]
    return InputError(
        f'control {choices.rules.control[0] + 1}: no row of page "{name}" meets '
        f"{' and '.join(dict.fromkeys(choices.local.text))} within its bounds. Loosen `where`, "
        "or raise freedom."
    )
