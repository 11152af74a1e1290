"""Bounds on a process's optimum from any witness. No tolerance enters them.

The *advantage* of an action is what one step with it gains over the witness:

    discounted:  r + γ P v − v          average:  r + P h − h − g

Discounted, the optimum is at most `v + max advantage / (1 − γ)`.

For the average, suppose that no action raises the expected `g`. Then `g` is constant on each
recurrent class of any policy, so only *level* actions, whose targets all have their state's `g`,
can recur. The optimum is at most `g + max advantage` over those. If some action may raise `g`, the
same is applied to a constant in its place.

Each action's advantage is rounded upwards by a bound on its own floating-point error. Tasks that
end have their bounds in `ending_bound` and `stages`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pr_models.mdp.chains import Drift, drift
from pr_models.mdp.process import ROW_TOLERANCE
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array, Sparse, csr, row_of_entries
from pr_models.numerics.packed import components
from pr_models.solvers.certificates.mdp.dual_bounds import ImplicitState, Supplier
from pr_models.solvers.certificates.mdp.horizon import staged_ceilings
from pr_models.solvers.certificates.mdp.total_bound import total_ceilings


def ceilings(task: Task, witness: MDPCertificate, supplier: Supplier, weight: float = 1.0) -> Array:
    """For each state, a value of the Lagrangian that no policy exceeds."""
    rise = 0.0
    if task.horizon is not None:
        values = staged_ceilings(task, witness, task.priced(witness.prices, weight))
    elif task.ending is not None:
        values = total_ceilings(task, witness, task.priced(witness.prices, weight))
    else:
        values, rise = _AdvantagePass(task, witness, supplier, weight).values_and_rise()
    limits = witness.prices * [limit.sign * limit.bound for limit in task.limits]
    gross = np.abs(np.nan_to_num(values)) + abs(rise) + np.abs(limits).sum()
    is_exact = rise == 0 and not limits.any()
    rounding = 0.0 if is_exact else EPS * (len(limits) + 4) * gross
    bounds = values + rise + limits.sum() + rounding
    return np.where(np.isnan(bounds), np.inf, bounds)


def advantages(
    moves: Sparse,
    state: Array,
    mass: Array | float,
    reward: Drift,
    witness: MDPCertificate,
    discount: float | None,
) -> Drift:
    """Of rows with this total probability, from a reward with its own error."""
    if discount is None:
        assert witness.bias is not None
        ahead = drift(moves, state, witness.bias)
        level = mass * witness.values[state]
    else:
        ahead = Drift(*(discount * part for part in drift(moves, state, witness.values)))
        level = (1 - discount) * mass * witness.values[state]
    rounding = 4 * EPS * (np.abs(reward.mean) + np.abs(level))
    return Drift(reward.mean + ahead.mean - level, reward.error + ahead.error + rounding)


class _AdvantagePass:
    def __init__(
        self, task: Task, witness: MDPCertificate, supplier: Supplier, weight: float
    ) -> None:
        self.process = task.process
        self.discount = task.discount
        self.witness = witness
        self.reward = task.priced(witness.prices, weight)
        self.moves = self.process.transitions
        self.state = self.process.state
        self.implicit = [ImplicitState(*item, supplier) for item in self.process.implicit.items()]
        self.listed = ~np.isin(self.state, list(self.process.implicit))

    def values_and_rise(self) -> tuple[Array, float]:
        """Values, and the most by which the optimum exceeds them."""
        values = self.witness.values
        if self.discount is not None:
            return values, self.largest_advantage(values, self.contenders()) / (1 - self.discount)
        recurring = self.recurring()
        if recurring is None:
            values = np.full(len(values), values.max())
            recurring = np.ones(len(self.state), bool)
        return values, self.largest_advantage(values, recurring)

    def contenders(self) -> Array:
        """The actions that one matrix product cannot rule out as having the largest advantage."""
        values = self.witness.values
        if self.implicit:
            return np.ones(len(self.state), bool)
        rough = self.reward.mean + self.discount * (self.moves @ values) - values[self.state]
        gross = np.abs(self.reward.mean).max() + 2 * np.abs(values).max()
        doubt = EPS * (np.diff(self.moves.indptr).max() + 8) * gross + self.reward.error.max()
        return ~(rough < rough.max() - 2 * doubt)

    def recurring(self) -> Array | None:
        """Flags for at least the coordinates that can recur; None if an action may raise `g`."""
        rise = drift(self.moves, self.state, self.witness.values)
        if not ((rise.mean + rise.error)[self.listed] <= 0).all():
            return None
        level = rise.error == 0
        for own, rows in self._implicit_rows():
            highest = own.ceiling("rise", rise.mean[rows], rise.error[rows])
            if not highest <= 0:
                return None
            level[rows] = highest == 0
        # Nor can an action recur if it may lead to a state from which level actions do not return.
        row = row_of_entries(self.moves)
        target = self.moves.indices
        used = level[row]
        labels = components(csr(1, self.state[row[used]], target[used], (len(self.process),) * 2))
        leaves = np.bincount(row, labels[self.state[row]] != labels[target], len(level)) > 0
        return level & ~(leaves & self.listed)

    def largest_advantage(self, values: Array, among: Array) -> float:
        witness = self.witness._replace(values=values)
        found = self._advantages(np.flatnonzero(among & self.listed), witness)
        largest = [(found.mean + found.error).max(initial=-np.inf)]
        for own, rows in self._implicit_rows():
            if among[rows[0]]:
                highest = own.ceiling("advantage", *self._of_coordinates(own, rows, witness))
                # An action is scaled to a total probability of 1.
                largest.append(highest + 2 * ROW_TOLERANCE * abs(highest))
        return float(np.max(largest))

    def _of_coordinates(self, own: ImplicitState, rows: Array, witness: MDPCertificate) -> Drift:
        """A polytope's level actions cannot be listed. Any multiple of the drift of `g` may be
        added instead, since that is 0 on them, and tells against the others."""
        found = self._advantages(rows, witness)
        if self.discount is not None:
            return found
        rise = drift(self.moves[rows], self.state[rows], witness.values)
        penalty = own.penalty()
        error = found.error + abs(penalty) * (rise.error + 2 * EPS * np.abs(rise.mean))
        return Drift(found.mean + penalty * rise.mean, error + EPS * np.abs(found.mean))

    def _advantages(self, rows: Array, witness: MDPCertificate) -> Drift:
        moves = self.moves[rows]
        mass = np.where(self.listed[rows], 1, moves @ np.ones(len(self.process)))
        reward = Drift(self.reward.mean[rows], self.reward.error[rows])
        return advantages(moves, self.state[rows], mass, reward, witness, self.discount)

    def _implicit_rows(self) -> Iterator[tuple[ImplicitState, Array]]:
        for own in self.implicit:
            yield own, np.arange(*self.process.starts[own.state : own.state + 2])
