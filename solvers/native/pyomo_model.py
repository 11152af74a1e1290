"""The programme as a Pyomo model that users extend."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import chain, product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, identify_variables
from pyomo.repn import generate_standard_repn
from scipy.sparse.csgraph import connected_components

from pr_models.errors import InputError, number
from pr_models.formulations.paper.pyomo_model import DensePyomo
from pr_models.formulations.translation import pyomo_form
from pr_models.formulations.translation.pyomo_form import PyomoForm, PyomoFunctions
from pr_models.formulations.translation.translator import Translator
from pr_models.language.expressions import Constraint, Expression, as_expression, ranks
from pr_models.mdp.problem import MDP, is_mdp
from pr_models.numerics.arrays import Array, csr
from pr_models.problems.problem import Problem, as_problem, model_of
from pr_models.results.solution import Solution
from pr_models.solvers.native import additions, pyomo_solvers
from pr_models.solvers.native.additions import Additions, Affine, SolverStatus, UserObjective
from pr_models.solvers.native.adoption import NativeModel
from pr_models.solvers.native.layouts import SparseAtoms, SparseLayout, check_form, refuse_curved
from pr_models.solvers.native.mdp import MDPProgramme

#: Convexity is checked by eigenvalues, on groups of at most this many variables with products.
_LARGEST_HESSIAN = 2_000
#: An eigenvalue this far below 0, beside the largest, is a 0 with rounding.
_EIGENVALUE_ERROR = 1e-13
#: How far a constraint on `abs`, `min`, `max` or `moved` may be violated at their true values.
_PIECES_ERROR = 1e-6
#: HiGHS adds this to a Hessian's diagonal. Its default moves the optimum by more than the gap.
_QUADRATIC = {"qp_regularization_value": 1e-12}


def to_pyomo(
    problem: Problem | MDP, *, whole: bool = False, form: str = "sparse", **criterion: Any
) -> Any:
    """The problem's programme in Pyomo, to extend and solve.

    Links controls are relaxed, unless `whole` asks for binaries or the problem counts links. The
    result is a `PyomoModel`. For an `MDP`, with the keywords of `solve_mdp`, it is a
    `ConcreteModel` with an `occupation` and a `policy()`, which `whole` makes deterministic.

    Args:
        form: "sparse"; "reduced", in which the uncontrolled pages are eliminated; or "dense", the
            paper's programme with `ρ` as a variable, for up to 200 pages.

    Example:
        >>> import pyomo.environ as pyo
        >>> native = pr.to_pyomo(pr.instances.load("nine-pages"))
        >>> native.model.floor = pyo.Constraint(expr=native.rank["9"] >= 0.1)
        >>> round(native.solve().value, 4)
        0.611
    """
    check_form(form, isinstance(problem, MDP))
    if is_mdp(problem, criterion):
        return _mdp_model(MDPProgramme(problem, whole, **criterion))
    return PyomoModel(as_problem(problem), whole, form)


def _mdp_model(mdp: MDPProgramme) -> Any:
    """`occupation` is indexed by the numbers `[state, action]`, or `[step, state, action]`."""
    form = PyomoForm(mdp.programme)
    places = np.column_stack(np.unravel_index(mdp.cells, mdp.shape)).tolist()
    terms = dict(zip(map(tuple, places), form.linear(mdp.occupation), strict=True))
    form.model.occupation = pyo.Expression(list(terms), initialize=terms)
    form.model.policy = partial(_present_policy, mdp, form)
    return form.model


def _present_policy(mdp: MDPProgramme, form: PyomoForm) -> Array:
    return mdp.policy(pyomo_form.point_of(form.columns))


class PyomoModel(NativeModel):
    """Add components to `model`, then call `solve`; or solve it yourself and call `solution`.

    Attributes:
        model: a `ConcreteModel` indexed by page names, as in `model.mass["index.html"]`. Its
            variables are `n` times probabilities, or in the dense form probabilities. To use an
            objective of your own, deactivate `model.objective`.
    """

    def __init__(self, problem: Problem, whole: bool, form: str = "sparse") -> None:
        if form != "dense":
            refuse_curved(model_of(problem), "Pyomo with HiGHS")
        super().__init__(problem, whole, form)
        layout = self._layout
        if isinstance(layout, SparseLayout):
            self._form = sparse = PyomoForm(layout.programme)
            self.model, self._columns = sparse.model, sparse.columns
            self._functions = PyomoFunctions(self.model)
            atoms = SparseAtoms(layout, lambda rows: pyomo_form.vector(sparse.linear(rows)))
            self._translator = Translator(problem, atoms, self._functions, pyomo_form.refuse)
        else:
            dense = DensePyomo(problem, layout.rules)
            self.model, self._functions = dense.model, dense.functions
            self._columns = [x for name in layout.places for x in dense.variables[name].ravel("F")]
            self._translator = dense.translator
        self._remember(self.model.objective.expr, problem.objective)
        self._rows = list(self.model.component_data_objects(pyo.Constraint))
        self._bounds = [column.bounds for column in self._columns]
        self._places = {id(column): place for place, column in enumerate(self._columns)}
        # By the id of each entry's relation, all the relations of its vector constraint.
        self._vectors: dict[int, list[Any]] = {}

    @cached_property
    def rank(self) -> Any:
        """The PageRank by page, as in `rank["index.html"]`."""
        self._check_rank()
        if isinstance(self._layout, SparseLayout):
            return self.expression(ranks("all"))
        return self.model.rank

    @cached_property
    def occupation(self) -> Any:
        """`ρ_ij = π_i P_ij` by `[source, target]`; in the dense form, as a variable."""
        self._check_occupation()
        if not isinstance(self._layout, SparseLayout):
            return self.model.occupation
        values = self._form.linear(self._layout.occupation())
        pairs = product(self._problem.graph.names.tolist(), repeat=2)
        return dict(zip(pairs, values, strict=True))

    def expression(self, expression: Expression | Constraint) -> Any:
        """An expression or a constraint of pr-models, in Pyomo.

        A vector gives a dictionary by page, which `Constraint(list(found), rule=found)` takes.
        """
        given = expression if isinstance(expression, Constraint) else as_expression(expression)
        can_be_adopted = self._check(given)
        if isinstance(given, Constraint):
            pages = self._translator.pages(given.left, given.right)
            left, right = self._translator.sides(given)
            found = self._functions.relations(left, given.sense, right)
            self._vectors |= dict.fromkeys(map(id, found), found)
        else:
            pages = self._translator.pages(given)
            found = pyomo_form.entries(self._translator.translate(given))
        if can_be_adopted and (isinstance(given, Constraint) or pages is None):
            self._remember(found[0], given)
        if pages is None:
            return found[0]
        return dict(zip(self._problem.graph.names[pages].tolist(), found, strict=True))

    def solve(
        self,
        *,
        solver: Any = "highs",
        options: dict[str, Any] | None = None,
        time_limit: float | None = None,
        tee: bool = False,
        **settings: Any,
    ) -> Solution:
        """Solve, and fill the suffix `model.dual` unless there are integers.

        Args:
            solver: a name for `SolverFactory`, or what that returns.
            options: the solver's own. Those of HiGHS may also be given as keywords.
            time_limit: seconds for the solver, and as many again for the search for a proof.
            tee: show the solver's log.
        """
        added = self._additions()
        if time_limit is not None:
            number("time_limit", time_limit, 0, math.inf)
        if solver in pyomo_solvers.HIGHS_METHODS:
            settings["solver"] = solver
            solver = "highs"
        if solver in ("highs", None):
            limit = {} if time_limit is None else {"time_limit": float(time_limit)}
            status, reported = self._by_highs({**settings, **(options or {}), **limit}, tee)
        elif settings:
            raise InputError(
                f'"{next(iter(settings))}" is no keyword of solve: give the options of a solver '
                "other than HiGHS as options={…}."
            )
        else:
            status, reported = pyomo_solvers.by_another(
                self.model, solver, dict(options or {}), time_limit, tee
            )
        if status != "optimal":
            self._refuse(status, added)
        return self._read(added, reported, time_limit)

    def solution(self, results: Any = None, *, time_limit: float | None = None) -> Solution:
        """The `Solution` for the values that the model's variables hold.

        Args:
            results: what your solver returned. Its status and bound are passed on where nothing
                better can be proved.
            time_limit: seconds for the search for a proof, after which the bound may be loose.
        """
        added = self._additions()
        return self._read(added, pyomo_solvers.status_of(results, self.model), time_limit)

    def _by_highs(self, settings: dict[str, Any], tee: bool) -> tuple[str, SolverStatus]:
        pyomo_solvers.check_highs_options(settings)
        objective = self._objective()
        has_integers = pyomo_solvers.has_integers(self.model)
        chosen = self._highs_options(self._affine(objective.expr), has_integers)
        terms = generate_standard_repn(objective.expr)
        if not terms.is_linear():
            if has_integers or not _is_convex_quadratic(terms, objective.sense):
                raise InputError(
                    f"HiGHS cannot take {objective.name}: it needs a linear objective, or a convex "
                    "quadratic one and no integers. Name another solver, or use to_cvxpy."
                )
            chosen.pop("solver", None)
            chosen |= _QUADRATIC
        return pyomo_solvers.by_highs(self.model, chosen | settings, tee)

    def _read(self, added: Additions, reported: SolverStatus, seconds: float | None) -> Solution:
        point = pyomo_form.point_of(self._columns)
        if point is not None:
            self._functions.tighten()
            self._check_pieces()
        return self._solution(point, added, reported, seconds)

    def _check_pieces(self) -> None:
        """A variable below its pieces stands for their minimum only in a convex use."""
        minima = {id(variable) for variable, _ in self._functions.minima}
        for row in self._added_rows() if minima else ():
            has_pieces = any(id(variable) in minima for variable in identify_variables(row.body))
            if has_pieces and row.slack() < -_PIECES_ERROR * (1 + abs(pyo.value(row.body))):
                raise InputError(
                    f"{row.name} does not hold at the solution, because it is not convex: bound "
                    "abs, max and moved only from above, and min only from below."
                )

    def _objective(self) -> Any:
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError("one objective must be active: call model.objective.deactivate().")
        return objectives[0]

    def _added_rows(self) -> list[Any]:
        own = [*self._rows, *self._functions.rows]
        if not all(row.active for row in own):
            raise InputError("some of the model's own constraints are deactivated: keep them all.")
        known = set(map(id, own))
        active = self.model.component_data_objects(pyo.Constraint, active=True)
        return [row for row in active if id(row) not in known]

    def _additions(self) -> Additions:
        rows = self._added_rows()
        present = {id(row.expr) for row in rows}
        constraints: dict[str, Constraint | None] = {}
        covered: set[int] = set()
        for row in rows:
            recalled = self._recalled(row.expr)
            relations = set(map(id, self._vectors[id(row.expr)])) if recalled is not None else set()
            if relations and relations <= present:
                name = row.parent_component().name if len(relations) > 1 else row.name
                constraints[row.name if name in constraints else name] = recalled
                covered |= relations
        foreign = []
        for row in rows:
            stated = {} if id(row.expr) in covered else self._stated_row(row)
            constraints |= stated
            if any(rule is None for rule in stated.values()):
                foreign.append(row)
        for column, usual in zip(self._columns, self._bounds, strict=True):
            if column.fixed:
                constraints |= self._between(column.name, column, column.value, column.value)
            elif column.bounds != usual:
                constraints |= self._between(column.name, column, column.lb or None, column.ub)
        goal = self._user_objective(self._objective())
        excesses = {row.name: partial(_excess, row) for row in foreign}
        return Additions(constraints, goal, excesses, partial(self._approximate, foreign))

    def _approximate(
        self, foreign: list[Any], point: Array, _: float
    ) -> additions.OuterApproximation:
        """The tangents of what is quadratic and convex."""
        cuts = {}
        for row in foreign:
            for sign, limit in (1, row.ub), (-1, row.lb):
                cut = None if limit is None else self._tangent(row.body - limit, point, sign)
                if cut is not None:
                    cuts[row.name] = cut.over(sign)
        objective = self._objective()
        return self._tangent(objective.expr, point, objective.sense), cuts

    def _stated_row(self, row: Any) -> dict[str, Constraint | None]:
        has_two_sides = isinstance(row.expr, EqualityExpression | InequalityExpression)
        if not has_two_sides or any(side is None for side in row.expr.args):
            return self._between(row.name, row.body, row.lb, row.ub)
        left, right = row.expr.args
        sense = "==" if isinstance(row.expr, EqualityExpression) else "<="
        return {row.name: additions.as_written(self._side(left), sense, self._side(right))}

    def _between(
        self, name: str, body: Any, lower: float | None, upper: float | None
    ) -> dict[str, Constraint | None]:
        given = {"==": lower} if lower == upper else {">=": lower, "<=": upper}
        limits = {sense: limit for sense, limit in given.items() if limit is not None}
        found = {}
        for sense, limit in limits.items():
            label = f"{name} {sense}" if len(limits) > 1 else name
            found[label] = additions.as_written(
                self._side(body), sense, Expression((), float(limit))
            )
        return found

    def _side(self, side: Any) -> Expression | None:
        return self._stated_side(side, self._affine(side))

    def _user_objective(self, objective: Any) -> UserObjective:
        value = objective.expr
        sense = -1 if objective.is_minimizing() else 1
        is_own = all(id(x) in self._places for x in identify_variables(value, include_fixed=False))
        stated = self._stated_objective(value, self._affine(value))
        return UserObjective(sense, objective.name, stated, partial(_value, value), not is_own)

    def _affine(self, expression: Any) -> Affine | None:
        origin = np.zeros(len(self._columns))
        if id(expression) in self._places:  # even if it is fixed
            origin[self._places[id(expression)]] = 1
            return Affine(origin, 0.0)
        is_linear = generate_standard_repn(expression, quadratic=False).is_linear()
        return self._tangent(expression, origin, 1) if is_linear else None

    def _tangent(self, expression: Any, point: Array, sign: int) -> Affine | None:
        """If `sign` times the expression is a convex quadratic in the model's own variables."""
        terms = generate_standard_repn(expression)
        used = chain(terms.linear_vars, *terms.quadratic_vars)
        if not (all(id(x) in self._places for x in used) and _is_convex_quadratic(terms, sign)):
            return None
        slopes = np.zeros(len(point))
        slopes[[self._places[id(variable)] for variable in terms.linear_vars]] = terms.linear_coefs
        constant = float(terms.constant)
        for pair, weight in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            one, other = (self._places[id(variable)] for variable in pair)
            slopes[one] += weight * point[other]
            slopes[other] += weight * point[one]
            constant -= weight * point[one] * point[other]
        return Affine(slopes, float(constant))

    @contextmanager
    def _holding(self, point: Array) -> Iterator[None]:
        before = [column.value for column in self._columns]
        self._set(point.tolist())
        try:
            yield
        finally:
            self._set(before)

    def _set(self, values: list[Any]) -> None:
        for column, value in zip(self._columns, values, strict=True):
            column.set_value(value, skip_validation=True)
        self._functions.tighten()


def _value(expression: Any) -> float:
    value = pyo.value(expression, exception=False)
    return math.nan if value is None else float(value)


def _excess(row: Any) -> tuple[float, float]:
    value = _value(row.body)
    return (value, value) if math.isnan(value) else (-row.slack(), abs(value))


def _is_convex_quadratic(terms: Any, sign: int) -> bool:
    """Whether `sign` times the terms is convex and at most quadratic. To minimise has sign 1."""
    if terms.nonlinear_expr is not None:
        return False
    if terms.is_linear():
        return True
    ids = [[id(variable) for variable in pair] for pair in terms.quadratic_vars]
    distinct, places = np.unique(ids, return_inverse=True)
    weights = int(sign) * np.array(terms.quadratic_coefs, float)
    rows, columns = places.reshape(-1, 2).T
    half = csr(weights, rows, columns, (len(distinct), len(distinct)))
    hessian = half + half.T
    _, group = connected_components(hessian, directed=False)
    sizes = np.bincount(group)
    if hessian.diagonal().min() < 0 or sizes.max() > _LARGEST_HESSIAN:
        return False
    for label in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(group == label)
        eigenvalues = np.linalg.eigvalsh(hessian[members][:, members].toarray())
        if eigenvalues[0] < -_EIGENVALUE_ERROR * eigenvalues[-1]:
            return False
    return True
