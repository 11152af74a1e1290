"""The address at which a folder is served, so that absolute links to it count as its own."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from pr_models.errors import InputError
from pr_models.io.graphs.assembly import ReadReport
from pr_models.site.addresses import NOWHERE, Folder, is_web_address, resolved
from pr_models.web.selection import host_of

#: Fewer addresses than this may match the folder's files by chance.
_LEAST_MATCHES = 2
#: So may that number itself, on a site where so many addresses match as it is.
_MANY_MATCHES = 100


def by_option(folder: Folder, base_url: str) -> Folder:
    root = resolved(NOWHERE, base_url) if is_web_address(base_url) else None
    if root is None or re.search("[?#]", root):
        raise InputError(f'base_url is "{base_url}": give one like https://example.org/docs/.')
    return replace(folder, root=root.rstrip("/") + "/")


def by_tags(folder: Folder, own: Mapping[str, str], account: ReadReport) -> Folder:
    """By what most pages say their `own` address is."""
    votes = Counter(
        root
        for page, address in own.items()
        if is_web_address(address)
        for root, file in _splits(resolved(NOWHERE, address) or "", folder)
        if file == page
    )
    if not votes:
        return folder
    root, count = votes.most_common(1)[0]
    agreeing = sum(n for other, n in votes.items() if _schemeless(other) == _schemeless(root))
    if 2 * max(count, agreeing) <= votes.total():
        choices = ", or ".join(f'base_url = "{root}"' for root, _ in votes.most_common(3))
        account.doubt(f"the canonical tags disagree on the site's address. Set {choices}.")
        return folder
    account.remarks.append(f"By its canonical tags, the site is at {root}.")
    return replace(folder, root=root)


def by_links(
    folder: Folder, unmatched: Mapping[str, Collection[str]], matched: int, account: ReadReport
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
        if not any({file} == set(users) for _, file in _splits(address, folder))
    ]
    root, count = commonest_root(folder, to_others)
    is_chance = count == _LEAST_MATCHES and matched >= _MANY_MATCHES
    if root is None or is_chance:
        return folder
    shown = root.replace(NOWHERE, "https://example.org/")
    start = root.removeprefix(NOWHERE[:-1])
    finding = f"addresses under {start} match {count:,} of the folder's files"
    remedy = f'If the folder is served there, set base_url = "{shown}"'
    is_placed = folder.root != NOWHERE
    if count <= matched:
        account.remarks.append(f"Some {finding}. {remedy}.")
    elif is_placed and _bare_host(root) == _bare_host(folder.root):
        account.remarks.append(f"But {finding}, so the tags are wrong, and it is read as there.")
        return replace(folder, root=root)
    else:
        other = folder.root if is_placed else "https://elsewhere.example/"
        account.doubt(f'{finding}. {remedy}; if not, base_url = "{other}".')
    return folder


def commonest_root(folder: Folder, addresses: Iterable[str]) -> tuple[str | None, int]:
    """The root under which most of the addresses lead to files, and to how many."""
    places = {address.partition("?")[0] for address in addresses}
    matches = {split for address in places for split in _splits(address, folder)}
    for root, count in sorted(Counter(root for root, _ in matches).items(), key=_most_first):
        below = sum(address.startswith(root) for address in places)
        if count >= _LEAST_MATCHES and 2 * count >= below:
            return root, count
    return None, 0


def _splits(address: str, folder: Folder) -> Iterable[tuple[str, str]]:
    """Each root under which an address would lead to a file of the folder, with that file."""
    address = address.partition("#")[0].partition("?")[0]
    slashes = [found.end() for found in re.finditer("/", address)][2:]
    for cut in slashes:
        file = folder.file_at(address[cut:])
        if file is not None:
            yield address[:cut], file


def _bare_host(address: str) -> str:
    return host_of(address).removeprefix("www.")


def _schemeless(address: str) -> str:
    return address.partition("://")[2]


def _most_first(vote: tuple[str, int]) -> tuple[int, str]:
    return -vote[1], vote[0]
