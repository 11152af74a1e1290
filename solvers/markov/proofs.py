"""Bounds on a process's optimum from any witness, by one sweep over its actions.

Discounted: `v* ≤ v + max(Tv − v) / (1 − γ)`. Average: if no action raises the expected `g`, then
`g* ≤ g + max(r + P h − h − g)`; and for any `h`, `g* ≤ max(r + P h − h)`.
"""

from __future__ import annotations

import numpy as np

from pr_models.arrays import EPS, Array
from pr_models.mdp.task import Task, Witness
from pr_models.solvers.markov.iteration import TIE
from pr_models.solvers.markov.vertices import Vertices


def objectives(task: Task, witness: Witness, weight: float = 1.0) -> list[Array]:
    """What an action must not score too well on, for each coordinate."""
    reward, moves = task.priced(witness.prices, weight)[0], task.mdp._transitions
    if witness.bias is None:
        return [reward + task.discount * (moves @ witness.values)]
    return [moves @ witness.values, reward + moves @ witness.bias]


def residuals(known: Vertices, task: Task, witness: Witness, weight: float = 1.0) -> Array:
    """`T v − v`, or `max(r + P h) − h`. Oracles must have been asked about this witness."""
    reward = known.of_actions(task.priced(witness.prices, weight)[0])
    values = witness.values if witness.bias is None else witness.bias
    scores = reward + (1 if task.discount is None else task.discount) * known.expected(values)
    return np.maximum.reduceat(scores, known.starts[:-1]) - values


def ceilings(known: Vertices, task: Task, witness: Witness, weight: float = 1.0) -> Array:
    """For each state, a value of the Lagrangian that no policy exceeds."""
    if known.oracles:
        known.generate(objectives(task, witness, weight))
    (reward, constant), excess = (
        task.priced(witness.prices, weight),
        residuals(known, task, witness, weight),
    )
    scale, values = np.abs(reward).max(), witness.values if witness.bias is None else witness.bias
    excess += EPS * (np.diff(known.moves.indptr).max() + 8) * (scale + 2 * np.abs(values).max())
    if task.discount is not None:
        return witness.values + excess.max() / (1 - task.discount) + constant
    gain, anywhere = witness.values, np.full(len(excess), excess.max())
    if (known.expected(gain) - gain[known.state]).max() > 2 * TIE * scale:
        return anywhere + constant
    return np.minimum(gain + (excess - gain).max(), anywhere) + constant
