"""Value iteration and policy iteration as complete methods: iterate, evaluate, prove."""

from functools import partial

import numpy as np

from pr_models.numerics.arrays import replace_rows
from pr_models.numerics.threads import begin, both
from pr_models.solvers.dynamic.iteration import DynamicProgramme, Iterate
from pr_models.solvers.run import Outcome
from pr_models.web.chain import Chain


def solve_by_values(dynamic: DynamicProgramme) -> Outcome:
    model = dynamic.model
    found = dynamic.value_iteration(model.objective.reward, dynamic.run.gap)
    chain = model.chain(found.strategy)
    return _outcome(dynamic, found, chain, model.objective.value(chain))


def solve_by_policies(dynamic: DynamicProgramme) -> Outcome:
    model, gap = dynamic.model, dynamic.run.gap
    reward, links = model.objective.reward, model.surfer.graph.link_count
    iterate = partial(dynamic.policy_iteration, reward, gap, stage="policy iteration")
    found, guess = both(iterate, model.prepare_ranks, links)
    chain = model.chain(found.strategy, guess)
    begin(lambda: chain.rank, links)
    return _outcome(dynamic, found, chain, found.centre + found.interval[0])


def _outcome(dynamic: DynamicProgramme, found: Iterate, chain: Chain, value: float) -> Outcome:
    """`value` is at most that of the strategy."""
    model = dynamic.model
    proof = dynamic.proof(found.bias[:-1], np.zeros(0))
    strategy, pages = found.strategy, model.action_sets.rules.page
    if not chain.surfer.teleport[pages].all():
        # A page that no surfer visits keeps its present row.
        stays = (chain.rank[pages] == 0) & dynamic.may_stay
        strategy = replace_rows(strategy, model.present, pages[stays])
        chain = model.chain(strategy, chain.rank) if stays.any() else chain
    return Outcome(strategy, chain, dynamic.tightened(proof, value))
