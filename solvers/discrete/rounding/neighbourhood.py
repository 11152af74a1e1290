"""The moves worth trying from a strategy, and what each does to first order.

Giving page `i` the row `s'` changes a linear expression by `α π_i (s' − s)·(v + r_i)` to first
order, where `v` is that expression's bias; counts change exactly. The moves come from the
strategies that the relaxation mixes, from the best rows at prices near the optimal ones, and from
single links.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.roles import NEW, OBLIGATORY, REMOVABLE
from pr_models.compiled.bellman import Bellman
from pr_models.compiled.facultative import FacultativeLinks
from pr_models.compiled.functionals.counts import Count
from pr_models.compiled.linearisation import linearised, tangents_at
from pr_models.numerics.arrays import Array, Sparse, combined, mask_of, pattern
from pr_models.numerics.threads import PARALLEL_LINKS, both
from pr_models.solvers.discrete.candidates import Candidate
from pr_models.solvers.discrete.rounding.row_changes import RowChanges, shortlist, toggle_moves
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Outcome
from pr_models.web.chain import Chain

_KEPT = 300
#: A move with a smaller relative effect is taken for one with none.
_NO_EFFECT = 1e-10
#: Prices are shifted by so much, in units of the objective, to find moves in a scarce direction.
_SHIFTS = (0.01, 0.03, 0.1, 0.3, 1.0)
#: The price of passing a constraint whose effects are exact, as those of counts are.
EXACT_PENALTY = 1e3


class Neighbourhood:
    """`relaxed` solves a linear model with the same constraints in the same order."""

    def __init__(self, dynamic: DynamicProgramme, relaxed: Outcome) -> None:
        model = self.model = dynamic.model
        self.dynamic = dynamic
        self.run = dynamic.run
        self.relaxed = relaxed
        self.prices = relaxed.proof.certificate.prices
        self.equality = model.equalities
        sizes = [functional.magnitude(relaxed.chain) for functional in model.functionals]
        self.units = np.where(np.array(sizes) > 0, sizes, 1)
        self.exact = np.array(
            [not (f.reward.size.any() or f.concave) for f in model.functionals[1:]], bool
        )
        self.penalties = np.where(
            self.exact,
            EXACT_PENALTY,
            2 * np.abs(self.prices) * self.units[1:] / self.units[0] + 0.1,
        )
        self.large = model.surfer.graph.link_count > PARALLEL_LINKS
        self.cuts: list[Array] = []  # sets of pages, one of which must link out of the set
        self.random = np.random.default_rng(0)
        self.linearise(relaxed.chain)

    def linearise(self, chain: Chain) -> None:
        model = self.model
        self.linear = linearised(model, tangents_at(model, chain)) if model.nonlinear else model
        self.rewards = [functional.reward for functional in self.linear.functionals]

        def biases(rewards: list) -> list[Array]:
            return [reward.bias(chain) for reward in rewards]

        halves = both(
            lambda: biases(self.rewards[::2]),
            lambda: biases(self.rewards[1::2]),
            chain.system.links,
        )
        self.biases = [halves[k % 2][k // 2] for k in range(len(self.rewards))]

    def best_rows(self, prices: Array, least: int = 0) -> Sparse:
        """With `least`, a page with no obligatory link takes about that many links.

        The best such row is no vertex of the page's polytope, but can lie between distant ones.
        """
        action_sets = self.model.action_sets
        if least:
            role = action_sets.entries.role
            limits = action_sets.rules.limits.copy()
            new = np.minimum(
                action_sets.per_page(role == NEW) + action_sets.pool_counts, limits[:, 2]
            )
            most = np.minimum(action_sets.per_page(role == REMOVABLE) + new, limits[:, 1])
            free = action_sets.rules.discrete & (action_sets.per_page(role == OBLIGATORY) == 0)
            limits[free, 0] = np.maximum(limits[:, 0], np.minimum(least, most))[free]
            action_sets = replace(action_sets, rules=replace(action_sets.rules, limits=limits))
        bellman = Bellman(action_sets, self.linear.lagrangian(prices))
        return self.dynamic.greedy(
            bellman, combined(np.append(1, -prices), self.biases), 1e-13
        ).strategy

    def _nearby_rows(self, effort: int) -> Iterator[Sparse]:
        yield from (*self.relaxed.parts, self.best_rows(self.prices))
        spread = np.maximum(np.abs(self.prices), self.units[0] / self.units[1:] / 100)
        for size in np.repeat([1e-4, 1e-3, 1e-2, 1e-1, 1], 0 if self.exact.all() else effort + 1):
            prices = self.prices + size * spread * self.random.normal(size=len(spread))
            prices = np.where(self.equality, prices, np.abs(prices))
            yield self.best_rows(prices)
            if size < 0.1 and (effort > 1 or not self.large):
                yield self.best_rows(prices, int(2 ** (1 + 6 * self.random.random() ** 2)))

    def options(
        self, point: Candidate, banned: list[float], effort: int, sure: RowChanges | None = None
    ) -> tuple[RowChanges, Array]:
        """The `sure` moves, and those that cost least at the prices, outright or for their size."""
        model = self.model
        factors = np.append(1, -self.prices)
        parts = [RowChanges.to(rows, point.strategy) for rows in self._nearby_rows(effort)]
        if sure is None and (model.has_counts or effort > 1 or not self.large):
            parts.append(self._toggles(point, factors))
        moves = self._allowed(parts)
        effects = self._effects(point, moves)
        scarce = self._scarce_direction(effects) if effort > 1 else None
        if scarce is not None:
            shifted = [RowChanges.to(rows, point.strategy) for rows in self._rows_along(scarce)]
            further = self._allowed(shifted).without(moves)
            moves = RowChanges.joined([moves, further])
            effects = np.hstack([effects, self._effects(point, further)])
        escapes = self.escapes(moves, point)
        scaled = effects / self.units[:, None]
        useful = (np.abs(scaled).max(axis=0, initial=0) > _NO_EFFECT) | escapes.any(axis=0)
        useful &= ~np.isin(effects[0], banned)
        # The jitter keeps the many moves that cost nothing from always coming in one order.
        loss = (
            -factors @ effects / self.units[0] + self.random.random(len(useful)) * self.run.gap / 10
        )
        urgent = np.argsort(-self.violations(point) - self.penalties * 1e-9)[:6] + 1
        rankings = [(useful, loss), (useful & (scaled[0] > 0), -scaled[0])]
        pulls = [*scaled[urgent], *-scaled[urgent], escapes.sum(axis=0)]
        if scarce is not None:
            pulls += [scarce @ scaled[1:], -scarce @ scaled[1:]]
        for pull in pulls:
            rankings.append((useful & (pull > 0), loss / np.where(pull > 0, pull, 1)))
        best = [
            np.flatnonzero(some)[np.argsort(order[some], kind="stable")[: effort * _KEPT // 3]]
            for some, order in rankings
        ]
        moves = moves.taken(np.unique(np.concatenate(best)))
        moves = moves if sure is None else RowChanges.distinct([sure, moves])
        return moves, self._effects(point, moves)

    def _allowed(self, parts: list[RowChanges]) -> RowChanges:
        """Each move once, and none on a page whose row must stay within a ball."""
        moves = RowChanges.distinct(parts)
        held = [page for ball in self.model.action_sets.balls for page in ball.pages]
        return moves.taken(~np.isin(moves.page, held))

    def _scarce_direction(self, effects: Array) -> Array | None:
        """The combination of constraints that the cheapest moves affect least.

        Similar pages move the constraints in nearly one proportion. No number of their moves can
        then mend one constraint without the other, and the few moves that can must be sought.
        """
        inexact = np.flatnonzero(~self.exact)
        if len(inexact) < 2:
            return None
        loss = np.abs(np.append(1, -self.prices) @ effects)
        pulls = (effects[1:] / self.units[1:, None])[inexact]
        sizes = np.linalg.norm(pulls, axis=0)
        moving = np.flatnonzero(sizes > _NO_EFFECT)
        cheapest = moving[np.argsort(loss[moving] / sizes[moving], kind="stable")[:_KEPT]]
        directions = pulls[:, cheapest] / sizes[cheapest]
        scarce = np.zeros(len(self.prices))
        scarce[inexact] = np.linalg.eigh(directions @ directions.T).eigenvectors[:, 0]
        return scarce

    def _rows_along(self, direction: Array) -> Iterator[Sparse]:
        step = direction * self.units[0] / self.units[1:]
        for shift in _SHIFTS:
            yield self.best_rows(self.prices + shift * step)
            yield self.best_rows(self.prices - shift * step)

    def _effects(self, point: Candidate, moves: RowChanges) -> Array:
        model = self.model
        flows = self.model.surfer.damping * point.chain.rank[moves.page]
        counted = moves.counted(
            model, point.strategy, [functional.tally for functional in model.functionals]
        )
        return flows * moves.effects(point.strategy, self.rewards, self.biases) + counted

    def _toggles(self, point: Candidate, factors: Array) -> RowChanges:
        model = self.model
        bias = combined(factors, self.biases)
        broken = np.flatnonzero(self.violations(point) > 0)[:4] + 1
        action_sets = model.action_sets
        if self.large and not model.has_counts:
            heavy = np.argsort(-point.chain.rank[action_sets.rules.page])[: _KEPT // 3]
            action_sets = action_sets.restricted(mask_of(heavy, len(action_sets.rules.page)))
        listed = shortlist(
            action_sets,
            lambda: [
                bias,
                *(-self.biases[k] for k in broken),
                *((~cut).astype(float) for cut in self.cuts[-2:]),
            ],
        )
        added = point.chain.edits[0]
        facultative = FacultativeLinks(listed.listing(*added.nonzero()), point.strategy)
        flow = (
            model.surfer.damping
            * point.chain.rank[facultative.source]
            / (facultative.tallies(point.chain)[0][facultative.owner] + 1)
        )
        merits = [flow * facultative.effects(self.linear.lagrangian(self.prices), bias)]
        for k in broken:
            helps = flow * facultative.effects(
                self.rewards[k], self.biases[k]
            ) + facultative.counted(model.functionals[k].tally)
            merits.append(
                merits[0] / self.units[0]
                - EXACT_PENALTY * np.sign(point.values[k]) * helps / self.units[k]
            )
        for cut in self.cuts[-8:]:
            leaves_cut = cut[facultative.source] & ~cut[facultative.target]
            ways_out = np.where(leaves_cut, facultative.sign, 0)
            merits.append(merits[0] / self.units[0] + EXACT_PENALTY * ways_out)
        return toggle_moves(facultative, point.chain, merits, _KEPT)

    def note_traps(self, point: Candidate) -> None:
        """Note each closed set of pages from which a `reaches` constraint finds no way out."""
        counts: list[Count] = [
            c
            for functional in self.model.functionals
            for _, c in functional.tally
            if c.kind == "stranded"
        ]
        for count in counts:
            self.cuts += count.traps(point.chain.rows)

    def escapes(self, moves: RowChanges, point: Candidate) -> Array:
        """How each move changes the number of links that leave each cut."""
        change = pattern(moves.rows) - pattern(point.strategy[moves.page])
        found = np.zeros((len(self.cuts), len(moves.page)))
        for place, cut in enumerate(self.cuts):
            to_outside = change @ np.append(np.where(cut[:-1], 0.0, 1.0), 0.0)
            found[place] = np.where(cut[moves.page], to_outside, 0)
        return found

    def violations(self, point: Candidate) -> Array:
        excess = point.values[1:] / self.units[1:]
        return np.where(self.equality, np.abs(excess), np.maximum(excess, 0))
