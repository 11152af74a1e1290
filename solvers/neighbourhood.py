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

from pr_models.arrays import Array, Sparse, mask_of, pattern
from pr_models.bellman import Bellman
from pr_models.chain import Chain
from pr_models.counts import Count
from pr_models.kernels.greedy import NEW, OBLIGATORY, REMOVABLE
from pr_models.linear import PARALLEL_LINKS, both
from pr_models.linearisation import linearised, tangents_at
from pr_models.solvers.columns import combined
from pr_models.solvers.dynamic import Dynamic
from pr_models.solvers.moves import Moves, shortlist, toggle_moves
from pr_models.solvers.points import Point
from pr_models.solvers.run import Outcome
from pr_models.toggles import Toggles

_KEPT = 300


class Neighbourhood:
    """`relaxed` solves a linear model with the same constraints in the same order."""

    def __init__(self, dynamic: Dynamic, relaxed: Outcome) -> None:
        model = self.model = dynamic.model
        self.dynamic, self.run, self.relaxed = dynamic, dynamic.run, relaxed
        self.prices = relaxed.proof.certificate.prices
        self.equality = model.equalities
        sizes = [form.magnitude(relaxed.chain) for form in model.forms]
        self.units = np.where(np.array(sizes) > 0, sizes, 1)
        self.exact = np.array(
            [not (f.reward.size.any() or f.concave) for f in model.forms[1:]], bool
        )
        self.penalties = np.where(
            self.exact, 1e3, 2 * np.abs(self.prices) * self.units[1:] / self.units[0] + 0.1
        )
        self.large = model.surfer.graph.link_count > PARALLEL_LINKS
        self.cuts: list[Array] = []  # sets of pages, one of which must link out of the set
        self.random = np.random.default_rng(0)
        self.linearise(relaxed.chain)

    def linearise(self, chain: Chain) -> None:
        model = self.model
        self.linear = linearised(model, tangents_at(model, chain)) if model.curved else model
        self.rewards = [form.reward for form in self.linear.forms]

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
        choices = self.model.choices
        if least:
            role, limits = choices.entries.role, choices.rules.limits.copy()
            new = np.minimum(choices.per_page(role == NEW) + choices.pool_counts, limits[:, 2])
            most = np.minimum(choices.per_page(role == REMOVABLE) + new, limits[:, 1])
            free = choices.rules.discrete & (choices.per_page(role == OBLIGATORY) == 0)
            limits[free, 0] = np.maximum(limits[:, 0], np.minimum(least, most))[free]
            choices = replace(choices, rules=replace(choices.rules, limits=limits))
        bellman = Bellman(choices, self.linear.lagrangian(prices))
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
        self, point: Point, banned: list[float], effort: int, sure: Moves | None = None
    ) -> tuple[Moves, Array]:
        """The `sure` moves, and those that cost least at the prices, outright or for their size."""
        model, factors = self.model, np.append(1, -self.prices)
        parts = [Moves.to(rows, point.strategy) for rows in self._nearby_rows(effort)]
        if sure is None and (model.combinatorial or effort > 1 or not self.large):
            parts.append(self._toggles(point, factors))
        moves = Moves.distinct(parts)
        moves = moves.taken(
            ~np.isin(moves.page, [page for ball in model.choices.balls for page in ball.pages])
        )
        effects, escapes = self._effects(point, moves), self.escapes(moves, point)
        scaled = effects / self.units[:, None]
        useful = (np.abs(scaled).max(axis=0, initial=0) > 1e-10) | escapes.any(axis=0)
        useful &= ~np.isin(effects[0], banned)
        # The jitter keeps the many moves that cost nothing from always coming in one order.
        loss = (
            -factors @ effects / self.units[0] + self.random.random(len(useful)) * self.run.gap / 10
        )
        urgent = np.argsort(-self.violations(point) - self.penalties * 1e-9)[:6] + 1
        rankings = [(useful, loss), (useful & (scaled[0] > 0), -scaled[0])]
        for pull in (*scaled[urgent], *-scaled[urgent], escapes.sum(axis=0)):
            rankings.append((useful & (pull > 0), loss / np.where(pull > 0, pull, 1)))
        best = [
            np.flatnonzero(some)[np.argsort(order[some], kind="stable")[: effort * _KEPT // 3]]
            for some, order in rankings
        ]
        moves = moves.taken(np.unique(np.concatenate(best)))
        moves = moves if sure is None else Moves.distinct([sure, moves])
        return moves, self._effects(point, moves)

    def _effects(self, point: Point, moves: Moves) -> Array:
        model, flows = self.model, self.model.surfer.damping * point.chain.rank[moves.page]
        counted = moves.counted(model, point.strategy, [form.tally for form in model.forms])
        return flows * moves.effects(point.strategy, self.rewards, self.biases) + counted

    def _toggles(self, point: Point, factors: Array) -> Moves:
        model, bias = self.model, combined(factors, self.biases)
        broken = np.flatnonzero(self.violations(point) > 0)[:4] + 1
        choices = model.choices
        if self.large and not model.combinatorial:
            heavy = np.argsort(-point.chain.rank[choices.rules.page])[: _KEPT // 3]
            choices = choices.restricted(mask_of(heavy, len(choices.rules.page)))
        listed = shortlist(
            choices,
            lambda: [
                bias,
                *(-self.biases[k] for k in broken),
                *(1.0 * ~cut for cut in self.cuts[-2:]),
            ],
        )
        added = point.chain.edits[0]
        toggles = Toggles(listed.listing(*added.nonzero()), point.strategy)
        flow = (
            model.surfer.damping
            * point.chain.rank[toggles.source]
            / (toggles.tallies(point.chain)[0][toggles.owner] + 1)
        )
        merits = [flow * toggles.effects(self.linear.lagrangian(self.prices), bias)]
        for k in broken:
            helps = flow * toggles.effects(self.rewards[k], self.biases[k]) + toggles.counted(
                model.forms[k].tally
            )
            merits.append(
                merits[0] / self.units[0] - 1e3 * np.sign(point.values[k]) * helps / self.units[k]
            )
        for cut in self.cuts[-8:]:
            merits.append(
                merits[0] / self.units[0]
                + 1e3 * toggles.sign * (cut[toggles.source] & ~cut[toggles.target])
            )
        return toggle_moves(toggles, point.chain, merits, _KEPT)

    def note_traps(self, point: Point) -> None:
        """Note each closed set of pages from which a `reaches` constraint finds no way out."""
        counts: list[Count] = [
            c for form in self.model.forms for _, c in form.tally if c.kind == "stranded"
        ]
        for count in counts:
            self.cuts += count.traps(point.chain.rows)

    def escapes(self, moves: Moves, point: Point) -> Array:
        """How each move changes the number of links that leave each cut."""
        change = pattern(moves.rows) - pattern(point.strategy[moves.page])
        found = [cut[moves.page] * (change @ np.append(~cut[:-1], 0.0)) for cut in self.cuts]
        return np.array(found).reshape(len(self.cuts), len(moves.page))

    def violations(self, point: Point) -> Array:
        excess = point.values[1:] / self.units[1:]
        return np.where(self.equality, np.abs(excess), np.maximum(excess, 0))
