"""The lifted LP on some of its columns and rows.

A column is a page `i`, one of its rows `a`, and an end `E` of the range of its rank. With a weight
`θ` it carries the flow `θ E`, and uses `θ c(a)` of the budgets. For each page `j` that has columns

    Σ θ = 1,     Σ θ E = π⁰_j + Σ_columns θ E α (S_a − S⁰_i)·G_·j,

where `G` is that of the graph as given. The other pages keep their rows. Each form follows from the
flows in the same way. Rows are elastic, so an LP that has no solution still gives a dual.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.numerics.arrays import Array, row_of_entries
from pr_models.results.certificate import Dual
from pr_models.solvers.backends.warm_simplex import Draft, Solved
from pr_models.solvers.certificates.trees.nodes import Node
from pr_models.solvers.certificates.trees.row_table import Responses, RowTable

#: What breaking a row by its usual size costs, in units of the aim.
_PENALTY = 1e3
#: A page's effect on a rank is left out below this part of its ceiling. It only blunts the dual.
_NEGLIGIBLE = 1e-7
#: A page's row is divided by the ceiling of its rank, or by this if that is less. It may be 0.
_LEAST_SCALE = 1e-12
#: Digits that a dual keeps.
_DIGITS = 7


class Aim(NamedTuple):
    """`sign` times the rank of a page; or with the sign 0, the objective."""

    page: int = 0
    sign: int = 0


class Cuts(NamedTuple):
    """The tangents of one curve."""

    piece: Array
    points: Array


class Master:
    """`units` are the usual sizes of the forms, and `keys` tell the table's rows apart."""

    def __init__(
        self,
        responses: Responses,
        units: Array,
        node: Node,
        aim: Aim,
        cutoff: float,
        table: RowTable,
        keys: Array,
        pages: Array,
        sides: Array,
        cuts: list[Cuts],
    ) -> None:
        self.forms = forms = responses.forms
        self.node, self.table, self.cuts, self.cutoff = node, table, cuts, cutoff
        self.pages, self.sides, self.units = pages, sides, units
        self.draft = draft = Draft()
        self.ends = np.column_stack([node.low[table.page], node.high[table.page]])
        self.rank_scale = np.maximum(node.high[pages], _LEAST_SCALE)
        aimed_ends = np.where((table.page == aim.page)[:, None], self.ends, 0)
        aimed = aim.sign * aimed_ends / (node.high[aim.page] or 1)
        self.weights = draft.add_columns((2 * keys[:, None] + [0, 1]).ravel(), aimed.ravel())
        self.weights = self.weights.reshape(-1, 2)
        self.planes = [c.planes(*own) for c, own in zip(forms.curves, cuts, strict=True)]
        self.used = np.unique(np.concatenate([sides, *(plane[0].ravel() for plane in self.planes)]))
        self.values = draft.add_columns(self.used, lower=-np.inf)
        effects = responses.of_rows(table, pages, self.used)
        self._add_pages(effects[:, : len(pages)])
        self._add_forms(effects[:, len(pages) :])
        self._add_ties()
        self._add_inlinks()
        objective_unit = self._add_sides(aim)
        self.scale = (node.high[aim.page] or 1) if aim.sign else objective_unit

    def dual(self, solved: Solved) -> Dual:
        duals = self.scale * solved.duals
        prices = -duals[self.side_rows] / self.side_scale
        prices = np.where(self.forms.is_equation[self.sides], prices, np.maximum(prices, 0))
        tangents = []
        weights = np.maximum(duals[self.cut_rows] / self.cut_scale, 0)
        for cuts in self.cuts:
            own, weights = np.split(weights, [len(cuts.piece)])
            _, first = np.unique(cuts.piece, return_index=True)
            own[first[np.bincount(cuts.piece, own) == 0]] = 1
            tangents.append(
                Tangents(cuts.piece[own > 0], cuts.points[own > 0], _short(own[own > 0]))
            )
        shifts = duals[self.rank_rows] / self.rank_scale
        listed = np.flatnonzero(np.abs(duals[self.rank_rows]) > 1e-12 * self.scale)
        sides = np.append(self.sides, self.forms.sides + self.counted)
        prices = np.append(prices, -duals[self.inlink_rows])
        return Dual(
            self.cutoff,
            sides[prices != 0],
            _short(prices[prices != 0]),
            self.pages[listed],
            _short(shifts[listed]),
            self.followers,
            _short(duals[self.tie_rows]),
            tuple(tangents),
        )

    def piece_values(self, solved: Solved) -> list[Array]:
        """What the cuts allow each curve's pieces."""
        values = solved.point[self.pieces] * self.piece_units
        return np.split(values, np.cumsum([len(c.arguments) for c in self.forms.curves]))[:-1]

    def _add_pages(self, effects: Array) -> None:
        draft, table, pages = self.draft, self.table, self.pages
        present = self.forms.model.surfer.present.rank
        place = np.searchsorted(pages, table.page)
        self.hull_rows = draft.add_rows(pages, 1, 1)
        draft.put(self.hull_rows[place, None], self.weights, 1)
        draft.put(self.hull_rows, draft.add_columns(pages, -_PENALTY), 1)
        self.rank_rows = draft.add_rows(pages, *[present[pages] / self.rank_scale] * 2)
        effects[np.arange(len(place)), place] -= 1
        effects /= -self.rank_scale
        row, page = np.nonzero(np.abs(effects) * self.ends[:, 1:] > _NEGLIGIBLE)
        draft.put(
            self.rank_rows[page, None], self.weights[row], effects[row, page, None] * self.ends[row]
        )
        usual = np.maximum(present[pages], 1 / len(present))
        self._make_elastic(self.rank_rows, pages, np.maximum(self.rank_scale / usual, 1))

    def _add_forms(self, effects: Array) -> None:
        forms, draft, used = self.forms, self.draft, self.used
        present = (forms.mean @ forms.model.surfer.present.rank + forms.constant)[used]
        rows = draft.add_rows(used, *[present / self.units[used]] * 2)
        draft.put(rows, self.values, 1)
        counts = (
            (self.table.flips @ forms.counts_by_link).toarray()[:, used]
            if forms.counts.nnz
            else 0 * effects
        )
        row, form = np.nonzero((effects != 0) | (counts != 0))
        gains = effects[row, form, None] * self.ends[row] + counts[row, form, None]
        draft.put(rows[form, None], self.weights[row], -gains / self.units[used[form], None])

    def _add_ties(self) -> None:
        """Each link that follows another has as much weight as that."""
        switches, flips, draft = self.forms.switches, self.table.flips, self.draft
        followers = switches.followers
        self.followers = followers[
            np.isin(switches.decision[followers], switches.decision[flips.indices])
        ]
        self.tie_rows = draft.add_rows(self.followers, 0, 0)
        if len(self.followers):
            differences = (
                flips[:, self.followers]
                - flips[:, switches.lead[switches.decision[self.followers]]]
            )
            columns = self.weights[row_of_entries(differences)]
            draft.put(self.tie_rows[differences.indices, None], columns, differences.data[:, None])
        self._make_elastic(self.tie_rows, self.followers, 1)

    def _add_inlinks(self) -> None:
        """The numbers of new links that the node has limits on."""
        self.counted = np.array(list(self.node.inlinks), int)
        limits = np.array(list(self.node.inlinks.values())).reshape(-1, 2).T
        rows = self.inlink_rows = self.draft.add_rows(self.counted, *limits)
        if len(rows):
            counts = (self.forms.switches.new_inlinks[self.counted] @ self.table.flips.T).tocoo()
            self.draft.put(rows[counts.row, None], self.weights[counts.col], counts.data[:, None])
        self._make_elastic(rows, self.counted, 1)

    def _add_sides(self, aim: Aim) -> float:
        """The objective's side is at least a level. Returns the unit of that."""
        forms, draft, sides = self.forms, self.draft, self.sides
        weights = self._add_cuts()[sides] * self.piece_units
        self.side_scale = self.units[sides] + weights.sum(axis=1)
        self.side_scale[self.side_scale < 1e-200] = 1
        rows = self.side_rows = draft.add_rows(
            sides, 0, np.where(forms.is_equation[sides], 0, np.inf)
        )
        draft.put(
            rows,
            self.values[np.searchsorted(self.used, sides)],
            self.units[sides] / self.side_scale,
        )
        side, piece = np.nonzero(weights)
        draft.put(rows[side], self.pieces[piece], weights[side, piece] / self.side_scale[side])
        self._make_elastic(rows, sides, 1)
        unit = float(self.side_scale[0])
        terms = (0, self.cutoff / unit, np.inf) if aim.sign else (1, -np.inf, np.inf)
        draft.put(rows[0], draft.add_columns(np.zeros(1), *terms), -1)
        return unit

    def _add_cuts(self) -> Array:
        """Each piece lies below its tangents. Returns the pieces' weights in each side."""
        curves, draft = self.forms.curves, self.draft
        firsts = np.cumsum([0, *(len(curve.arguments) for curve in curves)])
        piece = np.concatenate(
            [np.zeros(0, int), *(f + c.piece for f, c in zip(firsts, self.cuts, strict=False))]
        )
        sizes = np.concatenate(
            [[], *(np.abs(s * self.units[f]).sum(axis=1) for f, s, _ in self.planes)]
        )
        self.piece_units = sizes[np.unique(piece, return_index=True)[1]]
        self.piece_units[self.piece_units == 0] = sizes.max(initial=0) or 1
        self.pieces = draft.add_columns(np.arange(firsts[-1]), lower=-np.inf)
        self.cut_scale = np.maximum(sizes, self.piece_units[piece])
        intercepts = np.concatenate([[], *(plane[2] for plane in self.planes)])
        keys = np.concatenate(
            [[], *(len(curves) * np.arange(len(c.piece)) + k for k, c in enumerate(self.cuts))]
        )
        self.cut_rows = draft.add_rows(keys, -np.inf, intercepts / self.cut_scale)
        draft.put(self.cut_rows, self.pieces[piece], self.piece_units[piece] / self.cut_scale)
        first = 0
        for arguments, slopes, _ in self.planes:
            own = slice(first, first + len(slopes))
            scaled = slopes * self.units[arguments] / self.cut_scale[own, None]
            draft.put(
                self.cut_rows[own, None],
                self.values[np.searchsorted(self.used, arguments)],
                -scaled,
            )
            first += len(slopes)
        return np.hstack([np.zeros((self.forms.sides, 0)), *(c.weights.toarray() for c in curves)])

    def _make_elastic(self, rows: Array, keys: Array, dearness: Array | float) -> None:
        for sign in (1, -1):
            self.draft.put(rows, self.draft.add_columns(keys, -_PENALTY * dearness), sign)


def _short(values: Array) -> Array:
    """Rounded, so that a certificate is smaller."""
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values.tolist()])
