"""Howard's policy iteration with exact evaluation, for every criterion.

For the average it is multichain policy iteration, which solves the optimality equations

    max_a (P_a g − g) = 0,        g + h = max (r_a + P_a h) over the actions that attain that.

In a unichain MDP they reduce to the ergodic equation of the paper's Proposition 6. A discount of 1
is for a stochastic shortest path in which every cycle loses, and needs a proper first policy.

An action replaces another only if its advantage exceeds its own rounding error, so a huge reward
elsewhere hides nothing. It stops when a policy recurs, or the values stall.

Plain policy iteration carries a distant reward only one state further in each step. Here a better
gain spreads at once by a graph search, and a better discounted value by multistep look-ahead.
"""

import itertools
from typing import NamedTuple

import numpy as np

from pr_models.mdp.action_graph import ActionGraph
from pr_models.mdp.chains import AbsorbingChain, AverageChain, DiscountedChain, Rounded, drift
from pr_models.mdp.task import MDPCertificate, Task, least_size
from pr_models.numerics.arrays import EPS, Array, per_run, row_of_entries
from pr_models.solvers.certificates.mdp.bound import advantages
from pr_models.solvers.run import Run
from pr_models.solvers.stalling import Patience, rounding_floor

#: Gains with a smaller relative difference are one gain, computed twice.
GAIN_TIE = 1e-12
#: An advantage that adds less than this fraction of the least size to a value is none.
_NEGLIGIBLE = 1e-12
#: A policy whose totals have a larger relative error is not improved on.
_WORST_ERROR = 1e-11
#: If the bias is this many times the rewards, no digit of an advantage is left.
_ILL_CONDITIONED = 1e11
#: Under a constraint a soft policy must be more accurate than its value, so the gap is undercut.
_GAP_FRACTION = 1e-3


class _Tuning(NamedTuple):
    plain_steps: int = 3  # most MDPs need no look-ahead, so it starts only after these
    most_look_ahead: int = 4096  # it doubles up to this, beyond which an evaluation is cheaper
    steps_per_check: int = 8  # extracting a policy costs several steps of look-ahead
    average_steps: int = 30  # then the average restarts from an optimal discounted policy
    restart_discount: float = 1 - 1e-8  # near enough to 1 for that policy to be about gain-optimal


_TUNING = _Tuning()


class ValuedPolicy(NamedTuple):
    """The action of each state; and discounted values, or a gain and a bias."""

    policy: Array
    values: Array
    bias: Array | None


def howard(
    graph: ActionGraph, reward: Array, discount: float | None, run: Run, policy: Array
) -> ValuedPolicy:
    if discount is not None:
        return total_policy_iteration(graph, reward, discount, run, policy)
    found, is_optimal = average_policy_iteration(graph, reward, run, policy, _TUNING.average_steps)
    if is_optimal or run.over:
        return found
    found = total_policy_iteration(graph, reward, _TUNING.restart_discount, run, found.policy)
    return average_policy_iteration(graph, reward, run, found.policy)[0]


def rounded_advantages(
    graph: ActionGraph, reward: Array, values: Array, bias: Array | None, discount: float | None
) -> Rounded:
    """Each action's advantage, and how much of it rounding can explain."""
    exact = Rounded(reward, np.zeros(len(reward)))
    certificate = MDPCertificate(values, bias, np.zeros(0))
    mean, error = advantages(graph, 1.0, exact, certificate, discount)
    ahead = values if bias is None else bias
    elsewhere = graph.transitions.indices != graph.state[row_of_entries(graph.transitions)]
    leak = 1 if discount is None else 1 - discount
    negligible = _NEGLIGIBLE * leak * least_size(reward, values)
    return Rounded(mean, error + 2 * EPS * neighbour_sizes(graph, ahead, elsewhere) + negligible)


def relative_gap(distance: float, size: float) -> float:
    """For a report of progress. It lies between 0 and 1."""
    return float(max(distance, 0) / size) if size > max(distance, 0) else 1.0


def gain_drift(graph: ActionGraph, gain: Array) -> Rounded:
    """How each action changes the expected gain, and the width of a tie."""
    rows = graph.transitions
    differs = gain[rows.indices] != gain[graph.state[row_of_entries(rows)]]
    chance_to_differ = per_run(np.add, np.where(differs, rows.data, 0), rows.indptr, 0)
    tie = GAIN_TIE * neighbour_sizes(graph, gain, differs) + rounding_floor(gain) * chance_to_differ
    return Rounded(drift(rows, graph.state, gain).value, tie)


def neighbour_sizes(graph: ActionGraph, values: Array, counted: Array) -> Array:
    """`Σ_j P_j (|v_j| + |v_s|)` over the flagged transitions of each action."""
    transitions = graph.transitions
    sizes = np.abs(values)
    ends = sizes[transitions.indices] + sizes[graph.state[row_of_entries(transitions)]]
    return per_run(np.add, np.where(counted, transitions.data * ends, 0), transitions.indptr, 0)


def total_policy_iteration(
    graph: ActionGraph,
    reward: Array,
    discount: float,
    run: Run,
    policy: Array,
    enough: float = np.inf,
) -> ValuedPolicy:
    """For a discounted or a total reward. A state keeps its action once its total is `enough`."""
    seen = set()
    patience = Patience()
    sweeps = True
    for step in itertools.count():
        rows = graph.transitions[policy]
        chain = DiscountedChain(rows, discount) if discount < 1 else AbsorbingChain(rows, sweeps)
        values, error, _ = chain.values(reward[policy])
        if isinstance(chain, AbsorbingChain):
            sweeps = chain.tries_sweeps  # if they failed, they would for the next policy too
            is_accurate = error.max() <= _WORST_ERROR * np.abs(values).max()
            if step and (chain.closed.any() or not is_accurate):  # improper, or far too slow
                break
        found = ValuedPolicy(policy, values, None)
        mean, noise = rounded_advantages(graph, reward, values, None, discount)
        advantage = Rounded(mean, np.where(values[graph.state] < enough, noise, np.inf))
        size = (1 - discount) * np.abs(values).max()
        run.report("policy-iteration", relative_gap(mean.max(), size))
        seen.add(hash(policy.tobytes()))
        policy = _improved(graph, policy, advantage.value - advantage.error)
        if hash(policy.tobytes()) in seen or patience.is_exhausted(values) or run.over:
            break
        if step >= _TUNING.plain_steps:
            steps = min(2**step, _TUNING.most_look_ahead)
            further = _looked_ahead(graph, advantage, discount, policy, steps, run)
            policy = policy if hash(further.tobytes()) in seen else further
    return found


def _looked_ahead(
    graph: ActionGraph, advantage: Rounded, discount: float, policy: Array, steps: int, run: Run
) -> Array:
    """Value iteration on the advantages, for as long as it goes on changing the policy."""
    gained = np.zeros(len(policy))
    for step in range(1, steps + 1):
        scores = advantage.value + discount * (graph.transitions @ gained)
        gained = graph.highest(scores)
        if step % _TUNING.steps_per_check == 0:
            margin = scores - scores[policy][graph.state] - advantage.error
            before = policy
            policy = _improved(graph, policy, margin)
            if np.array_equal(before, policy) or run.over:
                break
    return policy


def average_policy_iteration(
    graph: ActionGraph,
    reward: Array,
    run: Run,
    policy: Array,
    most: int | None = None,
    start: Array | None = None,
) -> tuple[ValuedPolicy, bool]:
    """Improve the gain, or else the bias among the actions that keep the gain. Did it converge?

    The recurrent classes take their constants from the bias `start`, if one is given.
    """
    seen = set()
    patience = Patience()
    last = None
    bias = start
    while True:
        # Each class keeps the level of the last bias. Set to a mean of 0, it could fall by much for
        # a gain within the tie, and the next step would undo this one.
        gain, _, bias = AverageChain(graph.transitions[policy]).values(reward[policy], bias)
        assert bias is not None
        if not np.ptp(bias) <= _ILL_CONDITIONED * np.abs(reward[policy]).max():
            return last or ValuedPolicy(policy, gain, bias), False
        last = ValuedPolicy(policy, gain, bias)
        run.report("policy-iteration", 1.0)
        seen.add(hash(policy.tobytes()))
        rise, tie = gain_drift(graph, gain)
        keeps = rise >= -tie
        policy = _improved(graph, policy, rise - tie)
        if np.array_equal(policy, last.policy):
            advantage, noise = rounded_advantages(graph, reward, gain, bias, None)
            policy = _improved(graph, policy, np.where(keeps, advantage - noise, -np.inf))
        else:
            policy = _led_towards(graph, policy, policy != last.policy, keeps)
            bias = start
        has_stalled = hash(policy.tobytes()) in seen or patience.is_exhausted(gain, last.bias)
        if has_stalled or len(seen) == most or run.over:
            return last, np.array_equal(policy, last.policy)


def soft_policy_iteration(task: Task, run: Run, multipliers: Array) -> tuple[Array, Array]:
    """The probabilities of the best policy for the Lagrangian at a temperature, and the values.

    This is Newton's method on `v = T v`, where `T` takes the soft maximum. Its values rise from the
    first step on, and converge quadratically. Each action also earns a safety margin, so that at
    the end `T v ≤ v` holds even after rounding, and the values are their own certificate.
    """
    assert task.discount is not None
    graph = task.mdp.graph
    leak = 1 - task.discount
    reward, reward_error = task.lagrangian(multipliers)
    values = np.zeros(graph.size)
    patience = Patience()
    has_stalled = False
    while True:
        advantage, noise = rounded_advantages(graph, reward, values, None, task.discount)
        noise += reward_error
        (residual, rounding), weights = task.soft_maximum(advantage + 2 * noise)
        residual += 2 * rounding
        policy = task.mdp.rows_of(weights)
        excess = np.abs(residual) - rounding - policy @ noise
        size = max(np.abs(values).min(), task.least_size(values))
        run.report("policy-iteration", relative_gap(excess.max(), leak * size))
        has_converged = excess.max() <= _GAP_FRACTION * run.gap * leak * size
        if has_converged or has_stalled or run.over:
            return task.soft_maximum(advantage)[1], values
        chain = DiscountedChain(task.transitions_of(policy), task.discount)
        # The next step corrects this one's error, so the solution needs no refinement.
        values = values + chain.values(residual, precision=1.0).values
        has_stalled = patience.is_exhausted(values)


def _led_towards(graph: ActionGraph, policy: Array, improved: Array, keeps: Array) -> Array:
    """Each state that can come closer to an improved one, at no loss of gain, improves as well."""
    chance = graph.chance_of_nearing(improved, keeps)
    return _improved(graph, policy, np.where(chance > chance[policy][graph.state], chance, 0))


def _improved(graph: ActionGraph, policy: Array, margin: Array) -> Array:
    """In each state, the action with the largest margin, if that is positive."""
    best = graph.best(margin)
    return np.where(margin[best] > np.maximum(margin[policy], 0), best, policy)
