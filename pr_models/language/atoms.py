"""What each word of an expression is like. Every list of words elsewhere is derived from this."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

#: A fact about a word, which may depend on its arguments.
Fact = Callable[[tuple[Any, ...]], bool]


class Nature(Enum):
    LINEAR = auto()  # a linear function of the occupation measure
    COUNT = auto()  # counts links, choices or pages
    CURVED = auto()  # concave, convex, or a ratio
    CONSTANT = auto()  # no strategy changes it
    COMBINATION = auto()  # a sum or a multiple of other words
    ROW = auto()  # about one page's row, in the `where` of a weights control


class AtomKind(NamedTuple):
    """No field has a default, so that a new word must answer every question.

    Attributes:
        is_vector: whether it has an entry for each of some pages.
        counts_teleports: whether it depends on where teleporting or jumping surfers land, beyond
            what the ranks show. Under a `Teleport` control such a word is not linear.
    """

    nature: Nature
    is_vector: Fact
    counts_teleports: Fact


def _never(_: tuple[Any, ...]) -> bool:
    return False


def _always(_: tuple[Any, ...]) -> bool:
    return True


def _if_an_argument_is(arguments: tuple[Any, ...]) -> bool:
    return any(getattr(argument, "is_vector", False) for argument in arguments)


def _if_entrywise(arguments: tuple[Any, ...]) -> bool:
    function, *inner = arguments
    return not function.reduces and _if_an_argument_is(tuple(inner))


def _if_by_page(arguments: tuple[Any, ...]) -> bool:
    *_, by = arguments
    return by is not None


def _if_on_moves(arguments: tuple[Any, ...]) -> bool:
    _, on = arguments
    return bool(on == "moves")


ATOMS = {
    "rank": AtomKind(Nature.LINEAR, _never, _never),
    "ranks": AtomKind(Nature.LINEAR, _always, _never),
    "flow": AtomKind(Nature.LINEAR, _never, _always),
    "flows": AtomKind(Nature.LINEAR, _always, _always),
    "clicks": AtomKind(Nature.LINEAR, _never, _never),
    "reward": AtomKind(Nature.LINEAR, _never, _if_on_moves),
    "compiled": AtomKind(
        Nature.LINEAR, _never, _never
    ),  # a native model's reward on ranks and clicks
    "links": AtomKind(Nature.COUNT, _if_by_page, _never),
    "added": AtomKind(Nature.COUNT, _if_by_page, _never),
    "removed": AtomKind(Nature.COUNT, _if_by_page, _never),
    "chosen": AtomKind(Nature.COUNT, _never, _never),
    "stranded": AtomKind(Nature.COUNT, _never, _never),
    "concave": AtomKind(Nature.CURVED, _if_entrywise, _never),
    "max": AtomKind(Nature.CURVED, _never, _never),
    "square": AtomKind(Nature.CURVED, _if_an_argument_is, _never),
    "abs": AtomKind(Nature.CURVED, _if_an_argument_is, _never),
    "ratio": AtomKind(Nature.CURVED, _never, _never),
    "moved": AtomKind(Nature.CURVED, _never, _never),
    "entropy": AtomKind(Nature.CURVED, _never, _always),
    "current": AtomKind(Nature.CONSTANT, _if_an_argument_is, _never),
    "table": AtomKind(Nature.CONSTANT, _always, _never),
    "sum": AtomKind(Nature.COMBINATION, _never, _never),
    "times": AtomKind(Nature.COMBINATION, _if_an_argument_is, _never),
    "over": AtomKind(Nature.COMBINATION, _if_an_argument_is, _never),
    "share": AtomKind(Nature.ROW, _never, _never),
}
#: The words whose arguments are sources, targets, a cost and `by`.
LINK_COUNTS = frozenset(kind for kind, word in ATOMS.items() if word.is_vector is _if_by_page)


def kinds_of(nature: Nature) -> frozenset[str]:
    return frozenset(kind for kind, word in ATOMS.items() if word.nature is nature)
