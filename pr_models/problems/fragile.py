"""The range of a PageRank when some links are uncertain, or fragile."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pr_models.errors import InputError, count, within
from pr_models.language.controls import Links, link_list
from pr_models.language.counting import added, removed
from pr_models.language.expressions import rank, visits
from pr_models.numerics.arrays import sample
from pr_models.problems.problem import Problem
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import Pages
from pr_models.web.values import is_plain


def fragile(
    graph: Graph,
    pages: Pages,
    links: Iterable[tuple[Any, Any]],
    budget: int | None = None,
    **surfer: Any,
) -> tuple[Problem, Problem]:
    """The problems that minimise and maximise the rank of some pages over uncertain links.

    Args:
        links: `(source, target)` pairs. One that exists may be missing; one that does not may
            exist.
        budget: how many of them may differ from the graph at once; by default all.
        surfer: `damping`, `teleport`, `dangling` and `until`, as for `Problem`. For walks that end,
            the rank is the ratio `visits(pages) / visits("all")`.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> lowest, highest = pr.fragile(web, "1", [("5", "1"), ("9", "1")])
        >>> round(pr.solve(lowest).value, 4), round(pr.solve(highest).value, 4)
        (0.0472, 0.2139)
    """
    with within("links"):
        sources, targets = link_list(graph, list(links))
    if not len(sources):
        raise InputError("no link is fragile: give (source, target) pairs.")
    pairs = list(zip(graph.names[sources], graph.names[targets], strict=True))
    exists = sample(matrices_of(graph).weights, sources, targets) > 0
    add = [pair for pair, present in zip(pairs, exists, strict=True) if not present]
    remove = [pair for pair, present in zip(pairs, exists, strict=True) if present]
    control = Links(graph.names[np.unique(sources)], add=add, remove=remove, self_links=True)
    changes = added("all", "all") + removed("all", "all")
    constraints = {} if budget is None else {"budget": changes <= count("budget", budget)}
    share = rank(pages) if is_plain(surfer) else visits(pages) / visits("all")
    highest = Problem(graph, [control], maximize=share, constraints=constraints, **surfer)
    return highest.replace(minimize=share), highest
