"""Check that a policy, as `MDPSolution` gives it, is admissible, and evaluate it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, within
from pr_models.mdp.actions import Oracle, Region, Separation, as_vector
from pr_models.mdp.chains import PRECISION, AbsorbingChain, Rounded, markov_chain
from pr_models.mdp.compiled import ROW_TOLERANCE, CompiledMDP
from pr_models.mdp.task import Switching, Task
from pr_models.numerics.arrays import EPS, Array, Sparse, first_flagged
from pr_models.solvers.certificates.mdp.bound import Stage

#: How far probabilities may miss a total of 1, and an action the sides of its polytope.
TOLERANCE = 1e-9


class Totals(NamedTuple):
    """An `Evaluation` of a policy, and what its values would be if no terms cancelled.

    It `fails` in the states from which it is improper where it must not be, or earns for ever.
    """

    values: Array
    error: Array
    bias: Array | None
    gross: Array
    fails: Array
    later: Sequence[Array] = ()  # over a horizon, the values after each step

    @property
    def earnings(self) -> Array:
        return np.where(self.fails, -np.inf, self.values)


def policy_chain(task: Task, policy: Any) -> PolicyChain | HorizonChain:
    """The Markov chain of a policy in the form that `MDPSolution` gives it."""
    return PolicyChain(task, policy) if task.horizon is None else HorizonChain(task, policy)


class PolicyChain:
    def __init__(self, task: Task, policy: Any) -> None:
        self.task = task
        self.bonus: Array | float = 0.0
        if isinstance(policy, Switching):
            self.coordinates, transitions = _twinned(task, policy)
        else:
            weights = weights_of(task.mdp, policy)
            self.coordinates = task.mdp.rows_of(weights)
            transitions = task.transitions_of(self.coordinates)
            self.bonus = task.entropy_bonus(weights)
        self.chain = markov_chain(transitions, task.discount)

    def totals(
        self, cost: Array | None = None, guess: Array | None = None, precision: float = PRECISION
    ) -> Totals:
        """Of a cost, or else of the task's objective: its reward, and any entropy."""
        reward, bonus = (self.task.reward, self.bonus) if cost is None else (cost, 0.0)
        rows = self.coordinates
        values, error, bias = self.chain.values(rows @ (reward + bonus), guess, precision)
        gross = values
        if np.any(bonus) or not _has_one_sign(rows.data * reward[rows.indices]):
            gross = self.chain.values(abs(rows) @ (np.abs(reward) + bonus), precision=1e-3).values
        size = len(self.task.mdp)
        bias = bias if len(values) == size else None  # a policy that switches has none
        fails = self._fails(reward)[:size]
        return Totals(values[:size], error[:size], bias, np.abs(gross[:size]), fails)

    def _fails(self, reward: Array) -> Array:
        goal = self.task.goal
        if goal is None:
            return np.zeros(len(self.task.mdp), bool)
        assert isinstance(self.chain, AbsorbingChain)
        closed = self.chain.closed
        if goal.must_reach:
            return self.chain.ancestors(closed | np.resize(goal.infeasible, len(closed)))
        return self.chain.ancestors(closed & (self.coordinates @ np.abs(reward) > 0))


class HorizonChain:
    """For a policy with a row for each step of a horizon."""

    def __init__(self, task: Task, policy: Any) -> None:
        self.task = task
        self.policy = policy if isinstance(policy, np.ndarray) else as_vector(policy)
        if self.policy.ndim < 2 or len(self.policy) != task.horizon:
            raise InputError(f"give a policy for each of the {task.horizon} steps.")

    def totals(
        self, cost: Array | None = None, guess: Array | None = None, precision: float = PRECISION
    ) -> Totals:
        """The objective includes the terminal values. Backward induction needs no guess."""
        task = self.task
        assert task.terminal is not None
        reward = task.reward if cost is None else cost
        terminal = task.terminal if cost is None else np.zeros(len(task.mdp))
        is_soft = cost is None and task.temperature is not None
        (values, *later), error = self._values(reward, terminal, is_soft)
        gross = np.abs(values)
        if is_soft or not _has_one_sign(np.append(reward, terminal)):
            (gross, *_), _ = self._values(np.abs(reward), np.abs(terminal), is_soft)
        return Totals(values, error, None, gross, np.zeros(len(values), bool), later)

    def _values(self, reward: Array, terminal: Array, is_soft: bool) -> tuple[list[Array], Array]:
        """The values at each step and at the end, and the error of the first."""
        mdp = self.task.mdp
        stage = Stage(self.task)
        exact = Rounded(reward, np.zeros(len(reward)))
        values = [terminal]
        error = np.zeros(len(mdp))
        mixing = 0 if self.policy.ndim == 2 else EPS * self.policy.shape[2]
        for step in reversed(range(len(self.policy))):
            with within(f"step {step}"):
                weights = weights_of(mdp, self.policy[step])
            scores, rounding = stage.scores(exact, values[-1])
            if is_soft:
                scores += self.task.entropy_bonus(weights)
            rounding += stage.discount * (stage.transitions @ error) + mixing * np.abs(scores)
            values.append(np.add.reduceat(weights * scores, mdp.starts[:-1]))
            error = np.add.reduceat(weights * rounding, mdp.starts[:-1])
        return values[::-1], error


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
    if task.temperature is not None:
        raise InputError("at a temperature, a policy cannot switch.")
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
