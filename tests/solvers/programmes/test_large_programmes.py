"""Elimination, hubs, generated actions and warm starts; and the fallback to another method."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import close, seeds
from crossed.cases import Case
from crossed.judge import ROUTES, judge
from crossed.words import WordsCase

import pr_models as pr
from pr_models.formulations.large import elimination as network
from pr_models.solvers import methods
from pr_models.solvers.programmes import lp


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(network, "_FEW_PAGES", 0)
    tuning = lp.Tuning(few_candidates=0, first_targets=1, ladder_saving=0, warm_start_rows=0)
    monkeypatch.setattr(lp, "TUNING", tuning)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("kind", [Case, WordsCase])
@pytest.mark.parametrize("seed", seeds(6))
def test_the_small_programme_matches_the_dense_one(kind, seed):
    case = next(c for c in map(kind, range(20 * seed, 10**6)) if c.relax or not c.has_whole_links)
    _, ending = judge(case, [("lp", ROUTES[seed % 3])])
    assert ending.startswith(("optimal", "infeasible", "no row"))


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("kind", [pr.Links, pr.Weights])
@pytest.mark.parametrize("seed", seeds(2))
def test_generated_columns_match_the_lagrangian_method(kind, seed):
    web = pr.instances.web_graph(150, 3, seed)
    site = web.pages(range(20, 45))
    control = (
        pr.Links(site, add="all") if kind is pr.Links else pr.Weights(site, freedom=0.4, add="all")
    )
    rules = [
        pr.flow(site, ~site) >= 0.4 * pr.rank(site),
        pr.ranks([3, 30]) >= 0.9 * pr.current(pr.ranks([3, 30])),
    ]
    problem = pr.Problem(web, control, maximize=pr.rank(site), constraints=rules)
    solution = pr.verify(problem, pr.solve(problem, "lp", relax=True)).solution
    assert solution.status == "optimal"
    assert solution.value == close(pr.solve(problem, "lagrangian", relax=True).value, 1e-7)


def test_a_floor_on_every_page():
    web = pr.instances.web_graph(3_000, 4, 1)
    site = web.pages(range(100, 200))
    floors = pr.ranks("all") >= 0.95 * pr.current(pr.ranks("all"))
    control = pr.Weights(site, freedom=0.3, add="all")
    problem = pr.Problem(web, control, maximize=pr.rank(site), constraints={"floors": floors})
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert (solution.status, solution.method) == ("optimal", "lp")
    assert (solution.rank / pr.pagerank(web)).min() == close(0.95)


def test_an_inverse_pagerank_closes(nine):
    target = dict(zip(nine.graph.names, pr.pagerank(nine.graph, damping=0.8), strict=True))
    problem = nine.replace(
        controls=pr.Weights("all", add="all"),
        maximize=pr.entropy("all", "current"),
        constraints=[pr.rank(page) == rank for page, rank in list(target.items())[1:]],
    )
    solution = pr.solve(problem)
    assert solution.status == "optimal"
    assert solution.rank == pytest.approx(np.array(list(target.values())), abs=1e-8)


def test_another_method_goes_on_and_says_so(monkeypatch):
    problem = pr.instances.load("two-pages-coupled")
    expected = pr.solve(problem, relax=True)
    first, second = expected.method, {"lp": "lagrangian", "lagrangian": "lp"}[expected.method]
    sound = methods.METHODS[first]

    def failing(dynamic):
        raise pr.NoStrategyError("HiGHS failed")

    def stalling(dynamic):
        found = sound.linear(dynamic)
        return replace(found, proof=replace(found.proof, bound=1.1 * found.proof.bound))

    for broken, setback in ((failing, "found no strategy"), (stalling, "stalled at a gap of 0.09")):
        monkeypatch.setitem(methods.METHODS, first, replace(sound, linear=broken))
        solution = pr.solve(problem, relax=True)
        assert (solution.status, solution.value) == ("optimal", close(expected.value))
        assert solution.notes == (f"The method {first} {setback}, so {second} went on.",)
