"""What `suggest` and `what-if` print."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pr_models.display.formatting import columns, percent, printable, told_apart
from pr_models.errors import plural
from pr_models.io.result_writer import result_record
from pr_models.language.controls import lacks_of, reasons_of
from pr_models.numerics.arrays import Array, by_falling, mask_of
from pr_models.report import boosted
from pr_models.report.boosted import PageEffect, RankedChange, page_effects
from pr_models.report.summary import headline
from pr_models.report.verdicts import other_notes, verdict, why_no_change, why_unserved
from pr_models.results.solution import Solution, single_changes
from pr_models.site.eligibility import unread_additions
from pr_models.site.pages import own_pages, shared_origin
from pr_models.site.view import OwnersView
from pr_models.web.graph import Graph

#: A table on a terminal lists at most this many pages.
_SHOWN_PAGES = 50
#: `what-if` lists this many other pages that gain most, and as many that lose most.
_MOVERS = 5
#: A smaller relative change of rank is taken for rounding error.
_NEGLIGIBLE = 1e-9


def suggestion(solution: Solution) -> str:
    links = boosted.ranked_changes(solution, len(solution.changes))
    effects, site_size = OwnersView(solution).boosted_effects()
    named = [page for item in links for page in item.change[:2]] + [e.page for e in effects]
    origin = shared_origin(named)
    heading = headline(solution) + (f" on {origin}" if origin and solution.changes else "")
    lines = list(_change_lines(solution, links, origin))
    sections = [
        [heading, *(lines or [why_no_change(solution)])],
        _effects_table(effects, site_size, "boosted page", origin),
        why_unserved(solution),
        [f"{solution.status}: {verdict(solution)}", *other_notes(solution)],
    ]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections if lines)


def suggestion_record(solution: Solution) -> dict[str, Any]:
    reasons = reasons_of(solution.problem.controls)
    unread = unread_additions(solution.problem.graph, single_changes(solution))
    links = []
    for change in solution.changes:
        record = change._asdict()
        if reason := reasons.get(change[:2]):
            record |= {"reason": reason.why, "anchor": reason.anchor, "sentence": reason.sentence}
        if change[:2] in unread:
            record["existing"] = unread[change[:2]]
        links.append(record)
    effects, _ = OwnersView(solution).boosted_effects()
    lacks = lacks_of(solution.problem.controls)
    pages = [
        e._asdict() | ({"no_candidate": lacks[e.page]} if e.page in lacks else {}) for e in effects
    ]
    return result_record(solution) | {"links": links, "pages": pages}


def all_effects(graph: Graph, before: Array, after: Array, shown: Array) -> list[PageEffect]:
    """On the pages that are to be shown, and then on the others, from the largest rise down."""
    pages = np.append(shown, _others(before, after, shown))
    return page_effects(graph, before, after, pages, own_pages(graph, graph.names[shown]))


def effect_tables(
    graph: Graph, before: Array, after: Array, shown: Array, title: str
) -> Iterator[list[str]]:
    """A table of the pages that are to be shown, and one of the others that move most."""
    others = _others(before, after, shown)
    moved = others[np.abs(after - before)[others] > _NEGLIGIBLE * before[others]]
    if len(moved) > 2 * _MOVERS:
        moved = np.append(moved[:_MOVERS], moved[-_MOVERS:])
    site = own_pages(graph, graph.names[shown])
    for heading, pages in (title, shown), ("other page", moved):
        if len(pages):
            effects = page_effects(graph, before, after, pages, site)
            yield _effects_table(effects, int(site.sum()), heading)


def _others(before: Array, after: Array, shown: Array) -> Array:
    return by_falling(after - before, ~mask_of(shown, len(before)))


def _effects_table(
    effects: Sequence[PageEffect], site_size: int, title: str, origin: str = ""
) -> list[str]:
    header = title, "rank before", "after", "change", f"position among {site_size:,}"
    rows = [
        (
            effect.page.removeprefix(origin),
            *told_apart(effect.before, effect.after, lambda rank, digits: f"{rank:.{digits}g}", 3),
            effect.change,
            f"{effect.position_before:,} → {effect.position_after:,}",
        )
        for effect in effects[:_SHOWN_PAGES]
    ]
    lines = columns([header, *rows], "")
    if len(effects) > len(rows):
        lines.append(f"… and {len(effects) - len(rows):,} more: --json has all.")
    return lines


def _change_lines(solution: Solution, links: list[RankedChange[Any]], origin: str) -> Iterator[str]:
    """The entries of a menu, or else the links with their reasons."""
    for number, entry in enumerate(boosted.ranked_choices(solution), 1):
        name = str(entry.change.name).removeprefix(origin)
        yield f"{number:4}. {name}, new on {plural(entry.change.added, 'page')}{_rise(entry)}"
    reasons = reasons_of(solution.problem.controls)
    unread = unread_additions(solution.problem.graph, (item.change for item in links))
    for number, item in enumerate(links, 1):
        link = item.change[:2]
        source, target = (page.removeprefix(origin) for page in link)
        yield f"{number:4}. {source} → {target}{_rise(item)}"
        if reason := reasons.get(link):
            yield f"      why: {reason.why}"
            if reason.anchor:
                yield f'      anchor: "{reason.anchor}"'
            if reason.anchor and reason.sentence:
                before, after = reason.around_anchor()
                yield f"      in: {before}[{reason.anchor}]{after}"
        if link in unread:
            yield f"      the page has this link already, {unread[link]}, which was not read"


def _rise(item: RankedChange[Any]) -> str:
    return "" if item.rise is None else f"  {percent(item.rise, signed=True)}"
