"""The new links as a unified diff for `patch -p1`: of the built site, or of its Markdown files."""

import difflib
import os
import posixpath
import re
from io import BytesIO
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from pr_models.display.formatting import printable
from pr_models.errors import InputError, notices, plural
from pr_models.files.decoding import refusing
from pr_models.files.own_files import MARKDOWN_PATCH, PATCH
from pr_models.language.controls import Reason, reasons_of
from pr_models.results.changes import Change
from pr_models.results.solution import Solution
from pr_models.site.addresses import NOWHERE, is_web_address, resolved
from pr_models.site.crawls.record import HYPERLINK, CrawlRecord
from pr_models.site.html.edits import HtmlFile
from pr_models.site.html.page import decoded, parsed, read_page
from pr_models.site.markdown import MarkdownFile, Sources
from pr_models.site.mentions.phrases import is_code_name
from pr_models.web.graph import Graph

_HEADING = "# Links from pr-models. Run: patch -p1 -d FOLDER < {}"
_NO_LINE_END = b"\n\\ No newline at end of file\n"


def patch_of(
    solution: Solution, record: CrawlRecord, sources: Sources | None = None
) -> tuple[bytes, dict[tuple[str, str], str]]:
    """The diff for a folder's graph, and the links that it lacks, each with the cause."""
    reasons = reasons_of(solution.problem.controls)
    editor = _Editor(solution.problem.graph, record, sources)
    unplaced: dict[tuple[str, str], str] = {}
    for change in solution.changes:
        try:
            editor.add(change, reasons.get(change[:2]))
        except InputError as error:
            unplaced[change[:2]] = str(error)
    name = MARKDOWN_PATCH if sources else PATCH
    if unplaced:
        (source, target), cause = next(iter(unplaced.items()))
        notices.warning(
            f"{name} lacks {plural(len(unplaced), 'link')}, such as {source} → {target}: "
            f"{cause}. The report marks each, to be made by hand or given to --exclude."
        )
    listed = (f"# Not in this patch: {s} -> {t}: {why}." for (s, t), why in unplaced.items())
    head = "".join(f"{printable(line)}\n" for line in [_HEADING.format(name), *listed]).encode()
    diffs = [_diff(path, file.original, file.data) for path, file in sorted(editor.files.items())]
    return head + b"".join(diffs) if any(diffs) else b"", unplaced


class _Editor:
    """`files` are those that have been opened: the pages, or else their `sources`."""

    def __init__(self, graph: Graph, record: CrawlRecord, sources: Sources | None) -> None:
        assert record.folder is not None
        self.record = record
        self.folder = record.folder
        self.paths = record.files or {}
        self.sources = sources
        # Where a fragment makes a page of its own, a link with one would lead to another page.
        self.may_add_fragment = not any("#" in name for name in graph.names)
        self.files: dict[str, HtmlFile | MarkdownFile] = {}

    def add(self, change: Change, reason: Reason | None) -> None:
        """The error says what stands in the way."""
        page, target = change[:2]
        if change.action != "add":
            raise InputError("it is no new link")
        if reason is None or not reason.anchor:
            raise InputError("it has no anchor")
        if target in self.paths and not self.paths[target].as_posix().endswith(target):
            raise InputError("the target's name is not UTF-8")
        file = self._file(page)
        href = self.sources and self.sources.link(page, file.name, target)
        href = (href or self._href(page, target)) + self._fragment(target, reason.anchor)
        if not file.add_link(href, reason):
            raise InputError(
                f'the running text of "{file.name}" lacks that sentence, or no link fits there'
            )

    def _file(self, page: str) -> HtmlFile | MarkdownFile:
        if self.sources is None:
            data = self._read(page)
            _check_reachable(page, self.paths[page])
            return self.files.setdefault(page, HtmlFile(page, data, self.record.encoding))
        name = self.sources.source_of(page, self._tree(page))
        _check_reachable(name, self.sources.paths[name])
        return self.files.setdefault(name, MarkdownFile(name, self.sources.data[name]))

    def _href(self, page: str, target: str) -> str:
        """Relative to the page. An index is named by its folder, if the page's links do that."""
        if is_web_address(target):
            return target
        found = read_page(page, self._tree(page))
        links = [link for link in found.references if link.kind == HYPERLINK]
        written = [link.target.partition("#")[0] for link in links]
        names_index = any(reference.endswith("index.html") for reference in written)
        names_folders = any(re.fullmatch("[^:]*/", reference) for reference in written)
        address = self.folder.address_of(page)
        base = self.folder.path_of((found.base and resolved(address, found.base)) or address)
        if base is None and self.folder.root == NOWHERE:
            raise InputError("the page's <base> leads out of the site, whose address is not known")
        if base is None:
            return self.folder.address_of(target)
        # A generator may show a source's text at other addresses too, as in a feed.
        if self.sources and any(link.startswith(("/", self.folder.root)) for link in written):
            href = urlsplit(self.folder.address_of(target)).path
        else:
            start = posixpath.dirname(base.partition("?")[0])
            href = posixpath.relpath(f"/{quote(target)}", f"/{start}")
        if (names_folders or self.sources) and not names_index and target.endswith("/index.html"):
            return href.removesuffix("index.html") or "./"
        return href

    def _fragment(self, target: str, anchor: str) -> str:
        """The place on the target that defines a name from code, such as that of a function."""
        if not (self.may_add_fragment and is_code_name(anchor)):
            return ""
        try:
            ids = [node.id or "" for node in self._tree(target).css("dt[id]")]
        except InputError:
            return ""
        own = [name for name in ids if re.search(rf"(^|[.-]){re.escape(anchor)}$", name)]
        return f"#{quote(own[0])}" if len(own) == 1 else ""

    def _tree(self, page: str) -> Any:
        return parsed(page, decoded(self._read(page), self.record.encoding), [])

    def _read(self, page: str) -> bytes:
        with refusing((KeyError, OSError), "the page's file cannot be read"):
            return self.paths[page].read_bytes()


def _check_reachable(name: str, path: Path) -> None:
    """Refuse a file that `patch` would not find under its name in the folder."""
    if not path.as_posix().endswith(name):
        raise InputError("the file's name is not UTF-8")
    if any(part.is_symlink() for part in [path, *path.parents[: name.count("/")]]):
        raise InputError("the file is reached by a symbolic link, which patch does not follow")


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
