"""The unknowns: a mass for each state, and a share for each link that can change.

The states are the pages, the jump and the teleport. The last two pass all their surfers on, so a
choice of teleportation is a row like any other. The flow on a link is its share times its state's
mass, and a *form* is a linear function of the masses and the flows.

Each minimum adds a *level*, its hypograph variable. That is stored as the mass of one more state,
which has no links and no balance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.concave_terms import Minimum
from pr_models.compiled.functionals.rewards import RewardVector
from pr_models.compiled.model import Model, with_teleport
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    csr,
    diagonal,
    pointers,
    scale_columns,
    scale_rows,
)
from pr_models.web.chain import Chain

#: A share whose bounds are no further apart than this is fixed.
_FIXED_WIDTH = 1e-13
#: The first shares lie this part of the way from the present ones to the middle of their bounds.
_INWARDS = 0.1


@dataclass(frozen=True, eq=False)
class LinearForms:
    on_mass: Sparse
    on_flow: Sparse
    constant: Array

    @classmethod
    def stacked(cls, parts: Sequence[LinearForms]) -> LinearForms:
        return cls(
            sp.vstack([part.on_mass for part in parts], "csr"),
            sp.vstack([part.on_flow for part in parts], "csr"),
            np.concatenate([part.constant for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, which: Array | slice) -> LinearForms:
        if isinstance(which, np.ndarray) and which.dtype == bool and which.all():
            return self
        return LinearForms(self.on_mass[which], self.on_flow[which], self.constant[which])

    def __add__(self, other: LinearForms) -> LinearForms:
        on_mass, on_flow = self.on_mass + other.on_mass, self.on_flow + other.on_flow
        return LinearForms(on_mass, on_flow, self.constant + other.constant)

    def mapped(self, matrix: Sparse) -> LinearForms:
        """The matrix times these forms."""
        return LinearForms(matrix @ self.on_mass, matrix @ self.on_flow, matrix @ self.constant)

    def change(self, mass: Array, flow: Array) -> Array:
        return self.on_mass @ mass + self.on_flow @ flow

    def gradient(self, weights: Array) -> tuple[Array, Array]:
        """Of the weighted sum of the forms, in the masses and in the flows."""
        on_mass, on_flow = self._transposed
        return on_mass @ weights, on_flow @ weights

    @cached_property
    def _transposed(self) -> tuple[sp.csc_array, sp.csc_array]:
        return self.on_mass.T, self.on_flow.T

    def at(self, mass: Array, flow: Array) -> Array:
        return self.change(mass, flow) + self.constant


class States:
    """`source`, `target`, `lower` and `upper` are those of the free links, sorted by state."""

    def __init__(self, model: Model) -> None:
        self.model, surfer = model, model.surfer
        self.pages = surfer.size
        self._steers_jumps = model.teleport is not None and model.teleport.steers_jumps
        self.minima = [term for term in model.terms if isinstance(term, Minimum)]
        self.first_level = surfer.size + 2
        self.count = self.first_level + len(self.minima)
        source, target, lower, upper, present = self._all_links()
        middle = _middle(source, lower, upper)
        self.is_free = (middle - lower > _FIXED_WIDTH) & (upper - middle > _FIXED_WIDTH)
        self.is_free &= np.bincount(source, self.is_free)[source] > 1
        self.fixed_shares = np.where(self.is_free, 0, middle)
        self.source, self.target = source[self.is_free], target[self.is_free]
        self.lower, self.upper = lower[self.is_free], upper[self.is_free]
        self.starts = pointers(np.bincount(self.source, minlength=self.count)).astype(np.int32)
        self._summing = self.summing(np.ones(len(self.source)))
        self.free_total = self.per_state(middle[self.is_free])
        present = np.clip(present[self.is_free], self.lower, self.upper)
        inside = (1 - _INWARDS) * present + _INWARDS * middle[self.is_free]
        self.first_shares = self.completed(inside)
        fixed = csr(self.fixed_shares, source, target, (self.count,) * 2)
        self.fixed_rows = model.fixed + fixed[: self.pages + 1, : self.pages + 1]
        self.balance = self._balance(fixed)

    @property
    def capped(self) -> Array:
        """The places of the links whose upper bounds do not follow from the others' lower ones."""
        spare = self.free_total - self.per_state(self.lower)
        return np.flatnonzero(self.upper - self.lower < spare[self.source] - _FIXED_WIDTH)

    def per_state(self, values: Array) -> Array:
        return self._summing @ values

    def summing(self, weights: Array) -> Sparse:
        """A row for each state, with the weights of its free links."""
        links = np.arange(len(weights), dtype=np.int32)
        return sp.csr_array((weights, links, self.starts), (self.count, len(weights)))

    def completed(self, shares: Array, is_fixed: Array | bool = False) -> Array:
        """Shares within their bounds, moved in proportion to their slack so that they add up."""
        missing = (self.free_total - self.per_state(shares))[self.source]
        space = np.where(missing > 0, self.upper - shares, shares - self.lower)
        unfixed = np.where(is_fixed, 0, space)
        space = np.where(self.per_state(unfixed)[self.source] >= np.abs(missing), unfixed, space)
        return shares + missing * space / np.maximum(self.per_state(space), 1e-300)[self.source]

    def all_shares(self, shares: Array) -> Array:
        """Those of the entries, and then any of the teleportation vector."""
        every = self.fixed_shares.copy()
        every[self.is_free] = shares
        return every

    def strategy(self, shares: Array) -> Sparse:
        action_sets = self.model.action_sets
        of_entries, teleport = np.split(self.all_shares(shares), [len(action_sets.owner)])
        rows = action_sets.rows(of_entries)
        return rows if self.model.teleport is None else with_teleport(rows, teleport)

    def masses(self, chain: Chain) -> Array:
        alpha, jump = self.model.surfer.dampings, np.append(np.zeros(self.pages), 1)
        jumping = alpha * chain.rank @ np.sum([part @ jump for part in chain.parts], axis=0)[:-1]
        teleporting = self.model.surfer.restart
        if self._steers_jumps:
            teleporting += jumping
        levels = [term.value(chain) for term in self.minima]
        return np.append(chain.rank, [jumping, teleporting, *levels])

    def forms(self, vector: RewardVector) -> LinearForms:
        alpha, own = self.model.surfer.dampings, vector.page_part()
        on_pages = self.starts[self.pages]
        on_mass = own.page + scale_columns(vector.of_rows(self.fixed_rows), alpha)
        source, target = self.source[:on_pages], self.target[:on_pages]
        on_flow = scale_columns(vector.on_links(source, target), alpha[source])
        return self._widened(on_mass, on_flow, own.constant)

    def forms_on_entries(self, on_rank: Sparse, on_entries: Sparse) -> LinearForms:
        """From coefficients of the ranks, and of the flows of all entries."""
        source = self.model.action_sets.entries.source
        count = len(source)
        fixed = csr(self.fixed_shares[:count], np.arange(count), source, (count, self.pages))
        on_flow = on_entries[:, np.flatnonzero(self.is_free[:count])]
        return self._widened(on_rank + on_entries @ fixed, on_flow, np.zeros(on_rank.shape[0]))

    def _widened(self, on_mass: Sparse, on_flow: Sparse, constant: Array) -> LinearForms:
        on_mass = padded(on_mass, len(constant), self.count)
        return LinearForms(on_mass, padded(on_flow, len(constant), len(self.source)), constant)

    def _all_links(self) -> list[Array]:
        """Their sources, targets, bounds and present shares."""
        entries, allowed = self.model.action_sets.entries, self.model.teleport
        columns = [entries.source, entries.target, entries.lower, entries.upper, entries.present]
        if allowed is None:
            return columns
        ends = np.full(self.pages, self.pages + 1, np.int32), np.arange(self.pages, dtype=np.int32)
        more = *ends, allowed.lower, allowed.upper, allowed.present
        return list(map(np.append, columns, more))

    def _balance(self, fixed: Sparse) -> LinearForms:
        """What arrives at each state, less its mass."""
        surfer = self.model.surfer
        jump, teleport = self.pages, self.pages + 1
        exits = np.zeros((self.count - jump, self.count))
        if self._steers_jumps:
            exits[0, teleport] = 1
        else:
            exits[0, :jump] = surfer.dangling
        if self.model.teleport is None:
            exits[1, :jump] = surfer.teleport
        of_pages = padded(scale_rows(self.fixed_rows[:jump], surfer.dampings), jump, self.count)
        rows = sp.vstack([of_pages, sp.csr_array(exits) + fixed[jump:]], "csr")
        passed_on = surfer.discounts[np.minimum(self.source, jump)]
        links = np.arange(len(self.source))
        leaving = diagonal(np.where(np.arange(self.count) < self.first_level, 1.0, 0.0))
        return LinearForms(
            sp.csr_array((rows - leaving).T),
            csr(passed_on, self.target, links, (self.count, len(links))),
            np.where(np.arange(self.count) == teleport, surfer.restart, 0),
        )


def padded(matrix: Sparse, height: int, width: int) -> Sparse:
    rows = sp.csr_array(matrix)
    starts = np.pad(rows.indptr, (0, height - rows.shape[0]), "edge")
    return sp.csr_array((rows.data, rows.indices, starts), (height, width))


def _middle(source: Array, lower: Array, upper: Array) -> Array:
    """Shares that add up to 1, and lie equally far up their ranges on each state."""
    spare = np.maximum(1 - np.bincount(source, lower), 0)
    ranges = np.bincount(source, upper - lower)
    part = np.divide(spare, ranges, out=np.zeros(len(spare)), where=ranges > 0)
    return lower + np.minimum(part, 1)[source] * (upper - lower)
