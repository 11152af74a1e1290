"""The pages whose ranks a problem from `boost` raises, and what each change does for them."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pr_models.compiled.functionals.rewards import Reward
from pr_models.display.formatting import percent
from pr_models.language.expressions import varying_atoms
from pr_models.numerics.arrays import Array, csr, mask_of, sample
from pr_models.problems.problem import Problem, model_of
from pr_models.results.changes import Change, MadeChoice, arrays_of, list_changes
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


def boosted_pages(problem: Problem) -> Array:
    [ranks] = (atom for atom in varying_atoms(problem.objective) if atom.kind in ("rank", "ranks"))
    return np.flatnonzero(page_mask(problem.graph, ranks.arguments[0]))


def weight_of_logarithms(problem: Problem) -> float | None:
    """`Σ w_i` if the objective is `Σ w_i log π_i` (proportional fairness), and else None."""
    atoms = {atom.kind: atom for atom in varying_atoms(problem.objective)}
    if "concave" not in atoms:
        return None
    if "times" not in atoms:
        return len(boosted_pages(problem))
    ((_, worth),) = atoms["times"].arguments[1].terms
    return float(page_values(problem.graph, worth.arguments[0]).sum())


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
    """The first links that are part of no choice, each with its part of its target's rise."""
    model, single = model_of(solution.problem), single_changes(solution)
    sources, targets = arrays_of(single).source, arrays_of(single).target
    served, before = np.unique(targets), model.surfer.present.rank
    if len(served) > _MOST_TARGETS or not _can_rise(solution.problem, served):
        return _by_objective(solution, single[:count])
    rises = np.zeros(len(targets))
    for page in served:
        reward = Reward.of_pages(mask_of(page, len(before)))
        bias = reward.bias(chain_of(solution))
        own = arrays_of(list_changes(model, strategy_of(solution), reward, bias))
        gains = csr(own.gain, own.source, own.target, (len(before),) * 2)
        is_own = targets == page
        rises[is_own] = sample(gains, sources[is_own], targets[is_own]) / before[page]
    return _by_rise(list(single), rises)[:count]


def ranked_choices(solution: Solution) -> list[RankedChange[MadeChoice]]:
    """A menu's new entries, each with the whole rise of its target."""
    problem, made = solution.problem, choices_made(solution)
    targets = problem.graph.indices(choice.name for choice in made)
    if not _can_rise(problem, targets):
        return _by_objective(solution, made)
    before = model_of(problem).surfer.present.rank[targets]
    return _by_rise(made, solution.rank[targets] / before - 1)


def _can_rise(problem: Problem, pages: Array) -> bool:
    """Whether all are boosted pages that have some rank, so that a relative rise is defined."""
    has_rank = model_of(problem).surfer.present.rank[pages] > 0
    return bool(np.all(np.isin(pages, boosted_pages(problem)) & has_rank))


def _by_rise(made: list[_Made], rises: Array) -> list[RankedChange[_Made]]:
    return [RankedChange(made[k], float(rises[k]), True) for k in np.argsort(-rises, kind="stable")]


def _by_objective(solution: Solution, made: list[_Made]) -> list[RankedChange[_Made]]:
    """Only the gains of a linear objective are parts of its rise."""
    before = 0 if model_of(solution.problem).nonlinear else solution.baseline
    return [
        RankedChange(change, change.gain / before if before else None, False) for change in made
    ]
