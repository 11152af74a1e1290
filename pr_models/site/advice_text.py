"""What `suggest` and `what-if` print."""

from __future__ import annotations

from collections.abc import Sequence

from pr_models.display.formatting import columns, percent, printable, told_apart
from pr_models.errors import plural
from pr_models.results.changes import MadeChoice
from pr_models.results.solution import Solution, choices_made
from pr_models.site.advice import (
    Advice,
    PageEffect,
    advice,
    boosted_effects,
    by_rise,
    is_fair,
    other_notes,
    verdict,
    why_no_change,
    why_unserved,
)
from pr_models.site.pages import shared_origin

#: Of more boosted pages, only so many are listed.
_SHOWN_PAGES = 50


def suggestion(solution: Solution) -> str:
    links = by_rise(advice(solution, len(solution.changes)))
    effects, site_size = boosted_effects(solution)
    named = [page for item in links for page in item.change[:2]] + [e.page for e in effects]
    origin = shared_origin(named)
    heading = f"{solution.changes!r}{f' on {origin}' if origin and links else ''}"
    lines = [line for k, item in enumerate(links, 1) for line in _link(k, item, origin)]
    entries = choices_made(solution)
    if entries:
        heading = (
            f"{plural(len(entries), 'link')} to add to the menu{f' on {origin}' if origin else ''}"
        )
        lines = [_entry(k, entry, solution, origin) for k, entry in enumerate(entries, 1)]
    sections = [
        [heading, *(lines or [why_no_change(solution)])],
        effects_table(effects, site_size, "boosted page", origin),
        why_unserved(solution),
        [f"{solution.status}: {verdict(solution)}", *other_notes(solution)],
    ]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections if lines)


def effects_table(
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


def _entry(number: int, entry: MadeChoice, solution: Solution, origin: str) -> str:
    is_relative = solution.baseline > 0 and not is_fair(solution.problem)
    rise = f"  {percent(entry.gain / solution.baseline, signed=True)}" if is_relative else ""
    target = str(entry.name).removeprefix(origin)
    return f"{number:4}. {target}, new on {plural(entry.added, 'page')}{rise}"


def _link(number: int, item: Advice, origin: str) -> list[str]:
    source, target = (page.removeprefix(origin) for page in item.change[:2])
    rise = "" if item.rise is None else f"  {percent(item.rise, signed=True)}"
    details = []
    if item.reason is not None:
        details.append(f"why: {item.reason.why}")
    if item.reason is not None and item.reason.anchor:
        details.append(f'anchor: "{item.reason.anchor}"')
    if item.reason is not None and item.reason.anchor and item.reason.sentence:
        before, after = item.reason.around_anchor()
        details.append(f"in: {before}[{item.reason.anchor}]{after}")
    if item.existing:
        details.append(f"the page has this link already, {item.existing}, which was not read")
    return [f"{number:4}. {source} → {target}{rise}", *(f"      {line}" for line in details)]
