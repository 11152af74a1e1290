"""MDPs against the enumeration of their policies."""

import itertools
import json
import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from conftest import close, seeds
from reference import coupled_case, random_case, vertices
from reference_processes import FOREST, METHODS, all_values, random_process, values_of
from scipy.optimize import linprog

import pr_models as pr
from pr_models.mdp import Intervals, Listed, Oracle, Polytope, Separation


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize("seed", seeds(10))
def test_methods_match_enumeration(seed, discount):
    (P, r), minimize = random_process(seed), seed % 3 == 0
    every, states = all_values(P, r, discount), np.arange(len(r))
    for method in METHODS:
        mdp = pr.MDP(P, r)
        solution = pr.solve_mdp(
            mdp,
            discount,
            method=method,
            minimize=minimize,
            via=["highspy", "cvxpy", "pyomo"][seed % 3 if method == "lp" else 0],
        )
        assert (pr.verify(mdp, solution).status, solution.notes) == ("optimal", ())
        assert solution.values == pytest.approx(
            every.min(0) if minimize else every.max(0), abs=1e-9
        )
        chosen, earned = P[solution.policy, states], r[states, solution.policy]
        assert solution.values == pytest.approx(values_of(chosen, earned, discount), abs=1e-9)
        if discount is None:
            assert solution.values + solution.bias == pytest.approx(earned + chosen @ solution.bias)
            assert values_of(chosen, solution.bias, None) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("discount", [None, 0.8])
@pytest.mark.parametrize("seed", seeds(2))
def test_polytopes_and_oracles_match_their_vertices(seed, discount):
    random, kinds = (
        np.random.default_rng(seed),
        {name: [] for name in ("listed", "polytope", "oracle", "separation")},
    )
    for _ in range(4):
        Q, R = np.eye(4)[random.integers(4, size=3)], random.normal(size=3)
        A, b = random.random((2, 3)), np.full(2, 0.0)
        b += A @ random.dirichlet(np.ones(3))
        corners = np.array(vertices(np.zeros(3), np.ones(3), A, b))
        rows, bounds = np.vstack([A, np.ones(3), -np.ones(3)]), np.append(b, [1, -1])

        def separate(a, rows=rows, bounds=bounds):
            worst = np.argmax(rows @ a - bounds)
            return (rows[worst], bounds[worst]) if rows[worst] @ a > bounds[worst] + 1e-12 else None

        corners[corners < 1e-13] = 0
        kinds["listed"].append(Listed(corners @ Q, corners @ R))
        kinds["polytope"].append(Polytope(Q, R, A_ub=A, b_ub=b, A_eq=[[1, 1, 1]], b_eq=[1]))
        kinds["oracle"].append(
            Oracle(Q, R, lambda c, corners=corners: corners[np.argmax(corners @ c)])
        )
        kinds["separation"].append(Separation(Q, R, separate))
    wanted = pr.solve_mdp(pr.MDP.from_actions(kinds.pop("listed")), discount)
    for states, method in itertools.product(kinds.values(), METHODS):
        solution = pr.solve_mdp(pr.MDP.from_actions(states), discount, method=method)
        assert (solution.status, solution.values) == (
            "optimal",
            pytest.approx(wanted.values, abs=1e-8),
        )
        P, r = (
            np.array([a @ getattr(s, name) for a, s in zip(solution.policy, states, strict=True)])
            for name in ("transitions", "rewards")
        )
        assert values_of(np.where(P > 1e-13, P, 0), r, discount) == pytest.approx(
            wanted.values, abs=1e-8
        )
    lifted = pr.to_cvxpy(pr.MDP.from_actions(kinds["polytope"]), discount=discount)
    assert lifted.solve(solver=cp.HIGHS) == pytest.approx(wanted.value, abs=1e-7)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize("seed", seeds(10))
def test_constraints_match_the_hull_of_all_policies(seed, discount):
    (P, r), random = random_process(seed), np.random.default_rng([seed, 1])
    cost, start = random.integers(0, 4, r.shape), int(random.integers(len(r)))
    values, costs = (all_values(P, table, discount)[:, start] for table in (r, cost))
    bound, mdp = costs.min() + random.uniform(-0.1, 0.8) * (np.ptp(costs) + 0.01), pr.MDP(P, r)
    hull = linprog(-values, [costs], [bound], np.ones((1, len(costs))), [1])
    if hull.status:
        with pytest.raises(pr.InfeasibleError, match="cost"):
            pr.solve_mdp(mdp, discount, constraints={"cost": (cost, "<=", bound)}, start=start)
        return
    solution = pr.solve_mdp(mdp, discount, constraints={"cost": (cost, "<=", bound)}, start=start)
    assert (solution.status, solution.value) == ("optimal", pytest.approx(-hull.fun, abs=1e-8))
    assert solution.constraints["cost"].price == pytest.approx(-hull.ineqlin.marginals[0], abs=1e-7)
    if solution.policy is not None:
        chosen = np.einsum("sa,ast->st", solution.policy, P)
        assert values_of(chosen, (solution.policy * r).sum(1), discount)[start] == pytest.approx(
            -hull.fun, abs=1e-8
        )
        assert values_of(chosen, (solution.policy * cost).sum(1), discount)[start] <= bound + 1e-8


def test_an_optimum_that_no_stationary_policy_reaches():
    """Half of the runs must stay in state 0, but any fixed chance of leaving empties it."""
    mdp = pr.MDP([np.eye(2), [[0, 1], [0, 1]]], [[1, 1], [0, 0]])
    solution = pr.solve_mdp(mdp, constraints={"half": ([1, 0], "<=", 0.5)}, start=0)
    assert (solution.status, solution.value, solution.policy) == ("optimal", close(0.5), None)
    assert solution.switching.chance[0] == close(0.5)
    assert "switching" in solution.notes[0]


@pytest.mark.parametrize("method", METHODS)
def test_known_answers(method):
    assert pr.solve_mdp(pr.MDP(*FOREST), 0.9, method=method).values == pytest.approx(
        [26.244, 29.484, 33.484]
    )
    assert pr.solve_mdp(pr.MDP(*FOREST), method=method).values == pytest.approx([3.24] * 3)
    assert pr.solve_mdp(pr.MDP([[[0, 1], [1, 0]]], [1, 0]), method=method).values == pytest.approx(
        [0.5, 0.5]
    )
    for discount in (None, 0, 0.9):
        nothing = pr.solve_mdp(pr.MDP(FOREST[0], np.zeros((3, 2))), discount, method=method)
        assert (nothing.status, nothing.values.tolist()) == ("optimal", [0, 0, 0])
    interval = pr.MDP.from_actions([Intervals([0.2, 0.3], [0.7, 0.8], 1), Listed([[1, 0]], [0])])
    assert pr.solve_mdp(interval, method=method).value == close(1 / 1.3)


def test_other_libraries_forms():
    P, r = FOREST
    pairs = [(s, a) for a in range(2) for s in range(3)]
    table = {
        s: {a: [(p, t, r[s, a], False) for t, p in enumerate(P[a, s])] for a in range(2)}
        for s in range(3)
    }
    for mdp in (
        pr.MDP([sp.csr_matrix(m) for m in P], np.repeat(r.T[:, :, None], 3, axis=2)),
        pr.MDP.from_pairs(*zip(*pairs, strict=True), P.reshape(6, 3), r.T.ravel()),
        pr.MDP.from_gymnasium(table),
    ):
        assert pr.solve_mdp(mdp, 0.9).values == pytest.approx([26.244, 29.484, 33.484])
    ending = pr.MDP.from_gymnasium({0: {0: [(1.0, 0, 5, True)]}})
    assert pr.solve_mdp(ending, 0.9).values == pytest.approx([5, 0])
    model = pr.to_pyomo(pr.MDP(P, r))
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) == close(3.24)


@pytest.mark.parametrize("discount", [None, 0.99])
@pytest.mark.parametrize("reach", [3, 3000])
def test_larger_mdps(discount, reach):
    random, size = np.random.default_rng(0), 1200
    targets = (np.arange(size)[:, None] + random.integers(-reach, reach + 1, (2, size, 3))) % size
    P = [
        sp.csr_array((np.full(3 * size, 1 / 3), t.ravel(), 3 * np.arange(size + 1)))
        for t in targets
    ]
    mdp = pr.MDP(P, random.random((size, 2)))
    solution = pr.solve_mdp(mdp, discount, gap=1e-8)
    assert solution.status == "optimal"
    assert pr.audit(
        mdp, solution.values if discount else solution.bias, solution.policy, discount=discount
    ).passed


def test_two_dice(shared, cli):
    status, out, _ = cli(
        "mdp", shared / "data" / "mdp" / "two_dice.tra", "--label", "two", "--json"
    )
    assert (status, json.loads(out)["values"][0], json.loads(out)["status"]) == (
        0,
        close(1 / 36),
        "optimal",
    )


def test_storm_files(tmp_path, cli):
    (tmp_path / "m.tra").write_text("mdp\n0 0 1 1 go\n0 1 0 1\n1 0 0 0.5\n1 0 1 1/2\n")
    (tmp_path / "m.rew").write_text("1 0 0 6\n")
    assert pr.solve_mdp(pr.MDP.from_storm(tmp_path / "m.tra", tmp_path / "m.rew")).value == close(2)
    assert cli("mdp", tmp_path / "m.tra", "--rewards", tmp_path / "m.rew", "--compare")[0] == 0
    (tmp_path / "m.rew").write_text("1 1 0 6\n")
    assert "line 1" in cli("mdp", tmp_path / "m.tra", "--rewards", tmp_path / "m.rew")[2]


BAD = {
    "state 1, action 0 has probabilities that add up to 0.9": ([[[1, 0], [0.5, 0.4]]], [0, 0]),
    "state 0, action 0 has the probability nan": ([[[np.nan, 0], [0, 1]]], [0, 0]),
    "state 1, action 0 has the reward nan": ([np.eye(2)], [0, np.nan]),
    "state 1 has no action": ([np.eye(2)], [0, -np.inf]),
    "give (S, A) = (2, 1)": ([np.eye(2)], [[0, 1]]),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(pr.InputError, match=re.escape(message)):
        pr.MDP(*BAD[message])


def test_audit_and_verify_catch_mistakes():
    mdp = pr.MDP(*FOREST)
    solution = pr.solve_mdp(mdp, 0.9)
    assert pr.audit(mdp, solution.values + np.array([0, 1, 0]), discount=0.9).pages[0].page == "1"
    assert pr.audit(mdp, strategy=[1, 1, 1]).distance == close(3.24)
    with pytest.raises(pr.VerificationError, match="bound"):
        pr.verify(mdp, replace(solution, bound=solution.bound - 1))


@pytest.mark.parametrize("seed", seeds(5))
def test_a_pagerank_problem_keeps_its_value(seed):
    case = (coupled_case if seed % 2 else random_case)(seed)
    if (optimum := case.relaxed_optimum()) is not None:
        solution = pr.solve_mdp(pr.MDP.from_problem(case.problem()))
        assert (solution.status, solution.value) == ("optimal", pytest.approx(optimum, abs=1e-9))
