"""The bound for a few undirected edges at one page `h`, whose rank is to be raised.

Let `q` be the discounted chance of reaching `h`. With new edges to `j` pages `u`, and with the rank
per link `x = π_h / (d_h + j)`, the rank of `h` is exactly

    π_h = A + x d_h R + Σ_u ( x α_h α_u + δ_u (a_u + x d_h b_u − x α_h d_u) ).

Here `A` and `a_u` are the flows that reach `h` and `u` without passing `h`, and `R` and `b_u` the
returns to `h` and the visits to `u` after it, all in the present graph. Only
`δ_u = α_u (1 − S_u·q) / (d_u + 1)` depends on the other edges, and it falls with each of them. So
the best `j` terms bound the sum. Under any one strategy the right side is affine in `π_h`, with a
slope of at most `1 − 1 / longest`. So if it exceeds a level by `ε`, `π_h ≤ level + ε · longest`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pr_models.numerics.arrays import Array
from pr_models.solvers.certificates.trees.few_links import (
    FewLinksBound,
    Link,
    NodeBound,
    towards_root,
)

#: The function is piecewise linear, so the secant method reaches its root in fewer steps.
_SECANT_STEPS = 20


@dataclass(frozen=True, eq=False)
class OpenEdges:
    """The edges at a node, with an entry for each far end. Each number errs on the safe side."""

    value: float  # with no further edge
    root: "FewEdgesBound"
    made: Array
    allowed: Array
    diverted: Array  # δ

    def bounded(self, out: list[Link]) -> NodeBound:
        allowed, root = self.allowed.copy(), self.root
        allowed[[page for page, _ in out]] = False
        (reward,), surfer = root.new_links.reward, root.censored.surfer
        most = min(root.new_links.budget - len(self.made), allowed.sum())
        level, worth = self.value / reward, np.zeros(len(allowed))
        for more in range(most, 0, -1):
            level, excess = towards_root(partial(self._excess, allowed, more), level, _SECANT_STEPS)
            level += excess * surfer.longest
        if most > 0:
            worth[allowed] = root.terms(self.diverted, level, len(self.made) + most)[1][allowed]
        return NodeBound(reward * min(level, surfer.most_mass), worth, np.zeros(len(worth), int))

    def _excess(self, allowed: Array, more: int, level: float) -> float:
        """By how much the right side can exceed the level, with this many more edges."""
        present, terms = self.root.terms(self.diverted, level, len(self.made) + more)
        total = present + terms[self.made].sum() + np.partition(terms[allowed], -more)[-more:].sum()
        # What a term subtracts is at most its first part, so it is accurate relative to itself.
        return (1 + 4 * self.root.censored.rounding(self.root.censored.surfer.size)) * total - level


class FewEdgesBound(FewLinksBound):
    """Each link into the one target stands for an edge."""

    def open_links(self, links: list[Link]) -> OpenEdges:
        source, target = np.array(links, int).reshape(-1, 2).T
        _, _, rank, rank_error = self._chain_with(np.r_[source, target], np.r_[target, source])
        fundamental, error, _, _ = self._chain_with(source, target)
        reaching = self.core.steps @ fundamental[:, 0] / fundamental[0, 0] - 5 * error
        # An open edge also raises `q` by its page's own returns.
        returns = np.append(
            self._before_targets(fundamental, error)[1], np.ones_like(self._hitting)
        )
        returns[source] = 1
        diverted = (self._damping - np.append(reaching, self._hitting)) / (self._weight + returns)
        allowed = self._allowed[:, 0].copy()
        allowed[source] = False
        value = self.new_links.reward[0] * (rank[0] + 2 * rank_error)
        return OpenEdges(value, self, source, allowed, diverted)

    def terms(self, diverted: Array, level: float, edges: int) -> tuple[float, Array]:
        """`A + x d_h R`, and the term of each far end, if `h` has this rank."""
        outside, pages, alone = self.censored.outside, self.core.pages, self.censored.of_targets
        per_link = level / (self._weight[0] + edges)
        on_present, on_edge = per_link * self._weight[0], per_link * self._damping[0]
        visits = np.append(outside.direct[pages], self._direct)
        visits += on_present * np.append(outside.feedback[0, pages], self._feedback[0])
        terms = on_edge * self._damping + diverted * np.maximum(visits - on_edge * self._weight, 0)
        returning = on_present * (alone.steps[0, 0] + alone.steps_error)
        return alone.entering[0] + alone.entering_error + returning, terms
