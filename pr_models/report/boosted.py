"""The boosted pages, whose ranks the objective raises, and what each change does for them."""

import math
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from pr_models.compiled.functionals.rewards import Reward
from pr_models.display.formatting import percent
from pr_models.language.concave import log
from pr_models.language.controls import Menu
from pr_models.language.expressions import Atom, Expression
from pr_models.numerics.arrays import Array, csr, mask_of, sample
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.changes import ADD, Change, MadeChoice, arrays_of, list_changes
from pr_models.results.solution import Solution, chain_of, choices_made, single_changes, strategy_of
from pr_models.web.graph import Graph, names_at
from pr_models.web.sets import page_mask
from pr_models.web.values import page_values

#: Each target's own gain takes a linear solve, so it is found for at most this many.
_MOST_TARGETS = 30
#: Ranks within this relative difference share a position.
_TIE = 1e-9


class PageEffect(NamedTuple):
    page: str
    before: float
    after: float
    position_before: int
    position_after: int

    @property
    def change(self) -> str:
        return percent(self.after / self.before - 1, signed=True) if self.before else ""


_Made = TypeVar("_Made", Change, MadeChoice)


class RankedChange(NamedTuple, Generic[_Made]):
    """A change, with the relative rise that it gives its target's rank, or else the objective."""

    change: _Made
    rise: float | None
    serves_target: bool


def boosted_pages(problem: Problem) -> Array | None:
    """The pages whose ranks are to rise, if the objective is their sum, minimum or logarithms."""
    expression = problem.objective
    while sense_of(problem) > 0 and len(expression.terms) == 1 and expression.terms[0][0] > 0:
        atom = expression.terms[0][1]
        if atom.kind in ("rank", "ranks"):
            return np.flatnonzero(page_mask(problem.graph, atom.arguments[0]))
        if atom.kind == "times":
            if _worth(problem.graph, atom).min() < 0:
                break
            expression = atom.arguments[0]
            continue
        if atom.kind != "sum" and not _is_log_or_min(atom):
            break
        expression = atom.arguments[-1]
    return None


def weight_of_logarithms(problem: Problem) -> float | None:
    """`Σ w_i` if the objective is `Σ w_i log π_i` (proportional fairness), and else None."""
    pages = boosted_pages(problem)
    terms = None if pages is None else _only_argument(problem.objective, "sum")
    if pages is None or terms is None:
        return None
    weighted = _only_argument(terms, "times")
    if _only_argument(weighted or terms, "concave") is not log:
        return None
    if weighted is None:
        return len(pages)
    return float(_worth(problem.graph, terms.terms[0][1])[pages].sum())


def _only_argument(expression: Expression, kind: str) -> Any:
    """The first argument, if the expression is one atom of that kind with the weight 1."""
    ((weight, atom),) = expression.terms
    return atom.arguments[0] if weight == 1 and atom.kind == kind else None


def _worth(graph: Graph, product: Atom) -> Array:
    """Each page's factor in a product with a table; −1 if it is some other product."""
    factor = product.arguments[1]
    table = _only_argument(factor, "table") if len(factor.terms) == 1 else None
    return np.full(len(graph), -1) if table is None else page_values(graph, table)


def page_effects(
    graph: Graph, before: Array, after: Array, pages: Array, peers: Array
) -> list[PageEffect]:
    """Positions are among the pages that `peers` flags, where 1 has the highest rank."""

    def positions(rank: Array) -> Array:
        ascending = np.sort(rank[peers])
        return 1 + len(ascending) - np.searchsorted(ascending, rank[pages] * (1 + _TIE), "right")

    columns = before[pages], after[pages], positions(before), positions(after)
    return list(map(PageEffect, names_at(graph, pages), *(column.tolist() for column in columns)))


def ranked_changes(solution: Solution, count: int) -> list[RankedChange[Change]]:
    """The first changes that are part of no choice. Those for a target are sorted by rise."""
    return _ranked(solution, single_changes(solution)[:count], _rises_of_targets(solution, count))


def extends_menu(solution: Solution) -> bool:
    """Whether the problem has one control, a menu, and all changes are its new entries."""
    is_menu = [type(control) for control in solution.problem.controls] == [Menu]
    return is_menu and set(arrays_of(solution.changes).action.tolist()) == {ADD}


def ranked_choices(solution: Solution) -> list[RankedChange[MadeChoice]]:
    """The choices that are made. A menu's entry for a boosted page has that page's whole rise."""
    made, pages = choices_made(solution), boosted_pages(solution.problem)
    rises = np.full(len(made), np.nan)
    if extends_menu(solution) and pages is not None:
        targets = solution.problem.graph.indices(choice.name for choice in made)
        before = model_of(solution.problem).surfer.present.rank[targets]
        if np.isin(targets, pages).all() and before.all():
            rises = solution.rank[targets] / before - 1
    return _ranked(solution, made, rises)


def _ranked(solution: Solution, made: list[_Made], rises: Array) -> list[RankedChange[_Made]]:
    """Where a target's rise is NaN, that of a linear objective stands in."""
    is_linear = not model_of(solution.problem).nonlinear and abs(solution.baseline) > 0
    found = []
    for change, rise in zip(made, rises.tolist(), strict=True):
        serves_target = not math.isnan(rise)
        if not serves_target:
            rise = change.gain / abs(solution.baseline) if is_linear else None
        found.append(RankedChange(change, rise, serves_target))
    if found and found[0].serves_target:
        found.sort(key=lambda item: -(item.rise or 0))
    return found


def _is_log_or_min(atom: Atom) -> bool:
    if atom.kind != "concave" or len(atom.arguments) != 2:
        return False
    function = atom.arguments[0]
    return function is log or bool(getattr(function, "reduces", False))


def _rises_of_targets(solution: Solution, count: int) -> Array:
    """For each first change that adds a link to a boosted page, its part of that page's rise."""
    problem, model = solution.problem, model_of(solution.problem)
    changes = arrays_of(single_changes(solution))
    sources, targets = changes.source[:count], changes.target[:count]
    rises = np.full(len(targets), np.nan)
    pages = boosted_pages(problem)
    served = np.intersect1d(targets, [] if pages is None else pages).astype(int)
    only_serves = (changes.action == ADD).all() and np.isin(changes.target, served).all()
    is_small = len(served) <= _MOST_TARGETS and len(changes.target) <= count
    if not (only_serves and is_small and model.ties is None):
        return rises
    before = model.surfer.present.rank
    for page in served[before[served] > 0]:
        reward = Reward.of_pages(mask_of(page, len(before)))
        bias = reward.bias(chain_of(solution))
        own = arrays_of(list_changes(model, strategy_of(solution), reward, bias))
        gains = csr(own.gain, own.source, own.target, (len(before),) * 2)
        is_own = targets == page
        rises[is_own] = sample(gains, sources[is_own], targets[is_own]) / before[page]
    return rises
