"""Local search on a table of moves: the best move while one gains, and then pairs of moves.

A move flips one decision. Where a page's limits block that, it swaps two on that page. Rows on
decisions come before everything else: of two states, the one that passes them less is better.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import Array, by_falling
from pr_models.solvers.discrete.search.merit import Guide
from pr_models.solvers.discrete.search.move_table import Moves, MoveTable, State
from pr_models.solvers.run import Run

#: A gain must be this large, in units of the objective, to be more than rounding.
_NOISE = 1e-11
#: Violations of the rows that differ by less than this are the same.
_SAME_VIOLATION = 1e-9
#: A pair may begin with any move that undoes a change, or with one of so many of the best others.
_OPENINGS = 20
#: Swaps are made of a page's few best links of each kind: to add, to restore, to remove, to undo.
_SWAPPED = 3
#: What a look at all the moves costs whatever their number, in numbers worked on.
_LOOK_WORK = 100_000
#: Each link costs so many numbers beside those of the forms.
_WORK_PER_LINK = 30
#: Where trials are estimates, the best are evaluated for this much work, within these limits.
_CONFIRMING_WORK, _CONFIRMED = 2e7, (2, 20)


class Standing(NamedTuple):
    violation: float
    merit: float

    def beats(self, other: Standing) -> bool:
        if abs(self.violation - other.violation) > _SAME_VIOLATION:
            return self.violation < other.violation
        return self.merit > other.merit + _NOISE * max(abs(other.merit), 1)


class _Look(NamedTuple):
    """Every move from a state, and where it leads."""

    first: Array
    second: Array
    violation: Array
    merit: Array
    unconstrained: Array  # the objective alone
    usage: Array
    is_exact: Array


class Descent:
    """`work` is how many more numbers it may work on. Pairs stop when that runs out.

    Of many constraints few ever matter. So trials leave out all but the `watched` ones, and a
    constraint is watched from when a move that seemed best would pass it.
    """

    def __init__(self, table: MoveTable, run: Run, may_flip: Array) -> None:
        self.table = table
        self.run = run
        self.may_flip = may_flip
        self.work = 0.0
        self.watched = np.zeros(len(table.merit_function.equality), bool)
        self._confirmed = int(np.clip(_CONFIRMING_WORK / max(table.solve_work, 1), *_CONFIRMED))

    def standing(self, state: State, guide: Guide) -> Standing:
        merit = self.table.merit_function.at(state.values[:, None].copy(), guide)[0][0]
        return Standing(self.table.violation(state), float(merit))

    def climb(self, state: State, guide: Guide, work: float) -> State:
        state = self._singles(state, guide)
        self.work = 0.0 if guide.is_thrifty else work
        while (improved := self._pairs(state, guide)) is not state:
            state = improved
        return state

    def _singles(self, state: State, guide: Guide) -> State:
        while not self.run.over:
            move = self._best(state, guide, self.standing(state, guide))
            if move is None:
                break
            state = self._after(state, *move)
        return state

    def _pairs(self, state: State, guide: Guide) -> State:
        """One pass over the openings."""
        if self.work <= 0 or self.run.over:
            return state
        before = state.made
        for opening in self._openings(state, guide):
            if self.work <= 0 or self.run.over:
                break
            flipped = [decision for decision in opening if decision >= 0]
            if (state.made[flipped] != before[flipped]).any():
                continue
            opened = self._after(state, *opening)
            move = self._best(opened, guide, self.standing(state, guide), barred=flipped)
            if move is not None:
                state = self._singles(self._after(opened, *move), guide)
        return state

    def _openings(self, state: State, guide: Guide) -> list[tuple[int, int]]:
        look = self._look(state, guide)
        made = np.append(state.made, True)
        undoes = made[look.first] & made[look.second]
        # Where limits force swaps, half of one is no way to begin.
        is_whole = ~np.isin(look.first, look.first[look.second >= 0]) | (look.second >= 0)
        is_whole &= ~np.isin(look.first, look.second) | (look.second >= 0)
        is_whole |= look.violation <= self.table.violation(state) + _SAME_VIOLATION
        openings = [by_falling(look.unconstrained, undoes & is_whole)]
        for ranking in (look.merit, look.unconstrained):
            openings.append(by_falling(ranking, ~undoes & is_whole)[:_OPENINGS])
        places = np.concatenate(openings)
        return list(
            dict.fromkeys(
                zip(look.first[places].tolist(), look.second[places].tolist(), strict=True)
            )
        )

    def _best(
        self, state: State, guide: Guide, to_beat: Standing, barred: list[int] | None = None
    ) -> tuple[int, int] | None:
        while True:
            move = self._best_as_watched(state, guide, to_beat, barred)
            if move is None or self.watched.all():
                return move
            broken = self.table.merit_function.broken(self.table.after(state, *move, True).values)
            if not (broken & ~self.watched).any():
                return move
            self.watched |= broken

    def _best_as_watched(
        self, state: State, guide: Guide, to_beat: Standing, barred: list[int] | None
    ) -> tuple[int, int] | None:
        look = self._look(state, guide, barred)
        if not len(look.first):
            return None
        least = look.violation.min()
        if least > to_beat.violation + _SAME_VIOLATION:
            return None
        is_least = look.violation <= least + _SAME_VIOLATION
        merit = np.where(is_least & look.is_exact, look.merit, -np.inf)
        for place in by_falling(look.merit, is_least & ~look.is_exact)[: self._confirmed]:
            after = self.table.after(state, look.first[place], look.second[place], is_final=True)
            merit[place] = self.standing(after, guide).merit
            self.work -= self.table.solve_work + _LOOK_WORK
        best = merit.argmax()
        if guide.is_thrifty and merit[best] > to_beat.merit:
            best = ((merit - to_beat.merit) / np.maximum(look.usage, _SAME_VIOLATION)).argmax()
        if not Standing(least, merit[best]).beats(to_beat):
            return None
        return int(look.first[best]), int(look.second[best])

    def _look(self, state: State, guide: Guide, barred: list[int] | None = None) -> _Look:
        table = self.table
        is_open = self.may_flip.copy()
        is_open[barred or []] = False
        singles, is_blocked = self._trials(state, table.singles, guide)
        look = singles if is_open.all() else _Look(*(part[is_open] for part in singles))
        swaps = self._swaps(state, singles.unconstrained, is_open, is_blocked)
        if swaps is None:
            return look
        return _Look(*map(np.append, look, self._trials(state, swaps, guide)[0]))

    def _trials(self, state: State, moves: Moves, guide: Guide) -> tuple[_Look, Array]:
        """Also, which of the moves a page's limits block."""
        table = self.table
        harm, to_limits, usage = table.row_effects(state, moves)
        forms = table.merit_function.forms(self.watched)
        values = table.trials(state, moves, forms)
        merit, unconstrained = table.merit_function.at(values, guide, self.watched)
        self.work -= _LOOK_WORK + (_WORK_PER_LINK + len(forms)) * len(moves.links)
        violation = table.violation(state) + harm
        is_exact = table.are_exact(moves)
        look = _Look(moves.first, moves.second, violation, merit, unconstrained, usage, is_exact)
        return look, to_limits > _SAME_VIOLATION

    def _swaps(self, state: State, worth: Array, is_open: Array, is_blocked: Array) -> Moves | None:
        """On each page with a blocked move, the best ways to lose a link with those to gain one."""
        table, decisions = self.table, self.table.decisions
        if not is_blocked.any():
            return None
        page = table.page[decisions.starts[:-1]]
        loses = decisions.exists[decisions.starts[:-1]] != state.made
        count = len(table.pages)
        is_due = (np.bincount(page, is_blocked, count) > 0) & (np.bincount(page, loses, count) > 0)
        own = np.flatnonzero(is_open & is_due[page])
        # A page's moves are grouped by whether they lose a link, and whether they undo a change.
        shape = (count, 2, 2)
        groups = np.prod(shape)
        group = np.ravel_multi_index((page[own], loses[own], state.made[own]), shape)
        best = np.full((groups, _SWAPPED), -1)
        left = worth[own].copy()
        for turn in range(_SWAPPED):
            highest = np.full(groups, -np.inf)
            np.maximum.at(highest, group, left)
            found = np.flatnonzero((left == highest[group]) & (left > -np.inf))
            winner = np.full(groups, -1)
            winner[group[found]] = found
            best[winner >= 0, turn] = own[winner[winner >= 0]]
            left[winner[winner >= 0]] = -np.inf
        sides = best.reshape(count, 2, 2 * _SWAPPED)
        first, second = np.broadcast_arrays(sides[:, 0, :, None], sides[:, 1, None, :])
        real = (first >= 0) & (second >= 0)
        return table.moves(first[real], second[real]) if real.any() else None

    def _after(self, state: State, first: int, second: int) -> State:
        updated = state.bias.size + (0 if state.visits is None else state.visits.size)
        self.work -= updated + self.table.solve_work * (1 + len(state.values))
        return self.table.after(state, first, second)
