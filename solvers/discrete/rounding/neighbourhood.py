"""The moves that rounding considers at a strategy, and their first-order effects.

Giving page `i` the transition row `s'` changes a linear expression by `α π_i (s' − s)·(v + r_i)` to
first order, where `v` is that expression's bias (Proposition 12). Counts change exactly. The moves
come from the strategies that the relaxation mixes, from the greedy step at perturbed multipliers,
and from flips of single links.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.action_sets import MAX_ADDED, MAX_LINKS, MIN_LINKS
from pr_models.compiled.actions.roles import NEW, OBLIGATORY, REMOVABLE
from pr_models.compiled.bellman import Bellman
from pr_models.compiled.facultative import FacultativeLinks
from pr_models.compiled.linearisation import linearised, tangents_at
from pr_models.numerics.arrays import Array, Sparse, by_falling, combined, mask_of, pattern
from pr_models.numerics.threads import each
from pr_models.solvers.discrete.candidates import Candidate
from pr_models.solvers.discrete.rounding.row_changes import RowChanges, flips_and_swaps
from pr_models.solvers.discrete.rounding.tuning import TUNING
from pr_models.solvers.discrete.shortlist import shortlist
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Outcome
from pr_models.web.chain import Chain


class Neighbourhood:
    """`units` scale the objective and each constraint. A constraint on counts alone `is_exact`."""

    def __init__(self, dynamic: DynamicProgramme, relaxed: Outcome) -> None:
        model = self.model = dynamic.model
        self.dynamic = dynamic
        self.run = dynamic.run
        self.relaxed = relaxed
        self.multipliers = relaxed.proof.certificate.prices
        self.equality = model.equalities
        sizes = [functional.magnitude(relaxed.chain) for functional in model.functionals]
        self.units = np.where(np.array(sizes) > 0, sizes, 1)
        is_exact = [not (f.reward.size.any() or f.concave) for f in model.functionals[1:]]
        self.is_exact = np.array(is_exact, bool)
        # An exact penalty must exceed the multiplier.
        penalties = 2 * np.abs(self.multipliers) * self.units[1:] / self.units[0] + 0.1
        self.penalties = np.where(self.is_exact, TUNING.exact_penalty, penalties)
        self.is_large = model.surfer.graph.link_count > TUNING.large_graph
        self.cuts: list[Array] = []  # sets of pages, one of which must link out of the set
        self.random = np.random.default_rng(0)
        self.linearise(relaxed.chain)

    def linearise(self, chain: Chain) -> None:
        model = self.model
        self.linear = linearised(model, tangents_at(model, chain)) if model.nonlinear else model
        self.rewards = rewards = [functional.reward for functional in self.linear.functionals]
        self.biases = each(lambda reward: reward.bias(chain), rewards, chain.system.links)

    def best_rows(self, multipliers: Array, fewest_links: int = 0) -> Sparse:
        """The greedy step for the Lagrangian.

        A page with no obligatory link takes `fewest_links` if it can. Such a row is no vertex of
        its simplex (Remark 4), but can lie between distant ones.
        """
        self.run.check()
        action_sets = self.model.action_sets
        if fewest_links:
            role = action_sets.entries.role
            limits = action_sets.rules.limits.copy()
            new = action_sets.per_page(role == NEW) + action_sets.pool_counts
            most = action_sets.per_page(role == REMOVABLE) + np.minimum(new, limits[:, MAX_ADDED])
            wanted = np.minimum(fewest_links, np.minimum(most, limits[:, MAX_LINKS]))
            free = action_sets.rules.discrete & (action_sets.per_page(role == OBLIGATORY) == 0)
            limits[free, MIN_LINKS] = np.maximum(limits[:, MIN_LINKS], wanted)[free]
            action_sets = replace(action_sets, rules=replace(action_sets.rules, limits=limits))
        bellman = Bellman(action_sets, self.linear.lagrangian(multipliers))
        bias = combined(np.append(1, -multipliers), self.biases)
        return self.dynamic.greedy(bellman, bias, 1e-13).strategy

    def moves(
        self, point: Candidate, tabu: list[float], effort: int, required: RowChanges | None = None
    ) -> tuple[RowChanges, Array]:
        """The `required` moves and the most promising others, with their effects."""
        parts = [RowChanges.to(rows, point.strategy) for rows in self._nearby_strategies(effort)]
        if required is None and (self.model.has_counts or effort > 1 or not self.is_large):
            parts.append(self._link_moves(point))
        moves = RowChanges.distinct(parts)
        in_balls = [page for ball in self.model.action_sets.balls for page in ball.pages]
        moves = moves.taken(~np.isin(moves.page, in_balls))
        moves = moves.taken(self._promising(point, moves, tabu, effort * TUNING.moves))
        if required is not None:
            moves = RowChanges.distinct([required, moves])
        return moves, self._effects(point, moves)

    def add_connectivity_cuts(self, point: Candidate) -> None:
        """One for each closed set of pages that violates a `reaches` constraint."""
        for functional in self.model.functionals:
            for _, count in functional.count_terms:
                if count.kind == "stranded":
                    self.cuts += count.traps(point.chain.rows)

    def new_exits(self, moves: RowChanges, point: Candidate) -> Array:
        """How each move changes the number of links that leave each cut."""
        change = pattern(moves.rows) - pattern(point.strategy[moves.page])
        found = np.zeros((len(self.cuts), len(moves.page)))
        for place, cut in enumerate(self.cuts):
            found[place] = np.where(cut[moves.page], change @ np.append(~cut[:-1], 0.0), 0)
        return found

    def violations(self, point: Candidate) -> Array:
        excess = point.values[1:] / self.units[1:]
        return np.where(self.equality, np.abs(excess), np.maximum(excess, 0))

    def _nearby_strategies(self, effort: int) -> Iterator[Sparse]:
        yield from self.relaxed.parts
        yield self.best_rows(self.multipliers)
        if self.is_exact.all():
            return
        spread = np.maximum(np.abs(self.multipliers), self.units[0] / self.units[1:] / 100)
        for size in np.repeat([1e-4, 1e-3, 1e-2, 1e-1, 1], effort + 1):
            perturbed = self.multipliers + size * spread * self.random.normal(size=len(spread))
            perturbed = np.where(self.equality, perturbed, np.abs(perturbed))
            yield self.best_rows(perturbed)
            if size < 0.1 and (effort > 1 or not self.is_large):
                yield self.best_rows(perturbed, int(2 ** (1 + 6 * self.random.random() ** 2)))

    def _promising(
        self, point: Candidate, moves: RowChanges, tabu: list[float], count: int
    ) -> Array:
        """The best by reduced cost, by gain, and by reduced cost per unit of each constraint."""
        effects, exits = self._effects(point, moves), self.new_exits(moves, point)
        scaled = effects / self.units[:, None]
        useful = (np.abs(scaled).max(axis=0, initial=0) > TUNING.no_effect) | exits.any(axis=0)
        useful &= ~np.isin(effects[0], tabu)
        # Many moves have the reduced cost 0, so ties are broken at random.
        jitter = self.random.random(len(useful)) * self.run.gap / 10
        merit = np.append(1, -self.multipliers) @ effects / self.units[0] - jitter
        by_violation = np.argsort(-self.violations(point) - self.penalties * 1e-9)
        urgent = scaled[1:][by_violation[: TUNING.ranked_constraints]]
        rankings = [by_falling(merit, useful), by_falling(scaled[0], useful & (scaled[0] > 0))]
        for change in [*urgent, *-urgent, exits.sum(axis=0)]:
            rises = change > 0
            rankings.append(by_falling(merit / np.where(rises, change, 1), useful & rises))
        return np.unique(np.concatenate([ranking[:count] for ranking in rankings]))

    def _effects(self, point: Candidate, moves: RowChanges) -> Array:
        self.run.check()
        flows = self.model.surfer.dampings[moves.page] * point.chain.rank[moves.page]
        on_ranks = flows * moves.effects(point.strategy, self.rewards, self.biases)
        return on_ranks + moves.counted(self.model, point.strategy)

    def _link_moves(self, point: Candidate) -> RowChanges:
        """The best flips for the Lagrangian, a few violated constraints, and recent cuts."""
        model, chain, action_sets = self.model, point.chain, self.model.action_sets
        bias = combined(np.append(1, -self.multipliers), self.biases)
        violated = np.flatnonzero(self.violations(point) > 0)[:4] + 1
        if self.is_large and not model.has_counts:
            strongest = np.argsort(-chain.rank[action_sets.rules.page])[: TUNING.moves]
            action_sets = action_sets.restricted(mask_of(strongest, len(action_sets.rules.page)))
        biases = [bias, *(-self.biases[k] for k in violated)]
        biases += [(~cut).astype(float) for cut in self.cuts[-2:]]
        listed = shortlist(action_sets, chain.rank, biases, TUNING.listed_links)
        links = FacultativeLinks(listed.listing(*chain.edits[0].nonzero()), point.strategy)
        weights = links.total_weights(chain)[links.owner]
        flow = model.surfer.dampings[links.source] * chain.rank[links.source] / (weights + 1)
        gain = flow * links.effects(self.linear.lagrangian(self.multipliers), bias)
        merits = [gain]
        for k in violated:
            change = flow * links.effects(self.rewards[k], self.biases[k])
            change += links.counted(model.functionals[k].count_terms)
            penalty = TUNING.exact_penalty * np.sign(point.values[k]) * change / self.units[k]
            merits.append(gain / self.units[0] - penalty)
        for cut in self.cuts[-8:]:
            exits = np.where(cut[links.source] & ~cut[links.target], links.sign, 0)
            merits.append(gain / self.units[0] + TUNING.exact_penalty * exits)
        return flips_and_swaps(links, chain, merits)
