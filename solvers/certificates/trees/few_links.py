"""The bound for a few new links, at a node where some are fixed in and some are excluded.

Measure from the graph with the links that are in. A further link `e = (i, t)` with the flow `φ_e`
changes the rank of the target `s` by exactly `φ_e M_es`, where `M_es = α (G_ts − S_i·G_·s)`.

New links only end walks at a target sooner, so a page can gain rank only through the targets. If
they gain `δ`, and the page of weight `d` gets `j` links, then on each of them

    φ ≤ (π_i + δ·b_i) / (d + j W_i),

where `b_si` counts the visits to `i` from the target `s` before the next target, and `W_i` those
from `i` itself. Let `D` be the sum of the gains of the targets. The total of the best links is
convex in `δ`, so it is largest if all of `D` goes to one target. That bounds `D` by a function of
itself, and then the objective.

A few undirected edges at one page `h`, whose rank is to be raised, have a bound of their own.
Let `q` be the discounted chance of reaching `h`. With new edges to `j` pages `u`, and with the rank
per link `x = π_h / (d_h + j)`, the rank of `h` is exactly

    π_h = A + x d_h R + Σ_u ( x α_h α_u + δ_u (a_u + x d_h b_u − x α_h d_u) ).

Here `A` and `a_u` are the flows that reach `h` and `u` without passing `h`, and `R` and `b_u` the
returns to `h` and the visits to `u` after it, all in the present graph. Only
`δ_u = α_u (1 − S_u·q) / (d_u + 1)` depends on the other edges, and it falls with each of them. So
the best `j` terms bound the sum. Under any one strategy the right side is affine in `π_h`, with a
slope of at most `1 − 1 / longest`. So if it exceeds a level by `ε`, `π_h ≤ level + ε · longest`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pr_models.compiled.model import Model
from pr_models.errors import VerificationError
from pr_models.numerics.arrays import Array
from pr_models.results.certificate import SplitLink, Watch
from pr_models.solvers.certificates.trees.core import CensoredChain, Core, norm
from pr_models.solvers.certificates.trees.new_links import NewLinks
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: A place among the pages of the core, and one among the targets.
Link = tuple[int, int]

#: Each page of the core costs the checker a linear solve, and each leaf a product of that size.
MAX_CORE = 400
#: Steps of the secant method towards the least `D` that bounds itself.
_SECANT_STEPS = 3
#: For edges the function is piecewise linear, so the method reaches its root within this many.
_EDGE_STEPS = 20


class NodeBound(NamedTuple):
    bound: float
    worth: Array  # for each page, what its best link adds to the bound
    best_target: Array


@dataclass(frozen=True, eq=False)
class OpenLinks:
    """The links that are left, with a row for each page. Each number errs on the safe side."""

    value: float  # with no further link
    left: int
    rank: Array
    feedback: Array  # b, with a row for each target
    denominators: Array  # d + j W, for j = 1, 2, …
    room: Array
    allowed: Array
    gain: Array  # of the objective, for a unit of flow
    spread: Array  # of the targets that gain
    most_mass: float  # no sum of ranks is larger

    def bounded(self, out: list[Link]) -> NodeBound:
        allowed = self.allowed.copy()
        allowed[tuple(np.array(out, int).reshape(-1, 2).T)] = False
        gain = np.where(allowed, np.maximum(self.gain, 0), 0)
        if self.left == 0:
            return NodeBound(self.value, np.zeros(len(gain)), gain.argmax(axis=1))
        total = self._largest_total(self._marginals(np.where(allowed, self.spread, 0)))
        marginals = self._marginals(gain)
        ranks = self.rank + total * self.feedback
        sums = _best_sums(ranks, marginals, self.left)
        worth = ranks[sums.argmax()] * marginals[:, 0]
        return NodeBound(self.value + float(sums.max()), worth, gain.argmax(axis=1))

    def _marginals(self, effects: Array) -> Array:
        """What a page's best link adds for a unit of rank, what the second adds to that, …"""
        count = self.denominators.shape[1]
        totals = np.cumsum(-np.sort(-effects, axis=1)[:, :count], axis=1) / self.denominators
        totals = np.where(np.arange(count) < self.room[:, None], totals, 0)
        return np.diff(np.maximum.accumulate(totals, axis=1), axis=1, prepend=0)

    def _largest_total(self, marginals: Array) -> float:
        """`D ≤ f(D)`, where `f` rises no faster than `steepest`."""
        steepest = _best_sums(self.feedback, marginals, self.left).max()
        if not steepest < 1:
            return self.most_mass

        def excess(total: float) -> float:
            ranks = self.rank + total * self.feedback
            return float(_best_sums(ranks, marginals, self.left).max()) - total

        total, remainder = towards_root(excess, 0.0, _SECANT_STEPS)
        return min(total + remainder / (1 - steepest), self.most_mass)


class FewLinksBound:
    """Pages of the core are known exactly at each node, and the `listed` ones from the root.

    The other pages are covered by dummy pages that dominate them in every respect.
    """

    def __init__(self, censored: CensoredChain, core: Core, listed: Array) -> None:
        self.censored = censored
        self.new_links = new_links = censored.new_links
        self.core = core
        self.pages = np.concatenate([core.pages, listed])
        self._places = {page: place for place, page in enumerate(core.pages.tolist())}
        outside, budget = censored.outside, new_links.budget
        rest = np.asarray(new_links.allowed.any(axis=1))
        rest[self.pages] = False
        dampings = censored.surfer.dampings
        most_damping = dampings[rest].max(initial=0)
        share = dampings[rest] / (most_damping or 1) / (new_links.weight[rest] + 1)

        def with_rest(values: Array, most: ArrayLike) -> Array:
            return np.concatenate([values, np.broadcast_to(most, (budget, *values.shape[1:]))])

        most_direct = (share * outside.direct[rest]).max(initial=0)
        self._direct = with_rest(outside.direct[listed], most_direct)
        most_feedback = (share * outside.feedback[:, rest]).max(axis=1, initial=0)
        self._feedback = with_rest(outside.feedback[:, listed].T, most_feedback).T
        self._hitting = with_rest(outside.hitting[listed], 0.0)
        self._damping = with_rest(dampings[self.pages], most_damping)
        self._weight = with_rest(new_links.weight[self.pages], 0.0)
        self._room = with_rest(new_links.room[self.pages], 1)
        allowed = new_links.allowed
        self._allowed = with_rest(allowed[self.pages], allowed[rest].any(axis=0))

    @classmethod
    def stored(cls, model: Model, fundamental: FundamentalMatrix, watch: Watch) -> FewLinksBound:
        new_links = NewLinks.of(model)
        if new_links is None or len(watch.core) > MAX_CORE:
            raise VerificationError("is of a kind that this problem cannot have.")
        pages = np.concatenate([watch.core, watch.listed, new_links.targets])
        if (pages >= model.surfer.size).any() or len(np.unique(pages)) < len(pages):
            raise VerificationError("lists a page twice, or an unknown one.")
        censored = CensoredChain(new_links, fundamental)
        return cls(censored, censored.core(watch.core), watch.listed)

    def bound(self, splits: Sequence[tuple[SplitLink, bool]]) -> float:
        """Where each of these links is in, or out."""
        links: list[Link] = []
        out: list[Link] = []
        targets = len(self.new_links.targets)
        for split, is_in in splits:
            source, target = self._places.get(split.source, -1), self._places.get(split.target, -1)
            link = source, target
            is_known = source >= 0 and 0 <= target < targets and self._allowed[link]
            if not is_known or link in links or len(links) >= self.new_links.budget:
                raise VerificationError("follows a split on a link that is not open.")
            (links if is_in else out).append(link)
        return float(self.open_links(links).bounded(out).bound)

    def open_links(self, links: list[Link]) -> Any:
        """With these links in: something that has a `value`, and can be `bounded`."""
        new_links = self.new_links
        count, size = len(new_links.targets), len(self.core.pages)
        alpha = self._damping[:size, None, None]
        source, target = np.array(links, int).reshape(-1, 2).T
        added = np.bincount(source, minlength=len(self._room))
        allowed = self._allowed.copy()
        allowed[source, target] = False
        fundamental, error, rank, rank_error = self._chain_with(source, target)
        feedback, returns = self._before_targets(fundamental, error)
        among = fundamental[:count, :count]
        ahead = (fundamental - np.eye(size))[:, :count]
        moved = alpha * among[None, :, :] - ahead[:, None, :]  # M, by page, target and target
        largest = np.abs(new_links.reward).max()
        outer_gain, outer_spread = self._outer_effects(among)
        gain = np.vstack([moved @ new_links.reward, outer_gain]) + 3 * error * largest
        spread = np.vstack([np.maximum(moved, 0).sum(axis=2), outer_spread]) + 3 * count * error
        rank = np.maximum(rank, 0)
        outer_rank = self._direct + (rank[:count] + rank_error) @ self._feedback
        returns = np.append(returns, np.ones(len(outer_rank)))
        left = new_links.budget - len(links)
        more = np.arange(1, max(min(count, left), 1) + 1)
        value = rank[:count] @ new_links.reward + 2 * rank_error * largest
        # Sums of up to `budget` terms follow, all of them positive.
        raised = 1 + self.censored.rounding(new_links.budget + count)
        return OpenLinks(
            value,
            left,
            raised * np.append(rank + rank_error, outer_rank),
            raised * np.hstack([feedback, self._feedback]),
            (self._weight + added)[:, None] + returns[:, None] * more,
            self._room - added,
            allowed,
            gain,
            spread,
            self.censored.surfer.most_mass,
        )

    def _chain_with(self, source: Array, target: Array) -> tuple[Array, float, Array, float]:
        """`G` and `π` on the core with these links, each with its error."""
        core, longest = self.core, self.censored.surfer.longest
        size = len(core.pages)
        pages, page, added = np.unique(source, return_inverse=True, return_counts=True)
        change = -added[:, None] * core.steps[pages]
        change[page, target] += self._damping[source]
        change /= (self._weight[pages] + added)[:, None]
        through = change @ core.fundamental
        update = np.linalg.solve(np.eye(len(pages)) - through[:, pages], through)
        fundamental = core.fundamental + core.fundamental[:, pages] @ update
        system = np.eye(size) - core.steps
        system[pages] -= change
        rounding, most = self.censored.rounding(size), norm(fundamental)
        residual = norm(np.eye(size) - system @ fundamental) * self.censored.safety
        error = (residual + (core.steps_error + 3 * rounding) * most) * longest
        rank_error = core.entering_error * longest + np.abs(core.entering).sum() * 2 * error
        return fundamental, error, core.entering @ fundamental, rank_error

    def _before_targets(self, fundamental: Array, error: float) -> tuple[Array, Array]:
        """`b = G_TT⁻¹ G_T·` from above, and `W_i = G_ii − G_iT b_·i` from below."""
        count = len(self.new_links.targets)
        feedback = np.linalg.solve(fundamental[:count, :count], fundamental[:count])
        residual = norm(fundamental[:count] - fundamental[:count, :count] @ feedback)
        feedback_error = 2 * (residual + 2 * error * (1 + norm(feedback)))
        returns = np.diag(fundamental) - (fundamental[:, :count] * feedback.T).sum(axis=1)
        returns -= 2 * error * (1 + norm(feedback)) + 2 * norm(fundamental) * feedback_error
        return np.maximum(feedback, 0) + feedback_error, np.maximum(returns, 1)

    def _outer_effects(self, among: Array) -> tuple[Array, Array]:
        """Outside the core, a page's present links lead to some target at least as surely as at
        the root, and at worst to the least valuable one."""
        alpha, hitting = self._damping[len(self.core.pages) :, None], self._hitting[:, None]
        values = among @ self.new_links.reward
        gain = alpha * values - np.minimum(hitting * values.min(), alpha * values.min())
        return gain, alpha * among.sum(axis=1) - hitting * among.min(axis=0).sum()


def towards_root(excess: Callable[[float], float], point: float, steps: int) -> tuple[float, float]:
    """Secant steps on a convex `f(D) − D`, from the left. Returns the last `D` and its excess."""
    step, last, now = 0.0, np.inf, excess(point)
    for _ in range(steps + 1):
        if not 0 < now < last:
            break
        step = now if last == np.inf else step * now / (last - now)
        point += step
        last, now = now, excess(point)
    return point, max(now, 0)


def _best_sums(ranks: Array, marginals: Array, count: int) -> Array:
    """For each row of ranks, the sum of the largest `count` products."""
    products = (ranks[:, :, None] * marginals).reshape(len(ranks), -1)
    return np.partition(products, -count, axis=1)[:, -count:].sum(axis=1)


@dataclass(frozen=True, eq=False)
class OpenEdges:
    """The edges at a node, with an entry for each far end. Each number errs on the safe side."""

    value: float  # with no further edge
    root: FewEdgesBound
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
            level, excess = towards_root(partial(self._excess, allowed, more), level, _EDGE_STEPS)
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
