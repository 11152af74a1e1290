"""The objective and the constraints as functions of a few linear forms, for many trials at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Minimum, Utility
from pr_models.compiled.functionals.functional import is_on_counts
from pr_models.compiled.functionals.reward_vectors import RewardVector
from pr_models.compiled.model import NEARLY_MET, STRICT, Model
from pr_models.numerics.arrays import Array
from pr_models.web.chain import Chain

#: The forms may take this many numbers: each has a reward and a bias on every page.
_MOST_NUMBERS = 20_000_000
#: A term that is −∞ counts as this, so that a move towards its domain shows as a gain.
_OUT_OF_DOMAIN = -1e6
#: Lower exponents add nothing to a soft minimum, and are slow.
_LEAST_EXPONENT = -40.0
#: A unit of violation outweighs any gain, which is measured in units of the objective.
HARD = 1e12


class Guide(NamedTuple):
    """What a search climbs: the objective, less `penalties` times the constraints' violations.

    Where pages tie for a minimum, no single move raises it. So with `softness` it is replaced by a
    soft minimum, which also counts entries that are about that part of their size above the least.
    A thrifty search takes the move that gains most for what it uses of the budgets.
    """

    penalties: Array | float = HARD
    softness: float = 0.0
    is_thrifty: bool = False


class MeritFunction:
    """First the linear part of each functional, with its counts; then the terms' arguments.

    Constraints on counts alone are left out, since they are rows on the decisions.
    Values of forms are held with a row for each form and a column for each trial.
    """

    def __init__(self, model: Model) -> None:
        self.is_held = _held_rows(model)
        held = (item for item in model.couplings if not is_on_counts(item.excess))
        self.model = model = model.variant(couplings=tuple(held)).entrywise()
        self.functionals = model.functionals
        self.rewards = [functional.reward for functional in self.functionals]
        self._places: dict[RewardVector, slice] = {}
        for vector in _arguments(model):
            first = len(self.rewards) - len(self.functionals)
            self._places[vector] = slice(first, first + len(vector))
            self.rewards += map(vector.entry, range(len(vector)))
        present = model.surfer.present
        sizes = np.array([functional.magnitude(present) for functional in self.functionals])
        self.units = np.where(sizes > 0, sizes, 1)
        self.equality = model.equalities
        self._allowed = np.where(self.equality, NEARLY_MET, STRICT) / 2
        self._least_sizes = {
            term: term.entries.magnitudes(present).min() or 1 / model.surfer.size
            for term in model.terms
            if isinstance(term, Minimum)
        }
        self._curved = [(k, f.concave) for k, f in enumerate(self.functionals) if f.concave]

    @staticmethod
    def applies(model: Model) -> bool:
        """An entropy or a distance has a piece for every link, which is too many."""
        count = 1 + int(_held_rows(model).sum()) + sum(map(len, _arguments(model)))
        has_few_pieces = all(isinstance(term, Utility | Minimum) for term in model.terms)
        return has_few_pieces and count * model.surfer.size <= _MOST_NUMBERS

    def values(self, chain: Chain) -> Array:
        values = np.array([reward.value(chain) for reward in self.rewards])
        for place, functional in enumerate(self.functionals):
            values[place] += sum(weight * count.value(chain) for weight, count in functional.tally)
        return values

    def forms(self, rows: Array) -> Array:
        """The places of the objective, of the flagged constraints, and of the terms' arguments."""
        arguments = np.ones(len(self.rewards) - len(self.functionals), bool)
        return np.flatnonzero(np.concatenate([[True], rows, arguments]))

    def at(self, values: Array, guide: Guide, rows: Array | None = None) -> tuple[Array, Array]:
        """For each trial: the merit, and the objective alone. The values are overwritten.

        With `rows`, the values are of their `forms`, and other constraints are left out.
        """
        rows = np.ones(len(self.equality), bool) if rows is None else rows
        objective, excess = self._rows(values, guide.softness, rows)
        penalties = (guide.penalties / self.units[1:])[rows]
        return objective - penalties @ excess, objective

    def broken(self, values: Array) -> Array:
        """The constraints that one trial passes."""
        return (
            self._rows(values[:, None].copy(), 0.0, np.ones(len(self.equality), bool))[1][:, 0] > 0
        )

    def _rows(self, values: Array, softness: float, rows: Array) -> tuple[Array, Array]:
        count = 1 + int(rows.sum())
        place_of = np.cumsum(np.append(0, rows))
        for place, terms in self._curved:
            if place == 0 or rows[place - 1]:
                own_softness = softness if place == 0 else 0.0
                parts = (w * self._term(term, values[count:], own_softness) for w, term in terms)
                values[place_of[place]] += sum(parts)
        excess, equality = values[1:count], self.equality[rows]
        excess[equality] = np.abs(excess[equality])
        excess -= (self._allowed * self.units[1:])[rows, None]
        np.maximum(excess, 0, out=excess)
        return values[0] / self.units[0], excess

    def _term(self, term: ConcaveTerm, values: Array, softness: float) -> Array:
        if isinstance(term, Minimum):
            entries = values[self._places[term.entries]]
            least = entries.min(axis=0)
            if not softness:
                return least
            width = softness * self._least_sizes[term]
            exponents = np.maximum((least - entries) / width, _LEAST_EXPONENT)
            return least - width * np.log(np.exp(exponents).sum(axis=0))
        assert isinstance(term, Utility)
        used = term.weights > 0
        points = np.stack([values[self._places[part]][used] for part in term.arguments], axis=-1)
        found = term.function.at(points.reshape(-1, len(term.arguments)))
        found = np.where(np.isfinite(found), found, _OUT_OF_DOMAIN)
        return term.weights[used] @ found.reshape(points.shape[:2])


def _held_rows(model: Model) -> Array:
    flags = np.array([not is_on_counts(item.excess) for item in model.couplings], bool)
    return np.repeat(flags, [item.size for item in model.couplings])


def _arguments(model: Model) -> list[RewardVector]:
    vectors: list[RewardVector] = []
    for term in model.terms:
        if isinstance(term, Minimum):
            vectors.append(term.entries)
        elif isinstance(term, Utility):
            vectors += term.arguments
    return list(dict.fromkeys(vectors))
