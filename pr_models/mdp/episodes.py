"""An MDP from the outcomes of each action, as a function or Gymnasium's table lists them.

A terminal state has one action, which stays put and earns nothing. An outcome that is `done` must
lead to such a state, so one is added if the outcome's own next state would go on.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, within
from pr_models.mdp.compiled import CompiledMDP
from pr_models.mdp.names import Names, quoted
from pr_models.numerics.arrays import Array, mask_of

Step = Callable[[Any, Any], Iterable[Any]]


def of_function(states: Iterable[Hashable], actions: Any, step: Step) -> CompiledMDP:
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
    return mdp


def of_gymnasium(table: Any) -> CompiledMDP:
    try:
        rows = [table[state] for state in range(len(table))]
        offered = [list(row if isinstance(row, Mapping) else range(len(row))) for row in rows]
        actions = range(max(action for own in offered for action in own) + 1)
    except (TypeError, ValueError, KeyError):
        raise InputError(
            "P[state][action] must list (probability, next state, reward, done), with states and "
            "actions numbered from 0. For other names, use MDP.from_function."
        ) from None
    names = Names("state", range(len(rows))), Names("action", actions)
    return _of_outcomes(*names, offered, lambda state, action: rows[state][action])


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
