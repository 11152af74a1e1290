"""Small LPs over the action sets of single pages, solved together as one block-diagonal LP."""

from typing import NamedTuple

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets, Ball
from pr_models.compiled.linearisation import ball_tangents
from pr_models.compiled.model import Model
from pr_models.errors import Error, InputError
from pr_models.formulations.local import LiftedPages, alone
from pr_models.formulations.programme import summed_at, total
from pr_models.numerics.arrays import Array, first_flagged, mask_of, scale_rows
from pr_models.solvers.backends.highs import Highs

#: A share up to this is a zero that HiGHS has rounded.
_ZERO_SHARE = 1e-14


class Tuning(NamedTuple):
    cost_scale: float = 1e4  # makes HiGHS's absolute dual tolerance negligible
    distance_scale: float = 1e3  # puts its primal tolerance far below that of a ball
    least_share: float = 1e-9  # the tangents of a divergence grow too steep nearer to 0
    max_cut_rounds: int = 200  # a safeguard: any interior point will do


TUNING = Tuning()


class Polytopes:
    """The best actions of pages under `where`, for which the greedy step does not apply."""

    def __init__(self, model: Model) -> None:
        action_sets = model.action_sets
        self.pages = mask_of(action_sets.local.owner, len(action_sets.rules.page))
        self.entries = self.pages[action_sets.owner]
        self.action_sets = action_sets.restricted(self.pages)
        lifted = alone(self.action_sets)
        self.flow = lifted.flow
        self.highs = Highs(lifted.programme)
        if self.highs.solve().status == "infeasible":
            raise _empty_polytope(model, self.action_sets)

    def best(self, scores: Array) -> tuple[Array, Array]:
        """The shares of the pages' entries, and the multipliers of their local constraints."""
        scale = TUNING.cost_scale / (np.abs(scores).max() or 1.0)
        self.highs.set_costs(scale * scores @ self.flow)
        answer = self.highs.solve()
        if answer.point is None:
            self.highs.solver.clearSolver()
            answer = self.highs.solve()
        if answer.point is None:
            raise Error("HiGHS failed on the rows under `where`: simplify those constraints.")
        equality = self.action_sets.local.equality
        duals = np.zeros(len(equality))
        duals[~equality] = np.maximum(answer.duals.get("row", 0), 0)
        duals[equality] = answer.duals.get("row_eq", 0)
        return _cleaned(self.flow @ answer.point), duals / scale


def _cleaned(shares: Array) -> Array:
    return np.where(shares > _ZERO_SHARE, shares, 0)


def nearest_rows(action_sets: ActionSets, shares: Array) -> Array:
    """The admissible shares of the entries that are nearest in L1; these if HiGHS fails."""
    lifted = alone(action_sets)
    programme = lifted.programme
    keys = (action_sets.entries.source, action_sets.entries.target)
    # Rows add up to 1, so what they gain is half of how far they move.
    programme.add_variables("gained", keys)
    programme.add_rows("gain", keys, lifted.flow - programme["gained"], "<=", shares)
    programme.cost = -total(programme["gained"])
    point = Highs(programme).solve().point
    if point is None:
        return shares
    nearest = _cleaned(lifted.flow @ point)
    return nearest / action_sets.per_page(nearest)[action_sets.owner]


def _empty_polytope(model: Model, action_sets: ActionSets) -> InputError:
    """Find by bisection a page whose constraints contradict each other."""
    while len(action_sets.rules.page) > 1:
        first = np.arange(len(action_sets.rules.page)) < len(action_sets.rules.page) // 2
        empty = Highs(alone(action_sets.restricted(first)).programme).solve().status == "infeasible"
        action_sets = action_sets.restricted(first if empty else ~first)
    name = model.surfer.graph.names[action_sets.rules.page[0]]
    return InputError(
        f'control {action_sets.rules.control[0] + 1}: no row of page "{name}" meets '
        f"{' and '.join(dict.fromkeys(action_sets.local.text))} within its bounds. Loosen `where`, "
        "or raise freedom."
    )


def central_shares(model: Model, which: Array, start: Array) -> Array:
    """Admissible shares, well inside each ball of `moved(…)`, for the flagged pages' entries.

    Kelley's cutting planes minimise each page's largest excess. They bound it from below, so a
    positive minimum shows that the page has no admissible row. `start` has all entries' shares.
    """
    action_sets = model.action_sets.restricted(which)
    balls = [ball.on(action_sets.rules.page) for ball in model.action_sets.balls]
    balls = [ball for ball in balls if len(ball.pages)]
    lifted = _excess_programme(action_sets, balls)
    programme, shares = lifted.programme, start[which[model.action_sets.owner]]
    for turn in range(TUNING.max_cut_rounds):
        for place, ball in enumerate(balls):
            own, scale = ball.entries(action_sets), TUNING.distance_scale
            at = np.maximum(shares[own], TUNING.least_share if ball.function.positive else 0)
            slopes, intercepts = ball_tangents(action_sets, ball, own, at)
            rows = programme[f"distance{place}"] + scale_rows(lifted.flow[own], scale * slopes)
            programme.add_rows(f"distance{place}_{turn}", (own,), rows, ">=", -scale * intercepts)
        point = Highs(programme).solve().point
        if point is None:
            break
        shares = np.maximum(lifted.flow @ point, 0)
        least = programme["excess"] @ point / TUNING.distance_scale
        excess = np.max([b.excess(action_sets, shares) - b.tolerance for b in balls], axis=0)
        if (excess <= np.minimum(least / 2, 0)).all():
            break
        if (least > max(ball.tolerance for ball in balls)).any():
            raise _no_row(model, action_sets, balls, int(np.argmax(least)))
    for ball in balls:
        rule = first_flagged(ball.excess(action_sets, shares) > ball.tolerance)
        if rule is not None:
            raise _no_row(model, action_sets, balls, rule)
    return _cleaned(shares)


def _excess_programme(action_sets: ActionSets, balls: list[Ball]) -> LiftedPages:
    """`Σ_j distance_ij − bound_i ≤ excess_i` for each ball and page."""
    lifted = alone(action_sets)
    programme = lifted.programme
    programme.add_variables("excess", (action_sets.rules.page,), -np.inf)
    for place, ball in enumerate(balls):
        own = ball.entries(action_sets)
        name = f"distance{place}"
        programme.add_variables(name, (action_sets.entries.source[own],), -np.inf)
        page = np.searchsorted(ball.pages, action_sets.entries.source[own])
        distance = summed_at(page, programme[name], len(ball.pages))
        excess = programme["excess"][action_sets.rule_of[ball.pages]]
        bound = TUNING.distance_scale * ball.bound
        programme.add_rows(name, (ball.pages,), distance - excess, "<=", bound)
    programme.cost = -total(programme["excess"])
    return lifted


def _no_row(model: Model, action_sets: ActionSets, balls: list[Ball], rule: int) -> InputError:
    page = action_sets.rules.page[rule]
    texts = " and ".join(ball.text for ball in balls if page in ball.pages)
    return InputError(
        f"control {action_sets.rules.control[rule] + 1}: no row of page "
        f'"{model.surfer.graph.names[page]}" meets {texts} together with the control\'s other '
        "limits. Let it move further, or loosen min_share, max_share or `where`."
    )
