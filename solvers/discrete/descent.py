"""Local search on a table of links: the best single switch while one gains, and then pairs."""

from __future__ import annotations

import numpy as np

from pr_models.numerics.arrays import Array
from pr_models.solvers.discrete.link_table import LinkTable, State
from pr_models.solvers.discrete.merit import Guide, MeritFunction
from pr_models.solvers.run import Run

#: A gain must be this large, in units of the objective, to be more than rounding.
_NOISE = 1e-11
#: A pair may begin with any switch that undoes a change, or with one of so many of the best others.
_OPENINGS = 20
#: What a look at all the moves costs whatever their number, in numbers worked on.
_LOOK_WORK = 30_000
#: Each link costs so many numbers beside those of the forms.
_WORK_PER_LINK = 20


class Descent:
    """`work` is how many more numbers it may work on. Pairs stop when that runs out."""

    def __init__(
        self, table: LinkTable, merit_function: MeritFunction, run: Run, may_switch: Array
    ) -> None:
        self.table = table
        self.merit_function = merit_function
        self.run = run
        self.may_switch = may_switch
        self.work = 0.0

    def merit(self, guide: Guide) -> float:
        return float(self.merit_function.at(self.table.state.values[:, None].copy(), guide)[0])

    def climb(self, guide: Guide, work: float) -> None:
        self.work = work
        self._singles(guide)
        while self._pairs(guide):
            pass

    def _singles(self, guide: Guide) -> None:
        while not self.run.over:
            links, merits = self._merits(self.table.state, guide)
            if not self._gains(merits, guide):
                return
            self.table.switch(links[merits.argmax()])

    def _pairs(self, guide: Guide) -> bool:
        """One pass over the openings. Did it gain?"""
        table, has_gained = self.table, False
        for first in self._openings(guide).tolist():
            if self.work <= 0 or self.run.over:
                return False
            if not self._open(table.state)[first]:
                continue
            links, merits = self._merits(table.after(first), guide)
            merits[links == first] = -np.inf
            if self._gains(merits, guide):
                table.switch(first)
                table.switch(links[merits.argmax()])
                self._singles(guide)
                has_gained = True
        return has_gained

    def _openings(self, guide: Guide) -> Array:
        state = self.table.state
        links, merits = self._merits(state, guide)
        unconstrained = self._merits(state, guide._replace(penalties=0.0))[1]
        undoes = (state.present != self.table.exists)[links]
        openings = [links[undoes][np.argsort(-unconstrained[undoes], kind="stable")]]
        for ranking in (merits, unconstrained):
            openings.append(
                links[~undoes][np.argsort(-ranking[~undoes], kind="stable")[:_OPENINGS]]
            )
        return np.concatenate(openings)

    def _gains(self, merits: Array, guide: Guide) -> bool:
        now = self.merit(guide)
        return bool(merits.max(initial=-np.inf) > now + _NOISE * max(abs(now), 1))

    def _open(self, state: State) -> Array:
        return self.table.allowed(state) & self.may_switch

    def _merits(self, state: State, guide: Guide) -> tuple[Array, Array]:
        links = np.flatnonzero(self._open(state))
        self.work -= _LOOK_WORK + self.table.size + _WORK_PER_LINK * len(self.may_switch)
        return links, self.merit_function.at(self.table.trials(state, links), guide)
