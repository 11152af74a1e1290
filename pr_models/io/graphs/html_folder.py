"""A folder of HTML files as a crawl. Pages are named by their paths in the folder."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urljoin, urlsplit

import polars as pl
from selectolax.lexbor import LexborHTMLParser

from pr_models.errors import InputError, within
from pr_models.files.decoding import as_utf8, read_bytes
from pr_models.io.graphs.assembly import Account, Found
from pr_models.io.graphs.crawl import HYPERLINK, REDIRECT, RESOURCE, SCHEMA, interpret
from pr_models.io.graphs.options import ReadOptions

MAX_PAGE_BYTES = 256 * 2**20
_SUFFIXES = (".html", ".htm", ".xhtml")
_NOWHERE = "https://site.invalid/"
_POSITIONS = {
    "aside": "aside, [role=complementary]",
    "header": "header, [role=banner]",
    "navigation": "nav, [role=navigation]",
    "footer": "footer, [role=contentinfo]",
}
#: A page declares its encoding in its head, so only this many first bytes are searched.
_HEAD_BYTES = 2048


def read_site(folder: Path, options: ReadOptions, account: Account) -> Found:
    account.kind = "a folder of HTML files"
    site = _Site(folder, options.base_url)
    pages = sorted(name for name in site.files if name.lower().endswith(_SUFFIXES))
    if not pages:
        raise InputError("holds no HTML file: give the folder of the built site.")
    rows = []
    broken = 0
    for page in pages:
        with within(page):
            tree = _parse(read_bytes(folder / site.files[page], MAX_PAGE_BYTES), options.encoding)
        for address, kind, follow, position in _references(tree, site.root + quote(page)):
            target = address and site.page_at(address, options.choice("fragments") == "keep")
            if target:
                rows.append((page, target, kind, follow, position))
            elif kind == HYPERLINK:
                broken += 1
    account.drop(broken, "broken link")
    # Fragments are settled above, since a file's name may hold a "#".
    settled = ReadOptions(**{**vars(options), "fragments": "keep"})
    return interpret(pl.DataFrame(rows, SCHEMA, orient="row"), settled, account, pages)


class _Site:
    def __init__(self, folder: Path, base_url: str | None) -> None:
        if base_url is not None and not re.match(r"https?://[^/\[\]]+(/|$)", base_url):
            raise InputError(f'base_url is "{base_url}": give one like https://example.org/docs/.')
        self.root = (base_url or _NOWHERE).rstrip("/") + "/"
        paths = (Path(top, name) for top, _, names in os.walk(folder) for name in names)
        inside = (path.relative_to(folder) for path in paths if path.is_file())
        self.files = {os.fsencode(p.as_posix()).decode(errors="replace"): p for p in inside}
        self._file_at = cache(self._find_file)

    def page_at(self, address: str, keep_fragment: bool) -> str | None:
        """The file that a server would send, the address if it is elsewhere, or None if broken."""
        address, mark, fragment = address.partition("#")
        page = self._file_at(address)
        if page and keep_fragment and fragment:
            return page + mark + fragment
        return page

    def _find_file(self, address: str) -> str | None:
        parts = urlsplit(address)
        root = urlsplit(self.root)
        same_host = parts.netloc.lower() == root.netloc.lower()
        if not same_host or not (parts.path + "/").startswith(root.path):
            return address
        path = unquote(parts.path[len(root.path) :])
        folder = path.rstrip("/") + "/" if path else ""
        choices = path, folder + "index.html", folder + "index.htm", path.rstrip("/") + ".html"
        return next((name for name in choices if name in self.files), None)


def _parse(data: bytes, encoding: str | None) -> Any:
    declared = re.search(rb"""charset\s*=\s*["']?([\w-]+)""", data[:_HEAD_BYTES])
    try:
        text = as_utf8(data, encoding or (declared and declared[1].decode()) or None)
    except InputError:
        text = data  # as a browser does, make the best of it
    return LexborHTMLParser(text.decode(errors="replace"))


def _references(tree: Any, address: str) -> Iterator[tuple[str | None, str, bool, str]]:
    """Each absolute address that a page refers to, with its kind, follow flag and position."""
    base = tree.css_first("base[href]")
    address = (base and _join(address, base.attributes["href"])) or address
    follow = True
    for meta in tree.css("meta[content]"):
        said = {key: (value or "").lower() for key, value in meta.attributes.items()}
        if said.get("name") == "robots" and re.search(r"\b(nofollow|none)\b", said["content"]):
            follow = False
        moved = re.match(
            r"""(?i)\s*[\d.]+\s*[;,]\s*(?:url\s*=)?\s*["']?([^"']+)""",
            meta.attributes["content"] or "",
        )
        if said.get("http-equiv") == "refresh" and moved:
            yield _join(address, moved[1]), REDIRECT, True, "head"
    positions = {
        link.mem_id: name
        for name, selector in _POSITIONS.items()
        for part in tree.css(selector)
        for link in part.css("a[href]")
    }
    for link in tree.css("a[href], area[href]"):
        attributes = link.attributes
        unendorsed = re.search(r"(?i)\b(nofollow|sponsored|ugc)\b", attributes.get("rel") or "")
        position = positions.get(link.mem_id, "content")
        yield _join(address, attributes.get("href")), HYPERLINK, follow and not unendorsed, position
    for node in tree.css("img[src], script[src], iframe[src], link[href]"):
        reference = node.attributes.get("src") or node.attributes.get("href")
        yield _join(address, reference), RESOURCE, True, "content"


def _join(base: str, reference: str | None) -> str | None:
    try:
        return urljoin(base, (reference or "").strip())
    except ValueError:
        return None
