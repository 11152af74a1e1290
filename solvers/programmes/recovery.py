"""From an occupation measure back to a strategy (Proposition 1), with rounding errors mended."""

from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.actions.inspection import Inspection
from pr_models.compiled.actions.roles import JUMP
from pr_models.compiled.model import Model, with_teleport
from pr_models.formulations.flow_polytope import Formulation
from pr_models.numerics.arrays import Array, Sparse, replace_rows, sample, scale_rows
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.dynamic.row_polytopes import nearest_rows
from pr_models.solvers.lagrangian.master import mixed_rows
from pr_models.web.chain import Chain

#: A share below this is a zero that the solver has rounded.
_ZERO_SHARE = 1e-13
#: A row within this L1 distance of the present one is taken to be that row.
_UNMOVED = 1e-12


def strategy_at(dynamic: DynamicProgramme, formulation: Formulation, point: Array) -> Sparse:
    """`S_ij = f_ij / π_i`."""
    strategy = strategy_of_flows(dynamic, formulation.link_flows(point))
    if dynamic.model.teleport is None:
        return strategy
    return with_teleport(strategy, formulation.teleport(point))


def strategy_of_flows(dynamic: DynamicProgramme, flows: Sparse) -> Sparse:
    """Admissible rows for flows that are admissible up to a solver's tolerance."""
    model = dynamic.model
    totals = flows @ np.ones(flows.shape[1])
    # Sorted rows are sampled by bisection, and some are very long.
    rows = scale_rows(flows, 1 / np.where(totals > 0, totals, 1)).sorted_indices()
    action_sets = model.action_sets.listing(*rows.nonzero())
    entries, pages = action_sets.entries, action_sets.rules.page
    shares = sample(rows, entries.source, entries.target)
    shares[(shares < _ZERO_SHARE) & (entries.lower == 0) & ~action_sets.tied] = 0
    moved = action_sets.per_page(np.abs(shares - entries.present))
    unvisited = action_sets.per_page(shares) == 0
    # A tiny lower bound is within a solver's tolerance of 0, but may decide a tiny rank.
    above = np.maximum(shares - entries.lower, 0)
    free, used = np.maximum(1 - action_sets.per_page(entries.lower), 0), action_sets.per_page(above)
    kept = np.divide(free, used, out=np.ones(len(used)), where=used > free)
    shares = entries.lower + above * kept[action_sets.owner]
    unchanged = (moved < _UNMOVED) & dynamic.may_stay
    for repaired in (nearest_rows, _nearest_by_units):
        without_balls = Inspection(replace(action_sets, balls=()), action_sets.rows(shares))
        faulty = ~without_balls.admissible(discrete=False) & ~unvisited
        if not faulty.any():
            break
        own = faulty[action_sets.owner]
        shares[own] = repaired(action_sets.restricted(faulty), shares[own])
    strategy = replace_rows(action_sets.rows(shares), model.present, pages[unchanged])
    if unvisited.any():
        strategy = replace_rows(strategy, dynamic.least_change, pages[unvisited])
    return _mixed_into_balls(dynamic, model.inspect(strategy).snapped())


def _nearest_by_units(action_sets: ActionSets, shares: Array) -> Array:
    """For pages whose lightest links have shares too small for a solver to see.

    The limits on links bear on the units, share over weight, so those are moved as if each link
    weighed 1.
    """
    entries, owner = action_sets.entries, action_sets.owner
    is_link = action_sets.rules.discrete[owner] & (entries.role != JUMP)
    weight = np.where(is_link, entries.weight, 1)

    def reweighted(shares: Array, factors: Array) -> Array:
        """The links of a page keep their total."""
        before, after = (action_sets.per_page(is_link * s) for s in (shares, shares * factors))
        scale = before / np.where(after > 0, after, 1)
        return np.where(is_link, shares * factors * scale[owner], shares)

    unweighted = replace(action_sets, entries=replace(entries, weight=entries.weight / weight))
    return reweighted(nearest_rows(unweighted, reweighted(shares, 1 / weight)), weight)


def feasible_mixture(
    model: Model, inside: tuple[Sparse, Chain], outside: tuple[Sparse, Chain]
) -> Sparse:
    """A mixture of two strategies that meets the inequalities, as the one `inside` them does.

    An excess is convex in the occupation measure, so the mixture's is at most the mixed excesses.
    """
    (feasible, inner), (infeasible, outer) = inside, outside
    part, pages = 1.0, model.action_sets.rules.page
    for coupling in model.couplings:
        slack, excess = -coupling.excess.values(inner), coupling.excess.values(outer)
        violated = (excess > 0) & (slack > 0) & (not coupling.equality)
        part = np.min(slack[violated] / (slack[violated] + excess[violated]), initial=part)
    masses = [(1 - part) * inner.rank[pages], part * outer.rank[pages]]
    return mixed_rows(model.action_sets, [feasible, infeasible], masses)


def _mixed_into_balls(dynamic: DynamicProgramme, strategy: Sparse) -> Sparse:
    """Mix each row that violates its ball with an admissible row. By convexity that suffices."""
    action_sets = dynamic.model.action_sets
    ends = action_sets.entries.source, action_sets.entries.target
    for ball in action_sets.balls:
        centre = dynamic.least_change
        excess = ball.excess(action_sets, sample(strategy, *ends))
        outside = excess > 0
        slack = np.maximum(-ball.excess(action_sets, sample(centre, *ends))[outside], 0)
        back = np.zeros(action_sets.size + 1)
        back[action_sets.rules.page[outside]] = excess[outside] / (excess[outside] + slack)
        strategy = scale_rows(strategy, 1 - back) + scale_rows(centre, back)
    return strategy
