"""What a result adds for a web site: titles and addresses, the reason for each link, the patch."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
from markupsafe import Markup

from pr_models.display.formatting import short
from pr_models.files.own_files import MARKDOWN_PATCH, PATCH
from pr_models.language.controls import Reason, reasons_of
from pr_models.numerics.arrays import Array
from pr_models.problems.problem import model_of
from pr_models.report import boosted, verdicts
from pr_models.report.view import View
from pr_models.results.changes import Change, arrays_of
from pr_models.results.solution import Solution, single_changes
from pr_models.site.addresses import NOWHERE, is_web_address
from pr_models.site.eligibility import unread_additions
from pr_models.site.mentions.titles import own_parts
from pr_models.site.pages import fact, own_pages, shared_origin
from pr_models.web.graph import names_at, record_of

if TYPE_CHECKING:
    from pr_models.site.markdown import Sources

#: At most this many links are spelt out in the report. A table has the rest.
_MOST_LINKS = 1_000
#: The words before and after an anchor, by which a browser tells it from the same words elsewhere.
#: A browser matches neither side across a button or an icon, so the nearest words are a fallback.
_CONTEXTS = (
    (r"(?:^|(?<=[\s、。，]))[^…]{1,40}$", r"^[^…]{1,40}(?=$|[\s、。，])"),
    (r"(?:^|(?<=[\s、。，]))[^\s…]{1,40}\s*$", r"^\s*[^\s…]{1,40}(?=$|[\s、。，])"),
)
_HOW_TO_PATCH = Markup(
    "<p>To make {}, run <code>patch -p1 -d {} &lt; {}</code> in the folder of this report.</p>"
)
_SENTENCE = Markup('<blockquote dir="auto">{}<mark>{}</mark>{}</blockquote>')
_WHY = Markup("<small>Why: {}.{}</small>")
_OPEN = Markup(' <a href="{}" rel="noreferrer">Open the page there</a>.')
_UNREAD = Markup("<small>The page has this link already, {}, which was not read.</small>")
_UNPLACED = Markup('<small class="remove">Not in the patch: {}.</small>')


class SiteView(View):
    def __init__(self, solution: Solution, sources: "Sources | None" = None) -> None:
        super().__init__(solution)
        self._sources = sources
        self._patch_name = MARKDOWN_PATCH if sources else PATCH
        self._record = record_of(self.graph)
        self._reasons = reasons_of(solution.problem.controls)

    def contents(self) -> dict[str, Any]:
        return {"preface": self._preface(), "details": self._details()}

    def title(self, page: str) -> str:
        """Without the site's name; empty if it has none."""
        has_titles = "title" in self.graph.attributes
        return " — ".join(self._titles[self.graph.index(page)]) if has_titles else ""

    def address(self, page: str) -> str | None:
        """On the web; or else that of its file."""
        record = self._record
        if record and record.folder and record.folder.root != NOWHERE:
            return record.folder.address_of(page)
        if is_web_address(page):
            return page
        file = record.files.get(page) if record and record.files else None
        return file.absolute().as_uri() if file else None

    def origin(self, pages: Iterable[str]) -> str:
        return shared_origin(pages)

    def _preface(self) -> str:
        patch, unplaced = self._patch
        if not (patch and self._record and self._record.files):
            return ""
        page, file = next(iter(self._record.files.items()))
        folder = self._sources.folder if self._sources else file.parents[page.count("/")]
        which = "the links that are not marked otherwise" if unplaced else "these links"
        return _HOW_TO_PATCH.format(which, shlex.quote(str(folder.resolve())), self._patch_name)

    def _details(self) -> dict[Change, str]:
        changes = single_changes(self.solution)[:_MOST_LINKS]
        unread = unread_additions(self.graph, changes)
        _, unplaced = self._patch
        found: dict[Change, str] = {}
        for change in changes:
            link = change.source, change.target
            parts = self._why(change.source, self._reasons[link]) if link in self._reasons else []
            if link in unread:
                parts.append(_UNREAD.format(unread[link]))
            if link in unplaced:
                parts.append(_UNPLACED.format(unplaced[link]))
            if parts:
                found[change] = Markup().join(parts)
        return found

    def columns(self) -> dict[str, Array]:
        if not self._reasons:
            return {}
        given = [self._reasons.get(change[:2], Reason("-")) for change in self.solution.changes]
        return {
            "anchor": np.array([reason.anchor for reason in given], object),
            "reason": np.array([reason.why for reason in given], object),
            "sentence": np.array([reason.sentence or "" for reason in given], object),
        }

    def files(self) -> dict[str, bytes]:
        patch, _ = self._patch
        return {self._patch_name: patch} if patch else {}

    def _why(self, page: str, reason: Reason) -> list[Markup]:
        if not reason.anchor:
            return [_WHY.format(short(reason.why, 200), "")]
        before, after = reason.around_anchor()
        address = self.address(page)
        there = _OPEN.format(_with_text_fragment(address, reason)) if address else ""
        return [
            _SENTENCE.format(short(before, 500), short(reason.anchor, 200), short(after, 500)),
            _WHY.format(short(reason.why, 200), there),
        ]

    @cached_property
    def _patch(self) -> tuple[bytes, dict[tuple[str, str], str]]:
        """The diff, which is empty if no link was placed, and why each other link was not."""
        if not self._reasons or self._record is None or self._record.files is None:
            return b"", {}
        from pr_models.site.patch import patch_of  # which loads the HTML parser and ICU

        return patch_of(self.solution, self._record, self._sources)

    @cached_property
    def _titles(self) -> list[list[str]]:
        return own_parts([str(title or "") for title in fact(self.graph, "title")])


class OwnersView(SiteView):
    """That of `suggest`, whose report is for a site's owner."""

    template = "owner.jinja"

    def contents(self) -> dict[str, Any]:
        solution, by_page = self.solution, defaultdict(list)
        for item in boosted.ranked_changes(solution, _MOST_LINKS):
            by_page[item.change.source].append(item)
        effects, site_size = self.boosted_effects()
        return super().contents() | {
            "by_page": by_page,
            "entries": boosted.ranked_choices(solution),
            "changed_pages": len(np.unique(arrays_of(solution.changes).source)),
            "effects": effects,
            "site_size": site_size,
            "no_change": "" if solution.changes else verdicts.why_no_change(solution),
            "unserved": verdicts.why_unserved(solution),
            "verdict": verdicts.verdict(solution),
            "notes": verdicts.other_notes(solution),
        }

    def boosted_effects(self) -> tuple[list[boosted.PageEffect], int]:
        """The effect on each boosted page, and the number of pages that positions are among."""
        pages = boosted.boosted_pages(self.solution.problem)
        site = own_pages(self.graph, names_at(self.graph, pages))
        ranks = model_of(self.solution.problem).surfer.present.rank, self.solution.rank
        return boosted.page_effects(self.graph, *ranks, pages, site), int(site.sum())


def _with_text_fragment(address: str, reason: Reason) -> str:
    """The address at which a browser scrolls to the anchor and marks it."""
    directives = []
    for patterns in _CONTEXTS:
        sides = map(re.search, patterns, reason.around_anchor())
        prefix, suffix = (_escaped(found[0]) if found else "" for found in sides)
        parts = prefix and f"{prefix}-", _escaped(reason.anchor or ""), suffix and f"-{suffix}"
        directives.append(f"text={','.join(filter(None, parts))}")
    return f"{address.partition('#')[0]}#:~:{'&'.join(dict.fromkeys(directives))}"


def _escaped(words: str) -> str:
    """A browser shows a run of spaces as one."""
    return quote(" ".join(words.split()), safe="", errors="replace").replace("-", "%2D")
