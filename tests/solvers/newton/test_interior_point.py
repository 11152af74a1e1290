"""Convex problems that are curved on every page, against plain cvxpy and matrix scaling."""

from dataclasses import replace

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import qdldl
import scipy.sparse as sp
from conftest import seeds
from crossed.convex import NAMED, convex_problem, judge_auto

import pr_models as pr
from benchmarks.time_convex import KINDS, in_plain_cvxpy, stated
from pr_models.solvers.backends.routes import solve_conic
from pr_models.solvers.newton import interior_point, normal_equations
from pr_models.solvers.programmes import cutting_planes


def tune(monkeypatch, module, **settings):
    monkeypatch.setattr(module, "TUNING", module.Tuning(**settings))


@pytest.fixture(scope="module")
def novel():
    web = pr.read_graph(nx.les_miserables_graph())
    return web, np.arange(len(web)) < 38


@pytest.mark.parametrize("kind", KINDS)
def test_the_default_proves_what_plain_cvxpy_finds(novel, kind):
    problem = stated(kind, *novel)
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert (solution.status, solution.notes) == ("optimal", ())
    peer = in_plain_cvxpy(kind, *novel)
    assert solution.value == pytest.approx(peer.solve(cp.CLARABEL) / peer.magnified, rel=1e-5)


def test_the_least_change_to_given_ranks_is_matrix_scaling():
    random = np.random.default_rng(0)
    present = random.random((30, 30)) * (random.random((30, 30)) < 0.3) + np.eye(30, k=1)
    present[-1, 0] = 1
    wanted = pr.pagerank(pr.Graph(present * random.uniform(0.5, 2, present.shape)))
    shares = present / present.sum(axis=1, keepdims=True)
    flows = wanted[:, None] * shares
    for _ in range(5_000):
        flows *= (wanted - 0.15 / 30) / 0.85 / flows.sum(axis=0)
        flows *= (wanted / flows.sum(axis=1))[:, None]
    least = (flows * np.log((flows / (wanted[:, None] * shares + 1e-300)).clip(1e-300))).sum()
    rules = [pr.ranks("all") == wanted]
    problem = pr.Problem(
        pr.Graph(present), pr.Weights("all"), minimize=pr.moved("kl"), constraints=rules
    )
    solution = pr.solve(problem)
    assert (solution.status, solution.value) == ("optimal", pytest.approx(least, rel=1e-6))


@pytest.mark.parametrize("kind", KINDS)
def test_each_way_of_solving_the_systems_gives_the_same_optimum(novel, kind, monkeypatch):
    problem, values = stated(kind, *novel), []
    for settings in (
        {"trial_steps": 1},
        {"trial_steps": 1, "small_size": 0, "long_column": 20},
        {"trial_steps": 1, "small_size": 0, "inexact": 0},
        {"max_sparse_size": 0},
    ):
        tune(monkeypatch, normal_equations, **settings)
        if "max_sparse_size" in settings:
            monkeypatch.setattr(normal_equations, "PARALLEL_LINKS", 0)
        solution = pr.solve(problem, "newton")
        assert solution.status == "optimal"
        values.append(solution.value)
    assert values == pytest.approx([values[0]] * 4, rel=2e-6)


@pytest.mark.parametrize("seed", seeds(7))
def test_auto_does_as_well_as_each_named_method(seed):
    """`auto` has no time limit. The others need one, as Frank–Wolfe can take long to stall."""
    assert judge_auto(convex_problem(seed, 10), NAMED[:3], seconds=1) in ("optimal", "infeasible")


def test_another_method_goes_on_when_one_stalls(novel, monkeypatch):
    tune(monkeypatch, interior_point, max_steps=4)
    solution = pr.solve(stated("teleport", *novel))
    assert solution.status == "optimal"
    assert any("newton" in note and "lp via cvxpy went on" in note for note in solution.notes)


@pytest.mark.parametrize("control", [pr.Links("all", add=["3", "7"]), pr.Weights("all")])
def test_cuts_that_stop_outside_a_curved_constraint_still_give_most_of_the_gain(
    control, monkeypatch
):
    web = pr.instances.web_graph(40, 3, seed=2)
    change = pr.sum((pr.ranks("all") - pr.pagerank(web)) ** 2)
    problem = pr.Problem(web, control, maximize=pr.rank("3"), constraints=[change <= 1e-4])
    best = pr.solve(problem, "lp", "cvxpy", relax=True)
    tune(monkeypatch, cutting_planes, max_rounds=4)
    early = pr.verify(problem, pr.solve(problem, "lp", relax=True)).solution
    assert (best.status, early.status) == ("optimal", "feasible")
    assert early.value - early.baseline > (best.value - best.baseline) / 2


@pytest.mark.parametrize("as_budget", [False, True])
def test_a_euclidean_distance_is_proved_without_cuts(as_budget, monkeypatch):
    """Most rows stay where they are, on the kink. Cuts are the independent method."""
    web = pr.instances.web_graph(30, 3, seed=2)
    goal, rules = pr.rank("3") - 0.1 * pr.moved("l2"), []
    if as_budget:
        goal, rules = pr.rank("3"), [pr.moved("l2") <= 0.02]
    problem = pr.Problem(web, pr.Weights("all"), maximize=goal, constraints=rules)
    by_cuts = pr.solve(problem, "lp")
    tune(monkeypatch, cutting_planes, max_rounds=0)
    solution = pr.solve(problem)
    assert pr.verify(problem, solution).status == by_cuts.status == "optimal"
    assert solution.value == pytest.approx(by_cuts.value, rel=2e-6)
    assert solution.value > solution.baseline


def test_a_euclidean_distance_over_one_link():
    web = pr.Graph.from_edges([("a", "b"), ("b", "a")])
    problem = pr.Problem(web, pr.Weights(["a"]), maximize=pr.rank("a") - pr.moved("l2"))
    solution = pr.solve(problem, "lp", "cvxpy")
    assert (solution.status, solution.value) == ("optimal", pytest.approx(0.5))


def test_a_conic_solution_that_just_misses_its_equations_is_put_on_them(monkeypatch):
    web = pr.instances.web_graph(30, 3, seed=2)
    weights = web.to_scipy().copy()
    weights.data = np.random.default_rng(0).uniform(0.8, 1.25, weights.nnz)
    wanted = pr.pagerank(pr.Graph(weights))
    rules = [pr.ranks("all") == wanted]
    problem = pr.Problem(web, pr.Weights("all"), minimize=pr.moved("l2"), constraints=rules)

    def inexactly(*arguments):
        answer = solve_conic(*arguments)
        noise = np.random.default_rng(0).normal(1, 1e-8, len(answer.point))
        return replace(answer, point=answer.point * noise)

    monkeypatch.setattr("pr_models.solvers.programmes.cutting_planes.solve_conic", inexactly)
    tune(monkeypatch, cutting_planes, max_rounds=0)
    solution = pr.solve(problem, gap=1e-5)
    assert pr.verify(problem, solution).status == "optimal"
    assert pr.pagerank(solution.graph) == pytest.approx(wanted, rel=1e-9)


def test_links_that_the_optimum_does_not_use_get_no_share():
    web = pr.instances.web_graph(40, 3, seed=2)
    goal = pr.log(pr.rank("3")) + pr.log(pr.rank("7"))
    problem = pr.Problem(web, pr.Weights("all", freedom=0.5, add="all"), maximize=goal)
    shares = pr.solve(problem, "newton").graph.to_scipy()
    assert shares.nnz < web.link_count + 4 * len(web)


def test_the_pages_that_cannot_have_their_ranks_are_named():
    """All that the leaf gets comes from the hub, whatever the weights."""
    edges = [("hub", "leaf"), ("hub", "a"), ("leaf", "a"), ("a", "b"), ("b", "a"), ("a", "hub")]
    web, wanted = pr.Graph.from_edges(edges), {"hub": 0.1, "leaf": 0.2, "a": 0.4, "b": 0.3}
    rules = {"wanted": pr.ranks("all") == wanted}
    problem = pr.Problem(web, pr.Weights("all"), minimize=pr.moved("kl"), constraints=rules)
    with pytest.raises(pr.InfeasibleError) as raised:
        pr.solve(problem)
    assert 'too high: "hub"\n  too low: "leaf"\n' in str(raised.value)
    floor = {"floor": pr.ranks("all") >= {"hub": 0, "leaf": 0.6, "a": 0, "b": 0}}
    with pytest.raises(pr.InfeasibleError, match='the page "leaf" stays too low'):
        pr.solve(problem.replace(constraints=floor))


@pytest.mark.parametrize("method", ["newton", "lagrangian"])
def test_a_time_limit_is_kept_and_claims_nothing(novel, method):
    problem = stated("kl", *novel).replace(
        constraints=[], minimize=pr.moved("kl") - pr.rank("Myriel")
    )
    best, early = pr.solve(problem), pr.solve(problem, method, time_limit=0)
    assert early.status == "feasible"
    assert early.bound <= best.value <= early.value


def test_a_zero_pivot_in_an_update_of_the_factors_is_noticed():
    upper = sp.csc_array(np.array([[1.0, 1.0], [0.0, 2.0]]))
    factors = qdldl.Solver(upper, upper=True)
    assert normal_equations._updated(factors, 2 * upper)
    singular = sp.csc_array(np.array([[1.0, 1.0], [0.0, 1.0]]))
    assert not normal_equations._updated(factors, singular)
