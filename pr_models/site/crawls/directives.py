"""What pages tell robots and browsers: robots.txt, robots tags, `rel`, and refreshes."""

import re
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import quote

from pr_models.site.addresses import NOWHERE

#: Finds a `rel` that withholds endorsement, as a whole token.
UNENDORSED = r"(?i)(^|[\s,])(nofollow|sponsored|ugc)($|[\s,])"

_WITH_VALUE = re.compile(r"(max-[a-z-]+|unavailable_after)\s*:\s*[^\s,]*")
_FOR_ANOTHER_ROBOT = re.compile(r"\s*(?!googlebot\s*:)[\w-]+\s*:")
_REFRESH = re.compile(
    r"""\s*(?=[\d.])(\d*)[\d.]*(?:(?=[;,\s])\s*[;,]?\s*(?:url\s*=\s*)?(.*))?""",
    re.IGNORECASE | re.DOTALL | re.ASCII,
)


class Robots(NamedTuple):
    indexable: bool
    followed: bool


def robots(*tags: str) -> Robots:
    """From the contents of robots tags, or of `X-Robots-Tag` headers. The strictest counts."""
    tokens: set[str] = set()
    for tag in tags:
        plain = _WITH_VALUE.sub(" ", tag.lower())
        if not _FOR_ANOTHER_ROBOT.match(plain):
            tokens.update(re.split(r"[\s,;:]+", plain))
    return Robots(not tokens & {"noindex", "none"}, not tokens & {"nofollow", "none"})


def allowed_by(robots_txt: bytes) -> Callable[[str], bool]:
    """Whether Googlebot may fetch a path from the top of the host, with its query, unescaped."""
    from protego import Protego

    rules = Protego.parse(robots_txt.decode("utf-8-sig", errors="replace"))
    return lambda path: bool(rules.can_fetch(NOWHERE + quote(path, "/?=&"), "Googlebot"))


def refresh(content: str) -> str | None:
    """Where it leads at once, by the HTML standard: "" if nowhere, None if it is malformed."""
    found = _REFRESH.fullmatch(content)
    if found is None:
        return None
    reference = found[2] or ""
    if reference[:1] in ("'", '"'):
        reference = reference[1:].partition(reference[0])[0]
    return "" if found[1].strip("0") else reference.strip()
