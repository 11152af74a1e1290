"""The programme as a Pyomo model that users extend."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from pr_models.errors import InputError
from pr_models.formulations.coupling import affine
from pr_models.formulations.pyomo_form import PyomoForm
from pr_models.language.expressions import Constraint, Expression
from pr_models.mdp.problem import MDP, is_process
from pr_models.problems.problem import Problem, model_of
from pr_models.results.solution import Solution
from pr_models.solvers.backends.highs import options
from pr_models.solvers.backends.routes import run_pyomo
from pr_models.solvers.native.adoption import Additions, Affine, Native
from pr_models.solvers.native.user_programme import programme_of, refuse_nonlinear
from pr_models.solvers.run import Run


def to_pyomo(problem: Problem | MDP, *, whole: bool = False, **criterion: Any) -> Any:
    """The problem's programme in Pyomo, to extend and solve.

    Links controls are relaxed, unless `whole` asks for binaries or the problem counts links. The
    result is a `PyomoModel`. For an `MDP`, with the keywords of `solve_mdp`, it is a plain
    `ConcreteModel`.
    """
    if is_process(problem, criterion):
        form = PyomoForm(programme_of(problem, **criterion))
        return form.model
    assert isinstance(problem, Problem)
    return PyomoModel(problem, whole)


class PyomoModel(Native):
    """Add components to `model`, then call `solve`; or solve it yourself and call `solution`.

    Attributes:
        model: a `ConcreteModel` indexed by page names, as in `model.mass["index.html"]`. Its
            variables are `n` times probabilities. To use an objective of your own, deactivate
            `model.objective`.
    """

    def __init__(self, problem: Problem, whole: bool) -> None:
        refuse_nonlinear(model_of(problem).nonlinear, "Pyomo with HiGHS")
        super().__init__(problem, whole)
        self._form = PyomoForm(self._programme)
        self.model = self._form.model
        self._places = {id(column): place for place, column in enumerate(self._form.columns)}

    def expression(self, expression: Expression | Constraint) -> Any:
        """An expression or a constraint of the vocabulary, in Pyomo."""
        if isinstance(expression, Constraint):
            excess = self.expression(expression.left - expression.right)
            return {"<=": excess <= 0, ">=": excess >= 0, "==": excess == 0}[expression.sense]
        functional = self._compiled(expression)
        refuse_nonlinear(bool(functional.concave), "Pyomo with HiGHS")
        row, constant = affine(self._formulation, functional)
        return self._form.linear(row)[0] + float(constant[0])

    def solve(self, **settings: Any) -> Solution:
        """Solve by HiGHS; the keywords are its options."""
        additions = self._additions()
        costs = np.ones(1) if additions.objective is None else additions.objective.coefficients
        status, _ = run_pyomo(self.model, options(self._programme, Run(), costs) | settings)
        if status != "optimal":
            self._refuse(status, additions)
        return self._solution(self._form.point(), additions)

    def solution(self) -> Solution:
        """The `Solution` for the values that the model's variables hold."""
        return self._solution(self._form.point(), self._additions())

    def _additions(self) -> Additions:
        own = set(map(id, self._form.rows))
        if not all(row.active for row in self._form.rows):
            raise InputError("some of the model's own constraints are deactivated: keep them all.")
        active = self.model.component_data_objects(pyo.Constraint, active=True)
        limited = [(row.name, row.body, row.lb, row.ub) for row in active if id(row) not in own]
        rows: dict[str, tuple[Affine, str] | None] = {}
        for name, body, lower, upper in [*limited, *self._tightened_variables()]:
            found = self._affine(body)
            given = {"==": lower} if lower == upper else {">=": lower, "<=": upper}
            sides = {sense: side for sense, side in given.items() if side is not None}
            for sense, side in sides.items():
                row = (Affine(found.coefficients, found.constant - side), sense) if found else None
                rows[f"{name} {sense}" if len(sides) > 1 else name] = row
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError("one objective must be active: call model.objective.deactivate().")
        return Additions(rows, self._affine(objectives[0].expr), not objectives[0].is_minimizing())

    def _tightened_variables(self) -> list[tuple[str, Any, float | None, float | None]]:
        """Variables that the user fixed or bounded, as constraints."""
        uppers = np.concatenate([block.upper for block in self._programme.variables.values()])
        found = []
        for x, usual in zip(self._form.columns, uppers.tolist(), strict=True):
            lower, upper = (x.value, x.value) if x.fixed else (x.lb or None, x.ub)
            if lower is not None or (upper is not None and upper < usual):
                found.append((x.name, x, lower, upper))
        return found

    def _affine(self, expression: Any) -> Affine | None:
        coefficients = np.zeros(self._programme.width)
        if id(expression) in self._places:
            coefficients[self._places[id(expression)]] = 1
            return Affine(coefficients, 0.0)
        form = generate_standard_repn(expression, quadratic=False)
        places = [self._places.get(id(variable), -1) for variable in form.linear_vars]
        if not form.is_linear() or -1 in places:
            return None
        coefficients[places] = form.linear_coefs
        return Affine(coefficients, float(form.constant))
