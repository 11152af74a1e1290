"""The data of the dense programme: what the controls allow on each row of `S`, and linear atoms.

A matrix has a row for each page, and a column for each page and a last one for the jump.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pr_models.compiled.actions.compile_controls import limits_of
from pr_models.compiled.actions.roles import UNLIMITED
from pr_models.errors import InputError
from pr_models.formulations.translation.translator import Functions, LinkFlows
from pr_models.language.atoms import Nature
from pr_models.language.controls import Links, Targets, Teleport, Weights, handler_for, lists_links
from pr_models.language.expressions import Atom, Constraint
from pr_models.language.link_weights import weights_of
from pr_models.language.vectors import as_listed, table_on
from pr_models.numerics.arrays import Array
from pr_models.problems.problem import Problem, model_of
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import page_mask
from pr_models.web.values import is_per_link, is_table, link_coefficients, link_entries, page_values


class LinkLimit(NamedTuple):
    """`coefficients · f_page ≤ most · u_page`."""

    page: int
    coefficients: Array
    most: float


class TeleportBounds(NamedTuple):
    """`lower ≤ z ≤ upper`. If `steers_jumps`, the dangling vector is `z` too."""

    lower: Array
    upper: Array
    steers_jumps: bool


class DenseData:
    """`lower ≤ S ≤ upper` on every page; the rest says what else a control asks."""

    def __init__(self, problem: Problem) -> None:
        self.surfer = model_of(problem).surfer
        self.graph = problem.graph
        self.size = n = len(self.graph)
        # The weights by which the ranks add up to 1. Under one damping they are all 1.
        self.ending = (1 - self.surfer.dampings) / self.surfer.restart
        self.present = matrices_of(self.graph).shares[:n].toarray()
        self.is_link = np.arange(n + 1) < n
        self.had = (self.present > 0) & self.is_link
        totals = matrices_of(self.graph).totals[:n, None]
        self.weight = np.where(self.had, self.present * totals, 1.0)
        self.lower = self.present.copy()
        self.upper = self.present.copy()
        self.controlled = np.zeros(n, bool)
        self.obligatory = np.zeros_like(self.had)
        self.facultative = np.zeros_like(self.had)
        self.limits: list[LinkLimit] = []
        self.where: list[tuple[int, Constraint]] = []
        self.listed: dict[int, Array] = {}  # for a page under `where`, those of its control
        self.landing: TeleportBounds | None = None
        self._steers_jumps = problem.dangling is None
        meanings: dict[str, Any] = {
            "links": self._add_links,
            "weights": self._add_weights,
            "teleport": self._add_landing,
        }
        for control in problem.controls:
            handler_for(control, meanings, "the dense form")(control)
        self.is_fixed = self.lower >= self.upper
        self.has_floor = ~self.is_fixed & (self.lower > 0)
        self.has_cap = ~self.is_fixed & (self.upper < 1)
        self.movable = self.controlled[:, None] & ((self.upper > 0) | (self.present > 0))

    def _add_links(self, control: Links) -> None:
        new = self._new(control)
        removable = self.had & self._among(control.remove)
        pages = self._take(control)
        i, j = np.nonzero(new & page_mask(self.graph, control.pages)[:, None])
        self.weight[i, j] = weights_of(self.graph, control.add, control.weight, i, j)
        limits = limits_of(self.graph, control, np.array(pages))
        for page, own_limits in zip(pages, limits.tolist(), strict=True):
            min_links, max_links, max_added, max_removed, max_changed = own_limits
            self.obligatory[page] = self.had[page] & ~removable[page]
            self.facultative[page] = new[page] | removable[page]
            allowed = self.had[page] | new[page]
            must_keep = removable[page].sum() - max_removed
            needs_links = self.obligatory[page].any() or must_keep > 0 or min_links > 0
            self.lower[page] = 0
            self.upper[page] = np.where(self.is_link, allowed, not needs_links)
            per_link = 1 / self.weight[page]
            for counted, least in ((allowed, min_links), (removable[page], must_keep)):
                if least > 0:
                    self.limits.append(LinkLimit(page, counted * -per_link, -float(least)))
            for counted, most in ((allowed, max_links), (new[page], max_added)):
                if most < UNLIMITED:
                    self.limits.append(LinkLimit(page, counted * per_link, float(most)))
            if max_changed < UNLIMITED:
                gained = new[page] * per_link - removable[page] * per_link
                spare = max_changed - removable[page].sum()
                self.limits.append(LinkLimit(page, gained, float(spare)))

    def _add_weights(self, control: Weights) -> None:
        pages = self._take(control)
        least = self.on_links(control.min_share, 0.0, self.had)
        most = self.on_links(control.max_share, 1.0, self.is_link)
        allowed = self.had | self._new(control)
        self.lower[pages] = np.maximum((1 - control.freedom) * self.present, least)[pages]
        most = np.where(allowed, most, 0)
        self.upper[pages] = np.where(self.is_link, most, self.present)[pages]
        self.where += [(page, rule) for rule in control.where for page in pages]
        self.listed |= dict.fromkeys(pages, as_listed(self.graph, control.pages))

    def _add_landing(self, control: Teleport) -> None:
        chosen = page_mask(self.graph, control.pages)
        kept = (1 - control.freedom) * self.surfer.teleport
        lower = np.maximum(kept, np.where(chosen, self._page_bounds(control.min_share, 0.0), 0))
        upper = np.where(chosen, self._page_bounds(control.max_share, 1.0), kept)
        self.landing = TeleportBounds(lower, upper, self._steers_jumps)

    def _take(self, control: Links | Weights) -> list[int]:
        pages = page_mask(self.graph, control.pages)
        self.controlled |= pages
        return np.flatnonzero(pages).tolist()

    def _new(self, control: Links | Weights) -> Array:
        new = self._among(control.add) & ~self.had
        if not control.self_links:
            np.fill_diagonal(new, False)
        return new

    def _among(self, targets: Targets) -> Array:
        flags = np.zeros_like(self.had)
        if lists_links(targets):
            pairs: Any = targets
            sources = self.graph.indices(link[0] for link in pairs)
            flags[sources, self.graph.indices(link[1] for link in pairs)] = True
        else:
            flags[:, :-1] = page_mask(self.graph, targets)
        return flags

    def on_links(self, given: Any, otherwise: float, covered: Array | bool = True) -> Array:
        """A full matrix from a table of links, or from one number for the `covered` links."""
        matrix = np.full(self.present.shape, otherwise)
        if isinstance(given, Real):
            return np.where(covered, float(given), matrix)
        sources, targets, values = link_entries(self.graph, given)
        matrix[sources, targets] = values
        return matrix

    def _page_bounds(self, given: Any, otherwise: float) -> Array:
        if isinstance(given, Real):
            return np.full(self.size, float(given))
        return page_values(self.graph, given, missing=otherwise)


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
            measure = self.rules.on_links(given, 1.0)[:, :-1]
        elif given == "current":
            measure = self._occupation_of(graph)
        else:
            measure = np.ones((len(graph), len(graph)))
        return np.where(page_mask(graph, pages)[:, None], measure, 0)

    def _reward(self, table: Any, on_moves: bool) -> Any:
        if not is_per_link(table):
            return self.rank @ page_values(self.rules.graph, table)
        rewards = self.rules.on_links(table, 0.0)
        if on_moves:
            return self._inner(rewards[:, :-1], self.occupation)
        return self._on_clicks(rewards)

    def _on_clicks(self, rewards: Array) -> Any:
        return self._inner(self.rules.surfer.dampings[:, None] * rewards, self.flow)

    def _inner(self, coefficients: Array, matrix: Any) -> Any:
        used = np.nonzero(coefficients)
        return matrix[used] @ coefficients[used] if len(used[0]) else 0.0

    def _occupation_of(self, graph: Graph) -> Array:
        surfer = self.rules.surfer
        shares = matrices_of(graph).shares[:-1].toarray()
        followed = surfer.damping * (shares[:, :-1] + np.outer(shares[:, -1], surfer.dangling))
        teleported = (1 - surfer.damping) * surfer.teleport
        rank = np.linalg.solve(np.eye(len(graph)) - followed.T, teleported)
        return rank[:, None] * (followed + teleported)
