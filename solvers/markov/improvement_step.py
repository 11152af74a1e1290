"""One step of policy improvement over listed actions, in a single pass."""

from __future__ import annotations

from pr_models.numerics.arrays import Array
from pr_models.numerics.gauss_seidel import Triple
from pr_models.numerics.jit import Kernel


@Kernel
def improve(
    moves: Triple, first: Array, reward: Array, ahead: Array, tie: float,
    drift: float, idle_until: Array, out: tuple[Array, Array, Array, Array],
) -> None:  # fmt: skip
    """Write each state's best score `reward + moves @ ahead`, and its gain over the policy's. The
    policy changes where the gain is more than `tie`.

    `drift` adds up the spreads of all changes in `ahead`. An action that trailed the best by some
    amount cannot catch up before the drift has grown by as much, and is passed over until then.
    """
    starts, columns, chances = moves
    policy, top, gains, scores = out
    for state in range(len(policy)):
        best = policy[state]
        highest = -1e308
        held = 0.0
        low = first[state]
        for action in range(low, first[state + 1]):
            if idle_until[action] <= drift or action == policy[state]:
                score = reward[action]
                for e in range(starts[action], starts[action + 1]):
                    score += chances[e] * ahead[columns[e]]
                scores[action - low] = score
                if action == policy[state]:
                    held = score
                if score > highest:
                    best, highest = action, score
        for action in range(low, first[state + 1]):
            if idle_until[action] <= drift:
                idle_until[action] = drift + highest - scores[action - low]
        top[state] = highest
        gains[state] = highest - held
        if highest - held > tie:
            policy[state] = best
