"""The occupation-measure programme of a linear model, solved by HiGHS."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pr_models.compiled.model import NEARLY_MET
from pr_models.errors import NoStrategyError
from pr_models.formulations.coupling import add_coupling, complete, dual_values
from pr_models.formulations.flow_polytope import Formulation
from pr_models.formulations.programme import Answer
from pr_models.numerics.arrays import Array
from pr_models.solvers.dynamic.certify import first_proof, tightened
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.programmes.recovery import strategy_at
from pr_models.solvers.programmes.restricted import RestrictedProgramme
from pr_models.solvers.run import Outcome, Refuted

#: Scaled constraints that are passed by less than this in all are met.
_MET = 1e-11


def solve_lp(dynamic: DynamicProgramme) -> Outcome:
    """The relaxed optimum."""
    model, run = dynamic.model, dynamic.run
    restricted = RestrictedProgramme(dynamic)
    last, reached = None, None
    while True:
        formulation = complete(restricted.flows(), 1)
        if reached is not None:
            _loosen(formulation, reached)
        answer = restricted.solve(formulation)
        if answer.status != "optimal" or answer.point is None:
            if reached is not None or not model.couplings or run.over:
                break
            reached = _least_violation(dynamic, restricted)
            continue
        prices = dual_values(model, answer)
        reward = model.lagrangian(prices)
        last = formulation, answer.point, formulation.bias(answer, reward), prices
        value = formulation.programme.costs @ answer.point + formulation.programme.offset
        if not restricted.price(reward, last[2], abs(value)):
            break
    if last is None:
        return _unfinished(dynamic)
    formulation, point, bias, prices = last
    strategy = strategy_at(dynamic, formulation, point)
    chain = model.chain(strategy)
    proof = first_proof(dynamic, bias, prices)
    return Outcome(strategy, chain, tightened(dynamic, proof, model.objective.value(chain)))


def _least_violation(
    dynamic: DynamicProgramme, restricted: RestrictedProgramme
) -> dict[str, Array]:
    """Price in columns until the constraints are met, or prove that they cannot be.

    Returns by how much rounding still makes each block of rows be passed.
    """
    model = dynamic.model
    while True:
        elastic = restricted.flows()
        add_coupling(elastic, elastic=True)
        answer = restricted.solve(elastic)
        if answer.status != "optimal" or answer.point is None:
            return {}
        violation = -float(elastic.programme.costs @ answer.point)
        prices = dual_values(model, answer)
        reward = model.lagrangian(prices, 0.0)
        bias = elastic.bias(answer, reward)
        if violation <= 0 or not restricted.price(reward, bias, max(violation, _MET)):
            break
    if violation <= 0:
        return {}
    proof = tightened(dynamic, first_proof(dynamic, bias, prices, weight=0.0), 0.0)
    if proof.bound < 0:
        raise Refuted(proof)
    return _excesses(elastic, answer)


def _excesses(elastic: Formulation, answer: Answer) -> dict[str, Array]:
    programme, equality = elastic.programme, elastic.model.equalities
    excess = (programme["above"] - programme["below"]) @ answer.point
    return {"coupling": excess[~equality], "coupling_eq": excess[equality]}


def _loosen(formulation: Formulation, excesses: dict[str, Array]) -> None:
    """Move the bounds to where a point is known to be, with a little room if it is on them."""
    rows = formulation.programme.rows
    for name in excesses.keys() & rows.keys():
        reached = rows[name].bound + excesses[name]
        if not rows[name].equality:
            reached = np.maximum(rows[name].bound, reached + NEARLY_MET / 2 * np.abs(reached))
        rows[name] = replace(rows[name], bound=reached)


def _unfinished(dynamic: DynamicProgramme) -> Outcome:
    """The least change, with the bound that its bias gives."""
    model = dynamic.model
    strategy = dynamic.least_change()
    chain = model.chain(strategy)
    if not dynamic.run.over:
        raise NoStrategyError("HiGHS failed on this programme: try another method or route.")
    bias = model.objective.reward.bias(chain)[:-1]
    return Outcome(strategy, chain, first_proof(dynamic, bias, np.zeros(len(model.equalities))))
