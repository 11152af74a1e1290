"""The dense and the reduced form, held against `solve`."""

import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import close, seeds
from crossed.cases import Case
from crossed.words import WordsCase

import pr_models as pr
from pr_models.solvers.studies.compare import Comparison

LIBRARIES = pytest.mark.parametrize("build", [pr.to_cvxpy, pr.to_pyomo])
REFUSALS = "is a ratio|no binaries|cannot hold|HiGHS cannot take"


def value_of(expression):
    return expression.value if hasattr(expression, "is_dcp") else pyo.value(expression)


def check_against_solve(case, build, form):
    """Whether the native model gave a solution. It may be infeasible, or refuse some words."""
    if case.stuck is not None:
        return False
    try:
        problem = case.problem()
        native = build(problem, form=form)
        found = native.solve()
    except pr.InfeasibleError as refusal:
        if refusal.certificate is None or case.attained() > -np.inf:
            raise
        return False
    except pr.InputError as error:
        if not re.search(REFUSALS, str(error)):
            raise
        return False
    wanted = pr.solve(problem, relax=True)
    own = value_of(native.objective.expr if build is pr.to_cvxpy else native.model.objective)
    assert own == pytest.approx(wanted.value, rel=2e-6, abs=1e-7)
    assert found.value == pytest.approx(wanted.value, rel=2e-6, abs=1e-7)
    assert pr.verify(problem, found).status == found.status
    return True


@pytest.mark.parametrize(
    ("kind", "form", "build", "solved"),
    [
        (WordsCase, "dense", pr.to_cvxpy, set(range(24)) - {1, 7, 11, 15, 16, 22, 23}),
        (WordsCase, "reduced", pr.to_cvxpy, set(range(24)) - {1, 7, 11, 15, 16, 22, 23}),
        (WordsCase, "dense", pr.to_pyomo, {10, 12, 18, 19}),
        (WordsCase, "reduced", pr.to_pyomo, {10, 18, 19}),
        (Case, "dense", pr.to_cvxpy, {0, 3, 6, 10, 14, 18, 19}),
        (Case, "dense", pr.to_pyomo, {0, 6, 14}),
    ],
)
def test_crossed_problems_agree_with_solve(kind, form, build, solved):
    """Of the first 24 seeds, those not in `solved` are infeasible or refused."""
    for seed in seeds(24):
        is_solved = check_against_solve(kind(seed), build, form)
        assert seed >= 24 or is_solved == (seed in solved), seed


@LIBRARIES
@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_rank_and_occupation_are_those_of_the_solution(build, form):
    web = pr.Graph.from_edges([("a", "b"), ("b", "c"), ("b", "a"), ("c", "d"), ("a", "e")])
    surfer = {"teleport": [1, 2, 3, 4, 5], "dangling": [3, 0, 1, 0, 1]}
    control = pr.Weights(["a", "d"], freedom=0.5, add="all")
    native = build(pr.Problem(web, control, maximize=pr.rank("c"), **surfer), form=form)
    if build is pr.to_cvxpy:
        native.constraints.append(native.occupation[0, 2] <= 0.03)
    else:
        native.model.cap = pyo.Constraint(expr=native.occupation["a", "c"] <= 0.03)
    found = native.solve()
    names = web.names.tolist()
    if build is pr.to_cvxpy:
        rank, occupation = native.rank.value, native.occupation.value
    else:
        rank = [pyo.value(native.rank[i]) for i in names]
        occupation = [[pyo.value(native.occupation[i, j]) for j in names] for i in names]
    flows = [[found.evaluate(pr.flow([i], [j])) for j in names] for i in names]
    assert (found.status, flows[0][2]) == ("optimal", close(0.03))
    np.testing.assert_allclose(rank, found.rank, atol=1e-10)
    np.testing.assert_allclose(occupation, flows, atol=1e-10)


@LIBRARIES
def test_the_reduced_form_gives_the_ranks_of_eliminated_pages(nine, build):
    native = build(nine, form="reduced")
    found = native.solve()
    masses = native.variables["mass"].size if build is pr.to_cvxpy else len(native.model.mass)
    rank = native.rank.value if build is pr.to_cvxpy else list(map(pyo.value, native.rank.values()))
    assert masses == 4
    np.testing.assert_allclose(rank, found.rank, atol=1e-10)
    flow = pr.flow(["5", "1"], ["9", "2"])
    assert value_of(native.expression(flow)) == close(found.evaluate(flow))


@LIBRARIES
def test_what_a_form_cannot_hold_is_refused_with_a_remedy(nine, build):
    ring = pr.Graph(np.roll(np.eye(501), 1, axis=1))
    large = pr.Problem(ring, pr.Links([ring.names[0]], add="all"), maximize=pr.rank("all"))
    ratio = pr.rank("1") / pr.rank(["1", "2"])
    steered = nine.replace(controls=pr.Teleport())
    for attempt, message in (
        (lambda: build(large, form="dense"), "limit is 200 pages"),
        (lambda: build(large).occupation, "limit is 500 pages"),
        (lambda: build(large, form="reduced").rank, "500 pages that the reduced form eliminates"),
        (lambda: build(nine, form="reduced").occupation, "has no occupation"),
        (lambda: build(nine, form="reduced", whole=True), "no binaries"),
        (lambda: build(nine, form="dense", whole=True), "no binaries"),
        (lambda: build(nine, form="dens"), 'Did you mean "dense"'),
        (lambda: build(nine.replace(maximize=ratio)), "is a ratio.*Use solve"),
        (lambda: build(nine).expression(ratio), "as a product"),
        (lambda: build(steered, form="dense").occupation, "counts teleports"),
        (lambda: build(steered).expression(pr.flow("1", "2")), "counts teleports"),
    ):
        with pytest.raises(pr.InputError, match=message):
            attempt()


def test_compare_holds_the_methods_against_the_dense_form(nine):
    found = pr.compare(nine)
    first, *_, in_cvxpy, in_pyomo = found.trials
    assert found.agree
    for trial in in_cvxpy, in_pyomo:
        assert (trial.method, trial.optimum) == ("dense", close(first.solution.value))
    for error in -1e-4, 1e-4:
        assert not Comparison((first, replace(in_cvxpy, optimum=in_cvxpy.optimum + error))).agree
    coupled = nine.replace(constraints=[pr.rank("1") <= 0.2])
    assert pr.compare(coupled, relax=True).trials[-1].status == "optimal"


@pytest.mark.parametrize("build", [pr.to_cvxpy, pr.to_pyomo])
def test_whole_is_not_ignored_for_a_process(build):
    process = pr.MDP.from_problem(pr.instances.load("two-pages"))
    with pytest.raises(pr.InputError, match="whole=True"):
        build(process, whole=True)


def test_a_point_that_narrowly_misses_a_constraint_is_moved_onto_it():
    """An interior-point solver misses these equations by 3e-10."""
    web = pr.read_graph([(page, page + 1) for page in range(9)], directed=False)
    rules = [pr.ranks("all") == 0.1]
    problem = pr.Problem(web, pr.Weights("all"), maximize=pr.rank("0"), constraints=rules)
    native = pr.to_cvxpy(problem, form="dense")
    mixing = cp.sigma_max(10 * native.occupation - 0.1)
    cp.Problem(cp.Minimize(mixing), native.constraints).solve(solver=cp.CLARABEL)
    assert native.solution().rank == pytest.approx(0.1, rel=2e-9)
