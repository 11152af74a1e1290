"""The LP in the occupation measure (Proposition 11 of the paper, with a linear utility).

HiGHS solves it by column generation, which ends when no column has a positive reduced cost. The
duals of the balance equations are a bias, and with the multipliers of the coupling constraints they
certify the bound. If the first columns admit no feasible point, phase 1 minimises the violation.
"""

from dataclasses import replace

import numpy as np

from pr_models.compiled.model import SOLVER_FEASIBILITY
from pr_models.errors import NoStrategyError
from pr_models.formulations.coupling import add_coupling, complete, dual_values
from pr_models.formulations.large.reduced import ReducedFormulation
from pr_models.numerics.arrays import Array
from pr_models.solvers.dynamic.certify import first_proof, tightened, try_to_refute
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.programmes.recovery import strategy_at
from pr_models.solvers.programmes.restricted import RestrictedProgramme
from pr_models.solvers.run import Outcome

#: In phase 1, a total violation of the scaled constraints below this counts as none.
_NO_VIOLATION = 1e-11


def solve_lp(dynamic: DynamicProgramme) -> Outcome:
    """The relaxed optimum."""
    model, run = dynamic.model, dynamic.run
    restricted = RestrictedProgramme(dynamic)
    last, excesses = None, None
    while True:
        formulation = restricted.flows()
        complete(formulation, 1)
        _loosen(formulation, excesses or {})
        answer = restricted.solve(formulation)
        if answer.status != "optimal" or answer.point is None:
            if excesses is not None or not model.couplings or run.over:
                break
            excesses = _phase_one(dynamic, restricted)
            continue
        duals = dual_values(model, answer)
        reward = model.lagrangian(duals)
        bias = formulation.bias(answer, reward)
        last = formulation, answer.point, bias, duals
        value = formulation.programme.costs @ answer.point + formulation.programme.offset
        if not restricted.price(reward, bias, abs(value)):
            break
    if last is None:
        run.check()
        raise NoStrategyError("HiGHS failed on this programme: try another method or route.")
    formulation, point, bias, duals = last
    strategy = strategy_at(dynamic, formulation, point)
    chain = model.chain(strategy)
    proof = first_proof(dynamic, bias, duals)
    return Outcome(strategy, chain, tightened(dynamic, proof, model.objective.value(chain)))


def _phase_one(dynamic: DynamicProgramme, restricted: RestrictedProgramme) -> dict[str, Array]:
    """Generate columns until the constraints are met, or prove that they cannot be.

    Returns the violations that rounding leaves, for each block of constraints.
    """
    model = dynamic.model
    while True:
        elastic = restricted.flows()
        add_coupling(elastic, elastic=True)
        programme, answer = elastic.programme, restricted.solve(elastic)
        if answer.status != "optimal" or answer.point is None:
            return {}
        violation = -float(programme.costs @ answer.point)
        if violation <= 0:
            return {}
        duals = dual_values(model, answer)
        reward = model.lagrangian(duals, 0.0)
        bias = elastic.bias(answer, reward)
        if not restricted.price(reward, bias, max(violation, _NO_VIOLATION)):
            try_to_refute(dynamic, bias, duals)
            excess = (programme["above"] - programme["below"]) @ answer.point
            return {"coupling": excess[~model.equalities], "coupling_eq": excess[model.equalities]}


def _loosen(formulation: ReducedFormulation, excesses: dict[str, Array]) -> None:
    """Relax the right-hand sides to admit the point of phase 1, with a margin on inequalities."""
    rows = formulation.programme.rows
    for name in excesses.keys() & rows.keys():
        reached = rows[name].bound + excesses[name]
        if not rows[name].equality:
            reached = np.maximum(
                rows[name].bound, reached + SOLVER_FEASIBILITY / 2 * np.abs(reached)
            )
        rows[name] = replace(rows[name], bound=reached)
