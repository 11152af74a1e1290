"""Whether transition rows lie in the action sets. For the solvers: the checker has its own."""

from collections.abc import Iterator

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.numerics.arrays import Array, Sparse, mask_of, pattern, per_run, replace_rows, sample
from pr_models.web.chain import rows_of_weights

#: The feasibility tolerance for the bounds on a share.
SHARE_TOLERANCE = 1e-9


class Inspection:
    """The rows of the controlled pages, split into entries and links drawn from pools."""

    def __init__(self, action_sets: ActionSets, rows: Sparse) -> None:
        self.action_sets = action_sets
        self.rows = rows
        entries = action_sets.entries
        self.shares = sample(rows, entries.source, entries.target)
        self.drawn = (rows - action_sets.rows(self.shares))[action_sets.rules.page]
        self.drawn_sum = self._over_drawn(np.add, 0)
        self.drawn_most = self._over_drawn(np.maximum, 0)
        # Under a links control, the share that each link would have if it weighed 1.
        self.units = np.where(entries.role == JUMP, 0, self.shares / entries.weight)
        of_entries = self._over_entries(np.maximum, self.units, 0)
        self.unit = np.maximum(of_entries, self.drawn_most / action_sets.rules.weight)

    def admissible(self, discrete: bool) -> Array:
        """A flag for each controlled page: whether its row is in its action set, or in the hull."""
        violations = list(self._violations())
        if self.action_sets.rules.discrete.any():
            violations.append(self._outside_hull())
            if discrete:
                violations.append(self.fractional())
        return ~np.logical_or.reduce(violations)

    def fractional(self) -> Array:
        """Which pages under a links control have a row that no admissible set of links gives.

        Equal shares are not enough: those on two links are also the mixture of two single links.
        """
        return self.action_sets.rules.discrete & (self._uneven() | self._miscounted())

    def snapped(self) -> Sparse:
        """The rows, in which those that are discrete up to the tolerance are made exactly so."""
        action_sets, pages = self.action_sets, self.action_sets.rules.page
        exact = pages[action_sets.rules.discrete & ~self.fractional() & (self.unit > 0)]
        drawn = self.rows - action_sets.rows(self.shares)
        weights = action_sets.rows(np.where(self.shares > 0, action_sets.relative_weights, 0))
        weights = weights + pattern(drawn)
        return replace_rows(self.rows, rows_of_weights(weights, exact), exact)

    def _uneven(self) -> Array:
        action_sets = self.action_sets
        present = np.where(self.units > 0, self.units, np.inf)
        least = self._over_entries(np.minimum, present, np.inf)
        least = np.minimum(least, self._over_drawn(np.minimum, np.inf) / action_sets.rules.weight)
        jumps = action_sets.per_page(np.where(action_sets.entries.role == JUMP, self.shares, 0)) > 0
        return (least < self.unit * (1 - SHARE_TOLERANCE)) | (jumps & (self.unit > 0))

    def _miscounted(self) -> Array:
        action_sets, role = self.action_sets, self.action_sets.entries.role
        min_links, max_links, max_added, max_removed, max_changed = action_sets.rules.limits.T
        has = self.units > 0
        drawn = np.diff(self.drawn.indptr)
        links = action_sets.per_page(has) + drawn
        added = action_sets.per_page(has & (role == NEW)) + drawn
        removed = action_sets.per_page(~has & (role == REMOVABLE))
        too_many = (links > max_links) | (added > max_added) | (removed > max_removed)
        return too_many | (added + removed > max_changed) | (links < min_links)

    def _violations(self) -> Iterator[Array]:
        action_sets, entries, shares = self.action_sets, self.action_sets.entries, self.shares
        owner, target = self.drawn.nonzero()
        yield self._pages_of(owner[~action_sets.in_pool(action_sets.rules.page[owner], target)])
        yield self._over_drawn(np.minimum, 0) < 0
        yield ~(np.abs(action_sets.per_page(shares) + self.drawn_sum - 1) <= SHARE_TOLERANCE)
        least = np.maximum(entries.lower - SHARE_TOLERANCE, 0)
        is_outside = (shares < least) | (shares > entries.upper + SHARE_TOLERANCE)
        yield self._pages_of(action_sets.owner[is_outside])
        yield self.drawn_most > action_sets.rules.cap + SHARE_TOLERANCE
        for ball in action_sets.balls:
            yield ball.excess(action_sets, shares) > ball.tolerance
        local = action_sets.local
        excess = local.matrix @ shares - local.bound
        violated = np.where(local.equality, np.abs(excess), excess) > SHARE_TOLERANCE
        yield self._pages_of(local.owner[violated])

    def _outside_hull(self) -> Array:
        """A row is a mixture of discrete rows exactly if some unit `u` meets the lifted limits."""
        action_sets, role, units = self.action_sets, self.action_sets.entries.role, self.units
        min_links, max_links, max_added, max_removed, max_changed = action_sets.rules.limits.T
        drawn = self.drawn_sum / action_sets.rules.weight
        new = action_sets.per_page(np.where(role == NEW, units, 0)) + drawn
        total = action_sets.per_page(units) + drawn
        kept = action_sets.per_page(np.where(role == REMOVABLE, units, 0))
        must_keep = action_sets.per_page(role == REMOVABLE) - max_removed
        # max_changed reads `new − kept ≤ spare · u`, which bounds u on either side, by sign.
        spare = max_changed - action_sets.per_page(role == REMOVABLE)
        by_changes = (new - kept) / np.where(spare == 0, 1, spare)
        obligatory = np.where(role == OBLIGATORY, units, np.inf)
        upper_bounds = [
            self._over_entries(np.minimum, obligatory, np.inf),
            np.where(min_links > 0, total / np.maximum(min_links, 1), np.inf),
            np.where(must_keep > 0, kept / np.maximum(must_keep, 1), np.inf),
            np.where(spare < 0, by_changes, np.inf),
        ]
        lower_bounds = [
            self.unit,
            total / np.maximum(max_links, 1),
            new / np.maximum(max_added, 1),
            np.where(spare > 0, by_changes, 0),
        ]
        lower, upper = np.max(lower_bounds, axis=0), np.min(upper_bounds, axis=0)
        no_unit = (lower > upper + SHARE_TOLERANCE * self.unit) | (upper == 0)
        barred = ((max_added == 0) & (new > 0)) | ((max_links == 0) & (total > 0))
        barred |= (spare == 0) & (by_changes > SHARE_TOLERANCE * self.unit)
        return action_sets.rules.discrete & (no_unit | barred)

    def _pages_of(self, owners: Array) -> Array:
        return mask_of(owners, len(self.unit))

    def _over_drawn(self, reduce: np.ufunc, empty: float) -> Array:
        return per_run(reduce, self.drawn.data, self.drawn.indptr, empty)

    def _over_entries(self, reduce: np.ufunc, values: Array, empty: float) -> Array:
        return per_run(reduce, values, self.action_sets.starts, empty)
