"""An MDP as users state it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, within
from pr_models.mdp.actions import Implicit, Listed, as_matrix, as_vector
from pr_models.mdp.compiled import CompiledMDP, Names, pair_values, quoted
from pr_models.numerics.arrays import Array, mask_of, ranges

Step = Callable[[Any, Any], Iterable[Any]]


class MDP:
    """A finite Markov decision process. States and actions are numbered from 0, and those of
    `from_function` have names too.

    Args:
        transitions: shape `(A, S, S)`: an array, or a sequence of dense or sparse matrices.
        rewards: shape `(S, A)`, `(S,)` or `(A, S, S)`. A reward of −∞ rules an action out.

    Attributes:
        labels: named sets of states, as flags, if the source has any.

    Example:
        >>> grow, cut = [[0.1, 0.9], [0.1, 0.9]], [[1, 0], [1, 0]]
        >>> forest = pr.MDP([grow, cut], rewards=[[0, 0], [1, 3]])
        >>> pr.solve_mdp(forest).policy
        array([0, 1])
    """

    def __init__(self, transitions: Any, rewards: Any) -> None:
        with within("transitions"):
            if isinstance(transitions, sp.coo_array) and transitions.ndim == 3:
                transitions = [transitions[k] for k in range(transitions.shape[0])]
            given = transitions if np.iterable(transitions) else []
            matrices = [as_matrix(matrix) for matrix in given]
            if not matrices or {m.shape for m in matrices} != {(matrices[0].shape[0],) * 2}:
                raise InputError(
                    "give one square matrix for each action, all of one size: shape (A, S, S)."
                )
        actions = len(matrices)
        states = matrices[0].shape[0]
        action, state = np.divmod(np.arange(actions * states), states)
        table = sp.vstack(matrices, "csr")
        reward = pair_values("rewards", rewards, state, action, table)
        self._compiled = CompiledMDP(state, action, table, reward)
        self.labels: dict[str, Array] = {}

    @classmethod
    def from_function(cls, states: Iterable[Hashable], actions: Any, step: Step) -> MDP:
        """From states and actions that are any hashable values.

        Args:
            actions: a list, or a function that lists those of a state. A state with none is
                terminal, and worth 0.
            step: `step(state, action)` gives `(probability, next_state, reward)` items, perhaps
                with a fourth, `done`. Episodes then end as in `from_gymnasium`.

        Example:
            >>> def bet(cash, stake):
            ...     return [(0.4, cash + stake, 0), (0.6, cash - stake, 0)]
            >>> game = pr.MDP.from_function(range(5), lambda s: range(1, min(s, 4 - s) + 1), bet)
            >>> pr.solve_mdp(game, reach=4).named.policy
            {0: None, 1: 1, 2: 2, 3: 1, 4: None}
        """
        listed = _distinct("state", states)
        if not listed:
            raise InputError("the MDP has no state.")
        if not callable(step):
            raise InputError("step must be a function of a state and an action.")
        state_names = Names("state", listed)
        if callable(actions):
            offered = []
            for number, state in enumerate(listed):
                with within(state_names.phrase(number)):
                    offered.append(_distinct("action", actions(state)))
            every: Any = dict.fromkeys(action for own in offered for action in own)
            if all(isinstance(action, Real) for action in every):
                every = sorted(every)
        else:
            every = _distinct("action", actions)
            offered = [every] * len(listed)
        if not every:
            raise InputError("no state has an action.")
        mdp = _of_outcomes(state_names, Names("action", tuple(every)), offered, step)
        if mdp.states.added:
            mdp.initial = np.arange(len(mdp)) < len(listed)
        return _mdp_of(mdp)

    @classmethod
    def from_pairs(cls, states: Any, actions: Any, transitions: Any, rewards: Any) -> MDP:
        """From QuantEcon's form: a state, an action, a row of transitions and a reward a pair."""
        state = np.asarray(states)
        action = np.asarray(actions)
        table = as_matrix(transitions)
        reward = as_vector(rewards)
        if not (state.shape == action.shape == reward.shape == table.shape[:1]):
            raise InputError("give as many states, actions and rewards as rows of transitions.")
        are_integers = state.dtype.kind in "iu" and action.dtype.kind in "iu"
        if not are_integers or min(state.min(), action.min()) < 0 or state.max() >= table.shape[1]:
            raise InputError(
                f"states are whole numbers from 0 to {table.shape[1] - 1}, and actions from 0."
            )
        return _mdp_of(CompiledMDP(state, action, table, reward))

    @classmethod
    def from_actions(cls, states: Sequence[Listed | Implicit]) -> MDP:
        """From each state's actions, described by the classes of `pr_models.mdp`."""
        tables = []
        rewards = []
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
            raise InputError("the MDP has no state.")
        sizes = np.array(list(map(len, rewards)))
        implicit = {state: own for state, own in enumerate(states) if not isinstance(own, Listed)}
        owner = np.repeat(np.arange(len(states)), sizes)
        action = ranges(np.zeros_like(sizes), sizes)
        table = sp.vstack(tables, "csr")
        return _mdp_of(CompiledMDP(owner, action, table, np.concatenate(rewards), implicit))

    @classmethod
    def from_gymnasium(cls, table: Mapping[int, Any]) -> MDP:
        """From `env.unwrapped.P`. If an episode can end in a state that would go on, one more state
        is added, in which nothing happens. A goal that has the former has that one too. Arrays in
        a solution have it last, and those that you give may leave it out."""
        try:
            rows = [table[state] for state in range(len(table))]
            offered = [list(row if isinstance(row, Mapping) else range(len(row))) for row in rows]
            actions = range(max(action for own in offered for action in own) + 1)
        except (TypeError, ValueError, KeyError):
            raise InputError(
                "P[state][action] must list (probability, next state, reward, done), with states "
                "and actions numbered from 0. For other names, use MDP.from_function."
            ) from None
        names = Names("state", range(len(rows))), Names("action", actions)
        return _mdp_of(_of_outcomes(*names, offered, lambda state, action: rows[state][action]))

    @classmethod
    def from_storm(
        cls,
        transitions: str | Path,
        rewards: str | Path | Sequence[str | Path] | None = None,
        *,
        labels: str | Path | None = None,
        label: str | None = None,
    ) -> MDP:
        """From the explicit files of Storm or PRISM: `.tra`, one or more files of state or
        transition rewards, which add up, and `.lab` (by default the one beside).

        Each step in a state with `label` earns 1 more. The default `start` is the states labelled
        "init"; without any, PRISM's files start in state 0. A deadlocked state gets a loop.
        """
        from pr_models.mdp.explicit_files import read_mdp

        files = [rewards] if isinstance(rewards, str | PathLike) else rewards or []
        return _mdp_of(*read_mdp(Path(transitions), list(map(Path, files)), labels, label))

    @classmethod
    def from_problem(cls, problem: Any) -> MDP:
        """The MDP whose gain is the relaxed optimum of a small linear PageRank problem. It
        keeps the problem's sense and coupling constraints."""
        from pr_models.mdp.conversion import of_problem

        states, constraints = of_problem(problem)
        mdp = cls.from_actions(states)
        mdp._compiled.constraints = constraints
        mdp._compiled.minimize = problem.maximize is None
        return mdp

    @property
    def states(self) -> Sequence[Hashable]:
        """Their names, in the order of arrays, without one added for the end of an episode."""
        return self._compiled.states.listed

    @property
    def actions(self) -> Sequence[Hashable]:
        """Their names, in the order of a table's columns. `solution.policy` holds their places."""
        return self._compiled.actions.listed

    def __len__(self) -> int:
        return len(self._compiled)

    def __repr__(self) -> str:
        pairs = len(self._compiled.rewards)
        return f"<MDP: {len(self):,} states, {pairs:,} actions or coordinates>"


def _mdp_of(compiled: CompiledMDP, labels: dict[str, Array] | None = None) -> MDP:
    mdp = MDP.__new__(MDP)
    mdp._compiled = compiled
    mdp.labels = labels or {}
    return mdp


def compiled_of(mdp: MDP) -> CompiledMDP:
    """The compiled form, for the rest of the package."""
    if not isinstance(mdp, MDP):
        raise InputError(
            f"a {type(mdp).__name__} is no MDP: make one with MDP(transitions, rewards)."
        )
    return mdp._compiled


def is_mdp(subject: Any, criterion: Mapping[str, Any]) -> TypeGuard[MDP]:
    """For functions that take a problem or an MDP. Only an MDP takes a criterion."""
    if criterion and not isinstance(subject, MDP):
        raise TypeError(f"unexpected keyword argument {next(iter(criterion))!r}")
    return isinstance(subject, MDP)


def _distinct(noun: str, given: Any) -> tuple[Hashable, ...]:
    try:
        names = tuple(given)
        places = {name: place for place, name in enumerate(names)}
    except TypeError:
        raise InputError(
            f"give the {noun}s as a list of hashable values, such as numbers, strings or tuples."
        ) from None
    for place, name in enumerate(names):
        if places[name] != place:
            raise InputError(f"{noun} {quoted(name)} is listed twice.")
    return names


def _of_outcomes(states: Names, actions: Names, offered: list[Any], step: Step) -> CompiledMDP:
    """A terminal state has one action, which stays put and earns nothing. An outcome that is `done`
    must lead to such a state, so one is added if the outcome's own next state would go on."""
    size = len(states.listed)
    pairs: list[tuple[int, int]] = []
    outcomes = []
    for state, (name, own) in enumerate(zip(states.listed, offered, strict=True)):
        if not own:
            outcomes.append((len(pairs), 1.0, state, 0.0, True))
            pairs.append((state, 0))
        for action in own:
            number = actions.number(action)
            with within(f"{states.phrase(state)}, {actions.phrase(number)}"):
                outcomes += [(len(pairs), *item) for item in _checked(step(name, action), states)]
            pairs.append((state, number))
    owner = np.array(pairs)[:, 0]
    pair, chance, target, reward, done = np.array(outcomes, float).reshape(-1, 5).T
    pair = pair.astype(int)
    target = target.astype(int)
    has_effect = (target != owner[pair]) | (reward != 0)
    is_idle = ~mask_of(owner[pair[has_effect]], size + 1)
    is_idle[size] = False
    is_terminal = is_idle & mask_of(target[done != 0], size + 1)
    ends = (done != 0) & ~is_terminal[target]
    added = int(ends.any())
    is_terminal[size] = True
    state, action = np.array(pairs + [(size, 0)] * added).T

    def table(targets: Array) -> Any:
        moves = sp.csr_array((chance, (pair, targets)), (len(pairs), size + added))
        return sp.vstack([moves, sp.eye_array(added, size + added, k=size * added)], "csr")

    totals = np.bincount(pair, chance, len(state))
    means = np.bincount(pair, chance * reward, len(state)) / np.where(totals > 0, totals, 1)
    # With one action, a terminal state earns no entropy.
    means[is_terminal[state] & (np.diff(state, prepend=-1) == 0)] = -np.inf
    names = replace(states, added=added), actions
    mdp = CompiledMDP(state, action, table(np.where(ends, size, target)), means, names=names)
    mdp.is_terminal = is_terminal[: len(mdp)]
    if added:
        mdp.episode_ends = np.unique(target[ends])
        is_a_move = target != owner[pair]
        is_entered = mask_of(target[is_a_move & ~ends], size + 1) | is_terminal
        mdp.only_ends = mask_of(target[is_a_move & ends], size + 1) & ~is_entered
        mdp.ignoring_done = CompiledMDP(state, action, table(target), means).transitions
    return mdp


def _checked(outcomes: Any, states: Names) -> Iterator[tuple[float, int, float, bool]]:
    """Those that can happen, with the next state's number. After `done`, it need not be listed."""
    for outcome in outcomes if np.iterable(outcomes) else [outcomes]:
        try:
            chance, name, reward, done = outcome if len(outcome) == 4 else (*outcome, False)
            chance = float(chance)
            reward = float(reward)
        except (TypeError, ValueError):
            raise InputError(
                "give a list of (probability, next state, reward), perhaps with done as a fourth. "
                f"One item is {outcome!r}."
            ) from None
        if not chance >= 0:
            raise InputError(f"an outcome has the probability {chance}.")
        if chance == 0:
            continue
        target = states.find(name)
        if target is None and not done:
            raise InputError(f"it leads to {quoted(name)}, which is not among the states.")
        yield chance, len(states.listed) if target is None else target, reward, bool(done)
