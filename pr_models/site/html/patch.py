"""`links.patch`: the new links as a unified diff, which `patch -p1` takes in the site's folder."""

import difflib
import os
import posixpath
import re
from collections import defaultdict
from io import BytesIO
from typing import Any
from urllib.parse import quote

from pr_models.display.formatting import printable
from pr_models.errors import InputError, notices, plural
from pr_models.files.own_files import PATCH
from pr_models.language.controls import Reason, reasons_of
from pr_models.results.changes import Change
from pr_models.results.solution import Solution
from pr_models.site.addresses import NOWHERE, is_web_address, resolved
from pr_models.site.crawls.record import CrawlRecord
from pr_models.site.html.edits import HtmlFile
from pr_models.site.html.page import decoded, parsed, read_page
from pr_models.site.mentions.phrases import is_code_name

_HEADING = "# Links from pr-models. In the site's folder, run: patch -p1 < links.patch"
_NO_LINE_END = b"\n\\ No newline at end of file\n"


def patch_of(solution: Solution, record: CrawlRecord) -> tuple[bytes, dict[tuple[str, str], str]]:
    """The diff for a folder's graph, and the links that it lacks, each with the cause."""
    reasons = reasons_of(solution.problem.controls)
    by_page: dict[str, list[Change]] = defaultdict(list)
    for change in solution.changes:
        by_page[change.source].append(change)
    # Where a fragment makes a page of its own, a link with one would lead to another page.
    may_add_fragment = not any("#" in name for name in solution.problem.graph.names)
    diffs = []
    unplaced: dict[tuple[str, str], str] = {}
    for page, changes in sorted(by_page.items()):
        try:
            editor = _Editor(record, page, may_add_fragment)
        except InputError as error:
            unplaced |= {change[:2]: str(error) for change in changes}
            continue
        for change in changes:
            fault = editor.add(change, reasons.get(change[:2]))
            if fault:
                unplaced[change[:2]] = fault
        diffs.append(_diff(page, editor.original, editor.file.data))
    if unplaced:
        (source, target), cause = next(iter(unplaced.items()))
        notices.warning(
            f"{PATCH} lacks {plural(len(unplaced), 'link')}, such as {source} → {target}: "
            f"{cause}. The report marks each, to be made by hand."
        )
    listed = (f"# Not in this patch: {s} -> {t}: {why}." for (s, t), why in unplaced.items())
    head = "".join(f"{printable(line)}\n" for line in [_HEADING, *listed]).encode()
    return head + b"".join(diffs) if any(diffs) else b"", unplaced


class _Editor:
    def __init__(self, record: CrawlRecord, page: str, may_add_fragment: bool) -> None:
        assert record.folder is not None
        self.record = record
        self.folder = record.folder
        self.may_add_fragment = may_add_fragment
        self.original = self._read(page)
        if record.files and record.files[page].is_symlink():
            raise InputError("the page is a symbolic link, which patch does not follow")
        self.file = HtmlFile(page, self.original, record.encoding)
        found = read_page(self._tree(page, self.original))
        address = self.folder.address_of(page)
        self.base = (found.base and resolved(address, found.base)) or address
        written = [link.written.partition("#")[0] for link in found.references]
        self.names_index = any(reference.endswith("index.html") for reference in written)
        self.names_folders = any(re.fullmatch("[^:]*/", reference) for reference in written)

    def add(self, change: Change, reason: Reason | None) -> str | None:
        """What stands in the way, if anything does."""
        if change.action != "add":
            return "it is no new link"
        if reason is None or not reason.anchor:
            return "it has no anchor"
        href = self._href(change.target)
        if href is None:
            return "the page's <base> leads out of the site, whose address is not known"
        if not self.file.add_link(href + self._fragment(change.target, reason.anchor), reason):
            return "its anchor is not in that sentence of the file, or is in a link already"
        return None

    def _href(self, target: str) -> str | None:
        """Relative to the page. An index is named by its folder, if the page's links do that."""
        if is_web_address(target):
            return target
        path = quote(target)
        base = self.folder.path_of(self.base)
        if base is None:
            return None if self.folder.root == NOWHERE else self.folder.address_of(target)
        relative = posixpath.relpath(f"/{path}", f"/{posixpath.dirname(base.partition('?')[0])}")
        if self.names_folders and not self.names_index and target.endswith("/index.html"):
            return relative.removesuffix("index.html") or "./"
        return relative

    def _fragment(self, target: str, anchor: str) -> str:
        """The place on the target that defines a name from code, such as that of a function."""
        if not (self.may_add_fragment and is_code_name(anchor)):
            return ""
        try:
            ids = [node.id or "" for node in self._tree(target, self._read(target)).css("dt[id]")]
        except InputError:
            return ""
        own = [name for name in ids if re.search(rf"(^|[.-]){re.escape(anchor)}$", name)]
        return f"#{quote(own[0])}" if len(own) == 1 else ""

    def _tree(self, page: str, data: bytes) -> Any:
        return parsed(page, decoded(data, self.record.encoding), [])

    def _read(self, page: str) -> bytes:
        try:
            return (self.record.files or {})[page].read_bytes()
        except (KeyError, OSError):
            raise InputError("the page's file cannot be read") from None


def _diff(page: str, old: bytes, new: bytes) -> bytes:
    """Lines end at a line feed and nowhere else, as they do for `patch`."""
    before, after = (BytesIO(data).readlines() for data in (old, new))
    lines = list(difflib.diff_bytes(difflib.unified_diff, before, after))[2:]
    if not lines:
        return b""
    head = b"--- %s\n+++ %s\n" % (_file_name(f"a/{page}"), _file_name(f"b/{page}"))
    return head + b"".join(line if line.endswith(b"\n") else line + _NO_LINE_END for line in lines)


def _file_name(name: str) -> bytes:
    """In quotes and with escapes as in C, unless it is plain."""
    data = os.fsencode(name)
    if re.fullmatch(rb"[\w./@+=,-]+", data):
        return data
    return b'"%s"' % re.sub(rb'[^ -~]|["\\]', lambda byte: b"\\%03o" % byte[0][0], data)
