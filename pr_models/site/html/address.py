"""The address at which a folder is served, so that absolute links to it count as its own."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

from pr_models.errors import InputError
from pr_models.io.graphs.assembly import ReadReport
from pr_models.site.addresses import LEAST_MATCHES, NOWHERE, Folder, is_web_address, resolved
from pr_models.web.sets import host_of

#: On a site where this many addresses match already, even `LEAST_MATCHES` more may be chance.
_MANY_MATCHES = 100


def by_option(folder: Folder, base_url: str) -> Folder:
    root = resolved(NOWHERE, base_url) if is_web_address(base_url) else None
    if root is None or re.search("[?#]", root):
        raise InputError(f'base_url is "{base_url}": give one like https://example.org/docs/.')
    return replace(folder, root=root.rstrip("/") + "/")


def by_tags(folder: Folder, own: Mapping[str, str], report: ReadReport) -> Folder:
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
    agreeing = sum(n for other, n in votes.items() if _schemeless(other) == _schemeless(root))
    if 2 * agreeing <= votes.total():
        choices = ", or ".join(f'base_url = "{root}"' for root, _ in votes.most_common(3))
        report.doubt(f"the canonical tags disagree on the site's address. Set {choices}.")
        return folder
    report.remarks.append(f"By its canonical tags, the site is at {root}.")
    return replace(folder, root=root)


def by_links(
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
    if count <= matched:
        report.remarks.append(f"Some {finding}. {remedy}.")
    elif is_placed and _bare_host(root) == _bare_host(folder.root):
        report.remarks.append(f"But {finding}, so the tags are wrong, and it is read as there.")
        return replace(folder, root=root)
    else:
        other = folder.root if is_placed else "https://elsewhere.example/"
        report.doubt(f'{finding}. {remedy}; if not, base_url = "{other}".')
    return folder


def _bare_host(address: str) -> str:
    return host_of(address).removeprefix("www.")


def _schemeless(address: str) -> str:
    return address.partition("://")[2]
