"""The paper's programme in cvxpy: maximise `W(ρ)` over `ρ ∈ R`, under the coupling constraints.

Local constraints bear on `S` and not on `P`, so the flows `f_ij = π_i S_ij` stand beside `ρ`. The
row sums `π` are variables too, or each sum would be copied into every constraint that uses it.

With a damping for each page, the visits `x` take the place of `π`, and `Σ_i (1 − α_i) x_i = 1`.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from pr_models.formulations.paper.data import DenseAtoms, DenseData, TeleportBounds
from pr_models.formulations.translation.cvxpy_form import CvxpyFunctions, in_cvxpy
from pr_models.formulations.translation.translator import Translator, compared
from pr_models.language.expressions import Atom
from pr_models.problems.problem import Problem, sense_of


class DenseCvxpy:
    def __init__(self, problem: Problem, rules: DenseData) -> None:
        n = rules.size
        self.rules = rules
        self.constraints: list[Any] = []
        self.variables: dict[str, Any] = {}
        self.flow = self._variable("flow", n, n + 1)
        self.unit = self._variable("unit", n)
        self.rank = self._variable("rank", n)
        self.occupation: Any = None
        if rules.landing is None:
            self.flow_polytope()
        else:
            self.chosen_teleportation(rules.landing)
        functions = CvxpyFunctions()
        self.atoms = DenseAtoms(rules, functions, self.rank, self.occupation, self.flow)
        self.translator = Translator(problem, self.atoms, functions, self.entropy)
        self.local_constraints()
        self.uniform_transitions()
        self.coupling_constraints(problem)
        direction = cp.Maximize if sense_of(problem) > 0 else cp.Minimize
        self.objective = direction(self.translator.translate(problem.objective))

    def flow_polytope(self) -> None:
        """The flow polytope (Proposition 1): `ρ ≥ 0`, `Σ_ij ρ_ij = 1`, `Σ_k ρ_ki = Σ_j ρ_ij`.

        The last block is `P = αS + (1 − α) e z`, with each row multiplied by `π_i`.
        """
        surfer = self.rules.surfer
        alpha = surfer.dampings[:, None]
        self.occupation = self._variable("occupation", surfer.size, surfer.size)
        followed = self.flow[:, :-1] + cp.outer(self.flow[:, -1], surfer.dangling)
        teleported = cp.outer(self.rank, surfer.teleport)
        moves = cp.multiply(alpha, followed) + cp.multiply(1 - alpha, teleported)
        self._add("total", cp.sum(self.rules.ending @ self.occupation) == 1)
        self._add("row_sum", cp.sum(self.occupation, axis=1) == self.rank)
        self._add("balance", cp.sum(self.occupation, axis=0) == self.rank)
        self._add("damping", self.occupation == moves)

    def chosen_teleportation(self, landing: TeleportBounds) -> None:
        """Beyond the paper: `ρ` would hold products `π_i z_j`, so `y = z Σ y` takes its place."""
        surfer = self.rules.surfer
        restarts = self._variable("restarts", surfer.size)
        arriving = surfer.dampings @ self.flow[:, :-1] + restarts
        if not landing.steers_jumps:
            arriving += (surfer.dampings @ self.flow[:, -1]) * surfer.dangling
        self._add("total", self.rules.ending @ self.rank == 1)
        self._add("row_sum", cp.sum(self.flow, axis=1) == self.rank)
        self._add("balance", arriving == self.rank)
        self._add("min_landing", restarts >= cp.sum(restarts) * landing.lower)
        self._add("max_landing", restarts <= cp.sum(restarts) * landing.upper)

    def local_constraints(self) -> None:
        """Proposition 2: `a·S_i ≤ b` becomes `a·f_i ≤ b π_i`. Uncontrolled pages keep `S_i`."""
        rules = self.rules
        lower = cp.multiply(rules.lower, self.rank[:, None])
        upper = cp.multiply(rules.upper, self.rank[:, None])
        self._on_links("fixed", rules.is_fixed, "==", upper)
        self._on_links("skeleton", rules.has_floor, ">=", lower)
        self._on_links("max_share", rules.has_cap, "<=", upper)
        for page, rule in rules.where:
            self._add("row", compared(self.atoms.row_excess(page, rule), rule.sense, 0))

    def uniform_transitions(self) -> None:
        """Theorem 1: `f_ij = u_i` on obligatory links, and `f_ij ≤ u_i` on facultative ones."""
        rules = self.rules
        full = cp.multiply(rules.weight, self.unit[:, None])
        self._on_links("obligatory", rules.obligatory, "==", full)
        self._on_links("facultative", rules.facultative, "<=", full)
        for page, coefficients, most in rules.limits:
            self._add("link_limit", self.flow[page] @ coefficients <= most * self.unit[page])

    def coupling_constraints(self, problem: Problem) -> None:
        """Proposition 11: `Σ_ij ρ_ij d^k_ij ≤ V^k`."""
        for name, rule in problem.constraints.items():
            left, right = self.translator.sides(rule)
            self._add(name, compared(in_cvxpy(left), rule.sense, right))

    def entropy(self, atom: Atom) -> Any:
        """Remark 15: `−Σ_ij ρ_ij log(ρ_ij / μ_ij)`."""
        reference = self.atoms.reference(atom)
        used = np.nonzero(reference > 0)
        return -cp.sum(cp.rel_entr(self.occupation[used], reference[used]))

    def _variable(self, name: str, *shape: int) -> Any:
        self.variables[name] = cp.Variable(shape, name, nonneg=True)
        return self.variables[name]

    def _on_links(self, name: str, flags: Any, sense: str, bounds: Any) -> None:
        if flags.any():
            links = np.nonzero(flags)
            self._add(name, compared(self.flow[links], sense, bounds[links]))

    def _add(self, name: str, constraint: Any) -> None:
        self.constraints.append(constraint.set_label(name))
