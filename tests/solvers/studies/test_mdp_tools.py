"""MDPs in `audit`, the native models, `sweep`, PRISM's files and the command."""

import json

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import seeds
from reference_endings import deterministic_policies, random_task, total_of
from reference_processes import FOREST, random_process, values_of

import pr_models as pr

OLD = np.array([0, 0, 1.0])


def corridor(size=8, success=0.05, may_wait=False):
    """Each try costs 1 and rarely gets on. The last state is the goal."""
    stay = np.eye(size)
    onward = (1 - success) * stay + success * stay[np.minimum(np.arange(size) + 1, size - 1)]
    costs = np.array([[0 if may_wait else 1, 1.0]] * (size - 1) + [[0, 0]])
    return np.array([stay, onward]), costs


def iterated(P, costs, change=0.0, steps=100_000, discount=1):
    values = np.zeros(len(costs))
    for _ in range(steps):
        before, values = values, (costs + discount * (P @ values).T).min(axis=1)
        if np.abs(values - before).max() <= change:
            break
    return values


def audited(P, costs, *given, **asked):
    return pr.audit(pr.MDP(P, costs), *given, minimize=True, **(asked or {"until": 7}))


@pytest.mark.parametrize(("success", "change"), [(0.05, 0.01), (0.001, 1e-3), (0.001, 0.5)])
def test_audit_names_a_stop_on_a_small_change(success, change):
    P, costs = corridor(success=success)
    found = audited(P, costs, iterated(P, costs, change))
    assert not found.passed
    assert "small change" in found.diagnosis[0]


def test_audit_passes_the_fixed_point_and_names_a_discount():
    P, costs = corridor()
    assert audited(P, costs, iterated(P, costs)).passed
    assert "discount of 0.99" in audited(P, costs, iterated(P, costs, discount=0.99)).diagnosis[0]


def test_audit_names_the_wrong_fixed_point_and_a_policy_that_waits():
    P, costs = corridor(may_wait=True)
    found = audited(P, costs, iterated(P, costs))
    assert (found.passed, found.residual) == (False, 0)
    assert "wrong fixed point" in found.diagnosis[0]
    right = 20.0 * np.arange(8)[::-1]
    assert audited(P, costs, right).passed
    waiting = audited(P, costs, right, [0] * 8)
    assert not waiting.admissible
    assert "never leaves" in waiting.diagnosis[0]


@pytest.mark.parametrize("minimize", [False, True])
def test_audit_names_the_wrong_fixed_point_of_a_chance(minimize):
    gamble = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
    mdp = pr.MDP([np.eye(3), gamble], np.zeros(3))
    found = pr.audit(mdp, [0.5 if minimize else 1, 0, 1], reach=2, minimize=minimize)
    assert "wrong fixed point" in found.diagnosis[0]
    assert pr.audit(mdp, [0 if minimize else 0.5, 0, 1], reach=2, minimize=minimize).passed


def test_audit_names_a_horizon_that_is_off_by_one():
    P, costs = corridor(success=0.5)
    table = np.array([iterated(P, costs, steps=steps) for steps in range(7)])
    for given in table[5], table[5::-1], table[5:0:-1], table[5::-1].T:
        assert audited(P, costs, given, horizon=5).passed
    for given in table[4], table[6], table[4::-1]:
        assert "off by one" in audited(P, costs, given, horizon=5).diagnosis[0]
    assert " states, worst first" in str(audited(P, costs, table[4], horizon=5))
    assert "Reverse" in audited(P, costs, table[:6], horizon=5).diagnosis[0]


def test_audit_passes_every_solution():
    for seed in seeds(12):
        P, rewards, goal = random_task(seed)
        mdp = pr.MDP(P, -abs(rewards))
        until = {"until": goal, "start": goal}
        for asked in until, {"reach": goal}, {"reach": goal, "minimize": True}, {"horizon": 3}:
            solution = pr.solve_mdp(mdp, **asked)
            assert pr.audit(mdp, solution.values, **asked).passed
            assert pr.audit(mdp, strategy=solution.policy, **asked).passed


def solved_natively(mdp, library, **asked):
    """The value, the occupation measure and the policy."""
    if library == "cvxpy":
        model = pr.to_cvxpy(mdp, **asked)
        assert isinstance(model, cp.Problem)
        return model.solve(solver="HIGHS"), model.occupation.value, model.policy()
    model = pr.to_pyomo(mdp, **asked).clone()
    pyo.SolverFactory("highs").solve(model)
    occupation = np.zeros(model.policy().shape)
    for place, frequency in model.occupation.items():
        occupation[place] = pyo.value(frequency)
    return pyo.value(model.objective), occupation, model.policy()


@pytest.mark.parametrize("library", ["cvxpy", "pyomo"])
@pytest.mark.parametrize(
    ("asked", "mass"),
    [
        ({}, 1),
        ({"discount": 0.9}, 10),
        ({"horizon": 4}, 4),
        ({"horizon": 2, "discount": 0.5}, 1.5),
        ({"until": 2, "start": 0, "minimize": True}, 1 / 0.9 + 1 / 0.81),
    ],
)
def test_the_occupation_measure_is_unscaled(library, asked, mass):
    P, rewards = FOREST[0], FOREST[1] + 1
    mdp = pr.MDP(P, rewards)
    value, occupation, policy = solved_natively(mdp, library, **asked)
    assert occupation.sum() == pytest.approx(mass)
    assert (occupation * rewards).sum() == pytest.approx(value)
    found = pr.audit(mdp, strategy=policy, **asked)
    assert found.value == pytest.approx(value) == found.optimum


def test_the_policy_of_a_chance_attains_it():
    for seed in seeds(10):
        P, rewards, goal = random_task(seed)
        asked = {"reach": goal, "minimize": seed % 2 == 0}
        value, _, policy = solved_natively(pr.MDP(P, rewards), "cvxpy", **asked)
        found = pr.audit(pr.MDP(P, rewards), strategy=policy, **asked)
        assert found.value == pytest.approx(value) == found.optimum


def test_a_policy_needs_a_solved_model():
    with pytest.raises(pr.InputError, match="solve the model first"):
        pr.to_cvxpy(pr.MDP(*FOREST)).policy()


@pytest.mark.parametrize("criterion", ["average", "discount", "until"])
def test_whole_is_the_best_deterministic_policy_or_is_refused(criterion):
    exact = 0
    refusals = {}
    for seed in seeds(12):
        P, rewards = random_process(seed, 4)
        goal = np.arange(4) == 3
        if seed % 2:
            P = 0.8 * P + 0.2 * goal
        costs = np.random.default_rng(seed).random(rewards.shape)
        discount = 0.9 if criterion == "discount" else None

        def worth(table, policy, P=P, goal=goal, discount=discount):
            if criterion == "until":
                return total_of(P, table, goal, policy).mean()
            return values_of(P[policy, range(4)], table[range(4), policy], discount).mean()

        points = np.array([(worth(rewards, p), worth(costs, p)) for p in deterministic_policies(P)])
        if not np.isfinite(points).any():
            continue
        limit = np.median(points[np.isfinite(points[:, 1]), 1]) + 1e-4
        asked = {"until": goal} if criterion == "until" else {"discount": discount}
        asked |= {"whole": True, "constraints": {"cost": (costs, "<=", limit)}}
        try:
            value, _, policy = solved_natively(pr.MDP(P, rewards), "cvxpy", **asked)
        except pr.InputError as error:
            refusals[seed] = str(error)
            continue
        exact += 1
        assert set(policy.ravel()) <= {0, 1}
        assert value == pytest.approx(points[points[:, 1] <= limit, 0].max(), rel=2e-4)
        assert worth(rewards, policy.argmax(axis=1)) == pytest.approx(value, abs=1e-6)
    assert exact >= len(seeds(12)) // 2
    assert all(seed % 2 == 0 and "exact" in text for seed, text in refusals.items())


def test_sweep_draws_the_trade_off():
    mdp = pr.MDP(*FOREST)
    curve = pr.sweep(mdp, "old", [-1, 0.2, 0.5], constraints={"old": (OLD, "<=", 0)})
    assert [row["status"] for row in curve.rows] == ["infeasible", "optimal", "optimal"]
    alone = pr.solve_mdp(mdp, constraints={"old": (OLD, "<=", 0.5)})
    assert curve.rows[2]["value"] == alone.value
    assert curve.rows[2]["price"] == alone.constraints["old"].price
    assert "optimal" in repr(curve)
    assert curve.plot().axes
    assert pr.sweep(mdp, "horizon", [1]).rows[0]["value"] == pytest.approx(5 / 3)
    with pytest.raises(pr.InputError, match="discount"):
        pr.sweep(mdp, "damping", [0.5])


PRISM = {
    "m.tra": "# Transitions (MDP)\n3 4 5\n0 0 0 1 wait\n0 1 0 0.5 go\n0 1 1 0.5 go\n"
    "1 0 2 1\n2 0 2 1\n",
    "m.lab": '# Labels\n0="init" 1="deadlock" 2="goal"\n0: 0\n2: 1 2\n',
    "m.srew": '# Reward structure "time"\n# State rewards\n3 2\n0 1\n1 4\n',
    "m.trew": "3 4 2\n0 1 1 6\n1 0 2 1\n",
    "c.tra": "2 3\n0 0 0.75\n0 1 0.25\n1 1 1\n",
    "c.trew": "2 1\n0 0 1\n",
}


@pytest.fixture
def prism(tmp_path):
    for name, text in PRISM.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize(("rewards", "total"), [("m.srew", 6), ("m.trew", 7), ("c.trew", 3)])
def test_prisms_files_are_read(prism, rewards, total):
    mdp = pr.MDP.from_storm((prism / rewards).with_suffix(".tra"), prism / rewards)
    goal = mdp.labels.get("goal", 1)
    assert pr.solve_mdp(mdp, until=goal, start=0, minimize=True).value == pytest.approx(total)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (PRISM["m.tra"].removesuffix("2 0 2 1\n"), "5 transitions, but there are 4"),
        (PRISM["c.tra"].replace("2 3", "3 3"), "3 states"),
        ("# Transitions (CTMC)\n" + PRISM["c.tra"], "CTMC"),
        ("2 3\n0 0.75:0 0.25:1\n1 1:1\n", "option rows"),
        ("// Exported\n@type: MDP\n", "DRN"),
        ("discount: 0.95\nvalues: reward\n", "Cassandra"),
    ],
)
def test_other_files_are_refused(tmp_path, text, complaint):
    (tmp_path / "m.tra").write_text(text)
    with pytest.raises(pr.InputError, match=complaint):
        pr.MDP.from_storm(tmp_path / "m.tra")


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ("--reach goal", 1),
        ("--reach goal --minimize", 0),
        ("--until goal --rewards m.srew --minimize", 6),
        ("--horizon 3 --label goal", 0.5),
    ],
)
def test_the_command_takes_each_criterion(prism, monkeypatch, cli, options, value):
    monkeypatch.chdir(prism)
    command = ["mdp", "m.tra", *options.split()]
    assert json.loads(cli(*command, "--json")[1])["value"] == pytest.approx(value)
    assert cli(*command, "--compare")[0] == 0
