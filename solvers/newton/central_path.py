"""A primal–dual interior-point method, with Mehrotra's predictor and Gondzio's correctors.

Each bound and each inequality has a slack and a multiplier. The method follows the weighted central
path, on which the complementarity products keep their first proportions while their sum falls to 0.
That sum is the duality gap of the certificate made of the point's bias, multipliers and tangents.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import EPS, Array
from pr_models.solvers.newton.functions import Expansion, Functions
from pr_models.solvers.newton.normal_equations import History, NormalEquations, Tolerance
from pr_models.solvers.newton.quadratic_model import Curvature, Jacobian, Move, QuadraticModel
from pr_models.solvers.newton.states import States
from pr_models.solvers.run import Run


class Tuning(NamedTuple):
    to_boundary: float = 0.99  # the fraction-to-boundary rule keeps every slack positive
    min_centring: float = 1e-3  # Mehrotra's σ is clipped: inexact steps cannot gain more,
    max_centring: float = 0.2  # and the correctors do the recentring
    long_enough: float = 0.9  # a longer step leaves too little for a corrector to gain
    max_correctors: int = 3  # each costs one more linear solve
    aspired_gain: float = 0.2  # in step length, at which a corrector looks for outlying products
    neighbourhood: float = 10.0  # it brings them within this factor of the central path
    uniform_part: float = 0.01  # mixed into the first masses, so that none is 0
    first_slack: float = 0.5  # of an inequality's size, to start well inside it
    #: Regularisation, relative to the objective's unit: dual for equations, primal for masses and
    #: shifts. It keeps the systems definite, and only shortens a step: the solution is the same.
    on_equations: float = 1e-9
    on_mass: float = 1e-4
    on_shift: float = 1e-11
    #: Inexact Newton: a system's residual may be worth this fraction of the gap.
    predictor_residual: float = 1.0  # the predictor only sets σ
    corrector_residual: float = 0.3  # the step that is taken must still reduce the gap
    least_residual: float = 1e-12  # relative to the right-hand side; rounding prevents less


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Point:
    """`on_bounds` has the multipliers of the flows' lower bounds, and then of the upper ones."""

    mass: Array
    shares: Array
    bias: Array
    duals: Array  # the multipliers of the constraints
    slacks: Array  # of the inequalities
    on_bounds: Array


class Direction(NamedTuple):
    """A Newton step to these `targets` for the products, and how much of it can be taken."""

    targets: Array
    move: Move
    slacks: Array
    multipliers: Array
    length: float


class CentralPath:
    """`unit` is the size of the objective's changes, and `sizes` are those of the constraints."""

    def __init__(self, states: States, run: Run) -> None:
        self.states, self.functions, self.run = states, Functions(states), run
        self.capped = states.capped
        self.inequalities = np.flatnonzero(~self.functions.is_equation)
        self.equations = partial(NormalEquations, history=History(), run=run)
        mass = states.masses(states.model.surfer.present)
        mass = (1 - TUNING.uniform_part) * np.abs(mass) + TUNING.uniform_part / states.count
        self.reference = mass
        shares = states.first_shares
        flow = mass[states.source] * shares
        duals = np.zeros(len(self.functions.is_equation))
        near = self.functions.near(mass, shares, np.append(1, duals))
        tangent = near.tangent()
        sizes = abs(tangent.on_mass) @ mass + abs(tangent.on_flow) @ flow
        # A few strong pages would dwarf the others in a sum of squares, but seldom move so far.
        arguments = np.abs(self.functions.arguments.change(mass, flow))
        usual = np.minimum(arguments, arguments.sum() / max(len(arguments), 1))
        curved = near.curvatures @ (arguments * usual)
        self.unit = float(sizes[0] + curved + near.on_shares @ shares**2) or 1.0
        sizes = (sizes + np.abs(self.functions.linear.constant))[1:]
        self.sizes = np.where(sizes > 0, sizes, 1)
        self.constraint_weights = self._constraint_weights()
        slacks = np.maximum(near.values[1:], TUNING.first_slack * self.sizes)[self.inequalities]
        duals[self.inequalities] = self.unit * self.constraint_weights[self.inequalities] / slacks
        point = Point(mass, shares, np.zeros(states.count), duals, slacks, np.zeros(0))
        self.first_bound_slacks = first = self.bound_slacks(point)
        on_bounds = np.full(len(first), self.unit)
        on_bounds[len(shares) :] *= np.minimum(first[self.capped] / first[len(shares) :], 1)
        self.start = replace(point, on_bounds=on_bounds)
        products = np.multiply(*self.pairs(self.start))
        self.weights = products / products.sum()

    def _constraint_weights(self) -> Array:
        """Each coupling constraint weighs 1 in all, and so do the local constraints together."""
        lengths = [item.size for item in self.states.model.couplings]
        group = np.repeat(np.arange(len(lengths) + 1), [*lengths, len(self.sizes) - sum(lengths)])
        return self.sizes / np.bincount(group, self.sizes)[group]

    def jacobian(self, near: Expansion) -> Jacobian:
        """The constraints, and then the arguments along which the Lagrangian is curved."""
        is_curved = near.curvatures > 0
        if self.functions.has_linear_constraints and is_curved.all():
            return self._constant_jacobian
        return Jacobian(self.states, [near.tangent()[1:], self.functions.arguments[is_curved]])

    @cached_property
    def _constant_jacobian(self) -> Jacobian:
        return Jacobian(self.states, [self.functions.linear[1:], self.functions.arguments])

    def bound_slacks(self, point: Point) -> Array:
        """By how much each flow is above its lower bound, and then below its upper one."""
        states, capped = self.states, self.capped
        mass = point.mass[states.source]
        over = np.maximum(point.shares - states.lower, EPS * states.lower)
        under = np.maximum(states.upper[capped] - point.shares[capped], EPS * states.upper[capped])
        return np.append(mass * over, mass[capped] * under)

    def pairs(self, point: Point) -> tuple[Array, Array]:
        """All slacks, and their multipliers."""
        multipliers = np.append(point.on_bounds, point.duals[self.inequalities])
        return np.append(self.bound_slacks(point), point.slacks), multipliers


class Linearisation:
    """The KKT conditions, linearised at a point."""

    def __init__(self, path: CentralPath, point: Point) -> None:
        self.path, self.point, self.states = path, point, path.states
        duals, balance = np.append(1, point.duals), path.states.balance
        self.near = near = path.functions.near(point.mass, point.shares, duals)
        self.flow = point.mass[self.states.source] * point.shares
        self.imbalance = balance.at(point.mass, self.flow)
        dual_mass, dual_flow = near.gradient(duals)
        bias_mass, bias_flow = balance.gradient(point.bias)
        self.on_mass = dual_mass + bias_mass
        self.on_flow = dual_flow + bias_flow
        self.slacks, self.multipliers = path.pairs(point)
        self.products = float(self.slacks @ self.multipliers)
        self.value = float(near.values[0])

    @cached_property
    def gap(self) -> float:
        """About how far the bound of a certificate would lie above the value."""
        states = self.states
        on_mass, on_flow = self._gradient(self.multipliers)
        mean = states.per_state(self.point.shares * on_flow)
        level = mean / np.where(states.free_total > 0, states.free_total, 1)
        of_rows = np.abs(on_flow - level[states.source]) @ self.flow
        return float(self.products + np.abs(on_mass + mean) @ self.path.reference + of_rows)

    @cached_property
    def residual_weights(self) -> Array:
        """With these, the norm of the residuals is a relative error of masses and constraints."""
        path, curvatures = self.path, self.near.curvatures
        of_rows = np.sqrt(path.constraint_weights) / path.sizes
        of_arguments = np.sqrt(curvatures[curvatures > 0] / path.unit)
        return np.concatenate([path.reference**-0.5, of_rows, of_arguments])

    def next_point(self) -> tuple[Point, float]:
        """The next iterate, and the length of the step."""
        _, move, slacks, multipliers, length = self._best_direction()
        point, bounds = self.point, len(self.point.on_bounds)
        mass = point.mass + length * move.mass
        after = Point(
            mass,
            point.shares + length * move.shift / mass[self.states.source],
            point.bias + length * move.bias,
            point.duals + length * move.duals[: len(point.duals)],
            point.slacks + length * slacks[bounds:],
            point.on_bounds + length * multipliers[:bounds],
        )
        return after, length

    def _best_direction(self) -> Direction:
        model = self.quadratic()
        first = self._direction(model, np.zeros(len(self.slacks)), TUNING.predictor_residual, None)
        left = self._products_after(first, first.length).sum() / self.products
        centring = np.clip(left**3, TUNING.min_centring, TUNING.max_centring)
        centre = centring * self.products * self.path.weights
        second_order = first.length * first.slacks * first.multipliers
        best = self._direction(model, centre - second_order, TUNING.corrector_residual, first.move)
        low, high = centre / TUNING.neighbourhood, centre * TUNING.neighbourhood
        for _ in range(TUNING.max_correctors):
            if best.length > TUNING.long_enough:
                break
            products = self._products_after(best, min(1.5 * best.length + TUNING.aspired_gain, 1))
            targets = best.targets + np.maximum(np.clip(products, low, high) - products, -high)
            other = self._direction(model, targets, TUNING.corrector_residual, best.move)
            if not other.length > best.length:
                break
            best = other
        return best

    def _products_after(self, direction: Direction, length: float) -> Array:
        slacks = self.slacks + length * direction.slacks
        return slacks * (self.multipliers + length * direction.multipliers)

    def _direction(
        self, model: QuadraticModel, targets: Array, part: float, start: Move | None
    ) -> Direction:
        self.path.run.check()
        move = self._move(model, targets, part, start)
        self.path.run.check()
        changes = self._changes(move, targets)
        length = min(TUNING.to_boundary * self._longest(move, *changes), 1)
        return Direction(targets, move, *changes, length)

    def quadratic(self, fixed: Array | None = None) -> QuadraticModel:
        """The flagged links keep their shares."""
        path, states, point, near = self.path, self.states, self.point, self.near
        mass, capped, links = point.mass[states.source], path.capped, len(point.shares)
        below, above = np.split(point.on_bounds, [links])
        over, under = np.split(self.slacks[: len(point.on_bounds)], [links])
        on_shift = near.on_shares / mass**2 + below / over
        on_shift[capped] += above / under
        on_shift += TUNING.on_shift * path.unit / path.first_bound_slacks[:links]
        if fixed is not None:
            on_shift[fixed] = np.inf
        cross, products = below / mass, below * over
        cross[capped] -= above / mass[capped]
        products[capped] += above * under
        curvature = Curvature(on_shift, cross, states.per_state(products / mass**2))
        softness = TUNING.on_equations * path.sizes**2 / (path.unit * path.constraint_weights)
        softness[path.inequalities] = point.slacks / point.duals[path.inequalities]
        softness = np.append(softness, 1 / near.curvatures[near.curvatures > 0])
        least = TUNING.on_mass * path.unit / np.maximum(point.mass, path.reference)
        return QuadraticModel(
            states, point.shares, curvature, least, path.jacobian(near), softness, path.equations
        )

    def _gradient(self, multipliers: Array) -> tuple[Array, Array]:
        """Of the Lagrangian, with these multipliers on the bounds."""
        states, capped, links = self.states, self.path.capped, len(self.flow)
        below, above = multipliers[:links], multipliers[links : links + len(capped)]
        on_flow, on_mass = self.on_flow + below, -below * states.lower
        on_flow[capped] -= above
        on_mass[capped] += above * states.upper[capped]
        return self.on_mass + states.per_state(on_mass), on_flow

    def _move(self, model: QuadraticModel, targets: Array, part: float, start: Move | None) -> Move:
        """Towards the point at which the products of slacks and multipliers have these targets."""
        path, point, inequalities = self.path, self.point, self.path.inequalities
        residual = np.zeros(len(model.softness))
        residual[: len(point.duals)] = self.near.values[1:]
        residual[inequalities] -= targets[len(point.on_bounds) :] / point.duals[inequalities]
        gradient = self._gradient(targets / self.slacks)
        worth = np.sqrt(point.bias**2 @ path.reference) + np.abs(point.duals) @ path.sizes
        absolute = part * self.products / (self.products + path.unit + worth)
        tolerance = Tolerance(self.residual_weights, absolute, TUNING.least_residual)
        return model.step(*gradient, self.imbalance, residual, tolerance, start)

    def _changes(self, move: Move, targets: Array) -> tuple[Array, Array]:
        """Of the slacks, and of their multipliers."""
        states, path, point = self.states, self.path, self.point
        growth = (move.mass / np.where(point.mass != 0, point.mass, 1))[states.source]
        bounds = len(point.on_bounds)
        of_bounds = self.slacks[:bounds] * np.append(growth, growth[path.capped])
        of_bounds += np.append(move.shift, -move.shift[path.capped])
        wanted = targets - self.slacks * self.multipliers
        duals = move.duals[path.inequalities]
        slacks = (wanted[bounds:] - point.slacks * duals) / self.multipliers[bounds:]
        on_bounds = (wanted[:bounds] - point.on_bounds * of_bounds) / self.slacks[:bounds]
        return np.append(of_bounds, slacks), np.append(on_bounds, duals)

    def _longest(self, move: Move, slacks: Array, multipliers: Array) -> float:
        """The ratio test: the step at which something that must stay positive reaches 0."""
        positive, point = self.path.functions.positive, self.point
        flow = move.shift + point.shares * move.mass[self.states.source]
        values = positive.at(point.mass, self.flow)
        arguments = positive.change(move.mass, flow)[values > 0] / values[values > 0]
        rates = slacks / self.slacks, multipliers / self.multipliers, arguments
        return 1 / max(1e-300, *(-rate.min(initial=0) for rate in rates))
