"""Five programs in their textbooks' style, each checked by one audit, and each with planted slips.

They are from Russell and Norvig (the grid world), Sutton and Barto (the gambler, the car rental and
the cliff), and Ziebart (soft value iteration).
"""

import itertools
import math
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import poisson

import pr_models as pr


def assert_fails(found, cause):
    """With this diagnosis, or with none if `cause` is None."""
    assert not found
    assert cause in found.diagnosis[0] if cause else found.diagnosis == ()


# The 4×3 grid world

CELLS = [(x, y) for x in range(1, 5) for y in range(1, 4) if (x, y) != (2, 2)]
EXITS = {(4, 3): 1.0, (4, 2): -1.0}
HEADINGS = {"up": (0, 1), "right": (1, 0), "down": (0, -1), "left": (-1, 0)}


def reward(cell):
    return EXITS.get(cell, -0.04)


def moves(cell, heading, sideways=0.1):
    dx, dy = HEADINGS[heading]
    for chance, (x, y) in (
        (1 - 2 * sideways, (dx, dy)),
        (sideways, (dy, dx)),
        (sideways, (-dy, -dx)),
    ):
        target = cell[0] + x, cell[1] + y
        yield chance, target if target in CELLS else cell


def utilities(gamma=1.0, epsilon=1e-10, sideways=0.1, exits=EXITS):
    U = dict.fromkeys(CELLS, 0.0)
    while True:
        before = U.copy()
        for s in CELLS:
            best = max(sum(p * before[t] for p, t in moves(s, a, sideways)) for a in HEADINGS)
            U[s] = reward(s) + (0 if s in exits else gamma * best)
        if max(abs(U[s] - before[s]) for s in CELLS) < epsilon:
            return U


def grid_world():
    def step(s, a):
        return [(p, t, reward(s), s in EXITS) for p, t in moves(s, a)]

    return pr.MDP.from_function(CELLS, list(HEADINGS), step)


def test_the_grid_world():
    U = utilities()
    assert pr.audit(grid_world(), U, discount=1)
    assert [round(U[x, 1], 3) for x in range(1, 5)] == [0.705, 0.655, 0.611, 0.388]


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        ({"gamma": 0.9, "epsilon": 1e-3}, "too few iterations"),
        ({"gamma": 0.9, "exits": ()}, "`done` is ignored"),
        ({"gamma": 0.99}, "a discount of 0.99, not 0.9"),
        ({"gamma": 0.9, "sideways": 0.2}, None),
    ],
)
def test_slips_in_the_grid_world(slip, cause):
    assert_fails(pr.audit(grid_world(), utilities(**slip), discount=0.9), cause)


def test_an_early_stop_passes_at_the_tolerance_that_it_is_told_and_not_far_below():
    U = utilities(epsilon=1e-4)
    found = pr.audit(grid_world(), U, discount=1)
    assert f"would pass with tolerance={found.least_tolerance:g}." in found.diagnosis[0]
    assert found.error == pytest.approx(max(abs(U[s] - v) for s, v in utilities().items()), 1e-4)
    assert pr.audit(grid_world(), U, discount=1, tolerance=found.least_tolerance)
    assert not pr.audit(grid_world(), U, discount=1, tolerance=found.least_tolerance / 2.1)


# The gambler's problem


def stakes(capital, least=1):
    return range(least, min(capital, 100 - capital) + 1) if 0 < capital < 100 else []


def gamble(heads=0.4, theta=1e-13, least=1, first=0.0):
    V = np.full(101, first)
    V[0], V[100] = 0, 1

    def returns(s):
        a = np.array(stakes(s, least))
        return heads * V[s + a] + (1 - heads) * V[s - a]

    delta = 1
    while delta >= theta:
        delta = 0
        for s in range(1, 100):
            v, V[s] = V[s], returns(s).max()
            delta = max(delta, abs(v - V[s]))
    policy = np.zeros(101)
    for s in range(1, 100):
        policy[s] = stakes(s, least)[np.argmax(returns(s).round(12))]
    return V, policy


def gambler(least=1):
    def step(s, a):
        return [(0.4, s + a, 0), (0.6, s - a, 0)]

    return pr.MDP.from_function(range(101), lambda s: stakes(s, least), step)


def test_the_gambler():
    V, policy = gamble()
    assert pr.audit(gambler(), V, policy, reach=100)
    assert V[50] == pytest.approx(0.4)


def test_slips_of_the_gambler():
    assert_fails(pr.audit(gambler(), gamble(theta=1e-2)[0], reach=100), "too few iterations")
    assert_fails(pr.audit(gambler(), gamble(heads=0.6, theta=1e-2)[0], reach=100), None)
    # A stake of 0 ties with the best one, and keeps any value that is too high.
    assert_fails(pr.audit(gambler(0), *gamble(least=0), reach=100), "never leaves a cycle")
    too_high = gamble(least=0, first=0.5)[0]
    assert_fails(pr.audit(gambler(0), too_high, reach=100), "the wrong fixed point")


# Jack's car rental, with room for 6 cars in place of 20

CARS = 6
LOTS = list(itertools.product(range(CARS + 1), repeat=2))


@cache
def day(cars, requests, returns):
    """The mean income of one location, and the distribution of its cars in the evening."""
    rented = poisson.pmf(range(cars + 1), requests)
    rented[-1] += 1 - rented.sum()
    evening = np.zeros(CARS + 1)
    for count, chance in enumerate(rented):
        back = poisson.pmf(range(CARS + 1 - cars + count), returns)
        back[-1] += 1 - back.sum()
        evening[cars - count :] += chance * back
    return 10 * rented @ range(cars + 1), evening


def transfers(lots):
    return range(-min(lots[1], 3), min(lots[0], 3) + 1)


def night(lots, moved, cost=abs):
    income, first = day(min(lots[0] - moved, CARS), 3, 3)
    more, second = day(min(lots[1] + moved, CARS), 4, 2)
    return income + more - 2 * cost(moved), np.outer(first, second)


def rental_policy_iteration(rounds=100, cost=abs):
    V = np.zeros((CARS + 1, CARS + 1))
    policy = np.zeros(V.shape, int)
    nights = {(s, a): night(s, a, cost) for s in LOTS for a in transfers(s)}

    def expected(s, a):
        return nights[s, a][0] + 0.9 * np.vdot(nights[s, a][1], V)

    for left in reversed(range(rounds)):
        delta = 1
        while delta > 1e-6:
            before = V.copy()
            for s in LOTS:
                V[s] = expected(s, policy[s])
            delta = np.abs(V - before).max()
        best = [max(transfers(s), key=lambda a, s=s: expected(s, a)) for s in LOTS]
        if best == list(policy.flat) or not left:
            return V, policy
        policy.flat = best


@cache
def rental():
    def step(s, a):
        income, chances = night(s, a)
        return [(chances[t], t, income) for t in LOTS]

    return pr.MDP.from_function(LOTS, transfers, step)


def test_the_car_rental():
    V, policy = rental_policy_iteration()
    assert pr.audit(rental(), V, policy, discount=0.9)
    assert policy.max() > 0


def test_slips_in_the_car_rental():
    V, policy = rental_policy_iteration(rounds=1)
    found = pr.audit(rental(), V, policy, discount=0.9)
    assert_fails(found, "right for the given policy, but that is not optimal")
    assert any("it takes action 0, and action 3 is best" in item.cause for item in found.pages)
    assert pr.audit(rental(), V, policy, discount=0.9, optimal=False)
    assert_fails(pr.audit(rental(), *rental_policy_iteration(cost=int), discount=0.9), None)
    transposed = rental_policy_iteration()[0].T
    assert_fails(pr.audit(rental(), transposed, discount=0.9), "in another order")


# Cliff walking

FIELD = list(itertools.product(range(4), range(12)))
START, GOAL = (3, 0), (3, 11)
STEPS = [(-1, 0), (0, 1), (1, 0), (0, -1)]


def walk(cell, action):
    row = min(max(cell[0] + STEPS[action][0], 0), 3)
    column = min(max(cell[1] + STEPS[action][1], 0), 11)
    if row == 3 and 0 < column < 11:
        return START, -100, False
    return (row, column), -1, (row, column) == GOAL


def learn(episodes=500, on_policy=False, gamma=1.0):
    random = np.random.default_rng(0)
    Q = defaultdict(lambda: np.zeros(4))

    def explore(s):
        return random.integers(4) if random.random() < 0.1 else np.argmax(Q[s])

    for _ in range(episodes):
        s, a, done = START, explore(START), False
        while not done:
            t, r, done = walk(s, a)
            b = explore(t)
            Q[s][a] += 0.5 * (r + gamma * (Q[t][b] if on_policy else Q[t].max()) - Q[s][a])
            s, a = t, b
    return Q


def cliff():
    return pr.MDP.from_function(FIELD, range(4), lambda s, a: [(1, *walk(s, a))])


def test_q_learning_on_the_cliff():
    Q = learn()
    assert pr.audit(cliff(), q=Q, discount=1, start=START)
    assert not pr.audit(cliff(), q=Q, discount=1)
    assert len(Q) == 38  # the audit added no state to the defaultdict
    assert pr.audit(cliff(), strategy={s: Q[s].argmax() for s in Q}, discount=1, start=START)


def test_slips_on_the_cliff():
    sarsa = pr.audit(cliff(), q=learn(on_policy=True), discount=1, start=START)
    assert not sarsa
    assert sarsa.value < sarsa.optimum == -13
    discounted = pr.audit(cliff(), q=learn(gamma=0.9), discount=1, start=START)
    assert_fails(discounted, None)
    assert discounted.distance == 0
    # Code that ignores `done` pays 1 for ever, and so finds the same value everywhere.
    assert_fails(pr.audit(cliff(), np.full((4, 12), -10), discount=0.9), "`done` is ignored")


# Soft value iteration

_RANDOM = np.random.default_rng(0)
P, R = _RANDOM.dirichlet(np.ones(8), (3, 8)), _RANDOM.normal(size=(8, 3))


def soft_iteration(tau=0.5, steps=300, maximum=None):
    V = np.zeros(8)
    for _ in range(steps):
        Q = R + 0.9 * (P @ V).T
        V = maximum(Q) if maximum else tau * logsumexp(Q / tau, axis=1)
    return V, np.exp((Q - V[:, None]) / tau), Q


def test_soft_value_iteration():
    V, policy, Q = soft_iteration()
    assert pr.audit(pr.MDP(P, R), V, policy, q=Q, discount=0.9, temperature=0.5)


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        ({"steps": 30}, "the values after 30 from 0"),
        ({"tau": 2}, "a temperature of 2, not 0.5"),
        ({"maximum": lambda Q: Q.max(axis=1)}, "the entropy is left out"),
        ({"maximum": lambda Q: 0.5 * (logsumexp(2 * Q, axis=1) - math.log(3))}, None),
    ],
)
def test_slips_in_soft_value_iteration(slip, cause):
    V, _, Q = soft_iteration(**slip)
    assert_fails(pr.audit(pr.MDP(P, R), V, discount=0.9, temperature=0.5), cause)
    assert not pr.audit(pr.MDP(P, R), q=Q, discount=0.9, temperature=0.5)


def test_a_greedy_policy_is_not_the_soft_optimum():
    found = pr.audit(
        pr.MDP(P, R), strategy=soft_iteration()[2].argmax(axis=1), discount=0.9, temperature=0.5
    )
    assert not found
    assert "has the probability 1, not 0." in found.pages[0].cause
