"""The merit function of local search: the objective, less an exact penalty on the violations.

Both are functions of a few linear forms in the occupation measure, so many trial moves are
evaluated at once.
"""

from typing import NamedTuple

import numpy as np

from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Minimum, Utility
from pr_models.compiled.functionals.functional import is_on_counts
from pr_models.compiled.functionals.rewards import RewardVector
from pr_models.compiled.model import DISCRETE_FEASIBILITY, SOLVER_FEASIBILITY, Model
from pr_models.numerics.arrays import Array
from pr_models.web.chain import Chain

#: A limit on memory, in numbers: each form has a reward and a bias on every page.
_MOST_NUMBERS = 20_000_000
#: A term that is −∞ counts as this, so that a move towards its domain shows as a gain.
_OUT_OF_DOMAIN = -1e6
#: Lower exponents add nothing to a soft minimum, and are slow.
_LEAST_EXPONENT = -40.0
#: A unit of violation outweighs any gain, which is measured in units of the objective.
HARD = 1e12


class Penalties(NamedTuple):
    """The parameters of a merit function.

    Attributes:
        weights: those of the constraints' violations.
        smoothing: the relative width of a log-sum-exp that replaces a minimum. Where pages tie for
            a true minimum, no single move raises it.
        by_ratio: prefer the move that gains most per unit of the budgets, as for a knapsack.
    """

    weights: Array | float = HARD
    smoothing: float = 0.0
    by_ratio: bool = False


STRICTLY = Penalties()


class MeritFunction:
    """The forms are the linear part of each functional, then the arguments of the concave terms.

    `values` has a row for each form and a column for each trial. Constraints on counts alone are
    not penalised: they are linear in the decisions, and the move table enforces them.
    """

    def __init__(self, model: Model) -> None:
        self.is_penalised = _is_penalised(model)
        penalised = (item for item in model.couplings if not is_on_counts(item.excess))
        self.model = model = model.variant(couplings=tuple(penalised)).entrywise()
        self.functionals = model.functionals
        self.rewards = [functional.reward for functional in self.functionals]
        self._places: dict[RewardVector, slice] = {}
        for vector in model.arguments:
            first = len(self.rewards) - len(self.functionals)
            self._places[vector] = slice(first, first + len(vector))
            self.rewards += map(vector.entry, range(len(vector)))
        present = model.surfer.present
        sizes = np.array([functional.magnitude(present) for functional in self.functionals])
        self.units = np.where(sizes > 0, sizes, 1)
        self.equality = model.equalities
        self._every = np.ones(len(self.equality), bool)
        self._tolerance = np.where(self.equality, SOLVER_FEASIBILITY, DISCRETE_FEASIBILITY) / 2
        self._least_sizes = {
            term: term.entries.magnitudes(present).min() or 1 / model.surfer.size
            for term in model.terms
            if isinstance(term, Minimum)
        }
        self._curved = [(k, f.concave) for k, f in enumerate(self.functionals) if f.concave]

    @staticmethod
    def applies(model: Model) -> bool:
        """An entropy or a distance has a piece for every link, which is too many."""
        count = 1 + int(_is_penalised(model).sum()) + sum(map(len, model.arguments))
        has_few_pieces = all(isinstance(term, Utility | Minimum) for term in model.terms)
        return has_few_pieces and count * model.surfer.size <= _MOST_NUMBERS

    def values(self, chain: Chain) -> Array:
        values = np.array([reward.value(chain) for reward in self.rewards])
        for place, functional in enumerate(self.functionals):
            values[place] += sum(
                weight * count.value(chain) for weight, count in functional.count_terms
            )
        return values

    def forms(self, active: Array) -> Array:
        """The places of the objective, of the active constraints, and of the terms' arguments."""
        arguments = np.ones(len(self.rewards) - len(self.functionals), bool)
        return np.flatnonzero(np.concatenate([[True], active, arguments]))

    def at(
        self, values: Array, penalties: Penalties, active: Array | None = None
    ) -> tuple[Array, Array]:
        """The merit and the objective of each trial. `values`, of the `forms`, are overwritten."""
        active = self._every if active is None else active
        objective, excess = self._evaluated(values, penalties.smoothing, active)
        weights = (penalties.weights / self.units[1:])[active]
        return objective - weights @ excess, objective

    def violated(self, values: Array) -> Array:
        """Flag the constraints that one trial violates."""
        _, excess = self._evaluated(values[:, None].copy(), 0.0, self._every)
        return excess[:, 0] > 0

    def _evaluated(self, values: Array, smoothing: float, active: Array) -> tuple[Array, Array]:
        count = 1 + int(active.sum())
        place_of = np.cumsum(np.append(0, active))
        for place, terms in self._curved:
            if place == 0 or active[place - 1]:
                own_smoothing = smoothing if place == 0 else 0.0
                parts = (w * self._term(term, values[count:], own_smoothing) for w, term in terms)
                values[place_of[place]] += sum(parts)
        excess, equality = values[1:count], self.equality[active]
        excess[equality] = np.abs(excess[equality])
        excess -= (self._tolerance * self.units[1:])[active, None]
        np.maximum(excess, 0, out=excess)
        return values[0] / self.units[0], excess

    def _term(self, term: ConcaveTerm, values: Array, smoothing: float) -> Array:
        if isinstance(term, Minimum):
            entries = values[self._places[term.entries]]
            least = entries.min(axis=0)
            if not smoothing:
                return least
            width = smoothing * self._least_sizes[term]
            exponents = np.maximum((least - entries) / width, _LEAST_EXPONENT)
            return least - width * np.log(np.exp(exponents).sum(axis=0))
        assert isinstance(term, Utility)
        used = term.weights > 0
        points = np.stack([values[self._places[part]][used] for part in term.arguments], axis=-1)
        found = term.function.at(points.reshape(-1, len(term.arguments)))
        found = np.where(np.isfinite(found), found, _OUT_OF_DOMAIN)
        return term.weights[used] @ found.reshape(points.shape[:2])


def _is_penalised(model: Model) -> Array:
    flags = np.array([not is_on_counts(item.excess) for item in model.couplings], bool)
    return np.repeat(flags, [item.size for item in model.couplings])
