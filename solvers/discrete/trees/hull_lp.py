"""Solve the hull LP by column and constraint generation, for one node and aim after another.

The hull bound of a dual solution also names each page's best action, so it is the pricing step.
That bound is valid at every round, so a solve may stop early. Idle columns are dropped.
"""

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
from pr_models.results.certificate import Dual
from pr_models.solvers.backends.warm_simplex import Solved, WarmSimplex
from pr_models.solvers.certificates.trees.action_table import Action, ActionTable, Sensitivities
from pr_models.solvers.certificates.trees.hull_bound import HullBound
from pr_models.solvers.certificates.trees.nodes import MADE, Node
from pr_models.solvers.discrete.trees.dual_ascent import at_kinks
from pr_models.solvers.discrete.trees.hull_master import Aim, Cuts, Generated, Master
from pr_models.solvers.discrete.trees.tuning import TUNING
from pr_models.solvers.run import Run
from pr_models.web.chain import Chain


class HullOptimum(NamedTuple):
    """A primal solution. `weights` has a row for each action, and a column for each end."""

    table: ActionTable
    weights: Array
    rank: Array
    form_values: Array


class WarmStart(NamedTuple):
    """A dual solution, and the actions that the primal one needs."""

    dual: Dual
    actions: list[Action]


class HullSolution(NamedTuple):
    """The best bound of all rounds, and the primal solution of the last."""

    hull: HullBound
    optimum: HullOptimum
    warm_start: WarmStart


class HullLP:
    """`rank` is that of a good strategy, and `made` flags the links that it flips."""

    def __init__(self, sensitivities: Sensitivities, run: Run, rank: Array, made: Array) -> None:
        self.sensitivities, self.run = sensitivities, run
        self.forms = forms = sensitivities.forms
        self.binaries = forms.binaries
        self.simplex = WarmSimplex()
        self.work = 0.0
        self._last_pages = np.zeros(0, int)
        size = len(self.binaries) + len(rank)
        self._bound_work = TUNING.bound_work + TUNING.bound_work_per_link * size
        largest_count = abs(forms.counts).max(axis=1).toarray()
        self.units = np.maximum(forms.size @ rank + forms.constant_size + largest_count, 1e-250)
        self._keys: dict[Action, int] = {}
        self._last_used: dict[Action, float] = {}
        self._serials, self._solves = count(), 0
        with_counts = np.flatnonzero(np.diff(forms.counts.indptr)[: forms.sides])
        self._sides = np.union1d([0], with_counts[: TUNING.new_sides])
        values = forms.mean @ rank + forms.constant
        self._cuts = [Cuts(*c.first_tangents(values[c.arguments])) for c in forms.curves]
        self._add_actions(self._actions_of(np.unique(self.binaries.source[made]), made))

    def solve(
        self,
        node: Node,
        aim: Aim,
        cutoff: float,
        rounds: int,
        start: WarmStart | None,
        gap: float = 0.0,
    ) -> HullSolution | None:
        """None if there is nothing to solve. A wide relative `gap` allows a coarse master LP."""
        if node.is_empty or self.run.over:
            return None
        if aim.is_rank:
            self._add_actions([Action(aim.page)])
        best = found = None
        if start is not None:
            self._add_actions(start.actions)
            best = self._bound(node, replace(start.dual, cutoff=cutoff), aim)
        # A bound below this proves that no strategy of the node beats the cutoff.
        prunes = -node.limit(aim.page, -aim.sign) if aim.is_rank else 0.0
        for _ in range(rounds):
            master, actions = self._master(node, aim, cutoff, gap)
            crash, self._last_pages = master.crash_basis(self._last_pages), master.pages
            solved = self.simplex.solve(master.programme, self.run.remaining, crash)
            self.work += TUNING.round_work
            if solved is None:
                break
            per_coefficient = TUNING.coefficient_work + TUNING.pivot_work * solved.pivots
            self.work += solved.coefficients * per_coefficient
            hull = pricing = self._bound(node, master.dual(solved), aim)
            optimum = self._optimum(master, solved)
            primal, tolerance = _primal_value_and_tolerance(master, solved, prunes)
            if pricing.estimate - primal > tolerance / 2 and pricing.estimate > prunes:
                hull = self._polished(pricing, master, optimum, tolerance / 2)
            if best is None or hull.estimate < best.estimate:
                best = hull
            used = self._mark_used(master, solved, actions)
            found = HullSolution(best, optimum, WarmStart(best.dual, used))
            has_new_constraints = self._separate(master, solved, optimum)
            has_new_columns = self._add_columns(master, solved, pricing, optimum.rank)
            is_solved = best.estimate - primal <= tolerance or not has_new_columns
            if best.estimate < prunes or (is_solved and not has_new_constraints) or self.run.over:
                break
        return found

    def by_one_constraint(self, node: Node, dual: Dual, side: int) -> HullBound:
        """A bound on the slack of one constraint, to fix the variables that must violate it."""
        nothing = np.zeros(0, int)
        sign = np.sign(dual.prices[dual.sides == side])
        alone = replace(dual, sides=np.array([side]), prices=sign, pages=nothing, shifts=nothing)
        hull = self._bound(node, replace(alone, links=nothing, tolls=nothing), Aim())
        return self._at_kinks(hull, np.ones(len(node.low), bool), TUNING.of_range * hull.estimate)

    def _bound(self, node: Node, dual: Dual, aim: Aim) -> HullBound:
        self.work += self._bound_work
        return HullBound(self.forms, self.sensitivities.fundamental, node, dual, *aim)

    def _at_kinks(self, hull: HullBound, is_free: Array, tolerance: float) -> HullBound:
        found, steps = at_kinks(hull, is_free, tolerance)
        self.work += steps * self._bound_work
        return found

    def _polished(
        self, hull: HullBound, master: Master, optimum: HullOptimum, tolerance: float
    ) -> HullBound:
        """Dual ascent on the pages outside the LP, and those strictly inside their ranges."""
        size, pages = len(hull.node.low), master.pages
        at_low, at_high = (np.bincount(optimum.table.page, own, size) for own in optimum.weights.T)
        is_free = np.ones(size, bool)
        is_free[pages] = np.minimum(at_low, at_high)[pages] > 1e-7
        return self._at_kinks(hull, is_free, tolerance)

    def _master(
        self, node: Node, aim: Aim, cutoff: float, gap: float
    ) -> tuple[Master, list[Action]]:
        """Each page with a column or a decision made also gets its action with no further flip."""
        self._solves += 1
        self._drop_idle()
        made = node.link_state == MADE
        with_columns = [action.page for action in self._keys]
        pages = np.union1d(with_columns, self.binaries.source[made]).astype(int)
        for action in self._actions_of(pages, made):
            if action not in self._keys:
                self._keys[action], self._last_used[action] = next(self._serials), 0
        actions = list(self._keys)
        table = ActionTable.of(self.binaries, actions)
        fitting = np.flatnonzero(table.fits(node))
        keys = np.array(list(self._keys.values()), int)[fitting]
        generated = Generated(table.taken(fitting), keys, pages, self._sides, self._cuts)
        master = Master(self.sensitivities, self.units, node, aim, cutoff, gap, generated)
        return master, [actions[place] for place in fitting]

    def _drop_idle(self) -> None:
        """Drop the least recently used actions, until few enough actions and pages are left."""
        pages: set[int] = set()
        actions = sorted(self._last_used, key=self._last_used.__getitem__, reverse=True)
        for place, action in enumerate(actions):
            age = self._solves - self._last_used[action]
            page_fits = action.page in pages or len(pages) < TUNING.kept_pages
            is_recent = place < TUNING.kept_actions and age <= TUNING.idle_solves
            if age <= 0 or (page_fits and is_recent):
                pages.add(action.page)
            else:
                del self._last_used[action], self._keys[action]

    def _optimum(self, master: Master, solved: Solved) -> HullOptimum:
        table, weights = master.table, solved.point[master.weights]
        flows = (weights * master.ends).sum(axis=1) @ table.shares
        rank, values = self.sensitivities.after(flows, weights.sum(axis=1) @ table.flips)
        return HullOptimum(table, weights, rank, values)

    def _mark_used(self, master: Master, solved: Solved, actions: list[Action]) -> list[Action]:
        """The actions that a solution needs. Those worth least to it will be dropped first."""
        table, weights = master.table, solved.point[master.weights].sum(axis=1)
        duals = np.abs(solved.duals.get("balance", np.zeros(0)))
        worth = duals[np.searchsorted(master.pages, table.page)]
        worth += np.where(np.diff(table.flips.indptr) > 0, weights, 0)
        used = np.flatnonzero((worth > 1e-9) & (weights > 1e-9))
        for place in used:
            self._last_used[actions[place]] = self._solves + worth[place] / (1 + worth[place])
        return [actions[place] for place in used]

    def _separate(self, master: Master, solved: Solved, optimum: HullOptimum) -> bool:
        """Add the violated constraints, tangents and rank ranges. Are there any?"""
        forms, node, rank = self.forms, master.node, optimum.rank
        values = optimum.form_values[:, None]
        no_errors = np.zeros_like(values)
        sides = forms.side_bounds(values, no_errors)[:, 0]
        excess = np.where(forms.is_equation, np.abs(sides), -sides) / self.units[: forms.sides]
        excess[self._sides] = 0
        new_sides = by_falling(excess, excess > TUNING.side_tolerance)[: TUNING.new_sides]
        self._sides = np.union1d(self._sides, new_sides)
        has_new_cuts = False
        for place, allowed in enumerate(master.piece_values(solved)):
            curve, cuts = forms.curves[place], self._cuts[place]
            excess = allowed - curve.upper_bounds(values, no_errors)[:, 0]
            pieces = np.flatnonzero(excess > TUNING.tangent_tolerance * master.piece_units.mean())
            points = np.vstack([cuts.points, curve.tangents_at(values[curve.arguments[pieces], 0])])
            self._cuts[place] = Cuts(np.append(cuts.piece, pieces), points)
            has_new_cuts |= len(pieces) > 0
        outside = np.maximum(rank - node.high, node.low - rank) / np.maximum(node.high, 1e-300)
        outside[master.pages] = 0
        pages = by_falling(outside, outside > TUNING.range_tolerance)[: TUNING.new_ranges]
        has_new_pages = self._add_actions([Action(page) for page in pages.tolist()])
        return bool(len(new_sides)) or has_new_cuts or has_new_pages

    def _add_columns(self, master: Master, solved: Solved, hull: HullBound, rank: Array) -> bool:
        """Pricing: the best actions of the pages with the largest reduced costs. Is any new?"""
        node = master.node
        reduced = hull.terms.max(axis=0)
        reduced[master.pages] -= master.duals(solved, "convexity")
        # A page outside the LP can have weight on its upper end only as far as its rank allows.
        part = np.clip((rank - node.low) / np.maximum(node.high - node.low, 1e-300), 0.02, 1)
        part[master.pages] = 1
        reduced = np.abs(part * reduced + (1 - part) * hull.terms[0])
        pages = by_falling(reduced, reduced > 1e-9 * master.scale)
        pages = pages[self.binaries.action_sets.rule_of[pages] >= 0][: TUNING.new_pages]
        made = node.link_state == MADE
        best_end = hull.terms[:, pages].argmax(axis=0)
        actions = []
        for end, flips in enumerate(hull.flips):
            actions += self._actions_of(pages[best_end == end], made | flips)
        return self._add_actions(actions)

    def _actions_of(self, pages: Array, flipped: Array) -> list[Action]:
        links = np.flatnonzero(flipped)
        firsts, lasts = np.searchsorted(self.binaries.source[links], [pages, pages + 1]).tolist()
        listed = links.tolist()
        spans = zip(pages.tolist(), firsts, lasts, strict=True)
        return [Action(page, tuple(listed[first:last])) for page, first, last in spans]

    def _add_actions(self, actions: list[Action]) -> bool:
        """Each comes with an action for every other link of its choices. Is any new?"""
        before = len(self._keys)
        pages = {action.page for action in self._keys}
        is_full = len(self.sensitivities) >= self.sensitivities.capacity
        for action in actions:
            together = [action, *self._linked(action)]
            more = {own.page for own in together} - pages
            if (more and is_full) or len(self._keys) + len(together) > TUNING.most_actions:
                continue
            pages |= more
            for own in together:
                self._last_used[own] = self._solves + 1
                if own not in self._keys:
                    self._keys[own] = next(self._serials)
        return len(self._keys) > before

    def _linked(self, action: Action) -> list[Action]:
        binaries = self.binaries
        if not len(binaries.followers):
            return []
        links = binaries.links_of(binaries.decision[list(action.links)])
        others = links[binaries.source[links] != action.page]
        pairs = zip(binaries.source[others].tolist(), others.tolist(), strict=True)
        return [Action(page, (link,)) for page, link in pairs]


def _primal_value_and_tolerance(
    master: Master, solved: Solved, prunes: float
) -> tuple[float, float]:
    """The LP's value on the scale of the hull bound, and how near to it that bound should come."""
    value = master.scale * solved.value
    if master.aim.is_rank:
        return value, TUNING.of_range * (master.node.limit(*master.aim) - max(value, prunes))
    return value - master.cutoff, TUNING.of_gap * max(value - master.cutoff, prunes)


def implied_rank_bounds(hull: HullBound) -> Iterator[tuple[int, Dual]]:
    """If the objective adds up a few ranks, the dual that bounds it also bounds each of them."""
    forms, dual = hull.forms, hull.dual
    reward = hull.weight * forms.mean[[0]]
    if forms.curves or not 0 < reward.nnz <= TUNING.capped_ranks or reward.data.min() <= 0:
        return
    others = dual.sides > 0
    pages, shifts = np.append(dual.pages, reward.indices), np.append(dual.shifts, reward.data)
    moved = replace(dual, sides=dual.sides[others], pages=pages)
    most = hull.weight * hull.bound()
    for page, weight in zip(reward.indices.tolist(), reward.data, strict=True):
        if most / weight < 0.9 * hull.node.high[page]:
            prices, tolls = dual.prices[others] / weight, dual.tolls / weight
            yield page, replace(moved, prices=prices, shifts=shifts / weight, tolls=tolls)


def suits_hull_lp(model: Model, best: Chain | None) -> bool:
    """Pricing visits every candidate link, for each pair of counts added and removed."""
    action_sets, limits = model.action_sets, model.action_sets.rules.limits
    new = action_sets.per_page(action_sets.entries.role == NEW) + action_sets.pool_counts
    removable = action_sets.per_page(action_sets.entries.role == REMOVABLE)
    added = np.minimum(new, np.minimum(limits[:, MAX_ADDED], total_budget(model, "added")))
    removed = np.minimum(removable, total_budget(model, "removed"))
    shapes = (np.minimum(added, limits[:, MAX_LINKS]) + 1) * (removed + 1)
    is_rewired = limits[:, MIN_LINKS] == limits[:, MAX_LINKS]
    steps = np.where(is_rewired, removed + 1, shapes) @ (new + removable)
    is_by_target = any(
        own.by == "target" for c in model.couplings for _, own in c.excess.count_terms
    )
    changed = 0
    if best is not None:
        changed = int(np.count_nonzero(np.diff((best.edits[0] + best.edits[1]).indptr)))
    has_few_choices = model.ties is not None and len(model.ties) <= TUNING.choices
    return (
        model.surfer.graph.link_count <= TUNING.graph_links
        and model.surfer.size + model.facultative_links <= TUNING.candidate_links
        and steps <= (TUNING.pricing_steps_by_target if is_by_target else TUNING.pricing_steps)
        and (changed <= TUNING.changed_pages or has_few_choices)
    )
