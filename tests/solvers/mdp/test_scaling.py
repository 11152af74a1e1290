"""MDPs whose numbers differ by many orders of magnitude, against exact arithmetic."""

import itertools
import pickle
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import close, seeds
from flint import fmpq, fmpq_mat
from reference import subset, vertices
from reference_processes import FOREST, METHODS, all_values, random_process

import pr_models as pr
from pr_models.mdp import Intervals, Listed, Polytope
from pr_models.mdp.problem import compiled_of
from pr_models.mdp.solution import provenance_of
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.solvers.certificates.mdp.bound import upper_bounds


def exact_values(P, r, discount):
    """In fractions. A gain is the limit of `(1 − γ) v`, which 1e-60 is close enough to."""
    rows = [[fmpq(*p.as_integer_ratio()) for p in row] for row in P]
    moves = fmpq_mat([[p / sum(row) for p in row] for row in rows])
    factor = 1 - fmpq(1, 10**60) if discount is None else fmpq(*discount.as_integer_ratio())
    eye = fmpq_mat(np.eye(len(P), dtype=int).tolist())
    values = (eye - factor * moves).solve(fmpq_mat([[fmpq(*x.as_integer_ratio())] for x in r]))
    values = values * (1 - factor) if discount is None else values
    return [Fraction(int(v.p), int(v.q)) for v in values.entries()]


def uneven_mdp(seed):
    """With rare moves, and a few huge costs on actions or on whole states."""
    (P, r), random = random_process(seed, size=4), np.random.default_rng([seed, 3])
    leak = random.choice([0, 0, 1e-2, 1e-6], (*P.shape[:2], 1))
    P = (1 - leak) * P + leak * np.eye(4)[random.integers(4, size=P.shape[:2])]
    r = r + random.choice([0, 1e-3], r.shape)
    r[random.random(r.shape) < 0.15] = -(10.0 ** random.choice([6, 9, 15]))
    return P, r


def exact_optimum(P, r, discount):
    states = np.arange(len(r))
    policies = map(list, itertools.product(range(len(P)), repeat=len(r)))
    return np.max([exact_values(P[a, states], r[states, a], discount) for a in policies], axis=0)


@pytest.mark.parametrize("discount", [None, 0.9, 0.9999])
@pytest.mark.parametrize("seed", seeds(5))
def test_each_state_is_solved_on_its_own_scale(seed, discount):
    P, r = uneven_mdp(seed)
    mdp, optimum = pr.MDP(P, r), exact_optimum(P, r, discount)
    for method in METHODS[::2]:
        solution = pr.solve_mdp(mdp, discount, method=method)
        bounds = upper_bounds(provenance_of(solution).task, solution.certificate, None)
        assert all(
            Fraction(b) + Fraction(1, 10**30) >= v for b, v in zip(bounds, optimum, strict=True)
        )
        assert solution.values == pytest.approx(optimum.astype(float), rel=2e-9, abs=1e-8)
        assert pr.verify(mdp, solution).status == "optimal"


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize("seed", seeds(5))
def test_no_certificate_gives_a_false_bound(seed, discount):
    (P, r), random = uneven_mdp(seed), np.random.default_rng(seed)
    mdp, optimum = pr.MDP(P, r), exact_optimum(P, r, discount)
    good = pr.solve_mdp(mdp, discount).certificate
    for size in 10.0 ** random.integers(-16, 2, 30):
        values = good.values + size * random.integers(-1, 2, 4)
        bounds = upper_bounds(
            Task.of(compiled_of(mdp), discount), good._replace(values=values), None
        )
        assert all(
            Fraction(b) + Fraction(1, 10**30) >= v for b, v in zip(bounds, optimum, strict=True)
        )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cost", [1e9, 1e18])
def test_a_huge_cost_that_goes_unused_hides_nothing(method, cost):
    P = [np.eye(2), [[0.99, 0.01], [0, 1]], np.eye(2)]
    mdp = pr.MDP(P, [[0.5, 0, -cost], [1, 1, 1]])
    solution = pr.solve_mdp(mdp, method=method)
    assert (solution.status, solution.values.tolist()) == ("optimal", [close(1), close(1)])
    assert (
        upper_bounds(
            provenance_of(solution).task,
            MDPCertificate(np.array([0.5, 1]), np.zeros(2), np.zeros(0)),
            None,
        )[0]
        >= 1
    )
    assert not pr.audit(mdp, strategy=[0, 0]).passed
    with pytest.raises(pr.VerificationError, match="values is not what its policy"):
        pr.verify(mdp, replace(solution, policy=np.array([0, 0])))


def steps(size, *parts):
    """A move by each offset with its chance, clipped at both ends."""
    states = np.arange(size)
    return sum(
        sp.csr_array(
            (np.full(size, chance), (states, np.clip(states + by, 0, size - 1))), (size,) * 2
        )
        for by, chance in parts
    )


def queue(size):
    rates = 0.2, 0.35, 0.6
    moves = [((1, 0.3), (-1, rate), (0, 0.7 - rate)) for rate in rates]
    rewards = -np.arange(size)[:, None] - np.array([0.0, 2, 10])
    return pr.MDP([steps(size, *parts) for parts in moves], rewards), rates, rewards


@pytest.mark.parametrize("size", [100, 1500])
@pytest.mark.parametrize("limit", [0.7, 0.55, 1.0])
def test_a_queue_does_not_drift_away_through_its_rare_states(size, limit):
    mdp, rates, rewards = queue(size)
    index = np.tile([0.0, 1, 2], (size, 1))
    solution = pr.solve_mdp(mdp, constraints={"effort": (index, "<=", limit)})
    assert pr.verify(mdp, solution).status == "optimal"
    # The frequencies of a birth–death chain have a closed form.
    logs = np.cumsum(np.log(0.3 / (solution.policy @ rates)))
    frequency = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    assert frequency @ (solution.policy * rewards).sum(axis=1) == close(solution.value)
    assert frequency @ (solution.policy * index).sum(axis=1) <= limit + 1e-8
    assert limit < 0.7 or solution.value > -5.18


@pytest.mark.parametrize("discount", [None, 0.9, 0.9999])
@pytest.mark.parametrize("seed", seeds(4))
def test_a_bound_may_equal_a_policys_own_cost(seed, discount):
    random = np.random.default_rng(seed)
    P, r = (
        random_process(seed)
        if seed % 2
        else (random.dirichlet([0.3] * 4, (2, 4)), random.random((4, 2)))
    )
    cost = random.random(r.shape)
    values, costs = (all_values(P, table, discount).mean(axis=1) for table in (r, cost))
    for policy, sense in (costs.argmin(), "<="), (costs.argmax(), "=="), (0, "<="), (0, "=="):
        limit = {"cost": (cost, sense, costs[policy])}
        solution = pr.solve_mdp(pr.MDP(P, r), discount, constraints=limit)
        assert solution.status == "optimal"
        assert solution.value >= values[policy] - 1e-8 * (1 + abs(values[policy]))


@pytest.mark.parametrize("discount", [None, 0.9])
def test_a_huge_cost_beside_a_constraint(discount):
    P, r = FOREST
    limit = np.array([[0, 0], [0, 0], [1, 1]]), "<=", 0.5
    wanted = pr.solve_mdp(pr.MDP(P, r), discount, constraints={"old": limit})
    mdp = pr.MDP([*P, np.eye(3)], np.column_stack([r, np.full(3, -1e15)]))
    limit = np.column_stack([limit[0], np.full(3, 1e12)]), *limit[1:]
    solution = pr.solve_mdp(mdp, discount, constraints={"old": limit})
    assert (solution.status, solution.value) == ("optimal", close(wanted.value))
    assert solution.constraints["old"].value == close(0.5)


@pytest.mark.parametrize("discount", [None, 0.9999])
@pytest.mark.parametrize("slip", [0, 0.1])
def test_a_distant_reward_propagates_along_a_long_line(slip, discount):
    size = 2000
    moves = [steps(size, (by, 1 - slip), (-by, slip)) for by in (-1, 1)]
    rewards = np.zeros(size)
    rewards[[0, -1]] = 0.01, 1
    solution = pr.solve_mdp(pr.MDP(moves, rewards), discount)
    assert (solution.status, solution.policy.min()) == ("optimal", 1)
    assert discount or solution.values == pytest.approx(1 - slip / (1 - slip))


def test_episodes_are_solved_without_a_discount():
    """On a cliff walk, each step costs 1 and the cliff 100. The shortest way takes 13 steps."""
    table = {}
    for state, action in itertools.product(range(48), range(4)):
        row, column = np.add(divmod(state, 12), [(-1, 0), (0, 1), (1, 0), (0, -1)][action])
        target = int(12 * np.clip(row, 0, 3) + np.clip(column, 0, 11))
        outcome = (36, -100, False) if 36 < target < 47 else (target, -1, target == 47)
        table.setdefault(state, {})[action] = [(1.0, *outcome)]
    mdp = pr.MDP.from_gymnasium(table)
    ways = {"until": 47}, {"discount": 0.999999999}, {"discount": 1}
    for method, asked in itertools.product(METHODS, ways):
        solution = pr.solve_mdp(mdp, start=36, method=method, **asked)
        assert (solution.status, solution.value) == ("optimal", pytest.approx(-13, rel=1e-7))


def test_absorption_with_many_ties_is_proved():
    """A fair game: every stake gives the chance `state / 60` of ending at 60."""
    moves = [steps(61, (stake, 0.5), (-stake, 0.5)).toarray() for stake in (1, 2, 3)]
    rewards = np.zeros((61, 3))
    for stake, matrix in enumerate(moves, 1):
        matrix[[0, 60]] = np.eye(61)[[0, 60]]
        rewards[[*range(1, stake), *range(61 - stake, 60)], stake - 1] = -np.inf
    rewards[60] = 1
    solution = pr.solve_mdp(pr.MDP(moves, rewards))
    assert (solution.status, solution.values) == ("optimal", pytest.approx(np.arange(61) / 60))


def test_a_polytope_with_free_coordinates_is_proved_by_its_multipliers():
    """The action is `(1, x, y)` with `|x| + |y| ≤ 0.2`, and it leaves with chance `0.5 + x`."""
    diamond = [[0, x, y] for x in (1, -1) for y in (1, -1)]
    rules = {"A_ub": diamond, "b_ub": 0.2, "A_eq": [[1, 0, 0]], "b_eq": 1, "lower": -np.inf}
    first = Polytope([[0.5, 0.5], [-1, 1], [0, 0]], [1, 0, 0.1], **rules)
    mdp = pr.MDP.from_actions([first, Listed([[1, 0]], [0])])
    solution = pr.solve_mdp(mdp)
    assert (pr.verify(mdp, solution).status, solution.value) == ("optimal", close(1 / 1.3))
    with pytest.raises(pr.VerificationError, match="no mixture of that state's actions"):
        pr.verify(mdp, replace(solution, policy=[np.array([1, -0.3, 0]), 0]))
    with pytest.raises(pr.VerificationError, match="bound"):
        pr.verify(mdp, replace(solution, _provenance=provenance_of(solution)._replace(duals={})))


@pytest.mark.parametrize("discount", [None, 0.99])
@pytest.mark.parametrize("seed", seeds(3))
def test_intervals_beside_absorbing_states_match_their_vertices(seed, discount):
    random, size = np.random.default_rng(seed), 5
    implicit = [Listed(np.eye(size)[[state]], random.normal(size=1)) for state in range(2)]
    listed = list(implicit)
    for _ in range(2, size):
        centre = random.dirichlet(np.ones(size)) * subset(random, size)
        centre /= centre.sum()
        lower, upper = (centre - 0.3).clip(0), (centre + 0.4) * (centre > 0)
        rewards = np.where(random.random(size) < 0.1, -1e9, random.normal(size=size))
        corners = np.array(vertices(lower, upper, np.zeros((0, size)), []))
        corners[corners < 1e-13] = 0
        implicit.append(Intervals(lower, upper, rewards))
        listed.append(Listed(corners, corners @ rewards))
    mdp, wanted = pr.MDP.from_actions(implicit), pr.solve_mdp(pr.MDP.from_actions(listed), discount)
    solution = pr.solve_mdp(mdp, discount)
    assert solution.values == pytest.approx(wanted.values, rel=1e-8, abs=1e-9)
    assert pr.verify(mdp, solution).status == "optimal"


def test_verify_imports_no_solver_for_an_mdp(tmp_path):
    mdp = pr.MDP.from_actions([Intervals([0.2, 0.3], [0.7, 0.8], 1), Listed([[1, 0]], [0])])
    (tmp_path / "solved").write_bytes(pickle.dumps((mdp, pr.solve_mdp(mdp))))
    script = (
        "import pathlib, pickle, sys, pr_models as pr\n"
        "pr.verify(*pickle.loads(pathlib.Path(sys.argv[1]).read_bytes()))\n"
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, tmp_path / "solved"]
    modules = subprocess.check_output(command, text=True).split()
    assert not {"highspy", "cvxpy", "pyomo", "clarabel"} & set(modules)
    used = {name.split(".")[2] for name in modules if name.startswith("pr_models.solvers.")}
    assert used == {"certificates"}


@pytest.mark.parametrize("seed", [238, *seeds(4)])
def test_gains_are_proved_along_a_line_of_recurrent_classes(seed):
    """The certificate must lose a little on each of many steps from one class to the next."""
    random = np.random.default_rng(seed)
    size = int(random.integers(4, 25))
    P = np.zeros((3, size, size))
    for action, state in np.ndindex(3, size):
        steps = random.integers(-1 if random.random() < 0.4 else 0, 4, 2)
        weights = 10 ** random.uniform(-3 * (seed % 2), 0, 2)
        np.add.at(P[action, state], np.clip(state + steps, 0, size - 1), weights)
    for state in random.choice(size, 3, replace=False):
        P[:, state] = np.eye(size)[state]
    rewards = random.normal(size=(size, 3)) * 10 ** random.uniform(-2, 2, (size, 1))
    mdp = pr.MDP(P / P.sum(axis=2, keepdims=True), rewards)
    assert pr.verify(mdp, pr.solve_mdp(mdp)).status == "optimal"
