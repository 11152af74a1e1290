"""Wherever the clock stops a solve, a feasible graph gives a strategy and a true bound."""

import itertools
from types import SimpleNamespace

import pytest

import pr_models as pr
from pr_models.formulations.large import elimination
from pr_models.solvers import run, solve
from pr_models.solvers.newton import interior_point

SITE, FEW = ["1", "2", "3", "4"], ["1", "2"]
WEIGHTS, LINKS = pr.Weights(SITE, freedom=0.5, add="all"), pr.Links(SITE, add="all", remove="all")
RANK, OTHERS = pr.rank(SITE), pr.ranks(["5", "6", "7"])
FLOORS = 0.99 * pr.current(OTHERS) <= OTHERS
BUDGET = pr.added("all", "all") + pr.removed("all", "all") <= 2
WALK = {"until": "9", "damping": 0.9}

#: The method, the control, the objective, the constraints, and the kind of walk.
KINDS = {
    "values": ("value-iteration", LINKS, -RANK, [], {}),
    "policies": ("policy-iteration", WEIGHTS, RANK, [], {}),
    "lp": ("lp", WEIGHTS, RANK, [FLOORS], {}),
    "lagrangian": ("lagrangian", WEIGHTS, RANK, [FLOORS], {}),
    "l1": ("auto", WEIGHTS, RANK - 0.1 * pr.moved("l1"), [], {}),
    "kl": ("lagrangian", pr.Weights(SITE), RANK - pr.moved("kl"), [FLOORS], {}),
    "newton": ("newton", WEIGHTS, pr.entropy(SITE), [FLOORS], {}),
    "mixtures": ("lagrangian", WEIGHTS, pr.sum(pr.log(pr.ranks(FEW))), [], {}),
    "ratio": ("auto", WEIGHTS, pr.rank(FEW) / RANK, [FLOORS], {}),
    "teleport": ("auto", pr.Teleport(), RANK, [FLOORS], {}),
    "budget": ("greedy", LINKS, RANK, [BUDGET], {}),
    "walk": ("lagrangian", WEIGHTS, pr.visits("9"), [pr.visits("1") <= 5], WALK),
}


def stop_after(monkeypatch, looks):
    """The clock stands still for so many looks at it, and is then past any deadline."""
    times = itertools.chain(itertools.repeat(0.0, looks), itertools.repeat(1e300))
    monkeypatch.setattr(run, "time", SimpleNamespace(monotonic=lambda: next(times)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_stopped_solve_is_no_worse_than_the_graph_as_it_is(nine, kind, monkeypatch):
    method, control, objective, rules, walk = KINDS[kind]
    problem = pr.Problem(nine.graph, control, maximize=objective, constraints=rules, **walk)
    best = pr.solve(problem, method)
    for looks in (0, 3, 4, 5, 7, 10, 15, 25):
        stop_after(monkeypatch, looks)
        early = pr.solve(problem, method, time_limit=60)
        assert early.baseline - 1e-9 <= early.value <= best.bound + 1e-9
        assert best.value - 1e-9 <= early.bound < float("inf")
        if not looks:
            assert (early.status, len(early.changes)) == ("feasible", 0)
            assert "The search was stopped by the time limit." in early.notes
            assert pr.verify(problem, early).status == "feasible"


def test_the_elimination_of_pages_is_given_up(nine, monkeypatch):
    monkeypatch.setattr(elimination, "_FEW_PAGES", 0)
    monkeypatch.setattr(
        "pr_models.solvers.programmes.lp.solve_with_fallbacks",
        lambda *_: pytest.fail("the programme was built after the deadline"),
    )
    problem = pr.Problem(nine.graph, WEIGHTS, maximize=RANK)
    stop_after(monkeypatch, 3)  # the method has just begun
    assert pr.solve(problem, "lp", time_limit=60).status == "feasible"


def test_the_start_of_the_interior_point_method_is_given_up(nine, monkeypatch):
    states = interior_point.States

    def slow_states(model):
        stop_after(monkeypatch, 0)
        return states(model)

    monkeypatch.setattr(interior_point, "States", slow_states)
    monkeypatch.setattr(interior_point, "CentralPath", lambda *_: pytest.fail("past the deadline"))
    problem = pr.Problem(nine.graph, WEIGHTS, maximize=pr.entropy(SITE))
    assert pr.solve(problem, "newton", time_limit=60).status == "feasible"


@pytest.mark.parametrize("method", ["policy-iteration", "value-iteration", "lagrangian", "lp"])
def test_no_strategy_is_built_that_cannot_be_checked_in_time(method, monkeypatch):
    """Each page dilutes its links with hundreds of new ones, and each link takes a second."""
    for module in (run, solve):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: 0.0))
    monkeypatch.setattr(run, "SECONDS_PER_CONTROLLED_LINK", 1.0)
    monkeypatch.setattr(run, "_TOLERATED_LINKS", 10)
    web, site = pr.instances.web_graph(1_000, 4, 2), range(30)
    problem = pr.Problem(web, pr.Links(site, add="all"), minimize=pr.rank(site))
    best = pr.solve(problem, method, time_limit=1e6)
    assert best.status == "optimal"
    assert len(best.changes) > 1_000
    early = pr.solve(problem, method, time_limit=100)
    assert len(early.changes) <= 100
    assert early.bound <= best.value
    assert "The search was stopped by the time limit." in early.notes
    assert any("set aside to check a very large strategy" in note for note in early.notes)
    budget = problem.replace(constraints=[pr.added("all", "all") <= 200])
    assert pr.solve(budget, "greedy", time_limit=100, gap=0.5).value < early.baseline
