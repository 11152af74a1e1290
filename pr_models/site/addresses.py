"""Web addresses by the WHATWG URL standard, and the files of a folder that they stand for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from urllib.parse import quote, unquote

from ada_url import join_url

#: Stands for the address of a folder that has none. No real host ends in ".invalid".
NOWHERE = "https://site.invalid/"
#: Fewer addresses than this may match a folder's files by chance.
LEAST_MATCHES = 2


def is_web_address(text: str) -> bool:
    return text[:8].lower().startswith(("http://", "https://"))


def origin_of(address: str) -> str:
    """Its scheme and host."""
    return "/".join(address.split("/", 3)[:3])


def resolved(base: str, reference: str) -> str | None:
    """The address that a browser would go to, in its normal form. None if it is malformed."""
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
        real = ""
        for part in unquote(path).rstrip("/").split("/"):
            real = self.aliases.get(f"{real}{part}/", f"{real}{part}/")
        stem = real.removesuffix("/")
        inside = stem + "/" if stem else ""
        names = [inside + "index.html", inside + "index.htm", stem + ".html"]
        names += [inside + "index.xhtml", inside + "index.php"]
        if not path.endswith("/"):
            names.insert(0, stem)
        if query:
            # wget keeps the query in a file's name, after "@" on Windows, and may add a suffix.
            saved = unquote(query).replace("/", "%2F")
            forms = product((stem, inside + "index.html"), "?@", [saved], ("", ".html"))
            names = [*map("".join, forms), *names]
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

    def splits(self, address: str) -> Iterator[tuple[str, str]]:
        """Each root under which an address would lead to a file, with that file."""
        address = address.partition("#")[0].partition("?")[0]
        for slash in list(re.finditer("/", address))[2:]:
            file = self.file_at(address[slash.end() :])
            if file is not None:
                yield address[: slash.end()], file

    def commonest_root(self, addresses: Iterable[str]) -> tuple[str | None, int]:
        """The root under which most of the addresses lead to files, and to how many."""
        places = {address.partition("?")[0] for address in addresses}
        matches = {split for address in places for split in self.splits(address)}
        for root, count in Counter(sorted(root for root, _ in matches)).most_common():
            below = sum(address.startswith(root) for address in places)
            if count >= LEAST_MATCHES and 2 * count >= below:
                return root, count
        return None, 0
