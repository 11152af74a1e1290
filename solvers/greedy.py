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

from pr_models.arrays import Array, Sparse, mask_of, replace_rows
from pr_models.choices import Choices
from pr_models.model import STRICT, Model
from pr_models.solvers.columns import combined
from pr_models.solvers.run import Run
from pr_models.solvers.visits import Visits
from pr_models.toggles import Toggles, whole_rows

MAX_BUDGET = 50
_BATCH = 200
_SLACK = 0.02  # for the error of the rough PageRank that screens the links
#: Columns of `G` may take this many numbers, and this many passes over a link, in all.
_MEMORY, _WORK = 40_000_000, 400_000_000


class Greedy:
    """`choices` lists the candidate links; the graph as given must be admissible."""

    def __init__(self, model: Model, choices: Choices, visits: Visits, run: Run) -> None:
        self.model, self.visits, self.run, present = model, visits, run, model.surfer.present
        self.toggles = toggles = Toggles(choices, model.present)
        rewards = [form.reward for form in model.forms]
        self.effects = np.array([toggles.effects(r, r.bias(present)) for r in rewards])
        self.counted = np.array([toggles.counted(form.tally) for form in model.forms])
        self.values = np.array([form.value(present) for form in model.forms])
        sizes = np.array([form.magnitude(present) for form in model.forms[1:]])
        self.ceilings = np.maximum(self.values[1:], 0) + STRICT * sizes / 2
        self.noise = 1e-12 * abs(self.values[0])
        self.weight, links, _, _ = toggles.tallies(present)
        self.room = np.minimum(choices.rules.limits[:, 2], choices.rules.limits[:, 1] - links)
        self.most_columns = max(min(_MEMORY // model.surfer.size, _WORK // present.system.links), 8)

    def spend(self, budget: int) -> Sparse:
        chosen: list[int] = []
        rank, value = self.model.surfer.present.rank, self.values[0]
        while len(chosen) < budget and not self.run.over:
            link, reached = self._best_addition(chosen, rank, value)
            if link is None:
                break
            chosen, value = [*chosen, link], reached
            rank = self.model.chain(self.rows(chosen), rank).pagerank(1e-5)
        return self.rows(self._swapped(chosen, rank, value))

    def rows(self, chosen: list[int]) -> Sparse:
        toggles, choices = self.toggles, self.toggles.choices
        edited = mask_of(toggles.owner[chosen], len(choices.rules.page))
        present = (toggles.present | mask_of(np.array(chosen, int), len(toggles.present)))[
            edited[toggles.owner]
        ]
        return replace_rows(
            self.model.present,
            whole_rows(choices.restricted(edited), present),
            choices.rules.page[edited],
        )

    def _best_addition(
        self, chosen: list[int], rank: Array, value: float
    ) -> tuple[int | None, float]:
        hopes, best, reached = self._hopes(chosen, rank), None, value + self.noise
        source, known = self.toggles.source, self.visits.known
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
            found, hopes[links] = (
                self._values([[*chosen, link] for link in links.tolist()]),
                -np.inf,
            )
            if found.max() > reached:
                best, reached = int(links[found.argmax()]), float(found.max())
        return best, reached

    def _swapped(self, chosen: list[int], rank: Array, value: float) -> list[int]:
        """Exchange one link for another on an examined page, while that gains."""
        hopes = self._hopes([], rank, strict=False)
        links = np.flatnonzero(np.isin(self.toggles.source, list(self.visits.known)) & (hopes > 0))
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
                    chosen, value, improved = trials[found.argmax()], float(found.max()), True
        return chosen

    def _hopes(self, chosen: list[int], rank: Array, strict: bool = True) -> Array:
        """For each link, a gain that adding it to the chosen ones cannot exceed."""
        toggles, alpha = self.toggles, self.model.surfer.damping
        added = np.bincount(toggles.owner[chosen], minlength=len(self.weight))
        effects, values = self._after(chosen, added)
        weight = (self.weight + added + 1)[toggles.owner]
        first_order = alpha * rank[toggles.source] / weight * effects
        most = (1 + _SLACK) / (
            1 - np.where(toggles.source == toggles.target, alpha, alpha**2) / weight
        )
        least = (1 - _SLACK) / (1 + alpha / (1 - alpha) / weight)
        hopes = first_order[0] * np.where(first_order[0] > 0, most, least) + self.counted[0]
        kindest = first_order[1:] * np.where(first_order[1:] > 0, least, most) + self.counted[1:]
        breaks = strict & (values[1:, None] + kindest > self.ceilings[:, None]).any(axis=0)
        hopes[toggles.present | (added >= self.room)[toggles.owner] | breaks] = -np.inf
        hopes[chosen] = -np.inf
        return hopes

    def _after(self, chosen: list[int], added: Array) -> tuple[Array, Array]:
        """Each link's effects on the forms, and the forms' values, once the chosen are added."""
        if not chosen:
            return self.effects, self.values
        toggles, alpha, sets = self.toggles, self.model.surfer.damping, np.array([chosen])
        pulls = np.linalg.solve(self._systems(sets)[0].T, self.effects[:, chosen].T).T
        columns = [self.visits.column(page) for page in toggles.source[chosen].tolist()]
        effects = self.effects.copy()
        for own, pull in zip(effects, pulls, strict=True):
            if pull.any():
                moved = alpha * combined(pull, columns)
                own += moved[toggles.target] - (toggles.strategy @ moved)[toggles.source]
                shift = np.bincount(toggles.owner[chosen], own[chosen], len(added))
                own -= (shift / np.maximum(self.weight + added, 1e-300))[toggles.owner]
        return effects, self._all_values(sets)[:, 0]

    def _values(self, sets: list[list[int]]) -> Array:
        """The exact objective with each set of links; −∞ if it breaks a limit or a constraint."""
        links, owners = np.array(sets), self.toggles.owner[np.array(sets)]
        values, crowded = (
            self._all_values(links),
            (owners[:, :, None] == owners[:, None, :]).sum(2) > self.room[owners],
        )
        return np.where(
            (values[1:] > self.ceilings[:, None]).any(axis=0) | crowded.any(axis=1),
            -np.inf,
            values[0],
        )

    def _all_values(self, sets: Array) -> Array:
        rank = self.model.surfer.present.rank[self.toggles.source[sets]]
        flows = np.linalg.solve(self._systems(sets), rank[..., None])[..., 0]
        changes = self.model.surfer.damping * self.effects[:, sets] * flows + self.counted[:, sets]
        return self.values[:, None] + changes.sum(axis=2)

    def _systems(self, sets: Array) -> Array:
        toggles = self.toggles
        links, at = np.unique(sets, return_inverse=True)
        rows, at = toggles.strategy[toggles.source[links]], at.reshape(sets.shape)
        columns = map(self.visits.column, toggles.source[links].tolist())
        pull = np.array([column[toggles.target[links]] - rows @ column for column in columns])
        systems, owners = (
            -self.model.surfer.damping * pull[at[:, :, None], at[:, None, :]],
            toggles.owner[sets],
        )
        weights = self.weight[owners] + (owners[:, :, None] == owners[:, None, :]).sum(axis=2)
        return systems + weights[:, :, None] * np.eye(sets.shape[1])
