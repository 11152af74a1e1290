"""The greedy step for one page, in rational arithmetic."""

from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Real

import numpy as np
from flint import fmpq

from pr_models.compiled.actions.action_sets import ActionSets, taken
from pr_models.compiled.actions.roles import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.errors import InputError
from pr_models.language.controls import Weights
from pr_models.language.vectors import as_listed, table_on
from pr_models.solvers.exact.rationals import Row, normalised, rational, rationals
from pr_models.solvers.exact.simplex import Rational, maximize
from pr_models.web.graph import Graph
from pr_models.web.values import link_coefficients, link_values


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
        self.upper = [present[j] if j == len(graph) else upper for j, upper in uppers]
        self.constraints = [[1] * len(keeps)]
        self.bounds = [fmpq(1)]
        self.equality = [True]
        ends = entries.source, entries.target
        for constraint in control.where:
            excess = constraint.left - constraint.right
            sign = -1 if constraint.sense == ">=" else 1
            row, constant = rationals(np.zeros(len(keeps))), rational(excess.constant)
            for weight, atom in excess.terms:
                if atom.kind == "table":
                    listed = as_listed(graph, control.pages)
                    value = table_on(graph, atom, listed)[listed == page].item()
                    constant += rational(weight) * rational(value)
                else:
                    values = link_coefficients(graph, atom.arguments[0], *ends)
                    row += rationals(values) * rational(weight)
            self.constraints.append(list(row * sign))
            self.bounds.append(-sign * constant)
            self.equality.append(constraint.sense == "==")

    def best(self, score: Sequence[Rational]) -> Row:
        ranges = [upper - lower for lower, upper in zip(self.lower, self.upper, strict=True)]
        left = [
            b - sum(a * x for a, x in zip(row, self.lower, strict=True))
            for row, b in zip(self.constraints, self.bounds, strict=True)
        ]
        costs = [score[j] for j in self.targets]
        more = [fmpq(0)] * len(ranges)
        free = left[0]
        if len(self.constraints) == 1:
            for k in sorted(range(len(ranges)), key=costs.__getitem__, reverse=True):
                more[k] = min(ranges[k], free)
                free -= more[k]
            feasible = free == 0 and min(more) >= 0
        else:
            capped = [k for k in range(len(ranges)) if ranges[k] < free]
            caps = [[1 if k == j else 0 for j in range(len(ranges))] for k in capped]
            bounds = left + [ranges[k] for k in capped]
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
