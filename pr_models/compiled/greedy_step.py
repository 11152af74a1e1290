"""The best row of each controlled page for given scores: the paper's greedy step, generalised.

A link's score is `r_ij + w_j`. Under a links control the best row maximises a weighted mean of
scores. For a threshold θ, the links that maximise `Σ weight (score − θ)` within the page's limits
are found greedily, and their mean is the next θ (Dinkelbach's method). Under a weights control the
free share goes to the highest scores first.

A pool comes sorted by falling score, with prefix sums. A page takes the pool's first `cut`
targets, less those that it must skip, so its cost does not depend on how many it takes.

Beside each value comes a ceiling that allows for every rounding error made here.
"""

from __future__ import annotations

import numpy as np

from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.numerics.arrays import EPS, Array
from pr_models.numerics.jit import Kernel, helper

#: Negated scores in rising order; prefix sums of the scores; and of their absolute values.
Pool = tuple[Array, Array, Array]


@helper(forceinline=True)
def _skipped(page: int, self_links: bool, target: Array, place: Array, spare: Array) -> Array:
    """The places in the pool that are no candidates for this page, in order."""
    size, own = 0, not self_links
    for j in target:
        own = own and j != page
        if place[j] >= 0:
            spare[size] = place[j]
            size += 1
    if own and place[page] >= 0:
        spare[size] = place[page]
        size += 1
    skipped = spare[:size]
    if size > 24:
        skipped.sort()
    else:
        for k in range(1, size):
            moving = skipped[k]
            at = k
            while at > 0 and skipped[at - 1] > moving:
                skipped[at] = skipped[at - 1]
                at -= 1
            skipped[at] = moving
    return skipped


@helper(forceinline=True)
def _above(pool: Pool, skipped: Array, threshold: float) -> int:
    """How many candidates of the pool score above the threshold."""
    cut = np.searchsorted(pool[0], -threshold)
    return int(cut - np.searchsorted(skipped, cut))


@helper(forceinline=True)
def _first(pool: Pool, skipped: Array, wanted: int) -> tuple[int, float]:
    """The cut that yields so many candidates, and the sum of their scores."""
    cut, left_out = wanted, 0.0
    for place in skipped:
        if place >= cut:
            break
        cut += 1
        left_out -= pool[0][place]
    return cut, pool[1][cut] - left_out


@helper(forceinline=True)
def _select(
    role: Array,
    weight: Array,
    score: Array,
    limits: Array,
    pool: Pool,
    skipped: Array,
    keep_from: float,
    add_above: float,
    chosen: Array,
) -> int:
    """Flag the entries with the most gain over the thresholds; return how many the pool adds."""
    least = limits[0]
    most = limits[1]
    max_added = limits[2]
    max_removed = limits[3]
    links = removable = optional = 0
    for e in range(len(role)):
        chosen[e] = role[e] == OBLIGATORY
        links += role[e] == OBLIGATORY
        removable += role[e] == REMOVABLE
        optional += role[e] == REMOVABLE or role[e] == NEW
    added = drawn = 0
    if optional:
        gain = weight * (score - np.where(role == NEW, add_above, keep_from))
        order = np.argsort(-gain, kind="mergesort")
        for e in order:
            if role[e] == REMOVABLE and removable > max_removed:
                chosen[e] = 1
                links = links + 1
                removable = removable - 1
        for e in order:
            if chosen[e] or role[e] == JUMP:
                continue
            better = _above(pool, skipped, add_above + gain[e]) - drawn
            wanted = better if gain[e] >= 0 else _above(pool, skipped, add_above) - drawn
            more = max(0, min(better, max(wanted, least - links), most - links, max_added - added))
            links = links + more
            added = added + more
            drawn = drawn + more
            pays = gain[e] > 0 or (gain[e] == 0 and role[e] == REMOVABLE)
            if links < most and (pays or links < least) and (role[e] != NEW or added < max_added):
                chosen[e] = 1
                links = links + 1
                added = added + (role[e] == NEW)
    left = len(pool[0]) - len(skipped) - drawn
    wanted = _above(pool, skipped, add_above) - drawn
    return drawn + max(0, min(left, max(wanted, least - links), most - links, max_added - added))


@helper(forceinline=True)
def _mean(
    weight: Array, score: Array, chosen: Array, pool: Pool, skipped: Array, drawn: int
) -> tuple[float, float, float, int]:
    """The mean score of a selection, a bound on its error, its total weight, and its cut."""
    cut, total = _first(pool, skipped, drawn)
    mass = float(drawn)
    magnitude = pool[2][cut]
    for e in range(len(weight)):
        if chosen[e]:
            mass += weight[e]
            total += weight[e] * score[e]
            magnitude += weight[e] * abs(score[e])
    if mass == 0:
        return -np.inf, 0.0, 0.0, 0
    return total / mass, 2 * EPS * (len(weight) + cut + 8) * magnitude / mass, mass, cut


@helper(forceinline=True)
def _best_links(
    role: Array,
    weight: Array,
    present: Array,
    upper: Array,
    score: Array,
    limits: Array,
    pool: Pool,
    skipped: Array,
    tie: float,
    shares: Array,
) -> tuple[float, float, int, float]:
    """Write the entries' shares. Return the value, its ceiling, the cut and a pool link's share."""
    last = len(role) - 1
    may_jump = last >= 0 and role[last] == JUMP and upper[last] > 0 and limits[0] == 0
    # The first threshold is the present row's value, which is usually close.
    theta = score[last] if may_jump else 0.0
    if not may_jump:
        for e in range(len(role)):
            theta += present[e] * score[e]
    best = theta if may_jump else -np.inf
    best_theta = np.inf
    known = may_jump
    while True:
        drawn = _select(role, weight, score, limits, pool, skipped, theta, theta, shares)
        value, error, mass, cut = _mean(weight, score, shares, pool, skipped, drawn)
        if value > best:
            best, best_theta = value, theta
        # If even this selection gains nothing over θ, no selection has a mean above θ.
        if known and not value + error > theta:
            break
        theta = value + 2 * error
        known = True
    # Among rows within `tie` of the best, prefer the links that exist.
    slack = tie + (theta - best)
    jumps = may_jump and present[last] > 0 and score[last] >= best - slack
    if not jumps:
        keep_from = best - slack
        add_above = best + slack
        drawn = _select(role, weight, score, limits, pool, skipped, keep_from, add_above, shares)
        value, error, mass, cut = _mean(weight, score, shares, pool, skipped, drawn)
        if not value >= best - 2 * slack:
            jumps = best_theta == np.inf
            if not jumps:
                at = best_theta
                drawn = _select(role, weight, score, limits, pool, skipped, at, at, shares)
                value, error, mass, cut = _mean(weight, score, shares, pool, skipped, drawn)
    for e in range(len(role)):
        shares[e] = 1.0 * (e == last) if jumps else shares[e] * weight[e] / mass
    return (score[last], theta, 0, 0.0) if jumps else (value, theta, cut, 1 / mass)


@helper(forceinline=True)
def _best_weights(
    lower: Array,
    present: Array,
    upper: Array,
    score: Array,
    cap: float,
    pool: Pool,
    skipped: Array,
    tie: float,
    shares: Array,
) -> tuple[float, float, int, float]:
    """Write the entries' shares. Return the value, its ceiling, the cut and the last pool share.

    Each entry is two steps: up to its present share, which wins ties, and beyond.
    """
    size = len(score)
    shares[:] = lower
    budget = 1.0 - lower.sum()
    drawn = 0
    last_share = cap
    marginal = 0.0
    crumb = EPS * (size + 4)
    steps = np.concatenate((score + tie, score - tie))
    order = np.argsort(-steps, kind="mergesort")
    for turn in range(2 * size + 1):
        if budget <= crumb:
            break
        threshold = steps[order[turn]] + tie if turn < 2 * size else -np.inf
        more = _above(pool, skipped, threshold) - drawn
        if more > 0 and cap > 0:
            if more * cap >= budget:
                more = int(min(float(more), np.ceil((budget - crumb) / cap)))
                last_share = min(cap, budget - (more - 1) * cap)
                budget = 0.0
            else:
                budget -= more * cap
            drawn += more
        if turn < 2 * size and budget > crumb:
            e = order[turn] % size
            top = min(present[e], upper[e]) if order[turn] < size else upper[e]
            if top - shares[e] <= budget + crumb:
                budget -= max(top - shares[e], 0.0)
                shares[e] = max(top, shares[e])
            else:
                shares[e] = shares[e] + budget
                budget = 0.0
    cut, total = _first(pool, skipped, drawn)
    value = cap * total + (cap - last_share) * (pool[0][cut - 1] if cut else 0.0)
    magnitude = cap * pool[2][cut]
    for e in range(size):
        value += shares[e] * score[e]
        magnitude += shares[e] * abs(score[e])
        marginal = max(marginal, abs(score[e]))
    if len(pool[0]):
        marginal = max(marginal, abs(pool[0][0]), abs(pool[0][-1]))
    error = 4 * EPS * (size + cut + 8) * (magnitude + marginal)
    return value, value + error + 2 * tie, cut, last_share


@Kernel
def choose(
    members: Array,
    rules: tuple[Array, Array, Array, Array, Array],
    starts: Array,
    entries: tuple[Array, Array, Array, Array, Array, Array],
    score: Array,
    pool: Pool,
    place: Array,
    tie: float,
    out: tuple[Array, Array, Array, Array, Array, Array],
) -> None:
    """Find the best rows of the pages `members` of the rules, which share one sorted pool."""
    page, discrete, self_links, limits, cap = rules
    target, role, weight, present, lower, upper = entries
    value, ceiling, cut, pool_share, last_share, shares = out
    longest = 0
    for c in members:
        longest = max(longest, starts[c + 1] - starts[c])
    spare = np.empty(longest + 1, np.int64)
    for c in members:
        a = starts[c]
        b = starts[c + 1]
        skipped = _skipped(page[c], self_links[c], target[a:b], place, spare)
        if discrete[c]:
            value[c], ceiling[c], cut[c], last_share[c] = _best_links(
                role[a:b], weight[a:b], present[a:b], upper[a:b], score[a:b],
                limits[c], pool, skipped, tie, shares[a:b],
            )  # fmt: skip
            pool_share[c] = last_share[c]
        else:
            value[c], ceiling[c], cut[c], last_share[c] = _best_weights(
                lower[a:b], present[a:b], upper[a:b], score[a:b],
                cap[c], pool, skipped, tie, shares[a:b],
            )  # fmt: skip
            pool_share[c] = cap[c]
