"""Check that a policy, as `MDPSolution` gives it, is admissible, and evaluate it."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, within
from pr_models.mdp.actions import Oracle, Region, Separation, as_vector
from pr_models.mdp.chains import PRECISION, AbsorbingChain, Evaluation, Rounded, markov_chain
from pr_models.mdp.compiled import ROW_TOLERANCE, CompiledMDP
from pr_models.mdp.entropy import entropy_bonus
from pr_models.mdp.task import Switching, Task
from pr_models.numerics.arrays import EPS, Array, Sparse, first_flagged, with_values
from pr_models.solvers.certificates.mdp.horizon import Stage

#: How far probabilities may miss a total of 1, and an action the sides of its polytope.
TOLERANCE = 1e-9


def policy_chain(task: Task, policy: Any) -> PolicyChain | HorizonChain:
    """The Markov chain of a policy in the form that `MDPSolution` gives it."""
    return PolicyChain(task, policy) if task.horizon is None else HorizonChain(task, policy)


class PolicyChain:
    def __init__(self, task: Task, policy: Any) -> None:
        self.task = task
        self.goal = task.goal
        self.size = len(task.mdp)
        if isinstance(policy, Switching):
            if task.temperature is not None:
                raise InputError("at a temperature, a policy cannot switch.")
            self.coordinates, transitions = _twinned(task, policy)
        else:
            self.coordinates = task.mdp.rows_of(weights_of(task.mdp, policy))
            transitions = task.transitions_of(self.coordinates)
        self.chain = markov_chain(transitions, task.discount)

    def earned(self, guess: Array | None = None, precision: float = PRECISION) -> Evaluation:
        """The values of the task's objective: its reward, and any entropy."""
        return self.values(self.task.reward + self._bonus(), guess, precision)

    def gross_earned(self, values: Array) -> Array:
        """What these values of the objective would be if no terms cancelled."""
        if self.task.temperature is None:
            return self.gross(self.task.reward, values)
        return self.values(np.abs(self.task.reward) + self._bonus(), precision=1e-3).values

    def _bonus(self) -> Array | float:
        if self.task.temperature is None:
            return 0.0
        return entropy_bonus(self.task, np.ones(self.size) @ self.coordinates)

    def has_no_total(self, reward: Array) -> Array:
        """The states from which the policy is improper where it must not be, or may earn this
        reward for ever."""
        if self.goal is None:
            return np.zeros(self.size, bool)
        assert isinstance(self.chain, AbsorbingChain)
        closed = self.chain.closed
        if self.goal.must_reach:
            faulty = closed | np.resize(self.goal.infeasible, len(closed))
        else:
            faulty = closed & (self.coordinates @ np.abs(reward) > 0)
        return self.chain.ancestors(faulty)[: self.size]

    def values(
        self, reward: Array, guess: Array | None = None, precision: float = PRECISION
    ) -> Evaluation:
        found = self.chain.values(self.coordinates @ reward, guess, precision)
        stationary = len(found.values) == self.size
        bias = found.bias if stationary else None
        return Evaluation(found.values[: self.size], found.error[: self.size], bias)

    def gross(self, reward: Array, values: Array) -> Array:
        """What the values would be if no rewards cancelled. Unused rewards do not count."""
        used = self.coordinates.data * reward[self.coordinates.indices]
        if _has_one_sign(used):
            return np.abs(values)
        sizes = with_values(self.coordinates, np.abs(used)) @ np.ones(len(reward))
        return np.abs(self.chain.values(sizes, precision=1e-3).values[: self.size])


class HorizonChain:
    """For a policy with a row for each step of a horizon."""

    def __init__(self, task: Task, policy: Any) -> None:
        assert task.terminal is not None
        self.task = task
        self.terminal = task.terminal
        self.mdp = task.mdp
        self.stage = Stage(task)
        self.policy = policy if isinstance(policy, np.ndarray) else as_vector(policy)
        if self.policy.ndim < 2 or len(self.policy) != task.horizon:
            raise InputError(f"give a policy for each of the {task.horizon} steps.")

    def has_no_total(self, reward: Array) -> Array:
        return np.zeros(len(self.mdp), bool)

    def earned(self, guess: Array | None = None, precision: float = PRECISION) -> Evaluation:
        """The values of the task's objective: its reward, terminal values and any entropy."""
        return self.values(self.task.reward, self.terminal, self.task.temperature is not None)

    def gross_earned(self, values: Array) -> Array:
        is_soft = self.task.temperature is not None
        if not is_soft and _has_one_sign(np.append(self.task.reward, self.terminal)):
            return np.abs(values)
        return self.values(np.abs(self.task.reward), np.abs(self.terminal), is_soft).values

    def values(
        self, reward: Array, terminal: Array | float = 0.0, is_soft: bool = False
    ) -> Evaluation:
        exact = Rounded(reward, np.zeros(len(reward)))
        firsts = self.mdp.starts[:-1]
        error = np.zeros(len(self.mdp))
        values = np.full(len(self.mdp), terminal)
        mixing = 0 if self.policy.ndim == 2 else EPS * self.policy.shape[2]
        for step in reversed(range(len(self.policy))):
            with within(f"step {step}"):
                weights = weights_of(self.mdp, self.policy[step])
            scores, rounding = self.stage.scores(exact, values)
            if is_soft:
                scores += entropy_bonus(self.task, weights)
            inherited = self.stage.discount * (self.stage.transitions @ error)
            rounding += inherited + mixing * np.abs(scores)
            values = np.add.reduceat(weights * scores, firsts)
            error = np.add.reduceat(weights * rounding, firsts)
        return Evaluation(values, error)

    def gross(self, reward: Array, values: Array) -> Array:
        return np.abs(values) if _has_one_sign(reward) else self.values(np.abs(reward)).values


def _has_one_sign(values: Array) -> bool:
    return bool((values >= 0).all() or (values <= 0).all())


def weights_of(mdp: CompiledMDP, policy: Any) -> Array:
    """The weight of each coordinate, once the policy is found admissible."""
    weights = _of_list(mdp, policy) if mdp.implicit else _of_table(mdp, as_vector(policy))
    wrong = ~(np.abs(np.add.reduceat(weights, mdp.starts[:-1]) - 1) <= TOLERANCE)
    wrong[mdp.state[weights < 0]] = True
    for state in mdp.implicit:
        wrong[state] = not _is_action(mdp, state, weights[mdp.coordinates_of(state)])
    at = first_flagged(wrong)
    if at is not None:
        state_name = mdp.states.phrase(at)
        raise InputError(f"in {state_name}, the policy is no mixture of that state's actions.")
    return weights


def _of_table(mdp: CompiledMDP, table: Array) -> Array:
    if table.shape == (len(mdp),):
        return (table[mdp.state] == mdp.action).astype(float)
    if table.shape != (len(mdp), mdp.action.max() + 1):
        raise InputError("give an action for each state, or an (S, A) array of probabilities.")
    return table[mdp.state, mdp.action]


def _of_list(mdp: CompiledMDP, policy: Any) -> Array:
    if len(policy) != len(mdp):
        raise InputError("give an action, or a vector of coordinates, for each state.")
    parts = []
    action_sets = mdp.by_state(mdp.action)
    for state, (own, actions) in enumerate(zip(policy, action_sets, strict=True)):
        parts.append((actions == own).astype(float) if np.ndim(own) == 0 else as_vector(own))
        if parts[-1].shape != actions.shape:
            raise InputError(f"state {state} needs {len(actions)} coordinates.")
    return np.concatenate(parts)


def _is_action(mdp: CompiledMDP, state: int, action: Array) -> bool:
    """An optimising oracle cannot say what its set holds, so only its probabilities are checked."""
    given = mdp.implicit[state]
    row = action @ mdp.transitions[mdp.coordinates_of(state)]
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
        tolerance = TOLERANCE * (1 + abs(region.matrix) @ np.abs(scaled))
        outside = np.maximum(region.lower - scaled, scaled - region.upper)
        if (excess <= tolerance).all() and (outside <= TOLERANCE * (1 + np.abs(scaled))).all():
            return True
    return False


def _scales(region: Region, action: Array) -> list[float]:
    """1, and the factors close to it that put the action on a side of the region."""
    reached = np.concatenate([region.matrix @ action, action, action])
    sides = np.concatenate([region.bound, region.lower, region.upper])
    ratios = sides[reached != 0] / reached[reached != 0]
    return [1.0, *ratios[np.abs(ratios - 1) <= 2 * ROW_TOLERANCE]]


def _twinned(task: Task, policy: Switching) -> tuple[Sparse, Sparse]:
    """The coordinates and transitions, with a twin of each state for the time after the switch."""
    mdp = task.mdp
    chance = as_vector(policy.chance)
    if chance.shape != (len(mdp),) or not ((chance >= 0) & (chance <= 1)).all():
        raise InputError("each state needs a chance of switching from 0 to 1.")
    before = mdp.rows_of(weights_of(mdp, policy.before))
    after = mdp.rows_of(weights_of(mdp, policy.after))
    stay = sp.diags_array(1 - chance)
    switch = sp.diags_array(chance)
    later = task.transitions_of(after)
    blocks = [[stay @ task.transitions_of(before), switch @ later], [None, later]]
    transitions = sp.csr_array(sp.block_array(blocks))
    transitions.eliminate_zeros()
    return sp.vstack([stay @ before + switch @ after, after], "csr"), transitions
