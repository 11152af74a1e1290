"""A problem's data as rationals, read again from what the user wrote."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from pr_models.errors import InputError
from pr_models.language.atoms import PER_STEP
from pr_models.language.expressions import Atom, Expression
from pr_models.numerics.arrays import EPS, Array, row_of_entries
from pr_models.problems.problem import Problem, model_of
from pr_models.solvers.exact.simplex import Rational
from pr_models.web.damping import dampings_of
from pr_models.web.graph import matrices_of
from pr_models.web.sets import page_mask
from pr_models.web.values import is_per_link, is_table, link_values, page_values, page_weights

#: A page's shares by target; the target `n` is the jump.
Row = dict[int, Rational]
#: A float is read as a simple fraction only if the denominator is at most this.
_SIMPLE_DENOMINATOR = 10**6


@cache
def rational(value: float) -> Rational:
    """What a float stands for: a simple fraction within rounding of it, or else its decimal."""
    simple = Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR)
    near = abs(simple - Fraction(value)) <= 2 * EPS * abs(value)
    meant = simple if near else Fraction(repr(float(value)))
    return fmpq(meant.numerator, meant.denominator)


def rationals(values: Array) -> Array:
    distinct, places = np.unique(np.asarray(values, float), return_inverse=True)
    table = np.array([*map(rational, distinct.tolist()), None], object)
    return table[places].reshape(np.shape(values))


@dataclass(frozen=True, eq=False)
class ExactReward:
    """As `Reward`, with `links` dense: a row for each page, a column for each page and the jump."""

    page: Array
    links: Array | None
    constant: Rational

    def plus(self, weight: Rational, other: ExactReward) -> ExactReward:
        links = self.links
        if other.links is not None:
            links = other.links * weight if links is None else links + other.links * weight
        constant = self.constant + weight * other.constant
        return ExactReward(self.page + other.page * weight, links, constant)


class ExactSurfer:
    def __init__(self, problem: Problem) -> None:
        self.graph = problem.graph
        self.size = len(problem.graph)
        self.dampings = rationals(dampings_of(self.graph, problem.damping, problem.until))
        self.has_one_damping = model_of(problem).surfer.has_one_damping
        self.restart = 1 - self.dampings[0] if self.has_one_damping else fmpq(1)
        self.teleport = self._distribution(problem.teleport)
        self.dangling = (
            self.teleport if problem.dangling is None else self._distribution(problem.dangling)
        )
        self.nothing = ExactReward(rationals(np.zeros(self.size)), None, fmpq(0))

    @cached_property
    def present(self) -> list[Row]:
        matrices, n = matrices_of(self.graph), self.size
        rows: list[Row] = [{n: rational(jump)} if jump else {} for jump in matrices.jumps.tolist()]
        sources, targets = row_of_entries(matrices.weights), matrices.weights.indices.tolist()
        for i, j, weight in zip(sources, targets, rationals(matrices.weights.data), strict=True):
            rows[i][j] = weight
        return [normalised(row, n) for row in rows]

    def system(self, rows: list[Row]) -> Any:
        """`I − αS`, with the jump as one more state that is not discounted."""
        n = self.size
        matrix = fmpq_mat(n + 1, n + 1)
        for i, row in enumerate(rows):
            for j, share in row.items():
                matrix[i, j] = -self.dampings[i] * share
            matrix[i, i] += 1
            matrix[n, i] = -self.dangling[i]
        matrix[n, n] = 1
        return matrix

    def means(self, reward: ExactReward, rows: list[Row]) -> list[Rational]:
        if reward.links is None:
            return list(reward.page)
        earned = [
            sum(share * links[j] for j, share in row.items())
            for links, row in zip(reward.links, rows, strict=True)
        ]
        return list(reward.page + self.dampings * np.array(earned, object))

    def bias(self, reward: ExactReward, rows: list[Row]) -> list[Rational]:
        means = fmpq_mat(self.size + 1, 1, [*self.means(reward, rows), 0])
        return list(self.system(rows).solve(means).entries())

    def values(self, rewards: list[ExactReward], rows: list[Row]) -> list[Rational]:
        start = fmpq_mat(self.size + 1, 1, [*self.teleport * self.restart, 0])
        rank = self.system(rows).transpose().solve(start)
        means = fmpq_mat([[*self.means(reward, rows), 0] for reward in rewards])
        linear = (means * rank).entries()
        return [value + reward.constant for value, reward in zip(linear, rewards, strict=True)]

    def compile(self, expression: Expression) -> ExactReward:
        total = ExactReward(self.nothing.page, None, rational(expression.constant))
        for weight, atom in expression.terms:
            total = total.plus(rational(weight) * self._unit(atom), self._atom(atom))
        return total

    def _unit(self, atom: Atom) -> Rational:
        """Where dampings differ, an average per step can stand only inside `current`."""
        if atom.kind in PER_STEP and not self.has_one_damping:
            length = ExactReward(rationals(np.ones(self.size)), None, fmpq(0))
            return 1 / self.values([length], self.present)[0]
        return 1 / self.restart if atom.kind == "visits" else fmpq(1)

    def _atom(self, atom: Atom) -> ExactReward:
        kind, arguments, n = atom.kind, atom.arguments, self.size
        if kind in ("current", "times", "over"):
            (number,) = self.values([self.compile(arguments[-1])], self.present)
            if kind == "current":
                return ExactReward(self.nothing.page, None, number)
            factor = number if kind == "times" else 1 / number
            return self.nothing.plus(factor, self.compile(arguments[0]))
        if kind == "rank" or (kind == "visits" and not is_table(arguments[0])):
            return ExactReward(rationals(page_mask(self.graph, arguments[0])), None, fmpq(0))
        if kind in ("flow", "clicks"):
            table = np.outer(*(page_mask(self.graph, pages) for pages in arguments))
            return self._on_links(table, kind == "flow")
        if kind not in ("reward", "visits"):
            raise InputError(f"exact mode cannot take {atom.text}: solve without it.")
        if is_per_link(arguments[0]):
            table = link_values(self.graph, arguments[0]).toarray()[:n, :n]
            return self._on_links(table, arguments[1] == "moves")
        return ExactReward(rationals(page_values(self.graph, arguments[0])), None, fmpq(0))

    def _on_links(self, table: Array, moves: bool) -> ExactReward:
        """A reward for each pair of pages. With `moves`, teleportation and jumps earn it too."""
        links = rationals(table)
        page = on_jump = self.nothing.page
        if moves:
            page = (links @ self.teleport) * (1 - self.dampings)
            on_jump = links @ self.dangling
        return ExactReward(page, np.column_stack([links, on_jump]), fmpq(0))

    def _distribution(self, given: Any) -> Array:
        floats = np.ones(self.size) if given is None else page_weights(self.graph, given)
        weights = rationals(floats)
        return weights * (1 / weights.sum())


def normalised(weights: Row, jump: int) -> Row:
    total = sum(weights.values())
    return {j: weight / total for j, weight in weights.items()} if weights else {jump: fmpq(1)}
