"""A Markov decision process, compiled to one table of the coordinates of all states' actions."""

from __future__ import annotations

from typing import Any
from uuid import uuid4

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.mdp.actions import Implicit
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    first_flagged,
    pointers,
    row_of_entries,
    scale_rows,
)

#: How far a row may be from adding up to 1. It is then normalised.
ROW_TOLERANCE = 1e-6
#: A probability below this fraction of the terms that cancelled in it is rounding error.
_CANCELLATION = 1e-13
#: With the implicit action sets, these attributes say all that a process is.
_STATED = (
    "state",
    "action",
    "rewards",
    "transitions",
    "constraints",
    "minimize",
    "initial",
    "episode_ends",
)


class Process:
    """A coordinate is a listed action, or one dimension of the actions of an `implicit` state.

    `state`, `action`, `rewards` and the rows of `transitions` have one item for each coordinate,
    sorted by state; `starts` says where each state's begin. A process made from a PageRank problem
    brings that problem's `constraints` and its sense. If a last state was added for the end of
    an episode, `episode_ends` lists the states that it stands for. A process from a file brings
    the flags of its `initial` states.
    """

    episode_ends: Array = np.zeros(0, int)
    initial: Array | None = None

    def __init__(
        self,
        state: Array,
        action: Array,
        table: Sparse,
        reward: Array,
        implicit: dict[int, Implicit] | None = None,
    ) -> None:
        self.implicit = implicit or {}
        self._origin = uuid4()  # which its copies share
        self.minimize = False
        self.constraints: dict[str, tuple[Array, bool]] = {}  # costs, and whether "=="
        listed = ~np.isin(state, list(self.implicit))
        order = np.lexsort((action, state))
        ruled_out = listed & (reward == -np.inf)
        order = order[~ruled_out[order]]
        self._given = len(state)
        self._order = order
        self.state = state[order]
        self.action = action[order]
        self.rewards = reward[order]
        table = sp.csr_array(table[order])
        listed = listed[order]
        counts = np.bincount(self.state, minlength=table.shape[1])
        empty = first_flagged(counts == 0)
        if empty is not None:
            raise InputError(f"state {empty} has no action: give it one, such as staying put.")
        self.starts = pointers(counts)
        repeated = (np.diff(self.state) == 0) & (np.diff(self.action) == 0)
        self._refuse(np.append(False, repeated), "is given twice")
        not_finite = ~np.isfinite(self.rewards)
        self._refuse(not_finite, "has the reward {}: give a finite one", self.rewards)
        self.transitions = self._normalised(table, listed)

    @classmethod
    def derived(cls, state: Array, transitions: Sparse) -> Process:
        """From rows that come from another process: they are sorted, and need no checks."""
        process = cls.__new__(cls)
        process.implicit = {}
        process.state = state
        process.starts = pointers(np.bincount(state, minlength=transitions.shape[1]))
        process.action = np.arange(len(state)) - process.starts[state]
        process.transitions = transitions
        return process

    def _normalised(self, table: Sparse, listed: Array) -> Sparse:
        """Check the transitions, and make the rows of listed actions add up to 1."""
        row = row_of_entries(table)
        bad = ~np.isfinite(table.data) | ((table.data < 0) & listed[row])
        bad_values = np.zeros(len(listed))
        bad_values[row[bad]] = table.data[bad]
        self._refuse(bad_values != 0, "has the probability {}", bad_values)
        sums = table @ np.ones(table.shape[1])
        not_stochastic = listed & (np.abs(sums - 1) > ROW_TOLERANCE)
        self._refuse(not_stochastic, "has probabilities that add up to {}, not to 1", sums)
        transitions = scale_rows(table, 1 / np.where(listed, sums, 1))
        transitions.eliminate_zeros()
        transitions.indices = transitions.indices.astype(np.int32)
        transitions.indptr = transitions.indptr.astype(np.int32)
        return transitions

    def __len__(self) -> int:
        return int(self.transitions.shape[1])

    def is_same_as(self, other: Process) -> bool:
        """Whether both state one process, as a copy does, or one that was built again.

        Oracles cannot be compared: they must be the same functions, or belong to a copy.
        """
        is_copy = self._origin == other._origin
        return _are_equal(self._statement(is_copy), other._statement(is_copy))

    def _statement(self, without_oracles: bool) -> dict[str, Any]:
        action_sets = {
            state: {
                name: part
                for name, part in vars(actions).items()
                if not (without_oracles and callable(part))
            }
            for state, actions in self.implicit.items()
        }
        return {name: getattr(self, name) for name in _STATED} | {"implicit": action_sets}

    def by_state(self, values: Array) -> list[Array]:
        """One value for each coordinate, split into those of each state."""
        return np.split(values, self.starts[1:-1])

    def moves_of(self, coordinates: Sparse) -> Sparse:
        """The transitions of actions, without what rounding leaves of cancelling coordinates."""
        if coordinates.nnz == coordinates.shape[0] and not self.implicit:
            return self.transitions[coordinates.indices]
        moves = sp.csr_array(coordinates @ self.transitions)
        if self.implicit:
            gross = abs(coordinates) @ abs(self.transitions)
            moves = sp.csr_array(moves.multiply(moves > _CANCELLATION * gross).maximum(0))
        moves.eliminate_zeros()
        return moves

    def _refuse(self, bad: Array, complaint: str, values: Array | None = None) -> None:
        at = first_flagged(bad)
        if at is not None:
            shown = complaint.format(None if values is None else f"{values[at]:.9g}")
            raise InputError(f"state {self.state[at]}, action {self.action[at]} {shown}.")

    def costs(self, given: Any) -> Array:
        """Values in any shape that rewards may have, for each coordinate."""
        if np.shape(given) == (self._given,) and self._given != len(self):
            values = as_vector(given)[self._order]
        elif isinstance(given, list | tuple) and self.implicit and len(given) == len(self):
            values = self._costs_by_state(given)
        else:
            values = pair_values("costs", given, self.state, self.action, self.transitions)
        self._refuse(~np.isfinite(values), "has the cost {}: give a finite one", values)
        return values

    def _costs_by_state(self, given: Any) -> Array:
        """From one item for each state: a cost for each coordinate, or one cost for a step."""
        parts = list(zip(given, np.diff(self.starts), strict=True))
        if any(np.shape(part) not in ((), (size,)) for part, size in parts):
            raise InputError("give each state one cost, or one for each of its coordinates.")
        values = np.concatenate([np.broadcast_to(part, size) for part, size in parts]).astype(float)
        scalar = np.array([np.ndim(part) == 0 for part in given])[self.state]
        return np.where(scalar, values * (self.transitions @ np.ones(len(self))), values)


def _are_equal(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_are_equal(one[key], other[key]) for key in one)
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_are_equal, one, other))
    if sp.issparse(one) and sp.issparse(other):
        return one.shape == other.shape and (one != other).nnz == 0
    return np.array_equal(one, other)


def as_vector(given: Any) -> Array:
    try:
        return np.atleast_1d(np.array(given.toarray() if sp.issparse(given) else given, float))
    except (TypeError, ValueError):
        raise InputError("expected numbers in a regular array.") from None


def as_matrix(given: Any) -> Sparse:
    matrix = given if sp.issparse(given) else as_vector(given)
    if matrix.ndim != 2:
        raise InputError(f"expected a matrix, not an array of shape {matrix.shape}.")
    matrix = sp.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()  # SciPy's search for components never ends on repeated entries
    return matrix


def pair_values(what: str, given: Any, state: Array, action: Array, table: Sparse) -> Array:
    """One value for each row of the table, from a shape that pymdptoolbox takes."""
    states = table.shape[1]
    actions = int(action.max()) + 1
    is_sequence = not sp.issparse(given) and hasattr(given, "__len__")
    has_matrix_per_action = is_sequence and len(given) == actions and np.ndim(given[0]) == 2
    if has_matrix_per_action:
        values = sp.vstack([as_matrix(matrix) for matrix in given], "csr")
        if values.shape == (actions * states, states):
            return table.multiply(values[action * states + state]) @ np.ones(states)
    values = as_vector(given)
    if values.shape == (states,):
        return values[state] * (table @ np.ones(states) if what == "costs" else 1)
    most_columns = actions if what == "rewards" else np.inf
    has_row_per_state = values.ndim == 2 and values.shape[0] == states
    if not (has_row_per_state and actions <= values.shape[1] <= most_columns):
        raise InputError(
            f"the {what} have shape {values.shape}: give (S, A) = ({states}, {actions})."
        )
    return values[state, action]
