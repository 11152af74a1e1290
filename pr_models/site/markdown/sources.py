"""A folder of Markdown files: which of them a page is built from, and how they link."""

import posixpath
import re
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pr_models.errors import InputError, within
from pr_models.files.decoding import read_bytes
from pr_models.io.graphs.assembly import ReadReport
from pr_models.site.crawls.record import unmarked
from pr_models.site.html.files import MARKDOWN_SUFFIXES, site_files
from pr_models.site.html.text import main_markup, page_texts

#: A file whose name is not the page's must have this Jaccard similarity to it, in their words.
_LEAST_SIMILARITY = 0.5
_INDEX = re.compile(r"(?i)(^|/)(_?index|readme)\.\w+$")
_ENDING = re.compile(rf"{_INDEX.pattern}|\.\w+$")
#: Finds how a link to a page of the site ends.
_OWN_LINK = re.compile(rb"\]\([^\s:#(){}]*(\.mdx?|\.markdown|\.html|/)[#)]")


class Sources:
    """Files are named by their paths in the `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with within(folder):
            found, _ = site_files(folder, ReadReport())
            self.paths = {name: found[name] for name in found if name.endswith(MARKDOWN_SUFFIXES)}
            if not self.paths:
                raise InputError("holds no Markdown file: give the folder of the site's sources.")
        self.data = {}
        for name, path in self.paths.items():
            with within(path):
                self.data[name] = read_bytes(path)
        self._words = {
            name: _words(data.decode(errors="replace")) for name, data in self.data.items()
        }
        self._by_route = {_route(name): name for name in self.paths}
        ends = [end for data in self.data.values() for end in _OWN_LINK.findall(data)]
        is_mkdocs = any(folder.glob("mkdocs.y*ml")) or any(folder.glob("../mkdocs.y*ml"))
        self._links_files = is_mkdocs or 2 * sum(end[:2] == b".m" for end in ends) > len(ends)

    def source_of(self, page: str, tree: Any) -> str:
        """By the whole text and the path, since other pages may quote one of its sentences."""
        marked = page_texts([main_markup(tree)]).select("marked").collect().item()
        words = _words(unmarked(marked))

        def fit(name: str) -> tuple[bool, int, float]:
            own = self._words[name]
            similarity = len(words & own) / max(len(words | own), 1)
            return similarity >= _LEAST_SIMILARITY, _shared_parts(page, name), similarity

        best = max(self.paths, key=fit)
        is_similar, shared_parts, _ = fit(best)
        if not (is_similar or shared_parts):
            raise InputError("no Markdown file has the page's text, so a template may make it")
        return best

    def link(self, page: str, source: str, target: str) -> str | None:
        """The path from the page's source to the target's, if the sources link in that way."""
        if not (self._links_files and _route(source).endswith(_route(page))):
            return None
        top = _route(source).removesuffix(_route(page))
        file = self._by_route.get(top + _route(target))
        return file and quote(posixpath.relpath(f"/{file}", posixpath.dirname(f"/{source}")))


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text))


def _route(name: str) -> str:
    """Gives "/a/b" for a/b.md, a/b/_index.md, a/b.html and a/b/index.html; "" for index.md."""
    return _ENDING.sub("", f"/{name}").lower()


def _shared_parts(page: str, file: str) -> int:
    """How many folders and names their routes share at the end, but for the date of a post."""
    if not _route(page):
        return int(bool(_INDEX.search(file)))
    undated = re.sub(r"/\d{4}-\d\d-\d\d-", "/", _route(file))
    pairs = zip(reversed(_route(page).split("/")[1:]), reversed(undated.split("/")), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
