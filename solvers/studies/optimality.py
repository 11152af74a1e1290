"""Why a strategy is optimal: the first-order condition, and the master page.

Let `r` be the Lagrangian's reward, `v` the strategy's value function for it (the mean reward before
teleportation, Definition 4), and `q_ij = r_ij + v_j` a link's score. The gradient in `P` is `π_i
q_ij` (Proposition 12). So no page may have an admissible transition row with a higher mean score
than its own (Theorem 6). The problem is convex in the occupation measure, so that suffices.

If rewards depend only on the page and nothing couples the pages, all of them order their targets
alike, by `v`. The first target is the *master page*, and a discrete link is required or harmful as
its score is above or below its page's mean (Proposition 10 and Theorem 5).
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pr_models.compiled.actions.action_sets import NO_LIMITS
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.compiled.bellman import Bellman
from pr_models.compiled.functionals.rewards import Reward
from pr_models.display.formatting import columns, printable
from pr_models.errors import InputError
from pr_models.numerics.arrays import Array, dot, sample
from pr_models.problems.problem import model_of, sense_of
from pr_models.results.solution import Solution, chain_of, strategy_of
from pr_models.solvers.certificates.bound import certified_model
from pr_models.web.sets import Pages, page_mask

#: An advantage within this fraction of the largest score is a tie.
_TIE = 1e-9
#: The summary counts verdicts only up to this many candidate links, as it must list them all.
_COUNTED_LINKS = 1_000_000


class LinkVerdict(NamedTuple):
    """The `verdict` on a link from `source` to `target`: "required", "indifferent" or "harmful".

    `advantage` is how far the link's score is above the mean score of its page's row. `present`
    says whether the solution has the link.
    """

    source: str
    target: str
    verdict: str
    advantage: float
    present: bool


@dataclass(frozen=True, eq=False, repr=False)
class Optimality:
    """The result of `why`.

    Attributes:
        order: the pages' names, best to link to first.
        bias: `v`, the value function of the Lagrangian, in the order of `graph.names`.
        master_page: the page that every controlled page should link to if it may; None where
            rewards on links or coupling make that depend on the page.
        caveats: the assumptions of the master-page theorem that fail here.
        first_order_gain: the most that any admissible change gains to first order, plus each
            constraint's slack times its multiplier. It is 0 at the relaxed optimum.
    """

    order: Array
    bias: Array
    master_page: str | None
    caveats: tuple[str, ...]
    first_order_gain: float
    _solution: Solution
    _reward: Reward
    _scores: Array  # the extended bias of the maximisation
    _means: Array  # of each page's row
    _unit: float  # from scores to the units of `bias`

    def links(self, pages: Pages = "all") -> list[LinkVerdict]:
        """The optional links of these pages: must an optimal strategy have them, or not?"""
        solution = self._solution
        graph = solution.problem.graph
        action_sets = model_of(solution.problem).action_sets
        wanted = page_mask(graph, pages)[action_sets.rules.page] & action_sets.rules.discrete
        action_sets = action_sets.restricted(wanted).expanded()
        source = action_sets.entries.source
        target = action_sets.entries.target
        role = action_sets.entries.role
        scores = self._reward.on_links(source, target) + self._scores[target]
        advantage = scores - self._means[source]
        tie = _TIE * np.abs(self._scores).max()
        side = np.where(np.abs(advantage) > tie, np.sign(advantage), 0)
        # With no obligatory link the mean is the best score, so a lone best link is needed.
        no_obligatory = action_sets.per_page(role == OBLIGATORY) == 0
        alone = no_obligatory & (action_sets.per_page(side >= 0) == 1)
        side[alone[action_sets.owner] & (side == 0)] = 1
        side[_clicks(solution)[source] == 0] = 0
        verdicts = np.select([side > 0, side < 0], ["required", "harmful"], "indifferent")
        present = sample(strategy_of(solution), source, target) > 0
        names = np.append(graph.names, "")  # the jump has none
        table = names[source], names[target], verdicts, self._unit * advantage, present
        shown = (role == NEW) | (role == REMOVABLE)
        return list(map(LinkVerdict, *(column[shown].tolist() for column in table)))

    def __repr__(self) -> str:
        graph = self._solution.problem.graph
        action_sets = model_of(self._solution.problem).action_sets
        rows = [(name, float(self.bias[graph.index(name)])) for name in self.order[:5]]
        master = f"master page: {self.master_page}"
        if self.master_page is None:
            master = "there is no master page"
        lines = [printable(master), *columns([("best pages to link to", "value function"), *rows])]
        if action_sets.rules.discrete.any() and action_sets.candidates <= _COUNTED_LINKS:
            counts = Counter(link.verdict for link in self.links())
            kinds = (f"{counts[kind]:,} {kind}" for kind in ("required", "indifferent", "harmful"))
            lines.append(f"optional links: {', '.join(kinds)}")
        lines.append(f"the best change gains {self.first_order_gain:.2g} to first order")
        return "\n".join([*lines, *(f"caveat: {caveat}" for caveat in self.caveats)])


def why(solution: Solution) -> Optimality:
    """Why a solution is optimal: the best pages to link to, and which links must be there.

    Example:
        >>> reason = pr.why(pr.solve(pr.instances.load("nine-pages")))
        >>> reason.master_page
        '1'
    """
    if not isinstance(solution, Solution):
        raise InputError(
            f"why takes what solve returns, and this is a {type(solution).__name__}. For an MDP, "
            "the action values say why: see solution.q, or solution.named.q[state, action]."
        )
    problem = solution.problem
    chain = chain_of(solution)
    certificate = solution.certificate
    model = certified_model(model_of(problem), certificate)
    pages = model.action_sets.rules.page
    local = model.action_sets.local
    reward = model.lagrangian(certificate.prices)
    scores = reward.bias(chain)
    means = reward.mean_scores(strategy_of(solution), scores)
    charges = certificate.row_prices @ local.matrix
    best = Bellman(model.action_sets, reward).best(scores, 0.0, charges).value
    best = best + np.bincount(local.owner, certificate.row_prices * local.bound, len(pages))
    excesses = [item.excess.values(chain) for item in model_of(problem).couplings]
    slack = -dot(certificate.prices, np.concatenate([[], *excesses]))
    gain = max(dot(_clicks(solution)[pages], best - means[pages]) + slack, 0.0)
    order = problem.graph.names[np.argsort(-scores[:-1], kind="stable")]
    decisive, lesser = _caveats(solution, reward)
    master = None if decisive else str(order[0])
    unit = model.compiler.bias_unit(problem.objective)
    bias = sense_of(problem) * unit * scores[:-1]
    caveats = (*decisive, *lesser)
    return Optimality(order, bias, master, caveats, gain, solution, reward, scores, means, unit)


def _clicks(solution: Solution) -> Array:
    """How often each page's links are followed."""
    chain = chain_of(solution)
    return chain.surfer.dampings * chain.rank


def _caveats(solution: Solution, reward: Reward) -> tuple[list[str], list[str]]:
    """Those that rule a master page out, and those that only qualify the verdicts."""
    action_sets = model_of(solution.problem).action_sets
    rules = action_sets.rules
    pages = rules.page
    on_links = any(a[pages].any() and np.ptp(b) > 0 for a, b in reward.blocks)
    on_links |= reward.pairs is not None and reward.pairs[pages].nnz > 0
    limited = (rules.limits != NO_LIMITS).any() or action_sets.inequalities
    may_be_emptied = (action_sets.entries.role == JUMP) & rules.discrete[action_sets.owner]
    decisive = []
    if on_links:
        decisive.append("rewards depend on links, so each page has its own order")
    if any(solution.certificate.prices):
        decisive.append("constraints couple the pages, so verdicts hold at their multipliers")
    lesser = []
    if limited:
        lesser.append("limits on a page's links can keep a required link out, or a harmful one in")
    if may_be_emptied.any():
        lesser.append(
            "a page with no obligatory link may be left empty only if a jump ties with its "
            "best link"
        )
    if (_clicks(solution)[pages] == 0).any():
        lesser.append(
            "no surfer reaches or leaves some controlled pages, so their links do not matter"
        )
    if model_of(solution.problem).teleport is not None:
        lesser.append("verdicts hold at the teleportation vector that was chosen")
    if model_of(solution.problem).objective.ratios:
        lesser.append("scores are those of the numerator less the ratio times the denominator")
    if solution.status != "optimal":
        lesser.append("this describes a strategy that is not proved optimal")
    return decisive, lesser
