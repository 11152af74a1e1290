"""The properties of each kind of atom. Every other list of atoms is derived from this table."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

#: A property of an atom, as a function of its arguments.
Predicate = Callable[[tuple[Any, ...]], bool]


class Nature(Enum):
    LINEAR = auto()  # a linear function of the occupation measure
    COUNT = auto()  # counts links, choices or pages
    CURVED = auto()  # concave, convex, or a ratio
    CONSTANT = auto()  # no strategy changes it
    COMBINATION = auto()  # a sum or a multiple of other atoms
    ROW = auto()  # a function of one transition row, in the `where` of a weights control


class AtomKind(NamedTuple):
    """No field has a default, so that a new atom must declare every property.

    Attributes:
        is_vector: whether it has an entry for each page of a set.
        counts_teleports: whether it depends on the teleportation or dangling vector other than
            through the PageRank. Under a `Teleport` control such an atom is bilinear.
    """

    nature: Nature
    is_vector: Predicate
    counts_teleports: Predicate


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
    "visits": AtomKind(Nature.LINEAR, _if_by_page, _never),
    "compiled": AtomKind(Nature.LINEAR, _never, _never),  # a native model's linear reward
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
#: The atoms whose arguments are sources, targets, a cost and `by`.
LINK_COUNTS = frozenset(["links", "added", "removed"])
#: The linear atoms that are long-run averages per step, each with its total over one walk.
PER_STEP = {
    "rank": "visits(pages)",
    "ranks": 'visits(pages, by="page")',
    "flow": "visits(table), with a table of links",
    "flows": "visits(table), with a table of links",
    "clicks": "visits(table), with a table of links",
    "reward": "visits(table)",
}


def kinds_of(nature: Nature) -> frozenset[str]:
    return frozenset(kind for kind, atom in ATOMS.items() if atom.nature is nature)
