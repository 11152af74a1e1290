"""From a relaxed solution to whole links that meet every constraint, and on to better ones.

Giving page `i` the row `s'` changes a linear expression by `α π_i (s' − s)·(v + r_i)` to first
order, where `v` is that expression's bias; counts change exactly. A small MILP picks at most one
move for each page on these effects, the result is evaluated exactly, and the search goes on from
there. The moves come from the strategies that the relaxation mixes, from the best rows at prices
near the optimal ones, and from single links. How many may be made at once shrinks when a step
disappoints.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse, csr, mask_of, pattern, replace_rows
from pr_models.bellman import Bellman
from pr_models.chain import Chain
from pr_models.counts import Count
from pr_models.formulations.programme import Programme
from pr_models.kernels.greedy import NEW, OBLIGATORY, REMOVABLE
from pr_models.linear import PARALLEL_LINKS, both
from pr_models.linearisation import linearised, tangents_at
from pr_models.model import FEASIBILITY_TOLERANCE, STRICT
from pr_models.solvers.certificates.bound import relative_gap
from pr_models.solvers.columns import combined
from pr_models.solvers.dynamic import Dynamic
from pr_models.solvers.highs import Highs, stopping
from pr_models.solvers.moves import Moves, shortlist, toggle_moves
from pr_models.solvers.run import Outcome
from pr_models.toggles import Toggles

_ROUNDS, _KEPT = 40, 300
_ACCEPTABLE = 2e-5


@dataclass(frozen=True, eq=False)
class Point:
    """A strategy of whole links, evaluated exactly."""

    strategy: Sparse
    chain: Chain
    values: Array  # the objective, then each excess
    feasible: bool


def evaluated(dynamic: Dynamic, strategy: Sparse, guess: Array | None = None) -> Point:
    model = dynamic.model
    chain = model.chain(strategy, guess)
    values = np.array([form.value(chain) for form in model.forms])
    limits = [FEASIBILITY_TOLERANCE if r.equality else STRICT for r in model.requirements]
    feasible = values[0] > -np.inf and all(
        r.violation(chain) <= limit for r, limit in zip(model.requirements, limits, strict=True)
    )
    return Point(strategy, chain, values, feasible)


def better(one: Point | None, other: Point | None) -> Point | None:
    """The feasible one with the higher value; the first on a tie."""
    feasible = [point for point in (one, other) if point is not None and point.feasible]
    return max(feasible, key=lambda point: point.values[0], default=None)


class Rounding:
    """`relaxed` solves a linear model with the same constraints in the same order."""

    def __init__(self, dynamic: Dynamic, relaxed: Outcome) -> None:
        self.dynamic, self.model, self.run, self.relaxed = (
            dynamic,
            dynamic.model,
            dynamic.run,
            relaxed,
        )
        model, self.prices = self.model, relaxed.proof.certificate.prices
        self.rewards, self.equality = (
            [f.reward for f in model.forms],
            np.array([r.equality for r in model.requirements], bool),
        )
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
        self._linearise(relaxed.chain)

    def nearest(self) -> Point:
        """Whole rows on the fractional pages, whose effects together are nearest to nothing."""
        relaxed, model = self.relaxed, self.model
        pages = model.choices.rules.page[model.inspect(relaxed.strategy).fractional()]
        rows = relaxed.parts[0] if relaxed.parts else self._best_rows(self.prices)
        strategy = replace_rows(relaxed.strategy, rows, pages)
        if len(pages) and not model.combinatorial:
            values = np.array([form.value(relaxed.chain) for form in model.forms])
            point = Point(relaxed.strategy, relaxed.chain, values, False)
            sure = [Moves(pages, part[pages]) for part in relaxed.parts or [rows]]
            moves, effects = self._options(point, [], 2, Moves.distinct(sure))
            amounts = self._choose(point, moves, effects, np.inf, 1e-3, 1, pages)
            strategy = moves.made(relaxed.strategy, amounts) if amounts.any() else strategy
        return evaluated(self.dynamic, strategy, relaxed.chain.rank)

    def improve(self, point: Point, best: Point | None) -> Point | None:
        """The best feasible point of a search that starts at `point`."""
        best, radius, idle = better(best, point), np.inf, 0
        caution, banned = np.zeros(len(self.prices)), list[float]()
        for turn in range(_ROUNDS):
            gap = (
                1.0
                if best is None
                else relative_gap(self.model, best.values[0], self.relaxed.proof.bound)
            )
            self.run.report("rounding", gap)
            if gap <= self.run.gap or idle >= self._patience(best, gap) or self.run.over:
                break
            if not self.large or (turn % 3 == 2 and gap > 1e-3):
                self._linearise(point.chain)
            self._cut(point)
            # A search that is stuck far from the bound gets more moves and more nodes.
            effort = 1 + min(idle, 3) * (gap > _ACCEPTABLE)
            moves, effects = self._options(point, banned, effort)
            sizes = np.abs(effects[1:] / self.units[1:, None])[~self.exact].sum(axis=0)
            wary = effects + np.outer(np.append(0, caution) * self.units, sizes)
            amounts = self._choose(point, moves, wary, radius, gap, effort)
            if not amounts.any():
                idle, radius, caution = idle + 1 + (effort == 1), np.inf, caution / 10
                continue
            trial = evaluated(self.dynamic, moves.made(point.strategy, amounts), point.chain.rank)
            self._cut(trial)
            # The error of the first order grows with the moves, and so does the room left for it.
            errors = (trial.values - point.values - effects @ amounts)[1:] / self.units[1:]
            seen = np.clip(errors / (sizes @ amounts or 1), 0, 0.2) * ~(self.equality | self.exact)
            caution = caution / 4 if trial.feasible else np.maximum(seen, caution / 2)
            gained = np.inf if best is None else trial.values[0] - best.values[0]
            idle = (
                0
                if trial.feasible
                and gained > (0.01 if gap > _ACCEPTABLE else 0.3) * gap * abs(trial.values[0])
                else idle + 1
            )
            best, made = better(best, trial), int(np.count_nonzero(amounts))
            if self._merit(trial) > self._merit(point) or (trial.feasible and not point.feasible):
                idle -= not trial.feasible and self._violation(trial) < self._violation(point) / 2
                point, radius = trial, min(2 * radius, 4 * made + 8)
            else:
                radius = max(made // 2, 1)
                banned += [float(effects[0] @ amounts)] * (made == 1)
        return best

    def _patience(self, best: Point | None, gap: float) -> int:
        """How many rounds in a row may bring little."""
        return 12 if best is None else 6 if gap > _ACCEPTABLE else 2 if self.large else 4

    def _linearise(self, chain: Chain) -> None:
        model = self.model
        self.linear = linearised(model, tangents_at(model, chain)) if model.curved else model
        self.rewards = [form.reward for form in self.linear.forms]

        def biases(rewards: list) -> list[Array]:
            return [chain.bias(reward.mean(chain)) for reward in rewards]

        halves = both(
            lambda: biases(self.rewards[::2]),
            lambda: biases(self.rewards[1::2]),
            chain.system.links,
        )
        self.biases = [halves[k % 2][k // 2] for k in range(len(self.rewards))]

    def _best_rows(self, prices: Array, least: int = 0) -> Sparse:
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
        yield from (*self.relaxed.parts, self._best_rows(self.prices))
        spread = np.maximum(np.abs(self.prices), self.units[0] / self.units[1:] / 100)
        for size in np.repeat([1e-4, 1e-3, 1e-2, 1e-1, 1], 0 if self.exact.all() else effort + 1):
            prices = self.prices + size * spread * self.random.normal(size=len(spread))
            prices = np.where(self.equality, prices, np.abs(prices))
            yield self._best_rows(prices)
            if size < 0.1 and (effort > 1 or not self.large):
                yield self._best_rows(prices, int(2 ** (1 + 6 * self.random.random() ** 2)))

    def _options(
        self, point: Point, banned: list[float], effort: int, sure: Moves | None = None
    ) -> tuple[Moves, Array]:
        """The moves that cost least at the prices, for their size or outright, and the sure
        ones."""
        model, factors = self.model, np.append(1, -self.prices)
        parts = [Moves.to(rows, point.strategy) for rows in self._nearby_rows(effort)]
        if sure is None and (model.combinatorial or effort > 1 or not self.large):
            parts.append(self._toggles(point, factors))
        moves = Moves.distinct(parts)
        moves = moves.taken(
            ~np.isin(moves.page, [page for ball in model.choices.balls for page in ball.pages])
        )
        effects, escapes = self._effects(point, moves), self._escapes(moves, point)
        scaled = effects / self.units[:, None]
        useful = (np.abs(scaled).max(axis=0, initial=0) > 1e-10) | escapes.any(axis=0)
        useful &= ~np.isin(effects[0], banned)
        # The jitter keeps the many moves that cost nothing from always coming in one order.
        loss = (
            -factors @ effects / self.units[0] + self.random.random(len(useful)) * self.run.gap / 10
        )
        urgent = np.argsort(-self._violations(point) - self.penalties * 1e-9)[:6] + 1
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
        broken = np.flatnonzero(self._violations(point) > 0)[:4] + 1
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

    def _cut(self, point: Point) -> None:
        """Note each closed set of pages from which a `reaches` constraint finds no way out."""
        counts: list[Count] = [
            c for form in self.model.forms for _, c in form.tally if c.kind == "stranded"
        ]
        for count in counts:
            self.cuts += count.traps(point.chain.rows)

    def _escapes(self, moves: Moves, point: Point) -> Array:
        """How each move changes the number of links that leave each cut."""
        change = pattern(moves.rows) - pattern(point.strategy[moves.page])
        found = [cut[moves.page] * (change @ np.append(~cut[:-1], 0.0)) for cut in self.cuts]
        return np.array(found).reshape(len(self.cuts), len(moves.page))

    def _choose(
        self,
        point: Point,
        moves: Moves,
        effects: Array,
        radius: float,
        gap: float,
        effort: int,
        forced: Array | None = None,
    ) -> Array:
        count, rules = len(moves.page), self.model.choices.rules
        if not count:
            return np.zeros(0)
        links = pattern(point.chain.rows) if self.cuts else None
        ways_out = [(links @ np.append(~cut[:-1], 0.0))[cut].sum() for cut in self.cuts]
        stranded = np.array(
            [any(c.kind == "stranded" for _, c in f.tally) for f in self.model.forms[1:]], bool
        )
        table, room = effects[1:] / self.units[1:, None], -point.values[1:] / self.units[1:]
        table = np.vstack([table[~stranded], -table[self.equality], -self._escapes(moves, point)])
        room = np.concatenate([room[~stranded], -room[self.equality], np.array(ways_out) - 1])
        penalties = np.concatenate(
            [self.penalties[~stranded], self.penalties[self.equality], np.full(len(self.cuts), 1e3)]
        )
        # Magnified so that the gap that is asked for is about 1.
        scale = 1 / min(max(self.run.gap, 1e-7), 1e-3)
        sizes = np.where(penalties == 1e3, 1.0, scale)
        whole = rules.discrete[self.model.choices.rule_of[moves.page]]
        programme = Programme()
        programme.add_variables("whole", (np.flatnonzero(whole),), 0, 1, integer=True)
        programme.add_variables("part", (np.flatnonzero(~whole),), 0, 1)
        programme.add_variables("passed", (np.arange(len(room)),))
        amounts = sp.vstack([programme["whole"], programme["part"]], "csr")[
            np.argsort(np.argsort(~whole, kind="stable"))
        ]
        pages, page = np.unique(moves.page, return_inverse=True)
        on_page = csr(1, page, np.arange(count), (len(pages), count)) @ amounts
        programme.add_rows("one", (pages,), on_page, "<=", 1)
        if forced is not None:
            programme.add_rows("some", (forced,), on_page[np.searchsorted(pages, forced)], ">=", 1)
        programme.add_rows(
            "few", (), sp.csr_array(np.ones((1, count))) @ amounts, "<=", min(radius, count)
        )
        passed = sp.csr_array(table * sizes[:, None]) @ amounts - programme["passed"]
        programme.add_rows("excess", (np.arange(len(room)),), passed, "<=", room * sizes)
        gains = (scale * effects[0] / self.units[0] - 1e-3) @ amounts
        programme.cost = sp.csr_array(
            (gains - (30 * penalties * scale / sizes) @ programme["passed"])[None, :]
        )
        settings = {
            "mip_rel_gap": 1e-3,
            "mip_abs_gap": max(0.3, 0.01 * gap * scale * (gap < 1e-2)),
            "mip_max_nodes": 40 * effort,
            "mip_allow_restart": False,
        }
        with stopping(self.run):
            found = Highs(programme, precise=False, **settings).solve(self.run).point
        chosen = np.zeros(count) if found is None else np.clip(amounts @ found, 0, 1)
        return np.where(whole, np.rint(chosen), chosen * (chosen > 1e-14))

    def _violations(self, point: Point) -> Array:
        excess = point.values[1:] / self.units[1:]
        return np.where(self.equality, np.abs(excess), np.maximum(excess, 0))

    def _violation(self, point: Point) -> float:
        return float(self.penalties @ self._violations(point))

    def _merit(self, point: Point) -> float:
        return float(point.values[0] / self.units[0]) - self._violation(point)
