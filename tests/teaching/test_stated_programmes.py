"""The LP and the dual that docs/mdp.md states for each criterion have the solver's optimum."""

import cvxpy as cp
import numpy as np
import pytest

import pr_models as pr

STATES, ACTIONS, STEPS = 5, 2, 3
GAMMA, TAU = 0.9, 0.5


@pytest.fixture(scope="module")
def process():
    """State 4 is the goal. Action 1 stays in state 3, whose other action may lead to 2, a trap."""
    random = np.random.default_rng(0)
    P = random.dirichlet(np.ones(STATES), (STATES, ACTIONS))
    P[2], P[3, 1], P[4] = np.eye(STATES)[2], np.eye(STATES)[3], np.eye(STATES)[4]
    return P, random.normal(size=(STATES, ACTIONS)), random.dirichlet(np.ones(STATES))


def measure():
    return cp.Variable((STATES, ACTIONS), nonneg=True)


def leaving(x):
    return cp.sum(x, axis=1)


def entering(x, P):
    return sum(x[:, a] @ P[:, a] for a in range(ACTIONS))


def ahead(P, v):
    return cp.vstack([P[:, a] @ v for a in range(ACTIONS)]).T


def income(r, x):
    return cp.sum(cp.multiply(r, x))


def assert_optimum(primal, dual, P, r, mu, solver="HIGHS", **criterion):
    value = pr.solve_mdp(pr.MDP(P.swapaxes(0, 1), r), start=mu, **criterion).value
    optima = [
        cp.Problem(sense(objective), constraints).solve(solver, canon_backend="SCIPY")
        for sense, (objective, *constraints) in [(cp.Maximize, primal), (cp.Minimize, dual)]
    ]
    assert optima == pytest.approx([value, value], rel=1e-6)


def test_the_discounted_reward_with_and_without_entropy(process):
    (P, r, mu), x, v = process, measure(), cp.Variable(STATES)
    balance, q = leaving(x) - GAMMA * entering(x, P) == mu, r + GAMMA * ahead(P, v)
    assert_optimum([income(r, x), balance], [mu @ v, v[:, None] >= q], *process, discount=GAMMA)
    entropy = -sum(cp.sum(cp.rel_entr(x[:, a], leaving(x))) for a in range(ACTIONS))
    primal = [income(r, x) + TAU * entropy, balance]
    dual = [mu @ v, v >= TAU * cp.log_sum_exp(q / TAU, axis=1)]
    assert_optimum(primal, dual, *process, "CLARABEL", discount=GAMMA, temperature=TAU)


def test_the_average_reward(process):
    (P, r, mu), x, y = process, measure(), measure()
    g, h = cp.Variable(STATES), cp.Variable(STATES)
    transient = leaving(x) + leaving(y) - entering(y, P) == mu
    primal = [income(r, x), leaving(x) == entering(x, P), transient]
    dual = [mu @ g, (g + h)[:, None] >= r + ahead(P, h), g[:, None] >= ahead(P, g)]
    assert_optimum(primal, dual, *process)


def test_the_total_until_a_goal(process):
    (P, r, mu), x, v = process, measure(), cp.Variable(STATES)
    r, inner, goal = -np.abs(r), [0, 1, 3], [2, 4]
    primal = [income(r, x), (leaving(x) - entering(x, P))[inner] == mu[inner], x[goal] == 0]
    dual = [mu @ v, v[inner, None] >= (r + ahead(P, v))[inner], v[goal] == 0]
    assert_optimum(primal, dual, P, r, mu, until=goal)


def test_reachability(process):
    (P, _, mu), x, v = process, measure(), cp.Variable(STATES, nonneg=True)
    y = cp.Variable(STATES, nonneg=True)
    balance = (leaving(x) + y - entering(x, P))[:4] == mu[:4]
    primal = [mu[4] + entering(x, P)[4], balance, x[4] == 0, y[:2] == 0]
    dual = [mu @ v, v[:4, None] >= ahead(P, v)[:4], v[4] == 1]
    assert_optimum(primal, dual, *process, reach=[4])


def test_a_finite_horizon(process):
    (P, r, mu), last = process, np.arange(STATES)
    x = [measure() for _ in range(STEPS)]
    v = [*(cp.Variable(STATES) for _ in range(STEPS)), last]
    total = sum(income(r, own) for own in x) + GAMMA * entering(x[-1], P) @ last
    balances = [leaving(x[t + 1]) == GAMMA * entering(x[t], P) for t in range(STEPS - 1)]
    bellman = [v[t][:, None] >= r + GAMMA * ahead(P, v[t + 1]) for t in range(STEPS)]
    primal, dual = [total, leaving(x[0]) == mu, *balances], [mu @ v[0], *bellman]
    assert_optimum(primal, dual, *process, horizon=STEPS, discount=GAMMA, terminal=last)
