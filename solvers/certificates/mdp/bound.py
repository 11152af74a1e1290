"""Upper bounds on an MDP's optimum from any certificate. No tolerance enters them.

The *advantage* of an action is its Bellman residual at the certificate's values:

    discounted:  r + γ P v − v          average:  r + P h − h − g

Discounted, the optimum is at most `v + max advantage / (1 − γ)`. At a temperature, the soft maximum
of each state's advantages takes their place.

The average rests on the multichain optimality equations, as in the proof of the paper's Theorem 3.
Suppose that `P g ≤ g` for every action. Then `g` is constant on each recurrent class of any policy,
so only *level* actions, whose successors all have their state's `g`, can recur. The optimum is at
most `g + max advantage` over those. If some action may raise `g`, the constant `max g` takes its
place.

Each advantage is rounded upwards by a bound on its own floating-point error. Total rewards have
their bounds in `total_bound` and `horizon`.
"""

from dataclasses import replace

import numpy as np

from pr_models.mdp.chains import Rounded, drift
from pr_models.mdp.compiled import ROW_TOLERANCE
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array, Sparse, csr, row_of_entries
from pr_models.numerics.packed import components
from pr_models.solvers.certificates.mdp.dual_bounds import ImplicitState, Supplier
from pr_models.solvers.certificates.mdp.horizon import horizon_bounds, upper_maximum
from pr_models.solvers.certificates.mdp.total_bound import total_bounds


def upper_bounds(
    task: Task, certificate: MDPCertificate, supplier: Supplier, weight: float = 1.0
) -> Array:
    """For each state, a value of the Lagrangian that no policy exceeds."""
    rise = 0.0
    if weight == 0:  # entropy is a part of the objective
        task = replace(task, temperature=None)
    if task.horizon is not None:
        values = horizon_bounds(task, certificate, task.lagrangian(certificate.prices, weight))
    elif task.goal is not None:
        values = total_bounds(task, certificate, task.lagrangian(certificate.prices, weight))
    else:
        values, rise = _AdvantagePass(task, certificate, supplier, weight).values_and_rise()
    constants = certificate.prices * [item.sign * item.bound for item in task.constraints]
    gross = np.abs(np.nan_to_num(values)) + abs(rise) + np.abs(constants).sum()
    is_exact = rise == 0 and not constants.any()
    rounding = 0.0 if is_exact else EPS * (len(constants) + 4) * gross
    bounds = values + rise + constants.sum() + rounding
    return np.where(np.isnan(bounds), np.inf, bounds)


def advantages(
    transitions: Sparse,
    state: Array,
    mass: Array | float,
    reward: Rounded,
    certificate: MDPCertificate,
    discount: float | None,
) -> Rounded:
    """Of rows with this total probability, from a reward with its own error."""
    if discount is None:
        assert certificate.bias is not None
        ahead = drift(transitions, state, certificate.bias)
        level = mass * certificate.values[state]
    else:
        change, error = drift(transitions, state, certificate.values)
        ahead = Rounded(discount * change, discount * error)
        level = (1 - discount) * mass * certificate.values[state]
    rounding = 4 * EPS * (np.abs(reward.value) + np.abs(level))
    return Rounded(reward.value + ahead.value - level, reward.error + ahead.error + rounding)


class _AdvantagePass:
    def __init__(
        self, task: Task, certificate: MDPCertificate, supplier: Supplier, weight: float
    ) -> None:
        self.task = task
        self.mdp = task.mdp
        self.discount = task.discount
        self.certificate = certificate
        self.reward = task.lagrangian(certificate.prices, weight)
        self.transitions = self.mdp.transitions
        self.state = self.mdp.state
        self.implicit = [ImplicitState(task.mdp, own, supplier) for own in task.mdp.implicit]
        self.listed = self.mdp.listed

    def values_and_rise(self) -> tuple[Array, float]:
        """Values, and the most by which the optimum exceeds them."""
        values = self.certificate.values
        if self.discount is not None and self.task.temperature is not None:
            mean, error = self._advantages(np.arange(len(self.state)), self.certificate)
            return values, upper_maximum(self.task, mean + error).max() / (1 - self.discount)
        if self.discount is not None:
            return values, self.largest_advantage(values, self.contenders()) / (1 - self.discount)
        recurring = self.recurring()
        if recurring is None:
            values = np.full(len(values), values.max())
            recurring = np.ones(len(self.state), bool)
        return values, self.largest_advantage(values, recurring)

    def contenders(self) -> Array:
        """The actions that one matrix product cannot rule out as having the largest advantage."""
        values = self.certificate.values
        if self.implicit:
            return np.ones(len(self.state), bool)
        rough = self.reward.value + self.discount * (self.transitions @ values) - values[self.state]
        gross = np.abs(self.reward.value).max() + 2 * np.abs(values).max()
        terms = np.diff(self.transitions.indptr).max() + 8
        rounding = EPS * terms * gross + self.reward.error.max()
        return ~(rough < rough.max() - 2 * rounding)

    def recurring(self) -> Array | None:
        """Flags for at least the coordinates that can recur; None if an action may raise `g`."""
        rise = drift(self.transitions, self.state, self.certificate.values)
        if not ((rise.value + rise.error)[self.listed] <= 0).all():
            return None
        level = rise.error == 0
        for own in self.implicit:
            rows = own.coordinates
            highest = own.upper_bound("rise", rise.value[rows], rise.error[rows])
            if not highest <= 0:
                return None
            level[rows] = highest == 0
        # Nor can an action recur if it may lead to a state from which level actions do not return.
        row = row_of_entries(self.transitions)
        target = self.transitions.indices
        used = level[row]
        labels = components(csr(1, self.state[row[used]], target[used], (len(self.mdp),) * 2))
        leaves = np.bincount(row, labels[self.state[row]] != labels[target], len(level)) > 0
        return level & ~(leaves & self.listed)

    def largest_advantage(self, values: Array, among: Array) -> float:
        certificate = self.certificate._replace(values=values)
        found = self._advantages(np.flatnonzero(among & self.listed), certificate)
        largest = [(found.value + found.error).max(initial=-np.inf)]
        for own in self.implicit:
            if among[own.coordinates[0]]:
                highest = own.upper_bound("advantage", *self._of_coordinates(own, certificate))
                # An action is scaled to a total probability of 1.
                largest.append(highest + 2 * ROW_TOLERANCE * abs(highest))
        return float(np.max(largest))

    def _of_coordinates(self, own: ImplicitState, certificate: MDPCertificate) -> Rounded:
        """A polytope's level actions cannot be listed. Any multiple of the drift of `g` may be
        added instead, since that is 0 on them, and tells against the others."""
        rows = own.coordinates
        found = self._advantages(rows, certificate)
        if self.discount is not None:
            return found
        rise = drift(self.transitions[rows], self.state[rows], certificate.values)
        penalty = own.penalty()
        error = found.error + abs(penalty) * (rise.error + 2 * EPS * np.abs(rise.value))
        return Rounded(found.value + penalty * rise.value, error + EPS * np.abs(found.value))

    def _advantages(self, rows: Array, certificate: MDPCertificate) -> Rounded:
        transitions = self.transitions[rows]
        mass = self.mdp.mass[rows]
        reward = Rounded(self.reward.value[rows], self.reward.error[rows])
        return advantages(transitions, self.state[rows], mass, reward, certificate, self.discount)
