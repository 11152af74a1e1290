"""The best policy from every state, for a task that ends and has no constraints."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pr_models.errors import NoStrategyError, plural
from pr_models.mdp.task import MDPSolution, Task
from pr_models.numerics.arrays import Array, first_flagged
from pr_models.solvers.mdp.certify import prove
from pr_models.solvers.mdp.conclude import conclude
from pr_models.solvers.mdp.lp import solve_process
from pr_models.solvers.mdp.quotient import Unbounded
from pr_models.solvers.mdp.shortest_path import Proposal, Totals, unbounded_total
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run


def solve_total_reward(known: Vertices, task: Task, run: Run, method: str) -> MDPSolution:
    """The method's own policy stands if it is optimal. "auto" tries value iteration first."""
    try:
        totals = Totals(task, run, np.zeros(0))
    except Unbounded as loop:
        raise unbounded_total(task, loop.frequencies) from None
    unbounded = totals.collapse.unbounded
    _note_states(unbounded, "the total is unbounded", run)
    _note_states(totals.collapse.ending.hopeless, "no policy surely reaches the goal", run)

    def concluded(proposal: Proposal) -> MDPSolution:
        rows = known.coordinates[proposal.policy]
        return conclude(task, (rows,), prove(known, task, proposal.witness), run, proposal.method)

    own = _programmes_policy(known, task, run, unbounded) if method == "lp" else None
    solutions: list[MDPSolution] = []
    for proposal in totals.proposals(method):
        if own is not None:
            with suppress(NoStrategyError):
                solutions.append(concluded(Proposal(own, proposal.witness, "lp")))
        if not (solutions and solutions[-1].status == "optimal"):
            solutions.append(concluded(proposal))
        if solutions[-1].status == "optimal" or (run.over and np.isfinite(solutions[-1].bound)):
            break
    best = min(solutions, key=lambda solution: solution.gap)
    if method in ("auto", best.method):
        return best
    run.note(f"The policy from {method} fell short, and {best.method} finished it.")
    return replace(best, method=method)


def _note_states(states: Array, fact: str, run: Run) -> None:
    if states.any():
        which = f"{plural(int(states.sum()), 'state')}, such as state {first_flagged(states)}"
        run.note(f"From {which}, {fact}. The value there is infinite. The start is not affected.")


def _programmes_policy(known: Vertices, task: Task, run: Run, unbounded: Array) -> Array | None:
    """Every state with a finite total is a start, so that the policy is optimal from each."""
    ending = task.ending
    assert ending is not None
    is_finite = ~(unbounded | ending.hopeless)
    start = np.where(is_finite, 1 / is_finite.sum(), 0)
    answer = solve_process(known, replace(task, start=start), run)
    if answer is None:
        return None
    staying, passing = answer.frequencies
    policy = np.where(is_finite, known.best(passing), ending.way_out())
    stays = ending.havens.around(ending.graph.owners(staying > 0))
    return np.where(stays, ending.way_to_stay(), policy)
