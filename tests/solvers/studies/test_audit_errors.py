"""`audit` judges by the true error. The references here enumerate policies, in fractions."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from conftest import seeds
from reference_processes import FOREST, random_process
from test_diagnosis import Student

import pr_models as pr
from pr_models.solvers.studies import diagnosis

TOLERANCES = [1e-3, 1e-6]
exactly = np.vectorize(Fraction, otypes=[object])


@pytest.fixture(autouse=True)
def _short_diagnoses(monkeypatch):
    """The verdict does not depend on the search for a cause, which takes most of the time."""
    monkeypatch.setattr(diagnosis, "_TUNING", diagnosis._TUNING._replace(most_steps=50))


def solved(matrix, right):
    table = np.column_stack([matrix, right])
    for column in range(len(table)):
        pivot = column + np.flatnonzero(table[column:, column])[0]
        table[[column, pivot]] = table[[pivot, column]]
        table[column] /= table[column, column]
        for row in set(range(len(table))) - {column}:
            table[row] -= table[row, column] * table[column]
    return table[:, -1]


def slow_mdp(seed, leak):
    """Four states that are left with a chance of about `leak`. All rewards are positive."""
    random = np.random.default_rng(seed)
    P = (1 - leak) * np.eye(4) + leak * random.dirichlet(np.ones(4), (2, 4))
    return P, random.uniform(1, 2, (4, 2))


def policy_values(P, rewards, policy, criterion):
    """The values, and what the policy earns. They differ only for a bias, which earns its gain."""
    moves = exactly(P[policy, range(4)])
    moves /= moves.sum(axis=1, keepdims=True)
    reward = exactly(rewards[range(4), policy])
    matrix = exactly(np.eye(4)) - Fraction(criterion.get("discount", 1)) * moves
    if "until" in criterion or "reach" in criterion:
        if "reach" in criterion:
            reward = exactly(np.zeros(4))
            matrix[2] = exactly(np.eye(4)[2])
        matrix[3] = exactly(np.eye(4)[3])
        reward[3] = Fraction("reach" in criterion)
    if criterion:
        values = solved(matrix, reward).astype(float)
        return values, values
    matrix[:, 0] = Fraction(1)
    gain, *bias = solved(matrix, reward).astype(float)
    return np.array([0, *bias]), np.full(4, gain)


def enumerated(seed, leak, criterion):
    """The MDP, its optimal values and earnings, and what each policy earns."""
    P, rewards = slow_mdp(seed, leak)
    if "reach" in criterion:
        P[:, 2] = np.eye(4)[2]
    policies = itertools.product(range(2), repeat=4)
    found = {policy: policy_values(P, rewards, list(policy), criterion) for policy in policies}
    sense = -1 if criterion.get("minimize") else 1
    values, best = max(found.values(), key=lambda pair: sense * pair[1].sum())
    earnings = {policy: earned for policy, (_, earned) in found.items()}
    return pr.MDP(P, rewards), values, best, earnings


CRITERIA = [
    {"discount": 0.0},
    {"discount": 0.999},
    {"discount": 1 - 1e-7, "minimize": True},
    {"until": 3, "minimize": True},
    {"reach": 3},
]


@pytest.mark.parametrize("leak", [0.5, 1e-6])
@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
def test_values_pass_just_below_the_tolerance_and_fail_just_above(criterion, leak):
    for seed, tolerance in enumerate(TOLERANCES):
        mdp, values, *_ = enumerated(seed, leak, criterion)
        for direction in np.ones(4), np.array([1, -1, 1, -1]), -np.eye(4)[seed]:
            for factor in 0.98, 1.02:
                planted = factor * tolerance * direction * values
                found = pr.audit(mdp, values + planted, tolerance=tolerance, **criterion)
                assert found.passed == (factor < 1)
                assert found.error == pytest.approx(np.abs(planted).max(), rel=1e-3)


@pytest.mark.parametrize("leak", [0.5, 1e-3, 1e-7])
def test_a_bias_passes_just_below_the_tolerance_and_fails_just_above(leak):
    for seed, tolerance in enumerate(TOLERANCES):
        mdp, bias, gain, _ = enumerated(seed, leak, {})
        size = max(np.ptp(bias), gain[0])
        for factor in 0.98, 1.02:
            planted = factor * tolerance * size * np.array([1, -1, 0, 0.5])
            found = pr.audit(mdp, bias + planted + 40, tolerance=tolerance)
            assert found.passed == (factor < 1)
            assert found.error == pytest.approx(planted.max(), rel=1e-3)


@pytest.mark.parametrize("criterion", [{}, *CRITERIA[1:]], ids=str)
def test_a_policy_passes_if_and_only_if_its_loss_is_within_the_tolerance(criterion):
    mdp, _, best, earnings = enumerated(2, 1e-4, criterion)
    losses = {p: (abs(best - v) / np.maximum(best, 1e-9)).max() for p, v in earnings.items()}
    assert pr.audit(mdp, strategy=min(losses, key=losses.get), **criterion)
    worse = [policy for policy, loss in losses.items() if 1e-6 < loss < 0.9]
    assert len(worse) >= 3
    for policy, factor in itertools.product(worse[:3], [0.98, 1.02]):
        found = pr.audit(mdp, strategy=policy, tolerance=factor * losses[policy], **criterion)
        assert found.passed == (factor > 1)


@pytest.mark.parametrize("row", [0, 150, 299])
def test_each_step_of_a_horizon_is_held_to_its_own_size(row):
    P, rewards = slow_mdp(0, 0.1)
    table = [np.zeros(4)]
    for _ in range(300):
        table.insert(0, (rewards + (P @ table[0]).T).max(axis=1))
    for factor in 0.98, 1.02:
        given = np.array(table)
        given[row, 1] *= 1 + factor * 1e-4
        found = pr.audit(pr.MDP(P, rewards), given, horizon=300, tolerance=1e-4)
        assert found.passed == (factor < 1)


@pytest.mark.parametrize("damping", [0.5, 0.85, 0.9999])
@pytest.mark.parametrize("tolerance", TOLERANCES)
def test_a_pagerank_bias_is_judged_by_its_error_on_two_closed_groups(damping, tolerance):
    links = [("a", "b"), ("b", "a"), ("c", "d"), ("d", "c"), ("e", "a")]
    reward = np.array([1, 2, 1.25, 1.5, 0])
    control = pr.Links("e", add=["c"])
    graph = pr.Graph.from_edges(links)
    problem = pr.Problem(graph, control, maximize=pr.reward(reward), damping=damping)
    biases = []
    for row in [1, 0, 0, 0, 0], [0.5, 0, 0.5, 0, 0]:
        shares = np.vstack([np.eye(5)[[1, 0, 3, 2]], row])
        matrix = exactly(np.eye(5)) - Fraction(damping) * exactly(shares)
        biases.append(solved(matrix, exactly(reward)).astype(float))
    bias = np.max(biases, axis=0)
    for factor in 0.98, 1.02:
        planted = factor * tolerance * np.ptp(bias) * np.array([1, 1, -1, -1, 1])
        found = pr.audit(problem, bias + planted + 3, tolerance=tolerance)
        assert found.passed == (factor < 1)
        assert bool(found.pages) == (factor > 1)
        assert found.error == pytest.approx(planted.max(), rel=1e-3)


def test_the_forest_that_stopped_early_fails():
    P, rewards = FOREST
    values = np.zeros(3)
    for _ in range(20):
        values = (rewards + 0.999 * (P @ values).T).max(axis=1)
    found = pr.audit(pr.MDP(P, rewards), values, discount=0.999, tolerance=1e-3)
    assert (found.passed, round(values[0], 1)) == (False, 57.8)
    assert values[0] + found.error == pytest.approx(3233.5, abs=0.05)
    assert "after 20 from 0" in found.diagnosis[0]


def test_a_loose_gap_does_not_loosen_the_audit():
    mdp = pr.MDP(*FOREST)
    settings = {"discount": 0.99, "method": "value-iteration", "gap": 0.9}
    assert pr.audit(mdp, pr.solve_mdp(mdp, 0.99).values, **settings)
    assert not pr.audit(mdp, strategy=[0, 1, 0], **settings)


@pytest.mark.parametrize("seed", seeds(8))
def test_any_solution_of_the_multichain_equations_passes(seed):
    P, rewards = random_process(seed)
    # Staying put half the time makes value iteration converge, and changes no solution.
    values = np.random.default_rng(seed).normal(size=len(rewards)) * 10
    for _ in range(2000):
        before, values = values, (values + (rewards + (P @ values).T).max(axis=1)) / 2
    bias = values - 2000 * (values - before)
    assert pr.audit(pr.MDP(P, rewards), bias)


def test_each_recurrent_class_has_a_constant_of_its_own_but_a_transient_state_has_none():
    split = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
    mdp = pr.MDP([split], [3, 1, 1])
    assert pr.audit(mdp, [7, 0, 10])
    assert not pr.audit(mdp, [7.001, 0, 10])


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.999}], ids=str)
def test_states_with_a_polytope_are_judged_alike(criterion):
    problem = pr.instances.load("nine-pages")
    mdp = pr.MDP.from_problem(problem)
    solution = pr.solve_mdp(mdp, **criterion)
    values = solution.values if criterion else solution.bias
    assert pr.audit(mdp, values, **criterion)
    assert not pr.audit(mdp, values * (1 + 1e-4), **criterion)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(
    "criterion", [{}, {"discount": 0.9}, {"horizon": 2}, {"reach": 2}], ids=str
)
def test_what_is_not_finite_never_passes(criterion, bad):
    mdp = pr.MDP(*FOREST)
    with pytest.raises(pr.InputError, match="finite value"):
        pr.audit(mdp, [0, bad, 0], **criterion)
    with pytest.raises(pr.InputError, match="no mixture"):
        pr.audit(mdp, strategy=[0, bad, 0], **criterion)
    with pytest.raises(pr.InputError, match="tolerance"):
        pr.audit(mdp, [5, 6, 7], tolerance=bad, **criterion)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_what_is_not_finite_never_passes_on_pages(bad):
    student = Student(0)
    values, shares = student.values(), student.shares()
    values[0] = shares[0, 1] = bad
    for given in {"values": values}, {"strategy": shares}, {"transitions": shares}:
        with pytest.raises(pr.InputError, match=str(bad)):
            pr.audit(student.problem, **given)


def test_values_that_diverged_fail_without_a_warning(nine):
    assert not pr.audit(nine, 1e300 * np.arange(9))
    for criterion in {}, {"discount": 0.9}, {"horizon": 2}, {"reach": 2}:
        assert not pr.audit(pr.MDP(*FOREST), [1e308, -1e308, 1e200], **criterion)


def test_an_infinite_value_must_be_given_unless_its_state_is_cut_off():
    # State 1 is a ditch, 2 is home, and 3 is a wall.
    dash = np.vstack([[0, 0.1, 0.9, 0], np.eye(4)[1:]])
    walk = np.vstack([[0.5, 0, 0.5, 0], np.eye(4)[1:]])
    road = pr.MDP([dash, walk], [[1, 3], [0, 0], [0, 0], [0, 0]])
    asked = {"until": 2, "minimize": True, "start": 0}
    for wall in np.inf, 0, np.nan:
        assert pr.audit(road, [6, np.inf, 0, wall], **asked)
    for ditch in 0, -np.inf, np.nan:
        found = pr.audit(road, [6, ditch, 0, 0], **asked)
        assert (found.passed, found.error) == (False, np.inf)
        assert "state 1 is worth inf" in found.diagnosis[0]


def test_a_strategy_that_only_equals_an_unproved_one_does_not_pass(nine, monkeypatch):
    problem = nine.replace(
        constraints={"few": pr.added("all", "all") <= 3, "cap": pr.rank("1") <= 0.2}
    )
    loose = pr.solve(problem, gap=0.5)
    assert loose.gap > 1e-3
    monkeypatch.setattr("pr_models.solvers.studies.pagerank_audit.solve", lambda *_, **__: loose)
    found = pr.audit(problem, strategy=loose.graph)
    assert not found
    assert "not proved optimal" in found.diagnosis[0]
    assert pr.audit(problem, strategy=loose.graph, tolerance=1.01 * loose.gap)
