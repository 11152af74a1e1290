"""Maximum-entropy exploration: visit the cells of two rooms as evenly as a wind allows.

The entropy of the stationary distribution is concave in the occupation measure. It is not linear,
so no reward function expresses it.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import pr_models as pr

plan = ["....#....", "....#....", ".........", "....#....", "....#...."]
is_floor = np.array([list(row) for row in plan]) == "."
cells = [tuple(cell) for cell in np.argwhere(is_floor)]


def step(down, right):
    """A step into a wall stays put."""
    moves = np.zeros((len(cells), len(cells)))
    for state, (row, column) in enumerate(cells):
        cell = (row + down, column + right)
        moves[state, cells.index(cell) if cell in cells else state] = 1
    return moves


# With probability 0.3, the wind blows the explorer to the left.
ways = [(0, 1), (1, 0), (0, -1), (-1, 0)]
moves = np.array([0.7 * step(*way) + 0.3 * step(0, -1) for way in ways])
rooms = pr.MDP(moves, rewards=np.zeros(len(cells)))

model = pr.to_cvxpy(rooms)
visits = cp.sum(model.occupation, axis=1)
solution = cp.Problem(cp.Maximize(cp.sum(cp.entr(visits))), model.constraints)
entropy = solution.solve()


def long_run(policy):
    return np.linalg.matrix_power(np.einsum("sa,ast->st", policy, moves), 2**16)[0]


shares = {
    "at random": long_run(np.full((len(cells), 4), 0.25)),
    "explorer": long_run(model.policy()),
}
print(f"entropy {entropy:.3f}; the uniform distribution has {np.log(len(cells)):.3f}")
assert np.allclose(shares["explorer"], visits.value, atol=1e-5)

figure, panels = plt.subplots(1, 2, figsize=(7, 2.2), layout="constrained")
for axes, (name, share) in zip(panels, shares.items(), strict=True):
    picture = np.full(is_floor.shape, np.nan)
    picture[is_floor] = share
    image = axes.imshow(picture, vmin=0, vmax=shares["at random"].max())
    axes.set(title=name, xticks=[], yticks=[])
figure.colorbar(image, label="share of the time")
figure.savefig("exploration.png")
