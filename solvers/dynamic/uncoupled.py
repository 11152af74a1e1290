"""Value iteration and policy iteration as complete methods: iterate, evaluate, prove."""

import numpy as np

from pr_models.numerics.arrays import replace_rows
from pr_models.numerics.threads import begin, both
from pr_models.solvers.dynamic.certify import first_proof, tightened
from pr_models.solvers.dynamic.iteration import DynamicProgramme, Iterate
from pr_models.solvers.run import Outcome
from pr_models.web.chain import Chain


def solve_by_values(dynamic: DynamicProgramme) -> Outcome:
    model = dynamic.model
    found = dynamic.value_iteration(model.objective.reward, dynamic.run.gap)
    chain = model.chain(found.strategy)
    return _outcome(dynamic, found, chain, model.objective.value(chain))


def solve_by_policies(dynamic: DynamicProgramme) -> Outcome:
    model = dynamic.model
    reward = model.objective.reward
    links = model.surfer.graph.link_count
    found, guess = both(
        lambda: dynamic.policy_iteration(reward, dynamic.run.gap, stage="policy iteration"),
        model.prepare_ranks,
        links,
    )
    chain = model.chain(found.strategy, guess)
    begin(lambda: chain.rank, links)
    return _outcome(dynamic, found, chain, found.least_value)


def _outcome(dynamic: DynamicProgramme, found: Iterate, chain: Chain, value: float) -> Outcome:
    model = dynamic.model
    proof = first_proof(dynamic, found.bias[:-1], np.zeros(0))
    strategy, pages = found.strategy, model.action_sets.rules.page
    if not chain.surfer.teleport[pages].all():
        # A page that no surfer visits keeps its present row.
        stays = (chain.rank[pages] == 0) & dynamic.may_stay
        strategy = replace_rows(strategy, model.present, pages[stays])
    if strategy is not found.strategy:
        chain = model.chain(strategy, chain.rank)
    return Outcome(strategy, chain, tightened(dynamic, proof, value))
