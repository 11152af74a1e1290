"""Value iteration and policy iteration as whole methods: iterate, evaluate, prove."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pr_models.linear import both
from pr_models.rewards import Reward
from pr_models.solvers.certify import first_proof, tightened
from pr_models.solvers.discrete import without_idle_changes
from pr_models.solvers.dynamic import Dynamic, Iterate
from pr_models.solvers.run import Outcome


def solve_by_values(dynamic: Dynamic) -> Outcome:
    return _solve(dynamic, dynamic.value_iteration)


def solve_by_policies(dynamic: Dynamic) -> Outcome:
    return _solve(dynamic, dynamic.policy_iteration)


def _solve(dynamic: Dynamic, iteration: Callable[[Reward, float], Iterate]) -> Outcome:
    model = dynamic.model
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
