"""Constrained MDPs by both methods, against a dense LP that shares no code with them."""

import signal

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import seeds
from reference_processes import FOREST, random_process
from scipy.optimize import linprog

import pr_models as pr
from pr_models.solvers.backends import supervision
from pr_models.solvers.mdp import constrained

CRITERIA = [{"discount": 0.9}, {}, {"horizon": 3}, {"horizon": 2, "discount": 0.5}]


def dense_flows(P, start, discount=None, horizon=None):
    """The flow equations, and the map from their variables to the frequency of each pair."""
    actions, size, _ = P.shape
    leave = np.repeat(np.eye(size), actions, axis=1)
    arrive = P.transpose(2, 1, 0).reshape(size, -1)
    pairs = np.eye(size * actions)
    if horizon:
        rows = np.kron(np.eye(horizon), leave) - np.kron(np.eye(horizon, k=-1), arrive)
        weights = (discount or 1) ** np.arange(horizon)
        return rows, np.append(start, np.zeros((horizon - 1) * size)), np.kron(weights, pairs)
    if discount:
        return leave - discount * arrive, start, pairs
    rows = np.block([[leave - arrive, 0 * leave], [leave, leave - arrive]])
    return rows, np.append(0 * start, start), np.hstack([pairs, 0 * pairs])


def random_case(seed):
    """One to three constraints, near the costs of some mixture. Some cannot be met."""
    random = np.random.default_rng([seed, 2])
    P, r = random_process(seed)
    if seed % 3 == 0:
        P, r = random.dirichlet([0.2] * 12, (3, 12)), random.normal(size=(12, 3))
    criterion = CRITERIA[seed % 4]
    start = random.dirichlet(np.ones(len(r))) if seed % 5 else np.eye(len(r))[0]
    rows, sides, pairs = dense_flows(P, start, **criterion)
    aims = random.normal(size=(2, r.size)) @ pairs
    middle = pairs @ np.mean([linprog(aim, A_eq=rows, b_eq=sides).x for aim in aims], axis=0)
    constraints = {}
    for name in "abc"[: random.integers(1, 4)]:
        cost = random.integers(-1, 4, r.shape)
        limit = cost.ravel() @ middle + random.normal(0, 0.1)
        constraints[name] = cost, random.choice(["<=", "<=", ">=", "=="]).item(), limit
    return P, r, {"start": start, "constraints": constraints, **criterion}


def dense_optimum(P, r, constraints, **criterion):
    rows, sides, pairs = dense_flows(P, **criterion)
    limits = [
        (sign * cost.ravel() @ pairs, sign * limit)
        for cost, sense, limit in constraints.values()
        for sign in {"<=": [1], ">=": [-1], "==": [1, -1]}[sense]
    ]
    found = linprog(-r.ravel() @ pairs, *zip(*limits, strict=True), rows, sides)
    assert found.status in (0, 2)
    return None if found.status else -found.fun


@pytest.mark.parametrize("seed", seeds(20))
def test_both_methods_agree_with_a_dense_model(seed, monkeypatch):
    P, r, asked = random_case(seed)
    mdp = pr.MDP(P, r)
    optimum = dense_optimum(P, r, **asked)
    for lp_states in 1000, 0:  # as a small MDP is solved, and as a large one
        monkeypatch.setattr(constrained, "_TUNING", constrained._Tuning(lp_states=lp_states))
        for method in "lp", "lagrangian":
            if optimum is None:
                with pytest.raises(pr.InfeasibleError, match="it is proved"):
                    pr.solve_mdp(mdp, method=method, **asked)
                continue
            solution = pr.solve_mdp(mdp, method=method, **asked)
            assert (solution.status, solution.method) == ("optimal", method)
            assert solution.value == pytest.approx(optimum, rel=1e-7, abs=1e-7)
            pr.verify(mdp, solution)


@pytest.mark.parametrize("seed", seeds(3))
def test_constraints_at_a_temperature_agree_with_a_conic_model(seed):
    random = np.random.default_rng(seed)
    P, (r, cost) = random.dirichlet([0.3] * 4, (3, 4)), random.random((2, 4, 3))
    cost[:, 0] = 0
    rows, sides, _ = dense_flows(P, np.full(4, 0.25), 0.8)
    x = cp.Variable(12)
    entropy = -cp.sum(cp.rel_entr(x, np.kron(np.eye(4), np.ones((3, 3))) @ x))
    rules = [rows @ x == sides, cost.ravel() @ x <= 0.5]
    optimum = cp.Problem(cp.Maximize(r.ravel() @ x + 0.3 * entropy), rules).solve(cp.CLARABEL)
    mdp = pr.MDP(P, r)
    solution = pr.solve_mdp(mdp, 0.8, temperature=0.3, constraints={"c": (cost, "<=", 0.5)})
    assert (solution.status, solution.method) == ("optimal", "lagrangian")
    assert solution.value == pytest.approx(optimum, rel=1e-6)
    pr.verify(mdp, solution)


def large_case(size, limit=8.0, reach=None):
    """Each action leads to three states, which are anywhere, or within `reach`."""
    random = np.random.default_rng(0)
    source = np.repeat(np.arange(size), 3)
    targets = (source + random.integers(0, reach or size, (3, len(source)))) % size
    P = [sp.csr_array((np.full(len(source), 1 / 3), (source, own))) for own in targets]
    r, cost = random.random((2, size, 3))
    return pr.MDP(P, r), {"discount": 0.95, "constraints": {"fuel": (cost, "<=", limit)}}


def test_auto_chooses_by_size_and_says_so():
    old = {"old": ([0, 0, 1], "<=", 0.5)}
    assert pr.solve_mdp(pr.MDP(*FOREST), constraints=old).method == "lp"
    assert pr.solve_mdp(pr.MDP(*FOREST), horizon=9, constraints=old).method == "lp"
    mdp, asked = large_case(1100, reach=5)
    stages = []
    solution = pr.solve_mdp(mdp, progress=lambda *stage: stages.append(stage), **asked)
    assert (solution.status, solution.method, solution.notes) == ("optimal", "lagrangian", ())
    assert {name for name, _ in stages} == {"lagrangian"}
    assert stages[0][1] == 1
    assert stages[-1][1] <= 1e-9
    by_lp = pr.solve_mdp(mdp, method="lp", **asked)
    assert (by_lp.status, by_lp.method, by_lp.notes) == ("optimal", "lp", ())
    assert by_lp.value == pytest.approx(solution.value, rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "lp"])
def test_a_large_process_is_proved_infeasible(method):
    mdp, asked = large_case(5000, limit=4.0)
    with pytest.raises(pr.InfeasibleError, match="proved that no policy meets all of: fuel"):
        pr.solve_mdp(mdp, method=method, **asked)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_returns_the_best_mixture_so_far():
    def interrupt(stage, gap):
        if 1e-4 < gap < 1 and not sent:
            sent.append(gap)
            signal.raise_signal(signal.SIGINT)

    sent = []
    mdp, asked = large_case(5000)
    solution = pr.solve_mdp(mdp, progress=interrupt, **asked)
    assert (solution.status, solution.notes) == ("feasible", ("The search was stopped.",))
    assert solution.gap <= 1.01 * sent[0]
    pr.verify(mdp, solution)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_an_lp_that_does_not_call_back(monkeypatch):
    send = supervision._Worker._send

    def send_and_interrupt(worker, message):
        send(worker, message)
        if message is not None:
            workers.append(worker)
            signal.raise_signal(signal.SIGINT)

    workers = []
    monkeypatch.setattr(supervision._Worker, "_send", send_and_interrupt)
    mdp, asked = large_case(5000)
    solution = pr.solve_mdp(mdp, method="lp", **asked)
    assert workers[0].process.poll() is not None
    assert solution.status == "feasible"
    assert "generated and mixed" in solution.notes[0]
    pr.verify(mdp, solution)


def test_a_method_that_does_not_fit_is_refused():
    with pytest.raises(pr.InputError, match="lagrangian is for constraints"):
        pr.solve_mdp(pr.MDP(*FOREST), method="lagrangian")
    with pytest.raises(pr.InputError, match="use lp or lagrangian"):
        pr.solve_mdp(
            pr.MDP(*FOREST), constraints={"c": ([0, 0, 1], "<=", 1)}, method="value-iteration"
        )
