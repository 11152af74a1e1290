"""The way from a discrete problem to a verified solution, with the numbers of one example."""

from matplotlib.patches import FancyBboxPatch
from style import BLUE, GREY, NORMAL, PALE_BLUE, PALE_YELLOW, canvas, write

import pr_models as pr

BOX_WIDTH, BOX_HEIGHT, PITCH = 262, 50, 70


def stages():
    """Lists each stage's name, what it does, and its result for the paper's nine pages."""
    nine = pr.instances.load("nine-pages")
    site = nine.graph.pages(["1", "2", "3", "4"])
    problem = nine.replace(constraints={"leave": pr.flow(site, ~site) >= 0.3 * pr.rank(site)})
    relaxed, solution = pr.solve(problem, relax=True), pr.solve(problem)
    verified = pr.verify(problem, solution)
    return [
        ("Problem", "binary links, linear constraints", f"as given: {solution.baseline:.5f}"),
        ("Relaxed LP", "in the occupation measure $\\rho$", f"bound: {relaxed.bound:.5f}"),
        ("Rounding and search", "feasible binary links", f"value: {solution.value:.5f}"),
        ("Certificate", "dual values and branching tree", f"bound: {solution.checked_bound:.5f}"),
        ("Verification", "value and bound, with no solver", f"status: {verified.status}"),
    ]


def draw():
    axes = canvas(392)
    left, right = 14, 372
    write(axes, (right, 364), "Example: maximise the\nPageRank of four pages", color=GREY)
    for place, (name, task, result) in enumerate(stages()):
        y, x = 317 - PITCH * place, left + BOX_WIDTH / 2
        colour = PALE_BLUE if place else PALE_YELLOW
        corner, shape = (left, y - BOX_HEIGHT / 2), "round,pad=0,rounding_size=8"
        axes.add_patch(FancyBboxPatch(corner, BOX_WIDTH, BOX_HEIGHT, shape, fc=colour, ec=GREY))
        write(axes, (x, y + 10), name, size=NORMAL, weight="bold")
        write(axes, (x, y - 11), task)
        write(axes, (right, y), result, size=NORMAL, color=BLUE)
        if place:
            arrow = {"arrowstyle": "-|>", "color": GREY, "lw": 1.5, "shrinkA": 0, "shrinkB": 0}
            top = y + BOX_HEIGHT / 2
            axes.annotate("", (x, top), (x, top + PITCH - BOX_HEIGHT), arrowprops=arrow)
    return axes.figure
