"""The entropy of the occupation measure, without its `n²` terms.

Away from a page's links, `ρ_ij = (1 − α) z_j π_i + α Z_j g_i`, where `g_i` is its flow of jumps.
Targets on which `z` and `Z` are in one proportion keep that proportion whatever the strategy, and
so merge into one *cell* of mass `y`, which contributes `−y log y + κ y` for a constant `κ`. A
controlled page has a cell for each candidate link and, if `Z = z`, one more. Any other page is one
cell. A reference measure only adds the linear term `Σ ρ_ij log μ_ij`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import entr

from pr_models.compiled.actions.action_sets import MAX_LISTED, ActionSets
from pr_models.compiled.functionals.rewards import Reward
from pr_models.errors import InputError
from pr_models.language.concave import ENTROPY, Concave
from pr_models.numerics.arrays import (
    Array,
    Sparse,
    csr,
    dot,
    keep_rows,
    row_of_entries,
    sample,
    with_values,
)
from pr_models.web.chain import Chain, Surfer
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.values import link_entries


@dataclass(frozen=True, eq=False)
class Cells:
    """`y = on_rank @ π + on_flow @ (π_i S_ij for each entry)`."""

    on_rank: Sparse
    on_flow: Sparse
    kappa: Array


@dataclass(frozen=True, eq=False)
class Entropy:
    surfer: Surfer
    pages: Array
    text: str
    forbidden: Any = None  # flags the moves that the reference gives no mass
    function: Concave = ENTROPY
    _cells: list[tuple[Any, Cells]] = field(default_factory=list)

    def value(self, chain: Chain) -> float:
        rank = chain.rank * self.pages
        return float(entr(rank).sum()) + dot(
            rank, row_entropies(self.surfer, chain.rows, self.pages)
        )

    def points(self, chain: Chain, action_sets: ActionSets) -> Array:
        cells = self.cells(action_sets)
        entries = action_sets.entries
        shares = sample(chain.parts[-1], entries.source, entries.target)
        return (cells.on_rank @ chain.rank + cells.on_flow @ (chain.rank[entries.source] * shares))[
            :, None
        ]

    def linear(self, slopes: Array, action_sets: ActionSets) -> Reward:
        cells = self.cells(action_sets)
        alpha = self.surfer.damping
        slope = slopes[:, 0] + cells.kappa
        size = np.abs(slopes[:, 0]) + np.abs(cells.kappa) + 1
        on_links = slope @ cells.on_flow / alpha
        largest = np.zeros(action_sets.size)
        np.maximum.at(largest, action_sets.entries.source, size @ cells.on_flow / alpha)
        longest = int(
            np.diff(cells.on_rank.tocsc().indptr).max()
            + np.diff(self.surfer.links.shares.indptr).max()
        )
        return Reward(
            slope @ cells.on_rank,
            size @ cells.on_rank + largest,
            (),
            action_sets.rows(on_links),
            terms=longest,
        )

    def cells(self, action_sets: ActionSets) -> Cells:
        """The choices must have no pools."""
        if not self._cells or self._cells[0][0] is not action_sets.entries:
            self._cells[:] = [(action_sets.entries, _cells(self.surfer, self.pages, action_sets))]
        return self._cells[0][1]


def row_entropies(surfer: Surfer, rows: Sparse, pages: Array) -> Array:
    """`−Σ_j P_ij log P_ij` for each of the flagged pages, and 0 for the others."""
    n, alpha = surfer.size, surfer.damping
    rows = keep_rows(rows, np.append(pages, False))
    jumps, kind = np.unique((rows @ np.append(np.zeros(n), 1))[:n], return_inverse=True)
    _, teleport, dangling, spread = _classes(surfer)
    _check_size(len(jumps) * len(teleport))
    masses = (1 - alpha) * teleport + alpha * jumps[:, None] * dangling
    source = row_of_entries(rows)
    target = rows.indices
    source, target, share = source[target < n], target[target < n], rows.data[target < n]
    base = (1 - alpha) * surfer.teleport[target] + alpha * jumps[kind[source]] * surfer.dangling[
        target
    ]
    on_links = np.bincount(source, entr(base + alpha * share) - entr(base), n)
    return ((entr(masses) + masses * spread).sum(axis=1)[kind] + on_links) * pages


def reference_reward(surfer: Surfer, pages: Array, reference: Any) -> tuple[Reward, Any]:
    """`Σ ρ_ij log μ_ij`, and a test for the moves on which `μ` is 0."""
    graph, n, alpha = surfer.graph, surfer.size, surfer.damping
    if isinstance(reference, str) and reference == "uniform":
        return Reward.of_number(0, n), None
    if not isinstance(reference, str | Graph):
        source, target, values = link_entries(graph, reference)
        if (values <= 0).any() or (isinstance(reference, np.ndarray) and len(values) < n * n):
            raise InputError("the reference measure must be positive wherever it is given.")
        return Reward.of_pairs(
            surfer, csr(np.log(values) * pages[source], source, target, (n + 1,) * 2), True
        ), None
    if isinstance(reference, Graph) and not np.array_equal(reference.names, graph.names):
        raise InputError("the reference graph must have the same pages.")
    chain = (
        Chain(surfer, matrices_of(reference).shares)
        if isinstance(reference, Graph)
        else surfer.present
    )
    jump = (chain.rows @ np.append(np.zeros(n), 1))[:n]

    def base(source: Any, target: Any) -> Array:
        return (1 - alpha) * surfer.teleport[target] + alpha * jump[source] * surfer.dangling[
            target
        ]

    def forbidden(source: Array, target: Array) -> Array:
        moves = base(source, target) + sample(chain.rows, source, target)
        return pages[source] & (moves * chain.rank[source] == 0)

    links = keep_rows(chain.rows, np.append(pages, False))[:, :n]
    below = base(row_of_entries(links), links.indices)
    pairs = with_values(links, _log(below + alpha * links.data) - _log(below))
    pairs.resize((n + 1, n + 1))
    parts = [Reward.of_pages(_log(chain.rank) * pages), Reward.of_pairs(surfer, pairs, True)]
    for first in np.flatnonzero(pages)[np.unique(jump[pages], return_index=True)[1]]:
        parts.append(
            Reward.of_block(
                surfer, pages & (jump == jump[first]), _log(base(first, slice(None))), True
            )
        )
    return Reward.total(((1.0, part) for part in parts), n), forbidden


def _cells(surfer: Surfer, pages: Array, action_sets: ActionSets) -> Cells:
    n, alpha, entries = surfer.size, surfer.damping, action_sets.entries
    z, jump = surfer.teleport, surfer.dangling
    kind, teleport, dangling, spread = _classes(surfer)
    fixed = pages & ~action_sets.controlled[:n]
    own = np.flatnonzero(pages & action_sets.controlled[:n])
    links = np.flatnonzero(pages[entries.source] & (entries.target < n))
    source = entries.source[links]
    target = entries.target[links]
    jump_entry = np.full(n, -1)
    jump_entry[entries.source[entries.target == n]] = np.flatnonzero(entries.target == n)
    # What is left of each class on each controlled page; a page that cannot jump needs one class.
    jumper = own[jump_entry[own] >= 0]
    still = own[jump_entry[own] < 0]
    _check_size(len(jumper) * len(teleport))
    page = np.append(np.repeat(jumper, len(teleport)), still)
    first = np.zeros(n, int)
    first[jumper], first[still] = (
        np.arange(len(jumper)) * len(teleport),
        len(page) - len(still) + np.arange(len(still)),
    )
    jumps = jump_entry[source] >= 0
    rest = first[source] + kind[target] * jumps
    weight = z[target] + jumps * jump[target]

    def left(of_class: Array, whole: float, of_link: Array) -> Array:
        totals = np.append(np.tile(of_class, len(jumper)), np.full(len(still), whole))
        return totals - np.bincount(rest, of_link, len(page))

    both = teleport + dangling
    count = left(np.bincount(kind, z + jump > 0), int(np.count_nonzero(z)), 1.0 * (weight > 0))
    rest_z = left(teleport, 1, z[target])
    rest_jump = left(dangling, 0, jumps * jump[target])
    kept = (count > 0.5) & (rest_z + rest_jump > 0)
    mass = (rest_z + rest_jump)[kept]
    kappa = (
        left(entr(both) + both * spread, entr(z).sum(), entr(weight))[kept] - entr(mass)
    ) / mass
    page = np.append(source, page[kept])
    by_z = np.append(z[target], np.maximum(rest_z[kept], 0))
    by_jump = np.append(jump[target], np.maximum(rest_jump[kept], 0)) * (jump_entry[page] >= 0)
    cell = np.arange(len(page))
    size = len(page) + int(fixed.sum())
    on_rank = csr(
        np.append((1 - alpha) * by_z, np.ones(size - len(page))),
        np.arange(size),
        np.append(page, np.flatnonzero(fixed)),
        (size, n),
    )
    shape = size, len(entries.source)
    on_flow = csr(alpha, cell[: len(links)], links, shape) + csr(
        alpha * by_jump, cell, np.maximum(jump_entry[page], 0), shape
    )
    rows = row_entropies(surfer, surfer.links.shares, fixed)[fixed]
    return Cells(
        on_rank, sp.csr_array(on_flow), np.concatenate([np.zeros(len(links)), kappa, rows])
    )


def _classes(surfer: Surfer) -> tuple[Array, Array, Array, Array]:
    """Each page's class; and each class's mass under `z` and `Z`, and its inner entropy."""
    both = surfer.teleport + surfer.dangling
    ratio = np.divide(surfer.teleport, both, out=np.full(len(both), 0.5), where=both > 0)
    kind = np.unique(ratio, return_inverse=True)[1]
    teleport, dangling, inner = (
        np.bincount(kind, v) for v in (surfer.teleport, surfer.dangling, entr(both))
    )
    if len(teleport) == 1:  # pairwise sums keep more digits
        teleport, dangling, inner = (
            np.array([v.sum()]) for v in (surfer.teleport, surfer.dangling, entr(both))
        )
    mass = teleport + dangling
    return (
        kind,
        teleport,
        dangling,
        np.divide(inner - entr(mass), mass, out=np.zeros(len(mass)), where=mass > 0),
    )


def _check_size(terms: int) -> None:
    if terms > MAX_LISTED:
        raise InputError(
            f"the entropy needs {terms:,} terms, because the dangling vector differs from the "
            f"teleportation vector; the limit is {MAX_LISTED:,}. Make the two equal."
        )


def _log(values: Array) -> Array:
    """With 0 for 0: where the reference has no mass, neither has any strategy."""
    return np.log(np.where(values > 0, values, 1))
