"""The paper's programme in Pyomo: maximise `W(ρ)` over `ρ ∈ R`, under the coupling constraints.

Local constraints bear on `S` and not on `P`, so the flows `f_ij = π_i S_ij` stand beside `ρ`. The
row sums `π` are variables too, or each sum would be copied into every constraint that uses it.

With a damping for each page, the visits `x` take the place of `π`, and `Σ_i (1 − α_i) x_i = 1`.
"""

from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pr_models.formulations.flow_polytope import jump_name
from pr_models.formulations.paper.data import DenseAtoms, DenseData, TeleportBounds
from pr_models.formulations.translation.pyomo_form import PyomoFunctions, refuse, vector
from pr_models.formulations.translation.translator import Translator, compared
from pr_models.problems.problem import Problem, sense_of


class DensePyomo:
    def __init__(self, problem: Problem, rules: DenseData) -> None:
        self.rules = rules
        self.model = pyo.ConcreteModel("pr_models")
        self.variables: dict[str, Any] = {}
        self.pages = pages = problem.graph.names.tolist()
        self.targets = [*pages, jump_name(problem.graph)]
        self.flow = self._variable("flow", pages, self.targets)
        self.unit = self._variable("unit", pages)
        self.rank = self._variable("rank", pages)
        self.occupation = None
        if rules.landing is None:
            self.flow_polytope()
        else:
            self.chosen_teleportation(rules.landing)
        self.functions = PyomoFunctions(self.model)
        self.atoms = DenseAtoms(rules, self.functions, self.rank, self.occupation, self.flow)
        self.translator = Translator(problem, self.atoms, self.functions, refuse)
        self.local_constraints()
        self.uniform_transitions()
        self.coupling_constraints(problem)
        direction = pyo.maximize if sense_of(problem) > 0 else pyo.minimize
        value = self.translator.translate(problem.objective)
        self.model.objective = pyo.Objective(expr=value, sense=direction)

    def flow_polytope(self) -> None:
        """The flow polytope (Proposition 1): `ρ ≥ 0`, `Σ_ij ρ_ij = 1`, `Σ_k ρ_ki = Σ_j ρ_ij`.

        The last block is `P = αS + (1 − α) e z`, with each row multiplied by `π_i`.
        """
        surfer = self.rules.surfer
        alpha = surfer.dampings[:, None]
        self.occupation = occupation = self._variable("occupation", self.pages, self.pages)
        followed = self.flow[:, :-1] + np.outer(self.flow[:, -1], surfer.dangling)
        teleported = np.outer(self.rank, surfer.teleport)
        every_move = np.ones(occupation.shape, bool)
        moves = alpha * followed + (1 - alpha) * teleported
        self.model.total = pyo.Constraint(expr=(self.rules.ending @ occupation).sum() == 1)
        self._on_pages("row_sum", occupation.sum(axis=1), "==", self.rank)
        self._on_pages("balance", occupation.sum(axis=0), "==", self.rank)
        self._on_links("damping", every_move, occupation, "==", moves)

    def chosen_teleportation(self, landing: TeleportBounds) -> None:
        """Beyond the paper: `ρ` would hold products `π_i z_j`, so `y = z Σ y` takes its place."""
        surfer = self.rules.surfer
        restarts = self._variable("restarts", self.pages)
        arriving = surfer.dampings @ self.flow[:, :-1] + restarts
        if not landing.steers_jumps:
            arriving = arriving + (surfer.dampings @ self.flow[:, -1]) * surfer.dangling
        self.model.total = pyo.Constraint(expr=self.rules.ending @ self.rank == 1)
        self._on_pages("row_sum", self.flow.sum(axis=1), "==", self.rank)
        self._on_pages("balance", arriving, "==", self.rank)
        self._on_pages("min_landing", restarts, ">=", restarts.sum() * landing.lower)
        self._on_pages("max_landing", restarts, "<=", restarts.sum() * landing.upper)

    def local_constraints(self) -> None:
        """Proposition 2: `a·S_i ≤ b` becomes `a·f_i ≤ b π_i`. Uncontrolled pages keep `S_i`."""
        rules = self.rules
        lower = rules.lower * self.rank[:, None]
        upper = rules.upper * self.rank[:, None]
        self._on_links("fixed", rules.is_fixed, self.flow, "==", upper)
        self._on_links("skeleton", rules.has_floor, self.flow, ">=", lower)
        self._on_links("max_share", rules.has_cap, self.flow, "<=", upper)
        self.model.row = pyo.ConstraintList()
        for page, rule in rules.where:
            self.model.row.add(compared(self.atoms.row_excess(page, rule), rule.sense, 0))

    def uniform_transitions(self) -> None:
        """Theorem 1: `f_ij = u_i` on obligatory links, and `f_ij ≤ u_i` on facultative ones."""
        rules = self.rules
        full = rules.weight * self.unit[:, None]
        self._on_links("obligatory", rules.obligatory, self.flow, "==", full)
        self._on_links("facultative", rules.facultative, self.flow, "<=", full)
        self.model.link_limit = pyo.ConstraintList()
        for page, coefficients, most in rules.limits:
            self.model.link_limit.add(self.flow[page] @ coefficients <= most * self.unit[page])

    def coupling_constraints(self, problem: Problem) -> None:
        """Proposition 11: `Σ_ij ρ_ij d^k_ij ≤ V^k`, by name and entry."""
        relations = {}
        for name, rule in problem.constraints.items():
            left, right = self.translator.sides(rule)
            for place, relation in enumerate(self.functions.relations(left, rule.sense, right)):
                relations[name, place] = relation
        self._add("coupling", relations)

    def _variable(self, name: str, *axes: list[str]) -> Any:
        """A component indexed by names, and its entries as an array."""
        component = pyo.Var(*axes, domain=pyo.NonNegativeReals)
        self.model.add_component(name, component)
        entries = vector([component[key] for key in product(*axes)])
        self.variables[name] = entries.reshape(list(map(len, axes)))
        return self.variables[name]

    def _on_pages(self, name: str, left: Any, sense: str, right: Any) -> None:
        sides = zip(self.pages, left, right, strict=True)
        self._add(name, {page: compared(one, sense, other) for page, one, other in sides})

    def _on_links(self, name: str, flags: Any, left: Any, sense: str, right: Any) -> None:
        relations = {
            (self.pages[i], self.targets[j]): compared(left[i, j], sense, right[i, j])
            for i, j in np.argwhere(flags)
        }
        self._add(name, relations)

    def _add(self, name: str, relations: dict[Any, Any]) -> None:
        if relations:
            self.model.add_component(name, pyo.Constraint(list(relations), rule=relations))
