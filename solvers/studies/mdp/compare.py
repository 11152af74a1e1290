"""`compare` for a Markov decision process."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from pr_models.mdp.problem import MDP, process_of
from pr_models.mdp.task import MDPSolution, provenance_of
from pr_models.solvers.backends.routes import ROUTES
from pr_models.solvers.certificates.mdp.policy import policy_chain
from pr_models.solvers.mdp.solve import METHODS, solve_mdp
from pr_models.solvers.studies.comparison_table import AGREEMENT, comparison_table


@dataclass(frozen=True, eq=False, repr=False)
class MDPComparison:
    """Each trial is a method, a route, its seconds and its solution. It is true if they agree."""

    trials: tuple[tuple[str, str | None, float, MDPSolution], ...]

    @property
    def best(self) -> MDPSolution:
        return max(self._solutions, key=lambda found: provenance_of(found).task.sense * found.value)

    @property
    def agree(self) -> bool:
        best = self.best
        task = provenance_of(best).task
        values = np.nan_to_num(best.values, posinf=0, neginf=0)
        gross = policy_chain(task, best.switching or best.policy).gross(task.reward, values)
        room = AGREEMENT * max(float(task.start @ gross), task.least_size(gross))
        return all(task.sense * (best.value - other.bound) <= room for other in self._solutions)

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "method": method,
                "via": via,
                "status": solution.status,
                "value": solution.value,
                "bound": solution.bound,
                "gap": solution.gap,
                "difference": solution.value - self.best.value,
                "seconds": round(seconds, 3),
            }
            for method, via, seconds, solution in self.trials
        ]

    def __bool__(self) -> bool:
        return self.agree

    def __repr__(self) -> str:
        return comparison_table(self.rows(), self.agree)

    @property
    def _solutions(self) -> list[MDPSolution]:
        return [solution for *_, solution in self.trials]


def compare_methods(mdp: MDP, **settings: Any) -> MDPComparison:
    ways: list[tuple[str, str | None]] = [("lp", via) for via in ROUTES]
    if not (settings.get("constraints") or process_of(mdp).constraints):
        ways += [(method, None) for method in METHODS if method != "lp"]
    trials = []
    for method, via in ways:
        start = time.perf_counter()
        solution = solve_mdp(mdp, method=method, via=via or "highspy", **settings)
        trials.append((method, via, time.perf_counter() - start, solution))
    return MDPComparison(tuple(trials))
