"""Column generation over implicit action sets, for well-described MDPs (the paper's Theorem 3).

Every method works on listed actions. A state with a polytope or an oracle lists the vertices found
so far, and is asked for better ones until it has none. The paper's proof uses the ellipsoid method
instead, which is polynomial. Generation has no such guarantee, but takes few rounds.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, within
from pr_models.formulations.programme import Answer, Programme
from pr_models.mdp.action_graph import ActionGraph
from pr_models.mdp.actions import Cut, Oracle, Polytope, Region, Separation, as_vector
from pr_models.mdp.compiled import ROW_TOLERANCE, CompiledMDP
from pr_models.numerics.arrays import Array, Sparse, csr, mask_of
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.certificates.mdp.dual_bounds import Multipliers

#: A separation oracle that gives more cuts than this is taken to describe no polytope.
_MOST_CUTS = 10_000
#: The median cost is scaled to this, far above HiGHS's absolute tolerance.
_TYPICAL_COST = 1e4
#: No cost is scaled above this, to stay within HiGHS's range.
_LARGEST_COST = 1e12
#: A cut that is violated by no more than HiGHS's tolerance cannot move its point.
_CUT_TOLERANCE = 1e-10


class Vertices:
    """The `graph` of the known actions, for each of which `coordinates` has a row."""

    def __init__(self, mdp: CompiledMDP) -> None:
        self.mdp = mdp
        self.graph = mdp.graph
        self.coordinates = sp.eye_array(len(mdp.state), format="csr")
        self.oracles: dict[int, Callable[[Array], Array]] = {}
        self.searches: dict[int, RegionSearch] = {}
        self._seen: set[tuple[int, bytes]] = set()
        for state, given in mdp.implicit.items():
            if isinstance(given, Oracle):
                self.oracles[state] = given.maximize
                continue
            with within(f"state {state}"):
                self.searches[state] = RegionSearch(given)
            self.oracles[state] = self.searches[state].maximize
        if self.oracles:
            self.coordinates = self.coordinates[mdp.listed]
            self.graph = ActionGraph(mdp.state[mdp.listed], mdp.transitions[mdp.listed])
            self.generate([mdp.rewards])

    def of_actions(self, values: Array) -> Array:
        return self.coordinates @ values if self.oracles else values

    def weights(self, policy: Array) -> Array:
        """The weight of each coordinate, under a known action for each state."""
        is_taken = mask_of(policy, len(self.graph.state))
        return is_taken @ self.coordinates if self.oracles else is_taken

    def generate(self, objectives: list[Array]) -> bool:
        """Add each implicit state's best vertex for each objective. Was any new?"""
        states = []
        rows = []
        for state, oracle in self.oracles.items():
            own = self.mdp.coordinates_of(state)
            for objective in objectives:
                with within(f"state {state}"):
                    action = _checked(oracle(objective[own]), self.mdp.transitions[own])
                key = state, (np.round(action, 11) + 0.0).tobytes()
                if key not in self._seen:
                    self._seen.add(key)
                    states.append(state)
                    rows.append(csr(action, 0 * own, own, (1, len(self.mdp.state))))
        if states:
            owners = np.append(self.graph.state, states)
            order = np.argsort(owners, kind="stable")
            self.coordinates = sp.vstack([self.coordinates, *rows], "csr")[order]
            self.graph = ActionGraph(owners[order], self.mdp.transitions_of(self.coordinates))
        return bool(states)


class RegionSearch:
    """Optimises over a polytope by HiGHS, and over a separation oracle by cutting planes."""

    def __init__(self, given: Polytope | Separation) -> None:
        self.given = given
        self.region = region = Region.of(given)
        self.cuts: list[Cut] = []
        programme = Programme()
        programme.add_variables("a", (np.arange(len(region.lower)),), region.lower, region.upper)
        for sense, rows in ("<=", ~region.equality), ("==", region.equality):
            keys = (np.flatnonzero(rows),)
            programme.add_rows(sense, keys, region.matrix[rows], sense, region.bound[rows])
        self.highs = Highs(programme, presolve="off")

    def maximize(self, objective: Array) -> Array:
        status, point, _ = self._solve(objective)
        if point is None:
            fault = "has no action" if status == "infeasible" else "has unbounded actions"
            raise InputError(f"it {fault}: check its inequalities and bounds.")
        # What is left of a coordinate that should be 0 would count as a possible transition.
        return np.where(np.abs(point) > 1e-14 * np.abs(point).max(), point, 0)

    def multipliers(self, objective: Array) -> Multipliers | None:
        """Those that prove the maximum; None if there is none."""
        _, point, scale = self._solve(objective)
        if point is None:
            return None
        duals = np.array(self.highs.solver.getSolution().row_dual) / scale
        is_free = np.append(self.region.equality, np.zeros(len(self.cuts), bool))
        return Multipliers(np.where(is_free, duals, np.maximum(duals, 0)), tuple(self.cuts))

    def _solve(self, objective: Array) -> tuple[str, Array | None, float]:
        sizes = np.abs(objective[objective != 0]) if objective.any() else np.ones(1)
        typical = np.sort(sizes)[(len(sizes) - 1) // 2]
        preferred = min(_TYPICAL_COST / typical, _LARGEST_COST / sizes.max())
        # If HiGHS fails on costs so far apart, the smallest are given up.
        for scale in (preferred, _TYPICAL_COST / sizes.max()):
            self.highs.set_costs(scale * objective)
            answer = self._with_cuts()
            if answer.status == "optimal":
                return answer.status, answer.point, scale
            self.highs.solver.clearSolver()
        return answer.status, None, scale

    def _with_cuts(self) -> Answer:
        for _ in range(_MOST_CUTS):
            answer = self.highs.solve()
            point = answer.point if answer.status == "optimal" else None
            if point is None or not self._cut_off(point):
                return answer
        raise InputError(
            f"the separation oracle goes on after {_MOST_CUTS:,} cuts: is its set a polytope?"
        )

    def _cut_off(self, point: Array) -> bool:
        cut = self.given.separate(point) if isinstance(self.given, Separation) else None
        if cut is None:
            return False
        normal = as_vector(cut[0])
        bound = float(cut[1])
        if normal.shape != point.shape or not normal @ point - bound > -10 * _CUT_TOLERANCE:
            raise InputError(
                "the separation oracle returned an inequality that does not cut the point off."
            )
        if normal @ point - bound <= _CUT_TOLERANCE:
            return False
        self.cuts.append((normal, bound))
        columns = np.arange(len(point), dtype=np.int32)
        self.highs.solver.addRow(-np.inf, bound, len(point), columns, normal)
        return True


def _checked(given: Array, transitions: Sparse) -> Array:
    action = as_vector(given)
    if action.shape != transitions.shape[:1] or not np.isfinite(action).all():
        raise InputError(f"the oracle must return {transitions.shape[0]} finite coordinates.")
    row = action @ transitions
    if row.min() < -1e-9 or abs(row.sum() - 1) > ROW_TOLERANCE:
        raise InputError(
            f"the action {np.round(action, 6).tolist()[:20]} has probabilities that add up to "
            f"{row.sum():.9g}, the least being {row.min():.3g}. Every action must give a "
            f"distribution."
        )
    return action / row.sum()
