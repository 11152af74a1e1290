"""The polytope of uniform transitions (the paper's Theorem 1), for a page with one obligatory link.

With `x_0` as that link's probability, it is `0 ≤ x_j ≤ x_0` and `Σ x = 1`.
"""

from itertools import combinations

import numpy as np
from graphs import link_probabilities
from style import BLUE, GREY, NORMAL, PALE_BLUE, WIDTH, canvas, write

import pr_models as pr


def vertices(optional):
    """Maps each set of optional links, from 1 to `optional`, to the page's probabilities `x`."""
    targets = range(1, optional + 1)
    rows = {}
    for size in range(optional + 1):
        for chosen in combinations(targets, size):
            links = np.eye(optional + 1)
            links[0, list(chosen)] = 1
            rows[chosen] = link_probabilities(pr.Graph(links))[0]
    return rows


def _label_vertices(axes, points, offsets):
    for chosen, point in points.items():
        name = "{" + ",".join(map(str, chosen)) + "}" if chosen else "∅"
        axes.plot(*point, "o", color=BLUE, ms=7)
        write(axes, point + offsets[chosen], name, color=BLUE)


def _in_the_simplex(axes):
    corners = np.array([(116, 250), (18, 80), (214, 80)])
    points = {chosen: row @ corners for chosen, row in vertices(2).items()}
    axes.fill(*corners.T, facecolor="none", edgecolor=GREY)
    outline = np.array([points[chosen] for chosen in [(), (1,), (1, 2), (2,)]])
    axes.fill(*outline.T, facecolor=PALE_BLUE, edgecolor=BLUE, linewidth=2)
    _label_vertices(axes, points, {(): (-16, 2), (1,): (-22, 3), (2,): (22, 3), (1, 2): (0, -18)})
    for j, offset in enumerate([(32, 2), (12, -14), (-12, -14)]):
        write(axes, corners[j] + offset, f"$x_{j} = 1$", color=GREY)


def _in_space(axes):
    """The coordinates x_1, x_2 and x_3, seen from the side where all three are positive."""
    origin, directions = np.array([338, 140]), np.array([(-128, -104), (176, -56), (0, 186)])
    points = {chosen: origin + row[1:] @ directions for chosen, row in vertices(3).items()}
    for j, offset in enumerate([(-6, -8), (2, -12), (14, -4)], 1):
        direction = directions[j - 1]
        arrow = {"arrowstyle": "-|>", "color": GREY, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", origin + 0.64 * direction, origin + direction / 2, arrowprops=arrow)
        write(axes, origin + 0.64 * direction + offset, f"$x_{j}$", color=GREY)
    outline = np.array([points[chosen] for chosen in [(1,), (1, 2), (2,), (2, 3), (3,), (1, 3)]])
    axes.fill(*outline.T, facecolor=PALE_BLUE)
    for one, other in combinations(points, 2):
        if len(set(one) ^ set(other)) == 1:
            style = {"lw": 2} if one else {"lw": 1, "ls": (0, (3, 3))}  # ∅ is at the back
            axes.plot(*np.transpose([points[one], points[other]]), color=BLUE, **style)
    offsets = {(): (-12, 4), (1,): (-20, 8), (2,): (16, 14), (3,): (-20, 4), (1, 2): (0, -18)}
    offsets |= {(1, 3): (-27, 4), (2, 3): (27, 6), (1, 2, 3): (35, 0)}
    _label_vertices(axes, points, offsets)


def draw():
    axes = canvas(304)
    write(axes, (116, 286), "Two optional links", size=NORMAL, weight="bold")
    _in_the_simplex(axes)
    write(axes, (350, 286), "Three optional links", size=NORMAL, weight="bold")
    _in_space(axes)
    write(
        axes,
        (WIDTH / 2, 36),
        r"$0 \leq x_j \leq x_0$   and   $x_0 + x_1 + \dots + x_k = 1$",
        size=NORMAL,
    )
    write(axes, (WIDTH / 2, 14), "Link 0 is obligatory. Each vertex shows its optional links.")
    return axes.figure
