"""A solution in the terms of a site's owner: the pages that were to gain, and the links to make."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pr_models.compiled.actions.roles import NEW
from pr_models.compiled.count_limits import total_budget
from pr_models.compiled.functionals.rewards import Reward
from pr_models.display.formatting import percent
from pr_models.errors import plural
from pr_models.language.concave import log
from pr_models.language.controls import Reason, are_related, lacks_of, reasons_of
from pr_models.language.expressions import Atom, Expression
from pr_models.numerics.arrays import Array, csr, mask_of, sample
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.changes import ADD, Change, arrays_of, list_changes
from pr_models.results.solution import Solution, chain_of, single_changes, strategy_of
from pr_models.site.eligibility import unread_links
from pr_models.site.pages import own_pages, positions
from pr_models.web.graph import Graph, names_at
from pr_models.web.sets import page_mask
from pr_models.web.values import page_values

#: Each target's own gain takes a linear solve, so it is found for at most this many.
_MOST_TARGETS = 30
#: Within this gap, no choice is said to be better.
_NEGLIGIBLE_GAP = 1e-6


class PageEffect(NamedTuple):
    page: str
    before: float
    after: float
    position_before: int
    position_after: int

    @property
    def change(self) -> str:
        return percent(self.after / self.before - 1, signed=True) if self.before else ""


class Advice(NamedTuple):
    """A change, with the part by which it raises the page or the objective that it serves."""

    change: Change
    rise: float | None
    serves_target: bool
    reason: Reason | None
    existing: str | None  # where the link stands already, if it was not read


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
        is_concave = atom.kind == "concave" and len(atom.arguments) == 2
        if atom.kind != "sum" and not (is_concave and _is_log_or_min(atom.arguments[0])):
            break
        expression = atom.arguments[-1]
    return None


def is_fair(problem: Problem) -> bool:
    """Whether the objective is the sum of the logarithms of the boosted pages' ranks."""
    return _weight_of_logarithms(problem) is not None


def _weight_of_logarithms(problem: Problem) -> float | None:
    """Their total weight in such a sum, which is their number unless each has a worth."""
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
    """The first argument, if the expression is one word of that kind with the weight 1."""
    ((weight, atom),) = expression.terms
    return atom.arguments[0] if weight == 1 and atom.kind == kind else None


def _worth(graph: Graph, product: Atom) -> Array:
    """Each page's factor in a product with a table; −1 if it is some other product."""
    factor = product.arguments[1]
    table = _only_argument(factor, "table") if len(factor.terms) == 1 else None
    return np.full(len(graph), -1) if table is None else page_values(graph, table)


def page_effects(
    graph: Graph, before: Array, after: Array, pages: Array, like: Array | None = None
) -> tuple[list[PageEffect], int]:
    """The effect on each page, and the number of the site's pages that positions are among.

    The site is that of the pages named in `like`; by default, of these pages.
    """
    names = names_at(graph, pages)
    site = own_pages(graph, names if like is None else like)
    columns = before[pages], after[pages], *(positions(r, site, pages) for r in (before, after))
    return list(map(PageEffect, names, *(c.tolist() for c in columns))), int(site.sum())


def boosted_effects(solution: Solution) -> tuple[list[PageEffect], int]:
    problem, pages = solution.problem, boosted_pages(solution.problem)
    if pages is None or solution.native_objective is not None:
        return [], 0
    return page_effects(problem.graph, model_of(problem).surfer.present.rank, solution.rank, pages)


def advice(solution: Solution, count: int) -> list[Advice]:
    """The first changes that are part of no choice."""
    problem, changes = solution.problem, single_changes(solution)[:count]
    reasons = reasons_of(problem.controls)
    existing = unread_links(problem.graph, [c.target for c in changes if c.action == "add"])
    has_choices = model_of(problem).ties is not None
    rises = np.full(len(changes), np.nan) if has_choices else _rises_of_targets(solution, count)
    is_linear = not model_of(problem).nonlinear and abs(solution.baseline) > 0
    found = []
    for change, rise in zip(changes, rises.tolist(), strict=True):
        link = change.source, change.target
        serves_target = not math.isnan(rise)
        if not serves_target:
            rise = change.gain / abs(solution.baseline) if is_linear else None
        found.append(Advice(change, rise, serves_target, reasons.get(link), existing.get(link)))
    return found


def by_rise(links: list[Advice]) -> list[Advice]:
    return (
        sorted(links, key=lambda item: -(item.rise or 0))
        if links and links[0].serves_target
        else links
    )


def other_notes(solution: Solution) -> list[str]:
    """Without those on the proof, which the verdict puts in other words."""
    return [note for note in solution.notes if not note.startswith(("No other", "The proof"))]


def why_no_change(solution: Solution) -> str:
    model = model_of(solution.problem)
    action_sets = model.action_sets
    offered = np.count_nonzero(action_sets.entries.role == NEW) + action_sets.pool_counts.sum()
    if not model.discrete or boosted_pages(solution.problem) is None:
        return "Nothing that is allowed was found to be better than the links as they are."
    if not offered and are_related(solution.problem.controls):
        causes = list(lacks_of(solution.problem.controls).values())
        cause = causes[0] if len(causes) == 1 else "No target has a candidate."
        return f"{cause} To take links from any page, leave out the demand that it be related."
    if not offered:
        return "Every page that may be edited has these links already. Allow more to be edited."
    if model.ties is None and total_budget(model, "added") == 0:
        return "The budget allows no new link."
    if len(model.couplings) > 1:
        return (
            "No link was found that helps and meets the constraints. A new link takes some rank "
            "from nearly every other page, so try protecting fewer."
        )
    return "No allowed link was found to help: each would lead surfers away from better ones."


def why_unserved(solution: Solution) -> list[str]:
    """Why some boosted pages get no link, and what to do about it."""
    missed = _unserved(solution)
    unoffered = _without_candidates(solution.problem, missed)
    outbid = [page for page in missed if page not in unoffered]
    remedy = "With --fair, the links are shared among the boosted pages."
    if is_fair(solution.problem):
        remedy = "Each link does more for another page. Allow more links, or ask for it separately."
    lacks = lacks_of(solution.problem.controls)
    causes = [([page], lacks[page]) for page in unoffered if page in lacks][:_MOST_TARGETS]
    causes.append(
        ([page for page in unoffered if page not in lacks], "No allowed page lacks that link.")
    )
    causes.append((outbid, remedy))
    return [f"No link goes to {_who(pages)}. {cause}" for pages, cause in causes if pages]


def _who(pages: list[str]) -> str:
    return pages[0] if len(pages) == 1 else plural(len(pages), "boosted page")


def _unserved(solution: Solution) -> list[str]:
    """The boosted pages that get no link, while others do."""
    pages, changes = boosted_pages(solution.problem), arrays_of(solution.changes)
    served = changes.target[changes.action == ADD]
    if pages is None or not np.isin(pages, served).any():
        return []
    return names_at(solution.problem.graph, np.setdiff1d(pages, served)).tolist()


def _without_candidates(problem: Problem, pages: list[str]) -> list[str]:
    """Those of the pages to which no link may be added."""
    action_sets = model_of(problem).action_sets
    listed = action_sets.entries.target[action_sets.entries.role == NEW]
    is_offered = np.isin(problem.graph.indices(pages), np.concatenate([listed, *action_sets.pools]))
    return [page for page, offered in zip(pages, is_offered, strict=True) if not offered]


def verdict(solution: Solution) -> str:
    """What is proved, in one or two sentences."""
    problem = solution.problem
    listed = len(reasons_of(problem.controls))
    among = f" of the links from related pages ({listed:,} in all)" if listed else ""
    is_checked = solution.bound_source == "certificate"
    word = "" if is_checked else " That rests on a solver's word, and is NOT rechecked."
    if solution.status == "optimal" and solution.gap <= _NEGLIGIBLE_GAP:
        return f"No allowed choice{among} is better.{word}"
    weight = _weight_of_logarithms(problem)
    if weight is not None:
        exponent = (solution.bound - solution.value) / weight
        room = f"{percent(math.expm1(min(exponent, 50)), up=True)} for the average boosted page"
    elif math.isfinite(solution.bound) and solution.value:
        room = percent(abs(solution.bound / solution.value - 1), up=True)
    else:
        return "A better choice may exist."
    if solution.status == "optimal":
        return f"This is within {room} of the best allowed choice{among}.{word}"
    return f"A better choice{among} may exist, but none is better by more than {room}.{word}"


def _is_log_or_min(function: object) -> bool:
    return function is log or bool(getattr(function, "reduces", False))


def _rises_of_targets(solution: Solution, count: int) -> Array:
    """For each first change that adds a link to a boosted page, its part of that page's rise."""
    problem, model = solution.problem, model_of(solution.problem)
    changes = arrays_of(solution.changes)
    sources, targets = changes.source[:count], changes.target[:count]
    rises = np.full(len(targets), np.nan)
    pages = boosted_pages(problem)
    served = np.intersect1d(targets, [] if pages is None else pages).astype(int)
    only_serves = (changes.action == ADD).all() and np.isin(changes.target, served).all()
    if not only_serves or len(served) > _MOST_TARGETS or len(changes.target) > count:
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
