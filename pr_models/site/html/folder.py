"""A folder of HTML files as a crawl, at the address where it is served. Paths name its pages."""

from __future__ import annotations

import mimetypes
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from pr_models.errors import InputError, plural, within
from pr_models.files.decoding import read_bytes
from pr_models.io.graphs.assembly import Found, ReadOptions, ReadReport
from pr_models.site.addresses import LEAST_MATCHES, NOWHERE, Folder, is_web_address, resolved
from pr_models.site.crawls.directives import allowed_by
from pr_models.site.crawls.interpretation import interpret
from pr_models.site.crawls.page_facts import FACTS
from pr_models.site.crawls.record import HYPERLINK, SCHEMA, Link
from pr_models.site.html.files import pages_among, site_files
from pr_models.site.html.page import Page, decoded, parsed, read_page
from pr_models.site.html.text import main_markup, page_texts
from pr_models.web.sets import host_of

MAX_PAGE_BYTES = 256 * 2**20
_ROBOTS = "robots.txt"
_UNUSED_REDIRECTS = (
    "_redirects is not used, since only some hosts apply it. So links to its old addresses count "
    "as broken: point them at the new ones, or give a crawl of the served site."
)
#: On a site where this many addresses match already, even `LEAST_MATCHES` more may be chance.
_MANY_MATCHES = 100


def read_site(folder: Path, options: ReadOptions, report: ReadReport) -> Found:
    report.kind = "a folder of HTML files"
    report.applies("base_url", "encoding")
    files, aliases = site_files(folder, report)
    pages = {}
    malformed = list[str]()
    for name in pages_among(files, report):
        with within(name):
            pages[name] = read_page(name, _tree(files[name], options.encoding, malformed))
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
    links = _placed_links(Folder(frozenset(files), NOWHERE, aliases), pages, options, report)
    report.drop(len(links.missing), "broken link")
    rows = pl.DataFrame(links.rows, SCHEMA, orient="row")
    others = (name for name in rows["target"].unique() if name in files and name not in pages)
    _apply_robots_txt(files, links, report)
    facts = links.facts + [{"page": n, "content_type": mimetypes.guess_type(n)[0]} for n in others]
    if "_redirects" in files:
        report.remarks.append(_UNUSED_REDIRECTS)
    paths = {name: files[name] for name in pages}
    kept: dict[str, Any] = {"missing": links.missing, "folder": links.folder, "files": paths}
    kept["texts_of"] = partial(_texts_of, paths, options.encoding)
    # Fragments are settled above, since a file's name may hold a "#".
    options = replace(options, fragments="keep")
    return interpret(rows, list(pages), pl.DataFrame(facts, FACTS), options, report, **kept)


def _placed_links(
    unplaced: Folder, pages: dict[str, Page], options: ReadOptions, report: ReadReport
) -> _References:
    """The links, with the folder at the address that the option, its tags or its links give."""
    own = {name: page.own_address for name, page in pages.items() if page.own_address}
    keeps_fragments = options.choice("fragments") == "keep"
    if options.base_url is not None:
        served = _by_option(unplaced, options.base_url)
        # To follow the tags of a copy is to name its pages by the original's addresses.
        is_copy = options.choice("canonicals") == "follow"
        tagged = served if is_copy else _by_tags(unplaced, own, ReadReport(may_assume=True))
        return _References(pages, served, tagged, keeps_fragments)
    tagged = _by_tags(unplaced, own, report)
    links = _References(pages, tagged, tagged, keeps_fragments)
    served = _by_links(tagged, links.unmatched, len(links.matched), report)
    return links if served is tagged else _References(pages, served, tagged, keeps_fragments)


def _apply_robots_txt(files: dict[str, Path], links: _References, report: ReadReport) -> None:
    """A page can be crawled if one of the addresses that links use for it is allowed."""
    if _ROBOTS not in files:
        return
    if links.folder.root.count("/") > NOWHERE.count("/"):
        report.remarks.append(f"{_ROBOTS} has no effect, since it is not at the top of its host.")
        return
    with within(_ROBOTS):
        allows = allowed_by(read_bytes(files[_ROBOTS], MAX_PAGE_BYTES))
    for facts in links.facts:
        own = re.sub(r"(^|/)index\.(x?html?|php)$", r"\1", facts["page"])
        is_home = not own  # which robots visit without a link
        paths = [own] if is_home else links.paths_to.get(facts["page"], [own])
        # wget saves "/?p=1" as "index.html?p=1", and may write that into the links.
        facts["crawlable"] = any(allows(re.sub(r"(^|/)index\.html\?", r"\1?", p)) for p in paths)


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
        for _, written, kind, follow, position, anchor, _ in page.references:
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


def _by_option(folder: Folder, base_url: str) -> Folder:
    root = resolved(NOWHERE, base_url) if is_web_address(base_url) else None
    if root is None or re.search("[?#]", root):
        raise InputError(f'base_url is "{base_url}": give one like https://example.org/docs/.')
    return replace(folder, root=root.rstrip("/") + "/")


def _by_tags(folder: Folder, own: Mapping[str, str], report: ReadReport) -> Folder:
    """By what most pages say their `own` address is."""
    votes = Counter(
        root
        for page, address in own.items()
        if is_web_address(address)
        for root, file in folder.splits(resolved(NOWHERE, address) or "")
        if file == page
    )
    if not votes:
        return folder
    root, _ = votes.most_common(1)[0]
    agreeing = sum(n for other, n in votes.items() if other.endswith(root[root.index("://") :]))
    if 2 * agreeing <= votes.total():
        choices = ", or ".join(f'base_url = "{root}"' for root, _ in votes.most_common(3))
        report.doubt(f"the canonical tags disagree on the site's address. Set {choices}.")
        return folder
    report.remarks.append(f"By its canonical tags, the site is at {root}.")
    return replace(folder, root=root)


def _by_links(
    folder: Folder, unmatched: Mapping[str, Collection[str]], matched: int, report: ReadReport
) -> Folder:
    """The folder at another address of its host, if more links lead to its files there.

    If that address is on another host, or the folder had none, the user is asked.

    Args:
        unmatched: the addresses that lead to no file, each with some pages that use it.
        matched: how many addresses lead to other files as it is.
    """
    # A page's link to itself at another address is a choice of version or language.
    to_others = [
        address
        for address, users in unmatched.items()
        if not any({file} == set(users) for _, file in folder.splits(address))
    ]
    root, count = folder.commonest_root(to_others)
    is_chance = count == LEAST_MATCHES and matched >= _MANY_MATCHES
    if root is None or is_chance:
        return folder
    shown = root.replace(NOWHERE, "https://example.org/")
    start = root.removeprefix(NOWHERE[:-1])
    finding = f"addresses under {start} match {count:,} of the folder's files"
    remedy = f'If the folder is served there, set base_url = "{shown}"'
    is_placed = folder.root != NOWHERE
    hosts = {host_of(own).removeprefix("www.") for own in (root, folder.root)}
    if count <= matched:
        report.remarks.append(f"Some {finding}. {remedy}.")
    elif is_placed and len(hosts) == 1:
        report.remarks.append(f"But {finding}, so the tags are wrong, and it is read as there.")
        return replace(folder, root=root)
    else:
        other = folder.root if is_placed else "https://elsewhere.example/"
        report.doubt(f'{finding}. {remedy}; if not, base_url = "{other}".')
    return folder
