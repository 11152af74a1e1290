"""A Markov decision process, as one table of the coordinates of all states' actions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse, pointers, ranges, row_of_entries, scale_rows
from pr_models.errors import InputError, within
from pr_models.mdp.actions import Implicit, Listed

#: How far a row may be from adding up to 1. It is then normalised.
ROW_TOLERANCE = 1e-6


class MDP:
    """States are numbered from 0.

    Args:
        transitions: shape `(A, S, S)`: an array, or a sequence of dense or sparse matrices.
        rewards: shape `(S, A)`, `(S,)` or `(A, S, S)`. A reward of −∞ rules an action out.

    Attributes:
        labels: named sets of states, as flags, if the source has any.
    """

    def __init__(self, transitions: Any, rewards: Any) -> None:
        with within("transitions"):
            if sp.issparse(transitions) and transitions.ndim == 3:
                transitions = [transitions[k] for k in range(transitions.shape[0])]
            matrices = [
                as_matrix(matrix) for matrix in (transitions if np.iterable(transitions) else [])
            ]
            if not matrices or {m.shape for m in matrices} != {(matrices[0].shape[0],) * 2}:
                raise InputError(
                    "give one square matrix for each action, all of one size: shape (A, S, S)."
                )
        actions, states = len(matrices), matrices[0].shape[0]
        action, state = np.divmod(np.arange(actions * states), states)
        table = sp.vstack(matrices, "csr")
        self._fill(state, action, table, _pair_values("rewards", rewards, state, action, table))

    @classmethod
    def from_pairs(cls, states: Any, actions: Any, transitions: Any, rewards: Any) -> MDP:
        """From QuantEcon's form: a state, an action, a row of transitions and a reward a pair."""
        state, action, table, reward = (
            np.asarray(states),
            np.asarray(actions),
            as_matrix(transitions),
            as_vector(rewards),
        )
        if not (state.shape == action.shape == reward.shape == table.shape[:1]):
            raise InputError("give as many states, actions and rewards as rows of transitions.")
        if (
            state.dtype.kind not in "iu"
            or action.dtype.kind not in "iu"
            or min(state.min(), action.min()) < 0
            or state.max() >= table.shape[1]
        ):
            raise InputError(
                f"states are whole numbers from 0 to {table.shape[1] - 1}, and actions from 0."
            )
        return cls.__new__(cls)._fill(state, action, table, reward)

    @classmethod
    def from_actions(cls, states: Sequence[Listed | Implicit]) -> MDP:
        """From each state's actions, described by the classes of `pr_models.mdp`."""
        tables, rewards = [], []
        for state, given in enumerate(states):
            with within(f"state {state}"):
                if not isinstance(given, Listed | Implicit):
                    raise InputError("give Listed, Polytope, Intervals, Oracle or Separation.")
                tables.append(as_matrix(given.transitions))
                rewards.append(as_vector(given.rewards))
                if tables[-1].shape != (len(rewards[-1]), len(states)):
                    raise InputError(
                        f"transitions need a row for each reward, and {len(states)} columns."
                    )
        if not tables:
            raise InputError("the process has no state.")
        sizes = np.array(list(map(len, rewards)))
        implicit = {
            state: given for state, given in enumerate(states) if not isinstance(given, Listed)
        }
        pairs = np.repeat(np.arange(len(states)), sizes), ranges(0 * sizes, sizes)
        return cls.__new__(cls)._fill(
            *pairs, sp.vstack(tables, "csr"), np.concatenate(rewards), implicit
        )

    @classmethod
    def from_gymnasium(cls, table: Mapping[int, Any]) -> MDP:
        """From `env.unwrapped.P`. If an episode can end in a state that would go on, one more state
        is added, in which nothing happens."""
        from pr_models.mdp.sources import of_gymnasium

        return of_gymnasium(table)

    @classmethod
    def from_storm(
        cls,
        transitions: str | Path,
        rewards: str | Path | None = None,
        *,
        labels: str | Path | None = None,
        label: str | None = None,
    ) -> MDP:
        """From Storm's explicit files: `.tra`, state or transition rewards, and `.lab` (by default
        the one beside). Each step in a state with `label` earns 1 more."""
        from pr_models.mdp.sources import of_storm

        return of_storm(Path(transitions), rewards, labels, label)

    @classmethod
    def from_problem(cls, problem: Any) -> MDP:
        """The process whose gain is the relaxed optimum of a small linear PageRank problem. It
        keeps the problem's sense and coupling constraints."""
        from pr_models.mdp.conversion import of_problem

        return of_problem(problem)

    def __len__(self) -> int:
        return int(self._transitions.shape[1])

    def __repr__(self) -> str:
        return f"<MDP: {len(self):,} states, {len(self._rewards):,} actions or coordinates>"

    def _fill(
        self,
        state: Array,
        action: Array,
        table: Sparse,
        reward: Array,
        implicit: dict[int, Implicit] | None = None,
    ) -> MDP:
        self._implicit, self._minimize = implicit or {}, False
        self._constraints: dict[str, tuple[Any, str, float]] = {}
        self.labels: dict[str, Array] = {}
        listed = ~np.isin(state, list(self._implicit))
        order = np.lexsort((action, state))
        order = order[~(listed & (reward == -np.inf))[order]]
        self._given, self._order = len(state), order
        self._state, self._action, self._rewards = state[order], action[order], reward[order]
        table, listed = sp.csr_array(table[order]), listed[order]
        counts = np.bincount(self._state, minlength=table.shape[1])
        for empty in np.flatnonzero(counts == 0)[:1]:
            raise InputError(f"state {empty} has no action: give it one, such as staying put.")
        self._starts = pointers(counts)
        self._refuse(
            np.append(False, (np.diff(self._state) == 0) & (np.diff(self._action) == 0)),
            "is given twice",
        )
        self._refuse(
            ~np.isfinite(self._rewards), "has the reward {}: give a finite one", self._rewards
        )
        bad = ~np.isfinite(table.data) | ((table.data < 0) & listed[row_of_entries(table)])
        values = np.zeros(len(order))
        values[row_of_entries(table)[bad]] = table.data[bad]
        self._refuse(values != 0, "has the probability {}", values)
        sums = table @ np.ones(table.shape[1])
        self._refuse(
            listed & (np.abs(sums - 1) > ROW_TOLERANCE),
            "has probabilities that add up to {}, not to 1",
            sums,
        )
        self._transitions = scale_rows(table, 1 / np.where(listed, sums, 1))
        self._transitions.eliminate_zeros()
        self._transitions.indices, self._transitions.indptr = (
            part.astype(np.int32) for part in (self._transitions.indices, self._transitions.indptr)
        )
        return self

    def _by_state(self, values: Array) -> list[Array]:
        """One value for each coordinate, split into those of each state."""
        return np.split(values, self._starts[1:-1])

    def _moves_of(self, coordinates: Sparse) -> Sparse:
        """The transitions of actions, without what rounding leaves of cancelling coordinates."""
        if coordinates.nnz == coordinates.shape[0] and not self._implicit:
            return self._transitions[coordinates.indices]
        moves = sp.csr_array(coordinates @ self._transitions)
        if self._implicit:
            gross = abs(coordinates) @ abs(self._transitions)
            moves = sp.csr_array(moves.multiply(moves > 1e-13 * gross).maximum(0))
        moves.eliminate_zeros()
        return moves

    def _refuse(self, bad: Array, complaint: str, values: Array | None = None) -> None:
        for at in np.flatnonzero(bad)[:1]:
            shown = complaint.format(None if values is None else f"{values[at]:.9g}")
            raise InputError(f"state {self._state[at]}, action {self._action[at]} {shown}.")

    def _costs(self, given: Any) -> Array:
        """Values in any shape that rewards may have, for each coordinate."""
        if np.shape(given) == (self._given,) and self._given != len(self):
            values = as_vector(given)[self._order]
        elif isinstance(given, list | tuple) and self._implicit and len(given) == len(self):
            sizes = np.diff(self._starts)
            if any(
                np.shape(part) not in ((), (size,)) for part, size in zip(given, sizes, strict=True)
            ):
                raise InputError("give each state one cost, or one for each of its coordinates.")
            values = np.concatenate(
                [np.broadcast_to(p, k) for p, k in zip(given, sizes, strict=True)]
            ).astype(float)
            scalar = np.array([np.ndim(part) == 0 for part in given])[self._state]
            values = np.where(scalar, values * (self._transitions @ np.ones(len(self))), values)
        else:
            values = _pair_values("costs", given, self._state, self._action, self._transitions)
        self._refuse(~np.isfinite(values), "has the cost {}: give a finite one", values)
        return values


def is_process(subject: Any, criterion: Mapping[str, Any]) -> TypeGuard[MDP]:
    """For functions that take a problem or a process. Only a process takes a criterion."""
    if criterion and not isinstance(subject, MDP):
        raise TypeError(f"unexpected keyword argument {next(iter(criterion))!r}")
    return isinstance(subject, MDP)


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


def _pair_values(what: str, given: Any, state: Array, action: Array, table: Sparse) -> Array:
    """One value for each row of the table, from a shape that pymdptoolbox takes."""
    states, actions = table.shape[1], int(action.max()) + 1
    if (
        not sp.issparse(given)
        and hasattr(given, "__len__")
        and len(given) == actions
        and np.ndim(given[0]) == 2
    ):
        values = sp.vstack([as_matrix(matrix) for matrix in given], "csr")
        if values.shape == (actions * states, states):
            return table.multiply(values[action * states + state]) @ np.ones(states)
    values = as_vector(given)
    if values.shape == (states,):
        return values[state] * (table @ np.ones(states) if what == "costs" else 1)
    if (
        values.ndim != 2
        or values.shape[0] != states
        or not actions <= values.shape[1] <= (actions if what == "rewards" else np.inf)
    ):
        raise InputError(
            f"the {what} have shape {values.shape}: give (S, A) = ({states}, {actions})."
        )
    return values[state, action]
