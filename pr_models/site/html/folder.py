"""A folder of HTML files as a crawl. Pages are named by their paths in the folder."""

from __future__ import annotations

import mimetypes
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from pr_models.errors import plural, within
from pr_models.files.decoding import read_bytes
from pr_models.io.graphs.assembly import Found, ReadOptions, ReadReport
from pr_models.site.addresses import NOWHERE, Folder, is_web_address, resolved
from pr_models.site.crawls.directives import allowed_by
from pr_models.site.crawls.interpretation import Crawl, interpret
from pr_models.site.crawls.page_facts import facts_frame
from pr_models.site.crawls.record import HYPERLINK, SCHEMA, CrawlRecord, Link
from pr_models.site.html.address import by_links, by_option, by_tags
from pr_models.site.html.files import SiteFiles, check_built, site_files
from pr_models.site.html.page import Page, decoded, parsed, read_page
from pr_models.site.html.text import main_markup, page_texts

MAX_PAGE_BYTES = 256 * 2**20
_ROBOTS = "robots.txt"


def read_site(folder: Path, options: ReadOptions, report: ReadReport) -> Found:
    report.kind = "a folder of HTML files"
    report.applies("base_url", "encoding")
    files = site_files(folder, report)
    check_built(files)
    pages = {}
    malformed = list[str]()
    for name in files.pages:
        with within(name):
            pages[name] = read_page(_tree(files.paths[name], options.encoding, malformed))
    if malformed:
        report.remarks.append(
            f'Pages that are not valid XML, such as "{malformed[0]}", are read as HTML '
            f"({len(malformed):,} in all)."
        )
    custom = [tag for page in pages.values() for tag in page.custom_links]
    if custom:
        report.remarks.append(
            f"Only a script can make links of {plural(len(custom), 'element')} with href or to, "
            f"such as <{custom[0]}>. They are not read as links, and no link is put inside them."
        )
    links = _placed_links(files, pages, options, report)
    report.drop(len(links.missing), "broken link")
    rows = pl.DataFrame(links.rows, SCHEMA, orient="row")
    others = (name for name in rows["target"].unique() if name in files.paths and name not in pages)
    facts = links.facts + _by_robots_txt(files, links, report)
    facts += [{"page": name, "content_type": mimetypes.guess_type(name)[0]} for name in others]
    paths = {name: files.paths[name] for name in pages}
    texts_of = partial(_texts_of, paths, options.encoding)
    record = CrawlRecord(missing=links.missing, folder=links.folder, texts_of=texts_of, files=paths)
    crawl = Crawl(rows, files.pages, facts_frame(facts), record)
    # Fragments are settled above, since a file's name may hold a "#".
    return interpret(crawl, replace(options, fragments="keep"), report)


def _placed_links(
    files: SiteFiles, pages: dict[str, Page], options: ReadOptions, report: ReadReport
) -> _References:
    """The links, with the folder at the address that the option, its tags or its links give."""
    unplaced = Folder(frozenset(files.paths), NOWHERE, files.aliases)
    own = {name: page.own_address for name, page in pages.items() if page.own_address}
    keeps_fragments = options.choice("fragments") == "keep"
    if options.base_url is not None:
        served = by_option(unplaced, options.base_url)
        # To follow the tags of a copy is to name its pages by the original's addresses.
        is_copy = options.choice("canonicals") == "follow"
        tagged = served if is_copy else by_tags(unplaced, own, ReadReport(may_assume=True))
        return _References(pages, served, tagged, keeps_fragments)
    tagged = by_tags(unplaced, own, report)
    links = _References(pages, tagged, tagged, keeps_fragments)
    served = by_links(tagged, links.unmatched, len(links.matched), report)
    return links if served is tagged else _References(pages, served, tagged, keeps_fragments)


def _by_robots_txt(
    files: SiteFiles, links: _References, report: ReadReport
) -> list[dict[str, Any]]:
    """A page can be crawled if one of the addresses that links use for it is allowed."""
    if _ROBOTS not in files.paths:
        return []
    if links.folder.root.count("/") > NOWHERE.count("/"):
        report.remarks.append(f"{_ROBOTS} has no effect, since it is not at the top of its host.")
        return []
    with within(_ROBOTS):
        allows = allowed_by(read_bytes(files.paths[_ROBOTS], MAX_PAGE_BYTES))

    def is_crawlable(page: str) -> bool:
        own = re.sub(r"(^|/)index\.(x?html?|php)$", r"\1", page)
        is_home = not own  # which robots visit without a link
        paths = [own] if is_home else links.paths_to.get(page, [own])
        # wget saves "/?p=1" as "index.html?p=1", and may write that into the links.
        return any(allows(re.sub(r"(^|/)index\.html\?", r"\1?", path)) for path in paths)

    return [{"page": name, "crawlable": is_crawlable(name)} for name in files.pages]


class _References:
    """The references of the pages, each turned into the name of a file or an outside address.

    Attributes:
        tagged: the folder where its canonical tags place it, which may be wrong.
        matched: the addresses that lead from a page to another file.
        paths_to: for each file, the paths and queries of those addresses.
        unmatched: the addresses that lead to no file, each with up to two pages that use it.
    """

    def __init__(
        self, pages: dict[str, Page], folder: Folder, tagged: Folder, keeps_fragments: bool
    ) -> None:
        self.folder = folder
        self.tagged = tagged
        self.keeps_fragments = keeps_fragments
        self.rows: list[Link] = []
        self.missing: list[tuple[str, str]] = []
        self.matched: set[str] = set()
        self.paths_to: dict[str, set[str]] = defaultdict(set)
        self.unmatched: dict[str, set[str]] = {}
        self._file_at = cache(folder.file_at)
        self.facts = [self._add_page(name, page) for name, page in pages.items()]

    def _add_page(self, name: str, page: Page) -> dict[str, Any]:
        """Add its rows, and return its facts."""
        address = self.folder.address_of(name)
        base = (page.base and resolved(address, page.base)) or address
        target_of = cache(partial(self._target, name, base))
        for written, kind, follow, position, anchor in page.references:
            reference, _, fragment = written.partition("#")
            target = target_of(reference)
            if target and self.keeps_fragments and fragment:
                target += "#" + fragment.strip()
            if target:
                self.rows.append(Link(name, target, kind, follow, position, anchor))
            elif kind == HYPERLINK:
                self.missing.append((name, written.strip()))
        return {
            "page": name,
            "content_type": "text/html",
            "indexable": page.robots.indexable,
            "followed": page.robots.followed,
            "canonical_page": self._canonical(name, page, base),
            "title": page.title,
            "language": page.language,
        }

    def _target(self, page: str, base: str, reference: str) -> str | None:
        """None for a broken link."""
        address = resolved(base, reference)
        if address is None or not is_web_address(address):
            return address
        path = self.folder.path_of(address)
        file = None if path is None else self._file_at(path)
        if file is None:
            users = self.unmatched.setdefault(address, set())
            if len(users) < 2:
                users.add(page)
        elif file != page and address not in self.matched:
            self.matched.add(address)
            self.paths_to[file].add(unquote(path or ""))
        if path is not None:
            return file
        # An outside page keeps its spelling, unless the site has several for it.
        is_plain = is_web_address(reference.strip()) and reference.strip().isprintable()
        return reference.strip() if is_plain else address

    def _canonical(self, name: str, page: Page, base: str) -> str:
        address = resolved(base, page.canonical) if page.canonical else None
        if address is None or not is_web_address(address):
            return name
        path = self.folder.path_of(address)
        file = self.folder.file_named(address) or self.tagged.file_named(address)
        return file or (address if path is None else name)


def _tree(file: Path, encoding: str | None, malformed: list[str]) -> Any:
    return parsed(file.name, decoded(read_bytes(file, MAX_PAGE_BYTES), encoding), malformed)


def _texts_of(files: dict[str, Path], encoding: str | None, pages: Sequence[str]) -> pl.LazyFrame:
    """Few uses need the text, so the files are read again for it."""

    def markup(file: Path) -> str:
        with within(file):
            return main_markup(_tree(file, encoding, []))

    return page_texts([markup(files[page]) if page in files else "" for page in pages])
