"""Best-improvement hill climbing on a move table, by single moves, blocks of removals, and pairs.

A move flips one decision. Where a page's limits block that, it swaps two on that page. States are
compared lexicographically: by their violation of the constraints on decisions, then by merit.
"""

from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from pr_models.numerics.arrays import Array, by_falling
from pr_models.solvers.discrete.search.merit import STRICTLY, Penalties
from pr_models.solvers.discrete.search.move_table import Moves, MoveTable, State
from pr_models.solvers.discrete.search.tuning import TUNING
from pr_models.solvers.discrete.shortlist import all_pairs, best_of_groups
from pr_models.solvers.run import Run

#: A smaller relative gain is rounding error.
_GAIN_TOLERANCE = 1e-11
#: Violations that differ by less than this are equal.
_VIOLATION_TOLERANCE = 1e-9

#: The two decisions that a move flips. The second may be −1, for none.
Move = tuple[int, int]


class Score(NamedTuple):
    violation: float
    merit: float

    def beats(self, other: Self) -> bool:
        if abs(self.violation - other.violation) > _VIOLATION_TOLERANCE:
            return self.violation < other.violation
        return self.merit > other.merit + _GAIN_TOLERANCE * max(abs(other.merit), 1)


class _Scan(NamedTuple):
    """Every move from a state, and its result."""

    first: Array
    second: Array
    violation: Array
    merit: Array
    objective: Array
    usage: Array  # of the budgets
    is_blocked: Array  # by a page's limits
    is_exact: Array


class Descent:
    """Blocks and pairs are tried only while `work` remains.

    Constraints are lazy: a scan evaluates only the `active` ones, and a constraint becomes active
    when the best move would violate it.
    """

    def __init__(self, table: MoveTable, run: Run) -> None:
        self.table = table
        self.run = run
        decisions = table.decisions
        self.may_flip = np.ones(len(decisions), bool)
        terms = [term for part in decisions.model.functionals for term in part.count_terms]
        if any(count.kind == "stranded" for _, count in terms):
            # The table cannot tell whether a page is stranded, so no link is dropped.
            is_present = decisions.exists != table.first.made[decisions.decision]
            self.may_flip[decisions.decision[is_present]] = False
        self.work = 0.0
        self.active = np.zeros(len(table.merit_function.equality), bool)
        affordable = TUNING.confirming_work / max(table.solve_work, 1)
        self._confirmed = int(np.clip(affordable, *TUNING.confirmed))

    def score(self, state: State, penalties: Penalties) -> Score:
        merit, _ = self.table.merit_function.at(state.values[:, None].copy(), penalties)
        return Score(self.table.violation(state), float(merit[0]))

    def climb(self, state: State, penalties: Penalties, work: float) -> State:
        state = self.singles(state, penalties)
        self.work = 0.0 if penalties.by_ratio else work
        for one_pass in (self._blocks, self._pairs):
            while self.work > 0 and (improved := one_pass(state, penalties)) is not state:
                state = improved
        return state

    def singles(self, state: State, penalties: Penalties, most: float = np.inf) -> State:
        while most > 0 and not self.run.over:
            move = self._best(state, penalties, self.score(state, penalties), tabu=[])
            if move is None:
                break
            state, most = self._after(state, move), most - 1
        return state

    def _blocks(self, state: State, penalties: Penalties) -> State:
        """One pass over the blocks. Single moves then undo other changes, to meet the budget."""
        for block in self._removal_blocks(state):
            if self.work <= 0 or self.run.over:
                break
            trial = self.singles(reduce(self.table.after, block, state), penalties)
            if self.score(trial, penalties).beats(self.score(state, penalties)):
                state = trial
        return state

    def _removal_blocks(self, state: State) -> list[list[int]]:
        """Removals on one page, which gain more together than apart, as each leaves fewer links.

        If a page of weight `d` gains `g_e` by losing the link `e` alone, a block gains about
        `Σ g_e (d − w_e) / (d − Σ w_e)`. That must exceed the cost of undoing as many changes.
        """
        table, decisions = self.table, self.table.decisions
        first = decisions.starts[:-1]
        is_removal = decisions.exists[first] & (decisions.sizes == 1) & self.may_flip & ~state.made
        if not (is_removal.any() and state.made.any()):
            return []
        scan = self._evaluated(state, table.singles, STRICTLY)
        gain = scan.objective - self.score(state, Penalties(0.0)).merit
        undoing = np.sort(-gain[state.made])[: TUNING.block_links].cumsum()
        page, weight = table.page[first], decisions.weight[first]
        gain *= state.weight[page] - weight
        own = np.flatnonzero(is_removal & ~scan.is_blocked)
        best = best_of_groups(own, gain / weight, page[own], len(table.pages), len(undoing))
        left = state.weight[:, None] - weight[best].cumsum(axis=1)
        is_block = (best >= 0) & (left > _GAIN_TOLERANCE * state.weight[:, None])
        net = gain[best].cumsum(axis=1) / np.where(is_block, left, 1) - undoing
        net[~is_block] = -np.inf
        sizes = 1 + net.argmax(axis=1)
        pages = by_falling(net.max(axis=1), (sizes > 1) & (net.max(axis=1) > 0))
        return [best[page, : sizes[page]].tolist() for page in pages]

    def _pairs(self, state: State, penalties: Penalties) -> State:
        """One pass over the openings, which are the first moves of pairs."""
        before = state.made
        for opening in self._openings(state, penalties):
            if self.work <= 0 or self.run.over:
                break
            flipped = [decision for decision in opening if decision >= 0]
            if (state.made[flipped] != before[flipped]).any():
                continue
            opened = self._after(state, opening)
            move = self._best(opened, penalties, self.score(state, penalties), tabu=flipped)
            if move is not None:
                state = self.singles(self._after(opened, move), penalties)
        return state

    def _openings(self, state: State, penalties: Penalties) -> list[Move]:
        """Every move that undoes a change, and the best others."""
        scan = self._scan(state, penalties, tabu=[])
        is_swap = scan.second >= 0
        undoes = state.made[scan.first] & (state.made[scan.second] | ~is_swap)
        # Where limits force swaps, half of one is a poor opening.
        is_half = ~is_swap & np.isin(scan.first, [scan.first[is_swap], scan.second[is_swap]])
        is_half &= scan.violation > self.table.violation(state) + _VIOLATION_TOLERANCE
        openings = [by_falling(scan.objective, undoes & ~is_half)]
        for ranking in (scan.merit, scan.objective):
            openings.append(by_falling(ranking, ~undoes & ~is_half)[: TUNING.openings])
        places = np.concatenate(openings)
        moves = zip(scan.first[places].tolist(), scan.second[places].tolist(), strict=True)
        return list(dict.fromkeys(moves))

    def _best(
        self, state: State, penalties: Penalties, to_beat: Score, tabu: list[int]
    ) -> Move | None:
        while True:
            move = self._best_under_active(state, penalties, to_beat, tabu)
            if move is None or self.active.all():
                return move
            after = self.table.after(state, *move, is_final=True)
            violated = self.table.merit_function.violated(after.values)
            if not (violated & ~self.active).any():
                return move
            self.active |= violated

    def _best_under_active(
        self, state: State, penalties: Penalties, to_beat: Score, tabu: list[int]
    ) -> Move | None:
        scan = self._scan(state, penalties, tabu)
        least = scan.violation.min(initial=np.inf)
        if least > to_beat.violation + _VIOLATION_TOLERANCE:
            return None
        is_least = scan.violation <= least + _VIOLATION_TOLERANCE
        merit = np.where(is_least & scan.is_exact, scan.merit, -np.inf)
        for place in by_falling(scan.merit, is_least & ~scan.is_exact)[: self._confirmed]:
            after = self.table.after(state, scan.first[place], scan.second[place], is_final=True)
            merit[place] = self.score(after, penalties).merit
            self.work -= self.table.solve_work + TUNING.scan_work
        best = merit.argmax()
        if penalties.by_ratio and merit[best] > to_beat.merit:
            best = ((merit - to_beat.merit) / np.maximum(scan.usage, _VIOLATION_TOLERANCE)).argmax()
        if not Score(least, merit[best]).beats(to_beat):
            return None
        return int(scan.first[best]), int(scan.second[best])

    def _scan(self, state: State, penalties: Penalties, tabu: list[int]) -> _Scan:
        is_open = self.may_flip.copy()
        is_open[tabu] = False
        singles = self._evaluated(state, self.table.singles, penalties)
        scan = singles if is_open.all() else _Scan(*(part[is_open] for part in singles))
        swaps = self._swaps(state, singles, is_open)
        if swaps is None:
            return scan
        return _Scan(*map(np.append, scan, self._evaluated(state, swaps, penalties)))

    def _evaluated(self, state: State, moves: Moves, penalties: Penalties) -> _Scan:
        table = self.table
        on_all, on_limits, usage = table.constraint_effects(state, moves)
        forms = table.merit_function.forms(self.active)
        values = table.trials(state, moves, forms)
        merit, objective = table.merit_function.at(values, penalties, self.active)
        self.work -= TUNING.scan_work + (TUNING.scan_work_per_link + len(forms)) * len(moves.links)
        violation = table.violation(state) + on_all
        is_blocked = on_limits > _VIOLATION_TOLERANCE
        is_exact = table.are_exact(moves)
        return _Scan(
            moves.first, moves.second, violation, merit, objective, usage, is_blocked, is_exact
        )

    def _swaps(self, state: State, singles: _Scan, is_open: Array) -> Moves | None:
        """On each page with a blocked move, the best ways to lose a link with those to gain one."""
        table, decisions = self.table, self.table.decisions
        if not singles.is_blocked.any():
            return None
        page = table.page[decisions.starts[:-1]]
        loses = decisions.exists[decisions.starts[:-1]] != state.made
        count = len(table.pages)
        is_due = np.bincount(page, singles.is_blocked, count) > 0
        is_due &= np.bincount(page, loses, count) > 0
        own = np.flatnonzero(is_open & is_due[page])
        # A page's moves are grouped by whether they lose a link, and whether they undo a change.
        group = np.ravel_multi_index((page[own], loses[own], state.made[own]), (count, 2, 2))
        best = best_of_groups(own, singles.objective, group, 4 * count, TUNING.swapped_links)
        gaining, losing = best.reshape(count, 2, -1).swapaxes(0, 1)
        first, second = all_pairs(gaining, losing)
        return table.moves(first, second) if len(first) else None

    def _after(self, state: State, move: Move) -> State:
        updated = state.bias.size + (0 if state.visits is None else state.visits.size)
        self.work -= updated + self.table.solve_work * (1 + len(state.values))
        return self.table.after(state, *move)
