"""The report's two pictures, as numbers that its template lays out in HTML.

Their labels are ordinary text, so they wrap on a narrow screen, and no plotting library is loaded.
"""

from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import Array
from pr_models.problems.problem import model_of
from pr_models.results.changes import ACTIONS, WEIGHT, arrays_of
from pr_models.results.solution import Solution, chain_of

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


class Line(NamedTuple):
    """`left` and `right` are the heights of its ends, in percent from the top."""

    left: float
    right: float
    width: float
    action: str


class LinkPicture(NamedTuple):
    """Sources down the left side, targets down the right, and a line for each link."""

    sources: list[str]
    targets: list[str]
    lines: list[Line]


class Mover(NamedTuple):
    page: str
    change: float
    relative: float | None
    length: float  # of its bar, in percent of the longest


def link_picture(solution: Solution) -> LinkPicture:
    """The most valuable changes. Of reweighted links, those that get more clicks."""
    changes = arrays_of(solution.changes)
    action, gain = changes.action[:_CANDIDATES], changes.gain[:_CANDIDATES]
    grows = changes.share[:_CANDIDATES] > changes.before[:_CANDIDATES]
    candidates = np.flatnonzero((action != WEIGHT) | grows)
    drawn = candidates[np.argsort(-gain[candidates], kind="stable")[:_DRAWN]]
    targets, right = _in_order_of_appearance(changes.target[drawn])
    sources, left = _in_order_of_appearance(changes.source[drawn])
    # Few lines cross if the sources are sorted by the mean height of their targets.
    order = np.argsort(np.bincount(left, right) / np.bincount(left), kind="stable")
    left = np.argsort(order)[left]
    sizes = np.nan_to_num(np.abs(gain[drawn]), posinf=0)
    widths = _THINNEST + (_THICKEST - _THINNEST) * sizes / (sizes.max(initial=0) or 1)
    lines = map(
        Line,
        (100 * (left + 0.5) / len(sources)).round(2).tolist(),
        (100 * (right + 0.5) / len(targets)).round(2).tolist(),
        widths.round(1).tolist(),
        ACTIONS[action[drawn]],
    )
    names = solution.problem.graph.names
    return LinkPicture(names[sources[order]].tolist(), names[targets].tolist(), list(lines))


def movers(solution: Solution) -> list[Mover]:
    """The pages whose rank or visits move most, from the largest rise to the largest fall."""
    surfer = model_of(solution.problem).surfer
    before, noise = surfer.present.rank, _NEGLIGIBLE * surfer.most_mass
    change = chain_of(solution).rank - before
    order = np.argsort(-change, kind="stable")
    highest, lowest = order[:_MOVERS], order[-_MOVERS:]
    shown = np.append(highest[change[highest] > noise], lowest[change[lowest] < -noise])
    longest = np.abs(change[shown]).max(initial=0)
    return [
        Mover(
            page=solution.problem.graph.names[page],
            change=float(change[page]),
            relative=float(change[page] / before[page]) if before[page] else None,
            length=round(100 * abs(change[page]) / longest, 1),
        )
        for page in shown
    ]


def _in_order_of_appearance(pages: Array) -> tuple[Array, Array]:
    """The distinct pages, and the place of each given one among them."""
    distinct, first, inverse = np.unique(pages, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return distinct[order], np.argsort(order)[inverse]
