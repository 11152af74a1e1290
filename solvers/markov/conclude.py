"""From a policy and a witness to a solution, with every value computed anew."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse
from pr_models.errors import NoStrategyError
from pr_models.mdp.chains import average, discounted
from pr_models.mdp.process import MDP
from pr_models.mdp.task import MDPSolution, Switching, Task, Witness
from pr_models.model import FEASIBILITY_TOLERANCE
from pr_models.solution import ConstraintResult
from pr_models.solvers.markov.proofs import ceilings
from pr_models.solvers.markov.vertices import Vertices, moves_of
from pr_models.solvers.run import Run

#: A stationary policy, as each state's coordinates; or two of them and the chances of switching.
Plays = tuple[Sparse, ...]


def policy_values(
    task: Task, plays: Plays, reward: Array, guess: Array | None = None, precision: float = 0.0
) -> tuple[Array, Array | None]:
    """The values from each state, and the bias of a stationary policy under the average reward."""
    moves = moves_of(task.mdp, plays[0])
    if task.discount is not None:
        enough = 0 if guess is None else precision * (1 - task.discount) * np.abs(guess).max()
        return discounted(moves, plays[0] @ reward, task.discount, guess, enough), None
    if len(plays) == 1:
        return average(moves, plays[0] @ reward)
    # Each state has a twin for the time after the switch.
    _, after, switch = plays
    stay, later = sp.eye_array(len(task.mdp)) - switch, moves_of(task.mdp, after)
    twinned = sp.csr_array(sp.block_array([[stay @ moves, switch @ later], [None, later]]))
    twinned.eliminate_zeros()
    earned = np.append(stay @ (plays[0] @ reward) + switch @ (after @ reward), after @ reward)
    return average(twinned, earned)[0][: len(task.mdp)], None


def constraint_results(task: Task, plays: Plays, prices: Array) -> dict[str, ConstraintResult]:
    results = {}
    for limit, price in zip(task.limits, prices.tolist(), strict=True):
        value = float(task.start @ policy_values(task, plays, limit.cost)[0])
        slack = -abs(value - limit.bound) if limit.equality else limit.sign * (limit.bound - value)
        results[limit.name] = ConstraintResult(value, limit.bound, slack, price)
    return results


def holds(task: Task, plays: Plays) -> bool:
    results = constraint_results(task, plays, np.zeros(len(task.limits))).values()
    sizes = (np.abs(limit.cost).max() / (1 - (task.discount or 0)) for limit in task.limits)
    return all(
        r.slack >= -FEASIBILITY_TOLERANCE * size for r, size in zip(results, sizes, strict=True)
    )


def conclude(
    known: Vertices, task: Task, plays: Plays, witness: Witness, run: Run, method: str
) -> MDPSolution:
    if not holds(task, plays):
        raise NoStrategyError(
            "the programme's policy breaks a constraint when it is evaluated: loosen them a little."
        )
    values, bias = policy_values(
        task, plays, task.reward, None if task.limits else witness.values, min(run.gap, 1e-8) / 10
    )
    highest = ceilings(known, task, witness)
    value, sense = float(task.start @ values), task.sense
    bound = max(float(task.start @ highest), value)
    distance = bound - value if task.limits else max(float((highest - values).max()), 0)
    # Gains can be 0, so the size of the rewards gives the gap a floor.
    size = max(
        np.abs(values).max(),
        1e-2 * np.abs(task.reward).max(),
        1e-3 * np.abs(task.priced(witness.prices)[0]).max(),
    )
    gap = float(distance / size) if size else 0.0
    policies = [_shown(task.mdp, play, bool(task.limits)) for play in plays[:2]]
    switching = Switching(policies[0], plays[2].diagonal(), policies[1]) if len(plays) > 1 else None
    if switching:
        run.note(
            "The stationary policy that the optimal frequencies suggest misses the value, as can "
            "happen with several chains. The optimum is reached by switching once: see `switching`."
        )
    if gap > run.gap:
        run.note("The search was stopped." if run.over else "The gap stopped closing.")
    return MDPSolution(
        status="optimal" if gap <= run.gap else "feasible",
        method=method,
        values=sense * values + 0.0,
        policy=None if switching else policies[0],
        bias=None if bias is None else sense * bias + 0.0,
        value=sense * value + 0.0,
        bound=sense * bound + 0.0,
        gap=gap,
        constraints=constraint_results(task, plays, witness.prices),
        switching=switching,
        certificate=witness,
        notes=tuple(run.notes),
        _task=task,
        _plays=plays,
    )


def _shown(mdp: MDP, play: Sparse, randomised: bool) -> Any:
    if not (randomised or mdp._implicit):
        return mdp._action[play.indices]
    weights = np.ones(len(mdp)) @ play
    if mdp._implicit:
        parts = enumerate(np.split(weights, mdp._starts[1:-1]))
        return [
            a if randomised or s in mdp._implicit else int(mdp._action[mdp._starts[s] + a.argmax()])
            for s, a in parts
        ]
    table = np.zeros((len(mdp), mdp._action.max() + 1))
    table[mdp._state, mdp._action] = weights
    return table
