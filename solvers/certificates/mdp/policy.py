"""Is this a policy of the process, and what does it earn?"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, within
from pr_models.mdp.actions import Oracle, Separation
from pr_models.mdp.chains import PRECISION, Drift, EndingChain, Values, markov_chain
from pr_models.mdp.process import ROW_TOLERANCE, Process, as_vector
from pr_models.mdp.regions import Region
from pr_models.mdp.task import Switching, Task
from pr_models.numerics.arrays import EPS, Array, Sparse, csr, first_flagged, with_values
from pr_models.solvers.certificates.mdp.horizon import Stage

#: How far probabilities may miss a total of 1, and an action the sides of its polytope.
TOLERANCE = 1e-9


def policy_chain(task: Task, policy: Any) -> PolicyChain | StagedChain:
    """The Markov chain of a policy in the form that `MDPSolution` gives it."""
    return PolicyChain(task, policy) if task.horizon is None else StagedChain(task, policy)


class PolicyChain:
    def __init__(self, task: Task, policy: Any) -> None:
        self.ending = task.ending
        self.size = len(task.process)
        if isinstance(policy, Switching):
            self.coordinates, moves = _twinned(task, policy)
        else:
            self.coordinates = coordinates_of(task.process, policy)
            moves = task.moves_of(self.coordinates)
        self.chain = markov_chain(moves, task.discount)

    def stuck(self) -> Array:
        """In a task that ends, the states of the loops that the policy never leaves."""
        assert isinstance(self.chain, EndingChain)
        return self.chain.stuck

    def has_no_total(self, reward: Array) -> Array:
        """The states from which the policy may miss a goal that it must get to, or may meet this
        reward for ever."""
        if self.ending is None:
            return np.zeros(self.size, bool)
        assert isinstance(self.chain, EndingChain)
        stuck = self.chain.stuck
        if self.ending.is_required:
            faulty = stuck | np.resize(self.ending.hopeless, len(stuck))
        else:
            faulty = stuck & (self.coordinates @ np.abs(reward) > 0)
        return self.chain.ancestors(faulty)[: self.size]

    def values(
        self, reward: Array, guess: Array | None = None, precision: float = PRECISION
    ) -> Values:
        found = self.chain.values(self.coordinates @ reward, guess, precision)
        stationary = len(found.values) == self.size
        bias = found.bias if stationary else None
        return Values(found.values[: self.size], found.error[: self.size], bias)

    def gross(self, reward: Array, values: Array) -> Array:
        """What the values would be if no rewards cancelled. Unused rewards do not count."""
        used = self.coordinates.data * reward[self.coordinates.indices]
        if (used >= 0).all() or (used <= 0).all():
            return np.abs(values)
        sizes = with_values(self.coordinates, np.abs(used)) @ np.ones(len(reward))
        return np.abs(self.chain.values(sizes, precision=1e-3).values[: self.size])


class StagedChain:
    """For a policy with a row for each step of a horizon."""

    def __init__(self, task: Task, policy: Any) -> None:
        self.process = task.process
        self.stage = Stage(task)
        self.policy = policy if isinstance(policy, np.ndarray) else as_vector(policy)
        if self.policy.ndim < 2 or len(self.policy) != task.horizon:
            raise InputError(f"give a policy for each of the {task.horizon} steps.")

    def has_no_total(self, reward: Array) -> Array:
        return np.zeros(len(self.process), bool)

    def values(
        self, reward: Array, guess: Array | None = None, precision: float = PRECISION
    ) -> Values:
        exact = Drift(reward, np.zeros(len(reward)))
        firsts = self.process.starts[:-1]
        values, error = np.zeros((2, len(self.process)))
        mixing = 0 if self.policy.ndim == 2 else EPS * self.policy.shape[2]
        for step in reversed(range(len(self.policy))):
            with within(f"step {step}"):
                weights = weights_of(self.process, self.policy[step])
            scores, rounding = self.stage.scores(exact, values)
            rounding += self.stage.discount * (self.stage.moves @ error) + mixing * np.abs(scores)
            values = np.add.reduceat(weights * scores, firsts)
            error = np.add.reduceat(weights * rounding, firsts)
        return Values(values, error)

    def gross(self, reward: Array, values: Array) -> Array:
        has_one_sign = reward.min() >= 0 or reward.max() <= 0
        return np.abs(values) if has_one_sign else self.values(np.abs(reward)).values


def coordinates_of(process: Process, policy: Any) -> Sparse:
    """A row for each state with the coordinates of its action, once these are found admissible."""
    weights = weights_of(process, policy)
    used = np.flatnonzero(weights)
    return csr(weights[used], process.state[used], used, (len(process), len(weights)))


def weights_of(process: Process, policy: Any) -> Array:
    """The same, as one weight for each coordinate."""
    weights = (
        _of_list(process, policy) if process.implicit else _of_table(process, as_vector(policy))
    )
    wrong = ~(np.abs(np.add.reduceat(weights, process.starts[:-1]) - 1) <= TOLERANCE)
    wrong[process.state[weights < 0]] = True
    for state in process.implicit:
        wrong[state] = not _is_action(
            process, state, weights[slice(*process.starts[state : state + 2])]
        )
    at = first_flagged(wrong)
    if at is not None:
        raise InputError(f"in state {at}, the policy is no mixture of that state's actions.")
    return weights


def _of_table(process: Process, table: Array) -> Array:
    if table.shape == (len(process),):
        return (table[process.state] == process.action).astype(float)
    if table.shape != (len(process), process.action.max() + 1):
        raise InputError("give an action for each state, or an (S, A) array of probabilities.")
    return table[process.state, process.action]


def _of_list(process: Process, policy: Any) -> Array:
    if len(policy) != len(process):
        raise InputError("give an action, or a vector of coordinates, for each state.")
    parts = []
    for state, (own, actions) in enumerate(
        zip(policy, process.by_state(process.action), strict=True)
    ):
        parts.append((actions == own).astype(float) if np.ndim(own) == 0 else as_vector(own))
        if parts[-1].shape != actions.shape:
            raise InputError(f"state {state} needs {len(actions)} coordinates.")
    return np.concatenate(parts)


def _is_action(process: Process, state: int, action: Array) -> bool:
    """An optimising oracle cannot say what its set holds, so only its probabilities are checked."""
    given = process.implicit[state]
    row = action @ process.transitions[slice(*process.starts[state : state + 2])]
    if not (row.min() >= -TOLERANCE and abs(row.sum() - 1) <= TOLERANCE):
        return False
    if isinstance(given, Oracle):
        return True
    region = Region.of(given)
    cut = given.separate(action) if isinstance(given, Separation) else None
    region = region if cut is None else region.with_cuts(((as_vector(cut[0]), float(cut[1])),))
    # The action was scaled to a total probability of 1, which its polytope may just miss.
    for scale in _scales(region, action):
        scaled = scale * action
        excess = region.matrix @ scaled - region.bound
        excess = np.where(region.equality, np.abs(excess), excess)
        room = TOLERANCE * (1 + abs(region.matrix) @ np.abs(scaled))
        outside = np.maximum(region.lower - scaled, scaled - region.upper)
        if (excess <= room).all() and (outside <= TOLERANCE * (1 + np.abs(scaled))).all():
            return True
    return False


def _scales(region: Region, action: Array) -> list[float]:
    """1, and the factors close to it that put the action on a side of the region."""
    reached = np.concatenate([region.matrix @ action, action, action])
    sides = np.concatenate([region.bound, region.lower, region.upper])
    ratios = sides[reached != 0] / reached[reached != 0]
    return [1.0, *ratios[np.abs(ratios - 1) <= 2 * ROW_TOLERANCE]]


def _twinned(task: Task, policy: Switching) -> tuple[Sparse, Sparse]:
    """The coordinates and the moves, with a twin of each state for the time after the switch."""
    process = task.process
    chance = as_vector(policy.chance)
    if chance.shape != (len(process),) or not ((chance >= 0) & (chance <= 1)).all():
        raise InputError("each state needs a chance of switching from 0 to 1.")
    before = coordinates_of(process, policy.before)
    after = coordinates_of(process, policy.after)
    stay = sp.diags_array(1 - chance)
    switch = sp.diags_array(chance)
    later = task.moves_of(after)
    blocks = [[stay @ task.moves_of(before), switch @ later], [None, later]]
    moves = sp.csr_array(sp.block_array(blocks))
    moves.eliminate_zeros()
    return sp.vstack([stay @ before + switch @ after, after], "csr"), moves
