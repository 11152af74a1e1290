"""The actions that are known so far, and the generation of more.

Every method works on listed actions. A state with a polytope or an oracle lists the vertices that
have proved useful, and is asked for better ones until it has none. That is column generation; a
separation oracle is turned into an optimising one by generating rows in HiGHS.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse, csr, pointers, ranges
from pr_models.errors import InputError, within
from pr_models.formulations.markov import lift_polytope
from pr_models.formulations.programme import Programme
from pr_models.linear import both
from pr_models.mdp.actions import Implicit, Oracle, Polytope, Separation
from pr_models.mdp.process import MDP, as_vector
from pr_models.solvers.highs import Highs

MAX_CUTS = 10_000


class Vertices:
    """`coordinates` has a row for each known action, sorted by `state`."""

    def __init__(self, mdp: MDP) -> None:
        self.mdp, self.oracles = mdp, dict[int, Callable[[Array], Array]]()
        self.state, self.moves, self.starts = mdp._state, mdp._transitions, mdp._starts
        self.coordinates = sp.eye_array(len(self.state), format="csr")
        self.known: set[tuple[int, bytes]] = set()
        if mdp._implicit:
            for state, given in mdp._implicit.items():
                with within(f"state {state}"):
                    self.oracles[state] = _oracle(
                        given, int(np.diff(mdp._starts[state : state + 2])[0])
                    )
            listed = ~np.isin(self.state, list(self.oracles))
            self.state, self.coordinates = self.state[listed], self.coordinates[listed]
            self.generate([mdp._rewards])
        self._split()

    def expected(self, values: Array) -> Array:
        """`P v` for each known action."""
        first, second = self.halves
        return np.concatenate(both(lambda: first @ values, lambda: second @ values, self.moves.nnz))

    def best(self, scores: Array) -> Array:
        """The first action with the highest score, in each state."""
        if self.width:
            return self.starts[:-1] + scores.reshape(-1, self.width).argmax(axis=1)
        top = np.flatnonzero(scores == np.maximum.reduceat(scores, self.starts[:-1])[self.state])
        return top[np.searchsorted(self.state[top], np.arange(len(self.mdp)))]

    def rows(self, policy: Array, old: Array | None = None, rows: Sparse | None = None) -> Sparse:
        """The policy's transitions; if few states changed, written over the old policy's."""
        if old is not None and rows is not None:
            changed, starts = np.flatnonzero(policy != old), self.moves.indptr
            lengths = starts[policy[changed] + 1] - starts[policy[changed]]
            if 5 * len(changed) < len(policy) and np.array_equal(
                lengths, np.diff(rows.indptr)[changed]
            ):
                into, source = (
                    ranges(rows.indptr[changed], lengths),
                    ranges(starts[policy[changed]], lengths),
                )
                rows.data[into], rows.indices[into] = (
                    self.moves.data[source],
                    self.moves.indices[source],
                )
                return rows
        return self.moves[policy]

    def of_actions(self, values: Array) -> Array:
        return self.coordinates @ values if self.oracles else values

    def generate(self, objectives: list[Array]) -> bool:
        """Add each implicit state's best vertex for each objective. Was any new?"""
        found = []
        for state, oracle in self.oracles.items():
            own = np.arange(*self.mdp._starts[state : state + 2])
            for objective in objectives:
                with within(f"state {state}"):
                    action = _checked(oracle(objective[own]), self.mdp._transitions[own])
                key = state, (np.round(action, 11) + 0.0).tobytes()
                if key not in self.known:
                    self.known.add(key)
                    found.append((state, csr(action, 0 * own, own, (1, len(self.mdp._state)))))
        if found:
            states = np.append(self.state, [state for state, _ in found])
            order, rows = (
                np.argsort(states, kind="stable"),
                [self.coordinates, *(row for _, row in found)],
            )
            self.state, self.coordinates = states[order], sp.vstack(rows, "csr")[order]
            self.moves, self.starts = (
                moves_of(self.mdp, self.coordinates),
                pointers(np.bincount(self.state)),
            )
            self._split()
        return bool(found)

    def _split(self) -> None:
        counts, moves, half = np.diff(self.starts), self.moves, len(self.state) // 2
        self.width, at = int(counts[0]) * bool((counts == counts[0]).all()), moves.indptr[half]
        self.halves = [
            sp.csr_array((rows, moves.shape[1])) for rows in (half, len(self.state) - half)
        ]
        # Set directly, since the constructor would copy views of less than half an array.
        for part, entries, starts in zip(
            self.halves,
            (slice(at), slice(at, None)),
            (moves.indptr[: half + 1], moves.indptr[half:] - at),
            strict=True,
        ):
            part.data, part.indices, part.indptr = (
                moves.data[entries],
                moves.indices[entries],
                starts,
            )


def moves_of(mdp: MDP, coordinates: Sparse) -> Sparse:
    """The transitions of actions, without what is left of cancelling coordinates."""
    if coordinates.nnz == coordinates.shape[0] and not mdp._implicit:
        return mdp._transitions[coordinates.indices]
    moves = sp.csr_array(coordinates @ mdp._transitions)
    if mdp._implicit:
        moves.data[moves.data < 1e-13] = 0
    moves.eliminate_zeros()
    return moves


def _checked(given: Array, transitions: Sparse) -> Array:
    action = as_vector(given)
    if action.shape != transitions.shape[:1] or not np.isfinite(action).all():
        raise InputError(f"the oracle must return {transitions.shape[0]} finite coordinates.")
    row = action @ transitions
    if row.min() < -1e-9 or abs(row.sum() - 1) > 1e-6:
        raise InputError(
            f"the action {np.round(action, 6).tolist()[:20]} has probabilities that add up to "
            f"{row.sum():.9g}, the least being {row.min():.3g}. Every action must give a "
            f"distribution."
        )
    return action / row.sum()


def _oracle(given: Implicit, size: int) -> Callable[[Array], Array]:
    if isinstance(given, Oracle):
        return given.maximize
    programme = Programme()
    programme.add_variables("a", (np.arange(size),), -np.inf)
    programme.add_variables("one", (), 1, 1)
    polytope = (
        given
        if isinstance(given, Polytope)
        else Polytope(None, None, lower=given.lower, upper=given.upper)
    )
    lift_polytope(programme, "own", polytope, programme["a"], programme["one"])
    highs = Highs(programme, presolve="off")

    def maximize(objective: Array) -> Array:
        highs.set_costs(np.append(1e3 * objective / (np.abs(objective).max() or 1), 0))
        for _ in range(MAX_CUTS):
            answer = highs.solve()
            if answer.status != "optimal" or answer.point is None:
                empty = (
                    "has no action" if answer.status == "infeasible" else "has unbounded actions"
                )
                raise InputError(f"it {empty}: check its inequalities and bounds.")
            cut = given.separate(answer.point[:-1]) if isinstance(given, Separation) else None
            if cut is None:
                return answer.point[:-1]
            normal = as_vector(cut[0])
            if normal.shape != (size,) or not normal @ answer.point[:-1] - cut[1] > -1e-9:
                raise InputError(
                    "the separation oracle returned an inequality that does not cut the point off."
                )
            if normal @ answer.point[:-1] - cut[1] <= 1e-10:
                return answer.point[:-1]
            highs.solver.addRow(
                -np.inf, float(cut[1]), size, np.arange(size, dtype=np.int32), normal
            )
        raise InputError(
            f"the separation oracle still cuts after {MAX_CUTS:,} rows: is its set a polytope?"
        )

    return maximize
