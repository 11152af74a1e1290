"""MDPs from functions, and arguments, results and errors by name."""

import pickle
from collections import defaultdict

import numpy as np
import pytest
from conftest import seeds

import pr_models as pr

ROOMS = [(0, "hall"), (1, "stairs"), (2, "roof")]


def climb(room, action):
    onward = ROOMS[ROOMS.index(room) + 1]
    return [(1, room, 0)] if action == "rest" else [(0.5, onward, 2), (0.5, room, -1)]


def house(step=climb, actions=lambda room: ["climb", "rest"] if room[0] < 2 else []):
    return pr.MDP.from_function(ROOMS, actions, step)


def ending():
    """Gymnasium's form. The step from state 1 ends the episode, though state 2 would go on."""
    moves = [[(1, 1, 1, False)], [(1, 2, 4, True)], [(1, 0, 7, False)]]
    return pr.MDP.from_gymnasium([[move, [(1, s, 0, False)]] for s, move in enumerate(moves)])


def test_a_solution_speaks_in_names():
    mdp = house()
    assert (mdp.states, mdp.actions) == (tuple(ROOMS), ("climb", "rest"))
    solution = pr.solve_mdp(mdp, 1, start=ROOMS[0])
    named = pickle.loads(pickle.dumps(solution)).named
    assert named.values == pytest.approx(dict(zip(ROOMS, [2, 1, 0], strict=True)))
    assert named.policy == {ROOMS[0]: "climb", ROOMS[1]: "climb", ROOMS[2]: None}
    assert named.q[ROOMS[0], "rest"] == pytest.approx(2)
    assert len(named.q) == 4
    assert "(1, 'stairs')  1      climb" in str(solution)
    assert "state (0, 'hall')" in solution.notes[0]
    assert pr.verify(house(), solution)
    renamed = pr.MDP.from_function(
        ROOMS, lambda room: ["up", "rest"] if room[0] < 2 else [], step=climb
    )
    with pytest.raises(pr.VerificationError, match="another MDP"):
        pr.verify(renamed, solution)


def test_a_randomised_policy_and_a_horizon_by_name():
    solution = pr.solve_mdp(house(), horizon=2, temperature=1)
    chance = 1 / (1 + np.exp(-0.5))
    assert solution.named.policy[1][ROOMS[0]] == pytest.approx(
        {"climb": chance, "rest": 1 - chance}
    )
    assert solution.named.q[1][ROOMS[0], "climb"] == pytest.approx(0.5)
    assert solution.named.values[ROOMS[2]] == 0
    assert "climb: 0." in str(solution)


@pytest.mark.parametrize(
    "asked",
    [{}, {"discount": 0.8}, {"horizon": 3}, {"discount": 0.8, "temperature": 0.3}, {"until": 0}],
    ids=str,
)
def test_a_function_gives_what_its_arrays_do_and_q_is_one_step_from_the_values(asked):
    for seed in seeds(3):
        random = np.random.default_rng(seed)
        P, costs = random.dirichlet(np.ones(5), (3, 5)), random.random((5, 3))

        def step(s, a, P=P, costs=costs):
            return [(P["abc".index(a), s, t], t, costs[s, "abc".index(a)]) for t in range(5)]

        mdp = pr.MDP.from_function(random.permutation(5), "abc", step)
        named = pr.solve_mdp(mdp, minimize=True, **asked).named
        plain = pr.solve_mdp(pr.MDP(P, costs), minimize=True, **asked)
        assert [named.values[s] for s in range(5)] == pytest.approx(plain.values)
        q, first, ahead = plain.q, named.q, plain.values
        if "horizon" in asked:
            q, first = q[0], first[0]
            ahead = pr.solve_mdp(pr.MDP(P, costs), minimize=True, horizon=2).values
        expected = costs + asked.get("discount", 1) * (P @ ahead).T
        if not asked:
            expected = costs - plain.value + (P @ plain.bias).T
        if "until" in asked:
            expected[0] = 0
        assert q == pytest.approx(expected)
        assert np.array([[first[s, a] for a in "abc"] for s in range(5)]) == pytest.approx(expected)


def test_an_action_that_a_state_lacks_is_never_the_best_in_q():
    mdp = pr.MDP([np.eye(2), np.eye(2)], [[-np.inf, -1], [3, 2]])
    assert pr.solve_mdp(mdp, 0).q.tolist() == [[-np.inf, -1], [3, 2]]
    assert pr.solve_mdp(mdp, 0, minimize=True).q.argmin(axis=1).tolist() == [1, 1]


@pytest.mark.parametrize(
    "costs",
    [
        {(room, action): action == "climb" for room in ROOMS[:2] for action in ("climb", "rest")},
        {room: {"climb": 1, "rest": 0} for room in ROOMS[:2]},
        {room: [1, 0] for room in ROOMS},
        defaultdict(float, {(room, "climb"): 1 for room in ROOMS[:2]}),
        [[1, 0], [1, 0], [0, 0]],
    ],
)
def test_costs_come_in_every_form(costs):
    solution = pr.solve_mdp(house(), 0.9, start=ROOMS[0], constraints={"tired": (costs, "<=", 1)})
    assert solution.value == pytest.approx(0.5)


def test_starts_goals_and_terminal_values_come_by_name():
    mdp = house()
    roof = ROOMS[2]
    for goal in roof, [roof], {roof}, (roof,), [False, False, True], {roof: True, ROOMS[1]: False}:
        assert pr.solve_mdp(mdp, until=goal, start={ROOMS[0]: 3, roof: 1}).value == pytest.approx(
            1.5
        )
    assert pr.solve_mdp(mdp, reach=roof, horizon=2, start=ROOMS[0]).value == pytest.approx(0.25)
    at_end = {ROOMS[0]: 0, ROOMS[1]: 10}
    assert pr.solve_mdp(mdp, horizon=1, terminal=at_end).values == pytest.approx([5.5, 10, 0])


def test_pandas_is_read_by_its_index():
    pd = pytest.importorskip("pandas")
    mdp = pr.MDP.from_function("ab", "x", lambda s, a: [(1, s, s == "a")])
    backwards = pd.Series({"b": 0.0, "a": 2.0})
    assert pr.solve_mdp(mdp, 0.5, start=backwards).value == 2
    assert pr.solve_mdp(mdp, reach=backwards > 0).values.tolist() == [1, 0]
    assert pr.solve_mdp(mdp, horizon=1, terminal=backwards).values.tolist() == [3, 0]
    assert pr.audit(mdp, backwards, q=backwards.to_frame("x"), discount=0.5)


def test_integer_names_are_not_places():
    mdp = pr.MDP.from_function([2, 1, 0], [5], lambda s, a: [(1, s, s)])
    assert pr.solve_mdp(mdp, 0.5, start=2).value == 4


def test_a_grid_flattens_or_is_indexed_by_its_cells():
    def values(states):
        mdp = pr.MDP.from_function(states, ["stay"], lambda s, a: [(1, s, 0)])
        return pr.solve_mdp(mdp, horizon=1, terminal=[[1, 2], [3, 4]]).values.tolist()

    cells = [(0, 0), (1, 0), (0, 1), (1, 1)]
    assert (values(cells), values(cells[:3])) == ([1, 2, 3, 4], [1, 3, 2])
    with pytest.raises(pr.InputError, match=r"each of the 3 states. These have the shape \(2, 2\)"):
        values("abc")


def test_gymnasiums_added_state_may_be_given_or_left_out():
    mdp = ending()
    assert (len(mdp), mdp.states) == (4, range(3))
    by_transition = np.zeros((2, 3, 3))
    by_transition[0, 1, 2] = 1
    for costs in [[0, 0], [1, 0], [0, 0]], [[0, 0], [1, 0], [0, 0], [0, 0]], by_transition:
        for start in [1, 0, 0], [1, 0, 0, 0], {0: 1}:
            solution = pr.solve_mdp(mdp, 0.5, start=start, constraints={"c": (costs, "<=", 0.25)})
            assert solution.value == pytest.approx(2)
    assert pr.solve_mdp(mdp, until=[False, False, True]).values == pytest.approx([5, 4, 0, 0])
    assert pr.solve_mdp(mdp, 1).named.values == pytest.approx({0: 5, 1: 4, 2: 12})
    assert pr.solve_mdp(mdp, horizon=1, terminal=[0, 0, 100]).values.tolist() == [1, 4, 100, 0]


def test_an_episode_that_has_ended_earns_no_entropy():
    both = [[(1, 1, 0, True)]] * 2
    solution = pr.solve_mdp(pr.MDP.from_gymnasium([both, both]), 0.9, temperature=1)
    assert solution.values == pytest.approx([np.log(2), 0])


def test_an_unlisted_end_is_not_taken_for_the_goal():
    def step(state, action):
        return [(0.5, "won", 0, True), (0.5, None, 0, True)]

    with pytest.raises(pr.InputError, match=r'state "won" or in state \(end\)'):
        pr.solve_mdp(pr.MDP.from_function(["playing", "won"], [0], step), reach="won")
    mdp = pr.MDP.from_function(["playing", "won"], lambda s: [0] * (s != "won"), step)
    assert pr.solve_mdp(mdp, reach="won", start="playing").value == 0.5


@pytest.mark.parametrize(
    ("outcomes", "complaint"),
    [
        ([(0.9, ROOMS[0], 0)], "add up to 0.9"),
        ([], "add up to 0"),
        ([(1.5, ROOMS[0], 0), (-0.5, ROOMS[0], 0)], "the probability -0.5"),
        ([(np.nan, ROOMS[0], 0)], "the probability nan"),
        ([(1, (3, "sky"), 0)], r"leads to \(3, 'sky'\), which is not among"),
        ([(1, [0, "hall"], 0)], "which is not among"),
        ([(1, ROOMS[0], np.nan)], "the reward nan"),
        ([(1, ROOMS[0], np.inf)], "the reward inf"),
        ([(ROOMS[0], 1, 0)], "give a list of"),
        ((1, ROOMS[0], 0), "give a list of"),
        (None, "give a list of"),
    ],
)
def test_a_bad_outcome_names_its_state_and_action(outcomes, complaint):
    def step(room, action):
        return outcomes if (room, action) == (ROOMS[1], "rest") else climb(room, action)

    with pytest.raises(
        pr.InputError, match=rf"state \(1, 'stairs'\), action \"rest\".*{complaint}"
    ):
        house(step)


@pytest.mark.parametrize(
    ("states", "actions", "complaint"),
    [
        ([], ["a"], "no state"),
        (3, ["a"], "states as a list"),
        ([[0, 1]], ["a"], "hashable"),
        (["x", "x"], ["a"], 'state "x" is listed twice'),
        (["x"], [], "no state has an action"),
        (["x"], lambda _: None, 'state "x": give the actions as a list'),
    ],
)
def test_bad_lists_are_refused(states, actions, complaint):
    with pytest.raises(pr.InputError, match=complaint):
        pr.MDP.from_function(states, actions, lambda s, a: [(1, s, 0)])


@pytest.mark.parametrize(
    ("asked", "complaint"),
    [
        ({"start": (0, "cellar")}, r"start: there is no state \(0, 'cellar'\)"),
        ({"start": 0}, "there is no state 0"),
        ({"start": {ROOMS[0]: np.nan, ROOMS[1]: 1}}, "a weight for each state"),
        ({"until": (0, 1)}, r"until: there is no state \(0, 1\)"),
        ({"until": ROOMS[0]}, r"from state \(1, 'stairs'\), no policy"),
        ({"horizon": 1, "terminal": {ROOMS[0]: 1}}, r"state \(1, 'stairs'\) has no finite value"),
        ({"horizon": 1, "terminal": {ROOMS[0]: "x"}}, r"state \(0, 'hall'\) has 'x'"),
        ({"constraints": {"c": ({ROOMS[0]: 1}, "<=", 1)}}, r"'stairs'\), action \"climb\" has no"),
        ({"constraints": {"c": ({(ROOMS[0], "fly"): 1}, "<=", 1)}}, 'no action "fly"'),
    ],
)
def test_a_bad_argument_names_its_state(asked, complaint):
    with pytest.raises((pr.InputError, pr.InfeasibleError), match=complaint):
        pr.solve_mdp(house(), **asked)
