"""`audit` takes Q tables, a policy's values, starts, constraints and layouts."""

import numpy as np
import pytest
from conftest import seeds
from scipy.optimize import linprog
from scipy.special import entr

import pr_models as pr

CRITERIA = [
    {},
    {"discount": 0.9},
    {"discount": 0.9, "temperature": 0.5, "minimize": True},
    {"until": "a", "minimize": True},
    {"reach": "a"},
    {"reach": "a", "horizon": 4},
    {"horizon": 4, "terminal": [3, 0, -1, 2]},
    {"horizon": 3, "temperature": 2, "discount": 0.5},
]


def arrays(seed):
    random = np.random.default_rng(seed)
    return random.dirichlet(np.ones(4), (3, 4)), 1 + random.random((4, 3))


def lettered(P, rewards):
    def step(state, action):
        s, a = "abcd".index(state), "xyz".index(action)
        return zip(P[a, s], "abcd", [rewards[s, a]] * 4, strict=True)

    return pr.MDP.from_function("abcd", "xyz", step)


@pytest.mark.parametrize("asked", CRITERIA, ids=str)
def test_each_form_of_a_solution_passes_and_one_wrong_entry_of_q_is_named(asked):
    for seed in seeds(1):
        mdp = lettered(*arrays(seed))
        solution = pr.solve_mdp(mdp, **asked)
        named = solution.named
        values = solution.values if asked else solution.bias + 7
        assert pr.audit(mdp, values.reshape(2, 2), solution.policy, q=solution.q, **asked)
        by_name = dict(zip("abcd", values, strict=True))
        assert pr.audit(mdp, by_name, named.policy, q=named.q, start="b", **asked)
        q = solution.q.copy()
        q[..., 2, 1] -= 1e-4
        found = pr.audit(mdp, q=q, **asked)
        assert not found
        off = [item for item in found.pages if "off by" in item.cause]
        assert [(item.page, 'action "y"' in item.cause) for item in off] == [("c", True)]


def evaluated(P, rewards, policy, asked):
    """The values and the Q table of a stationary policy, by plain iteration."""
    values = np.array(asked.get("terminal", np.zeros(4)), float)
    entropy = asked.get("temperature", 0) * entr(policy).sum(axis=1)
    if "reach" in asked:
        rewards, values[0] = 0 * rewards, 1
    for _ in range(asked.get("horizon", 1000)):
        q = rewards + asked.get("discount", 1) * (P @ values).T
        values = (policy * q).sum(axis=1) + (-entropy if asked.get("minimize") else entropy)
        if "until" in asked or "reach" in asked:
            values[0] = "reach" in asked
    return values, q


@pytest.mark.parametrize("asked", CRITERIA, ids=str)
def test_the_values_of_a_given_policy(asked):
    for seed in seeds(1):
        P, rewards = arrays(seed)
        mdp = lettered(P, rewards)
        policy = np.random.default_rng(seed).dirichlet(np.ones(3), 4)
        values, q = evaluated(P, rewards, policy, asked)
        assert pr.audit(mdp, values, policy.astype(np.float32), q=q, optimal=False, **asked)
        values[3] += 1e-3
        found = pr.audit(mdp, values, policy, optimal=False, **asked)
        assert (found.passed, found.pages[0].page) == (False, "d")


def test_slips_in_a_policys_evaluation_are_named():
    P, rewards = arrays(0)
    mdp, uniform = lettered(P, rewards), np.full((4, 3), 1 / 3)
    for given, cause in [
        (evaluated(P, rewards, uniform, {"discount": 0.9, "horizon": 9})[0], "after 9 from 0"),
        (evaluated(P, rewards, uniform, {"discount": 0.8})[0], "a discount of 0.8"),
    ]:
        assert cause in pr.audit(mdp, given, uniform, optimal=False, discount=0.9).diagnosis[0]
    assert not pr.audit(mdp, pr.solve_mdp(mdp, 0.9).values, uniform, optimal=False, discount=0.9)


def test_a_policy_is_evaluated_where_the_optimum_is_unbounded():
    mdp = pr.MDP([np.eye(2), np.eye(2)[[1, 1]]], [[1, 5], [0, 0]])
    assert pr.audit(mdp, [5, 0], [1, 0], optimal=False, until=1)
    assert not pr.audit(mdp, [5, 0], [0, 0], optimal=False, until=1)
    with pytest.raises(pr.InputError, match="no state 7"):
        pr.audit(mdp, [5, 0], [1, 0], optimal=False, until=7)


def fork():
    """From "start", "left" is best and never passes "aside"."""
    routes = {"start": ["near", "aside"], "near": ["end", "end"], "aside": ["end", "end"]}

    def step(state, action):
        return [(1, routes[state][action == "right"], action == "left")]

    return pr.MDP.from_function([*routes, "end"], lambda s: ["left", "right"] * (s != "end"), step)


@pytest.mark.parametrize("asked", [{"discount": 1}, {"discount": 0.9}, {"horizon": 2}], ids=str)
def test_from_a_start_only_the_states_on_the_way_are_judged(asked):
    good = {"start": "left", "near": "left"}
    assert pr.audit(fork(), strategy=good, start="start", **asked)
    assert not pr.audit(fork(), strategy=good | {"aside": "right"}, **asked)
    found = pr.audit(fork(), strategy=good | {"near": "right"}, start="start", **asked)
    assert not found
    with pytest.raises(pr.InputError, match='state "aside", the policy has none'):
        pr.audit(fork(), strategy=good | {"start": "right"}, start="start", **asked)
    with pytest.raises(pr.InputError, match='state "aside", the policy has none'):
        pr.audit(fork(), strategy=good, **asked)


def test_from_a_start_q_needs_a_best_policy_and_its_right_values():
    q = {"start": {"left": 2, "right": 0}, "near": {"left": 1}}
    assert pr.audit(fork(), q=q, discount=1, start="start")
    assert not pr.audit(fork(), q=q | {"near": {"left": 1.1}}, discount=1, start="start")
    worse = {"start": {"left": 0, "right": 1}, "aside": {"left": 1}}
    found = pr.audit(fork(), q=worse, discount=1, start="start")
    assert (found.passed, found.error, found.distance) == (False, 0, 1)
    assert 'it takes action "right", and action "left" is best' in found.pages[0].cause


@pytest.mark.parametrize("seed", seeds(2))
def test_under_constraints_a_plain_lp_passes_with_its_own_values_and_its_duals(seed):
    P, rewards = arrays(seed)
    mdp = lettered(P, rewards)
    flow = (np.eye(4)[:, :, None] - 0.9 * P.transpose(2, 1, 0)).reshape(4, 12)
    costs = rewards**3

    def solved(limit):
        lp = linprog(-rewards.ravel(), [costs.ravel()], [limit], flow, np.full(4, 0.25))
        occupation = lp.x.reshape(4, 3)
        return occupation / occupation.sum(axis=1, keepdims=True), -lp.eqlin.marginals, lp

    limit = 0.9 * costs.ravel() @ solved(1e6)[2].x
    asked = {"discount": 0.9, "constraints": {"wear": (costs, "<=", limit)}}
    policy, duals, _ = solved(limit)
    own = evaluated(P, rewards, policy, {"discount": 0.9})[0]
    assert "policy's own" in pr.audit(mdp, own, policy, **asked).diagnosis[0]
    for given in policy, None:
        assert pr.audit(mdp, own, given, **asked)
        assert not pr.audit(mdp, own * 1.001, given, **asked)
        assert "Lagrangian's" in pr.audit(mdp, duals, given, **asked).diagnosis[0]
        assert pr.audit(mdp, duals, given, **asked)
        assert not pr.audit(mdp, duals * 1.001, given, **asked)
    too_free = pr.audit(mdp, strategy=solved(1.01 * limit)[0], **asked)
    assert (too_free.passed, too_free.admissible, too_free.broken) == (False, False, ("wear",))
    too_careful = pr.audit(mdp, strategy=solved(0.99 * limit)[0], **asked)
    assert (too_careful.passed, too_careful.admissible) == (False, True)
    assert too_careful.distance == pytest.approx(solved(0.99 * limit)[2].fun + too_careful.optimum)


@pytest.mark.parametrize("horizon", [3, 4, 6])
def test_a_horizon_takes_rows_or_columns_even_when_square(horizon):
    P, rewards = arrays(3)
    mdp, at_end = lettered(P, rewards), np.array([9.0, 0, 0, -9])
    values, policy = [at_end], []
    for _ in range(horizon):
        q = rewards + (P @ values[0]).T
        values.insert(0, q.max(axis=1))
        policy.insert(0, q.argmax(axis=1))
    values, policy = np.array(values), np.array(policy)
    asked = {"horizon": horizon, "terminal": at_end}
    for table in values, values.T, values[:-1], values[:-1].T, values.reshape(-1, 2, 2):
        assert pr.audit(mdp, table, **asked)
        assert not pr.audit(mdp, table * 1.001, **asked)
    for table in policy, policy.T, np.array(list("xyz"))[policy].T:
        assert pr.audit(mdp, strategy=table, **asked)
    plain = pr.solve_mdp(mdp, horizon=horizon).values
    assert "terminal values are left out" in pr.audit(mdp, plain, **asked).diagnosis[0]


def test_integers_in_a_policy_are_names_and_else_places():
    mdp = pr.MDP.from_function("ab", [1, 0, -1], lambda s, a: [(1, s, a)])
    assert pr.audit(mdp, strategy=[1, 1], discount=0.5).diagnosis == ()
    assert "read as places" in pr.audit(mdp, strategy=[0, 0], discount=0.5).diagnosis[0]
    assert not pr.audit(mdp, strategy={"a": 0, "b": 0}, discount=0.5)
    assert not pr.audit(mdp, strategy=[1, 0], discount=0.5)


def test_a_state_in_which_episodes_only_end_may_be_backed_up_or_not():
    mdp = pr.MDP.from_gymnasium([[[(1, min(s + 1, 2), -1, s > 0)]] for s in range(3)])
    assert pr.audit(mdp, [-2, -1, -1], discount=1).diagnosis == ()
    for values in [-2, -1, 0], {0: -2, 1: -1}:
        found = pr.audit(mdp, values, discount=1)
        assert found
        assert "state 2 is entered only with `done`" in found.diagnosis[0]
    assert not pr.audit(mdp, [-2, -1, 0], discount=1, start=2)
    assert not pr.audit(mdp, [-2, -1, 5], discount=1)
    for at_end, is_right in (-1, True), (0, True), (5, False):
        assert pr.audit(mdp, q=[[-2], [-1], [at_end]], discount=1).passed == is_right


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"values": {"start": 1, "near": 1}}, 'values: state "aside" has no finite value'),
        ({"values": {"nowhere": 1}}, 'no state "nowhere"'),
        ({"values": [1, 2]}, r"each of the 4 states. These have the shape \(2,\)"),
        ({"q": {("start", "left"): 1}}, 'q: state "start", action "right" has no finite value'),
        ({"q": {"start": 1}}, 'state "start": give a dict by action'),
        ({"q": np.full((4, 2), np.nan)}, "no finite value"),
        ({"q": np.ones((4, 3))}, "a row of 2 actions"),
        ({"strategy": {"start": "up"}}, 'state "start": it has no action "up". Its actions are "l'),
        ({"strategy": ["left", "up", "left", None]}, 'state "near": it has no action "up"'),
        ({"strategy": np.full((4, 2), 0.4)}, "no mixture"),
        ({"values": [0] * 4, "optimal": False}, "give strategy"),
    ],
)
def test_bad_input_names_its_state_and_action(given, complaint):
    with pytest.raises(pr.InputError, match=complaint):
        pr.audit(fork(), discount=0.9, **given)


def test_options_for_the_other_kind_of_problem_are_refused(nine):
    with pytest.raises(pr.InputError, match="for an MDP"):
        pr.audit(nine, q=np.ones((9, 2)))
    with pytest.raises(pr.InputError, match="for a Problem"):
        pr.audit(fork(), [0] * 4, relax=True)


@pytest.mark.parametrize("seed", seeds(3))
def test_a_wrong_bias_may_lead_to_vertices_that_are_not_known_yet(seed):
    random = np.random.default_rng(seed)
    states = [pr.mdp.Intervals([0.1] * 4, [0.6] * 4, random.normal(size=4)) for _ in range(4)]
    mdp, given = pr.MDP.from_actions(states), 5 * random.normal(size=4)
    found = pr.audit(mdp, given)
    assert not found
    assert found.error == pytest.approx(np.ptp(given - pr.solve_mdp(mdp).bias) / 2)


def test_under_constraints_values_need_a_policy_of_listed_actions():
    mdp = pr.MDP.from_actions([pr.mdp.Intervals([1], [1], rewards=1)])
    with pytest.raises(pr.InputError, match="stationary policy of listed actions"):
        pr.audit(mdp, [2], discount=0.5, constraints={"c": ([1], "<=", 3)})
