"""The entropy of the occupation measure (Remark 15 of the paper), without its `n²` terms.

Away from a page's links, `ρ_ij = (1 − α) z_j π_i + α Z_j g_i`, where `g_i` is its flow of jumps.
Targets on which `z` and `Z` are in one proportion keep that proportion whatever the strategy, and
so merge into one *cell* of mass `y`, which contributes `−y log y + κ y` for a constant `κ`. A
controlled page has a cell for each candidate link and, if `Z = z`, one more. Any other page is one
cell. A reference measure only adds the linear term `Σ ρ_ij log μ_ij`.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import MAX_LISTED, ActionSets
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Tangents
from pr_models.compiled.functionals.rewards import Reward
from pr_models.errors import InputError
from pr_models.language.concave import ENTROPY, Concave, entr
from pr_models.numerics.arrays import Array, Sparse, csr, dot, keep_rows, row_of_entries, sample
from pr_models.numerics.packed import FixedMatrix
from pr_models.web.chain import Chain, Surfer
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.values import link_entries


@dataclass(frozen=True, eq=False)
class Cells:
    """`y = on_rank @ π + on_flow @ (π_i S_ij for each entry)`."""

    on_rank: Sparse
    on_flow: Sparse
    kappa: Array

    def at(self, rank: Array, flows: Array) -> Array:
        return self.on_rank @ rank + self.on_flow @ flows


class _Classes(NamedTuple):
    """The targets, grouped by the proportion between `z` and `Z` on them."""

    of_page: Array
    teleport: Array  # each class's mass under `z`
    dangling: Array  # and under `Z`
    inner_entropy: Array  # of the distribution within each class


@dataclass(frozen=True, eq=False)
class Entropy(ConcaveTerm):
    """The concave term `−Σ ρ_ij log ρ_ij` over the moves from the flagged pages."""

    surfer: Surfer
    pages: Array
    text: str
    forbidden: Any = None  # flags the moves that the reference gives no mass
    function: Concave = ENTROPY
    convex: bool = False
    _cells: list[tuple[Any, Cells]] = field(default_factory=list)

    def value(self, chain: Chain) -> float:
        rank = np.where(self.pages, chain.rank, 0)
        of_rows = row_entropies(self.surfer, chain.rows, self.pages)
        return float(entr(rank).sum()) + dot(rank, of_rows)

    def points(self, chain: Chain, action_sets: ActionSets) -> Array:
        cells = self.cells(action_sets)
        entries = action_sets.entries
        shares = sample(chain.parts[-1], entries.source, entries.target)
        flows = chain.rank[entries.source] * shares
        return cells.at(chain.rank, flows)[:, None]

    def majorant(self, tangents: Tangents, action_sets: ActionSets) -> Reward:
        cells, alpha = self.cells(action_sets), self.surfer.damping
        slopes, intercepts, sizes = tangents.averaged(self.function, len(cells.kappa), 1)
        slope = slopes[:, 0] + cells.kappa
        size = np.abs(slopes[:, 0]) + np.abs(cells.kappa) + 1
        on_links = slope @ cells.on_flow / alpha
        largest = np.zeros(action_sets.size)
        np.maximum.at(largest, action_sets.entries.source, size @ cells.on_flow / alpha)
        most_cells = np.diff(cells.on_rank.tocsc().indptr).max()
        most_links = np.diff(self.surfer.links.shares.indptr).max()
        return Reward(
            slope @ cells.on_rank,
            size @ cells.on_rank + largest,
            pairs=action_sets.rows(on_links),
            constant=float(intercepts.sum()),
            constant_size=float(sizes.sum()),
            terms=int(most_cells + most_links) + tangents.roundings,
        )

    def cells(self, action_sets: ActionSets) -> Cells:
        """The cells, cached for the latest action sets, which must have no pools."""
        if not self._cells or self._cells[0][0] is not action_sets.entries:
            self._cells[:] = [(action_sets.entries, _cells(self.surfer, self.pages, action_sets))]
        return self._cells[0][1]


def row_entropies(surfer: Surfer, rows: Sparse, pages: Array) -> Array:
    """`−Σ_j P_ij log P_ij` for each of the flagged pages, and 0 for the others."""
    n, alpha = surfer.size, surfer.damping
    rows = keep_rows(rows, np.append(pages, False))
    # Pages with the same share of jumps differ only on their links.
    jumps, jump_group = np.unique(_jump_shares(rows, n), return_inverse=True)
    classes = _classes(surfer)
    _check_size(len(jumps) * len(classes.teleport))
    masses = (1 - alpha) * classes.teleport + alpha * jumps[:, None] * classes.dangling
    without_links = (entr(masses) + masses * classes.inner_entropy).sum(axis=1)

    is_link = rows.indices < n
    source = row_of_entries(rows)[is_link]
    target = rows.indices[is_link]
    share = rows.data[is_link]
    base = _without_link(surfer, jumps[jump_group[source]], target)
    on_links = np.bincount(source, entr(base + alpha * share) - entr(base), n)
    return np.where(pages, without_links[jump_group] + on_links, 0)


def reference_reward(surfer: Surfer, pages: Array, reference: Any) -> tuple[Reward, Any]:
    """`Σ ρ_ij log μ_ij`, and a test for the moves on which `μ` is 0."""
    if isinstance(reference, Graph):
        if not np.array_equal(reference.names, surfer.graph.names):
            raise InputError("the reference graph must have the same pages.")
        chain = Chain(surfer, FixedMatrix(matrices_of(reference).shares))
        return _chain_reference(surfer, pages, chain)
    n = surfer.size
    if isinstance(reference, str):
        if reference == "uniform":
            return Reward.of_number(0, n), None
        return _chain_reference(surfer, pages, surfer.present)
    source, target, values = link_entries(surfer.graph, reference)
    dense_with_zeros = isinstance(reference, np.ndarray) and len(values) < n * n
    if (values <= 0).any() or dense_with_zeros:
        raise InputError("the reference measure must be positive wherever it is given.")
    logarithms = csr(np.where(pages[source], np.log(values), 0), source, target, (n + 1, n + 1))
    return Reward.of_pairs(surfer, logarithms, moves=True), None


def _chain_reference(surfer: Surfer, pages: Array, chain: Chain) -> tuple[Reward, Any]:
    """As `reference_reward`, where `μ_ij = π_i P_ij` is the occupation measure of a chain."""
    n, alpha = surfer.size, surfer.damping
    jump = _jump_shares(chain.rows, n)

    def base(source: Any, target: Any) -> Array:
        return _without_link(surfer, jump[source], target)

    def forbidden(source: Array, target: Array) -> Array:
        moves = base(source, target) + sample(chain.rows, source, target)
        return pages[source] & (moves * chain.rank[source] == 0)

    links = keep_rows(chain.rows, np.append(pages, False))[:, :n]
    below = base(row_of_entries(links), links.indices)
    logarithms = _log(below + alpha * links.data) - _log(below)
    pairs = sp.csr_array((logarithms, links.indices, links.indptr), (n + 1, n + 1))
    on_pages = np.where(pages, _log(chain.rank), 0)
    parts = [Reward.of_pages(on_pages), Reward.of_pairs(surfer, pairs, moves=True)]
    # Pages with the same share of jumps form one block, for which the first of them stands.
    _, firsts = np.unique(jump[pages], return_index=True)
    for first in np.flatnonzero(pages)[firsts]:
        alike = pages & (jump == jump[first])
        parts.append(Reward.of_block(surfer, alike, _log(base(first, slice(None))), moves=True))
    return Reward.total(((1.0, part) for part in parts), n), forbidden


def _jump_shares(rows: Sparse, n: int) -> Array:
    return (rows @ np.append(np.zeros(n), 1))[:n]


def _without_link(surfer: Surfer, jump_share: Any, target: Any) -> Array:
    """The probability of moving to a target by teleportation or by a jump."""
    alpha = surfer.damping
    return (1 - alpha) * surfer.teleport[target] + alpha * jump_share * surfer.dangling[target]


def _cells(surfer: Surfer, pages: Array, action_sets: ActionSets) -> Cells:
    """Candidate links, then remainders, then fixed pages. Certificates rely on this order."""
    n, alpha, entries = surfer.size, surfer.damping, action_sets.entries
    fixed = pages & ~action_sets.controlled[:n]
    controlled = np.flatnonzero(pages & action_sets.controlled[:n])
    links = np.flatnonzero(pages[entries.source] & (entries.target < n))
    source, target = entries.source[links], entries.target[links]
    is_jump = entries.target == n
    jump_entry = np.full(n, -1)
    jump_entry[entries.source[is_jump]] = np.flatnonzero(is_jump)
    can_jump = jump_entry >= 0
    merged, z_left, jump_left, kappa = _remainders(surfer, controlled, can_jump, source, target)

    # For each cell of a controlled page: that page, and the cell's mass under `z` and `Z`.
    page = np.append(source, merged)
    teleport = np.append(surfer.teleport[target], z_left)
    dangling = np.where(can_jump[page], np.append(surfer.dangling[target], jump_left), 0)

    fixed_count = int(fixed.sum())
    size = len(page) + fixed_count
    rank_factors = np.append((1 - alpha) * teleport, np.ones(fixed_count))
    on_rank = csr(rank_factors, np.arange(size), np.append(page, np.flatnonzero(fixed)), (size, n))

    cell = np.arange(len(page))
    shape = size, len(entries.source)
    on_links = csr(alpha, cell[: len(links)], links, shape)
    on_jumps = csr(alpha * dangling, cell, np.maximum(jump_entry[page], 0), shape)

    fixed_kappa = row_entropies(surfer, surfer.links.shares, fixed)[fixed]
    kappa = np.concatenate([np.zeros(len(links)), kappa, fixed_kappa])
    return Cells(on_rank, sp.csr_array(on_links + on_jumps), kappa)


def _remainders(
    surfer: Surfer, controlled: Array, can_jump: Array, source: Array, target: Array
) -> tuple[Array, Array, Array, Array]:
    """What is left of each class on each controlled page once its candidate links are taken out.

    Returns each such cell's page, its masses under `z` and `Z`, and its `κ`. A page that cannot
    jump sees `z` alone, so all its targets form one class.
    """
    teleport, dangling = surfer.teleport, surfer.dangling
    classes = _classes(surfer)
    class_count = len(classes.teleport)
    jumping = controlled[can_jump[controlled]]
    not_jumping = controlled[~can_jump[controlled]]
    _check_size(len(jumping) * class_count)
    page = np.append(np.repeat(jumping, class_count), not_jumping)
    first_cell = np.zeros(surfer.size, int)
    first_cell[jumping] = np.arange(len(jumping)) * class_count
    first_cell[not_jumping] = len(jumping) * class_count + np.arange(len(not_jumping))

    source_jumps = can_jump[source]
    cell_of_link = first_cell[source] + np.where(source_jumps, classes.of_page[target], 0)
    link_dangling = np.where(source_jumps, dangling[target], 0)
    link_mass = teleport[target] + link_dangling

    def remaining(of_class: Array, of_all_pages: float, of_link: Array) -> Array:
        """A sum over each cell's targets: that over its class, less that over its links."""
        totals = np.append(np.tile(of_class, len(jumping)), np.full(len(not_jumping), of_all_pages))
        return totals - np.bincount(cell_of_link, of_link, len(page))

    class_sizes = np.bincount(classes.of_page, teleport + dangling > 0)
    targets_left = remaining(class_sizes, int(np.count_nonzero(teleport)), link_mass > 0)
    teleport_left = remaining(classes.teleport, 1, teleport[target])
    dangling_left = remaining(classes.dangling, 0, link_dangling)
    class_mass = classes.teleport + classes.dangling
    class_entropy = entr(class_mass) + class_mass * classes.inner_entropy
    entropy_left = remaining(class_entropy, entr(teleport).sum(), entr(link_mass))

    # Rounding can leave some mass in a cell that has no target; the count is exact.
    kept = (targets_left >= 1) & (teleport_left + dangling_left > 0)
    mass = (teleport_left + dangling_left)[kept]
    kappa = (entropy_left[kept] - entr(mass)) / mass
    return page[kept], teleport_left[kept].clip(min=0), dangling_left[kept].clip(min=0), kappa


def _classes(surfer: Surfer) -> _Classes:
    both = surfer.teleport + surfer.dangling
    ratio = np.divide(surfer.teleport, both, out=np.full(len(both), 0.5), where=both > 0)
    ratios, of_page = np.unique(ratio, return_inverse=True)

    def per_class(values: Array) -> Array:
        if len(ratios) == 1:  # pairwise sums keep more digits
            return np.array([values.sum()])
        return np.bincount(of_page, values)

    teleport = per_class(surfer.teleport)
    dangling = per_class(surfer.dangling)
    mass = teleport + dangling
    excess = per_class(entr(both)) - entr(mass)
    inner_entropy = np.divide(excess, mass, out=np.zeros(len(mass)), where=mass > 0)
    return _Classes(of_page, teleport, dangling, inner_entropy)


def _check_size(terms: int) -> None:
    if terms > MAX_LISTED:
        raise InputError(
            f"the entropy needs {terms:,} terms, because the dangling vector differs from the "
            f"teleportation vector; the limit is {MAX_LISTED:,}. Make the two equal."
        )


def _log(values: Array) -> Array:
    """With 0 for 0: where the reference has no mass, neither has any strategy."""
    return np.log(np.where(values > 0, values, 1))
