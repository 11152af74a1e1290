"""Why a strategy is optimal, in the paper's terms.

With the constraints priced into the reward, let `v` be the strategy's mean reward before
teleportation, and `q_ij = r_ij + v_j` a link's score. The gradient of the Lagrangian in `P` is
`π_i q_ij`, so the first-order condition says that no page has an admissible row with a higher mean
score than its own. In the occupation measure the problem is convex, so this is also sufficient.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pr_models.arrays import Array, dot, sample
from pr_models.bellman import Bellman
from pr_models.kernels.greedy import JUMP, NEW, OBLIGATORY, REMOVABLE, UNLIMITED
from pr_models.linearisation import linearised
from pr_models.report.text import columns, printable
from pr_models.rewards import Reward
from pr_models.sets import Pages, page_mask
from pr_models.solution import Solution

_TIE = 1e-9
_COUNTED_LINKS = 1_000_000


class LinkVerdict(NamedTuple):
    """`advantage` is how far the link's score is above the mean score of its page's row."""

    source: str
    target: str
    verdict: str  # "required", "indifferent" or "harmful"
    advantage: float
    present: bool  # in the solution


@dataclass(frozen=True, eq=False, repr=False)
class Optimality:
    """The result of `why`.

    Attributes:
        order: the pages' names, best to link to first.
        bias: `v`, with the constraints priced in, in the order of `graph.names`.
        master_page: the page that every controlled page should link to if it may; None where
            rewards on links or coupling make that depend on the page.
        caveats: the assumptions of the master-page theorem that fail here.
        first_order_gain: the most that any admissible change gains to first order, with the slack
            of priced constraints counted in. It is 0 at the relaxed optimum.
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

    def links(self, pages: Pages = "all") -> list[LinkVerdict]:
        """The facultative links of these pages: must an optimal strategy have them, or not?"""
        solution, graph = self._solution, self._solution.problem.graph
        choices = solution.problem._model.choices
        wanted = page_mask(graph, pages)[choices.rules.page] & choices.rules.discrete
        choices = choices.restricted(wanted).expanded()
        source, target, role = choices.entries.source, choices.entries.target, choices.entries.role
        advantage = (
            self._reward.on_links(source, target) + self._scores[target] - self._means[source]
        )
        tie = _TIE * np.abs(self._scores).max()
        side = np.sign(advantage) * (np.abs(advantage) > tie)
        # With no obligatory link the mean is the best score, so a lone best link is needed.
        alone = (choices.per_page(role == OBLIGATORY) == 0) & (choices.per_page(side >= 0) == 1)
        side[alone[choices.owner] & (side == 0)] = 1
        side[solution.rank[source] == 0] = 0
        verdicts = np.array(["harmful", "indifferent", "required"], object)[side.astype(int) + 1]
        present = sample(solution._strategy, source, target) > 0
        table = (
            graph.names[source],
            np.append(graph.names, "")[target],
            verdicts,
            advantage,
            present,
        )
        shown = (role == NEW) | (role == REMOVABLE)
        return list(map(LinkVerdict, *(column[shown].tolist() for column in table)))

    def __repr__(self) -> str:
        graph, choices = self._solution.problem.graph, self._solution.problem._model.choices
        rows = [(name, float(self.bias[graph.index(name)])) for name in self.order[:5]]
        master = (
            "there is no master page"
            if self.master_page is None
            else f"master page: {self.master_page}"
        )
        lines = [printable(master), *columns([("best pages to link to", "mean reward"), *rows])]
        if choices.rules.discrete.any() and choices.candidates <= _COUNTED_LINKS:
            counts = Counter(link.verdict for link in self.links())
            kinds = (f"{counts[kind]:,} {kind}" for kind in ("required", "indifferent", "harmful"))
            lines.append(f"facultative links: {', '.join(kinds)}")
        lines.append(f"the best change gains {self.first_order_gain:.2g} to first order")
        return "\n".join([*lines, *(f"caveat: {caveat}" for caveat in self.caveats)])


def why(solution: Solution) -> Optimality:
    """The order of pages, the master page, the verdict on each link, and the first-order test."""
    problem, chain, certificate = solution.problem, solution._chain, solution.certificate
    model, alpha = problem._model, problem.damping
    model = linearised(model, certificate.tangents) if model.curved else model
    pages, local = model.choices.rules.page, model.choices.local
    reward = model.lagrangian(certificate.prices)
    scores = reward.bias(chain)
    means = reward.of_rows(solution._strategy) + (solution._strategy @ scores)[:-1]
    charges = certificate.row_prices @ local.matrix
    best = Bellman(model.choices, reward).best(scores, 0.0, charges).value
    best = best + np.bincount(local.owner, certificate.row_prices * local.bound, len(pages))
    slack = sum(result.price * result.slack for result in solution.constraints.values())
    gain = alpha * dot(chain.rank[pages], best - means[pages]) + slack
    order = problem.graph.names[np.argsort(-scores[:-1], kind="stable")]
    decisive, lesser = _caveats(solution, reward)
    master = None if decisive else str(order[0])
    bias, caveats = problem._sense * scores[:-1], (*decisive, *lesser)
    return Optimality(order, bias, master, caveats, max(gain, 0.0), solution, reward, scores, means)


def _caveats(solution: Solution, reward: Reward) -> tuple[list[str], list[str]]:
    """Those that rule a master page out, and those that only qualify the verdicts."""
    choices = solution.problem._model.choices
    pages, rules = choices.rules.page, choices.rules
    on_links = any(a[pages].any() and np.ptp(b) > 0 for a, b in reward.blocks)
    on_links |= reward.pairs is not None and reward.pairs[pages].nnz > 0
    limited = (rules.limits != [0, UNLIMITED, UNLIMITED, UNLIMITED]).any() or choices.inequalities
    may_jump = choices.entries.role == JUMP
    decisive = {
        "rewards depend on links, so each page has its own order": on_links,
        "constraints couple the pages, so verdicts hold at their prices": any(
            solution.certificate.prices
        ),
    }
    lesser = {
        "limits on a page's links can keep a required link out, or a harmful one in": limited,
        "a page with no obligatory link may be left empty only if a jump ties with its best link": (
            may_jump & rules.discrete[choices.owner]
        ).any(),
        "no surfer reaches some controlled pages, so their links do not matter": (
            solution.rank[pages] == 0
        ).any(),
        "this describes a strategy that is not proved optimal": solution.status != "optimal",
    }
    return [text for text in decisive if decisive[text]], [text for text in lesser if lesser[text]]
