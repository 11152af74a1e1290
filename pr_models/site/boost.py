"""The question of a site's owner: which few links would raise these pages most?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pr_models.display.formatting import short
from pr_models.errors import InputError, count, notices, plural, within
from pr_models.language.concave import log
from pr_models.language.controls import Control, Links, Menu, lists_links
from pr_models.language.counting import added, chosen
from pr_models.language.expressions import Constraint, Expression, current, rank, ranks, table_atom
from pr_models.language.expressions import sum as total
from pr_models.numerics.arrays import Array, first_flagged, frozen, mask_of, pattern, sample
from pr_models.problems.problem import Problem
from pr_models.site import eligibility
from pr_models.site.mentions.given import Keywords, keywords_of
from pr_models.site.mentions.page_kinds import kinds
from pr_models.site.pages import own_pages
from pr_models.site.patterns import Exclusions
from pr_models.web.graph import Graph, is_site, matrices_of
from pr_models.web.sets import Pages, PageSet, label_of, page_mask, settled
from pr_models.web.values import is_plain, page_values

#: The budget, unless one is given.
_LINKS = 10


def boost(
    graph: Graph,
    pages: Pages | None = None,
    links: int | None = None,
    *,
    worth: Any = None,
    min_each: int | None = None,
    max_each: int | None = None,
    menu: Pages | None = None,
    editable: Pages | None = None,
    targets: Pages | None = None,
    per_page: int | None = None,
    protect: Pages | None = None,
    related: Any = False,
    keywords: Any = None,
    fair: bool = False,
    exclude: Any = (),
    **surfer: Any,
) -> Problem:
    """Which few links would raise the rank of these pages most? `pr-models suggest` solves this.

    Links go only on pages that can carry one, as far as the graph tells: crawled, working, HTML,
    indexable, canonical and followed. A notice counts those that are left out.

    Args:
        pages: the pages to boost; by default, those that `worth` gives a value above 0, or else
            those that have keywords.
        links: how many links may be added in all: 10, or as many as `min_each` needs.
        worth: a table with a value for each boosted page, such as its revenue, to weight its rank.
        min_each: the fewest new links for each boosted page, as far as it has candidates.
        max_each: the most new links for each.
        menu: pages that share a menu or a footer, which gets the links. `links` counts its entries.
        editable: where links may be added; by default, on the pages of the same site.
        targets: where they may lead; by default, to the boosted pages.
        per_page: the most new links that one page may get.
        protect: pages whose rank must not fall, each on its own.
        related: if true, a link goes only where a page's text names the target. With a file or a
            mapping of embeddings or similarities, it goes on the pages that are like the target.
        keywords: phrases that name each boosted page, as a file of `page,keyword` rows or a mapping
            from pages to phrases. They imply `related`.
        fair: maximise the sum of the logarithms of the ranks, which shares the links out.
        exclude: pages, patterns with `*`, `(source, target)` pairs and files, to be left alone.
        surfer: `damping`, `teleport` and `dangling`, as for `Problem`.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> solution = pr.solve(pr.boost(web, "7", links=2))
        >>> [(change.source, change.target) for change in solution.changes]
        [('4', '7'), ('5', '7')]
    """
    if not is_plain(surfer):
        raise InputError(
            "boosting raises PageRank under one damping. With goals or a table of dampings, state "
            "a problem with a links control and a budget, and maximise visits(pages)."
        )
    phrases = {} if keywords is None else keywords_of(graph, keywords)
    if phrases and pages is None and worth is None:
        pages = _set(graph, mask_of(np.array(list(phrases)), len(graph)), "boosted")
    boosted, weights = _boosted(graph, pages, worth)
    with within("exclude"):
        excluded = Exclusions(graph, exclude)
    eligibility.warn_of_unfit(boosted)
    wanted = boosted.mask if targets is None else page_mask(graph, targets)
    ends = wanted & (boosted.mask | ~excluded.pages)
    if not ends.any():
        raise InputError("every target is excluded: exclude fewer pages.")
    budget = _LINKS if links is None else count("links", links)
    if unused := sum(not ends[page] for page in phrases):
        notices.warning(
            f"The keywords of {plural(unused, 'page')} are not used: no link may lead there."
        )
    if related is False or related is None:
        related = True if phrases else None
    if menu is not None:
        of_single_links = {"editable": editable, "per_page": per_page, "min_each": min_each}
        of_single_links |= {"max_each": max_each, "keywords": keywords, "related": related}
        controls: Sequence[Control] = [_menu(graph, menu, ends, excluded, of_single_links)]
        constraints = {"budget": chosen() <= budget}
    else:
        sources = _sources(boosted, None if editable is None else settled(editable), excluded)
        eligibility.mention_unread_links(graph, sources.mask, ends)
        single = _single_links(sources, ends, excluded, per_page, related, phrases)
        controls = single
        each, needed = _limits_for_each(boosted, single, min_each, max_each)
        if links is not None and budget < needed:
            raise InputError(
                f"{min_each} for each boosted page makes {plural(needed, 'link')}, and only "
                f"{budget:,} may be added: allow more links, or leave that number out."
            )
        constraints = {"budget": added("all", "all") <= max(budget, needed), **each}
    if protect is not None:
        for page in graph.names[page_mask(graph, protect)]:
            constraints[f"keep {page}"] = rank([page]) >= current(rank([page]))
    objective = _objective(boosted, weights, fair)
    return Problem(graph, controls, maximize=objective, constraints=constraints, **surfer)


def _boosted(
    graph: Graph, pages: Pages | None, worth: Any
) -> tuple[PageSet, dict[str, float] | None]:
    """The pages, and the worth of each if that is given."""
    if worth is None:
        if pages is None:
            raise InputError("no page is to be boosted: give the pages, their worth or keywords.")
        pages = settled(pages)
        return PageSet(graph, page_mask(graph, pages), label_of(pages)), None
    with within("worth"):
        values = page_values(graph, worth)
    negative = first_flagged(values < 0)
    if negative is not None:
        raise InputError(f'"{graph.names[negative]}" has a negative worth: give 0 or more.')
    mask = values > 0 if pages is None else page_mask(graph, pages)
    lacking = first_flagged(mask & (values == 0))
    if lacking is not None:
        raise InputError(f'the boosted page "{graph.names[lacking]}" needs a worth above 0.')
    if not mask.any():
        raise InputError("no page has a worth above 0: give some a value.")
    unused = int(np.count_nonzero(values[~mask]))
    if unused:
        notices.info(f"The worth of {plural(unused, 'page')} is not used: they are not boosted.")
    weights = dict(zip(graph.names[mask].tolist(), values[mask].tolist(), strict=True))
    return _set(graph, mask, "boosted"), weights


def _objective(boosted: PageSet, weights: dict[str, float] | None, fair: bool) -> Expression:
    # For one page the logarithm changes no choice, and the plain rank has the better proof.
    is_shared = fair and len(boosted) > 1
    terms = log(ranks(boosted)) if is_shared else ranks(boosted)
    if weights is not None:
        return total(terms * table_atom(weights, "worth"))
    return total(terms) if is_shared else rank(boosted)


def _menu(
    graph: Graph, pages: Pages, ends: Array, excluded: Exclusions, others: dict[str, Any]
) -> Menu:
    """`others` are the options for single links, of which none may be given."""
    given = [name for name, value in others.items() if value is not None]
    if given:
        raise InputError(
            f"{given[0]} is for single links, and does not go with a menu: leave one out."
        )
    if excluded.links:
        raise InputError("a menu's entry is on all its pages: exclude its target, and no link.")
    sharing = eligibility.able_to_share(graph, page_mask(graph, pages) & ~excluded.pages)
    return Menu(_set(graph, sharing, "menu"), add=_set(graph, ends, "targets"))


def _sources(boosted: PageSet, editable: Pages | None, excluded: Exclusions) -> PageSet:
    graph = boosted.graph
    offered = own_pages(graph, boosted) if editable is None else page_mask(graph, editable)
    if not (offered & ~excluded.pages).any():
        raise InputError("every editable page is excluded: exclude fewer pages.")
    is_legal = kinds(graph) == "legal" if editable is None and is_site(graph) else None
    able = eligibility.able_to_carry(graph, offered & ~excluded.pages, editable, is_legal)
    return _set(graph, able, "editable")


def _single_links(
    sources: PageSet,
    ends: Array,
    excluded: Exclusions,
    per_page: int | None,
    related: Any,
    keywords: Keywords,
) -> list[Links]:
    graph = sources.graph
    if related is not None:
        from pr_models.site.mentions.candidates import related_links

        candidates = related_links(graph, sources.mask, ends, excluded, related, keywords)
        return [Links(sources, add=candidates, max_added=per_page)]
    # A page with a rejected link lists its other candidates. The rest share one set of targets.
    refused = [(i, j) for i, j in excluded.links if sources.mask[i] and ends[j]]
    listing = mask_of(np.array([source for source, _ in refused], int), len(graph))
    controls = []
    if (sources.mask & ~listing).any():
        plain = _set(graph, sources.mask & ~listing, "editable")
        controls.append(Links(plain, add=_set(graph, ends, "targets"), max_added=per_page))
    if refused:
        pairs = [
            (graph.names[source], graph.names[target])
            for source in np.flatnonzero(listing).tolist()
            for target in np.flatnonzero(ends).tolist()
            if source != target and (source, target) not in excluded.links
        ]
        controls.append(Links(_set(graph, listing, "reviewed"), add=pairs, max_added=per_page))
    return controls


def _limits_for_each(
    boosted: PageSet, controls: Sequence[Links], least: int | None, most: int | None
) -> tuple[dict[str, Constraint], int]:
    """The constraints, and how many links they need. A page with too few candidates takes all."""
    graph = boosted.graph
    received = added("all", boosted, by="target")
    constraints = {}
    if most is not None:
        constraints["most for each"] = received <= count("max_each", most)
    if least is None or count("min_each", least) == 0:
        return constraints, 0
    if most is not None and least > most:
        raise InputError(
            f"each page is to get at least {least} links and at most {most}: swap them."
        )
    floors = np.minimum(sum(_offers(graph, control) for control in controls), least)[boosted.mask]
    names = graph.names[boosted.mask]
    lacking = names[floors < least]
    if len(lacking):
        notices.warning(
            f"Fewer than {plural(least, 'link')} can be added for "
            f'{plural(len(lacking), "boosted page")}, such as "{short(lacking[0], 100)}". Each of '
            "those gets all that it can."
        )
    table = table_atom(dict(zip(names.tolist(), floors.tolist(), strict=True)), "least")
    constraints["fewest for each"] = received >= (table if len(lacking) else least)
    return constraints, int(floors.sum())


def _offers(graph: Graph, control: Links) -> Array:
    """For each page, how many new links to it the control allows."""
    weights = matrices_of(graph).weights
    if lists_links(control.add):
        links: Any = control.add
        sources, targets = (graph.indices(link[end] for link in links) for end in (0, 1))
        return np.bincount(targets[sample(weights, sources, targets) == 0], minlength=len(graph))
    editable = page_mask(graph, control.pages)
    linking = editable.astype(float) @ pattern(weights)
    candidates = (editable.sum() - linking).astype(int)
    candidates[editable & (weights.diagonal() == 0)] -= 1  # no page gets a link to itself
    return np.where(page_mask(graph, control.add), candidates, 0)


def _set(graph: Graph, mask: Array, label: str) -> PageSet:
    return PageSet(graph, frozen(mask.copy()), label)
