"""One Newton step: the maximum of a concave quadratic function, under linear equations.

A state's flows change by its shares times the change of its mass, plus *shifts* that add up to 0.
In those terms nearly all curvature lies within single states. For given multipliers each state's
step then has a closed form, which is the soft Bellman step to first order. What remains is one
symmetric system for the multipliers: the bias, and those of the constraints.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import Array, Sparse, diagonal, scale_columns, scale_rows
from pr_models.solvers.newton.normal_equations import NormalEquations, Tolerance
from pr_models.solvers.newton.states import LinearForms, States


class Curvature(NamedTuple):
    """`Σ_links (on_shift · shift² + 2 · cross · shift · Δmass) + Σ_states on_mass · Δmass²`."""

    on_shift: Array
    cross: Array
    on_mass: Array


class Move(NamedTuple):
    mass: Array
    shift: Array
    bias: Array
    duals: Array
    multipliers: Array  # of the equations that were solved together


class Jacobian:
    """A constraint within one state is `local`. The others are `joint` with the balance equations.

    `masses` and `flows` hold the joint coefficients, with a row for each mass and for each flow.
    """

    def __init__(self, states: States, parts: Sequence[LinearForms]) -> None:
        rows = LinearForms.stacked(parts)
        self.is_local = _is_local(states, rows)
        self.local = rows[self.is_local]
        self.joint = LinearForms.stacked([states.balance, rows[~self.is_local]])
        self.masses, self.flows = self.joint.on_mass.T.tocsr(), self.joint.on_flow.T.tocsr()


class QuadraticModel:
    """Beside the balances it has soft constraints, `change + softness · Δλ + residual = 0`.

    Each is a quadratic penalty with curvature `1 / softness`, and one that lies within a single
    state is eliminated as such. No state's mass has less than the `least` curvature.
    """

    def __init__(
        self,
        states: States,
        shares: Array,
        curvature: Curvature,
        least: Array,
        rows: Jacobian,
        softness: Array,
        factory: Callable[[Sparse, Sparse, Sparse], NormalEquations],
    ) -> None:
        self.states, self.shares, self.softness = states, shares, softness
        self.is_local, self.local, self.joint = rows.is_local, rows.local, rows.joint
        on_shift, cross, on_mass = self._with_local_penalties(curvature)
        self.inverse = 1 / on_shift  # inverse curvatures, as in `mass_inverse`
        self.inverse_sums = np.maximum(states.per_state(self.inverse), 1e-300)
        self.tilt = self._shifts(cross)  # minus the best shifts for a unit change of mass
        self.mass_inverse = 1 / np.maximum(on_mass - states.per_state(cross * self.tilt), least)
        self.equations = factory(*self._parts(rows))

    def step(
        self,
        on_mass: Array,
        on_flow: Array,
        imbalance: Array,
        residual: Array,
        tolerance: Tolerance,
        start: Move | None = None,
    ) -> Move:
        """For a function with this gradient. The tolerance has a weight for every equation."""
        balance, is_local = self.states.balance, self.is_local
        pull = residual[is_local] / self.softness[is_local]
        pulled_mass, pulled_flow = self.local.gradient(pull)
        on_mass, on_flow = on_mass - pulled_mass, on_flow - pulled_flow
        free = self._changes(*self._response(on_mass, on_flow))
        rhs = np.append(imbalance, residual[~is_local]) + self.joint.change(*free)
        first = None if start is None else start.multipliers
        weights = tolerance.weights[np.append(np.ones(len(balance), bool), ~is_local)]
        multipliers = self.equations.solve(-rhs, tolerance._replace(weights=weights), first)
        bias, shared = np.split(multipliers, [len(balance)])
        dual_mass, dual_flow = self.joint.gradient(multipliers)
        mass, shift = self._response(on_mass + dual_mass, on_flow + dual_flow)
        duals = np.empty(len(residual))
        duals[~is_local] = shared
        change = self.local.change(*self._changes(mass, shift))
        duals[is_local] = -pull - change / self.softness[is_local]
        return Move(mass, shift, bias, duals, multipliers)

    def _response(self, on_mass: Array, on_flow: Array) -> tuple[Array, Array]:
        """The best change of the masses, and the best shifts, of each state on its own."""
        states = self.states
        mass = self.mass_inverse * (on_mass + states.per_state((self.shares - self.tilt) * on_flow))
        return mass, self._shifts(on_flow) - self.tilt * mass[states.source]

    def _changes(self, mass: Array, shift: Array) -> tuple[Array, Array]:
        return mass, shift + self.shares * mass[self.states.source]

    def _shifts(self, scores: Array) -> Array:
        """The second pass removes what rounding leaves of the mean, which is then magnified."""
        for _ in range(2):
            mean = self.states.per_state(self.inverse * scores) / self.inverse_sums
            scores = scores - mean[self.states.source]
        return self.inverse * scores

    def _with_local_penalties(self, curvature: Curvature) -> Curvature:
        rows, stiffness = self.local, 1 / self.softness[self.is_local]
        along_ray = rows.on_mass + rows.on_flow @ self.states.summing(self.shares).T
        return Curvature(
            curvature.on_shift + stiffness @ rows.on_flow.power(2),
            curvature.cross + (stiffness * along_ray.sum(axis=1)) @ rows.on_flow,
            curvature.on_mass + stiffness @ along_ray.power(2),
        )

    def _parts(self, rows: Jacobian) -> tuple[Sparse, Sparse, Sparse]:
        """`Kᵀ`, `E` and `Cᵀ` of the normal equations."""
        states = self.states
        added = rows.masses + states.summing(self.shares - self.tilt) @ rows.flows
        added = scale_rows(added, np.sqrt(self.mass_inverse))
        roots = np.sqrt(self.inverse_sums)[states.source]
        taken = states.summing(self.inverse / roots) @ rows.flows
        softness = np.append(np.zeros(len(states.balance)), self.softness[~self.is_local])
        square = scale_columns(self.joint.on_flow, self.inverse) @ rows.flows + diagonal(softness)
        return added, square, taken


def _is_local(states: States, rows: LinearForms) -> Array:
    """Which constraints have only the mass of one state, and the flow on one of its links."""
    masses, flows = np.diff(rows.on_mass.indptr), np.diff(rows.on_flow.indptr)
    state = np.append(rows.on_mass.indices, 0)[rows.on_mass.indptr[:-1]]
    owner = np.append(states.source[rows.on_flow.indices], 0)[rows.on_flow.indptr[:-1]]
    return (masses <= 1) & (flows <= 1) & ((masses * flows == 0) | (state == owner))
