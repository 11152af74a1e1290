"""The exact effect of switching any of some links, kept up to date by updates of rank one.

Switching the link `e = (i, j)` of weight `s`, negative to drop it, on a page of weight `d` moves
its row by `σ (e_j − S_i)`, with `σ = s / (d + s)`. Dropping the last link is the same with the jump
as `j` and `σ = 1`. With `E_ec = α (G_jc − S_i·G_·c)`, the flow that is moved is

    φ = σ π_i / (1 − σ E_ei),

each rank `π_c` changes by `φ E_ec`, and each linear form by `φ α (score_e − mean score of i)`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pr_models.compiled.facultative import FacultativeLinks
from pr_models.numerics.arrays import Array, Sparse, csr, replace_rows, sample, scale_rows
from pr_models.solvers.discrete.merit import MeritFunction
from pr_models.web.chain import rows_of_weights
from pr_models.web.fundamental_matrix import FundamentalMatrix


@dataclass(frozen=True, eq=False)
class State:
    """A strategy near the table's own. Columns are the links, and then each page's jump."""

    present: Array
    weight: Array
    counts: Array  # of each page: links, added, removed
    rank: Array
    values: Array
    effects: Array  # on each form, for a unit of flow
    returns: Array  # E_ei


class LinkTable:
    """For the `chosen` facultative links, from the strategy that has this fundamental matrix."""

    def __init__(
        self,
        merit_function: MeritFunction,
        facultative: FacultativeLinks,
        chosen: Array,
        fundamental: FundamentalMatrix,
    ) -> None:
        chain, rules = fundamental.chain, facultative.action_sets.rules
        alpha, size = chain.surfer.damping, chain.surfer.size
        self.strategy = facultative.strategy
        owners, self.page = np.unique(facultative.owner[chosen], return_inverse=True)
        self.pages, self.limits = rules.page[owners], rules.limits[owners].T
        self.target, self.exists = facultative.target[chosen], facultative.exists[chosen]
        self.link_weight = facultative.weight[chosen]
        self._column_page = np.append(self.page, np.arange(len(owners)))
        sources = self.pages[self._column_page]
        targets = np.append(self.target, np.full(len(owners), size))
        rows = self.strategy[self.pages]
        own = np.repeat(self.pages, np.diff(rows.indptr))

        def effect(bias: Array, on_links: Array | float = 0, on_rows: Array | float = 0) -> Array:
            means = np.add.reduceat(rows.data * (bias[rows.indices] + on_rows), rows.indptr[:-1])
            return alpha * (on_links + bias[targets] - means[self._column_page])

        effects = []
        for reward in merit_function.rewards:
            on_links = reward.on_links(sources, targets), reward.on_links(own, rows.indices)
            effects.append(effect(fundamental.bias(reward.mean(chain)), *on_links))
        self._ranks = np.array([effect(column) for column in fundamental.columns(self.pages)])  # Eᵀ
        tallies = {k: f.tally for k, f in enumerate(merit_function.functionals) if f.tally}
        self._counted = np.array(list(tallies), int)
        signed = [(facultative.sign * facultative.counted(t))[chosen] for t in tallies.values()]
        self._per_link = np.array(signed).reshape(len(tallies), len(chosen))
        weight, *counts = (values[owners] for values in facultative.tallies(chain))
        returns = self._ranks[self._column_page, np.arange(len(targets))]
        self.first = self.state = State(
            facultative.present[chosen],
            weight,
            np.array(counts),
            chain.rank[self.pages],
            merit_function.values(chain),
            np.array(effects),
            returns,
        )
        self._first_ranks = self._ranks.copy()

    @property
    def size(self) -> int:
        """How many numbers one look at all the moves works on."""
        return self.state.effects.size

    def restart(self) -> None:
        self.state, self._ranks = self.first, self._first_ranks.copy()

    def allowed(self, state: State) -> Array:
        """The links whose switch keeps their page within its limits."""
        links, added, removed = state.counts[:, self.page] + self._steps(state)
        least, most, max_added, max_removed = self.limits[:, self.page]
        return (least <= links) & (links <= most) & (added <= max_added) & (removed <= max_removed)

    def trials(self, state: State, links: Array) -> Array:
        """The values of the forms after each of these switches alone."""
        column, factor = self._moves(state, links)
        values = state.effects[:, column]
        values *= factor * state.rank[self.page[links]]
        values += state.values[:, None]
        values[self._counted] += np.where(state.present[links], -1, 1) * self._per_link[:, links]
        return values

    def after(self, link: int) -> State:
        """The state after one switch, which is not yet made."""
        state, page, one = self.state, self.page[link], np.array([link])
        (column,), (factor,) = self._moves(state, one)
        pull = self._pull(link)
        present, weight, counts = state.present.copy(), state.weight.copy(), state.counts.copy()
        counts[:, page] += self._steps(state)[:, link]
        weight[page] += self.link_weight[link] * (-1 if present[link] else 1)
        weight[page] *= counts[0, page] > 0
        present[link] ^= True
        return State(
            present,
            weight,
            counts,
            state.rank + state.rank[page] * factor * self._ranks[:, column],
            self.trials(state, one)[:, 0],
            state.effects + np.outer(state.effects[:, column], pull),
            state.returns + self._ranks[self._column_page, column] * pull,
        )

    def switch(self, link: int) -> None:
        (column,), _ = self._moves(self.state, np.array([link]))
        after, pull = self.after(link), self._pull(link)
        self._ranks += np.outer(self._ranks[:, column], pull)
        self.state = after

    def rows(self, present: Array) -> Sparse:
        """The strategy that has the flagged links."""
        changed = np.flatnonzero(present != self.first.present)
        source, target = self.pages[self.page[changed]], self.target[changed]
        totals = np.zeros(self.strategy.shape[0])
        totals[self.pages] = self.first.weight
        weights = scale_rows(self.strategy, totals)
        step = np.where(
            present[changed], self.link_weight[changed], -sample(weights, source, target)
        )
        weights = weights + csr(step, source, target, weights.shape)
        weights.eliminate_zeros()
        edited = np.unique(source)
        return replace_rows(self.strategy, rows_of_weights(weights, edited), edited)

    def _steps(self, state: State) -> Array:
        sign = np.where(state.present, -1, 1)
        return np.array([sign, sign * ~self.exists, -sign * self.exists])

    def _shifts(self, state: State, links: Array) -> tuple[Array, Array]:
        """The column that stands for each switch, and its `σ`."""
        page, drops = self.page[links], state.present[links]
        empties = drops & (state.counts[0, page] == 1)
        signed = np.where(drops, -1, 1) * self.link_weight[links]
        shift = np.where(empties, 1.0, signed / np.where(empties, 1.0, state.weight[page] + signed))
        return np.where(empties, len(self.page) + page, links), shift

    def _moves(self, state: State, links: Array) -> tuple[Array, Array]:
        """The column of each switch, and its flow for a unit of its page's rank."""
        column, shift = self._shifts(state, links)
        return column, shift / (1 - shift * state.returns[column])

    def _pull(self, link: int) -> Array:
        """The multiple of a switch's column that it adds to each column.

        On its own page the mean score moves too.
        """
        page, one = self.page[link], np.array([link])
        (column,), (shift,) = self._shifts(self.state, one)
        pull = self._moves(self.state, one)[1] * self._ranks[page]
        pull[self._column_page == page] -= shift * (1 + pull[column])
        return pull
