"""Web addresses by the WHATWG URL standard, and the files of a folder that they stand for."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

#: Stands for the address of a folder that has none. No real host ends in ".invalid".
NOWHERE = "https://site.invalid/"


def is_web_address(text: str) -> bool:
    return text[:8].lower().startswith(("http://", "https://"))


def resolved(base: str, reference: str) -> str | None:
    """The address that a browser would go to, in its normal form. None if it is malformed."""
    from ada_url import join_url

    try:
        return str(join_url(base, reference))
    except ValueError:
        return None


def normal_form(name: str) -> str:
    """Spellings of one web address have the same normal form. Other names are left as they are."""
    return (resolved(NOWHERE, name) if is_web_address(name) else None) or name


@dataclass(frozen=True, eq=False)
class Folder:
    """A built site: the paths of its files, and the address at which the folder is served.

    `aliases` lead from the path of each link to a folder to that folder's own. Both end in "/".
    """

    files: Collection[str]
    root: str = NOWHERE
    aliases: Mapping[str, str] = field(default_factory=dict)

    def address_of(self, page: str) -> str:
        return page if is_web_address(page) else self.root + quote(page)

    def path_of(self, address: str) -> str | None:
        """The part of a normal address below the root, by http or https, with its query."""
        place, mark, query = address.partition("://")[2].partition("#")[0].partition("?")
        root = self.root.partition("://")[2]
        return place[len(root) :] + mark + query if (place + "/").startswith(root) else None

    def file_at(self, path: str) -> str | None:
        """The file that a server would send for a path below the root."""
        path, _, query = path.partition("?")
        stem = self._without_aliases(unquote(path).rstrip("/") + "/").removesuffix("/")
        inside = stem + "/" if stem else ""
        names = [inside + "index.html", inside + "index.htm", stem + ".html"]
        names += [inside + "index.xhtml", inside + "index.php"]
        if not path.endswith("/"):
            names.insert(0, stem)
        if query:
            names = [*_as_wget_names((stem, inside + "index.html"), query), *names]
        for name in names:
            # Some systems save an accent in a file's name as a character of its own.
            for spelling in (name, *(unicodedata.normalize(f, name) for f in ("NFC", "NFD"))):
                if spelling in self.files:
                    return spelling
        return None

    def file_named(self, name: str) -> str | None:
        """The file for an address, or for a path as it stands in an address."""
        address = resolved(self.root, name) if name else None
        path = address and self.path_of(address)
        return None if path is None else self.file_at(path)

    def _without_aliases(self, path: str) -> str:
        if not self.aliases:
            return path
        real = ""
        for part in path.split("/")[:-1]:
            real = f"{real}{part}/"
            real = self.aliases.get(real, real)
        return real


def _as_wget_names(paths: tuple[str, ...], query: str) -> list[str]:
    """wget keeps the query in a file's name, after "@" on Windows, and may add a suffix."""
    saved = unquote(query).replace("/", "%2F")
    return [f"{p}{mark}{saved}{end}" for p in paths for mark in "?@" for end in ("", ".html")]
