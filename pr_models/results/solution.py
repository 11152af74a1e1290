"""What every method returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.linearisation import local_reward
from pr_models.display.terminal import for_terminal
from pr_models.errors import one_of
from pr_models.language.expressions import Expression, as_expression
from pr_models.numerics.arrays import Array, Sparse, keep_rows, scale_rows
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.certificate import Certificate
from pr_models.results.changes import Changes, MadeChoice, changed_pages, list_changes, list_choices
from pr_models.web.chain import Chain
from pr_models.web.graph import Graph, given_names, matrices_of, record_of, with_record

#: A weight that is this close to an integer, relatively, differs from it by rounding alone.
_WEIGHT_ROUNDING = 1e-14


@dataclass(frozen=True)
class ConstraintResult:
    """A constraint at the solution. For a vector, each attribute maps its pages to numbers.

    Attributes:
        value: of its left side.
        limit: the value of its right side.
        slack: how much it could be tightened; about 0 when it is active.
        price: its dual value: the gain in the relaxed optimum per unit by which it is loosened.
            For an equation, per unit by which its right side grows.
    """

    value: Any
    limit: Any
    slack: Any
    price: Any


@dataclass(frozen=True)
class NativeObjective:
    """An objective that exists only in a cvxpy or Pyomo model. `sense` is 1 to maximise, or −1."""

    sense: int
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A feasible strategy, its value, and a certified bound on the optimum.

    Attributes:
        problem: the problem that was solved.
        status: "optimal" if `gap` is within the one asked for, else "feasible".
        method: the method that ran.
        value: of the objective, recomputed from the strategy.
        baseline: of the objective on the graph as given.
        bound: no admissible strategy does better.
        gap: `|bound − value| / max(|bound|, |value|)`; 0 where both are 0 up to rounding.
        bound_source: "certificate", or "search" if the bound rests on HiGHS's branch and bound,
            which `verify` cannot repeat. "solver" if the bound and the status are as reported by a
            native model's solver, and are not rechecked.
        checked_bound: the bound that the certificate proves; `bound` itself unless that is a
            search's or a solver's. It is infinite if nothing is proved.
        requested_gap: the gap that `status` is judged by.
        relaxed: whether links controls were replaced by their convex hulls.
        constraints: a `ConstraintResult` for each constraint's name.
        certificate: the vectors from which `verify` recomputes the bound.
        notes: the solver's remarks, such as why it stopped.
        exact: the optimum as a fraction, if that was asked for.
        native_objective: the objective that the value and the bounds refer to, if it is a native
            model's and `problem` cannot state it.

    Example:
        >>> solution = pr.solve(pr.instances.load("nine-pages"))
        >>> solution.status, round(solution.baseline, 4), round(solution.value, 4)
        ('optimal', 0.3634, 0.7937)
        >>> solution.changes
        6 links to add
    """

    problem: Problem
    status: str
    method: str
    value: float
    baseline: float
    bound: float
    gap: float
    bound_source: str
    checked_bound: float
    requested_gap: float
    relaxed: bool
    constraints: Mapping[str, ConstraintResult]
    certificate: Certificate
    notes: tuple[str, ...]
    _strategy: Sparse
    _chain: Chain
    exact: Fraction | None = None
    native_objective: NativeObjective | None = None

    @property
    def rank(self) -> Array:
        """The new PageRank, in the order of `graph.names`. It always adds up to 1.

        For walks that end, it is each page's share of the visits, which `evaluate` gives unscaled.
        """
        return self._chain.pagerank

    @property
    def teleport(self) -> Array:
        """The teleportation vector, in the same order. Under `Teleport`, it is the new one."""
        return self._chain.surfer.teleport

    @cached_property
    def bias(self) -> Array:
        """The value function under the new links, which is the mean reward before teleportation.

        For an objective in `visits`, it is the total for a walk that starts at each page. Under
        coupling constraints, the dual variable is `certificate.bias` instead.
        """
        unit = model_of(self.problem).compiler.bias_unit(self.problem.objective)
        return sense_of(self.problem) * unit * self._bias[:-1] + 0.0

    @cached_property
    def changes(self) -> Changes:
        """The links to add, remove or reweight, most valuable first."""
        model = model_of(self.problem)
        return list_changes(model, self._strategy, self._reward, self._bias)

    @cached_property
    def chosen(self) -> tuple[Any, ...]:
        """The names of the choices that are made. An undirected edge is its pair of pages."""
        return tuple(choice.name for choice in choices_made(self))

    @cached_property
    def graph(self) -> Graph:
        """The graph with the changes made. A reweighted page's weights are its shares."""
        model = model_of(self.problem)
        old = self.problem.graph
        action_sets = model.action_sets
        n = len(old)
        inspection = model.inspect(self._strategy)
        discrete = action_sets.rules.discrete & ~inspection.fractional()
        factors = np.ones(n + 1)
        changed = changed_pages(model, self._strategy)
        unit = np.where(inspection.unit > 0, inspection.unit, np.inf)
        factors[action_sets.rules.page[discrete]] = 1 / unit[discrete]
        rows = scale_rows(keep_rows(self._strategy, changed), factors)[:n]
        # Dividing by the unit gives each discrete link its weight back, up to rounding.
        near = np.abs(rows.data - np.rint(rows.data)) <= _WEIGHT_ROUNDING * rows.data
        rows.data[near] = np.rint(rows.data[near])
        weights = keep_rows(matrices_of(old).weights, ~changed[:n]) + rows[:, :n]
        jumps = np.where(changed[:n], rows[:, [n]].toarray()[:, 0], matrices_of(old).jumps)
        new = Graph(weights, given_names(old), attributes=old.attributes, jumps=jumps)
        return with_record(new, record_of(old))

    def evaluate(self, expression: Expression) -> Any:
        """The value of any expression under the new links; for a vector, one for each page.

        This includes averages per step, such as `rank`, which a problem with goals cannot optimise.
        """
        model = model_of(self.problem)
        compiler = replace(model.compiler, surfer=self._chain.surfer)
        return compiler.value(as_expression(expression), self._chain)

    def plot(self, kind: str = "graph") -> Any:
        """A Matplotlib figure: the "graph" before and after, or the "movers" that gain and lose."""
        from pr_models.report import figures

        drawers: dict[str, Any] = {"graph": figures.graph_figure, "movers": figures.movers_figure}
        return drawers[one_of("plot", kind, drawers)](self)

    def write(self, folder: str | Path) -> None:
        """Write the result, changes, certificate and report, replacing only an earlier result."""
        from pr_models.io.result_writer import write_result

        write_result(self, Path(folder))

    def __repr__(self) -> str:
        from pr_models.report.summary import summary

        return for_terminal(summary(self))

    def _repr_html_(self) -> str:
        from pr_models.report.figures import notebook_view

        return notebook_view(self)

    @cached_property
    def _bias(self) -> Array:
        return self._reward.bias(self._chain)

    @cached_property
    def _reward(self) -> Reward:
        return local_reward(model_of(self.problem), self._chain)


def strategy_of(solution: Solution) -> Sparse:
    """The rows of the controlled pages, for the rest of the package."""
    return solution._strategy


def reward_of(solution: Solution) -> Reward:
    """The objective's, or that of its tangent at the solution."""
    return solution._reward


def choices_made(solution: Solution) -> list[MadeChoice]:
    return list_choices(model_of(solution.problem), solution.changes)


def single_changes(solution: Solution) -> Changes:
    """Those that are part of no choice."""
    model = model_of(solution.problem)
    if model.ties is None:
        return solution.changes
    arrays = solution.changes._arrays
    return solution.changes._taken(model.ties.choice_of(arrays.source, arrays.target) < 0)


def objective_of(solution: Solution) -> NativeObjective:
    """The sense and the text of what the value and the bounds refer to."""
    problem = solution.problem
    return solution.native_objective or NativeObjective(sense_of(problem), str(problem.objective))


def chain_of(solution: Solution) -> Chain:
    return solution._chain
