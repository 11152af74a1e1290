"""From a relaxed solution to whole links that meet every constraint, and on to better ones.

Giving page `i` the row `s'` changes a linear expression by `α π_i (s' − s)·(v + r_i)` to first order,
where `v` is that expression's bias; counts change exactly. A small MILP picks at most one move for
each page on these effects, the result is evaluated exactly, and the search goes on from there. The
moves come from the strategies that the relaxation mixes, from the best rows at prices near the
optimal ones, and from single links. How many may be made at once shrinks when a step disappoints.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse, csr, pattern, replace_rows
from pr_models.bellman import Bellman
from pr_models.chain import Chain
from pr_models.counts import Count
from pr_models.formulations.programme import Programme
from pr_models.linear import PARALLEL_LINKS, both
from pr_models.model import FEASIBILITY_TOLERANCE, STRICT
from pr_models.solvers.certificates.bound import relative_gap
from pr_models.solvers.columns import combined
from pr_models.solvers.dynamic import Dynamic
from pr_models.solvers.highs import Highs, stopping
from pr_models.solvers.moves import Moves, shortlist, toggle_moves
from pr_models.solvers.run import Outcome
from pr_models.toggles import Toggles

_ROUNDS, _PATIENCE, _KEPT = 60, 6, 400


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
    feasible = all(r.violation(chain) <= limit for r, limit in zip(model.requirements, limits, strict=True))
    return Point(strategy, chain, values, feasible)


def better(one: Point | None, other: Point | None) -> Point | None:
    """The feasible one with the higher value; the first on a tie."""
    feasible = [point for point in (one, other) if point is not None and point.feasible]
    return max(feasible, key=lambda point: point.values[0], default=None)


class Rounding:
    """`relaxed` solves a linear model with the same constraints in the same order."""

    def __init__(self, dynamic: Dynamic, relaxed: Outcome) -> None:
        self.dynamic, self.model, self.run, self.relaxed = dynamic, dynamic.model, dynamic.run, relaxed
        model, self.prices = self.model, relaxed.proof.certificate.prices
        self.rewards, self.equality = [f.reward for f in model.forms], np.array([r.equality for r in model.requirements], bool)
        sizes = [f.reward.magnitude(relaxed.chain) + sum(abs(w) for w, _ in f.tally) for f in model.forms]
        self.units = np.where(np.array(sizes) > 0, sizes, 1)
        self.exact = np.array([not reward.size.any() for reward in self.rewards[1:]], bool)
        self.penalties = np.where(self.exact, 1e3, 3 * np.abs(self.prices) * self.units[1:] / self.units[0] + 1)
        self.large = model.surfer.graph.link_count > PARALLEL_LINKS
        self.cuts: list[Array] = []  # sets of pages, one of which must link out of the set
        self.random = np.random.default_rng(0)
        self._linearise(relaxed.chain)

    def nearest(self) -> Point:
        """The relaxed strategy, with the best whole row at its prices on each fractional page."""
        relaxed, choices = self.relaxed, self.model.choices
        pages = choices.rules.page[self.model.inspect(relaxed.strategy).fractional()]
        rows = relaxed.parts[0] if relaxed.parts else self._best_rows(self.prices)
        return evaluated(self.dynamic, replace_rows(relaxed.strategy, rows, pages), relaxed.chain.rank)

    def improve(self, point: Point, best: Point | None) -> Point | None:
        """The best feasible point of a search that starts at `point`."""
        best, radius, idle = better(best, point), np.inf, 0
        margin, banned = np.zeros(len(self.prices)), set()  # type: ignore[var-annotated]
        for turn in range(_ROUNDS):
            gap = 1.0 if best is None else relative_gap(self.model, best.values[0], self.relaxed.proof.bound)
            self.run.report("rounding", gap)
            if gap <= self.run.gap or idle >= _PATIENCE * (2 - (best is not None)) or self.run.over:
                break
            if not self.large or (self.model.combinatorial and turn % 3 == 0):
                self._linearise(point.chain)
            self._cut(point)
            moves, effects = self._options(point, banned, gap)
            amounts = self._choose(point, moves, effects, radius, margin)
            if not amounts.any():
                idle, radius, margin = idle + 3, np.inf, margin / 4
                continue
            trial = evaluated(self.dynamic, moves.made(point.strategy, amounts), point.chain.rank)
            self._cut(trial)
            errors = (trial.values - point.values - effects @ amounts)[1:] / self.units[1:]
            margin = np.where(self.equality | self.exact, 0, np.maximum(errors, 0) / 4 + margin / 4)
            idle = idle + 1 if better(best, trial) is best else 0
            best, made = better(best, trial), int(np.count_nonzero(amounts))
            if self._merit(trial) > self._merit(point) or (trial.feasible and not point.feasible):
                idle -= best is None and self._violation(trial) < 0.9 * self._violation(point)
                point, radius = trial, min(2 * radius, 4 * made + 8)
            else:
                radius, margin = max(made // 2, 1), 4 * margin
                banned |= {float(effects[0] @ amounts)} if made == 1 else set()
        return best

    def _linearise(self, chain: Chain) -> None:
        def biases(rewards: list) -> list[Array]:
            return [chain.bias(reward.mean(chain)) for reward in rewards]

        halves = both(lambda: biases(self.rewards[::2]), lambda: biases(self.rewards[1::2]), chain.system.links)
        self.biases = [halves[k % 2][k // 2] for k in range(len(self.rewards))]

    def _best_rows(self, prices: Array) -> Sparse:
        bellman = Bellman(self.dynamic.model.choices, self.model.lagrangian(prices))
        return self.dynamic.greedy(bellman, combined(np.append(1, -prices), self.biases), 1e-13).strategy

    def _options(self, point: Point, banned: set[float], gap: float) -> tuple[Moves, Array]:
        """The moves that cost least at the prices, and those that help each constraint most."""
        model, factors = self.model, np.append(1, -self.prices)
        others = [*self.relaxed.parts, self._best_rows(self.prices)]
        for size in np.repeat([1e-3, 1e-2, 1e-1, 1], 1 if self.exact.all() else 2):
            step = size * self.random.normal(size=len(self.prices)) * np.maximum(np.abs(self.prices), self.units[0] / self.units[1:] / 10)
            others.append(self._best_rows(np.where(self.equality, self.prices + step, np.abs(self.prices + step))))
        parts = [Moves.to(other, point.strategy) for other in others[: 1 if self.exact.all() else None]]
        if model.combinatorial or not self.large:
            parts.append(self._toggles(point, factors))
        moves = Moves.distinct(parts)
        effects = moves.effects(point.strategy, self.rewards, self.biases)
        effects *= model.surfer.damping * point.chain.rank[moves.page]
        effects += moves.counted(model, point.strategy, [form.tally for form in model.forms])
        loss, spent = -factors @ effects, np.abs(effects[1:] / self.units[1:, None])
        rankings = [loss, *(loss / (row + 1e-300) for row in spent), -self._escapes(moves, point).sum(axis=0)]
        kept = np.unique([np.argsort(ranking, kind="stable")[: _KEPT // 2] for ranking in rankings[:8] + rankings[-1:]]).astype(int)
        useful = np.abs(effects / self.units[:, None]).max(axis=0, initial=0) > 1e-14
        useful |= self._escapes(moves, point).any(axis=0)
        kept = kept[useful[kept] & ~np.isin(effects[0, kept], list(banned))]
        return moves.taken(kept), effects[:, kept]

    def _toggles(self, point: Point, factors: Array) -> Moves:
        model, bias = self.model, combined(factors, self.biases)
        broken = np.flatnonzero(self._violations(point) > 0)[:4] + 1
        listed = shortlist(model.choices, [bias, *(-self.biases[k] for k in broken), *(1.0 * ~cut for cut in self.cuts[-2:])])
        added = point.chain.edits[0]
        toggles = Toggles(listed.listing(*added.nonzero()), point.strategy)
        flow = model.surfer.damping * point.chain.rank[toggles.source] / (toggles.tallies(point.chain)[0][toggles.owner] + 1)
        merits = [flow * toggles.effects(model.lagrangian(self.prices), bias)]
        for k in broken:
            helps = flow * toggles.effects(self.rewards[k], self.biases[k]) + toggles.counted(model.forms[k].tally)
            merits.append(merits[0] / self.units[0] - 1e3 * np.sign(point.values[k]) * helps / self.units[k])
        for cut in self.cuts[-8:]:
            merits.append(merits[0] / self.units[0] + 1e3 * toggles.sign * (cut[toggles.source] & ~cut[toggles.target]))
        return toggle_moves(toggles, point.chain, merits, _KEPT)

    def _cut(self, point: Point) -> None:
        """Note each closed set of pages from which a `reaches` constraint finds no way out."""
        counts: list[Count] = [c for form in self.model.forms for _, c in form.tally if c.kind == "stranded"]
        for count in counts:
            self.cuts += count.traps(point.chain.rows)

    def _escapes(self, moves: Moves, point: Point) -> Array:
        """How each move changes the number of links that leave each cut."""
        change = pattern(moves.rows) - pattern(point.strategy[moves.page])
        found = [cut[moves.page] * (change @ np.append(~cut[:-1], 0.0)) for cut in self.cuts]
        return np.array(found).reshape(len(self.cuts), len(moves.page))

    def _choose(self, point: Point, moves: Moves, effects: Array, radius: float, margin: Array) -> Array:
        count, rules = len(moves.page), self.model.choices.rules
        if not count:
            return np.zeros(0)
        links = pattern(point.chain.rows) if self.cuts else None
        ways_out = [(links @ np.append(~cut[:-1], 0.0))[cut].sum() for cut in self.cuts]  # type: ignore[operator]
        stranded = np.array([any(c.kind == "stranded" for _, c in f.tally) for f in self.model.forms[1:]], bool)
        table, room = effects[1:] / self.units[1:, None], -point.values[1:] / self.units[1:] - margin
        table = np.vstack([table[~stranded], -table[self.equality], -self._escapes(moves, point)])
        room = np.concatenate([room[~stranded], -room[self.equality], np.array(ways_out) - 1])
        penalties = np.concatenate([self.penalties[~stranded], self.penalties[self.equality], np.full(len(self.cuts), 1e3)])
        # Magnified so that the gap that is asked for is about 1.
        scale = 1 / min(max(self.run.gap, 1e-7), 1e-3)
        sizes = np.where(penalties == 1e3, 1.0, scale)
        whole = rules.discrete[self.model.choices.rule_of[moves.page]]
        programme = Programme()
        programme.add_variables("whole", (np.flatnonzero(whole),), 0, 1, integer=True)
        programme.add_variables("part", (np.flatnonzero(~whole),), 0, 1)
        programme.add_variables("passed", (np.arange(len(room)),))
        amounts = sp.vstack([programme["whole"], programme["part"]], "csr")[np.argsort(np.argsort(~whole, kind="stable"))]
        pages, page = np.unique(moves.page, return_inverse=True)
        programme.add_rows("one", (pages,), csr(1, page, np.arange(count), (len(pages), count)) @ amounts, "<=", 1)
        programme.add_rows("few", (), sp.csr_array(np.ones((1, count))) @ amounts, "<=", min(radius, count))
        passed = sp.csr_array(table * sizes[:, None]) @ amounts - programme["passed"]
        programme.add_rows("excess", (np.arange(len(room)),), passed, "<=", room * sizes)
        gains = (scale * effects[0] / self.units[0] - 1e-3) @ amounts
        programme.cost = sp.csr_array((gains - (30 * penalties * scale / sizes) @ programme["passed"])[None, :])
        settings = {"mip_rel_gap": 1e-3, "mip_abs_gap": 0.2, "mip_max_nodes": 200, "mip_allow_restart": False}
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
