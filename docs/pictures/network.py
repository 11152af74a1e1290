"""Draws a small directed graph whose pages have given positions."""

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path
from style import BLUE, GREY, INK, NORMAL, ORANGE, PALE_YELLOW, write

RADIUS = 14
HALF_LETTER = 3.6
HEAD_LENGTH, HEAD_WIDTH = 8, 7
#: The curvature that keeps two opposite links apart.
BEND = 0.16
KINDS = {
    "link": {"color": GREY, "linewidth": 1.3},
    "optional": {"color": ORANGE, "linewidth": 1.1, "linestyle": (0, (3, 2.5))},
    "chosen": {"color": BLUE, "linewidth": 2.3},
}
#: Turns a vector to the right.
TURN = np.array([[0, 1], [-1, 0]])


class Network:
    """Pages at `positions`, which are in points from `origin`. `bends` curves single links."""

    def __init__(self, axes, origin, positions, controlled, bends=None):
        self.axes, self.bends = axes, bends or {}
        self.at = {page: np.add(origin, position) for page, position in positions.items()}
        for page in positions:
            self._page(page, PALE_YELLOW if page in controlled else "white")

    def links(self, kinds, labels=None):
        """`kinds` maps each (source, target) to a key of KINDS, and `labels` to a text."""
        for link, kind in kinds.items():
            source, target = link
            bend = self.bends.get(link, BEND if (target, source) in kinds else 0)
            curve = self._loop(source) if source == target else self._arc(source, target, bend)
            clearance = np.minimum(self._distance(source, curve), self._distance(target, curve))
            self._arrow(curve[clearance > 2], KINDS[kind])
            if labels and link in labels:
                box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
                middle = curve[len(curve) // 2]
                write(self.axes, middle, labels[link], color=KINDS[kind]["color"], bbox=box)

    def note(self, page, text, offset):
        write(self.axes, self.at[page] + offset, text)

    def _page(self, page, colour):
        """Two half circles, which a long name sets apart."""
        arc = Path.arc(-90, 90)
        half = RADIUS * arc.vertices + (_half_length(page), 0)
        codes = [*arc.codes, Path.LINETO, *arc.codes[1:], Path.CLOSEPOLY]
        outline = Path(self.at[page] + np.r_[half, -half, half[:1]], codes)
        self.axes.add_artist(PathPatch(outline, facecolor=colour, edgecolor=INK))
        write(self.axes, self.at[page], page, size=NORMAL, va="center_baseline")

    def _distance(self, page, points):
        across, up = np.abs(points - self.at[page]).T
        return np.hypot(np.maximum(across - _half_length(page), 0), up) - RADIUS

    def _arc(self, source, target, bend):
        t = np.linspace(0, 1, 301)[:, None]
        chord = self.at[target] - self.at[source]
        return self.at[source] + t * chord + 2 * t * (1 - t) * bend * (TURN @ chord)

    def _loop(self, page):
        angles = np.linspace(0, 2 * np.pi, 301) - np.pi / 4
        return self.at[page] + (-15, 15) + 13 * np.c_[np.cos(angles), np.sin(angles)]

    def _arrow(self, curve, style):
        tip = curve[-1]
        shaft = curve[: np.flatnonzero(np.hypot(*(curve - tip).T) > HEAD_LENGTH)[-1] + 1]
        self.axes.plot(*shaft[np.linspace(0, len(shaft) - 1, 16, dtype=int)].T, **style)
        side = TURN @ (tip - shaft[-1]) * HEAD_WIDTH / HEAD_LENGTH / 2
        head = [tip, shaft[-1] + side, shaft[-1] - side]
        self.axes.add_patch(Polygon(head, facecolor=style["color"]))


def _half_length(name):
    return HALF_LETTER * (len(name) - 1)


def legend(axes, **labels):
    """Explains the controlled pages, and each kind of link that is named."""
    page = Line2D([], [], linestyle="", marker="o", ms=13, mfc=PALE_YELLOW, mec=INK)
    handles = [page, *(Line2D([], [], **KINDS[kind]) for kind in labels)]
    texts = ["controlled page", *labels.values()]
    axes.legend(handles, texts, loc="lower center", ncols=len(handles), borderaxespad=0.2)
