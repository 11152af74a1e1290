"""Eliminate pages from the balance equations: the Schur complement, or censored Markov chain.

A surfer who leaves the *kept* pages returns only at an *entry page*, one with a link from outside,
or by a jump. Let `H_jc` be the discounted chance of first returning at `c` from the outside page
`j`. A link to `j` then acts as the links `H_j`, a jump, and a reward that is gathered on the way.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.numerics.arrays import Array, Sparse, csr, keep_rows, mask_of, row_marks, scale_rows
from pr_models.numerics.packed import FixedMatrix
from pr_models.numerics.systems import System
from pr_models.numerics.threads import each
from pr_models.web.chain import reachable

#: HiGHS solves a programme with this many balance equations sooner than they are eliminated.
_FEW_PAGES = 15_000
#: The most numbers that `H` may have, and the most that it may add to the programme.
_MOST_RETURNS, _MOST_COEFFICIENTS = 100_000_000, 3_000_000
#: Each column of `H` is solved to this relative error. HiGHS would drop smaller entries.
_ERROR = 1e-13


class Elimination:
    """With no `kept` flags, every page is kept."""

    def __init__(self, model: Model, kept: Array | None = None) -> None:
        size = model.surfer.size
        self.model = model
        self.is_kept = np.ones(size, bool) if kept is None else kept
        self.pages = np.flatnonzero(self.is_kept)
        self.keeps_all = len(self.pages) == size
        self._gathered: dict[Reward, Array] = {}
        if not self.keeps_all:
            self._outside = keep_rows(model.fixed, np.append(~self.is_kept, False))
            linked_to = mask_of(self._outside.indices, size + 1)[:size]
            self.entry_pages = np.flatnonzero(linked_to & self.is_kept)
            self._entries = np.searchsorted(self.pages, self.entry_pages)  # among the kept pages

    @classmethod
    def reduced(cls, model: Model, also: Array | None = None) -> Elimination:
        """Keep the controlled pages, and those that a vector or an entropy has entries for."""
        kept = model.action_sets.controlled[:-1].copy()
        for vector in model.reward_vectors:
            kept[vector.size.indices] = True
        for term in model.terms:
            if isinstance(term, Entropy):
                kept |= term.pages
        return cls(model, kept if also is None else kept | also)

    @classmethod
    def suited_to(cls, model: Model) -> Elimination:
        """Eliminates only if the graph is large, and the result is not too dense."""
        if model.surfer.size > _FEW_PAGES:
            reduced = cls.reduced(model)
            if not reduced.keeps_all and reduced.is_affordable:
                return reduced
        return cls(model)

    @property
    def is_affordable(self) -> bool:
        entries = len(self.entry_pages)
        is_sparse_enough = entries * len(self.pages) <= _MOST_COEFFICIENTS
        return is_sparse_enough and entries * len(self._returning) <= _MOST_RETURNS

    def first_arrivals(self, arriving: Sparse) -> Sparse:
        """From a row for each page of what arrives there, to a row for each kept page."""
        outside = arriving[self._returning]
        used = np.flatnonzero(np.diff(outside.indptr))
        columns = np.unique(outside.indices)
        returns = self._returns if len(used) == len(self._returning) else self._returns[used]
        returned = (outside[used][:, columns].T @ returns).T
        entry, column = np.nonzero(np.abs(returned) > _ERROR)
        shape = len(self.pages), arriving.shape[1]
        rows = self._entries[entry]
        return arriving[self.pages] + csr(returned[entry, column], rows, columns[column], shape)

    @cached_property
    def jumps(self) -> Array:
        """From each outside page, the discounted chance of a jump before any return."""
        return self._accumulated(self.model.surfer.dampings * self._system.fixed.last_column[:-1])

    def gathered(self, reward: Reward) -> Array:
        """From each outside page, the reward before any return or jump."""
        if reward not in self._gathered:
            self._gathered[reward] = self._gathered_anew(reward)
        return self._gathered[reward]

    def bias(self, kept: Array, on_jump: float, reward: Reward) -> Array:
        """The values of all pages, from those of the kept pages and the value of a jump."""
        if self.keeps_all:
            return kept
        bias = self._gathered_anew(reward) + on_jump * self.jumps
        bias[self._returning] += self._returns @ kept[self._entries]
        bias[self.pages] = kept
        return bias

    def _gathered_anew(self, reward: Reward) -> Array:
        mean = reward.page + self.model.surfer.dampings * reward.of_rows(self._outside)
        return self._accumulated(np.where(self.is_kept, 0, mean))

    def _accumulated(self, mean: Array) -> Array:
        return self._system.solve(np.append(mean, 0))[:-1]

    @cached_property
    def _system(self) -> System:
        return self.model.surfer.system(FixedMatrix(self._outside))

    @cached_property
    def _returning(self) -> Array:
        """The outside pages with a path of links to a kept one."""
        leads_in = reachable(self._outside.T.tocsr(), np.append(self.is_kept, False))[:-1]
        return np.flatnonzero(leads_in & ~self.is_kept)

    @cached_property
    def _returns(self) -> Array:
        """`H`, with a row for each returning page and a column for each entry page."""
        surfer, rows = self.model.surfer, self._outside[self._returning]
        alpha = surfer.dampings[self._returning]
        system = System(FixedMatrix(rows[:, self._returning]), alpha, longest=surfer.longest)
        last_steps = scale_rows(rows[:, self.entry_pages], alpha).T.tocsr()
        # The pages of a menu are linked from the same pages, and so share a column.
        marks = row_marks(last_steps)
        _, distinct, column_of = np.unique(marks, return_index=True, return_inverse=True)
        returns = np.empty((len(distinct), len(self._returning)))

        def solve(place: int) -> None:
            last_step = last_steps[[distinct[place]]].toarray()[0]
            returns[place] = system.solve(last_step, tolerance=_ERROR)

        each(solve, range(len(distinct)), rows.nnz)
        return np.ascontiguousarray(returns[column_of].T)
