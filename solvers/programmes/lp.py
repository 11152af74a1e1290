"""The occupation-measure programme, solved by HiGHS and turned back into a strategy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pr_models.compiled.actions.inspection import Inspection
from pr_models.compiled.model import NEARLY_MET
from pr_models.errors import NoStrategyError
from pr_models.formulations.occupation import Formulation, add_coupling, admissible_flows, formulate
from pr_models.formulations.programme import Answer
from pr_models.numerics.arrays import Array, Sparse, replace_rows, sample, scale_rows
from pr_models.solvers.backends.routes import solve_programme
from pr_models.solvers.dynamic.certify import first_proof, tightened
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.dynamic.row_polytopes import nearest_rows
from pr_models.solvers.run import Outcome, Refuted

#: A share below this is what the solver's rounding leaves of 0.
_ZERO_SHARE = 1e-13
#: A row within this L1 distance of the present one is taken to be that row.
_UNMOVED = 1e-12


def solve_lp(dynamic: DynamicProgramme) -> Outcome:
    """The relaxed optimum."""
    model, run = dynamic.model, dynamic.run
    formulation = formulate(model)
    answer = solve_programme(formulation.programme, run)
    if answer.status != "optimal" and model.couplings and not run.over:
        answer = _refute_or_retry(dynamic, formulation)
    if answer.status != "optimal" or answer.point is None:
        return _unfinished(dynamic)
    strategy = strategy_at(dynamic, formulation, answer.point)
    chain = model.chain(strategy)
    proof = first_proof(dynamic, formulation.bias(answer), formulation.prices(answer))
    return Outcome(strategy, chain, tightened(dynamic, proof, model.objective.value(chain)))


def strategy_at(dynamic: DynamicProgramme, formulation: Formulation, point: Array) -> Sparse:
    """The rows of a point of the programme, rid of the solver's rounding."""
    model, action_sets = dynamic.model, formulation.lifted.action_sets
    pages = action_sets.rules.page
    shares = formulation.shares(point)
    may_vanish = (action_sets.entries.lower == 0) & ~formulation.lifted.tied
    shares[(shares < _ZERO_SHARE) & may_vanish] = 0
    moved = action_sets.per_page(np.abs(shares - action_sets.entries.present))
    unvisited = action_sets.per_page(shares) == 0
    unchanged = (moved < _UNMOVED) & dynamic.may_stay
    without_balls = Inspection(replace(action_sets, balls=()), action_sets.rows(shares))
    faulty = ~without_balls.admissible(whole=False) & ~unvisited
    if faulty.any():
        own = faulty[action_sets.owner]
        shares[own] = nearest_rows(action_sets.restricted(faulty), shares[own])
    strategy = replace_rows(action_sets.rows(shares), model.present, pages[unchanged])
    if unvisited.any():
        strategy = replace_rows(strategy, dynamic.least_change(), pages[unvisited])
    return _drawn_into_balls(dynamic, model.inspect(strategy).snapped())


def _drawn_into_balls(dynamic: DynamicProgramme, strategy: Sparse) -> Sparse:
    """A row that has left a ball by a little is mixed with an admissible one, which convexity
    makes enough."""
    action_sets = dynamic.model.action_sets
    ends = action_sets.entries.source, action_sets.entries.target
    for ball in action_sets.balls:
        centre = dynamic.least_change()
        excess = ball.excess(action_sets, sample(strategy, *ends))
        outside = excess > 0
        room = np.maximum(-ball.excess(action_sets, sample(centre, *ends))[outside], 0)
        back = np.zeros(action_sets.size + 1)
        back[action_sets.rules.page[outside]] = excess[outside] / (excess[outside] + room)
        strategy = scale_rows(strategy, 1 - back) + scale_rows(centre, back)
    return strategy


def _refute_or_retry(dynamic: DynamicProgramme, formulation: Formulation) -> Answer:
    """Prove that the constraints cannot be met, or solve with the rounding that they need."""
    elastic = admissible_flows(dynamic.model)
    add_coupling(elastic, elastic=True)
    answer = solve_programme(elastic.programme, dynamic.run)
    if answer.status != "optimal" or answer.point is None:
        return Answer("stopped")
    proof = first_proof(dynamic, elastic.bias(answer), elastic.prices(answer), weight=0.0)
    proof = tightened(dynamic, proof, 0.0)
    if proof.bound < 0:
        raise Refuted(proof)
    rows = formulation.programme.rows
    for name in {"coupling", "coupling_eq"} & rows.keys():
        point = answer.point[: formulation.programme.width]
        reached = formulation.programme.fit(rows[name].matrix) @ point
        room = NEARLY_MET / 2 * np.abs(reached)
        bound = reached if rows[name].equality else np.maximum(rows[name].bound, reached + room)
        rows[name] = replace(rows[name], bound=bound)
    return solve_programme(formulation.programme, dynamic.run)


def _unfinished(dynamic: DynamicProgramme) -> Outcome:
    """The least change, with the bound that its bias gives."""
    model = dynamic.model
    strategy = dynamic.least_change()
    chain = model.chain(strategy)
    if not dynamic.run.over:
        raise NoStrategyError("HiGHS failed on this programme: try another method or route.")
    bias = model.objective.reward.bias(chain)[:-1]
    return Outcome(strategy, chain, first_proof(dynamic, bias, np.zeros(len(model.couplings))))
