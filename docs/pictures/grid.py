"""Russell and Norvig's grid world, as the tutorial "Check your value iteration" defines it."""

import numpy as np
from matplotlib import colormaps
from matplotlib.patches import Rectangle
from style import GREY, INK, NORMAL, WIDTH, canvas, write

import pr_models as pr

CELLS = [(x, y) for x in range(1, 5) for y in range(1, 4) if (x, y) != (2, 2)]
EXITS = {(4, 3): 1, (4, 2): -1}
MOVES = {"up": (0, 1), "right": (1, 0), "down": (0, -1), "left": (-1, 0)}
DISCOUNT = 0.9
SIDE = 92


def step(cell, move):
    dx, dy = MOVES[move]
    for p, (x, y) in (0.8, (dx, dy)), (0.1, (dy, dx)), (0.1, (-dy, -dx)):
        to = cell[0] + x, cell[1] + y
        yield p, to if to in CELLS else cell, EXITS.get(cell, -0.04), cell in EXITS


def _centre(cell):
    return np.array([WIDTH / 2, 30]) + SIDE * np.subtract(cell, (2.5, 0.5))


def _square(axes, cell, colour):
    axes.add_patch(Rectangle(_centre(cell) - SIDE / 2, SIDE, SIDE, fc=colour, ec=INK))


def draw():
    world = pr.MDP.from_function(CELLS, list(MOVES), step)
    optimum = pr.solve_mdp(world, discount=DISCOUNT).named
    axes = canvas(346)
    title = f"Optimal values and policy at the discount {DISCOUNT}"
    write(axes, (WIDTH / 2, 327), title, size=NORMAL, weight="bold")
    for cell in CELLS:
        value, centre = optimum.values[cell], _centre(cell)
        _square(axes, cell, colormaps["RdBu"](0.5 + 0.25 * value))
        write(axes, centre - (0, 26), f"{value:.3f}".replace("-", "−"), size=NORMAL + 2)
        middle = centre + np.array([0, 13])
        if cell in EXITS:
            write(axes, middle, "exit", size=NORMAL + 2, weight="bold")
        else:
            half = 19 * np.array(MOVES[optimum.policy[cell]])
            shape = {"width": 3, "head_width": 13, "head_length": 13, "length_includes_head": True}
            axes.arrow(*(middle - half), *(2 * half), color=INK, linewidth=0, **shape)
    _square(axes, (2, 2), GREY)
    write(axes, _centre((2, 2)), "wall", size=NORMAL + 2, color="white")
    for x in range(1, 5):
        write(axes, _centre((x, 0.35)), str(x), color=GREY)
    for y in range(1, 4):
        write(axes, _centre((0.35, y)), str(y), color=GREY)
    return axes.figure
