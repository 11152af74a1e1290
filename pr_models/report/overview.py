"""A strategy in brief: like changes in groups, the main links, and the pages that move most.

The report draws the last two in HTML, so that their labels wrap and no plotting library is loaded.
"""

from statistics import mean
from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import Array, by_falling
from pr_models.problems.problem import model_of
from pr_models.results.changes import ADD, REMOVE, ChangeArrays, arrays_of
from pr_models.results.solution import Solution, chain_of, single_changes

#: The first two are for discrete links, and the others for the links of a reweighted page.
VERBS = ("add", "remove", "create", "raise", "drop", "lower", "keep")
#: The last of a verb's lines takes all its other changes.
_LINES_FOR_A_VERB = 5
#: A share that moves by a smaller part of itself is kept, up to the solver's accuracy.
_SAME_SHARE = 1e-9
#: More links than this make the picture hard to follow.
_DRAWN = 12
#: They are chosen among this many first changes, since those are sorted by value already.
_CANDIDATES = 2_000
#: The widths of the lines for no gain and for the largest, in pixels.
_THINNEST, _THICKEST = 1.2, 7.0
#: How many pages are shown that gain, and how many that lose.
_MOVERS = 8
#: A smaller change of rank is taken for rounding error.
_NEGLIGIBLE = 1e-14


class Group(NamedTuple):
    """Like changes. `shares` has their range before and after; it is empty for discrete links."""

    verb: str
    sources: Array
    targets: Array
    links: int
    shares: str
    gain: float


class LinkPicture(NamedTuple):
    """Sources down the left side, and targets down the right.

    A link's line has its action, its width, and the heights of its ends in percent from the top.
    """

    sources: list[str]
    targets: list[str]
    lines: list[tuple[str, float, float, float]]


class Mover(NamedTuple):
    page: str
    before: float
    change: float


def verbs_of(changes: ChangeArrays) -> Array:
    """Each change's place in `VERBS`."""
    before, share = changes.before, changes.share
    rises, falls = share > before * (1 + _SAME_SHARE), share < before * (1 - _SAME_SHARE)
    cases = [changes.action == ADD, changes.action == REMOVE, before == 0, rises, share == 0, falls]
    return np.select(cases, range(len(cases)), VERBS.index("keep"))


def change_groups(solution: Solution, singly: int = 0) -> list[Group]:
    """Each change that is part of no choice is in one group. Up to `singly` are not joined."""
    changes = arrays_of(single_changes(solution))
    verbs = verbs_of(changes)
    if len(verbs) <= singly:
        parts = [np.array([place]) for place in range(len(verbs))]
    else:
        kinds = (np.flatnonzero(verbs == verb) for verb in range(len(VERBS)))
        parts = [part for kind in kinds for part in _split(changes, kind) if len(part)]
    groups = []
    for part in parts:
        own = ChangeArrays(*(column[part] for column in changes))
        is_discrete = own.action[0] in (ADD, REMOVE)
        shares = "" if is_discrete else f"{_range(own.before)} → {_range(own.share)}"
        ends = _distinct(own.source), _distinct(own.target)
        groups.append(Group(VERBS[verbs[part[0]]], *ends, len(part), shares, own.gain.sum()))
    return groups


def _split(changes: ChangeArrays, places: Array) -> list[Array]:
    """By target, or by source if more links share one. The parts with most effect come first."""
    sides = changes.target[places], changes.source[places]
    ends = max(sides, key=lambda pages: np.bincount(pages).max(initial=0))
    pages, effect = _distinct(ends), np.bincount(ends, np.abs(changes.gain[places]))
    first = pages[np.argsort(-effect[pages], kind="stable")[: _LINES_FOR_A_VERB - 1]]
    return [*(places[ends == page] for page in first), places[~np.isin(ends, first)]]


def _distinct(pages: Array) -> Array:
    return np.flatnonzero(np.bincount(pages))


def _range(shares: Array) -> str:
    least, most = f"{shares.min():.3g}", f"{shares.max():.3g}"
    return least if least == most else f"[{least}, {most}]"


def link_picture(solution: Solution) -> LinkPicture:
    """The most valuable changes. Of a reweighted page's links, those whose shares rise."""
    first = solution.changes[:_CANDIDATES]
    candidates = (c for c in first if c.action != "weight" or c.share > c.before)
    drawn = sorted(candidates, key=lambda change: -change.gain)[:_DRAWN]
    targets = list(dict.fromkeys(change.target for change in drawn))
    sources = list(dict.fromkeys(change.source for change in drawn))
    # Few lines cross if the sources are sorted by the mean height of their targets.
    sources.sort(key=lambda page: mean(targets.index(c.target) for c in drawn if c.source == page))
    sizes = np.nan_to_num(np.abs([change.gain for change in drawn]), posinf=0)
    widths = _THINNEST + (_THICKEST - _THINNEST) * sizes / (sizes.max(initial=0) or 1)
    lines = [
        (c.action, width, _height(sources, c.source), _height(targets, c.target))
        for c, width in zip(drawn, widths.round(1).tolist(), strict=True)
    ]
    return LinkPicture(sources, targets, lines)


def _height(pages: list[str], page: str) -> float:
    return round(100 * (pages.index(page) + 0.5) / len(pages), 2)


def movers(solution: Solution) -> list[Mover]:
    """The pages whose rank or visits move most, from the largest rise to the largest fall."""
    surfer = model_of(solution.problem).surfer
    before, noise = surfer.present.rank, _NEGLIGIBLE * surfer.most_mass
    change = chain_of(solution).rank - before
    rising, falling = by_falling(change, change > noise), by_falling(change, change < -noise)
    shown = np.append(rising[:_MOVERS], falling[-_MOVERS:])
    names = solution.problem.graph.names[shown]
    return list(map(Mover, names, before[shown].tolist(), change[shown].tolist()))
