"""Follow the central path until its point makes a strategy and a certificate that close the gap.

A point of the path only nearly meets the equations, and keeps a little away from every bound. So
it is purified: its shares are put on the bounds that they approach, and then corrected until the
true PageRank meets the constraints.
"""

from typing import NamedTuple

import numpy as np

from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Distance, Minimum, Utility
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.model import Model
from pr_models.errors import NoStrategyError
from pr_models.formulations.concave import is_piecewise_linear, is_polyhedral
from pr_models.numerics.arrays import Array, per_run
from pr_models.solvers.certificates.bound import rounding_noise
from pr_models.solvers.dynamic.incumbent import Incumbent
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.newton.central_path import CentralPath, Linearisation, Point
from pr_models.solvers.newton.normal_equations import Tolerance
from pr_models.solvers.newton.states import States
from pr_models.solvers.run import Outcome
from pr_models.solvers.stalling import Patience


class Tuning(NamedTuple):
    max_links: int = 20_000_000  # every candidate link is listed, at about 400 bytes each
    max_steps: int = 100  # an interior-point method that converges needs a few dozen
    short_step: float = 0.02  # a shorter step is a stall: the point is jammed against a bound
    max_stalls: int = 4  # the correctors may free it again
    target: float = 0.4  # of the gap; below it, the estimate is worth the cost of a proof
    max_proofs: int = 5  # if this many fall short, rounding is the obstacle
    max_corrections: int = 6  # Newton steps that restore feasibility after purification,
    correction_tolerance: float = 1e-3  # each of which needs only a few digits
    divergence: float = 30.0  # multipliers that keep growing by this factor suggest infeasibility


TUNING = Tuning()


def obstacle(model: Model) -> str:
    """The part of the model that the method cannot take, in words; empty if there is none."""
    if model.discrete:
        return "a links control"
    for ball in model.action_sets.balls:
        if is_piecewise_linear(ball.function):
            return ball.text
    if is_polyhedral(model):
        return "a problem that is piecewise linear"
    if model.action_sets.candidates > TUNING.max_links:
        return f"more than {TUNING.max_links:,} candidate links"
    return next((term.text for term in model.terms if not _is_supported(term)), "")


def _is_supported(term: ConcaveTerm) -> bool:
    """A minimum, and whatever is smooth in one argument."""
    if isinstance(term, Minimum):
        return True
    if is_piecewise_linear(term.function):
        return False
    if isinstance(term, Distance):
        return not term.is_euclidean
    return isinstance(term, Entropy) or (isinstance(term, Utility) and len(term.arguments) == 1)


def solve_by_newton(dynamic: DynamicProgramme) -> Outcome:
    best = Incumbent(dynamic)
    if best.is_open:
        follow_path(best)
    return best.outcome()


def follow_path(best: Incumbent) -> None:
    model, run = best.model, best.run
    states = States(model.variant(model.action_sets.expanded()))
    if run.over:  # the rest of the start costs several PageRanks, and gives nothing by itself
        return
    path = CentralPath(states, run)
    here, noise = Linearisation(path, path.start), rounding_noise(model)
    patience, proofs, is_finite = Patience(TUNING.max_stalls), 0, True
    diverging_from = TUNING.divergence * path.unit

    def prove(point: Point, weight: float) -> None:
        tangents = path.functions.tangents(point.mass, point.shares, np.append(1, point.duals))
        bias, duals = point.bias[: states.pages], point.duals[: len(model.equalities)]
        best.prove(tangents, bias, duals, weight, tighten=not weight or best.strategy is not None)

    for step in range(1, TUNING.max_steps + 1):
        point = here.point
        size = np.abs(point.duals) @ path.sizes
        if size > diverging_from:
            prove(point, weight=0.0)
            diverging_from = TUNING.divergence * size
        is_stuck = patience.is_exhausted() or not is_finite or not here.products
        is_last = is_stuck or run.over or step == TUNING.max_steps
        if is_last or here.gap <= TUNING.target * max(run.gap * abs(here.value), noise):
            if not run.over:
                _offer(best, here, *_on_bounds(here))
            prove(point, weight=1.0)
            if best.gap > run.gap:
                _offer(best, here, point.shares, np.zeros(len(here.flow), bool))
            proofs += 1
            if is_last or best.gap <= run.gap or proofs == TUNING.max_proofs:
                return
        run.report("newton", here.gap / (here.gap + abs(here.value)))
        try:
            with np.errstate(all="ignore"):
                after, length = here.next_point()
        except NoStrategyError:  # the run is over, so the next turn finishes at this point
            continue
        is_finite = all(np.isfinite(part).all() for part in vars(after).values())
        here = Linearisation(path, after) if is_finite else here
        patience.record(length >= TUNING.short_step)


def _on_bounds(here: Linearisation) -> tuple[Array, Array]:
    """The shares, and which are fixed: those whose slack has shrunk more than its multiplier."""
    path, states, point = here.path, here.states, here.point
    links, bounds = len(point.shares), len(point.on_bounds)
    shrunk = here.slacks[:bounds] / path.first_bound_slacks
    freedom, below_cap = np.split(shrunk * path.start.on_bounds / point.on_bounds, [links])
    nearest = states.lower.copy()
    at_cap = path.capped[below_cap < freedom[path.capped]]
    nearest[at_cap] = states.upper[at_cap]
    freedom[path.capped] = np.minimum(freedom[path.capped], below_cap)
    # The freest link of each state stays free, so that the shares can add up to 1.
    is_fixed = freedom < per_run(np.maximum, freedom, states.starts, 0).clip(max=1)[states.source]
    return np.where(is_fixed, nearest, point.shares), is_fixed


def _offer(best: Incumbent, here: Linearisation, shares: Array, is_fixed: Array) -> None:
    model, path, states, point = best.model, here.path, here.states, here.point
    quadratic = move = None
    tolerance = Tolerance(here.residual_weights, 0.0, TUNING.correction_tolerance)
    guess = point.mass[: states.pages]
    for _ in range(TUNING.max_corrections):
        shares = states.completed(shares, is_fixed)
        strategy = states.strategy(shares)
        chain = model.chain(strategy, guess)
        if not model.violated(chain) and model.inspect(strategy).admissible(discrete=False).all():
            best.offer(strategy, chain)
            return
        if best.run.over:
            return
        quadratic = quadratic or here.quadratic(is_fixed)
        residual = np.zeros(len(quadratic.softness))
        masses = states.masses(chain)
        masses[states.first_level :] = point.mass[states.first_level :]
        values = path.functions.near(masses, shares, np.append(1, point.duals)).values
        residual[: len(point.duals)] = values[1:]
        residual[path.inequalities] -= point.slacks
        nothing = np.zeros(states.count)
        move = quadratic.step(nothing, 0 * shares, nothing, residual, tolerance, move)
        if not np.isfinite(move.shift).all():
            return
        shares = shares + move.shift / point.mass[states.source]
        shares = np.clip(shares, states.lower, states.upper)
        guess = chain.rank
