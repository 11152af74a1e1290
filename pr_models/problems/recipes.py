"""Common questions, as ordinary problems."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from pr_models.compiled.actions.compile_controls import link_list
from pr_models.errors import InputError, count, within
from pr_models.language.controls import Links
from pr_models.language.expressions import added, current, rank, removed
from pr_models.numerics.arrays import frozen, sample
from pr_models.problems.problem import Problem
from pr_models.web.graph import Graph, given_names, matrices_of
from pr_models.web.selection import host_of
from pr_models.web.sets import Pages, PageSet, label_of, page_mask


def boost(
    graph: Graph,
    pages: Pages,
    links: int = 10,
    *,
    editable: Pages | None = None,
    targets: Pages | None = None,
    per_page: int | None = None,
    protect: Pages | None = None,
    **surfer: Any,
) -> Problem:
    """Which few links would raise the rank of these pages most? `pr-models suggest` solves this.

    Args:
        pages: the pages to boost.
        links: how many links may be added in all.
        editable: where links may be added; by default, on the crawled pages of the same site.
        targets: where they may lead; by default, to the boosted pages.
        per_page: the most new links that one page may get.
        protect: pages whose rank must not fall, each on its own.
        surfer: `damping`, `teleport` and `dangling`, as for `Problem`.
    """
    boosted = PageSet(graph, page_mask(graph, pages), label_of(pages))
    editable = own_site(boosted) if editable is None else editable
    constraints = {"budget": added("all", "all") <= count("links", links)}
    if protect is not None:
        for page in graph.names[page_mask(graph, protect)]:
            constraints[f"keep {page}"] = rank([page]) >= current(rank([page]))
    control = Links(editable, add=boosted if targets is None else targets, max_added=per_page)
    return Problem(graph, [control], maximize=rank(boosted), constraints=constraints, **surfer)


def own_site(pages: PageSet) -> PageSet:
    """The crawled pages on the same hosts. Unless a crawl says, those with a link are crawled."""
    graph = pages.graph
    has_links = np.diff(matrices_of(graph).weights.indptr) > 0
    crawled = np.asarray(graph.attributes.get("crawled", has_links), bool)
    if given_names(graph) is not None:
        hosts = set(map(host_of, pages))
        crawled = crawled & np.fromiter((host_of(name) in hosts for name in graph.names), bool)
    if not crawled.any():
        raise InputError(
            f"no page of the site of {pages.label} was crawled: name the editable pages."
        )
    return PageSet(graph, frozen(crawled), "own site")


def fragile(
    graph: Graph,
    pages: Pages,
    links: Iterable[tuple[Any, Any]],
    budget: int | None = None,
    **surfer: Any,
) -> tuple[Problem, Problem]:
    """The problems of the lowest and the highest rank of some pages, if links are in doubt.

    Args:
        links: `(source, target)` pairs. One that exists may be missing; one that does not may
            exist.
        budget: how many of them may differ from the graph at once; by default all.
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
    highest = Problem(graph, [control], maximize=rank(pages), constraints=constraints, **surfer)
    return highest.replace(minimize=rank(pages)), highest
