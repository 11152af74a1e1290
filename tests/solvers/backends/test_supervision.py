"""HiGHS's branch and bound runs in a worker, whose death must not be the user's."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from hard_numbers import ranks_of

import pr_models as pr
from pr_models.formulations.programme import Programme
from pr_models.solvers.backends import mip_worker, supervision
from pr_models.solvers.backends.routes import ROUTES, solve_programme
from pr_models.solvers.run import Run

#: A worker that does something else in place of HiGHS's search, or after its first incumbent.
FAULTY = """
import os, runpy, signal, time, highspy
plain = highspy.Highs.run
def fault(*_):
    {fault}
def run(solver):
    solver.cbMipImprovingSolution.subscribe(fault) if {is_late} else fault()
    return plain(solver)
highspy.Highs.run = run
runpy.run_path({worker!r}, run_name="__main__")
"""
CRASH = "os.kill(os.getpid(), signal.SIGKILL)"


@pytest.fixture
def faulty(tmp_path, monkeypatch):
    def install(fault=CRASH, is_late=False):
        script = tmp_path / "worker.py"
        script.write_text(FAULTY.format(fault=fault, is_late=is_late, worker=mip_worker.__file__))
        monkeypatch.setattr(mip_worker, "__file__", str(script))
        supervision._close_workers()

    yield install
    supervision._close_workers()


@pytest.fixture
def capped(nine):
    """The floor binds and leaves an integrality gap, so HiGHS has to branch."""
    control = pr.Links(["1", "2"], add="all")
    rules = [pr.added("all", "all") <= 2, pr.rank("9") >= 0.1]
    return pr.Problem(nine.graph, control, maximize=pr.rank(["5", "8"]), constraints=rules)


@pytest.fixture
def optimum(capped):
    weights = capped.graph.to_scipy().toarray()
    free = [(i, j) for i in (0, 1) for j in range(9) if i != j and not weights[i, j]]
    stack = []
    for links in (links for count in range(3) for links in combinations(free, count)):
        stack.append(weights.copy())
        for link in links:
            stack[-1][link] = 1
    ranks = ranks_of(np.array(stack), np.full(9, 1 / 9))
    return ranks[ranks[:, 8] >= 0.1][:, [4, 7]].sum(axis=1).max()


def market_split():
    """A classic on which branch and bound soon has an incumbent, and takes hours to finish."""
    sizes = np.random.default_rng(0).integers(100, size=(6, 50))
    programme, rows = Programme(np.arange(50).astype(str)), (np.arange(6),)
    programme.add_variables("x", (np.arange(50),), 0, 1, integer=True)
    programme.add_variables("short", rows)
    taken = sp.csr_array(sizes) @ programme["x"] + programme["short"]
    programme.add_rows("half", rows, taken, "==", sizes.sum(axis=1) // 2)
    programme.cost = -sp.csr_array(programme["short"].sum(axis=0)[None])
    return programme


def test_the_model_on_which_highs_dies(monkeypatch):
    """With highspy 1.16.1 the worker ends in a segmentation fault."""
    monkeypatch.setattr("pr_models.solvers.discrete.stages.DiscreteStages.suits_tree", False)
    weights = np.zeros((8, 8))
    weights[[1, 1, 3, 5, 5], [3, 4, 6, 2, 7]] = [
        *(395246914.5170792, 1.954249966671976e-08, 1.8948454727401915e-09),
        *(2.7506057256264976e-06, 1085280.1035369083),
    ]
    add = "32 33 44 03 20 53 05 56 27 31 60 75 02 64 61 47 22 00 76 30 21"
    add, remove = (list(map(tuple, links.split())) for links in (add, "14 52 57 13"))
    problem = pr.Problem(
        pr.Graph(weights),
        pr.Links("all", add=add, remove=remove, self_links=True, max_changed=2),
        maximize=pr.sum(pr.log(pr.ranks(["2", "5", "6"]))),
        constraints=[pr.added("all", "all") + pr.removed("all", "all") <= 4],
    )
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert solution.value - 1e-11 <= -4.820995769593 <= solution.bound + 1e-11


@pytest.mark.usefixtures("no_tree")
@pytest.mark.parametrize("via", ROUTES)
def test_a_search_in_the_worker_finds_the_optimum(capped, optimum, via):
    solution = pr.solve(capped, "milp", via)
    assert (solution.status, solution.bound_source) == ("optimal", "search")
    assert solution.value == pytest.approx(optimum, rel=1e-9)
    assert highspy.Highs is supervision._PLAIN


@pytest.mark.usefixtures("no_tree")
@pytest.mark.parametrize("via", ROUTES)
def test_a_crash_leaves_a_note_and_a_proved_bound(capped, optimum, faulty, via):
    faulty()
    solution = pr.solve(capped, "milp", via)
    assert any("crashed (exit code -9)" in note for note in solution.notes)
    assert solution.bound_source == "certificate"
    assert solution.value - 1e-12 <= optimum <= pr.verify(capped, solution).solution.bound


@pytest.mark.parametrize("via", ROUTES)
def test_the_incumbent_outlives_a_crash_and_has_no_bound(faulty, via):
    faulty(is_late=True)
    programme = market_split()
    answer = solve_programme(programme, Run(via=via))
    assert (answer.status, answer.width) == ("stopped", np.inf)
    assert programme.violation(answer.point) < 1e-6


@pytest.mark.parametrize("hand_over", [pr.to_cvxpy, pr.to_pyomo])
def test_a_crash_under_a_native_model_is_an_error(capped, faulty, hand_over, caplog):
    faulty()
    with pytest.raises(pr.NoStrategyError, match="stopped without a solution"):
        hand_over(capped).solve()
    assert "crashed" in caplog.text


def test_a_crash_under_the_model_of_an_mdp_is_an_error(faulty, caplog):
    faulty()
    mdp = pr.MDP(np.full((2, 2, 2), 0.5), np.eye(2))
    with pytest.raises(cp.SolverError):
        pr.to_cvxpy(mdp, whole=True, discount=0.9).solve(solver="HIGHS")
    assert "crashed" in caplog.text


def test_a_worker_that_hangs_is_ended(faulty, monkeypatch):
    faulty("time.sleep(600)")
    monkeypatch.setattr(supervision, "_GRACE_SECONDS", 0.1)
    run = Run(deadline=time.monotonic() + 0.2)
    assert solve_programme(market_split(), run).point is None
    assert run.notes == ["HiGHS's branch and bound did not stop when asked, so it was ended."]


def test_an_interrupted_search_hands_back_its_incumbent_and_its_bound(faulty, tmp_path):
    flag, run = tmp_path / "found", Run()
    faulty(f"open({str(flag)!r}, 'w').close(); os.kill(os.getpid(), signal.SIGINT)", is_late=True)

    def interrupt():
        while not flag.exists():
            time.sleep(0.01)
        run.interrupted = True

    threading.Thread(target=interrupt, daemon=True).start()
    answer = solve_programme(market_split(), run)
    assert (answer.status, run.notes) == ("stopped", [])
    assert answer.point is not None


@pytest.mark.usefixtures("no_tree")
def test_threads_solve_side_by_side(capped, optimum):
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda _: pr.solve(capped, "milp").value, range(4))
    assert list(found) == pytest.approx([optimum] * 4, rel=1e-9)
    assert highspy.Highs is supervision._PLAIN


def test_forked_and_daemonic_processes_start_their_own_workers_and_none_is_left():
    script = (
        "import multiprocessing, os, psutil, time\n"
        "from test_supervision import Run, market_split, solve_programme\n"
        "def search(nodes):\n"
        "    programme = market_split(); programme.most_nodes = nodes\n"
        "    assert solve_programme(programme, Run()).point is not None\n"
        "    return psutil.Process().children()[0].pid\n"
        "own = search(1)\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    print(own, pool.apply(search, [1]), flush=True)\n"
        "os._exit(0)"
    )
    here = Path(__file__).parent
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(here), str(here.parents[1])])}
    command = [sys.executable, "-c", script]
    workers = subprocess.check_output(command, env=environment, timeout=120).split()
    assert len(set(workers)) == 2
    for worker in map(int, workers):
        deadline = time.monotonic() + 60
        while is_running(worker):
            assert time.monotonic() < deadline
            time.sleep(0.01)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_worker_that_died_while_idle_is_replaced():
    programme, run = market_split(), Run()
    programme.most_nodes = 1
    solve_programme(programme, run)
    for worker in supervision._IDLE[os.getpid()]:
        worker.process.send_signal(signal.SIGTERM)
        worker.process.wait()
    assert solve_programme(programme, run).point is not None
    assert not run.notes


@pytest.mark.parametrize("whole", [False, True])
def test_threads_can_be_named_after_an_earlier_solve(nine, whole):
    value = pr.solve(nine, "lp").value
    for threads in (3, 2):
        by_pyomo = pr.to_pyomo(nine, whole=whole).solve(threads=threads)
        by_cvxpy = pr.to_cvxpy(nine, whole=whole).solve(solver="HIGHS", threads=threads + 2)
        assert [by_pyomo.value, by_cvxpy.value] == pytest.approx([value] * 2, rel=1e-4)


def test_the_log_of_a_search_reaches_the_user(capped, capfd, tmp_path, monkeypatch):
    pr.to_pyomo(capped).solve()
    assert capfd.readouterr() == ("", "")
    monkeypatch.chdir(tmp_path)
    pr.to_pyomo(capped).solve(tee=True, log_file="search.log")
    assert "Solving report" in capfd.readouterr().out
    assert "Solving report" in Path("search.log").read_text()
