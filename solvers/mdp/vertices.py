"""The actions that are known so far, and the generation of more.

Every method works on listed actions. A state with a polytope or an oracle lists the vertices that
have proved useful, and is asked for better ones until it has none. That is column generation.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, within
from pr_models.mdp.actions import Oracle
from pr_models.mdp.process import ROW_TOLERANCE, Process, as_vector
from pr_models.numerics.arrays import Array, Sparse, csr, pointers, ranges
from pr_models.numerics.threads import both
from pr_models.solvers.mdp.oracles import RegionSearch


class Vertices:
    """`coordinates` has a row for each known action, sorted by `state`."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.state = process.state
        self.moves = process.transitions
        self.starts = process.starts
        self.coordinates = sp.eye_array(len(self.state), format="csr")
        self.oracles: dict[int, Callable[[Array], Array]] = {}
        self.searches: dict[int, RegionSearch] = {}
        self._seen: set[tuple[int, bytes]] = set()
        for state, given in process.implicit.items():
            with within(f"state {state}"):
                if not isinstance(given, Oracle):
                    self.searches[state] = RegionSearch(given)
            self.oracles[state] = self.searches.get(state, given).maximize  # type: ignore[union-attr]
        if self.oracles:
            listed = ~np.isin(self.state, list(self.oracles))
            self.state = self.state[listed]
            self.coordinates = self.coordinates[listed]
            self.generate([process.rewards])
        self._prepare()

    def expected(self, values: Array) -> Array:
        """`P v` for each known action."""
        first, second = self._halves
        return np.concatenate(both(lambda: first @ values, lambda: second @ values, self.moves.nnz))

    def highest(self, scores: Array) -> Array:
        return np.maximum.reduceat(scores, self.starts[:-1])

    def best(self, scores: Array) -> Array:
        """The first action with the highest score, in each state."""
        if self._width:
            return self.starts[:-1] + scores.reshape(-1, self._width).argmax(axis=1)
        top = np.flatnonzero(scores == self.highest(scores)[self.state])
        return top[np.searchsorted(self.state[top], np.arange(len(self.process)))]

    def rows(self, policy: Array, old: Array, rows: Sparse) -> Sparse:
        """The policy's transitions; if few states changed, written over the old policy's rows."""
        changed = np.flatnonzero(policy != old)
        starts = self.moves.indptr
        lengths = starts[policy[changed] + 1] - starts[policy[changed]]
        fits = np.array_equal(lengths, np.diff(rows.indptr)[changed])
        if 5 * len(changed) >= len(policy) or not fits:
            return self.moves[policy]
        into = ranges(rows.indptr[changed], lengths)
        source = ranges(starts[policy[changed]], lengths)
        rows.data[into] = self.moves.data[source]
        rows.indices[into] = self.moves.indices[source]
        return rows

    def of_actions(self, values: Array) -> Array:
        return self.coordinates @ values if self.oracles else values

    def generate(self, objectives: list[Array]) -> bool:
        """Add each implicit state's best vertex for each objective. Was any new?"""
        states = []
        rows = []
        for state, oracle in self.oracles.items():
            own = np.arange(*self.process.starts[state : state + 2])
            for objective in objectives:
                with within(f"state {state}"):
                    action = _checked(oracle(objective[own]), self.process.transitions[own])
                key = state, (np.round(action, 11) + 0.0).tobytes()
                if key not in self._seen:
                    self._seen.add(key)
                    states.append(state)
                    rows.append(csr(action, 0 * own, own, (1, len(self.process.state))))
        if states:
            order = np.argsort(np.append(self.state, states), kind="stable")
            self.state = np.append(self.state, states)[order]
            self.coordinates = sp.vstack([self.coordinates, *rows], "csr")[order]
            self.moves = self.process.moves_of(self.coordinates)
            self.starts = pointers(np.bincount(self.state))
            self._prepare()
        return bool(states)

    def _prepare(self) -> None:
        counts = np.diff(self.starts)
        half = len(self.state) // 2
        self._width = int(counts[0]) if (counts == counts[0]).all() else 0
        self._halves = _view(self.moves, 0, half), _view(self.moves, half, len(self.state))


def _view(matrix: Sparse, first: int, end: int) -> Sparse:
    """Some rows. The parts are set directly, since the constructor would copy small views."""
    view = sp.csr_array((end - first, matrix.shape[1]))
    entries = slice(matrix.indptr[first], matrix.indptr[end])
    view.data = matrix.data[entries]
    view.indices = matrix.indices[entries]
    view.indptr = matrix.indptr[first : end + 1] - entries.start
    return view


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
