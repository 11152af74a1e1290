"""What every method returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pr_models.arrays import Array, Sparse, keep_rows, scale_rows
from pr_models.certificate import Certificate
from pr_models.chain import Chain
from pr_models.changes import Changes, changed_pages, list_changes
from pr_models.errors import one_of
from pr_models.expressions import Expression, as_expression
from pr_models.forms import compile_form
from pr_models.graph import Graph
from pr_models.linearisation import linearised, tangents_at
from pr_models.problem import Problem
from pr_models.report.terminal import for_terminal
from pr_models.rewards import Reward


@dataclass(frozen=True)
class ConstraintResult:
    """A constraint at the solution.

    Attributes:
        value: of its left side.
        limit: the value of its right side.
        slack: how much it could be tightened; about 0 when it binds.
        price: the gain in the relaxed optimum per unit by which it is loosened. For an equation,
            per unit by which its right side grows.
    """

    value: float
    limit: float
    slack: float
    price: float


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """An admissible strategy, its value, and a proof of how far that can be from the optimum.

    Attributes:
        status: "optimal" if `gap` is within the one asked for, else "feasible".
        method: the method that ran.
        value: of the objective, recomputed from the strategy.
        baseline: of the objective on the graph as given.
        bound: no admissible strategy does better.
        gap: `|bound − value| / max(|bound|, |value|)`; 0 where both are 0 up to rounding.
        bound_source: "certificate", or "search" if the bound rests on HiGHS's branch and bound,
            which `verify` cannot repeat.
        checked_bound: the bound that the certificate proves; `bound` itself unless that is a
            search's.
        requested_gap: the gap that `status` is judged by.
        relaxed: whether links controls were replaced by their convex hulls.
        notes: what else the solver has to say, such as why it stopped.
        exact: the optimum as a fraction, if that was asked for.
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

    @property
    def rank(self) -> Array:
        """The new PageRank, in the order of `graph.names`."""
        return self._chain.rank

    @cached_property
    def bias(self) -> Array:
        """The objective's mean reward before teleportation `v`, under the new links."""
        return self.problem._sense * self._bias[:-1]

    @cached_property
    def changes(self) -> Changes:
        model = self.problem._model
        return list_changes(model, self._strategy, self._reward, self._bias)

    @cached_property
    def graph(self) -> Graph:
        """The graph with the changes made. A reweighted page's weights are its shares."""
        model, old = self.problem._model, self.problem.graph
        choices, n, seen = model.choices, len(old), model.inspect(self._strategy)
        whole = choices.rules.discrete & ~seen.fractional()
        factors, changed = np.ones(n + 1), changed_pages(model, self._strategy)
        factors[choices.rules.page[whole]] = 1 / np.where(seen.unit > 0, seen.unit, np.inf)[whole]
        rows = scale_rows(keep_rows(self._strategy, changed), factors)[:n]
        # Dividing by the unit gives each whole link its weight back, up to rounding.
        near = np.abs(rows.data - np.rint(rows.data)) <= 1e-14 * rows.data
        rows.data[near] = np.rint(rows.data[near])
        weights = keep_rows(old._weights, ~changed[:n]) + rows[:, :n]
        jumps = np.where(changed[:n], rows[:, [n]].toarray()[:, 0], old._jumps)
        return Graph(weights, old._names, attributes=old.attributes, jumps=jumps)

    def evaluate(self, expression: Expression) -> float:
        """The value of any expression under the new links."""
        return compile_form(as_expression(expression), self._chain.surfer).value(self._chain)

    def plot(self, kind: str = "graph") -> Any:
        """A Matplotlib figure: the "graph" before and after, or the "movers" that gain and lose."""
        from pr_models.report import figures

        drawers: dict[str, Any] = {"graph": figures.graph_figure, "movers": figures.movers_figure}
        return drawers[one_of("plot", kind, drawers)](self)

    def write(self, folder: str | Path) -> None:
        """Write the result, changes, certificate and report, replacing only an earlier result."""
        from pr_models.io.results import write_result

        write_result(self, Path(folder))

    def __repr__(self) -> str:
        from pr_models.report.summary import summary

        return for_terminal(summary(self))

    def _repr_html_(self) -> str:
        from pr_models.report.html import notebook_view

        return notebook_view(self)

    @cached_property
    def _bias(self) -> Array:
        return self._reward.bias(self._chain)

    @cached_property
    def _reward(self) -> Reward:
        """The objective's linear part, with concave terms linearised here."""
        model = self.problem._model
        return (
            linearised(model, tangents_at(model, self._chain)) if model.terms else model
        ).objective.reward
