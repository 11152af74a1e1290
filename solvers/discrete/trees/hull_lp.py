"""Solve the lifted LP by generating its columns and rows, for one node and aim after another.

The bound that the checker computes from a dual also names each page's best row, so it is the
pricing step. Rows that have not been used for a while are dropped.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_LINKS, MIN_LINKS
from pr_models.compiled.actions.roles import NEW, REMOVABLE
from pr_models.compiled.count_limits import total_budget
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, by_falling
from pr_models.numerics.threads import PARALLEL_LINKS
from pr_models.results.certificate import Dual
from pr_models.solvers.backends.warm_simplex import Solved, WarmSimplex
from pr_models.solvers.certificates.trees.hull_bound import HullBound
from pr_models.solvers.certificates.trees.nodes import MADE, Node
from pr_models.solvers.certificates.trees.row_table import Responses, Row, RowTable
from pr_models.solvers.discrete.trees.dual_ascent import at_kinks
from pr_models.solvers.discrete.trees.hull_master import Aim, Cuts, Master
from pr_models.solvers.run import Run
from pr_models.web.chain import Chain

#: One round adds rows for so many pages, and so many constraints and ranges that are broken.
_NEW_PAGES, _NEW_SIDES = 80, 20
#: The LP is dense, so it keeps only so many pages and rows from one round to the next.
_KEPT_PAGES, _KEPT_ROWS = 130, 325
#: No row is added that would take it, with the rows tied to that one, beyond so many.
_MOST_TIED = 1_000
#: A solve stops when no more is left to gain than this part of the gap, or of the range.
_OF_GAP, _OF_RANGE = 0.02, 0.03
#: The LP is of use up to so many pages and candidate links, and looks at a link in one bound.
_MOST_LINKS, _MOST_LOOKS = 3_000_000, 3e8
#: Counts by target price a page's links differently, and each look then really takes its time.
MOST_LOOKS_BY_TARGET = 3e6
#: And if the best strategy changes so many pages, or else there are only so many choices.
_MOST_CHANGED, _MOST_CHOICES = 400, 2_000
#: The objective caps the ranks that it adds up, if they are no more than so many.
_CAPPED = 50
#: A row is dropped after so many solves without a weight.
_PATIENCE = 12
#: A constraint, a tangent or a range counts as broken by this part of its size.
_BROKEN = 1e-7
#: The work of a round, in about seconds: in any case, for each coefficient, and for each
#: coefficient and step of the simplex method.
_ROUND_WORK, _ENTRY_WORK, _STEP_WORK = 5e-3, 1.7e-7, 1.7e-9
#: The work of a bound: in any case, and for each link or page.
_BOUND_WORK, _LINK_WORK = 3e-4, 7e-8


class HullOptimum(NamedTuple):
    """A solution of the LP. `weights` has the table's rows, and a column for each end."""

    table: RowTable
    weights: Array
    rank: Array
    value: float


class Restart(NamedTuple):
    """The dual of a solution, and the rows that it needs."""

    dual: Dual
    rows: list[Row]


class HullSolution(NamedTuple):
    """The best bound that was met, and the last mixture."""

    lifted: HullBound
    mixture: HullOptimum
    restart: Restart


class HullLP:
    """`rank` is that of a good strategy, and `made` flags the links that it flips."""

    def __init__(self, responses: Responses, run: Run, rank: Array, made: Array) -> None:
        self.responses, self.run = responses, run
        self.forms = forms = responses.forms
        self.switches = forms.switches
        self.simplex = WarmSimplex()
        self.work = 0.0
        self._bound_work = _BOUND_WORK + _LINK_WORK * (len(self.switches) + len(rank))
        largest_count = abs(forms.counts).max(axis=1).toarray()
        self.units = np.maximum(forms.size @ rank + forms.constant_size + largest_count, 1e-250)
        self._keys: dict[Row, int] = {}
        self._last_used: dict[Row, float] = {}
        self._serials, self._solves = count(), 0
        self._sides = np.flatnonzero(np.diff(forms.counts.indptr)[: forms.sides])[:_NEW_SIDES]
        self._sides = np.union1d([0], self._sides)
        values = forms.mean @ rank + forms.constant
        self._cuts = [
            Cuts(*curve.first_tangents(values[curve.arguments])) for curve in forms.curves
        ]
        self._add_rows(self._rows_of(np.unique(self.switches.source[made]), made))

    def solve(
        self, node: Node, aim: Aim, cutoff: float, rounds: int, earlier: Restart | None = None
    ) -> HullSolution | None:
        """None if there is nothing to solve. It starts from an `earlier` solution for that aim."""
        if node.is_empty or self.run.over:
            return None
        if aim.sign:
            self._add_rows([(aim.page, ())])
        best = found = None
        if earlier is not None:
            self._add_rows(earlier.rows)
            best = self._lifted(node, replace(earlier.dual, cutoff=cutoff), aim)
        for _ in range(rounds):
            master, rows = self._master(node, aim, cutoff)
            solved = self.simplex.solve(master.draft, self.run.remaining)
            self.work += _ROUND_WORK
            if solved is None:
                break
            self.work += solved.coefficients * (_ENTRY_WORK + _STEP_WORK * solved.steps)
            lifted = priced = self._lifted(node, master.dual(solved), aim)
            mixture, values = self._mixture(master, solved)
            if aim.sign:
                least, reached = -node.limit(aim.page, -aim.sign), mixture.value
                enough = _OF_RANGE * (node.limit(*aim) - max(reached, least))
            else:
                least, reached = 0.0, mixture.value - cutoff
                enough = _OF_GAP * max(reached, least)
            if priced.estimate - reached > enough / 2 and priced.estimate > least:
                lifted = self._polished(priced, master, mixture, enough / 2)
            if best is None or lifted.estimate < best.estimate:
                best = lifted
            used = self._mark_used(master, solved, rows)
            found = HullSolution(best, mixture, Restart(best.dual, used))
            has_more_rows = self._add_broken(master, solved, mixture.rank, values)
            has_more_columns = self._add_columns(master, solved, priced, mixture.rank)
            is_solved = best.estimate - reached <= enough or not has_more_columns
            if best.estimate < least or (is_solved and not has_more_rows) or self.run.over:
                break
        return found

    def by_one_constraint(self, node: Node, dual: Dual, side: int) -> HullBound:
        """The most by which one side can be above 0. It rules out the rows that must break it."""
        nothing = np.zeros(0, int)
        sign = np.sign(dual.prices[dual.sides == side])
        alone = replace(dual, sides=np.array([side]), prices=sign, pages=nothing, shifts=nothing)
        lifted = self._lifted(node, replace(alone, links=nothing, tolls=nothing), Aim())
        return self._at_kinks(lifted, np.ones(len(node.low), bool), _OF_RANGE * lifted.estimate)

    def _lifted(self, node: Node, dual: Dual, aim: Aim) -> HullBound:
        self.work += self._bound_work
        return HullBound(self.forms, self.responses.fundamental, node, dual, *aim)

    def _at_kinks(self, lifted: HullBound, is_free: Array, enough: float) -> HullBound:
        found, steps = at_kinks(lifted, is_free, enough)
        self.work += steps * self._bound_work
        return found

    def _polished(
        self, lifted: HullBound, master: Master, mixture: HullOptimum, enough: float
    ) -> HullBound:
        """Pages outside the LP, and those that it leaves inside their ranges, go to their kinks."""
        node, pages = lifted.node, master.pages
        is_free = np.ones(len(node.low), bool)
        at_ends = (np.bincount(mixture.table.page, own, len(node.low)) for own in mixture.weights.T)
        is_free[pages] = np.minimum(*at_ends)[pages] > 1e-7
        return self._at_kinks(lifted, is_free, enough)

    def _master(self, node: Node, aim: Aim, cutoff: float) -> tuple[Master, list[Row]]:
        """Each page that has a row, or a decision made, also gets its row with no further flip."""
        self._solves += 1
        self._forget()
        made = node.link_state == MADE
        pages = np.union1d([page for page, _ in self._keys], self.switches.source[made]).astype(int)
        for row in self._rows_of(pages, made):
            if row not in self._keys:
                self._keys[row], self._last_used[row] = next(self._serials), 0
        rows = list(self._keys)
        table = RowTable.of(self.switches, rows)
        fitting = np.flatnonzero(table.fits(node))
        keys = np.array(list(self._keys.values()), int)[fitting]
        own = table.taken(fitting), keys, pages, self._sides, self._cuts
        master = Master(self.responses, self.units, node, aim, cutoff, *own)
        return master, [rows[place] for place in fitting]

    def _forget(self) -> None:
        """Drop the rows that were used longest ago, until few enough rows and pages are left."""
        pages: set[int] = set()
        rows = sorted(self._last_used, key=self._last_used.__getitem__, reverse=True)
        for place, row in enumerate(rows):
            age = self._solves - self._last_used[row]
            is_room = (row[0] in pages or len(pages) < _KEPT_PAGES) and place < _KEPT_ROWS
            if age <= 0 or (is_room and age <= _PATIENCE):
                pages.add(row[0])
            else:
                del self._last_used[row], self._keys[row]

    def _mixture(self, master: Master, solved: Solved) -> tuple[HullOptimum, Array]:
        """With the values of all forms."""
        table, weights = master.table, solved.point[master.weights]
        flows = (weights * master.ends).sum(axis=1) @ table.shares
        rank, values = self.responses.after(flows, weights.sum(axis=1) @ table.flips)
        return HullOptimum(table, weights, rank, master.scale * solved.value), values

    def _mark_used(self, master: Master, solved: Solved, rows: list[Row]) -> list[Row]:
        """The rows that a solution needs. Those that are worth least to it are dropped first."""
        table, weights = master.table, solved.point[master.weights].sum(axis=1)
        shifts = np.abs(solved.duals[master.rank_rows])[np.searchsorted(master.pages, table.page)]
        worth = shifts + np.where(np.diff(table.flips.indptr) > 0, weights, 0)
        used = np.flatnonzero((worth > 1e-9) & (weights > 1e-9))
        for place in used:
            self._last_used[rows[place]] = self._solves + worth[place] / (1 + worth[place])
        return [rows[place] for place in used]

    def _add_broken(self, master: Master, solved: Solved, rank: Array, values: Array) -> bool:
        """Add the constraints, tangents and ranges that the solution breaks. Are there any?"""
        forms, node, exact = self.forms, master.node, np.zeros((len(values), 1))
        sides = forms.side_ceilings(values[:, None], exact)[:, 0]
        excess = np.where(forms.is_equation, np.abs(sides), -sides) / self.units[: forms.sides]
        excess[self._sides] = 0
        new_sides = by_falling(excess, excess > _BROKEN)[:_NEW_SIDES]
        self._sides = np.union1d(self._sides, new_sides)
        has_new_cuts = False
        for place, allowed in enumerate(master.piece_values(solved)):
            curve, cuts = forms.curves[place], self._cuts[place]
            excess = allowed - curve.ceilings(values[:, None], exact)[:, 0]
            pieces = np.flatnonzero(excess > 1e-4 * master.piece_units.mean())
            points = curve.tangents_at(values[curve.arguments[pieces]])
            self._cuts[place] = Cuts(
                np.append(cuts.piece, pieces), np.vstack([cuts.points, points])
            )
            has_new_cuts |= len(pieces) > 0
        outside = np.maximum(rank - node.high, node.low - rank) / np.maximum(node.high, 1e-300)
        outside[master.pages] = 0
        pages = by_falling(outside, outside > 0.02)[:5]
        has_new_pages = self._add_rows([(page, ()) for page in pages.tolist()])
        return bool(len(new_sides)) or has_new_cuts or has_new_pages

    def _add_columns(self, master: Master, solved: Solved, lifted: HullBound, rank: Array) -> bool:
        """The best rows of the pages whose terms are furthest from what the LP takes them for."""
        expected = np.zeros(len(master.node.low))
        expected[master.pages] = master.scale * solved.duals[master.hull_rows]
        node = master.node
        surprise = lifted.terms.max(axis=0) - expected
        # A page outside the LP can have weight on its ceiling only as far as its rank allows.
        part = np.clip((rank - node.low) / np.maximum(node.high - node.low, 1e-300), 0.02, 1)
        part[master.pages] = 1
        surprise = np.abs(part * surprise + (1 - part) * lifted.terms[0])
        pages = by_falling(surprise, surprise > 1e-9 * master.scale)
        pages = pages[master.table.switches.action_sets.rule_of[pages] >= 0][:_NEW_PAGES]
        made = master.node.link_state == MADE
        best_end = lifted.terms[:, pages].argmax(axis=0)
        rows = [self._rows_of(pages[best_end == end], made | lifted.flips[end]) for end in (0, 1)]
        return self._add_rows(rows[0] + rows[1])

    def _rows_of(self, pages: Array, flipped: Array) -> list[Row]:
        links = np.flatnonzero(flipped)
        firsts, lasts = np.searchsorted(self.switches.source[links], [pages, pages + 1]).tolist()
        listed = links.tolist()
        spans = zip(pages.tolist(), firsts, lasts, strict=True)
        return [(page, tuple(listed[first:last])) for page, first, last in spans]

    def _add_rows(self, rows: list[Row]) -> bool:
        """With a row for each link that is tied to one of theirs. Is any new?"""
        before = len(self._keys)
        pages = {page for page, _ in self._keys}
        for row in rows:
            together = [row, *self._partners(row)]
            more = {page for page, _ in together} - pages
            is_full = len(self.responses) >= self.responses.capacity
            if (more and is_full) or len(self._keys) + len(together) > _MOST_TIED:
                continue
            pages |= more
            for own in together:
                self._last_used[own] = self._solves + 1
                if own not in self._keys:
                    self._keys[own] = next(self._serials)
        return len(self._keys) > before

    def _partners(self, row: Row) -> list[Row]:
        switches = self.switches
        if not len(switches.followers):
            return []
        links = switches.links_of(switches.decision[list(row[1])])
        others = links[switches.source[links] != row[0]]
        return [
            (page, (link,))
            for page, link in zip(switches.source[others].tolist(), others.tolist(), strict=True)
        ]


def caps(lifted: HullBound) -> Iterator[tuple[int, Dual]]:
    """If the objective adds up a few ranks, the dual that bounds it also bounds each of them."""
    forms, dual = lifted.forms, lifted.dual
    reward = lifted.weight * forms.mean[[0]]
    if forms.curves or not 0 < reward.nnz <= _CAPPED or reward.data.min() <= 0:
        return
    others = dual.sides > 0
    pages, shifts = np.append(dual.pages, reward.indices), np.append(dual.shifts, reward.data)
    most = lifted.weight * lifted.bound()
    for page, worth in zip(reward.indices.tolist(), reward.data, strict=True):
        if most / worth < 0.9 * lifted.node.high[page]:
            priced = replace(dual, sides=dual.sides[others], prices=dual.prices[others] / worth)
            yield (
                page,
                replace(priced, pages=pages, shifts=shifts / worth, tolls=dual.tolls / worth),
            )


def suits_hull_lp(model: Model, best: Chain | None) -> bool:
    """Each bound looks at every candidate link, and at each number of them on each page."""
    action_sets, limits = model.action_sets, model.action_sets.rules.limits
    new = action_sets.per_page(action_sets.entries.role == NEW) + action_sets.pool_counts
    removable = action_sets.per_page(action_sets.entries.role == REMOVABLE)
    added = np.minimum(new, np.minimum(limits[:, MAX_ADDED], total_budget(model, "added")))
    removed = np.minimum(removable, total_budget(model, "removed"))
    shapes = (np.minimum(added, limits[:, MAX_LINKS]) + 1) * (removed + 1)
    is_rewired = limits[:, MIN_LINKS] == limits[:, MAX_LINKS]
    looks = np.where(is_rewired, removed + 1, shapes) @ (new + removable)
    changed = (
        0 if best is None else np.count_nonzero(np.diff((best.edits[0] + best.edits[1]).indptr))
    )
    tallies = (coupling.excess.tally for coupling in model.couplings)
    is_by_target = any(term[1].by == "target" for tally in tallies for term in tally)
    most_looks = MOST_LOOKS_BY_TARGET if is_by_target else _MOST_LOOKS
    is_small = model.surfer.size + model.facultative_links <= _MOST_LINKS and looks <= most_looks
    has_few_choices = model.ties is not None and len(model.ties) <= _MOST_CHOICES
    is_few = changed <= _MOST_CHANGED or has_few_choices
    return is_small and is_few and model.surfer.graph.link_count <= PARALLEL_LINKS
