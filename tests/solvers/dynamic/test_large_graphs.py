"""Large graphs, the compiled kernels, and runs that are cut short."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from conftest import close
from reference import site_problem

import pr_models as pr
from pr_models.solvers.backends import highs


@pytest.mark.parametrize("name", ["cnr-links", "cnr-weights", "cnr-coupled"])
def test_a_crawl_of_325557_pages(shared, expected, name):
    problem, known = pr.read_problem(shared / "cases" / f"{name}.toml"), expected[name]
    solution = pr.solve(problem, relax="relaxed_optimum" in known)
    optimum = known.get("optimum", known.get("relaxed_optimum"))
    assert (solution.status, solution.value) == ("optimal", pytest.approx(optimum, rel=1e-7))
    assert solution.method == ("lagrangian" if problem.constraints else "policy-iteration")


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


@pytest.mark.usefixtures("ctrl_c")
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
@pytest.mark.usefixtures("ctrl_c")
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
    shown = b""
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.DEVNULL, env=environment):
        os.close(terminal)
        with suppress(OSError):  # which is how Linux reports the end of a terminal's output
            while more := os.read(screen, 65536):
                shown += more
    os.close(screen)
    assert b"gap " in shown


def test_policy_iteration_does_not_cycle_on_rounding_at_high_damping(shared):
    problem = pr.read_problem(shared / "cases" / "cnr-links.toml").replace(damping=0.99)
    assert pr.solve(problem).gap <= 1e-8
