"""Large graphs, the compiled kernels, and runs that are cut short."""

import math
import os
import pty
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import close, seeds
from reference import random_case, site_problem
from scipy.sparse.linalg import spsolve

import pr_models as pr
from pr_models.compiled import expand_rows, greedy_step
from pr_models.numerics import systems
from pr_models.solvers.backends import highs
from pr_models.web.graph import matrices_of


@pytest.mark.parametrize("name", ["cnr-links", "cnr-weights", "cnr-coupled"])
def test_a_crawl_of_325557_pages(shared, expected, name):
    problem, known = pr.read_problem(shared / "cases" / f"{name}.toml"), expected[name]
    solution = pr.solve(problem, relax="relaxed_optimum" in known)
    optimum = known.get("optimum", known.get("relaxed_optimum"))
    assert (solution.status, solution.value) == ("optimal", pytest.approx(optimum, rel=1e-7))
    assert solution.method == ("lagrangian" if problem.constraints else "policy-iteration")


@pytest.mark.parametrize("seed", seeds(30))
def test_kernels_give_the_same_bits_interpreted_and_compiled(monkeypatch, seed):
    found = []
    for spent in (-math.inf, math.inf):
        for kernel in (greedy_step.choose, expand_rows.expand):
            monkeypatch.setattr(kernel, "spent", spent)
        found.append(pr.solve(random_case(seed).problem()))
    assert found[0].value == found[1].value
    assert list(found[0].changes) == list(found[1].changes)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("damping", [0.85, 0.999])
def test_sweeps_match_a_direct_solver(monkeypatch, damping, transposed):
    monkeypatch.setattr(systems, "ITERATED_WORK", 0)
    links = pr.instances.web_graph(3000, 2, seed=3).to_scipy()
    links = links + sp.diags_array(np.arange(3000) % 7 == 0, dtype=float)
    matrix, rhs = matrices_of(pr.Graph(links)).shares, np.random.default_rng(0).normal(size=3001)
    upper, lower = sp.triu(matrix, format="csr"), sp.tril(matrix, -1, format="csr")
    labels, system = systems.components(matrix), sp.eye_array(3001) - damping * matrix
    exact = spsolve((system.T if transposed else system).tocsc(), rhs)
    ordered = systems.System(upper, damping, lambda: systems.Plan.of_labels(labels), lower)
    misordered = systems.System(
        matrix, damping, lambda: systems.Plan.of_labels(labels.max() - labels)
    )
    for system in (ordered, misordered, systems.StandingSystem(lower, damping).plus(upper)):
        assert system.solve(rhs, transposed=transposed) == pytest.approx(exact, rel=1e-7, abs=1e-7)
    limits = 1e-13, 0.0, 10_000
    assert ordered._sweeps(rhs, np.zeros(3001), transposed, limits)
    assert not misordered._sweeps(rhs, np.zeros(3001), transposed, limits)


def test_every_page_may_link_to_every_page():
    web = pr.instances.web_graph(40_000, seed=4)
    site = web.pages(range(500, 600))
    problem = pr.Problem(web, pr.Links("all", add="all", max_added=2), maximize=pr.rank(site))
    solution = pr.solve(problem)
    assert pr.verify(problem, solution).status == "optimal"
    assert pr.solve(problem, "value-iteration").value == close(solution.value)
    with pytest.raises(pr.InputError, match=r"would have 1,6.* Use the method policy-iteration"):
        pr.solve(problem, "lp")


def test_a_method_names_what_it_cannot_take():
    with pytest.raises(pr.InputError, match='constraint "order": use lagrangian'):
        pr.solve(pr.instances.load("two-pages-coupled"), "value-iteration")


def test_ctrl_c_returns_the_best_so_far():
    problem = site_problem(1).replace(constraints={})
    best = pr.solve(problem).value
    solution = pr.solve(
        problem, "value-iteration", progress=lambda *_: signal.raise_signal(signal.SIGINT)
    )
    assert (solution.status, solution.notes) == ("feasible", ("The search was interrupted.",))
    assert solution.value <= best <= solution.bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("via", ["highspy", "cvxpy", "pyomo"])
def test_ctrl_c_reaches_highs_on_every_route(monkeypatch, via):
    plain, statuses = highs.highspy.Highs.run, []

    def interrupted(solver):
        signal.raise_signal(signal.SIGINT)
        status = plain(solver)
        statuses.append(solver.getModelStatus().name)
        return status

    monkeypatch.setattr(highs.highspy.Highs, "run", interrupted)
    solution = pr.solve(site_problem(1).replace(constraints={}), "lp", via)
    assert (statuses, solution.status, len(solution.changes)) == (["kInterrupt"], "feasible", 0)


def test_no_strategy_in_the_time_is_not_infeasible(nine):
    with pytest.raises(pr.NoStrategyError, match="does not prove"):
        pr.solve(nine.replace(constraints=[pr.rank("9") >= 0.2]), "lp", relax=True, time_limit=0)


def test_a_terminal_shows_the_gap():
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "pr_models", "solve", "nine-pages"]
    environment = {**os.environ, "TERM": "xterm"}
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, env=environment, check=True)
    os.close(terminal)
    assert b"gap " in os.read(screen, 65536)


def test_policy_iteration_does_not_cycle_on_rounding_at_high_damping(shared):
    problem = pr.read_problem(shared / "cases" / "cnr-links.toml").replace(damping=0.99)
    assert pr.solve(problem).gap <= 1e-8
