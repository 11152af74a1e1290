"""An MDP as a table with a row for each state-action pair, as in QuantEcon, and their names."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.mdp.action_graph import ActionGraph
from pr_models.mdp.actions import Implicit, as_matrix, as_vector
from pr_models.numerics.arrays import Array, Sparse, csr, first_flagged, pointers, scale_rows
from pr_models.numerics.memory import check_memory

#: How far a row may be from adding up to 1. It is then normalised.
ROW_TOLERANCE = 1e-6
#: A probability below this fraction of the terms that cancelled in it is rounding error.
_CANCELLATION = 1e-13
#: An error lists no more of a state's actions than this.
_SHOWN_ACTIONS = 10


@dataclass(frozen=True)
class Names:
    """The names of states, or of actions, in the order of their numbers.

    `listed` is a `range` if the user gave only numbers. `added` is 1 if one more state follows, in
    which episodes end.
    """

    noun: str
    listed: Sequence[Hashable]
    added: int = 0

    @property
    def are_numbers(self) -> bool:
        return isinstance(self.listed, range)

    def find(self, name: Any) -> int | None:
        """The number of this name, if it is one."""
        if self.are_numbers:
            is_number = isinstance(name, int | np.integer)
            return int(name) if is_number and 0 <= name < len(self.listed) + self.added else None
        try:
            return self._numbers.get(name)
        except TypeError:  # it cannot be hashed
            return None

    def number(self, name: Any) -> int:
        number = self.find(name)
        if number is None:
            raise InputError(
                f"there is no {self.noun} {quoted(name)}: the {self.noun}s go from "
                f"{quoted(self.listed[0])} to {quoted(self.listed[-1])}."
            )
        return number

    def text(self, number: Any) -> str:
        """For a cell of a table."""
        if number < len(self.listed):
            return str(_plain(self.listed[number]))
        return str(number) if self.are_numbers else "(end)"

    def phrase(self, number: Any) -> str:
        """For a sentence, as in `state (2, 1)` or `action "up"`."""
        is_listed = number < len(self.listed)
        return f"{self.noun} {quoted(self.listed[number]) if is_listed else self.text(number)}"

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {name: number for number, name in enumerate(self.listed)}


def quoted(name: Any) -> str:
    return f'"{name}"' if isinstance(name, str) else str(_plain(name))


def _plain(name: Any) -> Any:
    """Without NumPy's scalars, which would print with their types inside a tuple."""
    if type(name) is tuple:
        return tuple(map(_plain, name))
    return name.item() if isinstance(name, np.generic) else name


class CostConstraint(NamedTuple):
    """`sign · (expected cost − bound) ≤ 0`, or `= 0`. `cost` has an item for each coordinate."""

    name: str
    cost: Array
    bound: float
    sign: int
    equality: bool


class CompiledMDP:
    """A *coordinate* is a listed action, or one dimension of an `implicit` action set.

    Attributes:
        state, action, rewards, transitions: an item or a row for each coordinate, sorted by state.
        listed, mass: for each coordinate, whether it is a listed action, and the sum of its row.
        starts: where each state's coordinates begin.
        states, actions: the user's names for those numbers.
        order, given_pairs: each coordinate's place among the user's pairs, and how many those were.
        is_terminal: flags for the states that the user gave no action, or in which episodes end.
        constraints, minimize: those of the PageRank problem that the MDP was made from.
        episode_ends: if a last state was added for the end of an episode, those that it stands for.
        only_ends: flags for those of them that no other transition enters.
        ignoring_done: in that case, the transitions if episodes went on.
        initial: flags for the initial states, if the source has any.
    """

    def __init__(
        self,
        state: Array,
        action: Array,
        table: Sparse,
        reward: Array,
        implicit: dict[int, Implicit] | None = None,
        names: tuple[Names, Names] | None = None,
    ) -> None:
        self.implicit = implicit or {}
        size = table.shape[1]
        numbers = Names("state", range(size)), Names("action", range(action.max(initial=0) + 1))
        self.states, self.actions = names or numbers
        self.is_terminal = np.zeros(size, bool)
        self.only_ends = np.zeros(size, bool)
        self.ignoring_done: Sparse | None = None
        self._origin = uuid4()  # which its copies share
        self.minimize = False
        self.episode_ends: Array = np.zeros(0, int)
        self.initial: Array | None = None
        self.constraints: tuple[CostConstraint, ...] = ()
        listed = ~np.isin(state, list(self.implicit))
        order = np.lexsort((action, state))
        ruled_out = listed & (reward == -np.inf)
        order = order[~ruled_out[order]]
        self.given_pairs = len(state)
        self.order = order
        self.state = state[order]
        self.action = action[order]
        self.rewards = reward[order]
        counts = np.bincount(self.state, minlength=size)
        empty = first_flagged(counts == 0)
        if empty is not None:
            culprit = self.states.phrase(empty)
            raise InputError(f"{culprit} has no action: give it one, such as staying put.")
        self.starts = pointers(counts)
        repeated = (np.diff(self.state) == 0) & (np.diff(self.action) == 0)
        self.refuse(np.append(False, repeated), "is given twice")
        not_finite = ~np.isfinite(self.rewards)
        self.refuse(not_finite, "has the reward {}: give a finite one", self.rewards)
        self.listed = listed[order]
        self.transitions = self._normalised(table[order])
        self.mass = np.where(self.listed, 1, self.transitions @ np.ones(size))

    def _normalised(self, table: Sparse) -> Sparse:
        """Check the transitions, and make the rows of listed actions add up to 1."""
        sums = table @ np.ones(table.shape[1])
        self.refuse(~np.isfinite(sums), "has the probability {}", sums)
        least = table.min(axis=1).toarray().ravel()
        self.refuse(self.listed & (least < 0), "has the probability {}", least)
        not_stochastic = self.listed & (np.abs(sums - 1) > ROW_TOLERANCE)
        self.refuse(not_stochastic, "has probabilities that add up to {}, not to 1", sums)
        transitions = scale_rows(table, 1 / np.where(self.listed, sums, 1))
        transitions.eliminate_zeros()
        transitions.indices = transitions.indices.astype(np.int32)
        transitions.indptr = transitions.indptr.astype(np.int32)
        return transitions

    def __len__(self) -> int:
        return int(self.transitions.shape[1])

    def is_same_as(self, other: CompiledMDP) -> bool:
        """Whether both are one MDP: a copy, or one that was built again from the same data.

        Oracles cannot be compared: they must be the same functions, or belong to a copy.
        """
        is_copy = self._origin == other._origin
        mine, theirs = self._statement(is_copy), other._statement(is_copy)
        same_names = (self.states, self.actions) == (other.states, other.actions)
        return same_names and len(mine) == len(theirs) and all(map(_are_equal, mine, theirs))

    def _statement(self, without_oracles: bool) -> list[Any]:
        parts: list[Any] = [self.state, self.action, self.rewards, self.transitions]
        parts += [self.minimize, self.initial, self.episode_ends, *chain(*self.constraints)]
        for state, actions in self.implicit.items():
            parts += [state, type(actions).__name__, *vars(actions).values()]
        return [part for part in parts if not (without_oracles and callable(part))]

    @property
    def graph(self) -> ActionGraph:
        return ActionGraph(self.state, self.transitions)

    def coordinates_of(self, state: int) -> Array:
        return np.arange(self.starts[state], self.starts[state + 1])

    def by_state(self, values: Array) -> list[Array]:
        """One value for each coordinate, split into those of each state."""
        return np.split(values, self.starts[1:-1])

    def rows_of(self, weights: Array) -> Sparse:
        """The same as a matrix, with a row for each state."""
        used = np.flatnonzero(weights)
        return csr(weights[used], self.state[used], used, (len(self), len(weights)))

    def zeros(self, *steps: int, width: int | None = None) -> Array:
        """A table of the shape `(S, A)`, or one for each of some steps."""
        shape = *steps, len(self), width or int(self.action.max()) + 1
        remedy = "Number each state's actions from 0, or give a shorter horizon."
        check_memory(16 * math.prod(shape), f"a table of the shape {shape}", remedy)
        return np.zeros(shape)

    def transitions_of(self, coordinates: Sparse) -> Sparse:
        """The transition rows of actions, less what rounding leaves of cancelling coordinates."""
        if coordinates.nnz == coordinates.shape[0] and not self.implicit:
            return self.transitions[coordinates.indices]
        transitions = sp.csr_array(coordinates @ self.transitions)
        if self.implicit:
            gross = abs(coordinates) @ abs(self.transitions)
            is_real = transitions > _CANCELLATION * gross
            transitions = sp.csr_array(transitions.multiply(is_real).maximum(0))
        transitions.eliminate_zeros()
        return transitions

    def choices_in(self, state: int) -> str:
        """A sentence that lists the state's actions."""
        own = self.action[self.coordinates_of(state)]
        shown = ", ".join(quoted(self.actions.listed[action]) for action in own[:_SHOWN_ACTIONS])
        return f"Its actions are {shown}{' and others' if len(own) > _SHOWN_ACTIONS else ''}."

    def refuse(self, bad: Array, complaint: str, values: Array | None = None) -> None:
        """Raise an error that names the first of the flagged coordinates."""
        at = first_flagged(bad)
        if at is not None:
            shown = complaint.format(None if values is None else f"{values[at]:.9g}")
            state = self.states.phrase(self.state[at])
            raise InputError(f"{state}, {self.actions.phrase(self.action[at])} {shown}.")


def _are_equal(one: Any, other: Any) -> bool:
    if sp.issparse(one) and sp.issparse(other):
        left, right = map(as_matrix, (one, other))
        return left.shape == right.shape and (left - right).count_nonzero() == 0
    return np.array_equal(one, other)


def has_matrix_per_action(given: Any, actions: int) -> bool:
    is_sequence = not sp.issparse(given) and hasattr(given, "__len__")
    return is_sequence and len(given) == actions and np.ndim(given[0]) == 2


def pair_values(what: str, given: Any, state: Array, action: Array, table: Sparse) -> Array:
    """One value for each row of the table, from a shape that pymdptoolbox takes."""
    states = table.shape[1]
    actions = int(action.max()) + 1
    if has_matrix_per_action(given, actions):
        stacked = sp.vstack([as_matrix(matrix) for matrix in given], "csr")
        if stacked.shape == (actions * states, states):
            return table.multiply(stacked[action * states + state]) @ np.ones(states)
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
