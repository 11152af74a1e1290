"""A problem's surfer, rewards and action sets as rationals, read again from what the user wrote."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from pr_models.compiled.actions.action_sets import ActionSets, taken
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.errors import InputError
from pr_models.language.atoms import PER_STEP
from pr_models.language.controls import Weights
from pr_models.language.expressions import Atom, Expression
from pr_models.language.vectors import as_listed, table_on
from pr_models.numerics.arrays import EPS, Array, row_of_entries
from pr_models.problems.problem import Problem, model_of
from pr_models.solvers.exact.simplex import Rational, maximize
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import page_mask
from pr_models.web.values import (
    dampings_of,
    is_per_link,
    is_table,
    link_coefficients,
    link_values,
    page_values,
    page_weights,
)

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
    links: Array | None = None
    constant: Rational = 0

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
        dangling = problem.teleport if problem.dangling is None else problem.dangling
        self.dangling = self._distribution(dangling)
        self.nothing = ExactReward(rationals(np.zeros(self.size)))
        self.choices: dict[int, LinkRows | WeightRows] = {}
        sets = model_of(problem).action_sets.expanded()
        for rule, page in enumerate(sets.rules.page.tolist()):
            control = list(problem.controls)[sets.rules.control[rule]]
            if isinstance(control, Weights):
                self.choices[page] = WeightRows(self.graph, sets, rule, control, self.present[page])
            else:
                self.choices[page] = LinkRows(sets, rule)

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
        earned = list(map(mean, rows, reward.links))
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
            length = ExactReward(rationals(np.ones(self.size)))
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
            return ExactReward(rationals(page_mask(self.graph, arguments[0])))
        if kind in ("flow", "clicks"):
            table = np.outer(*(page_mask(self.graph, pages) for pages in arguments))
            return self._on_links(table, kind == "flow")
        if kind not in ("reward", "visits"):
            raise InputError(f"exact mode cannot take {atom.text}: solve without it.")
        if is_per_link(arguments[0]):
            table = link_values(self.graph, arguments[0]).toarray()[:n, :n]
            return self._on_links(table, arguments[1] == "moves")
        return ExactReward(rationals(page_values(self.graph, arguments[0])))

    def _on_links(self, table: Array, moves: bool) -> ExactReward:
        """A reward for each pair of pages. With `moves`, teleportation and jumps earn it too."""
        links = rationals(table)
        page = on_jump = self.nothing.page
        if moves:
            page = (links @ self.teleport) * (1 - self.dampings)
            on_jump = links @ self.dangling
        return ExactReward(page, np.column_stack([links, on_jump]))

    def _distribution(self, given: Any) -> Array:
        floats = np.ones(self.size) if given is None else page_weights(self.graph, given)
        weights = rationals(floats)
        return weights * (1 / weights.sum())


def normalised(weights: Row, jump: int) -> Row:
    total = sum(weights.values())
    return {j: weight / total for j, weight in weights.items()} if weights else {jump: fmpq(1)}


class LinkRows:
    """Dinkelbach's method, as in the floating-point kernel, which it thereby checks."""

    def __init__(self, action_sets: ActionSets, rule: int) -> None:
        entries = taken(action_sets.entries, np.arange(*action_sets.starts[rule : rule + 2]))
        self.weight = dict(zip(entries.target.tolist(), rationals(entries.weight), strict=True))
        self.of_role = {
            role: entries.target[entries.role == role].tolist()
            for role in (OBLIGATORY, REMOVABLE, NEW)
        }
        self.limits = action_sets.rules.limits[rule].tolist()
        self.jump = action_sets.size
        self.may_jump = bool(entries.upper[entries.role == JUMP].any())

    def best(self, score: Sequence[Rational]) -> Row:
        rows = (self._best(score, limits) for limits in self._splits())
        return max(rows, key=partial(mean, score=score))

    def _splits(self) -> Iterator[list[int]]:
        """The other four limits, for each way to share `max_changed` between its two kinds."""
        least, most, max_added, max_removed, changes = self.limits
        addable = min(len(self.of_role[NEW]), max_added)
        removable = min(len(self.of_role[REMOVABLE]), max_removed)
        links = len(self.of_role[OBLIGATORY]) + len(self.of_role[REMOVABLE])
        for removed in range(min(changes - addable, removable), removable + 1):
            added = min(changes - removed, addable)
            if links - removed <= most and links + added >= least:
                yield [least, most, added, removed]

    def _best(self, score: Sequence[Rational], limits: list[int]) -> Row:
        row = {self.jump: fmpq(1)} if self.may_jump else self._select(score, fmpq(0), limits)
        while True:
            other = self._select(score, mean(row, score), limits)
            if mean(other, score) <= mean(row, score):
                return row
            row = other

    def _select(self, score: Sequence[Rational], threshold: Rational, limits: list[int]) -> Row:
        """The admissible links with the greatest weighted sum of scores above the threshold."""
        least, most, max_added, max_removed = limits
        removable = self.of_role[REMOVABLE]
        new = self.of_role[NEW]
        gain = {j: self.weight[j] * (score[j] - threshold) for j in removable + new}
        kept = sorted(removable, key=gain.__getitem__, reverse=True)
        added = sorted(new, key=gain.__getitem__, reverse=True)[:max_added]
        forced = max(len(kept) - max_removed, 0)
        chosen = self.of_role[OBLIGATORY] + kept[:forced]
        for j in sorted(kept[forced:] + added, key=gain.__getitem__, reverse=True):
            if len(chosen) < most and (gain[j] > 0 or len(chosen) < least):
                chosen.append(j)
        return normalised({j: self.weight[j] for j in chosen}, self.jump)


class WeightRows:
    """The free share goes to the highest scores, or under `where` by a small LP."""

    def __init__(
        self, graph: Graph, action_sets: ActionSets, rule: int, control: Weights, present: Row
    ) -> None:
        entries = taken(action_sets.entries, np.arange(*action_sets.starts[rule : rule + 2]))
        page = action_sets.rules.page[rule]
        self.targets = entries.target.tolist()
        self.name = graph.names[page]
        if isinstance(control.min_share, Real):
            least = np.where(entries.role == OBLIGATORY, float(control.min_share), 0)
        else:
            least = link_values(graph, control.min_share)[[page]].toarray()[0, entries.target]
        keeps = [(1 - rational(control.freedom)) * present.get(j, 0) for j in self.targets]
        self.lower = list(map(max, keeps, rationals(least)))
        uppers = zip(self.targets, rationals(entries.upper), strict=True)
        most = [present[j] if j == len(graph) else upper for j, upper in uppers]
        # The ranges and the constraints are on what each share gets above its lower bound.
        self.ranges = [upper - lower for lower, upper in zip(self.lower, most, strict=True)]
        self.constraints = [[1] * len(keeps)]
        self.bounds = [fmpq(1) - sum(self.lower)]
        self.equality = [True]
        ends = entries.source, entries.target
        for constraint in control.where:
            excess = constraint.excess
            row, constant = rationals(np.zeros(len(keeps))), rational(excess.constant)
            for weight, atom in excess.terms:
                if atom.kind == "table":
                    listed = as_listed(graph, control.pages)
                    value = table_on(graph, atom, listed)[listed == page].item()
                    constant += rational(weight) * rational(value)
                else:
                    values = link_coefficients(graph, atom.arguments[0], *ends)
                    row += rationals(values) * rational(weight)
            self.constraints.append(list(row))
            self.bounds.append(-constant - sum(row * self.lower))
            self.equality.append(constraint.sense == "==")

    def best(self, score: Sequence[Rational]) -> Row:
        ranges = self.ranges
        costs = [score[j] for j in self.targets]
        more = [fmpq(0)] * len(ranges)
        free = self.bounds[0]
        if len(self.constraints) == 1:
            for k in sorted(range(len(ranges)), key=costs.__getitem__, reverse=True):
                more[k] = min(ranges[k], free)
                free -= more[k]
            feasible = free == 0 and min(more) >= 0
        else:
            capped = [k for k in range(len(ranges)) if ranges[k] < free]
            caps = [[1 if k == j else 0 for j in range(len(ranges))] for k in capped]
            bounds = self.bounds + [ranges[k] for k in capped]
            equality = self.equality + [False] * len(caps)
            vertex = maximize(costs, self.constraints + caps, bounds, equality)
            feasible = vertex.feasible
            more = vertex.point
        if not feasible:
            raise InputError(
                f'in exact arithmetic no row of page "{self.name}" is within its bounds: loosen '
                "them."
            )
        shares = zip(self.targets, self.lower, more, strict=True)
        return {j: lower + extra for j, lower, extra in shares if lower + extra != 0}


def mean(row: Row, score: Sequence[Rational]) -> Rational:
    return sum((share * score[j] for j, share in row.items()), fmpq(0))
