"""The exact method for whole links: branch and bound in HiGHS."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, mask_of, replace_rows, sample
from pr_models.combinatorial import relaxation
from pr_models.formulations import integer
from pr_models.formulations.occupation import Formulation, admissible_flows, complete
from pr_models.model import Model
from pr_models.rewards import Reward
from pr_models.solvers.certificates.ranges import rank_ranges
from pr_models.solvers.dynamic import Dynamic
from pr_models.solvers.lp import strategy_at
from pr_models.solvers.points import Point, better, evaluated
from pr_models.solvers.routes import solve_programme
from pr_models.solvers.run import Refuted, Run
from pr_models.toggles import whole_rows

#: Ranges come from dynamic programming if pages times controlled pages is at most this.
_TIGHT = 1_000_000
_RETRIES = 20


def formulate_whole(model: Model, run: Run, sense: int = 1) -> Formulation:
    """The mixed-integer programme."""
    formulation = admissible_flows(model)
    integer.whole_links(formulation, *_ranges(model, formulation, run))
    for place, requirement in enumerate(model.requirements):
        for _, count in requirement.excess.tally:
            if count.kind == "stranded":
                integer.reaches(formulation, f"reaches{place + 1}", count)
    return complete(formulation, sense)


def search(dynamic: Dynamic, start: Point | None) -> tuple[Point | None, float | None]:
    """The best strategy found, and the bound that the search has shown."""
    model, run = dynamic.model, dynamic.run
    run.report("milp", 1.0)
    formulation, best, bound = formulate_whole(model, run), start, None
    programme = formulation.programme
    links, scale = programme.variables["link"], np.abs(programme.costs).max() or 1.0
    programme.cost, programme.offset = programme.cost / scale, programme.offset / scale
    if start is not None and len(links.lower):
        programme.start = {"link": sample(start.strategy, *links.keys) > 0}
    for turn in range(_RETRIES):
        answer = solve_programme(programme, run)
        if answer.status == "infeasible" and best is None:
            raise Refuted(None)
        if answer.point is None:
            break
        present = answer.point[links.places] > 0.5
        found = evaluated(dynamic, strategy_of(dynamic, formulation, answer.point))
        width = answer.width if programme.has_integers else np.inf
        bound = scale * (float(programme.costs @ answer.point) + programme.offset + width)
        best = better(best, found)
        if found.feasible or run.over:
            break
        if not model.choices.rules.discrete.all():
            return better(best, None if model.broken(found.chain) else _accepted(found)), bound
        # These links passed only by HiGHS's tolerance, so they are ruled out.
        differences = sp.csr_array(np.where(present, -1.0, 1.0)[None, :]) @ programme["link"]
        programme.add_rows(f"not_{turn}", (), differences, ">=", 1 - present.sum())
    # A bound below a value that is known to be attained shows that the search went wrong.
    wrong = (
        best is not None
        and bound is not None
        and bound < best.values[0] - 1e-7 * abs(best.values[0]) - 1e-12
    )
    return best, None if wrong else bound


def strategy_of(dynamic: Dynamic, formulation: Formulation, point: Array) -> sp.csr_array:
    """Whole rows from the binaries, and the rows of weights controls from the flows."""
    choices = formulation.lifted.choices
    whole = whole_rows(choices, point[formulation.programme.variables["link"].places] > 0.5)
    if choices.rules.discrete.all():
        return whole
    return replace_rows(
        strategy_at(dynamic, formulation, point), whole, choices.rules.page[choices.rules.discrete]
    )


def _accepted(point: Point) -> Point:
    """Continuous shares can sit on a constraint only up to the usual tolerance."""
    return Point(point.strategy, point.chain, point.values, True)


def _ranges(model: Model, formulation: Formulation, run: Run) -> tuple[Array, Array]:
    """The lowest and highest rank of each controlled page, each by dynamic programming if cheap."""
    choices, n = formulation.lifted.choices, model.surfer.size
    low, high = (ends[choices.rules.page] for ends in rank_ranges(model, choices))
    if n * len(low) > _TIGHT:
        return low, high
    dynamic = Dynamic(relaxation(model), run)
    for rule in np.flatnonzero(choices.rules.discrete):
        if run.over:
            break
        rank = 1.0 * mask_of(choices.rules.page[[rule]], n)
        most, least = (
            dynamic.policy_iteration(Reward.of_pages(sign * rank), 1e-3).bound for sign in (1, -1)
        )
        # A little room keeps HiGHS's tolerances from cutting off the extreme strategies.
        low[rule], high[rule] = (
            max(low[rule], -least) * (1 - 1e-4),
            min(high[rule], most) * (1 + 1e-4) + 1e-9,
        )
    return low, high
