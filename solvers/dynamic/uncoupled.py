"""Value iteration and policy iteration as whole methods: iterate, evaluate, prove."""

from __future__ import annotations

import numpy as np

from pr_models.numerics.arrays import Sparse, replace_rows
from pr_models.numerics.threads import both
from pr_models.solvers.dynamic.certify import first_proof, tightened
from pr_models.solvers.dynamic.iteration import DynamicProgramme, Iterate
from pr_models.solvers.run import Outcome
from pr_models.web.chain import Chain

#: At this gap the strategy is nearly final, so its PageRank is begun while the bias is finished.
_NEARLY = 1e-3


def solve_by_values(dynamic: DynamicProgramme) -> Outcome:
    model = dynamic.model
    found = dynamic.value_iteration(model.objective.reward, dynamic.run.gap)
    return _outcome(dynamic, found, model.chain(found.strategy))


def solve_by_policies(dynamic: DynamicProgramme) -> Outcome:
    model = dynamic.model
    gap = dynamic.run.gap
    reward = model.objective.reward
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


def _outcome(dynamic: DynamicProgramme, found: Iterate, chain: Chain) -> Outcome:
    model, links = dynamic.model, dynamic.model.surfer.graph.link_count
    value, proof = both(
        lambda: model.objective.value(chain),
        lambda: first_proof(dynamic, found.bias[:-1], np.zeros(0)),
        links,
    )
    strategy = _without_idle_changes(dynamic, found.strategy, chain)
    if strategy is not found.strategy:
        chain = model.chain(strategy, chain.rank)
    return Outcome(strategy, chain, tightened(dynamic, proof, value))


def _without_idle_changes(dynamic: DynamicProgramme, strategy: Sparse, chain: Chain) -> Sparse:
    """The strategy, with the present row on each page that no surfer visits."""
    pages = dynamic.model.action_sets.rules.page
    idle = chain.rank[pages] == 0
    if not np.any(idle):
        return strategy
    return replace_rows(strategy, dynamic.model.present, pages[idle & dynamic.may_stay])
