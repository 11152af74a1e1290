"""Small random decision processes, and the values of all their policies."""

import itertools

import numpy as np

METHODS = ["lp", "value-iteration", "policy-iteration"]
FOREST = (
    np.array([[[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3]),
    np.array([[0, 0], [0, 1], [4, 2]]),
)


def values_of(P, r, discount):
    if discount is not None:
        return np.linalg.solve(np.eye(len(P)) - discount * P, r)
    limit = (P + np.eye(len(P))) / 2
    for _ in range(60):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit @ r


def random_process(seed, size=None):
    """Mostly deterministic moves, which make for cycles and several chains."""
    random = np.random.default_rng(seed)
    size, actions = size or random.integers(2, 6), random.integers(1, 4)
    P = np.eye(size)[random.integers(size, size=(actions, size))]
    other = np.eye(size)[random.integers(size, size=(actions, size))]
    mix = random.choice([0, 0, 0.3, 0.5], (actions, size, 1))
    P = (1 - mix) * P + mix * other
    for state in np.flatnonzero(random.random(size) < 0.25):
        P[:, state] = np.eye(size)[state]
    return P, random.integers(-3, 6, (size, actions)).astype(float)


def all_values(P, r, discount):
    states = np.arange(len(r))
    return np.array(
        [
            values_of(P[a, states], r[states, a], discount)
            for a in map(list, itertools.product(range(len(P)), repeat=len(r)))
        ]
    )
