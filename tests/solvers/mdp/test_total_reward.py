"""`until`, `reach` and `horizon`, against enumeration and closed forms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import seeds
from reference_endings import (
    best_over_horizon,
    best_totals,
    chain_of,
    chance_of,
    closure,
    constrained_total,
    deterministic_policies,
    random_task,
    total_of,
)
from reference_processes import FOREST, METHODS
from scipy.optimize import linprog

import pr_models as pr
from pr_models.mdp import chains
from pr_models.solvers.certificates.mdp import bound
from pr_models.solvers.stalling import Patience

WAIT_OR_PAY = pr.MDP([[[1, 0], [0, 1]], [[0, 1], [0, 1]]], [[0, 5], [0, 0]])


def method_for(seed):
    return ["auto", *METHODS][seed // 5 % 4]


def assert_proved(mdp, solution, optimum, sense=1):
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(optimum, rel=2e-9, abs=1e-11)
    assert sense * (solution.bound - optimum) >= -1e-12 * (1 + abs(optimum))
    pr.verify(mdp, solution)


def check_until(seed, method):
    P, rewards, goal = random_task(seed)
    best = best_totals(P, rewards, goal)
    sense = 1 if seed % 2 else -1
    mdp = pr.MDP(P, sense * rewards)
    asked = {"until": goal, "minimize": sense < 0, "method": method}
    for state in np.flatnonzero(best == -np.inf)[:1]:
        with pytest.raises(pr.InfeasibleError, match=f"from state {state}, no policy surely"):
            pr.solve_mdp(mdp, start=state, **asked)
    for state in np.flatnonzero(best == np.inf)[:1]:
        with pytest.raises(pr.InputError, match=r"unbounded.*through state \d"):
            pr.solve_mdp(mdp, start=state, **asked)
    finite = np.isfinite(best)
    solution = pr.solve_mdp(mdp, start=finite, **asked)
    assert_proved(mdp, solution, sense * best[finite].mean(), sense)
    assert sense * solution.values == pytest.approx(best, rel=2e-9, abs=1e-11)
    earned = total_of(P, rewards, goal, solution.policy)
    assert earned[finite] == pytest.approx(best[finite], rel=2e-9, abs=1e-11)


def check_reach(seed, method):
    P, rewards, goal = random_task(seed)
    mdp = pr.MDP(P, rewards)
    chances = np.array([chance_of(P, goal, policy) for policy in deterministic_policies(P)])
    for sense in 1, -1:
        best = sense * (sense * chances).max(axis=0)
        solution = pr.solve_mdp(mdp, reach=np.flatnonzero(goal), minimize=sense < 0, method=method)
        assert_proved(mdp, solution, best.mean(), sense)
        assert solution.values == pytest.approx(best, rel=2e-9)
        assert chance_of(P, goal, solution.policy) == pytest.approx(best, rel=2e-9)


def check_horizon(seed, method):
    P, rewards, _ = random_task(seed)
    policies = len(P) ** len(rewards)
    steps = 2 if policies > 30 else 3
    discount = [None, 0.9, 0.0][seed % 3]
    best = best_over_horizon(P, rewards, steps, 1 if discount is None else discount)
    mdp = pr.MDP(P, rewards)
    solution = pr.solve_mdp(mdp, discount, horizon=steps, method=method)
    assert_proved(mdp, solution, best.mean())
    assert solution.values == pytest.approx(best, rel=2e-9, abs=1e-11)
    assert solution.policy.shape == (steps, len(rewards))


def check_constrained_until(seed, method):
    while True:  # the first task of a series in which state 0 has a way to the goal
        P, rewards, goal = random_task(seed)
        if not (goal[0] or best_totals(P, 0 * rewards, goal)[0] < 0 or seed % 5 == 3):
            break
        seed += 10_001
    random = np.random.default_rng(seed)
    cost = random.choice([[1, 1, 2], [0, 1, 3], [-1, 0, 1]][seed % 3], rewards.shape)
    limit = random.choice([-1, 0.5, 2, 3.5, 10])
    best = constrained_total(P, rewards, goal, 0, cost, limit)
    mdp = pr.MDP(P, rewards)
    asked = {"until": goal, "start": 0, "constraints": {"fuel": (cost, "<=", limit)}}
    asked["method"] = method
    if np.isinf(best):
        with pytest.raises(pr.InfeasibleError if best < 0 else pr.InputError):
            pr.solve_mdp(mdp, **asked)
        return
    solution = pr.solve_mdp(mdp, **asked)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(best, rel=1e-7, abs=1e-7)
    pr.verify(mdp, solution)


def check_constrained_reach(seed, method):
    """With costs that are not negative, the best mixture of deterministic policies is optimal."""
    P, rewards, goal = random_task(seed)
    random = np.random.default_rng(seed)
    cost = random.choice([0, 0, 1, 2], rewards.shape)
    limit = random.choice([0.25, 1, 2.5])
    sense = 1 if seed % 2 else -1
    hopeful = np.max([chance_of(P, goal, p) for p in deterministic_policies(P)], axis=0) > 0
    points = []
    for policy in deterministic_policies(P):
        moves, paid = chain_of(P, cost, goal | ~hopeful, policy)
        is_done = ~closure(moves)[:, paid > 0].any(axis=1)
        spent = total_of(P, cost * (hopeful & ~goal)[:, None], is_done, policy)[0]
        if np.isfinite(spent):
            points.append((sense * chance_of(P, goal, policy)[0], spent))
    chances, costs = np.array(points).T
    mixture = linprog(-chances, [costs], [limit], [np.ones(len(costs))], [1])
    mdp = pr.MDP(P, rewards)
    constraints = {"fuel": (cost, "<=", limit)}
    asked = {"reach": goal, "start": 0, "minimize": sense < 0, "constraints": constraints}
    asked["method"] = method
    if mixture.status == 2:
        with pytest.raises(pr.InfeasibleError, match="fuel"):
            pr.solve_mdp(mdp, **asked)
        return
    solution = pr.solve_mdp(mdp, **asked)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(-sense * mixture.fun, rel=1e-7, abs=1e-9)
    pr.verify(mdp, solution)


@pytest.mark.parametrize("check", [check_until, check_reach, check_horizon])
@pytest.mark.parametrize("batch", seeds(1))
def test_random_mdps_agree_with_enumeration(check, batch):
    for seed in range(60 * batch, 60 * (batch + 1)):
        check(seed, method_for(seed))


@pytest.mark.parametrize("check", [check_constrained_until, check_constrained_reach])
def test_constraints_agree_with_a_plain_programme(check):
    for seed in seeds(30):
        check(seed, "lp")
        check(seed, "lagrangian")


@pytest.mark.parametrize("check", [check_until, check_reach, check_horizon])
def test_the_code_for_large_mdps_agrees(check, monkeypatch):
    monkeypatch.setattr(chains, "KRYLOV_SIZE", 0)
    monkeypatch.setattr(bound, "_PLAIN_ROUNDING", 0)
    for seed in seeds(20):
        check(seed, method_for(seed))


def test_a_free_wait_does_not_make_the_least_cost_0():
    solution = pr.solve_mdp(WAIT_OR_PAY, until=[1], minimize=True, start=0)
    assert (solution.value, solution.policy[0]) == (5, 1)
    assert pr.compare(WAIT_OR_PAY, until=[1], minimize=True).agree


def walk(size, up):
    """One action, up or down a line; the ends stay put. Each step earns 1."""
    inner = np.arange(1, size - 1)
    moves = sp.lil_array((size, size))
    moves[inner, inner + 1], moves[inner, inner - 1] = up, 1 - up
    moves[[0, -1], [0, -1]] = 1
    return pr.MDP([moves], np.ones(size))


@pytest.mark.parametrize("size", [11, 4001])
def test_the_gamblers_ruin_has_its_closed_form(size):
    """The longer one takes four million steps, and is too slow for sweeps."""
    mdp, stakes = walk(size, 0.5), np.arange(size)
    length = pr.solve_mdp(mdp, until=[0, size - 1])
    assert length.values == pytest.approx(stakes * (size - 1 - stakes), rel=1e-11)
    chance = pr.solve_mdp(mdp, reach=[size - 1])
    assert chance.values == pytest.approx(stakes / (size - 1), rel=1e-11)
    assert (length.status, chance.status) == ("optimal", "optimal")


def test_a_small_chance_is_right_on_its_own_scale():
    solution = pr.solve_mdp(walk(17, 0.1), reach=16, start=1)
    assert solution.value == pytest.approx(8 / (9.0**16 - 1), rel=1e-11, abs=0)
    assert solution.value <= solution.bound <= solution.value * (1 + 1e-9)


def test_rewards_that_cancel_round_a_cycle_are_free_and_a_note_says_so():
    onward, leave = np.eye(4)[[1, 2, 0, 3]], np.eye(4)[[3] * 4]
    mdp = pr.MDP([onward, leave], [[0.1, 0], [0.2, 0], [-0.3, 0], [0, 0]])
    solution = pr.solve_mdp(mdp, until=3, start=0)
    assert_proved(mdp, solution, 0.3)
    assert "cancel" in solution.notes[0]
    with pytest.raises(pr.InputError, match="unbounded"):
        pr.solve_mdp(
            pr.MDP([onward, leave], [[0.1, 0], [0.2, 0], [1e-9 - 0.3, 0], [0, 0]]), until=3
        )


@pytest.mark.parametrize("asked", [{"until": 10}, {"reach": 10}, {"horizon": 7}])
def test_verify_refuses_a_lowered_certificate_and_a_worse_policy(asked):
    forward = np.eye(11)[np.minimum(np.arange(11) + 1, 10)]
    fall = np.eye(11)[[0] * 11]
    mdp = pr.MDP([np.eye(11), (3 * forward + fall) / 4], [[-2, -1]] * 11)
    solution = pr.solve_mdp(mdp, **asked)
    pr.verify(mdp, solution)
    lowered = solution.certificate._replace(values=solution.certificate.values - 1e-3)
    for forged in (
        replace(solution, certificate=lowered, bound=solution.bound - 1e-3),
        replace(solution, policy=0 * solution.policy),
    ):
        with pytest.raises(pr.VerificationError):
            pr.verify(mdp, forged)


def test_a_constraint_over_a_horizon_agrees_with_the_best_mixture():
    P, rewards = FOREST
    old = np.array([0, 0, 1.0])
    points = []
    for plan in itertools.product(list(deterministic_policies(P)), repeat=3):
        totals = np.zeros((3, 2))
        for policy in plan:
            totals = np.c_[rewards[range(3), policy], old] + 0.9 * P[policy, range(3)] @ totals
        points.append(totals.mean(axis=0))
    earned, costs = np.array(points).T
    best = -linprog(-earned, [costs], [0.7], [np.ones(len(costs))], [1]).fun
    mdp = pr.MDP(*FOREST)
    solution = pr.solve_mdp(mdp, 0.9, horizon=3, constraints={"old": (old, "<=", 0.7)})
    assert_proved(mdp, solution, best)
    assert solution.policy.shape == (3, 3, 2)


@pytest.mark.parametrize(
    ("asked", "complaint"),
    [
        ({"until": [1], "reach": [1]}, "give one of them"),
        ({"until": [1], "discount": 0.9}, "takes no discount"),
        ({"until": [2]}, "no state 2"),
        ({"reach": []}, "has no state"),
        ({"reach": [True]}, "each of the 2 states"),
        ({"reach": [0.5]}, "from 0 to 1"),
        ({"reach": [1, 1]}, "look like flags"),
        ({"until": "goal"}, r'labels\["goal"\]'),
        ({"horizon": 0}, "1 or more"),
        ({"horizon": 2.5}, "horizon"),
        ({"horizon": 10**13}, "memory"),
        ({"discount": 1}, "until"),
    ],
)
def test_a_wrong_criterion_is_named(asked, complaint):
    with pytest.raises(pr.InputError, match=complaint):
        pr.solve_mdp(WAIT_OR_PAY, **asked)


@pytest.mark.parametrize("seed", seeds(2))
def test_gains_of_0_up_to_rounding_are_no_improvement(seed, monkeypatch):
    """Many transient states with ties, of which some lead only to a class that earns nothing."""
    random = np.random.default_rng(seed)
    size = 400
    ahead = np.arange(size)[:, None] + random.integers(-3, 12, (3, size, 3))
    P = np.eye(size)[np.clip(ahead, 0, size - 1)].mean(axis=2)
    P[:, 150], P[:, -1] = np.eye(size)[[150, -1]]
    mdp = pr.MDP(P, 1.0 * (np.arange(size) == 150))
    steps = []
    counted = Patience.is_exhausted
    monkeypatch.setattr(Patience, "is_exhausted", lambda *given: steps.append(1) or counted(*given))
    average = pr.solve_mdp(mdp)
    assert len(steps) < 30
    assert average.values == pytest.approx(pr.solve_mdp(mdp, reach=150).values)


def test_steps_that_only_stir_rounding_exhaust_patience():
    random = np.random.default_rng(0)
    patience = Patience()
    assert not any(patience.is_exhausted(np.full(9, float(step))) for step in range(200))
    stirred = (199 + 1e-13 * random.random(9) for _ in range(100))
    assert any(map(patience.is_exhausted, stirred))
