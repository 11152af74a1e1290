"""`verify`, `compare`, `audit` and native models, for a Markov decision process."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse, csr
from pr_models.errors import InputError, VerificationError
from pr_models.formulations.markov import formulate_process
from pr_models.formulations.programme import Programme
from pr_models.mdp.actions import Polytope
from pr_models.mdp.process import MDP, as_vector
from pr_models.mdp.task import MDPSolution, Task, Witness
from pr_models.report.text import columns, figure
from pr_models.solvers.markov.conclude import conclude, policy_values
from pr_models.solvers.markov.proofs import objectives
from pr_models.solvers.markov.solve import METHODS, solve_mdp
from pr_models.solvers.markov.vertices import Vertices
from pr_models.solvers.routes import ROUTES
from pr_models.solvers.run import Run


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


def verify_solution(mdp: MDP, solution: MDPSolution) -> tuple[str, ...]:
    task = solution._task
    if task.mdp is not mdp:
        raise VerificationError("the solution is of another process.")
    again = conclude(
        Vertices(mdp), task, solution._plays, solution.certificate, Run(gap=0), solution.method
    )
    room = 2e-9 * max(np.abs(again.values).max(), np.abs(task.reward).max())
    for name in ("values", "value", "bound", "gap"):
        if not np.abs(getattr(again, name) - getattr(solution, name)).max() <= (
            2e-9 if name == "gap" else room
        ):
            raise VerificationError(
                f"the solution's {name} is not what its policy and certificate give."
            )
    return (
        f"value {again.value:.12g}, recomputed",
        f"bound {again.bound:.12g}, proved",
        f"gap {again.gap:.2g}",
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
        best, room = (
            self.best,
            1e-8 * np.abs(self.best._task.reward).max() / (1 - (self.best._task.discount or 0)),
        )
        return all(
            best._task.sense * (best.value - trial[3].bound) <= room for trial in self.trials
        )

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
    task, known, sense, found = best._task, Vertices(mdp), best._task.sense, []
    if task.limits:
        raise InputError("audit takes a process without constraints: price them into the rewards.")
    play = None if policy is None else _play(mdp, policy)
    if values is not None and (
        as_vector(values).shape != (len(mdp),) or not np.isfinite(values).all()
    ):
        raise InputError(f"give one finite value for each of the {len(mdp):,} states.")
    optimal = sense * best.values
    given = (
        sense * as_vector(values)
        if values is not None
        else policy_values(task, (play,), task.reward)[task.discount is None]
    )
    assert given is not None
    witness = (
        Witness(optimal, given, np.zeros(0))
        if task.discount is None
        else Witness(given, None, np.zeros(0))
    )
    known.generate(objectives(task, witness))
    # As in the optimality equations, only the actions that keep the optimal gain compete.
    scores = known.of_actions(objectives(task, witness)[-1])
    scale = max(np.abs(optimal).max(), np.abs(task.reward).max())
    if task.discount is None:
        scores[known.expected(optimal) < optimal[known.state] - 1e-9 * scale] = -np.inf
    greedy = known.best(scores)
    off = scores[greedy] - given - optimal * (task.discount is None)
    own = policy_values(task, (known.coordinates[greedy] if play is None else play,), task.reward)[
        0
    ]
    for sizes, cause in [(np.abs(off), "its Bellman residual is")] * (values is not None) + [
        (optimal - own, "from here, the policy loses")
    ]:
        worst = np.argsort(-sizes, kind="stable")[:1000]
        found += [
            (str(s), float(sizes[s]), f"{cause} {sizes[s]:.3g}")
            for s in worst[sizes[worst] > tolerance * scale]
        ]
    error = (
        np.ptp(given - sense * best.bias) / 2
        if best.bias is not None
        else np.abs(given - optimal).max()
    )
    numbers = {
        "value": sense * task.start @ own,
        "optimum": best.value,
        "distance": (optimal - own).max(),
        "residual": np.abs(off).max(),
        "error": error,
    }
    return {"passed": not found, "admissible": True, "broken": (), "pages": found} | {
        k: float(v) for k, v in numbers.items()
    }


def _play(mdp: MDP, policy: Any) -> Sparse:
    if mdp._implicit:
        raise InputError("a policy can be audited on listed actions only: give its values instead.")
    table: Array = as_vector(policy)
    if table.shape == (len(mdp),):
        weights = 1.0 * (table[mdp._state] == mdp._action)
    elif table.shape == (len(mdp), mdp._action.max() + 1):
        weights = table[mdp._state, mdp._action]
    else:
        raise InputError("give an action for each state, or an (S, A) array of probabilities.")
    wrong = ~(np.abs(np.bincount(mdp._state, weights) - 1) <= 1e-9) | (
        np.bincount(mdp._state, weights < 0) > 0
    )
    for state in np.flatnonzero(wrong)[:1]:
        raise InputError(
            f"in state {state}, the policy is no distribution over that state's actions."
        )
    return csr(weights, mdp._state, np.arange(len(weights)), (len(mdp), len(weights)))
