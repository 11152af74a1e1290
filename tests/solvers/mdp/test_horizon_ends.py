"""Terminal values, and the chance of a goal within a horizon; and reports of progress."""

from dataclasses import replace

import highspy
import numpy as np
import pytest
from conftest import close, seeds
from reference_processes import FOREST, METHODS, random_process

import pr_models as pr


def ending_case(seed):
    """An MDP, the keywords of a task, and its values by dense backward induction."""
    P, r = random_process(seed)
    random = np.random.default_rng([seed, 2])
    task = {"horizon": int(random.integers(1, 6)), "minimize": bool(random.integers(2))}
    best = np.min if task["minimize"] else np.max
    if seed % 2:
        goal = np.arange(len(r)) == random.integers(len(r))
        values = goal.astype(float)
        for _ in range(task["horizon"]):
            values = np.where(goal, 1, best(P @ values, axis=0))
        return pr.MDP(P, r), task | {"reach": goal}, values
    values = 10 * random.normal(size=len(r))
    task |= {"terminal": values, "discount": random.choice([0.5, 1])}
    for _ in range(task["horizon"]):
        values = best(r.T + task["discount"] * P @ values, axis=0)
    return pr.MDP(P, r), task, values


@pytest.mark.parametrize("seed", seeds(6))
def test_each_method_and_model_agrees_with_backward_induction(seed, tmp_path):
    mdp, task, values = ending_case(seed)
    for method in METHODS:
        found = pr.solve_mdp(mdp, method=method, **task)
        assert pr.verify(mdp, found).status == "optimal"
        assert found.values == close(values)
    assert pr.to_cvxpy(mdp, **task).solve(solver="HIGHS") == close(values.mean())
    pr.export(mdp, tmp_path / "model.lp", **task)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert highs.getObjectiveValue() == close(values.mean())


@pytest.mark.parametrize("seed", [0, 1])
def test_the_routes_agree(seed):
    mdp, task, values = ending_case(seed)
    comparison = pr.compare(mdp, **task)
    assert comparison.agree
    assert [row["value"] for row in comparison.rows()] == close([values.mean()] * 5)


def test_a_tiny_chance_is_proved_to_its_own_size():
    mdp = pr.MDP([[[1 - 1e-14, 1e-14], [1, 0]], [[1 - 2e-14, 2e-14], [1, 0]]], [5, 5])
    found = pr.solve_mdp(mdp, reach=[1], horizon=3, start=0)
    assert found.status == "optimal"
    assert (found.policy[:, 0] == 1).all()
    assert [found.value / 6e-14, found.bound / 6e-14] == close([1, 1])


def test_costs_and_visits_stop_at_the_goal():
    """Each try costs 1 and succeeds half the time, so a budget of 1 buys a chance of a half."""
    mdp = pr.MDP([np.eye(2), [[0.5, 0.5], [1, 0]]], [0, 0])
    task = {"reach": [1], "horizon": 5, "start": 0}
    found = pr.solve_mdp(mdp, constraints={"tries": ([[0, 1], [9, 9]], "<=", 1)}, **task)
    assert (pr.verify(mdp, found).status, found.value) == ("optimal", close(0.5))
    model = pr.to_cvxpy(mdp, **task)
    model.solve(solver="HIGHS")
    assert model.occupation.value.sum() == close(2 - 2**-4)


def test_terminal_values_count_in_the_reward_and_not_in_the_costs():
    mdp = pr.MDP([np.eye(2), [[0, 1], [0, 1]]], [0, 0])
    rule = {"moves": ([[0, 1], [0, 0]], "<=", 0.25)}
    found = pr.solve_mdp(mdp, 0.5, horizon=1, terminal=[0, 8], start=0, constraints=rule)
    assert (found.value, found.constraints["moves"].value) == close((1, 0.25))


def test_a_certificate_must_end_at_the_terminal_values():
    mdp = pr.MDP(*FOREST)
    found = pr.solve_mdp(mdp, horizon=3, terminal=[5, 5, 5])
    without = pr.solve_mdp(mdp, horizon=3).certificate
    with pytest.raises(pr.VerificationError, match="bound is not"):
        pr.verify(mdp, replace(found, certificate=without))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"terminal": [0, 0, 1], "discount": 0.9}, "end of a horizon"),
        ({"terminal": [0, 0, 1], "horizon": 2, "reach": [2]}, "no goal"),
        ({"terminal": [0, 1], "horizon": 2}, "terminal.*3 states"),
        ({"terminal": [0, np.inf, 1], "horizon": 2}, "terminal.*[Ss]tate 1"),
        ({"reach": [2], "horizon": 2, "discount": 0.9}, "takes no discount"),
        ({"until": [2], "horizon": 2}, "different criteria"),
    ],
)
def test_mistakes_are_refused(keywords, message):
    with pytest.raises(pr.InputError, match=message):
        pr.solve_mdp(pr.MDP(*FOREST), **keywords)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("criterion", [{}, {"discount": 0.9}, {"horizon": 3}])
def test_progress_ends_at_the_gap_of_the_solution(criterion, method):
    gaps = []
    found = pr.solve_mdp(
        pr.MDP(*FOREST), method=method, progress=lambda _, gap: gaps.append(gap), **criterion
    )
    assert len(gaps) > 1
    assert all(0 <= gap <= 1 for gap in gaps)
    assert gaps[-1] == found.gap
