"""Enumerate the strategies of a node, and bound the value of each despite rounding.

All are first bounded together. If the pages `P` change their links, and `D` holds the effects of a
unit of rank on each of them, their new ranks are `π_P (I − D)⁻¹`. That inverse has a norm of at
most twice `surfer.longest`. Strategies that this leaves undecided are evaluated one by one, with
an error relative to each rank.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.functional import is_on_counts
from pr_models.compiled.linearisation import linearised, tangents_at
from pr_models.compiled.model import DISCRETE_FEASIBILITY, SOLVER_FEASIBILITY, Model
from pr_models.numerics.arrays import EPS, Array, Sparse, csr, dot, pointers, row_of_entries
from pr_models.solvers.certificates.trees.action_table import ActionTable, Sensitivities
from pr_models.solvers.certificates.trees.binary_links import BinaryLinks
from pr_models.solvers.certificates.trees.forms import ROUNDINGS
from pr_models.solvers.certificates.trees.nodes import MADE, OPEN, Node
from pr_models.web.chain import Chain

#: Limits on what a stored leaf can ask of the checker: strategies, and numbers to list them.
MOST_STRATEGIES = 20_000
_LISTING_WORK = 5e7
#: The numbers in one batch of strategies, which bounds the memory.
_BATCH = 2_000_000


def strategies_of(node: Node, most: int = MOST_STRATEGIES) -> Sparse | None:
    """A matrix that flags the decisions of each strategy. None if there are more than `most`."""
    open_ones = np.flatnonzero(node.state == OPEN)
    if len(open_ones) > most:
        return None
    matrix = node.binaries.constraints.matrix[:, open_ones]
    binding = np.flatnonzero(abs(matrix).sum(axis=1) > node.slack)
    by_decision = matrix[binding].tocsc()
    left, levels, work = node.slack[None, binding], [], 0
    for place in range(len(open_ones)):
        costs = by_decision[:, [place]].toarray()[:, 0]
        left = np.vstack([left + np.minimum(costs, 0), left - np.maximum(costs, 0)])
        kept = np.flatnonzero((left >= 0).all(axis=1))
        levels.append(np.divmod(kept, len(left) // 2 or 1))
        left = left[kept]
        work += left.size + len(left)
        if len(left) > MOST_STRATEGIES or work > _LISTING_WORK or len(left) > 4 * most:
            return None
    if len(left) > most:
        return None
    every = earlier = np.arange(len(left))
    made = np.flatnonzero(node.state == MADE)
    rows, columns = [np.repeat(every, len(made))], [np.tile(made, len(every))]
    for decision, (is_made, parent) in zip(open_ones[::-1], levels[::-1], strict=True):
        rows.append(every[is_made[earlier] > 0])
        columns.append(np.full(len(rows[-1]), decision))
        earlier = parent[earlier]
    return csr(1, np.concatenate(rows), np.concatenate(columns), (len(every), len(node.state)))


def by_falling_bound(
    sensitivities: Sensitivities, strategies: Sparse
) -> Iterator[tuple[float, Array]]:
    """A rough bound for each strategy, from the highest down, with the decisions that it makes."""
    binaries = sensitivities.forms.binaries
    pages = np.unique(binaries.source[binaries.links_of(np.unique(strategies.indices))])
    numbers = len(pages) + len(sensitivities.forms)
    bounds = np.full(strategies.shape[0], np.inf)
    if numbers <= sensitivities.capacity and numbers < 4 * len(bounds):
        most_links = (strategies @ binaries.decisions.sizes).max(initial=1)
        step = max(int(_BATCH / (numbers * min(len(pages) + 1, most_links + 1))), 1)
        for first in range(0, len(bounds), step):
            batch = slice(first, first + step)
            bounds[batch] = _together(sensitivities, strategies[batch], pages)
    bounds[np.isnan(bounds)] = np.inf
    for place in np.argsort(-bounds, kind="stable"):
        yield bounds[place], strategies[[place]].toarray()[0] > 0


def upper_bound(model: Model, chain: Chain) -> float:
    """At least the objective, and never NaN; or −∞ if a constraint is surely violated."""
    error = _rank_error(chain)
    linear = linearised(model, tangents_at(model, chain)) if model.nonlinear else model
    longest_row = np.diff(chain.rows.indptr).max()
    error += EPS * (ROUNDINGS + longest_row + max(v.terms for v in linear.reward_vectors))
    for coupling in linear.couplings:
        excess = coupling.excess.values(chain)
        excess = np.abs(excess) if coupling.equality else excess
        tolerance = SOLVER_FEASIBILITY if coupling.equality else DISCRETE_FEASIBILITY
        room = (error + tolerance) * coupling.excess.magnitudes(chain)
        if not is_on_counts(coupling.excess) and (excess > room).any():
            return -np.inf
    value = linear.objective.value(chain)
    size, reward = linear.objective.magnitude(chain), linear.objective.reward
    used = 2 * dot(chain.rank, reward.gains_times(1)) + abs(reward.value(chain) - reward.constant)
    unused = max(dot(chain.rank, reward.size) - used, 0)
    bound = value + error * (size - unused + ROUNDINGS * EPS * size + abs(value))
    return np.inf if np.isnan(bound) else bound


def _rank_error(chain: Chain) -> float:
    """Relative to each rank. A residual below `ρ v (I − αS)` leaves an error below `ρ v`."""
    surfer, rank, rows = chain.surfer, chain.rank, chain.rows
    roundings = EPS * (ROUNDINGS + np.bincount(rows.indices, minlength=surfer.size + 1))

    def step(vector: Array) -> tuple[Array, Array]:
        """`v (I − αS)`, and its error."""
        moved = np.append(surfer.dampings * vector, 0) @ rows
        return vector - surfer.landed(moved), surfer.landed(moved * roundings) + 2 * EPS * vector

    left, error = step(rank)
    residual = np.abs(left - surfer.restart * surfer.teleport) + error
    visits = replace(chain, surfer=replace(surfer, teleport=rank), guess=None).rank
    left, error = step(visits)
    reached = rank > 0
    if not (left > error)[reached].all() or residual[~reached].any() or visits[~reached].any():
        return np.inf
    ratio = (residual[reached] / (left - error)[reached]).max()
    return float(ratio * (visits[reached] / rank[reached]).max())


def _actions_in(binaries: BinaryLinks, flips: Sparse) -> tuple[ActionTable, Array]:
    """What each strategy does on each page that it changes, and the strategy of each action."""
    strategy, source = row_of_entries(flips), binaries.source[flips.indices]
    is_first = (np.diff(strategy, prepend=-1) != 0) | (np.diff(source, prepend=-1) != 0)
    firsts = np.flatnonzero(is_first)
    starts = np.append(firsts, flips.nnz)
    by_action = sp.csr_array((flips.data, flips.indices, starts), (len(firsts), len(binaries)))
    return ActionTable(binaries, source[firsts], by_action), strategy[firsts]


def _together(sensitivities: Sensitivities, strategies: Sparse, pages: Array) -> Array:
    forms, binaries = sensitivities.forms, sensitivities.forms.binaries
    flips = strategies @ binaries.by_decision
    flips.sort_indices()
    actions, strategy = _actions_in(binaries, flips)
    every_form = np.arange(len(forms))
    present, errors = sensitivities.present(pages, every_form)
    # Strategies that change fewer pages are padded with an action that does nothing.
    effects = np.pad(sensitivities.of_actions(actions, pages, every_form), ((0, 1), (0, 0)))
    widths = np.bincount(strategy, minlength=flips.shape[0])
    slots = np.arange(max(widths.max(), 1))
    action = np.where(slots < widths[:, None], pointers(widths)[:-1, None] + slots, -1)
    page = np.append(np.searchsorted(pages, actions.page), 0)[action]
    is_real = (action >= 0)[..., None]
    feedback = np.where(is_real, effects[action[:, None, :], page[:, :, None]], 0)
    system = np.eye(len(slots)) - feedback
    before = np.where(is_real, present[page][..., None], 0)
    after = np.linalg.solve(system, before)
    residual = np.abs(system @ after - before).sum(axis=(1, 2))
    after = after[..., 0]
    spread = np.append(abs(actions.shares).sum(axis=1), 0)[action].max(axis=1)
    growth = 1 + 2 * (1 + spread) * np.abs(after).sum(axis=1)
    residual += 2 * len(slots) * growth * errors[: len(pages)].max(initial=0)
    gains = effects[action, len(pages) :]
    values = present[len(pages) :] + np.einsum("sp,spf->sf", after, gains)
    counts = (flips @ forms.counts_by_link).toarray()
    sizes = forms.size.max(axis=1).toarray() * sensitivities.surfer.most_mass
    error = 2 * residual[:, None] * sensitivities.surfer.longest * np.abs(gains).max(axis=1)
    error += 2 * growth[:, None] * (errors[len(pages) :] + forms.tolerance * sizes)
    error += forms.tolerance * (forms.constant_size + (flips @ abs(forms.counts_by_link)).toarray())
    values, error = (values + counts).T, error.T
    sides = forms.side_bounds(values, error)
    is_too_high = (values - error)[: forms.sides][forms.is_equation] > 0
    return np.where((sides[1:] < 0).any(axis=0) | is_too_high.any(axis=0), -np.inf, sides[0])
