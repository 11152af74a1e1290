"""Looking up pages that are only numbered, and the page that a wrong name was meant for."""

import bisect
import difflib
from collections.abc import Iterator, Mapping
from urllib.parse import unquote

from pr_models.numerics.arrays import Array

#: Comparing texts is slow, so a misspelt name meets only this many on each side in sorted order.
_NEIGHBOURS = 1000
#: For the same reason, names are compared only up to this length.
_COMPARED_LENGTH = 2000
#: A name that is less alike, by `difflib`'s ratio, is not offered as the one meant.
_MIN_SIMILARITY = 0.7


class NumberedPlaces(Mapping[str, int]):
    """The indices of pages that are named "0", "1", …, without making those names."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __getitem__(self, name: str) -> int:
        is_number = name.isascii() and name.isdecimal() and len(name) <= len(str(self.size))
        if is_number and str(int(name)) == name and int(name) < self.size:
            return int(name)
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return map(str, range(self.size))

    def __len__(self) -> int:
        return self.size


def nearest_name(name: str, names: Array) -> str:
    """A sentence that offers the page that was most likely meant."""

    def loose(text: str) -> str:
        text = unquote(text.strip()).lower().split("#")[0].split("://")[-1]
        return text.removeprefix("www.").strip("/")

    wanted = loose(name)
    listed = names.tolist()
    near = [other for other in listed if loose(other) == wanted]
    near = near or [other for other in listed if other.rstrip("/").endswith("/" + wanted)]
    # A folder whose address is not known names its pages by their paths alone.
    tails = [other for other in listed if wanted.endswith("/" + loose(other))]
    near = near or sorted(tails, key=len, reverse=True)
    if not near:
        listed.sort()
        at = bisect.bisect(listed, name)
        neighbours = listed[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
        around = [other for other in neighbours if len(other) < _COMPARED_LENGTH]
        start = name[:_COMPARED_LENGTH]
        near = difflib.get_close_matches(start, around, n=1, cutoff=_MIN_SIMILARITY)
    if near:
        return f'Did you mean "{near[0]}"?'
    return f'Pages of this graph have names like "{names[0]}".'
