"""A diagnosis is given only if the slip that it names reproduces the numbers."""

import numpy as np
import pytest
from reference_processes import FOREST
from test_diagnosis import Student

import pr_models as pr


def iterated(P, rewards, discount, steps, pick=np.max):
    values = np.zeros(len(rewards))
    for _ in range(steps):
        values = pick(rewards + discount * (P @ values).T, axis=1)
    return values


def dense_mdp(seed):
    random = np.random.default_rng(seed)
    return random.dirichlet(np.ones(6), (2, 6)), random.random((6, 2))


def corridor(wait, success=0.5):
    """Waiting costs `wait`, and a try costs 1. The last of four states is the goal."""
    onward = (1 - success) * np.eye(4) + success * np.eye(4)[[1, 2, 3, 3]]
    return np.array([np.eye(4), onward]), np.array([[wait, 1.0]] * 3 + [[0, 0]])


UNTIL = {"until": 3, "minimize": True}


@pytest.mark.parametrize("wait", [0, 1, 1e-6])
def test_a_policy_that_waits_is_told_of_a_free_cycle_only_if_it_is_free(wait):
    found = pr.audit(pr.MDP(*corridor(wait)), strategy=[1, 0, 1, 0], **UNTIL)
    assert "never leaves a cycle through state 1" in found.diagnosis[0]
    assert ("free" in found.diagnosis[0]) == (wait == 0)


def test_values_are_not_blamed_on_a_free_cycle_where_every_step_costs():
    P, costs = corridor(1, success=1e-7)
    for given in iterated(P, costs, 1, 50, np.min), [4e7, 3e7, 2e7, 0]:
        found = pr.audit(pr.MDP(P, costs), given, tolerance=1e-3, **UNTIL)
        assert not found
        assert "costs nothing" not in str(found)


def test_a_cycle_whose_rewards_cancel_is_free():
    swap, leave = np.eye(3)[[1, 0, 2]], np.eye(3)[[2, 2, 2]]
    mdp = pr.MDP([swap, leave], [[1, 10], [-1, 10], [0, 0]])
    found = pr.audit(mdp, [1, 0, 0], until=2, minimize=True)
    assert "wrong fixed point" in found.diagnosis[0]


def test_code_on_its_way_to_the_wrong_fixed_point_is_not_told_to_go_on():
    P, costs = corridor(1)
    costs[2, 0] = 0
    found = pr.audit(pr.MDP(P, costs), iterated(P, costs, 1, 6, np.min), **UNTIL)
    assert "cycle through state 2 costs nothing" in found.diagnosis[0]


@pytest.mark.parametrize("reward", [-0.01, 0.01])
def test_converged_code_that_ignores_done_is_told_so(reward):
    # The step from 3 to 4 ends the episode, though the table lists moves from 4.
    table = {state: {0: [(1.0, min(state + 1, 4), -1.0, state == 3)]} for state in range(4)}
    table[4] = {0: [(1.0, 4, reward, True)]}
    table[3] = {0: [(1.0, 4, -30.0, True)]}
    table[5] = {0: [(1.0, 4, -20.0, True)]}
    values = np.zeros(7)
    for _ in range(400):
        for state, actions in table.items():
            values[state] = sum(p * (r + 0.9 * values[to]) for p, to, r, _ in actions[0])
    for given in values, values[:6]:
        (cause,) = pr.audit(pr.MDP.from_gymnasium(table), given, discount=0.9).diagnosis
        assert cause.startswith("`done` is ignored")


@pytest.mark.parametrize("seed", range(3))
def test_values_of_another_mdp_get_no_diagnosis(seed):
    P, rewards = dense_mdp(seed)
    other = 0.99 * P + 0.01 * np.eye(6)
    for criterion, steps in ({"discount": 0.9}, 400), ({"horizon": 7, "discount": 0.9}, 7):
        for given in iterated(other, rewards, 0.9, steps), iterated(P, rewards - 0.003, 0.9, steps):
            found = pr.audit(pr.MDP(P, rewards), given, **criterion)
            assert (found.passed, found.diagnosis) == (False, ())


@pytest.mark.parametrize(("discount", "steps"), [(0.9, 1), (0.9, 60), (0.999, 20), (0.999, 3000)])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_an_early_stop_is_counted_exactly(discount, steps, tolerance):
    P, rewards = dense_mdp(0)
    given = iterated(P, rewards, discount, steps)
    found = pr.audit(pr.MDP(P, rewards), given, discount=discount, tolerance=tolerance)
    assert f"the values after {steps} from 0" in found.diagnosis[0]


def test_a_periodic_chain_is_not_told_to_go_on():
    P, rewards = np.eye(4)[None, [1, 2, 3, 0]], np.array([[1.0], [0], [3], [7]])
    assert pr.audit(pr.MDP(P, rewards), iterated(P, rewards, 1, 2)).diagnosis == ()
    lazy = (P + np.eye(4)) / 2
    assert "after 2 " in pr.audit(pr.MDP(lazy, rewards), iterated(lazy, rewards, 1, 2)).diagnosis[0]


def test_a_forgotten_discount_shows_in_the_criterion_and_the_diagnosis():
    found = pr.audit(pr.MDP(*FOREST), iterated(*FOREST, 0.9, 400))
    assert str(found).startswith("failed: the greatest long-run average")
    assert "discount of 0.9, not the long-run average" in found.diagnosis[0]


@pytest.mark.parametrize(
    ("criterion", "words"),
    [
        ({"discount": 0.9}, "greatest value at discount 0.9"),
        ({"horizon": 3, "minimize": True}, "least total over 3 steps"),
        ({"reach": 2}, "greatest chance of the goal"),
        ({"until": 2, "minimize": True}, "least total until the goal"),
    ],
)
def test_a_passed_audit_prints_its_criterion_too(criterion, words):
    mdp = pr.MDP(*FOREST)
    found = pr.audit(mdp, pr.solve_mdp(mdp, **criterion).values, **criterion)
    assert str(found).splitlines()[0] == f"passed: the {words}"


def test_gains_in_place_of_a_bias_are_named():
    assert "the gains" in pr.audit(pr.MDP(*FOREST), [3.24] * 3).diagnosis[0]


@pytest.mark.parametrize(
    ("criterion", "discount", "steps"),
    [({}, 1, 100), ({"discount": 0.9}, 0.9, 400), ({"horizon": 5}, 1, 5)],
)
def test_a_forgotten_minimize_is_named(criterion, discount, steps):
    P, costs = dense_mdp(1)
    found = pr.audit(pr.MDP(P, costs), iterated(P, costs, discount, steps, np.min), **criterion)
    assert "rewards are taken for costs" in found.diagnosis[0]


def test_integers_that_are_off_by_most_of_1_are_not_called_rounded():
    mdp = pr.MDP([np.eye(3)], [12.1, 13.1, 25.1])
    assert "rounded" in pr.audit(mdp, [12, 13, 25], discount=0).diagnosis[0]
    assert pr.audit(mdp, [13, 13, 25], discount=0).diagnosis == ()


def test_a_table_is_off_by_one_only_if_all_its_rows_are():
    P, rewards = dense_mdp(0)
    table = np.array([iterated(P, rewards, 1, steps) for steps in (3, 2, 1, 0)])
    assert "off by one" in pr.audit(pr.MDP(P, rewards), table, horizon=4).diagnosis[0]
    table[1:] += 5
    assert pr.audit(pr.MDP(P, rewards), table, horizon=4).diagnosis == ()


def test_a_damping_near_its_square_is_not_blamed_on_p():
    student = Student(0)
    given = student.iterate(lambda w: student.r + 0.72 * student.best(w))
    assert "damping of 0.72," in pr.audit(student.problem, given).diagnosis[0]


def test_small_numbers_are_not_taken_for_pageranks(nine):
    given = pr.solve(nine).rank + np.arange(9) / 200
    assert pr.audit(nine, given, tolerance=0.05).diagnosis == ()


def test_rounding_is_not_blamed_for_a_forbidden_link():
    student = Student(1)
    shares = student.shares()
    shares[6] = np.array([1, 0, 0, 0, 0, 1, 1]) / 3
    found = pr.audit(student.problem, strategy=np.floor(shares * 1e3) / 1e3)
    assert (found.admissible, found.diagnosis) == (False, ())


def test_round_entries_are_not_blamed_for_another_damping():
    graph = pr.Graph(np.roll(np.eye(4), 1, axis=1))
    problem = pr.Problem(graph, pr.Links([0], add="all"), maximize=pr.rank([0]))
    with pytest.raises(pr.InputError, match=r"damping 0\.9,"):
        pr.audit(problem, transitions=0.9 * graph.to_scipy().toarray() + 0.025)
