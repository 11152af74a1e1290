"""The restricted master problem of the hull LP.

A column is a page `i`, one of its actions `a`, and an end `E` of the range of its rank. With a
weight `θ` it carries the flow `θ E`, and uses `θ c(a)` of the budgets. For each page `j` in the LP

    Σ θ = 1,     Σ θ E = π⁰_j + Σ_columns θ E α (S_a − S⁰_i)·G_·j,

where `G` is the fundamental matrix of the graph as given. The other pages keep their links. Each
linear form follows from the flows in the same way. Constraints are elastic, so even an infeasible
node gives a dual solution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, csr, row_of_entries
from pr_models.results.certificate import Dual
from pr_models.solvers.backends.warm_simplex import Solved
from pr_models.solvers.certificates.trees.action_table import ActionTable, Sensitivities
from pr_models.solvers.certificates.trees.nodes import MADE, Node
from pr_models.solvers.discrete.trees.tuning import TUNING

#: A page's balance equation is divided by the upper bound of its rank, which may be 0, or by this.
_LEAST_SCALE = 1e-12

#: The rows, columns and values of some coefficients, which are broadcast together.
Entries = tuple[Array | int, Array | int, Array | float]


class Aim(NamedTuple):
    """What the LP maximises: `sign` times the rank of a page, or else the problem's objective."""

    page: int = 0
    sign: int = 0

    @property
    def is_rank(self) -> bool:
        return self.sign != 0


class Cuts(NamedTuple):
    """The tangents of one concave term."""

    piece: Array
    points: Array


class Generated(NamedTuple):
    """The columns and constraints generated so far. `keys` identify the table's actions."""

    table: ActionTable
    keys: Array
    pages: Array
    sides: Array
    cuts: list[Cuts]


@dataclass(eq=False)
class Master:
    """`units` are the usual sizes of the forms. One unit of the LP's value is worth `scale`.

    The wider the tree's relative `gap`, the more small coefficients are dropped.
    """

    sensitivities: Sensitivities
    units: Array
    node: Node
    aim: Aim
    cutoff: float
    gap: float
    generated: Generated
    programme: Programme = field(default_factory=Programme)

    def __post_init__(self) -> None:
        self.forms = self.sensitivities.forms
        self.table, keys, self.pages, self.sides, self.cuts = self.generated
        node, aim, page = self.node, self.aim, self.table.page
        self._costs: list[Array] = []
        self.ends = np.column_stack([node.low[page], node.high[page]])
        self.rank_scale = np.maximum(node.high[self.pages], _LEAST_SCALE)
        aim_scale = node.high[aim.page] or 1
        costs = aim.sign * np.where((page == aim.page)[:, None], self.ends, 0) / aim_scale
        keys = (2 * keys[:, None] + [0, 1]).ravel()
        self.weights = self._add_variables("weight", keys, costs.ravel()).reshape(-1, 2)
        self.planes = [c.planes(*own) for c, own in zip(self.forms.curves, self.cuts, strict=True)]
        self.used = np.unique(np.concatenate([self.sides, *(p.forms.ravel() for p in self.planes)]))
        self.values = self._add_variables("form", self.used, lower=-np.inf)
        effects = self.sensitivities.of_actions(self.table, self.pages, self.used)
        self._add_pages(effects[:, : len(self.pages)])
        self._add_forms(effects[:, len(self.pages) :])
        self._add_linking()
        self._add_inlinks()
        self._add_cuts()
        self._add_sides()
        self.scale = aim_scale if aim.is_rank else float(self.side_scale[0])
        self.programme.cost = sp.csr_array(np.concatenate(self._costs)[None, :])

    def crash_basis(self, last_pages: Array) -> tuple[Array, Array]:
        """A new page starts with no further flip: those two columns are basic in its two rows."""
        page, sources = self.table.page, self.forms.binaries.source[self.node.link_state == MADE]
        made = np.bincount(sources, minlength=len(self.node.low))[page]
        is_basic = (np.diff(self.table.flips.indptr) == made) & ~np.isin(page, last_pages)
        convexity = np.searchsorted(self.pages, page[is_basic])
        return self.weights[is_basic].ravel(), np.append(convexity, len(self.pages) + convexity)

    def duals(self, solved: Solved, name: str) -> Array:
        """Those of one block of constraints, in the units of the aim."""
        return self.scale * solved.duals.get(name, np.zeros(0))

    def dual(self, solved: Solved) -> Dual:
        is_equation = self.forms.is_equation[self.sides]
        on_sides = np.zeros(len(self.sides))
        on_sides[~is_equation] = np.maximum(self.duals(solved, "inequality"), 0)
        on_sides[is_equation] = -self.duals(solved, "equation")
        on_inlinks = self.duals(solved, "fewest_inlinks") - self.duals(solved, "most_inlinks")
        multipliers = np.append(on_sides / self.side_scale, on_inlinks)
        sides = np.append(self.sides, self.forms.sides + self.counted)
        balance = self.duals(solved, "balance")
        is_shifted = np.abs(balance) > 1e-12 * self.scale
        return Dual(
            cutoff=self.cutoff,
            sides=sides[multipliers != 0],
            prices=_rounded(multipliers[multipliers != 0]),
            pages=self.pages[is_shifted],
            shifts=_rounded((balance / self.rank_scale)[is_shifted]),
            links=self.followers,
            tolls=_rounded(self.duals(solved, "linking")),
            tangents=self._tangents(solved),
        )

    def piece_values(self, solved: Solved) -> list[Array]:
        """What the cuts allow the pieces of each concave term."""
        values = solved.point[self.pieces] * self.piece_units
        return np.split(values, np.cumsum([len(c.arguments) for c in self.forms.curves]))[:-1]

    def _tangents(self, solved: Solved) -> tuple[Tangents, ...]:
        """The cuts, weighted by their duals. A piece with no active cut keeps its first."""
        tangents = []
        weights = np.maximum(self.duals(solved, "cut") / self.cut_scale, 0)
        for cuts in self.cuts:
            own, weights = np.split(weights, [len(cuts.piece)])
            _, first = np.unique(cuts.piece, return_index=True)
            own[first[np.bincount(cuts.piece, own) == 0]] = 1
            used = own > 0
            tangents.append(Tangents(cuts.piece[used], cuts.points[used], _rounded(own[used])))
        return tuple(tangents)

    def _add_pages(self, effects: Array) -> None:
        """The convexity constraint and the balance equation of each page."""
        pages, present = self.pages, self.forms.model.surfer.present.rank
        place = np.searchsorted(pages, self.table.page)
        artificial = self._add_variables("artificial", pages, -TUNING.elastic_penalty)
        entries = [(place[:, None], self.weights, 1), (np.arange(len(pages)), artificial, 1)]
        self._constrain("convexity", pages, entries, "==", 1)
        effects[np.arange(len(place)), place] -= 1
        effects /= -self.rank_scale
        negligible = TUNING.negligible_effect * np.clip(self.gap, TUNING.least_gap, 1)
        action, page = np.nonzero(np.abs(effects) * self.ends[:, 1:] > negligible)
        flows = page[:, None], self.weights[action], effects[action, page, None] * self.ends[action]
        usual = np.maximum(present[pages], 1 / len(present))
        slacks = self._elastic("balance", pages, np.maximum(self.rank_scale / usual, 1))
        self._constrain("balance", pages, [flows, *slacks], "==", present[pages] / self.rank_scale)

    def _add_forms(self, effects: Array) -> None:
        """Each form is its present value, plus the effects of the flows and the counts."""
        forms, used, units = self.forms, self.used, self.units[self.used]
        present = (forms.mean @ forms.model.surfer.present.rank + forms.constant)[used]
        counts = np.zeros_like(effects)
        if forms.counts.nnz:
            counts = (self.table.flips @ forms.counts_by_link).toarray()[:, used]
        action, form = np.nonzero((effects != 0) | (counts != 0))
        gains = effects[action, form, None] * self.ends[action] + counts[action, form, None]
        changes = form[:, None], self.weights[action], -gains / units[form, None]
        values = np.arange(len(used)), self.values, 1
        self._constrain("form", used, [values, changes], "==", present / units)

    def _add_linking(self) -> None:
        """Each link of a choice has the same weight as its lead."""
        binaries, flips = self.forms.binaries, self.table.flips
        is_used = np.isin(binaries.decision[binaries.followers], binaries.decision[flips.indices])
        followers = self.followers = binaries.followers[is_used]
        if len(followers):
            excess = flips[:, followers] - flips[:, binaries.lead[binaries.decision[followers]]]
            columns = self.weights[row_of_entries(excess)]
            links = excess.indices[:, None], columns, excess.data[:, None]
            slacks = self._elastic("linking", followers)
            self._constrain("linking", followers, [links, *slacks], "==")

    def _add_inlinks(self) -> None:
        """The node's limits on the numbers of new links to some pages."""
        pages = self.counted = np.array(list(self.node.inlinks), int)
        if len(pages):
            fewest, most = np.array(list(self.node.inlinks.values())).T
            counts = (self.forms.binaries.new_inlinks[pages] @ self.table.flips.T).tocoo()
            links = counts.row[:, None], self.weights[counts.col], counts.data[:, None]
            entries = [links, *self._elastic("inlinks", pages)]
            self._constrain("fewest_inlinks", pages, entries, ">=", fewest)
            self._constrain("most_inlinks", pages, entries, "<=", most)

    def _add_cuts(self) -> None:
        """Each piece of a concave term lies below its tangents."""
        curves = self.forms.curves
        if not curves:
            self.pieces = self.piece_units = self.cut_scale = np.zeros(0, int)
            return
        firsts = np.cumsum([0, *(len(curve.arguments) for curve in curves)])
        piece = np.concatenate([f + c.piece for f, c in zip(firsts[:-1], self.cuts, strict=True)])
        slopes = [planes.slopes * self.units[planes.forms] for planes in self.planes]
        sizes = np.concatenate([np.abs(own).sum(axis=1) for own in slopes])
        self.piece_units = sizes[np.unique(piece, return_index=True)[1]]
        self.piece_units[self.piece_units == 0] = sizes.max(initial=0) or 1
        self.pieces = self._add_variables("piece", np.arange(firsts[-1]), lower=-np.inf)
        scale = self.cut_scale = np.maximum(sizes, self.piece_units[piece])
        entries = [(np.arange(len(piece)), self.pieces[piece], self.piece_units[piece] / scale)]
        keys, first = [], 0
        for term, (planes, own) in enumerate(zip(self.planes, slopes, strict=True)):
            cuts = first + np.arange(len(own))[:, None]
            arguments = self.values[np.searchsorted(self.used, planes.forms)]
            entries.append((cuts, arguments, -own / scale[cuts]))
            keys.append(len(curves) * np.arange(len(own)) + term)
            first += len(own)
        intercepts = np.concatenate([planes.intercepts for planes in self.planes])
        self._constrain("cut", np.concatenate(keys), entries, "<=", intercepts / scale)

    def _add_sides(self) -> None:
        """Each side is at least 0, or equals 0. That of the objective is at least a level."""
        forms, sides = self.forms, self.sides
        of_terms = [curve.weights.toarray() for curve in forms.curves]
        weights = np.hstack([np.zeros((forms.sides, 0)), *of_terms])
        weights = weights[sides] * self.piece_units
        scale = self.side_scale = self.units[sides] + weights.sum(axis=1)
        scale[scale < 1e-200] = 1
        is_equation = forms.is_equation[sides]
        blocks = ("inequality", ">=", ~is_equation), ("equation", "==", is_equation)
        for name, sense, flags in blocks:
            own = sides[flags]
            values = self.values[np.searchsorted(self.used, own)]
            side, piece = np.nonzero(weights[flags])
            linear = np.arange(len(own)), values, self.units[own] / scale[flags]
            concave = side, self.pieces[piece], weights[flags][side, piece] / scale[flags][side]
            entries = [linear, concave, *self._elastic(name, own)]
            if 0 in own:
                entries.append((0, self._add_level(), -1))
            self._constrain(name, own, entries, sense)

    def _add_level(self) -> Array:
        """To bound a rank, the objective need only reach the cutoff. Otherwise it is maximised."""
        key = np.zeros(1, int)
        if self.aim.is_rank:
            return self._add_variables("level", key, lower=self.cutoff / self.side_scale[0])
        return self._add_variables("level", key, cost=1, lower=-np.inf)

    def _add_variables(
        self, name: str, keys: Array, cost: Array | float = 0, lower: float = 0
    ) -> Array:
        """Returns their columns."""
        self.programme.add_variables(name, (keys,), lower)
        self._costs.append(np.full(len(keys), cost, float))
        return np.arange(self.programme.width - len(keys), self.programme.width)

    def _elastic(self, name: str, keys: Array, factor: Array | float = 1) -> list[Entries]:
        """Penalised slacks in both directions, for one block of constraints."""
        rows, cost = np.arange(len(keys)), -TUNING.elastic_penalty * factor
        below = self._add_variables(f"{name}_below", keys, cost)
        above = self._add_variables(f"{name}_above", keys, cost)
        return [(rows, below, 1), (rows, above, -1)]

    def _constrain(
        self,
        name: str,
        keys: Array,
        entries: Sequence[Entries],
        sense: str,
        bound: Array | float = 0,
    ) -> None:
        if len(keys):
            parts = zip(*(np.broadcast_arrays(*own) for own in entries), strict=True)
            rows, columns, values = (np.concatenate(part, axis=None) for part in parts)
            matrix = csr(values, rows, columns, (len(keys), self.programme.width))
            self.programme.add_rows(name, (keys,), matrix, sense, bound)


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.{TUNING.digits}g}") for value in values.tolist()])
