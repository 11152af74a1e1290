"""The programme as a cvxpy model that users extend."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np

from pr_models.compiled.functionals.compiler import Compiler
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.errors import InputError, one_of
from pr_models.formulations.concave import for_cones
from pr_models.formulations.coupling import linear
from pr_models.formulations.entropy import cell_masses, scaled_entropies, within_cells
from pr_models.formulations.paper.cvxpy_model import DenseCvxpy
from pr_models.formulations.paper.data import DenseData
from pr_models.formulations.translation.cvxpy_form import (
    CvxpyForm,
    CvxpyFunctions,
    in_cvxpy,
    point_of,
)
from pr_models.formulations.translation.translator import Translator, alone, compared
from pr_models.language.expressions import Atom, Constraint, Expression, as_expression, ranks
from pr_models.mdp.problem import MDP, is_mdp
from pr_models.numerics.arrays import Array
from pr_models.problems.problem import Problem, as_problem
from pr_models.results.solution import Solution
from pr_models.solvers.backends.highs import search_width
from pr_models.solvers.backends.routes import CLARABEL, run_cvxpy
from pr_models.solvers.backends.supervision import supervised_for_user
from pr_models.solvers.native import additions
from pr_models.solvers.native.additions import Additions, Affine, SolverStatus, UserObjective
from pr_models.solvers.native.adoption import NativeModel
from pr_models.solvers.native.conic_cut import outer_approximation
from pr_models.solvers.native.layouts import SparseAtoms, SparseLayout, check_form
from pr_models.solvers.native.mdp import MDPProgramme
from pr_models.web.sets import page_mask

_SENSES = {cp.constraints.Inequality: "<=", cp.constraints.Equality: "=="}
#: An expression's coefficients are read into a dense table, of at most this many entries.
_MOST_COEFFICIENTS = 2e7


def to_cvxpy(
    problem: Problem | MDP, *, whole: bool = False, form: str = "sparse", **criterion: Any
) -> Any:
    """The problem's programme in cvxpy, to extend and solve.

    Links controls are relaxed, unless `whole` asks for binaries or the problem counts links. The
    result is a `CvxpyModel`. For an `MDP`, with the keywords of `solve_mdp`, it is a
    `cvxpy.Problem` with an `occupation` and a `policy()`, which `whole` makes deterministic. A
    `temperature` makes it a conic programme.

    Args:
        form: "sparse"; "reduced", in which the uncontrolled pages are eliminated; or "dense", the
            paper's programme with `ρ` as a variable, for up to 200 pages.

    Example:
        >>> native = pr.to_cvxpy(pr.instances.load("nine-pages"))
        >>> native.constraints.append(native.rank[8] >= 0.1)
        >>> round(native.solve().value, 4)
        0.611
    """
    check_form(form, isinstance(problem, MDP))
    if is_mdp(problem, criterion):
        return CvxpyMDP(MDPProgramme(problem, whole, True, **criterion))
    return CvxpyModel(as_problem(problem), whole, form)


class CvxpyMDP(cp.Problem):
    """The programme of an MDP. Its variables are the number of states times the frequencies."""

    def __init__(self, mdp: MDPProgramme) -> None:
        self._mdp = mdp
        self._form = CvxpyForm(mdp.programme)
        objective = self._form.objective
        constraints = list(self._form.blocks.values())
        if (terms := mdp.entropy_terms()) is not None:
            # `rel_entr` would make the value infinite where a solver leaves a mass just below 0.
            weights, x, mass = terms
            entropy = cp.Variable(len(weights), name="entropy")
            constraints.append(cp.ExpCone(entropy, self._form.linear(x), self._form.linear(mass)))
            bonus = weights @ entropy
            objective += cp.Maximize(bonus) if mdp.programme.sense > 0 else cp.Minimize(-bonus)
        super().__init__(objective, constraints)

    @cached_property
    def occupation(self) -> Any:
        """The frequencies by state and action, unscaled; over a horizon, by step first."""
        rows = self._form.linear(self._mdp.dense_occupation())
        return cp.reshape(rows, self._mdp.shape, order="C")

    def solve(self, *arguments: Any, **settings: Any) -> Any:
        """As `cvxpy.Problem.solve`, but a crash of HiGHS's branch and bound is a `SolverError`."""
        with supervised_for_user():
            return super().solve(*arguments, **settings)

    def policy(self) -> Array:
        """The probability of each action, from the present value of `occupation`, in its shape."""
        return self._mdp.policy(self._form.point())


class CvxpyModel(NativeModel):
    """Append to `constraints` or set `objective`, then call `solve`.

    Attributes:
        objective: a cvxpy objective.
        constraints: a list of cvxpy constraints, labelled by block.
        variables: the cvxpy variables by block. Each is `n` times a probability, or in the dense
            form a probability. For walks that end, the visits take the place of `π` throughout.
        links: the `(source, target)` pairs that controlled pages have or may get.
        link_flow: `π_i S_ij` for each of `links`, as a cvxpy vector.
    """

    def __init__(self, problem: Problem, whole: bool, form: str = "sparse") -> None:
        super().__init__(problem, whole, form)
        if isinstance(self._layout, SparseLayout):
            self._build_sparse(self._layout)
        else:
            self._build_dense(self._layout.rules)
        self._places = {x: self._layout.places[name] for name, x in self._variables.items()}
        self._remember(self.objective.expr, problem.objective)
        self.constraints = list(self._own)
        self.variables = dict(self._variables)

    @cached_property
    def rank(self) -> Any:
        """The PageRank, as a cvxpy vector in the order of `graph.names`."""
        self._check_rank()
        if "rank" in self._variables:
            return self._variables["rank"]
        size, mass = len(self._problem.graph), self._variables.get("mass")
        if mass is None or mass.size < size:
            return self.expression(ranks("all"))
        return mass / size

    @cached_property
    def occupation(self) -> Any:
        """`ρ_ij = π_i P_ij`, as an `n × n` expression; in the dense form, as a variable."""
        self._check_occupation()
        if not isinstance(self._layout, SparseLayout):
            return self._variables["occupation"]
        size = len(self._problem.graph)
        return cp.reshape(self._form.linear(self._layout.occupation()), (size, size), order="C")

    def expression(self, expression: Expression | Constraint) -> Any:
        """An expression or a constraint of pr-models, in cvxpy."""
        given = expression if isinstance(expression, Constraint) else as_expression(expression)
        can_be_adopted = self._check(given)
        if isinstance(given, Constraint):
            left, right = self._translator.sides(given)
            found = compared(in_cvxpy(left), given.sense, right)
        else:
            found = in_cvxpy(self._translator.translate(given))
        if can_be_adopted and (isinstance(given, Constraint) or not given.is_vector):
            self._remember(found, given)
        return found

    def problem(self) -> Any:
        """The `cvxpy.Problem` of the present objective and constraints."""
        return cp.Problem(self.objective, self.constraints)

    def solve(self, **settings: Any) -> Solution:
        """Solve by HiGHS if the model is linear, else by Clarabel; keywords go to cvxpy."""
        problem = self.problem()
        if not (problem.is_dcp() or settings.get("qcp") or settings.get("nlp")):
            raise InputError(
                "the extended model is not convex by cvxpy's rules: rewrite what you added."
            )
        if isinstance(settings.get("solver"), str):
            one_of("solver", settings["solver"].upper(), cp.installed_solvers())
        elif "solver" not in settings and problem.is_lp():
            objective = self._scalar(problem.objective.expr)
            chosen = self._highs_options(objective, problem.is_mixed_integer())
            settings = {"solver": cp.HIGHS, "highs_options": chosen, **settings}
        elif "solver" not in settings:
            settings = {"solver": cp.CLARABEL, "accept_unknown": True, **CLARABEL, **settings}
        with supervised_for_user():
            status = run_cvxpy(problem, **settings)
        if status != "optimal":
            self._refuse(status, self._additions(problem))
        return self.solution(problem, time_limit=settings.get("time_limit"))

    def solution(self, solved: Any = None, *, time_limit: float | None = None) -> Solution:
        """The `Solution` for a `cvxpy.Problem` on these variables that you solved yourself.

        Args:
            time_limit: seconds for the search for a proof, after which the bound may be loose.
        """
        problem = solved or self.problem()
        if problem.status in cp.settings.INF_OR_UNB:
            status = "infeasible" if "infeasible" in problem.status else "unbounded"
            self._refuse(status, self._additions(problem))
        point = point_of(self._places, self._layout.programme.width)
        return self._solution(point, self._additions(problem), _status_of(problem), time_limit)

    def _build_sparse(self, layout: SparseLayout) -> None:
        # Squares come magnified for HiGHS's cuts, which would cost Clarabel its accuracy.
        hypographs, units = for_cones(layout.hypographs)
        self._form = form = CvxpyForm(layout.programme, units)
        cones = [cone for hypograph in hypographs for cone in hypograph.cones(form)]
        self._own = [*form.blocks.values(), *cones]
        self._variables = form.variables
        self.objective = form.objective
        atoms = SparseAtoms(layout, form.linear)
        entropy = partial(self._entropy, layout)
        self._translator = Translator(self._problem, atoms, CvxpyFunctions(), entropy)
        lifted = layout.formulation.lifted
        size = len(self._problem.graph)
        entries = lifted.action_sets.entries
        real = entries.target < size
        self.links = layout.programme.labels((entries.source[real], entries.target[real]))
        self.link_flow = form.linear(lifted.flow[real] * (1 / size)) if real.any() else np.zeros(0)

    def _build_dense(self, rules: DenseData) -> None:
        dense = DenseCvxpy(self._problem, rules)
        self._own = dense.constraints
        self._variables = dense.variables
        self.objective = dense.objective
        self._translator = dense.translator
        source, target = np.nonzero(rules.movable[:, :-1])
        names = self._problem.graph.names
        self.links = list(zip(names[source].tolist(), names[target].tolist(), strict=True))
        self.link_flow = dense.flow[source, target] if self.links else np.zeros(0)

    def _entropy(self, layout: SparseLayout, atom: Atom) -> Any:
        formulation = layout.formulation
        if (page_mask(self._problem.graph, atom.arguments[0]) & ~formulation.has_rank).any():
            raise InputError(
                f"{atom.text} has pages that the reduced form eliminates: put it in the Problem, "
                'or use form="sparse".'
            )
        functional = Compiler(layout.model.surfer).scalar(alone(atom))
        ((_, term),) = functional.concave
        row, constant = linear(formulation, functional.reward)
        assert isinstance(term, Entropy)
        masses, n = cell_masses(formulation, term), len(self._problem.graph)
        between_cells = cp.sum(scaled_entropies(self._form, masses, n)) / n
        linear_part = self._form.linear(row + within_cells(formulation, term, masses))
        return between_cells + cp.sum(linear_part) + constant

    def _additions(self, problem: Any) -> Additions:
        own = {constraint.id for constraint in self._own}
        if own - {constraint.id for constraint in problem.constraints}:
            raise InputError("some of the model's own constraints are gone: keep all of them.")
        constraints: dict[str, Constraint | None] = {}
        foreign, curved = {}, {}
        added = [constraint for constraint in problem.constraints if constraint.id not in own]
        for place, constraint in enumerate(added, 1):
            name = constraint.label or f"added {place}"
            if name in constraints:
                name += f" ({place})"
            stated = self._stated_constraint(name, constraint)
            constraints |= stated
            if any(rule is None for rule in stated.values()):
                foreign[name] = constraint
                # A linear constraint that no `Problem` can state would spoil the cut.
                if type(constraint) not in _SENSES or not all(map(self._affine, constraint.args)):
                    curved[name] = constraint
        goal = self._user_objective(problem.objective)
        left_out = {rule.id for rule in foreign.values()}
        known = [rule for rule in problem.constraints if rule.id not in left_out]
        cut = partial(outer_approximation, problem.objective, known, curved, goal, self._places)
        excesses = {name: partial(_excess, rule) for name, rule in foreign.items()}
        return Additions(constraints, goal, excesses, lambda _, seconds: cut(seconds))

    def _stated_constraint(self, name: str, constraint: Any) -> dict[str, Constraint | None]:
        recalled = self._recalled(constraint)
        sense = _SENSES.get(type(constraint))
        if recalled is not None or sense is None:
            return {name: recalled}
        sides = []
        for side in constraint.args:
            found = self._affine(side)
            if found is None:
                return {name: None}
            label = side if side.size == 1 else f"an entry of {name}"
            stated = [self._stated_side(label, entry) for entry in found]
            places = np.arange(side.size).reshape(side.shape, order="F")
            sides.append([stated[k] for k in np.broadcast_to(places, constraint.shape).ravel("F")])
        rules = [
            additions.as_written(left, sense, right) for left, right in zip(*sides, strict=True)
        ]
        if len(rules) == 1:
            return {name: rules[0]}
        return {f"{name}[{k}]": rule for k, rule in enumerate(rules)}

    def _user_objective(self, objective: Any) -> UserObjective:
        value = objective.expr
        sense = 1 if isinstance(objective, cp.Maximize) else -1
        return UserObjective(
            sense,
            additions.text_of(value, "your objective"),
            self._stated_objective(value, self._scalar(value)),
            lambda: math.nan if value.value is None else float(np.ravel(value.value)[0]),
            has_new_variables=any(variable not in self._places for variable in value.variables()),
            stops_at_zero=value.is_nonpos() if sense > 0 else value.is_nonneg(),
        )

    def _scalar(self, expression: Any) -> Affine | None:
        found = self._affine(expression)
        return found[0] if found else None

    def _affine(self, expression: Any) -> list[Affine] | None:
        """Each entry of an expression, if it is affine in the model's own variables."""
        point = np.zeros(self._layout.programme.width)
        is_too_large = expression.size * len(point) > _MOST_COEFFICIENTS
        is_own = all(x in self._places for x in expression.variables())
        if is_too_large or not (is_own and expression.is_affine()):
            return None
        with self._holding(point):
            values = np.ravel(expression.value, order="F")
            try:
                slopes = expression.grad
            except NotImplementedError:
                return None
        coefficients = np.zeros((expression.size, len(point)))
        for x, slope in slopes.items():
            if slope is None:
                return None
            dense = slope.toarray() if hasattr(slope, "toarray") else slope
            coefficients[:, self._places[x]] = np.reshape(dense, (x.size, -1)).T
        if not (np.isfinite(coefficients).all() and np.isfinite(values).all()):
            return None
        return list(map(Affine, coefficients, values.tolist()))

    @contextmanager
    def _holding(self, point: Array) -> Iterator[None]:
        """The point may lie outside an atom's domain."""
        before = {variable: variable.value for variable in self._places}
        for variable, place in self._places.items():
            variable.save_value(point[place].reshape(variable.shape, order="F"))
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            for variable, value in before.items():
                variable.save_value(value)


def _excess(rule: Any) -> tuple[float, float]:
    """Outside its domain an atom can still have a value, so that is checked too."""
    if any(side.value is None for side in rule.args):
        return math.nan, math.nan
    rules = [rule, *(limit for side in rule.args for limit in side.domain)]
    excess = np.max([np.max(part.violation()) for part in rules])
    return float(excess), max(float(abs(side.value).max()) for side in rule.args)


def _status_of(problem: Any) -> SolverStatus:
    """cvxpy passes on no bound, so an optimal value is its own, but for HiGHS's open search."""
    if problem.status != cp.OPTIMAL:
        return SolverStatus()
    value = float(problem.value)
    stats = problem.solver_stats
    width = 0.0
    if problem.is_mixed_integer() and stats.solver_name == cp.HIGHS:
        width = search_width(stats.extra_stats)
    sense = 1 if isinstance(problem.objective, cp.Maximize) else -1
    return SolverStatus(True, value, value + sense * width)
