"""A budget of new links, spent by exact marginal gains and then improved by swaps.

New links are a low-rank update. With `G = (I − αS)⁻¹` on the graph as given, the flows `φ` along a
set of new links solve a system with one equation for each link `e = (i, j)`:

    φ_e (weight of page i, new links included) = π_i + α Σ_f φ_f (G_{j_f, i} − S_{i_f}·G_{·, i})

and any linear expression changes by `α Σ_e φ_e (score_e − mean score of i)`. A page's column of
`G` costs a solve, so it is computed only if one of its links might be the best. That is known from
the first-order gain, which the exact one exceeds by a factor of at most `1 / (1 − α² / (d + 1))`
on a page of weight `d`, or `1 / (1 − α / (d + 1))` for a self-link.
"""

from __future__ import annotations

import numpy as np

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.facultative import FacultativeLinks, whole_rows
from pr_models.compiled.model import STRICT, Model
from pr_models.numerics.arrays import Array, Sparse, mask_of, replace_rows
from pr_models.solvers.discrete.fundamental_matrix import FundamentalColumns
from pr_models.solvers.lagrangian.strategy_pool import combined
from pr_models.solvers.run import Run

MAX_BUDGET = 50
_BATCH = 200
_SLACK = 0.02  # for the error of the rough PageRank that screens the links
#: Columns of `G` may take this many numbers, and this many passes over a link, in all.
_MEMORY, _WORK = 40_000_000, 400_000_000


class Greedy:
    """`choices` lists the candidate links; the graph as given must be admissible."""

    def __init__(
        self,
        model: Model,
        action_sets: ActionSets,
        biases: list[Array],
        visits: FundamentalColumns,
        run: Run,
    ) -> None:
        self.model = model
        self.visits = visits
        self.run = run
        present = model.surfer.present
        self.facultative = facultative = FacultativeLinks(action_sets, model.present)
        rewards = [functional.reward for functional in model.functionals]
        self.effects = np.array(
            [facultative.effects(*pair) for pair in zip(rewards, biases, strict=True)]
        )
        self.counted = np.array(
            [facultative.counted(functional.tally) for functional in model.functionals]
        )
        self.values = np.array([functional.value(present) for functional in model.functionals])
        sizes = np.array([functional.magnitude(present) for functional in model.functionals[1:]])
        self.ceilings = np.maximum(self.values[1:], 0) + STRICT * sizes / 2
        self.noise = 1e-12 * abs(self.values[0])
        self.weight, links, _, _ = facultative.tallies(present)
        self.room = np.minimum(
            action_sets.rules.limits[:, 2], action_sets.rules.limits[:, 1] - links
        )
        self.most_columns = max(min(_MEMORY // model.surfer.size, _WORK // present.system.links), 8)

    def spend(self, budget: int) -> Sparse:
        chosen: list[int] = []
        rank = self.model.surfer.present.rank
        value = self.values[0]
        while len(chosen) < budget and not self.run.over:
            link, reached = self._best_addition(chosen, rank, value)
            if link is None:
                break
            chosen = [*chosen, link]
            value = reached
            rank = self.model.chain(self.rows(chosen), rank).pagerank(1e-5)
        return self.rows(self._swapped(chosen, rank, value))

    def rows(self, chosen: list[int]) -> Sparse:
        facultative, action_sets = self.facultative, self.facultative.action_sets
        edited = mask_of(facultative.owner[chosen], len(action_sets.rules.page))
        present = (facultative.present | mask_of(np.array(chosen, int), len(facultative.present)))[
            edited[facultative.owner]
        ]
        return replace_rows(
            self.model.present,
            whole_rows(action_sets.restricted(edited), present),
            action_sets.rules.page[edited],
        )

    def _best_addition(
        self, chosen: list[int], rank: Array, value: float
    ) -> tuple[int | None, float]:
        hopes = self._hopes(chosen, rank)
        best = None
        reached = value + self.noise
        source, known = self.facultative.source, self.visits.known
        while not self.run.over:
            open_links = np.flatnonzero(value + hopes > reached)
            if not len(open_links):
                break
            links = open_links[np.argsort(-hopes[open_links], kind="stable")[:_BATCH]]
            if int(source[links[0]]) not in known:
                if len(known) >= self.most_columns:
                    self.run.note("The graph is large, so greedy did not weigh every link exactly.")
                    hopes[~np.isin(source, list(known))] = -np.inf
                    continue
                self.visits.prepare(
                    [p for p in dict.fromkeys(source[links].tolist()) if p not in known][:2]
                )
            links = links[np.isin(source[links], list(known))]
            found = self._values([[*chosen, link] for link in links.tolist()])
            hopes[links] = -np.inf
            if found.max() > reached:
                best = int(links[found.argmax()])
                reached = float(found.max())
        return best, reached

    def _swapped(self, chosen: list[int], rank: Array, value: float) -> list[int]:
        """Exchange one link for another on an examined page, while that gains."""
        hopes = self._hopes([], rank, strict=False)
        links = np.flatnonzero(
            np.isin(self.facultative.source, list(self.visits.known)) & (hopes > 0)
        )
        links = links[np.argsort(-hopes[links], kind="stable")[: _BATCH + len(chosen)]].tolist()
        improved = True
        while improved and not self.run.over:
            improved = False
            for at in range(len(chosen)):
                trials = [
                    [*chosen[:at], link, *chosen[at + 1 :]] for link in links if link not in chosen
                ]
                found = self._values(trials) if trials else np.array([-np.inf])
                if found.max() > value + self.noise:
                    chosen = trials[found.argmax()]
                    value = float(found.max())
                    improved = True
        return chosen

    def _hopes(self, chosen: list[int], rank: Array, strict: bool = True) -> Array:
        """For each link, a gain that adding it to the chosen ones cannot exceed."""
        facultative, alpha = self.facultative, self.model.surfer.damping
        added = np.bincount(facultative.owner[chosen], minlength=len(self.weight))
        effects, values = self._after(chosen, added)
        weight = (self.weight + added + 1)[facultative.owner]
        first_order = alpha * rank[facultative.source] / weight * effects
        most = (1 + _SLACK) / (
            1 - np.where(facultative.source == facultative.target, alpha, alpha**2) / weight
        )
        least = (1 - _SLACK) / (1 + alpha / (1 - alpha) / weight)
        hopes = first_order[0] * np.where(first_order[0] > 0, most, least) + self.counted[0]
        kindest = first_order[1:] * np.where(first_order[1:] > 0, least, most) + self.counted[1:]
        breaks = strict & (values[1:, None] + kindest > self.ceilings[:, None]).any(axis=0)
        hopes[facultative.present | (added >= self.room)[facultative.owner] | breaks] = -np.inf
        hopes[chosen] = -np.inf
        return hopes

    def _after(self, chosen: list[int], added: Array) -> tuple[Array, Array]:
        """Each link's effects on the forms, and the forms' values, once the chosen are added."""
        if not chosen:
            return self.effects, self.values
        facultative = self.facultative
        alpha = self.model.surfer.damping
        sets = np.array([chosen])
        pulls = np.linalg.solve(self._systems(sets)[0].T, self.effects[:, chosen].T).T
        columns = [self.visits.column(page) for page in facultative.source[chosen].tolist()]
        effects = self.effects.copy()
        for own, pull in zip(effects, pulls, strict=True):
            if pull.any():
                moved = alpha * combined(pull, columns)
                own += (
                    moved[facultative.target] - (facultative.strategy @ moved)[facultative.source]
                )
                shift = np.bincount(facultative.owner[chosen], own[chosen], len(added))
                own -= (shift / np.maximum(self.weight + added, 1e-300))[facultative.owner]
        return effects, self._all_values(sets)[:, 0]

    def _values(self, sets: list[list[int]]) -> Array:
        """The exact objective with each set of links; −∞ if it breaks a limit or a constraint."""
        links = np.array(sets)
        owners = self.facultative.owner[np.array(sets)]
        values = self._all_values(links)
        crowded = (owners[:, :, None] == owners[:, None, :]).sum(2) > self.room[owners]
        return np.where(
            (values[1:] > self.ceilings[:, None]).any(axis=0) | crowded.any(axis=1),
            -np.inf,
            values[0],
        )

    def _all_values(self, sets: Array) -> Array:
        rank = self.model.surfer.present.rank[self.facultative.source[sets]]
        flows = np.linalg.solve(self._systems(sets), rank[..., None])[..., 0]
        changes = self.model.surfer.damping * self.effects[:, sets] * flows + self.counted[:, sets]
        return self.values[:, None] + changes.sum(axis=2)

    def _systems(self, sets: Array) -> Array:
        facultative = self.facultative
        links, at = np.unique(sets, return_inverse=True)
        rows = facultative.strategy[facultative.source[links]]
        at = at.reshape(sets.shape)
        columns = map(self.visits.column, facultative.source[links].tolist())
        pull = np.array([column[facultative.target[links]] - rows @ column for column in columns])
        systems = -self.model.surfer.damping * pull[at[:, :, None], at[:, None, :]]
        owners = facultative.owner[sets]
        weights = self.weight[owners] + (owners[:, :, None] == owners[:, None, :]).sum(axis=2)
        return systems + weights[:, :, None] * np.eye(sets.shape[1])
