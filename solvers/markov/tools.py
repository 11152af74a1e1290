"""`compare`, `audit` and native models, for a Markov decision process."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse
from pr_models.errors import InputError
from pr_models.formulations.markov import formulate_process
from pr_models.formulations.programme import Programme
from pr_models.mdp.actions import Polytope
from pr_models.mdp.chains import chain_of
from pr_models.mdp.process import MDP, as_vector
from pr_models.mdp.task import MDPSolution, Task, Witness, least_size
from pr_models.report.text import columns, figure
from pr_models.solvers.certificates.markov.policy import PolicyChain, coordinates_of
from pr_models.solvers.markov.howard import gain_drift
from pr_models.solvers.markov.solve import METHODS, solve_mdp
from pr_models.solvers.markov.vertices import Vertices
from pr_models.solvers.markov.witness import objectives
from pr_models.solvers.routes import ROUTES


def programme_of(mdp: MDP, **criterion: Any) -> Programme:
    """With polytopes lifted whole. An oracle has no finite description to hand over."""
    polytopes = {
        state: given for state, given in mdp._implicit.items() if isinstance(given, Polytope)
    }
    for state in mdp._implicit.keys() - polytopes.keys():
        raise InputError(f"state {state} has an oracle, which no model can hold: use solve_mdp.")
    return formulate_process(
        Task.of(mdp, **criterion),
        mdp._state,
        sp.eye_array(len(mdp._state), format="csr"),
        polytopes,
    )


@dataclass(frozen=True, eq=False, repr=False)
class MDPComparison:
    """Each trial is a method, a route, its seconds and its solution."""

    trials: tuple[tuple[str, str | None, float, MDPSolution], ...]

    @property
    def best(self) -> MDPSolution:
        return max((trial[3] for trial in self.trials), key=lambda s: s._task.sense * s.value)

    @property
    def agree(self) -> bool:
        best = self.best
        task = best._task
        chain = PolicyChain(task, best.switching or best.policy)
        gross = chain.gross(task.reward, best.values)
        room = 1e-8 * max(float(task.start @ gross), least_size(task.reward, gross))
        return all(task.sense * (best.value - trial[3].bound) <= room for trial in self.trials)

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "method": method,
                "via": via,
                "status": s.status,
                "value": s.value,
                "bound": s.bound,
                "gap": s.gap,
            }
            | {"difference": s.value - self.best.value, "seconds": round(seconds, 3)}
            for method, via, seconds, s in self.trials
        ]

    def __repr__(self) -> str:
        rows = self.rows()
        table = [
            list(rows[0]),
            *(
                [figure(cell, 12 if k in ("value", "bound") else 3) for k, cell in row.items()]
                for row in rows
            ),
        ]
        return "\n".join(
            [
                *columns(table, ""),
                "The methods agree." if self.agree else "The methods DISAGREE: this is a bug.",
            ]
        )


def compare_methods(mdp: MDP, **settings: Any) -> MDPComparison:
    trials, free = [], not (settings.get("constraints") or mdp._constraints)
    for method, via in [
        *(("lp", via) for via in ROUTES),
        *((name, None) for name in METHODS[1:] if free),
    ]:
        start = time.perf_counter()
        solution = solve_mdp(mdp, method=method, via=via or "highspy", **settings)
        trials.append((method, via, time.perf_counter() - start, solution))
    return MDPComparison(tuple(trials))


def audit_fields(
    mdp: MDP, values: Any, policy: Any, tolerance: float, **criterion: Any
) -> dict[str, Any]:
    """The fields of an `Audit`. Under the average reward, `values` is a bias."""
    best = solve_mdp(mdp, **criterion)
    task, known, sense = best._task, Vertices(mdp), best._task.sense
    if task.limits:
        raise InputError("audit takes a process without constraints: price them into the rewards.")
    if policy is not None and mdp._implicit:
        raise InputError("a policy can be audited on listed actions only: give its values instead.")
    optimal = sense * best.values
    if values is None:
        own = PolicyChain(task, policy).values(task.reward)
        given = own.values if own.bias is None else own.bias
    else:
        given = sense * as_vector(values)
        if given.shape != (len(mdp),) or not np.isfinite(given).all():
            raise InputError(f"give one finite value for each of the {len(mdp):,} states.")
    greedy, residuals = _greedy(known, task, optimal, given)
    coordinates = greedy if policy is None else coordinates_of(mdp, policy)
    chain = chain_of(mdp._moves_of(coordinates), task.discount)
    earned = chain.values(coordinates @ task.reward).values
    gross = PolicyChain(task, best.policy).gross(task.reward, optimal)
    room = tolerance * np.maximum(gross, least_size(task.reward, gross))
    found = _findings(optimal - earned, room, "from here, the policy loses")
    if values is not None:
        # A residual is made of one step's reward too, which a gain may not show.
        room = np.maximum(room, tolerance * np.abs(greedy @ task.reward))
        found = _findings(np.abs(residuals), room, "its Bellman residual is") + found
    if best.bias is None:
        error = np.abs(given - optimal).max()
    else:
        error = np.ptp(given - sense * best.bias) / 2
    return {
        "passed": not found,
        "admissible": True,
        "broken": (),
        "pages": found,
        "value": float(sense * task.start @ earned),
        "optimum": best.value,
        "distance": float((optimal - earned).max()),
        "residual": float(np.abs(residuals).max()),
        "error": float(error),
    }


def _greedy(known: Vertices, task: Task, optimal: Array, given: Array) -> tuple[Sparse, Array]:
    """The coordinates of the best actions for the given values, and the Bellman residuals."""
    average = task.discount is None
    prices = np.zeros(0)
    witness = Witness(optimal, given, prices) if average else Witness(given, None, prices)
    known.generate(objectives(known, task, witness))
    scores = known.of_actions(objectives(known, task, witness)[-1])
    if average:
        # As in the optimality equations, only the actions that keep the optimal gain compete.
        rise, tie = gain_drift(known, optimal)
        scores[rise < -1000 * tie] = -np.inf
    greedy = known.best(scores)
    return known.coordinates[greedy], scores[greedy]


def _findings(sizes: Array, room: Array, cause: str) -> list[tuple[str, float, str]]:
    wrong = np.flatnonzero(sizes > room)
    worst = wrong[np.argsort(-sizes[wrong], kind="stable")[:1000]]
    return [(str(state), float(sizes[state]), f"{cause} {sizes[state]:.3g}") for state in worst]
