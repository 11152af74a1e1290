"""Howard's policy iteration with exact evaluation, for every criterion.

A discount of 1 is for a process in which every loop loses, and a first policy that ends.

An action replaces another only if its advantage exceeds its own rounding noise, so a huge reward
elsewhere hides nothing. Plain Howard moves news of a reward one state a step along a line. Here a
better gain spreads at once by a search, and a better discounted value by steps of look-ahead.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from pr_models.mdp.action_graph import ActionGraph
from pr_models.mdp.chains import AverageChain, Drift, EndingChain, drift, markov_chain
from pr_models.mdp.task import MDPCertificate, least_size
from pr_models.numerics.arrays import EPS, Array, per_run, row_of_entries
from pr_models.solvers.certificates.mdp.bound import advantages
from pr_models.solvers.mdp.stalling import Patience, dust
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run

#: Gains that agree to this part are one gain, computed twice.
GAIN_TIE = 1e-12
#: An advantage that adds less than this part of the least size to a value is none.
_NEGLIGIBLE = 1e-12
#: A policy whose totals are less accurate than this is not improved on.
_WORST_ERROR = 1e-11
#: Look-ahead starts after this many plain steps, and doubles up to the most.
_PLAIN_STEPS, _MOST_LOOK_AHEAD = 3, 4096
#: The average criterion starts again from this discount after so many steps, or from a policy whose
#: bias is so many times its rewards that no digit of an advantage is left.
_NEARLY_ONE, _FIRST_STEPS, _ILL_CONDITIONED = 1 - 1e-8, 30, 1e11


class ValuedPolicy(NamedTuple):
    """The action of each state; and discounted values, or a gain and a bias."""

    policy: Array
    values: Array
    bias: Array | None


def howard(
    known: Vertices,
    reward: Array,
    discount: float | None,
    run: Run,
    policy: Array,
    enough: float = np.inf,
) -> ValuedPolicy:
    """A state keeps its action once its total is `enough`."""
    if discount is not None:
        return _discounted(known, reward, discount, run, policy, enough)
    found, settled = average_policy_iteration(known, reward, run, policy, _FIRST_STEPS)
    if settled or run.over:
        return found
    policy = _discounted(known, reward, _NEARLY_ONE, run, found.policy).policy
    return average_policy_iteration(known, reward, run, policy)[0]


def noisy_advantages(
    known: Vertices, reward: Array, found: ValuedPolicy, discount: float | None
) -> Drift:
    """Each action's advantage, and how much of it rounding can explain."""
    exact = Drift(reward, np.zeros(len(reward)))
    witness = MDPCertificate(found.values, found.bias, np.zeros(0))
    mean, error = advantages(known.moves, known.state, 1.0, exact, witness, discount)
    ahead = found.values if found.bias is None else found.bias
    elsewhere = known.moves.indices != known.state[row_of_entries(known.moves)]
    leak = 1 if discount is None else 1 - discount
    negligible = _NEGLIGIBLE * leak * least_size(reward, found.values)
    return Drift(mean, error + 2 * EPS * neighbour_sizes(known, ahead, elsewhere) + negligible)


def gain_drift(known: Vertices, gain: Array) -> Drift:
    """How each action changes the expected gain, and the width of a tie."""
    differs = gain[known.moves.indices] != gain[known.state[row_of_entries(known.moves)]]
    differing = np.where(differs, known.moves.data, 0)
    chance_to_differ = per_run(np.add, differing, known.moves.indptr, 0)
    tie = GAIN_TIE * neighbour_sizes(known, gain, differs) + dust(gain) * chance_to_differ
    return Drift(drift(known.moves, known.state, gain).mean, tie)


def neighbour_sizes(known: Vertices, values: Array, counted: Array) -> Array:
    """`Σ_j P_j (|v_j| + |v_s|)` over the flagged moves of each action."""
    moves = known.moves
    sizes = np.abs(values)
    ends = sizes[moves.indices] + sizes[known.state[row_of_entries(moves)]]
    return per_run(np.add, np.where(counted, moves.data * ends, 0), moves.indptr, 0)


def _discounted(
    known: Vertices, reward: Array, discount: float, run: Run, policy: Array, enough: float = np.inf
) -> ValuedPolicy:
    seen = set()
    patience = Patience()
    chain = None
    for step in itertools.count():
        chain, last_chain = markov_chain(known.moves[policy], discount), chain
        if isinstance(chain, EndingChain) and isinstance(last_chain, EndingChain):
            chain.tries_sweeps = last_chain.tries_sweeps
        values, error, _ = chain.values(reward[policy])
        if step and isinstance(chain, EndingChain) and _is_too_slow(chain, values, error):
            break
        found = ValuedPolicy(policy, values, None)
        mean, noise = noisy_advantages(known, reward, found, discount)
        advantage = Drift(mean, np.where(values[known.state] < enough, noise, np.inf))
        seen.add(hash(policy.tobytes()))
        policy = _improved(known, policy, advantage.mean - advantage.error)
        if hash(policy.tobytes()) in seen or patience.is_exhausted(values) or run.over:
            break
        if step >= _PLAIN_STEPS:
            further = _looked_ahead(
                known, advantage, discount, policy, min(2**step, _MOST_LOOK_AHEAD), run
            )
            policy = policy if hash(further.tobytes()) in seen else further
    return found


def _is_too_slow(chain: EndingChain, values: Array, error: Array) -> bool:
    """Whether the policy never ends, or takes so long that its values have lost their digits."""
    return bool(chain.stuck.any() or not error.max() <= _WORST_ERROR * np.abs(values).max())


def _looked_ahead(
    known: Vertices, advantage: Drift, discount: float, policy: Array, steps: int, run: Run
) -> Array:
    """Value iteration on the advantages, for as long as it goes on changing the policy."""
    gained = np.zeros(len(policy))
    for step in range(1, steps + 1):
        scores = advantage.mean + discount * known.expected(gained)
        gained = known.highest(scores)
        if step % 8 == 0:
            margin = scores - scores[policy][known.state] - advantage.error
            before = policy
            policy = _improved(known, policy, margin)
            if np.array_equal(before, policy) or run.over:
                break
    return policy


def average_policy_iteration(
    known: Vertices,
    reward: Array,
    run: Run,
    policy: Array,
    most: int | None = None,
    start: Array | None = None,
) -> tuple[ValuedPolicy, bool]:
    """Improve the gain, or else the bias among the actions that keep the gain. Did it settle?

    The recurrent classes take their constants from the bias `start`, if one is given.
    """
    seen = set()
    patience = Patience()
    sound = None
    bias = start
    while True:
        # Each class keeps the level of the last bias. Set to a mean of 0, it could fall by much for
        # a gain within the tie, and the next step would undo this one.
        gain, _, bias = AverageChain(known.moves[policy]).values(reward[policy], bias)
        assert bias is not None
        if not np.ptp(bias) <= _ILL_CONDITIONED * np.abs(reward[policy]).max():
            return sound or ValuedPolicy(policy, gain, bias), False
        sound = ValuedPolicy(policy, gain, bias)
        seen.add(hash(policy.tobytes()))
        rise, tie = gain_drift(known, gain)
        keeps = rise >= -tie
        policy = _improved(known, policy, rise - tie)
        if np.array_equal(policy, sound.policy):
            advantage, noise = noisy_advantages(known, reward, sound, None)
            policy = _improved(known, policy, np.where(keeps, advantage - noise, -np.inf))
        else:
            policy = _led_towards(known, policy, policy != sound.policy, keeps)
            bias = start
        is_stuck = hash(policy.tobytes()) in seen or patience.is_exhausted(gain, sound.bias)
        if is_stuck or len(seen) == most or run.over:
            return sound, np.array_equal(policy, sound.policy)


def _led_towards(known: Vertices, policy: Array, improved: Array, keeps: Array) -> Array:
    """Each state that can come closer to an improved one, at no loss of gain, improves as well."""
    chance = ActionGraph(known.state, known.moves).chance_of_nearing(improved, keeps)
    return _improved(known, policy, np.where(chance > chance[policy][known.state], chance, 0))


def _improved(known: Vertices, policy: Array, margin: Array) -> Array:
    """In each state, the action with the largest margin, if that is positive."""
    best = known.best(margin)
    return np.where(margin[best] > np.maximum(margin[policy], 0), best, policy)
