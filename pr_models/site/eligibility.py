"""Which pages can carry a link that counts, as far as the graph's attributes tell."""

import re
from collections.abc import Iterable

import numpy as np

from pr_models.display.formatting import short
from pr_models.errors import InputError, notices, plural
from pr_models.numerics.arrays import Array, sample
from pr_models.results.changes import Change
from pr_models.site.addresses import is_web_address
from pr_models.site.pages import crawled, fact, flags, is_html
from pr_models.web.graph import Graph, find_page, matrices_of, names_at, record_of
from pr_models.web.sets import Pages, PageSet

_ERROR_PAGE = re.compile(
    r"(?i)(^|/)(error-?)?(404|not-?found)\.html?$"
    r"|^(https?://[^/]+)?/(404|not-?found)/?$|^(404|not-?found)/index\.html?$"
)
_ERROR_TITLE = re.compile(r"(?i)(^|[|:–—-] )((error )?404|(404\W+)?(page )?not found)( ?[|:–—-]|$)")
#: A notice names this many links or pages, which keeps it to a line or two.
_NAMED = 3


def faults(graph: Graph) -> dict[str, Array]:
    """The pages that a search engine would not count, under each reason."""
    has_other_status = np.zeros(len(graph), bool)
    if "status" in graph.attributes:
        has_other_status |= [type(code) is int and code != 200 for code in fact(graph, "status")]
    is_error_page = flags(graph, _ERROR_PAGE.search)
    if "title" in graph.attributes:
        is_error_page |= [bool(_ERROR_TITLE.search(str(t))) for t in graph.attributes["title"]]
    return {
        "a status other than 200": has_other_status,
        "not HTML": ~is_html(graph),
        "the site's 404 page": is_error_page,
        "barred by robots.txt": _is_false(graph, "crawlable"),
        "not indexable": _is_false(graph, "indexable"),
        "not canonical": _is_false(graph, "canonical"),
    }


def able_to_carry(
    graph: Graph, offered: Array, editable: Pages | None, is_legal: Array | None
) -> Array:
    """Those of the offered pages that can carry a link. A notice counts the others."""
    reasons = faults(graph) | {
        "marked nofollow": _is_false(graph, "followed"),
        "not crawled": _uncrawled(graph, editable),
    }
    if is_legal is not None:
        reasons["legal pages, unless named to be edited"] = is_legal
    return _without(offered, reasons, "editable page")


def able_to_share(graph: Graph, offered: Array) -> Array:
    """Those on which a link of a shared template would be followed. They need not be indexed."""
    reasons = {
        "not HTML": ~is_html(graph),
        "marked nofollow": _is_false(graph, "followed"),
        "not crawled": _uncrawled(graph, "all"),
    }
    return _without(offered, reasons, "page of the template")


def _without(offered: Array, reasons: dict[str, Array], noun: str) -> Array:
    able = offered.copy()
    counts = []
    for reason, unfit in reasons.items():
        if (able & unfit).any():
            counts.append(f"{reason} ({np.count_nonzero(able & unfit):,})")
        able &= ~unfit
    if not able.any():
        raise InputError(
            f"no {noun} can carry a link: {', '.join(counts)}. Name other pages to edit, "
            "or state the problem with a links control, which takes any page."
        )
    if counts:
        left_out = np.count_nonzero(offered & ~able)
        notices.warning(
            f"No link is put on {left_out:,} of {plural(int(offered.sum()), 'page')}: "
            f"{', '.join(counts)}."
        )
    return able


def warn_of_unfit(boosted: PageSet) -> None:
    graph = boosted.graph
    for reason, unfit in faults(graph).items():
        pages = names_at(graph, np.flatnonzero(boosted.mask & unfit))
        if len(pages) and reason != "not HTML":
            named = ", ".join(f'"{short(page, 100)}"' for page in pages[:_NAMED])
            notices.warning(
                f"Links will not help {plural(len(pages), 'boosted page')} that a search engine "
                f"would pass over ({reason}): {named}. Mend that first."
            )


def mention_unread_links(graph: Graph, sources: Array, targets: Array) -> None:
    """Say which candidates exist already, in a form that the reading options left out."""
    unread = unread_links(graph, names_at(graph, np.flatnonzero(targets)).tolist())
    found = {link: where for link, where in unread.items() if sources[graph.index(link[0])]}
    if found:
        named = "; ".join(f"{s} → {t} ({where})" for (s, t), where in list(found.items())[:_NAMED])
        notices.warning(
            f"The crawl has {plural(len(found), 'link')} to the targets that the reading options "
            f"left out, and that may be suggested again: {named}."
        )


def unread_additions(graph: Graph, changes: Iterable[Change]) -> dict[tuple[str, str], str]:
    return unread_links(graph, [change.target for change in changes if change.action == "add"])


def unread_links(graph: Graph, targets: list[str]) -> dict[tuple[str, str], str]:
    """The crawl's hyperlinks to these pages that the graph lacks, each with where it stands."""
    record = record_of(graph)
    if record is None:
        return {}
    rows = record.hyperlinks.filter(record.hyperlinks["target"].is_in(targets))
    rows = rows.unique(["source", "target"], keep="first", maintain_order=True)
    known = [row for row in rows.drop("anchor").rows() if find_page(graph, row[0]) is not None]
    ends = (graph.indices(row[end] for row in known) for end in (0, 1))
    is_read = sample(matrices_of(graph).weights, *ends) > 0
    return {
        (source, target): f"in the {position or 'page'}" if follow else "marked nofollow"
        for (source, target, follow, position), read in zip(known, is_read, strict=True)
        if not read and source != target
    }


def _is_false(graph: Graph, name: str) -> Array:
    return np.equal(fact(graph, name), False)


def _uncrawled(graph: Graph, editable: Pages | None) -> Array:
    """In an edge list, a web page with no link counts as uncrawled, unless the user named it."""
    if editable is None or "crawled" in graph.attributes:
        return ~crawled(graph)
    if not isinstance(editable, PageSet) and editable != "all":
        return np.zeros(len(graph), bool)
    return ~crawled(graph) & flags(graph, is_web_address)
