"""The programme as a cvxpy model that users extend."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.formulations.coupling import affine
from pr_models.formulations.cvxpy_form import CvxpyForm
from pr_models.formulations.hypographs import arguments_of, conic_value
from pr_models.language.expressions import Constraint, Expression
from pr_models.mdp.problem import MDP, is_process
from pr_models.problems.problem import Problem
from pr_models.results.solution import Solution
from pr_models.solvers.backends.highs import options
from pr_models.solvers.backends.routes import CLARABEL, run_cvxpy
from pr_models.solvers.native.adoption import Additions, Affine, Native
from pr_models.solvers.native.user_programme import programme_of
from pr_models.solvers.run import Run

_SENSES = {cp.constraints.Inequality: "<=", cp.constraints.Equality: "=="}
#: An expression's coefficients are read into a dense table, of at most this many entries.
_MOST_COEFFICIENTS = 2e7


def to_cvxpy(problem: Problem | MDP, *, whole: bool = False, **criterion: Any) -> Any:
    """The problem's programme in cvxpy, to extend and solve.

    Links controls are relaxed, unless `whole` asks for binaries or the problem counts links. The
    result is a `CvxpyModel`. For an `MDP`, with the keywords of `solve_mdp`, it is a plain
    `cvxpy.Problem`.
    """
    if is_process(problem, criterion):
        form = CvxpyForm(programme_of(problem, **criterion))
        return cp.Problem(form.objective, list(form.blocks.values()))
    assert isinstance(problem, Problem)
    return CvxpyModel(problem, whole)


class CvxpyModel(Native):
    """Append to `constraints` or set `objective`, then call `solve`.

    Attributes:
        objective: a cvxpy objective.
        constraints: a list of cvxpy constraints, labelled by block.
        variables: the cvxpy variables by block; each is `n` times a probability.
        rank: the PageRank, as a cvxpy vector in the order of `graph.names`.
        links: the `(source, target)` pairs that controlled pages have or may get.
        link_flow: `π_i S_ij` for each of `links`, as a cvxpy vector.
    """

    def __init__(self, problem: Problem, whole: bool) -> None:
        super().__init__(problem, whole)
        self._form = form = CvxpyForm(self._programme)
        self._own = [*form.blocks.values(), *(c for h in self._hypographs for c in h.cones(form))]
        self.objective = form.objective
        self.constraints = list(self._own)
        lifted = self._formulation.lifted
        n = len(problem.graph)
        self.variables = dict(form.variables)
        self.rank = form.variables["mass"] / n
        entries = lifted.action_sets.entries
        real = entries.target < n
        self.links = self._programme.labels((entries.source[real], entries.target[real]))
        self.link_flow = form.linear(lifted.flow[real] / n) if real.any() else np.zeros(0)

    def expression(self, expression: Expression | Constraint) -> Any:
        """An expression or a constraint of the vocabulary, in cvxpy."""
        if isinstance(expression, Constraint):
            left = self.expression(expression.left)
            right = self.expression(expression.right)
            return {"<=": left <= right, ">=": left >= right, "==": left == right}[expression.sense]
        functional = self._compiled(expression)
        row, constant = affine(self._formulation, replace(functional, concave=()))
        total = cp.sum(self._form.linear(row)) + constant[0]
        for weight, term in functional.concave:
            arguments, scale, linear = arguments_of(self._formulation, term)
            value = conic_value(term.function, arguments, scale, self._form)[0]
            total += weight * (cp.sum(value) / scale + cp.sum(self._form.linear(linear)))
        return total

    def problem(self) -> Any:
        """The `cvxpy.Problem` of the present objective and constraints."""
        return cp.Problem(self.objective, self.constraints)

    def solve(self, **settings: Any) -> Solution:
        """Solve by HiGHS if the model is linear, else by Clarabel; keywords go to cvxpy."""
        problem = self.problem()
        if not problem.is_dcp():
            raise InputError(
                "the extended model is not convex by cvxpy's rules: rewrite what you added."
            )
        if "solver" not in settings and problem.is_lp():
            settings = {"solver": cp.HIGHS, "highs_options": self._options(problem), **settings}
        elif "solver" not in settings:
            settings = {"solver": cp.CLARABEL, **CLARABEL, **settings}
        status = run_cvxpy(problem, **settings)
        if status != "optimal":
            self._refuse(status, self._additions(problem))
        return self.solution(problem)

    def solution(self, solved: Any = None) -> Solution:
        """The `Solution` for a `cvxpy.Problem` on these variables that you solved yourself."""
        point = self._form.point()
        return self._solution(point, self._additions(solved or self.problem()))

    def _options(self, problem: Any) -> dict[str, Any]:
        chosen = options(self._programme, Run())
        if problem.objective is not self._form.objective:
            objective = self._affine(problem.objective.expr)
            chosen = options(
                self._programme, Run(), objective[0].coefficients if objective else np.ones(1)
            )
        return chosen

    def _additions(self, problem: Any) -> Additions:
        own = {constraint.id for constraint in self._own}
        if own - {constraint.id for constraint in problem.constraints}:
            raise InputError("some of the model's own constraints are gone: keep all of them.")
        rows: dict[str, tuple[Affine, str] | None] = {}
        added = [constraint for constraint in problem.constraints if constraint.id not in own]
        for place, constraint in enumerate(added, 1):
            name = constraint.label or f"added {place}"
            if name in rows:
                name += f" ({place})"
            sense = _SENSES.get(type(constraint), "")
            found = self._affine(constraint.expr) if sense else None
            if found is None:
                rows[name] = None
            for k, row in enumerate(found or []):
                label = f"{name}[{k}]" if constraint.size > 1 else name
                rows[label] = row, sense
        objective = self._affine(problem.objective.expr)
        maximize = isinstance(problem.objective, cp.Maximize)
        return Additions(rows, objective[0] if objective else None, maximize)

    def _affine(self, expression: Any) -> list[Affine] | None:
        """Each entry of an expression, if it is affine in the model's own variables."""
        own = {variable.id: name for name, variable in self._form.variables.items()}
        variables = expression.variables()
        too_large = expression.size * self._programme.width > _MOST_COEFFICIENTS
        if too_large or not expression.is_affine() or any(x.id not in own for x in variables):
            return None
        values = [x.value for x in variables]
        for x in variables:
            x.save_value(np.zeros(x.shape))
        coefficients = np.zeros((expression.size, self._programme.width))
        constants = expression.value
        for x, slope in expression.grad.items():
            slope = slope.toarray() if sp.issparse(slope) else np.reshape(slope, (x.size, -1))
            coefficients[:, self._programme.variables[own[x.id]].places] = slope.T
        for x, value in zip(variables, values, strict=True):
            x.save_value(value)
        return list(map(Affine, coefficients, np.ravel(constants, order="F").tolist()))
