"""The exact effect of flipping one or two decisions, maintained by Woodbury's identity.

If page `p` gains links of the signed weights `s`, and then weighs `d`, its transition row moves by
`Δ_p = Σ s (e_j − S_p) / d`. A page that loses its last link moves by `e_jump − S_p`. With the
fundamental matrix `G = (I − αS)⁻¹`, and `D_pc = α Δ_p·G_·c` on the pages that a move changes, their
new ranks are `π' = π (I − D)⁻¹`, and each linear form gains `Σ_p π'_p α Δ_p·score`.

The table holds the columns of `G` for its pages. Where decisions span many pages it holds none.
Trials are then first-order estimates, and making a move is a new solve.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pr_models.compiled.decisions import Decisions
from pr_models.numerics.arrays import Array, Sparse, csr, pointers, row_of_entries, scale_rows
from pr_models.solvers.discrete.candidates import Candidate
from pr_models.solvers.discrete.search.merit import MeritFunction
from pr_models.solvers.discrete.search.tuning import TUNING
from pr_models.web.chain import Chain
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: Trials are exact for moves on up to this many pages.
_EXACT_PAGES = 2
#: A page's weight is found by subtraction, so below this fraction of its maximum it is rounding
#: error. It is clamped there, so that each transition row stays stochastic.
_LEAST_WEIGHT = 1e-12
#: Where the damping is 1, a move that breaks a page's limits may trap surfers. They leave at this
#: rate, so that its value is finite.
_LEAK = 1e-12


@dataclass(frozen=True, eq=False)
class State:
    """A strategy near the table's own. The *ends* are its pages, its targets and the jump."""

    made: Array
    weight: Array  # of each page's links
    degree: Array
    rank: Array
    values: Array  # of the forms
    used: Array  # the left side of each constraint on decisions
    bias: Array  # by form and end
    visits: Array | None  # G, by end and page


class Moves(NamedTuple):
    """Each flips one or two decisions. A *part* is what one move does on one page."""

    first: Array
    second: Array  # −1 for none
    links: Array  # in the order of the parts
    part_starts: Array
    part_page: Array
    move_starts: Array  # of each move's parts

    @property
    def widths(self) -> Array:
        return np.diff(self.move_starts)


class _Steps(NamedTuple):
    """`Δ_p = Σ share e_end − shift S_p` for each part."""

    end: Array
    share: Array
    shift: Array
    weight: Array
    degree: Array
    empties: Array


class MoveTable:
    """For the `chosen` ones among `every` decision. `first` is the state at the point."""

    def __init__(
        self,
        merit_function: MeritFunction,
        every: Decisions,
        chosen: Array,
        point: Candidate,
        fundamental: FundamentalMatrix,
        has_columns: bool,
    ) -> None:
        self.merit_function = merit_function
        self.every, self.chosen, self.point = every, chosen, point
        self.decisions = decisions = every.taken(chosen)
        self._made = every.made_in(point.chain)
        surfer = point.chain.surfer
        self.pages, self.page = np.unique(decisions.source, return_inverse=True)
        self._damping = surfer.dampings[self.pages]
        self._leak = _LEAK if self._damping.max() == 1 else 0.0
        self.ends = np.union1d(np.union1d(self.pages, decisions.target), [surfer.size])
        self._end = np.searchsorted(self.ends, decisions.target)
        self._own_end = np.searchsorted(self.ends, self.pages)
        rewards = merit_function.rewards
        self._on_pages = np.array([reward.page[self.pages] for reward in rewards])
        jumps = np.full(len(self.pages), surfer.size)
        links = decisions.source, decisions.target
        self._on_links = {
            form: (reward.on_links(*links), reward.on_links(self.pages, jumps))
            for form, reward in enumerate(rewards)
            if reward.is_on_links
        }
        self._counts = {
            form: decisions.counts(functional).toarray()[0]
            for form, functional in enumerate(merit_function.functionals)
            if functional.count_terms
        }
        constraints = every.constraints
        self._allowed = constraints.allowed / constraints.scale
        scaled = scale_rows(constraints.matrix[:, chosen], 1 / constraints.scale)
        self._by_decision = scaled.T.tocsr()
        self.singles = self.moves(np.arange(len(chosen)))
        solve_work = TUNING.solve_work + TUNING.solve_work_per_link * point.chain.system.links
        self.solve_work = 0 if has_columns else solve_work
        self.first = self._first_state(fundamental, has_columns)
        most_weight = surfer.links.totals[self.pages] + np.bincount(self.page, decisions.weight)
        most_weight += np.abs(self.first.weight - surfer.links.totals[self.pages])
        self._least_weight = _LEAST_WEIGHT * most_weight

    def _first_state(self, fundamental: FundamentalMatrix, has_columns: bool) -> State:
        every, chain, pages = self.every, self.point.chain, self.pages
        surfer = chain.surfer
        changed = every.links_of(np.flatnonzero(self._made))
        source, sign = every.source[changed], np.where(every.exists[changed], -1.0, 1.0)
        gained = np.bincount(source, sign * every.weight[changed], surfer.size)
        degree = np.diff(surfer.links.weights.indptr)[pages]
        degree = degree + np.bincount(source, sign, surfer.size)[pages]
        return State(
            made=self._made[self.chosen],
            weight=surfer.links.totals[pages] + gained[pages],
            degree=degree,
            rank=chain.rank[pages],
            values=self.merit_function.values(chain),
            used=every.constraints.matrix @ self._made / every.constraints.scale,
            bias=self._biases(chain),
            visits=fundamental.block(chain, self.ends, pages) if has_columns else None,
        )

    def moves(self, first: Array, second: Array | None = None) -> Moves:
        decisions = self.decisions
        flipped = first if second is None else np.column_stack([first, second]).ravel()
        move = np.arange(len(flipped)) // (1 if second is None else 2)
        links = decisions.links_of(flipped)
        keys = np.repeat(move, decisions.sizes[flipped]) * len(self.pages) + self.page[links]
        order = np.argsort(keys, kind="stable")
        parts, starts = np.unique(keys[order], return_index=True)
        move_starts = pointers(np.bincount(parts // len(self.pages), minlength=len(first)))
        second = np.full(len(first), -1) if second is None else second
        return Moves(first, second, links[order], starts, parts % len(self.pages), move_starts)

    def are_exact(self, moves: Moves) -> Array:
        return (moves.widths <= _EXACT_PAGES) & (self.first.visits is not None)

    def violation(self, state: State) -> float:
        return float(np.maximum(state.used - self._allowed, 0).sum())

    def constraint_effects(self, state: State, moves: Moves) -> tuple[Array, Array, Array]:
        """What each move adds to the violation, to that of the pages' limits, and to the usage."""
        count = len(moves.first)
        sign = np.where(state.made, -1.0, 1.0)
        if moves is self.singles:
            entries = self._by_decision
            move = row_of_entries(entries)
            steps = entries.data * sign[move]
        else:
            flipped = np.column_stack([moves.first, moves.second]).ravel()
            flips = csr(sign[flipped], np.arange(2 * count) // 2, flipped, (count, len(sign)))
            entries = flips @ self._by_decision
            move, steps = row_of_entries(entries), entries.data
        excess = (state.used - self._allowed)[entries.indices]
        increase = np.maximum(excess + steps, 0) - np.maximum(excess, 0)
        is_limit = self.every.constraints.is_limit[entries.indices]
        on_limits = np.bincount(move, np.where(is_limit, increase, 0), count)
        usage = np.bincount(move, np.where(is_limit, 0, np.maximum(steps, 0)), count)
        return np.bincount(move, increase, count), on_limits, usage

    def trials(self, state: State, moves: Moves, forms: Array) -> Array:
        """The values of some forms after each move alone."""
        steps = self._steps(state, moves)
        gains = self._gains(state, moves, steps, forms)
        gains *= self._new_ranks(state, moves, steps)
        values = _summed(gains, moves.move_starts[:-1])
        values += state.values[forms, None]
        sign = np.where(state.made, -1.0, 1.0)
        for form, counts in self._counts.items():
            signed = np.append(sign * counts, 0)
            values[forms == form] += signed[moves.first] + signed[moves.second]
        return values

    def after(self, state: State, first: int, second: int = -1, is_final: bool = False) -> State:
        """The state after a move. If it `is_final`, only its `values` and `used` are updated."""
        flipped = np.array([first] if second < 0 else [first, second])
        move = self.moves(*flipped[:, None])
        steps, pages = self._steps(state, move), move.part_page
        made, weight, degree = state.made.copy(), state.weight.copy(), state.degree.copy()
        sign = np.where(made[flipped], -1.0, 1.0)
        made[flipped] ^= True
        weight[pages], degree[pages] = steps.weight, steps.degree
        used = state.used + sign @ self._by_decision[flipped]
        if state.visits is None:
            chain = self._chain(made, state)
            bias = state.bias if is_final else self._biases(chain)
            values = self.merit_function.values(chain)
            return State(made, weight, degree, chain.rank[self.pages], values, used, bias, None)
        visits = state.visits
        ahead = visits[self._own_end[pages]]
        ahead[np.arange(len(pages)), pages] -= 1
        arriving = _summed(visits[steps.end].T * steps.share, move.part_starts).T
        moved = self._damping[pages, None] * arriving - steps.shift[:, None] * ahead
        inverse = np.linalg.inv((1 + self._leak) * np.eye(len(pages)) - moved[:, pages])
        new_rank = state.rank[pages] @ inverse
        gains = self._gains(state, move, steps, np.arange(len(state.values)))
        values = state.values + gains @ new_rank
        for form, counts in self._counts.items():
            values[form] += sign @ counts[flipped]
        if is_final:
            return State(made, weight, degree, state.rank, values, used, state.bias, visits)
        through = visits[:, pages] @ inverse
        rank, bias = state.rank + new_rank @ moved, state.bias + gains @ through.T
        return State(made, weight, degree, rank, values, used, bias, visits + through @ moved)

    def strategy(self, made: Array) -> Sparse:
        every = self._made.copy()
        every[self.chosen] = made
        return self.every.strategy(every, self.point.strategy)

    def _biases(self, chain: Chain) -> Array:
        return np.array([reward.bias(chain)[self.ends] for reward in self.merit_function.rewards])

    def _chain(self, made: Array, near: State) -> Chain:
        guess = self.point.chain.rank.copy()
        guess[self.pages] = near.rank
        return self.every.model.chain(self.strategy(made), guess)

    def _steps(self, state: State, moves: Moves) -> _Steps:
        decisions, links, starts = self.decisions, moves.links, moves.part_starts
        is_present = decisions.exists[links] != state.made[decisions.decision[links]]
        sign = np.where(is_present, -1.0, 1.0)
        signed = sign * decisions.weight[links]
        gained = _summed(signed, starts)
        degree = state.degree[moves.part_page] + _summed(sign, starts)
        empties = degree == 0
        weight = state.weight[moves.part_page] + gained
        weight = np.where(empties, 0, np.maximum(weight, self._least_weight[moves.part_page]))
        divisor = np.where(empties, 1, weight)
        sizes = np.diff(starts, append=len(links))
        share, end = signed / np.repeat(divisor, sizes), self._end[links]
        if empties.any():
            # The first link of such a part stands for the jump.
            share[np.repeat(empties, sizes)] = 0
            share[starts[empties]], end[starts[empties]] = 1, len(self.ends) - 1
        return _Steps(end, share, np.where(empties, 1, gained / divisor), weight, degree, empties)

    def _gains(self, state: State, moves: Moves, steps: _Steps, forms: Array) -> Array:
        """`α Δ_p·score` for each form and part."""
        bias = state.bias[forms]
        scores = bias.take(steps.end, axis=1)
        for form, (on_links, on_jumps) in self._on_links.items():
            bonus = on_links[moves.links]
            bonus[moves.part_starts[steps.empties]] = on_jumps[moves.part_page[steps.empties]]
            scores[forms == form] += bonus
        scores *= steps.share
        gains = _summed(scores, moves.part_starts)
        gains *= self._damping[moves.part_page]
        means = (bias[:, self._own_end] - self._on_pages[forms]).take(moves.part_page, axis=1)
        means *= steps.shift
        gains -= means
        return gains

    def _new_ranks(self, state: State, moves: Moves, steps: _Steps) -> Array:
        """`π (I − D)⁻¹` for each part, by Cramer's rule on one page or two."""
        page, visits = moves.part_page, state.visits
        rank = state.rank[page]
        if visits is None:
            return rank
        sizes = np.diff(moves.part_starts, append=len(moves.links))

        def moved_to(others: Array) -> Array:
            by_link = steps.share * visits[steps.end, np.repeat(others, sizes)]
            arriving = _summed(by_link, moves.part_starts)
            first_visit = np.where(page == others, 1.0, 0.0)
            ahead = visits[self._own_end[page], others] - first_visit
            return self._damping[page] * arriving - steps.shift * ahead

        stays = 1 + self._leak - moved_to(page)
        firsts = moves.move_starts[:-1][moves.widths == _EXACT_PAGES]
        if not len(firsts):
            return rank / stays
        other = np.arange(len(page))
        other[firsts], other[firsts + 1] = firsts + 1, firsts
        across = np.where(other != np.arange(len(page)), moved_to(page[other]), 0)
        determinant = stays * stays[other] - across * across[other]
        return (rank * stays[other] + (rank * across)[other]) / determinant


def _summed(values: Array, starts: Array) -> Array:
    """The sums of runs along the last axis."""
    return values if len(starts) == values.shape[-1] else np.add.reduceat(values, starts, axis=-1)
