"""Value iteration and policy iteration as whole methods: iterate, evaluate, prove."""

from __future__ import annotations

import numpy as np

from pr_models.chain import Chain
from pr_models.linear import both
from pr_models.solvers.certify import first_proof, tightened
from pr_models.solvers.discrete import without_idle_changes
from pr_models.solvers.dynamic import Dynamic, Iterate
from pr_models.solvers.run import Outcome

#: At this gap the strategy is nearly final, so its PageRank is begun while the bias is finished.
_NEARLY = 1e-3


def solve_by_values(dynamic: Dynamic) -> Outcome:
    model = dynamic.model
    found = dynamic.value_iteration(model.objective.reward, dynamic.run.gap)
    return _outcome(dynamic, found, model.chain(found.strategy))


def solve_by_policies(dynamic: Dynamic) -> Outcome:
    model, gap, reward = dynamic.model, dynamic.run.gap, dynamic.model.objective.reward
    links = model.surfer.graph.link_count
    early, guess = both(
        lambda: dynamic.policy_iteration(reward, max(gap, _NEARLY), stage="policy iteration"),
        lambda: model.surfer.present.rank,
        links,
    )
    chain = model.chain(early.strategy, guess)
    found, guess = both(
        lambda: dynamic.policy_iteration(reward, gap, early.bias, stage="policy iteration"),
        lambda: chain.rank,
        links,
    )
    same = all(
        np.array_equal(getattr(found.strategy, k), getattr(early.strategy, k))
        for k in ("indptr", "indices", "data")
    )
    return _outcome(dynamic, found, chain if same else model.chain(found.strategy, guess))


def _outcome(dynamic: Dynamic, found: Iterate, chain: Chain) -> Outcome:
    model, links = dynamic.model, dynamic.model.surfer.graph.link_count
    value, proof = both(
        lambda: model.objective.value(chain),
        lambda: first_proof(dynamic, found.bias[:-1], np.zeros(0)),
        links,
    )
    strategy = without_idle_changes(dynamic, found.strategy, chain)
    chain = chain if strategy is found.strategy else model.chain(strategy, chain.rank)
    return Outcome(strategy, chain, tightened(dynamic, proof, value))
