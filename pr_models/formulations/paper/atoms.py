"""The linear atoms in the paper's variables, for either library."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pr_models.errors import InputError
from pr_models.formulations.paper.data import DenseData
from pr_models.formulations.translation.translator import Functions, LinkFlows
from pr_models.language.atoms import Nature
from pr_models.language.expressions import Atom, Constraint
from pr_models.language.vectors import table_on
from pr_models.numerics.arrays import Array
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import page_mask
from pr_models.web.values import is_per_link, is_table, link_coefficients, link_entries, page_values


@dataclass(frozen=True, eq=False)
class DenseAtoms:
    """`rank` is `π`, `occupation` is `ρ`, and `flow` is `π_i S_ij` with a column for the jump."""

    rules: DenseData
    functions: Functions
    rank: Any
    occupation: Any
    flow: Any

    def holds(self, atom: Atom) -> bool:
        return atom.nature in (Nature.LINEAR, Nature.COUNT, Nature.ROW)

    def linear(self, atom: Atom, pages: Array | None) -> Any:
        graph = self.rules.graph
        first = atom.arguments[0]
        if atom.nature is Nature.COUNT:
            raise InputError(f'the dense form has no binaries for {atom.text}: use form="sparse".')
        if atom.kind == "compiled":
            return self.rank @ first.page + self._on_clicks(first.pairs[:-1].toarray())
        if atom.kind == "reward":
            return self._reward(first, atom.counts_teleports)
        if atom.kind == "visits":
            table = first if is_table(first) else page_mask(graph, first)
            per_step = self.rank[pages] if atom.is_vector else self._reward(table, on_moves=False)
            return per_step / self.rules.surfer.restart
        if atom.kind == "ranks":
            return self.rank[pages]
        if atom.kind not in ("rank", "flows", "flow", "clicks"):
            raise atom.unsupported_by("the dense form")
        sets = [page_mask(graph, given).astype(float) for given in atom.arguments]
        if atom.kind == "rank":
            return self.rank @ sets[0]
        if atom.kind == "flows":
            return self.occupation[pages] @ sets[1]
        if atom.kind == "flow":
            return self._inner(np.outer(*sets), self.occupation)
        return self._on_clicks(np.outer(sets[0], np.append(sets[1], 0)))

    def moves(self, page: int | None = None) -> LinkFlows:
        source, target = np.nonzero(self.rules.movable)
        if page is not None:
            target = target[source == page]
            source = source[source == page]
        mass = self.rank[source]
        kept = self.functions.times(self.rules.present[source, target], mass)
        return LinkFlows(self.flow[source, target], kept, mass, source)

    def row_excess(self, page: int, rule: Constraint) -> Any:
        """The left side less the right of a constraint on one row, multiplied by `π_page`."""
        graph, listed = self.rules.graph, self.rules.listed[page]
        links = np.full(len(graph) + 1, page), np.arange(len(graph) + 1)
        difference = rule.left - rule.right
        excess = difference.constant * self.rank[page]
        for weight, atom in difference.terms:
            if atom.kind == "share":
                coefficients = link_coefficients(graph, atom.arguments[0], *links)
                excess = excess + weight * (self.flow[page] @ coefficients)
            elif atom.kind == "table":
                value = table_on(graph, atom, listed)[listed == page].item()
                excess = excess + weight * value * self.rank[page]
            else:
                excess = excess + weight * self.functions.distance(atom, self.moves(page))
        return excess

    def reference(self, atom: Atom) -> Array:
        """The measure `μ` of an entropy, with 0 in the rows of the pages that it leaves out."""
        pages, given = atom.arguments
        graph = self.rules.graph
        if isinstance(given, Graph):
            measure = self._occupation_of(given)
        elif not isinstance(given, str):
            measure = self._matrix(given, 1.0)[:, :-1]
        elif given == "current":
            measure = self._occupation_of(graph)
        else:
            measure = np.ones((len(graph), len(graph)))
        return np.where(page_mask(graph, pages)[:, None], measure, 0)

    def _reward(self, table: Any, on_moves: bool) -> Any:
        if not is_per_link(table):
            return self.rank @ page_values(self.rules.graph, table)
        rewards = self._matrix(table, 0.0)
        if on_moves:
            return self._inner(rewards[:, :-1], self.occupation)
        return self._on_clicks(rewards)

    def _on_clicks(self, rewards: Array) -> Any:
        return self._inner(self.rules.surfer.dampings[:, None] * rewards, self.flow)

    def _inner(self, coefficients: Array, matrix: Any) -> Any:
        used = np.nonzero(coefficients)
        return matrix[used] @ coefficients[used] if len(used[0]) else 0.0

    def _matrix(self, table: Any, otherwise: float) -> Array:
        matrix = np.full(self.rules.present.shape, otherwise)
        sources, targets, values = link_entries(self.rules.graph, table)
        matrix[sources, targets] = values
        return matrix

    def _occupation_of(self, graph: Graph) -> Array:
        surfer = self.rules.surfer
        shares = matrices_of(graph).shares[:-1].toarray()
        followed = surfer.damping * (shares[:, :-1] + np.outer(shares[:, -1], surfer.dangling))
        teleported = (1 - surfer.damping) * surfer.teleport
        rank = np.linalg.solve(np.eye(len(graph)) - followed.T, teleported)
        return rank[:, None] * (followed + teleported)
