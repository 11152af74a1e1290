"""Choose a method, run it, and check what it returns."""

from __future__ import annotations

import math
import time

import numpy as np

from pr_models.errors import InfeasibleError, InputError, number, one_of
from pr_models.linear import both
from pr_models.model import Model
from pr_models.problem import Problem
from pr_models.solution import Solution
from pr_models.solvers.certify import first_proof, tightened
from pr_models.solvers.conclude import conclude
from pr_models.solvers.discrete import without_idle_changes
from pr_models.solvers.dynamic import Dynamic
from pr_models.solvers.lp import solve_lp
from pr_models.solvers.routes import ROUTES
from pr_models.solvers.run import Outcome, Refuted, Run

METHODS = ("auto", "lp", "value-iteration", "policy-iteration")


def solve(
    problem: Problem,
    method: str = "auto",
    via: str = "highspy",
    relax: bool = False,
    time_limit: float | None = None,
    gap: float | None = None,
) -> Solution:
    """Find the best strategy, with a proof of how good it is."""
    model = problem._model
    one_of("method", method, METHODS)
    run = Run(1e-8 if gap is None else number("gap", gap, 0, 1), one_of("route", via, ROUTES))
    if time_limit is not None:
        run.deadline = time.monotonic() + number("time_limit", time_limit, 0, math.inf)
    if method == "auto":
        method = "lp" if model.requirements or via != "highspy" else "policy-iteration"
    if model.requirements and (method != "lp" or (model.discrete and not relax)):
        raise InputError("coupling constraints need the method lp, and relax with a links control.")
    dynamic = Dynamic(model, run)
    try:
        outcome = solve_lp(dynamic) if method == "lp" else _iterate(dynamic, method)
    except Refuted as refuted:
        assert refuted.proof is not None
        raise InfeasibleError(
            "no strategy meets the constraints.", certificate=refuted.proof.certificate
        ) from None
    return conclude(problem, outcome, run, method, relax)


def _iterate(dynamic: Dynamic, method: str) -> Outcome:
    model: Model = dynamic.model
    iteration = dynamic.value_iteration if method == "value-iteration" else dynamic.policy_iteration
    links = model.surfer.graph.link_count
    found, guess = both(
        lambda: iteration(model.objective.reward, dynamic.run.gap),
        lambda: model.surfer.present.rank,
        links,
    )
    chain = model.chain(found.strategy, guess)
    value, proof = both(
        lambda: model.objective.value(chain),
        lambda: first_proof(dynamic, found.bias[:-1], np.zeros(0)),
        links,
    )
    strategy = without_idle_changes(dynamic, found.strategy, chain)
    chain = chain if strategy is found.strategy else model.chain(strategy, chain.rank)
    return Outcome(strategy, chain, tightened(dynamic, proof, value))
