"""Purification: a discrete optimum from the relaxed LP, if all constraints are local (Theorem 2).

By Theorem 1 and Propositions 3 and 4, each vertex of a page's polytope is a discrete action. Let
`v` be the bias of the relaxed strategy. Each of its transition rows is a convex combination of
vertices, so the best vertex for `v` scores at least as much. Taking that on every page is a step of
policy improvement, and loses nothing. The LP's solution need not be basic.
"""

from dataclasses import replace

from pr_models.compiled.bellman import Bellman
from pr_models.numerics.arrays import Sparse, replace_rows
from pr_models.solvers.certificates.bound import certified_model
from pr_models.solvers.dynamic.iteration import TIE, DynamicProgramme
from pr_models.solvers.run import Outcome
from pr_models.web.chain import Chain


def purified(dynamic: DynamicProgramme, outcome: Outcome) -> Outcome:
    """The outcome of an LP with no coupling constraint, with discrete links."""
    if dynamic.run.over and outcome.strategy is dynamic.least_change:
        return outcome
    strategy = discrete_strategy(dynamic, outcome.strategy, outcome.chain)
    return replace(
        outcome, strategy=strategy, chain=dynamic.model.chain(strategy, outcome.chain.rank)
    )


def discrete_strategy(dynamic: DynamicProgramme, strategy: Sparse, chain: Chain) -> Sparse:
    """A discrete strategy that is as good, in which no page changes for a mere tie."""
    model, reward = dynamic.model, dynamic.model.objective.reward
    pages = model.action_sets.rules.page
    bias = reward.bias(chain)
    tie = TIE * min(dynamic.run.gap, 1e-8) * abs(reward.value(chain))
    best = dynamic.greedy(Bellman(model.action_sets, reward), bias, tie).strategy
    difference = strategy - model.present
    gain = reward.mean_scores(difference, bias)[pages]
    strategy = replace_rows(strategy, model.present, pages[dynamic.may_stay & (gain <= tie)])
    return replace_rows(strategy, best, pages[model.action_sets.rules.discrete])


def rounded_at_duals(dynamic: DynamicProgramme, relaxed: Outcome) -> Sparse:
    """Under coupling, the same step for the Lagrangian. It may violate constraints slightly."""
    model, certificate = dynamic.model, relaxed.proof.certificate
    linear = certified_model(model, certificate)
    bellman = Bellman(linear.action_sets, linear.lagrangian(certificate.prices))
    best = DynamicProgramme(linear, dynamic.run).greedy(bellman, model.extend(certificate.bias))
    pages = model.action_sets.rules.page[model.inspect(relaxed.strategy).fractional()]
    return replace_rows(relaxed.strategy, best.strategy, pages)
