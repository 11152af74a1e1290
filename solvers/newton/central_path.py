"""A primal–dual interior-point method, with Mehrotra's predictor and Gondzio's correctors.

Each bound and each inequality has a *slack* and a multiplier. The method follows the path on which
their products stay in their first proportions, while their sum falls to 0. That sum is the gap of
the certificate that the bias, the prices and the tangents at the point make.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import EPS, Array
from pr_models.solvers.newton.normal_equations import Experience, NormalEquations, Tolerance
from pr_models.solvers.newton.quadratic_model import Curvature, Move, QuadraticModel, StepRows
from pr_models.solvers.newton.sides import Expansion, Sides
from pr_models.solvers.newton.states import States
from pr_models.solvers.run import Run

#: A step goes at most this part of the way to a bound.
_TO_BOUND = 0.99
#: It aims to leave a part of the products that lies in this range.
_LEAST_CENTRING, _MOST_CENTRING = 1e-3, 0.2
#: A shorter step than this is corrected, up to so many times, in the hope of so much more.
_LONG_ENOUGH, _CORRECTORS, _HOPED = 0.9, 3, 0.2
#: A corrector brings the products within this factor of the path.
_NEAR_PATH = 10
#: The first masses are mixed with even ones by this part, so that none is 0.
_EVEN = 0.01
#: An inequality starts with a slack of at least this part of its size.
_FIRST_SLACK = 0.5
#: Relative to the objective's unit: the softness of an equation, and the least curvatures. They
#: keep the systems definite, and only shorten a step: the point that is sought stays the same.
_EQUATION_SOFTNESS, _LEAST_ON_MASS, _LEAST_ON_SHIFT = 1e-9, 1e-4, 1e-11
#: What a system leaves unsolved may be worth these parts of the gap; but it is solved only
#: to this part of its right side.
_PREDICTING, _CORRECTING, _ROUNDING = 1.0, 0.3, 1e-12


@dataclass(frozen=True, eq=False)
class Point:
    """`on_bounds` has the multipliers of the flows' lower bounds, and then of the upper ones."""

    mass: Array
    shares: Array
    bias: Array
    prices: Array  # of the constraints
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
        self.states, self.sides = states, Sides(states)
        self.capped = states.capped
        self.unequal = np.flatnonzero(~self.sides.is_equation)
        self.equations = partial(NormalEquations, experience=Experience(), run=run)
        mass = states.masses(states.model.surfer.present)
        self.reference = mass = (1 - _EVEN) * np.abs(mass) + _EVEN / states.count
        shares = states.first_shares
        flow = mass[states.source] * shares
        prices = np.zeros(len(self.sides.is_equation))
        near = self.sides.near(mass, shares, np.append(1, prices))
        tangent = near.tangent()
        sizes = abs(tangent.on_mass) @ mass + abs(tangent.on_flow) @ flow
        # A few strong pages would dwarf the others in a sum of squares, but seldom move so far.
        arguments = np.abs(self.sides.arguments.change(mass, flow))
        usual = np.minimum(arguments, arguments.sum() / max(len(arguments), 1))
        curved = near.curvatures @ (arguments * usual)
        self.unit = float(sizes[0] + curved + near.on_shares @ shares**2) or 1.0
        sizes = (sizes + np.abs(self.sides.linear.constant))[1:]
        self.sizes = np.where(sizes > 0, sizes, 1)
        self.row_weights = self._row_weights()
        slacks = np.maximum(near.values[1:], _FIRST_SLACK * self.sizes)[self.unequal]
        prices[self.unequal] = self.unit * self.row_weights[self.unequal] / slacks
        point = Point(mass, shares, np.zeros(states.count), prices, slacks, np.zeros(0))
        self.first_room = room = self.room(point)
        on_bounds = np.full(len(room), self.unit)
        on_bounds[len(shares) :] *= np.minimum(room[self.capped] / room[len(shares) :], 1)
        self.start = replace(point, on_bounds=on_bounds)
        products = np.multiply(*self.pairs(self.start))
        self.weights = products / products.sum()

    def _row_weights(self) -> Array:
        """Each constraint weighs 1 in all, and so do the inequalities on rows together."""
        lengths = [item.size for item in self.states.model.couplings]
        group = np.repeat(np.arange(len(lengths) + 1), [*lengths, len(self.sizes) - sum(lengths)])
        return self.sizes / np.bincount(group, self.sizes)[group]

    def step_rows(self, near: Expansion) -> StepRows:
        """The constraints, and then the arguments along which the Lagrangian is curved."""
        is_curved = near.curvatures > 0
        if self.sides.has_linear_constraints and is_curved.all():
            return self._lasting_rows
        return StepRows(self.states, [near.tangent()[1:], self.sides.arguments[is_curved]])

    @cached_property
    def _lasting_rows(self) -> StepRows:
        return StepRows(self.states, [self.sides.linear[1:], self.sides.arguments])

    def room(self, point: Point) -> Array:
        """By how much each flow is above its lower bound, and then below its upper one."""
        states, capped = self.states, self.capped
        mass = point.mass[states.source]
        over = np.maximum(point.shares - states.lower, EPS * states.lower)
        under = np.maximum(states.upper[capped] - point.shares[capped], EPS * states.upper[capped])
        return np.append(mass * over, mass[capped] * under)

    def pairs(self, point: Point) -> tuple[Array, Array]:
        """All slacks, and their multipliers."""
        multipliers = np.append(point.on_bounds, point.prices[self.unequal])
        return np.append(self.room(point), point.slacks), multipliers


class Linearisation:
    """The conditions for optimality near a point."""

    def __init__(self, path: CentralPath, point: Point) -> None:
        self.path, self.point, self.states = path, point, path.states
        prices, balance = np.append(1, point.prices), path.states.balance
        self.near = near = path.sides.near(point.mass, point.shares, prices)
        self.flow = point.mass[self.states.source] * point.shares
        self.imbalance = balance.at(point.mass, self.flow)
        priced_mass, priced_flow = near.gradient(prices)
        bias_mass, bias_flow = balance.gradient(point.bias)
        self.on_mass = priced_mass + bias_mass
        self.on_flow = priced_flow + bias_flow
        self.slacks, self.multipliers = path.pairs(point)
        self.products = float(self.slacks @ self.multipliers)
        self.value = float(near.values[0])

    @cached_property
    def gap(self) -> float:
        """About how far the bound of a certificate would lie above the value."""
        states = self.states
        on_mass, on_flow = self._gradient(self.multipliers)
        mean = states.per_state(self.point.shares * on_flow)
        level = mean / np.where(states.room > 0, states.room, 1)
        of_rows = np.abs(on_flow - level[states.source]) @ self.flow
        return float(self.products + np.abs(on_mass + mean) @ self.path.reference + of_rows)

    @cached_property
    def residual_weights(self) -> Array:
        """With these, the norm of the residuals is a relative error of the masses and the rows."""
        path, curvatures = self.path, self.near.curvatures
        of_rows = np.sqrt(path.row_weights) / path.sizes
        of_arguments = np.sqrt(curvatures[curvatures > 0] / path.unit)
        return np.concatenate([path.reference**-0.5, of_rows, of_arguments])

    def next_point(self) -> tuple[Point, float]:
        """And the length of the step."""
        _, move, slacks, multipliers, length = self._best_direction()
        point, bounds = self.point, len(self.point.on_bounds)
        mass = point.mass + length * move.mass
        after = Point(
            mass,
            point.shares + length * move.shift / mass[self.states.source],
            point.bias + length * move.bias,
            point.prices + length * move.prices[: len(point.prices)],
            point.slacks + length * slacks[bounds:],
            point.on_bounds + length * multipliers[:bounds],
        )
        return after, length

    def _best_direction(self) -> Direction:
        model = self.quadratic()
        first = self._direction(model, np.zeros(len(self.slacks)), _PREDICTING, None)
        left = self._products_after(first, first.length).sum() / self.products
        centring = np.clip(left**3, _LEAST_CENTRING, _MOST_CENTRING)
        centre = centring * self.products * self.path.weights
        second_order = first.length * first.slacks * first.multipliers
        best = self._direction(model, centre - second_order, _CORRECTING, first.move)
        for _ in range(_CORRECTORS):
            if best.length > _LONG_ENOUGH:
                break
            products = self._products_after(best, min(1.5 * best.length + _HOPED, 1))
            wanted = np.clip(products, centre / _NEAR_PATH, centre * _NEAR_PATH)
            correction = np.maximum(wanted - products, -_NEAR_PATH * centre)
            other = self._direction(model, best.targets + correction, _CORRECTING, best.move)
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
        move = self._move(model, targets, part, start)
        changes = self._changes(move, targets)
        return Direction(targets, move, *changes, min(_TO_BOUND * self._longest(move, *changes), 1))

    def quadratic(self, held: Array | None = None) -> QuadraticModel:
        """The flagged links keep their shares."""
        path, states, point, near = self.path, self.states, self.point, self.near
        mass, capped, links = point.mass[states.source], path.capped, len(point.shares)
        below, above = np.split(point.on_bounds, [links])
        over, under = np.split(self.slacks[: len(point.on_bounds)], [links])
        on_shift = near.on_shares / mass**2 + below / over
        on_shift[capped] += above / under
        on_shift += _LEAST_ON_SHIFT * path.unit / path.first_room[:links]
        if held is not None:
            on_shift[held] = np.inf
        cross, products = below / mass, below * over
        cross[capped] -= above / mass[capped]
        products[capped] += above * under
        curvature = Curvature(on_shift, cross, states.per_state(products / mass**2))
        softness = _EQUATION_SOFTNESS * path.sizes**2 / (path.unit * path.row_weights)
        softness[path.unequal] = point.slacks / point.prices[path.unequal]
        softness = np.append(softness, 1 / near.curvatures[near.curvatures > 0])
        least = _LEAST_ON_MASS * path.unit / np.maximum(point.mass, path.reference)
        return QuadraticModel(
            states, point.shares, curvature, least, path.step_rows(near), softness, path.equations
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
        path, point, unequal = self.path, self.point, self.path.unequal
        misfit = np.zeros(len(model.softness))
        misfit[: len(point.prices)] = self.near.values[1:]
        misfit[unequal] -= targets[len(point.on_bounds) :] / point.prices[unequal]
        gradient = self._gradient(targets / self.slacks)
        worth = np.sqrt(point.bias**2 @ path.reference) + np.abs(point.prices) @ path.sizes
        absolute = part * self.products / (self.products + path.unit + worth)
        tolerance = Tolerance(self.residual_weights, absolute, _ROUNDING)
        return model.step(*gradient, self.imbalance, misfit, tolerance, start)

    def _changes(self, move: Move, targets: Array) -> tuple[Array, Array]:
        """Of the slacks, and of their multipliers."""
        states, path, point = self.states, self.path, self.point
        growth = (move.mass / np.where(point.mass != 0, point.mass, 1))[states.source]
        bounds = len(point.on_bounds)
        room = self.slacks[:bounds] * np.append(growth, growth[path.capped])
        room += np.append(move.shift, -move.shift[path.capped])
        wanted = targets - self.slacks * self.multipliers
        prices = move.prices[path.unequal]
        slacks = (wanted[bounds:] - point.slacks * prices) / self.multipliers[bounds:]
        on_bounds = (wanted[:bounds] - point.on_bounds * room) / self.slacks[:bounds]
        return np.append(room, slacks), np.append(on_bounds, prices)

    def _longest(self, move: Move, slacks: Array, multipliers: Array) -> float:
        """The step at which something that must stay positive reaches 0."""
        positive, point = self.path.sides.positive, self.point
        flow = move.shift + point.shares * move.mass[self.states.source]
        values = positive.at(point.mass, self.flow)
        arguments = positive.change(move.mass, flow)[values > 0] / values[values > 0]
        rates = slacks / self.slacks, multipliers / self.multipliers, arguments
        return 1 / max(1e-300, *(-rate.min(initial=0) for rate in rates))
